"""Misprints in a vol cube, judged against the data's own noise and no model."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

# A quote is suspect if its ln vol differs from what its neighbours imply by more than both of
# these: a fixed amount, and a multiple of the typical error of the quotes around it.
_LEAST_ERROR = 0.10
_NOISE_MULTIPLE = 8.0
# An outlier that shows only by extrapolation is kept, and noted if its error is this large.
_GROSS_ERROR = 0.6
_NEIGHBOURS = (-2, -1, 1, 2)

Point = tuple[float, float, float]


def _median(stack: Sequence[np.ndarray], least: int) -> np.ndarray:
    """As `np.nanmedian`, which takes ten times as long on grids this small. NaNs sort last."""
    ordered = np.sort(np.stack(stack, axis=-1).reshape(-1, len(stack)))
    cells, count = np.arange(len(ordered)), (ordered == ordered).sum(axis=1)
    middle = (ordered[cells, (count - 1) // 2] + ordered[cells, count // 2]) / 2
    return np.where(count >= least, middle, np.nan).reshape(stack[0].shape)


def _shifted(grid: np.ndarray) -> Callable[[int, int], np.ndarray]:
    rows, columns = grid.shape
    wide = np.full((rows + 4, columns + 4), np.nan)
    wide[2:-2, 2:-2] = grid
    return lambda a, b: wide[2 + a : 2 + a + rows, 2 + b : 2 + b + columns]


def _from_rectangles(
    grid: np.ndarray, down: Sequence[int], across: Sequence[int], least: int
) -> np.ndarray:
    """Each cell as the median over rectangles of neighbours, if at least `least` exist."""
    at = _shifted(grid)
    return _median([at(a, 0) + at(0, b) - at(a, b) for a in down for b in across], least)


def _implied(grid: np.ndarray) -> np.ndarray:
    """Each cell as its neighbours imply it, if rows and columns differ by constants."""
    at, crossed = _shifted(grid), _from_rectangles(grid, _NEIGHBOURS, _NEIGHBOURS, 3)
    # A lone row or column has only spikes to show: a cell well above or below both its neighbours.
    spikes = []
    for before, after in ((at(-1, 0), at(1, 0)), (at(0, -1), at(0, 1))):
        slack = np.abs(before - after)
        inside = np.clip(grid, np.minimum(before, after) - slack, np.maximum(before, after) + slack)
        spikes.append(np.where(np.abs(grid - inside) > _LEAST_ERROR, (before + after) / 2, inside))
    return np.where(np.isnan(crossed), _median(spikes, 1), crossed)


def _fits_one_side(grid: np.ndarray) -> np.ndarray:
    """Whether the cells on just one side imply each cell, as they do next to a true step."""
    halves = _NEIGHBOURS[:2], _NEIGHBOURS[2:]
    sides = [(x, _NEIGHBOURS) for x in halves] + [(_NEIGHBOURS, x) for x in halves]
    implied = [_from_rectangles(grid, down, across, 4) for down, across in sides]
    return (np.abs(grid[None] - np.array(implied)) < _LEAST_ERROR / 4).any(axis=0)


def _off_its_smile(grid: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """How far each ln vol is from the line through the two nearest quotes of its own row.

    A smile is convex, so it may sag under that line as far as the lines from its wings.
    """
    error = np.full(grid.shape, np.inf)
    alike = defaultdict[bytes, list[int]](list)
    for row, quoted in enumerate(np.isfinite(grid)):
        alike[quoted.tobytes()].append(row)
    # Rows that have the same strikes are judged at once.
    for rows in alike.values():
        if len(known := np.flatnonzero(np.isfinite(grid[rows[0]]))) > 2:
            cells = np.ix_(np.array(rows), known)
            x, y, k = offsets[known], np.exp(grid[cells]), np.arange(len(known))
            line = _line(x, y, np.r_[1, k[:-2], k[-3]], np.r_[2, k[2:], k[-2]])
            wings = np.fmin(_line(x, y, k - 2, k - 1), _line(x, y, k + 1, k + 2))
            nearest = np.clip(y, np.fmin(wings, line), line)
            error[cells] = np.abs(np.log(np.maximum(nearest / y, 1e-3)))
    return error


def _line(x: np.ndarray, y: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """At each point of each row, the line through two others, or NaN if there are none."""
    x_at, y_at = np.append(x, [np.nan] * 2), np.hstack([y, np.full((len(y), 2), np.nan)])
    first, second = y_at[:, left], y_at[:, right]
    return first + (second - first) * (x - x_at[left]) / (x_at[right] - x_at[left])


def _is_spike(grid: np.ndarray, row: int, column: int, smiles: bool) -> bool:
    """Whether the cell is well above or below the nearest on both sides, along either axis."""
    # The middle of three strikes may lie any way under the other two.
    sags = smiles and np.isfinite(grid[row]).sum() <= 3
    for line, k, may_dip in ((grid[row], column, sags), (grid[:, column], row, False)):
        before, after = (x[np.isfinite(x)] for x in (line[:k], line[k + 1 :]))
        if before.size and after.size:
            low, high = sorted((before[-1], after[0]))
            if line[k] > high + _LEAST_ERROR / 2 or (
                line[k] < low - _LEAST_ERROR / 2 and not may_dip
            ):
                return True
    return False


def _outliers(
    grid: np.ndarray, confirmed: np.ndarray, smiles: bool
) -> Iterator[tuple[tuple[int, int], bool]]:
    """Each cell that is far from its neighbours, and whether that shows without extrapolating.

    The worst is masked before the next is judged, so that it cannot make others look wrong.
    """
    grid = grid.copy()
    for _ in range(1 + np.isfinite(grid).sum() // 10):
        error = np.abs(grid - _implied(grid))
        if not ((error > _LEAST_ERROR) & ~confirmed).any():
            break
        near = _shifted(error)
        noise = _median([near(a, b) for a in range(-2, 3) for b in range(-2, 3) if a or b], 1)
        beyond = (error > np.fmax(_LEAST_ERROR, _NOISE_MULTIPLE * 1.4826 * noise)) & ~confirmed
        if beyond.any():
            beyond &= ~_fits_one_side(grid)
        if not beyond.any():
            break
        row, column = map(int, np.unravel_index(np.where(beyond, error, 0).argmax(), grid.shape))
        if (spike := _is_spike(grid, row, column, smiles)) or error[row, column] > _GROSS_ERROR:
            yield (row, column), spike
        grid[row, column] = np.nan


def _grid(cells: dict[tuple[float, float], int]) -> tuple[np.ndarray, np.ndarray]:
    """The quote in each cell, or −1; and the columns' positions."""
    axes = zip(*cells, strict=True)
    (_, rows), (across, columns) = (np.unique(x, return_inverse=True) for x in axes)
    index = np.full((rows.max() + 1, columns.max() + 1), -1)
    index[rows, columns] = list(cells.values())
    return index, across


