"""From files to a book's prices, and on to its risk."""

import dataclasses
import math
import os
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.core.arrays import on_host, require_choice, require_type
from jaxswap.core.errors import FitError, InputError
from jaxswap.core.progress import note, progress
from jaxswap.core.status import Status
from jaxswap.core.text import Shown, counted, listed, printable
from jaxswap.engines.method import Valuation
from jaxswap.engines.model import AnyModel, advice_for
from jaxswap.io.model_file import load_model
from jaxswap.io.tables.files import as_path
from jaxswap.io.trades.file import load_trades
from jaxswap.market.market import Market
from jaxswap.market.sabr_cube import is_usable
from jaxswap.present.results import value_table
from jaxswap.present.table import Table, table_of
from jaxswap.pricing.coterminal import MEAN_REVERSION, Coterminal
from jaxswap.pricing.plan import BERMUDAN_POLICIES, Plan
from jaxswap.products.batch import Batch
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.trades import Trades, has_calls
from jaxswap.risk.book import following, plan_on, with_fixed_strikes
from jaxswap.risk.results import Sensitivities
from jaxswap.risk.sensitivities import book_risk
from jaxswap.workflows.fitting import (
    Calibration,
    MarketSource,
    as_market,
    checked_name,
    checked_options,
    failure,
    fit_by_name,
    options_by_name,
)


@dataclasses.dataclass(frozen=True, eq=False)
class PricedBook(Shown):
    """What `price_book` returns. `table` is as from `price_table`, and `model` may be a `Fit`."""

    market: Market
    trades: Trades
    model: Fit | AnyModel
    table: Table
    _name: str
    _plan: Plan
    _status: np.ndarray

    def __repr__(self) -> str:
        name = printable(self._name)
        return f"PricedBook({counted(len(self.trades), 'trade')}, {name}, total {self.total:z,.2f})"

    @property
    def total(self) -> float:
        return math.fsum(self.table.columns["npv"])

    @property
    def plan(self) -> Table:
        """Which model and method value each kind of trade, and why."""
        names = {"model": self._name, "quotes": "the quoted vols"}
        rows = dict.fromkeys(
            (x.holding.title, names[x.source], type(x.method).__name__, x.reason)
            for x in self._plan.parts
        )
        return table_of("", ["trades", "model", "method", "why"], list(rows), labels=4)

    def risk(
        self, *, per_trade: bool = False, gamma: bool = False, vanna: bool = False
    ) -> Sensitivities:
        """`sensitivities`, by the same plan as the prices."""
        book = following(self.model, self.market, self._plan)
        if "model" not in book.sources:
            lost = "vega is that of the Bermudans alone" if book.sources else "there is no vega"
            note(f"{self._name} is not refitted, so {lost}; name a model to fit for all of it")
        return book_risk(book, bool(per_trade), bool(gamma), bool(vanna))


def value_book(
    market: Market,
    trades: Trades,
    model: Fit | AnyModel,
    name: str,
    bermudans: str = "auto",
    mean_reversion: float | None = None,
) -> PricedBook:
    """A trade that the model cannot price has NaN."""
    level = MEAN_REVERSION if mean_reversion is None else mean_reversion
    plan = plan_on(model, market, trades, bermudans=bermudans, mean_reversion=level)
    value, status = on_host(plan.value(market.curves))
    return PricedBook(market, trades, model, value_table(value, market, trades), name, plan, status)


def bermudan_note(book: PricedBook) -> str | None:
    """How the book's Bermudans are priced, if it has any."""
    part = next((x for x in book._plan.parts if isinstance(x.batch, Bermudans)), None)
    if part is None:
        return None
    if not isinstance(part.method, Coterminal):
        return f"Bermudans are priced in {book._name} itself, by {type(part.method).__name__}"
    quoted = part.source == "quotes" or book._name == "bachelier"
    vols = "quoted vols" if quoted else f"vols from {book._name}"
    return (
        "Bermudans are priced in Hull-White with a mean reversion of "
        f"{part.method.mean_reversion:g}, each fitted to its co-terminal swaptions at {vols}"
    )


def check_statuses(book: PricedBook) -> None:
    """Refuse a Bermudan that misses its co-terminals, and name each trade that is in doubt."""
    failed = np.flatnonzero(np.isin(book._status, (Status.INFEASIBLE, Status.STALLED)))
    if names := listed(repr(book.trades.ids[k]) for k in failed):
        raise FitError(
            f"{names}: Hull-White cannot reach the co-terminals' vols. {bermudan_note(book)}"
        )
    book._plan.warn(Valuation(book.table.columns["npv"], book._status), of_nans=False)


