import jax
import numpy as np
import pytest

from jaxswap.numerics import dense
from tests.support import close


@pytest.mark.parametrize("shape", [(1, 4), (3, 11, 5), (5, 40), (20, 60), (14, 30, 2)])
def test_normal_equations_are_solved_with_no_lu(shape):
    generator = np.random.default_rng(0)
    rows = generator.normal(size=shape)
    matrix, x = np.einsum("ik...,jk...->ij...", rows, rows), generator.normal(size=rows[:, 0].shape)
    rhs = np.einsum("ij...,j...->i...", matrix, x)
    solve = jax.jit(lambda rows: dense.solve_definite(dense.gram(rows), rhs))
    close(solve(rows), x, atol=1e-12)
    assert "getrf" not in solve.lower(rows).as_text()


@pytest.mark.parametrize("size", [4, 40])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_singular_gram_matrix_passes_and_an_indefinite_one_does_not(size, dtype):
    solve, rhs = jax.jit(dense.solve_definite), np.ones(size, dtype)
    for rows in np.random.default_rng(0).normal(size=(50, size, 2)).astype(dtype):
        singular = rows @ rows.T
        assert np.isfinite(solve(singular, rhs)).all()
        assert np.isnan(solve(singular - np.diag(rhs) / 100, rhs)).all()


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_jacobi_rotations_diagonalise(size):
    generator = np.random.default_rng(0)
    vectors = np.linalg.qr(generator.normal(size=(3000, size, size)))[0]
    values = generator.normal(size=(3000, size))
    # Repeated, clustered and zero eigenvalues are the slowest to separate.
    values[1000:] = generator.choice([-1, 0, 1e-12, 1e-6, 1, 1 + 1e-9], (2000, size))
    matrices = vectors * values[:, None] @ vectors.mT
    found, axes = jax.device_get(jax.jit(jax.vmap(dense.eigh))(matrices))
    close(np.sort(found), np.sort(values), atol=2e-14)
    close(axes * found[:, None] @ axes.mT, matrices, atol=2e-14)
    close(axes @ axes.mT - np.eye(size), 0, atol=2e-14)
