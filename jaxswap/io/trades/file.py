"""Loading a book of trades."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswap.core.errors import BadRows, InputError
from jaxswap.core.text import listed
from jaxswap.io.tables import headers
from jaxswap.io.tables.extras import extra_columns
from jaxswap.io.tables.mentions import check_titles
from jaxswap.io.tables.sheets import Row
from jaxswap.io.tables.terms import squashed
from jaxswap.io.tables.text import Notes
from jaxswap.io.tables.unread import split_off_columns
from jaxswap.io.trades.cells import CellReader
from jaxswap.io.trades.checks import unread_errors, with_expiry_dates
from jaxswap.io.trades.columns import BookReader
from jaxswap.io.trades.formats import TradeSheet, read_trade_sheet
from jaxswap.io.trades.layout import Layout, layout_of
from jaxswap.io.trades.records import sheet_of
from jaxswap.market.contracts import Setting, TradeColumns
from jaxswap.market.conventions import currency_of
from jaxswap.market.market import Market, setting_of
from jaxswap.market.payments import carried
from jaxswap.market.resolve import Resolved, resolve
from jaxswap.products.kinds import KINDS
from jaxswap.products.trades import Skipped, Trades, contracts_of, with_columns, with_skipped

LEFT_OUT = "left out: "
_MOST_ERRORS_SHOWN = 1000
_BARE_CASH = (
    "cash is read as par yield, though the standard in EUR is now collateralised cash; write "
    "'par yield' or 'collateralised'"
)


def load_trades(
    source: Any,
    market: Market,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    ignore_columns: Sequence[str] = (),
    mapping: Any = None,
    skip_bad: bool = False,
) -> Trades:
    """Read trades, and date them on `market`, with its fixings.

    `ATM` strikes are fixed now, on the market's curve. One `InputError` reports every bad row.
    Columns that are not read, such as `book`, are kept as text in the result's `columns`.

    Args:
        source: A CSV, TSV, JSON, xlsx or ORE portfolio file, a pandas frame, or a list with a dict
            for each trade. Or `Trades` that were loaded on an earlier market, which then keep their
            dates and strikes.
        ignore_columns: A column that is not read, but could change a value, is refused unless it
            is named here.
        mapping: A file or a dict that turns another system's headings and words into ours.
        skip_bad: Leave out the bad rows, and list them in the result's `skipped`.

    >>> market = js.load_market(js.sample_path("market.toml"))
    >>> js.load_trades(js.sample_path("trades.csv"), market)
    Trades(5 swaptions, 1 Bermudan, 1 cap or floor)
    >>> collar = dict(product="collar", tenor="5Y", strike=0.04, floor_strike=0.02, notional=1e6)
    >>> js.load_trades([collar], market)
    Trades(1 collar)
    """
    if not isinstance(market, Market):
        raise TypeError(f"market is a {type(market).__name__}; it must come from load_market")
    options: Any = {"sheet": sheet, "encoding": encoding, "mapping": mapping}
    if isinstance(source, Trades):
        if any([*options.values(), ignore_columns, skip_bad]):
            raise InputError("these trades are loaded already, so no option of reading applies")
        return carried(source, setting_of(market))
    table, skipped = read_table(source, ignore_columns, **options)
    trades, bad, faults = trades_in(table, market, skip_bad) if table else (None, [], [])
    skipped = sorted([*skipped, *bad], key=lambda trade: trade.row)
    report_bad(skipped, faults, stop=not skip_bad or trades is None)
    assert trades is not None
    return with_skipped(trades, skipped)


def read_table(
    source: Any, ignore_columns: Sequence[str], **options: Any
) -> tuple[Layout | None, list[Skipped]]:
    """The source in our columns, or None if no trade translates; and the refused trades."""
    if isinstance(source, list | tuple):
        if supplied := [name for name, value in options.items() if value is not None]:
            raise InputError(f"`{supplied[0]}` does not apply to a list of trades")
        sheet, ignored = split_off_columns(sheet_of(source), ignore_columns, "`ignore_columns`")
        read = TradeSheet(sheet, [], ignored)
    else:
        read = read_trade_sheet(source, Notes(), ignore_columns=ignore_columns, **options)
    refused = [Skipped(*trade) for trade in read.refused]
    is_empty = refused and len(read.sheet.rows) < 2
    return None if is_empty else layout_of(headers.join_units_row(read.sheet), read.extras), refused


def report_bad(skipped: Sequence[Skipped], faults: Sequence[str], stop: bool) -> None:
    """Refuse the book, or note what it leaves out. `faults` are those of whole columns."""
    lines = [
        line
        if repr(name[:60]) in line or name in ("", f"row {row}")
        else f"{line} (trade {name[:60]!r})"
        for name, row, cause in skipped
        for line in cause.split("\n")
    ]
    if len(lines := [*faults, *lines]) > _MOST_ERRORS_SHOWN:
        lines[_MOST_ERRORS_SHOWN:] = [f"and {len(lines) - _MOST_ERRORS_SHOWN:,} more"]
    if lines and stop:
        raise InputError("\n".join(lines))
    for line in lines:
        Notes().add(LEFT_OUT + line)


def _resolved(
    book: BookReader, ids: list[str], trades: TradeColumns, setting: Setting, retry: bool
) -> Resolved | None:
    """With `retry`, a second attempt leaves out the rows that the first refuses."""
    try:
        return (
            resolve([ids[k] for k in book.valid_rows], trades, setting)
            if len(book.valid_rows)
            else None
        )
    except BadRows as error:
        kept = book.refuse(book.placed(error.causes))
        return _resolved(book, ids, trades.take(kept), setting, False) if retry else None


def _bare_cash(book: BookReader, columns: dict[str, int], trades: Trades) -> np.ndarray:
    """The valid rows that are cash-settled Europeans, and name no cash settlement method."""
    contracts = contracts_of(trades)
    europeans = [name for name, kind in KINDS.items() if kind.dated_as == "european"]
    cash = np.flatnonzero((contracts.settlement == "cash") & np.isin(contracts.kind, europeans))
    places = [columns.get(role) for role in ("settlement", "method")]
    texts = (squashed("".join(map(book.rows[k].at, places))) for k in book.valid_rows[cash])
    return cash[[not re.search("par|irr", text) for text in texts]]


def trades_in(
    layout: Layout, market: Market, skip_bad: bool, chosen: list[Row] | None = None
) -> tuple[Trades | None, list[Skipped], list[str]]:
    """The book, the bad rows, and faults of whole columns. With either there may be no book.

    It has only the rows that are `chosen`, but all settle the order of dates and the decimal mark.
    """
    notes, setting, convention = Notes(), setting_of(market), market.convention
    table, header, columns, rows, unread, extras = layout
    columns, rows = dict(columns), rows if chosen is None else chosen
    check_titles(table, table.titles(header), convention)
    if (dated := columns.pop("expiry date", None)) is not None:
        rows = with_expiry_dates(layout, rows, dated, setting.today, convention)
    all_rows = rows if chosen is None else layout.rows
    reader, book = CellReader(table, header, columns, all_rows, convention), BookReader(table, rows)
    ids = book.ids(columns.pop("id", None))
    terms, faults = book.columns(header, columns, reader), list[str]()
    if unread:
        errors = unread_errors(book, header, unread, terms, setting)
        faults = errors(range(len(book.valid_rows)))
    if skip_bad:
        each = {k: "\n".join(errors([k])) for k in range(len(book.valid_rows) * bool(faults))}
        kept = book.refuse({k: cause for k, cause in each.items() if cause})
        named = ~np.isin(book.valid_rows, list(book.errors))
        terms, faults, book.valid_rows = terms.take(kept[named]), [], book.valid_rows[named]
    resolved = _resolved(book, ids, terms, setting, skip_bad)
    skipped = [
        Skipped(ids[k], rows[k].number, "\n".join(book.errors[k])) for k in sorted(book.errors)
    ]
    if resolved is None or faults or (skipped and not skip_bad):
        return None, skipped, faults
    trades, remarks = resolved
    if currency_of(convention) == "EUR":
        remarks[_BARE_CASH] = _bare_cash(book, columns, trades)
    for remark, places in remarks.items():
        if places.size:
            numbers = listed(rows[k].number for k in book.valid_rows[places])
            names = f" ({listed(repr(trades.ids[k]) for k in places)})" * ("id" in layout.columns)
            notes.add(f"{table.name}: {remark}: row {numbers}{names}")
    row_numbers = [rows[k].number for k in book.valid_rows.tolist()] if extras else []
    return with_columns(trades, extra_columns(extras, row_numbers, trades.ids)), skipped, faults
