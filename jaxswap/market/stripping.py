"""From caps' flat vols to the vols of their caplets.

At each strike the maturities are taken in order, and one vol is solved for on the caplets that each
adds. Then the at-the-money caps, whose strikes all differ, are taken in the same way.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import cast, on_host
from jaxswap.core.programs import program
from jaxswap.core.ragged import bucket
from jaxswap.core.records import changed
from jaxswap.core.tiles import standard_size
from jaxswap.curves.curve import AnyCurve
from jaxswap.formulas import bachelier
from jaxswap.market.filling import Filling
from jaxswap.models.vanilla.caplets import StrippedVols
from jaxswap.models.vanilla.cube import LEAST_POINTS
from jaxswap.pricing.flat_vols import has_time_value, vol_for
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import quoting

# In years. A bucket reaches this far past its caplets, so that they stay in it as they age.
MARGIN = 0.025
# The gap between the points that pad an axis, which puts them out of any trade's reach.
_FAR = 1e3


class StripPlan(NamedTuple):
    """Arrays have a row for each maturity, then padding. An index of −1 is none.

    `members` are each maturity's among the `caplets`. `places` has the quote at each strike, and
    `centres` that at the money. `filling` spreads the solved vols over the grid, and `rows` is the
    row whose correction each one takes.
    """

    caplets: Swaptions
    members: np.ndarray
    expiries: Any
    strikes: Any
    places: np.ndarray
    centres: np.ndarray
    filling: Filling
    rows: np.ndarray


def bucket_ends(expiries: Sequence[np.ndarray]) -> np.ndarray:
    """From each cap's expiries, the span of those that it adds. It is NaN if it adds none."""
    ends, reached = [], -np.inf
    for times in expiries:
        added = times[times > reached + 3 * MARGIN]
        ends.append((added.min(), added.max()) if added.size else (np.nan, np.nan))
        reached = times.max(initial=reached)
    return np.array(ends) + np.array([-MARGIN, MARGIN])


def _filling(quoted: np.ndarray, strikes: np.ndarray) -> Filling:
    """How to fill the grid of maturities and strikes where it has no quote.

    A gap between two quotes of one strike takes the later one's vol, which is solved for both. Any
    other is interpolated in strike at its own maturity or, if that has no quotes, at the next.
    """
    cells, quoted_rows = (
        np.arange(quoted.size).reshape(quoted.shape),
        np.flatnonzero(quoted.any(axis=1)),
    )
    first, second, share = cells.copy(), cells.copy(), np.zeros(quoted.shape)
    for row in quoted_rows:
        row_cells = cells[row, quoted[row]]
        place = np.interp(strikes, strikes[quoted[row]], np.arange(row_cells.size))
        first[row], second[row] = (row_cells[f(place).astype(int)] for f in (np.floor, np.ceil))
        share[row] = place % 1
        between = ~quoted[row] & quoted[:row].any(axis=0) & quoted[row:].any(axis=0)
        later = cells[row + quoted[row:].argmax(axis=0), np.arange(len(strikes))]
        first[row, between] = second[row, between] = later[between]
    rows = np.arange(len(quoted))
    rows = (
        quoted_rows[np.minimum(quoted_rows.searchsorted(rows), quoted_rows.size - 1)]
        if quoted_rows.size
        else rows
    )
    return Filling(cells, *(x[rows].reshape(1, -1) for x in (first, second, share)))


def _padded(axis: np.ndarray, size: int) -> np.ndarray:
    return np.append(axis, _FAR * np.arange(1, 1 + size - len(axis)))


def strip_plan(
    caplets: Swaptions,
    members: Sequence[np.ndarray],
    ends: np.ndarray,
    row: np.ndarray,
    strike: np.ndarray,
) -> StripPlan:
    """Each quote has a `row` of `members`. Its `strike` is NaN at the money, or inf if unused."""
    fixed, centred = np.flatnonzero(np.isfinite(strike)), np.flatnonzero(np.isnan(strike))
    strikes, column = np.unique(strike[fixed], return_inverse=True)
    shape = [standard_size(len(x), LEAST_POINTS[0]) for x in (members, strikes)]
    table = np.full((shape[0], bucket(max(map(len, members)))), -1)
    for k, indices in enumerate(members):
        table[k, : len(indices)] = indices
    places, centres = np.full(shape, -1), np.full(shape[0], -1)
    places[row[fixed], column], centres[row[centred]] = fixed, centred
    expiries, strikes = _padded(ends.ravel(), 2 * shape[0]), _padded(strikes, shape[1])
    rows = np.minimum(np.arange(shape[0]), len(members) - 1)
    filling = _filling(places >= 0, strikes)
    return StripPlan(caplets, table, expiries, strikes, places, centres, filling, rows)


