"""Sensitivities, labelled by quote."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxswap.core.status import Status
from jaxswap.core.text import Shown
from jaxswap.market.surface import Label, cap_strike

if TYPE_CHECKING:
    from jaxswap.present.table import Table

_SHOWN = 8
# An amount under this share of the largest is what rounding leaves of nothing.
_ROUNDING = 1e-13
# In place of a tenor, for the caps of one maturity.
CAP = "cap"
DELTAS = ("sticky_delta", "smile_delta", "bartlett_delta")
SMILE_MEASURES = (*DELTAS, "rho", "nu")
# Each is an amount of the book's currency.
UNITS = {
    "npv": "present value",
    "theta": "change in value for one calendar day",
    "delta": "change in value for +1 bp in a curve quote",
    "vega": "change in value for +1 bp in a normal vol",
    "gamma": "change in delta for +1 bp in a curve quote",
    "vanna": "change in vega for +1 bp in a curve quote",
    "sticky_delta": "as delta, with each option's vol held",
    "smile_delta": "as delta, with the smile moving with the forward",
    "bartlett_delta": "as smile_delta, with alpha moving by its mean too",
    "rho": "change in value for +0.01 in a smile's rho, ATM vol held",
    "nu": "change in value for +0.01 in a smile's nu, ATM vol held",
}


class _SparseRow(NamedTuple):
    """An array that is zero but for `data` at the flat `indices`."""

    shape: tuple[int, ...]
    indices: np.ndarray
    data: np.ndarray


class Buckets(Mapping[Any, Any]):
    """A number for each quote, by its label. `np.asarray` gives them in the market's order.

    A curve quote's label is as in `Market.curve_labels`. A vol's is (expiry, tenor, offset in bp),
    and the offset may be left out at the money. Caps' follow, as in `["5Y", "cap 2.5%"]`. In a
    matrix, each curve quote has `Buckets` again. A grid's label is (expiry, tenor), or for caps
    (maturity, "cap").
    """

    def __init__(self, values: np.ndarray, *labels: Mapping[Any, int]) -> None:
        self._stored: np.ndarray | _SparseRow = values
        self._labels = labels

    @property
    def _values(self) -> np.ndarray:
        """A trade depends on few of a cube's quotes, so its dense array is made on demand."""
        if not isinstance(row := self._stored, _SparseRow):
            return row
        return (
            np.bincount(row.indices, row.data, math.prod(row.shape))
            .astype(float)
            .reshape(row.shape)
        )

    def __getitem__(self, label: Any) -> Any:
        outer, *inner = self._labels
        if label not in outer and isinstance(label, tuple) and len(label) == 2:
            if inner and label[0] in outer:
                return self[label[0]][label[1]]
            label = (*label, 0) if (*label, 0) in outer else label
        value = self._values[outer[label]]
        return Buckets(value, *inner) if inner else float(value)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._labels[0])

    def __len__(self) -> int:
        return len(self._labels[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._values, dtype)

    @property
    def total(self) -> float:
        """The sum, which is the sensitivity to a parallel move of all the quotes."""
        stored = self._stored
        return float((stored.data if isinstance(stored, _SparseRow) else stored).sum())

    def __repr__(self) -> str:
        if self._values.ndim > 1:
            return f"Buckets({' x '.join(map(str, self._values.shape))}, total {self.total:z,.6g})"
        labels, sizes = list(self), np.nan_to_num(np.abs(self._values), nan=np.inf)
        largest = sorted(
            k for k in np.argsort(-sizes)[:_SHOWN] if sizes[k] >= 1e-9 * sizes.max() > 0
        )
        shown = [f"{labels[k]!r}: {self._values[k]:,.6g}" for k in largest]
        is_grid = any(isinstance(label, tuple) and len(label) == 2 for label in labels[:1])
        count = f"{len(self)} {'nodes' if is_grid else 'quotes'}"
        return f"Buckets({', '.join([count, f'total {self.total:z,.6g}', *shown])})"


class _Numbering(dict[Any, int]):
    """Each label's place. All the trades of a book share one, and so its `nodes`."""

    @functools.cached_property
    def nodes(self) -> tuple[dict[Any, int], np.ndarray]:
        """The nodes of these vols, and the node of the vol at each place."""
        keys = [node_of(label) for label in sorted(self, key=self.__getitem__)]
        nodes = numbered(list(dict.fromkeys(keys)))
        return nodes, np.array([nodes[key] for key in keys], int)


def numbered(labels: Sequence[Any]) -> dict[Any, int]:
    return _Numbering((label, k) for k, label in enumerate(labels))


def node_of(label: Label) -> tuple[str, str]:
    """The expiry and tenor of a swaption's quote, or a cap's maturity and `cap`."""
    return label[0], CAP if cap_strike(label) else label[1]


def by_node(vega: Mapping[Label, float]) -> Buckets:
    """The sum over the strikes of each expiry and tenor, and of each maturity of caps."""
    if not isinstance(vega, Buckets):
        vega = Buckets(np.array([*vega.values()], float), numbered(list(vega)))
    labels, values = vega._labels[0], vega._values
    nodes, places = (labels if isinstance(labels, _Numbering) else _Numbering(labels)).nodes
    sums = np.bincount(places, values, len(nodes))
    return Buckets(np.where(is_rounding(sums, values), 0.0, sums), nodes)


def is_rounding(amounts: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return np.abs(amounts) < _ROUNDING * np.abs(reference).max(initial=0)


@dataclasses.dataclass(frozen=True, eq=False)
class Sensitivities(Shown):
    """What `sensitivities` returns, for a book or for one trade. What was not asked for is None.

    All are amounts of the book's currency. `delta` and `vega` are changes in value for a rise of
    1 bp in one curve quote or one annual normal vol. `gamma[a][b]` is the change in delta to the
    curve quote b, and `vanna[a][b]` in vega to the vol b, for 1 bp in the curve quote a. `theta` is
    the change over one calendar day. `vega` is None if the model ignores the quotes. Unless
    `status` is `Status.OK`, the sensitivities that cannot be trusted are NaN.

    With `smile=True`, `rho` and `nu` are changes for a rise of 0.01 in one smile's ρ or ν, with the
    at-the-money vol held. Three more ladders say what the vols do as the curve moves: each option's
    is held in `sticky_delta`; the smile moves with the forward, at the same SABR parameters, in
    `smile_delta`; and α also moves by its mean given that move in `bartlett_delta`. Those that the
    model has no parameters for are None.
    """

    npv: float
    theta: float
    delta: Buckets
    vega: Buckets | None
    gamma: Buckets | None
    vanna: Buckets | None
    status: Status
    trades: "dict[str, Sensitivities] | None" = None
    sticky_delta: Buckets | None = None
    smile_delta: Buckets | None = None
    bartlett_delta: Buckets | None = None
    rho: Buckets | None = None
    nu: Buckets | None = None

    @property
    def vega_grid(self) -> Buckets | None:
        """Vega by expiry and tenor, for 1 bp at all of its strikes. It sums to `vega.total`.

        Caps are by maturity, as in `vega_grid["5Y", "cap"]`.
        """
        return None if self.vega is None else by_node(self.vega)

    @property
    def tables(self) -> "dict[str, Table]":
        """Each ladder and grid by name, and their `units`. `to_frame()` makes a pandas frame."""
        from jaxswap.present.ladders import risk_tables

        return risk_tables(self)

    @property
    def message(self) -> str:
        return self.status.message

    def __repr__(self) -> str:
        words = [
            f"{name} {value:z,.{2 if abs(value) >= 100 else 6}{'f' if abs(value) >= 100 else 'g'}}"
            for name, value in totals_of(self).items()
        ]
        return f"Sensitivities({', '.join(words + [self.message] * bool(self.status))})"


def totals_of(risk: Sensitivities) -> dict[str, float]:
    totals = {"npv": risk.npv, "theta": risk.theta}
    for name in ("delta", "vega", "gamma", "vanna", *SMILE_MEASURES):
        if (buckets := getattr(risk, name)) is not None:
            totals[name] = buckets.total
    return totals


def units_of(risk: Sensitivities) -> dict[str, str]:
    """What each measure that it has is a change in, and for what move."""
    return {name: unit for name, unit in UNITS.items() if getattr(risk, name) is not None}


def as_dense(matrix: Any) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def buckets_by_row(
    blocks: list[Any], unit: float, lost: np.ndarray, *labels: Mapping[Any, int]
) -> list[Buckets]:
    """From dense or sparse `blocks` side by side, with NaN in the rows that are `lost`."""
    shape, rows = tuple(map(len, labels)), list[Any]()
    if isinstance(blocks[0], np.ndarray):
        rows += list((unit * np.hstack(blocks) + 0.0).reshape(-1, *shape))
    else:
        from scipy.sparse import hstack

        matrix = hstack(blocks, format="csr") * unit
        parts = (np.split(x, matrix.indptr[1:-1]) for x in (matrix.indices, matrix.data))
        rows += [_SparseRow(shape, *pair) for pair in zip(*parts, strict=True)]
    missing = np.broadcast_to(np.nan, shape)
    return [Buckets(missing if bad else row, *labels) for row, bad in zip(rows, lost, strict=True)]


def entries(buckets: Buckets, zeros: bool) -> tuple[np.ndarray, np.ndarray]:
    """The flat place and the value of each number, or with no `zeros` of each other one."""
    values = buckets._values.ravel()
    places = np.arange(len(values)) if zeros else np.flatnonzero(values)
    return places, values[places]


def labels_of(buckets: Buckets) -> list[list[Any]]:
    """The labels along each axis."""
    return list(map(list, buckets._labels))


def placed(
    buckets: Buckets | None, factor: float, starts: Sequence[int], *labels: Mapping[Any, int]
) -> Buckets:
    """`factor` times `buckets`, among more `labels`, in which their own begin at `starts`."""
    shape, (places, values) = tuple(map(len, labels)), (np.zeros(0, int), np.zeros(0))
    if buckets is not None:
        places, values = entries(buckets, zeros=False)
        index = np.unravel_index(places, tuple(map(len, buckets._labels)))
        places = np.ravel_multi_index(tuple(map(np.add, index, starts)), shape)
    result = Buckets(np.zeros(0), *labels)
    result._stored = _SparseRow(shape, places, factor * values)
    return result
