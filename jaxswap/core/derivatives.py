"""Derivative rules that hold inside a `scan`, and the one that differentiates every solve."""

import functools
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxswap.core.arrays import stored


class custom_jvp(jax.custom_jvp):
    """`jax.custom_jvp`, for a function whose rule must serve second derivatives too.

    When JAX takes a `scan` or `lax.map` in reverse mode, it replaces each function that has a rule
    by its body. The next derivative would then take a solve's root for a constant. So the body here
    is the function again, rule and all, behind a checkpoint that JAX leaves whole.
    """

    def __init__(self, fun: Callable[..., Any], nondiff_argnums: tuple[int, ...] = ()) -> None:
        self._inner: Any = jax.custom_jvp(fun, nondiff_argnums)
        body = jax.checkpoint(self._inner, prevent_cse=False, static_argnums=nondiff_argnums)
        super().__init__(functools.wraps(fun)(lambda *args: body(*args)), nondiff_argnums)

    def defjvp(self, jvp: Any, symbolic_zeros: bool = False) -> Any:
        self._inner.defjvp(jvp, symbolic_zeros)
        return super().defjvp(jvp, symbolic_zeros)


def pointwise(function: Callable[..., Any], keep: bool = False) -> Callable[..., Any]:
    """An elementwise `function`, whose partial derivatives come from one batched forward pass.

    Plain reverse mode makes XLA copy a long formula into the loop for each of its arguments, which
    is slow to compile and to load. With `keep`, the results are `stored`.
    """
    wrapped = custom_jvp(lambda *x: jax.tree.map(stored, function(*x)) if keep else function(*x))

    @partial(wrapped.defjvp, symbolic_zeros=True)
    def _(primals: Any, tangents: Any) -> tuple[Any, Any]:
        moving = [k for k, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]

        def with_partials(*args: Array) -> tuple[Any, Any]:
            def along(unit: Array) -> tuple[Any, Any]:
                def at(moved: dict[int, Array]) -> Any:
                    return function(*(moved.get(k, x) for k, x in enumerate(args)))

                steps = {k: jnp.full_like(args[k], unit == k) for k in moving}
                return jax.jvp(at, ({k: args[k] for k in moving},), (steps,))

            return jax.vmap(along, out_axes=(None, 0))(jnp.array(moving))

        def change(partials: Array) -> Array:
            moves = (jnp.broadcast_to(tangents[k], partials.shape[1:]) for k in moving)
            return functools.reduce(operator.add, map(operator.mul, partials, moves))

        value, partials = pointwise(with_partials, keep=True)(*primals)
        return value, jax.tree.map(change, partials)

    return wrapped


Unknown = TypeVar("Unknown", Array, list[Array])
Residual = Callable[[Any, Any], Any]
LinearSolve = Callable[[Callable[[Any], Any], Any, Any, Any], Any]


def elementwise(function: Callable[[Array], Array], x: Array, rhs: Array, _: Any) -> Array:
    """For independent scalar equations. Where the slope is zero, the derivative is zero."""
    slope = jax.jvp(function, (x,), (jnp.ones_like(x),))[1]
    usable = jnp.abs(slope) >= jnp.finfo(x.dtype).tiny
    return rhs * jnp.where(usable, 1 / jnp.where(usable, slope, 1), 0)


def unit_slope(function: Any, x: Array, rhs: Array, _: Any) -> Array:
    """For equations that are scaled to a slope of 1."""
    return rhs


def implicit(residual: Residual, root: Unknown, args: Any, solve: LinearSolve) -> Unknown:
    """`root`, given the derivatives that `residual(root, args) = 0` implies, to any order.

    The caller finds `root` by any means, on `stop_gradient(args)`. `residual` must take every
    traced value from `args`, a pytree of arrays. `solve(f, x, b, args)` returns f′(x)⁻¹ b.
    """
    leaves, structure = jax.tree.flatten(args)

    def flat(x: Any, values: list[Array]) -> Any:
        return residual(x, jax.tree.unflatten(structure, values))

    def flat_solve(function: Any, x: Any, rhs: Any, values: list[Array]) -> Any:
        return solve(function, x, rhs, jax.tree.unflatten(structure, values))

    return _implicit(flat, flat_solve, jax.lax.stop_gradient(root), leaves)


@partial(custom_jvp, nondiff_argnums=(0, 1))
def _implicit(residual: Residual, solve: LinearSolve, root: Any, leaves: list[Array]) -> Any:
    return root


@partial(_implicit.defjvp, symbolic_zeros=True)
def _implicit_jvp(
    residual: Residual, solve: LinearSolve, primals: Any, tangents: Any
) -> tuple[Any, Any]:
    leaves = primals[1]
    root = _implicit(residual, solve, *primals)
    # XLA does not fold products with zero, so leaves that do not move are left out of the JVP.
    moving = {i: t for i, t in enumerate(tangents[1]) if not isinstance(t, SymbolicZero)}

    def at_root(moved: dict[int, Array]) -> Any:
        return residual(root, [moved.get(i, leaf) for i, leaf in enumerate(leaves)])

    change = jax.jvp(at_root, ({i: leaves[i] for i in moving},), (moving,))[1]
    step = solve(lambda x: residual(x, leaves), root, change, leaves)
    return root, jax.tree.map(jnp.negative, step)
