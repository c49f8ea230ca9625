"""The solve's derivatives, the cube, suspect quotes and Gaussian prices on dated swaps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import jaxswap as js
from jaxswap.market.suspects import find_suspects
from tests.market import peer
from tests.support import DATA, close, slope


@pytest.fixture(scope="module")
def euribor():
    tables = (peer.table(peer.SWAP_RATES), peer.table(peer.OIS_RATES))
    return peer.load("2024-02-21", "EUR-EURIBOR-6M", tables[0], discount=tables[1])


@pytest.mark.slow
def test_two_curves_are_differentiable_to_second_order(euribor):
    option, rates = euribor.swaptions("4Y", "7Y", 0.03), np.asarray(euribor.curve_rates)
    direction = np.cos(np.arange(len(rates)))

    @jax.jit
    def value(t):
        return js.price(js.Bachelier(0.009), euribor.bootstrap(rates + t * direction).curve, option)

    both = jax.jit(lambda t: jax.jvp(jax.grad(value), (t,), (1.0,)))
    close(both(0.0)[0], slope(value, 0.0, 1e-5), rtol=1e-8)
    close(both(0.0)[1], slope(lambda t: both(t)[0], 0.0, 1e-5), rtol=1e-8)


def test_the_samples_forwards(sample):
    labels, percent = np.loadtxt(DATA / "eur_forwards.csv", str, delimiter=",", skiprows=1).T
    swaps = sample.swaptions("10Y", [label[3:] for label in labels.tolist()])
    close(js.forward_rate(sample.curve, swaps), percent.astype(float) / 100, atol=0.05e-4)
    close(sample.bootstrap(sample.curve_rates).residuals, 0, atol=1e-12)


@pytest.mark.parametrize("level", [0.03, -0.005])
def test_a_bootstrap_in_year_fractions(level):
    tenors, rates = [1, 2, 5, 10, 30], level + np.array([6, 1.5, -2, -1, -4]) * 1e-3
    swaps = js.swaps(0.0, tenors)
    curve = js.bootstrap(swaps, rates).curve
    factors = np.asarray(curve.discount(np.arange(1.0, 31)))
    close(((1 - factors) / factors.cumsum())[np.array(tenors) - 1], rates, atol=1e-14)
    repriced = jax.jacrev(lambda r: js.forward_rate(js.bootstrap(swaps, r).curve, swaps))
    close(repriced(rates), np.eye(5), atol=1e-12)


def test_a_bad_scenario_affects_no_other(euribor):
    rates = np.tile(euribor.curve_rates, (3, 1))
    rates[1, 3], rates[2, len(peer.OIS_RATES) - 1] = np.nan, 0.9
    solved = jax.vmap(euribor.bootstrap)(jnp.asarray(rates))
    assert solved.status.tolist() == [js.Status.OK, js.Status.INVALID_INPUT, js.Status.INFEASIBLE]
    close(solved.curve.projection.zero_rates[0], euribor.curve.projection.zero_rates, atol=1e-14)
    assert np.isnan(solved.curve.projection.zero_rates[1:]).all()


def integrated(model, curves, expiry, fixed, floating, strike):
    """A Hull-White payer, from each coupon's forward value in each state at expiry."""
    deviation = float(model.covariance(expiry)[0, 0]) ** 0.5
    z = np.linspace(-9, 9, 40_001)

    def loading(times):
        reversion = float(model.mean_reversion)
        return -deviation * np.expm1(-reversion * (times - expiry)) / reversion

    def worth(today, g):
        return np.exp(-g * z[:, None] - g * g / 2) @ today

    paid, g = np.asarray(curves.discount.discount(floating.payment)), loading(floating.times)
    projected, delayed = (
        np.asarray(curves.projection.discount(floating.times)),
        loading(floating.payment),
    )
    swap = worth(paid * projected[:-1] / projected[1:], delayed - np.diff(g)) - worth(paid, delayed)
    coupons = strike * fixed.accrual * np.asarray(curves.discount.discount(fixed.payment))
    swap -= worth(coupons, loading(fixed.payment))
    return np.trapezoid(np.maximum(swap, 0) * np.exp(-z * z / 2), z) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("lag", [0, 2 / 365, 0.25])
def test_hull_white_on_two_curves_and_with_a_payment_lag(euribor, lag):
    model, times = js.HullWhite(0.03, 0.01), 5.01 + np.arange(21) / 2
    fixed, floating = (js.Leg(t, payment=t[1:] + lag) for t in (times[::2], times))
    option = js.swaptions_on(5.0, fixed, floating, 0.03)
    expected = integrated(model, euribor.curve, 5.0, fixed, floating, 0.03)
    close(js.price(model, euribor.curve, option), expected, atol=1e-9)


def test_quotes_first_used_under_jit_still_serve_outside_it(sample):
    market = sample.at_the_money()
    inside = jax.jit(lambda scale: scale * market.quotes.values)(2.0)
    close(inside, 2 * np.asarray(market.quotes.values))


def test_the_samples_misprints_are_named(sample):
    named = [label for label, bad in zip(sample.vol_labels, sample.suspect, strict=True) if bad]
    assert named == [("1Y", "20Y", 0), ("10Y", "12Y", 25)]
    assert ((np.asarray(sample.quotes.weights) == 0) == sample.suspect).all()
    assert js.load_market(js.sample_path(), keep_suspect=True).quotes.weights.all()


