"""Quotes as a book, with a trade for each leg: its dates, and its strikes once they are known."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.progress import note, withheld_notes
from jaxswap.curves.curve import discounting, flow_discount, padded_curve
from jaxswap.io.trades.file import load_trades
from jaxswap.io.trades.shorthand import Request
from jaxswap.market.conventions import spot_date, years
from jaxswap.market.legs import date_of
from jaxswap.market.market import Market, setting_of
from jaxswap.market.resolve import groups_of
from jaxswap.products.schedules import filled
from jaxswap.products.trades import Trades, contracts_of
from jaxswap.products.valuation import swap_rates

_TIMES_AT_ONCE = 64
_ROW = re.compile(r"the trades, row (\d+)(?:, column \d+ \((\w+)\))?: (.*?)(?: \(trade ['\"].*\))?")


class Dated(NamedTuple):
    """A quote on a market. Its `strikes` are decimals, the higher leg's first, or NaN if unknown.

    `discount` is the factor to the `premium_date`. A cap or a swap has no `expiry`.
    """

    request: Request
    name: str
    index_name: str
    expiry: np.datetime64
    start: np.datetime64
    end: np.datetime64
    premium_date: np.datetime64
    discount: float
    forward: float
    annuity: float
    strikes: tuple[float, ...]

    def row(self, leg: int, strike: float) -> dict[str, Any]:
        """One leg as a trade's row. An unknown strike is set at the money."""
        return self.request.row(leg, "ATM" if np.isnan(strike) else f"{100 * strike:.15g}%")

    @property
    def rows(self) -> list[dict[str, Any]]:
        legs = self.request.legs
        ids = [f"{self.name} ({leg})" for leg in legs] if len(legs) > 1 else [self.name]
        return [{"id": x, **self.row(k, self.strikes[k])} for k, x in enumerate(ids)]


def _loaded(requests: Sequence[Request], market: Market) -> Trades:
    """The legs as trades, at the strikes as typed. Errors name the quote, not a row."""
    legs = [(x, x.row(k, strike or "ATM")) for x in requests for k, strike in enumerate(x.strikes)]

    def reworded(line: str) -> str:
        if not (match := _ROW.fullmatch(line)):
            return line
        column = f"{match[2]}: " if match[2] else ""
        return f"quote {legs[int(match[1]) - 1][0].text!r}: {column}{match[3]}"

    try:
        with withheld_notes():
            return load_trades([row for _, row in legs], market)
    except InputError as error:
        raise InputError("\n".join(dict.fromkeys(map(reworded, str(error).split("\n"))))) from None


def _discounts(market: Market, days: np.ndarray) -> np.ndarray:
    """Discount factors, in chunks of one size so that a new count does not recompile."""
    curve = discounting(padded_curve(market.curve))
    times = years(setting_of(market).today, days).astype(curve.zero_rates.dtype)
    pieces = filled(times, -(-len(days) // _TIMES_AT_ONCE) * _TIMES_AT_ONCE)
    discounts = [flow_discount(curve, x) for x in pieces.reshape(-1, _TIMES_AT_ONCE)]
    return np.concatenate(discounts)[: len(days)]


def _dates(trades: Trades, market: Market) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each trade's index; its expiry, start, end and premium date; and whether it has ended."""
    setting, count = setting_of(market), len(trades)
    indices, ended = np.empty(count, object), np.zeros(count, bool)
    days = np.full((count, 4), np.datetime64("NaT", "D"))
    has_expiry = ~np.isin(contracts_of(trades).kind, ("caps", "swaps"))
    for rows, index, periods in groups_of(setting, contracts_of(trades)):
        fixed, indices[rows], ended[rows] = periods.trades.legs.fixed, index, periods.ended
        times = (np.nan_to_num(periods.trades.notices[fixed.first]), fixed.start[fixed.first])
        expiry, start, end = (date_of(setting.today, x) for x in (*times, fixed.end[fixed.last]))
        settles = spot_date(setting.indices[index], expiry)
        paid = np.where(has_expiry[rows], settles, np.maximum(start, setting.today))
        days[rows] = np.stack([expiry, start, end, paid], axis=1)
    days[~has_expiry, 0] = np.datetime64("NaT", "D")
    return indices, days, ended


def _in_order(request: Request, levels: np.ndarray, forward: float) -> tuple[float, ...]:
    """The legs' strikes, the higher first. An unknown one counts as at the forward."""
    strikes = [np.nan if x is None else y for x, y in zip(request.strikes, levels, strict=True)]
    if len(strikes) == 1 or request.labelled:
        return tuple(strikes)
    first, second = np.nan_to_num(strikes, nan=forward)
    return tuple(strikes[::-1] if first < second else strikes)


def dated(requests: Sequence[Request], market: Market) -> list[Dated]:
    trades, seen, quotes = _loaded(requests, market), Counter[str](), list[Dated]()
    indices, days, ended = _dates(trades, market)
    rates = map(np.asarray, swap_rates(market.curves, trades))
    numbers = np.stack([_discounts(market, days[:, 3]), *rates], axis=1).tolist()
    edges = np.cumsum([0, *(len(request.legs) for request in requests)]).tolist()
    for request, row, stop in zip(requests, edges, edges[1:], strict=False):
        if ended[row]:
            raise InputError(f"quote {request.text!r}: it has expired or matured by {market.date}")
        seen[request.text] += 1
        name = request.text + f" #{seen[request.text]}" * (seen[request.text] > 1)
        strikes = _in_order(request, contracts_of(trades).strike[row:stop], numbers[row][1])
        quotes.append(Dated(request, name, indices[row], *days[row], *numbers[row], strikes))  # type: ignore[call-arg]
        is_cap = request.legs[0] in ("cap", "floor")
        convention = setting_of(market).indices[indices[row]]
        at_spot = quotes[-1].start <= spot_date(convention, setting_of(market).today)
        if is_cap and at_spot and not convention.overnight:
            note(f"{name!r} includes its first period, which a broker's quote leaves out")
    return quotes
