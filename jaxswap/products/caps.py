"""Caps and floors: strips of one-period swaptions."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.errors import InputError
from jaxswap.numerics.arrays import (
    Numbers,
    check_unit,
    common_shape,
    concrete,
    float_dtype,
    is_traced,
    numbers,
    require,
    require_non_negative,
    signs,
)
from jaxswap.products import batch, european, schedules
from jaxswap.products.european import Swaptions, swaptions
from jaxswap.products.leg import Leg


class Caps(batch.Batch):
    """A batch of caps and floors, from `caps`, `floors` or `caps_on`.

    `forward_rate` gives the strike at which a cap and its floor are worth the same. In a gradient
    with respect to a batch, `strike` and `notional` are the sensitivities to those.
    """

    _strike: Float[Array, " size"]
    # Every period of every cap, with stand-ins for the strike and the notional.
    _periods: Swaptions
    # The cap of each period. Floats, so that `jax.grad` accepts the batch.
    _owner: Float[Array, " periods"]

    @property
    def strike(self) -> Float[Array, "..."]:
        return batch.unpadded(self._strike, self.shape)

    @property
    def caplets(self) -> Swaptions:
        """Every caplet and floorlet as a one-period swaption, in a list that runs cap by cap."""
        terms = (self._strike, self._notional, self._valid, self._owner, self._periods._valid)
        level, notional, valid = _spread(*terms)
        return batch.changed(self._periods, _level=level, _notional=notional, _valid=valid)


@jax.jit
def _spread(strike: Array, notional: Array, valid: Array, owner: Array, used: Array) -> list[Array]:
    return [used * term[owners(owner)] for term in (strike, notional, valid)]


def owners(owner: Array) -> Array:
    return jax.lax.stop_gradient(owner).astype(jnp.int32)


@jax.jit
def add_up(values: Array, used: Array, owner: Array, valid: Array) -> Array:
    """Each cap's total, from padded caplet values. It is NaN if any of its own caplets is."""
    known = ~jnp.isnan(values)
    zeros, index = jnp.zeros(valid.shape, values.dtype), owners(owner)
    lost = zeros.at[index].add(((used > 0) & ~known).astype(values.dtype))
    total = zeros.at[index].add(jnp.where((used > 0) & known, values, 0))
    return jnp.where((valid > 0) & (lost == 0), total, jnp.nan)


def caps(
    start: Numbers,
    tenor: Numbers,
    strike: Numbers,
    *,
    frequency: Numbers = 4,
    notional: Numbers = 1.0,
) -> Caps:
    """Caps from `start` for `tenor` years, with `frequency` periods a year. All broadcast.

    Each period's rate is fixed at its start, and what it exceeds the strike by is paid at its end.
    A period that starts today counts too: to leave it out, as quoted caps do, start one later.

    >>> cap = js.caps(0.25, 4.75, 0.03)
    >>> print(f"{js.price(js.Bachelier(0.009), js.Curve.flat(0.03), cap):.6f}", cap.caplets)
    0.023595 Swaptions(shape=(19,))
    """
    return _regular(start, tenor, strike, True, frequency, notional)


def floors(
    start: Numbers,
    tenor: Numbers,
    strike: Numbers,
    *,
    frequency: Numbers = 4,
    notional: Numbers = 1.0,
) -> Caps:
    """As `caps`, but each period pays what its rate falls short of the strike by."""
    return _regular(start, tenor, strike, False, frequency, notional)


def caplets(
    start: Numbers,
    period: Numbers,
    strike: Numbers | None = None,
    *,
    offset: Numbers | None = None,
    cap: Numbers = True,
    notional: Numbers = 1.0,
) -> Swaptions:
    """Caplets, or floorlets where `cap` is false, on the rate from `start` for `period` years.

    They are one-period swaptions, so they can be quotes and have implied vols.

    >>> js.caplets([0.5, 1.0, 1.5], 0.5, offset=0.0)
    Swaptions(shape=(3,))
    """
    length = concrete("period", period)
    require("period", length, lambda x: x >= 1 / batch.HIGHEST_FREQUENCY, "at least a day")
    require_non_negative("start", numbers("start", start))
    terms: dict[str, Any] = {"offset": offset, "payer": signs("cap", cap), "notional": notional}
    return swaptions(start, length, strike, frequency=1 / length, **terms)


