"""The legs of a whole batch of swaps, packed into a few arrays."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.numerics.arrays import is_traced, on_device
from jaxswap.numerics.ragged import Ragged, bucket, column_counts, columns_needed, pack
from jaxswap.numerics.records import Record
from jaxswap.products.leg import Leg

Entries = Float[Array, "height columns"]


class Dates(Record):
    """Each time at which a swap pays, when one curve both projects and discounts.

    A floating coupon is then worth its notional at its start less the same at its end, and all
    that remains of the floating leg is `exchange`, the net of those. `coupon` is the fixed leg's
    accrual times notional. Par-yield settlement discounts it over `periods` compounding periods.
    """

    layout: Ragged
    time: Entries
    coupon: Entries
    exchange: Entries
    periods: Entries | None


class Floating(Record):
    """The floating periods, needed only for a second curve or for a `payment` after `end`."""

    layout: Ragged
    start: Entries
    end: Entries
    notional: Entries
    payment: Entries | None


class Schedules(Record):
    """The legs of `size` swaps, per unit of notional. Swaps past the batch's own are empty.

    A large batch is dealt into groups of equal work, each with its own stretch of columns. `seats`
    is each swap's place when they stand group by group.
    """

    dates: Dates
    floating: Floating
    start: Float[Array, " size"]
    end: Float[Array, " size"]
    frequency: Float[Array, " size"]
    seats: Float[Array, " size"] | None = None


def group_count(size: int) -> int:
    """Into how many groups a batch of this bucket size is dealt: a power of two that divides it."""
    return 1 if size <= 2048 else 1 << ((size - 1).bit_length() - 10)


def _deal(work: np.ndarray, size: int) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Each group's swaps, and the seats. Dealing in order of length evens the groups out."""
    if (count := group_count(size)) == 1:
        return [np.arange(len(work))], None
    order = np.append(np.argsort(-work, kind="stable"), np.arange(len(work), size))
    sitters, seats = np.sort(order.reshape(-1, count).T), np.empty(size)
    seats[sitters.ravel()] = np.arange(size)
    return [group[group < len(work)] for group in sitters], seats


def padded(values: Any, shape: tuple[int, ...], dtype: Any, fill: float = 0.0) -> Array:
    """`values` for a batch of `shape`, flattened and filled out to the batch's bucket size."""
    xp = jnp if is_traced(values) else np
    flat = xp.broadcast_to(values, shape).ravel()
    return on_device(xp.pad(flat, (0, bucket(flat.size) - flat.size), constant_values=fill), dtype)


def _frequency(leg: Leg) -> float:
    """Payments a year, judged by a regular period: the last, unless it is a short stub."""
    return max(1, round(1 / np.median(leg.accrual[-3:])))


def _dates(fixed: Leg, floating: Leg, frequency: float) -> np.ndarray:
    change = np.diff(floating.notional, prepend=0, append=0)
    moves = np.flatnonzero(change)
    time, place = np.unique(np.append(fixed.payment, floating.times[moves]), return_inverse=True)
    paid, exchanged = place[: len(fixed.payment)], place[len(fixed.payment) :]
    table = np.zeros((4, len(time)))
    table[0] = time
    np.add.at(table[1], paid, fixed.accrual * fixed.notional)
    table[2, exchanged] = change[moves]
    table[3, paid] = frequency * np.cumsum(fixed.accrual)
    return table


def build(
    legs: Sequence[tuple[Leg, Leg]],
    choice: np.ndarray,
    dtype: Any,
    *,
    origin: Any = 0.0,
    frequency: Sequence[float] | None = None,
    par_yield: bool = False,
) -> Schedules:
    """The swaps with (fixed, floating) legs `legs[choice]`, whose times count from `origin`.

    `choice` has the batch's shape. `origin` broadcasts against it and may be traced.
    """
    shape, size = choice.shape, bucket(choice.size)
    xp = jnp if is_traced(origin) else np
    offset = xp.broadcast_to(origin, shape).ravel()
    frequency = frequency or [_frequency(fixed) for fixed, _ in legs]

    work = np.array(
        [len(fixed.payment) * 2**16 + len(floating.payment) for fixed, floating in legs]
    )
    groups, seats = _deal(work[choice.ravel()], size)

    def table(templates: list[np.ndarray], clocks: int, columns: int) -> list[Any]:
        """The layout, then each field; the first `clocks` fields are times."""
        owner, fields = pack(templates, choice.ravel(), groups, columns)
        shift = offset[owner][None] if offset.size else 0.0
        moved = (field + shift if k < clocks else field for k, field in enumerate(fields))
        return [Ragged(on_device(owner, dtype), size), *(on_device(x, dtype) for x in moved)]

    kept = 4 if par_yield else 3
    flows = [_dates(*pair, m)[:kept] for pair, m in zip(legs, frequency, strict=True)]
    lagged = any((leg.payment != leg.times[1:]).any() for _, leg in legs)
    periods = [
        np.stack([leg.times[:-1], leg.times[1:], *[leg.payment] * lagged, leg.notional])
        for _, leg in legs
    ]
    columns = column_counts(*(columns_needed(x, choice.ravel(), groups) for x in (flows, periods)))
    dates = table(flows, 1, columns[0])
    layout, start, end, *payment, notional = table(periods, 2 + lagged, columns[1])
    first = np.array([min(leg.times[0] for leg in pair) for pair in legs])
    last = np.array([max(leg.payment.max() for leg in pair) for pair in legs])
    return Schedules(
        Dates(*dates[:4], periods=dates[4] if par_yield else None),  # type: ignore[misc]
        Floating(layout, start, end, notional, payment[0] if lagged else None),
        start=padded(offset.reshape(shape) + first[choice], shape, dtype),
        end=padded(offset.reshape(shape) + last[choice], shape, dtype),
        frequency=padded(np.asarray(frequency)[choice], shape, dtype, fill=1.0),
        seats=None if seats is None else on_device(seats, dtype),
    )
