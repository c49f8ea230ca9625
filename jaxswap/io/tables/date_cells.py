"""Dates, as people type them."""

import calendar
import datetime
import re
from collections.abc import Iterable

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.io.tables.cells import unwrapped

_NAMES = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:t| )\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_ISO = re.compile(r"2[0-9]{3}-(?:0[1-9]|1[0-2])-(?:0[1-9]|1[0-9]|2[0-8])")
_DELIVERY_CODES = "fghjkmnquvxz"


def _month(word: str) -> int | None:
    months = enumerate(_NAMES.split(), start=1)
    return next((k for k, name in months if len(word) >= 3 and name.startswith(word)), None)


def possible_dates(text: str) -> dict[str, datetime.date]:
    """The dates that `text` could be, keyed by "day" first, "month" first or "any" order."""
    if _ISO.fullmatch(text):  # Most are, and this is ten times quicker.
        return {"any": datetime.date.fromisoformat(text)}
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
    dates = {}
    for order, (year, month, day) in orders.items():
        number = int(month) if month.isdigit() else _month(month)
        if len(year) in (2, 4) and (year + day).isdigit() and number and 1 <= number <= 12:
            full_year = int(year) + (2000 if len(year) == 2 else 0)
            if full_year >= 1900 and 1 <= int(day) <= calendar.monthrange(full_year, number)[1]:
                dates[order] = datetime.date(full_year, number, int(day))
    return dates


def is_date(text: str) -> bool:
    return bool(possible_dates(text))


class DateReader:
    """Reads the dates of one file, whose other dates tell whether 01/02 has the day first."""

    def __init__(self, texts: Iterable[str]) -> None:
        orders = map(possible_dates, set(texts))
        self._orders = {next(iter(r)) for r in orders if len(r) == 1} - {"any"}

    def __call__(self, text: str) -> np.datetime64 | None:
        by_order = possible_dates(text)
        dates = set(by_order.values())
        if len(dates) > 1 and len(self._orders) == 1:
            dates = {by_order[next(iter(self._orders))]}
        if len(dates) > 1:
            either = " or ".join(map(str, sorted(dates)))
            raise InputError(f"{text!r} could be {either}; write it as YYYY-MM-DD")
        return np.datetime64(dates.pop(), "D") if dates else None


def _contract_year(digits: str, today: np.datetime64) -> int:
    """The year that ends in `digits`. For one digit, the earliest from last year on."""
    last_year = int(str(today)[:4]) - 1
    return 2000 + int(digits) if len(digits) == 2 else last_year + (int(digits) - last_year) % 10


def contract(text: str, today: np.datetime64) -> tuple[str, np.datetime64] | None:
    """The ticker, if any, and month in a future's name: 2025-12, Dec25, Z25, ERZ5 or SR3 Dec25."""
    folded = re.sub(r"^[a-z]+:| comdty$| futures?$", "", unwrapped(text[:40]))
    if possible_dates(text):  # 18Jun25 is a day, not the contract N25.
        return None
    named = re.fullmatch(r"(?:(\w{1,4}) )?([a-z]{3,9})[ '-]?(?:20)?([0-9]{1,2})", folded)
    coded = re.fullmatch(rf"(\w{{0,4}}?) ?([{_DELIVERY_CODES}])(?:20)?([0-9]{{1,2}})", folded)
    if numeric := re.fullmatch(r"(20[0-9]{2})[/-]?(0[1-9]|1[0-2])", folded):
        ticker, year, month = "", int(numeric[1]), int(numeric[2])
    elif named and (number := _month(named[2])):
        ticker, year, month = named[1] or "", _contract_year(named[3], today), number
    elif coded and not coded[1].isdigit():
        ticker, year = coded[1], _contract_year(coded[3], today)
        month = _DELIVERY_CODES.index(coded[2]) + 1
    else:
        return None
    return ticker.upper(), np.datetime64(f"{year}-{month:02d}", "M")
