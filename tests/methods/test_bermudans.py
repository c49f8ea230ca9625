"""Hull-White Bermudans, and those of other models by way of their co-terminals."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings, strategies as st
from scipy.optimize import brentq
from scipy.special import ndtr

import jaxswap as js
from tests.methods import fine_grid
from tests.support import close, no_compilation, slope

BP, DAY = 1e-4, 1 / 365
FLAT, MODEL = js.Curve.flat(0.028), js.HullWhite(0.03, 0.01)
YEARS, QUARTERS, DAYS = np.arange(1.0, 12), np.arange(1, 121) / 4, 5 + DAY * np.arange(12)


def worked(strike=0.028, payer=True):
    """Every trade of ten annual periods shares these compiled programs with the manual."""
    return js.bermudan(range(1, 11), 1, 11, strike, payer)


def test_the_worked_case():
    close(js.price(MODEL, FLAT, worked()), 572.7239 * BP, atol=0.001 * BP)


@pytest.mark.parametrize(("strike", "payer", "notice"), [(0.04, True, 0), (0.03, False, 3)])
def test_quantlib_finite_differences(strike, payer, notice):
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2024)
    year, count, calendar = ql.Period("1Y"), ql.SimpleDayCounter(), ql.NullCalendar()
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.028, count))
    index = ql.IborIndex(
        "x", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve
    )
    dates = ql.Schedule([today + ql.Period(k, ql.Years) for k in range(1, 12)])
    side = ql.Swap.Payer if payer else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 1, dates, strike, count, dates, index, 0, count)
    notices = [date - ql.Period(notice, ql.Months) for date in dates]
    option = ql.Swaption(swap, ql.BermudanExercise(notices[:-1]))
    option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.03, 0.01), 500, 500))
    ours = js.bermudan(YEARS[:-1] - notice / 12, 1, 11, strike, payer)
    close(js.price(MODEL, FLAT, ours), option.NPV(), atol=0.01 * BP)


# One batch of awkward trades, on two curves, for one compiled program.
ANNUAL, AMORTISED = js.Leg(YEARS), np.linspace(1, 0.1, 10)
HALVES = np.arange(2, 23) / 2
TRADES = {
    "plain": (YEARS[:-1], ANNUAL, ANNUAL, 0.04, 1),
    "a day apart": (np.sort([*YEARS[:-2], *YEARS[:-2] + DAY]), ANNUAL, ANNUAL, 0.035, -1),
    "daily": (DAYS, *[js.Leg([*DAYS, 6, 7, 8])] * 2, 0.04, 1),
    "today": ([0, 1, 2], *[js.Leg([0, 1, 2, 3])] * 2, 0.02, 1),
    "amortising, with notice and lags": (
        YEARS[:-1] - 0.1,
        js.Leg(YEARS, notional=AMORTISED, payment=YEARS[1:] + 0.01),
        js.Leg(HALVES, notional=AMORTISED.repeat(2), payment=HALVES[1:] + 0.01),
        0.03,
        -1,
    ),
    "accreting": (YEARS[:-1], *[js.Leg(YEARS, notional=AMORTISED[::-1])] * 2, 0.05, 1),
    "negative strike": (YEARS[:4], ANNUAL, ANNUAL, -0.005, -1),
    "single date": ([3.0], ANNUAL, ANNUAL, 0.04, 1),
    "quarterly for 30 years": (QUARTERS[:-1], *[js.Leg(QUARTERS)] * 2, 0.04, 1),
    "edge case": (YEARS[:5], *[js.Leg(YEARS[:6])] * 2, 0.03, 1),
}
TIMES, FIXED, FLOATING, STRIKES, SIGNS = map(list, zip(*TRADES.values(), strict=True))
BOOK = js.bermudans_on(TIMES, FIXED, FLOATING, STRIKES, payer=SIGNS)
KNOTS = [2.0, 3.0, 4.0]


def book_prices(reversion, vol, rates=(0.03, 0.04)):
    model = js.HullWhite(js.Piecewise([4.5], reversion), js.Piecewise(KNOTS, vol))
    curves = js.Curves(*map(js.Curve.flat, rates))
    return dict(zip(TRADES, js.price(model, curves, BOOK).tolist(), strict=True))


def brute_force(name, reversion, vol):
    discount, project = (lambda t, rate=rate: np.exp(-rate * t) for rate in (0.03, 0.04))
    parameters = ([4.5], reversion), (KNOTS, vol)
    return fine_grid.price(*parameters, discount, *TRADES[name], project=project, size=2**13)


@pytest.mark.parametrize(
    ("reversion", "vol"),
    [([0.08, -0.01], [0.012, 0.01, 0.014, 0.008]), ([0.0, 0.0], [0.01, 0.0, 0.0, 0.01])],
    ids=["piecewise", "no vol for two years"],
)
def test_awkward_trades_against_a_fine_grid(reversion, vol):
    for name, price in book_prices(reversion, vol).items():
        assert abs(price - brute_force(name, reversion, vol)) < 0.002 * BP, name


@settings(max_examples=10)
@given(
    st.sampled_from(list(TRADES)[:8]),
    st.lists(st.floats(-0.03, 0.15), min_size=2, max_size=2),
    st.lists(st.floats(0.002, 0.02), min_size=4, max_size=4),
)
def test_random_models_against_a_fine_grid(name, reversion, vol):
    close(book_prices(reversion, vol)[name], brute_force(name, reversion, vol), atol=0.002 * BP)


def test_a_published_value():
    prices = book_prices([0.05] * 2, [0.01] * 4, (0.03, 0.03))
    close(prices["edge case"], 0.0242397, atol=5e-8)
    # With one date it is Jamshidian's price.
    bond, times = np.exp(-0.03 * YEARS[2:]), YEARS[2:] - 3
    a = -np.expm1(-0.05 * times) / 0.05 * 0.01 * np.sqrt(-np.expm1(-0.3) / 0.1)
    flows = bond * np.array([1, *[-0.04] * 7, -1.04])
    z = brentq(lambda z: flows @ np.exp(-a * z - a * a / 2), -5, 5, xtol=1e-14)
    close(prices["single date"], flows @ ndtr(-z - a), rtol=1e-11)


@pytest.mark.parametrize("vol", [0.0, 1e-8])
def test_with_no_vol_the_best_date_is_known(vol):
    def swap(start, strike):
        bonds = np.exp(-0.028 * np.arange(start, 12))
        return bonds[0] - bonds[-1] - strike * bonds[1:].sum()

    model = js.HullWhite(0.03, vol)
    close(js.price(model, FLAT, worked(0.02)), swap(1, 0.02), rtol=1e-12)
    close(js.price(model, FLAT, worked(0.02, payer=False)), 0, atol=1e-15)


def test_a_new_trade_of_the_same_buckets_compiles_nothing():
    js.price(MODEL, FLAT, worked())
    with no_compilation():
        js.price(MODEL, FLAT, js.bermudan(range(2, 11), 2, 12, 0.03, False))


def test_exercise_probabilities_and_boundaries():
    for sign in (1, -1):
        result = js.exercise_profile(MODEL, FLAT, worked(0.03, sign))
        # Follow the state, under the spot measure, to where the swap rate first crosses.
        x, normals = np.zeros(200_000), np.random.default_rng(0).standard_normal((10, 200_000))
        alive, chances = np.ones(x.shape, bool), []
        g = -np.expm1(-0.03 * np.arange(11)) / 0.03
        variance = 0.01**2 * -np.expm1(-0.06 * np.arange(11)) / 0.06
        for k, boundary in enumerate(result.boundary.tolist()):
            x = np.exp(-0.03) * (x + g[1] * variance[k]) + variance[1] ** 0.5 * normals[k]

            def rate(x, g=g[: 11 - k], variance=variance[k + 1]):
                bonds = np.exp(-0.028 * np.arange(len(g)) - g * x - g * g * variance / 2)
                return (1 - bonds[-1]) / bonds[1:].sum()

            crossed = alive & (sign * (x - brentq(lambda x: rate(x) - boundary, -1, 1)) > 0)  # noqa: B023
            chances.append(crossed.mean())
            alive &= ~crossed
        close(result.probability, chances, atol=0.003)
        close(result.boundary[-1], 0.03, atol=1e-7)
        assert (sign * np.diff(result.boundary) < 0).all()

    sure = js.exercise_profile(MODEL, FLAT, worked(-0.2))
    close(sure.probability, np.eye(10)[0], atol=1e-12)
    assert (np.asarray(sure.boundary) == -np.inf).all()


def cube(*vols):
    return js.BachelierCube([1.0, 5.0, 10.0], [10.0], [0.0], np.reshape(vols, (3, 1, 1)))


def test_the_fit_reprices_the_coterminals_and_the_price_is_that_of_the_fit():
    model, method = cube(0.011, 0.01, 0.009), js.Coterminal(mean_reversion=0.05)
    fit = js.fit_coterminals(model, FLAT, worked(0.035), method=method)
    assert fit.message == ["converged"] * 10
    close(fit.error, 0, atol=1e-14)

    parameters = ([], [0.05]), (YEARS[:9], fit.vol.tolist()), lambda t: np.exp(-0.028 * t)
    for k in (0, 5, 9):
        european = fine_grid.price(*parameters, YEARS[k : k + 1], ANNUAL, ANNUAL, 0.035)
        annuity = np.exp(-0.028 * YEARS[k + 1 :]).sum()
        deviation = np.interp(YEARS[k], [1, 5, 10], [0.011, 0.01, 0.009]) * YEARS[k] ** 0.5
        d = (np.expm1(0.028) - 0.035) / deviation
        close(
            european,
            annuity * deviation * (d * ndtr(d) + np.exp(-d * d / 2) / np.sqrt(2 * np.pi)),
            atol=0.001 * BP,
        )
    bermudan = fine_grid.price(*parameters, YEARS[:10], ANNUAL, ANNUAL, 0.035)
    close(js.price(model, FLAT, worked(0.035), method=method), bermudan, atol=0.001 * BP)


def test_coterminals_that_cannot_be_met_are_reported():
    method = js.Coterminal()
    inverted = js.fit_coterminals(cube(0.02, 0.004, 0.012), FLAT, worked())
    floored = np.asarray(inverted.status) == js.Status.FLOORED
    # Until the eighth date, the quoted variance is less than what is left of the second's.
    assert floored.tolist() == [False] * 2 + [True] * 5 + [False] * 3
    assert ((np.asarray(inverted.vol) == 0) == floored).all()
    assert ((np.abs(inverted.error) > 1e-13) == floored).all()
    with pytest.warns(js.ApproximationWarning, match="Bermudan 0: .* negative forward variance"):
        js.price(cube(0.02, 0.004, 0.012), FLAT, worked(), method=method)

    quiet = cube(0.001, 0.001, 0.001)
    assert js.fit_coterminals(quiet, FLAT, worked(-0.01)).status[0] == js.Status.NO_TIME_VALUE
    swap = np.exp(-0.028) - np.exp(-0.308) + 0.01 * np.exp(-0.028 * YEARS[1:]).sum()
    close(js.price(quiet, FLAT, worked(-0.01), method=method), swap, rtol=1e-12)

    with pytest.warns(js.UnitWarning):
        wild = cube(0.01, 0.01, 0.9)
    assert js.Status.INFEASIBLE in js.fit_coterminals(wild, FLAT, worked()).status.tolist()
    with pytest.warns(js.ApproximationWarning, match="Bermudan 0: no price"):
        assert np.isnan(js.price(wild, FLAT, worked(), method=method))


LADDER = np.linspace(0.02, 0.04, 29)


@jax.jit
def ladder(point, direction, strikes):
    """Prices and two derivatives along `direction`, in (rate, reversion, time, three vols)."""

    def prices(p):
        def times(b):
            return b._flat.options.expiry, b._flat.options.schedules.dates.time

        batch = js.bermudan([0, 1, 2, 2 + DAY, 4], 0, 5, strikes)
        batch = eqx.tree_at(times, batch, [t + p[2] for t in times(batch)])
        model = js.BachelierCube([1.5, 2.5, 3.5], [10.0], [0.0], p[3:, None, None])
        method = js.Coterminal(mean_reversion=p[1])
        return js.price(model, js.Curve.flat(p[0]), batch, method=method)

    (value, first), (_, second) = jax.jvp(
        lambda p: jax.jvp(prices, (p,), (direction,)), (point,), (direction,)
    )
    return jnp.stack([value, first, second])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vols", "second_tolerance"),
    # Second derivatives take the price to be stationary in each boundary, which it is only to the
    # panels' error. That is largest in the second case, whose dates a day apart have a kink under
    # the boundary and next to no vol between them.
    [([0.011, 0.01, 0.009], 1e-5), ([0.014, 0.012, 0.006], 3e-5)],
    ids=["smooth", "floored"],
)
def test_derivatives_agree_with_bumps(vols, second_tolerance):
    point = np.array([0.03, 0.0, 0.25, *vols])
    for direction in np.eye(6):
        result = np.asarray(ladder(point, direction, LADDER))
        bumped = slope(lambda h: ladder(point + h * direction, direction, LADDER), 0.0, 2e-6)  # noqa: B023
        close(result[1], bumped[0], atol=1e-6 * np.abs(result[1]).max() + 1e-11)
        close(result[2], bumped[1], atol=second_tolerance * np.abs(result[2]).max() + 1e-11)


def test_greeks_are_smooth_along_a_ladder_of_strikes():
    point, strikes = np.array([0.03, 0.03, 0.25, 0.011, 0.01, 0.009]), 0.032 + LADDER / 5
    for direction in (np.eye(6)[0], np.array([0.0, 0, 0, 1, 1, 1])):
        for greek in np.asarray(ladder(point, direction, strikes)):
            # A step of any size would show twentyfold in the sixth difference.
            assert np.abs(np.diff(greek, 6)).max() < 2e-5 * np.abs(greek).max()


def test_a_bad_traced_strike_affects_only_its_own_trade():
    point, direction = np.array([0.03, 0.03, 0.0, 0.01, 0.01, 0.01]), np.ones(6)
    good = np.asarray(ladder(point, direction, LADDER))
    result = np.asarray(ladder(point, direction, np.where(np.arange(29) == 3, np.nan, LADDER)))
    assert np.isnan(result[0, 3])
    close(np.delete(result, 3, axis=1), np.delete(good, 3, axis=1), rtol=1e-12)


@pytest.mark.slow
def test_reverse_mode_in_float32_at_the_money_with_no_vol():
    single = np.float32

    @jax.jit
    @jax.value_and_grad
    def total(point, strikes):
        batch = js.bermudan(single([0, 1, 2]), single(0), single(3), strikes)
        return jnp.nansum(js.price(js.HullWhite(*point[1:]), js.Curve.flat(point[0]), batch))

    def exact(rate=0.0, reversion=0.0, vol=0.01):
        parameters = ([], [reversion]), ([], [vol]), lambda t: np.exp(-rate * t)
        return fine_grid.price(*parameters, [0, 1, 2], *[js.Leg([0, 1, 2, 3])] * 2, 0.0)

    value, gradient = total(single([0, 0, 0.01]), single([0, np.nan]))
    assert value.dtype == gradient.dtype == single
    close(value, exact(), atol=0.01 * BP)
    by_reversion = slope(lambda a: exact(reversion=a), 0.0, 1e-2)
    expected = [slope(exact, 0.0, 2e-4), by_reversion, slope(lambda v: exact(vol=v), 0.01, 1e-3)]
    close(gradient, expected, atol=1e-4 * max(expected))

    value, gradient = total(single([0, 0, 0]), single([0, np.nan]))
    assert value == 0
    # In float32 a vol of zero is probed at 5e-4, where the price is not quite linear in it.
    close(gradient[2], exact(vol=1e-5) / 1e-5, rtol=5e-3)


def test_a_model_that_cannot_price_bermudans_names_what_can():
    for model in (js.Gaussian([0.05, 0.5, 1.0], [0.01] * 3), js.Bachelier(0.01)):
        with pytest.raises(TypeError, match=r"cannot price Bermudans; use HullWhite.*Coterminal"):
            js.price(model, FLAT, worked())
    with pytest.raises(TypeError, match=r"Hyperplane cannot .* under HullWhite; use Rollback"):
        js.price(MODEL, FLAT, worked(), method=js.Hyperplane())
    with pytest.raises(js.InputError, match="Bachelier has arrays"):
        js.price(js.Bachelier([0.01] * 16), FLAT, worked(), method=js.Coterminal())
    with pytest.raises(js.InputError, match="panels is 2"):
        js.Rollback(panels=2)
