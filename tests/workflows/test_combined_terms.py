"""Trades that combine every column, against a slow valuation from the rules."""

import collections
import random

import pytest

import jaxswap as js
from tests.market.peer import date
from tests.workflows.by_hand import CAPS, INDICES, HullWhite, Refused, Trade
from tests.workflows.drawn_trades import drawn, market_on

pytestmark = pytest.mark.slow

PARAMETERS = (0.03, 0.01)
WITHOUT_CALLS = ("swap", "european", *CAPS, "future")
WITH_CALLS = ("bermudan", "cancellable-swap")
# A Saturday that ends its month, after a Friday whose fixing is known.
USD = ("USD-SOFR", "2026-05-30", False)
SWAP = {"product": "swap", "type": "payer", "strike": 0.035, "notional": 1e8}


def book_of(setting, products, count, seed=0):
    rng, day = random.Random(f"{setting}{seed}"), market_on(*setting)[1]
    return [drawn(rng, day, products[k % len(products)], k % 3 == 0) for k in range(count)]


def has_no_value(trade):
    try:
        trade.value(HullWhite(*PARAMETERS))
    except Refused:
        return True
    return False


def loaded(setting, rows):
    """The book, and its trades by hand. It refuses just those to which the rules give no value."""
    market, day = market_on(*setting)
    named = {f"t{k}": terms for k, terms in enumerate(rows)}
    book = js.load_trades([{"id": k, **x} for k, x in named.items()], market, skip_bad=True)
    for name, _, cause in book.skipped:
        assert has_no_value(Trade(day, named[name])), (named[name], cause)
    return market, book, [Trade(day, named[name]) for name in book.ids]


def check_coupons(market, book, trades):
    """Returns the sum of each trade's listed values."""
    listed = collections.defaultdict(list)
    for row in js.cashflows(market, book).to_records():
        listed[row["id"]].append(row)
    for name, trade in zip(book.ids, trades, strict=True):
        rows = [row for row in listed[name] if row["leg"] != "premium"]
        if trade.product in ("swap", "fra", "future"):
            total = sum(row["value"] for row in listed[name])
            assert total == pytest.approx(trade.value(), abs=0.01), trade.terms
        if trade.product in ("fra", "future") or not rows:
            continue
        since = date(rows[0]["start"]) if trade.product == "swaption" else None
        fixed = [c for c in trade.fixed if c.payment > trade.day.today]
        coupons = [*(c for c in fixed if not since or c.start >= since), *trade.floating(since)]
        assert len(rows) == len(coupons), trade.terms
        for row, c in zip(rows, coupons, strict=True):
            dates = tuple(date(row[key]) for key in ("start", "end", "payment"))
            amounts = (row["accrual"], abs(row["notional"]) / 1e8, row["rate"])
            expected = (c.accrual, c.notional / 1e8, c.rate)
            assert (*dates, row["fixed"]) == (*c[:3], c.known), trade.terms
            assert amounts == pytest.approx(expected, abs=1e-10), trade.terms
    return [sum(row["value"] for row in listed[name]) for name in book.ids]


def check_prices(market, book, trades, with_calls):
    model = js.HullWhite(*PARAMETERS) if with_calls else "bachelier"
    prices = js.price_book(market, book, model, bermudans="own").table.columns["npv"]
    for trade, price in zip(trades, prices, strict=False):
        expected = trade.value(HullWhite(*PARAMETERS) if with_calls else None)
        tolerance = 100 if with_calls else 1000 if trade.terms.get("settlement") == "cash" else 1
        assert price == pytest.approx(expected, abs=tolerance), trade.terms
    return prices


def test_prices_at_a_flat_vol():
    books = loaded(USD, book_of(USD, WITHOUT_CALLS, 140))
    sums, prices = check_coupons(*books), check_prices(*books, with_calls=False)
    for trade, total, price in zip(books[2], sums, prices, strict=False):
        assert trade.product != "swap" or total == pytest.approx(price, abs=1e-4)


def test_prices_with_calls():
    shifted = {"float_frequency": "1M", "lookback": 2, "observation_shift": "yes", "lockout": 2}
    shifted |= {"start": "2026-01-03", "first_call": "2027-01-03"}
    after_a_stub = {"start": "2026-12-31", "first_call": "2027-01-04", "stub": "front"}
    after_a_stub |= {"end": "2031-01-04", "notice": "30CD", "strike": 0.05}
    cancellable = SWAP | {"product": "cancellable-swap", "end": "2031-01-03"}
    rows = [cancellable | terms for terms in (shifted, after_a_stub)]
    books = loaded(USD, [*rows, *book_of(USD, WITH_CALLS, 24)])
    check_coupons(*books)
    check_prices(*books, with_calls=True)


