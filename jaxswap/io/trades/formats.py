"""Other systems' trade files, translated to our own table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxswap.io.tables.sheets import Sheet, read_sheet
from jaxswap.io.tables.text import Notes
from jaxswap.io.tables.unread import without_columns


class Refusal(NamedTuple):
    """A trade that our columns cannot say. The message names the file, the row and the cause."""

    id: str
    row: int
    message: str


class TradeSheet(NamedTuple):
    """A header and a row for each trade, numbered by the source's lines, and the trades left out.

    If every trade is refused, the sheet has only its header.
    """

    sheet: Sheet
    refused: list[Refusal]


def read_trade_sheet(
    source: Any,
    notes: Notes,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    mapping: Any = None,
    ignore_columns: Sequence[str] = (),
) -> TradeSheet:
    table = read_sheet(source, notes, sheet=sheet, encoding=encoding)
    return TradeSheet(without_columns(table, ignore_columns, "`ignore_columns`"), [])
