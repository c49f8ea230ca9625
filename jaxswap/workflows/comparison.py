"""One book's values in several models that are fitted to one market."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.core.errors import InputError, located
from jaxswap.core.text import counted
from jaxswap.engines.dynamics import CurveModel
from jaxswap.present.comparison import comparison_sections, comparison_tables
from jaxswap.present.document import About, Document, Result, about
from jaxswap.present.table import Table
from jaxswap.pricing.registry import MODELS
from jaxswap.products.trades import Skipped
from jaxswap.risk.sources import model_of
from jaxswap.workflows.loading import as_market, as_trades
from jaxswap.workflows.priced_book import PricedBook, bermudan_note
from jaxswap.workflows.pricing import ModelChoice, choice_of, fit_and_price
from jaxswap.workflows.repricing import values_of


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison(Result):
    """What `compare` returns. `values` has a row for each trade, and a column for each of `models`.

    `tables` has those with each trade's `range`, and the fit and the total of each of the `models`.
    """

    models: tuple[str, ...]
    values: np.ndarray
    skipped: tuple[Skipped, ...]
    _about: About
    _tables: dict[str, Table]

    def __repr__(self) -> str:
        return f"Comparison({counted(len(self.values), 'trade')}, {len(self.models)} models)"

    def _document(self) -> Document:
        sections = lambda: comparison_sections(self._tables)  # noqa: E731
        return Document(self._about, {}, self._tables, sections, self.skipped)


def _rmse_bp(book: PricedBook) -> float:
    return 1e4 * float(book.model.rmse) if isinstance(book.model, Fit) else math.nan


def _is_curve_model(choice: ModelChoice) -> bool:
    named = (x.kind for x in MODELS.values() if x.recipes.keys() & choice.fitted)
    return issubclass(next(named, type(model_of(choice.model))), CurveModel)


def compare(
    market: Any,
    trades: Any,
    models: Sequence[Any],
    *,
    mean_reversion: float | None = None,
    sheet: str | None = None,
    keep_suspect: bool = False,
    ignore_columns: Sequence[str] = (),
    fixings: Any = None,
    mapping: Any = None,
    skip_bad: bool = False,
) -> Comparison:
    """Price trades in each of several models, as `jaxswap compare` does.

    A term-structure model prices Bermudans itself; a smile model prices them by their co-terminals.
    So the range of a trade's values is its model risk, among models that agree on the market.

    Args:
        models: Two or more of what `price_book` takes, as are the other arguments.
        mean_reversion: Held fixed in each model that is fitted, and in the co-terminals' fits.

    >>> trade = dict(type="payer", expiry="5Y", tenor="10Y", strike="ATM+50", notional=1e7)
    >>> js.compare(js.sample_path(), [trade], ["bachelier", "sabr"]).tables["trades"]
    Table(1 row: id, bachelier, sabr, range, range_bp)
    """
    if not isinstance(models, list | tuple) or len(models) < 2:
        raise InputError("give a list of two or more models to compare")
    requested = dict.fromkeys(("beta", "shift", "fit_to")) | {"mean_reversion": mean_reversion}
    choices = [choice_of(model, "auto", requested) for model in models]
    if len(set(names := tuple(choice.name for choice in choices))) < len(names):
        raise InputError("two of the models have the same name; save one, and give its file")
    loaded = as_market(market, keep_suspect, fixings)
    reading = {"sheet": sheet, "ignore_columns": ignore_columns, "mapping": mapping}
    dated, books = as_trades(trades, loaded, **reading, skip_bad=skip_bad), []
    for choice in choices:
        bermudans = "own" if _is_curve_model(choice) else "auto"
        with located(choice.name):
            books.append(fit_and_price(loaded, dated, choice, bermudans, requested))
    values = np.stack(list(map(values_of, books)), axis=1)
    fits = [(_rmse_bp(book), bermudan_note(book) or "") for book in books]
    tables = comparison_tables(dated, names, values, fits)
    return Comparison(names, values, dated.skipped, about(", ".join(names), loaded), tables)
