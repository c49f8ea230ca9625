"""The least-squares problem behind every fit: a model's vols against quoted ones."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.calibration.losses import LOSSES, OwnLoss, share_of
from jaxswap.calibration.parameters import Bounds, Layout
from jaxswap.core.arrays import (
    Numbers,
    require,
    require_choice,
    require_non_negative,
    single,
)
from jaxswap.core.status import Status, first_of
from jaxswap.engines.model import AnyModel
from jaxswap.numerics import minimise
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.numerics.least_squares import LevenbergMarquardt

BASIS_POINT = 1e-4
# A tied factor's bounds are not a box for the optimiser, so a penalty this steep keeps them.
_WALL = 1e4


class Settings(NamedTuple):
    """What a fit is compiled for. Errors are measured in `unit`s of vol."""

    layout: Layout
    optimizer: Any
    loss: str | OwnLoss
    max_steps: int
    tolerance: float
    scattered: int = 0
    unit: float = BASIS_POINT
    # That of `levenberg_marquardt`, which serves if there is no `optimizer`.
    damping: float = 1e-2
    # From a trial model and the context, a further residual that keeps the search off an edge.
    barrier: Callable[[Any, Any], Array] | None = None


class Penalties(NamedTuple):
    smoothing: Array
    loss_scale: Array


class Goal(NamedTuple):
    """Vols to aim at.

    A quote is `wanted` if it is present and has weight. Of those, some may be `invalid` and some
    `infeasible`; the rest have positive `weights`, which add up to 1.
    """

    vols: Array
    weights: Array
    wanted: Array
    invalid: Array
    infeasible: Array


def goal_of(vols: Array, weights: Array, wanted: Array, sound: Array, infeasible: Array) -> Goal:
    weights = jnp.where(wanted & sound & ~infeasible, weights, 0)
    weights /= jnp.where(weights.sum() > 0, weights.sum(), 1)
    return Goal(vols, weights, wanted, wanted & ~sound, wanted & sound & infeasible)


def settings_of(
    layout: Layout, optimizer: Any, loss: str | OwnLoss, max_steps: int | None, tolerance: float
) -> Settings:
    if not isinstance(loss, OwnLoss):
        require_choice("loss", loss, LOSSES)
    require_non_negative("max_steps", max_steps or 0)
    require_non_negative("tolerance", tolerance)
    if max_steps is None:
        max_steps = 500 if optimizer is None else 5000
    return Settings(layout, optimizer, loss, int(max_steps), float(tolerance))


def penalties_of(smoothing: Numbers, loss_scale: Numbers, dtype: Any) -> Penalties:
    settings = {"smoothing": smoothing, "loss_scale": loss_scale}
    levels = {name: single(name, value, dtype) for name, value in settings.items()}
    require_non_negative("smoothing", levels["smoothing"])
    require("loss_scale", levels["loss_scale"], lambda s: s > 0, "finite and above 0")
    return Penalties(**levels)


def _best(problem: minimise.Problem, starts: list[Array], settings: Settings) -> minimise.Minimum:
    optimizer = settings.optimizer or LevenbergMarquardt(settings.damping)

    def search(start: Array) -> minimise.Minimum:
        limits = (settings.max_steps, settings.tolerance)
        return minimise.search(problem, start, optimizer, *limits, settings.optimizer is not None)

    if len(starts) == 1:
        return search(starts[0])
    minima = jax.vmap(search)(jnp.stack(starts))
    # A search that converged wins a tie with one that came as low but cannot vouch for it.
    rank = jnp.where(minima.status == int(Status.OK), minima.cost, minima.cost * 1.001 + 1e-8)
    choice = jnp.argmin(jnp.where(minima.status == int(Status.INVALID_INPUT), jnp.inf, rank))
    return jax.tree.map(lambda x: x[choice], minima)


def problem_of(
    settings: Settings,
    vols_of: Callable[[Any, Any], Array],
    context: Any,
    goal: Goal,
    model: AnyModel,
    bounds: Bounds,
    penalties: Penalties,
) -> minimise.Problem:
    """The least squares in `model`'s free coordinates, for the vols `vols_of(model, context)`."""
    layout = settings.layout

    def residuals(x: Array, args: Any) -> tuple[Array, Array]:
        model, context, goal, bounds, (smoothing, loss_scale) = args
        trial, jumps, excess = layout.decode(x, model, bounds)
        vols = vols_of(trial, context)
        priced = ~jnp.isnan(vols)
        error = jnp.where(priced & (goal.weights > 0), jnp.nan_to_num(vols) - goal.vols, 0)
        share = goal.weights * share_of(settings.loss, error / loss_scale)
        misfit = safe_sqrt(share) * error / settings.unit
        misfit = jnp.where((priced & ~jnp.isnan(share)) | (goal.weights == 0), misfit, jnp.nan)
        terms = [misfit.ravel(), safe_sqrt(smoothing) * jumps, _WALL * excess]
        terms += [settings.barrier(trial, context)[None]] if settings.barrier else []
        return jnp.concatenate(terms), vols

    eps = float(jnp.finfo(goal.vols.dtype).eps)
    args = (model, context, goal, bounds, penalties)
    return minimise.Problem(
        residuals, args, *layout.box(model, bounds), rounding=2e4 * eps, enough=1e-4 + 2e5 * eps
    )


def fit_vols(
    settings: Settings,
    vols_of: Callable[[Any, Any], Array],
    context: Any,
    goal: Goal,
    models: list[Any],
    bounds: Bounds,
    penalties: Penalties,
    minimum: minimise.Minimum | None = None,
) -> tuple[Any, Array, Array, minimise.Minimum]:
    """The best model from the starts `models`, its `vols_of(model, context)`, status and minimum.

    Given the `minimum` of these very inputs, it only attaches the derivatives.
    """
    layout, (model, *others) = settings.layout, models
    problem = problem_of(settings, vols_of, context, goal, model, bounds, penalties)
    if minimum is None:
        starts = [layout.encode(model, seed) for seed in range(settings.scattered + 1)]
        minimum = _best(problem, starts + [layout.encode(other) for other in others], settings)
    x = minimise.implicit_minimum(problem, minimum)
    vols = minimise.extra_at(problem, minimum, x)

    unusable = goal.invalid.any() | ~goal.wanted.any() | ~(penalties.smoothing >= 0)
    unusable |= (problem.lower > problem.upper).any()
    # A price that has underflowed to zero has no vol, and no gradient to lead the search back.
    lost = ((goal.weights > 0) & (vols == 0) & (goal.vols > 0)).any()
    status = first_of(
        (unusable, Status.INVALID_INPUT),
        (goal.infeasible.any(), Status.INFEASIBLE),
        (lost & (minimum.status == int(Status.OK)), Status.STALLED),
    )
    status = jnp.where(status == int(Status.OK), minimum.status, status)
    return layout.decode(x, model, bounds)[0], vols, status, minimum


def compare(fitted: Array, quoted: Array, wanted: Array, scale: Any = 1) -> tuple[Array, Array]:
    """A `Fit`'s residuals, scale · fitted − quoted, and their RMSE."""
    known = jnp.isfinite(fitted + quoted)
    errors = jnp.where(known, scale * jnp.nan_to_num(fitted) - quoted, 0)
    count = wanted.sum(dtype=errors.dtype)
    rmse = safe_sqrt(jnp.where(wanted, errors**2, 0).sum() / jnp.maximum(count, 1))
    whole = (count > 0) & (known | ~wanted).all()
    return jnp.where(known, errors, jnp.nan), jnp.where(whole, rmse, jnp.nan)
