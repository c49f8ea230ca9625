"""Fitting the market model."""

import numpy as np

import jaxswap as js
from jaxswap.calibration.lmm_recipe import lmm_recipe
from jaxswap.calibration.parameters import arrange
from tests.support import close, flat


def test_the_recipe_fits_the_sample_smoothly(sample):
    curve, quotes = sample.curve, sample.at_the_money().quotes
    start, options = lmm_recipe(curve, quotes)
    fit = js.calibrate(start, curve, quotes, **options)
    assert fit.converged
    assert fit.rmse < 1e-4
    for name in start.vol.parameters:
        assert np.abs(np.diff(np.log(getattr(fit.model.vol, name).values))).max() < 0.5


def test_forms_and_shift_come_back_from_caplets_and_swaptions():
    def model(vol, correlation, shift):
        forms = js.AbcdVol(*vol), js.SchoenmakersCoffey(*correlation)
        return js.DisplacedLMM(np.arange(13) / 2, *forms, shift, rank=3)

    curve, truth = js.Curve.flat(-0.005), model((0.05, 0.2, 0.8, 0.12), (0.4, 0.5), 0.02)
    expiry, tenor = [[[0.5]], [[1.0]], [[2.0]], [[3.0]]], [[0.5], [1.5], [3]]
    grid = js.swaptions(expiry, tenor, offset=[0, 0.005], frequency=2)
    quotes = js.Quotes.from_prices(grid, js.price(truth, curve, grid))
    fit = js.calibrate(model((0.0, 0.1, 0.5, 0.1), (0.6, 0.2), 0.03), curve, quotes)
    assert fit.converged
    close(flat(fit.model), flat(truth), rtol=1e-6)


def test_what_is_fitted_held_and_smoothed():
    vol = js.SeparableVol(by_forward=[1, 1, 1], by_lag=0.2)
    model = js.DisplacedLMM(range(4), vol, js.ExponentialCorrelation(0.1), 0.01)
    fixed = {"correlation": True, "vol.by_forward": [True, False, False]}
    assert [(b.name, b.free, b.piecewise) for b in arrange(model, fixed, (), {})[0].blocks] == [
        ("vol.by_forward", (1, 2), True),
        ("vol.by_lag", (0,), False),
        ("shift", (0,), False),
    ]
