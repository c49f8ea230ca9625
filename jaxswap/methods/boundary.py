"""The plane that touches a swaption's exercise boundary at its likeliest point.

A plane is {x : wᵀx = d} with wᵀΠw = 1, so that d is in standard deviations, and its likeliest point
is x = d Πw. Nothing here factorises Π, which may be singular.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.methods.gaussian import Exposure
from jaxswap.numerics.elementary import log_ratio, negligible
from jaxswap.numerics.implicit import columnwise, implicit
from jaxswap.numerics.small_matrices import apply, dot

_MAX_STEPS = 200
_UNDAMPED_STEPS = 10


class Plane(NamedTuple):
    """Where there is no boundary within reach, `exists` is false and w and d are zero."""

    normal: Float[Array, "factors size"]
    distance: Float[Array, " size"]
    exists: Array
    converged: Array


class _Problem(NamedTuple):
    exposure: Exposure
    convexity: Array


def _improve(plane: Array, problem: _Problem, wanted: Array) -> Array:
    """One step for planes stacked as (w, d): linearise f at x = d Πw, and return the plane f = 0.

    f is ln(flows received) − ln(flows paid), which has V's zeros and is much closer to linear.
    """
    layout, amount, loadings, covariance, _ = problem.exposure
    info = jnp.finfo(plane.dtype)
    x = plane[-1:] * apply(covariance, plane[:-1])
    limit = 0.8 * math.log(info.max)
    growth = jnp.exp(jnp.clip(-dot(loadings, layout.spread(x)) - problem.convexity, -limit, limit))
    inflow = jnp.where(amount >= 0, amount, 0) * growth
    outflow = jnp.where(amount >= 0, 0, -amount) * growth
    received, paid = layout.total(inflow), layout.total(outflow)
    wanted &= (received > 0) & (paid > 0)
    received, paid = jnp.where(wanted, received, 1), jnp.where(wanted, paid, 1)
    slope = (
        layout.total(loadings * outflow[None]) / paid[None]
        - layout.total(loadings * inflow[None]) / received[None]
    )
    variance = dot(slope, apply(covariance, slope))
    rounding = 4 * float(info.eps) * dot(jnp.abs(slope), apply(jnp.abs(covariance), jnp.abs(slope)))
    wanted &= variance > rounding + negligible(plane.dtype)
    scale = jnp.where(wanted, 1 / jnp.sqrt(jnp.where(wanted, variance, 1)), 0)
    offset = dot(slope, x) - log_ratio(received, paid)
    return jnp.concatenate([slope, offset[None]]) * scale[None]


def _search(problem: _Problem) -> tuple[Array, Array, Array]:
    layout, _, _, covariance, value = problem.exposure
    info = jnp.finfo(value.dtype)
    tolerance = 10 * float(info.eps) ** 0.45
    # Φ underflows this far past every flow's own mean, so a boundary beyond it is as good as none.
    margin = jnp.sqrt(2 * layout.total(jnp.abs(problem.convexity)))
    reach = math.sqrt(-2 * math.log(info.tiny)) + margin
    everywhere = jnp.ones(value.shape, bool)

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        old, _, count = state
        new = _improve(old, problem, everywhere)
        new = new.at[-1].set(jnp.clip(new[-1], -reach, reach))
        move = new[-1:] * new[:-1] - old[-1:] * old[:-1]
        noise = 16 * float(info.eps) * jnp.sqrt(dot(new[:-1], new[:-1]))
        settled = dot(move, apply(covariance, move)) <= (tolerance + noise) ** 2
        # A strongly curved boundary makes the steps swing from side to side; shorter ones settle.
        share = jnp.minimum(1, _UNDAMPED_STEPS / (count + 1))
        return jnp.where(settled[None], new, old + share * (new - old)), settled, count + 1

    start = jnp.zeros((len(covariance) + 1, layout.size), value.dtype), ~everywhere, jnp.zeros((), value.dtype)
    plane, settled, _ = jax.lax.while_loop(
        lambda state: ~state[1].all() & (state[2] < _MAX_STEPS), advance, start
    )
    exists = settled & (jnp.abs(plane[-1]) < reach) & (dot(plane[:-1], plane[:-1]) > 0)
    remote = jnp.abs(plane[-1]) > math.sqrt(-2 * math.log(info.eps)) + margin
    return jnp.where(exists[None], plane, 0), exists, settled | remote


def tangent_plane(exposure: Exposure) -> Plane:
    """The tangent plane of each swap, differentiable to any order."""
    layout, _, loadings, covariance, _ = exposure
    problem = _Problem(exposure, 0.5 * dot(loadings, apply(layout.spread(covariance), loadings)))
    root, exists, converged = _search(jax.lax.stop_gradient(problem))
    plane = implicit(lambda p, args: p - _improve(p, *args), root, (problem, exists), columnwise)
    return Plane(plane[:-1], plane[-1], exists, converged)
