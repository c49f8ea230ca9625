"""What each kind of result shows in a terminal or a notebook, under its one-line `repr`."""

import dataclasses
import functools
import html
import itertools
from typing import Any

import numpy as np

from jaxswap.calibration.fit import Fit, is_concrete
from jaxswap.core.display import has_values
from jaxswap.core.text import printable
from jaxswap.market.market import Market, curve_quotes
from jaxswap.market.sabr_cube import CubeFit
from jaxswap.present.document import Result, about_line, document_of
from jaxswap.present.heat_maps import market_cap_map, market_map
from jaxswap.present.ladders import (
    delta_table,
    smile_tables,
    summary_table,
    totals_table,
    vega_tables,
)
from jaxswap.present.parameters import parameter_tables, smiles_table
from jaxswap.present.table import Amounts, Table, as_html, as_text, row_count, table_of
from jaxswap.risk.results import Sensitivities
from jaxswap.risk.sabr_greeks import SABRGreeks, greek_units

_MOST_ROWS, _MOST_TRADES, _MOST_OPTIONS = 30, 20, 4


@functools.singledispatch
def tables_of(result: Any) -> list[Table]:
    """By default, that of a result that has one."""
    return tables_of(result.table)


@tables_of.register
def _table(table: Table) -> list[Table]:
    more = ["..."] * (row_count(table) > _MOST_ROWS)
    columns = {name: [*values[:_MOST_ROWS], *more] for name, values in table.columns.items()}
    return [dataclasses.replace(table, columns=columns)]


@tables_of.register
def _result(result: Result) -> list[Table]:
    """Its sections, as the command shows them. A line of text is a table with no rows."""
    document, tables = document_of(result), list[Table]()
    for title, view in document.sections().items():
        for k, part in enumerate(view):
            table = Table({}, title=part) if isinstance(part, str) else _table(part)[0]
            titles = filter(None, [title * (not k), table.title])
            tables.append(dataclasses.replace(table, title=": ".join(titles)))
    if document.skipped:
        tables += _table(dataclasses.replace(document.all_tables["skipped"], title="Left out"))
    return [*tables, Table({}, title=about_line(document.about))]


@tables_of.register
def _market(market: Market) -> list[Table]:
    rows = [(i.label, str(i.date), f"{100 * i.rate:.4f}") for i in curve_quotes(market)[0]]
    vols = filter(None, [*(market_map(market, x) for x in (False, True)), market_cap_map(market)])
    return [
        table_of("Curve quotes", ["quote", "pillar", "rate (%)"], rows, labels=2),
        *(grid.table("{:.1f}".format) for grid in vols),
        *[Table({"notes": list(market.notes)})] * bool(market.notes),
    ]


@tables_of.register
def _fit(fit: Fit) -> list[Table]:
    if not is_concrete(fit):
        return []
    if isinstance(fit, CubeFit) and not fit.status.ndim:
        return [smiles_table(fit)]
    return parameter_tables(fit.model)


@tables_of.register
def _risk(risk: Sensitivities) -> list[Table]:
    tables = []
    if not risk.status:
        tables = [summary_table(risk), delta_table(risk.delta), *vega_tables(risk.vega or {})]
        tables += smile_tables(risk)
    if risk.trades:
        shown = itertools.islice(risk.trades.items(), _MOST_TRADES)
        table = totals_table(shown, lambda column: map(Amounts(column), column))
        title = f"The first {_MOST_TRADES} of {len(risk.trades):,} trades"
        tables.append(dataclasses.replace(table, title=title * (len(risk.trades) > _MOST_TRADES)))
    return tables


@tables_of.register
def _greeks(greeks: SABRGreeks) -> list[Table]:
    """A column for each option, by its index in the batch."""
    if not all(has_values(x) and x.shape == greeks.value.shape for x in greeks):
        return []
    values, count = np.array(greeks), greeks.value.size
    columns: dict[str, list[Any]] = {"greek": [*greeks._fields], "unit": greek_units(greeks)}
    for index in itertools.islice(np.ndindex(greeks.value.shape), _MOST_OPTIONS):
        columns[f"option {','.join(map(str, index))}".strip()] = values[:, *index].tolist()
    title = f"The first {_MOST_OPTIONS} of {count:,} options" * (count > _MOST_OPTIONS)
    return [Table(columns, labels=2, title=title)]


def printed(result: Any) -> str:
    return "\n\n".join([repr(result), *map(as_text, tables_of(result))])


def in_notebook(result: Any) -> str:
    # Notebooks would otherwise typeset whatever lies between two dollar signs.
    frame = '<div class="tex2jax_ignore mathjax_ignore">'
    row = '<div style="display:flex;flex-wrap:wrap;gap:1em 2em;align-items:flex-start">'
    tables = "".join(f"<div>{as_html(table)}</div>" for table in tables_of(result))
    heading = "<br>".join(html.escape(printable(line)) for line in repr(result).split("\n"))
    return f"{frame}<p><b>{heading}</b></p>{row}{tables}</div></div>"
