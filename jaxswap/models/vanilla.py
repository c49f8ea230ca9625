"""Models of one swap rate at its expiry: Black's and Bachelier's."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.errors import InputError
from jaxswap.formulas import bachelier, black, payoff
from jaxswap.numerics.arrays import (
    Numbers,
    check_unit,
    common_shape,
    float_dtype,
    numbers,
    on_device,
    require,
    require_non_negative,
)
from jaxswap.products.schedules import padded


class Option(NamedTuple):
    """Options on swap rates. `sign` is +1 for a payer and −1 for a receiver."""

    forward: Array
    strike: Array
    expiry: Array
    tenor: Array
    sign: Array


class VanillaModel(eqx.Module):
    """A law for each swap rate under its own annuity measure. Parameters broadcast over a batch."""

    # Whether every array of the model has a value for each option, as a cube's have not.
    _by_option: ClassVar[bool] = False

    @abc.abstractmethod
    def _price(self, option: Option) -> Array:
        """The price per unit of annuity."""

    def _normal_vol(self, option: Option) -> Array | None:
        """The normal vol, if the model has it without going through a price."""
        return None

    def _ceiling(self, option: Option) -> Array:
        """The least upper bound of the price over all vols."""
        return jnp.full_like(option.forward, jnp.inf)


def for_options(model: Any, shape: tuple[int, ...], places: Callable[[], Any]) -> Any:
    """A model for a batch of `shape`, as one for the options at `places()` in its flat order."""
    if not getattr(model, "_by_option", False):
        return model

    def select(leaf: Array) -> Array:
        if leaf.ndim and common_shape(parameters=leaf, products=np.empty(shape)) != shape:
            raise InputError(
                f"the model has parameters of shape {leaf.shape}; they must broadcast to {shape}, "
                "that of the caps or trades"
            )
        return jnp.broadcast_to(leaf, shape).ravel()[places()] if leaf.ndim else leaf

    return jax.tree.map(select, model)


def padded_model(model: Any, shape: tuple[int, ...]) -> Any:
    """The model for a batch of `shape` once that is flat and padded, or None if it is larger."""
    leaves = jax.tree.leaves(model) if getattr(model, "_by_option", False) else []
    if not any(leaf.ndim for leaf in leaves):
        return model
    named = {name: x for name, x in vars(model).items() if eqx.is_array(x)}
    if common_shape(**named, swaptions=jax.ShapeDtypeStruct(shape, bool)) != shape:
        return None
    return jax.tree.map(lambda x: padded(x, shape, x.dtype) if x.ndim else x, model)


class Bachelier(VanillaModel):
    """A normal swap rate, dF = vol · dW.

    >>> option = js.swaptions(5.0, 10, offset=0.0)
    >>> print(f"{js.price(js.Bachelier(0.009), js.Curve.flat(0.03), option):.6f}")
    0.058809
    """

    vol: Float[Array, "..."]

    parameters: ClassVar[dict[str, str]] = {"vol": "positive"}
    _by_option: ClassVar[bool] = True

    def __init__(self, vol: Numbers) -> None:
        level = numbers("vol", vol)
        require_non_negative("vol", level)
        check_unit("normal vol", level, payoff.LARGEST_NORMAL_VOL)
        self.vol = on_device(level, float_dtype(vol))

    def _price(self, option: Option) -> Array:
        forward, strike, expiry, _, sign = option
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

    def __init__(self, vol: Numbers, *, shift: Numbers = 0.0) -> None:
        level, floor = numbers("vol", vol), numbers("shift", shift)
        require_non_negative("vol", level)
        require("shift", floor)
        check_unit("Black vol", level, payoff.LARGEST_BLACK_VOL)
        dtype = float_dtype(vol, shift)
        self.vol, self.shift = on_device(level, dtype), on_device(floor, dtype)

    def _price(self, option: Option) -> Array:
        forward, strike, expiry, _, sign = option
        common_shape(vol=self.vol, shift=self.shift, swaptions=forward)
        return black.price(forward, strike, expiry, self.vol, self.shift, sign)

    def _ceiling(self, option: Option) -> Array:
        rate = jnp.where(option.sign > 0, option.forward, option.strike)
        return jnp.add(*jnp.broadcast_arrays(rate, self.shift))
