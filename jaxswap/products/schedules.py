"""The legs of a whole batch of swaps, packed into a few arrays."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices, is_traced
from jaxswap.core.ragged import HEIGHT, Ragged
from jaxswap.core.records import Record, changed

_TIMES = ("time", "start", "end", "payment")

Entries = Float[Array, "height columns"]


class Dates(Record):
    """Each time at which a swap pays an amount that is known, and those amounts netted.

    `coupon` is the fixed leg's accrual times notional, which par-yield settlement discounts over
    `periods` compounding periods. `exchange` is the floating leg's. With no payment lag, a floating
    coupon counts as its notional at its start less the same at its end, which on one curve is all
    of it. With a lag, it counts as minus its notional when it is paid.
    """

    layout: Ragged
    time: Entries
    coupon: Entries
    exchange: Entries
    periods: Entries | None


class Floating(Record):
    """The periods whose rates are projected, read for a second curve or a `payment` after `end`."""

    layout: Ragged
    start: Entries
    end: Entries
    notional: Entries
    payment: Entries | None


class Nights(Record):
    """The `DailyFactors` of coupons that do not reduce to two discount factors.

    Each coupon has adjacent columns. Its first entry alone has a `notional` and a `scale`, and
    holds the `start` and `end` by which `Floating` stands in for it.
    """

    layout: Ragged
    start: Entries
    end: Entries
    weight: Entries
    notional: Entries
    payment: Entries
    scale: Entries


class Steps(Record):
    """Each swap as a sum of plain ones, from a spot date to where its notional drops by `weight`.

    The step at its start has minus its first notional.
    """

    layout: Ragged
    end: Entries
    payment: Entries
    weight: Entries


# The amounts that tell each table's columns from padding.
_AMOUNTS = {
    "dates": ("coupon", "exchange"),
    "floating": ("notional",),
    "nights": ("weight", "notional"),
    "steps": ("weight",),
}


class Schedules(Record):
    """The legs of `size` swaps, per unit of notional. Swaps past the batch's own are empty.

    A large batch is dealt into groups of equal work, each with its own stretch of columns, so that
    compiled code can take it a tile at a time. `slots` is each swap's place, group by group.
    """

    dates: Dates
    floating: Floating
    start: Float[Array, " size"]
    end: Float[Array, " size"]
    frequency: Float[Array, " size"]
    slots: Float[Array, " size"] | None = None
    nights: Nights | None = None
    steps: Steps | None = None

    @property
    def tables(self) -> dict[str, Any]:
        return {name: x for name in _AMOUNTS if (x := getattr(self, name)) is not None}

    @property
    def order(self) -> Array:
        """Each swap's place among the tiles of compiled code."""
        if self.slots is None:
            return jnp.arange(len(self.start), dtype=jnp.int32)
        return jnp.asarray(as_indices(self.slots))

    def aged(self, years: Any) -> "Schedules":
        def nearer(record: Any) -> Any:
            times = {name: x for name in _TIMES if (x := vars(record).get(name)) is not None}
            return changed(record, **{name: x - years for name, x in times.items()})

        return changed(nearer(self), **{name: nearer(x) for name, x in self.tables.items()})

    def with_tables(self, names: Collection[str]) -> "Schedules":
        """Concrete swaps with these tables too, which say nothing new. They are only for `cut`."""
        size, dtype, added = len(self.start), self.end.dtype, dict[str, Any]()
        if "nights" in names and self.nights is None:
            none: Any = np.zeros((HEIGHT, 0), dtype)
            added["nights"] = Nights(Ragged(none[0], size), *[none] * 6)
        if "steps" in names and self.steps is None:
            end: Any = np.broadcast_to(self.end, (HEIGHT, size))
            owner: Any = np.arange(size, dtype=dtype)
            weight: Any = np.eye(HEIGHT, 1, dtype=dtype).repeat(size, axis=1)
            added["steps"] = Steps(Ragged(owner, size), end, end, weight)
        return changed(self, **added)

    def _used_columns(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each table, the columns that are not padding, and their owners."""
        result = []
        for name, table in self.tables.items():
            amounts = [np.any(getattr(table, x), axis=0) for x in _AMOUNTS[name]]
            used = np.flatnonzero(np.any(amounts, axis=0))
            result.append((used, as_indices(table.layout.owner)[used]))
        return result

    def widths(self) -> list[np.ndarray]:
        """How many columns each swap fills in each table."""
        return [np.bincount(owner, minlength=len(self.start)) for _, owner in self._used_columns()]

    def cut(self, edges: Sequence[int], size: int, *columns: int) -> Iterator["Schedules"]:
        """The swaps between each pair of `edges`, padded to `size` and these numbers of columns."""
        tables = []
        for used, owner in self._used_columns():
            tile = np.searchsorted(edges, owner, "right") - 1
            order = np.argsort(tile, kind="stable")
            tables.append(np.split(used[order], np.searchsorted(tile[order], range(1, len(edges)))))
        for first, last, *chosen in zip(edges, edges[1:], *tables, strict=False):
            parts, time = zip(self.tables.items(), chosen, columns, strict=True), self.start[first]
            cut = {k: _cut(x, used, n, first, size, max(time, 0)) for (k, x), used, n in parts}
            yield changed(
                self,
                slots=None,
                start=filled(self.start[first:last], size),
                end=filled(self.end[first:last], size),
                frequency=filled(self.frequency[first:last], size, 1),
                **cut,
            )

    def tile(self, k: Array, count: int, rows: Array) -> "Schedules":
        """As `cut` inside a program: the k-th of `count` tiles, which holds the swaps `rows`.

        A batch too small to be dealt keeps the other swaps' columns too, as zeros.
        """
        slots = self.order - k * len(rows)

        def columns(table: Any) -> Any:
            if self.slots is not None:
                width = len(table.layout.owner) // count
                table = jax.tree.map(
                    lambda x: jax.lax.dynamic_slice_in_dim(x, k * width, width, axis=-1), table
                )
            slot = slots[as_indices(table.layout.owner)]
            inside = (slot >= 0) & (slot < len(rows))
            if self.slots is None:
                table = jax.tree.map(
                    lambda x: jnp.where(inside[None], x, 0), changed(table, layout=None)
                )
            return changed(
                table, layout=Ragged(jnp.where(inside, slot, 0).astype(self.end.dtype), len(rows))
            )

        terms: Any = {name: getattr(self, name)[rows] for name in ("start", "end", "frequency")}
        return Schedules(**terms, **{name: columns(x) for name, x in self.tables.items()})


def filled(values: Any, size: int, fill: Any = 0) -> Any:
    """`values` with their last axis filled out to `size`."""
    extra = size - values.shape[-1]
    if is_traced(values):
        return jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, extra)], constant_values=fill)
    return np.concatenate([values, np.full((*values.shape[:-1], extra), fill, values.dtype)], -1)


def _cut(table: Any, chosen: np.ndarray, width: int, first: int, size: int, time: Any) -> Any:
    """Padding is put at a `time` in the first swap's life, where no loading can overflow."""
    fields = {
        name: filled(x.take(chosen, axis=1), width, time if name in _TIMES else 0)
        for name, x in vars(table).items()
        if isinstance(x, np.ndarray)
    }
    owner = filled(table.layout.owner[chosen] - first, width)
    return changed(table, layout=changed(table.layout, owner=owner, size=size), **fields)
