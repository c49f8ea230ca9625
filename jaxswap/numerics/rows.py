"""Costly functions of many rows: a chunk at a time, and once for rows that are equal."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.numerics.piecewise import pick
from jaxswap.numerics.rules import custom_jvp

_CHUNK = 64


@custom_jvp
def _plan(keys: Float[Array, "fields rows"]) -> Float[Array, "2 rows"]:
    """Each row's number among the distinct ones, and for each number a row that has it, or −1."""
    rows = jnp.arange(keys.shape[1], dtype=jnp.int32)
    *ordered, order = jax.lax.sort((*keys, rows), num_keys=len(keys), is_stable=False)
    fresh = (jnp.diff(jnp.stack(ordered), axis=1) != 0).any(axis=0)
    number = jnp.pad(jnp.cumsum(fresh, dtype=jnp.int32), (1, 0))
    plan = [rows.at[order].set(number), jnp.full_like(rows, -1).at[number].max(order)]
    return jnp.stack(plan).astype(keys.dtype)


@_plan.defjvp
def _plan_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Rows that are equal but move differently cannot share, so each stands for itself."""
    rows = jnp.arange(primals[0].shape[1], dtype=primals[0].dtype)
    return jnp.stack([rows, rows]), jnp.zeros((2, len(rows)), rows.dtype)


def once_each(
    function: Callable[[Array], Array], keys: Float[Array, "fields rows"], width: int
) -> Float[Array, "rows width"]:
    """`function(keys)`, which treats each row by itself, a cache-sized chunk at a time.

    Sizes stay static: the distinct rows come first, and chunks that hold none are skipped.
    """
    number, chosen = _plan(keys).astype(jnp.int32)
    chunks = jnp.pad(chosen, (0, -len(chosen) % _CHUNK), constant_values=-1).reshape(-1, _CHUNK)

    @jax.checkpoint
    def chunk(rows: Array) -> Array:
        blank = jnp.zeros((_CHUNK, width), keys.dtype)
        return jax.lax.cond(rows[0] >= 0, function, lambda _: blank, keys[:, jnp.maximum(rows, 0)])

    return pick(jax.lax.map(chunk, chunks).reshape(-1, width), number)


def in_chunks(function: Callable[..., Any], arguments: tuple[Any, ...], size: int = _CHUNK) -> Any:
    """`vmap`, a chunk at a time, in reverse mode too. Unlike `lax.map` it compiles one chunk."""
    rows = len(jax.tree.leaves(arguments)[0])
    if rows <= size:
        return jax.vmap(function)(*arguments)
    order = np.minimum(np.arange(rows + -rows % size), rows - 1).reshape(-1, size)
    chunk = jax.checkpoint(lambda part: jax.vmap(function)(*part))
    results = jax.lax.map(chunk, jax.tree.map(lambda x: x[order], arguments))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:rows], results)
