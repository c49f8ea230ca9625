"""Normal numbers addressed by path and dimension, in steps that fuse into one vectorised loop.

On the CPU this is several times as fast as `jax.random.normal`, whose rounds run as a loop over
whole arrays and whose logarithm is a scalar call. Any block of paths can be drawn by itself.
"""

import functools
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxswap.core.arrays import stored
from jaxswap.numerics.elementary import log_ratio, polynomial

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)
# √(1 − ln 4p(1 − p)) runs from 1 to under 4.75 for p from ½ down to 2⁻³³.
_MIDDLE, _HALF_RANGE = 2.875, 1.875


def random_bits(seed: UInt32[Array, " 2"], first: Array, second: Array) -> tuple[Array, Array]:
    """Two words of 32 bits for each pair of counters, by Threefry-2x32 (Salmon et al., 2011)."""
    keys = (seed[0], seed[1], seed[0] ^ seed[1] ^ _KEY_PARITY)
    x, y = jnp.broadcast_arrays(first + keys[0], second + keys[1])
    for block in range(1, 6):
        for turn in _ROTATIONS[1 - block % 2]:
            x = x + y
            y = ((y << turn) | (y >> (32 - turn))) ^ x
        x, y = x + keys[block % 3], y + (keys[(block + 1) % 3] + block)
    return x, y


def _interpolated(function: Callable[[Any], Any], degree: int) -> tuple[float, ...]:
    """The coefficients of the polynomial that meets `function` at Chebyshev points in [−1, 1]."""
    chebyshev = np.polynomial.chebyshev
    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree)).tolist())


_COSINE = _interpolated(lambda t: np.cos(np.pi * t), 16)[::2]
_SINE = _interpolated(lambda t: np.sin(np.pi * t), 17)[1::2]


def box_muller(first: Array, second: Array, dtype: jnp.dtype) -> tuple[Array, Array]:
    """Two independent normals from two words of bits (Box and Muller, 1958). They reach ±6.6."""
    rank, turn = (
        (word >> n).astype(jnp.int32).astype(dtype) for word, n in ((first, 1), (second, 11))
    )
    turn = (turn + 0.5) * 2.0**-21
    if dtype == jnp.float64:
        # XLA would run the generator once for each word. One float64 holds both exactly.
        both = stored(rank + turn)
        rank = jnp.floor(both)
        turn = both - rank
    else:
        rank, turn = stored(rank), stored(turn)
    radius = jnp.sqrt(-2 * log_ratio((rank + 0.5) * 2.0**-31, jnp.ones((), dtype)))
    t = 2 * turn - 1
    return radius * polynomial(_COSINE, t * t), radius * t * polynomial(_SINE, t * t)


@functools.cache
def _quantile_series() -> tuple[float, ...]:
    """Φ⁻¹(p)/(2p − 1), interpolated as a polynomial in √(1 − ln 4p(1 − p))."""

    def ratio(x: Any) -> Any:
        product = np.exp(1 - (_MIDDLE + _HALF_RANGE * x) ** 2)
        gap = np.sqrt(1 - product)
        return -np.vectorize(NormalDist().inv_cdf)(product / (2 + 2 * gap)) / gap

    return _interpolated(ratio, 23)


def to_normal(bits: UInt32[Array, "..."], dtype: jnp.dtype) -> Float[Array, "..."]:
    """Φ⁻¹((bits + ½)/2³²), to 2e-9 in float64. It is symmetric, and reaches ±6.3."""
    # As a signed number this is twice the nearer tail's probability, and negative in the upper.
    signed = jax.lax.bitcast_convert_type(bits, jnp.int32)
    # Stored, since one long chain of dependent steps runs at half the speed of two short ones.
    side = stored((signed.astype(dtype) + 0.5) * 2.0**-31)
    tail = jnp.abs(side)
    root = jnp.sqrt(1 - log_ratio(tail * (2 - tail), jnp.ones((), dtype)))
    ratio = polynomial(_quantile_series(), (root - _MIDDLE) * (1 / _HALF_RANGE))
    return jnp.where(side < 0, 1 - tail, tail - 1) * ratio
