"""The contract of a product, and the batch of any shape through which users hold one."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, Generic, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import Tree, array_module, is_traced, on_host
from jaxswap.core.programs import program
from jaxswap.core.records import Record, changed
from jaxswap.core.tiles import map_range, standard_size, tile_edges
from jaxswap.products.packing import group_count, padded
from jaxswap.products.schedules import Schedules, filled

# The rows in a tile of a book: enough that a call costs little beside its work.
TILE_SIZE = 512
# The most rows that compiled code takes at once on a CPU, whose cache holds no more, and elsewhere.
_MOST_ROWS = {"cpu": 2**12, "other": 2**18}
# The columns of each table in a tile, for each of its rows.
_ROOM = {"dates": 2, "floating": 2, "nights": 8, "steps": 1}


class Product(Record):
    """Trades of one kind on a packed coupon table, flat and padded. Compiled code sees only this.

    A kind adds its terms as arrays with a row for each trade. Tiling then needs no more code.
    """

    schedules: Schedules
    notional: Float[Array, " size"]
    # 0 for padding and for rows with a bad traced input, whose terms are stand-ins.
    valid: Float[Array, " size"]

    @property
    def size(self) -> int:
        return len(self.valid)

    def aged(self, years: Any) -> Self:
        """With every date nearer by `years`, a few days at most."""
        return changed(self, schedules=self.schedules.aged(years))

    @property
    def tables(self) -> set[str]:
        """The names of those in its `Schedules`."""
        return set(self.schedules.tables)

    def uniform(self, tables: Collection[str]) -> Self:
        """With `tables` and every optional array, so that books of its kind share one program."""
        return changed(self, schedules=self.schedules.with_tables(tables))

    def loads(self) -> list[np.ndarray]:
        """What each trade takes up of each of `limits`."""
        return [np.ones(self.size, int), *self.schedules.widths()]

    def limits(self, size: int) -> tuple[int, ...]:
        """The room in a tile of this size: its rows, then the columns of each table."""
        return size, *(int(_ROOM[name] * max(size, 64)) for name in self.schedules.tables)

    def cut(self, edges: Sequence[int], limits: Sequence[int]) -> Iterator[Self]:
        """The trades between each pair of `edges`, padded to `limits`. All is in NumPy."""
        terms = {k: x for k, x in vars(self).items() if isinstance(x, np.ndarray) and x.ndim == 1}
        count = 1 + len(self.schedules.tables)
        for first, last, legs in zip(
            edges, edges[1:], self.schedules.cut(edges, *limits[:count]), strict=False
        ):
            rows = {name: filled(x[first:last], limits[0]) for name, x in terms.items()}
            yield changed(self, schedules=legs, **rows)

    def components(self) -> "list[Component] | None":
        """The simpler products that each trade is the sum of, if it is one."""
        return None


class Component(NamedTuple):
    """A list of products with no components of their own, and the trade that each belongs to."""

    batch: "Batch[Any]"
    owner: Any
    are_caplets: bool = False


Flat = TypeVar("Flat", bound=Product)


class Batch(Record, Generic[Flat]):
    """Products in an array of `shape`."""

    shape: tuple[int, ...] = eqx.field(static=True)
    _flat: Flat

    @property
    def notional(self) -> Float[Array, "..."]:
        return unpadded(self._flat.notional, self.shape)

    def _listing(self, product: Product) -> Self:
        return changed(self, shape=(product.size,), _flat=product)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"


AnyBatch = TypeVar("AnyBatch", bound=Batch[Any])


def flat(batch: Batch[Flat]) -> Flat:
    return batch._flat


def components_of(batch: Batch[Any]) -> list[Component]:
    """Those of its product, or else the batch itself."""
    components = batch._flat.components()
    if components is None:
        return [Component(batch, np.arange(math.prod(batch.shape)))]
    return components


def with_terms(batch: AnyBatch, **terms: Any) -> AnyBatch:
    """The batch with other values of these flat and padded terms."""
    return changed(batch, _flat=changed(batch._flat, **terms))


def flattened(batch: AnyBatch, product: Product | None = None) -> AnyBatch:
    """The batch, or another `product` of its kind, as a list with its padding included."""
    product = batch._flat if product is None else product
    return batch._listing(product)


def resized(batch: AnyBatch, limits: Sequence[int]) -> AnyBatch:
    """A concrete batch with its padding made up to `limits`."""
    [product] = on_host(batch._flat).cut([0, math.prod(batch.shape)], limits)
    return changed(batch, _flat=jax.device_put(product))


def tiles(
    batch: AnyBatch, size: int, tables: Collection[str] = ()
) -> Iterator[tuple[slice, AnyBatch]]:
    """A concrete batch as tiles of one shape, whatever its own, each with the rows that it holds.

    Tiles grow only for a single trade that would not fit in one.
    """
    product = on_host(batch._flat).uniform(tables)
    loads = np.stack(product.loads())[:, : math.prod(batch.shape)]
    while (loads.max(axis=1, initial=0) > product.limits(size)).any():
        size *= 2
    edges = tile_edges(loads, limits := product.limits(size))
    for first, last, tile in zip(edges, edges[1:], product.cut(edges, limits), strict=False):
        yield slice(first, last), flattened(batch, tile)


def tile_count(product: Product, mesh: Mesh | None) -> int:
    """Into how many tiles compiled code cuts a product: a power of two that divides its size."""
    size, limit = product.size, _MOST_ROWS.get(jax.default_backend(), _MOST_ROWS["other"])
    dealt = product.schedules.slots is not None
    count = 1 << (max(size // limit, 1).bit_length() - 1) if dealt and size > 2 * limit else 1
    if mesh is not None:
        # Where the devices do not divide the tiles, more and smaller ones even out their shares.
        even = mesh.size & (mesh.size - 1) == 0
        count = max(count, standard_size(mesh.size if even else 4 * mesh.size, 1))
    return min(count, group_count(size) if dealt else size & -size)


def map_batch(
    function: Callable[[AnyBatch, Array], Tree], batch: AnyBatch, mesh: Mesh | None
) -> Tree:
    """`function(tile, its rows)` over a traced batch whose terms all have a row for each trade."""
    product, count = batch._flat, tile_count(batch._flat, mesh)
    order = product.schedules.order
    by_slot = jnp.zeros_like(order).at[order].set(jnp.arange(product.size, dtype=order.dtype))

    @jax.checkpoint
    def tile(k: Array) -> Tree:
        rows = by_slot.reshape(count, -1)[k]
        terms = {name: x[rows] for name, x in vars(product).items() if eqx.is_array(x)}
        legs = product.schedules.tile(k, count, rows)
        return function(flattened(batch, changed(product, schedules=legs, **terms)), rows)

    return jax.tree.map(lambda x: x.ravel()[order], map_range(tile, count, mesh))


@program()
def _first(values: Array) -> Array:
    return values[0]


def unpadded(values: Any, shape: tuple[int, ...]) -> Array:
    """The rows of a batch of `shape`, from those of its flat and padded product."""
    if values.shape == shape and isinstance(values, jax.Array):
        return values
    if is_traced(values):
        return values[: math.prod(shape)].reshape(shape)
    if not shape and isinstance(values, jax.Array):
        return _first(values.block_until_ready())
    # Slicing on the device would compile a program for each new shape.
    return jax.device_put(np.asarray(values)[: math.prod(shape)].reshape(shape))


def screen(shape: tuple[int, ...], dtype: Any, valid: Any, **terms: Any) -> dict[str, Array]:
    """Each term as a padded field, with zeros wherever any term is not finite or not `valid`."""
    xp = array_module(valid, terms)
    valid = xp.broadcast_to(valid, shape)
    for term in terms.values():
        valid = valid & xp.broadcast_to(xp.isfinite(term), shape)
    fields = {name: xp.where(valid, xp.broadcast_to(t, shape), 0) for name, t in terms.items()}
    return {name: padded(x, shape, dtype) for name, x in {**fields, "valid": valid}.items()}


def usable_time(time: Any) -> tuple[Any, Any]:
    """Whether each time is finite and not in the past, and the times with 0 for the others."""
    xp = array_module(time)
    usable = (time >= 0) & (time < np.inf)
    return usable, xp.where(usable, time, 0)


def padded_like(values: Any, batch: Batch[Any], fill: float = 0.0) -> Any:
    """`values`, which broadcast to the batch's shape, as a term of its flat and padded product."""
    rows = array_module(values).broadcast_to(values, batch.shape).ravel()
    return filled(rows, batch._flat.size, fill)


def totals(values: Any, owner: Any, size: int) -> Any:
    """The sum of each owner's `values`. A NaN spoils no other's sum, nor its gradient."""
    if not is_traced(values, owner):
        return np.bincount(owner, np.asarray(values), size).astype(values.dtype)
    lost, zeros = jnp.isnan(values), jnp.zeros(size, values.dtype)
    total = zeros.at[owner].add(jnp.where(lost, 0, values))
    return jnp.where(zeros.at[owner].add(lost.astype(values.dtype)) > 0, jnp.nan, total)
