"""Tenors and day counts. Inside the package a date is a NumPy `datetime64[D]`."""

import contextlib
import datetime
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxswap.core.arrays import require_choice
from jaxswap.core.errors import InputError

Date: TypeAlias = datetime.date | np.datetime64 | str

LONGEST_YEARS = 150
_UNITS = {
    "y": "y|yr|yrs|year|years",
    "m": "m|mo|mos|mth|mths|month|months",
    "w": "w|wk|wks|week|weeks",
    "d": "d|day|days",
}
_PART = re.compile(
    r"(\d{1,6}(?:[.,]\d{1,6})?)[\s-]*(?:"
    + "|".join(f"(?P<{u}>{s})" for u, s in _UNITS.items())
    + r")(?![a-z])\s*"
)
DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


class Tenor(NamedTuple):
    """A period of whole months, or of weeks, or of business days."""

    months: int = 0
    weeks: int = 0
    days: int = 0

    @property
    def years(self) -> float:
        return self.months / 12 + (7 * self.weeks + self.days) / 365

    def __str__(self) -> str:
        if self.months:
            return f"{self.months}M" if self.months % 12 else f"{self.months // 12}Y"
        return f"{self.weeks}W" if self.weeks else f"{self.days}D"


class When(NamedTuple):
    """A column of dates, `Tenor`s and empty cells. `original` has them as they were."""

    date: np.ndarray
    months: np.ndarray
    weeks: np.ndarray
    days: np.ndarray
    original: np.ndarray

    @classmethod
    def of(cls, cells: Sequence[Any], codes: Any = slice(None)) -> "When":
        """The column `cells[codes]`."""
        dates = np.array([None if isinstance(x, Tenor) else x for x in cells], "M8[D]")
        tenors = np.array([(*x,) if isinstance(x, Tenor) else (0, 0, 0) for x in cells], int)
        originals = np.fromiter(cells, object, len(cells))
        return cls(dates, *tenors.reshape(-1, 3).T, originals).take(codes)  # type: ignore[call-arg]

    def take(self, rows: Any) -> "When":
        return When(*(column[rows] for column in self))

    @property
    def empty(self) -> np.ndarray:
        return np.equal(self.original, np.array(None))

    def otherwise(self, dates: Any) -> np.ndarray:
        """Each cell's date, or the one from `dates` where it has none."""
        return np.where(np.isnat(self.date), dates, self.date)


def tenor_of_years(years: float) -> Tenor | None:
    """A number of years as a tenor, if it is a whole number of months, give or take rounding."""
    whole = 0 < years <= LONGEST_YEARS and abs(12 * years - round(12 * years)) < 0.045
    return Tenor(months=round(12 * years)) if whole and years > 0.04 else None


@functools.lru_cache(maxsize=1024)
def read_tenor(text: str) -> Tenor | None:
    """The tenor that `text` spells, such as 6M, 1 YR, 2 wk, 1.5Y or 1Y6M."""
    text, position, parts = text.strip().lower(), 0, {}
    while match := _PART.match(text, position):
        if match.lastgroup in parts:
            return None
        parts[match.lastgroup], position = float(match[1].replace(",", ".")), match.end()
    if not parts or position < len(text):
        return None
    if list(parts) in (["y"], ["m"], ["y", "m"]):
        years = parts.get("y", 0) + parts.get("m", 0) / 12
        return tenor_of_years(years) if years else Tenor()
    (unit, count), *others = parts.items()
    if others or count != int(count) or count > (1000 if unit == "w" else 366):
        return None
    return Tenor(weeks=int(count)) if unit == "w" else Tenor(days=int(count))


def as_tenor(name: str, value: Any) -> Tenor:
    tenor = read_tenor(value) if isinstance(value, str) else value
    if not isinstance(tenor, Tenor):
        raise InputError(
            f"{name} is {value!r}; it must be a tenor such as 2W, 6M or 10Y, up to {LONGEST_YEARS}Y"
        )
    return tenor


def as_day(name: str, value: Any) -> np.datetime64:
    with contextlib.suppress(ValueError, TypeError):
        day: Any = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(day, datetime.date | np.datetime64):
            day = day.date() if isinstance(day, datetime.datetime) else day
            if not np.isnat(day := np.datetime64(day).astype("M8[D]")):
                return day
    raise InputError(f"{name} is {value!r}; it must be a date, such as 2024-02-21")


def month_end(days: Any) -> Any:
    return (days.astype("M8[M]") + MONTH).astype("M8[D]") - DAY


def third_wednesday(days: Any) -> Any:
    """The IMM date of each one's month."""
    first = days.astype("M8[M]").astype("M8[D]")
    return np.busday_offset(first, 2, roll="forward", weekmask="Wed")


def add_months(day: Any, months: Any) -> Any:
    """The same day of a later or earlier month, or that month's last day if it is shorter."""
    month = day.astype("M8[M]")
    first = (month + months * MONTH).astype("M8[D]")
    return np.minimum(first + (day - month.astype("M8[D]")), month_end(first))


def _thirty(start: Any, end: Any, european: bool) -> Any:
    months = [day.astype("M8[M]") for day in (start, end)]
    first, last = (
        (d - m.astype("M8[D]")).astype(int) + 1 for d, m in zip((start, end), months, strict=True)
    )
    last = np.where(european | (first >= 30), np.minimum(last, 30), last)
    return (30 * (months[1] - months[0]).astype(int) + last - np.minimum(first, 30)) / 360


def _thirty_us(start: Any, end: Any) -> Any:
    """The bond basis, but from the last day of February, that day counts as the 30th."""

    def days_short(day: Any) -> Any:
        length = (month_end(day) - day.astype("M8[M]").astype("M8[D]")).astype(int) + 1
        return np.where((day == month_end(day)) & (length < 30), 30 - length, 0)

    european = _thirty(start, end, european=True) + (days_short(end) - days_short(start)) / 360
    return np.where(days_short(start), european, _thirty(start, end, european=False))[()]


def _calendar_years(day: Any) -> Any:
    year = day.astype("M8[Y]")
    first, after = year.astype("M8[D]"), (year + np.timedelta64(1, "Y")).astype("M8[D]")
    return year.astype(int) + (day - first) / (after - first)


DAY_COUNTS: dict[str, Callable[[Any, Any], Any]] = {
    "ACT/360": lambda start, end: (end - start).astype(int) / 360,
    "ACT/365F": lambda start, end: (end - start).astype(int) / 365,
    "ACT/ACT": lambda start, end: _calendar_years(end) - _calendar_years(start),
    "30/360": lambda start, end: _thirty(start, end, european=False),
    "30E/360": lambda start, end: _thirty(start, end, european=True),
    "30U/360": _thirty_us,
}


def year_fraction(start: Date, end: Date, *, day_count: str = "ACT/365F") -> float:
    """The years from `start` to `end`.

    `day_count` is ACT/360, ACT/365F, ACT/ACT (ISDA), 30/360 (bond basis), 30E/360 or 30U/360.

    >>> js.year_fraction("2024-01-31", "2024-07-31", day_count="30/360")
    0.5
    """
    require_choice("day_count", day_count, list(DAY_COUNTS))
    return float(DAY_COUNTS[day_count](as_day("start", start), as_day("end", end)))
