"""Sensitivities as one long table for CSV, and as nested records for JSON."""

import itertools
from typing import Any

import numpy as np

from jaxswap.core.arrays import require_type
from jaxswap.present.table import Table
from jaxswap.risk.results import DELTAS, Sensitivities, entries, labels_of, units_of

_VOL = ("expiry", "tenor", "offset_bp")
RISK_KEYS = {
    "delta": ("quote",),
    "vega": _VOL,
    "gamma": ("quote", "other"),
    "vanna": ("quote", *_VOL),
    "vega_grid": _VOL[:2],
    **dict.fromkeys(DELTAS, ("quote",)),
    "rho": _VOL[:2],
    "nu": _VOL[:2],
}
# The measures whose zeros are listed for each trade, if there is room.
_BY_QUOTE = ("delta", "vega", "gamma", "vanna")
# About as many as a spreadsheet holds.
_MOST_ROWS = 1_000_000


def lists_zeros(risk: Sensitivities) -> bool:
    """Whether the trades' risk by quote is small enough to list with its zeros."""
    matrices = (getattr(risk, name) for name in _BY_QUOTE)
    each = sum(np.size(np.asarray(x)) for x in matrices if x is not None)
    return each * len(risk.trades or ()) <= _MOST_ROWS


def risk_labels(risk: Sensitivities) -> dict[str, list[tuple[Any, ...]]]:
    """For each measure that is present, the values of `RISK_KEYS` at each of its numbers."""
    axes = {name: labels_of(x) for name in RISK_KEYS if (x := getattr(risk, name)) is not None}
    return {
        name: [
            sum((x if isinstance(x, tuple) else (x,) for x in cell), ())
            for cell in itertools.product(*labels)
        ]
        for name, labels in axes.items()
    }


def risk_table(risk: Sensitivities) -> Table:
    """A row for each number: the book's, with an empty `trade`, and then any of its trades'.

    `quote` is the curve quote that is bumped, `other` the second one of a gamma, and `expiry`,
    `tenor` and `offset_bp` the vol or the smile. The trades' zeros are left out of `vega_grid` and
    the smile's measures, and past a million rows of the others too.
    """
    require_type(risk, Sensitivities, "the result of sensitivities")
    names, labels = ("measure", "quote", "other", *_VOL), risk_labels(risk)
    records = [{"measure": "npv"}, {"measure": "theta"}]
    starts = {}
    for name, cells in labels.items():
        starts[name] = len(records)
        records += [dict(zip(RISK_KEYS[name], cell, strict=True), measure=name) for cell in cells]
    trades, places, values, zeros = list[str](), list[Any](), list[Any](), lists_zeros(risk)
    for trade, part in [("", risk), *(risk.trades or {}).items()]:
        numbers = {
            name: entries(getattr(part, name), part is risk or (zeros and name in _BY_QUOTE))
            for name in labels
        }
        places += [np.arange(2), *(starts[name] + x for name, (x, _) in numbers.items())]
        values += [[part.npv, part.theta], *(x for _, x in numbers.values())]
        trades += [trade] * (2 + sum(len(x) for x, _ in numbers.values()))
    rows = np.concatenate(places)
    columns = {
        key: np.array([x.get(key, "") for x in records], object)[rows].tolist() for key in names
    }
    return Table({"trade": trades, **columns, "value": np.concatenate(values).tolist()}, labels=7)


def risk_record(risk: Sensitivities) -> dict[str, Any]:
    """The rows of `risk_table`, nested."""
    labels = {
        name: [dict(zip(RISK_KEYS[name], x, strict=True)) for x in cells]
        for name, cells in risk_labels(risk).items()
    }

    zeros = lists_zeros(risk)

    def record(part: Sensitivities) -> dict[str, Any]:
        result = {
            "npv": part.npv,
            "theta": part.theta,
            "ok": not part.status,
            "delta": [],
            "vega": [],
        }
        for name, keys in labels.items():
            numbers = entries(getattr(part, name), part is risk or (zeros and name in _BY_QUOTE))
            pairs = zip(*(x.tolist() for x in numbers), strict=True)
            result[name] = [{**keys[k], "value": x} for k, x in pairs]
        return result

    book = record(risk) | {"units": units_of(risk)}
    if risk.trades is not None:
        book["trades"] = [{"id": name, **record(part)} for name, part in risk.trades.items()]
    return book
