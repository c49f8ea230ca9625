"""Cheyette's schemes against a PDE, a closed form, and their own orders of convergence."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswap as js
from jaxswap.engines.stepping import last_state, steps_between
from jaxswap.numerics.quadrature import gauss_hermite
from tests.support import DATA, close

CASES = json.loads((DATA / "cheyette.json").read_text())["cases"]
CURVE, KEY = js.Curve.flat(0.03), jax.random.key(0)


@pytest.mark.parametrize("skew", [0.0, 0.1, 0.2])
def test_the_reference_swaptions(skew):
    cases = {key: np.array([c[key] for c in CASES if c["b"] == skew]) for key in CASES[0]}
    model = js.Cheyette(0.03, 0.008, skew)
    grid = js.swaptions(cases["expiry"], cases["tenor"], cases["strike"], payer=[[True], [False]])
    result = js.estimate(model, CURVE, grid, method=js.MonteCarlo(KEY, sobol=True))
    value, error = np.asarray(result.value), np.asarray(result.std_error)
    assert (abs(value - [cases["payer"], cases["receiver"]]) < 4 * error).all()
    assert error.max() < 2e-5


@pytest.mark.slow
def test_both_schemes_at_rates_and_vols_of_100_percent():
    with pytest.warns(js.UnitWarning):
        model = js.Cheyette(1.0, 1.0, 0.0)

    def bias(scheme, steps):
        method = js.MonteCarlo(KEY, paths=2**18, steps=steps, scheme=scheme, sobol=True)
        value = js.price(model, js.Curve.flat(1.0), js.swaptions(0.5, 4, 1.0), method=method)
        return float(value) - 0.2581435569

    close(bias("euler", 20), 0.25892710648 - 0.2581435569, atol=8e-6)
    close(bias("second-order", 20), 0, atol=1.6e-5)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("second-order", 2)])
def test_weak_order_with_skew(scheme, order):
    """A discounted bond is a martingale. Quadrature over every step leaves only the bias."""
    model, loading = js.Cheyette(0.3, 0.05, 0.3), -np.expm1(-0.3 * 5) / 0.3

    @jax.jit
    def bias(normals, weights):
        dynamics = model._dynamics(CURVE, scheme)
        steps = steps_between(dynamics, np.linspace(0, 1, len(normals.T) + 1))
        x, y, integral, _ = last_state(dynamics, steps, normals.T[:, None])
        return weights @ jnp.exp(-integral - loading * (x + loading * y / 2)) - 1

    close(np.log2(bias(*gauss_hermite(4, 4)) / bias(*gauss_hermite(4, 8))), order, atol=0.1)
