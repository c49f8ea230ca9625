"""Hull-White vols that reprice each Bermudan's co-terminal Europeans.

A European depends on the vols only through the state's variance at its expiry, so each date's
variance is a root of its own. The vols are what lies between one date's and the next's.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxswap.core.arrays import as_indices
from jaxswap.core.display import Printed
from jaxswap.core.status import Status, describe
from jaxswap.models.gaussian.bermudans.exercise_values import ExerciseValues
from jaxswap.models.gaussian.bermudans.implied_deviation import implied_deviations
from jaxswap.models.gaussian.bermudans.one_factor import Problem, whole_trades
from jaxswap.models.gaussian.factors import Factors
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.products.bermudan import FlatBermudans


class CoterminalFit(Printed):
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


def _first_dates(bermudans: FlatBermudans) -> Array:
    owner = bermudans.owner
    return (owner != jnp.pad(owner[:-1], (1, 0), constant_values=-1)) | (
        bermudans.options.valid == 0
    )


def _previous_times(bermudans: FlatBermudans) -> Array:
    time = bermudans.options.expiry
    return jnp.where(_first_dates(bermudans), 0, jnp.roll(time, 1))


def fit(
    factors: Factors, values: ExerciseValues, side: Array, target: Array, bermudans: FlatBermudans
) -> tuple[Problem, Int[Array, " dates"]]:
    """The model for each trade, given prices per unit of notional on the given `side`."""
    alone, status = implied_deviations(values, side, target)
    time, first = bermudans.options.expiry, _first_dates(bermudans)
    kept = jnp.where(first, 0, factors.decay(_previous_times(bermudans), time)[0])

    def floored(before: Array, date: tuple[Array, Array]) -> tuple[Array, Array]:
        """Variance only decays: a date cannot have less than what is left of the previous one's."""
        implied, least = date[0], date[1] * before
        return (jnp.where(implied >= least, implied, least),) * 2

    deviation = jax.lax.scan(floored, jnp.zeros_like(alone[0]), (alone, kept))[1]
    solved, flat = status == int(Status.OK), status == int(Status.NO_TIME_VALUE)
    raised = deviation > alone * (1 + float(jnp.finfo(alone.dtype).eps) ** 0.5)
    status = jnp.where(solved & raised, int(Status.FLOORED), status)
    status = jnp.where(flat & (time == 0), int(Status.OK), status)
    return Problem(factors, values, deviation, solved | flat), status


def report(
    problem: Problem, status: Array, error: Array, bermudans: FlatBermudans
) -> CoterminalFit:
    """The fit, for a problem whose `factors` have a vol of 1."""
    factors, time, before = problem.factors, bermudans.options.expiry, _previous_times(bermudans)
    kept = jnp.where(_first_dates(bermudans), 0, factors.decay(before, time)[0] ** 2)

    def added(variance: Array) -> Array:
        return variance - kept * jnp.roll(variance, 1)

    variance, unit = problem.deviation**2, added(factors.covariance(time)[0][0])
    fresh = (unit > 0) & (added(variance) > 16 * float(jnp.finfo(time.dtype).eps) * variance)
    vol = safe_sqrt(jnp.where(fresh, added(variance), 0) / jnp.where(fresh, unit, 1))
    usable = whole_trades(problem.valid, bermudans)[as_indices(bermudans.owner)]
    return CoterminalFit(jnp.where(usable, vol, jnp.nan), jnp.where(usable, error, jnp.nan), status)
