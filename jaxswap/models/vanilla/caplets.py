"""Normal vols of caplets, as they are stripped from caps."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import pick
from jaxswap.engines.analytic import Analytic, Option, VanillaModel
from jaxswap.formulas import bachelier
from jaxswap.models.vanilla.cube import interpolate
from jaxswap.numerics.piecewise import locate

# In years. An option on a longer rate is no caplet.
_LONGEST_PERIOD = 1.1
# The share of the way from a quoted strike to the money, at each end, in which a correction is
# level. So a digital at either has the slope of the quoted strikes.
_LEVEL = 0.1


class CapletModel(VanillaModel):
    """A smile for each bucket of caplets: those that one quoted cap has beyond the one before.

    `expiries` has the two ends of each bucket. A caplet between two buckets mixes them linearly,
    and one outside them all takes the nearest.
    """

    expiries: Float[Array, " ends"]

    default_method: ClassVar[Any] = Analytic()

    def shares(self, expiry: Array) -> tuple[Array, Array]:
        """The buckets before and after each expiry, and the share of each, on a first axis."""
        ends = jax.lax.stop_gradient(self.expiries)
        last, before = len(ends) // 2 - 1, locate(ends[2::2], expiry)
        after = jnp.minimum(before + 1, last)
        closes, opens = pick(ends, 2 * before + 1), pick(ends, 2 * after)
        between = (expiry > closes) & (before < last)
        share = jnp.where(between, (expiry - closes) / jnp.where(between, opens - closes, 1), 0)
        return jnp.stack([before, after]), jnp.stack([1 - share, share])


def only_caplets(option: Option, value: Array) -> Array:
    return jnp.where(option.tenor <= _LONGEST_PERIOD, value, jnp.nan)


class StrippedVols(CapletModel):
    """In each bucket, `vol` is linear in the absolute strike, and flat outside `strikes`.

    At the strike of the bucket's at-the-money cap, its `centre`, it is moved by its `correction`,
    which fades smoothly to nothing at the `strikes` on either side.
    """

    strikes: Float[Array, " strikes"]
    vol: Float[Array, "buckets strikes"]
    centre: Float[Array, " buckets"]
    correction: Float[Array, " buckets"]

    _advice: ClassVar[str] = "cap vols price only options on a single period"

    def _fading(self, centre: Array, strike: Array) -> Array:
        passed, last = locate(self.strikes, centre), len(self.strikes) - 1
        side = jnp.where(strike < centre, passed - 1, passed)
        edge = pick(jax.lax.stop_gradient(self.strikes), jnp.clip(side, 0, last))
        fades = (side >= 0) & (side <= last) & (edge != centre)
        fraction = (strike - edge) / jnp.where(fades, centre - edge, 1)
        x = jnp.clip((fraction - _LEVEL) / (1 - 2 * _LEVEL), 0, 1)
        return jnp.where(fades, x**3 * (10 + x * (6 * x - 15)), 1)

    def vols(self, expiry: Array, strike: Array) -> Array:
        """With no floor at 0, so that it is linear in `vol` and `correction`."""
        expiry, strike = jnp.broadcast_arrays(expiry, strike)
        axes, table = (self.expiries, self.strikes), self.vol.repeat(2, axis=0)
        buckets, shares = self.shares(expiry)
        fading = self._fading(pick(self.centre, buckets), strike[None])
        corrections = (shares * fading * pick(self.correction, buckets)).sum(axis=0)
        return interpolate(axes, (expiry, strike), table, both_sides=True) + corrections

    def _normal_vol(self, option: Option) -> Array:
        vol = self.vols(option.expiry, option.strike)
        return only_caplets(option, jnp.where(vol < 0, 0, vol))

    def _price(self, option: Option) -> Array:
        vol = self._normal_vol(option)
        return bachelier.price(option.forward, option.strike, option.expiry, vol, option.sign)
