"""Sensitivities as the command shows them: each a list of tables and lines of text."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxswap.market.surface import Label
from jaxswap.present.heat_maps import cap_map, heat_map
from jaxswap.present.ladders import delta_table, totals_table
from jaxswap.present.table import Amounts, Table, View
from jaxswap.risk.results import Buckets, Sensitivities, labels_of, numbered


def _cube_view(
    values: Mapping[Label, float],
    write: Callable[[float], str],
    smiles: Sequence[bool],
    **options: Any,
) -> list[Table]:
    """The at-the-money matrix, or a row for each smile, or both."""
    maps = ((x, heat_map("", values, smiles=x, **options)) for x in smiles)
    return [
        grid.table(write, blank=".", corner="smile" if x else "ATM") for x, grid in maps if grid
    ]


def _cap_view(values: Mapping[Label, float], write: Callable[[float], str]) -> list[Table]:
    grid = cap_map("", values)
    return [grid.table(write, blank=".", corner="cap")] if grid else []


def vega_view(vega: Buckets, name: str = "vega") -> View:
    """Each quote stands once, so a smile's centre is in the matrix."""
    amount = Amounts(vega.values())
    shown = {label: x for label, x in vega.items() if amount.shows(x)}
    wings = {label: x for label, x in shown.items() if label[2]}
    tables = _cube_view(shown, amount, [False]) + _cube_view(wings, amount, [True])
    return [*tables, *_cap_view(shown, amount), f"total {name} {amount(vega.total)}"]


def delta_view(delta: Buckets) -> View:
    return [dataclasses.replace(delta_table(delta), title="")]


def _gamma_view(gamma: Buckets) -> View:
    amount = Amounts(np.ravel(gamma))
    kept = [label for label, row in gamma.items() if any(map(amount.shows, row.values()))]
    columns = {b: [amount(gamma[a][b]) for a in kept] for b in kept}
    return [Table({"": kept, **columns}), f"total gamma {amount(gamma.total)}"]


def risk_sections(
    risk: Sensitivities, currencies: Mapping[str, Sensitivities] | None = None
) -> dict[str, View]:
    """By title. The first has a row for each trade, if asked for, and one for the book.

    If it is in several `currencies`, each has a row too, and its own sections.
    """
    rows = [*(risk.trades or {}).items(), *(currencies or {}).items(), ("total", risk)]
    totals = totals_table(rows, lambda column: (f"{x:z,.2f}" for x in column))
    del totals.columns["npv"]
    sections: dict[str, View] = {"Change in value overnight, and for +1 bp in all quotes": [totals]}
    if risk.status:
        return sections
    for code, part in (currencies or {}).items():
        sections |= {f"{code}: {title}": view for title, view in _by_quote(part).items()}
    return sections if currencies else sections | _by_quote(risk)


def _by_quote(risk: Sensitivities) -> dict[str, View]:
    sections = dict[str, View]()
    sections["Delta, for +1 bp in one curve quote"] = delta_view(risk.delta)
    if risk.vega is not None:
        sections["Vega, for +1 bp in one normal vol"] = vega_view(risk.vega)
    if risk.gamma is not None:
        sections["Gamma: the change in delta for +1 bp"] = _gamma_view(risk.gamma)
    if risk.vanna is not None:
        parallel = Buckets(np.asarray(risk.vanna).sum(axis=0), numbered(labels_of(risk.vanna)[1]))
        sections["Vanna: the change in vega for +1 bp in all curve quotes"] = vega_view(
            parallel, "vanna"
        )
    return sections
