"""Many lists of different lengths, held in one rectangular array.

Each list is cut into columns of `HEIGHT` entries, and each column records the list that owns it.
Little of the work is padding, and one compiled program serves any mix of lengths.
"""

import functools
import operator
from collections.abc import Iterator, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices
from jaxswap.core.records import Record
from jaxswap.core.tiles import standard_size

HEIGHT = 4


def bucket(size: int) -> int:
    """`size` rounded up to one of a few sizes, so that a new size seldom compiles anew.

    Small batches round to a power of two; large ones, where padding costs time, by at most 1/4.
    """
    if size <= 64:
        return max(8, 1 << (size - 1).bit_length())
    step = 1 << ((size - 1).bit_length() - 3)
    return -(-size // step) * step


def column_counts(first: int, second: int) -> tuple[int, int]:
    """Sizes for the columns of two tables that grow together, as a book's two legs do.

    Each new pair is a new program. So while padding is cheap, sizes double, and both at once.
    """
    if first > 256:
        return bucket(first), bucket(second)
    size = standard_size(first, 8)
    return size, size * standard_size(-(-second // max(first, 1)), 2)


class Ragged(Record):
    """Which list owns each column. Entries have shape (HEIGHT, columns)."""

    owner: Float[Array, " columns"]
    size: int = eqx.field(static=True)

    @property
    def _index(self) -> Array:
        return jnp.asarray(as_indices(self.owner))[:, None]

    def spread(self, x: Float[Array, " size"]) -> Float[Array, "1 columns"]:
        """Each list's value, beside its entries."""
        numbering = jax.lax.GatherDimensionNumbers((), (0,), (0,))
        return jax.lax.gather(x, self._index, numbering, (1,), mode="promise_in_bounds")[None]

    def total(self, x: Float[Array, "height columns"]) -> Float[Array, " size"]:
        """The sum of each list's entries."""
        numbering = jax.lax.ScatterDimensionNumbers((), (0,), (0,))
        zeros = jnp.zeros(self.size, x.dtype)
        columns = functools.reduce(operator.add, (x[row] for row in range(HEIGHT)))
        return jax.lax.scatter_add(zeros, self._index, columns, numbering, mode="promise_in_bounds")

    def largest(self, x: Float[Array, "height columns"]) -> Float[Array, " size"]:
        """The greatest of each list's entries, or 0 if that is more. It has no derivative."""
        columns = jax.lax.stop_gradient(x).max(axis=0)
        return jnp.zeros(self.size, x.dtype).at[self._index[:, 0]].max(columns)


def join(parts: Sequence[Ragged]) -> Ragged:
    """The layout of several layouts' entries, concatenated along their columns."""
    return Ragged(jnp.concatenate([part.owner for part in parts]), parts[0].size)


def _columns(
    widths: np.ndarray, members: np.ndarray, in_order: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The owner of each of the members' columns, and which of its owner's columns it is.

    Unless `in_order`, every list's first column comes before any second one. Neighbours then add
    to different totals, and the processor need not wait for one sum before it starts the next.
    """
    if in_order:
        member, level = runs(widths[members])
        return members[member], level
    owners = [members]
    while owners[-1].size:
        owners.append(owners[-1][widths[owners[-1]] > len(owners)])
    return np.concatenate(owners), np.repeat(np.arange(len(owners)), list(map(len, owners)))


def runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For lists of these lengths, end to end: the list of each entry, and its place in that."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def ranges(first: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`range(first, first + count)` for each pair, end to end."""
    return np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)


def columns_needed(counts: np.ndarray, choice: np.ndarray, groups: Sequence[np.ndarray]) -> int:
    """How many columns the widest of `groups` fills in `pack`."""
    widths = -(-counts[choice] // HEIGHT)
    return max(int(widths[members].sum()) for members in groups)


def pack(
    fields: Sequence[np.ndarray],
    counts: np.ndarray,
    choice: np.ndarray,
    groups: Sequence[np.ndarray],
    columns: int,
    in_order: bool = False,
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """Lay out the lists numbered `choice`, of those with these `counts` of entries in each field.

    Returns the owner of each column, and each field's entries in turn. Padding is 0. The lists of
    each of `groups` get a stretch of `columns` to themselves. `in_order` keeps a list's together.
    """
    widths = -(-counts // HEIGHT)
    first, shape, chosen = np.cumsum(widths) - widths, (len(groups), columns), widths[choice]
    owner, source = np.zeros(shape, np.int32), np.full(shape, -1, np.int32)
    for k, members in enumerate(groups):
        owners, levels = _columns(chosen, members, in_order)
        owner[k] = members[0] if members.size else 0
        owner[k, : len(owners)], source[k, : len(owners)] = owners, first[choice[owners]] + levels
    places = ranges(first * HEIGHT, counts)

    def laid_out(field: np.ndarray) -> np.ndarray:
        blocks = np.zeros((widths.sum() + 1) * HEIGHT)
        blocks[places] = field
        return blocks.reshape(-1, HEIGHT).take(source.ravel(), axis=0).T

    return owner.ravel(), map(laid_out, fields)
