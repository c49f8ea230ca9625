"""A table of trades in several currencies, as a book for each."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxswap.core.text import listed
from jaxswap.io.tables.sheets import Row
from jaxswap.io.tables.terms import index_named
from jaxswap.io.trades.amounts import currency_in
from jaxswap.io.trades.file import read_table, report_bad, trades_in
from jaxswap.io.trades.layout import Layout
from jaxswap.market.currencies import Markets
from jaxswap.products.trades import Skipped, Trades


class Books(NamedTuple):
    """`ids` has those of all the `trades`, in the table's order."""

    trades: dict[str, Trades]
    ids: list[str]
    skipped: list[Skipped]


def _by_currency(
    layout: Layout, markets: Markets
) -> tuple[dict[str, list[Row]], list[str], list[Skipped]]:
    rows, ids, bad = defaultdict[str, list[Row]](list), dict[str, int](), list[Skipped]()
    columns = layout.columns
    for row in layout.rows:
        name = row.at(columns["id"]) if "id" in columns else f"row {row.number}"
        index = index_named(row.at(columns.get("index"))) or ""
        code = currency_in(row.at(columns.get("currency")) or index)
        if name and name in ids:
            cause = f"{name[:60]!r} is also the id of row {ids[name]}"
        elif code in markets:
            rows[code].append(row)
            ids[name] = row.number
            continue
        else:
            problem = f"it is in {code}" if code else "it has no currency or index"
            cause = f"{problem}, and the markets are in {listed(markets)}"
        bad.append(Skipped(name, row.number, f"{layout.sheet.place(row)}: {cause}"))
    return {code: rows[code] for code in markets if code in rows}, list(ids), bad


def load_books(
    source: Any,
    markets: Markets,
    *,
    ignore_columns: Sequence[str] = (),
    skip_bad: bool = False,
    **options: Any,
) -> Books:
    """As `load_trades`. Each trade is in the currency of its `currency`, or else its `index`."""
    table, skipped = read_table(source, ignore_columns, **options)
    members, ids, bad = _by_currency(table, markets) if table else ({}, [], [])
    books, skipped, faults = dict[str, Trades](), skipped + bad, list[str]()
    for code, rows in members.items():
        assert table is not None
        trades, bad, more = trades_in(table, markets[code], skip_bad, rows)
        books |= {} if trades is None else {code: trades}
        skipped, faults = skipped + bad, faults + more
    skipped.sort(key=lambda trade: trade.row)
    report_bad(skipped, faults, stop=not skip_bad or not books)
    kept = {name for trades in books.values() for name in trades.ids}
    return Books(books, [name for name in ids if name in kept], skipped)
