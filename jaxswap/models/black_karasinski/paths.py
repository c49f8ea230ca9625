"""Risk-neutral paths: the state moves exactly, and the rate is integrated by trapezoids."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.curves.curve import Curve
from jaxswap.engines.dynamics import CurveDynamics, ShortRatePaths
from jaxswap.models.black_karasinski.flows import flows_of, on_grid
from jaxswap.models.black_karasinski.grid import MAX_DEVIATIONS, extrapolated, standard_grid
from jaxswap.models.black_karasinski.process import MeanRate, Process
from jaxswap.numerics.elementary import negligible, safe_sqrt
from jaxswap.numerics.estimates import Control, Outcome
from jaxswap.numerics.stencils import interpolate
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying

_STEPS, _NODES = 12, 64
_NODES_PER_DEVIATION = (_NODES - 1) / (2 * MAX_DEVIATIONS)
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
    return rate.base_rate(time) * jnp.exp(rate.log_scale(time) - 0.5 * process.variance(time))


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
        fraction, weights = self.mean_rate.quadrature(start, length, 4)
        return _Step(
            decay,
            safe_sqrt(after - decay**2 * before),
            weights @ (1 - fraction) * jnp.exp(-0.5 * before),
            weights @ fraction * jnp.exp(-0.5 * after),
            process.shift * length,
        )

    def advance(self, state: _State, step: _Step, normals: Array) -> _State:
        x = step.decay * state.x + step.deviation * normals[0]
        growth = jnp.exp(x)
        added = step.early * state.growth + step.late * growth - step.shift
        return _State(x, growth, state.integral + added)

    def observer(self, times: Array) -> Callable[[_State], ShortRatePaths]:
        median = median_of(self.process, self.mean_rate, times)[:, None]
        in_range = self.process.in_range(times)[:, None]

        def observe(state: _State) -> ShortRatePaths:
            short_rate = median * state.growth - self.process.shift
            observed = short_rate, jnp.exp(-state.integral), state.x
            rate, discount, x = (jnp.where(in_range, part, jnp.nan) for part in observed)
            return ShortRatePaths(rate, discount, x[:, None])

        return observe

    def log_variance(self, swap: Underlying, expiry: Array) -> Array:
        """Bonds are bounded, so none has a heavy tail. But a swap may be out of reach."""
        valid = flows_of(self.process, swap, swap.fixed, expiry).valid
        return jnp.where(valid, jnp.zeros_like(expiry), jnp.inf)

    def valuer(self, swap: Underlying, amount: Entries, expiry: Array) -> Callable[..., Outcome]:
        grid = standard_grid(_NODES, expiry.dtype)
        flows = flows_of(self.process, swap, amount, expiry)
        values = jax.vmap(extrapolated)(on_grid(self.process, self.curve, flows, grid, _STEPS)[1])
        table = values / (self.curve.discount(expiry)[:, None] * grid.root_pdf[None])
        variance = self.process.variance(expiry)
        random = variance > negligible(variance.dtype) ** 2
        inverse_deviation = jnp.where(random, jax.lax.rsqrt(jnp.where(random, variance, 1)), 0)

        def value(state: _State) -> Outcome:
            z = inverse_deviation[:, None] * state.x
            position = (jnp.clip(z, -_USABLE, _USABLE) + MAX_DEVIATIONS) * _NODES_PER_DEVIATION
            swap_value = jax.vmap(lambda row, at: interpolate(row, at, 4))(table, position)
            controls = [
                Control(z, jnp.zeros_like(inverse_deviation)),
                Control(z * z, random.astype(z.dtype)),
            ]
            return swap_value * jnp.exp(-state.integral), controls

        return value
