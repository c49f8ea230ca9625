"""How a market's quotes move between two days, which need not have the same quotes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.market.filling import cube_plan
from jaxswap.market.market import (
    Market,
    cap_surface_of,
    cap_vols,
    curve_quotes,
    quoted_vols,
    used_quotes,
    vol_nodes,
)
from jaxswap.market.shocks import Levels
from jaxswap.market.surface import years_of


def _changes(
    labels: Sequence[Any], before: dict[Any, float], after: dict[Any, float]
) -> np.ndarray:
    return np.array([after.get(x, np.nan) - before.get(x, np.nan) for x in labels], float)


def _rate_moves(before: Market, after: Market, onto: Market) -> np.ndarray:
    """Each curve quote's move.

    One that either day lacks is interpolated from its neighbours on the same curve or, if there are
    none, moves as that curve's zero rates do.
    """
    days = [curve_quotes(market) for market in (before, after)]
    quotes = curve_quotes(onto)[0]
    rates = ({quote.label: quote.rate for quote in day[0]} for day in days)
    moves = _changes(onto.curve_labels, *rates)
    times = np.array([quote.time for quote in quotes])
    for name in dict.fromkeys(quote.curve for quote in quotes):
        members = np.array([quote.curve == name for quote in quotes])
        is_basis = np.array([len(quote.parts) > 1 for quote in quotes])
        for alike in (members & is_basis, members & ~is_basis):
            known, gaps = alike & ~np.isnan(moves), alike & np.isnan(moves)
            if known.any():
                moves[gaps] = np.interp(times[gaps], times[known], moves[known])
            elif gaps.any():
                zeros = [_zero_rates(x, name, times[gaps]) for x in (before, after)]
                moves[gaps] = (zeros[1] - zeros[0]) * ~is_basis[gaps]
    return moves


def _zero_rates(market: Market, name: str, times: np.ndarray) -> np.ndarray:
    quotes, _, zero_rates = curve_quotes(market)
    if not (rows := [k for k, quote in enumerate(quotes) if quote.curve == name]):
        raise InputError(f"the market of {market.date} has no {name} curve")
    return np.interp(times, [quotes[k].time for k in rows], zero_rates[rows])


def _used_vols(market: Market) -> dict[Any, float]:
    pairs = zip(market.vol_labels, quoted_vols(market).tolist(), strict=True)
    return dict(itertools.compress(pairs, used_quotes(market)))


def _cube_at(market: Market, vols: np.ndarray, chosen: np.ndarray, onto: Market) -> np.ndarray:
    """The cube of the `chosen` among these `vols` of `market`, at each quote of `onto`."""
    from scipy.interpolate import RegularGridInterpolator

    offsets = [np.array([label[2] for label in x.vol_labels]) / 1e4 for x in (market, onto)]
    plan = cube_plan(vol_nodes(market).take(chosen), offsets[0][chosen], chosen, len(vols))
    cube, nodes = plan.cube(vols), vol_nodes(onto)
    axes = [np.asarray(x, float) for x in (cube.expiries, cube.tenors, cube.offsets)]
    points = [np.clip(x, a[0], a[-1]) for x, a in zip((*nodes[::2], offsets[1]), axes, strict=True)]
    return RegularGridInterpolator(axes, np.asarray(cube.vol, float))(np.stack(points, axis=1))


def _vol_moves(before: Market, after: Market, onto: Market) -> np.ndarray:
    """Each vol's move. One that either day lacks is interpolated from the common quotes."""
    if not onto.vol_labels:
        return np.zeros(0)
    days = [_used_vols(market) for market in (before, after)]
    moves = _changes(onto.vol_labels, *days)
    if not (gaps := np.isnan(moves)).any():
        return moves
    if not all(days):
        raise InputError(
            f"the market of {(after if days[0] else before).date} has no swaption vols"
        )
    if gaps.all():
        old, new = (
            _cube_at(x, quoted_vols(x), np.flatnonzero(used_quotes(x)), onto)
            for x in (before, after)
        )
        return new - old
    # A cube floors its vols at zero, so 1 is added to the moves and then taken off.
    lifted = _cube_at(onto, 1 + np.where(gaps, 0, moves), np.flatnonzero(~gaps), onto)
    return np.where(gaps, lifted - 1, moves)


def _cap_moves(before: Market, after: Market, onto: Market) -> np.ndarray:
    """Each cap vol's move. One that either day lacks takes the nearest common quote's."""
    days = (dict(zip(x.cap_labels, cap_vols(x), strict=True)) for x in (before, after))
    moves, caps = _changes(onto.cap_labels, *days), cap_surface_of(onto)
    if caps and (gaps := np.isnan(moves)).any():
        if gaps.all():
            dates = listed(market.date for market in (before, after, onto))
            raise InputError(f"the markets of {dates} have no cap quote in common")
        places = np.stack([[years_of(x[0]) for x in onto.cap_labels], caps.strikes], axis=1)
        distances = np.abs(places[gaps, None] - places[None, ~gaps]).sum(axis=2)
        moves[gaps] = moves[~gaps][distances.argmin(axis=1)]
    return moves


def quote_moves(before: Market, after: Market, onto: Market) -> Levels:
    """The change from one day to another in each quote of `onto`, matched by label."""
    return Levels(*(of(before, after, onto) for of in (_rate_moves, _vol_moves, _cap_moves)))


def daily_moves(history: Sequence[Market], onto: Market) -> Levels:
    """`quote_moves` with a row for each day of a history but its first."""
    if len(history) < 2:
        raise InputError("a history needs two markets or more, to have a move from one to the next")
    if (index := history[0].convention.name) != onto.convention.name:
        raise InputError(f"the history is in {index}, but the market is in {onto.convention.name}")
    moves = (quote_moves(*pair, onto) for pair in itertools.pairwise(history))
    return Levels(*map(np.stack, zip(*moves, strict=True)))