class _Cap(NamedTuple):
    """The caplets of one maturity, down a first axis. Padding has no annuity."""

    forward: Array
    annuity: Array
    expiry: Array

    def time_value(self, strike: Array, vols: Array) -> Array:
        forward, annuity, expiry = (x[:, None] for x in self)
        side = jnp.where(strike[None] >= forward, 1, -1).astype(forward.dtype)
        vols = jnp.where(vols < 0, 0, vols)
        return (annuity * bachelier.price(forward, strike[None], expiry, vols, side)).sum(axis=0)

    def solve(
        self, strike: Array, flat_vol: Array, quoted: Array, known: Array, share: Array
    ) -> tuple[Array, Array]:
        """The x at which caplets of vol `known + share · x` are worth the quote, or else NaN.

        Also their time value if x is 0, which is the least that it can be.
        """
        premium = self.time_value(strike, flat_vol[None])
        x = vol_for(lambda x: self.time_value(strike, known + share * x[None]), premium, quoted)
        x = jnp.where(has_time_value(premium) | ~quoted, x, flat_vol)
        return x, self.time_value(strike, known)


@program()
def stripped(plan: StripPlan, curve: AnyCurve, vols: Array) -> tuple[StrippedVols, Array, Array]:
    """The model; which of the flat `vols` cannot be stripped; and the least time value of each.

    A vol that cannot be solved for is left at its flat vol.
    """
    plan, curve = cast((plan, curve), vols.dtype)
    terms, real = quoting(curve, plan.caplets), plan.members >= 0
    columns = (terms.forward, terms.annuity, plan.caplets.expiry)
    caps = _Cap(*(jnp.where(real, x[plan.members], 0) for x in columns))
    level = caps.annuity.sum(axis=1)
    atm_strike = (caps.annuity * caps.forward).sum(axis=1) / jnp.where(level > 0, level, 1)
    grid, zeros = jnp.zeros(plan.places.shape, vols.dtype), jnp.zeros_like(level)
    model = StrippedVols(plan.expiries, plan.strikes, grid, atm_strike[plan.rows], zeros)
    steps = jnp.arange(len(zeros), dtype=jnp.int32)

    def solved(cap: _Cap, strike: Array, places: Array, *parts: Array) -> tuple[Array, Any]:
        flat_vol = jnp.where(places >= 0, vols[places], 0)
        x, least = cap.solve(strike, flat_vol, places >= 0, *parts)
        return jnp.where(jnp.isnan(x), flat_vol, x), (jnp.isnan(x), least)

    def by_strike(grid: Array, step: Any) -> tuple[Array, Any]:
        k, cap, places = step
        buckets, shares = model.shares(cap.expiry)
        parts = (
            (shares[:, :, None] * plan.filling.apply(x.ravel())[buckets]).sum(axis=0)
            for x in (grid, jnp.zeros_like(grid).at[k].set(1))
        )
        x, outcome = solved(cap, plan.strikes, places, *parts)
        return grid.at[k].set(x), outcome

    grid, fixed = jax.lax.scan(by_strike, grid, (steps, caps, plan.places))
    model = changed(model, vol=plan.filling.apply(grid.ravel()))

    def at_the_money(correction: Array, step: Any) -> tuple[Array, Any]:
        k, cap, place = step
        buckets, shares = model.shares(cap.expiry)
        share = jnp.where(buckets == k, shares, 0).sum(axis=0)
        points = jnp.append(cap.expiry, plan.expiries[2 * k])
        before = changed(model, correction=correction).vols(points, atm_strike[k])
        known = before[:-1] - share * before[-1]
        x, outcome = solved(cap, atm_strike[k][None], place[None], known[:, None], share[:, None])
        return correction.at[k].set(jnp.where(place >= 0, x[0] - before[-1], 0)), outcome

    correction, centred = jax.lax.scan(at_the_money, zeros, (steps, caps, plan.centres))
    places = jnp.append(plan.places, plan.centres)
    places = jnp.where(places < 0, len(vols), places)
    failed, least = (
        jnp.zeros(len(vols), a.dtype).at[places].set(jnp.append(a, b), mode="drop")
        for a, b in zip(fixed, centred, strict=True)
    )
    return changed(model, correction=correction[plan.rows]), failed, least


def without_padding(model: Any) -> Any:
    """Stripped vols at the quoted maturities and strikes alone, or any other model as it is."""
    if not isinstance(model, StrippedVols):
        return model
    model = on_host(model)
    rows, columns = model.expiries[::2] < _FAR, model.strikes < _FAR
    axes = {"expiries": model.expiries[rows.repeat(2)], "strikes": model.strikes[columns]}
    money = {"centre": model.centre[rows], "correction": model.correction[rows]}
    return changed(model, **axes, vol=model.vol[rows][:, columns], **money)
