"""Business days and schedules, against QuantLib."""

import datetime
import pickle

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import assume, example, given, settings, strategies as st

import jaxswap as js
from tests.market import peer
from tests.market.strategies import days

calendars = st.sampled_from(list(peer.CALENDARS))
periods = st.sampled_from(["1M", "3M", "6M", "1Y"])

DIFFERENCES = {
    # QuantLib does not list the closure that followed 11 September 2001.
    "SOFR": ["2001-09-12"],
    # It has both equinoxes of 1999 a day early, and a substitute day before the law that gave it.
    "TOKYO": ["1999-03-22", "1999-09-22", "1999-09-23", "2003-05-06"],
    # Until 2010, New South Wales gave the Monday for an Anzac Day on a Sunday.
    "SYDNEY": ["1999-04-26", "2004-04-26", "2010-04-26"],
}


@pytest.mark.parametrize("name", peer.CALENDARS)
def test_every_holiday_to_2199(name):
    span = np.arange("1999-01-01", "2199-12-31", dtype="M8[D]")
    weekdays = span[np.is_busday(span)]
    ours = set(weekdays[js.Calendar(name)._roll(weekdays, "following") != weekdays].tolist())
    listed = peer.CALENDARS[name].holidayList(ql.Date(1, 1, 1999), ql.Date(30, 12, 2199))
    differences = sorted(map(str, ours ^ {day.to_date() for day in listed}))
    # The rules for Japan's equinoxes, here and there, hold only to 2099.
    differences = [x for x in differences if name != "TOKYO" or x < "2100" or x[5:7] not in "03 09"]
    assert differences == DIFFERENCES.get(name, [])


def test_added_holidays():
    added = ["2025-06-05", datetime.date(2025, 6, 3), np.datetime64("2025-06-05")]
    ours = js.Calendar("TOKYO+NEW-YORK", holidays=added)
    theirs = ql.JointCalendar(ql.Japan(), peer.CALENDARS["NEW-YORK"])
    for day in ours.holidays:
        theirs.addHoliday(peer.date(day))
    assert len(ours.holidays) == 2
    for day in np.arange("2025-05-20", "2025-08-20", dtype="M8[D]"):
        assert ours.advance(day, "2D") == theirs.advance(peer.date(day), 2, ql.Days).to_date()
    assert js.Calendar("TOKYO+NEW-YORK").is_business_day("2025-06-03")
    assert pickle.loads(pickle.dumps(ours)) == ours


@pytest.mark.parametrize(
    ("name", "holidays", "message"),
    [
        ("TARGET+", (), "calendar is ''"),
        ("TARGET+PARIS", (), "PARIS.*LONDON"),
        ("TARGET", "2025-06-03", "must be a list of dates"),
        ("TARGET", ["06/03/2025"], "a holiday is '06/03/2025'"),
        ("TARGET", ["0025-06-03"], "from 1999 to 2250"),
    ],
)
def test_bad_calendars(name, holidays, message):
    with pytest.raises(js.InputError, match=message):
        js.Calendar(name, holidays=holidays)


def test_sofr_is_not_published_on_a_good_friday_when_bonds_trade():
    assert not js.Calendar("SOFR").is_business_day("2023-04-07")
    assert js.Calendar("SOFR").is_business_day("2023-04-10")


@settings(max_examples=400)
@given(calendars, days, st.sampled_from(["0D", "1D", "2D", "1W", "1M", "6M", "18M", "100Y"]))
@example("TARGET", datetime.date(2027, 1, 30), "0D")
@example("TARGET", datetime.date(2028, 2, 29), "6M")
def test_adjust_and_advance(name, day, tenor):
    assume((name, tenor) != ("TOKYO", "100Y"))
    ours, theirs, start = js.Calendar(name), peer.CALENDARS[name], peer.date(day)
    assert ours.is_business_day(day) == theirs.isBusinessDay(start)
    for rule, code in peer.RULES.items():
        assert ours.adjust(day, rule=rule) == theirs.adjust(start, code).to_date()
        for ends in (False, True):
            expected = theirs.advance(start, ql.Period(tenor), code, ends).to_date()
            assert ours.advance(day, tenor, rule=rule, end_of_month=ends) == expected


