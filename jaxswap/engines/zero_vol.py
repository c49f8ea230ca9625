"""The rule for a model with no vol at all: it is valued at a small one.

At the money a price is linear in vol near zero, a slope that σ² cannot carry. Paths and swap-rate
laws keep their digits at a vol the size of rounding, which does not show in a price. Methods that
solve for an exercise boundary need a larger probe, so their time value is then scaled back.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array


def perturbed_vol(vol: Array, axis: tuple[int, ...] | None = None) -> Array:
    """`vol`, or a rounding error's worth where it is zero all along `axis`."""
    zero = (vol == 0).all(axis=axis, keepdims=True)
    return vol + jnp.where(zero, 32 * float(jnp.finfo(vol.dtype).eps), 0.0)


class Probe(NamedTuple):
    """The `vol` to solve at. If it is `used`, time values at the money are to be times `scale`."""

    vol: Array
    used: Array
    scale: Array

    @classmethod
    def of(cls, vol: Array, unit: float = 1.0) -> "Probe":
        """`unit` is about how many of these vols make one normal vol."""
        used, size = (vol == 0).all(), 0.1 * unit * float(jnp.finfo(vol.dtype).eps) ** (1 / 3)
        return cls(jnp.where(used, size, vol), used, vol.mean() / size)

    def price(self, option: Array, side: Array, payer: Array, swap_value: Array) -> Array:
        """Each option's price, by parity from that of the `option` on `side` at the probe's vol."""
        at_the_money = jnp.abs(swap_value) <= 8 * float(jnp.finfo(swap_value.dtype).eps)
        option *= jnp.where(self.used, jnp.where(at_the_money, self.scale, 0), 1)
        intrinsic = payer * swap_value
        # With no time value, it is at the payoff's kink, where the slope is the mean of both sides.
        halved = 0.5 * (intrinsic - jax.lax.stop_gradient(intrinsic))
        rest = jnp.where(payer == side, 0, intrinsic)
        return option + jnp.where(at_the_money & (option == 0), halved, rest)
