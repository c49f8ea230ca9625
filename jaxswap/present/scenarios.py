"""Profits and losses in scenarios, as tables."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.text import counted, printable
from jaxswap.io.shocks import Scenario, step_name
from jaxswap.present.subtotals import Groups, without_clashes
from jaxswap.present.table import Amounts, Cell, IsoDate, Table, View, row_count, table_of
from jaxswap.risk.tails import Tail, tail_of

_MOST_SCENARIOS, _WORST, _MOST_TRADES = 40, 10, 20
_MEASURES = {"npv": "value", "var": "VaR", "expected_shortfall": "expected shortfall"}


class Losses(NamedTuple):
    """A book's `value`, and its `pnl` in each scenario, with the Greeks' `estimate` of that."""

    scenarios: list[Scenario]
    value: float
    pnl: np.ndarray
    estimate: np.ndarray
    failures: dict[int, str]
    confidence: float
    tail: Tail
    estimated_tail: Tail
    is_history: bool
    with_gamma: bool

    @property
    def summary(self) -> dict[str, Any]:
        def measures(tail: Tail, pnl: np.ndarray) -> dict[str, float]:
            return {"var": float(tail.var(pnl)), "expected_shortfall": float(tail.shortfall(pnl))}

        return {
            "total": self.value,
            "confidence": self.confidence,
            **measures(self.tail, self.pnl),
            "estimate": measures(self.estimated_tail, self.estimate),
            "failed": {self.scenarios[k].name: cause for k, cause in self.failures.items()},
        }


def _contributions(losses: Losses, values: np.ndarray, pnl: np.ndarray) -> dict[str, list[Any]]:
    shares = (values, losses.tail.var(pnl), losses.tail.shortfall(pnl))
    return {name: x.tolist() for name, x in zip(_MEASURES, shares, strict=True)}


def _long_table(names: list[Any], labels: Mapping[str, Sequence[str]], pnl: np.ndarray) -> Table:
    scenario, column = np.nonzero(pnl)
    keys = {
        k: np.array(x, object)[column].tolist()
        for k, x in without_clashes(["scenario", "pnl"], labels).items()
    }
    first = {"scenario": np.array(names, object)[scenario].tolist()}
    return Table(first | keys | {"pnl": pnl[scenario, column].tolist()}, labels=1 + len(labels))


def scenario_tables(
    losses: Losses,
    pnl: np.ndarray,
    ids: Sequence[str],
    columns: Mapping[str, Sequence[str]],
    values: np.ndarray,
    groups: Groups | None,
    per_trade: bool,
) -> dict[str, Table]:
    """The result's tables. `pnl` has a row for each scenario and a column for each trade."""
    names = [IsoDate(x.name) if losses.is_history else x.name for x in losses.scenarios]
    rows = {"scenario": names, "pnl": losses.pnl.tolist(), "estimate": losses.estimate.tolist()}
    rows["failure"] = [losses.failures.get(k, "") for k in range(len(names))]
    shares = _contributions(losses, values, pnl)
    trades = {"id": list(ids), **without_clashes(["id", *shares], columns), **shares}
    tables = {"scenarios": Table(rows), "trades": Table(trades)}
    if groups is not None:
        sums = np.stack([np.bincount(groups.codes, row) for row in pnl])
        shares = {"trades": groups.sizes.tolist()}
        shares |= _contributions(losses, np.bincount(groups.codes, values), sums)
        shares["var_alone"] = [float(tail_of(x, losses.confidence).var(x)) for x in sums.T]
        tables["subtotals"] = Table(
            without_clashes(shares, groups.labels) | shares, len(groups.labels)
        )
        tables["subtotal_pnl"] = _long_table(names, groups.labels, sums)
    return tables | ({"trade_pnl": _long_table(names, {"id": ids}, pnl)} if per_trade else {})


def _listing(losses: Losses, chosen: Sequence[int]) -> Table:
    amount, rows = Amounts(losses.pnl[list(chosen)].tolist()), list[list[Any]]()
    for k in chosen:
        pnl, failed = float(losses.pnl[k]), k in losses.failures
        text, bar = ("failed", Cell()) if failed else (amount(pnl), Cell(bar=pnl / amount.largest))
        rows.append([losses.scenarios[k].name, text, amount(losses.estimate[k]), bar])
    return table_of("", ["scenario", "P&L", "by the Greeks", ""], rows)


