"""The state, dx = −bx dt + σ(t) dW from x(0) = 0, and the shifted rate R = E[R] e^(x − ½ Var x)."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxswap.core.arrays import stored
from jaxswap.models.black_karasinski.grid import TimeSteps, time_steps
from jaxswap.models.gaussian.factors import Factors
from jaxswap.numerics.elementary import decay_integral
from jaxswap.numerics.karhunen_loeve import LEAST_DECAY
from jaxswap.numerics.stieltjes import gauss_fractions

# The last time, in years, for which drifts and curves are tabulated.
HORIZON = 120.0
# Past this variance of the state, the mean rate rests on states that no grid reaches.
LARGEST_VARIANCE, _VARIANCE_CAP = 16.0, 20.0
LEAST_REVERSION = -0.2


class Process(NamedTuple):
    """Where the parameters are not `valid`, these are stand-ins."""

    factors: Factors
    shift: Array
    valid: Bool[Array, ""]

    @property
    def reversion(self) -> Array:
        return self.factors.reversion[0, 0]

    def variance(self, time: Array) -> Array:
        """Var x(time). It is capped beyond what `in_range` allows, so nothing overflows.

        Each jump in σ² adds a term. That compiles much faster than `Factors.covariance`.
        """
        shape, square = (-1, *[1] * time.ndim), self.factors.vol[:, 0] ** 2
        since = time[None] - jnp.pad(self.factors.vol_knots, (1, 0)).reshape(shape)
        integrals = decay_integral(2 * self.reversion, jnp.where(since >= 0, since, 0))
        jumps = jnp.diff(jnp.pad(square, (1, 0))).reshape(shape)
        variance = stored((jumps * integrals).sum(axis=0))
        return jnp.where(variance < _VARIANCE_CAP, variance, _VARIANCE_CAP)

    def in_range(self, time: Array) -> Bool[Array, "..."]:
        """Whether the model can be solved from today to each time."""
        time = jax.lax.stop_gradient(time)
        knots = self.factors.vol_knots
        too_wide = jax.lax.stop_gradient(self).variance(jnp.append(knots, time)) > LARGEST_VARIANCE
        # Between knots the variance is monotonic.
        last = jnp.where(too_wide[: knots.size], knots, HORIZON).min(initial=HORIZON)
        within = (time <= last) & (self.reversion * time >= LEAST_DECAY)
        return self.valid & within & ~too_wide[knots.size :].reshape(time.shape)

    def time_steps(self, rate_integral: Array, midpoints: Array) -> TimeSteps:
        return time_steps(rate_integral, self.variance(midpoints), self.reversion * midpoints)


class MeanRate(eqx.Module):
    """E[R(t)] = base_rate(t) · e^log_scale(t). The base rate may jump, but not the scale."""

    @abc.abstractmethod
    def base_rate(self, time: Array) -> Array: ...

    @abc.abstractmethod
    def log_scale(self, time: Array) -> Array: ...

    @abc.abstractmethod
    def weights(self, start: Array, span: Array, count: int) -> Array:
        """Those of `numerics.stieltjes`, for the base rate."""

    def quadrature(self, start: Array, span: Array, count: int) -> tuple[Array, Array]:
        """Fractions of each span, and weights, stacked in front, for ∫ E[R(t)] g(t) dt over it."""
        fractions = gauss_fractions(count, span)
        log_scale = self.log_scale(start[None] + span[None] * fractions)
        return fractions, self.weights(start, span, count) * jnp.exp(log_scale)
