"""Tables as an Excel workbook, in which numbers and dates are real and text is never a formula."""

import datetime
import io
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from jaxswap.core.errors import InputError
from jaxswap.core.text import printable
from jaxswap.present.table import IsoDate, Table, row_count

# Excel's limits. A sheet's first row is its header.
_MOST_ROWS, _LONGEST_TEXT, _LONGEST_NAME = 2**20 - 1, 32_767, 31
_WIDEST_COLUMN = 50


def _sheet_name(title: str, taken: set[str]) -> str:
    base = re.sub(r"[\\/?*\[\]:']", " ", printable(title)).strip() or "table"
    endings = itertools.chain([""], (f" {k}" for k in itertools.count(2)))
    names = (base[: _LONGEST_NAME - len(ending)] + ending for ending in endings)
    # Excel reserves this name.
    taken.add("history")
    name = next(name for name in names if name.lower() not in taken)
    taken.add(name.lower())
    return name


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, IsoDate):
        return datetime.date.fromisoformat(value)
    if isinstance(value, float):
        # Not an empty cell, which a sum would silently skip.
        return value if math.isfinite(value) else "#N/A"
    if not isinstance(value, str):
        return value
    if len(text := printable(value)) > _LONGEST_TEXT:
        raise InputError(f"{text[:60]!r} is longer than a workbook's cell can be; write CSV")
    if not text.startswith(("=", "#")):
        return text or None
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, text)
    cell.data_type, cell.quotePrefix = "s", True
    return cell


def as_workbook(tables: Mapping[str, Table]) -> bytes:
    """A sheet for each table, or several for one that is too long."""
    import openpyxl
    from openpyxl.utils import get_column_letter

    workbook, taken = openpyxl.Workbook(write_only=True), set[str]()
    for title, table in tables.items():
        rows = zip(*table.columns.values(), strict=True)
        for _ in range(0, max(row_count(table), 1), _MOST_ROWS):
            sheet = workbook.create_sheet(_sheet_name(title, taken))
            sheet.freeze_panes = "A2"
            for k, (heading, values) in enumerate(table.columns.items(), start=1):
                width = max(len(x) if isinstance(x, str) else 14 for x in (heading, *values[:200]))
                sheet.column_dimensions[get_column_letter(k)].width = min(width + 2, _WIDEST_COLUMN)
            for row in itertools.chain([table.columns], itertools.islice(rows, _MOST_ROWS)):
                sheet.append([_cell(sheet, value) for value in row])
    workbook.save(file := io.BytesIO())
    return file.getvalue()