def test_calls_on_swaps_with_a_lookback_of_a_week():
    rows = [terms | {"fixing": None, "lookback": 5} for terms in book_of(USD, WITH_CALLS, 80, 3)]
    rows = [{name: x for name, x in terms.items() if x is not None} for terms in rows]
    check_prices(*loaded(USD, rows), with_calls=True)


@pytest.mark.parametrize("has_todays_fixing", [False, True])
def test_a_swap_that_may_be_cancelled_today_still_pays_its_running_period(has_todays_fixing):
    row = SWAP | {"product": "cancellable-swap", "tenor": "3Y"}
    rows = [
        row | {"type": side, "start": f"2025-{day}", "first_call": f"2026-{day}", "notice": notice}
        for side in ("payer", "receiver")
        for day, notice in (("06-09", "0BD"), ("06-10", "0BD"), ("06-10", "1BD"), ("06-11", "2BD"))
    ]
    check_prices(*loaded(("USD-SOFR", "2026-06-09", has_todays_fixing), rows), with_calls=True)


@pytest.mark.parametrize(
    "setting",
    [
        ("EUR-EURIBOR-6M", "2026-04-07", True),  # After Easter
        ("EUR-EURIBOR-6M", "2025-10-15", False),
        ("GBP-SONIA", "2025-12-29", True),
        ("JPY-TONA", "2026-05-07", False),  # After Golden Week
        ("CHF-SARON", "2026-01-02", False),  # A holiday
        ("CAD-CORRA", "2028-02-29", True),
        ("AUD-BBSW-6M", "2026-01-27", True),
    ],
)
def test_coupons_in_other_currencies(setting):
    products = ["swap", "swap", "european", "cap", "bermudan"]
    products += ["fra"] * (INDICES[setting[0]].set_before is not None)
    products += ["future"] * (not setting[0].startswith("AUD"))
    check_coupons(*loaded(setting, book_of(setting, products, 42)))


@pytest.mark.parametrize(
    "terms",
    [
        pytest.param({"observation_shift": "yes"}, id="a shift with no lookback moves nothing"),
        pytest.param(
            {"observation_shift": "yes", "lookback": 2, "business_day_rule": "unadjusted"},
            id="shifted periods that meet on a weekend share no night",
        ),
        pytest.param(
            {"start": "2026-05-31", "end": "2027-05-31", "business_day_rule": "unadjusted"},
            id="a period from tomorrow, a Sunday, has Friday's fixing",
        ),
        pytest.param(
            {"start": "2026-06-29", "end": "2028-09-29", "stub": "front", "float_frequency": "3M"},
            id="an end on a last business day does not move the roll day",
        ),
        pytest.param(
            {"start": "2026-02-27", "end": "2029-02-27", "stub": "back", "float_frequency": "3M"},
            id="nor does such a start, with no stub",
        ),
        pytest.param(
            {"start": "2025-07-19", "end": "2030-10-21"},
            id="an end that leaves a stub anyway is not an adjusted one",
        ),
        pytest.param(
            {"start": "2025-11-18", "notionals": [1e8, 9e7, 8e7, 7e7]},
            id="a stub of days is kept if it has a notional",
        ),
        pytest.param(
            {"start": "2025-11-18", "product": "cancellable-swap", "first_call": "2025-11-21"},
            id="or if the first call ends it",
        ),
        pytest.param(
            {"start": "2026-11-16", "end": "2028-11-19", "stub": "front", "notice": "10BD"}
            | {"product": "swaption", "style": "bermudan", "first_call": "2026-11-19"},
            id="a call after a stub of days does not enter that",
        ),
    ],
)
def test_awkward_coupons(terms):
    row = SWAP | {"start": "2025-11-21", "end": "2028-11-21"} | terms
    if "notionals" in row:
        del row["notional"]
    check_coupons(*loaded(USD, [row]))


def test_a_term_rate_is_not_set_on_its_own_holiday():
    row = SWAP | {"start": "2026-01-26", "tenor": "2Y", "calendar": "WEEKENDS"}
    check_coupons(*loaded(("AUD-BBSW-6M", "2026-01-27", True), [row]))


def test_a_first_call_that_is_days_from_a_period_is_refused():
    row = SWAP | {"product": "cancellable-swap", "start": "2026-06-15", "tenor": "5Y"}
    with pytest.raises(js.InputError, match="2027-06-17, does not start a fixed period"):
        js.load_trades([row | {"first_call": "2027-06-17"}], market_on(*USD)[0])


def test_a_call_that_is_days_from_a_floating_period_is_refused():
    row = SWAP | {"product": "cancellable-swap", "start": "2026-08-12", "end": "2027-02-16"}
    row |= {"fixed_frequency": "6M", "stub": "front", "first_call": "2026-08-16"}
    with pytest.raises(js.InputError, match="2026-08-17 starts a fixed period, but not a floating"):
        js.load_trades([row], market_on(*USD)[0])
