"""Polynomials through a few neighbours in an evenly spaced table."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxswap.core.arrays import pick, stored
from jaxswap.numerics.elementary import polynomial


def powers(x: Float[Array, "..."], count: int) -> Float[Array, "... count"]:
    """1, x, x², …, by squaring: `**` is slow, and its derivative is NaN at zero."""
    exponents = np.arange(count).reshape((1,) * x.ndim + (count,))
    square, result = x[..., None], jnp.ones((*x.shape, count), x.dtype)
    for bit in range((count - 1).bit_length()):
        result, square = result * jnp.where(exponents >> bit & 1 > 0, square, 1), square * square
    return result


def stencil(
    position: Float[Array, "..."], length: int, width: int
) -> tuple[Int[Array, "... width"], Float[Array, "... width"]]:
    """The `width` entries nearest each position in a table of `length`, and Lagrange's weights."""
    middle = 0.5 * (width - 1)
    first = jnp.clip(jnp.floor(jax.lax.stop_gradient(position) - middle + 0.5), 0, length - width)
    # If XLA recomputed it, it could round to different sides for the entries and for their weights.
    first = stored(first)
    basis = np.linalg.inv(np.vander(np.arange(width) - middle, increasing=True))
    columns = basis.astype(position.dtype).reshape(width, *[1] * position.ndim, width)
    weights = polynomial(list(columns), (position - first - middle)[..., None])
    offsets = np.arange(width, dtype=np.int32).reshape((1,) * position.ndim + (width,))
    return first.astype(jnp.int32)[..., None] + offsets, weights


def interpolate(table: Float[Array, " length"], position: Array, width: int) -> Array:
    index, weights = stencil(position, len(table), width)
    return (pick(table, index) * weights).sum(axis=-1)
