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

from jaxswap.core.arrays import Numbers, check_unit, operands, require, signs
from jaxswap.core.derivatives import custom_jvp
from jaxswap.core.programs import program
from jaxswap.core.status import Status, first_of
from jaxswap.formulas import payoff
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import log1p_ratio, log_ratio, negligible, safe_sqrt

_STEPS = 2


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
    return _implied_vols(_quote(price, forward, strike, expiry, shift, payer))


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


@custom_jvp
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
    log_moneyness = log1p_ratio(jnp.where(above, gap, -gap), jnp.where(above, k, f))
    smooth = (deviation > negligible(f.dtype)) & (
        log_moneyness < (normal.FAR + deviation) * deviation
    )
    ratio = jnp.where(above, log_moneyness, -log_moneyness) / jnp.where(smooth, deviation, 1)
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


def _failures(*arrays: Array) -> tuple[Array, Array, Array]:
    """Whether each quote is invalid, below intrinsic value, and above the maximum."""
    price, forward, strike, expiry, shift, sign = arrays
    f, k = forward + shift, strike + shift
    valid = payoff.all_finite(price, f, k, expiry) & (expiry > 0) & (f > 0) & (k > 0)
    below = payoff.time_value_of(price, forward, strike, sign)[1]
    return ~valid, below, _headroom(price, f, k, sign) <= 0


@jax.jit
def status(*arguments: Array) -> Array:
    """`black_implied_vol_status` of (price, forward, strike, expiry, shift, sign)."""
    codes = (Status.INVALID_INPUT, Status.BELOW_INTRINSIC, Status.ABOVE_MAXIMUM)
    return first_of(*zip(_failures(*jnp.broadcast_arrays(*arguments)), codes, strict=True))


def _initial_guess(value: Array, headroom: Array, distance: Array, log_moneyness: Array) -> Array:
    """s to a few percent: the lower bound L₃ of Choi, Huh and Su (2023), times a fitted factor.

    The bound solves t − h = Φ⁻¹(p), here with Winitzki's (2008) inverse of erf, where
    p = c (c + eˣ)/(2c + eˣ − 1) and x = |ln(f/k)| is `log_moneyness`.
    """
    smaller, straddle = value + headroom, 2 * value + distance
    c, share = value / smaller, value / straddle
    p = c * (1 - share) + share
    q = headroom * (1 - share) / smaller
    centred = 2 * c * share + distance * (2 * c - 1) / straddle
    square = centred * centred
    # w = −ln(4pq)/(p − q)², which is 1 at the centre, where its two parts vanish together.
    log = log1p_ratio(square, jnp.maximum(4 * p * q, float(jnp.finfo(c.dtype).tiny)))
    a = 2 / (math.pi * 0.147) - 0.5 * log
    w = jnp.where(square < 1e-6, 1, log / square)
    y = centred * jnp.sqrt(2 / 0.147 * w / (jnp.sqrt(a * a + log / 0.147) + a))
    radius = jnp.where(log_moneyness > 0, jnp.sqrt(y * y + 2 * log_moneyness), jnp.abs(y))
    bound, h = jnp.where(y > 0, y + radius, 2 * log_moneyness / (radius - y)), 0.5 * (radius - y)
    return bound * (1 + h / (h * (1.75 + 0.2 * h * h) + bound * (1 + h)))


def _total_vol(*arrays: Array) -> Array:
    """σ√T of a valid quote, by Householder steps of order four on ln c or ln(1 − c)."""
    price, forward, strike, _, shift, sign = arrays
    f, k, distance = forward + shift, strike + shift, jnp.abs(forward - strike)
    value = payoff.time_value_of(price, forward, strike, sign)[0]
    headroom, smaller = _headroom(price, f, k, sign), jnp.minimum(f, k)
    log_moneyness, lower = log1p_ratio(distance, smaller), value < headroom
    target = log_ratio(jnp.minimum(value, headroom) * normal.ROOT_TWO_PI, smaller)
    s = _initial_guess(value, headroom, distance, log_moneyness)
    for _ in range(_STEPS):
        inverse = 1 / s
        h, t = log_moneyness * inverse, 0.5 * s
        z = jnp.clip(jnp.where(lower, h - t, t - h), -1, normal.FAR)
        mills = jnp.divide(*normal.mills_pair(z, 2 * jnp.where(lower, t, h), lower))
        error = log_ratio(mills, jnp.ones_like(mills)) - 0.5 * z * z - target
        # Derivatives are in units of s: the second and third are relative to the first.
        inverse_slope = jnp.where(lower, mills, -mills) * inverse
        log_slope = (h - t) * (h + t)
        second = log_slope * inverse_slope - 1
        third = (
            (log_slope * log_slope - 3 * h * h - t * t) * inverse_slope * inverse_slope
            - 3 * log_slope * inverse_slope
            + 2
        )
        ratio = (1 - 0.5 * error * second) / (1 - error * (second - error * third * (1 / 6)))
        s = s * (1 + jnp.clip(-error * inverse_slope * ratio, -0.5, 1.0))
    return jnp.where(value > 0, s, 0)


def _price_error(deviation: Array, arrays: list[Array]) -> Array:
    price, forward, strike, _, shift, sign = arrays
    return _price(forward + shift, strike + shift, forward - strike, deviation, sign) - price


@jax.jit
def implied_vol(*arguments: Array) -> Array:
    """`black_implied_vol` of (price, forward, strike, expiry, shift, sign)."""
    return payoff.invert(_total_vol, _price_error, _failures, arguments)


@program()
def _implied_vols(quote: list[Array]) -> Array:
    """As a `program`, it is compiled for the processor's widest vectors."""
    return implied_vol(*quote)
