"""Forms of the correlation between a market model's forwards, and the reduction of its rank."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    float_dtype,
    is_traced,
    on_device,
    require,
    require_non_negative,
    single,
)
from jaxswap.core.errors import InputError
from jaxswap.models.lmm.vols import Form
from jaxswap.numerics.spectral import leading_part, rounding


class CorrelationForm(Form):
    """A parametric correlation. Given NumPy arrays, `_table` returns one, to check eagerly."""


def _require_fraction(name: str, value: Any) -> None:
    require(name, value, lambda x: (x >= 0) & (x <= 1), "from 0 to 1")


class ExponentialCorrelation(CorrelationForm):
    """floor + (1 − floor) exp(−decay · gap), for forwards whose resets are `gap` years apart.

    >>> list(js.ExponentialCorrelation(0.1, floor=0.4).parameters)
    ['decay', 'floor']
    """

    decay: Float[Array, ""]
    floor: Float[Array, ""]

    parameters: ClassVar[dict[str, str]] = {"decay": "positive", "floor": "fraction"}

    def __init__(self, decay: Numbers, floor: Numbers = 0.0) -> None:
        dtype = float_dtype(decay, floor)
        rate, limit = single("decay", decay, dtype), single("floor", floor, dtype)
        require_non_negative("decay", rate)
        _require_fraction("floor", limit)
        self.decay, self.floor = on_device(rate, dtype), on_device(limit, dtype)

    def _in_range(self) -> Array:
        return (self.decay >= 0) & (self.floor >= 0) & (self.floor <= 1)

    def _table(self, times: Array) -> Array:
        xp = array_module(self, times)
        gap = abs(times[None, :-1] - times[:-1, None])
        return 1 + (1 - self.floor) * xp.expm1(-self.decay * gap)


class SchoenmakersCoffey(CorrelationForm):
    """The two-parameter correlation of Schoenmakers and Coffey (2003), for four forwards or more.

    `farthest` is that of the first forward with the last. `bend` makes late neighbours more alike
    than early ones: it is their η as a share of its limit, −ln(farthest), so 0 to 1 is all valid.

    >>> list(js.SchoenmakersCoffey(0.4, bend=0.5).parameters)
    ['farthest', 'bend']
    """

    farthest: Float[Array, ""]
    bend: Float[Array, ""]

    parameters: ClassVar[dict[str, str]] = {"farthest": "fraction", "bend": "fraction"}

    def __init__(self, farthest: Numbers, bend: Numbers = 0.0) -> None:
        dtype = float_dtype(farthest, bend)
        least, share = single("farthest", farthest, dtype), single("bend", bend, dtype)
        require("farthest", least, lambda x: (x > 0) & (x <= 1), "above 0 and at most 1")
        _require_fraction("bend", share)
        self.farthest, self.bend = on_device(least, dtype), on_device(share, dtype)

    def _require_size(self, count: int) -> None:
        if count < 4:
            raise InputError(f"SchoenmakersCoffey needs at least 4 forwards; times makes {count}")

    def _in_range(self) -> Array:
        return (self.farthest > 0) & (self.farthest <= 1) & (self.bend >= 0) & (self.bend <= 1)

    def _table(self, times: Array) -> Array:
        xp, m = jnp if is_traced(self, times) else np, len(times) - 1
        i, j = np.indices((m, m), times.dtype) + 1
        shape = i * i + j * j + i * j - 3 * (m - 1) * (i + j) + (2 * m * m - m - 4)
        power = abs(i - j) / (m - 1) * (1 + self.bend * (shape / ((m - 2) * (m - 3))))
        return xp.exp(power * xp.log(self.farthest))


def _is_reducible(values: Any, kept: Any, rank: int) -> Any:
    """Whether the cut falls in a gap between eigenvalues, and leaves each forward some variance."""
    slack = rounding(len(values), values.dtype)
    return ((values[rank - 1] - values[rank] > slack) | (values[rank] <= slack)) & (
        kept > slack
    ).all()


def require_reducible(matrix: np.ndarray, rank: int) -> None:
    values, vectors = np.linalg.eigh(matrix)
    if not _is_reducible(values[::-1], vectors[:, -rank:] ** 2 @ values[-rank:], rank):
        raise InputError(
            f"correlation cannot be reduced to rank {rank}: its leading eigenvectors are not "
            "unique, or leave a forward with no variance"
        )


def reduced(matrix: Float[Array, "n n"], rank: int) -> tuple[Array, Bool[Array, ""]]:
    """The leading principal components, scaled back to a unit diagonal, and whether they exist."""
    part, values = leading_part(matrix, rank)
    valid = _is_reducible(values, jnp.diag(part), rank)
    part = jnp.where(valid, part, 1)
    scale = jax.lax.rsqrt(jnp.diag(part))
    return part * jnp.outer(scale, scale), valid
