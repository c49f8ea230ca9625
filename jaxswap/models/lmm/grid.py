"""A market model as plain tables, and how dates between its grid dates are valued.

Let Mⱼ be the deflated bond of grid date j over its price today. A payment between two dates moves
as the straight line between their M. That is a martingale too, so today's curve is matched at
every date and there is no arbitrage. For this, a forward keeps moving until its period ends.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxswap.core.arrays import pick
from jaxswap.core.ragged import Ragged
from jaxswap.engines.zero_vol import perturbed_vol
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying


def time_limit(last: Array) -> Array:
    """The last grid date, plus a margin for rounding in a sum of year fractions."""
    return last * (1 + 8 * float(np.finfo(last.dtype).eps))


class Diffusion(NamedTuple):
    """`vol` is by period and forward, and is zero once the forward's own period is over."""

    times: Float[Array, " n+1"]
    vol: Float[Array, "n n"]
    correlation: Float[Array, "n n"]

    def perturbed(self) -> "Diffusion":
        """With each zero vol replaced by a tiny one, so that derivatives exist."""
        return self._replace(vol=jnp.triu(perturbed_vol(self.vol, axis=())))

    def period(self, time: Array) -> Int[Array, "..."]:
        """A grid date belongs to the period that it ends, so derivatives are from the left."""
        inner, time = jax.lax.stop_gradient((self.times[1:-1], time))
        method = "compare_all" if inner.size * time.size < 2**22 else "scan"
        return jnp.searchsorted(inner, time, side="left", method=method)

    def place(self, time: Array) -> tuple[Int[Array, "..."], Array]:
        """The period of each time, and the share of it that has passed."""
        period = self.period(time)
        start, end = pick(self.times, period), pick(self.times, period + 1)
        return period, jnp.where(time > time_limit(end), 1, (time - start) / (end - start))

    def elapsed(self, time: Array) -> Float[Array, "... n"]:
        """How much of each period lies before each time."""
        start, end = (
            x.reshape((1,) * time.ndim + (-1,)) for x in (self.times[:-1], self.times[1:])
        )
        time = time[..., None]
        # Not `clip`, which at a tie would halve the derivative.
        return jnp.where(time > end, end, jnp.where(time > start, time, start)) - start

    def variance(self, start: Array, end: Array) -> Float[Array, "... n"]:
        """∫σ² dt for each forward."""
        return (self.elapsed(end) - self.elapsed(start)) @ self.vol**2

    def covariance(self, time: Float[Array, ""]) -> Float[Array, "n n"]:
        """ρᵢⱼ ∫σᵢσⱼ dt from today."""
        return self.correlation * ((self.vol.T * self.elapsed(time)[None]) @ self.vol)

    def covers(self, swap: Underlying) -> Bool[Array, " size"]:
        """Whether each swap ends on the grid."""
        paid = jnp.where((swap.fixed != 0) | (swap.floating != 0), swap.time, 0)
        return swap.layout.largest(paid) <= time_limit(self.times[-1])

    def split_to_grid(self, layout: Ragged, time: Entries, amount: Entries) -> Array:
        """Each list's amounts by grid date, split linearly between the dates either side."""
        period, share = self.place(time)
        owner = jax.lax.stop_gradient(layout.owner).astype(period.dtype)[None]
        places = jnp.stack([period, period + 1]) + (owner * len(self.times))[None]
        parts = jnp.stack([amount * (1 - share), amount * share])
        blank = jnp.zeros(layout.size * len(self.times), amount.dtype)
        total = blank.at[places.ravel()].add(parts.ravel(), mode="promise_in_bounds")
        return total.reshape(layout.size, -1)

    def on_dates(self, swap: Underlying, amount: Entries) -> Float[Array, "size n+1"]:
        """Present values of flows, by grid date. A late coupon's three bonds enter linearly."""
        if swap.delay is None:
            return self.split_to_grid(swap.layout, swap.time, amount)
        count, owner = swap.delay[0].shape[1], swap.layout.owner
        gross, layout = amount[:, -count:], jnp.concatenate([owner, *[owner[-count:]] * 2])
        return self.split_to_grid(
            Ragged(layout, swap.layout.size),
            jnp.concatenate([swap.time, *swap.delay], axis=1),
            jnp.concatenate([amount, -gross, gross], axis=1),
        )


class Today(NamedTuple):
    """The discount curve on the grid.

    `elasticity` is q = τX/(1 + τF), the change in ln(1 + τF) for a unit change in ln X.
    """

    discount: Float[Array, " n+1"]
    forwards: Float[Array, " n"]
    shifted: Float[Array, " n"]
    elasticity: Float[Array, " n"]


def sum_after(by_date: Float[Array, "... n+1"]) -> Float[Array, "... n"]:
    """For each forward, the total on the dates that it discounts: its end, and all later."""
    count = by_date.shape[-1]
    return by_date @ np.tri(count, count - 1, -1, by_date.dtype)
