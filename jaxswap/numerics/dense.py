"""The linear algebra of one least-squares step.

With few unknowns it is written out entry by entry. Under `vmap` each entry is then one loop over
the batch, where LAPACK would be called once for every member.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxswap.core.arrays import stored
from jaxswap.numerics import small_matrices as small

_FEW = 4


def _entries(matrix: Array) -> small.Matrix:
    return small.symmetric(len(matrix), lambda i, j: matrix[i, j])


def _gathered(parts: small.Vector) -> Array:
    """`jnp.stack`, as selections, which XLA fuses better than a concatenation."""
    place = jnp.arange(len(parts)).reshape(-1, *[1] * parts[0].ndim)
    return small.add_up(jnp.where(place == k, part[None], 0) for k, part in enumerate(parts))


def gram(columns: Float[Array, "rows n"]) -> Float[Array, "n n"]:
    """columnsᵀ · columns."""
    size = columns.shape[1]
    if size > _FEW:
        return columns.T @ columns
    entries = small.symmetric(size, lambda i, j: (columns[:, i] * columns[:, j]).sum())
    return stored(_gathered([_gathered(row) for row in entries]))


def row_products(a: Float[Array, "n m"], b: Float[Array, "#n m"]) -> Float[Array, " n"]:
    """The inner product of each row of `a` with that of `b`."""
    if len(a) > _FEW:
        return (a * b).sum(axis=1)
    return _gathered([row.sum() for row in a * b])


def times(matrix: Float[Array, "m n"], vector: Float[Array, " n"]) -> Float[Array, " m"]:
    if len(vector) > _FEW:
        return matrix @ vector
    return small.dot(list(matrix.T), list(vector))


def solve_definite(matrix: Float[Array, "n n"], rhs: Float[Array, " n"]) -> Float[Array, " n"]:
    """matrix⁻¹ rhs, for a symmetric positive definite matrix."""
    if len(rhs) > _FEW:
        return jnp.linalg.solve(matrix, rhs)
    return _gathered(small.solve_unpivoted(_entries(matrix), list(rhs)))


def is_definite(matrix: Float[Array, "n n"]) -> Bool[Array, ""]:
    if len(matrix) > _FEW:
        return jnp.isfinite(jnp.linalg.cholesky(matrix)).all()
    return small.cholesky(_entries(matrix), lambda pivot: pivot)[-1][-1] > 0
