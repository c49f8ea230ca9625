"""Low-rank parts and roots of a positive semi-definite matrix, with sound derivatives.

Those of `eigh` are infinite where two eigenvalues meet, and those of `cholesky` where one is zero.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# Each iteration of `leading_part` makes one more order of its derivatives exact.
_ITERATIONS = 3
# A pivot is taken in its turn unless it is under this fraction of the largest that is left.
_THRESHOLD = 1e-3


def rounding(size: int, dtype: jnp.dtype) -> float:
    """The size under which an eigenvalue of a correlation matrix is no more than rounding."""
    return 8 * size * float(jnp.finfo(dtype).eps)


def leading_part(matrix: Float[Array, "n n"], rank: int) -> tuple[Array, Array]:
    """The matrix on its `rank` leading eigenvectors, and all its eigenvalues, largest first.

    In these eigenvectors a nearby matrix is [[A, Bᵀ], [B, D]], and its leading ones span [I; X],
    where B + DX − XA − XBᵀX = 0. Solving that divides only by gaps across the cut.
    """
    values, vectors = jnp.linalg.eigh(jax.lax.stop_gradient(matrix))
    values, vectors = values[::-1], vectors[:, ::-1]
    rotated = vectors.T @ matrix @ vectors
    a, b, d = rotated[:rank, :rank], rotated[rank:, :rank], rotated[rank:, rank:]
    gap = values[None, :rank] - values[rank:, None]
    distinct = gap > rounding(len(matrix), matrix.dtype)
    inverse = jnp.where(distinct, 1 / jnp.where(distinct, gap, 1), 0)
    x = b * inverse
    for _ in range(_ITERATIONS - 1):
        x += (b + d @ x - x @ (a + b.T @ x)) * inverse
    basis = vectors[:, :rank] + vectors[:, rank:] @ x
    # X is zero in value, so this is the inverse of I + XᵀX up to the third derivative.
    part = matrix @ (basis - basis @ (x.T @ x)) @ basis.T
    return 0.5 * (part + part.T), values


def smooth_root(matrix: Float[Array, "n n"], rank: int) -> Float[Array, "n rank"]:
    """B with BBᵀ = `matrix`, whose rank is at most `rank`. Early columns matter most.

    It is Cholesky's factor in a basis of cosines, which are close to the principal components of a
    smooth correlation. Unlike those, it moves smoothly with the matrix.
    """
    size = len(matrix)
    cosines = np.cos(np.pi / size * np.outer(np.arange(size) + 0.5, np.arange(size)))
    basis = (cosines / np.linalg.norm(cosines, axis=0)).astype(matrix.dtype)

    def take_column(remainder: Array, _: None) -> tuple[Array, Array]:
        pivots = jnp.diag(remainder)
        pivot = jnp.argmax(pivots >= _THRESHOLD * pivots.max())
        nonzero = pivots[pivot] > rounding(size, matrix.dtype)
        scale = jax.lax.rsqrt(jnp.where(nonzero, pivots[pivot], 1))
        column = jnp.where(nonzero, remainder[pivot] * scale, 0)
        return remainder - jnp.outer(column, column), column

    return basis @ jax.lax.scan(take_column, basis.T @ matrix @ basis, length=rank)[1].T
