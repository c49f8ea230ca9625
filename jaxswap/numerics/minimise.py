"""Least squares within bounds, by any optax optimiser, with one test of convergence for all."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jaxswap.numerics import dense
from jaxswap.numerics.elementary import stored
from jaxswap.numerics.implicit import implicit
from jaxswap.numerics.least_squares import held_by_bounds, solve_free
from jaxswap.numerics.status import Status, first_of


class Problem(NamedTuple):
    """Minimise ½|r|² for `r, extra = residuals(x, args)`, over coordinates x of order one.

    `rounding` is the size of the rounding error in |r|, and `enough` a size of no practical weight.
    """

    residuals: Callable[[Array, Any], tuple[Array, Array]]
    args: Any
    lower: Array
    upper: Array
    rounding: float
    enough: float


class Minimum(NamedTuple):
    x: Array
    cost: Array
    extra: Array
    held: Array
    status: Array
    steps: Array


class _Visit(NamedTuple):
    x: Array
    residuals: Array
    # The Jacobian's transpose, so that sums over the residuals run along memory.
    slopes: Array
    extra: Array
    # How fast the Jacobian changed over a short step that led here.
    bend: Array


def _cost(residuals: Array) -> Array:
    return 0.5 * residuals @ residuals


def _lengths(rows: Array) -> Array:
    return jnp.sqrt(dense.row_products(rows, rows))


def _free_gradient(problem: Problem, visit: _Visit) -> tuple[Array, Array, Array]:
    """The gradient with zeros where a bound holds x, which those are, and each one's scale."""
    gradient = dense.row_products(visit.slopes, visit.residuals[None])
    held = held_by_bounds(visit.x, gradient, problem.lower, problem.upper)
    scale = jnp.maximum(_lengths(visit.slopes), jnp.linalg.norm(visit.residuals))
    return jnp.where(held, 0, gradient), held, jnp.maximum(scale, problem.rounding)


def search(
    problem: Problem, start: Array, optimizer: Any, max_steps: int, tolerance: float
) -> Minimum:
    """The best point that `optimizer` visits. Nothing here is differentiable: see `differentiable`.

    It stops once the residuals are orthogonal to each column of the Jacobian within `tolerance`,
    when it no longer moves, or after `max_steps`. However it stopped, it has converged only if a
    Gauss-Newton step could gain next to nothing.
    """
    args, lower, upper, start = jax.lax.stop_gradient((*problem[1:4], start))
    problem = problem._replace(args=args, lower=lower, upper=upper)
    optimizer = optax.with_extra_args_support(optimizer)
    eps = float(jnp.finfo(start.dtype).eps)
    # One trace serves every use below.
    residuals = jax.jit(lambda x: problem.residuals(x, args))

    def visit_at(x: Array, last: _Visit) -> _Visit:
        def along(direction: Array) -> Any:
            return jax.jvp(residuals, (x,), (direction,), has_aux=True)

        value, slopes, extra = jax.vmap(along, out_axes=(None, 0, None))(
            jnp.eye(len(x), dtype=x.dtype)
        )
        value, slopes = stored(value), stored(slopes)
        step = jnp.linalg.norm(x - last.x)
        bend = jnp.linalg.norm(_lengths(slopes - last.slopes)) / step
        return _Visit(x, value, slopes, extra, jnp.where((step > 0) & (step < 1e-3), bend, 0))

    # Line searches pass back every keyword that they do not know, and reject any not named here.
    def value_fn(
        x: Array, residuals: Any = None, jacobian: Any = None, lower: Any = None, upper: Any = None
    ) -> Array:
        return cost_at(jnp.clip(x, problem.lower, problem.upper))

    def cost_at(x: Array) -> Array:
        return _cost(residuals(x)[0])

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        x, state, best, count, _ = carry
        visit = visit_at(x, best)
        size, best_size = jnp.linalg.norm(visit.residuals), jnp.linalg.norm(best.residuals)
        gradient, _, scale = _free_gradient(problem, visit)
        usable = jnp.isfinite(size + scale.sum())
        better = (count == 0) | (usable & (size <= best_size * (1 + 4 * eps) + problem.rounding))
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), visit, best)
        solved = better & (jnp.abs(gradient) <= scale * (tolerance * size + problem.rounding)).all()
        cost = _cost(visit.residuals)
        known = {"residuals": visit.residuals, "jacobian": visit.slopes.T}
        move, state = optimizer.update(
            gradient,
            state,
            x,
            value=cost,
            grad=gradient,
            value_fn=value_fn,
            lower=lower,
            upper=upper,
            **known,
        )
        moved = _snap(x + move, lower, upper)
        moving = (jnp.abs(moved - x) > 4 * eps * (1 + jnp.abs(x))).any() & jnp.isfinite(moved).all()
        return moved, state, best, count + 1, solved | ~moving | ((count == 0) & ~usable)

    start = jnp.clip(start, lower, upper)
    value, extra = jax.tree.map(jnp.zeros_like, jax.eval_shape(residuals, start))
    blank = _Visit(start, value, jnp.outer(start, value), extra, jnp.zeros_like(start[0]))
    _, _, best, count, stopped = jax.lax.while_loop(
        lambda carry: ~carry[4] & (carry[3] <= max_steps),
        advance,
        (start, optimizer.init(start), blank, jnp.int32(0), jnp.array(False)),
    )
    minimal, held = _is_minimum(problem, best, tolerance)
    status = first_of(
        (~jnp.isfinite(best.residuals.sum() + best.slopes.sum()), Status.INVALID_INPUT),
        (minimal, Status.OK),
        (stopped, Status.STALLED),
        otherwise=Status.MAX_STEPS,
    )
    return Minimum(best.x, _cost(best.residuals), best.extra, held, status, count - 1)


