"""Black-Karasinski and exponential Vasicek. Cases share their shapes, and so their programs."""

import json
import runpy

import jax
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings, strategies as st
from matplotlib.image import imread

import jaxswap as js
from tests.models.log_rate_grid import converged
from tests.support import DATA, close, recipe, slope

REFERENCE = json.loads((DATA / "black_karasinski.json").read_text())
CURVE = js.Curve([1.0, 4.2, 30.0], [0.02, 0.028, 0.033])
NEGATIVE = js.Curve(CURVE.times, [-0.005, 0.0, 0.01])
FLAT = js.Curve(CURVE.times, [0.03] * 3)
STRIKES = np.array([0.02, 0.03, 0.04])
TIMES = np.linspace(0, 120, 482)
FINITE = js.FiniteDifferences()


def fitted(reversion=0.05, early=0.25, late=0.18, shift=0.01):
    return js.BlackKarasinski(reversion, js.Piecewise([3.0], [early, late]), shift)


def options(strike=STRIKES, expiry=(5.0, 5.0, 5.0), payer=True):
    return js.swaptions(expiry, 5, strike, payer=payer)


def bermudans(times=range(5, 10), strike=STRIKES, payer=True):
    return js.bermudan(list(times), 5, 10, np.asarray(strike)[:, None], [payer])


def cases(name):
    for case in REFERENCE[name]:
        model = js.ExponentialVasicek(*case["model"])
        yield model, model.curve, {key: np.array(column) for key, column in case.items()}


def test_published_and_converged_yields():
    for model, curve, case in cases("bonds"):
        for options, column, basis_points in [
            ({"modes": 1}, "published_1", 0.005),
            ({"closed_form": True}, "published_2", 0.005),
            ({"modes": 3}, "yield_pct", 0.11),
            ({}, "yield_pct", 1e-5),
        ]:
            bonds = model.bond_price(curve, 0.0, case["maturity"], np.zeros((4, 1)), **options)
            close(-1e4 * np.log(bonds) / case["maturity"], 100 * case[column], atol=basis_points)
        close(100 * curve.zero_rate(case["maturity"]), case["yield_pct"], atol=1e-7)


@pytest.mark.parametrize(
    ("options", "column"),
    [
        ({"modes": 1}, "kl1"),
        ({"closed_form": True}, "approx2"),
        ({"modes": 3}, "kl3"),
        ({}, "price"),
    ],
)
def test_conditional_bonds(options, column):
    for model, curve, case in cases("conditional_bonds"):
        columns = (case[key].reshape(-1, 4) for key in ("maturity", "x", column))
        for maturity, x, expected in zip(*columns, strict=True):
            bonds = model.conditional_bond(
                curve, maturity, float(model.vol) * x[:, None], **options
            )
            close(1e4 * np.log(np.asarray(bonds) / expected) / maturity, 0, atol=1e-3)


def test_reference_swaptions():
    for model, curve, case in cases("swaptions"):
        grid = js.swaptions(case["expiry"], case["tenor"], case["strike"], payer=case["payer"])
        terms = case["forward"], case["strike"], case["expiry"]
        for method, points in [(None, 0.005 if model.vol == 0.15 else 0.03), (FINITE, 0.001)]:
            value = np.asarray(js.price(model, curve, grid, method=method)) / case["annuity"]
            vols = js.black_implied_vol(value, *terms, payer=case["payer"])
            close(vols, case["black_vol"], atol=points / 100)
        closed = js.price(model, curve, grid, method=js.BoundaryExpansion())
        close(closed, case["closed_form"], atol=1e-9)


def test_the_papers_tables(tmp_path):
    example = runpy.run_path(str(DATA.parents[1] / "examples" / "daniluk_muchorski.py"))
    bonds, table = example["main"](tmp_path)
    for number in "12":
        ours, theirs = ([x[f"{who} {number}"] for x in bonds] for who in ("approx.", "their"))
        assert np.size(theirs) == 24
        close(ours, theirs, atol=0.005e-2)
    close(table["forward"], table["their fwd"], atol=0.5e-2)
    close(table["Black vol"], 100 * np.array(REFERENCE["swaptions"][0]["black_vol"]), atol=0.001)
    close(np.abs(table["closed form"]).max(), 0.85, atol=0.005)
    assert imread(tmp_path / "daniluk_muchorski_errors.png").std() > 0


