"""A book with its prices, from which its risk follows."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.core.arrays import on_host
from jaxswap.core.errors import FitError
from jaxswap.core.progress import note
from jaxswap.core.status import Status
from jaxswap.core.text import counted, listed, printable
from jaxswap.engines.method import Method, Valuation, choices_of
from jaxswap.engines.model import AnyModel
from jaxswap.market.currencies import Markets
from jaxswap.market.market import Market
from jaxswap.models.sabr.caplets import CapletSABR
from jaxswap.models.vanilla.caplets import CapletModel
from jaxswap.present.document import Document, Result, about
from jaxswap.present.prices import Prices
from jaxswap.present.results import VALUES, value_table
from jaxswap.present.subtotals import By, without_clashes
from jaxswap.present.table import Table, table_of
from jaxswap.present.terms import term_words
from jaxswap.pricing.coterminal import MEAN_REVERSION, Coterminal
from jaxswap.pricing.plan import Plan
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.trades import Skipped, Trades, has_options
from jaxswap.risk.book import Book, following, plan_on
from jaxswap.risk.currencies import combined, scaled
from jaxswap.risk.results import Sensitivities, numbered
from jaxswap.risk.sensitivities import book_risk
from jaxswap.risk.sources import caplet_fit
from jaxswap.workflows.book_with_risk import BookWithRisk, Risks, book_with_risk, risks_of


class _Priced(Result):
    """What a book does alike in one currency and in several."""

    def _document(self) -> Document:
        return _prices(self).document()

    def subtotals(self, by: By) -> Table:
        """The value of the trades that share the columns `by`: their own, or terms like `product`.

        >>> book = js.price_book(js.sample_path(), js.sample_path("trades.csv"), "bachelier")
        >>> book.subtotals(["product", "position"])
        Table(4 rows: product, position, trades, npv)
        """
        return _prices(self).subtotals(by)

    def with_risk(
        self,
        *,
        per_trade: bool = False,
        gamma: bool = False,
        vanna: bool = False,
        smile: bool = False,
    ) -> BookWithRisk:
        """The prices, `risk` and each trade's theta, delta and vega, as from `price --risk`."""
        return _with_risk(
            self, bool(per_trade), gamma=bool(gamma), vanna=bool(vanna), smile=bool(smile)
        )


@dataclasses.dataclass(frozen=True, eq=False)
class PricedBook(_Priced):
    """What `price_book` returns. `table` is as from `price_table`, and `model` may be a `Fit`."""

    market: Market
    trades: Trades
    model: Fit | AnyModel
    table: Table
    _name: str
    _plan: Plan
    _valuation: Valuation
    # The options of its fit that were given.
    _options: tuple[tuple[str, Any], ...] = ()
    # The columns of its subtotals.
    _by: tuple[str, ...] = ()

    def __repr__(self) -> str:
        name = printable(self._name)
        return f"PricedBook({counted(len(self.trades), 'trade')}, {name}, total {self.total:z,.2f})"

    @property
    def total(self) -> float:
        return math.fsum(self.table.columns["npv"])

    @property
    def skipped(self) -> tuple[Skipped, ...]:
        return self.trades.skipped

    @property
    def columns(self) -> dict[str, list[str]]:
        """The trades' own columns, such as `book`, in the order of `table`."""
        return self.trades.columns

    @property
    def about(self) -> dict[str, str]:
        """The `market`, `model` and `version` that made it."""
        options = [f"{name} {value}" for name, value in self._options]
        return about(", ".join([self._name, *options]), self.market)

    @property
    def plan(self) -> Table:
        """Which model and method value each kind of trade, and why."""
        names = {"model": self._name, "quotes": "the quoted vols"}
        for source, model in self._plan.models.items():
            if isinstance(model, CapletModel):
                is_sabr = isinstance(model, CapletSABR)
                names[source] = "sabr, fitted to the caps" if is_sabr else "the stripped cap vols"
        rows = dict.fromkeys(
            (x.holding.title, names[x.source], type(x.method).__name__, x.reason)
            for x in self._plan.parts
        )
        return table_of("", ["trades", "model", "method", "why"], list(rows), labels=4)

    def risk(
        self,
        *,
        per_trade: bool = False,
        gamma: bool = False,
        vanna: bool = False,
        smile: bool = False,
    ) -> Sensitivities:
        """`sensitivities`, by the same plan as the prices."""
        return book_risk(_followed(self), *map(bool, (per_trade, gamma, vanna, smile)))[0]


