"""The amounts of some instruments that leave a book with the least variance.

With b the book's risk by bucket, A that of the instruments and C the covariance of the buckets, the
amounts x minimise (b + Ax)ᵀC(b + Ax). Instruments are taken one at a time, each time the one that
removes most once all amounts are refitted: forward selection, by Gram-Schmidt.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxswap.risk.hedge_buckets import Grid

# An instrument that is nearly a mix of those taken may not bring the hedge's gross risk over this
# many times the book's. "Nearly" is a share of its size: one for gross vega, and one for all risk.
_MOST_GROSS, _DISTINCT_VEGA, _DISTINCT = 3.0, 0.5, 0.05
# Shares of an instrument's size, and of the book's, that are taken for rounding.
_DEPENDENT, _ROUNDING = 1e-6, 1e-9
# A trade with less than this share of the book's gross risk is not made.
_LEAST_TRADE = 1e-7
# In a hedge of at most this many trades, each is then exchanged for a better one if there is any.
_MOST_EXCHANGED, _PASSES = 20, 4
# An instrument bears on the buckets in which it has this share of its largest risk.
_LEAST_EXPOSURE = 0.25
# A kind of risk counts from this share of the book's, and is refused if this share is out of reach.
_MATERIAL, _OUT_OF_REACH = 0.01, 1 / 3


class _Problem(NamedTuple):
    """`columns` have a length of 1. `root` is a matrix R with C = RᵀR."""

    book: np.ndarray
    columns: np.ndarray
    root: np.ndarray
    is_vega: np.ndarray

    def amounts(self, taken: Sequence[int]) -> np.ndarray:
        design = self.root @ self.columns[:, list(taken)]
        return np.linalg.lstsq(design, -self.root @ self.book, rcond=None)[0]


class _Selection:
    """What is left of the book and of each instrument, once those `taken` are projected out."""

    def __init__(self, problem: _Problem, taken: Sequence[int] = ()) -> None:
        book, columns, root, is_vega = problem
        self.taken, self.left, self._weighted = list[int](), root @ book, root @ columns
        self._plain, self._noise = columns.copy(), _ROUNDING * np.linalg.norm(self.left)
        # The amounts of those taken, and the mix of them that is nearest to each instrument.
        self._amounts, self._mixes = np.zeros(0), np.zeros((0, columns.shape[1]))
        parts = np.array([is_vega, np.ones_like(is_vega)], float)
        self._gross, self._limits = parts @ np.abs(columns), _MOST_GROSS * parts @ np.abs(book)
        for k in taken:
            self.take(k)

    @property
    def distinct(self) -> np.ndarray:
        return np.linalg.norm(self._plain, axis=0)

    def take(self, k: int) -> None:
        column, plain = self._weighted[:, k].copy(), self._plain[:, k] / self.distinct[k]
        step, mix = (column @ x / (column @ column) for x in (-self.left, self._weighted))
        self._amounts = np.append(self._amounts - step * self._mixes[:, k], step)
        self._mixes = np.vstack([self._mixes - np.outer(self._mixes[:, k], mix), mix])
        self.left = self.left + step * column
        self._weighted -= np.outer(column, mix)
        self._plain -= np.outer(plain, plain @ self._plain)
        self.taken.append(k)

    def best(self) -> int | None:
        """The instrument that removes most, of those that do not make the hedge offset itself."""
        distinct = self.distinct
        allowed = distinct > _DEPENDENT
        lengths = np.where(allowed, np.linalg.norm(self._weighted, axis=0), 1.0)
        gains = -self.left @ self._weighted / lengths
        steps, taken_gross = gains / lengths, self._gross[:, self.taken]
        gross = taken_gross @ np.abs(self._amounts[:, None] - self._mixes * steps)
        gross += self._gross * np.abs(steps)
        limits = (
            np.maximum(self._limits, taken_gross @ np.abs(self._amounts))
            + _ROUNDING * gross[1].min()
        )
        is_clear = distinct >= np.array([[_DISTINCT_VEGA], [_DISTINCT]])
        allowed &= (is_clear | (gross <= limits[:, None])).all(axis=0)
        k = int(np.argmax(gains := np.abs(gains) * allowed))
        return k if gains[k] > self._noise else None

    def filled(self, most: int) -> "_Selection":
        while len(self.taken) < most and (k := self.best()) is not None:
            self.take(k)
        return self


def _without_tiny_trades(problem: _Problem, taken: list[int]) -> list[int]:
    risks = np.abs(problem.amounts(taken)) * np.abs(problem.columns[:, taken]).sum(axis=0)
    return [
        k
        for k, x in zip(taken, risks, strict=True)
        if x > _LEAST_TRADE * np.abs(problem.book).sum()
    ]


def _all_that_help(problem: _Problem) -> list[int]:
    """Linear trades come first, so that no option is bought for a delta that a swap could give."""
    selection, columns = _Selection(problem), problem.columns
    for k in np.flatnonzero(~columns[problem.is_vega].any(axis=0)).tolist():
        if selection.distinct[k] >= _DISTINCT_VEGA:
            selection.take(k)
    return _without_tiny_trades(problem, selection.filled(columns.shape[1]).taken)


def _best_subset(problem: _Problem, most: int) -> list[int]:
    best = _Selection(problem).filled(most)
    for _ in range(_PASSES * (most <= _MOST_EXCHANGED)):
        start = best
        for k in start.taken:
            other = _Selection(problem, [x for x in best.taken if x != k]).filled(most)
            if np.linalg.norm(other.left) < (1 - _DEPENDENT) * np.linalg.norm(best.left):
                best = other
        if best is start:
            break
    return _without_tiny_trades(problem, best.taken)


def hedge_amounts(
    book: np.ndarray,
    instruments: np.ndarray,
    covariance: np.ndarray,
    is_vega: np.ndarray,
    most: int | None = None,
) -> np.ndarray:
    """An amount for each column of `instruments`, of which at `most` so many are not zero."""
    sizes, amounts = np.linalg.norm(instruments, axis=0), np.zeros(instruments.shape[1])
    if not (sizes.any() and book.any()):
        return amounts
    # Two buckets may lie at one place, as 4W and 20D may.
    root = np.linalg.cholesky(covariance + np.diag(1e-12 * np.diag(covariance))).T
    problem = _Problem(book, instruments / np.where(sizes, sizes, 1.0), root, is_vega)
    taken = _all_that_help(problem)
    if most is not None and len(taken) > most:
        taken = _best_subset(problem, most)
    amounts[taken] = problem.amounts(taken) / sizes[taken]
    return amounts


def out_of_reach(
    grid: Grid, book: np.ndarray, instruments: np.ndarray, left: np.ndarray
) -> dict[str, tuple[float, list[str]]]:
    """Each kind of risk of which too much is untouched: its share, and its buckets by size.

    A bucket is untouched if no instrument bears on one near it, and most of its risk is `left`.
    """
    risks, sizes = np.abs(instruments), np.abs(book)
    exposed = (risks > _LEAST_EXPOSURE * risks.max(axis=0, initial=0)).any(axis=1)
    untouched = sizes * (~grid.near[:, exposed].any(axis=1) & (np.abs(left) > sizes / 2))
    moved, result = sizes * grid.usual_moves, {}
    for kind, rows in grid.kinds.items():
        if moved[rows].sum() <= _MATERIAL * moved.sum():
            continue
        shares = untouched * rows / sizes[rows].sum()
        if shares.sum() > _OUT_OF_REACH:
            largest = [k for k in np.argsort(-shares) if shares[k] > _MATERIAL * shares.max()]
            result[kind] = float(shares.sum()), [grid.names[k] for k in largest]
    return result
