"""A Bermudan's exercise rule and its hedge, both fitted to paths by least squares.

After Longstaff and Schwartz (2001). The hedge between two dates is a martingale whatever its
coefficients: it holds the later date's swap and annuity, and Hermite polynomials of the shock that
moves that swap (Belomestny, Bender and Schoenmakers, 2009). Cash flows less the hedge are nearly
certain, which sharpens the rule as well as the price.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.engines.dated_paths import ByPath, DatedPaths, Observed
from jaxswap.numerics.elementary import negligible

# The hedge ratios are sums of Gaussian bumps in the swap's rate, centred at these deviations.
_BUMPS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
# Beyond this many deviations a polynomial is not trusted, and stays level.
_MOST_DEVIATIONS = 4.5


class _Date(NamedTuple):
    """What one date shows on each path. Values are over the numeraire.

    `moves` are the changes in the swap and the annuity since the date before, when the latter was
    `scale` and the swap's value per unit of it `earlier_rate`.
    """

    swap: Float[Array, " paths"]
    annuity: Float[Array, " paths"]
    allowed: Array
    states: Float[Array, "states paths"]
    moves: Float[Array, "2 paths"]
    scale: Float[Array, " paths"]
    earlier_rate: Float[Array, " paths"]
    shocks: Float[Array, "factors paths"]
    last: Array


class Rule(NamedTuple):
    """For each date: how to standardise `states` and `earlier_rate`, and the regressions."""

    centre: Array
    unit: Array
    direction: Array
    continuation_weights: Array
    hedge: Array


class Followed(NamedTuple):
    """By date and path: what the rule earns from then on, before and after that date's choice.

    Each is less the hedge of the later dates. `hedged` is `earned` less that up to the date.
    """

    continuation: ByPath
    earned: ByPath
    hedged: ByPath
    allowed: ByPath
    exercised: ByPath


def _dates(paths: DatedPaths, observed: Observed) -> _Date:
    """Exercise is allowed where the swap and its part up to the next date are both in the money."""
    last = paths.last[:, None]
    later_swap, later_annuity = (
        jnp.where(last, 0, jnp.roll(x, -1, axis=0))
        for x in (observed.earlier_swap, observed.earlier_annuity)
    )
    carry, period = observed.swap - later_swap, observed.annuity - later_annuity
    # A date that enters the same swap as the next has no period of its own.
    matters = period > 64 * float(jnp.finfo(period.dtype).eps) * observed.annuity
    period, tiny = jnp.where(matters, period, 1), negligible(period.dtype)
    annuity, scale = observed.annuity + tiny, observed.earlier_annuity + tiny
    states = [observed.swap / annuity, carry / period, jnp.log(annuity / period), *observed.others]
    return _Date(
        observed.swap,
        annuity,
        matters & (observed.swap > 0) & (carry > 0),
        jax.lax.stop_gradient(jnp.stack(states, axis=1)),
        jnp.stack(
            [observed.swap - observed.earlier_swap, observed.annuity - observed.earlier_annuity],
            axis=1,
        ),
        scale,
        observed.earlier_swap / scale,
        observed.shocks,
        paths.last,
    )


def _standard(rule: Rule, date: _Date) -> Array:
    values = jnp.vstack([date.states, date.earlier_rate[None]])
    return jnp.clip(
        (values - rule.centre[:, None]) * rule.unit[:, None], -_MOST_DEVIATIONS, _MOST_DEVIATIONS
    )


def _basis(standard: Array) -> Array:
    s, f, g, *others, _ = standard
    terms = [jnp.ones_like(s), s, s * s, s**3, s**4, f, f * f, g, g * g, s * f, s * g, f * g]
    return jnp.stack(terms + [term for z in others for term in (z, z * z, s * z)])


def _hedges(rule: Rule, date: _Date, standard: Array) -> Array:
    """Each has a mean of zero, given the date before."""
    z = rule.direction @ date.shocks
    square = z * z
    hermite = jnp.stack([z, square - 1, z * (square - 3), square * (square - 6) + 3])
    increments = jnp.vstack([date.moves, date.scale[None] * hermite])
    bumps = jnp.exp(-0.5 * (standard[-1:] - _BUMPS.astype(z.dtype)[:, None]) ** 2)
    return (bumps[:, None] / bumps.sum(axis=0)[None, None] * increments[None]).reshape(-1, len(z))


def _least_squares(columns: Array, target: Array) -> Array:
    """With a ridge the size of rounding, since one factor makes the columns nearly dependent."""
    products, eps = columns @ columns.T, float(jnp.finfo(target.dtype).eps)
    scale = jax.lax.rsqrt(jnp.diag(products) + eps**2 * len(target))
    matrix = products * scale[:, None] * scale[None] + eps**0.6 * np.eye(
        len(scale), dtype=scale.dtype
    )
    factor = jax.scipy.linalg.cho_factor(matrix)
    return scale * jax.scipy.linalg.cho_solve(factor, scale * (columns @ target))


def _choose(rule: Rule, date: _Date, basis: Array, continuation: Array) -> tuple[Array, Array]:
    """Where the rule exercises, and what it then earns."""
    exercised = date.allowed & (date.last | (date.states[0] > rule.continuation_weights @ basis))
    return exercised, jnp.where(exercised, date.swap, continuation)


def fit_rule(paths: DatedPaths, observed: Observed) -> tuple[Rule, ByPath]:
    """The rule, and its `Followed.hedged` on the paths that it is fitted to."""

    def step(later: Array, date: _Date) -> tuple[Array, Any]:
        continuation, eps = jnp.where(date.last, 0, later), float(jnp.finfo(later.dtype).eps)
        values = jnp.vstack([date.states, date.earlier_rate[None]])
        spread = values.std(axis=1)
        unit = jnp.where(spread > 1e3 * eps * jnp.abs(values).max(axis=1), 1 / spread, 0)
        direction = date.shocks @ (date.swap / date.annuity - date.earlier_rate)
        direction = direction.at[0].add(negligible(later.dtype))
        rule = Rule(values.mean(axis=1), unit, direction / jnp.linalg.norm(direction), unit, unit)
        basis = _basis(standard := _standard(rule, date))
        weight = date.allowed.astype(later.dtype)
        rule = rule._replace(
            continuation_weights=_least_squares(
                basis * weight[None], weight * continuation / date.annuity
            )
        )
        earned, hedges = _choose(rule, date, basis, continuation)[1], _hedges(rule, date, standard)
        # Powers of the earlier rate absorb what is known the date before, and are then dropped.
        known = jnp.stack([standard[-1] ** k for k in range(5)])
        columns = jnp.vstack([hedges / date.scale[None], known])
        rule = rule._replace(hedge=_least_squares(columns, earned / date.scale)[: len(hedges)])
        return (hedged := earned - rule.hedge @ hedges), (rule, hedged)

    return jax.lax.scan(
        step, jnp.zeros_like(observed.swap[0]), _dates(paths, observed), reverse=True
    )[1]


def follow(rules: Rule, paths: DatedPaths, observed: Observed) -> Followed:
    def step(later: Array, row: tuple[Rule, _Date]) -> tuple[Array, Followed]:
        rule, date = row
        continuation, standard = jnp.where(date.last, 0, later), _standard(rule, date)
        exercised, earned = _choose(rule, date, _basis(standard), continuation)
        hedged = earned - rule.hedge @ _hedges(rule, date, standard)
        return hedged, Followed(continuation, earned, hedged, date.allowed, exercised)

    rows = rules, _dates(paths, observed)
    return jax.lax.scan(step, jnp.zeros_like(observed.swap[0]), rows, reverse=True)[1]
