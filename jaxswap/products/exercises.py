"""Which swap each exercise date of a Bermudan enters."""

from typing import Any, NamedTuple

import numpy as np

from jaxswap.errors import InputError, located
from jaxswap.numerics.arrays import concrete, require, require_increasing, require_non_negative
from jaxswap.products.leg import Leg


class ExerciseDates(NamedTuple):
    """Every date of a batch, trade after trade. A date enters `legs[swap]`.

    It `matters` unless the next date enters the same cash flows.
    """

    owner: np.ndarray
    time: np.ndarray
    swap: np.ndarray
    matters: np.ndarray
    legs: list[tuple[Leg, Leg]]


def exercise_lists(times: Any) -> tuple[list[np.ndarray], np.ndarray]:
    """Each list of times, and their numbers in the shape that the lists are nested in."""
    lists: list[np.ndarray] = []

    def visit(name: str, item: Any) -> Any:
        nested = isinstance(item, list | tuple) and any(
            isinstance(part, list | tuple | range) or np.ndim(part) for part in item
        )
        if not nested:
            item = np.atleast_1d(concrete(name, item))
        if nested or item.ndim > 1:
            return [visit(f"{name}[{k}]", part) for k, part in enumerate(item)]
        if item.size == 0:
            raise InputError(f"{name} is empty; a Bermudan needs at least one exercise time")
        require_non_negative(name, item)
        require_increasing(name, item)
        lists.append(item)
        return len(lists) - 1

    numbered = visit("exercise_times", times)
    try:
        return lists, np.array(numbered, int)
    except ValueError:
        raise InputError("exercise_times must nest its lists of times to one shape") from None


def _from_period(leg: Leg, first: int) -> Leg:
    """The leg from one of its periods on, without the cost of checking it again."""
    rest = object.__new__(Leg)
    vars(rest).update({name: values[first:] for name, values in vars(leg).items()})
    return rest


def _entered(
    times: np.ndarray, pair: tuple[Leg, Leg], origin: float, dtype: Any
) -> tuple[np.ndarray, np.ndarray, list[tuple[Leg, Leg]]]:
    """One trade's times, whether each matters, and the legs that each enters."""
    # A time that is a period's start, but for rounding, must not lose that period.
    earliest = times * (1 - 4 * float(np.finfo(dtype).eps)) - 1e-9
    firsts, matters = [], np.zeros(len(times), bool)
    for name, leg in zip(("fixed", "floating"), pair, strict=True):
        starts, live = origin + leg.times[:-1], np.flatnonzero(leg.notional)
        first = np.searchsorted(starts, earliest)
        if first[-1] > live[-1]:
            allowed = f"at most {starts[live[-1]]:.10g}, when the last {name} period starts"
            require("exercise_times", times, lambda _: first <= live[-1], allowed)  # noqa: B023
        passed = np.searchsorted(live, first)
        matters |= passed < np.append(passed[1:], len(live))
        times = np.minimum(times, starts[first])
        firsts.append(first.tolist())
    legs = [
        (_from_period(pair[0], i), _from_period(pair[1], j)) for i, j in zip(*firsts, strict=True)
    ]
    return times, matters, legs


def lay_out(
    lists: list[np.ndarray],
    which: np.ndarray,
    legs: list[tuple[Leg, Leg]],
    choice: np.ndarray,
    origin: np.ndarray,
    dtype: Any,
) -> ExerciseDates:
    """The dates of trades with the times `lists[which]` and `legs[choice]` from `origin`."""
    keys = np.stack([which.ravel(), choice.ravel(), origin.ravel()], axis=1)
    kinds, example, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    times, matters, entered = [np.zeros(0)], [np.zeros(0, bool)], []
    for (own, pair, start), trade in zip(kinds, example, strict=True):
        place = [int(k) for k in np.unravel_index(trade, which.shape)]
        with located(f"trade {place}" if place else "the trade"):
            found = _entered(lists[int(own)], legs[int(pair)], start, dtype)
        times.append(found[0])
        matters.append(found[1])
        entered += found[2]
    lengths, kind = np.array([len(part) for part in times[1:]], int), kind.ravel()
    counts = lengths[kind]
    shift = (np.cumsum(lengths) - lengths)[kind] - (np.cumsum(counts) - counts)
    swap = np.arange(counts.sum()) + shift.repeat(counts)
    owner = np.arange(which.size).repeat(counts)
    return ExerciseDates(
        owner, np.concatenate(times)[swap], swap, np.concatenate(matters)[swap], entered
    )
