"""Bachelier's formula and its inverse."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxswap.core.arrays import Numbers, check_unit, operands, signs
from jaxswap.core.derivatives import custom_jvp
from jaxswap.core.programs import program
from jaxswap.core.status import Status, first_of
from jaxswap.formulas import payoff
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import log1p_ratio, log_ratio, negligible, polynomial, safe_sqrt

# L/d to 4e-7 as a function of √(1 + L) − 1, where L = ln(1 + |F − K|/time value) and
# d = |F − K|/(σ√T). From tools/fit_rationals.py.
_GUESS_NUMERATOR = (
    2.50662907013053, 0.15683138443114022, 0.8319469237665853, 0.24946478903975233,
    0.1392725734534453, 0.043172397424635585, 0.0111570102458692, 4.846484985416195e-05,
)  # fmt: skip
_GUESS_DENOMINATOR = (
    1.0, 0.0625901610715765, 0.31658938822027255, 0.08488167710929556,
    0.043668322024120174, 0.01572652254041328, 6.839906886303248e-05,
)  # fmt: skip


def bachelier_price(
    forward: Numbers, strike: Numbers, expiry: Numbers, vol: Numbers, *, payer: Numbers = True
) -> Float[Array, "..."]:
    """σ√T [ωd Φ(ωd) + φ(d)] with d = (F − K)/(σ√T), and ω = +1 for a payer, −1 for a receiver.

    The price is undiscounted, per unit of annuity (Bachelier, 1900). A bad single number raises
    `InputError`; a bad element of an array, or a traced one, gives NaN.

    >>> print(f"{js.bachelier_price(0.035, 0.035, 1.0, 0.008795):.12f}")
    0.003508697356
    """
    *market, sign = operands(
        forward=forward, strike=strike, expiry=expiry, vol=vol, payer=signs("payer", payer)
    )
    payoff.check_plain(*market)
    if payoff.plain(forward, vol) and abs(float(market[0])) < 1:
        check_unit("normal vol", vol, payoff.LARGEST_NORMAL_VOL)
    return price(*market, sign)


def bachelier_implied_vol(
    price: Numbers, forward: Numbers, strike: Numbers, expiry: Numbers, *, payer: Numbers = True
) -> Float[Array, "..."]:
    """The normal vol at which `bachelier_price` gives `price`.

    It is NaN where there is none, and `bachelier_implied_vol_status` then says why.

    >>> print(f"{js.bachelier_implied_vol(0.005, 0.03, 0.03, 2.0):.12f}")
    0.008862269255
    """
    sign = signs("payer", payer)
    return _implied_vols(
        operands(price=price, forward=forward, strike=strike, expiry=expiry, payer=sign)
    )


def bachelier_implied_vol_status(
    price: Numbers, forward: Numbers, strike: Numbers, expiry: Numbers, *, payer: Numbers = True
) -> Int[Array, "..."]:
    """The `Status` of each element of `bachelier_implied_vol`."""
    sign = signs("payer", payer)
    return status(*operands(price=price, forward=forward, strike=strike, expiry=expiry, payer=sign))


@custom_jvp
def _price(moneyness: Array, deviation: Array) -> Array:
    """E[(moneyness + deviation·Z)⁺]."""
    d = jnp.minimum(jnp.abs(moneyness) / jnp.where(deviation > 0, deviation, 1), normal.FAR)
    _, loss, divisor = normal.tail_ratios(d)
    return jnp.maximum(moneyness, 0) + deviation * (loss / divisor) * normal.pdf(d)


@_price.defjvp
def _price_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    moneyness, deviation = primals
    smooth = (deviation > negligible(deviation.dtype)) & (
        jnp.abs(moneyness) < normal.FAR * deviation
    )
    d = jnp.where(
        smooth, moneyness / jnp.where(smooth, deviation, 1), jnp.sign(moneyness) * normal.FAR
    )
    return _price(*primals), normal.cdf(d) * tangents[0] + normal.pdf(d) * tangents[1]


@jax.jit
def price(*arguments: Array) -> Array:
    """`bachelier_price` of (forward, strike, expiry, vol, sign), with no checks on the host."""
    forward, strike, expiry, vol, sign = jnp.broadcast_arrays(*arguments)
    valid = payoff.all_finite(forward, strike, expiry, vol) & (expiry >= 0) & (vol >= 0)
    moneyness, expiry, vol = (jnp.where(valid, x, 0) for x in (forward - strike, expiry, vol))
    return jnp.where(valid, _price(sign * moneyness, vol * safe_sqrt(expiry)), jnp.nan)


def _failures(*arrays: Array) -> tuple[Array, Array]:
    """Whether each quote is invalid, and below intrinsic value."""
    price, forward, strike, expiry, sign = arrays
    valid = payoff.all_finite(price, forward, strike, expiry) & (expiry > 0)
    return ~valid, payoff.time_value_of(price, forward, strike, sign)[1]


@jax.jit
def status(*arguments: Array) -> Array:
    """`bachelier_implied_vol_status` of (price, forward, strike, expiry, sign)."""
    invalid, below = _failures(*jnp.broadcast_arrays(*arguments))
    return first_of((invalid, Status.INVALID_INPUT), (below, Status.BELOW_INTRINSIC))


def _total_vol(*arrays: Array) -> Array:
    """σ√T of a valid quote: a rational guess, and one Halley step on the log of the time value."""
    price, forward, strike, _, sign = arrays
    value = payoff.time_value_of(price, forward, strike, sign)[0]
    distance = jnp.abs(forward - strike)
    log_term = log1p_ratio(distance, value)
    root = jnp.sqrt(1 + log_term) - 1
    d = log_term * polynomial(_GUESS_DENOMINATOR, root) / polynomial(_GUESS_NUMERATOR, root)
    _, top, bottom = normal.tail_ratios(d)
    loss = top / bottom
    # In u = ln σ, the log of the time value has slope 1/loss and curvature (1 + d² − 1/loss)/loss.
    error = log_ratio(distance * loss, value * (normal.ROOT_TWO_PI * d)) - 0.5 * d * d
    step = -error * loss
    deviation = distance * (1 + step - 0.5 * step * (step * d * d + error)) / d
    at_the_money = distance <= 0.1 * float(jnp.finfo(value.dtype).eps) * value
    return jnp.where(value > 0, jnp.where(at_the_money, normal.ROOT_TWO_PI * value, deviation), 0)


def _price_error(deviation: Array, arrays: list[Array]) -> Array:
    price, forward, strike, _, sign = arrays
    return _price(sign * (forward - strike), deviation) - price


@jax.jit
def implied_vol(*arguments: Array) -> Array:
    """`bachelier_implied_vol` of (price, forward, strike, expiry, sign)."""
    return payoff.invert(_total_vol, _price_error, _failures, arguments)


@program()
def _implied_vols(quote: list[Array]) -> Array:
    """As a `program`, it is compiled for the processor's widest vectors."""
    return implied_vol(*quote)
