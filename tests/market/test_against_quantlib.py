"""Curves, forwards and Bachelier prices, against QuantLib on the same quotes."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import jaxswap as js
from tests.market import peer
from tests.support import close

DAYS = {
    "ordinary": "2024-02-21",
    "spot is 29 February": "2024-02-27",
    "29 February": "2024-02-29",
    "Good Friday": "2024-03-29",
    "spot is the last business day": "2025-05-28",
    "Saturday and month end": "2025-05-31",
    "year end": "2025-12-31",
}
# The last expiry is a holiday in every calendar, and its 30Y swap outlasts the curve.
EXPIRIES = ["1W", "1M", "1Y", "4Y", "2028-02-29", "2040-12-25"]
TENORS = ["1Y", "18M", "10Y", "30Y"]
COLUMNS = ("Tenor", "Rate", "Instrument", "Index")
VOL = 0.009


def assert_same_curves(market, discount, projection):
    days = np.unique(np.geomspace(1, 55 * 365, 400).astype(int))
    curve = market.curve
    ours = (curve.discount, curve.projection) if isinstance(curve, js.Curves) else (curve, curve)
    for mine, theirs in zip(ours, (discount, projection), strict=True):
        close(mine.discount(days / 365), [theirs.discount(day / 365) for day in days], atol=1e-9)


def assert_same_swaptions(market, discount, calendar, make):
    """`make(expiry, tenor, strike)` is QuantLib's swap. Strikes are 20 bp over the forward."""
    grid = np.array(EXPIRIES)[:, None], TENORS
    forwards = js.forward_rate(market.curve, market.swaptions(*grid))
    strikes, today = np.asarray(forwards) + 0.002, peer.date(market.date)
    expected = np.empty((3, *strikes.shape))
    for i, text in enumerate(EXPIRIES):
        if "-" in text:
            expiry = peer.date(text)
        else:
            expiry = calendar.advance(today, ql.Period(text), ql.ModifiedFollowing)
        for j, tenor in enumerate(TENORS):
            swap = make(expiry, tenor, strikes[i, j])
            expected[:, i, j] = peer.valued(swap, expiry, discount, VOL)
    options = market.swaptions(*grid, strikes)
    close(forwards, expected[0], atol=1e-7)
    close(js.annuity(market.curve, options), expected[1], rtol=1e-9)
    close(js.price(js.Bachelier(VOL), market.curve, options), expected[2], rtol=1e-8)


def assert_same_market(name, market, discount, projection):
    def make(expiry, tenor, strike):
        return peer.swap(name, expiry, tenor, projection, strike)

    assert_same_curves(market, discount, projection)
    calendar = peer.INDICES[name]().fixingCalendar()
    assert_same_swaptions(market, discount, calendar, make)


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("name", peer.INDICES)
def test_each_convention(name, day):
    assert_same_market(name, *peer.markets(name, DAYS[day]))


@pytest.mark.parametrize("name", ["EUR-ESTR", "EUR-EURIBOR-6M"])
def test_negative_rates(name):
    market, *curves = peer.markets(name, "2020-12-15", shift=-0.042)
    assert (market.curve_rates < 0).all()
    assert_same_market(name, market, *curves)


def test_log_cubic():
    name = "EUR-EURIBOR-6M"
    assert_same_market(name, *peer.markets(name, "2024-02-21", interpolation="log-cubic"))


def test_the_sample_on_one_curve(sample):
    peer.set_today(sample.date)
    rates = dict(zip(sample.curve_labels, sample.curve_rates.tolist(), strict=True))
    curve = peer.bootstrapped(peer.swap_helpers(ql.Euribor6M(), rates))
    assert_same_market("EUR-EURIBOR-6M", sample, curve, curve)


@pytest.mark.parametrize("day", ["2024-02-21", "2024-02-27", "2024-02-29", "2024-01-29"])
def test_every_instrument_in_one_solve(day):
    """ESTR from OIS; 3M from deposits, futures and swaps; 6M from FRAs and basis swaps."""
    deposits = {"1W": 0.0387, "1M": 0.0386, "3M": 0.0394}
    futures = {"2024-06": 96.45, "2024-09": 96.8, "2024-12": 97.1}
    swaps = {"2Y": 0.031, "5Y": 0.0272, "10Y": 0.027, "40Y": 0.0252}
    fras = {(1, 7): 0.0382, (6, 12): 0.0335, (12, 18): 0.0281}
    basis = {"2Y": 0.0007, "5Y": 0.0005, "10Y": 0.0001, "40Y": -0.0006}
    rows = [
        *((tenor, rate, "deposit", "3M") for tenor, rate in deposits.items()),
        *((month, price, "future", "3M") for month, price in futures.items()),
        *((tenor, rate, "swap", "3M") for tenor, rate in swaps.items()),
        ("6M", 0.0391, "deposit", "6M"),
        *((f"{a}x{b}", rate, "fra", "6M") for (a, b), rate in fras.items()),
        *((tenor, rate, "basis", "3M/6M") for tenor, rate in basis.items()),
    ]
    name = "EUR-EURIBOR-6M"
    market = peer.load(day, name, peer.table(rows, COLUMNS), discount=peer.table(peer.OIS_RATES))

    peer.set_today(day)
    discount = peer.bootstrapped(peer.ois_helpers("EUR-ESTR", peer.OIS_RATES))
    starts = (ql.IMM.nextDate(peer.date(f"{month}-01")) for month in futures)
    three = peer.bootstrapped(
        [ql.DepositRateHelper(rate, ql.Euribor(ql.Period(t))) for t, rate in deposits.items()]
        + [
            ql.FuturesRateHelper(price, start, ql.Euribor3M())
            for price, start in zip(futures.values(), starts, strict=True)
        ]
        + peer.swap_helpers(ql.Euribor3M(), swaps, discount)
    )
    index = ql.Euribor6M()
    terms = (2, ql.TARGET(), ql.ModifiedFollowing, False, ql.Euribor3M(three), index, discount)
    six = peer.bootstrapped(
        [ql.DepositRateHelper(0.0391, index)]
        + [ql.FraRateHelper(rate, first, index) for (first, _), rate in fras.items()]
        + [
            ql.IborIborBasisSwapRateHelper(
                ql.makeQuoteHandle(rate), ql.Period(tenor), *terms, False, False
            )
            for tenor, rate in basis.items()
        ]
    )
    assert_same_market(name, market, discount, six)
    assert {"OIS 5Y", "3M 2024-06 future", "6x12 FRA", "5Y 3M/6M basis"} < set(market.curve_labels)
    close(market.bootstrap(market.curve_rates).residuals, 0, atol=1e-12)


