"""The variance of an integrated mean-reverting process, smooth through a rate of zero."""

import math

import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.numerics.elementary import polynomial

_SERIES = [(-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in range(20)]


def squared_decay_integral(rate: Array, span: Array) -> Array:
    """∫ B(s)² ds from 0 to `span`, where B(s) = (1 − e^(−rate·s))/rate."""
    x = rate * span
    near = jnp.abs(x) < 0.5
    far = jnp.where(near, 1, x)
    lost = -jnp.expm1(-far)
    closed = (far - lost - 0.5 * lost * lost) / far**3
    return span**3 * jnp.where(near, polynomial(_SERIES, jnp.where(near, x, 0)), closed)
