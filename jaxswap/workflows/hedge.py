"""Trades that cancel a book's delta and vega, and the risk that they leave."""

import contextlib
import dataclasses
import itertools
import math
import numbers
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import FitError, InputError, located
from jaxswap.core.progress import note, progress, withheld_notes
from jaxswap.core.text import counted, listed
from jaxswap.io.history import load_history
from jaxswap.io.tables.headers import heading
from jaxswap.io.tables.sheets import Row as SheetRow
from jaxswap.io.tables.unread import ANY_TERM, terms_in
from jaxswap.io.trades.file import load_trades
from jaxswap.io.trades.headings import all_columns
from jaxswap.market.currencies import Markets
from jaxswap.market.hedge_instruments import Row
from jaxswap.market.market import Market
from jaxswap.market.trade_rows import rows_of, scaled_row
from jaxswap.present.document import Document, Result
from jaxswap.present.hedge import Outcome, hedge_document
from jaxswap.present.trade_table import trade_table, write_trades
from jaxswap.products.trades import Skipped, Trades
from jaxswap.risk.currencies import combined
from jaxswap.risk.hedge_buckets import Grid, assumed_covariance, grid_of, historical_covariance
from jaxswap.risk.hedging import hedge_amounts, out_of_reach
from jaxswap.risk.results import Buckets, Sensitivities, numbered
from jaxswap.risk.sources import source_of
from jaxswap.workflows.fitting import MarketSource
from jaxswap.workflows.hedge_candidates import (
    market_candidates,
    risk_under_same_fit,
    user_candidates,
)
from jaxswap.workflows.loading import as_books, as_trades
from jaxswap.workflows.priced_book import PricedBook, PricedBooks
from jaxswap.workflows.pricing import price_book

_PREFIX = "hedge"


@dataclasses.dataclass(frozen=True, eq=False)
class Hedge(Result):
    """What `hedge` returns. `before` is the book's risk, and `after` that with the hedge.

    `amounts` has each instrument's notional, which is positive to pay fixed or to buy, or each
    given trade's multiple. `cost` is the hedge's value, with no bid or offer. `left` has the share
    of the standard deviation that is left: of `delta`, of `vega`, and of the `total`.
    """

    amounts: dict[str, float]
    cost: float
    left: dict[str, float]
    before: Sensitivities
    after: Sensitivities
    _book: PricedBook | PricedBooks
    _outcome: Outcome

    def __repr__(self) -> str:
        trades, left = counted(len(self._outcome.rows), "trade"), self.left["total"]
        return f"Hedge({trades}, cost {self.cost:z,.2f}, {left:.1%} of the risk left)"

    @property
    def trades(self) -> list[dict[str, Any]]:
        """A dict for each of the hedge's trades, as `price_book` and `load_trades` take them."""
        return trade_table(self._outcome.rows).to_records()

    @property
    def skipped(self) -> tuple[Skipped, ...]:
        """The trades that `skip_bad` left out of the book, and so are not hedged."""
        return self._book.skipped

    def save_combined(self, path: str | Path) -> None:
        """Write the book and the hedge as one file of trades: `.csv`, `.xlsx` or `.json`."""
        rows = [row for code, x in _books(self._book).items() for row in _book_rows(code, x)]
        write_trades(trade_table([*rows, *self._outcome.rows]), path)

    def _document(self) -> Document:
        return hedge_document(self._outcome, self._book.about, self.skipped)


def _books(priced: PricedBook | PricedBooks) -> dict[str, PricedBook]:
    """By currency. A book on one market has no code."""
    return priced.books if isinstance(priced, PricedBooks) else {"": priced}


def _book_rows(code: str, book: PricedBook) -> list[Row]:
    """The book's trades as rows, with any user's columns that would not be read as terms."""
    columns, read = book.trades.columns, set(itertools.chain(*all_columns().values()))
    terms = terms_in(SheetRow(0, list(columns)), range(len(columns)))
    for k, name in enumerate(list(columns)):
        if heading(name) in read or terms.get(k, ANY_TERM) != ANY_TERM:
            note(f"the column {name[:60]!r} is not copied, since it would be read as a trade term")
            del columns[name]
    return [
        row | ({"currency": code} if code else {}) | {x: cells[k] for x, cells in columns.items()}
        for k, row in enumerate(rows_of(book.trades, book.market))
    ]


class _Part(NamedTuple):
    """The hedge in one currency. `variances` are before and after it, by kind."""

    amounts: dict[str, float]
    rows: list[Row]
    cost: float
    before: Sensitivities
    after: Sensitivities
    variances: dict[str, np.ndarray]


