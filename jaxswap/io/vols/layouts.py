"""The cells of a vol table in any layout: a matrix, rows of smiles, or one quote a row."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.tables import cells, headers, mentions
from jaxswap.io.tables.cells import Quantity
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.text import Notes, fold
from jaxswap.io.vols import checks
from jaxswap.io.vols.headers import COLUMNS, Block, find_blocks
from jaxswap.market.conventions import Convention
from jaxswap.market.dates import Tenor

# Words that give the kind or side of a row's vols, in any column.
_KIND_OR_SIDE = {"black", "lognormal", "normal", "bachelier", "bid", "ask", "offer"}
_NUMBER = r"\d+(?:[.,]\d+)?"
# A dash before a date, a time or a tenor is no minus sign.
_NO_DATE = (
    r"(?![\w/:-]|[.,]\d|\.? ?(?:jan|feb|mar(?:ch)?\b|apr|may|ju[nl]|aug|sep|oct|nov|dec(?!imal)"
    r"|month|year|yr))"
)
_TITLE_OFFSETS = [
    re.compile(pattern)
    for pattern in (
        r"^(?:strike)?[ :=]*(?!.*20[1-9]\d)((?:atm|[+-]).*|0)$",
        rf"^spread[ :=]*([+-]? ?{_NUMBER} ?(?:bps?|%)?)$",
        rf"(?:offset|strike) ?(?:\((?:bps?|%)\))?[ :=]*([+-]? ?{_NUMBER}(?: ?bps?| ?%|{_NO_DATE}))",
        rf"(atmf? ?\+ ?{_NUMBER}|atmf? ?-(?!20[1-9]\d){_NUMBER}{_NO_DATE}"
        rf"|atmf? ?- ?(?!20[1-9]\d){_NUMBER}(?= ?(?:\(?bp|\(?%|$|vol|normal|black|logn)))"
        r" ?(bps?|%)?",
        rf"(?<![\w-])([+-]{_NUMBER} ?bps?)\b",
    )
]


class Cell(NamedTuple):
    """One cell of vol, unread, with what its headers and its row say about it."""

    expiry: Tenor
    tenor: Tenor
    offset: Quantity | None
    row: Row
    column: int
    headings: tuple[str, ...]


def _title_offset(sheet: Sheet, block: Block) -> Quantity | None:
    """The offset that a block has in its corner, or in a title above it."""
    for text in (block.header.at(block.label_column), *reversed(block.titles)):
        plain = fold(text[:200]).replace(" minus ", "-").replace(" plus ", "+")
        plain = re.sub(r"\bk ?=", "strike ", re.sub(r"(?<![\w/-])a(?=[+-]\d)", "atm", plain))
        for pattern in _TITLE_OFFSETS:
            match = pattern.search(plain)
            if match and (number := cells.offset("".join(match.groups("")))):
                unsigned = re.match(r"strike(?!.*(?:[+-]|at|bp))", match[0])
                if unsigned and 0 < number.value < 10:
                    raise InputError(
                        f"{sheet.place(block.header)}: {text[:60]!r} looks like a strike; give an "
                        "offset from the forward, with its sign, such as ATM+50"
                    )
                percent = "(%)" in match[0] and number.unit is None
                return number._replace(unit="percent") if percent else number
    return None


def _is_transposed(sheet: Sheet, block: Block, declared: str | None) -> bool:
    """Whether the rows are tenors. Only expiries commonly run under a year."""
    if declared:
        return declared == "tenor"
    column = block.label_column
    down = [tenor for row in block.rows if (tenor := cells.tenor(row.at(column)))]
    short_down, short_across = (sum(t.years < 1 for t in x) for x in (down, block.across.values()))
    corner = headers.heading(block.header.at(column))
    says_tenor = corner.startswith(COLUMNS["tenor"]) and not corner.startswith("swaption")
    if says_tenor and short_across != short_down:
        return short_across > short_down
    # One column of caplets may stand among the tenors, if the corner says that it does.
    caplets = 1 if corner.startswith(COLUMNS["expiry"]) else 0
    if says_tenor or (short_across > caplets and not short_down):
        raise InputError(
            f"{sheet.place(block.header, column)}: it is not clear whether the rows "
            'are expiries or tenors; say rows = "expiry" or rows = "tenor"'
        )
    return False


def _tenor(sheet: Sheet, row: Row, column: int) -> Tenor:
    if tenor := cells.tenor(row.at(column)):
        return tenor
    raise sheet.unreadable(row, column, "a tenor, such as 6M or 10Y")


def _pair(sheet: Sheet, block: Block, row: Row) -> tuple[Tenor, Tenor]:
    keys = block.keys
    if "pair" not in keys:
        return _tenor(sheet, row, keys["expiry"]), _tenor(sheet, row, keys["tenor"])
    if pair := cells.tenor_pair(row.at(keys["pair"])):
        title = fold(block.header.at(keys["pair"]))
        return pair[::-1] if re.match(r"(?:swap )?(?:tenor|tail)\b.*\bexpir", title) else pair
    raise sheet.unreadable(row, keys["pair"], "an expiry and tenor, such as 10Y x 5Y")


def _row_offset(sheet: Sheet, block: Block, row: Row) -> Quantity:
    column = block.keys["offset"]
    if not (offset := cells.offset(row.at(column))):
        raise sheet.unreadable(row, column, "an offset, such as ATM or +50")
    return offset._replace(unit=offset.unit or cells.unit_in(block.header.at(column)))


def row_headings(sheet: Sheet, block: Block, row: Row) -> tuple[str, ...]:
    """A row's own unit, kind, side and shift, as text. It also checks the row's width."""
    header, keys, across = block.header, block.keys, block.across
    sheet.check_width(row, header)
    if sheet.delimiter == " " and len(across) > 1 and 1 < len(row.cells) <= max(across):
        raise InputError(
            f"{sheet.place(row)}: spaces do not show which cell is empty; write N/A in it"
        )
    stray = (text for text in row.cells if fold(text) in _KIND_OR_SIDE)
    headings = (row.at(keys.get("unit")), row.at(keys.get("kind")), *stray)
    if not cells.is_blank(shift := row.at(keys.get("shift"))):
        unit = "" if cells.unit_in(shift) else cells.unit_in(header.at(keys["shift"])) or ""
        headings += (f"shift {shift} {unit.replace('percent', '%')}",)
    return headings


def _cells(sheet: Sheet, block: Block, rows_are: str | None) -> Iterator[Cell]:
    header, keys, across, titles, rows = block
    transposed = "corner" in keys and _is_transposed(sheet, block, rows_are)
    corners = (header.at(keys[role]) for role in ("corner", "pair") if role in keys)
    shared = (*corners, " | ".join(title[:200] for title in titles))
    title_offset = _title_offset(sheet, block)
    for row in rows:
        headings = (*row_headings(sheet, block, row), *shared)
        offset = _row_offset(sheet, block, row) if "offset" in keys else title_offset
        for column, column_key in across.items():
            if isinstance(column_key, Quantity):
                # A unit in an offset's heading belongs to the offset, not to the vols.
                yield Cell(*_pair(sheet, block, row), column_key, row, column, headings)
                continue
            if "corner" in keys:
                row_key = _tenor(sheet, row, keys["corner"])
                expiry, tenor = (column_key, row_key) if transposed else (row_key, column_key)
            else:
                expiry, tenor = _pair(sheet, block, row)
            yield Cell(expiry, tenor, offset, row, column, (header.at(column), *headings))


def _with_periods(sheet: Sheet, block: Block) -> Block:
    header, keys = block.header, block.keys
    if "corner" in keys and headers.period_in(corner := header.at(keys["corner"])) not in (
        None,
        "Y",
    ):
        for column in block.across:
            if cells.quantity(header.at(column)) and not re.search("year|yr", fold(corner)):
                raise sheet.unreadable(header, column, "a tenor with its period, such as 6M or 5Y")
    columns = [keys[role] for role in ("corner", "expiry", "tenor") if role in keys]
    return block._replace(rows=headers.with_periods(sheet, header, block.rows, columns))


def _filled_down(sheet: Sheet, block: Block, notes: Notes) -> Block:
    """The block with blank labels filled from above, as for merged cells and pivot tables."""
    roles = ("corner", "pair", "expiry", "tenor", "offset")
    outer, *inner = sorted(block.keys[role] for role in roles if role in block.keys)
    rows, filled = list(block.rows), []
    for k, row in enumerate(rows):
        if k and inner and row.at(inner[0]) and not row.at(outer):
            rows[k] = Row(row.number, list(row.cells))
            rows[k].cells[outer] = rows[k - 1].at(outer)
            filled.append(row.number)
    if filled:
        notes.add(f"{sheet.name}: {len(filled)} row(s) take the label above them: {listed(filled)}")
    return block._replace(rows=rows)


def read_cells(
    sheet: Sheet, rows_are: str | None, today: np.datetime64, convention: Convention, notes: Notes
) -> tuple[list[Cell], set[str]]:
    """Every cell of vol in the sheet, and the names of what else is stacked in it."""
    blocks, remarks = find_blocks(sheet)
    mentions.note_date(sheet, blocks[0].header, today, notes)
    blocks, others = checks.only_vols(sheet, blocks, notes)
    vol_cells, unread = list[Cell](), list[str]()
    for block in blocks:
        unread += checks.unread_columns(sheet, block)
        checks.refuse_strikes(sheet, block)
        checks.refuse_strikes_for_tenors(sheet, block, notes)
        checks.check_terms(sheet, block, today, convention)
        vol_cells += _cells(
            sheet, _filled_down(sheet, _with_periods(sheet, block), notes), rows_are
        )
    if unread:
        notes.add(
            f"{sheet.name}: {len(set(unread))} column(s) of numbers not read: {listed(unread)}"
        )
    if remarks:
        notes.add(f"{sheet.name}: {len(remarks)} row(s) of text not read: {listed(remarks)}")
    return vol_cells, others
