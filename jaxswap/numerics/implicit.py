"""The one rule by which every solve is differentiated."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxswap.numerics.rules import custom_jvp
from jaxswap.numerics.small_matrices import Vector, solve_unpivoted

Unknown = TypeVar("Unknown", Array, Vector)
Residual = Callable[[Any, Any], Any]
LinearSolve = Callable[[Callable[[Any], Any], Any, Any], Any]


def elementwise(function: Callable[[Array], Array], x: Array, rhs: Array) -> Array:
    """For independent scalar equations. Where the slope is zero, the derivative is zero."""
    slope = jax.jvp(function, (x,), (jnp.ones_like(x),))[1]
    usable = jnp.abs(slope) >= jnp.finfo(x.dtype).tiny
    return rhs * jnp.where(usable, 1 / jnp.where(usable, slope, 1), 0)


def small_systems(function: Callable[[Vector], Vector], x: Vector, rhs: Vector) -> Vector:
    """For a batch of small systems whose Jacobians are near the identity."""
    units = [[jnp.full_like(part, i == j) for j, part in enumerate(x)] for i in range(len(x))]
    linear = jax.linearize(function, x)[1]
    return solve_unpivoted([list(row) for row in zip(*map(linear, units), strict=True)], rhs)


def dense(function: Callable[[Array], Array], x: Array, rhs: Array) -> Array:
    """For one square system."""
    return jnp.linalg.solve(jax.jacfwd(function)(x), rhs)


def implicit(residual: Residual, root: Unknown, args: Any, solve: LinearSolve) -> Unknown:
    """`root`, given the derivatives that `residual(root, args) = 0` implies, to any order.

    The caller finds `root` by any means, on `stop_gradient(args)`. `residual` must take every
    traced value from `args`, a pytree of arrays. `solve(f, x, b)` returns f′(x)⁻¹ b.
    """
    leaves, structure = jax.tree.flatten(args)

    def flat(x: Any, values: list[Array]) -> Any:
        return residual(x, jax.tree.unflatten(structure, values))

    return _implicit(flat, solve, jax.lax.stop_gradient(root), leaves)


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
    return root, jax.tree.map(jnp.negative, solve(lambda x: residual(x, leaves), root, change))
