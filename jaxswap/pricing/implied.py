"""From the prices of swaptions and caps to their vols."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    common_shape,
    float_dtype,
    numbers,
    on_host,
    require,
    require_choice,
    require_type,
    same_dtype,
)
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.formulas import bachelier, black
from jaxswap.pricing.flat_vols import Strips
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.caps import Caps
from jaxswap.products.european import Swaptions
from jaxswap.products.schedules import filled
from jaxswap.products.valuation import quoting


def implied_vol(
    prices: Numbers,
    curve: AnyCurve,
    swaptions: Swaptions | Caps,
    *,
    kind: str = "normal",
    shift: Numbers = 0.0,
) -> Float[Array, "..."]:
    """The vol that gives each present value: `kind` is `"normal"`, or `"black"` with a `shift`.

    A cap's is its flat vol. It is NaN where there is none, and `implied_vol_status` then says why.

    >>> curve, grid = js.Curve.flat(0.03), js.swaptions([1.0, 5.0], 10, 0.03)
    >>> prices = js.price(js.HullWhite(0.03, 0.01), curve, grid)
    >>> js.implied_vol(prices, curve, grid).round(6).tolist()
    [0.00883, 0.008322]
    """
    return _inverted(prices, curve, swaptions, kind, shift, status=False)


def implied_vol_status(
    prices: Numbers,
    curve: AnyCurve,
    swaptions: Swaptions | Caps,
    *,
    kind: str = "normal",
    shift: Numbers = 0.0,
) -> Int[Array, "..."]:
    """The `Status` of each element of `implied_vol`."""
    return _inverted(prices, curve, swaptions, kind, shift, status=True)


def _inverted(
    prices: Numbers, curve: AnyCurve, swaptions: Any, kind: str, shift: Numbers, status: bool
) -> Array:
    check_curve(curve)
    require_type(swaptions, Swaptions | Caps, "swaptions or caps")
    require_choice("kind", kind, ("normal", "black"))
    dtype = float_dtype(prices, curve, swaptions, shift)
    values, floor = numbers("prices", prices, dtype), numbers("shift", shift, dtype)
    if kind == "normal":
        require("shift", floor, lambda s: s == 0, '0, unless kind is "black"')
    batch = jax.ShapeDtypeStruct(swaptions.shape, dtype)
    shape = common_shape(prices=values, shift=floor, swaptions=batch)
    if not isinstance(swaptions, Caps):
        return _implied(values, floor, curve, swaptions, kind=kind, status=status)
    if shape[len(shape) - batch.ndim :] != batch.shape:
        raise InputError(f"prices has shape {shape}; it must end with the caps', {batch.shape}")
    rows = (math.prod(shape[: len(shape) - batch.ndim]), batch.size)
    values, floor = (
        filled(array_module(x).broadcast_to(x, shape).reshape(rows), flat(swaptions).size)
        for x in (values, floor)
    )
    result = _flat_vols(values, floor, curve, Strips.of(swaptions), kind=kind)[status]
    return unpadded(on_host(result)[:, : batch.size].ravel(), shape)


@program("kind")
def _flat_vols(
    prices: Array, shift: Array, curve: AnyCurve, strips: Strips, *, kind: str
) -> tuple[Array, Array]:
    prices, shift, curve, strips = same_dtype(prices, shift, curve, strips)
    terms, has_notional = strips.on(curve), strips.notional != 0

    def row(prices: Array, shift: Array) -> tuple[Array, Array]:
        known = has_notional & jnp.isfinite(prices)
        values = jnp.where(known, prices, 0) / jnp.where(has_notional, strips.notional, 1)
        return terms.implied(jnp.where(known, values, jnp.nan), shift if kind == "black" else None)

    return jax.vmap(row)(prices, shift)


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
