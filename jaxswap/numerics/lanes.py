"""Sequences of different lengths, queued side by side so that one scan runs through them all."""

import heapq

import numpy as np

from jaxswap.numerics.ragged import bucket

_MOST_LANES = 16


def lanes(lengths: np.ndarray) -> np.ndarray:
    """A table (steps, lanes) of indices into the sequences' concatenation, with −1 for padding.

    Each sequence runs down one column, unbroken. The columns are about equally long, so a long
    sequence costs the short ones nothing, and the work in one step does not grow with their number.
    """
    size = bucket(len(lengths))
    width = 1 if size == bucket(1) else min(size // 4, _MOST_LANES)
    loads = [(0, lane) for lane in range(width)]
    row, column = np.zeros((2, len(lengths)), int)
    for k in np.argsort(-lengths, kind="stable"):
        row[k], column[k] = load, lane = loads[0]
        heapq.heapreplace(loads, (load + int(lengths[k]), lane))
    table = np.full((bucket(max(loads)[0]), width), -1)
    index = np.arange(lengths.sum())
    shift = row - (np.cumsum(lengths) - lengths)
    table[index + shift.repeat(lengths), column.repeat(lengths)] = index
    return table
