"""From the prices of swaptions to their vols."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxswap.core.arrays import (
    Numbers,
    common_shape,
    float_dtype,
    numbers,
    require,
    require_choice,
    require_type,
    same_dtype,
)
from jaxswap.core.programs import program
from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.formulas import bachelier, black
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import quoting


def implied_vol(
    prices: Numbers,
    curve: AnyCurve,
    swaptions: Swaptions,
    *,
    kind: str = "normal",
    shift: Numbers = 0.0,
) -> Float[Array, "..."]:
    """The vol that gives each present value: `kind` is `"normal"`, or `"black"` with a `shift`.

    It is NaN where there is none, and `implied_vol_status` then says why.

    >>> curve, grid = js.Curve.flat(0.03), js.swaptions([1.0, 5.0], 10, 0.03)
    >>> prices = js.price(js.HullWhite(0.03, 0.01), curve, grid)
    >>> js.implied_vol(prices, curve, grid).round(6).tolist()
    [0.00883, 0.008322]
    """
    return _implied(*_checked(prices, curve, swaptions, kind, shift), kind=kind, status=False)


def implied_vol_status(
    prices: Numbers,
    curve: AnyCurve,
    swaptions: Swaptions,
    *,
    kind: str = "normal",
    shift: Numbers = 0.0,
) -> Int[Array, "..."]:
    """The `Status` of each element of `implied_vol`."""
    return _implied(*_checked(prices, curve, swaptions, kind, shift), kind=kind, status=True)


def _checked(
    prices: Numbers, curve: AnyCurve, swaptions: Swaptions, kind: str, shift: Numbers
) -> tuple[Any, ...]:
    check_curve(curve)
    require_type(swaptions, Swaptions, "swaptions")
    require_choice("kind", kind, ("normal", "black"))
    dtype = float_dtype(prices, curve, swaptions, shift)
    values, floor = numbers("prices", prices, dtype), numbers("shift", shift, dtype)
    if kind == "normal":
        require("shift", floor, lambda s: s == 0, '0, unless kind is "black"')
    common_shape(prices=values, shift=floor, swaptions=jax.ShapeDtypeStruct(swaptions.shape, dtype))
    return values, floor, curve, swaptions


@program("kind", "status")
def _implied(
    prices: Array, shift: Array, curve: AnyCurve, swaptions: Swaptions, *, kind: str, status: bool
) -> Array:
    prices, shift, curve, swaptions = same_dtype(prices, shift, curve, swaptions)
    terms = quoting(curve, swaptions)
    prices, scale, valid = jnp.broadcast_arrays(
        prices, swaptions.notional * terms.annuity, terms.valid
    )
    valid &= jnp.isfinite(prices) & (scale != 0)
    value = jnp.where(valid, jnp.where(valid, prices, 0) / jnp.where(valid, scale, 1), jnp.nan)
    formula = bachelier if kind == "normal" else black
    market = (value, terms.forward, terms.strike, swaptions.expiry, *[shift] * (kind == "black"))
    return (formula.status if status else formula.implied_vol)(*market, swaptions.payer)
