"""Sensitivities as tables. Quotes that the book does not feel are left out."""

import math
from collections import defaultdict
from collections.abc import Mapping

from jaxswap.display import Amounts, Cell, Sheet
from jaxswap.market.grids import Grid, Label, vol_grid

_ROUNDING = 1e-9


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
    return vol_grid(f"Vega: {unit} for +1 bp of normal vol {bumped}", felt, smiles=smiles)


def vega_sheets(vega: Mapping[Label, float], unit: str = "the change in value") -> list[Sheet]:
    amount, grids = Amounts(vega.values()), (vega_grid(vega, x, unit) for x in (False, True))
    return [grid.sheet(amount, totals=True) for grid in grids if grid]
