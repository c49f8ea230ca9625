"""The dates of many swaps' periods at once, in NumPy.

Each check raises `BadRows` with every row that fails it.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.arrays import refuse_rows
from jaxswap.market.conventions import Convention, advanced, spot_date, years
from jaxswap.market.dates import DAY_COUNTS, When, add_months, third_wednesday
from jaxswap.products.coupons import Coupons, Legs

_SHORTEST_STUB = 7


class Rolls(NamedTuple):
    """What a trade may say of its periods beyond a `Convention`.

    `floating` has the floating leg's own calendar, rule and stub. Periods end on `day` of the
    month, unless that is 0. An `exact` schedule keeps its end date and its stub, however short.
    One that goes `by_anchor` keeps to month ends if the date that it rolls from is one, whether or
    not it starts on one.
    """

    floating: Convention | None = None
    day: int = 0
    exact: Any = False
    by_anchor: bool = False


def _unadjusted_end(convention: Convention, start: np.ndarray, end: When, dated: Any) -> np.ndarray:
    """Among those `dated`, an end that adjustment has moved from whole periods is moved back."""
    calendar, rule = convention._calendar, convention.business_day_rule
    last = end.otherwise(calendar._after(start, end, rule, convention.end_of_month))
    if dated.any():
        span = (last.astype("M8[M]") - start.astype("M8[M]")).astype(int)
        for months in (span - 1, span):
            regular = (months > 0) & (months % min(convention._months) == 0)
            whole = np.where(dated & regular, add_months(start, months), last)
            last = np.where(calendar._roll(whole, rule) == end.date, whole, last)
    return last


def _keeps_month_ends(convention: Convention, start: Any, last: Any, rolls: Rolls) -> np.ndarray:
    ends_month, forwards = convention._calendar._ends_month, convention.stub.endswith("back")
    if rolls.by_anchor:
        return ends_month(start if forwards else last)
    # An end on another day of the month is that of a stub, and says nothing of the roll.
    first_day, last_day = (day - day.astype("M8[M]") for day in (start, last))
    odd_end = forwards & rolls.exact & (first_day != last_day)
    return ends_month(start) & (ends_month(last) | odd_end)


def dated_legs(
    convention: Convention,
    today: Any,
    start: np.ndarray,
    end: When,
    imm: np.ndarray | None = None,
    rolls: Rolls = Rolls(),  # noqa: B008
) -> tuple[Legs, np.ndarray]:
    """The swaps from `start` to `end`, and those in which a stub of days is joined to a period.

    `imm` marks those that roll on third Wednesdays. It is given for a file's trades, whose dates
    may be adjusted ones; other dates are taken to the day.
    """
    dated = ~np.isnat(end.date)
    loose = dated & (imm is not None) & np.logical_not(rolls.exact)
    last = _unadjusted_end(convention, start, end, loose)
    if imm is not None and imm.any():
        last = np.where(imm & ~dated, third_wednesday(last), last)
    month_ends = ((end.months > 0) | dated) & convention.end_of_month
    joined = np.zeros(len(start), bool)
    if convention.end_of_month:
        month_ends &= _keeps_month_ends(convention, start, last, rolls)

    @functools.cache
    def leg(terms: Convention, months: int, day_count: str) -> Coupons:
        calendar, rule, lag = terms._calendar, terms.business_day_rule, terms.payment_lag
        # Checked while each row is still one swap: no date of its schedule is later.
        calendar._shift(calendar._roll(last, rule), lag)
        rules = (months, rule, terms.stub, imm is not None and imm, _SHORTEST_STUB * loose)
        dates, counts, short = calendar._schedules(start, last, month_ends, *rules, rolls.day)
        joined[short] = True
        starts, ends = (np.delete(dates, np.cumsum(counts) - k) for k in (1, counts))
        accrual = DAY_COUNTS[day_count](starts, ends)
        times = (years(today, x) for x in (starts, ends, calendar._shift(ends, lag)))
        # Under 30/360 a stub from the 30th to the 31st accrues nothing, and so would not be paid.
        table = Coupons.of(counts - 1, *times, np.maximum(accrual, 1e-30), 1.0)
        cause = f"nothing accrues from {{}} to {{}} under {day_count}"
        refuse_rows(np.add.reduceat(accrual, table.first) == 0, cause, start, last)
        return table

    sides = (convention, rolls.floating or convention)
    day_counts = (convention.fixed_day_count, convention.float_day_count)
    return Legs(*map(leg, sides, convention._months, day_counts)), joined


def expiry_and_start(
    convention: Convention, today: Any, expiry: When, start: When
) -> tuple[np.ndarray, np.ndarray]:
    """With no `start`, a swap starts on its expiry's spot date. With no `expiry`, that is its
    start's fixing date, or today."""
    implied = expiry.empty & ~start.empty
    begins = np.where(implied, start.otherwise(today), today)
    fixing = convention._calendar._before(begins, convention.spot_lag)
    day = np.where(implied, fixing, expiry.otherwise(advanced(convention, today, expiry)))
    return day, start.otherwise(spot_date(convention, day))


def require_order(convention: Convention, expiry: Any, start: Any, among: Any = True) -> None:
    early = convention._calendar._roll(start, convention.business_day_rule) < expiry
    refuse_rows(early & among, "the start, {}, is before the expiry, {}", start, expiry)


def dated_options(
    convention: Convention, today: Any, expiry: When, start: When, end: When
) -> tuple[np.ndarray, Legs, np.ndarray]:
    """The expiry date of each option that is still alive, and `dated_legs` of its swap."""
    day, begins = expiry_and_start(convention, today, expiry, start)
    refuse_rows(day < today, f"the expiry, {{}}, is before the market's date, {today}", day)
    require_order(convention, day, begins)
    return day, *dated_legs(convention, today, begins, end)


def date_of(today: Any, times: Any) -> Any:
    """The inverse of `years`."""
    return today + np.round(365 * times).astype("m8[D]")
