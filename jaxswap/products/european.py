"""Batches of European swaptions."""

from collections.abc import Collection, Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    check_unit,
    common_shape,
    float_dtype,
    is_traced,
    numbers,
    on_host,
    require,
    require_choice,
    require_non_negative,
    signs,
)
from jaxswap.core.errors import InputError
from jaxswap.core.records import changed
from jaxswap.products.batch import Batch, Product, screen, unpadded, usable_time
from jaxswap.products.coupons import Legs, ResolvedTrades, custom_legs, regular_legs
from jaxswap.products.leg import Leg
from jaxswap.products.packing import amortises, pack_legs

SETTLEMENTS = ("physical", "cash", "collateralised")
# In years: a month's notice, and the spot lag. An option whose swap waits longer is a mid-curve.
LONGEST_DELAY = 0.11


def nearest_month(years: Any) -> Any:
    """The length by which a cube knows a swap, for a NumPy or a JAX array."""
    return (12 * years).round() / 12


class FlatSwaptions(Product):
    expiry: Float[Array, " size"]
    # The strike itself or, if it `follows` the forward, its offset from that.
    level: Float[Array, " size"]
    payer: Float[Array, " size"]
    par_yield: Float[Array, " size"]
    follows: bool = eqx.field(static=True)

    def aged(self, years: Any) -> Self:
        """An option that has expired stays at 0."""
        expiry = array_module(self.expiry, years).where(self.expiry > years, self.expiry - years, 0)
        return changed(super().aged(years), expiry=expiry)

    def uniform(self, tables: Collection[str]) -> Self:
        if (dates := self.schedules.dates).periods is None:
            dates = changed(dates, periods=np.zeros_like(dates.time))
        return changed(self, schedules=changed(self.schedules, dates=dates).with_tables(tables))


class Swaptions(Batch[FlatSwaptions]):
    """A batch of European swaptions, from `swaptions` or `swaptions_on`.

    Its properties have the batch's `shape`. In a gradient with respect to a batch, `strike`,
    `offset` and `notional` are the sensitivities to those, and `expiry` is the sensitivity to the
    expiry with the swap held still.
    """

    @property
    def expiry(self) -> Float[Array, "..."]:
        return unpadded(self._flat.expiry, self.shape)

    @property
    def tenor(self) -> Float[Array, "..."]:
        """The length of each swap in years, to the nearest month."""
        legs = on_host((self._flat.schedules.start, self._flat.schedules.end))
        return unpadded(nearest_month(legs[1] - legs[0]), self.shape)

    @property
    def strike(self) -> Float[Array, "..."] | None:
        """The strikes, or None if they follow the forward."""
        return None if self._flat.follows else unpadded(self._flat.level, self.shape)

    @property
    def offset(self) -> Float[Array, "..."] | None:
        """Strike less forward, or None if the strikes are fixed."""
        return unpadded(self._flat.level, self.shape) if self._flat.follows else None

    @property
    def payer(self) -> Float[Array, "..."]:
        """+1 for a payer and −1 for a receiver."""
        return unpadded(self._flat.payer, self.shape)


def swaptions(
    expiry: Numbers,
    tenor: Numbers,
    strike: Numbers | None = None,
    *,
    offset: Numbers | None = None,
    payer: Numbers = True,
    frequency: Numbers = 1,
    float_frequency: Numbers | None = None,
    start: Numbers | None = None,
    notional: Numbers = 1.0,
    settlement: str | Sequence[Any] = "physical",
) -> Swaptions:
    """Options to enter a swap of `tenor` years. All arguments broadcast.

    With no `strike`, it is the forward of whichever curve prices the batch, plus `offset`. The swap
    runs from `start` (by default the expiry) with `frequency` fixed and `float_frequency` floating
    payments a year (by default the same); an odd tenor gives a short first period. A negative
    notional is a short position. `settlement` is `"physical"`, `"cash"` (par yield) or
    `"collateralised"` (the swap's value in cash). Tenors and frequencies cannot be traced.

    >>> js.swaptions([[1.0], [5.0]], [2, 10, 30], offset=0.005)
    Swaptions(shape=(2, 3))
    """
    legs, frequencies, choice = regular_legs(tenor, frequency, float_frequency)
    dtype = float_dtype(expiry, strike, offset, start, notional)
    terms = _terms(expiry, strike, offset, payer, notional, settlement)
    origin = terms["expiry"] if start is None else numbers("start", start)
    return _build(
        legs, choice, origin, frequencies, terms, strike is None, dtype, start is not None
    )


