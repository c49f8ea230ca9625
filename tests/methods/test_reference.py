"""The Gaussian methods against Choi and Shin's tables and other independent values."""

import json

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

import jaxswap as js
from tests.support import DATA, close, edge_case

REFERENCE = json.loads((DATA / "gaussian.json").read_text())
TIMES = np.arange(1, 121) / 2
INTEGRALS = {1: 0.05 * TIMES, 2: 0.06 * (TIMES + 10 * np.expm1(-TIMES / 10)), 3: 0.055 * TIMES}


@pytest.mark.parametrize("parameters", REFERENCE["sets"], ids=lambda x: f"set {x['set']}")
def test_the_papers_cases(parameters):
    cases = [case for case in REFERENCE["cases"] if case["set"] == parameters["set"]]
    column = {key: np.array([case[key] for case in cases], float) for key in cases[0]}
    assert len(cases) == 75
    steps = {
        n: js.Piecewise(parameters[f"{n}_knots"], parameters[n]) for n in ("mean_reversion", "vol")
    }
    model = js.Gaussian(**steps, correlation=parameters["correlation"])
    curve = js.Curve.from_discount_factors(TIMES, np.exp(-INTEGRALS[parameters["set"]]))
    terms = [column[key] for key in ("expiry", "tenor", "strike")]
    grid = js.swaptions(*terms, start=column["start"], frequency=2)

    close(js.forward_rate(curve, grid), column["forward"], rtol=1e-13)
    close(js.annuity(curve, grid), column["annuity"], rtol=1e-13)
    prices = js.price(model, curve, grid)
    close(prices, column["hyperplane"], atol=1e-14)
    close(js.price(model, curve, grid, method=js.Quadrature()), column["exact"], atol=1e-14)
    vols = js.implied_vol(prices, curve, grid) / np.sqrt(252)
    for result, name in ((prices, "printed_price_bp"), (vols, "printed_vol_bp_per_day")):
        printable = ~np.isnan(column[name])
        close(1e4 * result[printable], column[name][printable], atol=0.00501)


def option_of(inputs, **terms):
    return js.swaptions(inputs["expiry"], inputs["tenor"], inputs["K"], **terms)


def test_hull_white_payer_and_receiver():
    inputs, expected = edge_case("hw_payer_receiver")
    model, curve = js.HullWhite(inputs["a"], inputs["sigma"]), js.Curve.flat(inputs["r"])
    prices = js.price(model, curve, option_of(inputs, payer=[True, False]))
    close(prices, [expected["payer"], expected["receiver"]], rtol=1e-12)


def test_hull_white_on_two_curves():
    inputs, expected = edge_case("hw_dual_curve")
    curves = js.Curves(js.Curve.flat(inputs["r"]), js.Curve.flat(inputs["r_projection"]))
    price = js.price(js.HullWhite(inputs["a"], inputs["sigma"]), curves, option_of(inputs))
    close(price, expected["payer"], rtol=1e-12)


def test_two_factors_on_negative_rates():
    inputs, expected = edge_case("g2_negative_rates")
    model = js.Gaussian([inputs["a"], inputs["b"]], [inputs["sigma"], inputs["eta"]], inputs["rho"])
    price = js.price(model, js.Curve.flat(inputs["r"]), option_of(inputs), method=js.Quadrature())
    close(price, expected["payer"], rtol=1e-12)


def hull_white_by_hand(reversion, vol, expiry, times, flows):
    """Jamshidian's sum, with the boundary found on logarithms so that no vol overflows it."""
    span = times - expiry
    g = -np.expm1(-reversion * span) / reversion if reversion else span
    variance = -np.expm1(-2 * reversion * expiry) / (2 * reversion) if reversion else expiry
    a, values = g * vol * np.sqrt(variance), flows * np.exp(-0.03 * times)

    def balance(z):
        logs = np.log(np.abs(values)) - a * z - a * a / 2
        return np.logaddexp.reduce(logs[values > 0]) - np.logaddexp.reduce(logs[values < 0])

    return values @ norm.cdf(-a - brentq(balance, -1e4, 1e4, xtol=1e-14))


