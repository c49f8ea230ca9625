"""A user's own loss."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxswap as js
from tests.support import close, slope

CURVE, GRID = js.Curve.flat(0.03), js.swaptions([[1.0], [5.0]], [2, 5, 10], offset=0.0)
VOLS = np.array([[80.0, 82.0, 95.0], [79.0, 81.5, 78.0]])
SCALES = np.array([[1.0, 2.0, 3.0], [0.5, 1.0, 4.0]])


def lopsided(errors):
    return jnp.log(jnp.cosh(errors / SCALES)) * jnp.where(errors > 0, 3.0, 1.0)


def fitted(vols, loss=lopsided):
    return js.calibrate(js.Bachelier(0.01), CURVE, js.Quotes(GRID, vols / 1e4), loss=loss)


def test_the_fit_minimises_it_and_has_implicit_derivatives():
    best = minimize_scalar(lambda x: float(lopsided(x - VOLS).sum()), (70, 90), tol=1e-10)
    assert fitted(VOLS).converged
    close(1e4 * fitted(VOLS).model.vol, best.x, rtol=1e-8)

    def vol(t):
        return fitted(VOLS + t * SCALES**2).model.vol

    close(jax.jit(jax.grad(vol))(0.0), slope(vol, 0.0, 1e-3), rtol=1e-6)


def test_a_list_of_quotes_has_a_list_of_errors():
    lists = [
        js.Quotes(js.swaptions(t, [2, 5, 10]), x / 1e4) for t, x in zip((1, 5), VOLS, strict=True)
    ]
    fit = js.calibrate(js.Bachelier(0.01), CURVE, lists, loss=lambda e: SCALES.ravel() * e**2)
    close(1e4 * fit.model.vol, np.average(VOLS, weights=SCALES), rtol=1e-9)


def test_what_is_no_loss_is_refused():
    with pytest.raises(js.InputError, match="loss is 1 for an error of 0"):
        fitted(VOLS, jnp.cosh)
    with pytest.raises(js.InputError, match=r"loss gives shape \(\)"):
        fitted(VOLS, lambda errors: (errors**2).sum())
    with pytest.raises(js.InputError, match="must never be negative"):
        fitted(VOLS, jnp.negative)
    assert fitted(VOLS, lambda e: e**2 * (2 - e**2)).status == js.Status.INVALID_INPUT
