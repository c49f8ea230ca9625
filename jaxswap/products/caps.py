"""Caps and floors: strips of one-period swaptions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    as_indices,
    check_unit,
    common_shape,
    concrete,
    float_dtype,
    numbers,
    on_host,
    require,
    require_non_negative,
    signs,
    single,
)
from jaxswap.core.ragged import ranges
from jaxswap.products.batch import Batch, Product, flat, screen, unpadded, usable_time, with_terms
from jaxswap.products.coupons import (
    HIGHEST_FREQUENCY,
    Coupons,
    Legs,
    ResolvedTrades,
    given_legs,
    regular_legs,
)
from jaxswap.products.european import Swaptions, swaptions, swaptions_of
from jaxswap.products.leg import Leg
from jaxswap.products.packing import pack_legs, padded


class FlatCaps(Product):
    strike: Float[Array, " size"]
    # Every period of every cap, with stand-ins for the strike and the notional, and its cap.
    periods: Swaptions
    owner: Float[Array, " periods"]

    def components(self) -> tuple[Swaptions, Any]:
        owner, used = as_indices(self.owner), on_host(flat(self.periods).valid)
        terms = on_host({"level": self.strike, "notional": self.notional, "valid": self.valid})
        xp = array_module(terms, owner)
        beside = {name: used * xp.asarray(term)[owner] for name, term in terms.items()}
        return with_terms(self.periods, **beside), owner[: self.periods.shape[0]]


class Caps(Batch[FlatCaps]):
    """A batch of caps and floors, from `caps`, `floors` or `caps_on`.

    `forward_rate` gives the strike at which a cap and its floor are worth the same. In a gradient
    with respect to a batch, `strike` and `notional` are the sensitivities to those.
    """

    @property
    def strike(self) -> Float[Array, "..."]:
        return unpadded(self._flat.strike, self.shape)

    @property
    def caplets(self) -> Swaptions:
        """Every caplet and floorlet as a one-period swaption, in a list that runs cap by cap."""
        return self._flat.components()[0]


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
    require("period", length, lambda x: x >= 1 / HIGHEST_FREQUENCY, "at least a day")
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
    legs, choice = given_legs(leg, None)
    lag = single("notice", concrete("notice", notice))
    require_non_negative("notice", lag)
    fixings = np.maximum(legs.fixed.start - lag, 0)
    return _build(legs.fixed, fixings, choice, 0.0, strike, cap, notional)


def from_resolved(trades: ResolvedTrades) -> Caps:
    terms = (trades.strike, trades.payer, trades.notional)
    return _build(trades.legs.floating, trades.notices, trades.rows, 0.0, *terms)


def _regular(
    start: Numbers,
    tenor: Numbers,
    strike: Numbers,
    cap: bool,
    frequency: Numbers,
    notional: Numbers,
) -> Caps:
    legs, _, choice = regular_legs(tenor, frequency, None)
    return _build(legs.fixed, legs.fixed.start, choice, start, strike, cap, notional)


def _build(
    legs: Coupons,
    fixings: np.ndarray,
    choice: np.ndarray,
    start: Numbers,
    strike: Numbers,
    cap: Numbers,
    notional: Numbers,
) -> Caps:
    """The caps numbered `choice` in `legs`, with a fixing time for each period, from `start`."""
    dtype = float_dtype(start, strike, notional)
    origin, level = numbers("start", start), numbers("strike", strike)
    side, amount = signs("cap", cap), numbers("notional", notional)
    require_non_negative("start", origin)
    require("strike", level)
    check_unit("strike", level, 1.0)
    require("notional", amount)
    shape = common_shape(start=origin, tenor=choice, strike=level, cap=side, notional=amount)
    choice = np.broadcast_to(choice, shape)
    usable, origin = usable_time(origin)

    live = legs.notional > 0
    counts, rows = np.add.reduceat(live, legs.first, dtype=int), np.flatnonzero(live)
    owner = np.repeat(np.arange(choice.size), counts[choice.ravel()])
    period = ranges((np.cumsum(counts) - counts)[choice.ravel()], counts[choice.ravel()])

    def each(term: Any) -> Any:
        return array_module(term).broadcast_to(term, shape).ravel()[owner]

    apart, expiry = legs.select(rows, np.ones_like(rows)), each(origin) + fixings[rows][period]
    periods = swaptions_of(
        Legs(apart, apart), period, expiry, 0.0, payer=each(side), origin=each(origin), dtype=dtype
    )
    product = FlatCaps(
        pack_legs(Legs(legs, legs), choice, dtype, origin=origin),
        periods=periods,
        owner=padded(owner, owner.shape, dtype),
        **screen(shape, dtype, usable, strike=level, notional=amount),
    )
    return Caps(shape, product)