def _snap(x: Array, lower: Array, upper: Array) -> Array:
    """Clip to the bounds, and land exactly on one that a step missed only by rounding."""
    slack = 4 * float(jnp.finfo(x.dtype).eps) * (1 + jnp.abs(x))
    return jnp.where(x <= lower + slack, lower, jnp.where(x >= upper - slack, upper, x))


def _is_minimum(problem: Problem, visit: _Visit, tolerance: float) -> tuple[Array, Array]:
    gradient, held, scale = _free_gradient(problem, visit)
    eps, size = float(jnp.finfo(scale.dtype).eps), jnp.linalg.norm(visit.residuals)
    columns, gradient = visit.slopes.T / scale[None], gradient / scale
    # The ridge spares a true minimum at which the Jacobian loses rank, as when two factors merge.
    matrix = dense.gram(columns) + max(1e-7, 1e3 * eps) * jnp.eye(len(scale), dtype=scale.dtype)
    gain = gradient @ solve_free(matrix, gradient, held, jnp.zeros_like(gradient))
    slight = max(1e-4, 30 * eps**0.5, 10 * tolerance) * size + problem.enough
    # A plateau, where no parameter moves any residual, has a zero gradient but is no minimum.
    responds = jnp.linalg.norm(visit.slopes) + visit.bend > 1e-6 * size
    return (gain <= slight**2) & (responds | held.all() | (size <= problem.enough)), held


def _least_norm(function: Callable[[Array], Array], x: Array, rhs: Array) -> Array:
    """Directions that the data do not determine get a derivative of zero, not of noise."""
    hessian = jax.jacfwd(function)(x)
    diagonal = jax.lax.stop_gradient(jnp.abs(jnp.diag(hessian)))
    scale = jax.lax.rsqrt(jnp.where(diagonal > 0, diagonal, 1))
    balanced = hessian * scale[:, None] * scale[None]
    balanced = jnp.where(jnp.isfinite(balanced), balanced, 0)
    rtol = float(jnp.finfo(x.dtype).eps) ** 0.75
    return scale * (jnp.linalg.pinv(balanced, rtol=rtol, hermitian=True) @ (scale * rhs))


def differentiable(problem: Problem, minimum: Minimum) -> tuple[Array, Array]:
    """The minimum's x and `extra`, with derivatives in `args` and the bounds.

    They come from the exact Hessian, so they hold where residuals are left over. A coordinate that
    a bound holds follows that bound.
    """

    def optimality(x: Array, known: Any) -> Array:
        args, lower, upper, held, at_lower = known
        bound = jnp.where(held, jnp.where(at_lower, lower, upper), 0)
        gradient = jax.grad(lambda y: _cost(problem.residuals(y, args)[0]))(
            jnp.where(held, bound, x)
        )
        return jnp.where(held, x - bound, gradient)

    known = (*problem[1:4], minimum.held, minimum.x <= problem.lower)
    x = implicit(optimality, minimum.x, known, _least_norm)

    # The search has this value already. Only its derivatives need the function again.
    def recomputed(extra: Array, known: Any) -> Array:
        return extra - problem.residuals(*known)[1]

    return x, implicit(recomputed, minimum.extra, (x, problem.args), lambda _, __, rhs: rhs)
