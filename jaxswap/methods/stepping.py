"""Laying out time steps, and walking a chunk of paths along them."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.models.dynamics import Dynamics, State


def with_breaks(dynamics: Dynamics, times: Array) -> Array:
    """`times` and the model's breaks, in order. Late or repeated ones make steps of no length."""
    if dynamics.breaks is not None:
        times = jnp.sort(jnp.concatenate([times, jnp.clip(dynamics.breaks, 0, times[-1])]))
    return jax.lax.stop_gradient(times)


def steps_between(dynamics: Dynamics, times: Array) -> Any:
    return jax.vmap(dynamics.step)(times[:-1], times[1:])


def state_size(dynamics: Dynamics) -> int:
    """The numbers in one path's state."""
    return sum(math.prod(x.shape) for x in jax.tree.leaves(jax.eval_shape(dynamics.start)))


def walk(
    dynamics: Dynamics, steps: Any, normals: Float[Array, "steps factors paths"]
) -> tuple[State, State]:
    """The last state, and the state before each step. XLA drops whichever is not used."""

    def advance(state: State, step: tuple[Any, Array]) -> tuple[State, State]:
        return dynamics.advance(state, *step), state

    start = jax.tree.map(
        lambda x: jnp.broadcast_to(x, x.shape[:-1] + normals.shape[-1:]), dynamics.start()
    )
    return jax.lax.scan(advance, start, (steps, normals))


def rows(tree: Any, index: Array) -> Any:
    return jax.tree.map(lambda x: x.at[index].get(mode="promise_in_bounds"), tree)
