"""Fast parsing of a long column of dates, nearly all distinct."""

import contextlib
import re

import numpy as np

from jaxswap.core.errors import located
from jaxswap.io.tables.date_cells import DateReader, possible_dates
from jaxswap.io.tables.sheets import Row, Sheet

_NAMES = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTHS = {name: k for k, name in enumerate(_NAMES.split("|"), start=1)}
_YEAR_FIRST = re.compile(r"((?:19|20)[0-9]{2})-?([0-9]{2})-?([0-9]{2})")
_NAMED = re.compile(rf"([0-9]{{1,2}})[ -]({_NAMES})[ -]((?:19|20)?[0-9]{{2}})")
_SLASHED = re.compile(r"([0-9]{1,2})/([0-9]{1,2})/((?:19|20)[0-9]{2})")
_EXAMPLES = {"day": "31/01/2000", "month": "01/31/2000"}


def _parts(pattern: re.Pattern[str], texts: list[str]) -> list[tuple[str, ...]]:
    """The groups of every text, or nothing if one does not match."""
    matches = list(map(pattern.fullmatch, texts)) if pattern.fullmatch(texts[0]) else []
    return [match.groups() for match in matches if match] if all(matches) else []


def _uniform(texts: list[str], order: str | None) -> list[str]:
    """ISO dates, if all texts share a publisher's format with a known order; else nothing."""
    if parts := _parts(_YEAR_FIRST, texts):
        return list(map("-".join, parts))
    if parts := _parts(_NAMED, [text.lower() for text in texts]):
        # The Bank of England's history starts in "97".
        return [
            f"{('19' if y > '68' else '20') * (len(y) == 2)}{y}-{_MONTHS[m]:02}-{d:0>2}"
            for d, m, y in parts
        ]
    parts = _parts(_SLASHED, texts)
    shown = [x for k, x in enumerate(_EXAMPLES) if any(int(part[k]) > 12 for part in parts)]
    shown = shown or [order or ""]
    if shown == ["day"]:
        return [f"{y}-{m:0>2}-{d:0>2}" for d, m, y in parts]
    return [f"{y}-{m:0>2}-{d:0>2}" for m, d, y in parts] if shown == ["month"] else []


def read_days(
    sheet: Sheet, rows: list[Row], column: int, order: str | None
) -> dict[str, np.datetime64]:
    """The date of each distinct text. `order` is used if none of them shows which comes first."""
    places = {row.at(column): row for row in reversed(rows)}
    texts = list(places)[::-1]
    with contextlib.suppress(ValueError):
        if texts and (dates := _uniform(texts, order)):
            return dict(zip(texts, np.array(dates, "M8[D]"), strict=True))
    shown = any(list(possible_dates(text)) in (["day"], ["month"]) for text in texts)
    read, days = DateReader([_EXAMPLES[order]] if order and not shown else texts), {}
    for text in texts:
        with located(sheet.place(places[text], column)):
            day = read(text)
        if day is None:
            raise sheet.unreadable(places[text], column, "a date")
        days[text] = day
    return days
