"""Control variates for a market model's swaptions, from a shadow that has closed forms.

The shadow's annuity is lognormal and its swap rate displaced lognormal. Both are driven by sums of
the paths' own shocks, whose covariance over the steps taken is known. So the means are exact.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.formulas import black
from jaxswap.models.dynamics import Options
from jaxswap.models.lmm_grid import Diffusion, Today
from jaxswap.models.lmm_swap_rate import projection, slopes
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.numerics.estimates import Control
from jaxswap.numerics.kinks import positive_part

# The shadow's total lognormal vol. Any is exact; a large one would have a wild tail.
_SKEW_RANGE = (1e-2, 1.0)
# With fewer paths than this on one side of the strike, a regression on the option fits noise.
_FEWEST_PATHS = 64


def shadow_controls(
    diffusion: Diffusion, today: Today, early: Array, options: Options
) -> Callable[[Float[Array, "size n paths"]], list[Control]]:
    """From each swaption's summed shocks to the shadow's annuity, swap and option."""
    swap, sign, q = options.swap, options.sign, today.elasticity[None]
    steps = safe_sqrt(diffusion.variance(options.times[:, :-1], options.times[:, 1:]))

    def covariance(loading: Array) -> Array:
        return (steps * ((steps * loading[:, None]) @ diffusion.correlation)).sum(axis=1)

    rate, annuity = slopes(diffusion, swap)
    with_rate = covariance(rate * q)
    deviation, skew = projection(today, rate, annuity, with_rate)
    moves = deviation > 0
    inverse, skew = 1 / jnp.where(moves, deviation, 1), jnp.clip(skew, *_SKEW_RANGE)
    level, weight = (skew * inverse)[:, None] * rate * q, (early[None] - annuity) * q
    # Weighting by the annuity moves the mean of the rate's shock by their covariance.
    level_mean = skew * inverse * (weight * with_rate).sum(axis=1) + 0.5 * skew**2
    weight_mean = 0.5 * (weight * covariance(weight)).sum(axis=1)

    strike = 1 - skew * inverse * options.moneyness
    distance = jnp.log(jnp.maximum(jax.lax.stop_gradient(strike), 1e-30)) / skew + 0.5 * skew
    kinked = moves & (normal.cdf(-jnp.abs(distance)) * options.paths > _FEWEST_PATHS)
    strike, one = jnp.where(kinked, strike, 1), jnp.ones_like(strike)
    option = black.price(one, strike, one, skew, 0 * one, sign)

    def controls(noise: Array) -> list[Control]:
        shocks = jnp.stack([weight, level], axis=1) @ noise
        deflated = jnp.exp(shocks[:, 0] - weight_mean[:, None])
        growth = jnp.where(moves[:, None], jnp.exp(shocks[:, 1] - level_mean[:, None]), 1)
        payoff = positive_part(sign[:, None] * deflated * (growth - strike[:, None]), options.paths)
        return [
            Control(deflated, one),
            Control(deflated * growth, one),
            Control(jnp.where(kinked[:, None], payoff, 0), jnp.where(kinked, option, 0)),
        ]

    return controls
