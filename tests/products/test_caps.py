import hypothesis
import hypothesis.strategies as st
import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxswap as js
from tests.support import close, no_compilation, slope

CURVE = js.Curve([1.0, 4.2, 30.0], [0.02, 0.028, 0.033])
START, TENOR, STRIKE = (
    np.array([0.0, 0.25, 2.0]),
    np.array([2, 1, 1.5]),
    np.array([0.02, 0.03, 0.04]),
)
HULL_WHITE = js.HullWhite(0.05, 0.01)


def periods(start, tenor):
    times = start + np.arange(4 * tenor + 1) / 4
    factors = np.asarray(CURVE.discount(times))
    return times, factors, 4 * (factors[:-1] / factors[1:] - 1)


def test_each_cap_takes_its_own_flat_black_vol():
    vols, expected = np.array([0.3, 0.25, 0.2]), []
    for start, tenor, strike, vol in zip(START, TENOR, STRIKE, vols, strict=True):
        times, factors, forwards = periods(start, tenor)
        width = vol * np.sqrt(times[:-1]) + 1e-30
        d = np.log(forwards / strike) / width + width / 2
        expected.append(factors[1:] / 4 @ (forwards * norm.cdf(d) - strike * norm.cdf(d - width)))
    close(js.price(js.Black(vols), CURVE, js.caps(START, TENOR, STRIKE)), expected, rtol=1e-12)


def test_a_hull_white_caplet_is_a_put_on_a_bond():
    times, factors, _ = periods(2.0, 1.5)
    a, face = 0.05, 1 + 0.04 / 4
    width = 0.01 * np.sqrt(-np.expm1(-2 * a * times[:-1]) / (2 * a)) * -np.expm1(-a / 4) / a
    d = np.log(face * factors[1:] / factors[:-1]) / width + width / 2
    puts = factors[:-1] * norm.cdf(width - d) - face * factors[1:] * norm.cdf(-d)
    close(js.price(HULL_WHITE, CURVE, js.caplets(times[:-1], 0.25, 0.04)), puts, rtol=1e-11)
    close(js.price(HULL_WHITE, CURVE, js.caps(START, TENOR, STRIKE))[2], puts.sum(), rtol=1e-11)


@hypothesis.given(st.floats(0, 20), st.floats(-0.02, 0.08), st.floats(-5, 5))
def test_a_cap_less_its_floor_is_a_swap(start, strike, notional):
    terms = (start + START, TENOR, strike)
    cap, floor = (
        js.price(HULL_WHITE, CURVE, f(*terms, notional=notional)) for f in (js.caps, js.floors)
    )
    swaps = js.swaps(*terms, frequency=4, notional=notional)
    close(np.subtract(cap, floor), js.present_value(CURVE, swaps), atol=2e-14)
    close(js.forward_rate(CURVE, js.caps(*terms)), js.forward_rate(CURVE, swaps), atol=1e-16)


def test_legs_of_ones_own_amortise_and_fix_early():
    leg = js.Leg([0.0, 0.5, 1.0, 1.5, 2.0], accrual=0.51, notional=[1.0, 0.5, 0.0, 0.25])
    floor = js.caps_on(leg, 0.03, cap=False, notice=0.1, notional=8.0)
    close(floor.caplets.expiry, [0.0, 0.4, 1.4], atol=1e-15)
    factors, kept = np.asarray(CURVE.discount(leg.times)), np.array([0, 1, 3])
    forwards = (factors[:-1] / factors[1:] - 1)[kept] / 0.51
    each = js.bachelier_price(forwards, 0.03, [0.0, 0.4, 1.4], 0.009, payer=False)
    expected = 8 * 0.51 * (leg.notional * factors[1:])[kept] @ np.asarray(each)
    close(js.price(js.Bachelier(0.009), CURVE, floor), expected, rtol=1e-13)


def test_a_bad_cap_affects_no_other():
    def prices(shift, nans=0.0):
        caps = js.caps(START + 0.1 + shift, TENOR, STRIKE + 0.01 * shift + nans)
        return js.price(js.Bachelier(0.009), CURVE, caps)

    def total(shift):
        values = prices(shift, np.array([0, np.nan, 0]))
        return jax.numpy.nansum(values), values

    gradient, values = jax.jit(jax.grad(total, has_aux=True))(0.0)
    assert np.isnan(values).tolist() == [False, True, False]
    close(gradient, slope(prices, 0.0, 1e-4)[[0, 2]].sum(), rtol=1e-8)


def test_a_new_book_of_caps_compiles_nothing():
    js.price(HULL_WHITE, CURVE, js.caps(START, TENOR, STRIKE))
    with no_compilation():
        js.price(HULL_WHITE, CURVE, js.floors([1.0, 3.0], [2, 3], 0.03))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: js.caps(-1.0, 5, 0.03), "start is -1"),
        (lambda: js.floors(1.0, 5, np.nan), "strike is nan"),
        (lambda: js.caplets(1.0, 0.0), "period is 0"),
        (lambda: js.caps_on(js.Leg([1, 2]), 0.03, notice=-1), "notice is -1"),
        (lambda: js.price(js.Black([0.2, 0.3]), CURVE, js.caps(1.0, 5, 0.03)), r"shape \(2,\)"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(js.InputError, match=message):
        build()
