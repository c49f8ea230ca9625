import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxswap.numerics.elimination import inverse, solve_square
from tests.support import close


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("size", [1, 7, 70])
def test_the_inverse_is_as_good_as_its_condition_allows(size, dtype):
    """A zero diagonal needs pivots, and 70 columns are two panels and a part of a third."""
    matrix = np.random.default_rng(size).normal(size=(size, size)).astype(dtype)
    np.fill_diagonal(matrix, 2 * (size == 1))
    exact, found = np.linalg.inv(matrix.astype(float)), inverse(matrix)
    assert found.dtype == dtype
    close(found, exact, atol=np.finfo(dtype).eps * np.linalg.cond(matrix) * np.abs(exact).max())


def test_a_tiny_pivot_is_passed_over():
    close(inverse(np.array([[1e-20, 1.0], [1.0, 1.0]])), [[-1, 1], [1, -1e-20]], rtol=1e-15)


def test_a_singular_or_unknown_matrix_spoils_only_its_own_inverse():
    matrices = np.array([[[1, 2], [2, 4]], [[1, 0], [np.nan, 1]], [[0, 2], [4, 0]]])
    found = np.asarray(jax.vmap(inverse)(matrices))
    assert np.isfinite(found).all(axis=(1, 2)).tolist() == [False, False, True]
    close(found[2], [[0, 0.25], [0.5, 0]])


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_of_a_solve(outer, inner):
    draw = np.random.default_rng(0)
    (matrix, change), (rhs, move) = draw.normal(size=(2, 4, 4)), draw.normal(size=(2, 4))

    def solution(t):
        return solve_square(matrix + t * change, rhs + t * move)

    slope = np.linalg.solve(matrix, move - change @ np.linalg.solve(matrix, rhs))
    expected = -2 * np.linalg.solve(matrix, change @ slope)
    close(jax.jit(outer(inner(solution)))(jnp.zeros(())), expected, rtol=1e-12)
