"""The dates and accruals of each convention's swaps, against QuantLib's."""

import datetime

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import example, given, settings, strategies as st

import jaxswap as js
from jaxswap.market.conventions import currency_of, discounting_convention, fixing_lag, spot_date
from jaxswap.market.dates import When, read_tenor
from jaxswap.market.legs import dated_legs
from tests.market import peer
from tests.market.strategies import days
from tests.support import close

tenors = st.sampled_from(["1W", "1M", "6M", "9M", "1Y", "15M", "18M", "2Y", "4Y", "5Y", "30Y"])


def assert_same_legs(ours, theirs, today):
    for leg, other in zip((ours.fixed, ours.floating), (theirs.leg(0), theirs.leg(1)), strict=True):
        expected = peer.coupons(other, peer.date(today))
        dates = np.stack([leg.start, leg.end, leg.payment], axis=1)
        np.testing.assert_array_equal(dates, expected[:, :3] / 365)
        close(leg.accrual, expected[:, 3], atol=1e-13)


def between(convention, today, start, end):
    return dated_legs(convention, today, np.atleast_1d(start), When.of([end]))[0]


def spot_swap(convention, day, tenor):
    today = np.datetime64(day)
    return between(convention, today, spot_date(convention, today), read_tenor(tenor))


@pytest.mark.parametrize("name", peer.INDICES)
@settings(max_examples=150)
@given(day=days, tenor=tenors)
@example(day=datetime.date(2024, 2, 27), tenor="5Y")
@example(day=datetime.date(2024, 2, 29), tenor="5Y")
@example(day=datetime.date(2024, 3, 29), tenor="18M")
@example(day=datetime.date(2025, 12, 25), tenor="100Y")
def test_standard_swaps(name, day, tenor):
    ours = spot_swap(js.Convention.named(name), day, tenor)
    assert_same_legs(ours, peer.swap(name, peer.date(day), tenor), day)


@pytest.mark.parametrize("name", peer.INDICES)
@given(day=days, months=st.integers(1, 60), extra=st.integers(-3, 3))
@example(day=datetime.date(2024, 1, 30), months=24, extra=1)
def test_swaps_between_given_dates(name, day, months, extra):
    start = peer.date(day)
    end = start + ql.Period(months, ql.Months) + extra
    today = np.datetime64("2019-01-02")
    ours = between(
        js.Convention.named(name), today, np.datetime64(day), np.datetime64(end.to_date())
    )
    theirs = peer.swap(name, start, "0D", effectiveDate=start, terminationDate=end)
    assert_same_legs(ours, theirs, today)


OVERRIDES = {
    "no lags": (
        "USD-SOFR",
        {"spot_lag": 0, "payment_lag": 0},
        {"settlementDays": 0, "paymentLag": 0},
    ),
    "no month ends": ("GBP-SONIA", {"end_of_month": False}, {"endOfMonth": False}),
    "quarterly": (
        "EUR-ESTR",
        {"fixed_period": "3M", "float_period": "3M", "fixed_day_count": "ACT/ACT"},
        {"paymentFrequency": ql.Quarterly, "fixedLegDayCount": peer.DAY_COUNTS["ACT/ACT"]},
    ),
    "back stub": (
        "EUR-EURIBOR-6M",
        {"stub": "back", "fixed_period": "6M"},
        {"dateGenerationRule": ql.DateGeneration.Forward, "fixedLegTenor": ql.Period("6M")},
    ),
    "following": (
        "USD-SOFR",
        {"business_day_rule": "following", "end_of_month": False},
        {
            "convention": ql.Following,
            "terminationDateConvention": ql.Following,
            "endOfMonth": False,
        },
    ),
}


@pytest.mark.parametrize("case", OVERRIDES)
@given(day=days, tenor=tenors)
def test_overridden_fields(case, day, tenor):
    name, changes, terms = OVERRIDES[case]
    ours = spot_swap(js.Convention.named(name, **changes), day, tenor)
    assert_same_legs(ours, peer.swap(name, peer.date(day), tenor, **terms), day)


