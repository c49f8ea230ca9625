"""The tangent hyperplane method of Choi and Shin (2016)."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxswap.core.arrays import stored
from jaxswap.core.derivatives import custom_jvp
from jaxswap.models.gaussian.boundary import Plane, bounded_exp, tangent_plane
from jaxswap.models.gaussian.exposure import Exposure, GaussianMethod
from jaxswap.numerics import normal
from jaxswap.numerics.small_matrices import (
    Matrix,
    Vector,
    add_up,
    apply,
    dot,
    solve_unpivoted,
    symmetric,
)


class Hyperplane(GaussianMethod):
    """Exercise on one side of the plane that touches the true boundary at its likeliest point.

    The price Σ Dₖ Φ(−gₖᵀΠw − d) is a lower bound, and exact for one factor, where it is
    Jamshidian's. It is the default for `HullWhite` and `Gaussian`. After Choi and Shin (2016).

    >>> model = js.Gaussian(mean_reversion=[0.05, 0.5], vol=[0.011, 0.008], correlation=-0.7)
    >>> curve, option = js.Curve.flat(0.03), js.swaptions(5.0, 10, 0.03)
    >>> print(f"{js.price(model, curve, option, method=js.Hyperplane()):.10f}")
    0.0509904065
    """

    def _time_value(self, exposure: Exposure) -> Float[Array, " size"]:
        return plane_value(exposure, exposure.side)


def _evaluate(exposure: Exposure, side: Array, plane: Plane) -> tuple[Array, Array, Array]:
    """The price, each flow's chance of being exercised, and its gᵀΠw."""
    layout, amount, _, covariance, value = exposure
    tilt = exposure.loading_on(apply(covariance, plane.normal))
    certain = jnp.where(side * value > 0, -side, side) * normal.FAR
    distance = jnp.where(plane.exists, plane.distance, certain)
    chance = normal.cdf(-layout.spread(side) * (tilt + layout.spread(distance)))
    option = side * layout.total(amount * chance)
    return jnp.where(plane.converged, jnp.where(option < 0, 0, option), jnp.nan), chance, tilt


@custom_jvp
def plane_value(exposure: Exposure, side: Array) -> Float[Array, " size"]:
    """E[side · V] over the half-space where the tangent plane puts side · V above zero."""
    return _evaluate(exposure, side, tangent_plane(exposure, rough=True))[0]


@partial(plane_value.defjvp, symbolic_zeros=True)
def _plane_value_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The price's own partial derivatives, found once however many tangents there are.

    They are written out because that is several times faster, to compile and to run, than passing
    tangents through the plane's implicit rule. Higher derivatives do pass through that rule.
    """
    (exposure, side), change = primals, tangents[0]
    layout, plane = exposure.layout, tangent_plane(exposure)
    price, chance, tilt = _evaluate(exposure, side, plane)
    by_amount, by_loading, by_covariance = _partials(exposure, plane, tilt)
    by_amount += layout.spread(side) * chance
    by_loading = [stored(part) for part in by_loading]

    def moved(partials: Any, changes: Any) -> list[Array]:
        pairs = zip(jax.tree.leaves(partials), jax.tree.leaves(changes), strict=True)
        return [slope * step for slope, step in pairs if not isinstance(step, SymbolicZero)]

    flows = moved((by_amount, by_loading), (change.amount, change.loadings))
    terms = moved(by_covariance, change.covariance) + (
        [layout.total(add_up(flows))] if flows else []
    )
    return price, add_up(terms) if terms else jnp.zeros_like(price)


def _partials(exposure: Exposure, plane: Plane, tilt: Array) -> tuple[Array, Vector, Matrix]:
    """Derivatives in Dₖ, gₖ and Π that come from moving the exercise region, by the adjoint method.

    With v = Πw, Eₖ = Dₖ exp(−d gₖᵀv − ½ gₖᵀΠgₖ) and ψₖ = Dₖ φ(gₖᵀv + d), the price changes by
    −Σ ψₖ (d(gₖᵀv) + dd), while the plane keeps Σ Eₖ = 0, −Σ Eₖgₖ = νw and wᵀΠw = 1. Then

        H = Σ Eₖgₖgₖᵀ,   Π⊥ = Π − vvᵀ,   (I − (d/ν) HΠ⊥) y = Σ ψₖgₖ,   η = Π⊥y/ν,
        c = Σ ψₖ + ηᵀHv,   κₖ = ηᵀgₖ + c/ν.
    """
    layout, amount, g, covariance, _ = exposure
    spread, total, size = layout.spread, layout.total, len(g)
    w, d = plane.normal, plane.distance
    v, present = apply(covariance, w), spread(plane.exists.astype(d.dtype))
    density = present * amount * normal.pdf(tilt + spread(d))
    pull = [total(density * part) for part in g]
    by_loading = [-density * spread(part) for part in v]
    if size == 1:
        # The plane is the boundary itself, where the payoff is zero, so moving it changes nothing.
        return jnp.zeros_like(amount), by_loading, [[-0.5 * pull[0] * w[0]]]

    growth = present * bounded_exp(-spread(d) * tilt - plane.convexity)
    flows = amount * growth
    per_slope = 1 / jnp.where(plane.exists, -total(flows * tilt), 1)
    hessian = symmetric(size, lambda i, j: total(flows * g[i] * g[j]))
    rest = symmetric(size, lambda i, j: covariance[i][j] - v[i] * v[j])
    system = [
        [float(i == j) - d * per_slope * dot(hessian[i], rest[j]) for j in range(size)]
        for i in range(size)
    ]
    y = solve_unpivoted(system, pull)
    eta = [per_slope * part for part in apply(rest, y)]
    c = total(density) + dot(eta, apply(hessian, v))
    kappa = exposure.loading_on(eta) + spread(c * per_slope)
    by_loading = [
        direct + flows * (spread(eta[i]) - kappa * (spread(d * v[i]) + exposure.loading_on(row)))
        for i, (direct, row) in enumerate(zip(by_loading, covariance, strict=True))
    ]
    stretch = dot(y, v) + c * d

    def by_covariance(i: int, j: int) -> Array:
        curvature = total(flows * kappa * g[i] * g[j])
        return 0.5 * (stretch * w[i] * w[j] - y[i] * w[j] - y[j] * w[i] - curvature)

    return growth * kappa, by_loading, symmetric(size, by_covariance)
