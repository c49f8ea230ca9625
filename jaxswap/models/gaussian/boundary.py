"""The plane that touches a swaption's exercise boundary at its likeliest point.

A plane is {x : wᵀx = d} with wᵀΠw = 1, so that d is in standard deviations, and its likeliest point
is x = d Πw. Nothing here factorises Π, which may be singular.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.derivatives import implicit
from jaxswap.models.gaussian.exposure import Exposure
from jaxswap.numerics.elementary import log_ratio, negligible
from jaxswap.numerics.small_matrices import Vector, apply, dot, quadratic, small_systems, symmetric

_MAX_STEPS = 200
_UNDAMPED_STEPS = 10


class Plane(NamedTuple):
    """Where there is no boundary within reach, `exists` is false and w and d are zero.

    `convexity` is each flow's ½ gᵀΠg, which the search needs and its callers reuse.
    """

    normal: Vector
    distance: Float[Array, " size"]
    exists: Array
    converged: Array
    convexity: Float[Array, "height columns"]


class _Problem(NamedTuple):
    exposure: Exposure
    convexity: Array


class _Search(NamedTuple):
    plane: Vector
    square: Array
    converged: Array
    steps: Array


def _largest_exponent(x: Array) -> float:
    return 0.8 * math.log(jnp.finfo(x.dtype).max)


def bounded_exp(x: Array) -> Array:
    limit = _largest_exponent(x)
    return jnp.exp(jnp.clip(x, -limit, limit))


def _improve(plane: Vector, problem: _Problem, wanted: Array) -> Vector:
    """One step for planes listed as (*w, d): linearise f at x = d Πw, and return the plane f = 0.

    f is ln(flows received) − ln(flows paid), which has V's zeros and is much closer to linear.
    """
    layout, amount, loadings, covariance, _ = problem.exposure
    info = jnp.finfo(amount.dtype)
    x = [plane[-1] * part for part in apply(covariance, plane[:-1])]
    growth = bounded_exp(-problem.exposure.loading_on(x) - problem.convexity)
    inflow = jnp.where(amount >= 0, amount, 0) * growth
    outflow = jnp.where(amount >= 0, 0, -amount) * growth
    received, paid = layout.total(inflow), layout.total(outflow)
    wanted &= (received > 0) & (paid > 0)
    received, paid = jnp.where(wanted, received, 1), jnp.where(wanted, paid, 1)
    slope = [
        layout.total(g * outflow) / paid - layout.total(g * inflow) / received for g in loadings
    ]
    variance = quadratic(covariance, slope)
    rounding = 4 * float(info.eps) * quadratic(*jax.tree.map(jnp.abs, (covariance, slope)))
    wanted &= variance > rounding + negligible(amount.dtype)
    scale = jnp.where(wanted, 1 / jnp.sqrt(jnp.where(wanted, variance, 1)), 0)
    return [scale * part for part in (*slope, dot(slope, x) - log_ratio(received, paid))]


def _search(problem: _Problem, tolerance: float) -> tuple[Vector, Array, Array]:
    layout, _, _, covariance, value = problem.exposure
    info = jnp.finfo(value.dtype)
    # Φ underflows this far past every flow's own mean, so a boundary beyond it is as good as none.
    margin = jnp.sqrt(2 * layout.total(jnp.abs(problem.convexity)))
    furthest = math.sqrt(-2 * math.log(info.tiny)) + margin
    everywhere = jnp.ones(value.shape, bool)

    def advance(search: _Search) -> _Search:
        old = search.plane
        *normal, distance = _improve(old, problem, everywhere)
        distance = jnp.clip(distance, -furthest, furthest)
        turn = [a - b for a, b in zip(normal, old[:-1], strict=True)]
        square = quadratic(covariance, turn) + (distance - old[-1]) ** 2
        # The error left is about the next move: this one, shrunk as much as it has just shrunk.
        floor = tolerance**2 + (16 * float(info.eps)) ** 2 * dot(normal, normal)
        converged = (square <= floor) | (square * square <= tolerance**2 * search.square)
        # A strongly curved boundary makes the steps swing from side to side; shorter ones settle.
        damping = jnp.where(converged, 0, jnp.maximum(0, 1 - _UNDAMPED_STEPS / (search.steps + 1)))
        new = [a + damping * (b - a) for a, b in zip([*normal, distance], old, strict=True)]
        return _Search(new, jnp.minimum(square, 1), converged, search.steps + 1)

    zeros = jnp.zeros_like(value)
    plane, _, converged, _ = jax.lax.while_loop(
        lambda search: ~search.converged.all() & (search.steps < _MAX_STEPS),
        advance,
        _Search([zeros] * (len(covariance) + 1), zeros, ~everywhere, zeros[0]),
    )
    remote = jnp.abs(plane[-1]) > math.sqrt(-2 * math.log(info.eps)) + margin
    # A bond's exponent can reach d²/2, and the root is false if that has been cut off.
    converged &= remote | (0.5 * plane[-1] ** 2 < _largest_exponent(value))
    exists = converged & (jnp.abs(plane[-1]) < furthest) & (dot(plane[:-1], plane[:-1]) > 0)
    return [jnp.where(exists, part, 0) for part in plane], exists, converged | remote


def _residual(plane: Vector, args: tuple[_Problem, Array]) -> Vector:
    return [old - new for old, new in zip(plane, _improve(plane, *args), strict=True)]


def tangent_plane(exposure: Exposure, *, rough: bool = False) -> Plane:
    """The tangent plane of each swap, differentiable to any order.

    A `rough` one saves a step. It serves for a price, whose error is about the square of the
    plane's, but not for derivatives.
    """
    layout, _, loadings, covariance, _ = exposure
    by_flow = symmetric(len(loadings), lambda i, j: layout.spread(covariance[i][j]))
    problem = _Problem(exposure, 0.5 * quadratic(by_flow, loadings))
    tolerance = float(jnp.finfo(exposure.value.dtype).eps) ** (0.38 if rough else 0.65)
    root, exists, converged = _search(jax.lax.stop_gradient(problem), tolerance)
    *normal, distance = implicit(_residual, root, (problem, exists), small_systems)
    return Plane(normal, distance, exists, converged, problem.convexity)