@pytest.mark.slow
def test_a_piecewise_drift_and_vol_against_another_solver():
    steps = js.Piecewise([2.0], [0.03, 0.07]), js.Piecewise([3.0], [0.35, 0.15])
    model, maturity = js.ExponentialVasicek(0.04, 0.1, *steps), np.array([1, 2, 2.5, 5, 10, 20])
    terms = 0.04, 0.1, lambda t: 0.03 if t < 2 else 0.07, lambda t: 0.35 if t < 3 else 0.15
    curve, bonds = model.curve, converged(lambda grid: [grid.bond(t) for t in maturity], *terms)
    close(curve.zero_rate(maturity), -np.log(bonds) / maturity, atol=0.01e-4)
    strikes = STRIKES + 0.01
    for product, dates, method, basis_points in [
        (options(strikes), [5], None, 0.05),
        (options(strikes), [5], FINITE, 0.002),
        (js.bermudan(list(range(1, 10)), 1, 10, strikes), range(1, 10), None, 0.005),
    ]:
        expected = converged(lambda g, t=dates: [g.option(t, 10, k, 1) for k in strikes], *terms)
        close(js.price(model, curve, product, method=method), expected, atol=1e-4 * basis_points)


@pytest.mark.parametrize(
    ("model", "curve"), [(fitted(), CURVE), (fitted(0.0, 0.2, 0.3, 0.02), NEGATIVE)]
)
def test_the_drift_reprices_the_curve(model, curve):
    maturity = np.array([0.1, 1.0, 2.5, 4.2, 5.0, 11.0, 30.0, 45.0])
    bonds = model.bond_price(curve, 0.0, maturity, [0.0])
    close(-np.log(bonds) / maturity, curve.zero_rate(maturity), atol=0.01e-4)


def test_the_drift_does_not_depend_on_how_far_it_is_fitted():
    whole = np.asarray(fitted().median_rate(CURVE, TIMES))
    for count in range(1, len(TIMES), 20):
        early = fitted().median_rate(CURVE, np.minimum(TIMES, TIMES[count - 1]))
        close(np.asarray(early)[:count], whole[:count], rtol=1e-14)


def test_the_drift_keeps_its_digits_however_small_the_bonds():
    """With no vol the rate is the forward. Shifted by 1, bonds fall to e⁻¹²⁰."""
    close(fitted(0.05, 0.0, 0.0, 1.0).median_rate(FLAT, TIMES), 0.03, atol=1e-12)


@settings(max_examples=15)
@given(
    st.floats(-0.05, 2.0),
    st.tuples(st.floats(0.05, 0.3), st.floats(0.05, 0.3)),
    st.floats(0.01, 10.0),
    st.sampled_from([CURVE, NEGATIVE]),
)
def test_the_expansion_agrees_with_finite_differences(reversion, vols, expiry, curve):
    model = fitted(reversion, *vols)
    forward = np.asarray(js.forward_rate(curve, options(expiry=[expiry] * 3)))
    grid = options(forward + np.array([-0.002, 0.0, 0.002]), [expiry] * 3, [False, True, True])
    expected = np.asarray(js.price(model, curve, grid, method=FINITE))
    close(js.price(model, curve, grid), expected, atol=0.01 * expected[1])


@pytest.mark.slow
def test_more_modes_are_more_accurate():
    model, grid = fitted(0.1, 0.5, 0.5, 0.0), js.swaptions(5.0, 10, STRIKES)
    exact = np.asarray(js.price(model, FLAT, grid, method=FINITE))
    few, many = (
        np.abs(js.price(model, FLAT, grid, method=js.StateQuadrature(modes=count)) - exact)
        for count in (3, 8)
    )
    assert many.max() < few.max() / 10


