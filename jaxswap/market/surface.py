"""A market's vol quotes as a labelled set."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.market.dates import Tenor


class VolPoint(NamedTuple):
    """Where a vol is quoted. Tenors are normalised, so that equal points compare equal."""

    expiry: Tenor
    tenor: Tenor
    offset_bp: float

    @property
    def position(self) -> tuple[float, float, float]:
        return self.expiry.years, self.tenor.years, self.offset_bp

    def __str__(self) -> str:
        return f"{self.expiry} x {self.tenor}" + (f" {self.offset_bp:+g}" if self.offset_bp else "")


def at_the_money_grid(points: Sequence[VolPoint]) -> list[int]:
    """The at-the-money points, less the stray ones that smiles add outside the matrix.

    A tenor is stray if it is quoted only in smiles, and at under half as many expiries as another.
    """
    smiles = {point[:2] for point in points if point.offset_bp}
    centres = {k: point for k, point in enumerate(points) if not point.offset_bp}
    plain = {point.tenor for point in centres.values() if point[:2] not in smiles}
    counts = Counter(point.tenor for point in centres.values())
    most = max(counts.values(), default=0)
    kept = plain | {tenor for tenor, count in counts.items() if 2 * count >= most}
    return [k for k, point in centres.items() if not plain or point.tenor in kept]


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
        """The grid, for a NumPy or a JAX array of values."""
        grid = values[self.source.ravel()]
        for first, second, share in zip(self.first, self.second, self.share, strict=True):
            grid = grid[first] + share * (grid[second] - grid[first])
        return grid.reshape(self.source.shape)


def filling_of(positions: np.ndarray, axes: Sequence[np.ndarray]) -> Filling:
    """How to fill the grid of `axes` from values at the (expiry, tenor) rows `positions`.

    Gaps between quotes are filled before those outside them, and along tenor before expiry.
    """
    source = np.full([len(axis) for axis in axes], -1)
    source[tuple(map(np.searchsorted, axes, positions.T))] = np.arange(len(positions))
    known, cells = (source >= 0).ravel(), np.arange(source.size).reshape(source.shape)
    first, second = np.tile(cells.ravel(), (2, 4, 1))
    share = np.zeros(first.shape)
    for k, (axis, inside_only) in enumerate(((1, True), (0, True), (1, False), (0, False))):
        for line in np.moveaxis(cells, axis, -1):
            have = np.flatnonzero(known[line])
            if have.size:
                span = slice(have[0], have[-1] + 1) if inside_only else slice(None)
                place = np.interp(axes[axis][span], axes[axis][have], np.arange(have.size))
                ends = (line[have[rounded(place).astype(int)]] for rounded in (np.floor, np.ceil))
                first[k, line[span]], second[k, line[span]] = ends
                share[k, line[span]], known[line[span]] = place % 1, True
    return Filling(np.maximum(source, 0), first, second, share)


def _across_strikes(cube: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each smile's NaNs filled by linear interpolation, flat at its ends."""
    filled = cube.copy()
    for smile in filled.reshape(-1, len(offsets)):
        if (known := ~np.isnan(smile)).any():
            smile[:] = np.interp(offsets, offsets[known], smile[known])
    return filled


def dense_cube(positions: np.ndarray, vols: np.ndarray) -> tuple[np.ndarray, ...]:
    """Axes, and vols on their whole grid, from (expiry, tenor, offset) rows that have gaps.

    The at-the-money surface is filled first. Smiles are then filled as spreads over it, so that a
    sparse smile grid keeps the detail of a dense at-the-money one. Every quote is kept as it is.
    """
    axes = [np.unique(x) for x in (*positions.T[:2], np.append(positions[:, 2], 0))]
    cube = np.full([len(axis) for axis in axes], np.nan)
    cube[tuple(map(np.searchsorted, axes, positions.T))] = vols
    centre = int(np.searchsorted(axes[2], 0))

    def surface(grid: np.ndarray) -> np.ndarray:
        """A grid with every gap filled, or zeros if it is all gaps."""
        rows, columns = np.nonzero(~np.isnan(grid))
        if not rows.size:
            return np.zeros_like(grid)
        known = np.column_stack([axes[0][rows], axes[1][columns]])
        return filling_of(known, axes[:2]).apply(grid[rows, columns])

    level = cube[:, :, centre]
    if np.isnan(level).all():
        level = _across_strikes(cube, axes[2])[:, :, centre]
    level = surface(level)[:, :, None]
    spreads = cube - level
    has_smile = ~np.isnan(np.delete(spreads, centre, axis=2)).all(axis=2)
    spreads[:, :, centre] = np.where(has_smile, 0, np.nan)
    spreads = _across_strikes(spreads, axes[2])
    spreads = np.stack([surface(grid) for grid in np.moveaxis(spreads, 2, 0)], axis=2)
    return *axes, np.where(np.isnan(cube), np.maximum(level + spreads, 0), cube)


def tenor_columns(
    tenors: np.ndarray, positions: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A cube's axis of swap lengths, and the place of each among `tenors`.

    A cube knows a swap by its length in months of ACT/365F. Leap days and lags make some long
    swaps a month longer than their tenor, so a tenor may need two columns.
    """
    axis, first = np.unique(lengths, return_index=True)
    return axis, np.searchsorted(tenors, positions[first, 1])
