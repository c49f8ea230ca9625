"""A P&L explain as tables."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxswap.market.market import Market
from jaxswap.market.shocks import Levels
from jaxswap.market.surface import cap_strike
from jaxswap.present.subtotals import By, subtotals, without_clashes
from jaxswap.present.table import Amounts, Cell, Table, View, row_count, table_of
from jaxswap.risk.attribution import with_smile_held
from jaxswap.risk.results import Sensitivities

TERMS = (
    *("carry_and_roll_down", "time_decay", "delta", "gamma", "vega", "smile", "cross_terms"),
    *("fixings", "cash_paid", "exercises", "changed_quotes", "fx"),
    *("new_trades", "dropped_trades", "amended_trades", "unexplained"),
)
_MOST_TRADES, _MOST_BUCKETS = 20, 12


def bucket_rows(market: Market, risk: Sensitivities, move: Levels) -> list[tuple[Any, ...]]:
    """The term, the quote, its move in bp, the risk for 1 bp, and their product.

    A vol's bucket is all strikes of an expiry and tenor, or of a cap's maturity. A smile's change
    has no one size, so its row has only the amount.
    """
    moves = 1e4 * move.rates
    rows: list[tuple[Any, ...]] = [
        ("delta", label, bp, delta, bp * delta)
        for (label, delta), bp in zip(risk.delta.items(), moves.tolist(), strict=True)
    ]
    if risk.vega is not None:
        vol_moves, level_moves = (
            1e4 * x.joined[len(moves) :] for x in (move, with_smile_held(market, move))
        )
        nodes, vega = defaultdict[str, list[int]](list), np.asarray(risk.vega)
        for k, label in enumerate(risk.vega):
            nodes[f"{label[0]} cap" if cap_strike(label) else f"{label[0]} x {label[1]}"].append(k)
        smile, vegas = (
            vega * (vol_moves - level_moves),
            {x: math.fsum(vega[k]) for x, k in nodes.items()},
        )
        sizes = {node: float(level_moves[k[0]]) for node, k in nodes.items()}
        rows += [("vega", x, sizes[x], vegas[x], sizes[x] * vegas[x]) for x in nodes]
        rows += [("smile", x, math.nan, math.nan, math.fsum(smile[k])) for x, k in nodes.items()]
    largest = max(abs(row[-1]) for row in rows)
    return [row for row in rows if abs(row[-1]) > 1e-13 * largest]


def explain_tables(
    ids: Sequence[str],
    columns: Mapping[str, Sequence[str]],
    amounts: Mapping[str, np.ndarray],
    buckets: Sequence[tuple[Any, ...]],
    groupings: Mapping[str, Sequence[str]],
    by: By | None,
) -> dict[str, Table]:
    """`amounts` has each trade's two values and its terms. `by` names some of the `groupings`."""
    ends = {name: amounts[name] for name in ("yesterday", "today")}
    values = ends | {"total": ends["today"] - ends["yesterday"]} | dict(amounts)
    numbers = {name: (x + 0.0).tolist() for name, x in values.items()}
    rows = [[None if x != x else x for x in row] for row in buckets]
    tables = {
        "trades": Table({"id": list(ids), **without_clashes(["id", *numbers], columns), **numbers}),
        "buckets": table_of("", ["term", "quote", "move_bp", "risk", "amount"], rows, labels=2),
    }
    return tables | ({"subtotals": subtotals(groupings, by, values)} if by else {})


def _heading(name: str) -> str:
    return name.replace("roll_down", "roll-down").replace("_", " ").replace("fx", "FX")


def _terms_table(summary: Mapping[str, Any]) -> Table:
    terms, amount = summary["terms"], Amounts(summary["terms"].values())
    rows: list[list[Any]] = [
        [_heading(name), amount(x), Cell(bar=x / amount.largest)]
        for name, x in terms.items()
        if x or name == "unexplained"
    ]
    return table_of("", ["term", "amount", ""], [*rows, ["total", amount(summary["total"]), ""]])


def _by_row(table: Table, labels: Sequence[str], rows: Sequence[int]) -> Table:
    """These rows for display, without the terms that round to zero in all of them."""
    amount = Amounts(table.columns["total"])
    shown = [x for x in ("total", *TERMS) if x in table.columns]
    numbers = {_heading(name): [table.columns[name][k] for k in rows] for name in shown}
    cells = {
        name: list(map(amount, x))
        for name, x in numbers.items()
        if name in ("total", "unexplained") or any(map(amount.shows, x))
    }
    names = {label: [table.columns[label][k] for k in rows] for label in labels}
    return Table(without_clashes(cells, names) | cells, labels=len(labels))


def _largest(values: Sequence[float], most: int) -> list[int]:
    """The indices of the `most` largest values by magnitude, in their original order."""
    return sorted(np.argsort(-np.abs(values), kind="stable")[:most].tolist())


def _bucket_sections(buckets: Table) -> dict[str, View]:
    sections, amount = dict[str, View](), Amounts(buckets.columns["amount"])
    for term in ("delta", "vega", "smile"):
        records = [
            x for x in buckets.to_records() if x["term"] == term and amount.shows(x["amount"])
        ]
        kept = [records[k] for k in _largest([x["amount"] for x in records], _MOST_BUCKETS)]
        columns = {"quote": [x["quote"] for x in kept]}
        if term != "smile":
            columns["move, bp"] = [f"{x['move_bp']:+z.2f}" for x in kept]
            risks = [x["risk"] for x in kept]
            columns[f"{term} for 1 bp"] = list(map(Amounts(risks), risks))
        columns["amount"] = [amount(x["amount"]) for x in kept]
        part = f": the {len(kept)} largest of {len(records)}" * (len(kept) < len(records))
        sections |= {f"{term.capitalize()}, by bucket{part}": [Table(columns)]} if kept else {}
    return sections


def explain_sections(summary: Mapping[str, Any], tables: Mapping[str, Table]) -> dict[str, View]:
    trades, ends = tables["trades"], "From {yesterday:z,.2f} to {today:z,.2f}".format(**summary)
    gross_change, unexplained = (
        math.fsum(map(abs, trades.columns[x])) for x in ("total", "unexplained")
    )
    view: View = [ends, _terms_table(summary)]
    if gross_change:
        view.append(
            f"Trade by trade, {unexplained / gross_change:.4%} of the changes is unexplained"
        )
    sections = {"The change in value": view, **_bucket_sections(tables["buckets"])}
    if groups := tables.get("subtotals"):
        labels = list(groups.columns)[: groups.labels]
        sections["Subtotals"] = [_by_row(groups, labels, range(row_count(groups)))]
    rows, count = _largest(trades.columns["total"], _MOST_TRADES), row_count(trades)
    part = f": the {len(rows)} largest of {count:,}" * (len(rows) < count)
    return sections | {f"By trade{part}": [_by_row(trades, ["id"], rows)]}
