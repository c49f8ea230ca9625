"""Quoted normal vols, interpolated."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.errors import InputError
from jaxswap.formulas import bachelier, payoff
from jaxswap.models.vanilla import Option, VanillaModel
from jaxswap.numerics.arrays import (
    Numbers,
    check_unit,
    float_dtype,
    numbers,
    on_device,
    require_increasing,
    require_non_negative,
)
from jaxswap.numerics.piecewise import locate


class BachelierCube(VanillaModel):
    """Bachelier's model, with vols given on a grid of expiry, tenor and strike less forward.

    Vols are linear along each axis and flat outside the grid. A swap's tenor is rounded to whole
    months. The axes have zero gradient. `Market.cube` builds one from a market's quotes.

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
        given = {"expiries": expiries, "tenors": tenors, "offsets": offsets}
        axes, level = [numbers(*item) for item in given.items()], numbers("vol", vol)
        if [axis.shape for axis in axes] != [(n,) for n in level.shape] or level.size == 0:
            raise InputError(f"vol has shape {level.shape}; it must be (expiries, tenors, offsets)")
        for name, axis in zip(given, axes, strict=True):
            require_increasing(name, axis)
        require_non_negative("vol", level)
        check_unit("normal vol", level, payoff.LARGEST_NORMAL_VOL)
        arrays = (on_device(array, float_dtype(vol)) for array in (*axes, level))
        self.expiries, self.tenors, self.offsets, self.vol = arrays

    def _price(self, option: Option) -> Array:
        point = (option.expiry, nearest_month(option.tenor), option.strike - option.forward)
        vol = interpolate((self.expiries, self.tenors, self.offsets), point, self.vol)
        return bachelier.price(option.forward, option.strike, option.expiry, vol, option.sign)


def nearest_month(years: Any) -> Any:
    """The length by which a cube knows a swap, for a NumPy or a JAX array."""
    return (12 * years).round() / 12


def interpolate(axes: Sequence[Array], point: Sequence[Array], table: Array) -> Array:
    """`table` at `point`: linear along each axis, and flat outside the grid.

    It is NaN only where it draws on an entry that is not finite.
    """
    brackets = list(map(_bracket, jax.lax.stop_gradient(axes), point))

    def along(table: Array, index: tuple[Array, ...]) -> Array:
        if len(index) == len(brackets):
            return table[index]
        lower, upper, share = brackets[len(index)]
        first, second = (along(table, (*index, k)) for k in (lower, upper))
        return first + share * (second - first)

    finite = jnp.isfinite(table)
    spoilt = along(jnp.where(finite, 0, 1).astype(table.dtype), ()) > 0
    return jnp.where(spoilt, jnp.nan, along(jnp.where(finite, table, 0), ()))


def _bracket(axis: Array, x: Array) -> tuple[Array, Array, Array]:
    """The grid points on either side of x, and how far it is from the first to the second."""
    passed = locate(axis, x)
    lower, upper = jnp.maximum(passed - 1, 0), jnp.minimum(passed, len(axis) - 1)
    between = upper > lower
    width = jnp.where(between, axis[upper] - axis[lower], 1)
    return lower, upper, jnp.where(between, (x - axis[lower]) / width, 0)
