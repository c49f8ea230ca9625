"""The coupon table: the legs of many swaps, in NumPy, with a row for each period."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.arrays import Numbers, common_shape, concrete, factorised, require
from jaxswap.core.errors import InputError
from jaxswap.core.ragged import ranges
from jaxswap.products.leg import Leg, regular_leg

LONGEST_TENOR = 200.0
HIGHEST_FREQUENCY = 366.0
_NONE = np.array(None)


class DailyFactors(NamedTuple):
    """Π [1 + weight · (Q(start)/Q(end) − 1)], over `rows` of (start, end, weight).

    Its excess over 1 is multiplied by `scale`.
    """

    rows: np.ndarray
    scale: float


class Coupons(NamedTuple):
    """Legs end to end, each with its `counts` of periods in order of time. Times are years.

    A coupon pays notional · accrual · (rate + spread) at `payment`. On a fixed leg the rate is the
    strike. On a floating leg it is `fixing` or, where that is NaN,

        1 + accrual · rate = growth · Q(start)/Q(end),

    for the projection curve Q. `growth` is that of the nights already fixed. A coupon that has
    `nights`, and not None, takes their product in place of that ratio.
    """

    counts: np.ndarray
    start: np.ndarray
    end: np.ndarray
    payment: np.ndarray
    accrual: np.ndarray
    notional: np.ndarray
    spread: np.ndarray
    fixing: np.ndarray
    growth: np.ndarray
    nights: np.ndarray

    @classmethod
    def of(cls, counts: Any, *columns: Any, spread: Any = 0.0, fixing: Any = np.nan) -> "Coupons":
        """From the columns `start` to `notional`, which broadcast."""
        return cls(np.asarray(counts), *np.broadcast_arrays(*columns, spread, fixing, 1.0, _NONE))

    @classmethod
    def joined(cls, tables: Sequence["Coupons"]) -> "Coupons":
        return cls(*map(np.concatenate, zip(*tables, strict=True)))

    @property
    def owner(self) -> np.ndarray:
        """The leg of each row."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def first(self) -> np.ndarray:
        """The first row of each leg."""
        return np.cumsum(self.counts) - self.counts

    @property
    def last(self) -> np.ndarray:
        return np.cumsum(self.counts) - 1

    def select(self, first: np.ndarray, counts: np.ndarray) -> "Coupons":
        """The legs that have `counts` periods from the rows `first`."""
        rows = ranges(first, counts)
        return Coupons(counts, *(column[rows] for column in self[1:]))

    def take(self, legs: np.ndarray) -> "Coupons":
        return self.select(self.first[legs], self.counts[legs])

    def where(self, kept: np.ndarray) -> "Coupons":
        """The same legs, with only the rows that are `kept`."""
        if kept.all():
            return self
        counts = np.bincount(self.owner[kept], minlength=len(self.counts))
        return Coupons(counts, *(column[kept] for column in self[1:]))

    def apart(self) -> "Coupons":
        """Each period as a leg of its own."""
        return self._replace(counts=np.ones(len(self.start), int))

    @property
    def with_nights(self) -> np.ndarray:
        """The rows that have `nights`."""
        return np.flatnonzero(self.nights.astype(bool))


class Legs(NamedTuple):
    """Both legs of many swaps."""

    fixed: Coupons
    floating: Coupons

    @classmethod
    def of(cls, pairs: Sequence[tuple[Leg, Leg]]) -> "Legs":
        def table(legs: Sequence[Leg]) -> Coupons:
            rows = [(x.times[:-1], x.times[1:], x.payment, x.accrual, x.notional) for x in legs]
            columns = map(np.concatenate, zip(*rows, strict=True))
            return Coupons.of([len(leg.payment) for leg in legs], *columns)

        return cls(*map(table, zip(*pairs, strict=True)))

    @property
    def start(self) -> np.ndarray:
        return np.minimum(*(leg.start[leg.first] for leg in self))

    @property
    def end(self) -> np.ndarray:
        """Each swap's last payment."""
        return np.maximum(*(np.maximum.reduceat(leg.payment, leg.first) for leg in self))


