"""A number for each vol quote, laid out as desks read them: a matrix, and a row for each smile."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from jaxswap.display import Cell, Sheet
from jaxswap.market.dates import as_tenor

Label = tuple[str, str, float]


def years_of(tenor: str) -> float:
    return as_tenor("tenor", tenor).years


def node_years(label: tuple[str, str] | Label) -> tuple[float, float]:
    return years_of(label[0]), years_of(label[1])


class Grid(NamedTuple):
    """`values` count where `present`. A `signed` grid has its two colours meet at 0."""

    title: str
    axes: tuple[str, str]
    rows: list[str]
    columns: list[str]
    values: np.ndarray
    present: np.ndarray
    marked: np.ndarray
    signed: bool

    @property
    def sound(self) -> np.ndarray:
        """Where there is a number that is not suspect."""
        return self.present & ~self.marked & np.isfinite(self.values)

    def limits(self, reach: float | None = None) -> tuple[float, float]:
        """The values at the two ends of the colour scale."""
        known = self.values[self.sound] if self.sound.any() else np.zeros(1)
        if self.signed:
            reach = reach or float(np.abs(known).max()) or 1.0
            return -reach, reach
        return float(known.min()), float(known.max() + (known.max() == known.min()))

    def sheet(
        self, write: Callable[[float], str], reach: float | None = None, totals: bool = False
    ) -> Sheet:
        low, high = self.limits(reach)
        zero = 0.0 if self.signed else low

        def cell(value: float, present: bool, marked: bool) -> Cell:
            if not present or math.isnan(value):
                return Cell("none" * present, marked=marked)
            return Cell(write(value), (value - zero) / (high - zero), marked=marked)

        arrays = (x.tolist() for x in (self.values, self.present, self.marked))
        rows = [[name, *map(cell, *own)] for name, *own in zip(self.rows, *arrays, strict=True)]
        header = ["", *self.columns]
        if not totals:
            return Sheet(self.title, header, rows, kind="heat")
        rows = [[*row, write(x)] for row, x in zip(rows, self.values.sum(axis=1), strict=True)]
        rows.append(["total", *map(write, [*self.values.sum(axis=0), self.values.sum()])])
        return Sheet(self.title, [*header, "total"], rows, kind="heat totalled summed")


def vol_grid(
    title: str,
    values: Mapping[Label, float],
    *,
    smiles: bool = False,
    marked: Collection[Label] = (),
    signed: bool = True,
) -> Grid | None:
    """The at-the-money values by expiry and tenor, or with `smiles` those by smile and offset.

    It is None if there are none.
    """
    if smiles:
        nodes = sorted({label[:2] for label in values if label[2]}, key=node_years)
        offsets = sorted({label[2] for label in values if label[:2] in nodes})
        labels = [[(*node, offset) for offset in offsets] for node in nodes]
        rows, columns = list(map(" x ".join, nodes)), [f"{x:+g}" if x else "ATM" for x in offsets]
        axes = ("Expiry x tenor", "Strike less forward (bp)")
    else:
        centres = [label[:2] for label in values if not label[2]]
        rows, columns = (sorted({node[k] for node in centres}, key=years_of) for k in (0, 1))
        labels = [[(expiry, tenor, 0.0) for tenor in columns] for expiry in rows]
        axes = ("Expiry", "Tenor")
    if not rows:
        return None
    numbers = np.array([[values.get(label, 0.0) for label in row] for row in labels], float)
    present, suspect = (
        np.array([[label in known for label in row] for row in labels])
        for known in (values, marked)
    )
    return Grid(title, axes, rows, columns, numbers, present, present & suspect, signed)
