"""Swaps and bonds, which a curve values with no model."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    check_unit,
    common_shape,
    float_dtype,
    numbers,
    on_host,
    require,
    require_non_negative,
    signs,
)
from jaxswap.products.batch import Batch, Product, screen, unpadded, usable_time
from jaxswap.products.coupons import Legs, ResolvedTrades, custom_legs, regular_legs
from jaxswap.products.leg import Leg
from jaxswap.products.packing import pack_legs


class FlatLinear(Product):
    """side · notional · (floating · floating leg + coupon · annuity + principal · P(0, end))."""

    side: Float[Array, " size"]
    floating: Float[Array, " size"]
    coupon: Float[Array, " size"]
    principal: Float[Array, " size"]


class Linear(Batch[FlatLinear]):
    """Swaps or bonds."""


class Swaps(Linear):
    """A batch of fixed-for-floating swaps, from `swaps` or `swaps_on`."""

    @property
    def fixed_rate(self) -> Float[Array, "..."]:
        return unpadded(-on_host(self._flat.coupon), self.shape)


class Bonds(Linear):
    """A batch of bonds, from `zero_coupon_bonds`, `fixed_bonds` or `floating_bonds`."""


AnyLinear = TypeVar("AnyLinear", bound=Linear)


def swaps(
    start: Numbers,
    tenor: Numbers,
    fixed_rate: Numbers = 0.0,
    *,
    payer: Numbers = True,
    frequency: Numbers = 1,
    float_frequency: Numbers | None = None,
    notional: Numbers = 1.0,
) -> Swaps:
    """Swaps from `start` for `tenor` years. A payer pays the fixed rate.

    >>> curve = js.Curve.flat(0.03)
    >>> print(f"{js.present_value(curve, js.swaps(0.0, 10, 0.025, notional=1e6)):.2f}")
    46420.54
    """
    legs, frequencies, choice = regular_legs(tenor, frequency, float_frequency)
    return swaps_of(legs, choice, start, fixed_rate, payer, notional, frequencies)


def swaps_on(
    fixed: Leg | Sequence[Leg],
    floating: Leg | Sequence[Leg] | None = None,
    fixed_rate: Numbers = 0.0,
    *,
    payer: Numbers = True,
    notional: Numbers = 1.0,
) -> Swaps:
    """Swaps on legs of your own. With no `floating` leg, it has the fixed leg's periods.

    >>> swap = js.swaps_on(js.Leg([0, 1, 2, 3], notional=[1.0, 0.6, 0.3]))
    >>> print(f"{js.annuity(js.Curve.flat(0.0), swap):.2f}")
    1.90
    """
    return swaps_of(*custom_legs(fixed, floating), 0.0, fixed_rate, payer, notional)


def zero_coupon_bonds(maturity: Numbers, *, notional: Numbers = 1.0) -> Bonds:
    """Bonds that pay `notional` at `maturity`.

    >>> print(f"{js.present_value(js.Curve.flat(0.03), js.zero_coupon_bonds(10.0)):.6f}")
    0.740818
    """
    return _bonds(maturity, "coupon", 0.0, 1, notional)


def fixed_bonds(
    maturity: Numbers, coupon: Numbers, *, frequency: Numbers = 1, notional: Numbers = 1.0
) -> Bonds:
    """Bonds that accrue `coupon` from today, and repay `notional` at `maturity`.

    >>> print(f"{js.present_value(js.Curve.flat(0.0), js.fixed_bonds(10.0, 0.04)):.2f}")
    1.40
    """
    return _bonds(maturity, "coupon", coupon, frequency, notional)


def floating_bonds(
    maturity: Numbers, spread: Numbers = 0.0, *, frequency: Numbers = 1, notional: Numbers = 1.0
) -> Bonds:
    """Bonds that accrue the floating rate plus `spread` from today, and repay at `maturity`.

    >>> print(f"{js.present_value(js.Curve.flat(0.03), js.floating_bonds(10.0)):.6f}")
    1.000000
    """
    return _bonds(maturity, "spread", spread, frequency, notional)


def from_resolved(trades: ResolvedTrades) -> Swaps:
    return swaps_of(trades.legs, trades.rows, 0.0, trades.strike, trades.payer, trades.notional)


def _rate(name: str, value: Numbers) -> Any:
    rate = numbers(name, value)
    require(name, rate)
    check_unit(name, rate, 1.0)
    return rate


def swaps_of(
    legs: Legs,
    choice: np.ndarray,
    start: Numbers = 0.0,
    fixed_rate: Numbers = 0.0,
    payer: Numbers = True,
    notional: Numbers = 1.0,
    frequencies: np.ndarray | None = None,
) -> Swaps:
    """The swaps numbered `choice` in `legs`, whose times count from `start`."""
    dtype = float_dtype(start, fixed_rate, notional)
    rate, sign = _rate("fixed_rate", fixed_rate), signs("payer", payer)
    origin, amount = numbers("start", start), numbers("notional", notional)
    require_non_negative("start", origin)
    shape = common_shape(start=origin, legs=choice, fixed_rate=rate, payer=sign, notional=amount)
    weights = {"side": sign, "floating": 1.0, "coupon": -rate, "principal": 0.0}
    return _linear(
        Swaps, legs, np.broadcast_to(choice, shape), origin, frequencies, dtype, amount, weights
    )


def _bonds(
    maturity: Numbers, name: str, rate: Numbers, frequency: Numbers, notional: Numbers
) -> Bonds:
    legs, frequencies, choice = regular_legs(maturity, frequency, None, "maturity")
    coupon, amount = _rate(name, rate), numbers("notional", notional)
    shape = common_shape(maturity=choice, **{name: coupon}, notional=amount)
    weights = {"side": 1.0, "floating": float(name == "spread"), "coupon": coupon, "principal": 1.0}
    dtype = float_dtype(maturity, rate, notional)
    return _linear(
        Bonds,
        legs,
        np.broadcast_to(choice, shape),
        np.zeros(()),
        frequencies,
        dtype,
        amount,
        weights,
    )


def _linear(
    kind: type[AnyLinear],
    legs: Legs,
    choice: np.ndarray,
    origin: Any,
    frequencies: np.ndarray | None,
    dtype: Any,
    notional: Any,
    weights: dict[str, Any],
) -> AnyLinear:
    require("notional", notional)
    usable, origin = usable_time(origin)
    built = pack_legs(legs, choice, dtype, origin=origin, frequency=frequencies)
    terms = screen(choice.shape, dtype, usable, notional=notional, **weights)
    return kind(choice.shape, FlatLinear(built, **terms))
