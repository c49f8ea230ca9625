"""Losses, each as its share of the squared error, so that every fit is one of least squares."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.errors import InputError

Loss: TypeAlias = str | Callable[[Array], Array]

# Under this size of error, a user's loss is taken as a parabola.
_LEAST_ERROR = 1e-3


def _cauchy(z: Array) -> Array:
    small = z < 1e-4
    wide = jnp.where(small, 1, z)
    return jnp.where(small, 1 - z / 2 + z * z / 3 - z**3 / 4, jnp.log1p(wide) / wide)


# Functions of z = error².
_SHARES: dict[str, Callable[[Array], Array]] = {
    "squared": jnp.ones_like,
    "soft_l1": lambda z: 2 / (1 + jnp.sqrt(1 + z)),
    "cauchy": _cauchy,
}
LOSSES = tuple(_SHARES)


class OwnLoss(NamedTuple):
    """`function` takes errors in the quotes' `shape`, which lie at `places` among the padded."""

    function: Callable[[Array], Array]
    shape: tuple[int, ...]
    places: tuple[int, ...]

    def __call__(self, errors: Array) -> Array:
        places = np.array(self.places, np.int32)
        losses = jnp.asarray(self.function(errors.ravel()[places].reshape(self.shape)))
        if losses.shape != self.shape:
            raise InputError(
                f"loss gives shape {losses.shape}; it must give one number for each error, in "
                f"their shape, {self.shape}"
            )
        padded = jnp.zeros(errors.size, errors.dtype).at[places]
        return padded.set(losses.ravel().astype(errors.dtype)).reshape(errors.shape)


def checked_loss(loss: Loss, shape: tuple[int, ...], places: Any, dtype: Any) -> str | OwnLoss:
    if not callable(loss):
        return loss
    with jax.ensure_compile_time_eval():
        at_zero, *others = (np.asarray(loss(jnp.full(shape, x, dtype))) for x in (0, -1, 1))
    if not (np.abs(at_zero) <= 8 * np.finfo(dtype).eps).all():
        raise InputError(f"loss is {at_zero.max():g} for an error of 0; it must be 0 there")
    if (least := np.min(others)) < 0:
        raise InputError(f"loss is {least:g} for an error of -1 or 1; it must never be negative")
    return OwnLoss(loss, shape, tuple(np.asarray(places).tolist()))


def share_of(loss: str | OwnLoss, errors: Array) -> Array:
    """The loss over the squared error. It is NaN where the loss is negative."""
    if isinstance(loss, str):
        return _SHARES[loss](errors**2)
    least = jnp.where(errors < 0, -1, 1).astype(errors.dtype) * _LEAST_ERROR
    errors = jnp.where(jnp.abs(errors) < _LEAST_ERROR, least, errors)
    share = loss(errors) / errors**2
    return jnp.where(share >= 0, share, jnp.nan)
