"""Sensitivities as tables: to be read, less what the book does not feel, or as plain numbers."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxswap.market.surface import Label
from jaxswap.present.heat_maps import HeatMap, cap_map, grid_axes, heat_map, node_map
from jaxswap.present.risk_records import RISK_KEYS, risk_labels
from jaxswap.present.table import Amounts, Cell, Table, table_of
from jaxswap.risk.results import (
    DELTAS,
    Buckets,
    Sensitivities,
    by_node,
    entries,
    is_rounding,
    totals_of,
    units_of,
)

_ROUNDING = 1e-9
_VALUE = "the change in value"
_DELTA_NAMES = dict(zip(DELTAS, ("strike held", "smile moving", "Bartlett"), strict=True))


def delta_table(delta: Mapping[str, float], unit: str = _VALUE) -> Table:
    amount = Amounts(delta.values())
    rows: list[list[str | Cell]] = [
        [label, amount(x), Cell(bar=x / amount.largest if math.isfinite(x) else 0)]
        for label, x in delta.items()
        if amount.shows(x)
    ]
    rows.append(["total", amount(sum(delta.values())), ""])
    title = f"Delta: {unit} for +1 bp in one curve quote"
    return table_of(title, ["quote", "delta", ""], rows)


def _felt(values: Mapping[Any, float]) -> dict[Any, float]:
    """Amounts too small to print are kept, since many of them may add up to a total that is not."""
    least = _ROUNDING * Amounts(values.values()).largest
    return {label: x for label, x in values.items() if not abs(x) <= least}


def vega_map(vega: Mapping[Label, float], unit: str = _VALUE) -> HeatMap | None:
    """The headline grid, as in `Sensitivities.vega_grid`.

    A trade that borrows a smile's shape has opposite vegas to its wing and its centre. These cancel
    here, which so shows the vega where the trade is.
    """
    return node_map(f"Vega: {unit} for +1 bp of normal vol at all strikes", _felt(by_node(vega)))


def strike_map(vega: Mapping[Label, float], unit: str = _VALUE) -> HeatMap | None:
    """The vega to each quote of each smile."""
    title = f"Vega: {unit} for +1 bp of normal vol at one strike"
    return heat_map(title, _felt(vega), smiles=True)


def with_totals(grid: HeatMap) -> Table:
    return grid.table(Amounts(grid.values.ravel()), totals=True)


def vega_tables(vega: Mapping[Label, float], unit: str = _VALUE) -> list[Table]:
    """The headline grid, and then the smiles' and the caps' parts of it by strike."""
    caps = cap_map(f"Vega: {unit} for +1 bp of one cap's normal flat vol", _felt(vega))
    return [with_totals(x) for x in (vega_map(vega, unit), strike_map(vega, unit), caps) if x]


def smile_tables(risk: Sensitivities) -> list[Table]:
    """The deltas side by side, and the grids of ρ and ν, if they were asked for."""
    ladders = {
        title: x for name, title in _DELTA_NAMES.items() if (x := getattr(risk, name)) is not None
    }
    if not ladders:
        return []
    amount = Amounts(x for ladder in ladders.values() for x in ladder.values())
    kept = [k for k in risk.delta if any(amount.shows(x[k]) for x in ladders.values())]
    columns = {
        title: [*(amount(x[k]) for k in kept), amount(x.total)] for title, x in ladders.items()
    }
    title = "Delta by what the smile does, for +1 bp in one curve quote"
    grids = (
        node_map(
            f"{name.title()}: {_VALUE} for +0.01 in one smile's {name}, ATM vol held", _felt(x)
        )
        for name in ("rho", "nu")
        if (x := getattr(risk, name)) is not None
    )
    deltas = Table({"quote": [*kept, "total"], **columns}, title=title)
    return [deltas, *(with_totals(grid) for grid in grids if grid)]


def totals_table(
    risks: Iterable[tuple[str, Sensitivities]], write: Callable[[list[float]], Any]
) -> Table:
    """A row for each, with each measure's sum over all quotes. `write` formats a column."""
    names, totals = zip(*((name, totals_of(risk)) for name, risk in risks), strict=True)
    columns = {key: list(write([row.get(key, 0.0) for row in totals])) for key in totals[-1]}
    return Table({"trade": list(names), **columns})


def summary_table(risk: Sensitivities) -> Table:
    """Each measure's sum over all quotes, with its unit."""
    totals = totals_of(risk)
    rows = [(name, unit, totals[name]) for name, unit in units_of(risk).items()]
    return table_of("", ["measure", "unit", "total"], rows, labels=2)


def _grid(buckets: Buckets) -> Table:
    """Every expiry and tenor, with 0 where there is no quote."""
    (expiries, tenors), values = grid_axes(buckets), dict(buckets)
    columns = {tenor: [values.get((x, tenor), 0.0) for x in expiries] for tenor in tenors}
    return Table({"expiry": expiries, **columns})


def _long(
    name: str, labels: Sequence[tuple[Any, ...]], risks: Iterable[Sensitivities]
) -> tuple[dict[str, list[Any]], list[int]]:
    """The columns of the numbers that are not zero, and how many of the rows each risk has."""
    places, values = [], []
    for risk in risks:
        place, value = entries(getattr(risk, name), zeros=False)
        kept = ~is_rounding(value, value)
        places.append(place[kept])
        values.append(value[kept])
    rows = np.array(labels, object).reshape(-1, len(RISK_KEYS[name]))[np.concatenate(places)]
    columns = dict(zip(RISK_KEYS[name], rows.T.tolist(), strict=True))
    return columns | {name: np.concatenate(values).tolist()}, list(map(len, places))


def risk_tables(risk: Sensitivities) -> dict[str, Table]:
    """Every ladder and grid as plain numbers, by a name that suits a sheet, and their units.

    Ladders and grids are whole. Long tables, which are those by vol quote or by trade, leave out
    what is zero but for rounding.
    """
    labels, quotes = risk_labels(risk), list(risk.delta)
    ladders = {x: np.asarray(getattr(risk, x)).tolist() for x in ("delta", *DELTAS) if x in labels}
    tables = {"delta": Table({"quote": quotes, **ladders})}
    for name in filter(labels.__contains__, ("vega_grid", "vega", "gamma", "vanna", "rho", "nu")):
        if name == "gamma":
            columns = dict(zip(quotes, np.asarray(risk.gamma).T.tolist(), strict=True))
            tables[name] = Table({"quote": quotes, **columns})
        elif name in ("vega", "vanna"):
            tables[name] = Table(_long(name, labels[name], [risk])[0], len(RISK_KEYS[name]))
        else:
            tables[name] = _grid(getattr(risk, name))
    if risk.trades:
        tables["risk_by_trade"] = totals_table(risk.trades.items(), list)
        for name, cells in labels.items():
            columns, counts = _long(name, cells, risk.trades.values())
            ids = np.repeat(np.array(list(risk.trades), object), counts).tolist()
            tables[f"{name}_by_trade"] = Table({"trade": ids, **columns}, len(columns))
    return tables | {"units": table_of("", ["measure", "unit"], list(units_of(risk).items()))}