POINTS = [(e, t, 0.0) for e in (0.1, 0.25, 0.5, 1, 2, 5, 10, 20) for t in (1, 2, 5, 10, 20, 30)]
# Humped and steep, as no one-factor model could have it.
SURFACE = np.array([0.006 + 0.005 * (e + t / 8) * np.exp(-(e + t / 8) / 2) for e, t, _ in POINTS])


@given(st.integers(0, len(POINTS) - 1), st.sampled_from([0.1, 0.4, 2.5, 10]), st.integers(0, 99))
def test_one_misprint_is_found_and_no_neighbour_blamed(place, factor, seed):
    vols = SURFACE * np.exp(0.005 * np.random.default_rng(seed).normal(size=len(POINTS)))
    assert find_suspects(POINTS, vols) == ([], [])
    vols[place] *= factor
    is_corner = POINTS[place][0] in (0.1, 20) and POINTS[place][1] in (1, 30)
    assert find_suspects(POINTS, vols) == (([], [place]) if is_corner else ([place], []))


@pytest.mark.parametrize("place", [0, 20])
def test_a_quotes_own_smile_is_evidence_unless_it_was_added_to_it(place):
    points = [*POINTS, *((*POINTS[place][:2], offset) for offset in (-50, -25, 25, 50))]
    smile, spreads = SURFACE[place] * np.array([0.99, 0.99, 1.02, 1.05]), [0] * 48 + [1] * 4
    low = np.where(np.arange(48) == place, 0.7, 1) * SURFACE
    assert find_suspects(points, np.append(low, smile)) == ([place], [])
    assert find_suspects(points, np.append(low, 0.7 * smile)) == ([], [])
    suspects = [20, 48, 49, 50, 51] if place else []
    assert find_suspects(points, np.append(low, 0.7 * smile), spreads) == (suspects, [])


@pytest.mark.parametrize("offsets", [(-200, -100, -50, 0, 50, 100, 200), (-100, 0, 100)])
def test_the_bottom_of_a_steep_smile_in_a_low_corner_is_kept(offsets):
    points = [(e, t, k) for e, t, _ in POINTS for k in offsets]
    expiry, tenor, offset = np.array(points).T
    alpha, nu = 0.0075 - 0.0066 * np.exp(-(expiry + tenor / 2) / 2.5), 0.65 / expiry**0.45
    z = np.where(offset, -1e-4 * nu * offset / alpha, 1e-7)
    vols = alpha * z / np.log((np.sqrt(1 - 0.4 * z + z * z) + z - 0.2) / 0.8)
    assert not find_suspects(points, vols)[0]
    vols[misprint := points.index((2, 5, 0))] *= 0.7
    assert find_suspects(points, vols)[0] == [misprint]


def test_a_quote_beside_a_true_step_is_kept():
    expiry, tenor, _ = np.array(POINTS).T
    vols = (95 + 75 * np.exp(-expiry / 1.5 - tenor / 6)) * np.where(
        (tenor == 1) & (expiry < 0.6), 0.78, 1
    )
    assert find_suspects(POINTS, 1e-4 * vols) == ([], [])


def test_what_is_left_out_is_replaced_by_the_value_in_its_note(sample):
    grid = sample.swaptions(["1Y", "10Y"], ["20Y", "12Y"], offset=[0, 0.0025])
    vols = js.implied_vol(js.price(sample.cube(), sample.curve, grid), sample.curve, grid)
    for note, vol in zip(sample.notes, vols.tolist(), strict=True):
        assert f"imply {1e4 * vol:.1f} bp" in note


def test_an_outlier_is_judged_against_the_noise():
    smooth = np.full(len(POINTS), 0.008)
    noisy = smooth * np.exp(0.08 * np.random.default_rng(0).normal(size=len(POINTS)))
    smooth[20] = noisy[20] = 0.0096
    assert [find_suspects(POINTS, vols)[0] for vols in (smooth, noisy)] == [[20], []]


def test_the_cube_reprices_each_quote_and_fills_the_gaps(sample):
    cube, quotes = sample.cube(), sample.quotes

    def vols(grid):
        return np.asarray(js.implied_vol(js.price(cube, sample.curve, grid), sample.curve, grid))

    def quoted(*label):
        return float(quotes.values[sample.vol_labels.index(label)])

    close(vols(quotes.swaptions)[~sample.suspect], quotes.values[~sample.suspect], rtol=1e-12)
    filled = vols(sample.swaptions(["1Y", "5Y"], ["20Y", "5Y"], offset=[0.0, 0.01]))
    close(filled[0], (2 * quoted("1Y", "15Y", 0) + quoted("1Y", "30Y", 0)) / 3, rtol=1e-12)
    spread = quoted("10Y", "5Y", 100) - quoted("10Y", "5Y", 0)
    close(filled[1], quoted("5Y", "5Y", 0) + spread, rtol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((5, "10Y"), "expiry is 5; it must be a tenor such as '5Y', or a date"),
        (("2020-01-02", "10Y"), "before the market's date"),
        (("5Y", "2026-01-02"), "must be a business day or more after the start"),
        (("150Y", "150Y"), "outside the calendar's years"),
    ],
)
def test_bad_dates(sample, arguments, message):
    with pytest.raises(js.InputError, match=message):
        sample.swaptions(*arguments)


def test_a_first_use_under_jit_leaves_no_tracer_in_the_market():
    market = js.load_market(js.sample_path("market.toml"))
    traced = jax.jit(lambda: market.cube().vol)()
    close(market.cube().vol, traced, rtol=1e-15)
