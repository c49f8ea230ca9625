"""The two ways to set the mean rate: fitted to a curve, or from a given long rate."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.curves.curve import Curve
from jaxswap.curves.interpolation import log_linear
from jaxswap.models.black_karasinski.grid import extrapolated, lanes, standard_grid, walk
from jaxswap.models.black_karasinski.process import HORIZON, MeanRate, Process
from jaxswap.numerics.stencils import interpolate
from jaxswap.numerics.stieltjes import smooth_weights, step_weights

# Tables are even in √(1 + t), and the same for every batch, so no price depends on its neighbours.
_STRETCH = float(np.sqrt(1 + HORIZON) - 1)
_STENCIL = 4


def table_time(share: Any) -> Any:
    return share * _STRETCH * (2 + share * _STRETCH)


def table_share(time: Array) -> Array:
    return (jnp.sqrt(1 + time) - 1) / _STRETCH


def _table_position(time: Array, cells: int) -> Array:
    """Entries stand at the middles of the cells."""
    return table_share(time) * cells - 0.5


def shifted_clock(curve: Curve, shift: Array, time: Array) -> Array:
    """∫ (forward + shift) dt from today."""
    return shift * time - jnp.log(curve.discount(time))


def shifted_weights(curve: Curve, shift: Array, start: Array, span: Array, count: int) -> Array:
    """Weights for integrals against forward + shift. A log-linear curve's forwards jump."""
    if curve.interpolation != "log-linear":
        return smooth_weights(lambda t: shifted_clock(curve, shift, t), start, span, count)
    times = jnp.pad(jax.lax.stop_gradient(curve.times), (1, 0))
    forwards = log_linear(times, jnp.pad(curve.zero_rates * times[1:], (1, 0)))[1][:-1]
    return step_weights(times[:-1], jnp.diff(jnp.pad(forwards + shift, (1, 0))), start, span, count)


class FittedRate(MeanRate):
    """The pace is the shifted forward, and the level the convexity that discounting adds to it."""

    curve: Curve
    shift: Array
    levels: Float[Array, " cells"]

    def pace(self, time: Array) -> Array:
        return self.curve.instantaneous_forward(time) + self.shift

    def weights(self, start: Array, span: Array, count: int) -> Array:
        return shifted_weights(self.curve, self.shift, start, span, count)

    def level(self, time: Array) -> Array:
        return interpolate(self.levels, _table_position(time, len(self.levels)), _STENCIL)


def fitted_rate(
    process: Process, curve: Curve, until: Array | None, cells: int, nodes: int, newton_steps: int
) -> FittedRate:
    """By forward induction: each cell's level makes the model reprice the bond at its end.

    It stops after the last cell that `level` reads for times up to `until`.
    """
    dtype, count = process.shift.dtype, None
    if until is not None:
        # The margin is for rounding.
        last = _table_position(jax.lax.stop_gradient(until), cells) + 0.01
        count = 3 * jnp.maximum(jnp.floor(last) + _STENCIL // 2 + 1, _STENCIL)

    def lane(edges: Array) -> Array:
        mass = jnp.diff(shifted_clock(curve, process.shift, table_time(edges)))
        middles = table_time(0.5 * (edges[1:] + edges[:-1]))
        steps = process.cells(jnp.where(mass > 0, mass, 0), middles)
        grid = standard_grid(nodes, dtype)
        return walk(grid, steps, fit=True, count=count, newton_steps=newton_steps).found[1::3]

    return FittedRate(curve, process.shift, extrapolated(jax.vmap(lane)(lanes(cells, dtype))))


class GivenRate(MeanRate):
    """The logarithm of the median starts at `first`, and reverts to the `targets` in turn."""

    process: Process
    first: Array
    knots: Float[Array, " knots"]
    targets: Float[Array, " knots+1"]

    def pace(self, time: Array) -> Array:
        return jnp.ones_like(time)

    def weights(self, start: Array, span: Array, count: int) -> Array:
        return smooth_weights(lambda t: t, jnp.zeros_like(start), span, count)

    def level(self, time: Array) -> Array:
        shape = (-1, *[1] * time.ndim)
        since = time[None] - jnp.pad(self.knots, (1, 0)).reshape(shape)
        gone = -jnp.expm1(-self.process.reversion * jnp.where(since >= 0, since, 0))
        jumps = jnp.diff(self.targets, prepend=self.first[None]).reshape(shape)
        # With negative mean reversion the median runs away, in the end past any float.
        median = jnp.clip(self.first + (jumps * gone).sum(axis=0), -40, 5)
        return median + 0.5 * self.process.variance(time)
