"""Where a table of fixings has its dates, its indices and its rates."""

import re
from collections import defaultdict
from typing import NamedTuple

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.tables import cells, headers
from jaxswap.io.tables.date_cells import is_date
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.terms import index_named
from jaxswap.io.tables.text import Notes, fold

_DATES = ("fixing date", "reset date", "observation date", "reference date", "date", "dates")
# A term rate's effective date is that on which its period starts.
_EFFECTIVE_DATE = "effective date"
_COLUMNS = {
    "date": (*_DATES, _EFFECTIVE_DATE, "time period", "as of date", "as of", "day"),
    "index": ("index", "index name", "index id", "fixing id", "rate type", "series key", "key",
              "series", "benchmark", "reference", "name", "ticker", "type", "id"),
    "rate": ("rate", "fixing", "fixing rate", "fixing value", "index value", "obs value", "value",
             "close", "px last", "last"),
    "tenor": ("tenor", "index tenor", "term"),
}  # fmt: skip
# The publishers' codes for their series, all of which are in percent.
_SERIES = {
    "IUDSOIA": "GBP-SONIA",
    "EST.B.EU000A2X2A25.WT": "EUR-ESTR",
    "EON.D.EONIA_TO.RATE": "EUR-EONIA",
}
_CODE = re.compile(r"\b(?:IUD[A-Z0-9]{4}|[A-Z]{2,3}\.[A-Z](?:\.\w+){2,})\b", re.IGNORECASE)


class Series(NamedTuple):
    """The rows that hold one index's fixings, in `column`. `unit` is what the file says."""

    name: str
    rows: list[Row]
    column: int
    unit: str | None


class Layout(NamedTuple):
    """A table's rows and series. `order` is "day" or "month" first, for ambiguous dates."""

    rows: list[Row]
    date_column: int
    series: list[Series]
    order: str | None = None
    has_header: bool = True


def index_key(name: str) -> str:
    """The name under which an index's fixings are kept."""
    return _SERIES.get(name.upper()) or index_named(name) or name.strip().upper()


def read_layout(sheet: Sheet, index: str | None, notes: Notes) -> Layout:
    """Find the dates and series. `index` names the index if the table does not."""
    layout = _layout(sheet, index and index_key(index), notes)
    named = [series.name for series in layout.series]
    if index and named and index_key(index) not in named:
        raise InputError(f"{sheet.name}: it has {listed(named)}, but its index is given as {index}")
    return layout


def _layout(sheet: Sheet, index: str | None, notes: Notes) -> Layout:
    for k, row in enumerate(sheet.rows[: headers.DEEPEST]):
        if row.filled > 1 and is_date(row.at(0)):
            # A header that is not understood may say that these are not fixings.
            if k and sheet.rows[k - 1].filled == row.filled:
                break
            return _without_header(sheet, sheet.rows[k:], index)
        if row.filled < 2 and not (row.filled and len(row.cells) == 2 and not row.at(0)):
            continue
        columns, below = headers.find_columns(sheet, row, _COLUMNS), sheet.rows[k + 1 :]
        # A frame's index of dates may have no name.
        if not row.at(0) and below and is_date(below[0].at(0)):
            columns.setdefault("date", 0)
        # "Date, 2025-10-15" above a table is a title.
        if "date" in columns and not any(map(is_date, row.cells)):
            return _with_header(
                sheet, row, _body(sheet, row, below, columns), columns, index, notes
            )
    raise InputError(f"{sheet.name}: no table of fixings is found; it needs date, index and rate")


def _body(sheet: Sheet, header: Row, rows: list[Row], columns: dict[str, int]) -> list[Row]:
    """The rows without footers, or the repeated headers of concatenated files."""
    date, width = columns["date"], len(header.cells)
    for row in rows:
        if len(row.cells) > width:
            sheet.check_width(row, header)
    return [
        row
        for row in rows
        if (row.at(date)[:1].isdigit() and row.cells[0][:1] != "#")
        or not (row.cells == header.cells or headers.is_aside(row, date))
    ]


