"""How the command sets up each Gaussian model: knots, starting points and a desk's bounds."""

from typing import Any, NamedTuple

import numpy as np

from jaxswap.calibration.driver import calibrate
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.quotes import Quotes
from jaxswap.curves.curve import AnyCurve
from jaxswap.models.gaussian import Gaussian, HullWhite
from jaxswap.numerics.arrays import require
from jaxswap.numerics.piecewise import Piecewise

_KNOTS = (0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)
_SMOOTHING = 1.0
_LARGEST_CORRELATION = 0.95
# Vols start from, and are bounded by, multiples of the median quote.
_VOL_RANGE = (0.01, 4.0)


class _Start(NamedTuple):
    mean_reversion: Any
    vol: Any
    correlation: Any = None


class _Recipe(NamedTuple):
    """Each factor has its own range of mean reversion, so that no two merge and cancel."""

    mean_reversion_range: tuple[Any, Any]
    starts: tuple[_Start, ...]


# Two factors have two good minima: a second slow factor, or a fast one that makes a hump.
RECIPES = {
    "hull-white": _Recipe((-0.1, 1.0), (_Start(0.03, 1.15),)),
    "g2": _Recipe(
        ([-0.05, 0.2], [0.15, 3.0]),
        (_Start([0.02, 0.25], [1.0, 0.7], 0.0), _Start([0.02, 2.0], [1.15, 0.9], -0.7)),
    ),
    "g3": _Recipe(
        ([-0.05, 0.2, 1.0], [0.15, 0.8, 3.0]),
        (
            _Start(
                [0.03, 0.3, 1.5], [1.2, 0.7, 0.7], [[1, -0.4, 0], [-0.4, 1, -0.3], [0, -0.3, 1]]
            ),
            _Start([0.02, 0.25, 2.0], [1.0, 0.5, 0.5], [[1, 0, -0.7], [0, 1, 0], [-0.7, 0, 1]]),
        ),
    ),
}


def _knots(expiries: np.ndarray) -> np.ndarray:
    """The quoted expiries nearest the standard knots, so that every interval ends on a quote."""
    inner = np.unique(expiries)[:-1]
    if inner.size == 0:
        return inner
    return np.unique(inner[np.abs(np.log(inner[:, None] / np.array([_KNOTS]))).argmin(axis=0)])


def fit_by_name(
    name: str, curve: AnyCurve, quotes: Quotes, mean_reversion: float | None = None
) -> Fit:
    """Fit the named model to normal vols. `mean_reversion` fixes that of the first factor."""
    recipe, used = RECIPES[name], np.asarray(quotes.weights) > 0
    knots = _knots(np.asarray(quotes.swaptions.expiry)[used])
    level = float(np.median(np.asarray(quotes.values)[used]))
    first = np.arange(np.size(recipe.starts[0].vol)).reshape(np.shape(recipe.starts[0].vol)) == 0
    fixed = first & (mean_reversion is not None)
    if mean_reversion is not None:
        allowed = "a decimal from -0.2 to 5 (3% is 0.03)"
        require("the mean reversion", mean_reversion, lambda a: -0.2 <= a <= 5, allowed)

    def model(start: _Start) -> Any:
        reversion = np.where(fixed, mean_reversion or 0.0, start.mean_reversion)
        vol = Piecewise(knots, level * np.array([start.vol] * (len(knots) + 1)))
        if start.correlation is None:
            return HullWhite(reversion, vol)
        return Gaussian(reversion, vol, start.correlation)

    bounds = {"mean_reversion": recipe.mean_reversion_range}
    if name != "hull-white":
        bounds["vol"] = (
            _VOL_RANGE[0] * level,
            _VOL_RANGE[1] * level * (1 + 10 * abs(mean_reversion or 0)),
        )
        bounds["correlation"] = (-_LARGEST_CORRELATION, _LARGEST_CORRELATION)
    start, *others = map(model, recipe.starts)
    return calibrate(
        start,
        curve,
        quotes,
        fixed={"mean_reversion": fixed},
        bounds=bounds,
        smoothing=_SMOOTHING,
        starts=others,
    )
