"""From a coupon table to the arrays that compiled code reads."""

from typing import Any

import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import array_module, on_device
from jaxswap.core.ragged import (
    HEIGHT,
    Ragged,
    bucket,
    column_counts,
    columns_needed,
    pack,
    ranges,
    runs,
)
from jaxswap.products.coupons import Coupons, Legs
from jaxswap.products.schedules import Dates, Floating, Nights, Schedules, Steps, filled


def group_count(size: int) -> int:
    """How many groups a batch of this bucket size is split into: a power of two that divides it."""
    return 1 if size <= 2048 else 1 << ((size - 1).bit_length() - 10)


def _deal(work: np.ndarray, size: int) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Each group's swaps, and their slots. Dealing in order of length evens the groups out."""
    if (count := group_count(size)) == 1:
        return [np.arange(len(work))], None
    order = np.append(np.argsort(-work, kind="stable"), np.arange(len(work), size))
    groups, slots = np.sort(order.reshape(-1, count).T), np.empty(size)
    slots[groups.ravel()] = np.arange(size)
    return [group[group < len(work)] for group in groups], slots


def padded(values: Any, shape: tuple[int, ...], dtype: Any, fill: float = 0.0) -> Array:
    """`values` for a batch of `shape`, flattened and filled out to the batch's bucket size."""
    rows = array_module(values).broadcast_to(values, shape).ravel()
    return on_device(filled(rows, bucket(rows.size), fill), dtype)


def _frequencies(leg: Coupons) -> np.ndarray:
    """Payments a year, judged by the median of the last three periods, which leaves out a stub."""
    a, b, c = (leg.accrual[np.maximum(leg.last - k, leg.first)] for k in range(3))
    typical = np.where(leg.counts == 2, 0.5 * (a + b), np.median([a, b, c], axis=0))
    return np.maximum(1, np.round(1 / typical))


def _known_flows(
    legs: Legs, projected: np.ndarray, lagged: bool, frequency: np.ndarray | None
) -> tuple[list[np.ndarray], np.ndarray]:
    """The fields of `Dates`, and how many entries each swap has."""
    fixed, floating = legs
    owner, known = floating.owner, floating.notional * floating.accrual
    known = known * (floating.spread + np.nan_to_num(floating.fixing))
    flows: list[Any] = [
        (fixed.owner, fixed.payment, -fixed.notional * fixed.accrual * fixed.spread),
        (owner, floating.payment, known - projected),
    ]
    flows += [] if lagged else [(owner, floating.start, projected * floating.growth)]
    # Complex numbers sort by their real part first.
    keys = np.concatenate([leg + 1j * time for leg, time, _ in flows])
    order = np.argsort(keys, kind="stable")
    fresh = np.flatnonzero(np.diff(keys[order], prepend=-1))

    def netted(*amounts: np.ndarray) -> np.ndarray:
        column = filled(np.concatenate(amounts), len(keys))
        return np.add.reduceat(column[order], fresh)

    coupon = netted(fixed.accrual * fixed.notional)
    exchange = netted(*(flow[2] for flow in flows))
    fields, kept = [keys[order[fresh]].imag, coupon, exchange], (coupon != 0) | (exchange != 0)
    if frequency is not None:
        elapsed = np.cumsum(fixed.accrual, dtype=np.longdouble)
        elapsed -= np.repeat((elapsed - fixed.accrual)[fixed.first], fixed.counts)
        periods = filled(frequency[fixed.owner] * elapsed.astype(float), len(keys))
        fields.append(np.maximum.reduceat(periods[order], fresh))
    owners = keys[order[fresh[kept]]].real.astype(int)
    return [x[kept] for x in fields], np.bincount(owners, minlength=len(fixed.counts))


