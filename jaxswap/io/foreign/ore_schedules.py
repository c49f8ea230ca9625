"""The dates of ORE's `ScheduleData`, which are QuantLib's."""

import datetime
import functools
import re

from jaxswap.core.errors import InputError
from jaxswap.io.foreign import schedules
from jaxswap.io.foreign.elements import Element
from jaxswap.io.foreign.fields import calendar_named, months_in
from jaxswap.io.foreign.schedules import NO_HOLIDAYS, Schedule, month_end
from jaxswap.market.rolls import Days, adjusted

# ORE's calendar names that other systems lack, or use for another calendar.
_CALENDARS = {
    **dict.fromkeys(("US", "USA", "USD", "NYB", "USNY", "US-SET"), "US-SETTLEMENT"),
    "LNB": "LONDON",
    "TKB": "TOKYO",
    "NULLCALENDAR": NO_HOLIDAYS,
}
_RULES = {x: x for x in ("Forward", "Backward", "Zero", "ThirdWednesday")}


@functools.lru_cache(maxsize=256)
def _calendar_named(text: str) -> str | None:
    names = re.split(r"\s*,\s*", re.sub(r"^JoinHolidays\((.*)\)$", r"\1", text[:200]))
    return calendar_named("+".join(_CALENDARS.get(name.upper(), name) for name in names))


def calendar_of(element: Element, name: str, default: str | None = None) -> str:
    return element.read(name, _calendar_named, "a calendar that we have, such as TARGET", default)


def _increasing(dates: Days) -> Days:
    """Without the dates that adjustment has put on or past a neighbour."""
    first, *inner, last = dates
    if last <= first:
        raise InputError(f"its schedule ends on {last}, which is not after its start, {first}")
    return (first, *sorted({day for day in inner if first < day < last}), last)


def _inner_dates(rules: Element, schedule: Schedule) -> Days:
    """The adjusted dates between the start and the end."""
    (start, end), (calendar,), rule = schedule.ends, schedule.calendars, schedule.rules[0]
    direction = rules.word("Rule", _RULES, "Forward")
    first, last = rules.optional_date("FirstDate"), rules.optional_date("LastDate")
    month_ends, month_end_rule = rules.flag("EndOfMonth"), rules.rule("EndOfMonthConvention", rule)
    if direction == "Zero" or not schedule.months:
        return ()
    low, high = first or start, last or end
    if not start <= low <= high <= end:
        raise InputError("its FirstDate and LastDate must lie in order from StartDate to EndDate")
    seed, far = (high, low) if direction == "Backward" else (low, high)
    roll_day = 31 if month_ends and seed == month_end(seed) else 0
    regular = [
        x for x in schedules.rolled(seed, far, schedule.months, roll_day) if low <= x <= high
    ]
    # QuantLib drops a date that falls with an end once both are adjusted, before it moves any.
    outer = adjusted(calendar, (start, end), rule)
    inner = sorted({*regular, low, high} - {start, end})
    inner = [
        x for x, y in zip(inner, adjusted(calendar, inner, rule), strict=True) if y not in outer
    ]
    if direction == "ThirdWednesday":
        inner = list(map(schedules.imm_date, inner))
    if month_ends and seed >= adjusted(calendar, [month_end(seed)], "preceding")[0]:
        inner = list(map(month_end, inner))
        rule = month_end_rule
    return adjusted(calendar, inner, rule)


def _by_rules(rules: Element) -> Schedule:
    ends: tuple[datetime.date, datetime.date] = rules.date("StartDate"), rules.date("EndDate")
    is_single_period = rules.text("Tenor") == "1T"
    months = 0 if is_single_period else rules.read("Tenor", months_in, "whole months or years")
    calendar = calendar_of(rules, "Calendar", NO_HOLIDAYS)
    rule = rules.rule("Convention", "modified-following")
    last_rule = rules.rule("TermConvention", rule)
    rules.refuse_flags("such a schedule", "RemoveFirstDate", "RemoveLastDate")
    rules.refuse_flags("such a schedule", "AdjustEndDateToPreviousMonthEnd")
    outer = adjusted(calendar, ends[:1], rule), adjusted(calendar, ends[1:], last_rule)
    schedule = Schedule(_increasing(outer[0] + outer[1]), (), ends, months, (calendar,), (rule,))
    return schedule._replace(dates=_increasing(outer[0] + _inner_dates(rules, schedule) + outer[1]))


def _by_dates(block: Element) -> Schedule:
    unadjusted = sorted(date.date() for date in block.child("Dates").all("Date"))
    if len(unadjusted) < 2:
        raise InputError("its schedule must have two dates or more")
    calendar = calendar_of(block, "Calendar", NO_HOLIDAYS)
    rule = block.rule("Convention", "unadjusted")
    # These serve only a day count that we do not have.
    block.drop("Tenor", "EndOfMonth", "EndOfMonthConvention")
    dates = _increasing(adjusted(calendar, unadjusted, rule))
    return Schedule(dates, (), (unadjusted[0], unadjusted[-1]), 0, (calendar,), (rule,))


def schedule_of(data: Element) -> Schedule:
    """The schedule in `ScheduleData`, with no payment dates yet."""
    if [child.tag for child in data.children] not in (["Rules"], ["Dates"]):
        raise InputError(f"{data.tag} must hold one Rules or one Dates")
    (block,) = data.children
    return _by_rules(block) if block.tag == "Rules" else _by_dates(block)
