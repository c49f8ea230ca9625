"""Batches of Bermudan swaptions."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    as_indices,
    check_unit,
    common_shape,
    concrete,
    float_dtype,
    numbers,
    on_device,
    require,
    require_non_negative,
    signs,
)
from jaxswap.core.records import changed
from jaxswap.core.tiles import for_device, standard_size
from jaxswap.products.batch import Batch, Product, screen, unpadded
from jaxswap.products.coupons import Legs, ResolvedTrades, custom_legs, regular_legs
from jaxswap.products.european import FlatSwaptions, Swaptions, needs_steps
from jaxswap.products.exercises import MOST_LANES, exercise_lists, lanes, lay_out
from jaxswap.products.leg import Leg
from jaxswap.products.packing import pack_legs, padded
from jaxswap.products.schedules import filled

# The columns of each table of the co-terminals, for a tile's size.
_ROOM = {"dates": 6, "floating": 6, "nights": 32, "steps": 4}


class FlatBermudans(Product):
    """`schedules` repeats, for each trade, the swap that its first date enters."""

    strike: Float[Array, " size"]
    payer: Float[Array, " size"]
    # A European for each date. Its strike, side and notional are blanks that `coterminals` fills.
    options: FlatSwaptions
    # Each date's trade. Padding has the owner 0.
    owner: Float[Array, " dates"]
    # The dates that matter, as columns of whole trades with −1 for padding. A date that enters the
    # same swap as the next one is left out, since waiting then costs nothing.
    lanes: Float[Array, "steps lanes"]

    @property
    def coterminals(self) -> FlatSwaptions:
        terms = {
            "level": self.strike,
            "payer": self.payer,
            "notional": self.notional,
            "valid": self.valid,
        }
        xp, owner = array_module(terms, self.owner, self.options), as_indices(self.owner)
        dated = xp.asarray(self.options.valid) > 0
        by_row = {name: xp.where(dated, xp.asarray(x)[owner], 0) for name, x in terms.items()}
        return changed(self.options, **by_row)

    def aged(self, years: Any) -> Self:
        return changed(super().aged(years), options=self.options.aged(years))

    @property
    def tables(self) -> set[str]:
        return self.options.tables

    def uniform(self, tables: Collection[str]) -> Self:
        options = changed(self.options, schedules=self.options.schedules.with_tables(tables))
        return changed(super().uniform({*tables} - {"steps"}), options=options)

    def loads(self) -> list[np.ndarray]:
        by_date = (np.asarray(self.options.valid) > 0, *self.options.schedules.widths())
        by_trade = [np.bincount(as_indices(self.owner), x, self.size).astype(int) for x in by_date]
        return [*super().loads(), *by_trade]

    def limits(self, size: int) -> tuple[int, ...]:
        """After those of any product: the dates, and the columns of their tables."""
        room = (_ROOM[name] * size for name in self.options.schedules.tables)
        return *super().limits(size // 2), 2 * size, *room

    def cut(self, edges: Sequence[int], limits: Sequence[int]) -> Iterator[Self]:
        owner = as_indices(self.owner)[np.asarray(self.options.valid) > 0]
        dates, kept = np.searchsorted(owner, edges), np.sort(as_indices(self.lanes), axis=None)
        inner = limits[1 + len(self.schedules.tables) :]
        width = min(inner[0] // 16, for_device(MOST_LANES))
        parts = zip(
            super().cut(edges, limits), self.options.cut(dates.tolist(), inner), strict=True
        )
        for k, (tile, options) in enumerate(parts):
            rows = kept[slice(*np.searchsorted(kept, dates[k : k + 2]))]
            lengths = np.bincount(owner[rows] - edges[k])
            table = lanes(lengths, width, standard_size(int(lengths.max()), 2 * inner[0] // width))
            yield changed(
                tile,
                options=options,
                owner=filled(self.owner[dates[k] : dates[k + 1]] - edges[k], inner[0]),
                lanes=np.append(rows - dates[k], -1)[table].astype(self.lanes.dtype),
            )


class Bermudans(Batch[FlatBermudans]):
    """A batch of Bermudan swaptions, from `bermudan` or `bermudans_on`.

    `strike`, `payer` and `notional` have the batch's `shape`. What belongs to an exercise date is
    one flat list, trade after trade and in order of time, and `owner` says whose each entry is.

    """

    _dates: int = eqx.field(static=True)

    def _listing(self, product: Any) -> Self:
        return changed(super()._listing(product), _dates=product.options.size)

    @property
    def strike(self) -> Float[Array, "..."]:
        return unpadded(self._flat.strike, self.shape)

    @property
    def payer(self) -> Float[Array, "..."]:
        """+1 for a payer and −1 for a receiver."""
        return unpadded(self._flat.payer, self.shape)

    @property
    def exercise_times(self) -> Float[Array, " dates"]:
        return unpadded(self._flat.options.expiry, (self._dates,))

    @property
    def owner(self) -> Int[Array, " dates"]:
        """Each date's trade, as an index into the flattened batch."""
        return unpadded(as_indices(self._flat.owner), (self._dates,))

    @property
    def coterminals(self) -> Swaptions:
        """For each date, the European swaption that can be exercised on that date alone."""
        return Swaptions((self._dates,), self._flat.coterminals)


