"""When a Bermudan is exercised."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices, same_dtype
from jaxswap.core.display import Printed
from jaxswap.core.programs import program
from jaxswap.curves.curve import AnyCurve
from jaxswap.models.gaussian.bermudans.induction import roll_back
from jaxswap.models.gaussian.bermudans.one_factor import (
    OneFactorMethod,
    cell_owners,
    in_lanes,
    today,
)
from jaxswap.products.bermudan import FlatBermudans

# A boundary more standard deviations away than this is too near the panels' ends to be placed.
_MOST_DEVIATIONS = 4.5


class ExerciseProfile(Printed):
    """From `exercise_profile`: an entry for each of a batch's `exercise_times`.

    `probability` is that of exercise on the date, under the discrete spot measure, whose numeraire
    is reinvested at each exercise date in the bond that matures at the next. One less the sum of a
    trade's entries is the probability that it is never exercised.

    `boundary` is the rate of the swap entered above which a payer is exercised, or below which a
    receiver is. It is infinite where the choice is the same within 4.5 standard deviations.
    """

    probability: Float[Array, " dates"]
    boundary: Float[Array, " dates"]


@program()
def profile(
    method: OneFactorMethod, model: Any, curve: AnyCurve, bermudans: FlatBermudans
) -> ExerciseProfile:
    model, curve, bermudans = same_dtype(model, curve, bermudans)
    problem, panels = method._problem(model, curve, bermudans), method.panels
    dates, busy, usable = in_lanes(problem, bermudans)
    boundaries, first = roll_back(dates, busy, panels).boundary, cell_owners(dates, bermudans)[1]

    def expected(payments: Array) -> Array:
        """The mean of a payment on exercise, which is linear in it, with no discounting."""
        nothing = jnp.zeros_like(payments)
        paying = dates._replace(
            amount=payments[..., None], loading=nothing[..., None], discount=nothing
        )
        means = today(roll_back(paying, busy, panels, boundaries), paying, first)
        return jnp.where(usable, means, 0).sum()

    here, owner = as_indices(bermudans.lanes), as_indices(bermudans.owner)

    def listed(table: Array, otherwise: float) -> Array:
        places = jnp.where(here >= 0, here, len(owner))
        return jnp.full_like(bermudans.owner, otherwise).at[places].set(table, mode="drop")

    chance = listed(jax.grad(expected)(jnp.zeros_like(boundaries)), 0)
    z, sign = listed(boundaries, 2 * _MOST_DEVIATIONS), bermudans.payer[owner]
    near = jnp.abs(z) < _MOST_DEVIATIONS
    swap = problem.values.swap
    deviation = swap.layout.spread(jnp.where(usable[owner], problem.deviation, 0))
    loading = problem.values.flow_loadings * deviation
    growth = jnp.exp(-loading * (swap.layout.spread(jnp.where(near, sign * z, 0)) + 0.5 * loading))
    floating, fixed = (swap.layout.total(leg * growth) for leg in (swap.floating, swap.fixed))
    rate = floating / jnp.where(swap.valid, fixed, 1)
    boundary = jnp.where(near, rate, jnp.where(sign * z > 0, jnp.inf, -jnp.inf))
    results = (jnp.clip(chance, 0, 1), boundary)
    return ExerciseProfile(*(jnp.where(usable[owner], x, jnp.nan) for x in results))
