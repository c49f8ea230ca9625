"""Between normal and shifted-Black vols, by matching the out-of-the-money price."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import Numbers, operands
from jaxswap.formulas import bachelier, black
from jaxswap.numerics.elementary import log_ratio, polynomial


def black_to_normal_vol(
    forward: Numbers, strike: Numbers, expiry: Numbers, vol: Numbers, *, shift: Numbers = 0.0
) -> Float[Array, "..."]:
    """The normal vol that gives the same price as the shifted-Black `vol`.

    >>> print(f"{js.black_to_normal_vol(-0.005, -0.002, 2.0, 0.2, shift=0.02):.12f}")
    0.003279955188
    """
    arguments = operands(forward=forward, strike=strike, expiry=expiry, vol=vol, shift=shift)
    black.check_plain(*arguments)
    return _convert(*arguments, to_normal=True)


def normal_to_black_vol(
    forward: Numbers, strike: Numbers, expiry: Numbers, vol: Numbers, *, shift: Numbers = 0.0
) -> Float[Array, "..."]:
    """The shifted-Black vol that gives the same price as the normal `vol`.

    It is NaN where that price is beyond Black's reach; a larger shift cures that.

    >>> print(f"{js.normal_to_black_vol(-0.005, -0.002, 2.0, 0.00327995518779826, shift=0.02):.9f}")
    0.200000000
    """
    arguments = operands(forward=forward, strike=strike, expiry=expiry, vol=vol, shift=shift)
    black.check_plain(*arguments)
    return _convert(*arguments, to_normal=False)


def _expansion(f: Array, k: Array, expiry: Array, vol: Array, to_normal: bool) -> Array:
    """The other vol, to second order in the Black variance v. With x = ln(f/k),

    (σ_B (f − k)/(x σ_N))² = 1 + 2av + 6bv²,   a = ln(sinh(x/2)/(x/2))/x²,   b = (1/24 − a)/x².
    """
    square = log_ratio(f, k) ** 2
    near = square < 0.04
    wide = jnp.where(near, 1, square)
    half = 0.5 * jnp.sqrt(wide)
    series = polynomial((1 / 2880, -1 / 181440, 1 / 9676800, -1 / 479001600), square)
    b = jnp.where(near, series, (1 / 24 - jnp.log(jnp.sinh(half) / half) / wide) / wide)
    a = 1 / 24 - b * square
    mean = jnp.sqrt(f * k) * jnp.exp(a * square)
    if to_normal:
        v = vol * vol * expiry
        return vol * mean / jnp.sqrt(1 + v * (2 * a + 6 * b * v))
    v = (vol / mean) ** 2 * expiry
    return vol / mean * jnp.sqrt(1 + v * (2 * a + (4 * a * a + 6 * b) * v))


@jax.jit(static_argnames="to_normal")
def _convert(*arguments: Array, to_normal: bool) -> Array:
    arrays = jnp.broadcast_arrays(*arguments)
    forward, strike, expiry, vol, shift = arrays
    valid = (forward + shift > 0) & (strike + shift > 0) & (expiry >= 0) & (vol >= 0)
    valid &= jnp.isfinite(forward + strike + expiry + vol + shift)
    forward, strike, expiry, vol, shift = (jnp.where(valid, x, 1) for x in arrays)
    f, k = forward + shift, strike + shift
    expansion = _expansion(f, k, expiry, vol, to_normal)

    # A price that underflows, or has no time left, does not tell its vol. The expansion does.
    info = jnp.finfo(vol.dtype)
    variance = (vol if to_normal else expansion) ** 2 * expiry
    priced = log_ratio(f, k) ** 2 < -0.9 * math.log(info.tiny) * variance
    priced &= variance > float(info.eps) ** (1 / 3)
    forward, strike, expiry, vol = (jnp.where(priced, x, 1) for x in (forward, strike, expiry, vol))
    market = (forward, strike, expiry)
    shift = jnp.where(priced, shift, 0)
    sign = jnp.where(strike >= forward, 1, -1).astype(vol.dtype)
    if to_normal:
        exact = bachelier.implied_vol(black.price(*market, vol, shift, sign), *market, sign)
    else:
        exact = black.implied_vol(bachelier.price(*market, vol, sign), *market, shift, sign)
    return jnp.where(valid, jnp.where(priced, exact, expansion), jnp.nan)
