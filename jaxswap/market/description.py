"""What results and errors say of a market: its name, its day, and which quotes are in use."""

import functools
import hashlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswap.core.arrays import on_host
from jaxswap.core.errors import InputError
from jaxswap.market.market import Market, cap_vols, levels_of, used_quotes
from jaxswap.market.surface import Label
from jaxswap.products.trades import Trades, date_of_book


def market_name(market: Market) -> str:
    """Its index and date, and a digest of its quotes and fixings, to tell snapshots apart."""
    levels = levels_of(market).joined.round(12) + 0.0
    digest = hashlib.sha256(levels.astype("<f8").tobytes())
    for name, (dates, rates) in sorted(market._fixings.items()):
        numbers = np.append(dates.astype(int), rates.round(12) + 0.0)
        digest.update(name.encode() + numbers.astype("<f8").tobytes())
    return f"{market.convention.name} {market.date} #{digest.hexdigest()[:8]}"


def quote_count(market: Market) -> int:
    """How many vols are in use, of swaptions and of caps."""
    return int(used_quotes(market).sum()) + len(cap_vols(market))


def suspect_labels(market: Market) -> set[Label]:
    return set(itertools.compress(market._labels, market.suspect))


def filled_vols(market: Market, chosen: Sequence[int]) -> list[float]:
    """The vols that the cube has at the places of these quotes."""
    if not chosen:
        return []
    cube, nodes, vols = on_host(market.cube()), market._nodes, []
    for k in chosen:
        place = (nodes.expiry[k], nodes.length[k], market._points[k].offset_bp / 1e4)
        grid: Any = cube.vol
        for axis, x in zip((cube.expiries, cube.tenors, cube.offsets), place, strict=True):
            grid = np.apply_along_axis(functools.partial(np.interp, x, axis), 0, grid)
        vols.append(float(grid))
    return vols


def require_same_day(market: Market, trades: Trades) -> None:
    if (day := date_of_book(trades)) not in (None, str(market.date)):
        raise InputError(
            f"the trades' times run from {day}, but the market is dated {market.date}; "
            "load them again on this market"
        )