def quantlib_schedule(name, start, end, period, rule, ends, front, **stubs):
    code, direction = (
        peer.RULES[rule],
        ql.DateGeneration.Backward if front else ql.DateGeneration.Forward,
    )
    arguments = (peer.date(start), peer.date(end), ql.Period(period), peer.CALENDARS[name])
    stub_dates = (stubs.get(key, ql.Date()) for key in ("first", "next_to_last"))
    return [
        day.to_date() for day in ql.Schedule(*arguments, code, code, direction, ends, *stub_dates)
    ]


@settings(max_examples=300)
@given(calendars, days, st.integers(1, 40), st.sampled_from([0, 0, 0, -2, -1, 1, 2, 11]), periods)
@example("TARGET", datetime.date(2024, 1, 30), 24, 0, "1Y")
@example("LONDON", datetime.date(2024, 3, 31), 12, 0, "3M")
def test_schedules_with_short_stubs(name, start, months, extra, period):
    end = (peer.date(start) + ql.Period(months, ql.Months) + extra).to_date()
    for rule in peer.RULES:
        for ends in (False, True):
            for stub in ("front", "back"):
                terms = {"rule": rule, "end_of_month": ends, "stub": stub}
                expected = quantlib_schedule(name, start, end, period, rule, ends, stub == "front")
                assert js.Calendar(name).schedule(start, end, period, **terms) == expected


@settings(max_examples=150)
@given(calendars, days, st.integers(2, 9), st.integers(10, 70), st.sampled_from(list(peer.RULES)))
def test_schedules_with_long_stubs(name, day, quarters, odd, rule):
    """QuantLib is told where the regular periods stop."""
    assume(day.day <= 28)
    anchor, whole, regular = (
        peer.date(day),
        *(ql.Period(3 * n, ql.Months) for n in (quarters, quarters - 1)),
    )
    schedule = js.Calendar(name).schedule
    start, end = (anchor - whole - odd).to_date(), (anchor + whole + odd).to_date()
    front = quantlib_schedule(name, start, day, "3M", rule, False, True, first=anchor - regular)
    assert schedule(start, day, "3M", rule=rule, stub="long-front") == front
    back = quantlib_schedule(
        name, day, end, "3M", rule, False, False, next_to_last=anchor + regular
    )
    assert schedule(day, end, "3M", rule=rule, stub="long-back") == back


@settings(max_examples=150)
@given(calendars, days, st.integers(1, 6), st.sampled_from([1, 3, 6, 12]), st.booleans())
@example("TARGET", datetime.date(2024, 2, 29), 5, 12, False)
@example("TARGET", datetime.date(2023, 8, 31), 2, 3, False)
def test_whole_periods_have_no_long_stub(name, start, count, months, ends):
    end = (peer.date(start) + ql.Period(count * months, ql.Months)).to_date()
    for side in ("front", "back"):
        short, long = (
            js.Calendar(name).schedule(start, end, f"{months}M", end_of_month=ends, stub=stub)
            for stub in (side, f"long-{side}")
        )
        assert long == short


def test_a_long_stub_may_be_the_only_period():
    dates = js.Calendar("TARGET").schedule("2024-02-23", "2025-05-23", "1Y", stub="long-back")
    assert list(map(str, dates)) == ["2024-02-23", "2025-05-23"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: js.Calendar("OSLO"), "OSLO.*TARGET"),
        (lambda c: c.adjust("2024-01-01", rule="nearest"), "nearest.*modified-following"),
        (lambda c: c.adjust("1998-12-31"), "1998-12-31 is outside.*1999 to 2250"),
        (lambda c: c.advance("2200-01-01", "51Y"), "2251-01-01 is outside"),
        (lambda c: c.advance("2024-01-01", 5), "tenor is 5"),
        (lambda c: c.schedule("2024-01-06", "2024-01-08", "1M"), "business day or more after"),
        (lambda c: c.schedule("2024-01-02", "2025-01-02", "2W"), "whole months"),
        (lambda c: c.schedule("2024-01-02", "2025-01-02", "1M", stub="both"), "both.*long-back"),
    ],
)
def test_errors(call, message):
    with pytest.raises(js.InputError, match=message):
        call(js.Calendar("TARGET"))
