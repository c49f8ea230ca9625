"""How the command sets up and fits each model of the whole curve."""

from typing import Any

from jaxswap.calibration.driver import calibrate
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.quotes import Quotes
from jaxswap.calibration.recipes.black_karasinski import black_karasinski_recipe
from jaxswap.calibration.recipes.lmm import lmm_recipe
from jaxswap.calibration.recipes.short_rate import RECIPES, short_rate_recipe, vol_knots
from jaxswap.curves.curve import AnyCurve

SHORT_RATE = (*RECIPES, "black-karasinski")
# These are fitted to smiles as well as to the matrix.
SKEWED = tuple(name for name, recipe in RECIPES.items() if recipe.skewed)
# These are fitted by an approximation, which a simulation then checks.
APPROXIMATE = ("cheyette", "lmm")


def fit_by_name(
    name: str,
    curve: AnyCurve,
    quotes: Quotes,
    mean_reversion: float | None = None,
    shift: float | None = None,
) -> Fit:
    """Fit the named model to normal vols. `mean_reversion` fixes that of the first factor."""
    start: Any
    if name in RECIPES:
        start, options = short_rate_recipe(name, curve, quotes, mean_reversion)
    elif name == "lmm":
        start, options = lmm_recipe(curve, quotes)
    else:
        knots = vol_knots(quotes)
        start, options = black_karasinski_recipe(curve, quotes, mean_reversion, shift, knots=knots)
    return calibrate(start, curve, quotes, **options)
