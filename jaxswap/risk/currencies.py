"""The risk of books in several currencies, as that of one."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxswap.risk.results import (
    DELTAS,
    SMILE_MEASURES,
    Buckets,
    Sensitivities,
    labels_of,
    numbered,
    placed,
)

# The quotes along each axis of a measure, as those of the first-order measure that has them.
_AXES = {
    "delta": ("delta",),
    "vega": ("vega",),
    "gamma": ("delta", "delta"),
    "vanna": ("delta", "vega"),
    **dict.fromkeys(DELTAS, ("delta",)),
    "rho": ("rho",),
    "nu": ("rho",),
}


def _with_code(code: str, label: Any) -> Any:
    return (f"{code} {label[0]}", *label[1:]) if isinstance(label, tuple) else f"{code} {label}"


def _measure(risk: Sensitivities, name: str) -> Buckets | None:
    """With no SABR, Bartlett's rule adds nothing to the smile's move."""
    buckets = getattr(risk, name)
    return risk.smile_delta if buckets is None and name == "bartlett_delta" else buckets


def combined(
    risks: Mapping[str, Sensitivities], fx: Mapping[str, float], ids: Sequence[str]
) -> Sensitivities:
    """Each label begins with its currency's code. FX rates are held still."""
    labels, starts = {}, dict[tuple[str, str], int]()
    for axis in ("delta", "vega", "rho"):
        names = list[Any]()
        for code, risk in risks.items():
            starts[axis, code] = len(names)
            names += [_with_code(code, label) for label in getattr(risk, axis) or ()]
        labels[axis] = numbered(names)
    wanted = [x for x in _AXES if any(getattr(risk, x) is not None for risk in risks.values())]
    # A ladder that lacked one currency would pass for the whole book's.
    if any(risk.smile_delta is None for risk in risks.values()):
        wanted = [x for x in wanted if x not in SMILE_MEASURES]

    def converted(code: str, risk: Sensitivities) -> Sensitivities:
        measures: Any = dict.fromkeys(_AXES)
        for name in wanted:
            firsts, axes = [starts[x, code] for x in _AXES[name]], map(labels.get, _AXES[name])
            measures[name] = placed(_measure(risk, name), fx[code], firsts, *axes)  # type: ignore[arg-type]
        return Sensitivities(
            fx[code] * risk.npv, fx[code] * risk.theta, **measures, status=risk.status
        )

    parts = [converted(*item) for item in risks.items()]
    totals: Any = dict.fromkeys(_AXES)
    for name in wanted:
        total = np.sum([np.asarray(getattr(part, name)) for part in parts], axis=0)
        totals[name] = Buckets(total, *(labels[axis] for axis in _AXES[name]))
    each = {
        name: converted(code, one)
        for code, risk in risks.items()
        for name, one in (risk.trades or {}).items()
    }
    return Sensitivities(
        math.fsum(part.npv for part in parts),
        math.fsum(part.theta for part in parts),
        **totals,
        status=max(part.status for part in parts),
        trades={name: each[name] for name in ids} if each else None,
    )


def scaled(risk: Sensitivities, factor: float) -> Sensitivities:
    """The same in another currency, with no `trades`."""
    measures: Any = {
        name: Buckets(factor * np.asarray(x), *map(numbered, labels_of(x)))
        for name in _AXES
        if (x := getattr(risk, name)) is not None
    }
    money: Any = {"npv": factor * risk.npv, "theta": factor * risk.theta}
    return dataclasses.replace(risk, **money, **measures, trades=None)
