"""The market model's registration, and its default fit: grid, knots and fixed parameters."""

from typing import Any

import numpy as np

from jaxswap.engines.method import ModelRecord
from jaxswap.engines.model import QuotedVols, Recipe
from jaxswap.engines.swap_rate import DisplacedSwapRate
from jaxswap.models.lmm.correlations import ExponentialCorrelation, SchoenmakersCoffey
from jaxswap.models.lmm.model import DisplacedLMM
from jaxswap.models.lmm.vols import AbcdVol, SeparableVol
from jaxswap.numerics.piecewise import Piecewise

# A short swap that straddles two periods loses vol to their correlation: at the sample's 4½y×1y,
# 4 bp if they are years. Half-years also put most six-monthly caplets on the grid.
_NEAR_DATES = np.concatenate([[0, 0.125, 0.25, 0.5, 0.75], np.arange(2, 40) / 2, range(20, 40)])
# Far periods are long, and go on past the quotes so that longer trades can be priced.
_FAR_PERIOD, _HORIZON = 5.0, 80.0
_KNOTS = {
    "by_forward": (0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 40),
    "by_lag": (0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30),
    "by_period": (0.125, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20),
}
# Quotes at the money say nothing of the shift. This one leaves rates close to normal, as markets'
# smiles are, and keeps the formula accurate at long expiries.
_SHIFT = 0.1
# They also barely separate correlation from the shape of the vols, so that is fixed too.
_DECAY, _FLOOR = 0.2, 0.3
_SMOOTHING = 0.3


def _start(quotes: QuotedVols) -> tuple[DisplacedLMM, dict[str, Any]]:
    """The starting model and the options of its fit.

    Smoothing ties each vol to its neighbours, and two of the three factors start from a fixed 1.
    So the minimum is isolated, however few the quotes, and no bounds are needed.
    """
    last = max(float(quotes.end.max()), _HORIZON)
    far = np.arange(_NEAR_DATES[-1] + 1, last + _FAR_PERIOD, _FAR_PERIOD)
    level = float(np.median(quotes.vol / np.maximum(quotes.forward + _SHIFT, 0.1 * _SHIFT)))
    factors = {
        name: Piecewise(knots, np.full(len(knots) + 1, level if name == "by_lag" else 1.0))
        for name, knots in _KNOTS.items()
    }
    model = DisplacedLMM(
        np.append(_NEAR_DATES, far),
        SeparableVol(**factors),
        ExponentialCorrelation(_DECAY, _FLOOR),
        _SHIFT,
    )
    fixed: dict[str, Any] = {"correlation": True, "shift": True}
    for name in ("by_forward", "by_period"):
        fixed[f"vol.{name}"] = np.arange(len(_KNOTS[name]) + 1) == 0
    return model, {"fixed": fixed, "smoothing": _SMOOTHING}


# Paths of all the forwards are costly, but good control variates mean that few are needed.
_RECIPE = Recipe(_start, options=(), check_paths=2**12)
_PARTS = (AbcdVol, ExponentialCorrelation, SchoenmakersCoffey, SeparableVol)
RECORDS = (ModelRecord(DisplacedLMM, (DisplacedSwapRate(),), {"lmm": _RECIPE}, _PARTS),)
