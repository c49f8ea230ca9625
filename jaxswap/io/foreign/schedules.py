"""Finding the terms in our columns that reproduce another system's schedule exactly."""

import datetime
import functools
import itertools
from calendar import monthrange
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxswap.core.errors import InputError
from jaxswap.io.foreign.translation import Cells
from jaxswap.market.calendars import STUBS
from jaxswap.market.rolls import Days, adjusted, leg_dates, shifted

NO_HOLIDAYS = "NONE"


class Schedule(NamedTuple):
    """A leg's adjusted `dates` and `payments`. The rest are hints for finding our terms."""

    dates: Days
    payments: Days
    ends: tuple[datetime.date, datetime.date]
    months: int
    calendars: tuple[str, ...]
    rules: tuple[str, ...]
    lag: int = 0

    def since(self, period: int) -> "Schedule":
        dates, payments = self.dates[period:], self.payments[period:]
        return self._replace(dates=dates, payments=payments, ends=(dates[0], self.ends[1]))


def months_later(day: datetime.date, months: int, roll_day: int = 0) -> datetime.date:
    """`months` later, on `roll_day` or the same day of the month, capped at the month's end."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return datetime.date(year, month + 1, min(roll_day or day.day, monthrange(year, month + 1)[1]))


def month_end(day: datetime.date) -> datetime.date:
    return months_later(day, 0, 31)


def imm_date(day: datetime.date) -> datetime.date:
    return day.replace(day=15 + (2 - day.replace(day=1).weekday()) % 7)


def months_between(start: datetime.date, end: datetime.date) -> int:
    return 12 * (end.year - start.year) + end.month - start.month


def rolled(anchor: datetime.date, far: datetime.date, months: int, day: int = 0) -> Days:
    """A date in every `months`th month after that of `anchor`, towards and up to that of `far`."""
    span = months_between(anchor, far)
    steps = range(months, abs(span) + 1, months)
    return tuple(months_later(anchor, step if span > 0 else -step, day) for step in steps)


def payment_dates(calendar: str, dates: Days, lag: int, rule: str) -> Days:
    return shifted(calendar, dates[1:], lag) if lag else adjusted(calendar, dates[1:], rule)


def _frequencies(schedule: Schedule) -> list[int]:
    """Candidate periods in months: the schedule's own, or else from the gaps in its dates."""
    dates = schedule.dates
    if len(dates) == 2:
        span = months_between(*dates) + 1
        return list(dict.fromkeys(filter(None, (schedule.months, 12 * (span // 12 + 1)))))
    lengths = [round((end - start).days / 30.44) for start, end in itertools.pairwise(dates)]
    return [schedule.months] if schedule.months else list({max(1, x) for x in lengths[:3]})


def _matching_terms(
    schedule: Schedule, ends: tuple[datetime.date, datetime.date], roll: str, lag: int
) -> Iterator[Cells]:
    """Each calendar, rule, stub and frequency that reproduces the leg's dates."""
    dates, outer = schedule.dates, (schedule.dates[0], schedule.dates[-1])
    for calendar in dict.fromkeys(schedule.calendars):
        if shifted(calendar, dates[1:], lag) != schedule.payments:
            continue
        rules = dict.fromkeys((*schedule.rules, "modified-following", "following", "unadjusted"))
        for rule in (rule for rule in rules if adjusted(calendar, ends, rule) == outer):
            for months, stub in itertools.product(_frequencies(schedule), STUBS):
                if leg_dates(calendar, ends, months, rule, stub, roll) == dates:
                    cells = {"calendar": calendar, "business_day_rule": rule, "stub": stub}
                    yield cells | {"frequency": f"{months}M"}


def _shared_terms(
    legs: Sequence[Schedule],
) -> Iterator[tuple[tuple[datetime.date, datetime.date], str]]:
    """The start, end and roll that the legs might have in common, the likeliest first."""
    starts = [*(leg.ends[0] for leg in legs), legs[0].dates[0]]
    ends = [*(leg.ends[1] for leg in legs), legs[0].dates[-1]]
    days = [day.day for leg in legs for day in leg.dates[1:-1]]
    commonest = sorted(dict.fromkeys(days), key=days.count, reverse=True)[:3]
    pairs = itertools.product(dict.fromkeys(starts), dict.fromkeys(ends))
    return itertools.product(pairs, ["", "31", "IMM", *map(str, commonest)])


def _cause(legs: Sequence[Schedule]) -> str:
    """Why no terms of ours give these dates."""
    if len({leg.lag for leg in legs}) > 1:
        return f"its legs have different payment lags, {legs[0].lag} and {legs[1].lag} days"
    for leg in legs:
        ours = shifted(leg.calendars[0], leg.dates[1:], leg.lag)
        for end, their_day, our_day in zip(leg.dates[1:], leg.payments, ours, strict=True):
            if their_day != our_day:
                by = f"by its leg's calendar, {leg.calendars[0]}, we would pay on {our_day}"
                return f"the period to {end} is paid on {their_day}, but {by}"
    for word, k in (("start", 0), ("end", -1)):
        if len({leg.ends[k] for leg in legs}) > 1 and len({leg.dates[k] for leg in legs}) > 1:
            return f"its legs {word} on different dates, {legs[0].dates[k]} and {legs[1].dates[k]}"
    return (
        "its dates follow no one frequency, calendar and business day rule on each leg, with one "
        "roll day and a stub at one end at most"
    )


@functools.lru_cache(maxsize=4096)
def schedule_cells(*legs: Schedule) -> Cells:
    """The schedule cells for a fixed and a floating leg, or for a floating leg alone."""
    for (ends, roll), lag in itertools.product(
        _shared_terms(legs), dict.fromkeys(x.lag for x in legs)
    ):
        per_leg = (next(_matching_terms(leg, ends, roll, lag), None) for leg in legs)
        if len(terms := list(itertools.takewhile(bool, per_leg))) < len(legs):
            continue
        first, last = dict(terms[0] or {}), dict(terms[-1] or {})
        cells = {"start": str(ends[0]), "end": str(ends[1]), "payment_lag": str(lag)}
        cells |= {"end_of_month": "no", "roll": roll}
        cells["fixed_frequency"] = first.pop("frequency") * (len(legs) - 1)
        float_cells = {
            f"float_{name}": text for name, text in last.items() if text != first.get(name)
        }
        return cells | first | float_cells
    raise InputError(_cause(legs))
