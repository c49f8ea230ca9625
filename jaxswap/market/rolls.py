"""One leg's dates on their own, to compare with those that another system gives it."""

import datetime
from collections.abc import Sequence

import numpy as np

from jaxswap.market.calendars import Calendar

Days = tuple[datetime.date, ...]


def adjusted(calendar: str, days: Sequence[datetime.date], rule: str) -> Days:
    return tuple(Calendar(calendar)._roll(np.array(days, "M8[D]"), rule).tolist())


def shifted(calendar: str, days: Sequence[datetime.date], count: int) -> Days:
    """`count` business days later or earlier; with none, the first business day from then on."""
    business, dates = Calendar(calendar), np.array(days, "M8[D]")
    moved = business._before(dates, -count) if count < 0 else business._shift(dates, count)
    return tuple(moved.tolist())


def leg_dates(
    calendar: str,
    ends: tuple[datetime.date, datetime.date],
    months: int,
    rule: str,
    stub: str,
    roll: str,
) -> Days:
    """The adjusted dates that these terms give. `roll` is empty, IMM or a day of the month."""
    start, end = np.array(ends, "M8[D]")[:, None]
    terms = (np.zeros(1, bool), months, rule, stub, roll == "IMM")
    day = int(roll) if roll.isdecimal() else 0
    return tuple(Calendar(calendar)._schedules(start, end, *terms, day=day)[0].tolist())
