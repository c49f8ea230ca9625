"""Column headings: what they name, and what they say about the cells under them."""

import re
from collections.abc import Iterable, Mapping

from jaxswap.core.errors import InputError
from jaxswap.io.tables import cells
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.text import fold

# How many rows of titles may come before a header.
DEEPEST = 100

_PERIODS = {
    "Y": r"\b(?:years?|yrs?|y)\b",
    "M": r"\b(?:months?|mths?|mos?|m)\b",
    "W": r"\b(?:weeks?|wks?|w)\b",
    "D": r"\b(?:days?|d)\b",
}
_CURRENCY_NAMES = ("currency", "ccy")
_PERIOD_CELL = re.compile(f"{'|'.join(_PERIODS.values())}|dy")
_FOOTER = re.compile(r"(?:(?:grand |sub-?)?totals?|sum|average|mean|sources?|notes?)\b|\D+:$")
_TRAILING_PERIOD = re.compile(rf" (?:{'|'.join(_PERIODS.values())})$")


def words(text: str) -> str:
    """Folded text, with BlackVol and black_vol as two words."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text[:200])).replace("_", " ")


def heading(text: str) -> str:
    """A column's name as plain words, without its unit or anything in brackets."""
    bare = cells.UNIT.sub(" ", re.sub(r"\(.*?\)|\[.*?\]", " ", words(text)))
    plain = " ".join(word for word in re.findall(r"[^\W_]+", bare) if word != "in")
    return _TRAILING_PERIOD.sub("", plain)


def is_aside(row: Row, label_column: int) -> bool:
    """Whether to skip a row: it is commented out, or is a total or footer with no tenor."""
    first = fold(next(filter(None, row.cells)))
    label = fold(row.at(label_column))
    if first.startswith("# ") or re.match(r"#\d", label):
        return True
    labelled = label != first and (label in cells.ONE_DAY or re.search(r"\d", label))
    return bool(_FOOTER.match(first)) and not labelled


def find_columns(sheet: Sheet, header: Row, names: Mapping[str, Iterable[str]]) -> dict[str, int]:
    """The column of each role, by the first of its `names` that the header has."""
    headings, columns = [heading(cell) for cell in header.cells], {}
    for role, options in names.items():
        name = next((name for name in options if name in headings), None)
        if name is None:
            continue
        if headings.count(name) > 1:
            raise InputError(f"{sheet.place(header)}: there are two columns named {name!r}")
        columns[role] = headings.index(name)
    return columns


def check_currency(sheet: Sheet, currency: str) -> None:
    """Refuse quotes that a column of currencies marks as another market's."""
    for k, header in enumerate(sheet.rows[:DEEPEST] if currency else ()):
        # "Currency, EUR" above a table is a title, not a header.
        if header.filled < 3:
            continue
        for column in (j for j, cell in enumerate(header.cells) if fold(cell) in _CURRENCY_NAMES):
            for row in sheet.rows[k + 1 :]:
                code = row.at(column).upper()
                if re.fullmatch("[A-Z]{3}", code) and code not in (currency, "CCY"):
                    place = sheet.place(row, column)
                    raise InputError(f"{place}: this is in {code}, but the market is in {currency}")
            return


def period_in(text: str) -> str | None:
    """The letter of the first period that a heading mentions, as in "Tenor (months)"."""
    # Neither "bp/day" nor "d/m/y" is the period of a column.
    plain = re.sub(r"\b[dmy]+[/.-][dmy]+[/.-][dmy]+\b", " ", cells.UNIT.sub(" ", words(text)))
    matches = {letter: re.search(pattern, plain) for letter, pattern in _PERIODS.items()}
    starts = {match.start(): letter for letter, match in matches.items() if match}
    return starts[min(starts)] if starts else None


def period_column(header: Row, rows: list[Row], column: int) -> int | None:
    """The column that holds the periods of the numbers in `column`, as in 18 | MO."""
    named = re.search(r"\b(?:units?|periods?|type)\b|^$", words(header.at(column + 1)))
    texts = {row.at(column + 1) for row in rows} if named else ()
    return column + 1 if any(_PERIOD_CELL.fullmatch(fold(text)) for text in texts) else None


def _refuse_months(sheet: Sheet, header: Row, rows: list[Row], column: int) -> None:
    """Refuse plain numbers, which are read as years, if they look like months: 18, 24, 120."""
    numbers = filter(None, map(cells.quantity, {row.at(column) for row in rows}))
    long = [number.value for number in numbers if 12 < number.value <= 1200]
    if max(long, default=0) > 60 and not any(value % 6 for value in long):
        raise InputError(
            f"{sheet.place(header, column)}: these numbers could be months or years; "
            "say which in the heading"
        )


def with_periods(sheet: Sheet, header: Row, rows: list[Row], columns: Iterable[int]) -> list[Row]:
    """The rows with plain numbers as tenors, taking the period from the heading or next cell."""
    rows = [Row(row.number, list(row.cells)) for row in rows]
    for column in columns:
        if unit_column := period_column(header, rows, column):
            for row in rows:
                period = fold(row.at(unit_column))
                if _PERIOD_CELL.fullmatch(period) and cells.quantity(row.at(column)):
                    row.cells[column] += period[0].upper()
        letter = period_in(header.at(column))
        if letter is None:
            _refuse_months(sheet, header, rows, column)
        if letter in (None, "Y"):
            continue
        for row in rows:
            number = cells.quantity(row.at(column))
            if number is None or number.unit:
                continue
            if letter == "D":
                wanted = "a tenor or a date; days could be calendar or business days"
                raise sheet.unreadable(row, column, wanted)
            row.cells[column] = f"{number.value:g}{letter}"
    return rows


def _is_units_row(row: Row) -> bool:
    texts = [fold(cell).strip("()[]") for cell in row.cells if not cells.is_missing(cell)]
    periods = r"years?|yrs?|months?|eur|usd|gbp"
    return bool(texts) and all(cells.UNIT.fullmatch(t) or re.fullmatch(periods, t) for t in texts)


def join_units_row(sheet: Sheet) -> Sheet:
    """The sheet, with a row of units moved into the header above it."""
    for k, row in enumerate(sheet.rows[1:DEEPEST], start=1):
        header = sheet.rows[k - 1]
        is_under_headings = all(
            header.at(column) for column, cell in enumerate(row.cells) if cell and column
        )
        if header.filled > 1 and is_under_headings and _is_units_row(row):
            joined = [
                cell
                if cells.is_missing(unit := row.at(column))
                else f"{cell} ({unit.strip('()[]')})"
                for column, cell in enumerate(header.cells)
            ]
            rows = [*sheet.rows[: k - 1], Row(header.number, joined), *sheet.rows[k + 1 :]]
            return sheet._replace(rows=rows)
    return sheet