def _grid(losses: Losses, members: list[int]) -> Table:
    """A ladder of two axes, with the first down the page."""
    amount, cells = Amounts(losses.pnl[members].tolist()), dict[str, dict[str, Cell]]()
    for k in members:
        down, across = map(step_name, losses.scenarios[k].steps)
        pnl = float(losses.pnl[k])
        cell = Cell("failed") if k in losses.failures else Cell(amount(pnl), pnl / amount.largest)
        cells.setdefault(down, {})[across] = cell
    corner = " \\ ".join(step.label for step in losses.scenarios[members[0]].steps)
    rows = [[name, *row.values()] for name, row in cells.items()]
    return table_of("", [corner, *next(iter(cells.values()))], rows)


def _scenario_sections(losses: Losses) -> dict[str, View]:
    in_grids = [k for k, x in enumerate(losses.scenarios) if len(x.steps) == 2]
    listed = sorted(set(range(len(losses.scenarios))) - set(in_grids))
    title, count = "P&L in each scenario", len(listed)
    if count > (_WORST if losses.is_history else _MOST_SCENARIOS):
        listed = [listed[k] for k in np.argsort(losses.pnl[listed], kind="stable")[:_WORST]]
        title = f"The {_WORST} worst of {count:,} scenarios"
    sections: dict[str, View] = {title: [_listing(losses, listed)]} if listed else {}
    for name, members in itertools.groupby(in_grids, lambda k: losses.scenarios[k].ladder):
        sections[f"P&L in {printable(name)}"] = [_grid(losses, list(members))]
    return sections


def _tail_view(losses: Losses) -> View:
    summary, count = losses.summary, len(losses.pnl) - len(losses.failures)
    names = ("var", "expected_shortfall")
    amount = Amounts(summary[name] for name in names)
    rows = [[_MEASURES[x], amount(summary[x]), amount(summary["estimate"][x])] for x in names]
    greeks = "delta, gamma, vega and vanna" if losses.with_gamma else "delta and vega"
    view: View = [table_of("", ["loss", "revalued", f"by {greeks}"], rows)]
    if round(count * (1 - losses.confidence), 9) < 1:
        few = counted(count, "scenario")
        view.append(f"With only {few}, VaR and expected shortfall both equal the worst loss")
    return view


def _contribution_view(table: Table, labels: Sequence[str], rows: Sequence[int]) -> View:
    columns = {label: [table.columns[label][k] for k in rows] for label in labels}
    cells = {}
    for name, heading in (_MEASURES | {"var_alone": "VaR alone"}).items():
        if name in table.columns:
            numbers = [table.columns[name][k] for k in rows]
            cells[heading] = list(map(Amounts(numbers), numbers))
    return [Table(without_clashes(cells, columns) | cells, labels=len(labels))]


def scenario_sections(losses: Losses, tables: Mapping[str, Table]) -> dict[str, View]:
    sections, trades = _scenario_sections(losses), tables["trades"]
    if losses.failures:
        rows = [(losses.scenarios[k].name, cause) for k, cause in losses.failures.items()]
        sections["Failed, and not in VaR"] = [table_of("", ["scenario", "cause"], rows, labels=2)]
    if math.isnan(losses.summary["var"]):
        return sections
    basis = "" if losses.is_history else ", if these scenarios are equally likely"
    sections[f"Value at risk at {100 * losses.confidence:g}%{basis}"] = _tail_view(losses)
    if groups := tables.get("subtotals"):
        labels = list(groups.columns)[: groups.labels]
        sections["Each group's contribution"] = _contribution_view(
            groups, labels, range(row_count(groups))
        )
    order = np.argsort(-np.abs(trades.columns["expected_shortfall"]), kind="stable").tolist()
    part = f": the {_MOST_TRADES} largest of {len(order):,}" * (len(order) > _MOST_TRADES)
    shares = _contribution_view(trades, ["id"], sorted(order[:_MOST_TRADES]))
    return sections | {f"Each trade's contribution{part}": shares}
