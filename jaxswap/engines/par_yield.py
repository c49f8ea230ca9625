"""Par-yield cash swaptions on a smile of physical ones, by the Hull-White map.

Bonds at the expiry are Hull-White's, at the variance that gives the rate its own. So the cash
annuity over the swap's is a function r of the rate, and f = r(S)(S − K) is replicated:

    payer = A [r(K) O(K, +1) + ∫ᴷᵁ f″ O(k, +1) dk].
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import chebyshev

from jaxswap.core.derivatives import elementwise, implicit
from jaxswap.engines.smile import Smile, reversion_loadings, without_nans
from jaxswap.numerics.elementary import log_ratio
from jaxswap.products.schedules import Schedules
from jaxswap.products.valuation import Underlying, par_annuity

_POINTS, _NEWTON_STEPS = chebyshev.chebpts1(32), 8
# From values at the points to the series of a function, and of its first two derivatives.
_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_SERIES = np.stack([np.pad(chebyshev.chebder(_SERIES, k), ((0, k), (0, 0))) for k in range(3)], 1)


def _imbalance(x: Array, args: tuple[Underlying, Array, Array, Array]) -> Array:
    """ln(received/paid) for the swap at each strike, which is nearly linear in the state x."""
    swap, g, convexity, strikes = args

    def one(state: Array, strike: Array) -> Array:
        flows = swap.payer_flows(strike) * jnp.exp(-g * swap.layout.spread(state) - convexity)
        sums = (swap.layout.total(jnp.where(side * flows > 0, side * flows, 0)) for side in (1, -1))
        return log_ratio(*(jnp.where(swap.valid, total, 1) for total in sums))

    return jax.vmap(one)(x, strikes)


def _log_annuities(swap: Underlying, g: Array, variance: Array, strikes: Array) -> Array:
    """In the states where the rate is each of `strikes`. Bonds are per unit of the start's."""
    args = swap, g, 0.5 * g * g * swap.layout.spread(variance), strikes
    imbalance = partial(_imbalance, args=jax.lax.stop_gradient(args))
    x = jax.lax.fori_loop(
        0,
        _NEWTON_STEPS,
        lambda _, x: x - elementwise(imbalance, x, imbalance(x), None),
        jnp.zeros_like(strikes),
    )

    def annuity(state: Array) -> Array:
        return swap.layout.total(swap.fixed * jnp.exp(-g * swap.layout.spread(state) - args[2]))

    annuities = jax.vmap(annuity)(implicit(_imbalance, x, args, elementwise))
    return jnp.log(jnp.where(swap.valid[None], annuities, 1))


def _interpolated(logs: Array, smile: Smile) -> Callable[[Array], list[Array]]:
    """The function with these `logs` at the points, and its first two derivatives."""
    series = jnp.tensordot(_SERIES.astype(logs.dtype), logs, 1)[:, :, None]
    scale = 2 / (smile.highest - smile.lowest)[None]

    def at(strikes: Array) -> list[Array]:
        t = ((strikes - smile.lowest[None]) * scale - 1)[None]

        def clenshaw(sums: tuple[Array, Array], term: Array) -> tuple[tuple[Array, Array], None]:
            return (term + 2 * t * sums[0] - sums[1], sums[0]), None

        blank = jnp.zeros((3, *strikes.shape), t.dtype)
        last, before = jax.lax.scan(clenshaw, (blank, blank), series, reverse=True)[0]
        log, slope, second = last - t * before
        value = jnp.exp(log)
        return [value, value * slope * scale, value * (second + slope**2) * scale**2]

    return at


def mean_payoffs(
    smile: Smile, swap: Underlying, legs: Schedules, strike: Array, sign: Array, reversion: Array
) -> Array:
    """E[c(S) (sign · (S − K))⁺] under the measure of the swap's start, where it is paid."""
    forward, one = smile.atm_option.forward, jnp.ones_like(strike)
    g = reversion_loadings(swap, legs.start, reversion)
    rate_slope = -swap.layout.total(swap.payer_flows(forward) * g) / swap.annuity
    atm_deviation = math.sqrt(2 * math.pi) * without_nans(smile.price(forward, one))
    shares = (0.5 + 0.5 * _POINTS).astype(strike.dtype)[:, None]
    rates = smile.lowest[None] + shares * (smile.highest - smile.lowest)[None]
    logs = -_log_annuities(
        swap, g, (atm_deviation / jnp.where(swap.valid, rate_slope, 1)) ** 2, rates
    )
    cash = jnp.where(swap.valid[None], jax.vmap(partial(par_annuity, legs))(rates), 1)
    density, ratio = _interpolated(logs, smile), _interpolated(logs + jnp.log(cash), smile)

    def curvature(k: Array) -> Array:
        _, slope, second = ratio(k)
        return second * (k - strike[None]) + 2 * slope

    wings = jax.vmap(lambda side: smile.integral(forward, side, lambda k: density(k)[2]))
    vanilla, beyond = smile.price(strike, sign), smile.integral(strike, sign, curvature)
    total = density(forward[None])[0][0] + wings(jnp.stack([one, -one])).sum(axis=0)
    known = ~jnp.isnan(vanilla + beyond + total)
    option = ratio(strike[None])[0][0] * without_nans(vanilla) + sign * without_nans(beyond)
    return jnp.where(known, option / jnp.where(known, total, 1), jnp.nan)
