import jax
import numpy as np
from hypothesis import given, strategies as st

import jaxswap as js
from jaxswap.calibration.domains import DOMAINS
from tests.calibration.problem import TRUTH, fit, vols_of
from tests.support import close, flat


def test_a_bound_gives_the_same_fit_as_fixing_the_parameter_there():
    bounded = fit(vols_of(TRUTH), bounds={"mean_reversion": (0.06, None), "vol": (0, 0.05)})
    fixed = fit(vols_of(TRUTH), js.HullWhite(0.06, 0.02), fixed="mean_reversion")
    assert bounded.converged
    assert fixed.model.mean_reversion == 0.06
    close(flat(bounded.model), flat(fixed.model), rtol=1e-9)


def test_masks_smoothing_and_pieces_that_no_quote_reaches():
    knots = [0.5, 1.0, 3.0, 8.0]
    truth = js.HullWhite(0.04, js.Piecewise(knots, [0.0, 0.012, 0.008, 0.01, 0.007]))
    start = js.HullWhite(0.1, js.Piecewise(knots, [0.0, 0.02, 0.02, 0.02, 0.007]))
    options = {"fixed": {"vol": [True, False, False, False, False]}}
    found = fit(vols_of(truth), start, **options)
    assert found.converged
    close(flat(found.model), flat(truth), rtol=1e-8)

    def roughness(smoothing):
        values = fit(vols_of(truth), start, smoothing=smoothing, **options).model.vol.values
        return np.abs(np.diff(np.log(values[-2:]))).item()

    assert roughness(0.0) > 0.3
    assert roughness(1e-3) < 1e-6


def tied_model(ratio, gap, vols, reversions, rho):
    return js.Gaussian(
        js.Piecewise([5.0], np.add.outer(reversions, [0, gap])),
        js.Piecewise([2.0], np.outer(vols, [1, ratio])),
        rho,
    )


def test_a_constant_vol_ratio_and_mean_reversion_gap():
    truth = tied_model(1.05, 0.27, [0.02, 0.014], [0.1, 0.05], -0.77)
    start = tied_model(0.8, 0.27, [0.01, 0.01], [0.03, 0.03], -0.77)
    options = {
        "tied": ["vol", "mean_reversion"],
        "fixed": {"correlation": True, "mean_reversion": [False, True]},
    }
    found = fit(vols_of(truth), start, bounds={"vol": (0, 1.0)}, **options)
    assert found.converged
    close(flat(found.model), flat(truth), rtol=1e-7)

    capped = fit(vols_of(truth), start, bounds={"vol": (0, 0.018)}, **options)
    vols = np.asarray(capped.model.vol.values)
    assert capped.converged
    close(vols.max(), 0.018, rtol=1e-6)
    close(vols[0, 1] / vols[0, 0], vols[1, 1] / vols[1, 0], rtol=1e-14)
    close(np.diff(capped.model.mean_reversion.values), 0.27, rtol=1e-14)


@given(st.lists(st.floats(-0.99, 0.99), min_size=6, max_size=6))
def test_any_partial_correlations_make_a_valid_matrix(partials):
    domain = DOMAINS["correlation"]
    matrix = jax.jit(domain.decode)(np.array(partials))
    js.Gaussian([0.1] * 4, [0.01] * 4, matrix)
    close(jax.jit(domain.encode)(matrix), partials, atol=1e-9)
