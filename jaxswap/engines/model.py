"""The contract of a model. Its hooks are read through this module's functions.

A model declares what it can give by its base classes, and a method asks for one of those:

    VanillaModel     a smile: the price of an option on one swap rate
    SwapRateModel    the law of a swap rate, as a deviation and a skew
    CurveModel       bonds in a state, and paths of the whole curve
    RateModel        paths of one rate
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    cast,
    common_shape,
    float_dtype,
    is_traced,
    numbers,
    operands,
    require,
    require_non_negative,
)
from jaxswap.core.display import Printed
from jaxswap.core.errors import InputError
from jaxswap.core.records import Module
from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.products.compounded import FlatCompounded
from jaxswap.products.european import FlatSwaptions

# The kinds of parameter.
RANGES = {
    "real": (-np.inf, np.inf),
    "positive": (0, np.inf),
    "fraction": (0, 1),
    "signed-fraction": (-1, 1),
    "correlation": (-1, 1),
}


class Model(Printed):
    """Parameters, as a pytree. `parameters` names those that are fitted, with the kind of each."""

    # Whether today's curve follows from the parameters, as its `curve`, and is not an input.
    _makes_curve: ClassVar[bool] = False
    # Whether every array of the model has a value for each option, as a cube's have not.
    _by_option: ClassVar[bool] = False
    # What to tell a user whose option it prices as NaN, or by a formula that does not hold there.
    _advice: ClassVar[str] = "check that its forward, strike and dates are in the model's range"

    def _sequences(self) -> tuple[str, ...]:
        """The parameters, other than `Piecewise` ones, whose first axis is time."""
        return ()

    def _checked_curve(self, curve: AnyCurve) -> AnyCurve:
        """The curve to price on. A model that makes its own refuses any other, and returns its
        own as a function of its parameters, so that their gradient is whole."""
        return curve

    def _caution(self, options: FlatSwaptions, shape: tuple[int, ...]) -> str | None:
        """Why prices of this batch are not to be trusted, if concrete inputs show it."""
        return None

    def _averaging_ratio(self, curve: AnyCurve, caplets: FlatCompounded) -> Array | None:
        """Each compounded rate's deviation, over that of a term rate which is as long and is set at
        its `expiry`. With None it is 1, as it is for a constant vol and no mean reversion."""
        return None

    def _padded(self) -> Self:
        """The same model, with any grids that follow a day's quotes at standard sizes."""
        return self


# A user's own method may price any module.
AnyModel: TypeAlias = Model | eqx.Module


def curve_for(model: AnyModel, curve: AnyCurve) -> AnyCurve:
    """`curve`, once it is known to suit."""
    check_curve(curve)
    # Equinox builds a module for each bound method, which takes as long as pricing 50 swaptions.
    return type(model)._checked_curve(model, curve) if isinstance(model, Model) else curve


def advice_for(model: AnyModel) -> str:
    return model._advice if isinstance(model, Model) else Model._advice


def makes_curve(model: AnyModel) -> bool:
    return isinstance(model, Model) and model._makes_curve


def averaging_ratio(model: AnyModel, curve: AnyCurve, caplets: FlatCompounded) -> Array | None:
    return model._averaging_ratio(curve, caplets) if isinstance(model, Model) else None


def sequences(model: AnyModel) -> tuple[str, ...]:
    return model._sequences() if isinstance(model, Model) else ()


def padded_model(model: AnyModel) -> AnyModel:
    return model._padded() if isinstance(model, Model) else model


def varies_by_option(model: AnyModel) -> bool:
    """Whether the model has arrays for parameters, which broadcast over a batch."""
    by_option = isinstance(model, Model) and model._by_option
    return by_option and any(np.ndim(leaf) for leaf in jax.tree.leaves(model))


def for_options(model: Module, shape: tuple[int, ...], rows: Any) -> Module:
    """A model for a batch of `shape`, as one for the options at `rows` in its flat order."""

    def select(leaf: Array) -> Array:
        if leaf.ndim and common_shape(parameters=leaf, products=np.empty(shape)) != shape:
            raise InputError(
                f"the model has parameters of shape {leaf.shape}; they must broadcast to {shape}, "
                "that of the caps or trades"
            )
        xp = array_module(leaf, rows)
        return leaf if leaf.shape in ((), (1,)) else xp.broadcast_to(leaf, shape).ravel()[rows]

    return jax.tree.map(select, model) if varies_by_option(model) else model


def bond_arguments(
    model: Model, curve: AnyCurve, time: Numbers, maturity: Numbers, state: Numbers, size: int
) -> tuple[Any, ...]:
    """The arguments of a `bond_price`, checked and in one float type."""
    check_curve(curve)
    dtype = float_dtype(model, curve, time, maturity, state)
    times, x = cast(operands(time=time, maturity=maturity), dtype), numbers("state", state, dtype)
    require_non_negative("time", times[0])
    if not is_traced(times):
        require("maturity", times[1], lambda t: t >= times[0], "at or after the time")
    if x.shape[-1:] != (size,):
        raise InputError(f"state has shape {x.shape}; its last axis must have length {size}")
    return *cast((model, model._checked_curve(curve)), dtype), *times, x


class QuotedVols(NamedTuple):
    """What a recipe sees of a market: NumPy arrays with an entry for each quote that is used."""

    curve: AnyCurve
    expiry: np.ndarray
    end: np.ndarray
    forward: np.ndarray
    offset: np.ndarray
    vol: np.ndarray


class Recipe(NamedTuple):
    """How a model is fitted to a market by name.

    Attributes:
        start: From the quotes, and those of `options` that were given, to the model to start from
            and the keywords of `calibrate`.
        options: Which of `mean_reversion`, `beta` and `shift` it takes.
        reach_bp: It is fitted to strikes this near the money; with 0, to the matrix alone.
        check_paths: If its prices are approximate, the most paths that check them.
    """

    start: Callable[..., tuple[Model, dict[str, Any]]]
    options: tuple[str, ...] = ("mean_reversion",)
    reach_bp: float = 0.0
    check_paths: int = 0