def test_sofr_futures():
    """The March contract has begun, and the June one starts on Juneteenth."""
    futures = {(2024, 6): 94.85, (2024, 9): 95.1, (2024, 12): 95.4}
    ois = {"ON": 0.0531, "1M": 0.0532, "2Y": 0.046, "10Y": 0.039}
    rows = [*ois.items(), ("2024-03", 94.7), *((f"{y}-{m:02}", p) for (y, m), p in futures.items())]
    market = peer.load("2024-04-10", "USD-SOFR", peer.table(rows))
    peer.set_today("2024-04-10")
    helpers = [ql.SofrFutureRateHelper(p, m, y, ql.Quarterly) for (y, m), p in futures.items()]
    curve = peer.bootstrapped(helpers + peer.ois_helpers("USD-SOFR", ois))
    assert_same_curves(market, curve, curve)
    assert any("having begun" in note for note in market.notes)


PILLARS = [datetime.date(2024 + n, 3, 15) for n in (0, 1, 3, 10, 30, 50)]
ZEROS = np.array([0.039, 0.035, 0.028, 0.026, 0.024, -0.001])


@pytest.mark.parametrize("kind", ["discount", "continuous", "annual"])
def test_swaps_on_a_discount_curve_that_is_given(kind):
    today = peer.set_today("2024-02-21")
    times = np.array([peer.date(day) - today for day in PILLARS]) / 365
    factors = np.exp(-ZEROS * times)
    values = {"discount": factors, "continuous": ZEROS, "annual": np.expm1(ZEROS)}[kind]
    rows = zip(map(str, PILLARS), values, strict=True)
    if kind == "discount":
        discount_table = {"file": peer.table(rows, ("Date", "Discount factor"))["file"]}
    else:
        discount_table = peer.table(rows, ("Date", "Zero rate"), compounding=kind)
    market = peer.load(
        "2024-02-21", "EUR-EURIBOR-6M", peer.table(peer.SWAP_RATES), discount=discount_table
    )
    curve = ql.DiscountCurve([today, *map(peer.date, PILLARS)], [1, *factors], ql.Actual365Fixed())
    curve.enableExtrapolation()
    discount = ql.YieldTermStructureHandle(curve)
    projection = peer.bootstrapped(peer.swap_helpers(ql.Euribor6M(), peer.SWAP_RATES, discount))
    assert_same_market("EUR-EURIBOR-6M", market, discount, projection)


def test_a_convention_of_ones_own():
    fields = {
        "calendar": "LONDON",
        "spot_lag": 1,
        "fixed_period": "6M",
        "fixed_day_count": "ACT/ACT",
        "float_period": "3M",
        "float_day_count": "ACT/365F",
    }
    market = peer.load("2024-05-02", fields, peer.table(peer.SWAP_RATES))
    peer.set_today("2024-05-02")
    london, rule, count = peer.CALENDARS["LONDON"], ql.ModifiedFollowing, peer.DAY_COUNTS["ACT/ACT"]
    terms = ("own", ql.Period("3M"), 1, ql.GBPCurrency(), london, rule, False, ql.Actual365Fixed())
    curve = peer.bootstrapped(
        [
            ql.SwapRateHelper(
                rate, ql.Period(tenor), london, ql.Semiannual, rule, count, ql.IborIndex(*terms)
            )
            for tenor, rate in peer.SWAP_RATES.items()
        ]
    )

    def make(expiry, tenor, strike):
        index = ql.IborIndex(*terms, curve)
        fixed = {"fixedLegTenor": ql.Period("6M"), "fixedLegDayCount": count}
        start = index.valueDate(london.adjust(expiry))
        return ql.MakeVanillaSwap(ql.Period(tenor), index, strike, effectiveDate=start, **fixed)

    assert_same_curves(market, curve, curve)
    assert_same_swaptions(market, curve, london, make)
