"""One way to share work among devices, which may belong to several processes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from jaxswap.errors import InputError


def check_mesh(mesh: Any) -> None:
    if mesh is not None and not isinstance(mesh, Mesh):
        example = 'jax.make_mesh((jax.device_count(),), ("devices",))'
        raise TypeError(f"mesh is a {type(mesh).__name__}; it must be a Mesh, such as {example}")


def on_each_device(function: Callable[[Array], Any], mesh: Mesh) -> Any:
    """`function(k)` on device k, stacked along a new first axis. Every device gets all results.

    What `function` closes over is copied to each device, and its gradient is summed over them.
    """
    if jax.sharding.get_abstract_mesh().empty:
        # Explicit axes would put the mesh into the type of every result, and of all that follows.
        mesh = Mesh(mesh.devices, mesh.axis_names)

    def own() -> Any:
        found = function(jax.lax.axis_index(mesh.axis_names))
        return jax.lax.all_gather(found, mesh.axis_names)

    whole = PartitionSpec()
    return jax.shard_map(own, mesh=mesh, in_specs=(), out_specs=whole, check_vma=False)()


def map_range(function: Callable[[Array], Any], count: int, mesh: Mesh | None) -> Any:
    """`function(k)` for k up to `count`, one after another on each device, and stacked."""
    if mesh is None:
        return jax.lax.map(function, jnp.arange(count, dtype=jnp.int32))
    steps = jnp.arange(each := -(-count // mesh.size), dtype=jnp.int32)
    found = on_each_device(
        lambda device: jax.lax.map(function, jnp.minimum(device * each + steps, count - 1)), mesh
    )
    return jax.tree.map(lambda x: x.reshape(each * mesh.size, *x.shape[2:])[:count], found)


def share_columns(function: Callable[[Any], Any], tables: Any, mesh: Mesh | None) -> Any:
    """`function(tables)`, which treats each place on the second axis of every array apart."""
    if mesh is None:
        return function(tables)
    count = jax.tree.leaves(tables)[0].shape[1]
    steps = jnp.arange(each := -(-count // mesh.size), dtype=jnp.int32)

    def own(device: Array) -> Any:
        chosen = jnp.minimum(device * each + steps, count - 1)
        return function(jax.tree.map(lambda x: x[:, chosen], tables))

    return jax.tree.map(lambda x: jnp.concatenate(x, axis=1)[:, :count], on_each_device(own, mesh))


def spread(
    function: Callable[..., Any], *, mesh: Mesh | None = None, at_once: int = 64
) -> Callable[..., Any]:
    """`jax.vmap(function)` for any number of scenarios, shared among the devices of `mesh`.

    Every array of every argument has a first axis of scenarios. A device runs `at_once` of them at
    a time, which bounds its memory. The result is compiled, and differentiable.

    >>> js.spread(jnp.add, at_once=2)(jnp.arange(3), jnp.arange(3)).tolist()
    [0, 2, 4]
    """
    check_mesh(mesh)
    if not isinstance(at_once, int) or at_once < 1:
        raise InputError(f"at_once is {at_once!r}; it must be a whole number, at least 1")

    @jax.jit
    def mapped(*arguments: Any) -> Any:
        lengths = {jnp.shape(leaf)[:1] for leaf in jax.tree.leaves(arguments)}
        if len(lengths) != 1 or lengths & {(), (0,)}:
            raise InputError(
                f"every array needs one first axis of scenarios, not {sorted(lengths)}"
            )
        ((count,),), devices = lengths, 1 if mesh is None else mesh.size
        rounds = -(-count // (at_once * devices))
        size = -(-count // (rounds * devices))

        def some(k: Array) -> Any:
            chosen = jnp.minimum(k * size + jnp.arange(size, dtype=k.dtype), count - 1)
            return jax.vmap(function)(*jax.tree.map(lambda x: x[chosen], arguments))

        found = map_range(jax.checkpoint(some) if rounds > 1 else some, -(-count // size), mesh)
        return jax.tree.map(lambda x: x.reshape(len(x) * size, *x.shape[2:])[:count], found)

    return mapped
