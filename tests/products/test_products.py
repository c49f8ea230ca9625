import jax
import numpy as np
import pytest

import jaxswap as js
from tests.support import close, edge_case, no_compilation, slope

CURVE = js.Curve.flat(0.03)
TWO_CURVES = js.Curves(discount=CURVE, projection=js.Curve.flat(0.034))


def discount(times, rate=0.03):
    return np.exp(-rate * np.asarray(times))


def test_a_batch_of_mixed_tenors_and_frequencies():
    expiry, tenor, frequency = np.array([[0.5], [7.0]]), [0.25, 1.5, 7 / 12, 30], [1, 1, 12, 2]
    grid = js.swaptions(expiry, tenor, frequency=frequency)
    ends = [[0.25], [0.5, 1.5], np.arange(1, 8) / 12, np.arange(1, 61) / 2]
    annuity = discount(expiry) * [np.diff(t, prepend=0) @ discount(t) for t in ends]
    close(js.annuity(CURVE, grid), annuity, rtol=1e-14)
    floating = discount(expiry) - discount(expiry + tenor)
    close(js.forward_rate(CURVE, grid), floating / annuity, rtol=1e-13)


def test_bonds():
    times = np.arange(1, 11) / 2
    close(js.present_value(CURVE, js.zero_coupon_bonds([0.1, 5])), discount([0.1, 5]), rtol=1e-15)
    fixed = js.present_value(CURVE, js.fixed_bonds(5, 0.04, frequency=2, notional=100))
    close(fixed, 2 * discount(times).sum() + 100 * discount(5), rtol=1e-15)
    floater = js.floating_bonds(5, 0.01, frequency=2)
    close(js.present_value(CURVE, floater), 1 + 0.005 * discount(times).sum(), rtol=1e-15)
    coupons = (np.expm1(0.017) + 0.005) * discount(times).sum()
    close(js.present_value(TWO_CURVES, floater), coupons + discount(5), rtol=1e-15)
    at_par = js.fixed_bonds(5, js.par_rate(CURVE, 5))
    close(js.price(js.Bachelier(0.01), CURVE, at_par), 1, rtol=1e-15)


@pytest.mark.parametrize(("curve", "projection"), [(CURVE, 0.03), (TWO_CURVES, 0.034)])
def test_an_amortising_swap_with_lags(curve, projection):
    fixed = js.Leg([1, 2, 3], accrual=[1.01, 1.02], payment=[2.01, 3.02], notional=[1, 0.5])
    times = np.arange(1, 3.1, 0.5)
    floating = js.Leg(times, payment=times[1:] + 0.01, notional=[1, 1, 0.5, 0.5])
    annuity = discount([2.01, 3.02]) @ [1.01, 0.51]
    coupons = np.expm1(0.5 * projection) * discount(times[1:] + 0.01) @ [1, 1, 0.5, 0.5]
    swaps = js.swaps_on(fixed, floating, 0.02, payer=[True, False], notional=10)
    close(
        js.present_value(curve, swaps),
        10 * (coupons - 0.02 * annuity) * np.array([1, -1]),
        rtol=1e-13,
    )


def test_settlement():
    inputs, expected = edge_case("cash_par_yield_annuity")
    kinds = ["cash", "physical", "collateralised"]
    grid = js.swaptions(inputs["expiry"], inputs["tenor"], inputs["K"], settlement=kinds)
    close(js.forward_rate(TWO_CURVES, grid), inputs["F"], rtol=1e-13)
    prices = js.price(js.Bachelier(inputs["normal_vol"]), TWO_CURVES, grid)
    close(prices, [expected["cash"], expected["physical"], expected["physical"]], rtol=1e-12)
    close(js.implied_vol(prices, TWO_CURVES, grid), inputs["normal_vol"], rtol=1e-14)
    method = js.FrozenWeights()
    with pytest.warns(js.ApproximationWarning, match="HullWhite only approximates cash"):
        cash, physical, _ = js.price(js.HullWhite(0.03, 0.01), TWO_CURVES, grid, method=method)
    close(cash / physical, expected["cash"] / expected["physical"], rtol=1e-12)


