"""Scrambled Sobol points, and the Brownian bridge that puts their best dimensions to most use."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxswap.core.errors import InputError
from jaxswap.numerics.random import random_bits

_MOST_DIMENSIONS = 21201
_SCRAMBLING_ROUNDS = 3
_SWAPS = ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0x0000FFFF))


def _mirrored(x: Array) -> Array:
    """The 32 bits in the opposite order."""
    for width, mask in _SWAPS:
        x = ((x >> width) & np.uint32(mask)) | ((x & np.uint32(mask)) << width)
    return x


@functools.lru_cache(maxsize=16)
def directions(dimensions: int, digits: int) -> UInt32[np.ndarray, "digits dimensions"]:
    """The direction numbers of Joe and Kuo (2008) for the first 2^digits points."""
    from scipy.stats import qmc

    if dimensions > _MOST_DIMENSIONS:
        raise InputError(
            f"the paths need {dimensions:,} normals each, and Sobol points have at most "
            f"{_MOST_DIMENSIONS:,}; use fewer steps, or sobol=False"
        )
    sequence, rows = qmc.Sobol(dimensions, scramble=False), []
    sequence.random(1)
    # In SciPy's Gray-code order, point 2ᵏ⁺¹ − 1 is the k-th direction number itself.
    for digit in range(digits):
        sequence.fast_forward(2**digit - 1)
        rows.append(sequence.random(1)[0])
    return (np.array(rows) * 2.0**32).astype(np.uint32)


def sobol_bits(
    seed: UInt32[Array, " 2"], replicate: Array, index: Array, table: np.ndarray
) -> UInt32[Array, "dimensions points"]:
    """The points numbered `index`, for a `table` of directions, in one independent scrambling.

    Each digit is flipped by a hash of those before it, which stands in for Owen's (1995) tree of
    coins (Laine and Karras, 2011). Sums and products carry only upwards, so the digits are hashed
    in mirror order. Every point is uniform by itself, so means over them are unbiased.
    """
    columns = _mirrored(jnp.asarray(table))[:, :, None]
    x = functools.reduce(
        jnp.bitwise_xor, (columns[k] * ((index >> k) & 1)[None] for k in range(len(table)))
    )
    count = 3 * _SCRAMBLING_ROUNDS
    salts = random_bits(
        seed,
        (replicate * count + jnp.arange(count, dtype=jnp.uint32))[:, None],
        jnp.arange(table.shape[1], dtype=jnp.uint32)[None],
    )[0][:, :, None]
    # Fused, the salts would be hashed again for every point.
    salts = jax.lax.div(salts, jnp.where(replicate >> 31 > 0, 2, 1).astype(jnp.uint32))
    for k in range(0, count, 3):
        x = (x + salts[k]) * (salts[k + 1] | 1)
        x ^= x * (salts[k + 2] << 1)
    return _mirrored(x)


def _halvings(steps: int) -> list[list[tuple[int, int, int]]]:
    """Level by level, the (first, middle, end) of each run of steps that is cut in two."""
    levels, runs = [], [(0, steps)]
    while cuts := [(a, (a + b) // 2, b) for a, b in runs if b - a > 1]:
        levels.append(cuts)
        runs = [run for a, middle, b in cuts for run in ((a, middle), (middle, b))]
    return levels


def bridge_order(steps: int) -> np.ndarray:
    """The rank in importance of each row that `bridge` takes."""
    return np.argsort([0, *(middle for level in _halvings(steps) for _, middle, _ in level)])


def bridge(
    normals: Float[Array, "steps factors paths"], times: Float[Array, " steps+1"]
) -> Float[Array, "steps factors paths"]:
    """Each step's normals, from rows that set the path's end, its middle, its quarters and so on.

    A run of steps with normal z, cut into shares a and b of its length by a new normal e, has the
    normals √a z + √b e and √b z − √a e. That is a rotation, so independent normals stay so.
    """
    steps = len(normals)
    levels = _halvings(steps)
    if not levels:
        return normals
    rows = np.tile(np.arange(steps), (len(levels), 1))
    first, middle, end = rows.copy(), rows + 1, rows + 1
    partner = rows.copy()
    for k, level in enumerate(levels):
        for a, m, b in level:
            first[k, [a, m]], middle[k, [a, m]], end[k, [a, m]] = a, m, b
            partner[k, [a, m]] = m, a
    early, length = times[middle] - times[first], times[end] - times[first]
    share = jnp.where(length > 0, early / jnp.where(length > 0, length, 1), 1)
    share = jnp.where(partner == rows, 1, jnp.clip(share, 0, 1))
    weight = jnp.where(partner < rows, -jnp.sqrt(share), jnp.sqrt(share))

    def rotate(z: Array, level: tuple[Array, Array, Array]) -> tuple[Array, None]:
        keep, mix, other = level
        return keep[:, None, None] * z + mix[:, None, None] * z[other], None

    return jax.lax.scan(rotate, normals, (weight, jnp.sqrt(1 - share), jnp.int32(partner)))[0]
