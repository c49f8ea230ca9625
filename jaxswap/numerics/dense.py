"""The linear algebra of least squares, for one problem or for many side by side.

A batch of problems lies along the last axes, so that every loop over it is vectorised. Nothing here
needs an LU decomposition, which TPUs lack in float64, and small matrices need no LAPACK at all.
"""

import functools
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxswap.numerics.small_matrices import add_up

Tree = TypeVar("Tree")

# The sizes up to which plain loops are faster than a call to a library.
_SHORT_SUM, _SMALL_PRODUCT, _SMALL_SYSTEM, _SMALL_EIGENPROBLEM = 24, 9, 12, 4
_JACOBI_SWEEPS = 7


def select(condition: Bool[Array, "*batch"], chosen: Tree, other: Tree) -> Tree:
    """Each problem's part of `chosen` where `condition` holds, and of `other` elsewhere."""
    return jax.tree.map(
        lambda a, b: jnp.where(jnp.broadcast_to(condition, a.shape), a, b), chosen, other
    )


def identity_like(vector: Float[Array, "n *batch"]) -> np.ndarray:
    """Where the diagonal is, in a shape that broadcasts over the batch."""
    size = len(vector)
    return np.eye(size, dtype=bool).reshape(size, size, *[1] * (vector.ndim - 1))


def diagonal_matrix(vector: Float[Array, "n *batch"]) -> Float[Array, "n n *batch"]:
    return jnp.where(identity_like(vector), vector[None], 0)


def diagonal(matrix: Float[Array, "n n *batch"]) -> Float[Array, "n *batch"]:
    size = len(matrix)
    return jax.lax.slice_in_dim(matrix.reshape(size**2, *matrix.shape[2:]), 0, None, size + 1)


def dot(a: Float[Array, "n *batch"], b: Float[Array, "n *batch"]) -> Float[Array, "*batch"]:
    return (a * b).sum(axis=0)


def times(matrix: Float[Array, "m n *batch"], vector: Float[Array, "n *batch"]) -> Array:
    return (matrix * vector[None]).sum(axis=1)


def gram(rows: Float[Array, "n m *batch"]) -> Float[Array, "n n *batch"]:
    """The inner product of each row with each other."""
    if rows.ndim == 2 and len(rows) > _SMALL_PRODUCT:
        return rows @ rows.T
    # XLA hands one large reduction to a library, whose call costs more than these sums.
    if rows.shape[1] > _SHORT_SUM:
        return jax.lax.map(lambda row: times(rows, row), rows)
    return add_up(jnp.unstack(rows[:, None] * rows[None], axis=2))


def solve_definite(
    matrix: Float[Array, "n n *batch"], rhs: Float[Array, "n *batch"]
) -> Float[Array, "n *batch"]:
    """matrix⁻¹ rhs for a symmetric matrix, and NaN unless that is positive definite.

    The diagonal is first raised by its rounding error, so that a singular Gram matrix passes.
    """
    size = len(rhs)
    margin = 1 + 2 * size * float(jnp.finfo(rhs.dtype).eps)
    matrix = jnp.where(identity_like(rhs), margin * matrix, matrix)
    if size > _SMALL_SYSTEM and rhs.ndim == 1:
        factor = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
        solve = functools.partial(jax.lax.linalg.triangular_solve, left_side=True, lower=True)
        return solve(factor, solve(factor, rhs[:, None]), transpose_a=True)[:, 0]

    def eliminate(k: Array, table: Array) -> Array:
        """A step of Gauss-Jordan elimination. A definite matrix needs no exchange of rows."""
        row, column = (
            jax.lax.dynamic_index_in_dim(table, k, axis, allow_negative_indices=False)
            for axis in (0, 1)
        )
        pivot = jax.lax.dynamic_index_in_dim(row, k, 1, allow_negative_indices=False)
        row /= jnp.where(pivot > 0, pivot, jnp.nan)
        is_pivot_row = jax.lax.broadcasted_iota(k.dtype, table.shape, 0) == k
        return jnp.where(is_pivot_row, row, table - column * row)

    table = jnp.concatenate([matrix, rhs[:, None]], axis=1)
    return jax.lax.fori_loop(np.int32(0), np.int32(size), eliminate, table)[:, -1]


def eigh(matrix: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """A symmetric matrix's eigenvalues, in any order, and its eigenvectors as columns.

    A small one is diagonalised by cyclic Jacobi rotations, which converge quadratically.
    """
    size = len(matrix)
    if size > _SMALL_EIGENPROBLEM:
        return jnp.linalg.eigh(matrix)
    identity = np.eye(size, dtype=matrix.dtype)

    def product(a: Array, b: Array) -> Array:
        return (a[:, :, None] * b[None]).sum(axis=1)

    def rotate(carry: Any, plane: Any) -> tuple[Any, None]:
        (values, vectors), (p, q) = carry, plane
        pp, qq, pq = (a[:, None] * b[None] for a, b in ((p, p), (q, q), (p, q)))
        gap, coupling = (values * (qq - pp)).sum(), 2 * (values * pq).sum()
        divisor = gap + jnp.copysign(jnp.sqrt(gap * gap + coupling * coupling), gap)
        tangent = jnp.clip(coupling / jnp.where(divisor == 0, 1, divisor), -1, 1)
        cosine = 1 / jnp.sqrt(1 + tangent * tangent)
        rotation = identity + (cosine - 1) * (pp + qq) + cosine * tangent * (pq - pq.T)
        return (product(rotation.T, product(values, rotation)), product(vectors, rotation)), None

    planes = tuple(identity[np.tile(k, _JACOBI_SWEEPS)] for k in np.triu_indices(size, 1))
    values, vectors = jax.lax.scan(rotate, (0.5 * (matrix + matrix.T), identity), planes)[0]
    return diagonal(values), jnp.asarray(vectors)