def _added(book: Sensitivities, more: Sensitivities, market: Market) -> Sensitivities:
    def total(name: str, labels: list[Any]) -> Any:
        parts = [np.asarray(x) for risk in (book, more) if (x := getattr(risk, name)) is not None]
        return Buckets(np.sum(parts, axis=0), numbered(labels)) if parts else None

    return dataclasses.replace(
        book,
        npv=book.npv + more.npv,
        theta=book.theta + more.theta,
        delta=total("delta", market.curve_labels),
        vega=total("vega", [*market.vol_labels, *market.cap_labels]),
    )


def _require_hedgeable(
    book: PricedBook, grid: Grid, risk: np.ndarray, columns: np.ndarray, residual: np.ndarray
) -> None:
    """Refuse a hedge whose instruments cannot offset much of the delta or vega."""
    lines = []
    for kind, (share, names) in out_of_reach(grid, risk, columns, residual).items():
        lacks = not columns[grid.kinds[kind]].any()
        is_fixed_model = kind == "vega" and source_of(book.model, book.market) is None
        advice_on_model = (
            f" in {book._name}, which is not refitted; name a model to fit" * is_fixed_model
        )
        cause = (
            f"none has any {kind}{advice_on_model}"
            if lacks
            else f"none has {kind} near those buckets"
        )
        lines.append(
            f"the instruments cannot offset {share:.0%} of the book's {kind}, at "
            f"{listed(names, 8)}: {cause}"
        )
    if lines:
        advice = "add instruments that have that risk, or use `best_fit` to hedge only the rest"
        raise InputError("\n".join([*lines, advice]))


def _new_id(name: str, taken: set[str]) -> str:
    names = itertools.chain([name], (f"{name} ({k})" for k in itertools.count(2)))
    taken.add(name := next(x for x in names if x not in taken))
    return name


class _Request(NamedTuple):
    max_trades: int | None
    best_fit: bool
    ids: set[str]


def _hedged(
    code: str,
    book: PricedBook,
    offered: Sequence[Trades] | None,
    history: Sequence[Market],
    request: _Request,
) -> _Part:
    """One currency's hedge, from the user's `offered` trades or else the market's quotes."""
    market, before, grid = book.market, book.risk(), grid_of(book.market)
    if before.status:
        raise FitError(f"the book's sensitivities cannot be computed: {before.message}")
    risk = grid.of(before)
    covariance = (
        historical_covariance(grid, history, market) if history else assumed_covariance(grid)
    )
    if offered is None:
        candidates = market_candidates(book, grid, risk)
    else:
        candidates = [x for trades in offered for x in user_candidates(book, trades, grid)]
    columns = np.array([x.risk for x in candidates]).reshape(-1, len(risk)).T
    multiples = hedge_amounts(risk, columns, covariance, grid.is_vega)
    if not request.best_fit:
        _require_hedgeable(book, grid, risk, columns, risk + columns @ multiples)
    if request.max_trades is not None:
        multiples = hedge_amounts(risk, columns, covariance, grid.is_vega, request.max_trades)
    amounts, rows = dict[str, float](), list[Row]()
    for candidate, multiple in zip(candidates, multiples.tolist(), strict=True):
        if multiple:
            amounts[name := f"{code} {candidate.name}".lstrip()] = float(f"{multiple:.12g}")
            for row in candidate.rows:
                row = scaled_row(row, multiple) | {"id": _new_id(f"{_PREFIX} {name}", request.ids)}
                rows.append(row | ({"currency": code} if code else {}))
    after, cost = before, 0.0
    if rows:
        # Report the risk of the rows as they will be written, after any rounding.
        with withheld_notes():
            written = load_trades(trade_table(rows).to_records(), market)
        added = risk_under_same_fit(book, written, per_trade=False)
        after, cost = _added(before, added, market), added.npv
    risks, kinds = np.array([risk, grid.of(after)]), grid.kinds | {"total": True}
    variances = {name: ((risks * x) @ covariance * risks * x).sum(1) for name, x in kinds.items()}
    return _Part(amounts, rows, cost, before, after, variances)


def _offered(source: Any, priced: PricedBook | PricedBooks) -> dict[str, Trades]:
    if isinstance(priced, PricedBook):
        return {"": as_trades(source, priced.market)}
    trades = as_books(source, priced.markets).trades
    if unused := trades.keys() - priced.books.keys():
        note(f"the book has nothing in {listed(sorted(unused))}, so those trades are not used")
    return trades


def _days(history: Sequence[Market | Markets], code: str) -> list[Market]:
    days: list[Any] = [x.get(code) if isinstance(x, Markets) else x for x in history]
    if any(day is None for day in days):
        wanted = f"has no market in {code}" if code else "is in several currencies, the book in one"
        raise InputError(f"the `history` {wanted}")
    return days


