"""From files to a book's coupons."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.market.cashflows import coupons_of
from jaxswap.market.currencies import Markets
from jaxswap.market.market import Market, setting_of
from jaxswap.present.prices import with_own_columns
from jaxswap.present.table import Table
from jaxswap.present.terms import iso_dates
from jaxswap.products.trades import Skipped, Trades, contracts_of
from jaxswap.workflows.loading import as_books, as_markets, as_trades


class Cashflows(NamedTuple):
    table: Table
    market: Market | Markets
    skipped: Sequence[Skipped]


def _columns(market: Market, trades: Trades) -> dict[str, np.ndarray]:
    if (contracts := contracts_of(trades)) is None:
        raise InputError("these trades have no dates; give a table, or a dict for each trade")
    columns = coupons_of(setting_of(market), contracts)
    return {"id": np.array(trades.ids, object)[columns.pop("row")], **columns}


def _table(columns: dict[str, np.ndarray], labels: int, *books: Trades) -> Table:
    cells = {k: iso_dates(x) if x.dtype.kind == "M" else x.tolist() for k, x in columns.items()}
    ids, extras = [name for book in books for name in book.ids], [book.columns for book in books]
    joined = {key: [cell for part in extras for cell in part[key]] for key in extras[0]}
    return with_own_columns(Table(cells, labels), "id", ids, joined)


def listed_cashflows(source: Any, trades: Any, fixings: Any, **reading: Any) -> Cashflows:
    """The table of `cashflows`, with the market and any trades that were left out."""
    market = as_markets(source, False, fixings)
    if not isinstance(market, Markets):
        book = as_trades(trades, market, **reading)
        return Cashflows(_table(_columns(market, book), 5, book), market, book.skipped)
    books, parts = as_books(trades, market, **reading), []
    for code, book in books.trades.items():
        part = _columns(market[code], book)
        parts.append({"id": part["id"], "currency": np.full(len(part["id"]), code), **part})
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    place = {name: k for k, name in enumerate(books.ids)}
    order = np.argsort([place[name] for name in columns["id"]], kind="stable")
    table = _table({k: x[order] for k, x in columns.items()}, 6, *books.trades.values())
    return Cashflows(table, market, books.skipped)


def cashflows(
    market: Any,
    trades: Any,
    *,
    fixings: Any = None,
    sheet: str | None = None,
    ignore_columns: Sequence[str] = (),
    mapping: Any = None,
    skip_bad: bool = False,
) -> Table:
    """Every coupon and premium still to be paid, as `jaxswap cashflows` lists them.

    Amounts that the holder receives are positive. `fixed` says whether the rate is known. A swap's
    values sum to its price. An option's rows are those of its swap, and are marked `optional`.
    The trades' own columns come last. The arguments are as in `price_book`.

    >>> swap = dict(product="swap", type="payer", tenor="2Y", strike=0.03, notional=1e6)
    >>> flows = js.cashflows(js.sample_path(), [swap]).columns
    >>> print(flows["leg"].count("floating"), flows["payment"][0], f"{flows['amount'][0]:.2f}")
    4 2025-02-24 -30083.33
    """
    reading = {"sheet": sheet, "ignore_columns": ignore_columns, "mapping": mapping}
    return listed_cashflows(market, trades, fixings, **reading, skip_bad=skip_bad).table
