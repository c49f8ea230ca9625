import json

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, stats

import jaxswap as js
from jaxswap.formulas.displaced import displaced_price
from tests.support import DATA, close, flat, slope

CASES = json.loads((DATA / "cheyette.json").read_text())["cases"]
CURVE, KEY = js.Curve.flat(0.03), jax.random.key(0)
REVERSION, VOL = js.Piecewise([6.5], [0.08, -0.01]), js.Piecewise([1.5], [0.012, 0.008])
STEPPED = js.Cheyette(REVERSION, VOL, js.Piecewise([3.0], [0.15, -0.05]))


def test_the_approximations_on_the_reference_swaptions():
    for skew in (0.0, 0.1, 0.2):
        cases = {key: np.array([c[key] for c in CASES if c["b"] == skew]) for key in CASES[0]}
        model = js.Cheyette(0.03, 0.008, skew)
        grid = js.swaptions(cases["expiry"], cases["tenor"], cases["strike"])
        normal = js.price(model, CURVE, grid, method=js.GaussianSwapRate())
        close(normal, cases["gaussian"], atol=1e-14)
        close(prices := js.price(model, CURVE, grid), cases["displaced"], atol=1e-14)
        errors = abs(1e4 * np.asarray(js.implied_vol(prices, CURVE, grid)) - cases["normal_vol_bp"])
        limits = np.where(cases["strike_offset_bp"] == 0, 0.12, 0.9) if skew else 0.001
        assert (errors < limits).all()


@pytest.mark.parametrize("reversion", [-0.02, 0.0, 5.0])
def test_no_skew_is_hull_white_at_any_mean_reversion(reversion):
    """The default takes the swap rate as a quadratic in the state. What that leaves out grows with
    the bonds' loadings, so it is largest on the 30-year swap at a negative mean reversion."""
    grid = js.swaptions([0.1, 1.0, 5.0, 10.0, 30.0, 30.0], [1, 30, 5, 10, 1, 5], 0.0305)
    ours = js.price(js.Cheyette(reversion, 0.008, 0.0), CURVE, grid)
    close(ours, js.price(js.HullWhite(reversion, 0.008), CURVE, grid), rtol=1e-4)


def test_steps_in_every_parameter_on_two_curves_with_a_lag():
    curves = js.Curves(CURVE, js.Curve.flat(0.035))
    leg = js.Leg(np.arange(8.0, 14.0), payment=np.arange(9.5, 14.0), notional=[5, 4, 3, 2, 1])
    grid = js.swaptions_on([[1.5], [4.0], [8.0]], leg, offset=[-0.005, 0.005])
    method = js.MonteCarlo(KEY, paths=2**15, steps=16)
    level = js.Cheyette(REVERSION, VOL, js.Piecewise([3.0], [0.0, 0.0]))
    exact = np.asarray(js.price(js.HullWhite(REVERSION, VOL), curves, grid))
    close(js.price(level, curves, grid), exact, rtol=1e-4)
    for model, expected in ((level, exact), (STEPPED, js.price(STEPPED, curves, grid))):
        result = jax.device_get(js.estimate(model, curves, grid, method=method))
        assert (abs(result.value - np.asarray(expected)) < 4 * result.std_error).all()
    assert (abs(result.value - exact) > 8 * result.std_error).any()


def test_paths_reprice_the_curve():
    method = js.MonteCarlo(KEY, paths=2**13, steps=16)
    _, discount, state = jax.device_get(js.simulate(STEPPED, CURVE, [2.0, 9.0], method=method))
    values = discount * np.asarray(STEPPED.bond_price(CURVE, [2.0, 9.0], 20.0, state))
    pairs = 0.5 * (values[::2] + values[1::2])
    assert (abs(pairs.mean(axis=0) - np.exp(-0.6)) < 4 * stats.sem(pairs)).all()


