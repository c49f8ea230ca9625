"""The past values of floating rates."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np


class History(NamedTuple):
    """One index's fixings: distinct dates in order, and decimal rates.

    An overnight fixing is dated by the night that it covers, a term rate by the day it is set.
    """

    dates: np.ndarray
    rates: np.ndarray

    def on(self, days: np.ndarray) -> np.ndarray:
        """The rate of each day, or NaN where there is none."""
        place = np.searchsorted(self.dates, days)
        present = np.append(self.dates, np.datetime64("NaT", "D"))[place] == days
        return np.where(present, np.append(self.rates, np.nan)[place], np.nan)


NO_HISTORY = History(np.zeros(0, "M8[D]"), np.zeros(0))
# By the name of the index's convention, such as USD-SOFR or EUR-EURIBOR-6M.
Fixings: TypeAlias = Mapping[str, History]
