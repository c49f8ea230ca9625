"""How the command sets up Gaussian and Cheyette models: knots, starts and a desk's bounds."""

from typing import Any, NamedTuple

import numpy as np

from jaxswap.calibration.quotes import Quotes
from jaxswap.curves.curve import AnyCurve
from jaxswap.models.cheyette import Cheyette
from jaxswap.models.gaussian import Gaussian, HullWhite
from jaxswap.numerics.arrays import require
from jaxswap.numerics.piecewise import Piecewise
from jaxswap.products.valuation import forward_rate

_KNOTS = (0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)
_SMOOTHING = 1.0
_LARGEST_CORRELATION = 0.95
# Vols start from, and are bounded by, multiples of the median quote.
_VOL_RANGE = (0.01, 4.0)
# Beyond this, the swap-rate approximation is poor at long expiries.
_LARGEST_SKEW = 0.3
# Strikes nearer the forward than this count as at the money.
_AT_THE_MONEY = 1e-4


class _Start(NamedTuple):
    mean_reversion: Any
    vol: Any
    correlation: Any = None


class _Recipe(NamedTuple):
    """Each factor has its own range of mean reversion, so that no two merge and cancel."""

    mean_reversion_range: tuple[Any, Any]
    starts: tuple[_Start, ...]
    # Whether the model has a skew, and so is fitted to smiles as well as to the matrix.
    skewed: bool = False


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
    "cheyette": _Recipe((-0.1, 1.0), (_Start(0.03, 1.15),), skewed=True),
}


def _knots(expiries: np.ndarray) -> np.ndarray:
    """The quoted expiries nearest the standard knots, so that every interval ends on a quote."""
    inner = np.unique(expiries)[:-1]
    if inner.size == 0:
        return inner
    return np.unique(inner[np.abs(np.log(inner[:, None] / np.array([_KNOTS]))).argmin(axis=0)])


def _smile_expiries(curve: AnyCurve, quotes: Quotes) -> np.ndarray:
    grid = quotes.swaptions
    offset = grid.offset if grid.strike is None else grid.strike - forward_rate(curve, grid)
    used = (np.asarray(quotes.weights) > 0) & ~np.isnan(quotes.values)
    return np.asarray(grid.expiry)[used & (np.abs(np.asarray(offset)) > _AT_THE_MONEY)]


def check_mean_reversion(value: float) -> None:
    allowed = "a decimal from -0.2 to 5 (3% is 0.03)"
    require("the mean reversion", value, lambda a: -0.2 <= a <= 5, allowed)


def vol_knots(quotes: Quotes) -> np.ndarray:
    return _knots(np.asarray(quotes.swaptions.expiry)[np.asarray(quotes.weights) > 0])


def short_rate_recipe(
    name: str, curve: AnyCurve, quotes: Quotes, mean_reversion: float | None
) -> tuple[Any, dict[str, Any]]:
    """The model to start from, and the options of `calibrate`, for concrete normal vols.

    A skew changes only between expiries that have smiles, and is zero if none has.
    """
    recipe, used, knots = RECIPES[name], np.asarray(quotes.weights) > 0, vol_knots(quotes)
    # Rounded to a quarter of an octave, so that a bump to one quote does not move the bounds.
    level = 2 ** (round(4 * np.log2(max(np.median(np.asarray(quotes.values)[used]), 1e-7))) / 4)
    first = np.arange(np.size(recipe.starts[0].vol)).reshape(np.shape(recipe.starts[0].vol)) == 0
    fixed = first & (mean_reversion is not None)
    smiles = _smile_expiries(curve, quotes) if recipe.skewed else np.zeros(0)

    def model(start: _Start) -> Any:
        reversion = np.where(fixed, mean_reversion or 0.0, start.mean_reversion)
        vol = Piecewise(knots, level * np.array([start.vol] * (len(knots) + 1)))
        if recipe.skewed:
            cuts = _knots(smiles)
            skew = Piecewise(cuts, np.zeros(cuts.size + 1)) if cuts.size else 0.0
            return Cheyette(reversion, vol, skew)
        if start.correlation is None:
            return HullWhite(reversion, vol)
        return Gaussian(reversion, vol, start.correlation)

    bounds = {"mean_reversion": recipe.mean_reversion_range}
    held = {"mean_reversion": fixed}
    if recipe.skewed:
        bounds["skew"], held["skew"] = (-_LARGEST_SKEW, _LARGEST_SKEW), np.array(smiles.size == 0)
    elif name != "hull-white":
        bounds["vol"] = (
            _VOL_RANGE[0] * level,
            _VOL_RANGE[1] * level * (1 + 10 * abs(mean_reversion or 0)),
        )
        bounds["correlation"] = (-_LARGEST_CORRELATION, _LARGEST_CORRELATION)
    start, *others = map(model, recipe.starts)
    return start, {"fixed": held, "bounds": bounds, "smoothing": _SMOOTHING, "starts": others}
