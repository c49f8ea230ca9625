"""Caps on a compounded rate, and digitals, under every model."""

import itertools

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import jaxswap as js
from tests.support import DATA, close, perturbed, slope

STEPPED = js.Piecewise([0.1, 0.6], [0.006, 0.014, 0.009])
HULL_WHITE = js.HullWhite(0.2, STEPPED)
TWO_FACTORS = js.Gaussian([0.03, 2.0], [0.008, 0.012], -0.5)


@pytest.fixture(scope="module")
def market():
    return js.load_market(DATA / "real_book/usd")


@pytest.fixture(scope="module")
def cap(market):
    """Its first period is under way."""
    return market.caps("18M", 0.037, start="2025-08-25")


def by_quadrature(market, reversions, covariance):
    """Black's formula on each period's growth, with the variance as an integral over its life."""
    row = {"product": "cap", "start": "2025-08-25", "tenor": "18M", "strike": 0.037, "notional": 1}
    for flow in js.cashflows(market, [row]).to_records()[6:]:
        start, end = market.time(flow["start"]), market.time(flow["end"])

        def rate(u, start=start, end=end):
            g = (
                np.exp(-reversions * max(start - u, 0)) - np.exp(-reversions * (end - u))
            ) / reversions
            return g @ covariance(u) @ g

        edges = np.unique(np.clip([0, 0.1, 0.6, start, end], 0, end))
        spread = sum(quad(rate, *x, epsabs=0)[0] for x in itertools.pairwise(edges)) ** 0.5
        growth, strike = (1 + flow["accrual"] * x for x in (flow["rate"], 0.037))
        d = np.log(growth / strike) / spread + spread / 2
        yield flow["discount"] * (growth * norm.cdf(d) - strike * norm.cdf(d - spread))


def test_gaussian_models_are_exact(market, cap):
    def stepped(u):
        return np.array([[(0.006, 0.014, 0.009)[np.searchsorted([0.1, 0.6], u)] ** 2]])

    constant = np.outer([0.008, 0.012], [0.008, 0.012]) * [[1, -0.5], [-0.5, 1]]
    cases = ((HULL_WHITE, [0.2], stepped), (TWO_FACTORS, [0.03, 2.0], lambda _: constant))
    for model, reversions, covariance in cases:
        expected = list(by_quadrature(market, np.array(reversions), covariance))
        close(js.price(model, market.curve, cap.caplets), expected, rtol=1e-9, atol=1e-15)


def test_a_term_rate_of_the_same_variance_stands_in_well(market, cap):
    """The two differ in their skews, by the gap in their deviations: under a tenth of 0.3%."""
    exact = js.price(HULL_WHITE, market.curve, cap)
    close(js.price(HULL_WHITE, market.curve, cap, method=js.Hyperplane()), exact, rtol=3e-4)


@pytest.mark.slow
def test_other_methods_and_models_agree_where_they_are_hull_white(market, cap):
    exact = js.price(HULL_WHITE, market.curve, cap.caplets)
    close(js.price(js.Cheyette(0.2, STEPPED, 0.0), market.curve, cap), exact.sum(), rtol=3e-4)
    # Under a shift of 100% the rate is all but normal.
    lognormal = js.BlackKarasinski(0.2, js.Piecewise(STEPPED.knots, STEPPED.values / 1.036), 1.0)
    close(js.price(lognormal, market.curve, cap), exact.sum(), rtol=5e-3)
    paths = js.MonteCarlo(jax.random.key(0), paths=2**14)
    result = js.estimate(HULL_WHITE, market.curve, cap.caplets, method=paths)
    assert (abs(result.value - exact) <= 4 * result.std_error + 3e-4 * exact).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [HULL_WHITE, js.Cheyette(0.2, STEPPED, 0.1)], ids=["hw", "cheyette"]
)
def test_derivatives_agree_with_differences(market, cap, model):
    def value(t):
        return js.price(*perturbed((model, market.curve), t), cap)

    close(jax.grad(value)(0.0), slope(value, 0.0, 1e-4), rtol=1e-6)


def test_a_digital_has_the_slope_of_the_smile(market):
    smile = js.SABR(0.009, 0.0, -0.4, 0.6)
    row = {"product": "digital", "type": "cap", "expiry": "1Y", "tenor": "1Y", "strike": 0.035}
    trades = js.load_trades([row | {"payout": 0.01, "notional": 1}], market)

    def cap(strike):
        return js.price(smile, market.curve, market.caps("1Y", strike, start="1Y"))

    close(js.price(smile, market.curve, trades)[0], -0.01 * slope(cap, 0.035, 1e-5), rtol=1e-7)
