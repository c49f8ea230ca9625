import json

import numpy as np
import pytest
from scipy.stats import norm

import jaxswap as js
from tests.support import DATA, close

CURVE = js.Curve.flat(np.log1p(0.03))
FITS = json.loads((DATA / "sabr_eur_fits.json").read_text())["cases"]


def test_the_law_of_a_lognormal_rate_far_into_its_tails():
    strikes = np.array([0.001, 0.02, 0.03, 0.5])
    options = js.swaptions(2.0, 5, strikes, payer=False, notional=0.0)
    law, deviation = js.implied_distribution(js.Black(0.2), CURVE, options), 0.2 * np.sqrt(2)
    d = np.log(strikes / 0.03) / deviation + deviation / 2
    close(law.density, norm.pdf(d) / (strikes * deviation), rtol=1e-11)
    close(law.cumulative, norm.cdf(d), rtol=1e-11)


@pytest.mark.parametrize(
    ("beta", "tests", "highest"),
    [
        (0, [], []),
        (0.5, ["density", "cumulative"], [(-2.997, -2.992), (-2.707, -2.648)]),
        (1, ["cumulative"], [(-2.663, -2.619)]),
    ],
)
def test_where_the_eur_smiles_fail(beta, tests, highest):
    strikes = np.concatenate([np.arange(-0.02999, -0.026, 1e-5), np.linspace(-0.025, 0.25, 100)])
    for case in (case for case in FITS if case["beta"] == beta):
        model = js.SABR(case["alpha"], beta, case["rho"], case["nu"], shift=case["shift"])
        curve = js.Curve.flat(np.log1p(case["forward"]))
        result = js.find_arbitrage(model, curve, js.swaptions(10.0, 1, strikes))
        tops = {failure.test: 100 * failure.highest_strike for failure in result}
        assert list(tops) == tests
        assert all(low <= x <= high for x, (low, high) in zip(tops.values(), highest, strict=True))
        assert not any(0 <= failure.worst <= 1 for failure in result)


def test_the_density_equation_removes_it():
    model = js.SABR(0.05, 0.5, [[-0.3], [-0.95]], [[0.4], [1.2]])
    options = js.swaptions([[20.0], [30.0]], 1, np.linspace(0.0005, 0.08, 40))
    result = {(failure.smile, failure.test) for failure in js.find_arbitrage(model, CURVE, options)}
    assert result >= {((0,), "density"), ((1,), "price")}
    assert js.find_arbitrage(model, CURVE, options, method=js.DensityPDE()) == []


def test_strikes_out_of_order_are_refused():
    with pytest.raises(js.InputError, match="must increase"):
        js.find_arbitrage(js.Black(0.2), CURVE, js.swaptions(2.0, 5, [0.03, 0.02, 0.04, 0.05]))


def test_a_model_with_its_own_curve_refuses_another():
    with pytest.raises(js.InputError, match="makes its own curve"):
        js.implied_distribution(js.Vasicek(0.04, 0.15, 0.05, 0.015), CURVE, js.swaptions(5.0, 5))
