"""The deviation of a one-factor Gaussian state that gives a European swaption its price."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.derivatives import implicit
from jaxswap.core.status import Status, first_of
from jaxswap.models.gaussian.bermudans.exercise_values import ExerciseValues
from jaxswap.models.gaussian.bermudans.one_factor import WIDEST
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import log_ratio, negligible
from jaxswap.numerics.small_matrices import Vector, add_up

_MAX_STEPS = 100


class _Europeans(NamedTuple):
    """Options on `ExerciseValues`, their prices, and the inverses of those, held still.

    Measured in the bond of loading `pivot`, a swap's value is monotonic, with no inflection.
    """

    amount: Array
    loading: Array
    pivot: Array
    side: Array
    target: Array
    scale: Array

    def at(self, x: Array, deviation: Array) -> Vector:
        """The price with exercise beyond the state x, its vega, and Newton's step to V(x) = 0."""
        a, z = self.loading * deviation[None], x / deviation
        price = self.side * add_up(self.amount * normal.cdf(-self.side[None] * (z[None] + a)))
        relative = self.loading - self.pivot[None]
        flows = self.amount * jnp.exp(-relative * x[None] - 0.5 * a * a)
        slope = -add_up(flows * relative)
        vega = slope * jnp.exp(-0.5 * z * z - self.pivot * x) / normal.ROOT_TWO_PI
        return [price, vega, -add_up(flows) / slope]


def _search(options: _Europeans, wanted: Array) -> Vector:
    """Newton's method on the boundary, and on ln(price) as a function of ln(deviation)."""
    target, longest = options.target, options.loading[0]
    eps, gap = float(jnp.finfo(target.dtype).eps), jnp.abs(add_up(options.amount))
    # Bachelier's deviation, to within about a third.
    guess = 2.5 * target + gap / jnp.sqrt(1 + 2 * log_ratio(gap + target, target))
    guess /= jnp.abs(add_up(options.amount * options.loading))

    def advance(search: Any) -> Any:
        x, deviation, done, steps = search
        price, vega, move = options.at(x, deviation)
        usable = (price > 0) & (vega > 0)
        growth = log_ratio(target, jnp.where(usable, price, target)) * price / (vega * deviation)
        growth = jnp.clip(jnp.where(usable, growth, 0.2), -0.5, 0.5)
        # The price means nothing until the boundary is close, on the scale of the deviation.
        boundary_error, noise = jnp.abs(move) / deviation, 16 * eps / (longest * deviation)
        new = deviation * jnp.exp(jnp.where(boundary_error < 0.1 + noise, growth, 0))
        new = jnp.where(done, deviation, jnp.minimum(new, 2 * WIDEST / longest))
        x = jnp.where(done, x, x + jnp.clip(move * longest, -2, 2) / longest)
        return (
            x,
            new,
            done | (jnp.maximum(jnp.abs(growth), boundary_error) < eps**0.5 + noise),
            steps + 1,
        )

    start = (jnp.zeros_like(guess), jnp.minimum(guess, WIDEST / longest), ~wanted, jnp.int32(0))
    x, deviation, done, _ = jax.lax.while_loop(
        lambda search: ~search[2].all() & (search[3] < _MAX_STEPS), advance, start
    )
    return [x, deviation, done]


def _residuals(root: Vector, options: _Europeans) -> Vector:
    price, _, move = options.at(*root)
    return [move, (price - options.target) * options.scale]


def _two_equations(function: Any, root: Vector, change: Vector, _: Any) -> Vector:
    """At the root the price is stationary in the boundary, so the system is triangular."""
    linear, one = jax.linearize(function, root)[1], jnp.ones_like(root[0])
    by_boundary, by_deviation = linear([one, 0 * one]), linear([0 * one, one])
    usable = by_deviation[1] > 0
    deviation = change[1] * jnp.where(usable, 1 / jnp.where(usable, by_deviation[1], 1), 0)
    return [(change[0] - by_deviation[0] * deviation) / by_boundary[0], deviation]


def implied_deviations(values: ExerciseValues, side: Array, target: Array) -> tuple[Array, Array]:
    """The deviation that reprices each European alone, or 0 if there is none, and a status."""
    valid = values.valid & jnp.isfinite(target)
    # Derivatives divide by the price, and must not overflow.
    wanted = valid & (target > negligible(target.dtype) ** 2)

    def problem(chosen: Array) -> _Europeans:
        """The equations, with a caplet at the money in place of those not `chosen`."""
        bonds = np.eye(len(values.amount), dtype=side.dtype)[..., None]
        price = jnp.where(chosen, target, 0.1)
        return _Europeans(
            jnp.where(chosen[None], values.amount, bonds[-1] - bonds[0]),
            jnp.where(chosen[None], values.loading, 1 - bonds[-1]),
            jnp.where(chosen, values.pivot, 0),
            side,
            price,
            1 / jax.lax.stop_gradient(price),
        )

    x, deviation, done = _search(jax.lax.stop_gradient(problem(wanted)), wanted)
    in_range = deviation * values.loading[0] < WIDEST
    solved = wanted & done & in_range
    root = [jnp.where(solved, x, 0), jnp.where(solved, deviation, 0.25)]
    deviation = implicit(_residuals, root, problem(solved), _two_equations)[1]
    status = first_of(
        (~valid, Status.INVALID_INPUT),
        (~wanted | (~solved & (target < jnp.finfo(target.dtype).eps)), Status.NO_TIME_VALUE),
        (~in_range, Status.INFEASIBLE),
        (~done, Status.STALLED),
    )
    return jnp.where(solved, deviation, 0), status
