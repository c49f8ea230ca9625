"""From files to a book's prices, and on to its risk."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.core.arrays import require_choice, require_type
from jaxswap.core.errors import InputError, located
from jaxswap.core.progress import note
from jaxswap.core.text import counted, listed
from jaxswap.engines.method import Method
from jaxswap.engines.model import advice_for
from jaxswap.io.model_file import load_model
from jaxswap.io.tables.files import as_path
from jaxswap.market.currencies import Markets
from jaxswap.market.market import Market, cap_surface_of, subset
from jaxswap.market.sabr_cube import is_usable
from jaxswap.models.vanilla.flat import Bachelier
from jaxswap.present.results import with_trade_terms
from jaxswap.present.subtotals import By, groups_of
from jaxswap.pricing.plan import BERMUDAN_POLICIES
from jaxswap.pricing.registry import checked_method
from jaxswap.products.trades import Trades, has_calls, has_options, holdings
from jaxswap.workflows.fitting import (
    Calibration,
    MarketSource,
    checked_name,
    checked_options,
    failure,
    fit_by_name,
    options_by_name,
)
from jaxswap.workflows.loading import as_books, as_markets, as_trades
from jaxswap.workflows.priced_book import (
    PricedBook,
    PricedBooks,
    check_statuses,
    groupings_of,
    joined_books,
    method_notes,
    unpriced,
    value_book,
)


class ModelChoice(NamedTuple):
    """A model, or the name of one that is still to be `fitted`."""

    name: str
    model: Any
    fitted: list[str]
    method: Method | None = None


def choice_of(
    model: Any, bermudans: str, requested: dict[str, Any], method: Method | None = None
) -> ModelChoice:
    model = model.fit if isinstance(model, Calibration) else model
    require_type(model, str | os.PathLike | eqx.Module, "a model, its name, its file or its fit")
    name, fitted = type(model.model if isinstance(model, Fit) else model).__name__, list[str]()
    if isinstance(model, str) and (model.lower() in options_by_name() or not os.path.isfile(model)):
        fitted = [name := checked_name(model, ", or a saved model's file")]
    checked_options(fitted, bermudans != "own", **requested)
    if not fitted and isinstance(model, str | os.PathLike):
        name, model = str(model), load_model(as_path(model))
    return ModelChoice(name, model, fitted, checked_method(method))


def _has_smiles(market: Market) -> bool:
    return any(offset for *_, offset in market.vol_labels)


def _needs_cube(market: Market, trades: Trades) -> bool:
    """Whether any trade is priced from the swaptions' vols."""
    return any(
        x.kind.is_option
        and not (x.kind.dated_as == "cap" and market.cap_labels and not x.index_name)
        for x in holdings(trades)
    )


def fit_and_price(
    market: Market, trades: Trades, choice: ModelChoice, bermudans: str, requested: dict[str, Any]
) -> PricedBook:
    name, model, fitted, method = choice
    options = {key: value for key, value in requested.items() if value is not None}
    if fitted == ["sabr"] and not (_needs_cube(market, trades) or _has_smiles(market)):
        market = subset(market, [])
    if fitted and not (market.vol_labels or market.cap_labels or has_options(trades)):
        # The curves alone value this book.
        model = Bachelier(0.0)
    elif name == "bachelier":
        caps = cap_surface_of(market)
        model = caps.model if caps and not market.vol_labels else market.cube()
    elif fitted:
        model = (calibration := fit_by_name(name, market, options)).fit
        if not is_usable(model):
            raise failure(calibration)
        if np.isfinite(rmse := 1e4 * float(model.rmse)):
            note(f"{name} fits with an RMSE of {rmse:.2f} bp")
    elif isinstance(model, Fit) and not is_usable(model):
        raise failure(Calibration(name, model, market))
    book = value_book(market, trades, model, name, bermudans, requested["mean_reversion"], method)
    check_statuses(book)
    if lost := unpriced(book):
        count = f"{len(lost)} of the trades, which lie outside its formula's range"
        advice = advice_for(book._plan.models["model"])
        raise InputError(f"{name} cannot price {count}: {listed(lost, 20)}; {advice}")
    others = [x.holding.title for x in book._plan.parts if x.are_caplets and x.index_name]
    if others and market.cap_labels and name in ("bachelier", "sabr"):
        note(f"{listed(dict.fromkeys(others))}: no cap vols on that index; swaption vols are used")
    for choices in method_notes(book).values():
        note(choices)
    policy = {"bermudans": bermudans} if bermudans != "auto" else {}
    return dataclasses.replace(book, _options=tuple((options | policy).items()))


def _checked_by(market: Market, trades: Trades, by: By | None) -> tuple[str, ...]:
    """Called before the fit, so that a wrong name costs no waiting."""
    if by is None or (isinstance(by, list | tuple) and not by):
        return ()
    return tuple(groups_of(groupings_of(market, trades), by).labels)


