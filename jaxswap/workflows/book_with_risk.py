"""A book's prices together with its risk, as `jaxswap price --risk` gives them."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxswap.core.text import counted
from jaxswap.present.document import Document, Result, checked_target, write_document
from jaxswap.present.ladders import risk_tables
from jaxswap.present.prices import (
    Prices,
    greeks_view,
    group_ladders,
    price_view,
    subtotal_view,
    with_own_columns,
    with_price_rows,
)
from jaxswap.present.risk_records import risk_record, risk_table
from jaxswap.present.risk_views import risk_sections
from jaxswap.present.subtotals import By, groups_of
from jaxswap.present.table import Table, View, row_count
from jaxswap.present.terms import WORDS
from jaxswap.products.trades import Skipped
from jaxswap.risk.book import Book
from jaxswap.risk.results import Sensitivities, totals_of
from jaxswap.risk.sensitivities import book_risk


@dataclasses.dataclass(frozen=True, eq=False)
class BookWithRisk(Result):
    """What a priced book's `with_risk` returns. `risk` is what its `risk()` would.

    For a book in several currencies, all the risk is in the markets' `currency`.
    """

    risk: Sensitivities
    _prices: Prices
    # Each currency's share, if there are several.
    _currencies: Mapping[str, Sensitivities]
    _ladders: dict[str, Table]

    def __repr__(self) -> str:
        totals = (f"{name} {value:z,.2f}" for name, value in totals_of(self.risk).items())
        return f"BookWithRisk({counted(row_count(self.table), 'trade')}, {', '.join(totals)})"

    @property
    def table(self) -> Table:
        """The book's table, with each trade's `theta`, total `delta` and total `vega`."""
        return self._prices.table

    @property
    def skipped(self) -> tuple[Skipped, ...]:
        return tuple(self._prices.skipped)

    @property
    def about(self) -> dict[str, str]:
        """The `market`, `model` and `version` that made it."""
        return dict(self._prices.about)

    def subtotals(self, by: By) -> Table:
        """Value, theta, delta and vega, summed over the trades that share the columns `by`."""
        return self._prices.subtotals(by)

    def save(self, path: str | Path) -> None:
        """Write it as `--out` does, to `.xlsx`, `.json` or `.csv`."""
        write_document(document_in(self, checked_target(path).suffix[1:].lower()), path)

    def _document(self) -> Document:
        prices = self._prices
        document, totals = prices.document(), totals_of(self.risk)
        del totals["npv"]
        status = {"risk": self.risk.message} if self.risk.status else {}
        tables = document.tables | self._ladders
        tables |= {x + " risk" * (x in tables): y for x, y in risk_tables(self.risk).items()}

        def sections() -> dict[str, View]:
            view = price_view(prices.table, prices.summary.get("currency", ""))
            return {"": view, **sections_of_risk(self)}

        return document._replace(
            summary=prices.summary | totals | status, tables=tables, sections=sections
        )


class Risks(NamedTuple):
    """The `risk` as asked for; `each`, which has per-trade risk; and each trade's `totals`."""

    risk: Sensitivities
    each: Sensitivities
    totals: dict[str, np.ndarray]


def risks_of(book: Book, per_trade: bool, grouped: bool, **more: bool) -> Risks:
    """A book's risk, with each trade's if `grouped`. `more` are options of `book_risk`."""
    if grouped and not per_trade:
        each, totals = book_risk(book, True)
        whole = book_risk(book, False, **more)[0] if any(more.values()) else each
        return Risks(dataclasses.replace(whole, trades=None), each, totals)
    risk, totals = book_risk(book, per_trade, **more)
    return Risks(risk, risk, totals)


def book_with_risk(
    prices: Prices, risks: Risks, currencies: Mapping[str, Sensitivities]
) -> BookWithRisk:
    trades = list((risks.each.trades or {}).values())
    ladders = group_ladders(groups_of(prices.groupings, prices.by), trades) if prices.by else {}
    columns = prices.table.columns | {name: x.tolist() for name, x in risks.totals.items()}
    table = Table(columns, prices.table.labels)
    return BookWithRisk(risks.risk, prices._replace(table=table), currencies, ladders)


def sections_of_risk(book: BookWithRisk) -> dict[str, View]:
    """What the terminal shows under the prices."""
    prices, sections = book._prices, dict[str, View]()
    if book.risk.trades is None:
        title = "Each trade's theta overnight, and its delta and vega for +1 bp in all quotes"
        sections[title] = greeks_view(book.table)
    if prices.by:
        title = "Subtotals, with theta overnight, and delta and vega for +1 bp in all quotes"
        sections[title] = subtotal_view(prices.subtotals(prices.by))
    sections |= risk_sections(book.risk, book._currencies)
    return {title + prices.unit: view for title, view in sections.items()}


def document_in(book: BookWithRisk, form: str) -> Document:
    """The result laid out for a format: JSON nests the risk; CSV has a row for each number."""
    prices = book._prices
    if form not in ("json", "csv"):
        return book._document()
    document = prices.document()
    if form == "json":
        summary = prices.summary | {"risk": risk_record(book.risk)}
        return document._replace(summary=summary, tables=document.tables | book._ladders)
    if prices.by:
        return document
    table = risk_table(book.risk)
    if book.risk.trades is None:
        table = with_price_rows(table, book.table)
    else:
        columns = {name: x for name, x in prices.groupings.items() if name not in WORDS}
        table = with_own_columns(table, "trade", book.table.columns["id"], columns)
    return document._replace(tables={"risk": table})
