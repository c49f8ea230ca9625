"""Means under normal laws, of functions that are known on an even grid.

The trapezoid rule converges exponentially on a smooth function. Both rules here keep to it by
smoothing with one kernel of the eighth order, φ − φ″/2 + φ⁽⁴⁾/8 − φ⁽⁶⁾/48, over about a spacing
(Maz'ya and Schmidt, 2007). What that changes has no moments up to the seventh, and so hardly shows
in any later mean.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import stored
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import negligible, polynomial

# In spacings. A second derivative then ripples by 2e-4 as the kink passes from node to node.
_KINK_WIDTH = 0.9
_RAMP_TERMS = (5 / 16, 1 / 4, -1 / 48)


def positive_part(gain: Array, axis: int) -> Array:
    """max(gain, 0), with each kink along `axis` rounded so that sums over the grid stay right."""
    rise = jnp.asarray(jnp.gradient(gain, axis=axis))
    width = stored(_KINK_WIDTH * jnp.sqrt(rise * rise + negligible(gain.dtype) ** 2))
    near = jnp.abs(gain) < 12 * width
    u = jnp.where(near, gain, 0) / jnp.where(near, width, 1)
    rounded = gain * normal.cdf(u) + width * normal.pdf(u) * polynomial(_RAMP_TERMS, u * u)
    return jnp.where(near, rounded, jnp.where(gain > 0, gain, 0))


def _from_nodes(place: Float[Array, " points"], count: int) -> Float[Array, "count points"]:
    inside = jnp.where(place < 0, 0, jnp.where(place > count - 1, count - 1, place))
    return stored(inside)[None] - np.arange(count, dtype=place.dtype)[:, None]


def normal_weights(
    centre: Float[Array, " points"], variance: Float[Array, "#points"], count: int
) -> Float[Array, "count points"]:
    """Weights in proportion to those of a mean about each `centre`, all in spacings from node 0.

    A law that is narrower than a spacing, even one with no variance, is widened to that, and the
    kernel then takes the excess back out. A centre outside the grid is moved to its edge.
    """
    wide = jnp.where(variance > 1, variance, 1)[None]
    e = 0.5 * (variance[None] / wide - 1)
    terms = (1 - e + 1.5 * e**2 - 2.5 * e**3, e - 3 * e**2 + 7.5 * e**3, (0.5 - 2.5 * e) * e**2)
    square = _from_nodes(centre, count) ** 2 * stored(1 / wide)
    return jnp.exp(-0.5 * square) * polynomial([*map(stored, terms), stored(e**3 / 6)], square)


def cubic_weights(place: Float[Array, " points"], count: int) -> Float[Array, "count points"]:
    """Lagrange's, on the four nodes nearest to each place."""
    gap = _from_nodes(place, count)
    cell = jnp.clip(jnp.floor(gap[:1]), 1, count - 3)
    t, node = gap[:1] - cell, np.arange(count, dtype=place.dtype)[:, None] - cell
    weights = jnp.zeros_like(gap)
    for k in range(-1, 3):
        a, b, c = (j for j in range(-1, 3) if j != k)
        weight = (t - a) * (t - b) * (t - c) / ((k - a) * (k - b) * (k - c))
        weights = jnp.where(node == k, weight, weights)
    return weights


def weighted_mean(
    values: Float[Array, "rows columns"],
    down: Float[Array, "rows points"],
    across: Float[Array, "columns points"],
) -> Float[Array, " points"]:
    """For each point, the mean of `values` under the product of its two sets of weights."""
    sums = stored(jnp.pad(values.T, ((0, 1), (0, 0)), constant_values=1)) @ down
    # As products with ones, since XLA's own sums would evaluate each weight alone, and twice.
    ones = np.ones(len(across), across.dtype)
    return ones @ (sums[:-1] * across) / (sums[-1] * (ones @ across))
