"""Derivatives through a fit that leaves residuals, against bumping and refitting."""

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.calibration.problem import NOISE, TRUTH, fit, vols_of
from tests.support import close, slope

BUMP = 1e-3 * np.sin(np.arange(9.0)).reshape(3, 3)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_first_order_with_smoothing_a_bound_and_a_fixed_parameter(mode):
    vols, knots = vols_of(TRUTH) + 3 * NOISE, [1.0, 3.0]

    def outputs(t):
        start = js.HullWhite(0.03 + 0.01 * t, js.Piecewise(knots, [0.01] * 3))
        found = fit(
            vols + t * BUMP,
            start,
            js.Curve.flat(0.03 + 0.01 * t),
            weights=1 + 100 * t * BUMP,
            fixed=["mean_reversion"],
            bounds={"vol": ([0, 0, 0.0095 + 0.001 * t], None)},
            smoothing=5.0,
        )
        return jax.numpy.append(found.model.vol.values, found.rmse)

    close(outputs(0.0)[2], 0.0095, rtol=1e-14)
    close(jax.jit(mode(outputs))(0.0), slope(outputs, 0.0, 1e-2), rtol=1e-6)


@pytest.mark.slow
def test_second_order():
    vols = vols_of(TRUTH) + 3 * NOISE

    def reversion(t):
        return fit(vols + t * BUMP, curve=js.Curve.flat(0.03 + 0.01 * t)).model.mean_reversion

    derivatives = jax.jit(lambda t: jax.jvp(jax.grad(reversion), (t,), (1.0,)))
    first, second = derivatives(0.0)
    close(first, slope(reversion, 0.0, 1e-2), rtol=1e-6)
    close(second, slope(lambda t: derivatives(t)[0], 0.0, 1e-2), rtol=1e-6)


def test_a_parameter_that_no_quote_determines_has_a_zero_derivative():
    def fitted(level):
        quotes = js.Quotes(js.swaptions([1.0, 2.0], 5), [level, np.nan])
        return js.calibrate(js.Bachelier([0.02, 0.02]), js.Curve.flat(0.03), quotes).model.vol

    close(jax.jacfwd(fitted)(0.01), [1, 0], atol=1e-12)
