"""Each trade's theta, and its delta and vega summed over the quotes, without its ladders."""

from collections.abc import Iterable

import numpy as np

from jaxswap.market.moves import Levels, levels_of
from jaxswap.risk.book import Book
from jaxswap.risk.results import Sensitivities
from jaxswap.risk.taylor import derivatives_along

_BASIS_POINT = 1e-4


def parallel_risk(book: Book, npv: np.ndarray) -> dict[str, np.ndarray]:
    """Two directional derivatives for each trade. A book that follows no vols has no vega."""
    ones = Levels(*map(np.ones_like, levels_of(book.market)))
    zeros = Levels(*map(np.zeros_like, ones))
    moves = {"delta": zeros._replace(rates=ones.rates)}
    if book.sources:
        moves["vega"] = ones._replace(rates=zeros.rates)
    slopes = _BASIS_POINT * derivatives_along(book, list(moves.values()))[0] + 0.0
    theta = np.asarray(book.plan.value(book.market.curves, days=1).value) - npv
    return {"theta": theta, **dict(zip(moves, slopes, strict=True))}


def summed_ladders(trades: Iterable[Sensitivities]) -> dict[str, np.ndarray]:
    """The same, from ladders that are already known."""
    rows = [(x.theta, x.delta.total, *([] if x.vega is None else [x.vega.total])) for x in trades]
    return dict(zip(("theta", "delta", "vega"), np.array(rows).T, strict=False))
