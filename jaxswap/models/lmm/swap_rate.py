"""A market model's swap rate, as one displaced lognormal process.

A swap rate is a ratio of two sums of bonds. With yₖ = ln(1 + τₖFₖ), let eₖ = ∂S/∂yₖ and
rₖ = −∂ ln A/∂yₖ for the annuity A. With C the covariance of the ln Xₖ up to the expiry,

    zₖ = eₖqₖ,      uₖ = qₖ (Cz)ₖ,      V = z · Cz,
    bV² = 2V Σ rₖuₖ − 2 Σ eₖuₖ (u₀ + … + uₖ) + Σ zₖ (Cz)ₖ².

Then dS ≈ [1 + b (S − S₀)] √(V/T) dW has the model's variance and, to first order, its skew.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import pick
from jaxswap.core.tiles import map_tiles
from jaxswap.engines.swap_rate import Law
from jaxswap.models.lmm.grid import Diffusion, Today, sum_after
from jaxswap.numerics.elementary import negligible
from jaxswap.products.schedules import Floating
from jaxswap.products.valuation import Underlying

# The entries of covariance matrices that are in memory at once.
_TILE_NUMBERS = 2**21


def legs(diffusion: Diffusion, swap: Underlying) -> tuple[Array, Array]:
    """The receiver's flows at par, and the annuity's, by grid date and per unit of annuity."""
    spread = swap.layout.spread
    at_par = spread(swap.forward) * swap.fixed - swap.floating
    rate, annuity = (
        diffusion.on_dates(swap, x / spread(swap.annuity)) for x in (at_par, swap.fixed)
    )
    return rate, annuity


def _deviation(loading: Array, covariance: Array) -> tuple[Array, Array]:
    """√V and its inverse, or zeros."""
    variance = (loading * covariance).sum(axis=-1)
    has_vol = variance > negligible(variance.dtype) ** 2
    inverse = jnp.where(has_vol, jax.lax.rsqrt(jnp.where(has_vol, variance, 1)), 0)
    return variance * inverse, inverse


def projection(today: Today, rate: Array, annuity: Array, covariance: Array) -> Law:
    """The law from e and r, which are `sum_after` of the `legs`, and from Cz."""
    q = today.elasticity[None]
    deviation, inverse = _deviation(rate * q, covariance)
    regression = covariance * inverse[:, None]
    u = q * regression
    cumulative = u @ np.tri(q.size, dtype=q.dtype).T
    curvature = (rate * u * (regression - 2 * cumulative)).sum(axis=1)
    return Law(deviation, 2 * (annuity * u).sum(axis=1) + curvature * inverse)


def _covariances(diffusion: Diffusion) -> Callable[[Array, Array], Array]:
    """From expiries and loadings z to Cz. Whole periods are summed once for all swaptions."""
    times, vol, correlation = diffusion

    def add(total: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        length, row = period
        return total + length * jnp.outer(row, row), total

    table = correlation[None] * jax.lax.scan(add, jnp.zeros_like(vol), (jnp.diff(times), vol))[1]

    def product(expiry: Array, loading: Array) -> Array:
        period = diffusion.period(expiry)
        row, rest = pick(vol, period), expiry - pick(times, period)
        whole = (pick(table, period) * loading[:, None]).sum(axis=2)
        return whole + rest[:, None] * row * ((row * loading) @ correlation)

    return product


def _tile_size(today: Today) -> int:
    return max(_TILE_NUMBERS // len(today.forwards) ** 2, 1)


def projected_law(diffusion: Diffusion, today: Today, swap: Underlying, expiry: Array) -> Law:
    """With the swap rate's exact derivatives, and its skew averaged after Piterbarg (2005)."""
    covariance = _covariances(diffusion)

    def law(expiry: Array, *by_date: Array) -> Law:
        rate, annuity = map(sum_after, by_date)
        return projection(today, rate, annuity, covariance(expiry, rate * today.elasticity[None]))

    return map_tiles(law, (expiry, *legs(diffusion, swap)), _tile_size(today))


def frozen_law(
    diffusion: Diffusion, today: Today, swap: Underlying, periods: Floating, expiry: Array
) -> Law:
    """With S = Σ wₖFₖ and the weights held at today's, so that S + shift = Σ wₖXₖ (Zhou, 2021)."""
    covariance = _covariances(diffusion)
    begun, ended = (
        diffusion.split_to_grid(periods.layout, time, periods.notional)
        for time in (periods.start, periods.end)
    )
    notional = sum_after(ended - begun)
    weights = jnp.diff(diffusion.times) * today.discount[1:] * today.shifted

    def law(expiry: Array, loading: Array) -> Law:
        deviation, level = _deviation(loading, covariance(expiry, loading))[0], loading.sum(axis=1)
        return Law(deviation, deviation / jnp.where(level > 0, level, 1))

    loadings = notional * weights[None] / swap.annuity[:, None]
    return map_tiles(law, (expiry, loadings), _tile_size(today))
