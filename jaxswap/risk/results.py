"""Sensitivities, labelled by quote."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxswap.display import Amounts, Sheet, Shown
from jaxswap.numerics.status import Status
from jaxswap.risk.ladders import delta_sheet, vega_sheets

_SHOWN, _SHOWN_TRADES = 8, 20


class Buckets(Mapping[Any, Any]):
    """A number for each quote, by its label. `np.asarray` gives them in the market's order.

    A curve quote's label is as in `Market.curve_labels`. A vol's is (expiry, tenor, offset in bp),
    and the offset may be left out at the money. In a matrix, each curve quote has `Buckets` again.
    """

    def __init__(self, values: np.ndarray, *labels: Mapping[Any, int]) -> None:
        self._values, self._labels = values, labels

    def __getitem__(self, label: Any) -> Any:
        own, *inner = self._labels
        if label not in own and isinstance(label, tuple) and len(label) == 2:
            if inner and label[0] in own:
                return self[label[0]][label[1]]
            label = (*label, 0) if (*label, 0) in own else label
        value = self._values[own[label]]
        return Buckets(value, *inner) if inner else float(value)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._labels[0])

    def __len__(self) -> int:
        return len(self._values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._values, dtype)

    @property
    def total(self) -> float:
        """The sum, which is the sensitivity to a parallel move of all the quotes."""
        return float(self._values.sum())

    def __repr__(self) -> str:
        if self._values.ndim > 1:
            return f"Buckets({' x '.join(map(str, self._values.shape))}, total {self.total:z,.6g})"
        labels, sizes = list(self), np.nan_to_num(np.abs(self._values), nan=np.inf)
        largest = sorted(
            k for k in np.argsort(-sizes)[:_SHOWN] if sizes[k] >= 1e-9 * sizes.max() > 0
        )
        shown = [f"{labels[k]!r}: {self._values[k]:,.6g}" for k in largest]
        return f"Buckets({', '.join([f'{len(self)} quotes', f'total {self.total:z,.6g}', *shown])})"


def numbered(labels: Sequence[Any]) -> dict[Any, int]:
    return {label: k for k, label in enumerate(labels)}


@dataclasses.dataclass(frozen=True, eq=False)
class Sensitivities(Shown):
    """What `sensitivities` returns, for a book or for one trade. What was not asked for is None.

    `delta` and `vega` are changes in value for a rise of 1 bp in one quote. `gamma[a][b]` is the
    change in delta to the curve quote b, and `vanna[a][b]` in vega to the vol b, for 1 bp in the
    curve quote a. `theta` is the change overnight. `vega` is None if the model ignores the quotes.
    Unless `status` is `Status.OK`, the sensitivities that cannot be trusted are NaN.
    """

    npv: float
    theta: float
    delta: Buckets
    vega: Buckets | None
    gamma: Buckets | None
    vanna: Buckets | None
    status: Status
    trades: "dict[str, Sensitivities] | None" = None

    @property
    def message(self) -> str:
        return self.status.message

    @property
    def _totals(self) -> dict[str, float]:
        totals = {"npv": self.npv, "theta": self.theta}
        for name in ("delta", "vega", "gamma", "vanna"):
            if (buckets := getattr(self, name)) is not None:
                totals[name] = buckets.total
        return totals

    def __repr__(self) -> str:
        words = [
            f"{name} {value:z,.{2 if abs(value) >= 100 else 6}{'f' if abs(value) >= 100 else 'g'}}"
            for name, value in self._totals.items()
        ]
        return f"Sensitivities({', '.join(words + [self.message] * bool(self.status))})"

    def _sheets(self) -> list[Sheet]:
        sheets = [] if self.status else [delta_sheet(self.delta), *vega_sheets(self.vega or {})]
        if self.trades:
            shown = {name: self.trades[name]._totals for name in list(self.trades)[:_SHOWN_TRADES]}
            amounts = {key: Amounts(own[key] for own in shown.values()) for key in self._totals}
            rows = [[name, *(amounts[k](own[k]) for k in amounts)] for name, own in shown.items()]
            title = f"The first {len(shown)} of {len(self.trades):,} trades"
            sheets.append(Sheet(title * (len(shown) < len(self.trades)), ["trade", *amounts], rows))
        return sheets
