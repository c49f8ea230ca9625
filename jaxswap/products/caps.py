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
from jaxswap.core.errors import InputError
from jaxswap.core.ragged import ranges
from jaxswap.products.batch import (
    Batch,
    Component,
    Product,
    flat,
    screen,
    unpadded,
    usable_time,
    with_terms,
)
from jaxswap.products.compounded import compounded
from jaxswap.products.coupons import (
    HIGHEST_FREQUENCY,
    Legs,
    ResolvedTrades,
    custom_legs,
    regular_legs,
)
from jaxswap.products.european import Swaptions, swaptions, swaptions_of
from jaxswap.products.leg import Leg
from jaxswap.products.packing import pack_legs, padded


class FlatCaps(Product):
    strike: Float[Array, " size"]
    # Every period of every cap, in a list for those set in advance and one for those in arrears,
    # and the cap of each. A period's own strike is an addition to its cap's.
    periods: tuple[Swaptions, ...]
    owners: tuple[Float[Array, " periods"], ...]

    def components(self) -> list[Component]:
        return list(map(self._caplets, self.periods, map(as_indices, self.owners)))

    def _caplets(self, periods: Swaptions, owner: Any) -> Component:
        used, step = on_host((flat(periods).valid, flat(periods).level))
        terms = on_host({"level": self.strike, "notional": self.notional, "valid": self.valid})
        xp = array_module(terms, owner)
        by_row = {name: used * xp.asarray(term)[owner] for name, term in terms.items()}
        caplets = with_terms(periods, **by_row | {"level": by_row["level"] + step})
        return Component(caplets, owner[: periods.shape[0]], are_caplets=True)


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
        """Every caplet and floorlet as a one-period swaption, in a list that runs cap by cap.

        For a rate that is compounded in arrears, `expiry` is the time over which variance builds.
        """
        first, *others = self._flat.components()
        if others:
            raise InputError(
                "some caps are set in advance and some in arrears; list them separately"
            )
        assert isinstance(first.batch, Swaptions)
        return first.batch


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
    legs, choice = custom_legs(leg, None)
    lag = single("notice", concrete("notice", notice))
    require_non_negative("notice", lag)
    fixings = np.maximum(legs.fixed.start - lag, 0)
    return _build(legs, fixings, choice, 0.0, strike, cap, notional)


def from_resolved(trades: ResolvedTrades) -> Caps:
    terms = (trades.strike, trades.payer, trades.notional)
    return _build(trades.legs, trades.notices, trades.rows, 0.0, *terms)


def _regular(
    start: Numbers,
    tenor: Numbers,
    strike: Numbers,
    cap: bool,
    frequency: Numbers,
    notional: Numbers,
) -> Caps:
    legs, _, choice = regular_legs(tenor, frequency, None)
    return _build(legs, legs.fixed.start, choice, start, strike, cap, notional)


def _build(
    legs: Legs,
    fixings: np.ndarray,
    choice: np.ndarray,
    start: Numbers,
    strike: Numbers,
    cap: Numbers,
    notional: Numbers,
) -> Caps:
    """The caps numbered `choice` in `legs`, from `start`. Both legs have the same periods.

    `fixings` has the time at which each period's rate is set, or NaN if that is in arrears.
    """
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

    fixed, floating = legs
    # A step in the strike and a spread on the rate both only move the strike.
    steps, none = fixed.spread - floating.spread, np.zeros_like(fixed.spread)
    begins = np.maximum(fixed.start, 0)
    bare = Legs(fixed._replace(spread=none, start=begins), floating._replace(spread=none))

    def caplets_of(live: np.ndarray, in_arrears: bool) -> tuple[Swaptions, Array]:
        counts, rows = np.add.reduceat(live, fixed.first, dtype=int), np.flatnonzero(live)
        owner = np.repeat(np.arange(choice.size), counts[choice.ravel()])
        period = ranges((np.cumsum(counts) - counts)[choice.ravel()], counts[choice.ravel()])
        side_of, origin_of = (
            array_module(x).broadcast_to(x, shape).ravel()[owner] for x in (side, origin)
        )
        apart, row = Legs(*(leg.where(live).apart() for leg in bare)), rows[period]
        expiry = origin_of + np.nan_to_num(fixings[row])
        terms: Any = {"payer": side_of, "origin": origin_of, "dtype": dtype, "may_wait": False}
        options = swaptions_of(apart, period, expiry, steps[row], **terms)
        if in_arrears:
            closes = np.where(np.isnan(floating.fixing), fixed.end, 0)[row]
            opens = closes - (fixed.end - fixed.start)[row]
            options = compounded(options, opens, closes, floating.accrual[row])
        return options, padded(owner, owner.shape, dtype)

    groups = {x: (fixed.notional > 0) & (np.isnan(fixings) == x) for x in (False, True)}
    periods, owners = zip(*(caplets_of(x, k) for k, x in groups.items() if x.any()), strict=True)
    product = FlatCaps(
        pack_legs(legs, choice, dtype, origin=origin),
        periods=periods,
        owners=owners,
        **screen(shape, dtype, usable, strike=level, notional=amount),
    )
    return Caps(shape, product)