def _without_header(sheet: Sheet, rows: list[Row], index: str | None) -> Layout:
    """With no header: ORE's date, index and decimal rate, or just a date and a rate."""
    width = 2 if cells.quantity(rows[0].at(1)) else 3
    rows = [row for row in rows if row.cells[0][:1] != "#"]
    if wide := next((row for row in rows if any(row.cells[width:])), None):
        raise InputError(
            f"{sheet.place(wide)}: with no header, a row must be a date, an index and a rate"
        )
    if width == 2:
        return Layout(rows, 0, [Series(_required_index(sheet, index), rows, 1, None)])
    return Layout(rows, 0, _by_index(sheet, rows, {"index": 1, "rate": 2}, None), "day", False)


def _with_header(
    sheet: Sheet,
    header: Row,
    rows: list[Row],
    columns: dict[str, int],
    index: str | None,
    notes: Notes,
) -> Layout:
    title_units = {cells.unit_in(title) for title in sheet.titles(header)} - {None}

    def unit(column: int) -> str | None:
        written = cells.unit_in(headers.words(header.at(column)))
        return written or (min(title_units, key=str) if len(title_units) == 1 else None)

    if re.search(r"average|compound|percentile", fold(header.at(columns.get("rate")))):
        del columns["rate"]
    named = {
        k: name for k, text in enumerate(header.cells) if (name := _index_in_heading(text, index))
    }
    if "rate" in columns and "index" in columns:
        series = _by_index(sheet, rows, columns, unit(columns["rate"]))
    elif named:
        series = [
            Series(name, rows, k, "percent" if _CODE.search(header.at(k)) else unit(k))
            for k, name in named.items()
        ]
        others = [
            repr(text[:60])
            for k, text in enumerate(header.cells)
            if text and k not in named and headers.heading(text) not in _COLUMNS["date"]
        ]
        if others:
            notes.add(f"{sheet.name}: not read, being no known index's fixings: {listed(others)}")
    elif "rate" in columns:
        series = [
            Series(_required_index(sheet, index), rows, columns["rate"], unit(columns["rate"]))
        ]
    else:
        raise InputError(
            f"{sheet.place(header)}: no column is headed rate, or by an index; "
            "averages and index levels are not fixings"
        )
    by_effective_date = headers.heading(header.at(columns["date"])) == _EFFECTIVE_DATE
    for term_rate in (
        x.name for x in series if by_effective_date and re.search(r"-\d+[WM]$", x.name)
    ):
        raise InputError(
            f"{sheet.place(header, columns['date'])}: {term_rate} must be dated by the day that "
            "it is set; if it is, name this column 'fixing date'"
        )
    is_new_york = (
        by_effective_date and headers.heading(header.at(columns.get("index"))) == "rate type"
    )
    return Layout(rows, columns["date"], series, "month" if is_new_york else None)


def _index_in_heading(text: str, index: str | None) -> str | None:
    """The index whose daily fixings a heading names. An average of it is another series."""
    if code := _CODE.search(text):
        return _SERIES.get(code[0].upper())
    if index and index_key(text) == index:
        return index
    bare = re.sub(r"\b(?:daily|rates?|fixings?|in)\b", " ", cells.UNIT.sub(" ", fold(text)))
    return None if "compound" in bare else index_named(text) or index_named(bare)


def _required_index(sheet: Sheet, index: str | None) -> str:
    if not index:
        advice = 'name the rates\' column after it, or give index = "..." in a [fixings] table'
        raise InputError(f"{sheet.name}: it does not name its index; {advice}")
    return index


def _by_index(
    sheet: Sheet, rows: list[Row], columns: dict[str, int], unit: str | None
) -> list[Series]:
    groups, series = defaultdict[tuple[str, str], list[Row]](list), []
    index, tenor = columns["index"], columns.get("tenor")
    for row in rows:
        groups[row.at(index), row.at(tenor)].append(row)
    for (name, term), members in groups.items():
        if not name or cells.quantity(name):
            raise sheet.unreadable(members[0], index, "the name of an index")
        key = index_key(name)
        if not cells.is_missing(term) and not key.endswith(f"-{term.upper()}"):
            key = index_key(f"{name} {term}")
        series_unit = "percent" if _CODE.fullmatch(name) else unit
        series.append(Series(key, members, columns["rate"], series_unit))
    return series
