"""Business days, and schedules of dates."""

import dataclasses
import datetime
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxswap.core.arrays import refuse_rows, require_choice
from jaxswap.core.errors import InputError
from jaxswap.core.ragged import runs
from jaxswap.market.closures import CALENDARS, FIRST_YEAR, LAST_YEAR, business_days
from jaxswap.market.dates import (
    DAY,
    Date,
    Tenor,
    When,
    add_months,
    as_day,
    as_tenor,
    month_end,
    third_wednesday,
)

RULES = ("modified-following", "following", "modified-preceding", "preceding", "unadjusted")
STUBS = ("front", "back", "long-front", "long-back")
_FIRST_DAY, _LAST_DAY = np.datetime64(f"{FIRST_YEAR}-01-01"), np.datetime64(f"{LAST_YEAR}-12-31")
_OUTSIDE = f"{{}} is outside the calendar's years, {FIRST_YEAR} to {LAST_YEAR}"


@dataclasses.dataclass(frozen=True)
class Calendar:
    """The business days of a centre, or of several as in `"TARGET+LONDON"`, less any `holidays`.

    The centres are TARGET, SOFR, LONDON, NEW-YORK, US-SETTLEMENT, TOKYO, ZURICH, TORONTO, SYDNEY
    and WEEKENDS. Under NONE, every day is a business day.

    A `rule` is `"modified-following"`, `"following"`, `"modified-preceding"`, `"preceding"` or
    `"unadjusted"`. Under `end_of_month`, whole months from the last business day of a month end on
    the last business day of theirs.

    >>> target = js.Calendar("TARGET")
    >>> print(target.advance("2024-03-27", "2D"), target.advance("2024-02-29", "1M"))
    2024-04-02 2024-03-28
    """

    name: str
    holidays: Sequence[Date] = dataclasses.field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        for centre in self.name.split("+") if isinstance(self.name, str) else [self.name]:
            require_choice("calendar", centre, CALENDARS)
        if isinstance(self.holidays, str) or not isinstance(self.holidays, Iterable):
            raise InputError(f"holidays is {self.holidays!r}; it must be a list of dates")
        days = {as_day("a holiday", day) for day in self.holidays}
        for day in (day for day in days if not _FIRST_DAY <= day <= _LAST_DAY):
            raise InputError(f"a holiday is {day}; it must be from {FIRST_YEAR} to {LAST_YEAR}")
        object.__setattr__(self, "holidays", tuple(day.item() for day in sorted(days)))

    def is_business_day(self, date: Date) -> bool:
        day = as_day("date", date)
        return bool(self._roll(day, "following") == day)

    def adjust(self, date: Date, *, rule: str = "modified-following") -> datetime.date:
        """`date` if it is a business day, and otherwise the one that `rule` gives."""
        require_choice("rule", rule, RULES)
        return self._roll(as_day("date", date), rule).item()

    def advance(
        self,
        date: Date,
        tenor: str,
        *,
        rule: str = "modified-following",
        end_of_month: bool = False,
    ) -> datetime.date:
        """The business day `tenor` after `date`. A tenor in days counts business days."""
        require_choice("rule", rule, RULES)
        day, period = as_day("date", date), as_tenor("tenor", tenor)
        later = day if period == Tenor() else self._after(day, period, rule, end_of_month)
        return self._roll(later, rule).item()

    def schedule(
        self,
        start: Date,
        end: Date,
        period: str,
        *,
        rule: str = "modified-following",
        end_of_month: bool = False,
        stub: str = "front",
    ) -> list[datetime.date]:
        """The adjusted dates from `start` to `end`, `period` apart.

        An odd period goes at the `"front"` or `"back"`, or joins its neighbour there under
        `"long-front"` or `"long-back"`.

        >>> dates = js.Calendar("TARGET").schedule("2024-02-23", "2025-08-23", "1Y")
        >>> print(*dates)
        2024-02-23 2024-08-23 2025-08-25
        """
        require_choice("rule", rule, RULES)
        require_choice("stub", stub, STUBS)
        first, last = as_day("start", start), as_day("end", end)
        anchor = last if stub.endswith("front") else first
        months, is_month_end = (
            whole_months("period", period),
            end_of_month and self._ends_month(anchor),
        )
        starts, lasts, month_ends = np.atleast_1d(first, last, is_month_end)
        return self._schedules(starts, lasts, month_ends, months, rule, stub)[0].tolist()

    # The rest take arrays of days too, and their errors then name each bad row.

    @property
    def _business_days(self) -> np.busdaycalendar:
        return business_days(self.name, tuple(self.holidays))

    def _offset(self, days: Any, count: Any, roll: Any) -> Any:
        if np.count_nonzero(outside := (days < _FIRST_DAY) | (days > _LAST_DAY)):
            refuse_rows(outside, _OUTSIDE, days)
        return np.busday_offset(days, count, roll=roll, busdaycal=self._business_days)

    def _roll(self, days: Any, rule: str) -> Any:
        return days if rule == "unadjusted" else self._offset(days, 0, rule.replace("-", ""))

    def _shift(self, days: Any, count: Any) -> Any:
        """`count` business days later; with none, the first business day from then on."""
        if not np.ndim(count):
            return self._offset(days, count, "preceding" if count else "following")
        return np.where(count, self._offset(days, count, "preceding"), self._shift(days, 0))

    def _before(self, days: Any, count: Any) -> Any:
        return np.where(count, self._offset(days, -count, "following"), days)[()]

    def _count(self, first: Any, last: Any) -> Any:
        """The business days from `first` up to `last`, which is not counted."""
        return np.busday_count(first, last, busdaycal=self._business_days)

    def _ends_month(self, day: Any) -> Any:
        return day >= self._roll(month_end(day), "preceding")

    def _after(self, day: Any, tenor: Tenor | When, rule: str, end_of_month: bool) -> Any:
        """The date `tenor` after `day`, not yet adjusted by `rule`."""
        later = add_months(day, tenor.months)
        if end_of_month and rule == "unadjusted":
            later = np.where(day == month_end(day), month_end(later), later)
        elif end_of_month:
            at_month_end = self._ends_month(day)
            later = np.where(
                at_month_end,
                self._roll(np.where(at_month_end, month_end(later), day), "preceding"),
                later,
            )
        short = np.where(tenor.weeks, day + 7 * tenor.weeks * DAY, self._shift(day, tenor.days))
        return np.where(tenor.months, later, short)[()]

    def _schedules(
        self,
        start: Any,
        end: Any,
        month_ends: Any,
        months: int,
        rule: str,
        stub: str,
        imm: Any = False,
        shortest: Any = 0,
        day: int = 0,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The dates of many schedules, end to end; how many each has; and which lost a stub.

        Those marked `imm` roll on third Wednesdays. With a `day`, all roll on that day of the
        month. A stub of fewer days than a schedule's `shortest` is joined to its neighbour.
        """
        first, last = self._roll(start, rule), self._roll(end, rule)
        cause = "the end, {}, must be a business day or more after the start, {}"
        refuse_rows(last <= first, cause, end, start)
        front = stub.endswith("front")
        anchor, far, direction = (end, start, -1) if front else (start, end, 1)
        span = (end.astype("M8[M]") - start.astype("M8[M]")).astype(int)
        row, step = runs(span // months + 1)
        stepped = add_months(anchor[row], direction * months * step)
        unadjusted, at_month_end = stepped.copy(), month_ends[row]
        unadjusted[at_month_end] = month_end(stepped[at_month_end])
        stepped = np.where((anchor == month_end(anchor))[row], unadjusted, stepped)
        if (on_imm := np.broadcast_to(imm, start.shape)[row]).any():
            unadjusted[on_imm] = stepped[on_imm] = third_wednesday(stepped[on_imm])
        if day:
            in_month = stepped.astype("M8[M]").astype("M8[D]") + (day - 1) * DAY
            unadjusted = stepped = np.minimum(in_month, month_end(stepped))
        dates = self._roll(unadjusted, rule)
        inside = (
            (start[row] < stepped)
            & (stepped < end[row])
            & (first[row] < dates)
            & (dates < last[row])
        )
        inner, joined = np.flatnonzero(inside), np.zeros(len(start), bool)
        farthest = inner[np.diff(row[inner], append=-1) != 0]
        if stub.startswith("long"):
            # 29 February to 28 February is whole years, which counting back from the end misses.
            whole = (span % months == 0) & (add_months(far, -direction * span) == anchor)
            final = np.cumsum(span // months + 1) - 1
            regular = whole | (stepped[final] == far) | (dates[final] == (first if front else last))
            inside[farthest[~regular[row[farthest]]]] = False
        else:
            days = np.abs(dates[farthest] - (first if front else last)[row[farthest]]).astype(int)
            short = farthest[days < np.broadcast_to(shortest, start.shape)[row[farthest]]]
            inside[short], joined[row[short]] = False, True
        inner_counts = np.bincount(row[inside], minlength=len(start))
        (owner, place), ends = runs(inner_counts), np.cumsum(inner_counts + 2)
        begins, schedules = ends - inner_counts - 2, np.empty(ends[-1], "M8[D]")
        schedules[begins], schedules[ends - 1] = first, last
        schedules[ends[owner] - 2 - place if front else begins[owner] + 1 + place] = dates[inside]
        return schedules, inner_counts + 2, joined


def whole_months(name: str, period: Any) -> int:
    if not (months := as_tenor(name, period).months):
        raise InputError(f"{name} is {period!r}; it must be whole months or years")
    return months
