"""Levenberg-Marquardt, as an optax transformation."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp

if TYPE_CHECKING:
    import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxswap.core.arrays import stored
from jaxswap.numerics import dense


class _Point(NamedTuple):
    x: Array
    cost: Array
    gradient: Array
    curvature: Array


class LevenbergMarquardtState(NamedTuple):
    """`best` is the last accepted point, and `promised` the fall in cost foreseen for the trial."""

    best: _Point
    promised: Array
    damping: Array
    growth: Array
    scale: Array
    # A secant estimate of Σ rᵢ∇²rᵢ, which Gauss-Newton leaves out, and whether to trust it.
    rest: Array
    trusted: Array


def held_by_bounds(x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Which coordinates sit on a bound that the gradient pushes them against."""
    return ((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0))


def _free_part(matrix: Array, held: Array) -> Array:
    return jnp.where(held[:, None] | held[None], jnp.eye(len(held), dtype=matrix.dtype), matrix)


def solve_free(matrix: Array, rhs: Array, held: Array, step: Array) -> Array:
    """Solve matrix · x = rhs for the coordinates not `held`; those that are equal `step`."""
    step = jnp.where(held, step, 0)
    known = jnp.where(held, step, rhs - dense.times(matrix, step))
    return dense.solve_definite(_free_part(matrix, held), known)


def levenberg_marquardt(
    *, damping: float = 1e-2, max_step: float = 1.0
) -> "optax.GradientTransformationExtraArgs":
    """The default optimiser of `calibrate`: damped Gauss-Newton steps on ½|r|².

    `update` needs the keywords `residuals` (r, a vector) and `jacobian` (∂r/∂x, one column for each
    entry of the flattened parameters), and takes bounds as `lower` and `upper`. Each call judges
    the step before it: if the cost rose, the update leads back and on to a shorter step. So one
    evaluation serves each iteration, and the latest parameters need not be the best. No coordinate
    moves more than `max_step` at once. After Marquardt (1963), with Nielsen's (1999) damping.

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

    def init(params: Any) -> LevenbergMarquardtState:
        x = ravel_pytree(params)[0]
        zeros, one = jnp.zeros_like(x), jnp.ones((), x.dtype)
        start = _Point(x, jnp.inf * one, zeros, jnp.diag(zeros))
        return LevenbergMarquardtState(
            start, one, 3 * damping * one, 2 * one, zeros, start.curvature, one < 0
        )

    def update(
        updates: Any,
        state: LevenbergMarquardtState,
        params: Any,
        *,
        residuals: Array,
        jacobian: Array,
        lower: Any = -jnp.inf,
        upper: Any = jnp.inf,
        **_: Any,
    ) -> tuple[Any, LevenbergMarquardtState]:
        x, unravel = ravel_pytree(params)
        cost = 0.5 * residuals @ residuals
        trial = _Point(x, cost, ravel_pytree(updates)[0], dense.gram(jacobian))
        state = _judge(state, trial)
        step, promised = _propose(state, lower, upper, max_step)
        return unravel(state.best.x - x + step), state._replace(promised=promised)

    return optax.GradientTransformationExtraArgs(init, update)


def _judge(state: LevenbergMarquardtState, trial: _Point) -> LevenbergMarquardtState:
    eps = float(jnp.finfo(trial.x.dtype).eps)
    fall = state.best.cost - trial.cost
    gain = jnp.where(state.promised > 0, fall / state.promised, -1)
    # Near a minimum the cost stops resolving progress long before the gradient does.
    blur = eps ** (2 / 3) * trial.cost
    unresolved = (state.promised > 0) & (state.promised <= blur) & (fall >= -blur)
    good = ((gain > 1e-4) | unresolved) & jnp.isfinite(trial.cost + trial.curvature.sum())
    relief = jnp.where(unresolved, 1, jnp.maximum(1 / 3, 1 - (2 * jnp.minimum(gain, 1) - 1) ** 3))
    rest, trusted = _secant(state, trial)
    return LevenbergMarquardtState(
        rest=jnp.where(good, rest, state.rest),
        trusted=good & trusted,
        best=jax.tree.map(lambda new, old: jnp.where(good, new, old), trial, state.best),
        promised=state.promised,
        damping=jnp.clip(
            state.damping * jnp.where(good, relief, state.growth), 16 * eps, 1 / eps**2
        ),
        growth=jnp.where(good, 2, jnp.minimum(2 * state.growth, 1e3)),
        scale=jnp.where(good, jnp.maximum(state.scale, jnp.diag(trial.curvature)), state.scale),
    )


def _secant(state: LevenbergMarquardtState, trial: _Point) -> tuple[Array, Array]:
    """Update the missing curvature from the last step, and say whether to use it.

    Where residuals stay large, Gauss-Newton converges only linearly without it. The idea is that of
    Dennis, Gay and Welsch (1981), here with a symmetric rank-one update.
    """
    step = trial.x - state.best.x
    mean = 0.5 * (trial.curvature + state.best.curvature)
    missing = trial.gradient - state.best.gradient - dense.times(mean, step)
    surprise = stored(missing - dense.times(state.rest, step))
    overlap = surprise @ step
    # Far from the minimum, the curvature changes too fast to be worth learning.
    near = state.best.cost - trial.cost < 2e-4 * trial.cost
    usable = overlap**2 > 1e-12 * (surprise @ surprise) * (step @ step)
    rest = state.rest + jnp.outer(surprise, surprise) * jnp.where(usable, 1 / overlap, 0)
    return jnp.where(near & jnp.isfinite(rest).all(), rest, 0), near


def _propose(
    state: LevenbergMarquardtState, lower: Any, upper: Any, max_step: float
) -> tuple[Array, Array]:
    x, _, gradient, curvature = state.best
    fuller = curvature + state.rest
    held = held_by_bounds(x, gradient, lower, upper)
    # The floor keeps a parameter that the residuals barely feel from taking wild steps.
    scale = jnp.maximum(state.scale, 1e-6 * state.scale.max() + jnp.finfo(x.dtype).tiny ** 0.5)
    ridge = state.damping * jnp.diag(scale)
    convex = dense.is_definite(_free_part(fuller + ridge, held))
    curvature = jnp.where(state.trusted & convex, fuller, curvature)
    matrix = curvature + ridge

    def shortened(step: Array) -> Array:
        return step / jnp.maximum(1, jnp.abs(step).max() / max_step)

    full = solve_free(matrix, -gradient, held, jnp.zeros_like(x))
    step = shortened(full)
    # Coordinates that overshoot stop on their bounds, and the rest adjust to that. One that is on
    # its bound already must not shorten the others' steps, or they would crawl.
    inside = jnp.clip(step, lower - x, upper - x)
    pinned = (inside != step) & (inside == 0)
    stopped = jnp.where(pinned.any(), pinned, inside != step)
    aim = jnp.where(pinned.any(), full, step)
    adjusted = solve_free(matrix, dense.times(matrix, aim), held | stopped, inside)
    step = jnp.where(pinned.any(), shortened(adjusted), jnp.where(stopped.any(), adjusted, step))
    step = jnp.clip(jnp.clip(step, lower - x, upper - x), -max_step, max_step)
    return step, -step @ (gradient + 0.5 * dense.times(curvature, step))