def _in_full(book: PricedBook, by: tuple[str, ...]) -> PricedBook:
    return dataclasses.replace(
        book, table=with_trade_terms(book.table, book.market, book.trades), _by=by
    )


def uses_mean_reversion(*books: PricedBook) -> bool:
    """Whether a method uses a mean reversion of its own, as `Coterminal` does."""
    methods = (part.method for book in books for part in book._plan.parts)
    return any(hasattr(method, "mean_reversion") for method in methods)


def _in_currencies(
    markets: Markets,
    source: Any,
    choices: Any,
    bermudans: str,
    requested: dict[str, Any],
    by: By | None = None,
    **reading: Any,
) -> PricedBooks:
    trades, ids, skipped = as_books(source, markets, **reading)
    if isinstance(choices, ModelChoice):
        if not choices.fitted and len(trades) > 1:
            raise InputError(f"{choices.name} is a model of one currency; name one to fit to each")
        choices = dict.fromkeys(trades, choices)
    if lacking := [code for code in trades if code not in choices]:
        raise InputError(f"`model` has no entry for {listed(lacking)}")
    books = {}
    for code, book in trades.items():
        headings = _checked_by(markets[code], book, by)
        rate = f", at {markets.fx[code]:.6g} {markets.currency} for 1 {code}"
        note(f"{code}: {counted(len(book), 'trade')}{rate * (code != markets.currency)}")
        with located(code):
            priced = fit_and_price(markets[code], book, choices[code], bermudans, requested)
        books[code] = _in_full(priced, headings)
    fitted = [name for code in books for name in choices[code].fitted]
    checked_options(fitted, uses_mean_reversion(*books.values()), **requested)
    return joined_books(markets, books, ids, skipped)


def price_book(
    market: MarketSource | Markets,
    trades: Any,
    model: Any,
    *,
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
    by: str | Sequence[str] | None = None,
    method: Method | None = None,
) -> PricedBook | PricedBooks:
    """Price a book, as `jaxswap price` does. The result's `risk()` gives its sensitivities.

    Its `with_risk()` has both, and `save` writes either as `--out` does.
    A fit that fails raises `FitError`, and a trade that has no price `InputError`.

    Args:
        market: As in `calibrate_market`, and so are the options of a fit; `fixings` are as in
            `load_market`. For a book in several currencies, what `load_markets` takes or returns.
        trades: `Trades`, a batch, or what `load_trades` takes, with `sheet`, `ignore_columns`,
            `mapping` and `skip_bad`.
        model: A name that `calibrate_market` takes, a saved model's file, a fit or a model. For
            several currencies a name, which is fitted to each, or a dict with a model for each.
        bermudans: With `"own"`, the model prices them with its parameters as they are, or says that
            it cannot. Otherwise each may get a Hull-White model of its own, with `mean_reversion`
            (by default 0.03), fitted to its co-terminal swaptions: with `"quotes"` at the quoted
            vols, and with `"model"` at the model's, unless that prices it quickly, as Hull-White
            and Black-Karasinski do. `"auto"` is `"quotes"` for Hull-White, and otherwise `"model"`.
        by: One column or several, such as `"book"`, for the subtotals in `tables` and in files.
        method: Prices the trades that it can, in place of the model's default. A fit by name
            keeps the default.

    >>> book = js.price_book(js.sample_path(), js.sample_path("trades.csv"), "bachelier")
    >>> print(book.plan.columns["method"], f"{book.total:,.0f} {book.risk().vega.total:,.0f}")
    ['Analytic', 'Coterminal', 'Analytic'] 1,957,825 13,891
    """
    require_choice("`bermudans`", bermudans, BERMUDAN_POLICIES)
    requested = {"mean_reversion": mean_reversion, "beta": beta, "shift": shift, "fit_to": fit_to}
    reading = {
        "sheet": sheet,
        "ignore_columns": ignore_columns,
        "mapping": mapping,
        "skip_bad": skip_bad,
    }
    if isinstance(model, Mapping):
        choice: Any = {
            code: choice_of(x, bermudans, requested, method) for code, x in model.items()
        }
    else:
        choice = choice_of(model, bermudans, requested, method)
    loaded = as_markets(market, keep_suspect, fixings)
    if isinstance(loaded, Markets):
        return _in_currencies(loaded, trades, choice, bermudans, requested, by, **reading)
    require_type(choice, ModelChoice, "one model for one market")
    trades = as_trades(trades, loaded, **reading)
    has_legs = any(part.kind.is_leg for part in holdings(trades))
    checked_options(
        choice.fitted, has_legs or (has_calls(trades) and bermudans != "own"), **requested
    )
    headings = _checked_by(loaded, trades, by)
    book = fit_and_price(loaded, trades, choice, bermudans, requested)
    checked_options(choice.fitted, uses_mean_reversion(book), **requested)
    return _in_full(book, headings)
