"""The state, dx = −bx dt + σ(t) dW from x(0) = 0, and the shifted rate R = E[R] e^(x − ½ Var x)."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxswap.core.arrays import stored
from jaxswap.models.black_karasinski.grid import Cells, cells_of
from jaxswap.models.gaussian.factors import Factors
from jaxswap.numerics.elementary import decay_integral
from jaxswap.numerics.karhunen_loeve import LEAST_DECAY
from jaxswap.numerics.stieltjes import gauss_shares

# The last time, in years, for which drifts and curves are tabulated.
HORIZON = 120.0
# Past this variance of the state, the mean rate rests on states that no grid reaches.
LARGEST_VARIANCE, _CAP = 16.0, 20.0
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
        """Var x(time). It is capped beyond what `reaches` allows, so nothing overflows.

        Each jump in σ² adds a term. That compiles much faster than `Factors.covariance`.
        """
        shape, square = (-1, *[1] * time.ndim), self.factors.vol[:, 0] ** 2
        since = time[None] - jnp.pad(self.factors.vol_knots, (1, 0)).reshape(shape)
        grown = decay_integral(2 * self.reversion, jnp.where(since >= 0, since, 0))
        variance = stored((jnp.diff(jnp.pad(square, (1, 0))).reshape(shape) * grown).sum(axis=0))
        return jnp.where(variance < _CAP, variance, _CAP)

    def reaches(self, time: Array) -> Bool[Array, "..."]:
        """Whether the model can be solved from today to each time."""
        time = jax.lax.stop_gradient(time)
        knots = self.factors.vol_knots
        wild = jax.lax.stop_gradient(self).variance(jnp.append(knots, time)) > LARGEST_VARIANCE
        # Between knots the variance is monotonic.
        last = jnp.where(wild[: knots.size], knots, HORIZON).min(initial=HORIZON)
        within = (time <= last) & (self.reversion * time >= LEAST_DECAY)
        return self.valid & within & ~wild[knots.size :].reshape(time.shape)

    def cells(self, mass: Array, middles: Array) -> Cells:
        return cells_of(mass, self.variance(middles), self.reversion * middles)


class MeanRate(eqx.Module):
    """E[R(t)] = pace(t) · e^level(t). The pace may jump, but not the level."""

    @abc.abstractmethod
    def pace(self, time: Array) -> Array: ...

    @abc.abstractmethod
    def level(self, time: Array) -> Array: ...

    @abc.abstractmethod
    def weights(self, start: Array, span: Array, count: int) -> Array:
        """Those of `numerics.stieltjes`, for the pace."""

    def masses(self, start: Array, span: Array, count: int) -> tuple[Array, Array]:
        """Shares of each span, and weights, stacked in front, for ∫ E[R(t)] g(t) dt over it."""
        shares = gauss_shares(count, span)
        level = self.level(start[None] + span[None] * shares)
        return shares, self.weights(start, span, count) * jnp.exp(level)