class ResolvedTrades(NamedTuple):
    """Trades of one kind with their dates turned into times, from which that kind builds a batch.

    `notices` has a time for each fixed period: when a cap's rate for it is set, or when the swap
    from it on can be entered. It is NaN if there is none: a European has only its first, and a cap
    that compounds in arrears has none. `settlement` is as in `swaptions`. `second` is a collar's
    floor strike, or a digital's payout. `terms` has the cells of the kind's own columns, by name.
    If the index is a swap rate, `index_swaps` has `Legs` with the swap of each period; for the
    spread of two rates it has two.
    """

    legs: Legs
    notices: np.ndarray
    strike: np.ndarray
    payer: np.ndarray
    notional: np.ndarray
    settlement: np.ndarray
    second: np.ndarray
    terms: np.ndarray
    index_swaps: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["ResolvedTrades"]) -> "ResolvedTrades":
        legs, *columns = zip(*parts, strict=True)
        tables = Legs(*map(Coupons.joined, zip(*legs, strict=True)))
        return cls(tables, *map(np.concatenate, columns)) if parts[1:] else parts[0]

    def take(self, rows: np.ndarray) -> "ResolvedTrades":
        if np.array_equal(rows, self.rows):
            return self
        fixed, columns = self.legs.fixed, (column[rows] for column in self[2:])
        notices = self.notices[ranges(fixed.first[rows], fixed.counts[rows])]
        return ResolvedTrades(Legs(*(leg.take(rows) for leg in self.legs)), notices, *columns)

    @property
    def rows(self) -> np.ndarray:
        return np.arange(len(self.strike))

    @property
    def pays_spread(self) -> np.ndarray:
        """Whether each period's index is one swap's rate less another's."""
        return np.array([len(x) > 1 for x in self.index_swaps]).take(self.legs.fixed.owner)

    def swaps_of_index(self, which: int) -> Legs:
        """Each period's first swap, or with −1 its last."""
        each = zip(*(x[which] for x in self.index_swaps), strict=True)
        return Legs(*map(Coupons.joined, each))


def regular_legs(
    tenor: Numbers, frequency: Numbers, float_frequency: Numbers | None, name: str = "tenor"
) -> tuple[Legs, np.ndarray, np.ndarray]:
    """The distinct pairs of legs from time 0, their fixed frequencies, and which each swap has."""
    floating = frequency if float_frequency is None else float_frequency
    arguments = {name: tenor, "frequency": frequency, "float_frequency": floating}
    terms = {key: concrete(key, value) for key, value in arguments.items()}
    for key, values in terms.items():
        limit = LONGEST_TENOR if key == name else HIGHEST_FREQUENCY
        require(key, values, lambda x: (x > 0) & (x <= limit), f"above 0 and at most {limit:g}")  # noqa: B023
    shape = common_shape(**terms)
    levels, codes = zip(*(np.unique(x, return_inverse=True) for x in terms.values()), strict=True)
    sizes = [max(1, len(level)) for level in levels]
    kinds, choice = np.unique(np.ravel_multi_index(codes, sizes), return_inverse=True)
    rows = zip(
        *(x[i] for x, i in zip(levels, np.unravel_index(kinds, sizes), strict=True)), strict=True
    )
    distinct = [tuple(map(float, row)) for row in rows] or [(1.0, 1.0, 1.0)]
    legs = [
        (regular_leg(years, fixed), regular_leg(years, other)) for years, fixed, other in distinct
    ]
    return Legs.of(legs), np.array(distinct)[:, 1], choice.reshape(shape)


def custom_legs(
    fixed: Leg | Sequence[Leg], floating: Leg | Sequence[Leg] | None
) -> tuple[Legs, np.ndarray]:
    """The pairs of legs, and which each swap has. A single leg serves every swap."""
    sides = {"fixed": fixed, "floating": fixed if floating is None else floating}
    arrays = {name: np.array(side, dtype=object) for name, side in sides.items()}
    for name, array in arrays.items():
        if array.size == 0 or not all(isinstance(leg, Leg) for leg in array.flat):
            raise InputError(f"{name} must be a Leg or a list of them")
    shape = common_shape(**arrays)
    pairs = zip(*(np.broadcast_to(array, shape).flat for array in arrays.values()), strict=True)
    distinct, choice = factorised(pairs)
    return Legs.of(distinct), choice.reshape(shape)
