"""From a list of quotes to a full grid, by plans that work on NumPy and on JAX arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxswap.numerics.arrays import is_traced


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
            have = np.flatnonzero(known[line])
            if 0 < have.size < line.size:
                span = slice(have[0], have[-1] + 1) if inside_only else slice(None)
                place = np.interp(axes[axis][span], axes[axis][have], np.arange(have.size))
                ends = (line[have[rounded(place).astype(int)]] for rounded in (np.floor, np.ceil))
                first[k, line[span]], second[k, line[span]] = ends
                share[k, line[span]], known[line[span]] = place % 1, True
    return Filling(np.maximum(source, 0), first, second, share)


def filling_of(positions: np.ndarray, axes: Sequence[np.ndarray]) -> Filling:
    """How to fill the grid of `axes` from values at the (expiry, tenor) rows `positions`.

    Gaps between quotes are filled before those outside them, and along tenor before expiry.
    """
    source = np.full([len(axis) for axis in axes], -1)
    source[tuple(map(np.searchsorted, axes, positions.T))] = np.arange(len(positions))
    return _filling(source, axes, ((1, True), (0, True), (1, False), (0, False)))


class CubePlan(NamedTuple):
    """How a list of vols becomes a cube's grid.

    The at-the-money surface is filled first. Smiles are then filled as spreads over it, so that a
    sparse smile grid keeps the detail of a dense at-the-money one. Every quote is kept as it is.
    """

    expiries: np.ndarray
    tenors: np.ndarray
    offsets: np.ndarray
    # Each cell's own quote, or −1; each quote's node; the place of each tenor, and of offset 0.
    source: np.ndarray
    nodes: np.ndarray
    columns: np.ndarray
    centre: Any
    centres: Filling
    level: Filling
    smiles: Filling
    spreads: Filling

    def apply(self, vols: Any) -> Any:
        xp = jnp if is_traced(vols, self) else np
        level = self.level.apply(self.centres.apply(vols)[:, self.centre])
        # The last entry is the spread of a smile at the money.
        over = xp.append(vols - level.ravel()[self.nodes], 0 * vols[0])
        filled = level[:, :, None] + self.spreads.apply(self.smiles.apply(over))
        grid = xp.where(self.source >= 0, vols[self.source], xp.where(filled <= 0, 0, filled))
        return grid[:, self.columns]


def cube_plan(
    positions: np.ndarray, lengths: np.ndarray, places: np.ndarray, count: int
) -> CubePlan:
    """The plan for those at `places` among `count` vols, at (expiry, tenor, offset) `positions`."""
    axes = [np.unique(x) for x in (*positions.T[:2], np.append(positions[:, 2], 0))]
    index, centre = tuple(map(np.searchsorted, axes, positions.T)), np.searchsorted(axes[2], 0)
    source, nodes = np.full([len(axis) for axis in axes], -1), np.zeros(count, int)
    source[index], nodes[places] = places, np.ravel_multi_index(index[:2], source.shape[:2])

    def across(rows: np.ndarray) -> Filling:
        return _filling(rows, (rows[:, 0], axes[2]), ((1, False),))

    def surface(known: Any) -> Filling:
        rows, columns = np.nonzero(known)
        return filling_of(np.column_stack([axes[0][rows], axes[1][columns]]), axes[:2])

    quoted = source >= 0
    has_level = quoted[:, :, centre] if quoted[:, :, centre].any() else quoted.any(axis=2)
    has_smile = np.delete(quoted, centre, axis=2).any(axis=2)
    has_smile = has_smile if has_smile.any() else has_level
    smiles = source[has_smile]
    smiles[:, centre] = count
    tenors, columns = tenor_columns(axes[1], positions, lengths)
    fillings = (across(source[has_level]), surface(has_level), across(smiles), surface(has_smile))
    return CubePlan(axes[0], tenors, axes[2], source, nodes, columns, centre, *fillings)


def tenor_columns(
    tenors: np.ndarray, positions: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A cube's axis of swap lengths, and the place of each among `tenors`.

    A cube knows a swap by its length in months of ACT/365F. Leap days and lags make some long
    swaps a month longer than their tenor, so a tenor may need two columns.
    """
    axis, first = np.unique(lengths, return_index=True)
    return axis, np.searchsorted(tenors, positions[first, 1])
