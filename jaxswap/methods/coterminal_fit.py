"""Hull-White vols that reprice each Bermudan's co-terminal Europeans.

A European depends on the vols only through the state's variance at its expiry, so each date's
variance is a root of its own. The vols are what lies between one date's and the next's.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxswap.methods.exercise_values import ExerciseValues
from jaxswap.methods.one_factor import WIDEST, Problem, whole_trades
from jaxswap.models.factors import Factors
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import log_ratio, negligible, safe_sqrt
from jaxswap.numerics.implicit import implicit
from jaxswap.numerics.small_matrices import Vector, add_up
from jaxswap.numerics.status import Status, describe, first_of
from jaxswap.products.bermudan import Bermudans, as_indices

_MAX_STEPS = 50


class CoterminalFit(eqx.Module):
    """From `fit_coterminals`: an entry for each of a batch's `exercise_times`.

    `vol` is the trade's Hull-White vol from its previous date, or today, up to this one. `error` is
    Hull-White's price of the date's European less the model's, per unit of notional. `status` is
    `Status.OK`, `FLOORED` or `NO_TIME_VALUE` if the trade has a price. Any other at one of its
    dates makes its price, vols and errors NaN.
    """

    vol: Float[Array, " dates"]
    error: Float[Array, " dates"]
    status: Int[Array, " dates"]

    @property
    def message(self) -> Any:
        return describe(self.status)


def _european(amount: Array, loading: Array, side: Array, x: Array, deviation: Array) -> Vector:
    """The price if exercise is beyond the state x, its vega, and Newton's step from x to V = 0."""
    a, z = loading * deviation[None], (x / deviation)[None]
    price = side * add_up(amount * normal.cdf(-side[None] * (z + a)))
    # Measured in a bond of middle life, the swap is much closer to linear.
    centred = loading - 0.5 * loading[:1]
    flows = amount * jnp.exp(-centred * x[None] - 0.5 * a * a)
    vega = -add_up(flows * loading) * jnp.exp(-0.5 * (z[0] ** 2 + loading[0] * x))
    step = add_up(flows) / add_up(flows * centred)
    return [price, vega / normal.ROOT_TWO_PI, step]


def _search(amount: Array, loading: Array, side: Array, target: Array, wanted: Array) -> Vector:
    """Newton's method on the boundary, and on ln(price) as a function of ln(deviation)."""
    eps, longest = float(jnp.finfo(target.dtype).eps), loading[0]
    value, slope = add_up(amount), jnp.abs(add_up(amount * loading))
    gap = jnp.abs(value)
    # Bachelier's deviation, to within about a third.
    guess = (2.5 * target + gap / jnp.sqrt(1 + 2 * log_ratio(gap + target, target))) / slope

    def advance(search: Any) -> Any:
        x, deviation, _, done, steps = search
        price, vega, move = _european(amount, loading, side, x, deviation)
        usable = (price > 0) & (vega > 0)
        growth = log_ratio(target, jnp.where(usable, price, target)) * price / (vega * deviation)
        growth = jnp.clip(jnp.where(usable, growth, 0.2), -0.5, 0.5)
        # The price means nothing until the boundary is close, on the scale of the deviation.
        close = jnp.abs(move) < 0.1 * deviation
        new = jnp.minimum(deviation * jnp.exp(jnp.where(close, growth, 0)), 2 * WIDEST / longest)
        settled = (jnp.abs(growth) < eps**0.5) & (jnp.abs(move) < eps**0.5 * deviation + 8 * eps)
        x = jnp.where(done, x, x + jnp.clip(move * longest, -2, 2) / longest)
        return x, jnp.where(done, deviation, new), vega, done | settled, steps + 1

    x = jnp.clip(-value / slope * longest, -2, 2) / longest
    start = (x, jnp.minimum(guess, WIDEST / longest), guess, ~wanted, jnp.int32(0))
    x, deviation, _, done, _ = jax.lax.while_loop(
        lambda search: ~search[3].all() & (search[4] < _MAX_STEPS), advance, start
    )
    return [x, deviation, done]


def _residuals(root: Vector, given: Any) -> Vector:
    amount, loading, side, target = given
    price, _, move = _european(amount, loading, side, *root)
    return [move, price / target - 1]


def _two_equations(function: Any, root: Vector, change: Vector) -> Vector:
    """At the root the price is stationary in the boundary, so the system is triangular."""
    linear, one = jax.linearize(function, root)[1], jnp.ones_like(root[0])
    by_boundary, by_deviation = linear([one, 0 * one]), linear([0 * one, one])
    deviation = change[1] / by_deviation[1]
    return [(change[0] - by_deviation[0] * deviation) / by_boundary[0], deviation]


