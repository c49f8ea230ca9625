"""Dates, as people type them."""

import calendar
import datetime
import re
from collections.abc import Iterable

import numpy as np

from jaxswap.errors import InputError
from jaxswap.io.cells import unwrapped

_NAMES = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:t| )\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_DELIVERY_CODES = "fghjkmnquvxz"


def _month(word: str) -> int | None:
    months = enumerate(_NAMES.split(), start=1)
    return next((k for k, name in months if len(word) >= 3 and name.startswith(word)), None)


def _readings(text: str) -> dict[str, datetime.date]:
    """The dates that `text` could be: by "day" first, by "month" first, or in "any" case."""
    folded = _WEEKDAY.sub("", _CLOCK.sub("", unwrapped(text[:60])))
    if serial := re.fullmatch(r"([3-9][0-9]{4})(?:[.,]0+)?", folded):  # As spreadsheets count.
        return {"any": datetime.date(1899, 12, 30) + datetime.timedelta(int(serial[1]))}
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", folded):
        folded = "-".join(compact.groups())
    folded = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", folded)
    parts = re.findall(r"[0-9]+|[a-z]+", folded)
    if len(parts) != 3 or re.search(r"[^0-9a-z ,./-]", folded):
        return {}
    a, b, c = parts
    if len(a) == 4 and a.isdigit():
        orders = {"any": (a, b, c)}
    elif a.isalpha():
        orders = {"any": (c, a, b)}
    elif b.isalpha() or "." in folded:
        orders = {"any": (c, b, a)}
    else:
        orders = {"day": (c, b, a), "month": (c, a, b)}
    found = {}
    for order, (year, month, day) in orders.items():
        number = int(month) if month.isdigit() else _month(month)
        if len(year) in (2, 4) and (year + day).isdigit() and number and 1 <= number <= 12:
            full = int(year) + (2000 if len(year) == 2 else 0)
            if full >= 1900 and 1 <= int(day) <= calendar.monthrange(full, number)[1]:
                found[order] = datetime.date(full, number, int(day))
    return found


class DateReader:
    """Reads the dates of one file, whose other dates tell whether 01/02 has the day first."""

    def __init__(self, texts: Iterable[str]) -> None:
        readings = (_readings(text) for text in set(texts))
        self._orders = {next(iter(r)) for r in readings if len(r) == 1} - {"any"}

    def __call__(self, text: str) -> np.datetime64 | None:
        readings = _readings(text)
        dates = set(readings.values())
        if len(dates) > 1 and len(self._orders) == 1:
            dates = {readings[next(iter(self._orders))]}
        if len(dates) > 1:
            either = " or ".join(map(str, sorted(dates)))
            raise InputError(f"{text!r} could be {either}; write it so")
        return np.datetime64(dates.pop(), "D") if dates else None


def _contract_year(digits: str, today: np.datetime64) -> int:
    """The year that ends in `digits`. One digit is the first such from last year on."""
    last_year = int(str(today)[:4]) - 1
    return 2000 + int(digits) if len(digits) == 2 else last_year + (int(digits) - last_year) % 10


def contract_month(text: str, today: np.datetime64) -> np.datetime64 | None:
    """The month in a future's name: 2025-12, Dec25, DEC 2025, Z25, ERZ5 or SR3Z5."""
    folded = unwrapped(text[:40]).removesuffix(" comdty")
    if _readings(text):  # 18Jun25 is a day, not the contract N25.
        return None
    named = re.fullmatch(r"([a-z]{3,9})[ '-]?(?:20)?([0-9]{1,2})", folded)
    if numeric := re.fullmatch(r"(20[0-9]{2})[/-]?(0[1-9]|1[0-2])", folded):
        year, month = int(numeric[1]), int(numeric[2])
    elif named and (number := _month(named[1])):
        year, month = _contract_year(named[2], today), number
    elif coded := re.fullmatch(rf"[a-z0-9]{{0,4}}?([{_DELIVERY_CODES}])([0-9]{{1,2}})", folded):
        year = _contract_year(coded[2], today)
        month = _DELIVERY_CODES.index(coded[1]) + 1
    else:
        return None
    return np.datetime64(f"{year}-{month:02d}", "M")