def test_paths_price_swaptions():
    grid = options(expiry=[0.0, 2.0, 7.0], payer=[True, False, True])
    method = js.MonteCarlo(jax.random.key(0), paths=16384, steps=28)
    result = js.estimate(fitted(), CURVE, grid, method=method)
    gap = np.abs(np.asarray(result.value) - js.price(fitted(), CURVE, grid, method=FINITE))
    assert (gap <= 3 * np.asarray(result.std_error) + 1e-12).all()
    assert np.max(result.std_error) < 1e-4


def tree(steps, strike, years):
    """QuantLib's price of a payer into a swap from 5 to 10 years."""
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2024)
    count, calendar, year = ql.SimpleDayCounter(), ql.NullCalendar(), ql.Period("1Y")
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, count))
    index = ql.IborIndex(
        "x", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve
    )
    dates = ql.Schedule([today + ql.Period(k, ql.Years) for k in range(5, 11)])
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, dates, strike, count, dates, index, 0, count)
    option = ql.Swaption(swap, ql.BermudanExercise([today + ql.Period(k, ql.Years) for k in years]))
    option.setPricingEngine(ql.TreeSwaptionEngine(ql.BlackKarasinski(curve, 0.1, 0.2), steps))
    return option.NPV()


def test_against_quantlibs_tree():
    """At 400 steps the tree still swings by a few tenths of a basis point."""
    model = fitted(0.1, 0.2, 0.2, 0.0)
    europeans, early = ([tree(400, k, years) for k in STRIKES] for years in ([5], range(5, 10)))
    for method in (None, FINITE):
        close(js.price(model, FLAT, options(), method=method), europeans, atol=0.5e-4)
    close(js.price(model, FLAT, bermudans()), np.array(early)[:, None], atol=0.5e-4)


def test_bermudans_against_another_solver():
    """On the tree's flat curve, `median_rate` gives the drift that a plain grid needs."""
    model, h = fitted(0.1, 0.2, 0.2, 0.0), 1 / 48
    logs = np.log(model.median_rate(FLAT, h * np.arange(482)))
    long_rates = np.exp(logs + np.gradient(logs, h, edge_order=2) / 0.1)
    terms = 0.03, 0.1, lambda t: long_rates[round(t / h)], lambda _: 0.2
    for side in (1, -1):
        expected = converged(
            lambda grid, w=side: [[grid.option(range(5, 10), 10, k, w)] for k in STRIKES], *terms
        )
        close(js.price(model, FLAT, bermudans(payer=side > 0)), expected, atol=0.002e-4)


@pytest.mark.parametrize("payer", [True, False])
def test_bermudan_limits(payer):
    def prices(model, times):
        batch = js.bermudan(times, 5, 10, STRIKES[:, None], payer)
        return np.asarray(js.price(model, CURVE, batch))

    single, whole = prices(fitted(), [[5], range(5, 10)]).T
    close(single, js.price(fitted(), CURVE, options(payer=payer), method=FINITE), atol=1e-10)
    assert (whole > single + 1e-5).all()
    swaps = js.swaps(np.arange(5.0, 10), np.arange(5, 0, -1), STRIKES[:, None], payer=payer)
    best = np.maximum(np.max(js.present_value(CURVE, swaps), axis=1), 0)
    close(prices(fitted(0.05, 0.0, 0.0), [[5], range(5, 10)])[:, 1], best, atol=1e-12)


def test_a_bermudan_is_smooth_in_the_strike():
    """The boundary crosses several nodes. A step in delta would show in the fourth differences."""
    ladder = np.linspace(0.03, 0.04, 30).reshape(-1, 3)
    prices = np.ravel([js.price(fitted(), CURVE, bermudans(strike=some)) for some in ladder])
    assert np.abs(np.diff(prices, 4)).max() < 0.004 * np.diff(prices, 2).min()