def out_of_the_money(values: ExerciseValues, strike: Array) -> Float[Array, " dates"]:
    """+1 where the payer is out of the money, and −1 where the receiver is."""
    return jnp.where(values.swap.forward <= strike, 1, -1).astype(strike.dtype)


def _deviations(values: ExerciseValues, side: Array, target: Array) -> tuple[Array, Array]:
    """The deviation that reprices each European alone, or 0 if there is none, and a status."""
    valid = values.valid & jnp.isfinite(target)
    wanted = valid & (target > negligible(target.dtype))

    def problem(chosen: Array) -> tuple[Array, ...]:
        """The equations, with a caplet at the money, solved by x = 0, wherever not `chosen`."""
        last = jnp.arange(len(values.amount))[:, None] == len(values.amount) - 1
        caplet = jnp.where(last, 1.0, 0.0) - jnp.where(last[::-1], 1.0, 0.0)
        return (
            jnp.where(chosen[None], values.amount, caplet.astype(side.dtype)),
            jnp.where(chosen[None], values.loading, jnp.where(last, 0, 1).astype(side.dtype)),
            side,
            jnp.where(chosen, target, 0.1),
        )

    x, deviation, done = _search(*jax.lax.stop_gradient(problem(wanted)), wanted)
    reached = deviation * values.loading[0] < WIDEST
    found = wanted & done & reached
    root = [jnp.where(found, x, 0), jnp.where(found, deviation, 0.25)]
    deviation = implicit(_residuals, root, problem(found), _two_equations)[1]
    status = first_of(
        (~valid, Status.INVALID_INPUT),
        (~wanted, Status.NO_TIME_VALUE),
        (~reached, Status.INFEASIBLE),
        (~done, Status.STALLED),
    )
    return jnp.where(found, deviation, 0), status


def _first_dates(bermudans: Bermudans) -> Array:
    owner = bermudans._owner
    return (owner != jnp.pad(owner[:-1], (1, 0), constant_values=-1)) | (
        bermudans._options._valid == 0
    )


def _previous_times(bermudans: Bermudans) -> Array:
    time = bermudans._options._expiry
    return jnp.where(_first_dates(bermudans), 0, jnp.roll(time, 1))


def fit(
    factors: Factors, values: ExerciseValues, side: Array, target: Array, bermudans: Bermudans
) -> tuple[Problem, Int[Array, " dates"]]:
    """The model for each trade, given prices per unit of notional on the given `side`."""
    alone, status = _deviations(values, side, target)
    time, first = bermudans._options._expiry, _first_dates(bermudans)
    kept = jnp.where(first, 0, factors.decay(_previous_times(bermudans), time)[0])

    def floored(before: Array, date: tuple[Array, Array]) -> tuple[Array, Array]:
        """Variance only decays: a date cannot have less than what is left of the previous one's."""
        own, least = date[0], date[1] * before
        return (jnp.where(own >= least, own, least),) * 2

    deviation = jax.lax.scan(floored, jnp.zeros_like(alone[0]), (alone, kept))[1]
    solved, flat = status == int(Status.OK), status == int(Status.NO_TIME_VALUE)
    raised = deviation > alone * (1 + float(jnp.finfo(alone.dtype).eps) ** 0.5)
    status = first_of((solved & raised, Status.FLOORED), (time == 0, Status.OK)) + jnp.where(
        solved | (flat & (time == 0)), 0, status
    )
    return Problem(factors, values, deviation, solved | flat), status


def report(
    problem: Problem, status: Array, price: Array, target: Array, bermudans: Bermudans
) -> CoterminalFit:
    """The fit, given Hull-White's `price` of each European, and `factors` with a vol of 1."""
    factors, time, before = problem.factors, bermudans._options._expiry, _previous_times(bermudans)
    kept = jnp.where(_first_dates(bermudans), 0, factors.decay(before, time)[0] ** 2)

    def added(variance: Array) -> Array:
        return variance - kept * jnp.roll(variance, 1)

    variance, unit = problem.deviation**2, added(factors.covariance(time)[0][0])
    fresh = (unit > 0) & (added(variance) > 16 * float(jnp.finfo(time.dtype).eps) * variance)
    vol = safe_sqrt(jnp.where(fresh, added(variance), 0) / jnp.where(fresh, unit, 1))
    usable = whole_trades(problem.valid, bermudans)[as_indices(bermudans._owner)]
    return CoterminalFit(*(jnp.where(usable, x, jnp.nan) for x in (vol, price - target)), status)
