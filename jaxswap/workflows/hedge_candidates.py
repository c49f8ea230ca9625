"""The instruments from which a hedge is chosen, each with its risk under the book's own model."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.progress import note, withheld_notes
from jaxswap.core.text import listed
from jaxswap.io.trades.file import load_trades
from jaxswap.market.hedge_instruments import Quoted, Row, caps, curve_instruments, straddles
from jaxswap.market.trade_rows import rows_of
from jaxswap.products.trades import Trades, contracts_of
from jaxswap.risk.hedge_buckets import Grid
from jaxswap.risk.results import Sensitivities
from jaxswap.workflows.priced_book import PricedBook
from jaxswap.workflows.repricing import with_trades

# Less risk than this per unit of notional is rounding error, and must not be used to hedge.
_NO_RISK = 1e-13


class Candidate(NamedTuple):
    """One unit of an instrument: its `rows` in a table of trades, and its `risk` by bucket."""

    name: str
    rows: list[Row]
    risk: np.ndarray


def risk_under_same_fit(book: PricedBook, trades: Trades, per_trade: bool) -> Sensitivities:
    """The risk of other trades under the book's model, which is not fitted again."""
    with withheld_notes():
        return with_trades(book, trades).risk(per_trade=per_trade)


def user_candidates(book: PricedBook, trades: Trades, grid: Grid) -> list[Candidate]:
    rows, risks = rows_of(trades, book.market), risk_under_same_fit(book, trades, True).trades or {}
    if failed := [name for name, risk in risks.items() if risk.status or math.isnan(risk.npv)]:
        cause = risks[failed[0]].message
        raise InputError(
            f"{book._name} gives no sensitivities for {listed(map(repr, failed))}: {cause}"
        )
    columns = (grid.of(risks[name]) for name in trades.ids)
    notionals = np.abs(contracts_of(trades).notional)
    return [
        Candidate(row["id"], [row], risk * (np.abs(risk).max() > _NO_RISK * notional))
        for row, risk, notional in zip(rows, columns, notionals, strict=True)
    ]


def _loaded(book: PricedBook, quoted: Sequence[Quoted]) -> Trades | None:
    rows = [
        row | {"id": f"{k} {leg}", "type": row.get("type", "")}
        for k, instrument in enumerate(quoted)
        for leg, row in enumerate(instrument.rows)
    ]
    with withheld_notes():
        return load_trades(rows, book.market, skip_bad=True) if rows else None


def market_candidates(book: PricedBook, grid: Grid, risk: np.ndarray) -> list[Candidate]:
    """The curves' instruments and, where the book has the `risk` for them, straddles and caps."""
    market, quoted = book.market, curve_instruments(book.market)
    for family, instruments in {"swaptions": straddles, "caps": caps}.items():
        quoted += instruments(market) if risk[grid.family == family].any() else []
    rows, risks = dict[str, Row](), dict[str, Sensitivities]()
    if (trades := _loaded(book, quoted)) is not None:
        rows = {row["id"]: row for row in rows_of(trades, market)}
        risks = risk_under_same_fit(book, trades, True).trades or {}
    candidates, unusable = [], []
    for k, (name, legs) in enumerate(quoted):
        ids = [f"{k} {leg}" for leg in range(len(legs))]
        is_priced = all(x in risks and not risks[x].status for x in ids)
        total = sum((grid.of(risks[x]) for x in ids if is_priced), np.zeros_like(risk))
        if np.abs(total).max() > _NO_RISK:
            candidates.append(Candidate(name, [rows[x] for x in ids], total))
        else:
            unusable.append(name)
    if unusable:
        note(f"not used as hedges, having no price or no risk on this market: {listed(unusable)}")
    return candidates
