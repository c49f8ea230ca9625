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
from jaxswap.numerics.least_squares import LevenbergMarquardt, held_by_bounds, solve_free

_LONGEST_WAIT = 500
_MOST_FLAT_STEPS = 20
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


class _Iterate(NamedTuple):
    x: Array
    # The Gram matrix of the Jacobian's columns and, last, the residuals.
    products: Array
    extra: Array
    # How fast the Jacobian's norm changed over a short step that led here.
    jacobian_change: Array

    @property
    def gram(self) -> Array:
        return self.products[:-1, :-1]

    @property
    def gradient(self) -> Array:
        return self.products[-1, :-1]

    @property
    def cost(self) -> Array:
        return 0.5 * self.products[-1, -1]

    @property
    def residual_norm(self) -> Array:
        return jnp.sqrt(self.products[-1, -1])

    @property
    def jacobian_norm(self) -> Array:
        return jnp.sqrt(dense.diagonal(self.gram).sum(axis=0))


class _Progress(NamedTuple):
    """`pause` counts the steps since x last moved, and `wait` those before its first move.

    `flat_steps` counts those after which the gradient was as small as its rounding error.
    """

    x: Array
    state: Any
    best: _Iterate
    evaluations: Array
    stopped: Array
    pause: Array
    wait: Array
    flat_steps: Array


def _cost(residuals: Array) -> Array:
    return 0.5 * residuals @ residuals


def _projected_gradient(problem: Problem, point: _Iterate) -> tuple[Array, Array, Array]:
    """The gradient with zeros where a bound holds x, which those are, and each one's scale."""
    held = held_by_bounds(point.x, point.gradient, problem.lower, problem.upper)
    floor = jnp.maximum(point.residual_norm, problem.rounding)
    scale = jnp.maximum(jnp.sqrt(dense.diagonal(point.gram)), floor[None])
    return jnp.where(held, 0, point.gradient), held, scale


def search(
    problem: Problem, start: Array, optimizer: Any, max_steps: int, tolerance: float, patient: bool
) -> Minimum:
    """The best point that `optimizer` visits. `implicit_minimum` gives it derivatives.

    It stops once the residuals are orthogonal to each column of the Jacobian within `tolerance`,
    when it no longer moves, or after `max_steps`. However it stopped, it has converged only if a
    Gauss-Newton step could gain next to nothing. If `patient`, it waits for the first move, as a
    warm-up needs, and then allows pauses of up to twice that wait, as accumulated gradients do.

    A `LevenbergMarquardt` also takes a batch of independent problems, along the last axis of
    `start`, the bounds, the residuals and the results. That is several times faster than `vmap`.
    """
    if not isinstance(optimizer, LevenbergMarquardt):
        import optax

        optimizer = optax.with_extra_args_support(optimizer)
    args, lower, upper, start = jax.lax.stop_gradient((*problem[1:4], start))
    problem = problem._replace(args=args, lower=lower, upper=upper)
    eps = float(jnp.finfo(start.dtype).eps)
    # One trace serves every use below.
    residuals = jax.jit(lambda x: problem.residuals(x, args))

    def evaluate(x: Array, last: _Iterate) -> tuple[_Iterate, Array, Array]:
        def along(direction: Array) -> Any:
            return jax.jvp(residuals, (x,), (direction,), has_aux=True)

        units = jnp.broadcast_to(dense.identity_like(x).astype(x.dtype), (len(x), *x.shape))
        value, columns, extra = jax.vmap(along, out_axes=(None, 0, None))(units)
        rows = stored(jnp.concatenate([stored(columns), stored(value)[None]]))
        point = _Iterate(x, stored(dense.gram(rows)), extra, last.jacobian_change)
        step = jnp.sqrt(dense.dot(x - last.x, x - last.x))
        change = jnp.abs(point.jacobian_norm - last.jacobian_norm) / step
        change = jnp.where((step > 0) & (step < 1e-3), change, 0)
        return point._replace(jacobian_change=change), rows[-1], rows[:-1].swapaxes(0, 1)

    # Line searches pass back every keyword that they do not know, and reject any not named here.
    def value_fn(
        x: Array,
        residuals: Any = None,
        jacobian: Any = None,
        gram: Any = None,
        lower: Any = None,
        upper: Any = None,
        rounding: Any = None,
    ) -> Array:
        return cost_at(jnp.clip(x, problem.lower, problem.upper))

    def cost_at(x: Array) -> Array:
        return _cost(residuals(x)[0])

    def advance(progress: _Progress) -> _Progress:
        x, state, best, count, stopped, pause, wait, flat_steps = progress
        point, value, jacobian = evaluate(x, best)
        gradient, _, scale = _projected_gradient(problem, point)
        norm = point.residual_norm
        usable = jnp.isfinite(norm + point.jacobian_norm)
        no_worse = norm <= best.residual_norm * (1 + 4 * eps) + problem.rounding
        better = (count == 0) | (usable & no_worse & ~stopped)
        limit = scale * (tolerance * norm + problem.rounding)[None]
        solved = better & (jnp.abs(gradient) <= limit).all(axis=0)
        if problem.rounding > tolerance:
            # As in float32. Along a narrow valley the gradient is that small far from the minimum,
            # so the search goes on for a while if a Gauss-Newton step would change the residuals.
            flat_steps = jnp.where(solved, flat_steps + 1, flat_steps)
            change = _gauss_newton_change(problem, point, 16 * eps)
            solved &= (change <= problem.rounding) | (flat_steps > _MOST_FLAT_STEPS)
        known = {"value": point.cost, "grad": gradient, "gram": point.gram}
        known |= {"residuals": value, "jacobian": jacobian, "lower": lower, "upper": upper}
        move, state = _step_of(
            optimizer, gradient, state, x, value_fn=value_fn, rounding=problem.rounding, **known
        )
        moved = stored(_project(x + move, lower, upper))
        stuck = ~(jnp.abs(moved - x) > 4 * eps * (1 + jnp.abs(x))).any(axis=0)
        if patient:
            pause = jnp.where(stuck, pause + 1, 0)
            wait = jnp.where((pause > count) & (pause < _LONGEST_WAIT), pause, wait)
            stuck = pause > 2 * wait
        stuck |= ~jnp.isfinite(moved).all(axis=0) | ((count == 0) & ~usable)
        best, count = dense.select(better, point, best), jnp.where(stopped, count, count + 1)
        stopped |= solved | stuck
        return _Progress(moved, state, best, count, stopped, pause, wait, flat_steps)

    start, size, batch = jnp.clip(start, lower, upper), len(start) + 1, start.shape[1:]
    extra = jnp.zeros_like(jax.eval_shape(residuals, start)[1])
    products, zero = jnp.zeros((size, size, *batch), start.dtype), jnp.zeros(batch, jnp.int32)
    blank = _Iterate(start, products, extra, products[0, 0])
    _, _, best, count, stopped, *_ = jax.lax.while_loop(
        lambda progress: (~progress.stopped & (progress.evaluations <= max_steps)).any(),
        advance,
        _Progress(start, optimizer.init(start), blank, zero, zero > 0, zero, zero, zero),
    )
    minimal, held = _is_minimum(problem, best, tolerance)
    status = first_of(
        (~jnp.isfinite(best.cost + best.jacobian_norm), Status.INVALID_INPUT),
        (minimal, Status.OK),
        (stopped, Status.STALLED),
        otherwise=Status.MAX_STEPS,
    )
    return Minimum(best.x, best.cost, best.extra, held, status, count - 1)


