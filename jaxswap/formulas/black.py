"""Black's formula with a shift, and its inverse.

With f and k the shifted forward and strike, s = σ√T, h = |ln(f/k)|/s and t = s/2, the time value as
a share of its maximum min(f, k) is

    c = φ(h − t) [R(h − t) − R(h + t)],        1 − c = φ(h − t) [R(t − h) + R(h + t)],

where R is the Mills ratio. The first form serves the lower half of the range and the second the
upper half, both in the price and in its inverse (compare Jäckel, 2015).
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxswap.formulas import payoff
from jaxswap.numerics import normal
from jaxswap.numerics.arrays import Numbers, check_unit, operands, require, signs
from jaxswap.numerics.elementary import log1p_ratio, log_ratio, negligible, safe_sqrt
from jaxswap.numerics.implicit import elementwise, implicit
from jaxswap.numerics.status import Status, first_of

_STEPS = 3


def black_price(
    forward: Numbers,
    strike: Numbers,
    expiry: Numbers,
    vol: Numbers,
    *,
    shift: Numbers = 0.0,
    payer: Numbers = True,
) -> Float[Array, "..."]:
    """ω [f Φ(ωd) − k Φ(ω(d − σ√T))], with f = F + shift, k = K + shift, d = ln(f/k)/(σ√T) + σ√T/2.

    ω is +1 for a payer and −1 for a receiver. The price is undiscounted, per unit of annuity
    (Black, 1976). f must be positive; if k is not, the option is worth its intrinsic value. A bad
    single number raises `InputError`; a bad element of an array, or a traced one, gives NaN.

    >>> print(f"{js.black_price(-0.005, -0.002, 2.0, 0.2, shift=0.02):.12f}")
    0.000724595307
    """
    sign = signs("payer", payer)
    arguments = operands(
        forward=forward, strike=strike, expiry=expiry, vol=vol, shift=shift, payer=sign
    )
    check_plain(*arguments[:5])
    if payoff.plain(vol):
        check_unit("Black vol", vol, payoff.LARGEST_BLACK_VOL)
    return price(*arguments)


def black_implied_vol(
    price: Numbers,
    forward: Numbers,
    strike: Numbers,
    expiry: Numbers,
    *,
    shift: Numbers = 0.0,
    payer: Numbers = True,
) -> Float[Array, "..."]:
    """The vol at which `black_price` gives `price`.

    It is NaN where there is none, and `black_implied_vol_status` then says why.

    >>> js.black_implied_vol([0.009, 0.011, 0.041], 0.04, 0.03, 1.0).round(6).tolist()
    [nan, 0.308118, nan]
    """
    return implied_vol(*_quote(price, forward, strike, expiry, shift, payer))


def black_implied_vol_status(
    price: Numbers,
    forward: Numbers,
    strike: Numbers,
    expiry: Numbers,
    *,
    shift: Numbers = 0.0,
    payer: Numbers = True,
) -> Int[Array, "..."]:
    """The `Status` of each element of `black_implied_vol`."""
    return status(*_quote(price, forward, strike, expiry, shift, payer))


def _quote(price: Any, forward: Any, strike: Any, expiry: Any, shift: Any, payer: Any) -> list[Any]:
    sign = signs("payer", payer)
    return operands(
        price=price, forward=forward, strike=strike, expiry=expiry, shift=shift, payer=sign
    )


def check_plain(forward: Any, strike: Any, expiry: Any, vol: Any, shift: Any) -> None:
    payoff.check_plain(forward, strike, expiry, vol)
    if payoff.plain(shift):
        require("shift", shift)
    if payoff.plain(forward, shift):
        advice = f"above minus the shift, which is {float(shift):g}: pass a larger shift"
        require("forward", forward, lambda f: f + float(shift) > 0, advice)


@jax.custom_jvp
def _price(f: Array, k: Array, gap: Array, deviation: Array, sign: Array) -> Array:
    """The price for positive f and k. `gap` is f − k, taken before a shift could round it."""
    smaller = jnp.minimum(f, k)
    h = log1p_ratio(jnp.abs(gap), smaller) / jnp.where(deviation > 0, deviation, 1)
    t = 0.5 * deviation
    lower = h - t > -0.675
    z = jnp.minimum(jnp.where(lower, h - t, t - h), normal.FAR)
    width = jnp.minimum(2 * jnp.where(lower, t, h), normal.FAR)
    top, bottom = normal.mills_pair(z, width, lower)
    part = smaller * (top / bottom) * normal.pdf(z)
    return jnp.maximum(sign * gap, 0) + jnp.where(lower, part, smaller - part)


@_price.defjvp
def _price_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    f, k, gap, deviation, sign = primals
    df, dk, _, ds, _ = tangents
    above = gap > 0
    size = log1p_ratio(jnp.where(above, gap, -gap), jnp.where(above, k, f))
    smooth = (deviation > negligible(f.dtype)) & (size < (normal.FAR + deviation) * deviation)
    ratio = jnp.where(above, size, -size) / jnp.where(smooth, deviation, 1)
    h = jnp.where(smooth, ratio, jnp.sign(gap) * normal.FAR)
    d, other = h + 0.5 * deviation, h - 0.5 * deviation
    slope = sign * (normal.cdf(sign * d) * df - normal.cdf(sign * other) * dk)
    return _price(*primals), slope + f * normal.pdf(d) * ds


@jax.jit
def price(*arguments: Array) -> Array:
    """`black_price` of (forward, strike, expiry, vol, shift, sign), with no checks on the host."""
    *market, sign = jnp.broadcast_arrays(*arguments)
    forward, strike, expiry, vol, shift = market
    valid = payoff.all_finite(*market) & (expiry >= 0) & (vol >= 0) & (forward + shift > 0)
    forward, strike, expiry, vol, shift = (jnp.where(valid, x, 1) for x in market)
    f, k, gap = forward + shift, strike + shift, forward - strike
    option = _price(f, jnp.where(k > 0, k, f), gap, vol * safe_sqrt(expiry), sign)
    return jnp.where(valid, jnp.where(k > 0, option, jnp.where(sign > 0, gap, 0)), jnp.nan)


def _headroom(price: Array, f: Array, k: Array, sign: Array) -> Array:
    """How far the price is under its limit for infinite vol."""
    return jnp.where(sign > 0, f, k) - price


@jax.jit
def status(*arguments: Array) -> Array:
    """`black_implied_vol_status` of (price, forward, strike, expiry, shift, sign)."""
    price, forward, strike, expiry, shift, sign = jnp.broadcast_arrays(*arguments)
    f, k = forward + shift, strike + shift
    valid = payoff.all_finite(price, f, k, expiry) & (expiry > 0) & (f > 0) & (k > 0)
    return first_of(
        (~valid, Status.INVALID_INPUT),
        (payoff.time_value_of(price, forward, strike, sign)[1], Status.BELOW_INTRINSIC),
        (_headroom(price, f, k, sign) <= 0, Status.ABOVE_MAXIMUM),
    )


def _first_guess(c: Array, rest: Array, m: Array, size: Array) -> Array:
    """The bound L₃ of Choi, Huh and Su (2023) on s, for time value c = 1 − rest and m = e^size − 1.

    It solves t − h = Φ⁻¹(p), p = c (c + m + 1)/(2c + m), here with Winitzki's (2008) inverse of erf.
    """
    scale = 1 / (2 * c + m)
    p, q = c * scale * (c + m + 1), rest * scale * (c + m)
    centred = (2 * c * scale) * c + (m * scale) * (c - rest)
    tiny = float(jnp.finfo(c.dtype).tiny)
    # w = −ln(4pq)/(p − q)², which is 1 at the centre, where its two parts vanish together.
    small = jnp.abs(centred) < 1e-3
    square = jnp.where(small, 1, centred * centred)
    w = jnp.where(small, 1, log1p_ratio(square, jnp.maximum(4 * p * q, tiny)) / square)
    a = 2 / (math.pi * 0.147) - 0.5 * w * centred * centred
    y = centred * jnp.sqrt(2 / 0.147 * w / (jnp.sqrt(a * a + w * centred * centred / 0.147) + a))
    radius = jnp.where(size > 0, jnp.sqrt(y * y + 2 * size), jnp.abs(y))
    return jnp.where(y > 0, y + radius, 2 * size / (radius - y))


def _deviation(value: Array, headroom: Array, smaller: Array, distance: Array) -> Array:
    """σ√T for a positive time value, by Householder steps of order four on ln c or ln(1 − c)."""
    size = log1p_ratio(distance, smaller)
    lower = value < headroom
    target = log_ratio(jnp.where(lower, value, headroom) * normal.ROOT_TWO_PI, smaller)
    share = jnp.maximum(value / smaller, float(jnp.finfo(value.dtype).tiny))
    s = _first_guess(share, headroom / smaller, distance / smaller, size)
    for _ in range(_STEPS):
        h, t = size / s, 0.5 * s
        z = jnp.clip(jnp.where(lower, h - t, t - h), -1, normal.FAR)
        top, bottom = normal.mills_pair(z, 2 * jnp.where(lower, t, h), lower)
        miss = log_ratio(top, bottom) - 0.5 * z * z - target
        # Derivatives are in units of s: the first is 1/run, and the others are relative to it.
        run = jnp.where(lower, top, -top) / (bottom * s)
        bend = (h - t) * (h + t)
        second = bend * run - 1
        third = (bend * bend - 3 * h * h - t * t) * run * run - 3 * bend * run + 2
        ratio = (1 - 0.5 * miss * second) / (1 - miss * (second - miss * third / 6))
        s = s * (1 + jnp.clip(-miss * run * ratio, -0.5, 1.0))
    return s


@jax.jit
def implied_vol(*arguments: Array) -> Array:
    """`black_implied_vol` of (price, forward, strike, expiry, shift, sign)."""
    arrays = jnp.broadcast_arrays(*arguments)
    valid = status(*arrays) == int(Status.OK)
    price, forward, strike, expiry, shift, sign = (jnp.where(valid, x, 1) for x in arrays)
    f, k, gap = forward + shift, strike + shift, forward - strike
    value = price - jnp.maximum(sign * gap, 0)
    known = (value, _headroom(price, f, k, sign), jnp.minimum(f, k), jnp.abs(gap))
    root = jnp.where(value > 0, _deviation(*jax.lax.stop_gradient(known)), 0)

    def residual(s: Array, args: tuple[Array, ...]) -> Array:
        price, f, k, gap, sign = args
        return _price(f, k, gap, s, sign) - price

    deviation = implicit(residual, root, (price, f, k, gap, sign), elementwise)
    return jnp.where(valid, deviation / jnp.sqrt(expiry), jnp.nan)
