"""A hedge as it is shown and written: its trades, and the risk before and after them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxswap.core.text import counted
from jaxswap.market.surface import Label, is_off_the_money
from jaxswap.present.document import About, Document
from jaxswap.present.table import Amounts, Table, View, table_of
from jaxswap.present.trade_table import trade_table
from jaxswap.products.trades import Skipped
from jaxswap.risk.hedge_buckets import PRIOR_DAYS, node_name
from jaxswap.risk.results import Sensitivities, node_of

_ROUNDING = 1e-12
_STAGES = ("before", "hedge", "after")


class Outcome(NamedTuple):
    """A hedge and its effect. `left` is the share of the risk that remains, by kind.

    `amounts` are multiples of the user's trades if `from_user_trades`, and otherwise notionals.
    `currency` is set for a book in several. With a history of so many `moves`, `daily` is the
    standard deviation of a day's P&L before and after.
    """

    rows: list[dict[str, Any]]
    amounts: dict[str, float]
    from_user_trades: bool
    cost: float
    left: dict[str, float]
    before: Sensitivities
    after: Sensitivities
    currency: str
    moves: int
    daily: list[float] | None


class _TradesFirst(Document):
    """A document whose CSV is a plain file of trades, which `load_trades` can read."""

    def to_csv(self) -> str:
        return self.tables["trades"].to_csv()


def _by_node(risk: Sensitivities) -> dict[str, float]:
    nodes = defaultdict[str, float](float)
    for label, value in (risk.vega or {}).items():
        nodes[node_name(node_of(label))] += value
    return nodes


def _wings(risk: Sensitivities) -> dict[Label, float]:
    return {label: x for label, x in (risk.vega or {}).items() if is_off_the_money(label)}


def _compared(before: Any, after: Any) -> list[tuple[Any, float, float, float]]:
    """Rows of label, risk before, the hedge's risk and risk after. Zeros are left out."""
    noise = _ROUNDING * max(map(abs, [*before.values(), *after.values()]), default=0.0)
    pairs = ((label, before.get(label, 0.0), x) for label, x in after.items())
    return [(k, old, new - old, new) for k, old, new in pairs if max(abs(old), abs(new)) > noise]


def _ladder(kind: str, rows: Sequence[Sequence[Any]]) -> View:
    amount = Amounts(x for row in rows for x in row[1:])
    columns = list(zip(*rows, strict=True))[1:]
    shown = [row for row in rows if any(map(amount.shows, row[1:]))]
    sums: list[Sequence[Any]] = [
        ("total", *map(sum, columns)),
        ("gross", *(sum(map(abs, x)) for x in columns)),
    ]
    cells = [[name, *map(amount, values)] for name, *values in shown + sums]
    return [table_of("", ["quote" if kind == "delta" else "node", *_STAGES], cells)]


def _trades_view(outcome: Outcome, trades: Table) -> View:
    if not outcome.rows:
        return ["None."]
    columns = trades.columns
    amount = Amounts(x for x in columns["notional"] if x != "")
    cells = {
        "id": columns["id"],
        "side": [
            row["type"]
            if row["product"] in ("swap", "fra") and row["position"] == "long"
            else f"{row['position']} {row['type']}".strip()
            for row in outcome.rows
        ],
        "notional": ["listed" if x == "" else amount(x) for x in columns["notional"]],
        "strike (%)": [f"{100 * x['strike']:.4f}" if "strike" in x else "" for x in outcome.rows],
        **{x: columns[x] for x in ("expiry", "start", "tenor", "end") if any(columns[x])},
    }
    if outcome.from_user_trades:
        cells["multiple"] = [f"{x:.6g}" for x in outcome.amounts.values()]
    return [Table(cells, labels=2)]


def _result_view(outcome: Outcome, summary: dict[str, Any]) -> View:
    unit, left, smile = f" {outcome.currency}".rstrip(), outcome.left, summary["smile"]
    money, kinds = Amounts([outcome.cost, outcome.before.npv]), ["delta", "vega"]
    shares = ", ".join(f"{x} {left[x]:.1%}" for x in kinds[: 1 + (outcome.after.vega is not None)])
    lines: View = [
        f"Cost at mid: {money(abs(outcome.cost))}{unit}"
        + (", received" if outcome.cost < 0 and money.shows(outcome.cost) else ""),
        f"Risk left: {left['total']:.1%} of the standard deviation ({shares})",
    ]
    if outcome.daily:
        before, after = map(Amounts(outcome.daily), outcome.daily)
        weight = PRIOR_DAYS / (PRIOR_DAYS + outcome.moves)
        lines.append(
            f"Standard deviation of daily P&L: {before} before and {after}{unit} after, from "
            f"{counted(outcome.moves, 'daily move')} with {weight:.0%} weight on assumed "
            "correlations"
        )
    if smile["gross_after"] > 1e-6 * (summary["vega"]["gross_before"] + smile["gross_before"]):
        before, after = map(Amounts(smile.values()), smile.values())
        lines.append(
            f"Smile risk is not hedged: gross vega to quotes away from the money is {after}{unit} "
            f"(before: {before})"
        )
    return lines


def hedge_document(outcome: Outcome, about: About, skipped: Sequence[Skipped]) -> Document:
    risks = outcome.before, outcome.after
    ladders = {
        "delta": _compared(*(risk.delta for risk in risks)),
        "vega": _compared(*map(_by_node, risks)),
    }
    wings = [(*label, *values) for label, *values in _compared(*map(_wings, risks))]
    summary: dict[str, Any] = {"currency": outcome.currency} if outcome.currency else {}
    summary |= {"cost": outcome.cost, "left": outcome.left}
    for kind, rows in (ladders | {"smile": wings}).items():
        summary[kind] = {
            when: math.fsum(abs(row[k]) for row in rows)
            for when, k in (("gross_before", -3), ("gross_after", -1))
        }
    if outcome.daily:
        summary["daily_deviation"] = dict(zip(("before", "after"), outcome.daily, strict=True))
    buckets = [(kind, *row) for kind, rows in ladders.items() for row in rows]
    tables = {
        "trades": trade_table(outcome.rows),
        "amounts": table_of("", ["instrument", "amount"], list(outcome.amounts.items())),
        "risk": table_of("", ["measure", "bucket", *_STAGES], buckets, labels=2),
        "smile_risk": table_of("", ["expiry", "tenor", "offset_bp", *_STAGES], wings, labels=3),
    }

    def sections() -> dict[str, View]:
        unit = f", in {outcome.currency}" * bool(outcome.currency)
        titles = {
            "delta": f"Delta for +1 bp in one curve quote{unit}",
            "vega": f"Vega for +1 bp of normal vol at all strikes{unit}",
        }
        return {
            "Trades": _trades_view(outcome, tables["trades"]),
            **{titles[kind]: _ladder(kind, rows) for kind, rows in ladders.items() if rows},
            "Result": _result_view(outcome, summary),
        }

    return _TradesFirst(about, summary, tables, sections, skipped)