def find_suspects(
    points: Sequence[Point], vols: np.ndarray, spreads: Sequence[bool] = ()
) -> tuple[list[int], list[int]]:
    """The suspects among the (expiry, tenor, offset) points, and the outliers that are kept.

    The at-the-money quotes form one grid. Each expiry's smiles form another, of tenor by offset.
    A quote given as one of the `spreads` over an ATM vol cannot confirm it, and is suspect with it.
    """
    smiles, matrix = defaultdict[float, dict[Any, int]](dict), {}
    nodes = {point[:2] for point in points if point[2]}
    for k, (expiry, tenor, offset) in enumerate(points):
        if offset == 0:
            matrix[expiry, tenor] = k
        if (expiry, tenor) in nodes:
            smiles[expiry][tenor, offset] = k
    # The last entry is for the cells that are empty.
    logs, confirmed = np.append(np.log(vols), np.nan), np.zeros(len(vols) + 1, bool)
    grids = list(map(_grid, smiles.values()))
    for index, offsets in grids:
        # A smile may be far from its neighbours and still be right, if it is smooth.
        confirmed[index] = _off_its_smile(logs[index], offsets) <= _LEAST_ERROR / 2
    derived = {k: matrix.get(points[k][:2]) for k in np.flatnonzero(spreads).tolist()}
    confirmed[[centre for centre in derived.values() if centre is not None]] = False
    outliers = {
        (int(index[cell]), spike)
        for k, (index, _) in enumerate(grids + [_grid(x) for x in (matrix,) if x])
        for cell, spike in _outliers(logs[index], confirmed[index], k < len(grids))
    }
    suspects = {k for k, spike in outliers if spike}
    suspects |= {k for k, centre in derived.items() if centre in suspects}
    return sorted(suspects), sorted({k for k, _ in outliers} - suspects)
