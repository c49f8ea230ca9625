"""Laying out time steps, and walking a chunk of paths along them."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Int

from jaxswap.core.derivatives import custom_jvp
from jaxswap.engines.dynamics import Dynamics, State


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


def _start(dynamics: Dynamics, normals: Array) -> State:
    return jax.tree.map(
        lambda x: jnp.broadcast_to(x, x.shape[:-1] + normals.shape[-1:]), dynamics.start()
    )


def last_state(
    dynamics: Dynamics, steps: Any, normals: Float[Array, "steps factors paths"]
) -> State:
    def advance(state: State, step: tuple[Any, Array]) -> tuple[State, None]:
        return dynamics.advance(state, *step), None

    return jax.lax.scan(advance, _start(dynamics, normals), (steps, normals))[0]


def states_at(
    dynamics: Dynamics,
    steps: Any,
    normals: Float[Array, "steps factors paths"],
    nodes: Int[Array, " nodes"],
) -> State:
    """The states after these numbers of steps, stacked in front. Spare normals are left unused."""
    few = 4 * len(nodes) <= len(normals)
    return (_node_by_node if few else _from_all_states)(dynamics, steps, normals, nodes)


def _from_all_states(dynamics: Dynamics, steps: Any, normals: Array, nodes: Array) -> State:
    def advance(state: State, step: tuple[Any, Array]) -> tuple[State, State]:
        return dynamics.advance(state, *step), state

    count, start = len(jax.tree.leaves(steps)[0]), _start(dynamics, normals)
    last, earlier = jax.lax.scan(advance, start, (steps, normals[:count]))
    return rows(jax.tree.map(lambda x, y: jnp.concatenate([x, y[None]]), earlier, last), nodes)


@custom_jvp
def _node_by_node(dynamics: Dynamics, steps: Any, normals: Array, nodes: Array) -> State:
    """Faster, since it stores no other state. But its loops cannot be reversed."""

    def advance(number: Array, state: State) -> State:
        step = jax.tree.map(
            lambda x: jax.lax.dynamic_index_in_dim(x, number, 0, False), (steps, normals)
        )
        return dynamics.advance(state, *step)

    def to_node(state: State, ends: tuple[Array, Array]) -> tuple[State, State]:
        state = jax.lax.fori_loop(*ends, advance, state)
        return state, state

    order = jnp.argsort(nodes)
    ends = jnp.pad(nodes[order], (1, 0)).astype(jnp.uint32)
    states = jax.lax.scan(to_node, _start(dynamics, normals), (ends[:-1], ends[1:]))[1]
    return rows(states, jnp.argsort(order))


@functools.partial(_node_by_node.defjvp, symbolic_zeros=True)
def _node_by_node_jvp(primals: Any, tangents: Any) -> tuple[State, State]:
    leaves, structure = jax.tree.flatten(primals)
    changes = enumerate(jax.tree.leaves(tangents))
    moving = {i: t for i, t in changes if not isinstance(t, SymbolicZero)}

    def states(moved: dict[int, Array]) -> State:
        merged = [moved.get(i, leaf) for i, leaf in enumerate(leaves)]
        return _from_all_states(*jax.tree.unflatten(structure, merged))

    return jax.jvp(states, ({i: leaves[i] for i in moving},), (moving,))


def rows(tree: Any, index: Array) -> Any:
    return jax.tree.map(lambda x: x.at[index].get(mode="promise_in_bounds"), tree)
