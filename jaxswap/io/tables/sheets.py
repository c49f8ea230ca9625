"""Any table, from text, JSON, a workbook or a pandas frame, as rows of clean strings."""

import csv
import io
import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jaxswap.core.errors import InputError
from jaxswap.io.tables import files
from jaxswap.io.tables.json_rows import json_rows
from jaxswap.io.tables.text import Notes
from jaxswap.io.tables.workbooks import Rows, frame_rows, read_workbook

MOST_ROWS = 1_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 20_000_000

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_RULE = re.compile(r"[-=_:+ ]*")


class Row(NamedTuple):
    number: int
    cells: list[str]

    def at(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells)).lstrip("# ")


class Sheet(NamedTuple):
    """The rows that are not empty, rules or `comments`. Only text has a `delimiter`."""

    name: str
    rows: list[Row]
    delimiter: str = ""
    comments: tuple[Row, ...] = ()

    def titles(self, header: Row, after: int = -1) -> tuple[str, ...]:
        """The text of the rows and comments above `header`, and below the row numbered `after`."""

        def between(rows: Sequence[Row]) -> Sequence[Row]:
            ends = (after + 1, header.number)
            return rows[slice(*(bisect_left(rows, k, key=lambda row: row.number) for k in ends))]

        return tuple(row.text for row in sorted([*between(self.rows), *between(self.comments)]))

    def place(self, row: Row, column: int | None = None) -> str:
        place = f"{self.name}, row {row.number}"
        return place if column is None else f"{place}, column {column + 1}"

    def unreadable(self, row: Row, column: int, wanted: str) -> InputError:
        text = row.at(column)
        shown = f"{text[:60]!r} is not" if text else "the cell is empty; it must be"
        return InputError(f"{self.place(row, column)}: {shown} {wanted}")

    def check_width(self, row: Row, header: Row) -> None:
        """Refuse a row that is wider than its header, as after a stray delimiter."""
        if self.delimiter and any(row.cells[len(header.cells) :]):
            raise InputError(
                f"{self.place(row)}: {len(row.cells)} cells under a header of "
                f"{len(header.cells)}; put quotes around a value that holds {self.delimiter!r}"
            )


class Markup(NamedTuple):
    """The text of a file that is XML or HTML."""

    name: str
    text: str


def read_sheet(
    source: Any, notes: Notes, *, sheet: str | None = None, encoding: str | None = None
) -> Sheet:
    table = read_source(source, notes, sheet=sheet, encoding=encoding)
    if isinstance(table, Markup):
        raise InputError(f"{table.name}: XML and HTML are not read; save the table as CSV or xlsx")
    return table


def read_source(
    source: Any, notes: Notes, *, sheet: str | None = None, encoding: str | None = None
) -> Sheet | Markup:
    if hasattr(source, "itertuples"):
        return _collect("the frame", frame_rows(source))
    path = files.as_path(source)
    data, name = files.read_bytes(path), str(path)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(name, data, sheet, notes, _collect, (MOST_ROWS, MOST_CELLS))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old or encrypted workbook; save it as .xlsx or CSV")
    if sheet is not None:
        raise InputError(f"{name}: a sheet is named, but this is not an xlsx workbook")
    text, assumed = files.decode(data, name, encoding)
    if assumed:
        notes.add(f"{name}: not UTF-8, so read as Windows-1252; if that is wrong, save it as UTF-8")
    if re.match(r"\s*<[?!\w]", text):
        return Markup(name, text)
    if re.match(r'\s*(?:\{\s*["}]|\[\s*[\[{\]])', text):
        return _collect(name, json_rows(name, text, MOST_COLUMNS))
    return _delimited(name, text)


def check_rows(name: str, count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(f"{name}: over the limit of {MOST_ROWS:,} rows")


def _collect(name: str, rows: Iterable[tuple[int, list[str]]], delimiter: str = "") -> Sheet:
    kept, comments = list[Row](), list[Row]()
    count = 0
    for number, cells in rows:
        count += len(cells)
        check_rows(name, number)
        if len(cells) > MOST_COLUMNS or count > MOST_CELLS:
            raise InputError(
                f"{name}, row {number}: over the limit of {MOST_COLUMNS:,} columns or "
                f"{MOST_CELLS:,} cells"
            )
        cells = [c.strip() if c.isascii() else c.translate(_INVISIBLE).strip() for c in cells]
        if not all(map(_RULE.fullmatch, cells)):
            is_comment = cells[0].startswith(("#", "```")) and not any(cells[1:])
            (comments if is_comment else kept).append(Row(number, cells))
    if not kept:
        raise InputError(f"{name}: there is nothing in it")
    return Sheet(name, kept, delimiter, tuple(comments))


def _delimiter(text: str) -> str:
    """The first candidate that splits most lines. Commas come last: they may be decimal marks."""
    lines = [line for line in re.sub(r'"[^"]*"', "q", text[:65536]).split("\n") if line.strip()]
    lines = [line.strip(" ") for line in lines if not line.startswith("# ")]
    # Under a header of commas alone, semicolons join the items of a list.
    header, commas = "".join(lines[:1]), {line.count(",") for line in lines[:50]}
    if len(commas) == 1 and header.count(",") >= 3 and not re.search(r"[\t;|]", header):
        return ","
    counts = {mark: sum(mark in line.strip("\t") for line in lines) for mark in "\t;|,"}
    most = max(counts.values())
    return next(mark for mark, count in counts.items() if count >= 0.6 * most) if most else " "


def _delimited(name: str, text: str) -> Sheet:
    check_rows(name, text.count("\n"))
    if declared := re.match(r'"?sep=([,;|:\t ])"?.*', text, re.IGNORECASE):
        text = text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text)
    # A comment stays in one cell, whatever it holds.
    comment = r"(?m)^#[ #].*$" if delimiter == " " else r"(?m)^## .*$"
    text = re.sub(comment, lambda match: match[0].replace(delimiter, "\xa0"), text)
    lines = io.StringIO(text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    unpaired = text.count('"') % 2 == 1

    def rows() -> Rows:
        start = 1
        for cells in reader:
            # A stray quotation mark swallows the rows up to the next one, or to the end.
            if reader.line_num > start and any(_holds_rows(c, delimiter, unpaired) for c in cells):
                raise InputError(f"{name}, row {start}: a quotation mark is not closed in its row")
            yield start, cells
            start = reader.line_num + 1

    try:
        return _collect(name, rows(), delimiter)
    except csv.Error as error:
        raise InputError(f"{name}, row {reader.line_num}: {error}") from None


def _holds_rows(cell: str, delimiter: str, unpaired: bool) -> bool:
    """Whether a multi-line cell looks like swallowed rows of the table, not a comment."""
    first, *others = cell.split("\n")
    return bool(others) and (unpaired or (first + others[0]).count(delimiter) >= 4)
