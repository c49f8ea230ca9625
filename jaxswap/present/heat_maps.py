"""A number for each vol quote, laid out as desks read them: a matrix, and a row for each smile."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxswap.market.description import suspect_labels
from jaxswap.market.market import Market, cap_vols, quoted_vols
from jaxswap.market.surface import Label, cap_strike, in_matrix, years_of
from jaxswap.present.table import Cell, Table, table_of
from jaxswap.risk.results import CAP
from jaxswap.risk.smile_buckets import EVERYWHERE


class HeatMap(NamedTuple):
    """`values` by two labels, shown where `present`. If `signed`, two colours meet at 0."""

    title: str
    axes: tuple[str, str]
    rows: list[str]
    columns: list[str]
    values: np.ndarray
    present: np.ndarray
    marked: np.ndarray
    signed: bool

    @property
    def usable(self) -> np.ndarray:
        """The cells that have a finite value and are not suspect."""
        return self.present & ~self.marked & np.isfinite(self.values)

    def limits(self, limit: float | None = None) -> tuple[float, float]:
        """The values at the two ends of the colour scale."""
        known = self.values[self.usable] if self.usable.any() else np.zeros(1)
        if self.signed:
            limit = limit or float(np.abs(known).max()) or 1.0
            return -limit, limit
        return float(known.min()), float(known.max() + (known.max() == known.min()))

    def table(
        self,
        formatter: Callable[[float], str],
        limit: float | None = None,
        totals: bool = False,
        blank: str = "",
        corner: str = "",
    ) -> Table:
        low, high = self.limits(limit)
        zero = 0.0 if self.signed else low

        def cell(value: float, present: bool, marked: bool) -> Cell:
            if not present or math.isnan(value):
                return Cell("none" if present else blank, marked=marked)
            return Cell(formatter(value), (value - zero) / (high - zero), marked=marked)

        arrays = (x.tolist() for x in (self.values, self.present, self.marked))
        rows = [[name, *map(cell, *row)] for name, *row in zip(self.rows, *arrays, strict=True)]
        header = [corner, *self.columns]
        if not totals:
            return table_of(self.title, header, rows)
        rows = [[*row, formatter(x)] for row, x in zip(rows, self.values.sum(axis=1), strict=True)]
        rows.append(["total", *map(formatter, [*self.values.sum(axis=0), self.values.sum()])])
        return table_of(self.title, [*header, "total"], rows)


def _order(name: str) -> tuple[str, float]:
    """A sort key: by currency code, then by length, with names that are not tenors last."""
    code, _, period = name.rpartition(" ")
    return code, math.inf if period in (CAP, *EVERYWHERE) else years_of(period)


def grid_axes(nodes: Collection[tuple[Any, ...]]) -> Iterable[list[str]]:
    """The expiries and the tenors of these labels, in order."""
    return (sorted(dict.fromkeys(node[k] for node in nodes), key=_order) for k in (0, 1))


def node_map(title: str, values: Mapping[tuple[str, str], float]) -> HeatMap | None:
    """By expiry and tenor, with caps by maturity in a last column. It is None if there are none."""
    rows, columns = grid_axes(values)
    labels = [[(expiry, tenor) for tenor in columns] for expiry in rows]
    return _filled(title, ("Expiry", "Tenor"), rows, columns, labels, values, (), signed=True)


def heat_map(
    title: str,
    values: Mapping[Label, float],
    *,
    smiles: bool = False,
    marked: Collection[Label] = (),
    signed: bool = True,
) -> HeatMap | None:
    """The at-the-money values by expiry and tenor, or with `smiles` those by smile and offset.

    It is None if there are none.
    """
    if smiles:
        nodes = sorted({x[:2] for x in values if x[2]}, key=lambda node: [*map(_order, node)])
        offsets = sorted({label[2] for label in values if label[:2] in nodes})
        labels = [[(*node, offset) for offset in offsets] for node in nodes]
        rows, columns = list(map(" x ".join, nodes)), [f"{x:+g}" if x else "ATM" for x in offsets]
        axes = ("Expiry x tenor", "Strike less forward (bp)")
    else:
        rows, columns = grid_axes([label for label in values if in_matrix(label)])
        labels = [[(expiry, tenor, 0.0) for tenor in columns] for expiry in rows]
        axes = ("Expiry", "Tenor")
    return _filled(title, axes, rows, columns, labels, values, marked, signed)


def cap_map(title: str, values: Mapping[Label, float], signed: bool = True) -> HeatMap | None:
    """The caps' values by maturity and strike, or None if there are none."""
    strikes = {label[1]: strike for label in values if (strike := cap_strike(label))}
    order = {k: -math.inf if x == "ATM" else float(x.rstrip("%")) for k, x in strikes.items()}
    names = sorted(strikes, key=order.__getitem__)
    rows = sorted({label[0] for label in values if label[1] in strikes}, key=_order)
    labels = [[(maturity, name, 0.0) for name in names] for maturity in rows]
    columns = [strikes[name] for name in names]
    return _filled(title, ("Maturity", "Strike"), rows, columns, labels, values, (), signed)


def _filled(
    title: str,
    axes: tuple[str, str],
    rows: list[str],
    columns: list[str],
    labels: list[list[Any]],
    values: Mapping[Any, float],
    marked: Collection[Label],
    signed: bool,
) -> HeatMap | None:
    if not rows:
        return None
    numbers = np.array([[values.get(label, 0.0) for label in row] for row in labels], float)
    present, suspect = (
        np.array([[label in known for label in row] for row in labels])
        for known in (values, marked)
    )
    return HeatMap(title, axes, rows, columns, numbers, present, present & suspect, signed)


def quoted_bp(market: Market) -> dict[Label, float]:
    return dict(zip(market.vol_labels, (1e4 * quoted_vols(market)).tolist(), strict=True))


def market_map(market: Market, smiles: bool) -> HeatMap | None:
    title = "Normal vol by strike (bp)" if smiles else "Normal vol at the money (bp)"
    vols = quoted_bp(market if smiles else market.at_the_money())
    return heat_map(title, vols, smiles=smiles, marked=suspect_labels(market), signed=False)


def caps_bp(market: Market) -> dict[Label, float]:
    return dict(zip(market.cap_labels, (1e4 * cap_vols(market)).tolist(), strict=True))


def market_cap_map(market: Market) -> HeatMap | None:
    return cap_map("Caps' normal flat vol (bp)", caps_bp(market), signed=False)
