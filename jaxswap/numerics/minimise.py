"""Least squares within bounds, by any optax optimiser, with one test of convergence for all."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import stored
from jaxswap.core.derivatives import Residual, implicit, unit_slope
from jaxswap.core.errors import InputError
from jaxswap.core.status import Status, first_of
from jaxswap.numerics import dense
from jaxswap.numerics.least_squares import held_by_bounds, solve_free

_LONGEST_WAIT = 500
_NEEDS = "must take one vector, with its cost, gradient and value_fn, and nothing of its own"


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
    derivatives: Array
    extra: Array
    # How fast the Jacobian changed over a short step that led here.
    curvature: Array


def _cost(residuals: Array) -> Array:
    return 0.5 * residuals @ residuals


def _lengths(rows: Array) -> Array:
    return jnp.sqrt(dense.row_products(rows, rows))


def _free_gradient(problem: Problem, visit: _Visit) -> tuple[Array, Array, Array]:
    """The gradient with zeros where a bound holds x, which those are, and each one's scale."""
    gradient = dense.row_products(visit.derivatives, visit.residuals[None])
    held = held_by_bounds(visit.x, gradient, problem.lower, problem.upper)
    scale = jnp.maximum(_lengths(visit.derivatives), jnp.linalg.norm(visit.residuals))
    return jnp.where(held, 0, gradient), held, jnp.maximum(scale, problem.rounding)


def search(
    problem: Problem, start: Array, optimizer: Any, max_steps: int, tolerance: float, patient: bool
) -> Minimum:
    """The best point that `optimizer` visits. `implicit_minimum` gives it derivatives.

    It stops once the residuals are orthogonal to each column of the Jacobian within `tolerance`,
    when it no longer moves, or after `max_steps`. However it stopped, it has converged only if a
    Gauss-Newton step could gain next to nothing. If `patient`, it waits for the first move, as a
    warm-up needs, and then allows pauses of up to twice that wait, as accumulated gradients do.
    """
    import optax

    args, lower, upper, start = jax.lax.stop_gradient((*problem[1:4], start))
    problem = problem._replace(args=args, lower=lower, upper=upper)
    optimizer = optax.with_extra_args_support(optimizer)
    eps = float(jnp.finfo(start.dtype).eps)
    # One trace serves every use below.
    residuals = jax.jit(lambda x: problem.residuals(x, args))

    def visit_at(x: Array, last: _Visit) -> _Visit:
        def along(direction: Array) -> Any:
            return jax.jvp(residuals, (x,), (direction,), has_aux=True)

        value, derivatives, extra = jax.vmap(along, out_axes=(None, 0, None))(
            jnp.eye(len(x), dtype=x.dtype)
        )
        value, derivatives = stored(value), stored(derivatives)
        step = jnp.linalg.norm(x - last.x)
        curvature = jnp.linalg.norm(_lengths(derivatives - last.derivatives)) / step
        return _Visit(
            x, value, derivatives, extra, jnp.where((step > 0) & (step < 1e-3), curvature, 0)
        )

    # Line searches pass back every keyword that they do not know, and reject any not named here.
    def value_fn(
        x: Array, residuals: Any = None, jacobian: Any = None, lower: Any = None, upper: Any = None
    ) -> Array:
        return cost_at(jnp.clip(x, problem.lower, problem.upper))

    def cost_at(x: Array) -> Array:
        return _cost(residuals(x)[0])

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        x, state, best, count, _, pause, wait = carry
        visit = visit_at(x, best)
        size, best_size = jnp.linalg.norm(visit.residuals), jnp.linalg.norm(best.residuals)
        gradient, _, scale = _free_gradient(problem, visit)
        usable = jnp.isfinite(size + scale.sum())
        better = (count == 0) | (usable & (size <= best_size * (1 + 4 * eps) + problem.rounding))
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), visit, best)
        solved = better & (jnp.abs(gradient) <= scale * (tolerance * size + problem.rounding)).all()
        cost = _cost(visit.residuals)
        known = {"residuals": visit.residuals, "jacobian": visit.derivatives.T}
        known |= {"value": cost, "grad": gradient, "lower": lower, "upper": upper}
        move, state = _step_of(optimizer, gradient, state, x, value_fn=value_fn, **known)
        moved = _snap(x + move, lower, upper)
        moving = (jnp.abs(moved - x) > 4 * eps * (1 + jnp.abs(x))).any()
        pause = jnp.where(moving, 0, pause + 1)
        wait = jnp.where(patient & (pause > count) & (pause < _LONGEST_WAIT), pause, wait)
        stuck = (pause > 2 * wait) | ~jnp.isfinite(moved).all() | ((count == 0) & ~usable)
        return moved, state, best, count + 1, solved | stuck, pause, wait

    start, zero = jnp.clip(start, lower, upper), jnp.int32(0)
    value, extra = jax.tree.map(jnp.zeros_like, jax.eval_shape(residuals, start))
    blank = _Visit(start, value, jnp.outer(start, value), extra, jnp.zeros_like(start[0]))
    _, _, best, count, stopped, *_ = jax.lax.while_loop(
        lambda carry: ~carry[4] & (carry[3] <= max_steps),
        advance,
        (start, optimizer.init(start), blank, zero, jnp.array(False), zero, zero),
    )
    minimal, held = _is_minimum(problem, best, tolerance)
    status = first_of(
        (~jnp.isfinite(best.residuals.sum() + best.derivatives.sum()), Status.INVALID_INPUT),
        (minimal, Status.OK),
        (stopped, Status.STALLED),
        otherwise=Status.MAX_STEPS,
    )
    return Minimum(best.x, _cost(best.residuals), best.extra, held, status, count - 1)


