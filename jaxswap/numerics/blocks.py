"""Elementwise work on large arrays, a cache-sized block at a time."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array

BLOCK = 2**16


def in_blocks(
    function: Callable[..., Array], arguments: Sequence[Array], *, broadcast: bool = True
) -> Array:
    """`function` of the arguments, which unless `broadcast` it must broadcast itself.

    Before jax 0.12, XLA on the CPU splits a long formula into several loops, and mapping fresh
    memory for what passes between them takes as long as the sums. Blocks reuse that memory.
    """
    arrays = jnp.broadcast_arrays(*arguments)
    shape, size = arrays[0].shape, math.prod(arrays[0].shape)
    if size < 4 * BLOCK or jax.__version_info__ >= (0, 12) or jax.default_backend() != "cpu":
        return function(*(arrays if broadcast else arguments))
    flat = [x.ravel() if x.size == 1 else y.ravel() for x, y in zip(arguments, arrays, strict=True)]

    def fill(k: Array, result: Array) -> Array:
        # The slices clamp, so the last block overlaps the one before it.
        parts = (x if x.size == 1 else jax.lax.dynamic_slice(x, [k * BLOCK], [BLOCK]) for x in flat)
        block = function(*(jnp.broadcast_arrays(*parts) if broadcast else parts))
        return jax.lax.dynamic_update_slice(result, block, [k * BLOCK])

    blank = jnp.zeros(size, arrays[0].dtype)
    return jax.lax.fori_loop(0, -(-size // BLOCK), fill, blank).reshape(shape)
