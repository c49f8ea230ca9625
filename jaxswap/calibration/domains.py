"""The kinds of parameter that a model can declare, and the coordinates in which each is fitted.

Coordinates are of order one and are bounded only by a box, so that any optimiser can work in them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.numerics.small_matrices import cholesky, dot, symmetric

_LARGEST_CORRELATION = 0.999999


class Domain(NamedTuple):
    """`edge` maps a bound to coordinates, and `scatter` is the deviation of random restarts."""

    encode: Callable[[Array], Array]
    decode: Callable[[Array], Array]
    edge: Callable[[Array], Array]
    lower: float
    upper: float
    scatter: float


def _identity(x: Array) -> Array:
    return x


def _log(x: Array) -> Array:
    usable = (x > 0) & (x < jnp.inf)
    return jnp.where(usable, jnp.log(jnp.where(usable, x, 1)), jnp.where(x > 0, jnp.inf, -1e3))


def _partial_correlations(matrix: Array) -> Array:
    """The correlation of i and j given all before j, for j < i (Lewandowski et al., 2009).

    Any values in [−1, 1] make a valid matrix. Those with j = 0 are the plain correlations.
    """
    size, least = matrix.shape[-1], 1 - _LARGEST_CORRELATION**2
    columns = cholesky(
        symmetric(size, lambda i, j: matrix[..., i, j]), lambda p: jnp.maximum(p, least)
    )
    entries = [
        columns[j][i]
        / jnp.sqrt(jnp.maximum(1 - sum(c[i] ** 2 for c in columns[:j]), least)).astype(matrix.dtype)
        for i in range(size)
        for j in range(i)
    ]
    return jnp.stack(entries, axis=-1) if entries else matrix[..., 0, :0]


def _correlation_matrix(partials: Array) -> Array:
    size = (1 + math.isqrt(1 + 8 * partials.shape[-1])) // 2
    entries = iter(jnp.moveaxis(partials, -1, 0))
    one = jnp.ones(partials.shape[:-1], partials.dtype)
    rows = []
    for i in range(size):
        row, left = [], one
        for _ in range(i):
            share = next(entries)
            row.append(share * left)
            left = left * jnp.sqrt(jnp.maximum(1 - share * share, 1e-12))
        rows.append([*row, left])
    matrix = symmetric(size, lambda i, j: one if i == j else dot(rows[i][: j + 1], rows[j]))
    return jnp.stack([jnp.stack(row, axis=-1) for row in matrix], axis=-1)


DOMAINS = {
    # Linear near zero, and logarithmic for large values, whose effect is on that scale.
    "real": Domain(jnp.arcsinh, jnp.sinh, jnp.arcsinh, -math.inf, math.inf, 0.2),
    "positive": Domain(_log, jnp.exp, _log, math.log(1e-7), math.inf, 0.5),
    "fraction": Domain(_identity, _identity, _identity, 0.0, 1.0, 0.3),
    "signed-fraction": Domain(
        _identity, _identity, _identity, -_LARGEST_CORRELATION, _LARGEST_CORRELATION, 0.5
    ),
    "correlation": Domain(
        _partial_correlations,
        _correlation_matrix,
        _identity,
        -_LARGEST_CORRELATION,
        _LARGEST_CORRELATION,
        0.5,
    ),
}
# A constant gap between two factors is constant only in plain coordinates.
TIED_DOMAINS = {
    **DOMAINS,
    "real": Domain(_identity, _identity, _identity, -math.inf, math.inf, 0.2),
}
