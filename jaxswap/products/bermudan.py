"""Batches of Bermudan swaptions."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxswap.numerics.arrays import (
    Numbers,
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
from jaxswap.numerics.lanes import lanes
from jaxswap.products import batch, schedules
from jaxswap.products.european import Swaptions
from jaxswap.products.exercises import exercise_lists, lay_out
from jaxswap.products.leg import Leg


class Bermudans(batch.Batch):
    """A batch of Bermudan swaptions, from `bermudan` or `bermudans_on`.

    `strike`, `payer` and `notional` have the batch's `shape`. What belongs to an exercise date is
    one flat list, trade after trade and in order of time, and `owner` says whose each entry is.

    Every time is a float leaf: exercise times are `_options._expiry`, the swaps that they enter are
    `_options._schedules`, and `_schedules` repeats the first of those for each trade.
    """

    _level: Float[Array, " size"]
    _payer: Float[Array, " size"]
    # A European for each date. Its strike, side and notional are blanks that `coterminals` fills.
    _options: Swaptions
    # Indices are floats, so that `jax.grad` accepts the batch. Padding has the owner 0.
    _owner: Float[Array, " dates"]
    # The dates that matter, as columns of whole trades with −1 for padding. A date that enters the
    # same swap as the next one is left out, since waiting then costs nothing.
    _lanes: Float[Array, "steps lanes"]

    @property
    def strike(self) -> Float[Array, "..."]:
        return batch.unpadded(self._level, self.shape)

    @property
    def payer(self) -> Float[Array, "..."]:
        """+1 for a payer and −1 for a receiver."""
        return batch.unpadded(self._payer, self.shape)

    @property
    def exercise_times(self) -> Float[Array, " dates"]:
        return self._options.expiry

    @property
    def owner(self) -> Int[Array, " dates"]:
        """Each date's trade, as an index into the flattened batch."""
        return batch.unpadded(as_indices(self._owner), self._options.shape)

    @property
    def coterminals(self) -> Swaptions:
        """For each date, the European swaption that can be exercised on that date alone."""
        terms = {name: getattr(self, name) for name in ("_level", "_payer", "_notional", "_valid")}
        return replaced(self._options, **_beside(terms, self._owner, self._options._valid))


def replaced(options: Swaptions, **fields: Array) -> Swaptions:
    changed = object.__new__(Swaptions)
    vars(changed).update(vars(options), **fields)
    return changed


@jax.jit
def as_indices(values: Array) -> Array:
    return jax.lax.stop_gradient(values).astype(jnp.int32)


@jax.jit
def _beside(terms: dict[str, Array], owner: Array, real: Array) -> dict[str, Array]:
    return {name: jnp.where(real > 0, term[as_indices(owner)], 0) for name, term in terms.items()}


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
    legs, _, choice = batch.regular_legs(last - first, frequency, float_frequency, "end - start")
    dtype = float_dtype(exercise_times, start, end, strike, notional)
    return _build(exercise_times, legs, choice, first, strike, payer, notional, dtype)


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
    legs, choice = batch.given_legs(fixed, floating)
    dtype = float_dtype(exercise_times, strike, notional)
    return _build(exercise_times, legs, choice, np.zeros(()), strike, payer, notional, dtype)


def _build(
    exercise_times: Any,
    legs: list[tuple[Leg, Leg]],
    choice: np.ndarray,
    origin: np.ndarray,
    strike: Any,
    payer: Any,
    notional: Any,
    dtype: Any,
) -> Bermudans:
    lists, which = exercise_lists(exercise_times)
    level, sign = numbers("strike", strike), signs("payer", payer)
    amount = numbers("notional", notional)
    require("strike", level)
    check_unit("strike", level, 1.0)
    require("notional", amount)
    shape = common_shape(
        exercise_times=which, legs=choice, start=origin, strike=level, payer=sign, notional=amount
    )
    which, choice, origin = (np.broadcast_to(x, shape) for x in (which, choice, origin))
    dates = lay_out(lists, which, legs, choice, origin, dtype)

    def swaps(places: np.ndarray) -> schedules.Schedules:
        used, chosen = np.unique(dates.swap[places], return_inverse=True)
        return schedules.build(
            [dates.legs[k] for k in used] or legs,
            chosen.reshape(places.shape),
            dtype,
            origin=origin.ravel()[dates.owner[places]],
            # Only par-yield settlement reads it.
            frequency=[1.0] * (len(used) or len(legs)),
        )

    count = dates.time.shape
    blanks = dict.fromkeys(("level", "payer", "notional", "par_yield"), 0.0)
    fields = batch.screen(count, dtype, True, expiry=dates.time, **blanks)
    kept = np.flatnonzero(dates.matters)
    table = lanes(np.bincount(dates.owner[kept], minlength=which.size))
    return Bermudans(
        shape,
        swaps(np.flatnonzero(np.diff(dates.owner, prepend=-1)).reshape(shape)),
        _options=Swaptions(count, swaps(np.arange(*count)), _follows=False, **fields),
        _owner=schedules.padded(dates.owner, count, dtype),
        _lanes=on_device(np.append(kept, -1)[table], dtype),
        **batch.screen(shape, dtype, True, level=level, payer=sign, notional=amount),
    )
