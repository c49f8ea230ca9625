"""A flat batch of swaptions, a piece at a time: to bound memory, and to share it among devices."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array

from jaxswap.numerics.devices import map_range
from jaxswap.numerics.ragged import Ragged
from jaxswap.products.batch import changed
from jaxswap.products.european import Swaptions
from jaxswap.products.schedules import Schedules, group_count

# The most swaptions that are priced at once on a CPU, whose cache holds no more, and elsewhere.
_LARGEST_PIECE = {"cpu": 2**12, "other": 2**18}


def piece_count(size: int, mesh: Mesh | None) -> int:
    """A power of two, which divides every bucket size that is large enough."""
    limit = _LARGEST_PIECE.get(jax.default_backend(), _LARGEST_PIECE["other"])
    count = 1 << (max(size // limit, 1).bit_length() - 1) if size > 2 * limit else 1
    if mesh is not None:
        # Where the devices do not divide the pieces, more and smaller ones even out their shares.
        even = mesh.size & (mesh.size - 1) == 0
        count = max(count, 1 << ((mesh.size if even else 4 * mesh.size) - 1).bit_length())
    return min(count, size & -size if group_count(size) == 1 else group_count(size))


def _table(table: Any, k: Array, count: int, seats: Array, grouped: bool) -> Any:
    """The columns of piece k. A batch too small to be grouped keeps the others too, as zeros."""
    size, fields = len(seats) // count, {n: x for n, x in vars(table).items() if eqx.is_array(x)}
    owner = jax.lax.stop_gradient(table.layout.owner)
    if grouped:
        width = len(owner) // count
        owner, fields = jax.tree.map(
            lambda x: jax.lax.dynamic_slice_in_dim(x, k * width, width, axis=-1), (owner, fields)
        )
    seat = seats[owner.astype(jnp.int32)] - k * size
    own = (seat >= 0) & (seat < size)
    if not grouped:
        fields = jax.tree.map(lambda x: jnp.where(own[None], x, 0), fields)
    layout = Ragged(jnp.where(own, seat, 0).astype(owner.dtype), size)
    return type(table)(**{**vars(table), **fields, "layout": layout})


def in_pieces(
    function: Callable[[Swaptions, Array], Array], options: Swaptions, mesh: Mesh | None
) -> Array:
    """`function(piece, places)` for the flat batch, where `places` are the piece's own in it."""
    whole, total = options._schedules, len(options._valid)
    count, numbers = piece_count(total, mesh), jnp.arange(total, dtype=jnp.int32)
    size, grouped = total // count, whole.seats is not None
    seats = numbers if whole.seats is None else jax.lax.stop_gradient(whole.seats).astype(jnp.int32)
    sitters = jnp.zeros_like(seats).at[seats].set(numbers, unique_indices=True)

    @jax.checkpoint
    def piece(k: Array) -> Array:
        places = jax.lax.dynamic_slice_in_dim(sitters, k * size, size)
        dates, floating = (
            _table(x, k, count, seats, grouped) for x in (whole.dates, whole.floating)
        )
        terms = {name: x[places] for name, x in vars(options).items() if eqx.is_array(x)}
        legs = Schedules(
            dates, floating, whole.start[places], whole.end[places], whole.frequency[places]
        )
        return function(changed(options, shape=(size,), _schedules=legs, **terms), places)

    return map_range(piece, count, mesh).ravel()[seats]
