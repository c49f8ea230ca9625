"""The cells of xlsx workbooks and pandas frames, as text."""

import datetime
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from jaxswap.core.errors import InputError
from jaxswap.io.tables.text import Notes, fold

LARGEST_UNPACKED = 500 * 2**20

Rows = Iterator[tuple[int, list[str]]]
_Result = TypeVar("_Result")


def cell_text(value: Any, percent: bool = False) -> str:
    """A typed cell's value as unambiguous text."""
    if isinstance(value, str):
        return value
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if percent:
        return f"{100 * value:.15g}%"
    if isinstance(value, float) and math.isfinite(value):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
        # With three decimals, the point could pass for a thousands separator.
        return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return str(value)


def frame_rows(frame: Any) -> Rows:
    """The rows as `to_csv` would write them, without an unnamed integer index."""
    index = frame.index
    labelled = any(index.names) or index.dtype.kind not in "iu"
    names = [name or "" for name in index.names] if labelled else []
    yield 1, [cell_text(name) for name in (*names, *frame.columns)]
    for number, (key, *values) in enumerate(frame.itertuples(name=None), start=2):
        keys = (key if index.nlevels > 1 else (key,)) if labelled else ()
        yield number, [cell_text(value) for value in (*keys, *values)]


def _with_result(cell: re.Match[bytes], stale: bool) -> bytes:
    """A cell's XML. A formula with no stored result becomes text that errors will quote."""
    prefix, attributes, content = cell.groups()
    if not re.search(rb"<%sf\b" % prefix, content):
        return cell[0]
    # A formula whose result is text may give none.
    if not stale and (b't="str"' in attributes or re.search(rb"<%sv>[^<]" % prefix, content)):
        return cell[0]
    name = re.search(rb'\br="(\w+)"', attributes)
    text = b"the formula in %s has not been calculated" % (name[1] if name else b"this cell")
    place = name[0] if name else b""
    return b'<%sc %s t="str"><%sv>%s</%sv></%sc>' % (prefix, place, prefix, text, prefix, prefix)


def _without_empty_cells(name: str, page: bytes, stale: bool, limits: tuple[int, int]) -> bytes:
    """A sheet's XML without the cells and rows that hold only a format.

    openpyxl takes a minute over a million rows, and fills in every cell up to the last.
    """
    prefix = match[1] if (match := re.search(rb"<(\w+:|)sheetData", page)) else b""
    values = (page.count(b"</%s%s>" % (prefix, tag)) for tag in (b"v", b"is"))
    if sum(values) > limits[1]:
        raise InputError(f"{name}: a sheet is over the limit of {limits[1]:,} cells")
    for tag in (b"c", b"row"):
        # Without `r` attributes, dropping an element would shift those after it.
        opening = b"<%s%s" % (prefix, tag)
        if page.count(opening + b' r="') == page.count(opening + b" ") + page.count(opening + b">"):
            page = re.sub(rb"%s [^>]*(?:/>|>\s*</%s%s>)" % (opening, prefix, tag), b"", page)
    if page.count(b"</%srow>" % prefix) > limits[0]:
        raise InputError(f"{name}: a sheet is over the limit of {limits[0]:,} rows")
    if b"<%sf" % prefix not in page:
        return page
    cells = rb"<(%s)c\b([^>]*)(?<!/)>(.{0,40000}?)</\1c>" % prefix
    return re.sub(cells, lambda cell: _with_result(cell, stale), page, flags=re.DOTALL)


def _repacked(name: str, data: bytes, limits: tuple[int, int]) -> io.BytesIO:
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        if sum(member.file_size for member in old.infolist()) > LARGEST_UNPACKED:
            raise InputError(f"{name}: unpacks to over the limit of {LARGEST_UNPACKED >> 20} MB")
        # Libraries that write formulas store a 0 for each, and ask for all to be calculated.
        index = (old.read(path) for path in old.namelist() if path.endswith("workbook.xml"))
        stale = any(re.search(rb'fullCalcOnLoad="(?:1|true)"', text) for text in index)
        for path in dict.fromkeys(old.namelist()):
            content, is_page = old.read(path), re.search(r"worksheets/[^/]+\.xml$", path)
            new.writestr(
                path, _without_empty_cells(name, content, stale, limits) if is_page else content
            )
    return out


def read_workbook(
    name: str,
    data: bytes,
    wanted: str | None,
    notes: Notes,
    collect: Callable[[str, Rows], _Result],
    limits: tuple[int, int],
) -> _Result:
    """`collect` applied to the name and rows of the `wanted` sheet, or of the only table.

    `limits` are those on a sheet's rows and cells.
    """
    import openpyxl

    try:
        archive = _repacked(name, data, limits)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(archive, read_only=True, data_only=True)
            page = _choose_page(name, book.worksheets, wanted, notes)
            return collect(f"{name} [{page.title}]", _page_rows(page))
    except InputError:
        raise
    except Exception as error:  # A damaged archive or its XML can raise nearly anything.
        raise InputError(f"{name}: this is not a readable xlsx workbook ({error})") from None


def _page_rows(page: Any) -> Rows:
    page.reset_dimensions()
    for number, row in enumerate(page.iter_rows(), start=1):
        cells = [cell_text(cell.value, _shows_percent(cell)) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _shows_percent(cell: Any) -> bool:
    """Whether the format multiplies by 100, which a quoted or escaped percent sign does not."""
    style = cell.number_format if type(cell.value) in (int, float) else ""
    return "%" in style and "%" in re.sub(r'"[^"]*"|[\\_*].', "", style)


def _is_table(page: Any) -> bool:
    rows = itertools.islice(_page_rows(page), 200)
    return sum(sum(map(bool, cells)) > 1 for _, cells in rows) > 1


def _choose_page(name: str, pages: list[Any], wanted: str | None, notes: Notes) -> Any:
    titles = ", ".join(repr(page.title) for page in pages)
    if wanted is not None:
        for page in pages:
            if fold(page.title) == fold(wanted):
                return page
        raise InputError(f"{name}: there is no sheet {wanted!r}; it has {titles}")
    if len(pages) == 1:
        return pages[0]
    tables = [page for page in pages if page.sheet_state == "visible" and _is_table(page)]
    if len(tables) > 1:
        raise InputError(f"{name}: several sheets hold tables ({titles}); name the sheet to read")
    chosen = (tables or pages)[0]
    notes.add(f"{name}: read the sheet {chosen.title!r}, the only one with a table")
    return chosen
