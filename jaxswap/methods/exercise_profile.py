"""When a Bermudan is exercised."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.methods.induction import roll_back
from jaxswap.methods.one_factor import Problem, at_first_dates, in_lanes
from jaxswap.products.bermudan import Bermudans, as_indices

# A boundary more standard deviations away than this is too near the panels' ends to be placed.
_REACH = 4.5


class ExerciseProfile(eqx.Module):
    """From `exercise_profile`: an entry for each of a batch's `exercise_times`.

    `probability` is that of exercise on the date, under the measure whose numeraire rolls a bond
    from each exercise date to the next. What a trade's entries leave of 1 is the chance of none.

    `boundary` is the rate of the swap entered above which a payer is exercised, or below which a
    receiver is. It is infinite where the choice is the same within 4.5 standard deviations.
    """

    probability: Float[Array, " dates"]
    boundary: Float[Array, " dates"]


def profile(problem: Problem, bermudans: Bermudans, panels: int) -> ExerciseProfile:
    dates, busy, usable = in_lanes(problem, bermudans)
    boundaries = roll_back(dates, busy, panels)[1]

    def expected(payments: Array) -> Array:
        """The mean of a payment on exercise, which is linear in it, with no discounting."""
        nothing = jnp.zeros_like(payments)
        paying = dates._replace(
            amount=payments[..., None], loading=nothing[..., None], discount=nothing
        )
        return at_first_dates(
            roll_back(paying, busy, panels, boundaries)[0], dates, bermudans
        ).sum()

    here, owner = as_indices(bermudans._lanes), as_indices(bermudans._owner)

    def listed(table: Array, otherwise: float) -> Array:
        places = jnp.where(here >= 0, here, len(owner))
        return jnp.full_like(bermudans._owner, otherwise).at[places].set(table, mode="drop")

    chance = listed(jax.grad(expected)(jnp.zeros_like(boundaries)), 0)
    z, sign = listed(boundaries, 2 * _REACH), bermudans._payer[owner]
    near = jnp.abs(z) < _REACH
    swap = problem.values.swap
    deviation = swap.layout.spread(jnp.where(usable[owner], problem.deviation, 0))
    loading = problem.values.flow_loadings * deviation
    growth = jnp.exp(-loading * (swap.layout.spread(jnp.where(near, sign * z, 0)) + 0.5 * loading))
    floating, fixed = (swap.layout.total(leg * growth) for leg in (swap.floating, swap.fixed))
    rate = floating / jnp.where(swap.valid, fixed, 1)
    boundary = jnp.where(near, rate, jnp.where(sign * z > 0, jnp.inf, -jnp.inf))
    found = (jnp.clip(chance, 0, 1), boundary)
    return ExerciseProfile(*(jnp.where(usable[owner], x, jnp.nan) for x in found))
