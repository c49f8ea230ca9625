"""P&L explain: the change in a book's value between two markets, by cause."""

import dataclasses
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import FitError, InputError, located
from jaxswap.core.progress import withheld_notes
from jaxswap.core.text import counted
from jaxswap.market.currencies import Markets, date_and_indices
from jaxswap.market.market import (
    Market,
    levels_of,
    setting_of,
    used_quotes,
    with_fixings,
    with_levels,
)
from jaxswap.market.moves import quote_moves
from jaxswap.market.payments import carried, cash_received
from jaxswap.market.rolling import joined_fixings
from jaxswap.present.document import About, Document, Result, about
from jaxswap.present.explain import TERMS, bucket_rows, explain_sections, explain_tables
from jaxswap.present.subtotals import By, groups_of
from jaxswap.present.table import Table
from jaxswap.products.trades import Skipped
from jaxswap.risk.attribution import Day, move_of_quotes, passage_of_time
from jaxswap.risk.book import following
from jaxswap.workflows.loading import as_markets
from jaxswap.workflows.priced_book import PricedBook, PricedBooks, groupings
from jaxswap.workflows.pricing import price_book
from jaxswap.workflows.repricing import by_currency, refitted, refuse_fits, values_of, with_trades

# A relative difference under this between two valuations of a trade is rounding, not an amendment.
_ROUNDING = 1e-9


@dataclasses.dataclass(frozen=True, eq=False)
class Explanation(Result):
    """What `explain` returns. `terms` sum to `total`, which is `today` less `yesterday`.

    `tables` has the terms for each of the `trades`, and delta, vega and smile for each of the
    `buckets`. The trades that are new come last.
    """

    yesterday: float
    today: float
    total: float
    terms: dict[str, float]
    skipped: tuple[Skipped, ...]
    _about: About
    _tables: dict[str, Table]

    def __repr__(self) -> str:
        unexplained = self.terms["unexplained"]
        return f"Explanation(total {self.total:z,.2f}, unexplained {unexplained:z,.2f})"

    def _document(self) -> Document:
        summary = {key: getattr(self, key) for key in ("yesterday", "today", "total", "terms")}
        sections = lambda: explain_sections(summary, self._tables)  # noqa: E731
        return Document(self._about, summary, self._tables, sections, self.skipped)


class _Change(NamedTuple):
    """In one currency: today's values, the terms of each trade, and the rows of the buckets."""

    values: np.ndarray
    terms: dict[str, np.ndarray]
    buckets: list[tuple[Any, ...]]


def _day(book: PricedBook) -> Day:
    return Day(book.market, book._plan, values_of(book))


def _quotes_in_use(market: Market) -> tuple[set[Any], ...]:
    vols = itertools.compress(market.vol_labels, used_quotes(market))
    return set(market.curve_labels), set(vols), set(market.cap_labels)


def _same_fixings(first: Market, second: Market) -> bool:
    old, new = (setting_of(market).fixings for market in (first, second))
    pairs: Any = (
        zip(old.get(name, ((), ())), history, strict=True) for name, history in new.items()
    )
    return all(np.array_equal(a, b) for pair in pairs for a, b in pair)


def with_earlier_fixings(market: Market, before: Market) -> Market:
    """The market with the fixings of `before` added, so that it need not repeat them."""
    return with_fixings(market, joined_fixings(*(setting_of(x).fixings for x in (before, market))))


def _change(before: PricedBook, market: Market) -> _Change:
    """The change in steps: time passes, fixings arrive, quotes move, quotes come or go."""
    with located(f"on {market.date}"):
        setting = setting_of(market := with_earlier_fixings(market, before.market))
        trades = carried(before.trades, setting)
        cash = cash_received(before.trades, setting, before.market.curve)
        after = refitted(before, market, trades)
    with located(f"the market of {before.market.date}, rolled to {market.date}"):
        with withheld_notes():
            unmoved = before.market.rolled(market.date)
        rolled = projected = refitted(before, unmoved, trades)
        expected = cash
        if not _same_fixings(before.market, market):
            projected = with_trades(rolled, carried(before.trades, setting_of(unmoved)))
            expected = cash_received(before.trades, setting_of(unmoved), before.market.curve)
    terms = passage_of_time(_day(before), _day(projected), expected)
    terms["fixings"] = values_of(rolled) + cash.received - values_of(projected) - expected.received
    terms["cash_paid"] = -cash.received

    move, moved = quote_moves(rolled.market, after.market, rolled.market), after
    with withheld_notes():
        risk = rolled.risk()
    if risk.status:
        raise FitError(f"the {before._name} fit gives no sensitivities: {risk.message}")
    terms |= move_of_quotes(following(rolled.model, rolled.market, rolled._plan), move)
    if _quotes_in_use(rolled.market) != _quotes_in_use(after.market):
        with located(f"the quotes of {before.market.date}, at their values on {market.date}"):
            common_quotes = with_levels(rolled.market, levels_of(rolled.market).plus(move))
            moved = refitted(before, common_quotes, trades)
    terms["changed_quotes"] = values_of(after) - values_of(moved)
    return _Change(values_of(after), terms, bucket_rows(rolled.market, risk, move))


def check_days(before: Market | Markets, after: Market | Markets) -> None:
    (first, indices), (second, others) = map(date_and_indices, (before, after))
    if indices != others:
        raise InputError(
            f"yesterday's market is in {indices}, but today's is in {others}; they must be two "
            "days of the same currency and index"
        )
    if second < first:
        raise InputError(
            f"the markets are in the wrong order: yesterday's is dated {first}, and today's "
            f"{second}"
        )


