"""From a book and its scenarios to profits, losses and value at risk."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jaxswap.calibration.fit import Fit
from jaxswap.core.arrays import require, single, warn
from jaxswap.core.errors import ApproximationWarning, InputError, RiskWarning
from jaxswap.core.progress import note, withheld_notes
from jaxswap.core.text import counted, listed
from jaxswap.core.tiles import check_mesh
from jaxswap.engines.method import Method
from jaxswap.io.history import load_history
from jaxswap.io.shocks import read_shocks
from jaxswap.market.market import Market
from jaxswap.market.shocks import Levels
from jaxswap.present.document import About, Document, Result
from jaxswap.present.scenarios import Losses, scenario_sections, scenario_tables
from jaxswap.present.subtotals import By, groups_of
from jaxswap.present.table import Table
from jaxswap.products.trades import Skipped, has_options
from jaxswap.risk.book import following
from jaxswap.risk.scenarios import revalue
from jaxswap.risk.tails import tail_of
from jaxswap.workflows.loading import as_markets
from jaxswap.workflows.priced_book import PricedBook, PricedBooks, groupings
from jaxswap.workflows.pricing import price_book
from jaxswap.workflows.repricing import by_currency, values_of
from jaxswap.workflows.scenario_moves import Moves, historical, shocked


@dataclasses.dataclass(frozen=True, eq=False)
class Scenarios(Result):
    """What `scenarios` returns. `pnl` is the book's change in value in each of `names`.

    `estimate` is the Greeks' estimate, and `trade_pnl` has a column for each trade. A scenario in
    `failed`, with its cause, has NaN. `var` and `expected_shortfall` are losses, at the
    `confidence`, over the others. `tables` has the `scenarios`, and the shares of the `trades`.
    """

    names: tuple[str, ...]
    pnl: np.ndarray
    estimate: np.ndarray
    trade_pnl: np.ndarray
    confidence: float
    var: float
    expected_shortfall: float
    failed: dict[str, str]
    skipped: tuple[Skipped, ...]
    _about: About
    _losses: Losses
    _tables: dict[str, Table]

    def __repr__(self) -> str:
        count = counted(len(self.names), "scenario")
        count += f", {len(self.failed)} failed" if self.failed else ""
        return f"Scenarios({count}, VaR {self.var:z,.2f} at {100 * self.confidence:g}%)"

    def _document(self) -> Document:
        losses, tables = self._losses, self._tables
        sections = lambda: scenario_sections(losses, tables)  # noqa: E731
        return Document(self._about, losses.summary, tables, sections, self.skipped)


def _for_quotes_of(market: Market, moves: Levels) -> Levels:
    """The moves without swaption vols if the market has none, as for a book of caps."""
    return moves._replace(vols=moves.vols[:, : len(market.vol_labels)])


def _estimate(book: PricedBook, moves: Levels, gamma: bool) -> np.ndarray:
    with withheld_notes():
        risk = book.risk(gamma=gamma, vanna=gamma)
    rates, vols = np.split(1e4 * moves.joined, [len(risk.delta)], axis=1)
    estimate = rates @ np.asarray(risk.delta)
    if risk.vega is not None:
        estimate += vols @ np.asarray(risk.vega)
    for matrix, others, share in ((risk.gamma, rates, 0.5), (risk.vanna, vols, 1)):
        if matrix is not None:
            estimate += share * np.sum(rates @ np.asarray(matrix) * others, axis=1)
    return estimate


def _revalued(
    book: PricedBook | PricedBooks, moves: Moves, gamma: bool, mesh: Mesh | None
) -> tuple[np.ndarray, np.ndarray, dict[int, str]]:
    """Each trade's change in each scenario, the Greeks' estimate of the book's, and failures."""
    count, failures, parts = len(moves.scenarios), dict[int, str](), []
    estimate, doubtful = np.zeros(count), np.zeros(count, bool)
    for code, part, rows in by_currency(book):
        quotes, base = _for_quotes_of(part.market, moves.quotes[code]), values_of(part)
        followed = following(part.model, part.market, part._plan)
        is_fixed_model = "model" not in followed.sources and not isinstance(part.model, Fit)
        if is_fixed_model and has_options(part.trades) and any(x.any() for x in quotes[1:]):
            note(f"{part._name} is not refitted, so it ignores shifts of vols; name a model to fit")
        rate = book.markets.fx[code] if isinstance(book, PricedBooks) else 1.0
        values, failed, in_doubt = revalue(followed, quotes, mesh)
        values *= rate * (1 + moves.fx[code][:, None])
        values -= rate * base
        parts.append((rows, values))
        estimate += rate * (_estimate(part, quotes, gamma) + moves.fx[code] * part.total)
        failures |= {k: f"{code}: {cause}" if code else cause for k, cause in failed.items()}
        doubtful |= in_doubt
    if len(parts) > 1:
        values = np.empty((count, sum(len(rows) for rows, _ in parts)))
        for rows, part_values in parts:
            values[:, rows] = part_values
        values[list(failures)] = np.nan
    if names := listed(repr(x.name) for x in itertools.compress(moves.scenarios, doubtful)):
        warn(
            f"in {names}, a price may be inaccurate, or a co-terminal's vol is floored",
            ApproximationWarning,
        )
    return values, estimate, dict(sorted(failures.items()))


