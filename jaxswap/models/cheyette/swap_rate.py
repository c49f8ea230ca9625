"""Cheyette swaptions from an approximate law of the swap rate.

Under the annuity's measure dS = q s dW, with q = ∂S/∂x and s the local vol. The state is frozen on
the path where y is Hull-White's and S is today's forward. With p = qs there and v(t) = ∫₀ᵗ p²,

    dS ≈ p [1 + k (S − S₀)] dW,      k = skew/p + q′/q²,      k̄ = ∫₀ᵀ k p² v dt / ∫₀ᵀ p² v dt.

Write m = exp(−∫ₜᵀ χ) and G = G(t, T). Then S depends on (t, x, y) only through X = m (x + Gy) and
Y = m²y, just as it depends on (x, y) at expiry. So the frozen state is solved for at a few values
of Y and interpolated, whatever the number of knots.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.engines.swap_rate import Law
from jaxswap.models.cheyette.paths import LocalVol
from jaxswap.models.cheyette.time_grid import cumulative_integral, integral, time_grid
from jaxswap.models.gaussian.boundary import bounded_exp, tangent_plane
from jaxswap.models.gaussian.exposure import Exposure
from jaxswap.numerics.elementary import negligible, polynomial, safe_sqrt
from jaxswap.products.valuation import Underlying

# Chebyshev points in Y, as shares of its value at expiry, and from values there to a polynomial.
_SHARES = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 6))
_TO_POWERS = np.linalg.inv(np.vander(_SHARES, increasing=True))
# Past this deviation of a bond's logarithm, freezing the state is no approximation at all.
_LARGEST_BOND_VOL = 5.0


def _frozen_states(swap: Underlying, g: Array, last: Array) -> tuple[Array, Array]:
    """X, ∂S/∂X and q′/q² as polynomials in Y/`last`, and whether they were all found."""
    layout, eps = swap.layout, float(jnp.finfo(last.dtype).eps)
    amount = swap.payer_flows(swap.forward)

    def at(share: Array) -> tuple[Array, Array]:
        y = share * last
        plane = tangent_plane(Exposure(layout, amount, [g], [[y]], jnp.zeros_like(y)))
        x = plane.distance * y * plane.normal[0]
        growth = bounded_exp(-g * layout.spread(x) - plane.convexity)
        annuity = jnp.where(swap.valid, layout.total(swap.fixed * growth), 1)
        residual, slope, curvature, duration = (
            layout.total(flows * growth) / annuity
            for flows in (amount, -g * amount, g * g * amount, g * swap.fixed)
        )
        solved = plane.converged & (jnp.abs(residual) <= eps**0.5) & (slope != 0)
        slope = jnp.where(solved, slope, 1)
        return jnp.stack([x, slope, (curvature + 2 * slope * duration) / slope**2]), solved

    values, solved = jax.vmap(at)(jnp.asarray(_SHARES, last.dtype))
    values = jnp.where(solved[:, None], values, 0)
    return jnp.einsum("pn,nks->kps", _TO_POWERS.astype(last.dtype), values), solved.all(axis=0)


class LocalRates(NamedTuple):
    """p² and kp² on a `TimeGrid`. Where they are not `solved`, the `expiry` may be 0."""

    expiry: Array
    variance: Array
    skew: Array
    solved: Array


def local_rates(parameters: LocalVol, swap: Underlying, expiry: Array) -> LocalRates:
    near = bond_variance(*jax.lax.stop_gradient((parameters, swap, expiry))) < _LARGEST_BOND_VOL**2
    model, expiry = parameters.perturbed(), jnp.where(near, expiry, 0)
    grid, tiny = time_grid(model, expiry), negligible(expiry.dtype)
    (g,) = model.factors.flow_loadings(swap.layout.spread(expiry), swap)
    tables, solved = _frozen_states(swap, g, grid.last)
    share = grid.variance / jnp.where(grid.last > tiny**2, grid.last, 1)[None, None]
    x, slope, curvature = (polynomial(list(table[:, None, None]), share) for table in tables)
    # This is p/m, and dt is dG/m.
    speed = slope * grid.local_vol(x, grid.variance)
    variance_rate = speed**2 * grid.decay * grid.width
    skew_rate = grid.skew * speed * grid.width + curvature * variance_rate
    return LocalRates(expiry, variance_rate, skew_rate, solved & near)


def bond_variance(model: LocalVol, swap: Underlying, expiry: Array) -> Array:
    """That of the logarithm of each swap's longest bond at expiry, with no skew."""
    (g,) = model.factors.flow_loadings(swap.layout.spread(expiry), swap)
    longest = swap.layout.largest(jnp.where(swap.fixed != 0, g, 0))
    return longest**2 * model.factors.covariance(expiry)[0][0]


def swap_rate_law(parameters: LocalVol, swap: Underlying, expiry: Array) -> tuple[Law, Array]:
    """Each swap rate's law, and whether it means anything."""
    _, variance_rate, skew_rate, solved = local_rates(parameters, swap, expiry)
    variance = integral(variance_rate)
    moves = variance > negligible(expiry.dtype) ** 2
    scale = jax.lax.rsqrt(jnp.where(moves, variance, 1))
    tilt = integral(skew_rate * (cumulative_integral(variance_rate) * scale[None, None] ** 2))
    return Law(safe_sqrt(jnp.where(moves, variance, 0)), 2 * tilt * scale), solved