@given(day=days, tenor=tenors)
def test_month_ends_are_kept_by_a_swap_that_starts_on_one(day, tenor):
    name, calendar = "EUR-EURIBOR-3M", peer.CALENDARS["TARGET"]
    convention = js.Convention.named(name, end_of_month=True, fixed_day_count="30E/360")
    ends = calendar.isEndOfMonth(peer.swap(name, peer.date(day), tenor).startDate())
    terms = {"fixedLegEndOfMonth": ends, "floatingLegEndOfMonth": ends}
    count = peer.DAY_COUNTS["30E/360"]
    theirs = peer.swap(name, peer.date(day), tenor, fixedLegDayCount=count, **terms)
    assert_same_legs(spot_swap(convention, day, tenor), theirs, day)


def test_unadjusted_periods_are_paid_on_a_business_day():
    convention = js.Convention.named("EUR-EURIBOR-6M", business_day_rule="unadjusted")
    leg = spot_swap(convention, "2024-02-21", "1Y").fixed
    # 23 February 2025 is a Sunday.
    close(365 * np.array([*leg.start, *leg.end, *leg.payment]), [2, 368, 369], atol=1e-12)


def test_a_swap_that_accrues_nothing_is_refused():
    start = np.datetime64("2024-01-30")
    with pytest.raises(js.InputError, match="nothing accrues from 2024-01-30 to 2024-01-31"):
        between(js.Convention.named("EUR-EURIBOR-6M"), start, start, start + np.timedelta64(1, "D"))


def test_names_ignore_case_and_euribor_is_discounted_on_estr():
    assert discounting_convention(js.Convention.named(" eur-euribor-3m ")).name == "EUR-ESTR"


@pytest.mark.parametrize(
    ("name", "changes", "currency", "discounting"),
    [
        ("AUD-BBSW", {}, "AUD", "AUD-AONIA"),
        ("USD-FEDFUNDS", {}, "USD", "USD-SOFR"),
        ("JPY-TONA", {"spot_lag": 0, "name": "desk"}, "JPY", "desk"),
        ("EUR-EURIBOR-6M", {"calendar": "LONDON"}, "EUR", "EUR-ESTR"),
        ("EUR-EURIBOR-6M", {"name": "NOK-NIBOR-6M"}, "NOK", "NOK-NIBOR-6M"),
    ],
)
def test_currencies_and_their_discounting(name, changes, currency, discounting):
    convention = js.Convention.named(name, **changes)
    assert currency_of(convention) == currency
    assert discounting_convention(convention).name == discounting


@pytest.mark.parametrize("name", sorted(peer.INDICES.keys() - peer.LAGS.keys()))
def test_fixing_lags(name):
    assert fixing_lag(js.Convention.named(name)) == peer.INDICES[name]().fixingDays()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spot_lag": -1}, "spot_lag is -1"),
        ({"fixing_lag": -1}, "fixing_lag is -1"),
        ({"currency": "dollars"}, "currency is 'dollars'"),
        ({"payment_lag": 1.5}, "payment_lag is 1.5"),
        ({"payment_lag": True}, "payment_lag is True"),
        ({"end_of_month": "no"}, "end_of_month is 'no'"),
        ({"fixed_period": "2W"}, "fixed_period is '2W'"),
        ({"float_day_count": "ACT"}, "float_day_count.*ACT/360"),
        ({"calendar": "NYC"}, "NYC.*SOFR"),
        ({"business_day_rule": "MF"}, "business_day_rule.*following"),
        ({"stub": "short"}, "stub.*long-front"),
        ({"pay_lag": 0}, "pay_lag.*payment_lag"),
    ],
)
def test_bad_fields(changes, message):
    with pytest.raises(js.InputError, match=message):
        js.Convention.named("USD-SOFR", **changes)


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(js.InputError, match=r"USD-LIBOR.*GBP-SONIA"):
        js.Convention.named("USD-LIBOR")
