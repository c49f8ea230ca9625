"""Levenberg-Marquardt, for a batch of problems and as an optax transformation.

As in `dense`, a vector's first axis runs over the coordinates, and any others over the batch.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxswap.core.arrays import stored
from jaxswap.numerics import dense

if TYPE_CHECKING:
    import optax


class _Point(NamedTuple):
    x: Array
    cost: Array
    gradient: Array
    # JᵀJ, the Gauss-Newton approximation to the Hessian.
    gram: Array


class LevenbergMarquardtState(NamedTuple):
    """`best` is the last accepted point, and `predicted` the reduction in cost for the trial."""

    best: _Point
    predicted: Array
    damping: Array
    growth: Array
    scale: Array
    # A secant estimate of Σ rᵢ∇²rᵢ, which Gauss-Newton leaves out.
    second_order: Array


class LevenbergMarquardt(NamedTuple):
    """The steps of `levenberg_marquardt`, on arrays that may hold a batch of problems."""

    damping: float
    max_step: float = 1.0

    def init(self, x: Array) -> LevenbergMarquardtState:
        zeros, one = jnp.zeros_like(x), jnp.ones_like(x[0])
        start = _Point(x, jnp.inf * one, zeros, jnp.zeros((len(x), *x.shape), x.dtype))
        damping = 3 * self.damping * one
        return LevenbergMarquardtState(start, one, damping, 2 * one, zeros, start.gram)

    def update(
        self,
        gradient: Array,
        state: LevenbergMarquardtState,
        x: Array,
        *,
        value: Array,
        gram: Array,
        lower: Any,
        upper: Any,
        rounding: float,
        **_: Any,
    ) -> tuple[Array, LevenbergMarquardtState]:
        state, use_secant = _accept_or_reject(state, _Point(x, value, gradient, gram), rounding)
        step, predicted = _next_step(state, use_secant, lower, upper, self.max_step)
        return state.best.x - x + step, state._replace(predicted=predicted)


def held_by_bounds(x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """The active set: coordinates on a bound that the gradient pushes them against."""
    return ((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0))


def solve_free(matrix: Array, rhs: Array, held: Array) -> Array:
    """Solve matrix · x = rhs for the coordinates not `held`; those that are get zero."""
    identity = dense.identity_like(rhs).astype(rhs.dtype)
    free_part = jnp.where(held[:, None] | held[None], identity, matrix)
    return dense.solve_definite(free_part, jnp.where(held, 0, rhs))


def levenberg_marquardt(
    *, damping: float = 1e-2, max_step: float = 1.0
) -> "optax.GradientTransformationExtraArgs":
    """The default optimiser of `calibrate`: damped Gauss-Newton steps on ½|r|².

    `update` needs the keywords `residuals` (r, a vector) and `jacobian` (∂r/∂x, one column for each
    entry of the flattened parameters), and takes bounds as `lower` and `upper`, the error in |r| as
    `rounding`, and JᵀJ as `gram` if it is known. Each call judges the step before it: if the cost
    rose, the update leads back and on to a shorter step. So one evaluation serves each iteration,
    and the latest parameters need not be the best. No coordinate moves more than `max_step` at
    once. After Marquardt (1963), with Nielsen's (1999) damping.

    >>> residuals = lambda x: jnp.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
    >>> optimizer, x = js.levenberg_marquardt(), jnp.array([-1.2, 1.0])
    >>> @jax.jit
    ... def step(x, state):
    ...     r, jacobian = residuals(x), jax.jacfwd(residuals)(x)
    ...     move, state = optimizer.update(r @ jacobian, state, x, residuals=r, jacobian=jacobian)
    ...     return optax.apply_updates(x, move), state
    >>> state = optimizer.init(x)
    >>> for _ in range(50):
    ...     x, state = step(x, state)
    >>> x.round(9).tolist()
    [1.0, 1.0]
    """

    import optax

    method = LevenbergMarquardt(damping, max_step)

    def update(
        updates: Any,
        state: LevenbergMarquardtState,
        params: Any,
        *,
        residuals: Array,
        jacobian: Array,
        lower: Any = -jnp.inf,
        upper: Any = jnp.inf,
        gram: Array | None = None,
        rounding: float = 0.0,
        **_: Any,
    ) -> tuple[Any, LevenbergMarquardtState]:
        x, unravel = ravel_pytree(params)
        move, state = method.update(
            ravel_pytree(updates)[0],
            state,
            x,
            value=0.5 * residuals @ residuals,
            gram=dense.gram(jacobian.T) if gram is None else gram,
            lower=lower,
            upper=upper,
            rounding=rounding,
        )
        return unravel(move), state

    return optax.GradientTransformationExtraArgs(
        lambda params: method.init(ravel_pytree(params)[0]), update
    )


def _accept_or_reject(
    state: LevenbergMarquardtState, trial: _Point, rounding: float
) -> tuple[LevenbergMarquardtState, Array]:
    """The state after a trial step, and whether the next should use the secant estimate."""
    eps = float(jnp.finfo(trial.x.dtype).eps)
    reduction, predicted = state.best.cost - trial.cost, state.predicted
    # Near a minimum the cost stops resolving progress long before the gradient does. Where the two
    # agree within the cost's rounding, the trapezoidal rule on the gradient is the more accurate.
    integral = 0.5 * dense.dot(state.best.x - trial.x, state.best.gradient + trial.gradient)
    agree = (reduction - integral) ** 2 <= 2 * trial.cost * rounding**2
    reduction = jnp.where(agree, integral, reduction)
    # Nearer still, a gain ratio of ½ accepts the step and leaves the damping as it is.
    noise = eps ** (2 / 3) * trial.cost
    unresolved = (predicted <= noise) & (reduction >= -noise)
    finite = jnp.isfinite(trial.cost + dense.diagonal(trial.gram).sum(axis=0))
    gain_ratio = jnp.where(unresolved, 0.5, reduction / predicted)
    gain_ratio = stored(jnp.where(finite & (predicted > 0), gain_ratio, -1))
    accepted = gain_ratio > 1e-4
    shrink = jnp.maximum(1 / 3, 1 - (2 * jnp.minimum(gain_ratio, 1) - 1) ** 3)
    damping = state.damping * jnp.where(accepted, shrink, state.growth)
    # Far from the minimum, the Hessian changes too fast to be worth learning.
    near = reduction < 2e-4 * trial.cost
    scale = jnp.maximum(state.scale, dense.diagonal(trial.gram))
    best, scale, second_order = dense.select(
        accepted,
        (trial, scale, _secant_update(state, trial, near)),
        (state.best, state.scale, state.second_order),
    )
    damping = jnp.clip(damping, 16 * eps, 1 / eps**2)
    growth = jnp.where(accepted, 2, jnp.minimum(2 * state.growth, 1e3))
    state = LevenbergMarquardtState(best, predicted, damping, growth, scale, stored(second_order))
    return state, accepted & near


def _secant_update(state: LevenbergMarquardtState, trial: _Point, near: Array) -> Array:
    """The Hessian's second-order term, updated from the last step if `near`, and otherwise zero.

    Where residuals stay large, Gauss-Newton converges only linearly without it. The idea is that of
    Dennis, Gay and Welsch (1981), here with a symmetric rank-one (SR1) update.
    """
    step = trial.x - state.best.x
    hessian = 0.5 * (trial.gram + state.best.gram) + state.second_order
    error = stored(trial.gradient - state.best.gradient - dense.times(hessian, step))
    overlap = dense.dot(error, step)
    usable = overlap**2 > 1e-12 * dense.dot(error, error) * dense.dot(step, step)
    weight = usable.astype(step.dtype) / jnp.where(usable, overlap, 1)
    updated = state.second_order + error[:, None] * error[None] * weight[None, None]
    return jnp.where(near[None, None] & jnp.isfinite(updated), updated, 0)


def _next_step(
    state: LevenbergMarquardtState, use_secant: Array, lower: Any, upper: Any, max_step: float
) -> tuple[Array, Array]:
    """The damped step from the best point, within the bounds, and its predicted reduction."""
    x, _, gradient, gram = state.best
    held = held_by_bounds(x, gradient, lower, upper)
    # The floor keeps a parameter that the residuals barely feel from taking wild steps.
    floor = 1e-6 * state.scale.max(axis=0) + float(jnp.finfo(x.dtype).tiny) ** 0.5
    ridge = dense.diagonal_matrix(state.damping[None] * jnp.maximum(state.scale, floor[None]))

    def solve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Where the secant estimate makes the matrix indefinite, solve again without it."""
        _, use_secant, _ = carry
        hessian = dense.select(use_secant, gram + state.second_order, gram)
        newton = solve_free(hessian + ridge, -gradient, held)
        failed = use_secant & jnp.isnan(newton[-1])
        return newton, use_secant & ~failed, failed.any()

    def shortened(step: Array) -> Array:
        return step / jnp.maximum(1, jnp.abs(step).max(axis=0) / max_step)[None]

    start = (gradient, use_secant, jnp.array(True))
    newton, use_secant, _ = jax.lax.while_loop(lambda carry: carry[2], solve, start)
    hessian = dense.select(use_secant, gram + state.second_order, gram)
    step = shortened(newton)
    inside = jnp.clip(step, lower - x, upper - x)

    def within_bounds() -> Array:
        # Coordinates that overshoot stop on their bounds, and the rest adjust to that. One that is
        # on its bound already must not shorten the others' steps, or they would crawl.
        overshoots = inside != step
        pinned = overshoots & (inside == 0)
        any_pinned = pinned.any(axis=0)
        stopped, target = dense.select(any_pinned, (pinned, newton), (overshoots, step))
        fixed, matrix = jnp.where(stopped, inside, 0), hessian + ridge
        adjusted = fixed + solve_free(matrix, dense.times(matrix, target - fixed), held | stopped)
        adjusted = dense.select(any_pinned, shortened(adjusted), adjusted)
        adjusted = jnp.clip(jnp.clip(adjusted, lower - x, upper - x), -max_step, max_step)
        return dense.select(overshoots.any(axis=0), adjusted, step)

    step = jax.lax.cond((inside != step).any(), within_bounds, lambda: step)
    return step, -dense.dot(step, gradient + 0.5 * dense.times(hessian, step))