def hedge(
    market: MarketSource | Markets,
    trades: Any,
    model: Any,
    *,
    with_trades: Any = None,
    max_trades: int | None = None,
    history: Any = None,
    best_fit: bool = False,
    fit_to: str | None = None,
    bermudans: str = "auto",
    mean_reversion: float | None = None,
    beta: float | None = None,
    shift: float | None = None,
    sheet: str | None = None,
    keep_suspect: bool = False,
    ignore_columns: Sequence[str] = (),
    fixings: Any = None,
    mapping: Any = None,
    skip_bad: bool = False,
) -> Hedge:
    """Trades that cancel a book's delta ladder and its vega grid, as `jaxswap hedge` finds them.

    They are the curves' own instruments, and straddles and caps at the money. Where those cannot
    cancel every bucket, they leave the least variance. Each currency is hedged in its own. The
    other arguments are those of `price_book`, and the options of reading apply to `trades` alone.

    Args:
        with_trades: A table of trades, whose multiples are used in place of those instruments.
        max_trades: Use at most this many instruments in each currency.
        history: What `load_history` takes. Its daily moves give the covariance of the buckets,
            which is otherwise an assumed one.
        best_fit: Hedge what can be hedged. Otherwise it is an `InputError` if over a third of the
            delta or of the vega is far from that of every instrument.

    >>> swap = dict(product="swap", type="payer", tenor="10Y", strike="ATM", notional=1e7)
    >>> js.hedge(js.sample_path(), [swap], "bachelier").amounts
    {'10Y swap': -10000000.0}
    """
    is_count = isinstance(max_trades, numbers.Integral) and not isinstance(max_trades, bool)
    if max_trades is not None and not (is_count and max_trades > 0):
        raise InputError(f"`max_trades` is {max_trades!r}; it must be a whole number, 1 or more")
    days = None if history is None else load_history(history, keep_suspect=keep_suspect)
    options: Any = {"fit_to": fit_to, "mean_reversion": mean_reversion, "beta": beta}
    options |= {"shift": shift, "bermudans": bermudans, "keep_suspect": keep_suspect}
    options |= {"sheet": sheet, "ignore_columns": ignore_columns, "mapping": mapping}
    priced = price_book(market, trades, model, fixings=fixings, skip_bad=skip_bad, **options)
    offered = None if with_trades is None else _offered(with_trades, priced)
    ids = {*priced.table.columns["id"], *(trade.id for trade in priced.skipped)}
    request, parts = _Request(max_trades, bool(best_fit), ids), dict[str, _Part]()
    for code, book in _books(priced).items():
        choice = None if offered is None else [offered[code]] if code in offered else []
        with progress("Hedging"), located(code) if code else contextlib.nullcontext():
            parts[code] = _hedged(code, book, choice, _days(days or [], code), request)
    return _joined(priced, parts, len(days) - 1 if days else 0, offered is not None)


def _joined(
    priced: PricedBook | PricedBooks, parts: dict[str, _Part], moves: int, from_user_trades: bool
) -> Hedge:
    """One hedge from each currency's. They are taken as independent, at fixed FX rates."""
    fx, currency = {"": 1.0}, ""
    risks = [{code: getattr(x, when) for code, x in parts.items()} for when in ("before", "after")]
    if isinstance(priced, PricedBooks):
        fx, currency = priced.markets.fx, priced.markets.currency
    before, after = (combined(x, fx, []) if currency else x[""] for x in risks)
    deviations = {
        kind: np.sqrt(sum(fx[code] ** 2 * x.variances[kind].clip(0) for code, x in parts.items()))
        for kind in ("delta", "vega", "total")
    }
    # If only the hedge has some kind of risk, that is measured against the book's total risk.
    book_deviation = deviations["total"][0] or 1.0
    left = {
        k: float(x[1] / (x[0] if x[0] > 1e-9 * book_deviation else book_deviation))
        for k, x in deviations.items()
    }
    amounts = {name: x for part in parts.values() for name, x in part.amounts.items()}
    rows = [row for part in parts.values() for row in part.rows]
    cost = math.fsum(fx[code] * part.cost for code, part in parts.items())
    if not rows:
        note("the hedge has no trades, since none would reduce the book's risk")
    daily = deviations["total"].tolist() if moves else None
    outcome = Outcome(
        rows, amounts, from_user_trades, cost, left, before, after, currency, moves, daily
    )
    return Hedge(amounts, cost, left, before, after, priced, outcome)