def scenarios(
    market: Any,
    trades: Any,
    model: Any,
    *,
    shocks: Any = None,
    history: Any = None,
    confidence: float = 0.99,
    gamma: bool = False,
    per_trade: bool = False,
    by: By | None = None,
    mesh: Mesh | None = None,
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
    method: Method | None = None,
) -> Scenarios:
    """Revalue a book in each scenario, bootstrap and fit included, as `jaxswap scenarios` does.

    A scenario that fails is named in the result's `failed`, and in a `RiskWarning`.

    Args:
        shocks: A table's file, a frame, or a dict from each scenario's name to what
            `Market.shifted` takes. A list of shifts makes a ladder.
        history: In place of `shocks`, what `load_history` takes. Each day's change is a scenario.
        gamma: Add gamma and vanna to the Greeks' estimate, which is otherwise by delta and vega.
        per_trade: Add a table with a row for each scenario and trade.
        by: A column of the trades, or several, for subtotals.
        mesh: Share the scenarios among its devices, which may be on several hosts. The rest is as
            in `price_book`.

    >>> shocks = {"up": {"rates": 25}, "vols": {"vols": [-5, 5]}}
    >>> files = js.sample_path(), js.sample_path("trades.csv")
    >>> js.scenarios(*files, "bachelier", shocks=shocks).names
    ('up', 'vols: vols -5', 'vols: vols +5')
    """
    if (shocks is None) == (history is None):
        raise InputError("give either `shocks` or `history`")
    level = single("`confidence`", confidence)
    require("`confidence`", level, lambda x: 0 < x < 1, "between 0 and 1, such as 0.99")
    check_mesh(mesh)
    loaded = as_markets(market, keep_suspect, fixings)
    named = None if shocks is None else shocked(loaded, read_shocks(shocks))
    days = [] if history is None else load_history(history, keep_suspect=keep_suspect)
    options: dict[str, Any] = {
        **{"fit_to": fit_to, "mean_reversion": mean_reversion, "beta": beta, "shift": shift},
        **{"sheet": sheet, "ignore_columns": ignore_columns, "mapping": mapping, "method": method},
    }
    book = price_book(loaded, trades, model, bermudans=bermudans, skip_bad=skip_bad, **options)
    groups = groups_of(groupings(book), by) if by else None
    moves = named or historical(loaded, days, {code: x.market for code, x, _ in by_currency(book)})
    trade_pnl, estimate, failures = _revalued(book, moves, bool(gamma), mesh)

    pnl, names = trade_pnl.sum(axis=1), tuple(x.name for x in moves.scenarios)
    failed = {names[k]: cause for k, cause in failures.items()}
    losses = Losses(
        moves.scenarios,
        book.total,
        pnl,
        estimate,
        failures,
        confidence=float(level),
        tail=tail_of(pnl, float(level)),
        estimated_tail=tail_of(np.where(np.isnan(pnl), np.nan, estimate), float(level)),
        is_history=named is None,
        with_gamma=bool(gamma),
    )
    ids = book.table.columns["id"]
    tables = scenario_tables(
        losses, trade_pnl, ids, book.columns, values_of(book), groups, per_trade
    )
    if failed:
        count = f"{len(failed)} of {counted(len(names), 'scenario')}"
        first = f"; in the first, {next(iter(failed.values()))}"
        warn(
            f"{count} failed, and VaR leaves them out: {listed(map(repr, failed))}{first}",
            RiskWarning,
        )
    return Scenarios(
        names,
        pnl,
        estimate,
        trade_pnl,
        **{name: losses.summary[name] for name in ("confidence", "var", "expected_shortfall")},
        failed=failed,
        skipped=book.skipped,
        _about=book.about,
        _losses=losses,
        _tables=tables,
    )