def _step_of(optimizer: Any, *arguments: Any, **known: Any) -> Any:
    try:
        return optimizer.update(*arguments, **known)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the optimizer cannot serve, for it {_NEEDS}: {error}") from error


def _project(x: Array, lower: Array, upper: Array) -> Array:
    """Clip to the bounds, and land exactly on one that a step missed only by rounding."""
    slack = 4 * float(jnp.finfo(x.dtype).eps) * (1 + jnp.abs(x))
    return jnp.where(x <= lower + slack, lower, jnp.where(x >= upper - slack, upper, x))


def _gauss_newton_change(problem: Problem, point: _Iterate, ridge: float) -> Array:
    """The norm of the change in the residuals that a step with this little damping would make."""
    gradient, held, scale = _projected_gradient(problem, point)
    matrix = point.gram + dense.diagonal_matrix(ridge * scale * scale)
    return jnp.sqrt(jnp.abs(dense.dot(gradient, solve_free(matrix, gradient, held))))


def _is_minimum(problem: Problem, point: _Iterate, tolerance: float) -> tuple[Array, Array]:
    held = _projected_gradient(problem, point)[1]
    eps, norm = float(jnp.finfo(point.x.dtype).eps), point.residual_norm
    # The ridge spares a true minimum at which the Jacobian loses rank, as when two factors merge.
    change = _gauss_newton_change(problem, point, max(1e-7, 1e3 * eps))
    negligible = max(1e-4, 30 * eps**0.5, 10 * tolerance) * norm + problem.enough
    # A plateau, where no parameter moves any residual, has a zero gradient but is no minimum.
    plateau = point.jacobian_norm + point.jacobian_change <= 1e-6 * norm
    return (change <= negligible) & (~plateau | held.all(axis=0) | (norm <= problem.enough)), held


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
        equilibrated = hessian * scale[:, None] * scale[None]
        eigenvalues, vectors = dense.eigh(jnp.where(jnp.isfinite(equilibrated), equilibrated, 0))
        determined = (jnp.abs(eigenvalues) > max(1e-9, 30 * float(jnp.finfo(x.dtype).eps)))[None]
        inverse = (vectors / jnp.where(determined, eigenvalues[None], jnp.inf)) @ vectors.T
        flat = jnp.where(determined, 0, vectors) @ vectors.T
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
