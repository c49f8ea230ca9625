"""A book's coupons one by one, as another system would list them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxswap.curves.curve import AnyCurve, Curve, Curves, discounting, flow_discount, padded_curve
from jaxswap.market.contracts import Setting, TradeColumns
from jaxswap.market.legs import date_of
from jaxswap.market.periods import NOTHING
from jaxswap.market.resolve import Group, groups_of, premiums_due
from jaxswap.products.coupons import Coupons, ResolvedTrades
from jaxswap.products.kind import Kind
from jaxswap.products.kinds import KINDS
from jaxswap.products.linear import swaps_of
from jaxswap.products.trades import Trades
from jaxswap.products.valuation import forward_rate

_DAYS_AT_ONCE = 4096


def daily_discounts(curve: AnyCurve, times: np.ndarray) -> np.ndarray:
    """In pieces of one size, so that no book compiles anew."""
    padded = padded_curve(curve)
    assert isinstance(padded, Curve)
    days = np.round(365 * times).astype(int)
    grid = np.arange((days.max(initial=0) // _DAYS_AT_ONCE + 1) * _DAYS_AT_ONCE) / 365
    pieces = grid.astype(padded.zero_rates.dtype).reshape(-1, _DAYS_AT_ONCE)
    return np.concatenate([flow_discount(padded, piece) for piece in pieces]).astype(float)[days]


def coupon_rates(curve: AnyCurve, leg: Coupons) -> np.ndarray:
    """Each floating coupon's fixing, or else its forward rate."""
    projection = curve.projection if isinstance(curve, Curves) else curve
    opening, closing = daily_discounts(projection, np.maximum([leg.start, leg.end], 0))
    growth = opening / closing
    if (rows := leg.with_nights).size:
        lists = [x.rows for x in leg.nights[rows]]
        nights, owner = np.concatenate(lists).T, np.arange(len(rows)).repeat(list(map(len, lists)))
        opening, closing = daily_discounts(projection, nights[:2])
        logs = np.bincount(owner, np.log1p(nights[2] * (opening / closing - 1)))
        growth[rows] = 1 + np.expm1(logs) * [x.scale for x in leg.nights[rows]]
    forward = (leg.growth * growth - 1) / leg.accrual
    return np.where(np.isnan(leg.fixing), forward, leg.fixing)


def _swap_rates(curve: AnyCurve, trades: ResolvedTrades) -> np.ndarray:
    """Each period's forward swap rate, or the spread of two."""
    owner = trades.legs.fixed.owner
    swaps = (swaps_of(trades.swaps_of_index(which), np.arange(len(owner))) for which in (0, -1))
    first, last = (forward_rate(curve, Trades([""] * len(owner), swaps=x)) for x in swaps)
    return np.asarray(first) - np.where(trades.pays_spread, last, 0)


def _coupons(setting: Setting, group: Group, kind: Kind) -> Iterator[dict[str, Any]]:
    trades, curve = group.periods.trades, setting.curves[group.index_name]
    (fixed, floating), today = trades.legs, setting.today
    rates, dated_as = coupon_rates(curve, floating), kind.dated_as
    called = np.minimum.reduceat(
        np.where(np.isnan(trades.notices), np.inf, fixed.start), fixed.first
    )
    legs = {
        "fixed": (fixed, trades.strike[fixed.owner] + fixed.spread, -1, True),
        "floating": (
            group.periods.scheduled,
            rates + floating.spread,
            1,
            ~np.isnan(floating.fixing),
        ),
    }
    if kind.paid_rates:
        is_set = ~np.isnan(floating.fixing)
        forwards = _swap_rates(curve, trades) if trades.index_swaps[0] else rates
        paid_rates = kind.paid_rates(trades, np.where(is_set, floating.fixing, forwards))
        legs = {kind.style: (group.periods.scheduled, paid_rates, 1, is_set)}
        trades = trades._replace(payer=np.ones_like(trades.payer))
    for name, (leg, rate, side, is_fixed) in legs.items():
        owner, accrual = leg.owner, leg.accrual
        discount, settled = daily_discounts(discounting(curve), leg.payment), 1
        if dated_as == "future":
            accrual = accrual * (trades.second / np.add.reduceat(accrual, leg.first))[owner]
            discount = np.ones_like(discount)
        elif dated_as == "fra":
            settled = 1 + accrual * (rates + floating.spread)
        notional = side * (trades.payer * trades.notional)[owner] * leg.notional
        amount = notional * accrual * rate / settled
        optional = dated_as in ("european", "bermudan", "cap")
        columns = {
            "row": group.rows[owner],
            "leg": name,
            **{key: date_of(today, getattr(leg, key)) for key in ("start", "end", "payment")},
            **{"notional": notional, "accrual": accrual, "rate": rate, "fixed": is_fixed},
            **{"amount": amount, "discount": discount, "value": amount * discount},
            "optional": ~is_set if kind.is_leg else optional | (leg.end > called[owner] + 0.02),
        }
        paid = leg.notional != NOTHING
        yield {key: np.broadcast_to(x, paid.shape)[paid] for key, x in columns.items()}


def _premiums(setting: Setting, trades: TradeColumns) -> dict[str, Any]:
    rows, amount, time = premiums_due(setting, trades)
    discount = daily_discounts(discounting(setting.curves[setting.convention.name]), time)
    columns = {
        "row": rows,
        "leg": "premium",
        **dict.fromkeys(("start", "end", "payment"), trades.premium_date[rows]),
        **dict.fromkeys(("notional", "accrual", "rate"), np.nan),
        **{"fixed": True, "amount": amount, "discount": discount, "value": amount * discount},
        "optional": False,
    }
    return {key: np.broadcast_to(x, rows.shape) for key, x in columns.items()}


def coupons_of(setting: Setting, trades: TradeColumns) -> dict[str, np.ndarray]:
    """The columns of `cashflows`, with each trade's `row` in place of its id."""
    parts = [
        part
        for group in groups_of(setting, trades)
        for part in _coupons(setting, group, KINDS[trades.kind[group.rows[0]]])
    ]
    parts.append(_premiums(setting, trades))
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    order = np.argsort(columns["row"], kind="stable")
    return {key: column[order] for key, column in columns.items()}
