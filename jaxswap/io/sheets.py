"""Any table, from text, a workbook or a pandas frame, as rows of clean strings."""

import csv
import datetime
import io
import itertools
import logging
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from jaxswap.errors import InputError
from jaxswap.io import files

MOST_ROWS = 1_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 20_000_000
LARGEST_UNPACKED = 500 * 2**20

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


class Row(NamedTuple):
    number: int
    cells: list[str]

    def at(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


class Sheet(NamedTuple):
    """The rows that are not empty or comments. `delimiter` is empty unless they came from text."""

    name: str
    rows: list[Row]
    delimiter: str = ""

    def place(self, row: Row, column: int | None = None) -> str:
        return f"{self.name}, row {row.number}" + (
            "" if column is None else f", column {column + 1}"
        )

    def check_width(self, row: Row, header: Row) -> None:
        """A stray delimiter shifts every later cell, which must not pass for a clean row."""
        if self.delimiter and any(row.cells[len(header.cells) :]):
            raise InputError(
                f"{self.place(row)}: {len(row.cells)} cells under a header of {len(header.cells)}; "
                f"put quotes around a value that holds {self.delimiter!r}"
            )


class Notes(list[str]):
    """What the user should know about how their files were read. Each is logged as it arises."""

    def add(self, note: str) -> None:
        self.append(files.printable(note))
        logging.getLogger("jaxswap").warning("%s", self[-1])


def read_sheet(
    source: Any, notes: Notes, *, sheet: str | None = None, encoding: str | None = None
) -> Sheet:
    if hasattr(source, "itertuples"):
        return _collect("the frame", _frame_rows(source))
    path = files.as_path(source)
    data, name = files.read_bytes(path), str(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(name, data, sheet, notes)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old or encrypted workbook; save it as .xlsx or CSV")
    if sheet is not None:
        raise InputError(f"{name}: a sheet is named, but this is not an xlsx workbook")
    text, assumed = files.decode(data, name, encoding)
    if assumed:
        notes.add(f"{name}: not UTF-8, so read as Windows-1252")
    return _delimited(name, text)


def _collect(name: str, rows: Iterable[tuple[int, list[str]]], delimiter: str = "") -> Sheet:
    kept, count = [], 0
    for number, cells in rows:
        count += len(cells)
        if len(kept) > MOST_ROWS or len(cells) > MOST_COLUMNS or count > MOST_CELLS:
            raise InputError(
                f"{name}, row {number}: over the limit of {MOST_ROWS:,} rows, "
                f"{MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells"
            )
        cells = [c.strip() if c.isascii() else c.translate(_INVISIBLE).strip() for c in cells]
        if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
            kept.append(Row(number, cells))
    if not kept:
        raise InputError(f"{name}: there is nothing in it")
    return Sheet(name, kept, delimiter)


def _delimiter(text: str) -> str:
    """The first candidate that splits most lines. Commas come last: they may be decimal marks."""
    lines = [line for line in re.sub(r'"[^"]*"', "q", text[:65536]).split("\n") if line.strip()]
    lines = [line.strip(" ") for line in lines if not line.startswith("# ")]
    counts = {mark: sum(mark in line.strip("\t") for line in lines) for mark in "\t;|,"}
    most = max(counts.values())
    return next(mark for mark, count in counts.items() if count >= 0.6 * most) if most else " "


def _delimited(name: str, text: str) -> Sheet:
    if text.count("\n") > 2 * MOST_ROWS:
        raise InputError(f"{name}: over the limit of {MOST_ROWS:,} rows")
    if declared := re.match(r'"?sep=([^"\n])"?.*', text, re.IGNORECASE):
        text = text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text)
    lines = io.StringIO(
        re.sub(r"(?m)^#[ #].*$|^ +| +$" if delimiter == " " else r"(?m)^## .*$", "", text)
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def rows() -> Iterator[tuple[int, list[str]]]:
        start = 1
        for cells in reader:
            # An unclosed quote swallows the rest of the file into one cell.
            if reader.line_num > start and cells[-1].endswith("\n") and text.count('"') % 2:
                raise InputError(f"{name}, row {start}: a quotation mark is never closed")
            yield start, cells
            start = reader.line_num + 1

    try:
        return _collect(name, rows(), delimiter)
    except csv.Error as error:
        raise InputError(f"{name}, row {reader.line_num}: {error}") from None


def _text(value: Any, percent: bool = False) -> str:
    """A typed cell in a spelling that no reader could take two ways."""
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool) and percent:
        return f"{100 * value:.15g}%"
    if isinstance(value, float) and math.isfinite(value):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
        return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return str(value)


def _frame_rows(frame: Any) -> Iterator[tuple[int, list[str]]]:
    index = frame.index
    labelled = any(index.names) or index.dtype.kind not in "iu"
    names = [name or "" for name in index.names] if labelled else []
    yield 1, [_text(name) for name in (*names, *frame.columns)]
    for number, (key, *values) in enumerate(frame.itertuples(name=None), start=2):
        keys = (key if index.nlevels > 1 else (key,)) if labelled else ()
        yield number, [_text(value) for value in (*keys, *values)]


def _workbook(name: str, data: bytes, wanted: str | None, notes: Notes) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST_UNPACKED:
                raise InputError(
                    f"{name}: unpacks to over the limit of {LARGEST_UNPACKED >> 20} MB"
                )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            page = _choose_page(name, book.worksheets, wanted, notes)
            return _collect(f"{name} [{page.title}]", _page_rows(name, page))
    except InputError:
        raise
    except Exception as error:  # A damaged archive or its XML can raise nearly anything.
        raise InputError(f"{name}: this is not a readable xlsx workbook ({error})") from None


def _page_rows(name: str, page: Any) -> Iterator[tuple[int, list[str]]]:
    page.reset_dimensions()
    for number, row in enumerate(page.iter_rows(), start=1):
        if number > 2 * MOST_ROWS:
            raise InputError(f"{name}: over the limit of {MOST_ROWS:,} rows")
        cells = [_text(cell.value, _shows_percent(cell)) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield number, cells


def _shows_percent(cell: Any) -> bool:
    """Whether the format multiplies by 100, which a quoted or escaped percent sign does not."""
    style = cell.number_format if isinstance(cell.value, int | float) else ""
    return "%" in style and "%" in re.sub(r'"[^"]*"|\\.', "", style)


def _choose_page(name: str, pages: list[Any], wanted: str | None, notes: Notes) -> Any:
    titles = ", ".join(repr(page.title) for page in pages)
    if wanted is not None:
        for page in pages:
            if fold(page.title) == fold(wanted):
                return page
        raise InputError(f"{name}: there is no sheet {wanted!r}; it has {titles}")

    def is_table(page: Any) -> bool:
        rows = itertools.islice(_page_rows(name, page), 200)
        return sum(sum(map(bool, cells)) > 1 for _, cells in rows) > 1

    tables = [page for page in pages if page.sheet_state == "visible" and is_table(page)]
    if len(tables) > 1:
        raise InputError(f"{name}: several sheets hold tables ({titles}); name the sheet to read")
    chosen = (tables or pages)[0]
    if len(pages) > 1:
        notes.add(f"{name}: read the sheet {chosen.title!r}, the only one with a table")
    return chosen


def fold(text: str) -> str:
    """Lower case, with plain spaces, digits and minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    return " ".join(text.lower().split())


_PLAIN = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014\u00d7\u2019", "------x'")
