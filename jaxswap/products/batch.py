"""What all products share: a batch of any shape, held flat and padded to a bucket size."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.errors import InputError
from jaxswap.numerics.arrays import Numbers, common_shape, concrete, is_traced, require
from jaxswap.numerics.records import Record
from jaxswap.products.leg import Leg, regular_leg
from jaxswap.products.schedules import Schedules, padded

LONGEST_TENOR = 200.0
HIGHEST_FREQUENCY = 366.0


class Batch(Record):
    """A batch of products on swap legs. Compiled code sees only its bucket sizes, not `shape`."""

    shape: tuple[int, ...] = eqx.field(static=True)
    _schedules: Schedules
    _notional: Float[Array, " size"]
    # 0 for padding and for elements with a bad traced input, whose terms are stand-ins.
    _valid: Float[Array, " size"]

    @property
    def notional(self) -> Float[Array, "..."]:
        return unpadded(self._notional, self.shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"


Product = TypeVar("Product", bound=Batch)
Module = TypeVar("Module", bound=eqx.Module)


def changed(product: Module, **fields: Any) -> Module:
    """`dataclasses.replace`, at a fraction of its cost."""
    copy = object.__new__(type(product))
    vars(copy).update(vars(product), **fields)
    return copy


def flattened(product: Product) -> Product:
    """The same arrays as a one-dimensional batch, padding included."""
    inner = {name: flattened(x) for name, x in vars(product).items() if isinstance(x, Batch)}
    return changed(product, shape=product._valid.shape, **inner)


def unpadded(values: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `padded`."""
    if values.shape == shape:
        return values
    if is_traced(values):
        return values[: math.prod(shape)].reshape(shape)
    # Slicing on the device would compile a program for each new shape.
    return jax.device_put(np.asarray(values)[: math.prod(shape)].reshape(shape))


def screen(shape: tuple[int, ...], dtype: Any, valid: Any, **terms: Any) -> dict[str, Array]:
    """Each term as a padded field, with zeros wherever any term is not finite or not `valid`."""
    xp = jnp if is_traced(valid, terms) else np
    valid = xp.broadcast_to(valid, shape)
    for term in terms.values():
        valid = valid & xp.broadcast_to(xp.isfinite(term), shape)
    fields = {name: xp.where(valid, xp.broadcast_to(t, shape), 0) for name, t in terms.items()}
    return {f"_{name}": padded(x, shape, dtype) for name, x in {**fields, "valid": valid}.items()}


def usable_time(time: Any) -> tuple[Any, Any]:
    """Whether each time is finite and not in the past, and the times with 0 for the others."""
    xp = jnp if is_traced(time) else np
    usable = (time >= 0) & (time < np.inf)
    return usable, xp.where(usable, time, 0)


def regular_legs(
    tenor: Numbers, frequency: Numbers, float_frequency: Numbers | None, name: str = "tenor"
) -> tuple[list[tuple[Leg, Leg]], list[float], np.ndarray]:
    """The distinct pairs of legs from time 0, their fixed frequencies, and which each swap has."""
    floating = frequency if float_frequency is None else float_frequency
    given = {name: tenor, "frequency": frequency, "float_frequency": floating}
    terms = {key: concrete(key, value) for key, value in given.items()}
    for key, values in terms.items():
        limit = LONGEST_TENOR if key == name else HIGHEST_FREQUENCY
        require(key, values, lambda x: (x > 0) & (x <= limit), f"above 0 and at most {limit:g}")  # noqa: B023
    shape = common_shape(**terms)
    levels, codes = zip(*(np.unique(x, return_inverse=True) for x in terms.values()), strict=True)
    sizes = [max(1, len(level)) for level in levels]
    kinds, choice = np.unique(np.ravel_multi_index(codes, sizes), return_inverse=True)
    rows = zip(
        *(x[i] for x, i in zip(levels, np.unravel_index(kinds, sizes), strict=True)), strict=True
    )
    distinct = [tuple(map(float, row)) for row in rows] or [(1.0, 1.0, 1.0)]
    legs = [
        (regular_leg(years, fixed), regular_leg(years, other)) for years, fixed, other in distinct
    ]
    return legs, [row[1] for row in distinct], choice.reshape(shape)


def given_legs(
    fixed: Leg | Sequence[Leg], floating: Leg | Sequence[Leg] | None
) -> tuple[list[tuple[Leg, Leg]], np.ndarray]:
    """The pairs of legs, and which each swap has. A single leg serves every swap."""
    sides = {"fixed": fixed, "floating": fixed if floating is None else floating}
    arrays = {name: np.array(side, dtype=object) for name, side in sides.items()}
    for name, array in arrays.items():
        if array.size == 0 or not all(isinstance(leg, Leg) for leg in array.flat):
            raise InputError(f"{name} must be a Leg or a list of them")
    shape = common_shape(**arrays)
    distinct: dict[tuple[Leg, Leg], int] = {}
    pairs = zip(*(np.broadcast_to(array, shape).flat for array in arrays.values()), strict=True)
    choice = [distinct.setdefault(pair, len(distinct)) for pair in pairs]
    return list(distinct), np.reshape(choice, shape)
