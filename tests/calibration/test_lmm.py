"""Fitting the market model."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxswap as js
from jaxswap.calibration.parameters import arrange
from jaxswap.cli.app import app
from jaxswap.present.table import as_text
from jaxswap.present.terminal import model_view
from tests.risk import small
from tests.support import close, flat, recipe


@pytest.mark.slow
def test_the_recipe_fits_the_sample_smoothly(sample):
    curve, quotes = sample.curve, sample.at_the_money().quotes
    start, options = recipe("lmm", curve, quotes)
    fit = js.calibrate(start, curve, quotes, **options)
    assert fit.converged
    assert fit.rmse < 1e-4
    for name in start.vol.parameters:
        assert np.abs(np.diff(np.log(getattr(fit.model.vol, name).values))).max() < 0.5
    # Between the quoted expiries, a short swap's vol stays near the line between its neighbours'.
    between = js.swaptions([[4.0, 4.5, 5.0], [9.0, 9.5, 10.0], [15.0, 15.5, 16.0]], 1)
    vols = np.asarray(js.implied_vol(js.price(fit.model, curve, between), curve, between))
    assert np.abs(vols @ [-0.5, 1, -0.5]).max() < 1e-4
    # Today's row, and the forward that resets in a year.
    assert (
        as_text(model_view(fit)[0]).splitlines()[2].split()[1]
        == f"{100 * fit.model.vol_matrix[0, 5]:.2f}"
    )


@pytest.mark.slow
def test_the_command_confirms_its_fit_by_simulation():
    arguments = ["calibrate", str(js.sample_path("market.toml")), "--model", "lmm"]
    result = json.loads(CliRunner().invoke(app, [*arguments, "--format", "json"]).stdout)
    assert result["converged"]
    assert result["simulation"]["quotes"] == 153
    assert result["simulation"]["std_error_bp"] < result["simulation"]["rms_bp"] < 0.4


@pytest.mark.slow
def test_risk_through_the_recipe_agrees_with_bumping_and_refitting():
    market, trades = small.market(), small.book(small.EUROPEANS + small.OTHERS)

    def fitted(curve, vols):
        quotes = js.Quotes(market.quotes.swaptions, vols)
        start, options = recipe("lmm", curve, quotes)
        return js.calibrate(start, curve, quotes, tolerance=1e-12, **options)

    def value(rates, vols):
        curve = market.bootstrap(rates).curve
        return js.price(fitted(curve, vols).model, curve, trades).sum()

    risk = js.sensitivities(fitted(market.curve, market.quotes.values), market, trades)
    # With the shift held, the fit bends sharply in the smile's quotes, so the bumps must be small.
    small.assert_agrees_along(risk, value, step=1e-7)


@pytest.mark.slow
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
