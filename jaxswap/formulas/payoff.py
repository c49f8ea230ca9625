"""What Black's and Bachelier's formulas share: intrinsic value, checks, and implied vol.

Both price as intrinsic value plus a time value that payer and receiver have in common, so parity
is exact and no far-out-of-the-money price is a difference of large numbers.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import is_traced, require, require_non_negative
from jaxswap.core.derivatives import Residual, elementwise, implicit
from jaxswap.core.tiles import map_elements

# No rates market quotes vols beyond these; larger ones are percent or basis points.
LARGEST_NORMAL_VOL = 0.25
LARGEST_BLACK_VOL = 10.0


def plain(*values: Any) -> bool:
    """Whether all of `values` are single, concrete numbers."""
    return not is_traced(values) and all(np.ndim(value) == 0 for value in values)


def check_plain(forward: Any, strike: Any, expiry: Any, vol: Any) -> None:
    """Refuse a bad single number. In an array, a bad element gives NaN and spares the rest."""
    for name, value, check in (
        ("forward", forward, require),
        ("strike", strike, require),
        ("expiry", expiry, require_non_negative),
        ("vol", vol, require_non_negative),
    ):
        if plain(value):
            check(name, value)


def all_finite(*values: Array) -> Array:
    good = jnp.isfinite(values[0])
    for value in values[1:]:
        good &= jnp.isfinite(value)
    return good


def time_value_of(price: Array, forward: Array, strike: Array, sign: Array) -> tuple[Array, Array]:
    """Price less intrinsic value, and whether it is negative by more than rounding explains."""
    intrinsic = jnp.maximum(sign * (forward - strike), 0)
    slack = float(jnp.finfo(price.dtype).eps) * (jnp.abs(forward) + jnp.abs(strike) + intrinsic)
    value = price - intrinsic
    return value, value < jnp.where(intrinsic > 0, -slack, 0)


def invert(
    total_vol: Callable[..., Array],
    price_error: Residual,
    failures: Callable[..., Sequence[Array]],
    arguments: Sequence[Array],
) -> Array:
    """The implied vol of (price, forward, strike, expiry, ...), and NaN where there is none.

    `total_vol` finds σ√T, at which `price_error` is zero. It gets the arguments as they are, since
    guarding them slows every step; only the derivatives need stand-ins.
    """

    def vol_of(*tile: Array) -> Array:
        arrays = jnp.broadcast_arrays(*tile)
        failed = functools.reduce(operator.or_, failures(*arrays))
        scale = jnp.broadcast_to(1 / jnp.sqrt(tile[3]), failed.shape)
        return jnp.where(failed, jnp.nan, total_vol(*arrays) * scale)

    def residual(vol: Array, arguments: Sequence[Array]) -> Array:
        failed = jnp.isnan(vol)
        vol, *arrays = (jnp.where(failed, 1, x) for x in jnp.broadcast_arrays(vol, *arguments))
        return price_error(vol * jnp.sqrt(arrays[3]), arrays)

    vol = map_elements(vol_of, jax.lax.stop_gradient(arguments))
    return implicit(residual, vol, arguments, elementwise)
