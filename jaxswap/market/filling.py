"""Interpolating a list of quotes onto a full grid, by plans that work in NumPy and in JAX.

Grids are laid out on padded axes, so a plan's shape seldom changes with the day's quotes.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswap.core.arrays import array_module, cast, on_host
from jaxswap.core.records import changed
from jaxswap.models.vanilla.cube import LEAST_POINTS, BachelierCube, padded_axis


class Filling(NamedTuple):
    """Passes of linear interpolation that spread a list of values over a grid with gaps.

    `source` gives each cell's place in the list. In each pass, every cell then becomes a mix of the
    cells `first` and `second`, which are itself unless it is a gap that this pass fills.
    """

    source: np.ndarray
    first: np.ndarray
    second: np.ndarray
    share: np.ndarray

    def apply(self, values: Any) -> Any:
        """The grid, for a NumPy or a JAX list of values, or of rows of them."""
        grid, rest = values[self.source.ravel()], values.shape[1:]
        for first, second, share in zip(self.first, self.second, self.share, strict=True):
            weight = share.astype(values.dtype).reshape(-1, *[1] * len(rest))
            grid = grid[first] + weight * (grid[second] - grid[first])
        return grid.reshape(*self.source.shape, *rest)


def _filling(
    source: np.ndarray, axes: Sequence[np.ndarray], passes: Sequence[tuple[int, bool]]
) -> Filling:
    """Fill the cells where `source` is −1. A pass is an axis, and whether it only interpolates."""
    known, cells = (source >= 0).ravel(), np.arange(source.size).reshape(source.shape)
    first, second = np.tile(cells.ravel(), (2, len(passes), 1))
    share = np.zeros(first.shape)
    for k, (axis, inside_only) in enumerate(passes):
        for line in np.moveaxis(cells, axis, -1):
            quoted = np.flatnonzero(known[line])
            if 0 < quoted.size < line.size:
                span = slice(quoted[0], quoted[-1] + 1) if inside_only else slice(None)
                place = np.interp(axes[axis][span], axes[axis][quoted], np.arange(quoted.size))
                ends = (line[quoted[rounded(place).astype(int)]] for rounded in (np.floor, np.ceil))
                first[k, line[span]], second[k, line[span]] = ends
                share[k, line[span]], known[line[span]] = place % 1, True
    return Filling(np.maximum(source, 0), first, second, share)


class Surface(NamedTuple):
    """A cube's axes of expiry and swap length, and how to fill them from a list of values.

    A cube knows a swap by its length in months of ACT/365F. Leap days and lags make some long swaps
    a month longer than their tenor, so `columns` may give a tenor two places.
    """

    expiries: np.ndarray
    tenors: np.ndarray
    filling: Filling
    columns: np.ndarray

    def of(self, values: Any) -> Any:
        return self.filling.apply(values)[:, self.columns]


class Nodes(NamedTuple):
    """Where quotes lie: the time to expiry, the tenor, and the swap's length in whole months."""

    expiry: np.ndarray
    tenor: np.ndarray
    length: np.ndarray

    def take(self, rows: Any) -> "Nodes":
        return Nodes(*(column[rows] for column in self))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the cube's grid, with no padding."""
        return len(np.unique(self.expiry)), len(np.unique(self.length))

    def cells(self) -> tuple[list[np.ndarray], Any]:
        """The padded axes of expiry and tenor, and each node's index on them."""
        axes = [padded_axis(np.unique(x)) for x in self[:2]]
        return axes, tuple(map(np.searchsorted, axes, self))

    def surface(self, places: np.ndarray) -> Surface:
        """From values at these `places` in a list, or −1 where a node has none.

        Gaps between quotes are filled before those outside them, and along tenor before expiry.
        """
        axes, (rows, columns) = self.cells()
        source, known = np.full([len(axis) for axis in axes], -1), places >= 0
        source[rows[known], columns[known]] = places[known]
        filling = _filling(source, axes, ((1, True), (0, True), (1, False), (0, False)))
        lengths, first = np.unique(self.length, return_index=True)
        tenors = padded_axis(lengths)
        return Surface(
            axes[0], tenors, filling, np.pad(columns[first], (len(tenors) - len(first), 0), "edge")
        )


class CubePlan(NamedTuple):
    """How a list of vols becomes a cube's grid.

    The at-the-money surface is filled first. Smiles are then filled as spreads over it, so that a
    sparse smile grid keeps the detail of a dense at-the-money one. Every quote is kept as it is.
    """

    offsets: np.ndarray
    # Each cell's own quote, or −1; each quote's node; the place of offset 0.
    source: np.ndarray
    nodes: np.ndarray
    centre: Any
    centres: Filling
    level: Surface
    smiles: Filling
    spreads: Filling

    def cube(self, vols: Any) -> BachelierCube:
        xp = array_module(vols, self)
        level = self.level.filling.apply(self.centres.apply(vols)[:, self.centre])
        # The last entry is the spread of a smile at the money.
        over_atm = xp.append(vols - level.ravel()[self.nodes], 0 * vols[0])
        filled = level[:, :, None] + self.spreads.apply(self.smiles.apply(over_atm))
        grid = xp.where(self.source >= 0, vols[self.source], xp.where(filled <= 0, 0, filled))
        axes = {
            "expiries": self.level.expiries,
            "tenors": self.level.tenors,
            "offsets": self.offsets,
        }
        cube = changed(object.__new__(BachelierCube), **axes, vol=grid[:, self.level.columns])
        return cast(cube, vols.dtype)


def cube_plan(nodes: Nodes, offset: np.ndarray, places: np.ndarray, count: int) -> CubePlan:
    """The plan for the vols at indices `places` among `count`, at `nodes` and each `offset`."""
    axes, index = nodes.cells()
    offsets = padded_axis(np.unique(np.append(offset, 0)), LEAST_POINTS[2])
    shape, centre = (len(axes[0]), len(axes[1])), np.searchsorted(offsets, 0)
    node, node_of = np.ravel_multi_index(index, shape), np.zeros(count, int)
    source = np.full((math.prod(shape), len(offsets)), -1)
    source[node, np.searchsorted(offsets, offset)], node_of[places] = places, node
    quoted: Any = source >= 0
    has_level = quoted[:, centre] if quoted[:, centre].any() else quoted.any(axis=1)
    has_smile = np.delete(quoted, centre, axis=1).any(axis=1)
    has_smile = has_smile if has_smile.any() else has_level
    smiles = source.copy()
    smiles[has_smile, centre] = count
    centres, wings = (_filling(x, (offsets, offsets), ((1, False),)) for x in (source, smiles))
    level, spreads = (nodes.surface(np.where(x[node], node, -1)) for x in (has_level, has_smile))
    return CubePlan(
        offsets, source.reshape(*shape, -1), node_of, centre, centres, level, wings, spreads.filling
    )


def trimmed(model: Any, **shapes: tuple[int, ...]) -> Any:
    """The model with these fields cut to `shapes`, dropping the padding at the front."""
    fields = {
        name: on_host(getattr(model, name))[tuple(slice(-n, None) for n in shape)]
        for name, shape in shapes.items()
    }
    return jax.device_put(changed(model, **fields))
