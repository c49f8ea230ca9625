"""The buckets in which a hedge is judged, and how they are taken to move together."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.arrays import factorised
from jaxswap.market.market import Market, curve_quotes
from jaxswap.market.moves import daily_moves
from jaxswap.market.surface import node_years, years_of
from jaxswap.risk.results import CAP, Sensitivities, node_of

# Without a history: the size of a day's move in bp, ...
_RATE_MOVE, _BASIS_MOVE, _VOL_MOVE = 5.0, 0.5, 1.5
# ... the power of the ratio of two maturities, each plus a year, that is their correlation, ...
_DECAY = 0.15
# ... and a further factor between two curves, or between caps and swaptions.
_ACROSS = 0.95
# Those correlations count as this many days of a history.
PRIOR_DAYS = 20
# A quote that stood still in a history is given this share of the typical move of its kind.
_LEAST_MOVE = 0.2
# Two buckets are near if neither their maturities nor their tenors, plus a year, differ by more.
_NEAR = 3.0


def node_name(node: tuple[str, str]) -> str:
    return (" " if node[1] == CAP else " x ").join(node)


class Grid(NamedTuple):
    """A bucket for each curve quote, and then one for each node of the vols, over all strikes.

    `node` is the bucket of each vol quote among the latter. `place` has two coordinates in years.
    Buckets of one `factor` are correlated, and most so within a `family`.
    """

    names: list[str]
    node: np.ndarray
    place: np.ndarray
    factor: np.ndarray
    family: np.ndarray

    @property
    def is_vega(self) -> np.ndarray:
        return self.factor == "vol"

    @property
    def kinds(self) -> dict[str, np.ndarray]:
        return {"delta": ~self.is_vega, "vega": self.is_vega}

    def summed(self, delta: Any, vega: Any) -> np.ndarray:
        size = int(self.is_vega.sum())
        nodes = np.zeros(size) if vega is None else np.bincount(self.node, np.asarray(vega), size)
        return np.append(np.asarray(delta), nodes)

    def of(self, risk: Sensitivities) -> np.ndarray:
        return self.summed(risk.delta, risk.vega)

    @property
    def _distances(self) -> np.ndarray:
        logs = np.log1p(self.place)
        return np.abs(logs[:, None] - logs[None])

    @property
    def near(self) -> np.ndarray:
        alike = self.is_vega[:, None] == self.is_vega[None]
        return alike & (self._distances.max(axis=2) <= np.log(_NEAR))

    @property
    def correlation(self) -> np.ndarray:
        across = np.where(self.family[:, None] == self.family[None], 1.0, _ACROSS)
        alike = self.factor[:, None] == self.factor[None]
        return alike * across * np.exp(-_DECAY * self._distances.sum(axis=2))

    @property
    def usual_moves(self) -> np.ndarray:
        return np.select(
            [self.is_vega, self.factor == "basis"], [_VOL_MOVE, _BASIS_MOVE], _RATE_MOVE
        )


def grid_of(market: Market) -> Grid:
    quotes = curve_quotes(market)[0]
    nodes, node = factorised(map(node_of, [*market.vol_labels, *market.cap_labels]))
    rows = [((x.time, 0.0), "basis" if len(x.parts) > 1 else "rate", x.curve) for x in quotes]
    for label in nodes:
        # A cap's vega lies at about half its maturity, and on a short rate.
        is_cap = label[1] == CAP
        place = (years_of(label[0]) / 2, 0.5) if is_cap else node_years(label)
        rows.append((place, "vol", "caps" if is_cap else "swaptions"))
    names = [*market.curve_labels, *map(node_name, nodes)]
    return Grid(names, np.asarray(node, int), *map(np.array, zip(*rows, strict=True)))


def assumed_covariance(grid: Grid) -> np.ndarray:
    return grid.correlation * np.outer(grid.usual_moves, grid.usual_moves)


def historical_covariance(grid: Grid, history: Sequence[Market], market: Market) -> np.ndarray:
    """Of daily moves in bp, about a mean of zero. A node moves as its quotes do on average.

    Fewer days than buckets make the sample's singular, and a hedge would exploit that. So it is
    shrunk towards the assumed correlations, at the history's own sizes.
    """
    rates, *vols = daily_moves(history, market)
    counts = grid.summed(np.ones(rates.shape[1]), np.ones(len(grid.node)))
    moves = 1e4 * np.array(list(map(grid.summed, rates, np.hstack(vols)))) / counts
    sample = moves.T @ moves / len(moves)
    sizes = np.sqrt(np.diag(sample))
    for factor in set(grid.factor):
        alike = grid.factor == factor
        typical = np.sqrt(np.mean(sizes[alike] ** 2))
        least = _LEAST_MOVE * (typical if typical > 1e-6 else grid.usual_moves[alike])
        sizes[alike] = np.maximum(sizes[alike], least)
    weight = PRIOR_DAYS / (PRIOR_DAYS + len(moves))
    return (1 - weight) * sample + weight * grid.correlation * np.outer(sizes, sizes)
