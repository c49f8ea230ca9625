"""The two ways to set the mean rate: fitted to a curve, or from a given long rate."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.curves.curve import Curve
from jaxswap.curves.interpolation import log_linear
from jaxswap.models.black_karasinski.grid import (
    extrapolated,
    forward_induction,
    richardson_edges,
    standard_grid,
)
from jaxswap.models.black_karasinski.process import HORIZON, MeanRate, Process
from jaxswap.numerics.stencils import interpolate
from jaxswap.numerics.stieltjes import smooth_weights, step_weights

# Tables are even in √(1 + t), and the same for every batch, so no price depends on its neighbours.
_STRETCH = float(np.sqrt(1 + HORIZON) - 1)
_STENCIL = 4


def table_time(fraction: Any) -> Any:
    return fraction * _STRETCH * (2 + fraction * _STRETCH)


def table_fraction(time: Array) -> Array:
    return (jnp.sqrt(1 + time) - 1) / _STRETCH


def _table_position(time: Array, steps: int) -> Array:
    """Entries stand at the midpoints of the steps."""
    return table_fraction(time) * steps - 0.5


def integrated_forward(curve: Curve, shift: Array, time: Array) -> Array:
    """∫ (forward + shift) dt from today."""
    return shift * time - jnp.log(curve.discount(time))


def forward_weights(curve: Curve, shift: Array, start: Array, span: Array, count: int) -> Array:
    """Weights for integrals against forward + shift. A log-linear curve's forwards jump."""
    if curve.interpolation != "log-linear":
        return smooth_weights(lambda t: integrated_forward(curve, shift, t), start, span, count)
    times = jnp.pad(jax.lax.stop_gradient(curve.times), (1, 0))
    forwards = log_linear(times, jnp.pad(curve.zero_rates * times[1:], (1, 0)))[1][:-1]
    return step_weights(times[:-1], jnp.diff(jnp.pad(forwards + shift, (1, 0))), start, span, count)


class FittedRate(MeanRate):
    """The base rate is the shifted forward, and the scale its convexity adjustment."""

    curve: Curve
    shift: Array
    log_scales: Float[Array, " steps"]

    def base_rate(self, time: Array) -> Array:
        return self.curve.instantaneous_forward(time) + self.shift

    def weights(self, start: Array, span: Array, count: int) -> Array:
        return forward_weights(self.curve, self.shift, start, span, count)

    def log_scale(self, time: Array) -> Array:
        return interpolate(self.log_scales, _table_position(time, len(self.log_scales)), _STENCIL)


def fitted_rate(
    process: Process, curve: Curve, until: Array | None, steps: int, nodes: int, iterations: int
) -> FittedRate:
    """By forward induction: each step's scale makes the model reprice the bond at its end.

    It stops after the last step that `log_scale` reads for times up to `until`.
    """
    dtype, count = process.shift.dtype, None
    if until is not None:
        # The margin is for rounding.
        last = _table_position(jax.lax.stop_gradient(until), steps) + 0.01
        count = 3 * jnp.maximum(jnp.floor(last) + _STENCIL // 2 + 1, _STENCIL)

    def solve(edges: Array) -> Array:
        integrals = jnp.diff(integrated_forward(curve, process.shift, table_time(edges)))
        midpoints = table_time(0.5 * (edges[1:] + edges[:-1]))
        time_grid = process.time_steps(jnp.where(integrals > 0, integrals, 0), midpoints)
        grid = standard_grid(nodes, dtype)
        fit = forward_induction(grid, time_grid, fit=True, count=count, iterations=iterations)
        return fit.logarithm[1::3]

    log_scales = extrapolated(jax.vmap(solve)(richardson_edges(steps, dtype)))
    return FittedRate(curve, process.shift, log_scales)


class GivenRate(MeanRate):
    """The logarithm of the median starts at `first`, and reverts to the `targets` in turn."""

    process: Process
    first: Array
    knots: Float[Array, " knots"]
    targets: Float[Array, " knots+1"]

    def base_rate(self, time: Array) -> Array:
        return jnp.ones_like(time)

    def weights(self, start: Array, span: Array, count: int) -> Array:
        return smooth_weights(lambda t: t, jnp.zeros_like(start), span, count)

    def log_scale(self, time: Array) -> Array:
        shape = (-1, *[1] * time.ndim)
        since = time[None] - jnp.pad(self.knots, (1, 0)).reshape(shape)
        reverted = -jnp.expm1(-self.process.reversion * jnp.where(since >= 0, since, 0))
        jumps = jnp.diff(self.targets, prepend=self.first[None]).reshape(shape)
        # With negative mean reversion the median runs away, in the end past any float.
        median = jnp.clip(self.first + (jumps * reverted).sum(axis=0), -40, 5)
        return median + 0.5 * self.process.variance(time)
