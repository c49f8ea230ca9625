"""CMS coupons, their spreads and par-yield cash, against reference values and limits."""

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import multivariate_normal

import jaxswap as js
from jaxswap.numerics import bivariate
from tests.structured.cases import BP, SIDES, cases, curve_of, gaussian_of, smile_of
from tests.support import close, perturbed, slope

CURVE = curve_of({"curve": {"flat": 0.03}})
SABR = js.SABR(0.0085, 0.0, 0.2, 0.35)
TWO_FACTORS = js.Gaussian([0.05, 0.5], [0.011, 0.008], -0.7)


def coupons_of(case, strike):
    terms = (case[key] for key in ("expiry", "tenor", "payment"))
    return js.cms_coupons(*terms, strike, SIDES, case["frequency"])


def spreads_of(case):
    terms = case["expiry"], *case["tenors"], case["payment"], case["strikes"]
    return js.cms_spread_options(*terms, SIDES, case["frequency"])


def cash_of(case):
    terms = {"payer": SIDES, "frequency": case["frequency"], "settlement": "cash"}
    return js.swaptions(case["expiry"], case["tenor"], case["strikes"], **terms)


def choices_of(case):
    return {key: case[key] for key in ("mean_reversion", "bounds")}


def check_coupons(model, case, method=None):
    options, rate = (
        js.price(model, curve_of(case), coupons_of(case, x), method=method)
        for x in (case["strikes"], None)
    )
    close(options, [case["caplet"], case["floorlet"]], atol=0.001 * BP)
    close(rate, case["swaplet"], atol=0.001 * BP)


@pytest.mark.parametrize("case", cases("cms_replication")[1::2])
def test_replication(case):
    check_coupons(smile_of(case["smile"]), case, js.Replication(**choices_of(case)))


def test_replication_down_to_a_smiles_floor():
    """The slope of the map is common to both sides, and is read off a flat normal vol."""
    beta, coupon = np.array([0.3, 0.5, 0.9]), js.cms_coupons([10.0] * 3, 10, 11.0)
    smile = {"alpha": 0.008 / 0.06**beta, "beta": beta, "rho": -0.3, "nu": 0.4, "shift": 0.03}
    forward, discount = js.forward_rate(CURVE, coupon)[0], CURVE.discount(11.0)
    flat, skewed = (
        js.price(model, CURVE, coupon) / discount - forward
        for model in (js.Bachelier(0.005), js.SABR(**smile))
    )
    nodes, weights = np.polynomial.legendre.leggauss(400)
    total = 0
    for end in (-0.03 + 0.005 * (forward + 0.03), 0.5):
        strikes = (forward + (end - forward) * (1 + nodes) / 2)[:, None]
        vols = js.sabr_normal_vol(forward, strikes, 10.0, **smile)
        prices = js.bachelier_price(forward, strikes, 10.0, vols, payer=end > forward)
        total += abs(end - forward) / 2 * weights @ prices
    close(skewed, flat * 2 * total / (10 * 0.005**2), atol=0.001 * BP)


@pytest.mark.parametrize("case", cases("cms_gaussian"))
def test_exact_coupons(case):
    check_coupons(gaussian_of(case), case)


@pytest.mark.parametrize("case", cases("cms_spread_gaussian"))
def test_exact_spreads(case):
    prices = js.price(gaussian_of(case), curve_of(case), spreads_of(case))
    close(prices, [case["caplet"], case["floorlet"]], atol=0.001 * BP)


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("cms_spread_copula")[1:])
def test_the_copula(case):
    smiles = {k: [[x[k] for x in case["smiles"][::-1]]] for k in ("alpha", "beta", "rho", "nu")}
    money = np.array([case["forwards"][::-1]])
    vols = js.sabr_normal_vol(money, money, case["expiry"], **smiles)
    cube = js.SABRCube([case["expiry"]], [2, 10], vols, beta=0, rho=smiles["rho"], nu=smiles["nu"])
    method = js.GaussianCopula(case["correlation"], **choices_of(case))
    prices = js.price(cube, curve_of(case), spreads_of(case), method=method)
    close(prices, [case["caplet"], case["floorlet"]], atol=0.001 * BP)


@pytest.mark.slow
def test_a_distribution_that_falls_is_named():
    options, method = js.cms_spread_options(5.0, 10, 2, 6.0, 0.0), js.GaussianCopula(0.9)
    cube = js.BachelierCube([5.0], [10.0], [-0.02, 0.0, 0.02], [[[0.012, 0.009, 0.012]]])
    with pytest.warns(js.ApproximationWarning, match="trade 0: .* distribution does not rise"):
        js.price(cube, CURVE, options, method=method)
    with pytest.raises(TypeError, match=r"pass method=js\.GaussianCopula"):
        js.price(cube, CURVE, options)


@pytest.mark.parametrize(
    "model", [js.Bachelier(0.009), pytest.param(js.Black(0.2), marks=pytest.mark.slow)]
)
def test_the_copula_keeps_parity_at_any_strike(model):
    strike = np.array([-0.7, -0.2, -0.08, -0.04, 0.0, 0.03, 0.05, 0.15, 0.7])
    for expiry in (0.0, 1 / 365, 0.25, 5.0):
        options = js.cms_spread_options(expiry, 10, 2, expiry + 1, strike, SIDES)
        caplet, floorlet = js.price(model, CURVE, options, method=js.GaussianCopula(0.8))
        long, short = js.price(model, CURVE, js.cms_coupons(expiry, [10, 2], expiry + 1))
        close(caplet - floorlet, long - short - strike * CURVE.discount(expiry + 1), atol=1e-9)


