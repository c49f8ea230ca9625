"""Misprints in a vol cube, judged against the data's own noise and no model."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

# A quote is suspect if it misses what its neighbours imply, in ln vol, by more than both of these:
# a fixed amount, and a multiple of the typical miss of the quotes around it.
_LEAST_MISS = 0.10
_NOISE_MULTIPLE = 8.0
_REACH = (-2, -1, 1, 2)

Point = tuple[float, float, float]


def _median(stack: Sequence[np.ndarray], least: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.where(
            np.isfinite(stack).sum(axis=0) >= least, np.nanmedian(stack, axis=0), np.nan
        )


def _shifted(grid: np.ndarray) -> Callable[[int, int], np.ndarray]:
    wide, (rows, columns) = np.pad(grid, 2, constant_values=np.nan), grid.shape
    return lambda a, b: wide[2 + a : 2 + a + rows, 2 + b : 2 + b + columns]


def _implied(grid: np.ndarray) -> np.ndarray:
    """Each cell as its neighbours imply it, if rows and columns differ by constants."""
    at = _shifted(grid)
    crossed = _median([at(a, 0) + at(0, b) - at(a, b) for a in _REACH for b in _REACH], 3)
    # A lone row or column has only spikes to show: a cell well above or below both its neighbours.
    spikes = []
    for before, after in ((at(-1, 0), at(1, 0)), (at(0, -1), at(0, 1))):
        slack = np.abs(before - after)
        inside = np.clip(grid, np.minimum(before, after) - slack, np.maximum(before, after) + slack)
        spikes.append(np.where(np.abs(grid - inside) > _LEAST_MISS, (before + after) / 2, inside))
    return np.where(np.isnan(crossed), _median(spikes, 1), crossed)


def _off_its_smile(grid: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """How far each ln vol is from the line through the two nearest quotes of its own row."""
    miss = np.full(grid.shape, np.inf)
    for row, logs in enumerate(grid):
        if len(known := np.flatnonzero(np.isfinite(logs))) > 2:
            x, y = offsets[known], np.exp(logs[known])
            left = np.r_[1, np.arange(len(x) - 2), len(x) - 3]
            right = np.r_[2, np.arange(2, len(x)), len(x) - 2]
            line = y[left] + (y[right] - y[left]) * (x - x[left]) / (x[right] - x[left])
            miss[row, known] = np.abs(np.log(np.maximum(line / y, 1e-3)))
    return miss


def _outliers(grid: np.ndarray, offsets: np.ndarray | None) -> dict[tuple[int, int], float]:
    """The worst cell is masked before the next is judged, so that it casts no blame on others."""
    grid, found = grid.copy(), {}
    for _ in range(1 + np.isfinite(grid).sum() // 10):
        implied = _implied(grid)
        miss = np.abs(grid - implied)
        near = _shifted(miss)
        noise = _median([near(a, b) for a in range(-2, 3) for b in range(-2, 3) if a or b], 1)
        beyond = miss > np.fmax(_LEAST_MISS, _NOISE_MULTIPLE * 1.4826 * noise)
        if offsets is not None:
            # A smile may be far steeper than its neighbours and still be right, if it is smooth.
            beyond &= _off_its_smile(grid, offsets) > _LEAST_MISS / 2
        if not beyond.any():
            break
        row, column = np.unravel_index(np.where(beyond, miss, 0).argmax(), grid.shape)
        found[int(row), int(column)] = float(implied[row, column])
        grid[row, column] = np.nan
    return found


def find_suspects(points: Sequence[Point], vols: np.ndarray) -> dict[int, float]:
    """The index of each suspect among the (expiry, tenor, offset) points, and the vol implied.

    The at-the-money quotes form one grid. Each expiry's smiles form another, of tenor by offset.
    """
    grids: dict[float | None, dict[tuple[float, float], int]] = defaultdict(dict)
    smiles = {point[:2] for point in points if point[2]}
    for k, (expiry, tenor, offset) in enumerate(points):
        if offset == 0:
            grids[None][expiry, tenor] = k
        if (expiry, tenor) in smiles:
            grids[expiry][tenor, offset] = k
    suspects = {}
    for smile, cells in grids.items():
        (_, rows), (across, columns) = (
            np.unique(x, return_inverse=True) for x in zip(*cells, strict=True)
        )
        index = np.full((rows.max() + 1, columns.max() + 1), -1)
        index[rows, columns] = list(cells.values())
        grid = np.where(index >= 0, np.log(vols[index]), np.nan)
        for cell, implied in _outliers(grid, None if smile is None else across).items():
            suspects[int(index[cell])] = float(np.exp(implied))
    return suspects
