"""Work on many rows, a tile at a time: to bound memory, stay in the cache and share devices.

Inside a program the loop is `map_tiles`. On the host it is `run_tiles`, and `tile_edges` cuts it.
"""

import collections
import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from jaxswap.core.errors import InputError

# Elements of a long formula that stay in a processor's cache.
ELEMENTWISE_TILE = 2**16
_MOST_THREADS = 8
# An accelerator has no small cache to stay in, and needs long rows to keep its lanes busy.
_ACCELERATOR_SCALE = 16

Result = TypeVar("Result")


def for_device(size: int) -> int:
    """The size of a tile on the default device, given the one that suits a CPU."""
    return size if jax.default_backend() == "cpu" else size * _ACCELERATOR_SCALE


def standard_size(count: int, least: int) -> int:
    """`least`, doubled until it holds `count`. Arrays of such sizes seldom compile anew."""
    return least << (max(-(-count // least), 1) - 1).bit_length()


def tile_edges(loads: np.ndarray, limits: Sequence[int]) -> list[int]:
    """Cut rows into the longest runs in which each of their `loads` stays within its limit."""
    totals, edges = np.pad(np.cumsum(loads, axis=1), ((0, 0), (1, 0))), [0]
    while edges[-1] < loads.shape[1]:
        pairs = zip(totals, limits, strict=True)
        edges.append(min(int(x.searchsorted(x[edges[-1]] + n, "right")) - 1 for x, n in pairs))
    return edges


def _shares_settings(pool: ThreadPoolExecutor) -> bool:
    """A setting made by `with jax.…` holds on the caller's thread alone."""
    return bool(pool.submit(lambda: jax.config.values).result() == jax.config.values)


def run_tiles(tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """The result of each task, in order. A CPU's cores take one each, and few wait their turn."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads, tasks = min(cores or 1, _MOST_THREADS), iter(tasks)
    with ThreadPoolExecutor(threads) as pool:
        if not _shares_settings(pool):
            yield from (task() for task in tasks)
        waiting = collections.deque(map(pool.submit, itertools.islice(tasks, 8 * threads)))
        try:
            while waiting:
                yield waiting.popleft().result()
                waiting.extend(map(pool.submit, itertools.islice(tasks, 1)))
        finally:
            pool.shutdown(cancel_futures=True)


def in_background(task: Callable[[], Result]) -> Callable[[], Result]:
    """Start a task, whose program can then compile beside the caller's. The result waits for it."""
    pool = ThreadPoolExecutor(1)
    try:
        if _shares_settings(pool):
            return pool.submit(task).result
        result = task()
        return lambda: result
    finally:
        pool.shutdown(wait=False)


def check_mesh(mesh: Any) -> None:
    if mesh is not None and not isinstance(mesh, Mesh):
        example = 'jax.make_mesh((jax.device_count(),), ("devices",))'
        raise TypeError(f"mesh is a {type(mesh).__name__}; it must be a Mesh, such as {example}")


def map_range(function: Callable[[Array], Any], count: int, mesh: Mesh | None) -> Any:
    """`function(k)` for k up to `count`, one after another on each device, and stacked.

    What `function` closes over is copied to each device, and its gradient is summed over them.
    Every device gets all results.
    """
    if mesh is None:
        return jax.lax.map(function, jnp.arange(count, dtype=jnp.int32))
    if jax.sharding.get_abstract_mesh().empty:
        # Explicit axes would put the mesh into the type of every result, and of all that follows.
        mesh = Mesh(mesh.devices, mesh.axis_names)
    each, axes = -(-count // mesh.size), mesh.axis_names

    def on_device() -> Any:
        numbers = jax.lax.axis_index(axes) * each + jnp.arange(each, dtype=jnp.int32)
        return jax.lax.all_gather(jax.lax.map(function, jnp.minimum(numbers, count - 1)), axes)

    whole = PartitionSpec()
    results = jax.shard_map(on_device, mesh=mesh, in_specs=(), out_specs=whole, check_vma=False)()
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], results)


def map_tiles(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    size: int | None,
    *,
    mesh: Mesh | None = None,
    axis: int = 0,
) -> Any:
    """`function(*arguments)`, which treats each row along `axis` apart, `size` rows at a time.

    With no `size`, each device takes one tile. Reverse mode recomputes tiles, and keeps none.
    """
    rows, devices = jax.tree.leaves(arguments)[0].shape[axis], 1 if mesh is None else mesh.size
    rounds = -(-rows // (size * devices)) if size else 1
    if rounds <= 1 and mesh is None:
        return function(*arguments)
    width = -(-rows // (rounds * devices))
    count = -(-rows // width)

    def tile(k: Array) -> Any:
        # The slices clamp, so the last tile overlaps the one before it.
        cut = partial(jax.lax.dynamic_slice_in_dim, start_index=k * width, slice_size=width)
        return function(*jax.tree.map(lambda x: cut(x, axis=axis), arguments))

    def joined(tiles: Array) -> Array:
        tiles = jnp.moveaxis(tiles, axis + 1, 1)
        whole = tiles[:-1].reshape((count - 1) * width, *tiles.shape[2:])
        return jnp.moveaxis(jnp.concatenate([whole, tiles[-1, count * width - rows :]]), 0, axis)

    return jax.tree.map(
        joined, map_range(jax.checkpoint(tile) if rounds > 1 else tile, count, mesh)
    )


def map_elements(function: Callable[..., Array], arguments: Sequence[Array]) -> Array:
    """An elementwise `function` of arguments that it broadcasts itself.

    Before jax 0.12, XLA on the CPU splits a long formula into several loops, and mapping fresh
    memory for what passes between them takes as long as the sums. Tiles reuse that memory.
    """
    shape = jnp.broadcast_shapes(*(x.shape for x in arguments))
    if math.prod(shape) < 4 * ELEMENTWISE_TILE or (
        jax.__version_info__ >= (0, 12) or jax.default_backend() != "cpu"
    ):
        return function(*arguments)
    long = {k: jnp.broadcast_to(x, shape).ravel() for k, x in enumerate(arguments) if x.size > 1}

    def fill(k: Array, result: Array) -> Array:
        # The slices clamp. Writing in place saves `map_tiles`' copy, which takes as long again.
        start = [k * ELEMENTWISE_TILE]
        parts = {j: jax.lax.dynamic_slice(x, start, [ELEMENTWISE_TILE]) for j, x in long.items()}
        tile = function(*(parts[j] if j in parts else x.ravel() for j, x in enumerate(arguments)))
        return jax.lax.dynamic_update_slice(result, tile, start)

    blank = jnp.zeros(math.prod(shape), arguments[0].dtype)
    return jax.lax.fori_loop(0, -(-blank.size // ELEMENTWISE_TILE), fill, blank).reshape(shape)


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
        return map_tiles(jax.vmap(function), arguments, at_once, mesh=mesh)

    return mapped
