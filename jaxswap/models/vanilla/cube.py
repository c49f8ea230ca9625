"""Quoted normal vols, interpolated."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    check_unit,
    float_dtype,
    numbers,
    on_device,
    pick,
    require_increasing,
    require_non_negative,
)
from jaxswap.core.errors import InputError
from jaxswap.core.records import changed
from jaxswap.core.tiles import standard_size
from jaxswap.engines.analytic import Option, VanillaModel
from jaxswap.engines.model import Model
from jaxswap.formulas import bachelier, payoff
from jaxswap.numerics.piecewise import locate

# The least standard sizes of the axes of expiry, tenor and offset.
LEAST_POINTS = (16, 16, 4)


class BachelierCube(VanillaModel):
    """Bachelier's model, with vols given on a grid of expiry, tenor and strike less forward.

    Vols are linear along each axis and flat outside the grid. A swap's tenor is rounded to whole
    months. At a quoted offset, where the smile has a corner, its slope is the mean of the two
    sides', as a central bump finds it. The axes have zero gradient.
    `Market.cube` builds one from a market's quotes.

    >>> cube = js.BachelierCube([1.0, 5.0], [10.0], [0.0], [[[0.008]], [[0.010]]])
    >>> curve, option = js.Curve.flat(0.03), js.swaptions(2.0, 10)
    >>> print(f"{js.implied_vol(js.price(cube, curve, option), curve, option):.6f}")
    0.008500
    """

    expiries: Float[Array, " expiries"]
    tenors: Float[Array, " tenors"]
    offsets: Float[Array, " offsets"]
    vol: Float[Array, "expiries tenors offsets"]

    parameters: ClassVar[dict[str, str]] = {"vol": "positive"}

    def __init__(self, expiries: Numbers, tenors: Numbers, offsets: Numbers, vol: Numbers) -> None:
        arguments = {"expiries": expiries, "tenors": tenors, "offsets": offsets}
        axes, level = [numbers(*item) for item in arguments.items()], numbers("vol", vol)
        if [axis.shape for axis in axes] != [(n,) for n in level.shape] or level.size == 0:
            raise InputError(f"vol has shape {level.shape}; it must be (expiries, tenors, offsets)")
        for name, axis in zip(arguments, axes, strict=True):
            require_increasing(name, axis)
        require_non_negative("vol", level)
        check_unit("normal vol", level, payoff.LARGEST_NORMAL_VOL)
        arrays = (on_device(array, float_dtype(vol)) for array in (*axes, level))
        self.expiries, self.tenors, self.offsets, self.vol = arrays

    def _padded(self) -> Self:
        return changed(self, **padded_grid(self, ("expiries", "tenors", "offsets"), ["vol"]))

    def _price(self, option: Option) -> Array:
        vol = cube_vol(self, option)
        return bachelier.price(option.forward, option.strike, option.expiry, vol, option.sign)


def cube_vol(cube: BachelierCube, option: Option) -> Array:
    def at(tenor: Array, expiry: Array, offset: Array) -> Array:
        axes = (cube.expiries, cube.tenors, cube.offsets)
        return interpolate(axes, (expiry, tenor, offset), cube.vol, both_sides=True)

    return option.look_up(at, option.strike - option.forward, is_vol=True)


def padded_axis(axis: Any, least: int = LEAST_POINTS[0]) -> Any:
    """An axis of standard size. The extra points come first, where a cube is flat."""
    xp, extra = array_module(axis), standard_size(len(axis), least) - len(axis)
    points = xp.asarray(axis)
    return xp.append(points[0] - np.arange(extra, 0, -1, dtype=points.dtype), points)


def padded_grid(model: Model, axes: Sequence[str], tables: Sequence[str]) -> dict[str, Any]:
    """The named fields of a model, on `padded_axis` of each of its `axes`."""
    fields = vars(model)
    padded = {
        name: padded_axis(fields[name], n) for name, n in zip(axes, LEAST_POINTS, strict=False)
    }
    extra = [(len(padded[name]) - len(fields[name]), 0) for name in axes]
    return padded | {name: array_module(model).pad(fields[name], extra, "edge") for name in tables}


@jax.jit(static_argnames="both_sides")
def interpolate(
    axes: Sequence[Array], point: Sequence[Array], table: Array, both_sides: bool = False
) -> Array:
    """`table` at `point`: linear along each axis, and flat outside the grid.

    It is NaN only where it draws on an entry that is not finite. With `both_sides`, the slope along
    the last axis, within rounding of a grid point, is the mean of those on either side.
    """
    *axes, last = jax.lax.stop_gradient(axes)
    point, slack = jnp.broadcast_arrays(*point), 64 * float(jnp.finfo(table.dtype).eps)
    brackets = [[_bracket(axis, x, 0.0)] for axis, x in zip(axes, point, strict=False)]
    brackets.append(
        [_bracket(last, point[-1], x) for x in ((-slack, slack) if both_sides else [0])]
    )
    # One gather fetches every corner, and so one scatter serves in reverse mode.
    index = jnp.zeros(point[0].shape, jnp.int32)
    for done, sides in enumerate(reversed(brackets)):
        ends = jnp.stack([jnp.stack(side[:2]) for side in sides])
        stride = math.prod(table.shape[table.ndim - done :])
        index = index[None, None] + stride * jnp.expand_dims(ends, range(2, 2 + 2 * done))
    values = pick(table.ravel(), index)
    invalid = (~jnp.isfinite(values)).astype(table.dtype)
    values = jnp.nan_to_num(values, posinf=0, neginf=0)
    for sides in brackets:
        values, invalid = (_between(x, [side[2] for side in sides]) for x in (values, invalid))
    return jnp.where(invalid > 0, jnp.nan, values)


def _between(corners: Array, shares: list[Array]) -> Array:
    """The mean over the first axis of lines along the second."""
    first, second = corners[:, 0], corners[:, 1]
    share = jnp.expand_dims(jnp.stack(shares), range(1, first.ndim - shares[0].ndim))
    lines = first + share * (second - first)
    return lines[0] if len(shares) == 1 else 0.5 * (lines[0] + lines[1])


def _bracket(axis: Array, x: Array, offset: float) -> tuple[Array, Array, Array]:
    """The grid points on either side of x + offset, and how far x is from one to the other."""
    passed = locate(axis, x + offset)
    lower, upper = jnp.maximum(passed - 1, 0), jnp.minimum(passed, len(axis) - 1)
    between, start = upper > lower, pick(axis, lower)
    width = jnp.where(between, pick(axis, upper) - start, 1)
    return lower, upper, jnp.where(between, (x - start) / width, 0)
