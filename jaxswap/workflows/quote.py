"""From a trader's shorthand to premiums, vols and Greeks."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxswap.core.errors import ApproximationWarning, InputError
from jaxswap.core.progress import PROGRESS, note, progress, withheld_notes
from jaxswap.core.text import counted, listed, printable
from jaxswap.io.trades.file import load_trades
from jaxswap.io.trades.shorthand import read_quotes
from jaxswap.market.market import Market
from jaxswap.present.document import About, Document, Result
from jaxswap.present.quote import UNITS, quote_sections
from jaxswap.present.table import Table, row_count
from jaxswap.pricing.coterminal import MEAN_REVERSION
from jaxswap.products.trades import Trades
from jaxswap.risk.book import plan_on
from jaxswap.workflows.fitting import MarketSource
from jaxswap.workflows.loading import as_market
from jaxswap.workflows.priced_book import PricedBook, unpriced
from jaxswap.workflows.pricing import price_book
from jaxswap.workflows.quote_legs import Dated, dated
from jaxswap.workflows.quote_measures import exercise_table, quote_table
from jaxswap.workflows.quote_solve import solved
from jaxswap.workflows.repricing import with_trades


@dataclasses.dataclass(frozen=True, eq=False)
class QuoteSheet(Result):
    """What `quote` returns. `table` has a row for each quote, and `sheet[k]` is one as a dict.

    `exercises` has a row for each date of each Bermudan. `trades` has a dict for each leg, with its
    strike fixed, as `load_trades` and `price_book` take them.
    """

    table: Table
    exercises: Table
    trades: list[dict[str, Any]]
    _about: About

    def __repr__(self) -> str:
        return f"QuoteSheet({counted(len(self), 'quote')}, {printable(self._about['model'])})"

    def __len__(self) -> int:
        return row_count(self.table)

    def __getitem__(self, place: int) -> dict[str, Any]:
        return {name: column[place] for name, column in self.table.columns.items()}

    def _document(self) -> Document:
        tables = {"quotes": self.table, "exercises": self.exercises}
        return Document(
            self._about,
            {"units": dict(UNITS)},
            tables,
            lambda: quote_sections(self.table, self.exercises),
        )


def _texts(quotes: Any) -> list[str]:
    texts = [quotes] if isinstance(quotes, str) or not np.iterable(quotes) else list(quotes)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError("quotes must be a string, such as '1Yx10Y payer ATM 100m', or several")
    return texts


def _book(quotes: Sequence[Dated], market: Market) -> Trades:
    return load_trades([row for quote in quotes for row in quote.rows], market)


@contextlib.contextmanager
def _solving() -> Iterator[None]:
    """Show one progress task, and hide the notes and progress of each trial strike."""

    def withhold(_: Any) -> bool:
        return False

    with progress("Solving for the strikes"), withheld_notes():
        PROGRESS.addFilter(withhold)
        try:
            yield
        finally:
            PROGRESS.removeFilter(withhold)


def _at_solved_strikes(
    book: PricedBook, quotes: list[Dated], bermudans: str, mean_reversion: float | None
) -> tuple[PricedBook, list[Dated]]:
    """The book and quotes at the solved strikes. `book` has placeholder strikes."""
    market, reversion = book.market, MEAN_REVERSION if mean_reversion is None else mean_reversion

    def price(rows: list[dict[str, Any]]) -> np.ndarray:
        trades = load_trades(rows, market)
        plan = plan_on(book.model, market, trades, bermudans=bermudans, mean_reversion=reversion)
        return np.asarray(plan.value(market.curves).value)

    with _solving():
        quotes = solved(price, quotes)
        final = with_trades(book, _book(quotes, market))
    if failed := listed(unpriced(final)):
        raise InputError(f"{book._name} cannot price {failed} at the strike that was found")
    return final, quotes


def quote(
    market: MarketSource,
    quotes: str | Sequence[str],
    model: Any,
    *,
    fit_to: str | None = None,
    bermudans: str = "auto",
    mean_reversion: float | None = None,
    beta: float | None = None,
    shift: float | None = None,
    keep_suspect: bool = False,
    fixings: Any = None,
) -> QuoteSheet:
    """Price trades that are written as traders write them, as `jaxswap quote` does.

    Each gets its dates, its premium spot and forward, its normal vol and its Greeks; a Bermudan
    also its switch value and its probabilities of exercise. A quote that cannot be read, or whose
    premium no strike gives, raises `InputError`. The other arguments are as in `price_book`.

    Args:
        quotes: One or several, such as `"1Yx10Y payer ATM+25 100m"` or `"10nc2 receiver 2.5% 50m"`.
            With a premium in place of a strike, as in `"5Yx5Y payer premium 150bp"` or
            `"5Y collar cap 4% zero-cost"`, the strike is solved for.

    >>> sheet = js.quote(js.sample_path(), "1Yx10Y payer ATM+25 100m", "bachelier")
    >>> print("{strike:.3%} {premium:,.0f} {vol_bp:.1f} {delta:,.0f}".format(**sheet[0]))
    2.919% 2,092,784 90.3 30,625
    """
    requests = read_quotes(_texts(quotes))
    loaded = as_market(market, keep_suspect, fixings)
    legs, solves = dated(requests, loaded), any(request.premium for request in requests)
    options: Any = {"fit_to": fit_to, "beta": beta, "shift": shift, "bermudans": bermudans}
    with warnings.catch_warnings():
        if solves:
            # Warnings that name a trade are raised again at the solved strikes.
            warnings.filterwarnings("ignore", "['\"]", ApproximationWarning)
        book = price_book(
            loaded, _book(legs, loaded), model, mean_reversion=mean_reversion, **options
        )
    assert isinstance(book, PricedBook)
    about = book.about
    if solves:
        book, legs = _at_solved_strikes(book, legs, bermudans, mean_reversion)
    for x in legs:
        if x.strikes[0] < x.strikes[-1]:
            note(f"{x.name!r}: the {x.request.legs[1]} is struck above the {x.request.legs[0]}")
    exercises, rows = exercise_table(book, legs), [row for x in legs for row in x.rows]
    return QuoteSheet(quote_table(book, legs, exercises), exercises, rows, about)
