"""A market's vol quotes as a labelled set."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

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


def _fill(grid: np.ndarray, axis: int, positions: np.ndarray, inside_only: bool) -> None:
    """Replace NaNs by linear interpolation along an axis, flat at its ends unless `inside_only`."""
    lines = np.moveaxis(grid, axis, -1)
    ends = (np.nan, np.nan) if inside_only else (None, None)
    for index in np.ndindex(lines.shape[:-1]):
        line = lines[index]
        if (known := ~np.isnan(line)).any():
            line[:] = np.interp(positions, positions[known], line[known], *ends)


def dense_cube(positions: np.ndarray, vols: np.ndarray) -> tuple[np.ndarray, ...]:
    """Axes, and vols on their whole grid, from (expiry, tenor, offset) rows that have gaps.

    The at-the-money surface is filled first. Smiles are then filled as spreads over it, so that a
    sparse smile grid keeps the detail of a dense at-the-money one. Every quote is kept as it is.
    """
    axes = [np.unique(x) for x in (*positions.T[:2], np.append(positions[:, 2], 0))]
    cube = np.full([len(axis) for axis in axes], np.nan)
    cube[tuple(map(np.searchsorted, axes, positions.T))] = vols
    centre = int(np.searchsorted(axes[2], 0))

    def fill_surface(grid: np.ndarray) -> np.ndarray:
        for axis, inside_only in ((1, True), (0, True), (1, False), (0, False)):
            _fill(grid, axis, axes[axis], inside_only)
        return grid

    level = cube[:, :, centre : centre + 1].copy()
    if np.isnan(level).all():
        across = cube.copy()
        _fill(across, 2, axes[2], inside_only=False)
        level = across[:, :, centre : centre + 1]
    spreads = cube - fill_surface(level)
    has_smile = ~np.isnan(np.delete(spreads, centre, axis=2)).all(axis=2)
    spreads[:, :, centre] = np.where(has_smile, 0, np.nan)
    _fill(spreads, 2, axes[2], inside_only=False)
    spreads = np.nan_to_num(fill_surface(spreads))
    return *axes, np.where(np.isnan(cube), np.maximum(level + spreads, 0), cube)