def test_semiannual_par_yield_annuity():
    grid = js.swaptions(2.0, 3, frequency=2, settlement="cash")
    rate = 2 * np.expm1(0.017)
    annuity = discount(2) * (1 - (1 + rate / 2) ** -6) / rate
    expected = annuity * 0.01 / np.sqrt(np.pi)
    close(js.price(js.Bachelier(0.01), TWO_CURVES, grid), expected, rtol=1e-13)


def test_an_offset_follows_the_curve_and_a_strike_does_not():
    forward = float(js.forward_rate(CURVE, js.swaptions(5.0, 10)))
    for grid in (js.swaptions(5.0, 10, offset=0.01), js.swaptions(5.0, 10, forward + 0.01)):

        def per_annuity(rate, grid=grid):
            curve = js.Curve.flat(rate)
            return js.price(js.Bachelier(0.01), curve, grid) / js.annuity(curve, grid)

        close(per_annuity(0.03), js.bachelier_price(0.0, 0.01, 5.0, 0.01), rtol=1e-13)
        delta = jax.grad(per_annuity)(0.03)
        assert abs(delta) < 1e-14 if grid.strike is None else delta > 0.3


def test_a_gradient_with_respect_to_a_batch_reads_like_the_batch():
    model, strikes = js.HullWhite(0.03, 0.01), np.array([[0.02, 0.03], [0.04, 0.05]])

    def prices(strike=strikes, expiry=4.0):
        return js.price(model, CURVE, js.swaptions(expiry, [2, 9], strike, start=5.0))

    grid = js.swaptions(4.0, [2, 9], strikes, start=5.0)
    gradient = jax.grad(lambda g: js.price(model, CURVE, g).sum())(grid)
    close(gradient.strike, slope(lambda h: prices(strikes + h), 0.0, 1e-5), rtol=1e-8)
    close(gradient.expiry, slope(lambda t: prices(expiry=t), 4.0, 1e-2), rtol=1e-8)


def test_a_book_of_a_new_size_compiles_nothing():
    model = js.HullWhite(0.03, 0.01)
    js.price(model, CURVE, js.swaptions(np.linspace(1, 9, 20), 3, 0.03))
    with no_compilation():
        prices = js.price(model, CURVE, js.swaptions(np.ones((9, 1)), [1, 2, 3], 0.03))
    assert prices.shape == (9, 3)


def test_a_growing_book_needs_few_programs():
    def shapes(size):
        book = js.swaptions(1.0, 1 + np.arange(size) % 7, 0.03, float_frequency=2)
        return tuple(leaf.shape for leaf in jax.tree.leaves(book))

    assert len(set(map(shapes, range(1, 101)))) <= 12


def test_an_empty_batch():
    assert js.price(js.HullWhite(0.03, 0.01), CURVE, js.swaptions([], [], 0.03)).shape == (0,)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: js.swaptions([1, -1], 5), r"expiry\[1\] is -1"),
        (lambda: js.swaptions(1, 0), "tenor is 0"),
        (lambda: js.swaptions(1, 5, frequency=0), "frequency is 0"),
        (lambda: js.swaptions(1, 5, [0.03, np.nan]), r"strike\[1\] is nan"),
        (lambda: js.swaptions(1, 5, 0.03, offset=0.0), "not both"),
        (lambda: js.swaptions(2, 5, start=1), "start is 1; it must be at or after the expiry"),
        (lambda: js.swaptions([1, 2], [1, 2, 3]), r"tenor \(3,\), expiry \(2,\)"),
        (lambda: js.swaptions(1, 5, payer="receiver"), "payer is 'receiver'"),
        (lambda: js.swaptions(1, 5, settlement="par"), "physical, cash, collateralised"),
        (lambda: jax.jit(lambda t: js.swaptions(1.0, t))(5.0), "tenor is traced"),
        (lambda: js.Leg([1, 2], payment=1.5), "end of its period"),
        (lambda: js.Leg([1, 2, 3], notional=[1, 1, 1]), r"notional \(3,\)"),
        (lambda: js.swaptions_on(3.0, js.Leg([1, 2])), "after the expiry"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(js.InputError, match=message):
        build()
