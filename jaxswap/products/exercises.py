"""Which swap each exercise date of a Bermudan enters."""

import heapq
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.arrays import concrete, require_increasing, require_non_negative
from jaxswap.core.errors import InputError
from jaxswap.core.ragged import bucket, ranges, runs
from jaxswap.core.tiles import for_device
from jaxswap.products.coupons import Coupons, Legs

MOST_LANES = 16
# In years, how far apart two legs' rules for business days may put one date.
LEG_MISMATCH = 5 / 365


class ExerciseDates(NamedTuple):
    """Every date of a batch, trade after trade. A date enters the swap numbered `swap` in `legs`.

    It `matters` unless the next date enters the same cash flows.
    """

    owner: np.ndarray
    time: np.ndarray
    swap: np.ndarray
    matters: np.ndarray
    legs: Legs


def exercise_lists(times: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lists of times end to end, their lengths, and their numbers as they are nested."""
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
        return np.concatenate(lists), np.array(list(map(len, lists))), np.array(numbered, int)
    except ValueError:
        raise InputError("exercise_times must nest its lists of times to one shape") from None


def first_entered(leg: Coupons, owner: Any, calls: np.ndarray, notices: np.ndarray) -> np.ndarray:
    """The first of each `owner`'s periods that a call enters, or one past its last.

    That is the one which starts nearest to the call, if rules for business days can explain the
    gap, and otherwise the next. None starts before its notice.
    """
    # A running period's `start` has been moved up to today, so go by the end of the one before.
    starts = np.roll(leg.end, 1)
    starts[leg.first] = np.minimum(leg.start, leg.end)[leg.first]

    def first_from(time: np.ndarray) -> np.ndarray:
        # Complex numbers sort by their real part first.
        return np.searchsorted(leg.owner + 1j * starts, owner + 1j * (time - 1e-9))

    later = first_from(calls + 2e-9)
    earlier = np.maximum(later - 1, leg.first[owner])
    ahead = np.where(later > leg.last[owner], np.inf, starts[np.minimum(later, len(starts) - 1)])
    behind = calls - starts[earlier]
    is_near = (behind <= np.minimum(ahead - calls, LEG_MISMATCH + 1e-9)) & (behind > -1e-9)
    return np.maximum(np.where(is_near, earlier, later), first_from(notices))


def lay_out(
    times: np.ndarray,
    lengths: np.ndarray,
    which: np.ndarray,
    legs: Legs,
    choice: np.ndarray,
    origin: np.ndarray,
    dtype: Any,
    calls: np.ndarray | None = None,
) -> ExerciseDates:
    """The dates of trades with the lists of times `which`, on the swaps `choice` from `origin`.

    Each time enters the periods that start from then on, or from its own entry of `calls`.
    """
    keys = np.stack([which.ravel(), choice.ravel(), origin.ravel()], axis=1)
    kinds, example, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    (lists, swaps), kind = kinds.T[:2].astype(int), kind.ravel()
    counts = lengths[lists]
    time = times[places := ranges((np.cumsum(lengths) - lengths)[lists], counts)]
    (trade, number), matters, entered = runs(counts), np.zeros(len(time), bool), []
    # A time that is a period's start, but for rounding, must not lose that period.
    earliest = time * (1 - 4 * float(np.finfo(dtype).eps)) - 1e-9
    for name, table in zip(Legs._fields, legs, strict=True):
        leg = table.select(table.first[swaps], table.counts[swaps])
        starts, live = kinds[leg.owner, 2] + leg.start, np.flatnonzero(leg.notional)
        # Complex numbers sort by their real part first.
        first = np.searchsorted(leg.owner + 1j * starts, trade + 1j * earliest)
        if calls is not None:
            first = first_entered(leg, trade, calls[places], times[places])
        last = live[np.searchsorted(live, leg.last, "right") - 1][trade]
        if (late := np.flatnonzero(first > last)).size:
            k = late[0]
            place = [int(i) for i in np.unravel_index(example[trade[k]], which.shape)]
            raise InputError(
                f"{f'trade {place}' if place else 'the trade'}: exercise_times[{number[k]}] is "
                f"{time[k]:.10g}; it must be at most {starts[last[k]]:.10g}, when the last {name} "
                "period starts"
            )
        matters |= np.diff(np.searchsorted(live, first), append=len(live)) > 0
        time = np.minimum(time, starts[first])
        entered.append(leg.select(first, leg.last[trade] + 1 - first))
    swap = ranges((np.cumsum(counts) - counts)[kind], counts[kind])
    return ExerciseDates(runs(counts[kind])[0], time[swap], swap, matters[swap], Legs(*entered))


def lanes(lengths: np.ndarray, width: int | None = None, steps: int | None = None) -> np.ndarray:
    """Sequences of these `lengths`, queued side by side so that one scan runs through them all.

    The table (steps, lanes) holds indices into their concatenation, with −1 for padding. Each runs
    down one column, unbroken. The columns are about equally long: at most twice their mean, unless
    one sequence is longer. So the work in one step does not grow with the number of sequences.
    """
    size = bucket(len(lengths))
    width = width or (1 if size == bucket(1) else min(size // 4, for_device(MOST_LANES)))
    loads = [(0, lane) for lane in range(width)]
    row, column = np.zeros((2, len(lengths)), int)
    for k in np.argsort(-lengths, kind="stable"):
        row[k], column[k] = load, lane = loads[0]
        heapq.heapreplace(loads, (load + int(lengths[k]), lane))
    table = np.full((steps or bucket(max(loads)[0]), width), -1)
    table[ranges(row, lengths), column.repeat(lengths)] = np.arange(lengths.sum())
    return table
