"""Business days, and schedules of dates."""

import dataclasses
import datetime
import functools
from typing import Any

import numpy as np

from jaxswap.errors import InputError
from jaxswap.market.dates import DAY, Date, Tenor, add_months, as_day, as_tenor, month_end
from jaxswap.numerics.arrays import require_choice

CALENDARS = ("TARGET", "SOFR", "LONDON", "WEEKENDS")
RULES = ("modified-following", "following", "modified-preceding", "preceding", "unadjusted")
STUBS = ("front", "back", "long-front", "long-back")
FIRST_YEAR, LAST_YEAR = 1999, 2250
_FIRST_DAY, _LAST_DAY = np.datetime64(f"{FIRST_YEAR}-01-01"), np.datetime64(f"{LAST_YEAR}-12-31")


@functools.cache
def _business_days(name: str) -> np.busdaycalendar:
    if name == "WEEKENDS":
        return np.busdaycalendar()
    import holidays
    from dateutil.easter import easter

    years = range(FIRST_YEAR, LAST_YEAR + 2)
    if name == "LONDON":
        sample = holidays.country_holidays("GB", subdiv="ENG")
    else:
        sample = holidays.financial_holidays("XECB" if name == "TARGET" else "XSIF")
    # The package stops at 2100, which long swaps pass. Its rules carry on unchanged.
    extended = type(type(sample).__name__, (type(sample),), {"end_year": years[-1]})
    days = list(extended(years=years, subdiv=sample.subdiv))
    if name == "SOFR":
        days += [easter(year) - datetime.timedelta(days=2) for year in years]
    return np.busdaycalendar(holidays=days)


@dataclasses.dataclass(frozen=True)
class Calendar:
    """The business days of `"TARGET"`, `"SOFR"`, `"LONDON"` or `"WEEKENDS"`.

    A `rule` is `"modified-following"`, `"following"`, `"modified-preceding"`, `"preceding"` or
    `"unadjusted"`. Under `end_of_month`, whole months from the last business day of a month end on
    the last business day of theirs.

    >>> target = js.Calendar("TARGET")
    >>> print(target.advance("2024-03-27", "2D"), target.advance("2024-02-29", "1M"))
    2024-04-02 2024-03-28
    """

    name: str

    def __post_init__(self) -> None:
        require_choice("calendar", self.name, CALENDARS)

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
        months, ends = whole_months("period", period), end_of_month and self._ends_month(anchor)
        return self._schedule(first, last, months, rule, ends, stub).tolist()

    def _offset(self, days: Any, count: int, roll: Any) -> Any:
        if days.min() < _FIRST_DAY or days.max() > _LAST_DAY:
            outside = days.min() if days.min() < _FIRST_DAY else days.max()
            raise InputError(
                f"{outside} is outside the calendar's years, {FIRST_YEAR} to {LAST_YEAR}"
            )
        return np.busday_offset(days, count, roll=roll, busdaycal=_business_days(self.name))

    def _roll(self, days: Any, rule: str) -> Any:
        return days if rule == "unadjusted" else self._offset(days, 0, rule.replace("-", ""))

    def _shift(self, days: Any, count: int) -> Any:
        """`count` business days later; with none, the first business day from then on."""
        return self._offset(days, count, "preceding" if count else "following")

    def _before(self, days: Any, count: int) -> Any:
        return self._offset(days, -count, "following") if count else days

    def _count(self, first: Any, last: Any) -> int:
        """The business days from `first` up to `last`, which is not counted."""
        return int(np.busday_count(first, last, busdaycal=_business_days(self.name)))

    def _ends_month(self, day: Any) -> bool:
        return bool(day >= self._roll(month_end(day), "preceding"))

    def _after(self, day: Any, tenor: Tenor, rule: str, end_of_month: bool) -> Any:
        """`tenor` after `day`, still to be adjusted by `rule`."""
        if not tenor.months:
            return day + 7 * tenor.weeks * DAY if tenor.weeks else self._shift(day, tenor.days)
        later = add_months(day, tenor.months)
        if end_of_month and rule == "unadjusted":
            return month_end(later) if day == month_end(day) else later
        if end_of_month and self._ends_month(day):
            return self._roll(month_end(later), "preceding")
        return later

    def _schedule(
        self, start: Any, end: Any, months: int, rule: str, month_ends: bool, stub: str
    ) -> Any:
        first, last = self._roll(np.array([start, end]), rule)
        if last <= first:
            raise InputError(
                f"the end, {end}, must be a business day or more after the start, {start}"
            )
        front = stub.endswith("front")
        anchor, far, direction = (end, start, -1) if front else (start, end, 1)
        span = int((end.astype("M8[M]") - start.astype("M8[M]")).astype(int))
        counted = add_months(anchor, direction * np.arange(0, span + 1, months))
        if month_ends and anchor == month_end(anchor):
            counted = month_end(counted)
        dates = self._roll(month_end(counted) if month_ends else counted, rule)
        inner = dates[(start < counted) & (counted < end) & (first < dates) & (dates < last)]
        # 29 February to 28 February is whole years, though counting back from the end misses it.
        whole = span % months == 0 and add_months(far, -direction * span) == anchor
        regular = whole or counted[-1] == far or dates[-1] == (first if front else last)
        if stub.startswith("long") and not regular:
            inner = inner[:-1]
        return np.concatenate([[first], inner[::direction], [last]])


def whole_months(name: str, period: Any) -> int:
    if not (months := as_tenor(name, period).months):
        raise InputError(f"{name} is {period!r}; it must be whole months or years")
    return months
