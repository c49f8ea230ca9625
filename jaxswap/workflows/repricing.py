"""A priced book's model and choices, applied to other markets and trades."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.core.errors import InputError
from jaxswap.core.progress import withheld_notes
from jaxswap.market.market import Market
from jaxswap.products.trades import Trades
from jaxswap.risk.results import numbered
from jaxswap.workflows.fitting import Calibration, options_by_name
from jaxswap.workflows.priced_book import PricedBook, PricedBooks, check_statuses, value_book
from jaxswap.workflows.pricing import ModelChoice, fit_and_price

_OPTIONS = ("mean_reversion", "beta", "shift", "fit_to")


def refuse_fits(model: Any) -> None:
    """Refuse a fit in place of a model: it belongs to one day's quotes."""
    for member in model.values() if isinstance(model, Mapping) else [model]:
        if isinstance(member, Fit | Calibration):
            raise InputError(
                "a fit belongs to one day's quotes; give a model's name, to refit it on each day, "
                "or `fit.model`, to keep its parameters fixed"
            )


def refitted(book: PricedBook, market: Market, trades: Trades) -> PricedBook:
    """The book on another market, silently. A named model is refitted; any other is kept."""
    options = dict(book._options)
    choice = ModelChoice(book._name, book.model, [book._name] * (book._name in options_by_name()))
    requested = {name: options.get(name) for name in _OPTIONS}
    with withheld_notes():
        return fit_and_price(market, trades, choice, options.get("bermudans", "auto"), requested)


def with_trades(book: PricedBook, trades: Trades) -> PricedBook:
    """Other trades, on the same market and under the same fit."""
    options = dict(book._options)
    choices = (book._name, options.get("bermudans", "auto"), options.get("mean_reversion"))
    with withheld_notes():
        check_statuses(result := value_book(book.market, trades, book.model, *choices))
    return result


def values_of(book: PricedBook | PricedBooks) -> np.ndarray:
    """Each trade's value, in the currency of the total."""
    return np.array(book.table.columns["converted" if isinstance(book, PricedBooks) else "npv"])


def by_currency(book: PricedBook | PricedBooks) -> list[tuple[str, PricedBook, np.ndarray]]:
    """Each currency's code, its book, and its trades' rows. With one market the code is empty."""
    if isinstance(book, PricedBook):
        return [("", book, np.arange(len(book.trades)))]
    row = numbered(book.table.columns["id"])
    return [
        (code, part, np.array([row[name] for name in part.trades.ids]))
        for code, part in book.books.items()
    ]
