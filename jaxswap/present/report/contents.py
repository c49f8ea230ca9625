"""What a report shows. All of it is computed beforehand, so that drawing compiles nothing."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.market.description import suspect_labels
from jaxswap.market.market import Market, used_quotes
from jaxswap.market.surface import Label
from jaxswap.present.document import Document
from jaxswap.present.heat_maps import HeatMap, caps_bp, heat_map, quoted_bp
from jaxswap.present.results import fit_table
from jaxswap.present.table import Table
from jaxswap.products.trades import Trades
from jaxswap.risk.arbitrage import Arbitrage
from jaxswap.risk.results import Sensitivities

# In bp of vol. An error smaller than this would be printed as 0.
EXACT = 0.005


def rms(values: Iterable[float]) -> float:
    squares = [x * x for x in values]
    return math.sqrt(sum(squares) / len(squares)) if squares else math.nan


class Scan(NamedTuple):
    """The arbitrage found at `nodes`, within `deviations` standard deviations of the forward."""

    nodes: Sequence[tuple[str, str]]
    deviations: float
    arbitrages: Sequence[Arbitrage]


@dataclasses.dataclass(frozen=True, eq=False)
class ModelResult:
    """A model's fit to the quotes of `market`, and the trades' values if it priced them."""

    name: str
    fit: Fit
    market: Market
    values: np.ndarray | None = None
    scan: Scan | None = None
    remarks: Sequence[str] = ()
    # It was not fitted now, and `fit` only compares it with the quotes.
    is_saved: bool = False

    @functools.cached_property
    def converged(self) -> bool:
        return not int(self.fit.status)

    @functools.cached_property
    def vols(self) -> dict[Label, float]:
        """The model's normal vol at each quote, in bp."""
        if not self.fit.residuals.size:
            return {}
        column = fit_table(self.fit, self.market).columns["model_bp"]
        return dict(zip([*self.market.vol_labels, *self.market.cap_labels], column, strict=True))

    @functools.cached_property
    def errors(self) -> dict[Label, float]:
        """Model less market, in bp."""
        quoted = quoted_bp(self.market) | caps_bp(self.market)
        return {label: self.vols[label] - x for label, x in quoted.items()}

    @functools.cached_property
    def fitted(self) -> dict[Label, float]:
        """The finite errors at the quotes that were fitted."""
        unused = set(itertools.compress(self.market.vol_labels, ~used_quotes(self.market)))
        return {k: x for k, x in self.errors.items() if k not in unused and math.isfinite(x)}

    def residuals(self, smiles: bool) -> HeatMap | None:
        title = f"Model less market, {'by strike' if smiles else 'at the money'} (bp of normal vol)"
        labels = (self.market if smiles else self.market.at_the_money()).vol_labels
        errors = {label: self.errors[label] for label in labels}
        return heat_map(title, errors, smiles=smiles, marked=suspect_labels(self.market))


class BookRisk(NamedTuple):
    """A book and its risk. `terms` is a `value_table`; `basis` is a phrase like "under g2"."""

    trades: Trades
    terms: Table
    risk: Sensitivities | None
    basis: str


class Contents(NamedTuple):
    """`notes` are pairs of a kind, such as "warning", and a message.

    `documents` has any further results, such as the explain, by the title of each one's section.
    """

    market: Market
    results: Sequence[ModelResult]
    book: BookRisk | None
    notes: Sequence[tuple[str, str]]
    documents: Mapping[str, Document] = {}
