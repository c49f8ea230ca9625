"""The one rule by which every solve is differentiated."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxswap.numerics.small_matrices import solve_unpivoted

Residual = Callable[[Array, Any], Array]
LinearSolve = Callable[[Callable[[Array], Array], Array, Array], Array]


def elementwise(function: Callable[[Array], Array], x: Array, rhs: Array) -> Array:
    """For independent scalar equations. Where the slope is zero, the derivative is zero."""
    slope = jax.jvp(function, (x,), (jnp.ones_like(x),))[1]
    usable = jnp.abs(slope) >= jnp.finfo(x.dtype).tiny
    return rhs * jnp.where(usable, 1 / jnp.where(usable, slope, 1), 0)


def columnwise(function: Callable[[Array], Array], x: Array, rhs: Array) -> Array:
    """For one small system in each column of x, whose Jacobian is near the identity."""
    basis = jnp.broadcast_to(jnp.eye(len(x), dtype=x.dtype)[:, :, None], (len(x), *x.shape))
    jacobian = jax.vmap(lambda v: jax.jvp(function, (x,), (v,))[1], out_axes=1)(basis)
    return solve_unpivoted(jacobian, rhs)


def dense(function: Callable[[Array], Array], x: Array, rhs: Array) -> Array:
    """For one square system."""
    return jnp.linalg.solve(jax.jacfwd(function)(x), rhs)


def implicit(residual: Residual, root: Array, args: Any, solve: LinearSolve) -> Array:
    """`root`, given the derivatives that `residual(root, args) = 0` implies, to any order.

    The caller finds `root` by any means, on `stop_gradient(args)`. `residual` must take every
    traced value from `args`, a pytree of arrays. `solve(f, x, b)` returns f′(x)⁻¹ b.
    """
    leaves, structure = jax.tree.flatten(args)

    def flat(x: Array, values: list[Array]) -> Array:
        return residual(x, jax.tree.unflatten(structure, values))

    return _implicit(flat, solve, jax.lax.stop_gradient(root), leaves)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _implicit(residual: Residual, solve: LinearSolve, root: Array, leaves: list[Array]) -> Array:
    return root


@partial(_implicit.defjvp, symbolic_zeros=True)
def _implicit_jvp(
    residual: Residual, solve: LinearSolve, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    leaves = primals[1]
    root = _implicit(residual, solve, *primals)
    # XLA does not fold products with zero, so leaves that do not move are left out of the JVP.
    moving = {i: t for i, t in enumerate(tangents[1]) if not isinstance(t, SymbolicZero)}

    def at_root(moved: dict[int, Array]) -> Array:
        return residual(root, [moved.get(i, leaf) for i, leaf in enumerate(leaves)])

    change = jax.jvp(at_root, ({i: leaves[i] for i in moving},), (moving,))[1]
    return root, -solve(lambda x: residual(x, leaves), root, change)
