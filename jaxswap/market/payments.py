"""A book on a later day: its trades with their dates kept, and the cash paid meanwhile."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import BadRows, InputError
from jaxswap.curves.curve import AnyCurve, discounting
from jaxswap.market.cashflows import daily_discounts
from jaxswap.market.contracts import Setting, TradeColumns
from jaxswap.market.conventions import years
from jaxswap.market.periods import NOTHING
from jaxswap.market.resolve import groups_of, resolve
from jaxswap.products.coupons import Coupons, ResolvedTrades
from jaxswap.products.kinds import KINDS
from jaxswap.products.trades import Trades, contracts_of, date_of_book, with_columns, with_skipped

_MOST_NAMED = 20


def _by_name(error: BadRows, ids: Sequence[str]) -> InputError:
    lines = [f"{ids[k][:60]!r}: {cause}" for k, cause in sorted(error.causes.items())]
    rest = [f"and {len(lines) - _MOST_NAMED:,} more"] * (len(lines) > _MOST_NAMED)
    return InputError("\n".join(lines[:_MOST_NAMED] + rest))


def dated_contracts(trades: Trades) -> TradeColumns:
    if (contracts := contracts_of(trades)) is None:
        raise InputError("these trades have no dates; give a table, or a dict for each trade")
    return contracts


def carried(trades: Trades, setting: Setting) -> Trades:
    """The same trades on a later day. Tenors still count from the day on which they were loaded."""
    contracts = dated_contracts(trades)
    if str(setting.today) < str(day := date_of_book(trades)):
        raise InputError(f"the trades were loaded on {day}, and cannot go back to {setting.today}")
    try:
        book = resolve(trades.ids, contracts, setting).trades
    except BadRows as error:
        raise _by_name(error, trades.ids) from None
    return with_skipped(with_columns(book, trades.columns), trades.skipped)


class Cash(NamedTuple):
    """What each trade has received; and the same, with the interest earned on it since."""

    received: np.ndarray
    with_interest: np.ndarray


def _amounts(
    trades: ResolvedTrades, scheduled: Coupons, kinds: np.ndarray, growth: Callable[[Any], Any]
) -> Any:
    """The two rows of `Cash` for each trade's coupons, whose rates are all known."""
    style = KINDS[kinds[0]].dated_as
    fixed, floating = trades.legs
    strike, rate = trades.strike[fixed.owner] + fixed.spread, floating.fixing + floating.spread

    def total(leg: Coupons, rates: np.ndarray) -> np.ndarray:
        amounts = np.where(leg.notional == NOTHING, 0, leg.notional * leg.accrual * rates)
        both = np.stack([amounts, amounts * growth(leg.payment)])
        return trades.notional * np.add.reduceat(both, leg.first, axis=1)

    if paid_rates := KINDS[kinds[0]].paid_rates:
        return total(scheduled, paid_rates(trades, floating.fixing))
    if style == "fra":
        return trades.payer * total(scheduled, (rate - strike) / (1 + scheduled.accrual * rate))
    if style != "cap":
        return trades.payer * (total(scheduled, rate) - total(fixed, strike))
    side, second, kind = (x[fixed.owner] for x in (trades.payer, trades.second, kinds))
    excess = side * (rate - strike)
    payoff = np.maximum(excess, 0) - (kind == "collars") * np.maximum(side * (second - rate), 0)
    return total(scheduled, np.where(kind == "digitals", second * (excess > 1e-14), payoff))


def cash_received(trades: Trades, setting: Setting, curve: AnyCurve) -> Cash:
    """Each trade's coupons and premium after the day of `trades`, up to and with the setting's.

    Interest is at the forward rates of `curve`, which is that of the first day.
    """
    contracts, since = dated_contracts(trades), np.datetime64(date_of_book(trades), "D")
    gap = years(since, setting.today)

    def growth(times: np.ndarray) -> np.ndarray:
        """Up to the setting's day, from these times before it."""
        factors = daily_discounts(discounting(curve), np.append(np.clip(gap + times, 0, gap), gap))
        return factors[:-1] / factors[-1]

    is_due = (contracts.premium_date > since) & (contracts.premium_date <= setting.today)
    premium = np.where(is_due, -np.copysign(1, contracts.notional) * contracts.premium, 0.0)
    paid = years(setting.today, np.where(is_due, contracts.premium_date, setting.today))
    cash = np.stack([premium, premium * growth(paid)])
    paying = [
        x.name for x in KINDS.values() if x.dated_as not in ("european", "bermudan", "future")
    ]
    rows = np.flatnonzero(np.isin(contracts.kind, paying))
    try:
        for group in groups_of(setting._replace(paid_since=since), contracts.take(rows)):
            kinds, periods = contracts.kind[rows[group.rows]], group.periods
            cash[:, rows[group.rows]] += _amounts(periods.trades, periods.scheduled, kinds, growth)
    except BadRows as error:
        raise _by_name(error, [trades.ids[k] for k in rows]) from None
    return Cash(*cash)