def swaptions_on(
    expiry: Numbers,
    fixed: Leg | Sequence[Leg],
    floating: Leg | Sequence[Leg] | None = None,
    strike: Numbers | None = None,
    *,
    offset: Numbers | None = None,
    payer: Numbers = True,
    notional: Numbers = 1.0,
    settlement: str | Sequence[Any] = "physical",
) -> Swaptions:
    """Swaptions on legs of your own, for stubs, day counts, payment lags and amortisation.

    With no `floating` leg, it has the fixed leg's periods. The rest is as in `swaptions`.

    >>> leg = js.Leg([5, 6, 7, 8], notional=[1.0, 0.6, 0.3])
    >>> option = js.swaptions_on(5.0, leg, strike=0.03)
    >>> print(f"{js.price(js.Bachelier(0.01), js.Curve.flat(0.03), option):.6f}")
    0.014252
    """
    terms: Any = {"offset": offset, "payer": payer, "notional": notional, "settlement": settlement}
    return swaptions_of(*custom_legs(fixed, floating), expiry, strike, **terms)


def swaptions_of(
    legs: Legs,
    choice: np.ndarray,
    expiry: Numbers,
    strike: Numbers | None = None,
    *,
    offset: Numbers | None = None,
    payer: Numbers = True,
    notional: Numbers = 1.0,
    settlement: Any = "physical",
    origin: Any = 0.0,
    dtype: Any = None,
    may_wait: bool = True,
) -> Swaptions:
    """Options on the swaps numbered `choice` in `legs`, whose times count from `origin`.

    Without `may_wait`, each swap is known to start at once, even if its times are traced.
    """
    dtype = dtype or float_dtype(expiry, strike, offset, notional)
    terms = _terms(expiry, strike, offset, payer, notional, settlement)
    start = numbers("start", origin)
    return _build(legs, choice, start, None, terms, strike is None, dtype, may_wait)


def needs_steps(legs: Legs, start: Any, expiry: Any) -> bool:
    """Whether any of these options may be on other than a plain swap that starts at once."""
    waits = is_traced(start, expiry) or bool(np.any(start - expiry > LONGEST_DELAY))
    return waits or amortises(legs.fixed)


def from_resolved(trades: ResolvedTrades) -> Swaptions:
    terms: Any = {key: getattr(trades, key) for key in ("payer", "notional", "settlement")}
    expiry = trades.notices[trades.legs.fixed.first]
    return swaptions_of(trades.legs, trades.rows, expiry, trades.strike, **terms)


def _terms(
    expiry: Any, strike: Any, offset: Any, payer: Any, notional: Any, settlement: Any
) -> dict[str, Any]:
    if strike is not None and offset is not None:
        raise InputError("give a strike or an offset from the forward, not both")
    name, level = ("strike", strike) if strike is not None else ("offset", offset)
    kinds = np.asarray(settlement, dtype=object)
    for kind in set(kinds.flat):
        require_choice("settlement", kind, SETTLEMENTS)
    terms = {
        "expiry": numbers("expiry", expiry),
        name: numbers(name, 0.0 if level is None else level),
        "payer": signs("payer", payer),
        "notional": numbers("notional", notional),
        "settlement": np.asarray(kinds == "cash", dtype=float),
    }
    require_non_negative("expiry", terms["expiry"])
    require(name, terms[name])
    check_unit(name, terms[name], 1.0)
    require("notional", terms["notional"])
    return terms


def _build(
    legs: Legs,
    choice: np.ndarray,
    origin: Any,
    frequencies: np.ndarray | None,
    terms: dict[str, Any],
    follows: bool,
    dtype: Any,
    may_wait: bool,
) -> Swaptions:
    shape = common_shape(tenor=choice, **terms, start=origin)
    expiry, level, payer, notional, par_yield = terms.values()
    xp = array_module(origin, expiry)
    start, expiry = (xp.broadcast_to(x, shape) for x in (origin, expiry))
    start = start + np.broadcast_to(legs.start[choice], shape)
    in_order = start >= expiry * (1 - 4 * float(np.finfo(dtype).eps))
    if not is_traced(in_order):
        require("start", start, lambda _: in_order, "at or after the expiry")
    built = pack_legs(
        legs,
        np.broadcast_to(choice, shape),
        dtype,
        origin=usable_time(origin)[1],
        frequency=frequencies,
        par_yield=bool(par_yield.any()),
        steps=needs_steps(legs, start, expiry) if may_wait else amortises(legs.fixed),
    )
    valid = in_order & (expiry >= 0) & xp.isfinite(start)
    fields = screen(
        shape,
        dtype,
        valid,
        expiry=expiry,
        level=level,
        payer=payer,
        notional=notional,
        par_yield=par_yield,
    )
    return Swaptions(shape, FlatSwaptions(built, follows=follows, **fields))
