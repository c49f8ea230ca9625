"""Linear algebra on many small matrices at once.

Matrix axes come first and the batch last, and sums are written out. Each step is then elementwise
over the batch, which XLA fuses and vectorises; its own reductions over a short axis it does not.
"""

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array


def fold(x: Array, axis: int = 0) -> Array:
    """The sum over a short axis."""
    return functools.reduce(operator.add, jnp.unstack(x, axis=axis))


def dot(a: Array, b: Array) -> Array:
    return fold(a * b)


def apply(matrix: Array, vector: Array) -> Array:
    return fold(matrix * vector[None], axis=1)


def solve_unpivoted(matrix: Array, rhs: Array) -> Array:
    """matrix⁻¹ rhs by Gauss-Jordan elimination, for matrices that need no pivoting."""
    size = len(matrix)
    identity = jnp.eye(size, dtype=matrix.dtype).reshape(size, size, *[1] * (matrix.ndim - 2))
    table = jnp.concatenate([matrix, jnp.broadcast_to(identity, matrix.shape)], axis=1)
    for k in range(size):
        row = table[k] / table[k, k][None]
        table = table - (table[:, k] - identity[:, k])[:, None] * row[None]
    return apply(table[:, size:], rhs)


def cholesky(matrix: Array, repair: Callable[[Array], Array]) -> Array:
    """The lower Cholesky factor, with each pivot passed through `repair` to make it positive."""
    columns = []
    for k in range(len(matrix)):
        root = jnp.sqrt(repair(matrix[k, k]))[None]
        below = matrix[k + 1 :, k] / root
        columns.append(jnp.concatenate([jnp.zeros_like(matrix[:k, k]), root, below]))
        matrix = matrix - columns[-1][:, None] * columns[-1][None]
    return jnp.stack(columns, axis=1)
