"""The discount curve that a Vasicek model makes, in closed form."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.own_curve import OwnCurve
from jaxswap.numerics.elementary import decay_integral, squared_decay_integral


class VasicekCurve(OwnCurve):
    """−ln P(0, t) = θt + (r₀ − θ) B(t) − ½σ² ∫₀ᵗ B², with B(t) = (1 − e^(−κt))/κ.

    It has no pillars. A gradient with respect to it holds the sensitivities to the four parameters.
    """

    r0: Float[Array, ""]
    mean_reversion: Float[Array, ""]
    long_rate: Float[Array, ""]
    vol: Float[Array, ""]

    def __init__(self, r0: Array, mean_reversion: Array, long_rate: Array, vol: Array) -> None:
        self.r0, self.mean_reversion, self.long_rate, self.vol = r0, mean_reversion, long_rate, vol
        self.times = self.zero_rates = jnp.zeros((*r0.shape, 0), r0.dtype)
        self.interpolation = "exact"

    @property
    def _terms(self) -> tuple[Array, ...]:
        return self.r0, self.mean_reversion, self.long_rate, self.vol

    def _integral(self, time: Array) -> tuple[Array, Array]:
        valid, *terms = in_range(*self._terms, time)
        return valid, minus_log_bond(*terms)


def in_range(rate: Array, reversion: Array, level: Array, vol: Array, *times: Array) -> list[Any]:
    """Whether the parameters and times are valid, and then each with zeros where they are not."""
    terms = jnp.broadcast_arrays(rate, reversion, level, vol, *times)
    valid = jnp.isfinite(sum(terms))
    for term in terms[3:]:
        valid &= term >= 0
    return [valid, *(jnp.where(valid, term, 0) for term in terms)]


def minus_log_bond(rate: Array, reversion: Array, level: Array, vol: Array, time: Array) -> Array:
    convexity = 0.5 * vol * vol * squared_decay_integral(reversion, time)
    return level * time + (rate - level) * decay_integral(reversion, time) - convexity


@jax.jit
def bond(*arguments: Array) -> Array:
    """The bond price for (rate, mean reversion, long rate, vol, time)."""
    valid, *terms = in_range(*arguments)
    return jnp.where(valid, jnp.exp(-minus_log_bond(*terms)), jnp.nan)