@pytest.mark.slow
def test_greeks_agree_at_zero_vol_skew_and_mean_reversion():
    grid = js.swaptions([2.0, 0.0, 1.0], [5, 5, 2], offset=[0.0, -0.01, 0.002])

    def gradient(method):
        return jax.jit(jax.grad(lambda model: js.price(model, CURVE, grid, method=method).sum()))

    simulated, approximate = gradient(js.MonteCarlo(KEY, paths=2**15, steps=4)), gradient(None)
    for vol, skew in ((0.01, 0.0), (0.0, 0.1)):
        model = js.Cheyette(0.0, vol, skew)
        close(flat(simulated(model)), flat(approximate(model)), rtol=0.02, atol=3e-4)

    def along(h):
        return js.price(js.Cheyette(h, 0.01 + 0.01 * h, 2 * h), CURVE, grid).sum()

    change = flat(approximate(js.Cheyette(0.0, 0.01, 0.0))) @ [1, 0.01, 2]
    close(change, slope(along, 0.0, 1e-4), rtol=1e-8)


_displaced = jax.jit(displaced_price)


@given(
    st.floats(-8, 8),
    st.floats(-1.5, 1.5) | st.sampled_from([0.0, 1e-9, 0.0999, -0.1001]),
    st.sampled_from([-1.0, 1.0]),
)
def test_displaced_prices_are_their_integrals(moneyness, skew, sign):
    def payoff(z):
        w = z - skew / 2
        return sign * (moneyness + (np.expm1(skew * w) / skew if abs(skew) > 1e-20 else w))

    ends = [-40.0, 40.0]
    if -skew * moneyness > -1:
        root = np.log1p(-skew * moneyness) / skew if abs(skew) > 1e-20 else -moneyness
        ends[int(sign < 0)] = np.clip(root + skew / 2, -40, 40)
    exact = integrate.quad(
        lambda z: max(payoff(z), 0) * np.exp(-z * z / 2), *ends, epsabs=0, epsrel=1e-11
    )[0]
    result = _displaced(*np.array([[moneyness], [1.0], [skew], [sign]]))
    close(result, exact / np.sqrt(2 * np.pi), rtol=1e-9, atol=1e-100)


def test_bad_input_is_named():
    with pytest.raises(js.InputError, match="skew is nan"):
        js.Cheyette(0.03, 0.01, np.nan)
    with pytest.raises(js.InputError, match="length 2"):
        STEPPED.bond_price(CURVE, 1.0, 2.0, [0.0])
    with pytest.raises(js.InputError, match="at least 0"):
        STEPPED.bond_price(CURVE, 1.0, 2.0, [0.0, -1.0])
    with pytest.raises(js.InputError, match="second-order, euler"):
        js.price(STEPPED, CURVE, js.swaptions(1, 1), method=js.MonteCarlo(KEY, scheme="exact"))


def test_a_skew_that_lets_rates_run_away_is_warned_of():
    options = js.swaptions([5.0, 20.0], 10)
    with (
        pytest.warns(js.ApproximationWarning, match="expiries from 20 years"),
        pytest.warns(js.ApproximationWarning, match="^trade 1: a doubtful price"),
    ):
        js.price(js.Cheyette(0.03, 0.01, -0.2), CURVE, options)
    assert np.isfinite(js.price(js.Cheyette(0.03, 0.01, -0.1), CURVE, options)).all()


def test_an_element_with_no_price_affects_no_other():
    model, options = js.Cheyette(-0.1, 0.01, 0.0), js.swaptions([1.0, 30.0, 365.0], [5, 30, 30])
    with pytest.warns(js.ApproximationWarning, match="^trade 1, trade 2: no price"):
        prices = js.price(model, CURVE, options, method=js.GaussianSwapRate())
    assert np.isnan(prices).tolist() == [False, True, True]
    vega = jax.grad(lambda m: js.price(m, CURVE, options)[0])(model).vol
    exact = jax.grad(lambda m: js.price(m, CURVE, js.swaptions(1.0, 5)))(js.HullWhite(-0.1, 0.01))
    close(vega, exact.vol, rtol=1e-4)


def test_simulated_theta_of_an_expired_option_is_its_swaps():
    def value(expiry):
        method = js.MonteCarlo(KEY, paths=64, steps=2)
        return js.price(
            js.Cheyette(0.03, 0.01, 0), CURVE, js.swaptions(expiry, 5, 0.02), method=method
        )

    close(jax.jacfwd(value)(0.0), -0.03 * js.present_value(CURVE, js.swaps(0.0, 5, 0.02)), 1e-10)