def caps_on(
    leg: Leg | Sequence[Leg],
    strike: Numbers,
    *,
    cap: Numbers = True,
    notice: Numbers = 0.0,
    notional: Numbers = 1.0,
) -> Caps:
    """Caps, or floors where `cap` is false, on legs of your own.

    Each rate is fixed `notice` years before its period starts, or today if that is later.

    >>> js.caps_on(js.Leg([1.0, 1.5, 2.0], notional=[1.0, 0.5]), 0.03, notice=2 / 365)
    Caps(shape=())
    """
    legs, choice = batch.given_legs(leg, None)
    lag = concrete("notice", notice)
    if lag.ndim:
        raise InputError(f"notice has shape {lag.shape}; it must be a single number")
    require_non_negative("notice", lag)
    strips = [(own, np.maximum(own.times[:-1] - lag, 0)) for own, _ in legs]
    return build_caps(strips, choice, 0.0, strike, cap, notional)


def _regular(
    start: Numbers,
    tenor: Numbers,
    strike: Numbers,
    cap: bool,
    frequency: Numbers,
    notional: Numbers,
) -> Caps:
    legs, _, choice = batch.regular_legs(tenor, frequency, None)
    strips = [(leg, leg.times[:-1]) for leg, _ in legs]
    return build_caps(strips, choice, start, strike, cap, notional)


@functools.lru_cache(maxsize=2**14)
def _period(start: float, end: float, accrual: float, payment: float, notional: float) -> Leg:
    return Leg([start, end], accrual=accrual, payment=payment, notional=notional)


def build_caps(
    strips: list[tuple[Leg, np.ndarray]],
    choice: np.ndarray,
    start: Numbers,
    strike: Numbers,
    cap: Numbers,
    notional: Numbers,
) -> Caps:
    """The caps on `strips[choice]`, each a leg and its fixing times, counted from `start`."""
    dtype = float_dtype(start, strike, notional)
    origin, level = numbers("start", start), numbers("strike", strike)
    side, amount = signs("cap", cap), numbers("notional", notional)
    require_non_negative("start", origin)
    require("strike", level)
    check_unit("strike", level, 1.0)
    require("notional", amount)
    shape = common_shape(start=origin, tenor=choice, strike=level, cap=side, notional=amount)
    choice = np.broadcast_to(choice, shape)
    usable, origin = batch.usable_time(origin)

    distinct: dict[Leg, int] = {}
    tables = []
    for leg, fixings in strips:
        rows = zip(leg.times, leg.times[1:], leg.accrual, leg.payment, leg.notional, strict=False)
        places = [distinct.setdefault(_period(*row), len(distinct)) for row in rows if row[-1]]
        tables.append(np.stack([places, fixings[leg.notional > 0]]))
    owner = np.repeat(
        np.arange(choice.size), np.array([t.shape[1] for t in tables])[choice.ravel()]
    )
    which, fixing = np.concatenate([np.zeros((2, 0)), *(tables[k] for k in choice.flat)], axis=1)

    def each(term: Any) -> Any:
        return (jnp if is_traced(term) else np).broadcast_to(term, shape).ravel()[owner]

    terms = {"expiry": each(origin) + fixing, "strike": np.zeros(()), "payer": each(side)}
    terms |= {"notional": np.ones(()), "settlement": np.zeros(())}
    pairs = [(leg, leg) for leg in distinct]
    periods = european.build(pairs, which.astype(int), each(origin), None, terms, False, dtype)
    whole = schedules.build([(leg, leg) for leg, _ in strips], choice, dtype, origin=origin)
    return Caps(
        shape,
        whole,
        _periods=periods,
        _owner=schedules.padded(owner, owner.shape, dtype),
        **batch.screen(shape, dtype, usable, strike=level, notional=amount),
    )