def _terms_and_buckets(
    book: PricedBook | PricedBooks, after: Any
) -> tuple[np.ndarray, dict[str, np.ndarray], list[tuple[Any, ...]]]:
    """Today's values, each trade's terms and the buckets, converted at today's FX rates."""
    count, buckets = len(book.table.columns["id"]), list[tuple[Any, ...]]()
    values, terms = np.zeros(count), {name: np.zeros(count) for name in TERMS}
    for code, part, rows in by_currency(book):
        change, rate = _change(part, after[code] if code else after), after.fx[code] if code else 1
        values[rows] = rate * change.values
        for name, amounts in change.terms.items():
            terms[name][rows] = rate * amounts
        if isinstance(book, PricedBooks):
            terms["fx"][rows] = (rate - book.markets.fx[code]) * values_of(part)
        buckets += [
            (term, f"{code} {quote}".strip(), bp, rate * risk, rate * amount)
            for term, quote, bp, risk, amount in change.buckets
        ]
    terms["unexplained"] = values - values_of(book) - sum(terms.values())
    return values, terms, buckets


def _with_turnover(
    book: PricedBook | PricedBooks, latest: PricedBook | PricedBooks, columns: dict[str, np.ndarray]
) -> tuple[list[str], dict[str, np.ndarray], list[int]]:
    """The ids and columns with new, dropped and amended trades; and the new ones' rows."""
    ids, later = book.table.columns["id"], latest.table.columns["id"]
    if any(re.fullmatch(r"row \d+", name) for name in (*ids, *later)):
        raise InputError("`today_trades` are matched by id, so both tables need an id column")
    known, place = set(ids), {name: k for k, name in enumerate(later)}
    new = [k for k, name in enumerate(later) if name not in known]
    ids, columns = (
        [*ids, *(later[k] for k in new)],
        {k: np.pad(x, (0, len(new))) for k, x in columns.items()},
    )
    # A trade whose row is skipped today has not been dropped.
    unread = {trade.id for trade in latest.skipped}
    rows = np.array([place.get(name, -1) for name in ids])
    values = np.where(rows >= 0, values_of(latest)[rows], 0)
    gap = np.where([name in unread for name in ids], 0, values - columns["today"])
    scale = np.abs(values) + np.abs(values).max(initial=0)
    is_new = np.arange(len(ids)) >= len(known)
    gap[(rows >= 0) & ~is_new & (np.abs(gap) <= _ROUNDING * scale)] = 0
    columns["new_trades"], columns["dropped_trades"] = gap * is_new, gap * (rows < 0)
    columns["amended_trades"] = gap * ((rows >= 0) & ~is_new)
    return ids, columns | {"today": columns["today"] + gap}, new


def _joined_columns(first: Any, second: Any, count: int, new: list[int]) -> dict[str, list[str]]:
    columns = defaultdict[str, list[str]](lambda: [""] * count, first)
    return {
        name: [*columns[name], *(second[name][k] if name in second else "" for k in new)]
        for name in {**first, **second}
    }


def explain(
    yesterday: Any,
    today: Any,
    trades: Any,
    model: Any,
    *,
    today_trades: Any = None,
    by: By | None = None,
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
) -> Explanation:
    """Split the change in a book's value between two markets, as `jaxswap explain` does.

    Args:
        trades: The book as it was `yesterday`. Its tenors and `ATM` strikes are fixed on that day.
        model: A name, which is fitted to each day, or a model whose parameters stay fixed.
        today_trades: The book as it is `today`, whose ids tell what is new, dropped or amended.
        by: A column of the trades, or several, for subtotals. The rest is as in `price_book`.

    >>> days, trades = (js.sample_path(), js.sample_path("next_day")), js.sample_path("trades.csv")
    >>> result = js.explain(*days, trades, "bachelier")
    >>> abs(sum(result.terms.values()) - result.total) < 1e-6
    True
    """
    refuse_fits(model)
    before, after = (as_markets(x, keep_suspect, fixings) for x in (yesterday, today))
    check_days(before, after)
    options: dict[str, Any] = {
        **{"fit_to": fit_to, "mean_reversion": mean_reversion, "beta": beta, "shift": shift},
        **{"sheet": sheet, "ignore_columns": ignore_columns, "mapping": mapping},
        **{"bermudans": bermudans, "skip_bad": skip_bad},
    }
    book = latest = price_book(before, trades, model, **options)
    if by:
        groups_of(groupings(book), by)
    if today_trades is not None:
        with located("`today_trades`"):
            latest = price_book(after, today_trades, model, **options)
    values, terms, buckets = _terms_and_buckets(book, after)
    ids, new = book.table.columns["id"], list[int]()
    columns = {"yesterday": values_of(book), "today": values, **terms}
    if latest is not book:
        ids, columns, new = _with_turnover(book, latest, columns)
    if not isinstance(book, PricedBooks):
        del columns["fx"]
    if failed := [ids[k] for k in np.flatnonzero(~np.isfinite(sum(columns.values())))]:
        raise FitError(
            f"{counted(len(failed), 'trade')} cannot be explained, such as {failed[0]!r}"
        )
    count = len(ids) - len(new)
    tables = explain_tables(
        ids,
        _joined_columns(book.columns, latest.columns, count, new),
        columns,
        buckets,
        _joined_columns(groupings(book), groupings(latest), count, new) if by else {},
        by,
    )
    sums = {name: math.fsum(x) + 0.0 for name, x in columns.items()}
    ends = sums.pop("yesterday"), sums.pop("today")
    skipped = tuple(dict.fromkeys([*book.skipped, *latest.skipped]))
    made_by = about(book.about["model"], before, after)
    total = math.fsum(columns["today"] - columns["yesterday"])
    return Explanation(*ends, total, sums, skipped, made_by, tables)