def _step_of(optimizer: Any, *arguments: Any, **known: Any) -> Any:
    try:
        return optimizer.update(*arguments, **known)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the optimizer cannot serve, for it {_NEEDS}: {error}") from error


def _snap(x: Array, lower: Array, upper: Array) -> Array:
    """Clip to the bounds, and land exactly on one that a step missed only by rounding."""
    slack = 4 * float(jnp.finfo(x.dtype).eps) * (1 + jnp.abs(x))
    return jnp.where(x <= lower + slack, lower, jnp.where(x >= upper - slack, upper, x))


def _is_minimum(problem: Problem, visit: _Visit, tolerance: float) -> tuple[Array, Array]:
    gradient, held, scale = _free_gradient(problem, visit)
    eps, size = float(jnp.finfo(scale.dtype).eps), jnp.linalg.norm(visit.residuals)
    columns, gradient = visit.derivatives.T / scale[None], gradient / scale
    # The ridge spares a true minimum at which the Jacobian loses rank, as when two factors merge.
    matrix = dense.gram(columns) + max(1e-7, 1e3 * eps) * jnp.eye(len(scale), dtype=scale.dtype)
    gain = gradient @ solve_free(matrix, gradient, held, jnp.zeros_like(gradient))
    slight = max(1e-4, 30 * eps**0.5, 10 * tolerance) * size + problem.enough
    # A plateau, where no parameter moves any residual, has a zero gradient but is no minimum.
    responds = jnp.linalg.norm(visit.derivatives) + visit.curvature > 1e-6 * size
    return (gain <= slight**2) & (responds | held.all() | (size <= problem.enough)), held


class Curvature(NamedTuple):
    """The Hessian of a cost at its minimum, with each coordinate measured by its own effect.

    `inverse` leaves out the directions that the data do not determine, which so get a derivative
    of zero and not of noise. `flat` projects on those, in coordinates times `scale`.
    """

    inverse: Float[Array, "n n"]
    flat: Float[Array, "n n"]
    scale: Float[Array, " n"]

    @classmethod
    def of(cls, product: Callable[[Array], Array], x: Array) -> "Curvature":
        """From the Hessian's `product` with a vector. It has no derivatives."""
        hessian = jax.lax.stop_gradient(jax.vmap(product)(jnp.eye(len(x), dtype=x.dtype)))
        diagonal = jnp.abs(jnp.diag(hessian))
        scale = jax.lax.rsqrt(jnp.where(diagonal > 0, diagonal, 1))
        balanced = hessian * scale[:, None] * scale[None]
        sizes, axes = jnp.linalg.eigh(jnp.where(jnp.isfinite(balanced), balanced, 0))
        determined = (jnp.abs(sizes) > max(1e-9, 30 * float(jnp.finfo(x.dtype).eps)))[None]
        inverse = jnp.where(determined, axes / jnp.where(determined, sizes[None], 1), 0) @ axes.T
        flat = jnp.where(determined, 0, axes) @ axes.T
        return cls(inverse * scale[:, None] * scale[None], flat, scale + 0 * hessian.sum())


def _optimality(problem: Problem, minimum: Minimum) -> tuple[Residual, Any]:
    """The equations of a minimum, and their arguments. A coordinate on a bound follows that."""

    def equations(x: Array, known: Any) -> Array:
        args, lower, upper, held, at_lower = known[:5]
        bound = jnp.where(held, jnp.where(at_lower, lower, upper), 0)
        gradient = jax.grad(lambda y: _cost(problem.residuals(y, args)[0]))(
            jnp.where(held, bound, x)
        )
        return jnp.where(held, x - bound, gradient)

    return equations, (*problem[1:4], minimum.held, minimum.x <= problem.lower)


def curvature_at(problem: Problem, minimum: Minimum) -> Curvature:
    equations, known = _optimality(problem, minimum)
    product = jax.linearize(lambda x: equations(x, known), minimum.x)[1]
    return Curvature.of(product, minimum.x)


def implicit_minimum(problem: Problem, minimum: Minimum, inverse: Array | None = None) -> Array:
    """The minimum's x, with its derivatives in `args` and the bounds, to any order.

    They come from the exact Hessian, so they hold where residuals are left over. Its `inverse` is
    found if it is not given. Higher derivatives reuse it, and need only products with the Hessian.
    """

    def solve(function: Callable[[Array], Array], x: Array, rhs: Array, known: Any) -> Array:
        product = jax.linearize(function, x)[1]
        matrix = Curvature.of(product, x).inverse if known[-1] is None else known[-1]
        return jax.lax.custom_linear_solve(product, rhs, lambda _, b: matrix @ b, symmetric=True)

    equations, known = _optimality(problem, minimum)
    return implicit(equations, minimum.x, (*known, inverse), solve)


def extra_at(problem: Problem, minimum: Minimum, x: Array) -> Array:
    """The search has this value already. Only its derivatives need the function again."""

    def recomputed(extra: Array, known: Any) -> Array:
        return extra - problem.residuals(*known)[1]

    return implicit(recomputed, minimum.extra, (x, problem.args), unit_slope)
