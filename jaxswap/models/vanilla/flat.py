"""Models of one swap rate at its expiry: Black's and Bachelier's."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    check_unit,
    common_shape,
    float_dtype,
    numbers,
    on_device,
    require,
    require_non_negative,
)
from jaxswap.engines.analytic import Option, VanillaModel
from jaxswap.formulas import bachelier, black, payoff


class Bachelier(VanillaModel):
    """A normal swap rate, dF = vol · dW.

    >>> option = js.swaptions(5.0, 10, offset=0.0)
    >>> print(f"{js.price(js.Bachelier(0.009), js.Curve.flat(0.03), option):.6f}")
    0.058809
    """

    vol: Float[Array, "..."]

    parameters: ClassVar[dict[str, str]] = {"vol": "positive"}
    _by_option: ClassVar[bool] = True
    _is_smooth: ClassVar[bool] = True

    def __init__(self, vol: Numbers) -> None:
        level = numbers("vol", vol)
        require_non_negative("vol", level)
        check_unit("normal vol", level, payoff.LARGEST_NORMAL_VOL)
        self.vol = on_device(level, float_dtype(vol))

    def _price(self, option: Option) -> Array:
        forward, strike, expiry, _, sign, _ = option
        common_shape(vol=self.vol, swaptions=forward)
        return bachelier.price(forward, strike, expiry, self.vol, sign)


class Black(VanillaModel):
    """A shifted lognormal swap rate, dF = vol · (F + shift) dW. Calibration leaves the shift alone.

    >>> option = js.swaptions(5.0, 10, offset=0.0)
    >>> print(f"{js.price(js.Black(0.2, shift=0.02), js.Curve.flat(-0.005), option):.6f}")
    0.027997
    """

    vol: Float[Array, "..."]
    shift: Float[Array, "..."]

    parameters: ClassVar[dict[str, str]] = {"vol": "positive"}
    _by_option: ClassVar[bool] = True
    _is_smooth: ClassVar[bool] = True

    def __init__(self, vol: Numbers, *, shift: Numbers = 0.0) -> None:
        level, floor = numbers("vol", vol), numbers("shift", shift)
        require_non_negative("vol", level)
        require("shift", floor)
        check_unit("Black vol", level, payoff.LARGEST_BLACK_VOL)
        dtype = float_dtype(vol, shift)
        self.vol, self.shift = on_device(level, dtype), on_device(floor, dtype)

    def _price(self, option: Option) -> Array:
        forward, strike, expiry, _, sign, _ = option
        common_shape(vol=self.vol, shift=self.shift, swaptions=forward)
        return black.price(forward, strike, expiry, self.vol, self.shift, sign)

    def _lowest_rate(self, option: Option) -> Array:
        return jnp.broadcast_to(-self.shift, option.forward.shape)

    def _ceiling(self, option: Option) -> Array:
        rate = jnp.where(option.sign > 0, option.forward, option.strike)
        return jnp.add(*jnp.broadcast_arrays(rate, self.shift))
