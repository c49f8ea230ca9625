"""From dated trades to a book of batches."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.market.conventions import DatedSwap
from jaxswap.market.dates import as_day
from jaxswap.market.market import Market, build_swaptions
from jaxswap.products.bermudan import Bermudans, bermudans_on
from jaxswap.products.caps import Caps, build_caps
from jaxswap.products.linear import Swaps, swaps_on
from jaxswap.products.trades import Trades
from jaxswap.products.valuation import forward_rate


class DatedTrade(NamedTuple):
    """`kind` names a batch of `Trades`. `level` is the strike or, if it `follows`, its offset.

    `expiry` is the time of a Bermudan's first exercise, or of a cap's first fixing.
    """

    kind: str
    expiry: float
    swap: DatedSwap
    level: float
    follows: bool
    payer: int
    notional: float
    settlement: str


def _legs(swaps: np.ndarray) -> tuple[list[Any], list[Any]]:
    return [swap.fixed for swap in swaps], [swap.floating for swap in swaps]


def _calls(market: Market, own: Any) -> tuple[list[tuple[DatedSwap, np.ndarray]], np.ndarray]:
    """The distinct swaps, each with a time before every fixed period, and which each trade has."""
    distinct: dict[tuple[DatedSwap, float], int] = {}
    pairs = zip(own.swap, own.expiry, strict=True)
    choice = np.array([distinct.setdefault(pair, len(distinct)) for pair in pairs])
    today, times = as_day("date", market.date), market.convention._fixings
    return [(swap, times(today, swap.fixed, first)) for swap, first in distinct], choice


def _swaptions(market: Market, own: Any) -> Any:
    terms = {"payer": own.payer, "notional": own.notional, "settlement": own.settlement.tolist()}
    return build_swaptions(own.expiry, own.swap, strike=own.level, **terms)


def _bermudans(market: Market, own: Any) -> Bermudans:
    calls, choice = _calls(market, own)
    times = [calls[k][1] for k in choice]
    return bermudans_on(times, *_legs(own.swap), own.level, payer=own.payer, notional=own.notional)


def _caps(market: Market, own: Any) -> Caps:
    calls, choice = _calls(market, own)
    strips = [(swap.fixed, times) for swap, times in calls]
    return build_caps(strips, choice, 0.0, own.level, own.payer, own.notional)


def _swaps(market: Market, own: Any) -> Swaps:
    return swaps_on(*_legs(own.swap), own.level, payer=own.payer, notional=own.notional)


_BUILDERS = {"swaptions": _swaptions, "bermudans": _bermudans, "caps": _caps, "swaps": _swaps}


def build_book(ids: Sequence[str], trades: Sequence[DatedTrade], market: Market) -> Trades:
    """Strikes that follow the forward are fixed now, on the market's curve."""
    columns: Any = DatedTrade(*map(np.array, zip(*trades, strict=True)))  # type: ignore[arg-type]
    if (follows := columns.follows).any():
        at_the_money = swaps_on(*_legs(columns.swap[follows]))
        columns.level[follows] += np.asarray(forward_rate(market.curve, at_the_money))
    batches = {
        kind: build(market, DatedTrade(*(column[chosen] for column in columns)))
        for kind, build in _BUILDERS.items()
        if (chosen := columns.kind == kind).any()
    }
    return Trades(ids, **batches, kinds=columns.kind.tolist())
