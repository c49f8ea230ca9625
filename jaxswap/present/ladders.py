"""Sensitivities as tables. Quotes that the book does not feel are left out."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxswap.market.surface import Label
from jaxswap.present.heat_maps import HeatMap, cap_map, heat_map
from jaxswap.present.risk_records import risk_table
from jaxswap.present.table import Amounts, Cell, Table, table_of
from jaxswap.risk.results import Sensitivities, totals_of

_ROUNDING = 1e-9


def delta_table(delta: Mapping[str, float], unit: str = "the change in value") -> Table:
    amount = Amounts(delta.values())
    rows: list[list[str | Cell]] = [
        [label, amount(x), Cell(bar=x / amount.largest if math.isfinite(x) else 0)]
        for label, x in delta.items()
        if amount.shows(x)
    ]
    rows.append(["total", amount(sum(delta.values())), ""])
    title = f"Delta: {unit} for +1 bp in one curve quote"
    return table_of(title, ["quote", "delta", ""], rows)


def vega_grid(vega: Mapping[Label, float], smiles: bool, unit: str) -> HeatMap | None:
    """The whole vega by expiry and tenor or, with `smiles`, each smile's part of it by strike.

    A trade that borrows a smile's shape has opposite vegas to its wing and its centre. These cancel
    in the first, which so shows the vega where the trade is.
    """
    amount, cells = Amounts(vega.values()), defaultdict[Label, float](float)
    for (expiry, tenor, offset), value in vega.items():
        cells[expiry, tenor, offset if smiles else 0.0] += value
    # Vegas too small to print are kept, since many of them may add up to a total that is not.
    felt = {label: x for label, x in cells.items() if abs(x) > _ROUNDING * amount.largest}
    bumped = "at one strike" if smiles else "at all strikes"
    return heat_map(f"Vega: {unit} for +1 bp of normal vol {bumped}", felt, smiles=smiles)


def vega_tables(vega: Mapping[Label, float], unit: str = "the change in value") -> list[Table]:
    amount, grids = Amounts(vega.values()), [vega_grid(vega, x, unit) for x in (False, True)]
    felt = {label: x for label, x in vega.items() if abs(x) > _ROUNDING * amount.largest}
    grids.append(cap_map(f"Vega: {unit} for +1 bp of one cap's normal flat vol", felt))
    return [grid.table(amount, totals=True) for grid in grids if grid]


def totals_table(
    risks: Iterable[tuple[str, Sensitivities]], write: Callable[[list[float]], Any]
) -> Table:
    """A row for each, with each measure's sum over all quotes. `write` formats a column."""
    names, totals = zip(*((name, totals_of(risk)) for name, risk in risks), strict=True)
    columns = {key: list(write([row.get(key, 0.0) for row in totals])) for key in totals[-1]}
    return Table({"trade": list(names), **columns})


def risk_tables(risk: Sensitivities) -> dict[str, Table]:
    """Every ladder and grid as plain numbers, by a name that suits a sheet."""
    return {"risk": risk_table(risk)}