def test_a_price_that_rests_on_negative_probabilities_is_named():
    """The straight line falls through zero near −5% for 30 years, and near −21% for 10."""
    floorlets = js.cms_coupons(30.0, [10, 30], 31.0, 0.0, payer=False)
    with pytest.warns(js.ApproximationWarning, match="^trade 1: .* distribution does not rise"):
        short, long = js.price(js.Bachelier(0.01), CURVE, floorlets)
    assert long < 0 < short


@pytest.mark.slow
def test_a_caplet_that_gains_as_its_strike_rises_is_named():
    model, caplets = js.SABR(0.05, 0.5, -0.5, 0.5), js.cms_coupons(10.0, 10, 11.0, [0.4, 0.49])
    with pytest.warns(js.ApproximationWarning, match="^trade 1: .* distribution does not rise"):
        near, far = js.price(model, CURVE, caplets)
    assert far > near
    model, caplets = js.SABR(0.05, 0.5, 0.1, 0.4), js.cms_coupons(10.0, 10, 11.0, [0.05, 0.7])
    with pytest.warns(js.ApproximationWarning, match="^trade 1: a doubtful .* outside .*`bounds`"):
        js.price(model, CURVE, caplets)
    # A strike beyond the bounds is no fault where the option has no time value.
    assert js.price(js.Bachelier(0.009), CURVE, caplets)[1] < 1e-100


@given(st.floats(-6, 6), st.floats(-0.5, 0.5), st.floats(-0.9999, 0.9999))
def test_the_bivariate_normal(h, gap, rho):
    expected = multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([h, h + gap])
    close(BIVARIATE(np.array([h]), np.array([h + gap]), np.array(rho)), expected, atol=1e-7)


BIVARIATE = jax.jit(bivariate.cdf)


@pytest.mark.parametrize("case", cases("cash_gaussian")[1::2])
def test_exact_par_yield(case):
    prices = js.price(gaussian_of(case), curve_of(case), cash_of(case))
    close(prices, [case[side]["exact"] for side in ("payer", "receiver")], atol=0.002 * BP)


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("cash_replication")[1:])
def test_par_yield_by_the_hull_white_map(case):
    method = js.Replication(**choices_of(case))
    prices = js.price(smile_of(case["smile"]), curve_of(case), cash_of(case), method=method)
    close(prices, [case[x]["hull_white_map"] for x in ("payer", "receiver")], atol=0.001 * BP)


def test_a_forward_outside_the_bounds_has_no_price():
    coupons = js.cms_coupons([1.0, 5.0], 10, 6.0)
    with pytest.warns(js.ApproximationWarning, match="trade 0, trade 1: no price: .*`bounds`"):
        prices = js.price(SABR, CURVE, coupons, method=js.Replication(bounds=(0.04, 0.5)))
    assert np.isnan(prices).all()
    with pytest.raises(
        js.InputError, match=r"payment\[1\] is 4; it must be at or after the expiry"
    ):
        js.cms_coupons([1.0, 5.0], 10, 4.0)


@pytest.mark.parametrize("model", [SABR, TWO_FACTORS])
def test_a_coupon_that_is_set_today_has_its_intrinsic_value(model):
    forward, discount = js.forward_rate(CURVE, js.swaps(0.0, 10)), CURVE.discount(1.0)
    prices = js.price(model, CURVE, js.cms_coupons(0.0, 10, 1.0, [0.02, 0.04], SIDES))
    close(prices / discount, [[forward - 0.02, 0], [0, 0.04 - forward]], atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "product", "method"),
    [
        (SABR, js.cms_coupons([0.0, 2, 5], 10, 6.0, [[0.02], [0.04]]), None),
        (TWO_FACTORS, js.cms_spread_options([0.0, 2, 5], 10, 2, 6.0, 0.001), None),
        (
            js.Bachelier(0.009),
            js.cms_spread_options([2.0, 5], 10, 2, 6.0, 0.001),
            js.GaussianCopula(0.9),
        ),
    ],
)
def test_derivatives_to_second_order(model, product, method):
    def value(t):
        return js.price(*perturbed((model, CURVE), t), product, method=method).sum()

    program = jax.jit(lambda t: jax.jvp(jax.value_and_grad(value), (t,), (1.0,)))
    (_, first), (_, second) = program(0.0)
    close(first, slope(lambda t: program(t)[0][0], 0.0, 1e-4), rtol=1e-7)
    close(second, slope(lambda t: program(t)[0][1], 0.0, 1e-4), rtol=1e-6)


@pytest.mark.slow
def test_vega_at_the_money_with_no_vol():
    caplet = js.cms_coupons(5.0, 10, 6.0, js.forward_rate(CURVE, js.swaps(5.0, 10)))
    program = jax.jit(
        jax.value_and_grad(lambda vol: js.price(js.HullWhite(0.03, vol), CURVE, caplet))
    )
    value, vega = program(0.0)
    # With no vol the slope is that at the probe's 6e-7, and the convexity adjustment grows with it.
    close([value, vega], [0, program(1e-7)[0] / 1e-7], rtol=1e-4, atol=1e-15)
