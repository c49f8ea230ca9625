"""The lines of an ORE market data file: a date, a key and a value."""

import functools
import re
from typing import NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.tables import cells, sheets
from jaxswap.io.tables.date_cells import DateReader
from jaxswap.io.tables.text import Notes

_LINE = re.compile(
    r'"?(?P<date>[^\s,;"]+|\d\d? [A-Za-z]+ \d{4})"?[\s,;]+'
    r'"?(?P<key>[A-Za-z_]+/[^\s,;"]+(?:,\d+(?=;))?)"?'
    r'(?:[\s,;]+"?(?P<value>[^\s,;"]+(?:,\d+)?)?"?)?[\s,;]*'
)
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,20}\.[0-9]{1,40}")
# The days of a history repeat their keys, so parsed keys are cached.
KEY_CACHE_SIZE = 2**14


class Line(NamedTuple):
    key: tuple[str, ...]
    value: float
    place: str


def _match(line: str) -> re.Match[str] | None:
    return _LINE.fullmatch(line) if len(line) < 300 else None


def looks_like_ore(text: str) -> bool:
    lines = map(str.strip, text[:65536].split("\n"))
    return any(_match(line) for line in lines if line[:2].strip('"')[:1].isdigit())


def read_lines(
    name: str, text: str, wanted: np.datetime64 | None, notes: Notes
) -> tuple[np.datetime64, list[Line], int]:
    """The date, its lines, and how many lines have another date or no value."""
    sheets.check_rows(name, text.count("\n"))
    matches: list[tuple[re.Match[str], str]] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        place = f"{name}, row {number}"
        if line.startswith(("#", "```")) or not line.strip(",; \t"):
            continue
        if match := _match(line):
            matches.append((match, place))
        elif matches or re.search(r"[A-Z]/[A-Z_]+/", line):  # Titles may come first.
            raise InputError(f"{place}: {line[:60]!r} is not a date, a key and a value")
    if not matches:
        raise InputError(f"{name}: no line has a date, an ORE key and a value")
    days = _days(matches, wanted, notes)
    dates = sorted(set(days.values()))
    if len(dates) > 1 if wanted is None else wanted not in dates:
        advice = "name one as date in a market.toml"
        raise InputError(f"{name}: its quotes are dated {listed(dates)}; {advice}")
    today, lines = dates[0] if wanted is None else wanted, []
    spellings = {text for text, day in days.items() if day == today}
    for match, place in matches:
        date, key, value = match.groups("")
        if date in spellings and (level := _number(value, place)) is not None:
            lines.append(Line(_fields(key), level, place))
    return today, lines, len(matches) - len(lines)


@functools.lru_cache(maxsize=KEY_CACHE_SIZE)
def _fields(key: str) -> tuple[str, ...]:
    return tuple(key.upper().split("/"))


def _number(text: str, place: str) -> float | None:
    if _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    if cells.is_missing(text):
        return None
    if not (quote := cells.quantity(text)) or quote.unit:
        raise InputError(f"{place}, column 3: {text!r} is not a decimal number")
    return quote.value


def _days(
    matches: list[tuple[re.Match[str], str]], wanted: np.datetime64 | None, notes: Notes
) -> dict[str, np.datetime64]:
    """Each date's text, read day first as ORE does, unless month first gives `wanted`."""
    day_first, month_first = DateReader(["31/01/2000"]), DateReader(["01/31/2000"])
    days = dict[str, np.datetime64]()
    for match, place in matches:
        if (text := match["date"]) in days:
            continue
        day, other = day_first(text), month_first(text)
        if day is None or other is None:
            raise InputError(f"{place}, column 1: {text!r} is not a date")
        if day != other and wanted is None and not days:
            advice = f"if it is {other}, name that as date in a market.toml"
            notes.add(f"{place}: {text} is read day first, as ORE does; {advice}")
        days[text] = day
    if wanted is not None and len(days) == 1:
        days |= {text: wanted for text in days if month_first(text) == wanted}
    return days
