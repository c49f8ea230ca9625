"""How the command sets up Black-Karasinski: its knots, its starting vol and its bounds."""

from typing import Any

import numpy as np

from jaxswap.calibration.quotes import Quotes
from jaxswap.curves.curve import AnyCurve
from jaxswap.models.black_karasinski.fitted import BlackKarasinski
from jaxswap.numerics.piecewise import Piecewise
from jaxswap.products.valuation import forward_rate

# Unshifted, the model ties its vol to each bump in the forwards, and fits the sample far worse.
DEFAULT_SHIFT = 0.02
_MEAN_REVERSION, _MEAN_REVERSION_RANGE = 0.03, (-0.05, 1.0)
_SMOOTHING = 1.0


def black_karasinski_recipe(
    curve: AnyCurve,
    quotes: Quotes,
    mean_reversion: float | None,
    shift: float | None,
    *,
    knots: np.ndarray,
) -> tuple[BlackKarasinski, dict[str, Any]]:
    """The model to start from, and the options of `calibrate`, for concrete normal vols."""
    reversion = _MEAN_REVERSION if mean_reversion is None else mean_reversion
    shift = DEFAULT_SHIFT if shift is None else shift
    BlackKarasinski(reversion, 0.0, shift)._own_curve(curve)
    used = (np.asarray(quotes.weights) > 0) & ~np.isnan(quotes.values)
    rates = np.asarray(forward_rate(curve, quotes.swaptions)) + shift
    level = np.median(np.asarray(quotes.values)[used] / np.abs(rates[used]))
    # A start too wild to price the longest swap would end the fit at once.
    end = float(np.max(quotes.swaptions._schedules.end))
    decay = 2 * reversion * end or 1e-9
    level = min(1.15 * level, 3 / np.sqrt(-end * np.expm1(-decay) / decay))
    start = BlackKarasinski(reversion, Piecewise(knots, np.full(len(knots) + 1, level)), shift)
    return start, {
        "fixed": {"mean_reversion": np.array(mean_reversion is not None)},
        "bounds": {"mean_reversion": _MEAN_REVERSION_RANGE},
        "smoothing": _SMOOTHING,
    }
