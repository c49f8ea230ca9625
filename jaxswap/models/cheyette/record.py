"""Cheyette's record, and its recipe: Hull-White's, with a skew."""

from typing import Any

import numpy as np

from jaxswap.engines.method import ModelRecord
from jaxswap.engines.model import QuotedVols, Recipe
from jaxswap.engines.swap_rate import DisplacedSwapRate
from jaxswap.models.cheyette.bermudans import CheyetteRollback
from jaxswap.models.cheyette.model import Cheyette
from jaxswap.models.cheyette.stochastic import StochasticCheyette
from jaxswap.models.gaussian.record import hull_white, knots_among
from jaxswap.numerics.piecewise import Piecewise

# Beyond this, the swap-rate approximation is poor at long expiries.
_LARGEST_SKEW = 0.3
# Strikes nearer the forward than this count as at the money.
_AT_THE_MONEY = 1e-4


def _start(
    quotes: QuotedVols, mean_reversion: float | None = None
) -> tuple[Cheyette, dict[str, Any]]:
    """The skew changes only between expiries that have smiles, and is zero if none has."""
    unskewed, options = hull_white(quotes, mean_reversion)
    smiles = quotes.expiry[np.abs(quotes.offset) > _AT_THE_MONEY]
    knots = knots_among(smiles)
    options["bounds"]["skew"] = (-_LARGEST_SKEW, _LARGEST_SKEW)
    options["fixed"]["skew"] = smiles.size == 0
    skew = Piecewise(knots, np.zeros(knots.size + 1)) if knots.size else 0.0
    return Cheyette(unskewed.mean_reversion, unskewed.vol, skew), options


def _stochastic_start(
    quotes: QuotedVols, mean_reversion: float | None = None
) -> tuple[StochasticCheyette, dict[str, Any]]:
    """With no smiles the variance is held. With them at one expiry alone, its reversion is."""
    local, options = _start(quotes, mean_reversion)
    expiries = np.unique(quotes.expiry[np.abs(quotes.offset) > _AT_THE_MONEY]).size
    options["bounds"] |= {"variance_reversion": (0.01, 3.0), "vol_of_variance": (0.01, 3.0)}
    options["fixed"] |= {"variance_reversion": expiries < 2, "vol_of_variance": expiries == 0}
    terms = (local.mean_reversion, local.vol, local.skew)
    return StochasticCheyette(*terms, 0.1, 0.6 if expiries else 0.01), options


# A skew alone cannot follow a smile's far wings, which would only pull the rest of the fit away.
_LOCAL = Recipe(_start, reach_bp=200, check_paths=2**16)
_STOCHASTIC = Recipe(_stochastic_start, reach_bp=np.inf, check_paths=2**16)
RECORDS = (
    ModelRecord(Cheyette, (DisplacedSwapRate(), CheyetteRollback()), {"cheyette": _LOCAL}),
    ModelRecord(StochasticCheyette, (DisplacedSwapRate(),), {"stochastic-cheyette": _STOCHASTIC}),
)
