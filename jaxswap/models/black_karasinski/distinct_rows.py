"""Costly functions of many rows, evaluated once for rows that are equal."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import pick
from jaxswap.core.derivatives import custom_jvp
from jaxswap.core.tiles import map_tiles

# A few trades have few distinct rows, and would leave most of a large tile empty.
_SMALL_TILE, _TILE, _FEW_ROWS = 16, 64, 256


@custom_jvp
def _distinct(keys: Float[Array, "fields rows"]) -> Float[Array, "2 rows"]:
    """Each row's number among the distinct ones, and for each number a row that has it, or −1."""
    rows = jnp.arange(keys.shape[1], dtype=jnp.int32)
    *ordered, order = jax.lax.sort((*keys, rows), num_keys=len(keys), is_stable=False)
    is_new = (jnp.diff(jnp.stack(ordered), axis=1) != 0).any(axis=0)
    number = jnp.pad(jnp.cumsum(is_new, dtype=jnp.int32), (1, 0))
    tables = [rows.at[order].set(number), jnp.full_like(rows, -1).at[number].max(order)]
    return jnp.stack(tables).astype(keys.dtype)


@_distinct.defjvp
def _distinct_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Rows that are equal but move differently cannot share, so each stands for itself."""
    rows = jnp.arange(primals[0].shape[1], dtype=primals[0].dtype)
    return jnp.stack([rows, rows]), jnp.zeros((2, len(rows)), rows.dtype)


def map_distinct(
    function: Callable[[Array], Array], keys: Float[Array, "fields rows"], width: int
) -> Float[Array, "rows width"]:
    """`function(keys)`, which treats each row by itself, a cache-sized tile at a time.

    Sizes stay static: the distinct rows come first, and tiles that hold none are skipped.
    """
    number, representatives = _distinct(keys).astype(jnp.int32)
    size = _SMALL_TILE if len(representatives) <= _FEW_ROWS else _TILE

    def tile(rows: Array) -> Array:
        zeros = jnp.zeros((len(rows), width), keys.dtype)
        return jax.lax.cond(rows[0] >= 0, function, lambda _: zeros, keys[:, jnp.maximum(rows, 0)])

    return pick(map_tiles(tile, [representatives], size), number)
