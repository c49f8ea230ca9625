"""Quoted normal vols, interpolated."""

import itertools
from typing import ClassVar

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
from jaxswap.numerics.small_matrices import add_up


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
        axes = jax.lax.stop_gradient((self.expiries, self.tenors, self.offsets))
        point = (option.expiry, jnp.round(12 * option.tenor) / 12, option.strike - option.forward)
        vol = add_up(
            u * v * w * self.vol[i, j, k]
            for (i, u), (j, v), (k, w) in itertools.product(*map(_neighbours, axes, point))
        )
        return bachelier.price(option.forward, option.strike, option.expiry, vol, option.sign)


def _neighbours(axis: Array, x: Array) -> list[tuple[Array, Array]]:
    """The grid points on either side of x, each with its weight."""
    passed = locate(axis, x)
    lower, upper = jnp.maximum(passed - 1, 0), jnp.minimum(passed, len(axis) - 1)
    between = upper > lower
    share = jnp.where(
        between, (x - axis[lower]) / jnp.where(between, axis[upper] - axis[lower], 1), 0
    )
    return [(lower, 1 - share), (upper, share)]
