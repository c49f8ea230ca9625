"""The two ways to set the mean rate: fitted to a curve, or from a given long rate."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.curves.curve import Curve
from jaxswap.models.black_karasinski.process import HORIZON, MeanRate, Process
from jaxswap.numerics.standard_grid import extrapolated, lanes, standard_grid, walk
from jaxswap.numerics.stencils import interpolate

# Tables are even in √(1 + t), and the same for every batch, so no price depends on its neighbours.
_STRETCH = float(np.sqrt(1 + HORIZON) - 1)


def table_time(share: Any) -> Any:
    return share * _STRETCH * (2 + share * _STRETCH)


def table_share(time: Array) -> Array:
    return (jnp.sqrt(1 + time) - 1) / _STRETCH


def shifted_clock(curve: Curve, shift: Array, time: Array) -> Array:
    """∫ (forward + shift) dt from today."""
    return shift * time - jnp.log(curve.discount(time))


class FittedRate(MeanRate):
    """The clock is the curve's own, and the level is the convexity that discounting adds to it."""

    curve: Curve
    shift: Array
    levels: Float[Array, " cells"]

    def clock(self, time: Array) -> Array:
        return shifted_clock(self.curve, self.shift, time)

    def level(self, time: Array) -> Array:
        return interpolate(self.levels, table_share(time) * len(self.levels) - 0.5, 4)


def fitted_rate(process: Process, curve: Curve, cells: int, nodes: int) -> FittedRate:
    """By forward induction: each cell's level makes the model reprice the bond at its end."""
    dtype = process.shift.dtype

    def lane(edges: Array) -> Array:
        mass = jnp.diff(shifted_clock(curve, process.shift, table_time(edges)))
        middles = table_time(0.5 * (edges[1:] + edges[:-1]))
        steps = process.cells(jnp.where(mass > 0, mass, 0), middles)
        return walk(standard_grid(nodes, dtype), steps, fit=True).found[1::3]

    return FittedRate(curve, process.shift, extrapolated(jax.vmap(lane)(lanes(cells, dtype))))


class GivenRate(MeanRate):
    """The logarithm of the median starts at `first`, and reverts to the `targets` in turn."""

    process: Process
    first: Array
    knots: Float[Array, " knots"]
    targets: Float[Array, " knots+1"]

    def clock(self, time: Array) -> Array:
        return time

    def level(self, time: Array) -> Array:
        shape = (-1, *[1] * time.ndim)
        since = time[None] - jnp.pad(self.knots, (1, 0)).reshape(shape)
        gone = -jnp.expm1(-self.process.reversion * jnp.where(since >= 0, since, 0))
        jumps = jnp.diff(self.targets, prepend=self.first[None]).reshape(shape)
        # With negative mean reversion the median runs away, in the end past any float.
        median = jnp.clip(self.first + (jumps * gone).sum(axis=0), -40, 5)
        return median + 0.5 * self.process.variance(time)
