"""The Gaussian models' records, and their recipes: knots, starts and a desk's bounds."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxswap.engines.method import ModelRecord
from jaxswap.engines.model import QuotedVols, Recipe
from jaxswap.models.gaussian.bermudans.rollback import Rollback
from jaxswap.models.gaussian.bermudans.two_factor import TwoFactorRollback
from jaxswap.models.gaussian.compounded import LognormalGrowth
from jaxswap.models.gaussian.hyperplane import Hyperplane
from jaxswap.models.gaussian.model import Gaussian, HullWhite
from jaxswap.models.gaussian.quadrature import Quadrature
from jaxswap.models.gaussian.vasicek import Vasicek
from jaxswap.numerics.piecewise import Piecewise

_KNOTS = (0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)
SMOOTHING = 1.0
_LARGEST_CORRELATION = 0.95
# Vols start from, and are bounded by, multiples of the median quote.
_VOL_RANGE = (0.01, 4.0)


def knots_among(expiries: np.ndarray) -> np.ndarray:
    """The quoted expiries nearest the standard knots, so that every interval ends on a quote."""
    inner = np.unique(expiries)[:-1]
    if inner.size == 0:
        return inner
    return np.unique(inner[np.abs(np.log(inner[:, None] / np.array([_KNOTS]))).argmin(axis=0)])


def _level(quotes: QuotedVols) -> float:
    """Rounded to a quarter of an octave, so that a bump to one quote does not move the bounds."""
    return 2 ** (round(4 * np.log2(max(np.median(quotes.vol), 1e-7))) / 4)


def _stepped(quotes: QuotedVols, multiples: Any) -> Piecewise:
    knots = knots_among(quotes.expiry)
    return Piecewise(knots, _level(quotes) * np.array([multiples] * (len(knots) + 1)))


def hull_white(
    quotes: QuotedVols, mean_reversion: float | None = None
) -> tuple[HullWhite, dict[str, Any]]:
    start = HullWhite(0.03 if mean_reversion is None else mean_reversion, _stepped(quotes, 1.15))
    return start, {
        "fixed": {"mean_reversion": mean_reversion is not None},
        "bounds": {"mean_reversion": (-0.1, 1.0)},
        "smoothing": SMOOTHING,
    }


def _several_factors(
    reversion_range: tuple[list[float], list[float]],
    starts: Sequence[tuple[Any, Any, Any]],
    quotes: QuotedVols,
    mean_reversion: float | None = None,
) -> tuple[Gaussian, dict[str, Any]]:
    """Each factor has its own range of mean reversion, so that no two merge and cancel."""
    fixed = (np.arange(len(reversion_range[0])) == 0) & (mean_reversion is not None)
    start, *others = (
        Gaussian(
            np.where(fixed, mean_reversion or 0.0, reversion), _stepped(quotes, vols), correlation
        )
        for reversion, vols, correlation in starts
    )
    lowest, highest = (multiple * _level(quotes) for multiple in _VOL_RANGE)
    bounds = {
        "mean_reversion": reversion_range,
        "vol": (lowest, highest * (1 + 10 * abs(mean_reversion or 0))),
        "correlation": (-_LARGEST_CORRELATION, _LARGEST_CORRELATION),
    }
    options = {"bounds": bounds, "smoothing": SMOOTHING, "starts": others}
    return start, {"fixed": {"mean_reversion": fixed}, **options}


# Two factors have two good minima: a second slow factor, or a fast one that makes a hump.
_G2 = partial(
    _several_factors,
    ([-0.05, 0.2], [0.15, 3.0]),
    [([0.02, 0.25], [1.0, 0.7], 0.0), ([0.02, 2.0], [1.15, 0.9], -0.7)],
)
_G3 = partial(
    _several_factors,
    ([-0.05, 0.2, 1.0], [0.15, 0.8, 3.0]),
    [
        ([0.03, 0.3, 1.5], [1.2, 0.7, 0.7], [[1, -0.4, 0], [-0.4, 1, -0.3], [0, -0.3, 1]]),
        ([0.02, 0.25, 2.0], [1.0, 0.5, 0.5], [[1, 0, -0.7], [0, 1, 0], [-0.7, 0, 1]]),
    ],
)
_METHODS = (LognormalGrowth(), Hyperplane(), Quadrature(), Rollback(), TwoFactorRollback())
RECORDS = (
    ModelRecord(HullWhite, _METHODS, {"hull-white": Recipe(hull_white)}),
    ModelRecord(Gaussian, _METHODS, {"g2": Recipe(_G2), "g3": Recipe(_G3)}),
    ModelRecord(Vasicek, _METHODS),
)
