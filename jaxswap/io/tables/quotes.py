"""What tables of curve quotes and of vols share: their dates, and bids and asks."""

import re
from typing import Any

import numpy as np

from jaxswap.core.errors import InputError, located
from jaxswap.core.text import listed
from jaxswap.io.tables import cells, headers
from jaxswap.io.tables.date_cells import DateReader
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.text import Notes
from jaxswap.market.dates import DAY

# The heading of the column that `with_mids` adds.
MID = "bid ask mid"

_AS_OF = re.compile(
    r"as ?of( date)?|as at|cob( date)?|timestamp"
    r"|(valuation|market|curve|quote|trade|business|close|snapshot|pricing|ref|reference) date"
)
_SIDES = re.compile(r"\b(?:px )?(bid|ask|offer)s?\b")
_SUFFIXES = {None: "", "percent": "%", "bp": " bp", "bp/day": " bp/day", "decimal": " decimal"}


def _dates_in(sheet: Sheet, rows: list[Row], column: int) -> dict[int, np.datetime64]:
    """The dates in a column, by row number."""
    read, days = DateReader(row.at(column) for row in rows), {}
    for row in rows:
        if (text := row.at(column)) not in days:
            with located(sheet.place(row, column)):
                days[text] = read(text)
    return {row.number: day for row in rows if (day := days[row.at(column)]) is not None}


def on_date(sheet: Sheet, today: np.datetime64, notes: Notes) -> Sheet:
    """If the sheet has an as-of column, only the rows for `today`, with that column blank."""
    for k, header in enumerate(sheet.rows[: headers.DEEPEST]):
        for column, name in enumerate(map(headers.heading, header.cells)):
            if header.filled < 3 or not (name == "date" or _AS_OF.fullmatch(name)):
                continue
            rows = sheet.rows[k + 1 :]
            days = _dates_in(sheet, rows, column)
            # A plain "Date" may hold maturities, which are distinct and in the future.
            are_maturities = name == "date" and len(set(days.values())) > len(days) / 2
            if not days or (are_maturities and max(days.values()) > today):
                continue
            if today not in days.values():
                dated = f"its quotes are dated {listed(sorted(set(days.values())))}"
                raise InputError(
                    f"{sheet.place(header, column)}: {dated}, but the market's date is {today}; "
                    f"to use them all the same, name {header.at(column)!r} in ignore_columns"
                )
            kept = [header, *(row for row in rows if days.get(row.number, today) == today)]
            if others := len(rows) + 1 - len(kept):
                notes.add(f"{sheet.name}: {others} row(s) of other dates are not used")
            blanked = (Row(n, [x * (j != column) for j, x in enumerate(row)]) for n, row in kept)
            return sheet._replace(rows=[*sheet.rows[:k], *(row for row in blanked if row.filled)])
    return sheet


def _mid(bid: str, ask: str) -> str:
    """The mid as text. A side that is not a number is returned for the caller to report."""
    low, high = cells.quantity(bid), cells.quantity(ask)
    if not low or not high:
        return ask if low or cells.is_missing(bid) else bid
    # Feeds write 0 for a side that is not quoted.
    one_sided = (low.value == 0) != (high.value == 0) and abs(low.value + high.value) > 0.05
    crossed = low.value - high.value > max(
        0.1 * abs(low.value), 0.05 * (abs(low.value) > 0.2), 5e-4
    )
    if low.unit != high.unit or one_sided or crossed:
        return f"{bid} bid, {ask} ask"
    return f"{0.5 * (low.value + high.value):.15g}{_SUFFIXES[low.unit]}"


def _check_mid(sheet: Sheet, row: Row, sides: list[int], column: int) -> None:
    bid, ask, mid = (cells.quantity(row.at(k)) for k in (*sides, column))
    if bid and ask and mid and bid.value * ask.value and bid.unit == ask.unit == mid.unit:
        slack = 1.5 * abs(ask.value - bid.value) + 0.02 * abs(mid.value)
        if abs(mid.value - 0.5 * (bid.value + ask.value)) > slack:
            raise InputError(
                f"{sheet.place(row, column)}: a mid of {row.at(column)} is far outside its bid and "
                "ask; name those that are wrong in ignore_columns"
            )


def is_side(heading: str) -> bool:
    return bool(_SIDES.search(headers.words(heading)))


def with_mids(sheet: Sheet) -> Sheet:
    """The sheet with a column of mids added, if it has a bid and an ask column."""
    for k, header in enumerate(sheet.rows[: headers.DEEPEST]):
        texts = list(map(headers.words, header.cells))
        sides = {j: match[1] for j, text in enumerate(texts) if (match := _SIDES.search(text))}
        stems = {re.sub(r"[()\[\]]", " ", _SIDES.sub("", texts[j])).strip() for j in sides}
        if sorted(sides.values()) not in (["ask", "bid"], ["bid", "offer"]) or len(stems) > 1:
            continue
        rows, width = sheet.rows[:k], len(header.cells)
        pair = sorted(sides, key=lambda j: sides[j] != "bid")
        mids = [j for j, x in enumerate(texts) if x == texts[pair[0]].replace("bid", "mid")]
        for row in sheet.rows[k:]:
            for column in mids:
                _check_mid(sheet, row, pair, column)
            is_header = row.cells == header.cells
            mid = f"{MID} ({min(stems)})" if is_header else _mid(*map(row.at, pair))
            texts = [*map(row.at, range(width)), mid, *row.cells[width:]]
            rows.append(Row(row.number, texts) if row.filled > 1 else row)
        return sheet._replace(rows=rows)
    return sheet


def check_near(label: str, expected: Any, date: Any) -> None:
    """Refuse a date that is further from its tenor's than lags and holidays can explain."""
    tenor = cells.tenor(label)
    if abs(date - expected) > 12 * DAY and not (tenor and tenor.days):
        raise InputError(f"{label[:60]} would end about {expected}, but its row has {date}")
