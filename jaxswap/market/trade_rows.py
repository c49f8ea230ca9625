"""A loaded book as rows of a table again, which mean the same trades on any later day."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxswap.core.arrays import factorised
from jaxswap.core.errors import InputError
from jaxswap.market.contracts import OWN_TERM_COLUMNS, Listed, TradeColumns, terms_of
from jaxswap.market.dates import When
from jaxswap.market.legs import expiry_and_start
from jaxswap.market.market import Market, setting_of
from jaxswap.products.kinds import KINDS
from jaxswap.products.trades import Trades, contracts_of, holdings

_SECOND = {"collars": "floor_strike", "digitals": "payout"}
_SIDES = {"payer": "receiver", "cap": "floor"}


def _with_indices(trades: Trades, contracts: TradeColumns) -> TradeColumns:
    """A trade that is on another index than the market's names it."""
    terms = contracts.terms.copy()
    for part in holdings(trades):
        for k in part.rows if part.index_name else ():
            terms[k] = terms[k]._replace(index_name=part.index_name)
    return contracts._replace(terms=terms)


def _dated(contracts: TradeColumns, market: Market) -> TradeColumns:
    """Nothing counts from the market's date: an expiry is a date, and so is a start at spot."""
    setting, expiries, starts = setting_of(market), *(x.original.copy() for x in contracts[1:3])
    groups, group = factorised(zip(contracts.terms, contracts.kind, strict=True))
    for k, (terms, kind) in enumerate(groups):
        rows, style = np.flatnonzero(group == k), KINDS[kind].dated_as
        if style == "future":
            continue
        expiry, start = contracts.expiry.take(rows), contracts.start.take(rows)
        convention = terms_of(setting, terms, style).convention
        day, first = expiry_and_start(convention, setting.today, expiry, start)
        if style == "cancellable swap":
            never = When.of([None] * len(rows))
            first = expiry_and_start(convention, setting.today, never, start)[1]
        expiries[rows[~expiry.empty]] = list(day[~expiry.empty])
        at_spot = start.empty & (expiry.empty | (style == "cancellable swap"))
        starts[rows[at_spot]] = list(first[at_spot])
    return contracts._replace(expiry=When.of(list(expiries)), start=When.of(list(starts)))


def _product(kind: str, payer: int) -> dict[str, str]:
    style = KINDS[kind].style
    if KINDS[kind].is_leg:
        return {"product": style, "type": KINDS[kind].side_named(payer)}
    side = "cap" if kind in ("caps", "digitals") else "payer"
    side = side if payer > 0 else _SIDES[side]
    if style in ("straddle", "collar", "future"):
        return {"product": style, "type": ""}
    return {"product": side if kind == "caps" else style, "type": side}


def _cells(trades: TradeColumns, k: int) -> Iterator[tuple[str, Any]]:
    kind, amount = trades.kind[k], float(trades.notional[k])
    yield from _product(kind, trades.payer[k]).items()
    yield "position", "short" if np.signbit(amount) else "long"
    for name in ("expiry", "start", "tenor", "end", "first_call"):
        yield name, getattr(trades, name).original[k]
    if kind == "futures":
        yield "price", 100 - 100 * float(trades.strike[k])
    elif trades.strikes[k] is None and trades.payer[k]:
        yield "strike", float(trades.strike[k])
    yield "notional", abs(amount) if trades.notionals[k] is None else None
    for name in ("notionals", "strikes", "exercise_dates"):
        yield name, getattr(trades, name)[k]
    if (settlement := str(trades.settlement[k])) != "physical":
        yield "settlement", "par yield" if settlement == "cash" else settlement
    yield from zip(OWN_TERM_COLUMNS, trades.terms[k], strict=True)
    yield from (trades.product_terms[k] or {}).items()
    yield "spread", float(trades.spread[k]) or None
    if kind in _SECOND:
        yield _SECOND[kind], float(trades.second[k])
    if trades.call_months[k]:
        yield "call_frequency", f"{trades.call_months[k]}M"
    if trades.notice[k] >= 0:
        yield "notice", f"{trades.notice[k]}{'CD' if trades.calendar_notice[k] else 'BD'}"
    if trades.premium[k]:
        yield from [("premium", float(trades.premium[k])), ("premium_date", trades.premium_date[k])]


def rows_of(trades: Trades, market: Market) -> list[dict[str, Any]]:
    """The cells that each trade fills, with its strike fixed. A list is a `Listed`."""
    if (contracts := contracts_of(trades)) is None:
        raise InputError("trades that were made from batches have no dates to write; give a table")
    contracts = _dated(_with_indices(trades, contracts), market)
    return [
        {"id": name, **{column: x for column, x in _cells(contracts, k) if x is not None}}
        for k, name in enumerate(trades.ids)
    ]


def scaled_row(row: dict[str, Any], multiple: float) -> dict[str, Any]:
    """Amounts keep 12 digits. A swap or an FRA changes its side, and anything else its position."""

    def scaled(amount: float) -> float:
        return float(f"{abs(multiple) * amount:.12g}")

    row = row | {name: scaled(row[name]) for name in ("notional", "premium") if name in row}
    if notionals := row.get("notionals"):
        row["notionals"] = Listed(tuple(map(scaled, notionals.values)), notionals.repeats)
    if multiple < 0 and row["product"] in ("swap", "fra") and "premium" not in row:
        row["type"] = "receiver" if row["type"] == "payer" else "payer"
    elif multiple < 0:
        row["position"] = "short" if row["position"] == "long" else "long"
    return row
