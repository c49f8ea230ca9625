"""Control variates for a market model's swaptions, from a "shadow": a proxy with closed forms.

The shadow's annuity is lognormal and its swap rate displaced lognormal. Both are driven by sums of
the paths' own shocks, whose covariance over the steps taken is known. So the means are exact.
"""

from collections.abc import Callable
from statistics import NormalDist

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.engines.dynamics import Options
from jaxswap.engines.kinks import positive_part
from jaxswap.models.lmm.grid import Diffusion, Today, sum_after
from jaxswap.models.lmm.swap_rate import legs, projection
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.numerics.estimates import Control

# The shadow's total lognormal vol. Any value is unbiased; a large one has a heavy tail.
_SKEW_RANGE = (1e-2, 1.0)
# With fewer paths than this on one side of the strike, a regression on the option fits noise.
_FEWEST_PATHS = 64
# The slope of a smoothed exercise indicator. A step would have no pathwise derivative.
_SHARPNESS = 16.0
_LEAST_ORTHOGONAL = 1e-3


def _farthest(paths: int) -> float:
    """How many deviations from the money the strike may be."""
    return -NormalDist().inv_cdf(min(_FEWEST_PATHS / paths, 0.5))


def shadow_controls(
    diffusion: Diffusion, today: Today, early: Array, options: Options
) -> Callable[[Float[Array, "size n paths"]], list[Control]]:
    """From each swaption's summed shocks to four controls.

    They are the shadow's annuity, floating leg and option, and the option's largest error: the
    forwards' convexity in the directions orthogonal to the swap rate's. That has mean zero whatever
    the rate's shock, so it may be weighted by the chance of exercise.
    """
    swap, sign, q = options.swap, options.sign, today.elasticity[None]
    steps = safe_sqrt(diffusion.variance(options.times[:, :-1], options.times[:, 1:]))
    rate, annuity = map(sum_after, legs(diffusion, swap))
    loadings = jnp.stack([rate * q, (early[None] - annuity) * q], axis=1)
    shared = (steps[:, None] * loadings[:, :, None]) @ diffusion.correlation
    rate_covariance, annuity_covariance = jnp.unstack((steps[:, None] * shared).sum(axis=2), axis=1)
    deviation, skew = projection(today, rate, annuity, rate_covariance)
    has_vol = deviation > 0
    inverse = jnp.where(has_vol, 1 / jnp.where(has_vol, deviation, 1), 0)[:, None]
    skew, unit = jnp.clip(skew, *_SKEW_RANGE), loadings[:, 0] * inverse
    # Weighting by the annuity moves the mean of each shock by its covariance with it.
    annuity_variance, offset, spread, along = (
        x.sum(axis=1, keepdims=True)
        for x in (
            loadings[:, 1] * annuity_covariance,
            unit * annuity_covariance,
            unit * (steps**2).sum(axis=1),
            unit * (rate_covariance * inverse) ** 2,
        )
    )
    # With one forward or factor nothing is orthogonal, and a regression would fit rounding errors.
    has_orthogonal = jnp.abs(spread - along) > _LEAST_ORTHOGONAL * jnp.abs(spread)
    strike = 1 - skew * inverse[:, 0] * options.moneyness
    boundary = jnp.log(jnp.maximum(strike, 1e-30)) / skew + 0.5 * skew
    kinked = has_vol & (jnp.abs(boundary) < _farthest(options.paths))
    upper, lower = normal.cdf(sign[None] * jnp.stack([skew - boundary, -boundary]))
    option, one = sign * (upper - strike * lower), jnp.ones_like(strike)
    skew, strike, sign, boundary = (x[:, None] for x in (skew, strike, sign, boundary))

    def controls(noise: Array) -> list[Control]:
        raw, weight = jnp.unstack(loadings @ noise, axis=1)
        shock, deflated = raw * inverse - offset, jnp.exp(weight - 0.5 * annuity_variance)
        growth = jnp.where(has_vol[:, None], jnp.exp(skew * (shock - 0.5 * skew)), 1)
        payoff = positive_part(sign * deflated * (growth - strike), options.paths)
        squares = (unit[:, None] @ (noise - annuity_covariance[..., None]) ** 2)[:, 0]
        orthogonal = jnp.where(has_orthogonal, squares - spread - along * (shock**2 - 1), 0)
        exercised = jax.nn.sigmoid(_SHARPNESS * sign * (shock - boundary))
        return [
            Control(deflated, one),
            Control(deflated * growth, one),
            Control(jnp.where(kinked[:, None], payoff, 0), jnp.where(kinked, option, 0)),
            Control(deflated * growth * orthogonal * exercised, 0 * one),
        ]

    return controls