def _followed(book: PricedBook) -> Book:
    result = following(book.model, book.market, book._plan)
    if "model" not in result.sources and has_options(book.trades):
        lost = "vega is that of the Bermudans alone" if result.sources else "there is no vega"
        note(f"{book._name} is not refitted, so {lost}; name a model to fit for all of it")
    return result


def value_book(
    market: Market,
    trades: Trades,
    model: Fit | AnyModel,
    name: str,
    bermudans: str = "auto",
    mean_reversion: float | None = None,
    method: Method | None = None,
) -> PricedBook:
    """A trade that the model cannot price has NaN."""
    level = MEAN_REVERSION if mean_reversion is None else mean_reversion
    plan = plan_on(model, market, trades, method=method, bermudans=bermudans, mean_reversion=level)
    if isinstance(plan.models.get("caplets"), CapletSABR) and (fitted := caplet_fit(model, market)):
        note(f"{name} fits the caps with an RMSE of {1e4 * float(fitted().rmse):.2f} bp")
    result = on_host(plan.value(market.curves))
    table = value_table(result.value, market, trades)
    return PricedBook(market, trades, model, table, name, plan, result)


def _standard_error_note(book: PricedBook) -> str:
    """What to know of its simulated Bermudans' prices, if it has any."""
    errors, notional = book._valuation.std_error, np.abs(np.asarray(book.trades.notional))
    if not (noisy := (errors > 0) & (notional > 0)).any():
        return ""
    largest = 1e4 * np.max(errors[noisy] / notional[noisy])
    return f", as lower bounds with a standard error of up to {largest:.2g} bp of notional"


def bermudan_note(book: PricedBook) -> str | None:
    """How the book's Bermudans are priced, if it has any."""
    part = next((x for x in book._plan.parts if isinstance(x.batch, Bermudans)), None)
    if part is None:
        return None
    if not isinstance(part.method, Coterminal):
        method, error = type(part.method).__name__, _standard_error_note(book)
        return f"Bermudans are priced in {book._name} itself, by {method}{error}"
    quoted = part.source == "quotes" or book._name == "bachelier"
    vols = "quoted vols" if quoted else f"vols from {book._name}"
    return (
        "Bermudans are priced in Hull-White with a mean reversion of "
        f"{part.method.mean_reversion:g}, each fitted to its co-terminal swaptions at {vols}"
    )


def method_notes(book: PricedBook) -> dict[str, str]:
    """How the book's Bermudans are priced, and any other choice in its prices, by topic."""
    notes = {"bermudans": policy} if (policy := bermudan_note(book)) else {}
    return notes | {k: x for part in book._plan.parts for k, x in choices_of(part.method).items()}


def check_statuses(book: PricedBook) -> None:
    """Refuse a Bermudan that misses its co-terminals, and name each trade that is in doubt."""
    failed = np.flatnonzero(np.isin(book._valuation.status, (Status.INFEASIBLE, Status.STALLED)))
    if names := listed(repr(book.trades.ids[k]) for k in failed):
        raise FitError(
            f"{names}: Hull-White cannot reach the co-terminals' vols. {bermudan_note(book)}"
        )
    book._plan.warn(book._valuation, of_nans=False)


def unpriced(book: PricedBook) -> list[str]:
    return [
        repr(book.trades.ids[k]) for k in np.flatnonzero(~np.isfinite(book.table.columns["npv"]))
    ]


@dataclasses.dataclass(frozen=True, eq=False)
class PricedBooks(_Priced):
    """What `price_book` returns for several currencies. `books` has each one's, in its own money.

    In `table`, `npv` is in the trade's `currency`, and `converted` in that of the `markets`. So are
    `total` and `risk`, in which each quote's label begins with its currency: `delta["EUR 10Y"]`.
    """

    markets: Markets
    books: dict[str, PricedBook]
    table: Table
    skipped: tuple[Skipped, ...]

    def __repr__(self) -> str:
        trades = counted(len(self.table.columns["id"]), "trade")
        return f"PricedBooks({trades}, total {self.total:z,.2f} {self.markets.currency})"

    @property
    def total(self) -> float:
        return math.fsum(self.table.columns["converted"])

    @property
    def columns(self) -> dict[str, list[str]]:
        """The trades' own columns, such as `book`, in the order of `table`."""
        return _in_order(self, {code: book.columns for code, book in self.books.items()})

    @property
    def about(self) -> dict[str, str]:
        """The `market`, `model` and `version` that made it."""
        models = dict.fromkeys(book.about["model"] for book in self.books.values())
        return about("; ".join(models), self.markets)

    @property
    def plan(self) -> Table:
        return _stacked({code: book.plan for code, book in self.books.items()}, labels=5)

    def risk(
        self,
        *,
        per_trade: bool = False,
        gamma: bool = False,
        vanna: bool = False,
        smile: bool = False,
    ) -> Sensitivities:
        """As `PricedBook.risk`, with FX rates held still."""
        wanted = {"per_trade": per_trade, "gamma": gamma, "vanna": vanna, "smile": smile}
        risks = {code: book.risk(**wanted) for code, book in self.books.items()}
        return combined(risks, self.markets.fx, self.table.columns["id"])


