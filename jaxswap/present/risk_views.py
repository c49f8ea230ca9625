"""Sensitivities as the command shows them: each a list of tables and lines of text."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxswap.market.surface import in_matrix
from jaxswap.present.heat_maps import cap_map
from jaxswap.present.ladders import (
    delta_table,
    smile_tables,
    strike_map,
    totals_table,
    vega_map,
    with_totals,
)
from jaxswap.present.table import Amounts, Table, View
from jaxswap.risk.results import SMILE_MEASURES, Buckets, Sensitivities, labels_of, numbered

_BORROWED = "A trade with no quoted smile uses a nearby one, and adds offsetting vegas to its row."


def _untitled(table: Table) -> Table:
    return dataclasses.replace(table, title="")


def vega_view(vega: Buckets, name: str = "vega") -> View:
    """The headline grid, by expiry and tenor."""
    grid = vega_map(vega)
    total = Amounts(grid.values.ravel() if grid else ())(vega.total)
    return [*([_untitled(with_totals(grid))] if grid else []), f"total {name} {total}"]


def _strikes_view(vega: Buckets) -> View:
    """Vega by strike, for smiles and for caps. It is empty if the book has neither."""
    amount = Amounts(vega.values())
    shown = {label: x for label, x in vega.items() if amount.shows(x)}
    grids = {"smile": strike_map(shown), "cap": cap_map("", shown)}
    view: View = [_untitled(x.table(amount, blank=".", corner=k)) for k, x in grids.items() if x]
    smiles = {label[:2] for label in vega if label[2]}
    if grids["smile"] and any(in_matrix(x) and x[:2] not in smiles for x in shown):
        view.insert(1, _BORROWED)
    return view


def delta_view(delta: Buckets) -> View:
    return [_untitled(delta_table(delta))]


def _gamma_view(gamma: Buckets) -> View:
    amount = Amounts(np.ravel(gamma))
    kept = [label for label, row in gamma.items() if any(map(amount.shows, row.values()))]
    columns = {b: [amount(gamma[a][b]) for a in kept] for b in kept}
    return [Table({"": kept, **columns}), f"total gamma {amount(gamma.total)}"]


def risk_sections(
    risk: Sensitivities, currencies: Mapping[str, Sensitivities] | None = None
) -> dict[str, View]:
    """The terminal's sections by title. The first has totals for the book and any trades.

    If it is in several `currencies`, each has a row too, and its own sections.
    """
    rows = [*(risk.trades or {}).items(), *(currencies or {}).items(), ("total", risk)]
    totals = totals_table(rows, lambda column: (f"{x:z,.2f}" for x in column))
    del totals.columns["npv"]
    smile = {name: totals.columns.pop(name) for name in SMILE_MEASURES if name in totals.columns}
    sections: dict[str, View] = {"Change in value overnight, and for +1 bp in all quotes": [totals]}
    if smile:
        title = "Delta by what the smile does" + ", and +0.01 in every rho or nu" * ("rho" in smile)
        sections[title] = [Table({"trade": totals.columns["trade"], **smile})]
    if risk.status:
        return sections
    for code, part in (currencies or {}).items():
        sections |= {f"{code}: {title}": view for title, view in _by_quote(part).items()}
    return sections if currencies else sections | _by_quote(risk)


def _by_quote(risk: Sensitivities) -> dict[str, View]:
    sections = {"Delta, for +1 bp in one curve quote": delta_view(risk.delta)}
    if risk.vega is not None:
        title = "Vega by expiry and tenor, for +1 bp of normal vol at all strikes"
        sections[title] = vega_view(risk.vega)
        if strikes := _strikes_view(risk.vega):
            sections["Vega by quote, for +1 bp at one strike"] = strikes
    sections |= {table.title: [_untitled(table)] for table in smile_tables(risk)}
    if risk.gamma is not None:
        sections["Gamma: the change in delta for +1 bp"] = _gamma_view(risk.gamma)
    if risk.vanna is not None:
        parallel = Buckets(np.asarray(risk.vanna).sum(axis=0), numbered(labels_of(risk.vanna)[1]))
        title = "Vanna: the change in vega for +1 bp in all curve quotes"
        sections[title] = vega_view(parallel, "vanna")
        if strikes := _strikes_view(parallel):
            sections["Vanna by quote, at one strike"] = strikes
    return sections