def _nights(leg: Coupons, rows: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The fields of `Nights` for these rows, times first, and how many entries each leg has."""
    factors = [x.rows for x in leg.nights[rows]]
    lengths = np.array(list(map(len, factors)))
    room = (lengths // HEIGHT + 1) * HEIGHT
    heads, payment = np.cumsum(room) - room, leg.payment[rows].repeat(room)
    start, end = payment.copy(), payment.copy()
    weight, notional, scale = np.zeros((3, len(payment)))
    places = ranges(heads + 1, lengths)
    start[places], end[places], weight[places] = np.concatenate(factors).T
    start[heads], end[heads] = leg.start[rows], leg.end[rows]
    notional[heads] = leg.notional[rows] * leg.growth[rows]
    scale[heads] = [x.scale for x in leg.nights[rows]]
    counts = np.bincount(leg.owner[rows], room, len(leg.counts)).astype(int)
    return [start, end, payment, weight, notional, scale], counts


def _steps(leg: Coupons) -> tuple[list[np.ndarray], np.ndarray]:
    """The fields of `Steps`, and how many entries each leg has."""
    following = np.append(leg.notional[1:], 0)
    following[leg.last] = 0
    drops, start = leg.notional - following, leg.start[leg.first]
    pairs = ((leg.end, start), (leg.payment, start), (drops, -leg.notional[leg.first]))
    fields = [np.insert(column, leg.first, opening) for column, opening in pairs]
    kept, owner = fields[2] != 0, runs(leg.counts + 1)[0]
    return [x[kept] for x in fields], np.bincount(owner[kept], minlength=len(leg.counts))


def amortises(leg: Coupons) -> bool:
    return bool((leg.notional != leg.notional[leg.first].repeat(leg.counts)).any())


def pack_legs(
    legs: Legs,
    choice: np.ndarray,
    dtype: Any,
    *,
    origin: Any = 0.0,
    frequency: np.ndarray | None = None,
    par_yield: bool = False,
    steps: bool = False,
) -> Schedules:
    """The swaps numbered `choice` in `legs`, with their times counted from `origin`.

    `choice` has the batch's shape. `origin` broadcasts against it and may be traced.
    """
    (fixed, floating), shape, size = legs, choice.shape, bucket(choice.size)
    offset, choice = array_module(origin).broadcast_to(origin, shape).ravel(), choice.ravel()
    frequency = _frequencies(fixed) if frequency is None else frequency
    groups, slots = _deal((fixed.counts * 2**16 + floating.counts)[choice], size)

    def table(
        fields: list[np.ndarray], counts: np.ndarray, clocks: int, columns: int | None = None
    ) -> list[Any]:
        """The layout, then each field; the first `clocks` fields are times."""
        width = columns or bucket(columns_needed(counts, choice, groups))
        owner, entries = pack(fields, counts, choice, groups, width, in_order=columns is None)
        shift = offset[owner][None] if offset.size else 0.0
        moved = (field + shift if k < clocks else field for k, field in enumerate(entries))
        return [Ragged(on_device(owner, dtype), size), *(on_device(x, dtype) for x in moved)]

    lagged, unset = bool((floating.payment != floating.end).any()), np.isnan(floating.fixing)
    projected = np.where(unset, floating.notional, 0)
    flows, counts = _known_flows(legs, projected, lagged, frequency if par_yield else None)
    times = [floating.start, floating.end, *[floating.payment] * lagged]
    periods = [*(np.where(unset, x, floating.payment) for x in times), projected * floating.growth]
    columns = column_counts(*(columns_needed(x, choice, groups) for x in (counts, floating.counts)))
    dates = table(flows, counts, 1, columns[0])
    layout, start, end, *payment, notional = table(periods, floating.counts, len(times), columns[1])
    nights = None
    if (rows := floating.with_nights).size:
        owners, opens, closes, paid, *amounts = table(*_nights(floating, rows), 3)
        nights = Nights(owners, opens, closes, amounts[0], amounts[1], paid, amounts[2])
    return Schedules(
        Dates(*dates[:4], periods=dates[4] if par_yield else None),  # type: ignore[misc]
        Floating(layout, start, end, notional, payment[0] if lagged else None),
        start=padded(offset + legs.start[choice], choice.shape, dtype),
        end=padded(offset + legs.end[choice], choice.shape, dtype),
        frequency=padded(frequency[choice], choice.shape, dtype, fill=1.0),
        slots=None if slots is None else on_device(slots, dtype),
        nights=nights,
        steps=Steps(*table(*_steps(fixed), 2)) if steps else None,
    )
