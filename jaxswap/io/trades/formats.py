"""Other systems' trade files, translated to our own table."""

from collections.abc import Sequence
from typing import Any

from jaxswap.core.errors import InputError
from jaxswap.io.foreign import layouts, ore, strata
from jaxswap.io.foreign.mapping import apply_mapping, read_mapping
from jaxswap.io.foreign.translation import Refusal, TradeSheet
from jaxswap.io.tables import headers
from jaxswap.io.tables.sheets import Markup, Sheet, read_source
from jaxswap.io.tables.text import Notes, fold
from jaxswap.io.tables.unread import split_off_columns

__all__ = ["Refusal", "TradeSheet", "read_trade_sheet"]

_OPTION = "`ignore_columns`"


def _translated(sheet: Sheet, notes: Notes) -> TradeSheet:
    for start, row in enumerate(sheet.rows[: headers.DEEPEST]):
        if strata.TRADE_TYPE in map(fold, row.cells):
            return strata.read_strata(sheet, start, notes)
        if layouts.is_repository(row):
            return layouts.read_repository(sheet, start, notes)
    return layouts.read_terminal(sheet) or TradeSheet(sheet, [])


def read_trade_sheet(
    source: Any,
    notes: Notes,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    mapping: Any = None,
    ignore_columns: Sequence[str] = (),
) -> TradeSheet:
    """The source in our columns. A table that is already in them comes back as it is."""
    table = read_source(source, notes, sheet=sheet, encoding=encoding)
    if isinstance(table, Markup):
        if mapping is not None:
            raise InputError(f"{table.name}: a mapping is given, but this is XML, not a table")
        names = [ignore_columns] if isinstance(ignore_columns, str) else ignore_columns
        if not isinstance(names, list | tuple) or not all(isinstance(x, str) for x in names):
            raise InputError(f"{_OPTION} must be a list of elements' names")
        return ore.read_portfolio(table, names)
    table, ignored = split_off_columns(table, ignore_columns, _OPTION)
    mapped = TradeSheet(table, [])
    if mapping is not None:
        mapped = apply_mapping(headers.join_units_row(table), read_mapping(mapping, notes))
    result = _translated(mapped.sheet, notes)
    refused = sorted(mapped.refused + result.refused, key=lambda x: x.row)
    return TradeSheet(result.sheet, refused, result.extras + ignored)
