"""When options on dated swaps are exercised: a day of notice for each fixed period, or NaT."""

from typing import Any

import numpy as np

from jaxswap.core.arrays import refuse_rows
from jaxswap.core.errors import BadRows
from jaxswap.market.contracts import Terms, TradeColumns
from jaxswap.market.conventions import years
from jaxswap.market.dates import DAY, Tenor, add_months
from jaxswap.market.legs import date_of
from jaxswap.products.coupons import Coupons, Legs
from jaxswap.products.exercises import LEG_MISMATCH, first_entered

NEVER = np.datetime64("NaT", "D")
# How far the rule for month ends may move a call date.
_SLACK = 4 * DAY


def first_from(leg: Coupons, owner: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The first of each `owner`'s periods that starts at `time` or later, or one past its last."""
    # Complex numbers sort by their real part first.
    return np.searchsorted(leg.owner + 1j * leg.start, owner + 1j * (time - 1e-9))


def _nearest(leg: Coupons, owner: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The one of each `owner`'s periods whose start is nearest to `time`."""
    later = np.minimum(first_from(leg, owner, time), leg.last[owner])
    earlier = np.maximum(later - 1, leg.first[owner])
    return np.where(time - leg.start[earlier] < leg.start[later] - time, earlier, later)


def notice_dates(terms: Terms, starts: Any, days: Any, are_calendar_days: Any) -> np.ndarray:
    calendar = terms.convention._calendar
    earlier = calendar._roll(starts - days * are_calendar_days * DAY, "preceding")
    return np.where(are_calendar_days, earlier, calendar._before(starts, days))


def _regular(
    terms: Terms, today: Any, trades: TradeColumns, fixed: Coupons, expiry: Any, start: Any
) -> np.ndarray:
    convention, owner, starts = terms.convention, fixed.owner, date_of(today, fixed.start)
    calendar, months = convention._calendar, convention._months[0]
    named, by_expiry = ~trades.first_call.empty, ~trades.expiry.empty
    first_call = trades.first_call.otherwise(add_months(start, trades.first_call.months))
    call = calendar._roll(first_call, convention.business_day_rule)
    rows, earliest = np.arange(len(call)), np.where(by_expiry, expiry, starts[fixed.first])
    nearest = _nearest(fixed, rows, years(today, np.where(named, call, earliest)))
    first = np.where(named, nearest, first_from(fixed, rows, years(today, earliest)))
    # A tenor names a period roughly, and so does a date that the periods' own rule has moved.
    is_rough = np.isnat(trades.first_call.date) | calendar._ends_month(starts[nearest])
    missed = np.abs(starts[nearest] - call) > _SLACK * is_rough
    refuse_rows(named & missed, "the first call, {}, does not start a fixed period", first_call)
    refuse_rows(first > fixed.last, "no fixed period starts after the expiry, {}", expiry)
    cause = f"its calls are {{}} months apart, but its fixed periods are {Tenor(months)}"
    refuse_rows(trades.call_months % months, cause, trades.call_months)

    # By default each period has as many business days of notice as the first.
    default_days = np.where(by_expiry, calendar._count(expiry, starts[first]), convention.spot_lag)
    refuse_rows(
        default_days < 0, "the first call, {}, is before the expiry, {}", first_call, expiry
    )
    days = np.where(trades.notice < 0, default_days, trades.notice)
    notices = notice_dates(terms, starts, days[owner], trades.calendar_notice[owner])
    cause = "its notice puts the first exercise on {}, but its expiry is {}"
    clash = by_expiry & (trades.notice >= 0) & (notices[first] != expiry)
    refuse_rows(clash, cause, notices[first], expiry)
    notices[first[by_expiry]] = expiry[by_expiry]
    since = np.arange(len(owner)) - first[owner]
    step = np.maximum(trades.call_months // months, 1)[owner]
    return np.where((since >= 0) & (since % step == 0), notices, NEVER)


def _listed(today: Any, lists: np.ndarray, fixed: Coupons, notices: np.ndarray) -> np.ndarray:
    """Of two dates that enter the same swap, only the later matters."""
    rows = np.flatnonzero(lists.astype(bool))
    dates = np.concatenate([x.values for x in lists[rows]])
    owner = rows.repeat([len(x.values) for x in lists[rows]])
    period = first_from(fixed, owner, years(today, dates))
    if (late := np.flatnonzero(period > fixed.last[owner])).size:
        cause = "no fixed period starts after the exercise date {}"
        raise BadRows({int(owner[k]): cause.format(dates[k]) for k in late})
    notices = np.where(np.isin(fixed.owner, rows), NEVER, notices)
    np.fmax.at(notices, period, dates)
    return notices


def call_notices(
    terms: Terms, today: Any, trades: TradeColumns, legs: Legs, expiry: Any, start: Any
) -> np.ndarray:
    """Those of Bermudans or cancellable swaps, less the ones that have passed."""
    (fixed, floating), listed = legs, trades.exercise_dates.astype(bool)
    notices = _regular(terms, today, trades, fixed, expiry, start)
    if listed.any():
        notices = _listed(today, trades.exercise_dates, fixed, notices)
    notices = np.where(notices >= today, notices, NEVER)

    # A convention's own legs may differ so: exercise then enters each at its next period.
    has_own_periods = terms.own.fixed_period or terms.own.float_period or terms.rolls.floating
    calls = np.flatnonzero(~np.isnat(notices))
    owner, time = fixed.owner[calls], fixed.start[calls]
    entered = first_floating(legs, calls, years(today, notices[calls]))
    slack = 1e-9 + LEG_MISMATCH * (terms.rolls.floating is not None)
    mismatched = np.abs(floating.start[np.minimum(entered, floating.last[owner])] - time) > slack
    mismatched |= entered > floating.last[owner]
    mismatched &= bool(has_own_periods) | (listed | ~trades.first_call.empty)[owner]
    if mismatched.any():
        cause = "the call date {} starts a fixed period, but not a floating one"
        pairs = zip(
            owner[mismatched][::-1].tolist(), date_of(today, time[mismatched])[::-1], strict=True
        )
        raise BadRows({k: cause.format(day) for k, day in pairs})
    return notices


def first_floating(legs: Legs, calls: np.ndarray, notices: np.ndarray) -> np.ndarray:
    """The first floating period that is entered with each of these fixed ones, at these times."""
    return first_entered(legs.floating, legs.fixed.owner[calls], legs.fixed.start[calls], notices)