def unpriced(book: PricedBook) -> list[str]:
    return [
        repr(book.trades.ids[k]) for k in np.flatnonzero(~np.isfinite(book.table.columns["npv"]))
    ]


def as_trades(
    source: Any, market: Market, sheet: str | None = None, ignore_columns: Sequence[str] = ()
) -> Trades:
    if not isinstance(source, Trades | Batch):
        with progress("Reading the trades"):
            return load_trades(source, market, sheet=sheet, ignore_columns=ignore_columns)
    if sheet is not None or ignore_columns:
        raise InputError("`sheet` and `ignore_columns` apply only to a table of trades")
    return with_fixed_strikes(source, market)


def price_book(
    market: MarketSource,
    trades: Any,
    model: Any,
    *,
    bermudans: str = "auto",
    mean_reversion: float | None = None,
    beta: float | None = None,
    shift: float | None = None,
    sheet: str | None = None,
    keep_suspect: bool = False,
    ignore_columns: Sequence[str] = (),
) -> PricedBook:
    """Price a book, as `jaxswap price` does. The result's `risk()` gives its sensitivities.

    A fit that fails raises `FitError`, and a trade that has no price `InputError`.

    Args:
        market: As in `calibrate_market`, and so are the options of a fit.
        trades: `Trades`, a batch, or what `load_trades` takes, with `sheet` and `ignore_columns`.
        model: A name that `calibrate_market` takes, a saved model's file, a fit or a model.
        bermudans: With `"own"`, the model prices them with its parameters as they are, or says that
            it cannot. Otherwise each may get a Hull-White model of its own, with `mean_reversion`
            (by default 0.03), fitted to its co-terminal swaptions: with `"quotes"` at the quoted
            vols, and with `"model"` at the model's, unless that can price it. `"auto"` is
            `"quotes"` for Hull-White, and `"model"` for the rest.

    >>> book = js.price_book(js.sample_path(), js.sample_path("trades.csv"), "bachelier")
    >>> print(book.plan.columns["method"], f"{book.total:,.0f} {book.risk().vega.total:,.0f}")
    ['Analytic', 'Coterminal', 'Analytic'] 1,957,825 13,891
    """
    require_choice("`bermudans`", bermudans, BERMUDAN_POLICIES)
    model = model.fit if isinstance(model, Calibration) else model
    require_type(model, str | os.PathLike | eqx.Module, "a model, its name, its file or its fit")
    name, fitted = type(model.model if isinstance(model, Fit) else model).__name__, list[str]()
    if isinstance(model, str) and (model.lower() in options_by_name() or not os.path.isfile(model)):
        fitted = [name := checked_name(model, ", or a saved model's file")]
    requested = {"mean_reversion": mean_reversion, "beta": beta, "shift": shift}
    checked_options(fitted, bermudans != "own", **requested)
    if not fitted and isinstance(model, str | os.PathLike):
        name, model = str(model), load_model(as_path(model))
    market = as_market(market, keep_suspect)
    trades = as_trades(trades, market, sheet, ignore_columns)
    options = checked_options(fitted, has_calls(trades) and bermudans != "own", **requested)
    if name == "bachelier":
        model = market.cube()
    elif fitted:
        model = (calibration := fit_by_name(name, market, options)).fit
        if not is_usable(model):
            raise failure(calibration)
        if np.isfinite(rmse := 1e4 * float(model.rmse)):
            note(f"{name} fits with an RMSE of {rmse:.2f} bp")
    elif isinstance(model, Fit) and not is_usable(model):
        raise failure(Calibration(name, model, market))
    book = value_book(market, trades, model, name, bermudans, mean_reversion)
    by_coterminals = any(isinstance(part.method, Coterminal) for part in book._plan.parts)
    checked_options(fitted, by_coterminals, **requested)
    check_statuses(book)
    if lost := unpriced(book):
        count = f"{len(lost)} of the trades, which lie outside its formula's range"
        advice = advice_for(book._plan.models["model"])
        raise InputError(f"{name} cannot price {count}: {listed(lost, 20)}; {advice}")
    if has_calls(trades):
        note(str(bermudan_note(book)))
    return book