def bermudan(
    exercise_times: Numbers,
    start: Numbers,
    end: Numbers,
    strike: Numbers,
    payer: Numbers = True,
    frequency: Numbers = 1,
    *,
    float_frequency: Numbers | None = None,
    notional: Numbers = 1.0,
) -> Bermudans:
    """The right to enter, at one of `exercise_times`, what is left of a swap from `start` to `end`.

    Exercise enters each leg's periods that start at or after that time, so a time before a period's
    start gives notice. `exercise_times` is one list, or a list for each trade, of any lengths; the
    lists broadcast with the other arguments. The legs are as in `swaptions`. Times and frequencies
    cannot be traced.

    >>> js.bermudan([[1, 2, 3], [2, 4]], [1, 2], [4, 10], [[0.02], [0.03], [0.04]])
    Bermudans(shape=(3, 2))
    """
    first, last = concrete("start", start), concrete("end", end)
    common_shape(start=first, end=last)
    require_non_negative("start", first)
    require("end", last, lambda t: t > first, "finite and after the start")
    legs, _, choice = regular_legs(last - first, frequency, float_frequency, "end - start")
    dtype = float_dtype(exercise_times, start, end, strike, notional)
    return _build(
        exercise_lists(exercise_times), legs, choice, first, strike, payer, notional, dtype
    )


def bermudans_on(
    exercise_times: Numbers,
    fixed: Leg | Sequence[Leg],
    floating: Leg | Sequence[Leg] | None,
    strike: Numbers,
    *,
    payer: Numbers = True,
    notional: Numbers = 1.0,
) -> Bermudans:
    """Bermudans on legs of your own, for stubs, day counts, payment lags and amortisation.

    If `floating` is None, it has the fixed leg's periods. The rest is as in `bermudan`.

    >>> leg = js.Leg([5, 6, 7, 8], notional=[1.0, 0.6, 0.3])
    >>> js.bermudans_on([4.9, 5.9, 6.9], leg, None, 0.03).coterminals
    Swaptions(shape=(3,))
    """
    legs, choice = custom_legs(fixed, floating)
    dtype = float_dtype(exercise_times, strike, notional)
    return _build(
        exercise_lists(exercise_times), legs, choice, np.zeros(()), strike, payer, notional, dtype
    )


def from_resolved(trades: ResolvedTrades) -> Bermudans:
    fixed, called = trades.legs.fixed, ~np.isnan(trades.notices)
    lists = (trades.notices[called], np.bincount(fixed.owner[called]), trades.rows)
    terms = (trades.strike, trades.payer, trades.notional)
    return _build(
        lists, trades.legs, trades.rows, np.zeros(()), *terms, float_dtype(), fixed.start[called]
    )


def _build(
    lists: tuple[np.ndarray, np.ndarray, np.ndarray],
    legs: Legs,
    choice: np.ndarray,
    origin: np.ndarray,
    strike: Any,
    payer: Any,
    notional: Any,
    dtype: Any,
    calls: np.ndarray | None = None,
) -> Bermudans:
    times, lengths, which = lists
    level, sign = numbers("strike", strike), signs("payer", payer)
    amount = numbers("notional", notional)
    require("strike", level)
    check_unit("strike", level, 1.0)
    require("notional", amount)
    shape = common_shape(
        exercise_times=which, legs=choice, start=origin, strike=level, payer=sign, notional=amount
    )
    which, choice, origin = (np.broadcast_to(x, shape) for x in (which, choice, origin))
    dates = lay_out(times, lengths, which, legs, choice, origin, dtype, calls)

    count, start = dates.time.shape, origin.ravel()[dates.owner]
    blanks = dict.fromkeys(("level", "payer", "notional", "par_yield"), 0.0)
    entered = dates.legs if which.size else legs
    steps = needs_steps(entered, start + entered.start[dates.swap], dates.time)
    options = FlatSwaptions(
        pack_legs(entered, dates.swap, dtype, origin=start, steps=steps),
        follows=False,
        **screen(count, dtype, True, expiry=dates.time, **blanks),
    )
    first, kept = np.flatnonzero(np.diff(dates.owner, prepend=-1)), np.flatnonzero(dates.matters)
    used, chosen = np.unique(dates.swap[first], return_inverse=True)
    whole = Legs(*(leg.take(used) for leg in dates.legs))
    table = lanes(np.bincount(dates.owner[kept], minlength=which.size))
    product = FlatBermudans(
        pack_legs(whole if which.size else legs, chosen, dtype, origin=start[first]),
        options=options,
        owner=padded(dates.owner, count, dtype),
        lanes=on_device(np.append(kept, -1)[table], dtype),
        **screen(shape, dtype, True, strike=level, payer=sign, notional=amount),
    )
    return Bermudans(shape, product, len(dates.time))
