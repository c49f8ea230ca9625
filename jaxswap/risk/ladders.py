"""Sensitivities as tables. Quotes that the book does not feel are left out."""

import math
from collections.abc import Mapping

from jaxswap.display import Amounts, Cell, Sheet
from jaxswap.market.grids import Grid, Label, vol_grid


def delta_sheet(delta: Mapping[str, float], unit: str = "the change in value") -> Sheet:
    amount = Amounts(delta.values())
    rows: list[list[str | Cell]] = [
        [label, amount(x), Cell(bar=x / amount.largest if math.isfinite(x) else 0)]
        for label, x in delta.items()
        if amount.shows(x)
    ]
    rows.append(["total", amount(sum(delta.values())), ""])
    title = f"Delta: {unit} for +1 bp in one curve quote"
    return Sheet(title, ["quote", "delta", ""], rows, kind="ladder totalled")


def vega_grid(vega: Mapping[Label, float], smiles: bool, unit: str) -> Grid | None:
    """The at-the-money matrix, or the smiles without their centres, so that none counts twice."""
    amount = Amounts(vega.values())
    felt = {label: x for label, x in vega.items() if amount.shows(x) and bool(label[2]) == smiles}
    where = "off the money" if smiles else "at the money"
    return vol_grid(f"Vega {where}: {unit} for +1 bp in one normal vol", felt, smiles=smiles)


def vega_sheets(vega: Mapping[Label, float], unit: str = "the change in value") -> list[Sheet]:
    amount, grids = Amounts(vega.values()), (vega_grid(vega, x, unit) for x in (False, True))
    return [grid.sheet(amount, amount.largest, totals=True) for grid in grids if grid]
