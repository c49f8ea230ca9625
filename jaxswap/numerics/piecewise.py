"""Step functions of time."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxswap.core.arrays import (
    Numbers,
    float_dtype,
    numbers,
    on_device,
    pick,
    require,
    require_increasing,
    stored,
)
from jaxswap.core.display import Printed
from jaxswap.core.errors import InputError


class Piecewise(Printed):
    """A step function: `values[i]` holds from `knots[i − 1]` up to `knots[i]`.

    There is one more value than knots; the first holds from time 0 and the last for ever. Values
    may be vectors or matrices, with the interval as their first axis. Knots have zero gradient.

    >>> vol = js.Piecewise([1.0, 5.0], [0.011, 0.010, 0.009])
    >>> vol([0.5, 1.0, 30.0]).tolist()
    [0.011, 0.01, 0.009]
    """

    knots: Float[Array, " knots"]
    values: Float[Array, "knots+1 ..."]

    def __init__(self, knots: Numbers, values: Numbers) -> None:
        dtype = float_dtype(values)
        times, levels = numbers("knots", knots), numbers("values", values)
        if times.ndim != 1 or levels.shape[:1] != (times.size + 1,):
            raise InputError(
                f"knots has shape {times.shape} and values {levels.shape}; "
                "there must be a list of knots, and one more value than knots"
            )
        require("knots", times, lambda t: t > 0, "finite and above 0")
        require_increasing("knots", times)
        require("values", levels)
        self.knots, self.values = on_device(times, dtype), on_device(levels, dtype)

    def __call__(self, time: Numbers) -> Array:
        return self.values[locate(self.knots, jnp.asarray(time, self.knots.dtype))]


def locate(knots: Array, time: Array) -> Int[Array, "..."]:
    """How many of the sorted `knots` are at or before each time."""
    if knots.size == 0:
        return jnp.zeros(time.shape, jnp.int32)
    return _count(*jax.lax.stop_gradient((knots, time)))


@jax.jit
def _count(knots: Array, time: Array) -> Array:
    """By the means that makes the smallest program, which is also about the quickest."""
    if knots.size <= 2:
        return sum(((time >= knot).astype(jnp.int32) for knot in knots), jnp.int32(0))
    if knots.size <= 16:
        return (time[..., None] >= jnp.expand_dims(knots, range(time.ndim))).sum(-1, jnp.int32)
    first, left = jnp.zeros(time.shape, jnp.int32), knots.size
    while half := left // 2:
        first, left = jnp.where(time >= pick(knots, first + half), first + half, first), left - half
    count = jnp.where(time >= pick(knots, first), first + 1, first)
    return stored(count.astype(time.dtype)).astype(jnp.int32)


def values_of(parameter: Any) -> Any:
    """A parameter's array, whether it is constant or `Piecewise`."""
    return parameter.values if isinstance(parameter, Piecewise) else parameter


def steps_of(parameter: Array | Piecewise) -> tuple[Array, Array]:
    """Knots, with no gradient, and values by interval. A constant has one interval."""
    if isinstance(parameter, Piecewise):
        return jax.lax.stop_gradient(parameter.knots), parameter.values
    return jnp.zeros(0, parameter.dtype), parameter[None]
