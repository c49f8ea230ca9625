"""Risk-neutral paths: the state moves exactly, and the rate is integrated by trapezoids."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.curves.curve import Curve
from jaxswap.engines.dynamics import CurveDynamics, ShortRatePaths
from jaxswap.models.black_karasinski.flows import flows_of, on_grid
from jaxswap.models.black_karasinski.grid import REACH, extrapolated, standard_grid
from jaxswap.models.black_karasinski.process import MeanRate, Process
from jaxswap.numerics.elementary import negligible, safe_sqrt
from jaxswap.numerics.estimates import Control, Outcome
from jaxswap.numerics.stencils import interpolate
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying

_CELLS, _NODES = 12, 64
# The grid's values lose their digits near its ends, where fewer than one path in 10⁸ goes.
_USABLE = 6.0


class _State(NamedTuple):
    """`growth` is e^x, and `integral` is ∫r dt."""

    x: Array
    growth: Array
    integral: Array


class _Step(NamedTuple):
    """∫r dt is `early` times e^x before the step, plus `late` times e^x after it, less `shift`."""

    decay: Array
    deviation: Array
    early: Array
    late: Array
    shift: Array


def median_of(process: Process, rate: MeanRate, time: Array) -> Array:
    """The median of the shifted rate."""
    return rate.pace(time) * jnp.exp(rate.level(time) - 0.5 * process.variance(time))


class LognormalDynamics(CurveDynamics):
    """The mean of ∫r dt over each step is exact, so the bias, of order two, is in its variance."""

    process: Process
    mean_rate: MeanRate
    curve: Curve

    @property
    def factors(self) -> int:
        return 1

    def start(self) -> _State:
        zero = jnp.zeros(1, self.process.shift.dtype)
        return _State(zero, zero + 1, zero)

    def step(self, start: Array, end: Array) -> _Step:
        process, length = self.process, end - start
        before, after = process.variance(jnp.stack([start, end]))
        decay = jnp.exp(-process.reversion * length)
        share, mass = self.mean_rate.masses(start, length, 4)
        return _Step(
            decay,
            safe_sqrt(after - decay**2 * before),
            mass @ (1 - share) * jnp.exp(-0.5 * before),
            mass @ share * jnp.exp(-0.5 * after),
            process.shift * length,
        )

    def advance(self, state: _State, step: _Step, normals: Array) -> _State:
        x = step.decay * state.x + step.deviation * normals[0]
        growth = jnp.exp(x)
        added = step.early * state.growth + step.late * growth - step.shift
        return _State(x, growth, state.integral + added)

    def observer(self, times: Array) -> Callable[[_State], ShortRatePaths]:
        median = median_of(self.process, self.mean_rate, times)[:, None]
        reached = self.process.reaches(times)[:, None]

        def observe(state: _State) -> ShortRatePaths:
            seen = (median * state.growth - self.process.shift, jnp.exp(-state.integral), state.x)
            rate, discount, x = (jnp.where(reached, part, jnp.nan) for part in seen)
            return ShortRatePaths(rate, discount, x[:, None])

        return observe

    def log_variance(self, swap: Underlying, expiry: Array) -> Array:
        """Bonds are bounded, so none has a heavy tail. But a swap may be out of reach."""
        sound = flows_of(self.process, swap, swap.fixed, expiry).sound
        return jnp.where(sound, jnp.zeros_like(expiry), jnp.inf)

    def valuer(self, swap: Underlying, amount: Entries, expiry: Array) -> Callable[..., Outcome]:
        grid = standard_grid(_NODES, expiry.dtype)
        flows = flows_of(self.process, swap, amount, expiry)
        values = jax.vmap(extrapolated)(on_grid(self.process, self.curve, flows, grid, _CELLS)[1])
        table = values / (self.curve.discount(expiry)[:, None] * grid.one[None])
        variance = self.process.variance(expiry)
        spread = variance > negligible(variance.dtype) ** 2
        unit = jnp.where(spread, jax.lax.rsqrt(jnp.where(spread, variance, 1)), 0)

        def value(state: _State) -> Outcome:
            z = unit[:, None] * state.x
            position = (jnp.clip(z, -_USABLE, _USABLE) + REACH) * ((_NODES - 1) / (2 * REACH))
            worth = jax.vmap(lambda row, at: interpolate(row, at, 4))(table, position)
            controls = [Control(z, jnp.zeros_like(unit)), Control(z * z, spread.astype(z.dtype))]
            return worth * jnp.exp(-state.integral), controls

        return value
