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
# A path whose annuity falls under this share of the mean counts for less in a regression.
_LEAST_ANNUITY = 0.02
# Where steps are not exact, an annuity drifts a little. It also moves much as its swap does, so a
# free fit would hold huge and opposite amounts of the two, and take that drift for value.
_ANNUITY_RIDGE = 1e-2


class _Date(NamedTuple):
    """What one date shows on each path. Values are over the numeraire.

    `moves` are the changes in the swap and the annuity since the date before, when the latter was
    `scale` and the swap's value per unit of it `earlier_rate`. Unless it `is_later` than that
    date, as one today is not, there are no shocks to hedge.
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
    is_later: Array


class Rule(NamedTuple):
    """For each date: how to standardise `states` and `earlier_rate`, and the regressions."""

    centre: Array
    unit: Array
    direction: Array
    continuation_weights: Array
    hedge: Array


class Followed(NamedTuple):
    """By date and path: what the rule earns from then on, before and after that date's choice.

    Each is less the hedge of the later dates. `hedged` is `earned` less that up to the date, and
    `paid` has no hedge at all.
    """

    continuation: ByPath
    earned: ByPath
    hedged: ByPath
    paid: ByPath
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
        paths.times[:, -1] > paths.times[:, 0],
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
    increments = jnp.where(date.is_later, jnp.vstack([date.moves, date.scale[None] * hermite]), 0)
    bumps = jnp.exp(-0.5 * (standard[-1:] - _BUMPS.astype(z.dtype)[:, None]) ** 2)
    return (bumps[:, None] / bumps.sum(axis=0)[None, None] * increments[None]).reshape(-1, len(z))


def _least_squares(columns: Array, target: Array, ridge: Any = 0.0) -> Array:
    """Each column has a ridge of rounding's size at least: one factor makes them nearly alike."""
    products, eps = columns @ columns.T, float(jnp.finfo(target.dtype).eps)
    scale = jax.lax.rsqrt(jnp.diag(products) + eps**2 * len(target))
    ridge = np.maximum(ridge, np.full(len(scale), eps**0.6)).astype(scale.dtype)
    matrix = products * scale[:, None] * scale[None] + np.diag(ridge)
    factor = jax.scipy.linalg.cho_factor(matrix)
    return scale * jax.scipy.linalg.cho_solve(factor, scale * (columns @ target))


def _choose(rule: Rule, date: _Date, basis: Array, continuation: Array) -> tuple[Array, Array]:
    """Where the rule exercises, and what it then earns."""
    exercised = date.allowed & (date.last | (date.states[0] > rule.continuation_weights @ basis))
    return exercised, jnp.where(exercised, date.swap, continuation)


def _path_weights(annuity: Array) -> Array:
    """Where rates explode, values per unit of annuity do too, and one path would decide a fit."""
    return jnp.minimum(annuity / (_LEAST_ANNUITY * annuity.mean()), 1)


def fit_rule(paths: DatedPaths, observed: Observed) -> tuple[Rule, ByPath]:
    """The rule, and its `Followed.hedged` on the paths that it is fitted to."""
    annuity_ridge = 0.0 if paths.dynamics.default_steps == 1 else _ANNUITY_RIDGE

    def step(later: Array, date: _Date) -> tuple[Array, Any]:
        continuation, eps = jnp.where(date.last, 0, later), float(jnp.finfo(later.dtype).eps)
        now, before = _path_weights(date.annuity), _path_weights(date.scale)
        values, weight = jnp.vstack([date.states, date.earlier_rate[None]]), (now * before)[None]
        centre = (values * weight * weight).mean(axis=1) / (weight * weight).mean()
        spread = jnp.sqrt((((values - centre[:, None]) * weight) ** 2).mean(axis=1))
        unit = jnp.where(spread > 1e3 * eps * jnp.abs(values * weight).max(axis=1), 1 / spread, 0)
        direction = date.shocks @ (weight[0] * (date.swap / date.annuity - date.earlier_rate))
        direction = direction.at[0].add(negligible(later.dtype))
        rule = Rule(centre, unit, direction / jnp.linalg.norm(direction), unit, unit)
        basis, counted = _basis(standard := _standard(rule, date)), jnp.where(date.allowed, now, 0)
        weights = _least_squares(basis * counted[None], counted / date.annuity * continuation)
        rule = rule._replace(continuation_weights=weights)
        earned, hedges = _choose(rule, date, basis, continuation)[1], _hedges(rule, date, standard)
        # Powers of the earlier rate absorb what is known the date before, and are then dropped.
        known, per_unit = [before * standard[-1] ** k for k in range(5)], before / date.scale
        columns = jnp.vstack([hedges * per_unit[None], jnp.stack(known)])
        ridge = np.zeros(len(columns))
        ridge[1 : len(hedges) : len(hedges) // len(_BUMPS)] = annuity_ridge
        hedge = _least_squares(columns, earned * per_unit, ridge)
        rule = rule._replace(hedge=hedge[: len(hedges)])
        return (hedged := earned - rule.hedge @ hedges), (rule, hedged)

    return jax.lax.scan(
        step, jnp.zeros_like(observed.swap[0]), _dates(paths, observed), reverse=True
    )[1]


def follow(rules: Rule, paths: DatedPaths, observed: Observed) -> Followed:
    def step(later: tuple[Array, Array], row: tuple[Rule, _Date]) -> tuple[Any, Followed]:
        rule, date = row
        continuation, paid = (jnp.where(date.last, 0, x) for x in later)
        standard = _standard(rule, date)
        exercised, earned = _choose(rule, date, _basis(standard), continuation)
        hedged = earned - rule.hedge @ _hedges(rule, date, standard)
        paid = jnp.where(exercised, jax.lax.stop_gradient(date.swap), paid)
        return (hedged, paid), Followed(continuation, earned, hedged, paid, date.allowed, exercised)

    rows, nothing = (rules, _dates(paths, observed)), jnp.zeros_like(observed.swap[0])
    return jax.lax.scan(step, (nothing, nothing), rows, reverse=True)[1]
