"""The fields of a row of Strata's trade CSV, and the dates of a leg."""

import datetime
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple, cast

from jaxswap.core.errors import InputError
from jaxswap.io.foreign import schedules
from jaxswap.io.foreign.fields import Fields, calendar_named, checked_date, months_in, number_in
from jaxswap.io.foreign.schedules import NO_HOLIDAYS, Schedule
from jaxswap.io.tables.date_cells import DateReader
from jaxswap.io.tables.terms import squashed
from jaxswap.io.tables.text import fold
from jaxswap.market.rolls import Days, adjusted

PAYS = {"Pay": True, "P": True, "Receive": False, "Rec": False, "R": False}
_STUBS = ("SmartInitial", "ShortInitial", "LongInitial", "SmartFinal", "ShortFinal", "LongFinal")
_STUBS_NAMED = {x: x for x in (*_STUBS, "None", "Both")}
_ROLLS = {"EOM": "EOM", "IMM": "IMM", "None": "None"}
_WEEK = datetime.timedelta(7)
# A leg without one of these takes the trade's.
_SHARED = ("Start Date", "End Date", "Currency", "Notional", "Stub Convention")


class Adjustment(NamedTuple):
    calendar: str = NO_HOLIDAYS
    rule: str = "unadjusted"

    def __call__(self, *days: datetime.date) -> Days:
        return adjusted(self.calendar, days, self.rule)


class Record(Fields):
    """A row's filled cells by their folded headings, or with a `prefix` those of one leg."""

    def __init__(self, cells: dict[str, str], dates: DateReader, number: int) -> None:
        self.cells, self.dates, self.row, self.prefix = cells, dates, number, ""
        self.unread = set(cells)

    def leg(self, number: int) -> "Record":
        leg = Record(self.cells, self.dates, self.row)
        leg.prefix, leg.unread = f"Leg {number} ", self.unread
        return leg

    def text(self, name: str) -> str:
        keys = [fold(self.prefix + name), *[fold(name)] * (name in _SHARED)]
        self.unread.difference_update(keys)
        return next((self.cells[key] for key in keys if key in self.cells), "")

    def label(self, name: str) -> str:
        return self.prefix + name

    def date(self, name: str) -> datetime.date:
        day = self.read(name, self.dates, "a date, such as 2025-10-15")
        return checked_date(self.label(name), cast(datetime.date, day.item()))

    def percent(self, name: str, default: Decimal | None = None) -> Decimal:
        def rate(text: str) -> Decimal | None:
            return number_in(text.removesuffix("%").rstrip())

        return self.read(name, rate, "a plain number, in percent", default) / 100

    def frequency(self, name: str, default: int | None = None) -> int:
        """In months. One period for the whole term is 0."""

        def months(text: str) -> int | None:
            return 0 if fold(text) in ("term", "t", "0t", "1t") else months_in(text)

        return self.read(name, months, "whole months or years, or Term", default)

    def calendar(self, name: str, default: str = NO_HOLIDAYS) -> str:
        def named(text: str) -> str | None:
            return NO_HOLIDAYS if squashed(text) == "noholidays" else calendar_named(text)

        return self.read(name, named, "a calendar that we have, such as EUTA", default)

    def adjustment(self, name: str, default: Adjustment | None = None) -> Adjustment:
        """From the convention and calendar of `name`. A convention alone does nothing in Strata."""
        rule = self.rule(f"{name} Convention", "modified-following")
        if self.text(f"{name} Calendar"):
            return Adjustment(self.calendar(f"{name} Calendar"), rule)
        return default or Adjustment()

    def adjusted_date(self, name: str) -> datetime.date:
        return self.adjustment(name)(self.date(name))[0]

    def roll(self, default: str) -> str:
        def named(text: str) -> str | None:
            day = re.fullmatch(r"(?:day ?_?)?([1-9]|[12][0-9]|3[01])", fold(text))
            return day[1] if day else next((x for x in _ROLLS if fold(x) == fold(text)), None)

        return self.read("Roll Convention", named, "EOM, IMM or a day, such as Day15", default)


class Accruals(NamedTuple):
    """A schedule with no payment lag, its unadjusted dates, and whether it rolls EOM."""

    schedule: Schedule
    unadjusted: Days
    at_month_ends: bool


def _roll_day(ends: Sequence[datetime.date], stub: str, roll: str, adjust: Adjustment) -> int:
    anchor, far = ends[::-1] if stub.endswith("Initial") else ends
    if stub == "None" and roll == "None" and anchor == schedules.month_end(anchor):
        return max(anchor.day, far.day)
    day = 31 if roll == "EOM" else int(roll) if roll.isdecimal() else anchor.day
    roll_date = (
        schedules.imm_date(anchor) if roll == "IMM" else schedules.months_later(anchor, 0, day)
    )
    if anchor in (roll_date, *adjust(roll_date)):
        return day
    if roll != "EOM":
        raise InputError(f"{anchor} is not a date of its Roll Convention")
    return anchor.day  # EOM holds only from the end of a month.


def _regular_dates(
    ends: Sequence[datetime.date], months: int, stub: str, roll: str, adjust: Adjustment
) -> list[datetime.date]:
    """The unadjusted dates strictly between `ends`."""
    anchor, far = ends[::-1] if stub.endswith("Initial") else ends
    day = _roll_day(ends, stub, roll, adjust)
    dates = schedules.rolled(anchor, far, months, day)
    dates = tuple(map(schedules.imm_date, dates)) if roll == "IMM" else dates
    if dates and (far == dates[-1] or (roll != "None" and far in adjust(dates[-1]))):
        return sorted(dates[:-1])
    inner = [x for x in dates if ends[0] < x < ends[1]]
    if inner and stub == "None":
        raise InputError(
            f"its periods from {ends[0]} to {ends[1]} leave a stub, but none is allowed"
        )
    if inner and (stub[:4] == "Long" or (stub[:5] == "Smart" and abs(far - inner[-1]) < _WEEK)):
        inner.pop()
    return sorted(inner)


def accruals(
    record: Record,
    ends: tuple[datetime.date, datetime.date],
    months: int,
    adjust: Adjustment,
    roll: str = "None",
    stub: str = "SmartInitial",
) -> Accruals:
    """A leg's accrual dates. `adjust`, `roll` and `stub` are defaults for the record's own."""
    adjust, (start, end) = record.adjustment("Date", adjust), ends
    stub, roll = record.word("Stub Convention", _STUBS_NAMED, stub), record.roll(roll)
    first = record.optional_date("First Regular Start Date") or start
    last = record.optional_date("Last Regular End Date") or end
    if not start <= first <= last <= end or start == end:
        raise InputError(f"its dates, from {start} to {end}, are not in order")
    if stub == "Both" or (first > start and stub.endswith("Initial")):
        stub = "None"
    stub = "None" if last < end and stub.endswith("Final") else stub
    inner = _regular_dates((first, last), months, stub, roll, adjust) if months else []
    unadjusted = tuple(sorted({start, first, *inner, last, end}))
    head, tail = (record.adjustment(name, adjust) for name in ("Start Date", "End Date"))
    dates = head(start) + adjust(*unadjusted[1:-1]) + tail(end)
    if list(dates) != sorted(set(dates)):
        raise InputError("two of its dates fall together once they are adjusted")
    schedule = Schedule(dates, dates[1:], ends, months, (adjust.calendar,), (adjust.rule,))
    return Accruals(
        schedule, unadjusted, months > 0 and _roll_day((first, last), stub, roll, adjust) == 31
    )
