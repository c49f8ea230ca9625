"""The lognormal models' records, and Black-Karasinski's recipe."""

from typing import Any

import numpy as np

from jaxswap.engines.method import ModelRecord
from jaxswap.engines.model import QuotedVols, Recipe
from jaxswap.models.black_karasinski.finite_differences import FiniteDifferences
from jaxswap.models.black_karasinski.fitted import BlackKarasinski
from jaxswap.models.black_karasinski.given import ExponentialVasicek
from jaxswap.models.black_karasinski.state_quadrature import StateQuadrature
from jaxswap.models.gaussian.record import SMOOTHING, knots_among
from jaxswap.numerics.piecewise import Piecewise

# Unshifted, the model ties its vol to each bump in the forwards, and fits the sample far worse.
_SHIFT = 0.02
_MEAN_REVERSION, _MEAN_REVERSION_RANGE = 0.03, (-0.05, 1.0)


def _start(
    quotes: QuotedVols, mean_reversion: float | None = None, shift: float = _SHIFT
) -> tuple[BlackKarasinski, dict[str, Any]]:
    reversion = _MEAN_REVERSION if mean_reversion is None else mean_reversion
    BlackKarasinski(reversion, 0.0, shift)._checked_curve(quotes.curve)
    level = np.median(quotes.vol / np.abs(quotes.forward + shift))
    knots = knots_among(quotes.expiry)
    # A start too wild to price the longest swap would end the fit at once.
    end = float(quotes.end.max())
    decay = 2 * reversion * end or 1e-9
    level = min(1.15 * level, 3 / np.sqrt(-end * np.expm1(-decay) / decay))
    start = BlackKarasinski(reversion, Piecewise(knots, np.full(len(knots) + 1, level)), shift)
    return start, {
        "fixed": {"mean_reversion": np.array(mean_reversion is not None)},
        "bounds": {"mean_reversion": _MEAN_REVERSION_RANGE},
        "smoothing": SMOOTHING,
    }


_METHODS = (StateQuadrature(), FiniteDifferences())
_RECIPE = Recipe(_start, ("mean_reversion", "shift"))
RECORDS = (
    ModelRecord(BlackKarasinski, _METHODS, {"black-karasinski": _RECIPE}),
    ModelRecord(ExponentialVasicek, _METHODS),
)