@pytest.mark.parametrize(
    ("reversion", "vol", "strike"),
    [
        (0, 0.01, 0.03),
        (-0.1, 0.01, 0.03),
        (-0.15, 0.02, 0.1),
        (3, 0.2, 0.02),
        (0.03, 0.02, -0.2),
        (0.03, 0.01, 0.3),
    ],
)
def test_extreme_hull_white(reversion, vol, strike):
    flows = np.array([1.0, *[-strike] * 29, -1 - strike])
    exact = hull_white_by_hand(reversion, vol, 25.0, 25.0 + np.arange(31), flows)
    result = js.price(
        js.HullWhite(reversion, vol), js.Curve.flat(0.03), js.swaptions(25.0, 30, strike)
    )
    close(result, exact, rtol=1e-11)


def test_an_amortising_swaption():
    option = js.swaptions_on(4.0, js.Leg([5, 6, 7, 8], notional=[1.0, 0.6, 0.3]), strike=0.03)
    flows = np.array([1, -0.4 - 0.03, -0.3 - 0.018, -0.3 - 0.009])
    exact = hull_white_by_hand(0.05, 0.01, 4.0, np.arange(5.0, 9), flows)
    close(js.price(js.HullWhite(0.05, 0.01), js.Curve.flat(0.03), option), exact, rtol=1e-12)


def test_quadrature_where_the_boundary_is_strongly_curved():
    reversion, vol, rho = np.array([-0.03, 0.05]), np.array([0.027, 0.027]), -0.9
    rates, times = reversion[:, None] + reversion, np.arange(21.0)
    covariance = np.outer(vol, vol) * [[1, rho], [rho, 1]] * -np.expm1(-10 * rates) / rates
    a = (-np.expm1(-np.outer(times, reversion)) / reversion) @ np.linalg.cholesky(covariance)
    values = np.array([1.0, *[-0.04] * 19, -1.04]) * np.exp(-0.03 * (10 + times))

    def conditional(y):
        flows = values * np.exp(-a[:, 1] * y - a[:, 1] ** 2 / 2)
        z = brentq(lambda z: flows @ np.exp(-a[:, 0] * z - a[:, 0] ** 2 / 2), -60, 60, xtol=1e-14)
        return norm.pdf(y) * flows @ norm.cdf(-a[:, 0] - z)

    exact = quad(conditional, -10, 10, epsabs=1e-14, epsrel=1e-13)[0]
    arguments = js.Gaussian(reversion, vol, rho), js.Curve.flat(0.03), js.swaptions(10.0, 20, 0.04)
    close(js.price(*arguments, method=js.Quadrature()), exact, atol=1e-13)
    assert 1e-8 < exact - js.price(*arguments) < 1e-5


def test_frozen_weights_by_hand():
    times = np.arange(5.0, 16)

    def swap_rate(x):
        bonds = np.exp(-0.03 * times + np.expm1(-0.05 * (times - 5)) / 0.05 * x)
        return (bonds[0] - bonds[-1]) / bonds[1:].sum()

    vol = swap_rate(1e-20j).imag / 1e-20 * 0.01 * np.sqrt(-np.expm1(-0.5) / 0.5)
    curve, grid = js.Curve.flat(0.03), js.swaptions(5.0, 10, [0.01, 0.03, 0.06])
    prices = js.price(js.HullWhite(0.05, 0.01), curve, grid, method=js.FrozenWeights())
    close(js.implied_vol(prices, curve, grid), vol, rtol=1e-12)


def test_five_factors_that_pair_up_into_two():
    correlation = np.ones((5, 5))
    correlation[:3, 3:] = correlation[3:, :3] = -0.7
    five = js.Gaussian([0.5] * 3 + [0.03] * 2, [0.002, 0.002, 0.004, 0.003, 0.004], correlation)
    two = js.Gaussian([0.5, 0.03], [0.008, 0.007], -0.7)
    curve, option = js.Curve.flat(0.03), js.swaptions(5.0, 10, 0.04)
    close(js.price(five, curve, option), js.price(two, curve, option), rtol=1e-13)