@pytest.mark.slow
def test_derivatives_at_zero_vol_expiry_and_mean_reversion():
    def prices(x):
        reversion, vol, expiry = x
        grid = js.swaptions(expiry * np.ones(3), 5, offset=np.array([-0.01, 0.0, 0.01]))
        return js.price(fitted(reversion, vol, vol), CURVE, grid)

    program = jax.jit(lambda x, direction: jax.jvp(prices, (x,), (direction,)))
    for start, direction in [([0, 0.2, 5], 0), ([0.05, 0.2, 5], 2)]:
        x, direction = np.array(start, float), np.eye(3)[direction]
        expected = slope(lambda h: program(x + h * direction, direction)[0], 0.0, 1e-4)  # noqa: B023
        close(program(x, direction)[1], expected, rtol=1e-7)
    no_vol, vol = np.array([0.05, 0.0, 5.0]), np.eye(3)[1]
    (base, vega), (near, _) = program(no_vol, vol), program(no_vol + 1e-4 * vol, vol)
    close(vega, (np.asarray(near) - base) / 1e-4, atol=1e-7)
    assert vega[1] > 0.05
    close(program(np.array([0.05, 0.2, 0.0]), vol)[1], 0, atol=1e-15)


def test_a_negative_forward_is_named():
    model, curve = js.BlackKarasinski(0.1, 0.2), js.Curve.flat(-0.005)
    advice = r"at 0.5 years is -0.500%, which is negative.*shift, such as 0.02"
    quotes = js.Quotes(options(), [0.005] * 3)
    for call in (
        lambda: js.price(model, curve, options()),
        lambda: js.simulate(model, curve, [1], method=js.MonteCarlo(jax.random.key(0))),
        lambda: recipe("black-karasinski", curve, quotes, shift=0.0),
    ):
        with pytest.raises(js.InputError, match=advice):
            call()


def test_what_is_out_of_reach_is_nan_alone():
    with pytest.warns(js.ApproximationWarning, match="NaN"):
        prices = js.price(fitted(0.0, 0.2, 0.8), CURVE, options(expiry=[1.0, 40.0, 2.0]))
    assert np.isnan(prices).tolist() == [False, True, False]


def test_bad_input():
    model = js.ExponentialVasicek(0.04, 0.1, 0.05, 0.15)
    other = js.ExponentialVasicek(0.04, 0.1, 0.05, 0.2)
    for call, cause in [
        (lambda: js.BlackKarasinski(js.Piecewise([1], [0.1, 0.2]), 0.2), "mean_reversion is a Pie"),
        (lambda: js.BlackKarasinski(0.1, -0.2), "vol is -0.2"),
        (lambda: js.BlackKarasinski(0.1, [0.2, 0.3]), "vol has shape"),
        (lambda: js.ExponentialVasicek(0.0, 0.1, 0.05, 0.2), "r0 is 0"),
        (lambda: js.price(model, CURVE, options()), "pass model.curve"),
        (lambda: js.price(model, other.curve, options()), "pass model.curve"),
        (lambda: model.curve.discount([1, 130]), r"time\[1\] is 130"),
        (lambda: js.price(fitted(), CURVE, options(expiry=118.0)), "at most 120 years"),
        (lambda: model.bond_price(model.curve, 0, 1, [0], modes=2, closed_form=True), "one mode"),
        (lambda: js.StateQuadrature(modes=0), "modes is 0"),
        (lambda: js.FiniteDifferences(steps=2), "steps is 2"),
    ]:
        with pytest.raises(js.InputError, match=cause):
            call()


@pytest.mark.slow
def test_the_recipe_recovers_a_model():
    model, grid = fitted(), js.swaptions([[1.0], [3.0], [8.0]], [1, 4], offset=0.0)
    quotes = js.Quotes(grid, js.implied_vol(js.price(model, CURVE, grid), CURVE, grid))
    start, choices = recipe("black-karasinski", CURVE, quotes, shift=0.01)
    fit = js.calibrate(start, CURVE, quotes, **choices | {"smoothing": 0.0})
    assert fit.converged
    assert fit.model.vol.knots.tolist() == [1, 3]
    close([fit.model.mean_reversion, *fit.model.vol.values], [0.05, 0.25, 0.25, 0.18], atol=1e-8)
