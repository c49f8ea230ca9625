"""Value at risk and expected shortfall, of scenarios that are equally likely."""

import math
from typing import NamedTuple

import numpy as np


class Tail(NamedTuple):
    """The worst `scenarios`, the worst first, and the weight of each in the expected shortfall."""

    scenarios: np.ndarray
    weights: np.ndarray

    def var(self, pnl: np.ndarray) -> np.ndarray:
        """The loss in the tail's last scenario. `pnl` has a row for each scenario."""
        return 0.0 - pnl[self.scenarios[-1]] if len(self.weights) else pnl[0] * np.nan

    def shortfall(self, pnl: np.ndarray) -> np.ndarray:
        return 0.0 - self.weights @ pnl[self.scenarios] if len(self.weights) else pnl[0] * np.nan


def tail_of(pnl: np.ndarray, confidence: float) -> Tail:
    """The share 1 − `confidence` of those that are not NaN. Its last scenario may count in part.

    This is the empirical quantile, and the shortfall of Acerbi and Tasche (2002).
    """
    known = np.flatnonzero(~np.isnan(pnl))
    size = round(len(known) * (1 - confidence), 9)
    count = min(max(math.ceil(size), 1), len(known))
    weights = np.minimum(size - np.arange(count), 1) / size if size > 1 else np.ones(count)
    return Tail(known[np.argsort(pnl[known], kind="stable")[:count]], weights)
