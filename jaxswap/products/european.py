"""Batches of European swaptions."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.errors import InputError
from jaxswap.numerics.arrays import (
    Numbers,
    check_unit,
    common_shape,
    float_dtype,
    is_traced,
    numbers,
    require,
    require_choice,
    require_non_negative,
    signs,
)
from jaxswap.products import batch, schedules
from jaxswap.products.leg import Leg

SETTLEMENTS = ("physical", "cash", "collateralised")


class Swaptions(batch.Batch):
    """A batch of European swaptions, from `swaptions` or `swaptions_on`.

    Its properties have the batch's `shape`. In a gradient with respect to a batch, `strike`,
    `offset` and `notional` are the sensitivities to those, and `expiry` is the sensitivity to the
    expiry with the swap held still.
    """

    _expiry: Float[Array, " size"]
    # The strike itself or, if `_follows`, its offset from the forward.
    _level: Float[Array, " size"]
    _payer: Float[Array, " size"]
    _par_yield: Float[Array, " size"]
    _follows: bool = eqx.field(static=True)

    @property
    def expiry(self) -> Float[Array, "..."]:
        return batch.unpadded(self._expiry, self.shape)

    @property
    def strike(self) -> Float[Array, "..."] | None:
        """The strikes, or None if they follow the forward."""
        return None if self._follows else batch.unpadded(self._level, self.shape)

    @property
    def offset(self) -> Float[Array, "..."] | None:
        """Strike less forward, or None if the strikes are fixed."""
        return batch.unpadded(self._level, self.shape) if self._follows else None

    @property
    def payer(self) -> Float[Array, "..."]:
        """+1 for a payer and −1 for a receiver."""
        return batch.unpadded(self._payer, self.shape)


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
    legs, frequencies, choice = batch.regular_legs(tenor, frequency, float_frequency)
    dtype = float_dtype(expiry, strike, offset, start, notional)
    terms = _terms(expiry, strike, offset, payer, notional, settlement)
    origin = terms["expiry"] if start is None else numbers("start", start)
    return build(legs, choice, origin, frequencies, terms, strike is None, dtype)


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
    legs, choice = batch.given_legs(fixed, floating)
    terms = _terms(expiry, strike, offset, payer, notional, settlement)
    dtype = float_dtype(expiry, strike, offset, notional)
    return build(legs, choice, np.zeros(()), None, terms, strike is None, dtype)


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


def build(
    legs: list[tuple[Leg, Leg]],
    choice: np.ndarray,
    origin: Any,
    frequencies: list[float] | None,
    terms: dict[str, Any],
    follows: bool,
    dtype: Any,
) -> Swaptions:
    shape = common_shape(tenor=choice, **terms, start=origin)
    expiry, level, payer, notional, par_yield = terms.values()
    xp = jnp if is_traced(origin, expiry) else np
    first = np.array([min(leg.times[0] for leg in pair) for pair in legs])[choice]
    start, expiry = (xp.broadcast_to(x, shape) for x in (origin, expiry))
    start = start + np.broadcast_to(first, shape)
    in_order = start >= expiry * (1 - 4 * float(np.finfo(dtype).eps))
    if not is_traced(in_order):
        require("start", start, lambda _: in_order, "at or after the expiry")
    built = schedules.build(
        legs,
        np.broadcast_to(choice, shape),
        dtype,
        origin=batch.usable_time(origin)[1],
        frequency=frequencies,
        par_yield=bool(par_yield.any()),
    )
    valid = in_order & (expiry >= 0) & xp.isfinite(start)
    fields = batch.screen(
        shape,
        dtype,
        valid,
        expiry=expiry,
        level=level,
        payer=payer,
        notional=notional,
        par_yield=par_yield,
    )
    return Swaptions(shape, built, _follows=follows, **fields)
