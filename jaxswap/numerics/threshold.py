"""The integral of a smooth function beyond its root, from values on an even grid.

The function must die away at both ends of the grid. It is read as a sum of sinc functions, so the
integral converges faster than any power of the spacing, and is smooth as the root crosses a node.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from jaxswap.core.derivatives import elementwise, implicit
from jaxswap.numerics.stencils import powers

_TERMS = 16


@functools.cache
def _tail_integrals(nodes: int) -> np.ndarray:
    """∫ sinc(x − d) dx from θ up, as polynomials in θ ∈ [−½, ½], for d = ½ − nodes, … nodes − ½."""
    theta = 0.5 * legendre.leggauss(_TERMS - 1)[0]
    distance = np.arange(nodes) + 0.5
    sincs = np.sinc(theta[:, None] - np.append(-distance[::-1], distance)[None])
    slopes = np.linalg.solve(np.vander(theta, increasing=True), sincs)
    points, weights = legendre.leggauss(_TERMS)
    cells = np.sinc(np.arange(nodes)[:, None] + 0.5 * points[None]) @ (0.5 * weights)
    beyond = np.cumsum(cells) - 0.5 * cells[0]
    at_zero = 0.5 + np.append(-beyond[::-1], beyond)
    return np.vstack([at_zero, -slopes / np.arange(1, _TERMS)[:, None]]).T


def _slope(theta: Array, coefficients: Array) -> Array:
    return powers(theta, _TERMS - 1) @ coefficients


def _peak(coefficients: Array, wanted: Array) -> Array:
    """Where a polynomial that rises at −½ and falls at ½ is greatest."""
    slopes = coefficients[1:] * np.arange(1, _TERMS, dtype=coefficients.dtype)
    frozen, half = jax.lax.stop_gradient(slopes), jnp.asarray(0.5, slopes.dtype)

    def step(_: Array, search: tuple[Array, ...]) -> tuple[Array, ...]:
        theta, low, high, _ = search
        value, curvature = jax.jvp(lambda x: _slope(x, frozen), (theta,), (jnp.ones_like(theta),))
        low, high = jnp.where(value > 0, theta, low), jnp.where(value < 0, theta, high)
        newton = theta - value / curvature
        trusted = (newton >= low) & (newton <= high)
        return jnp.where(trusted, newton, 0.5 * (low + high)), low, high, trusted

    # The bracket has a margin, since the root may lie on a node.
    start = (0 * half, -1.2 * half, 1.2 * half, wanted)
    theta, _, _, bracketed = jax.lax.fori_loop(0, 6, step, start)
    return implicit(_slope, theta, jnp.where(bracketed & wanted, slopes, 0), elementwise)


def weights_above(values: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
    """Weights for the integral, in units of the spacing, above the point that makes it greatest.

    They serve for the product of the function with any other smooth one. One less each is the
    weight for the integral below that point.
    """
    nodes, frozen = len(values), jax.lax.stop_gradient(values)
    # Far out, rounding may add roots of its own. The best threshold ignores them.
    tail_sums = frozen @ np.tril(np.ones((nodes, nodes + 1), values.dtype))
    first = jnp.argmax(tail_sums).astype(jnp.int32)
    table = jnp.asarray(_tail_integrals(nodes), values.dtype)
    tails = jax.lax.dynamic_slice_in_dim(table, nodes - first, nodes)
    always, never = (frozen >= 0).all(), (frozen <= 0).all()
    inside = (first > 0) & (first < nodes) & ~always & ~never
    weights = tails @ powers(_peak(values @ tails, inside), _TERMS)
    return jnp.where(inside, weights, ((first == 0) & ~never | always).astype(values.dtype))