def _in_order(books: PricedBooks, parts: Mapping[str, Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Columns that each currency has for its own trades, in the order of the table."""
    row = numbered([name for book in books.books.values() for name in book.trades.ids])
    order = [row[name] for name in books.table.columns["id"]]
    columns = {
        key: [cell for code in books.books for cell in parts[code][key]]
        for key in next(iter(parts.values()))
    }
    return {key: [column[k] for k in order] for key, column in columns.items()}


def groupings(book: PricedBook | PricedBooks) -> dict[str, list[str]]:
    """What `subtotals` can go by: the trades' own columns, and terms such as `product`."""
    if isinstance(book, PricedBooks):
        return _in_order(book, {code: groupings(part) for code, part in book.books.items()})
    return groupings_of(book.market, book.trades)


def groupings_of(market: Market, trades: Trades) -> dict[str, list[str]]:
    words = term_words(market, trades)
    return without_clashes(words, trades.columns) | words


def _parts(book: Any) -> dict[str, PricedBook]:
    """The books by currency code, which is empty if there is only one."""
    return book.books if isinstance(book, PricedBooks) else {"": book}


def _prices(book: Any) -> Prices:
    summary: dict[str, Any] = {"total": book.total}
    if isinstance(book, PricedBooks):
        summary |= {"currency": book.markets.currency, "fx": book.markets.fx}
    parts = list(_parts(book).values())
    notes = list(map(method_notes, parts))
    for topic in dict.fromkeys(key for x in notes for key in x):
        summary[topic] = "; ".join(dict.fromkeys(x[topic] for x in notes if topic in x))
    return Prices(book.about, summary, book.table, groupings(book), parts[0]._by, book.skipped)


def _with_risk(book: Any, per_trade: bool, **more: bool) -> BookWithRisk:
    prices, sources = _prices(book), _parts(book).items()
    parts = {k: risks_of(_followed(x), per_trade, bool(prices.by), **more) for k, x in sources}
    if not isinstance(book, PricedBooks):
        return book_with_risk(prices, parts[""], {})
    fx, ids = book.markets.fx, book.table.columns["id"]
    risk = each = combined({code: x.risk for code, x in parts.items()}, fx, ids)
    if prices.by and not per_trade:
        each = combined({code: x.each for code, x in parts.items()}, fx, ids)
    names = max((x.totals for x in parts.values()), key=len)
    # A currency that has no vega adds none, as in the book's.
    converted = {
        code: {k: fx[code] * x.get(k, np.zeros_like(x["theta"])) for k in names}
        for code, (*_, x) in parts.items()
    }
    totals = {name: np.array(x) for name, x in _in_order(book, converted).items()}
    currencies = {code: scaled(x.risk, fx[code]) for code, x in parts.items()}
    return book_with_risk(prices, Risks(risk, each, totals), currencies)


def _stacked(tables: dict[str, Table], labels: int) -> Table:
    """Each currency's rows in turn, with its code in the second column."""
    columns = defaultdict[str, list[Any]](list)
    for code, table in tables.items():
        (name, first), *rest = table.columns.items()
        rest = [item for item in rest if item[0] != "currency"]
        for key, column in [(name, first), ("currency", [code] * len(first)), *rest]:
            columns[key] += column
    return Table(dict(columns), labels=labels)


def joined_books(
    markets: Markets, books: dict[str, PricedBook], ids: Sequence[str], skipped: Sequence[Skipped]
) -> PricedBooks:
    columns = _stacked({code: book.table for code, book in books.items()}, 2).columns
    values = zip(columns["npv"], columns["currency"], strict=True)
    first = {name: columns[name] for name in ("id", "currency", *VALUES)}
    columns = first | {"converted": [npv * markets.fx[code] for npv, code in values]} | columns
    row = numbered(columns["id"])
    table = {key: [column[row[name]] for name in ids] for key, column in columns.items()}
    return PricedBooks(markets, books, Table(table, labels=2), tuple(skipped))
