"""The modes are orthonormal, and rebuild the covariance of the process and of its bridge."""

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.support import close, slope

HORIZON, MODES = 8.0, 200
# The first mode is a sinh below −1/8, and a straight line there.
REVERSIONS = np.array([[-0.7], [-0.125], [-0.02], [0.0], [1e-9], [0.1], [3.0]])
NODES, WEIGHTS = np.polynomial.legendre.leggauss(400)
TIMES, WEIGHTS = HORIZON * (1 + NODES) / 2, HORIZON * WEIGHTS / 2


@jax.jit
def expansion(reversion, bridge):
    def expand(b):
        return js.karhunen_loeve(b, HORIZON, TIMES, modes=MODES, bridge=bridge)

    return jax.jvp(expand, (reversion,), (np.ones_like(REVERSIONS),))


def covariance(b, bridge):
    def between(s, t):
        early, late = np.minimum(s, t), np.maximum(s, t)
        return np.exp(-b * (late - early)) * (-np.expm1(-2 * b * early) / (2 * b) if b else early)

    end = between(TIMES, HORIZON)
    return between(TIMES[:, None], TIMES) - bridge * np.outer(end, end) / between(HORIZON, HORIZON)


@pytest.mark.parametrize("bridge", [False, True])
def test_orthonormal_modes_rebuild_the_covariance(bridge):
    found = jax.tree.map(np.asarray, expansion(REVERSIONS, bridge)[0])
    for (b,), (values,), functions, loadings in zip(REVERSIONS, *found, strict=True):
        close(functions.T * WEIGHTS @ functions, np.eye(MODES), atol=1e-10)
        close(loadings, functions * np.sqrt(values), rtol=1e-13)
        # What is left is the tail of Σ 2τ/(jπ)², and it all lies near the diagonal.
        left = np.abs(covariance(b, bridge) - loadings @ loadings.T)
        assert left.max() < 2 * HORIZON / (np.pi**2 * (MODES - 1))
        assert left[np.abs(TIMES[:, None] - TIMES) > 1].max() < 2e-4


@pytest.mark.parametrize("bridge", [False, True])
def test_derivatives_in_the_mean_reversion(bridge):
    expected = slope(lambda h: expansion(REVERSIONS + h, bridge)[0].loadings, 0.0, 1e-3)
    close(expansion(REVERSIONS, bridge)[1].loadings, expected, rtol=1e-6, atol=1e-9)


def test_bad_input():
    for arguments, modes, cause in [
        ((0.1, 0.0, 0.0), 1, "horizon is 0"),
        ((0.1, 2.0, [1.0, 3.0]), 1, r"time\[1\] is 3"),
        ((-1.0, 7.0, 1.0), 1, "horizon is -7"),
        ((0.1, 2.0, 1.0), 0, "modes is 0"),
    ]:
        with pytest.raises(js.InputError, match=cause):
            js.karhunen_loeve(*arguments, modes=modes)
    found = expansion(np.where(REVERSIONS == 0, np.nan, REVERSIONS), False)[0]
    assert np.isnan(found.loadings).any(axis=(1, 2)).tolist() == (REVERSIONS[:, 0] == 0).tolist()
