"""The discount curve that a Vasicek model makes, in closed form."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import Curve
from jaxswap.numerics.arrays import Numbers
from jaxswap.numerics.decay import squared_decay_integral
from jaxswap.numerics.elementary import decay_integral


class VasicekCurve(Curve):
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

    def discount(self, time: Numbers) -> Float[Array, "..."]:
        curve, times = self._at(time=time)
        return bond(*curve._terms, times)

    def zero_rate(self, time: Numbers) -> Float[Array, "..."]:
        return _zero_rate(*self._at(time=time))

    def forward_rate(self, start: Numbers, end: Numbers) -> Float[Array, "..."]:
        return _forward_rate(*self._at(start=start, end=end))

    def instantaneous_forward(self, time: Numbers) -> Float[Array, "..."]:
        return _instantaneous(*self._at(time=time))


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


def _forward(rate: Array, reversion: Array, level: Array, vol: Array, time: Array) -> Array:
    mean = level + (rate - level) * jnp.exp(-reversion * time)
    return mean - 0.5 * (vol * decay_integral(reversion, time)) ** 2


@jax.jit
def bond(*arguments: Array) -> Array:
    """The bond price for (rate, mean reversion, long rate, vol, time)."""
    valid, *terms = in_range(*arguments)
    return jnp.where(valid, jnp.exp(-minus_log_bond(*terms)), jnp.nan)


@jax.jit
def _instantaneous(curve: VasicekCurve, time: Array) -> Array:
    valid, *terms = in_range(*curve._terms, time)
    return jnp.where(valid, _forward(*terms), jnp.nan)


@jax.jit
def _zero_rate(curve: VasicekCurve, time: Array) -> Array:
    valid, r0, reversion, level, vol, time = in_range(*curve._terms, time)
    terms = r0, reversion, level, vol
    mean = minus_log_bond(*terms, time) / jnp.where(time > 0, time, 1)
    return jnp.where(valid, jnp.where(time > 0, mean, _forward(*terms, 0.5 * time)), jnp.nan)


@jax.jit
def _forward_rate(curve: VasicekCurve, start: Array, end: Array) -> Array:
    valid, r0, reversion, level, vol, start, end = in_range(*curve._terms, start, end)
    terms = r0, reversion, level, vol
    growth = minus_log_bond(*terms, end) - minus_log_bond(*terms, start)
    simple = jnp.expm1(growth) / jnp.where(end != start, end - start, 1)
    limit = _forward(*terms, 0.5 * (start + end))
    return jnp.where(valid, jnp.where(end != start, simple, limit), jnp.nan)
