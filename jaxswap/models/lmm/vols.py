"""Forms of a market model's vols, each of which fills a table of (period, forward)."""

import abc
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxswap.core.arrays import (
    Numbers,
    cast,
    float_dtype,
    is_traced,
    numbers,
    on_device,
    pick,
    require,
    require_non_negative,
    single,
)
from jaxswap.core.display import Printed
from jaxswap.core.errors import InputError
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.numerics.piecewise import Piecewise, steps_of, values_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Form(Printed):
    """A few parameters that stand for a square table, once the model's grid is known."""

    parameters: ClassVar[dict[str, str]]

    def _require_size(self, count: int) -> None:
        """Refuse a grid of `count` forwards if it does not suit."""

    @abc.abstractmethod
    def _in_range(self) -> Bool[Array, ""]:
        """Whether finite parameters are valid. Invalid ones become 0.5, which must be safe."""

    @abc.abstractmethod
    def _table(self, times: Float[Array, " n+1"]) -> Float[Array, "n n"]: ...


class VolForm(Form):
    # The parameters that are lists in time, and so are smoothed by `calibrate`.
    _sequences: ClassVar[tuple[str, ...]]

    @abc.abstractmethod
    def _level(self) -> float:
        """The rough size of concrete vols, which shows whether they were given in percent."""


def _factor(name: str, value: Any, dtype: Any) -> Any:
    levels = numbers(name, values_of(value))
    if levels.ndim > 1 or levels.size == 0:
        raise InputError(
            f"{name} has shape {levels.shape}; it must be a number, a list or a Piecewise"
        )
    require_non_negative(name, levels)
    return cast(value, dtype) if isinstance(value, Piecewise) else on_device(levels, dtype)


def _require_length(name: str, factor: Any, *lengths: int) -> None:
    if not isinstance(factor, Piecewise) and factor.ndim and len(factor) not in lengths:
        wanted = " or ".join(map(str, lengths))
        raise InputError(f"vol.{name} has {len(factor)} values; this grid needs {wanted}")


def _mean(factor: Any) -> float:
    return 1.0 if factor is None else float(np.mean(np.asarray(values_of(factor))))


def _usable(*factors: Any) -> Array:
    tests = []
    for knots, values in map(steps_of, factors):
        tests += [values.ravel() >= 0, jnp.diff(jnp.pad(knots, (1, 0))) > 0]
    return jnp.concatenate(tests).all()


def _at(factor: Any, time: Array) -> Array:
    if not isinstance(factor, Piecewise):
        return jnp.broadcast_to(factor, time.shape)
    return pick(factor.values, jnp.searchsorted(factor.knots, time, "right", method="compare_all"))


def _root_mean_square(shares: Array, values: Array) -> Array:
    """Over the last axis. If all values are zero it is their mean, which has a derivative."""
    square = (shares * values**2).sum(axis=-1)
    return jnp.where(square > 0, safe_sqrt(square), (shares * values).sum(axis=-1))


def _rms_between(factor: Piecewise, lower: Array, upper: Array) -> Array:
    """The root mean square of a step function between two times."""
    knots = jax.lax.stop_gradient(factor.knots)
    ends = jnp.pad(knots, 1, constant_values=(-jnp.inf, jnp.inf))
    reached = jnp.clip(ends[None, None], lower[..., None], upper[..., None])
    shares = jnp.diff(reached) / (upper - lower)[..., None]
    return _root_mean_square(shares, factor.values[None, None])


def _lags(times: Array) -> tuple[Array, Array]:
    """Each forward's time to reset, at the end and at the start of each period."""
    return times[None, :-1] - times[1:, None], times[None, :-1] - times[:-1, None]


class SeparableVol(VolForm):
    """A `DisplacedLMM`'s vols as the product by_forward · by_lag · by_period.

    Each is a number, a list or a `Piecewise`. Lists run over the forwards, over the whole periods
    left before a forward resets (0 first), and over the periods. A `Piecewise` is a function of the
    reset time, of the time to reset, and of calendar time. A factor left out is 1 and is never
    fitted, so `by_lag` alone makes the vols time-homogeneous.

    >>> js.SeparableVol(by_lag=js.Piecewise([2.0], [0.25, 0.2])).parameters
    {'by_lag': 'positive'}
    """

    by_forward: Float[Array, "..."] | Piecewise | None
    by_lag: Float[Array, "..."] | Piecewise | None
    by_period: Float[Array, "..."] | Piecewise | None

    _sequences: ClassVar[tuple[str, ...]] = ("by_forward", "by_lag", "by_period")

    def __init__(
        self,
        *,
        by_forward: Numbers | Piecewise | None = None,
        by_lag: Numbers | Piecewise | None = None,
        by_period: Numbers | Piecewise | None = None,
    ) -> None:
        factors = (by_forward, by_lag, by_period)
        if all(factor is None for factor in factors):
            raise InputError("give at least one of by_forward, by_lag and by_period")
        self.by_forward, self.by_lag, self.by_period = (
            None if factor is None else _factor(name, factor, float_dtype(factors))
            for name, factor in zip(self._sequences, factors, strict=True)
        )

    @property
    def parameters(self) -> dict[str, str]:  # type: ignore[override]
        return {name: "positive" for name in self._sequences if getattr(self, name) is not None}

    def _require_size(self, count: int) -> None:
        for name in self.parameters:
            # No forward has count − 1 whole periods before it, so that value may be left out.
            _require_length(name, getattr(self, name), *[count - 1] * (name == "by_lag"), count)

    def _level(self) -> float:
        return _mean(self.by_forward) * _mean(self.by_lag) * _mean(self.by_period)

    def _in_range(self) -> Array:
        return _usable(*(getattr(self, name) for name in self.parameters))

    def _table(self, times: Array) -> Array:
        count = len(times) - 1
        table = jnp.ones((count, count), times.dtype)
        if self.by_forward is not None:
            table *= _at(self.by_forward, times[:-1])[None]
        if isinstance(self.by_lag, Piecewise):
            table *= _rms_between(self.by_lag, *_lags(times))
        elif self.by_lag is not None:
            lag = np.arange(count)[None] - np.arange(count)[:, None] - 1
            table *= self.by_lag[np.maximum(lag, 0)] if self.by_lag.ndim else self.by_lag
        if isinstance(self.by_period, Piecewise):
            table *= _rms_between(self.by_period, times[:-1, None], times[1:, None])
        elif self.by_period is not None:
            table *= _at(self.by_period, times[:-1])[:, None]
        return table


class AbcdVol(VolForm):
    """A `DisplacedLMM`'s vols as by_forward · [(a + bu) exp(−cu) + d], u years before the reset.

    Each period takes the root mean square over its length, so caplets have the variance of the
    smooth form. `by_forward` is as in `SeparableVol`. After Rebonato (2002).

    >>> list(js.AbcdVol(-0.02, 0.1, 0.6, 0.15).parameters)
    ['a', 'b', 'c', 'd']
    """

    a: Float[Array, ""]
    b: Float[Array, ""]
    c: Float[Array, ""]
    d: Float[Array, ""]
    by_forward: Float[Array, "..."] | Piecewise | None

    _sequences: ClassVar[tuple[str, ...]] = ("by_forward",)

    def __init__(
        self,
        a: Numbers,
        b: Numbers,
        c: Numbers,
        d: Numbers,
        *,
        by_forward: Numbers | Piecewise | None = None,
    ) -> None:
        dtype = float_dtype(a, b, c, d, by_forward)
        coefficients = [single(*item, dtype) for item in zip("abcd", (a, b, c, d), strict=True)]
        require("a", coefficients[0])
        require("b", coefficients[1])
        require("c", coefficients[2], lambda x: x > 0, "finite and above 0")
        require_non_negative("d", coefficients[3])
        if not is_traced(coefficients):
            require_non_negative("the least of (a + bu) exp(-cu) + d", _lowest(np, *coefficients))
        self.a, self.b, self.c, self.d = (on_device(x, dtype) for x in coefficients)
        self.by_forward = None if by_forward is None else _factor("by_forward", by_forward, dtype)

    @property
    def parameters(self) -> dict[str, str]:  # type: ignore[override]
        scale = {} if self.by_forward is None else {"by_forward": "positive"}
        return {"a": "real", "b": "real", "c": "positive", "d": "positive", **scale}

    def _require_size(self, count: int) -> None:
        if self.by_forward is not None:
            _require_length("by_forward", self.by_forward, count)

    def _level(self) -> float:
        return (max(float(self.a), 0) + float(self.d)) * _mean(self.by_forward)

    def _in_range(self) -> Array:
        valid = (self.c > 0) & (self.d >= 0) & (_lowest(jnp, self.a, self.b, self.c, self.d) >= 0)
        return valid if self.by_forward is None else valid & _usable(self.by_forward)

    def _table(self, times: Array) -> Array:
        nodes, weights = (x.astype(times.dtype)[None, None] for x in (_NODES, _WEIGHTS))
        lower, upper = (jnp.maximum(lag, 0)[..., None] for lag in _lags(times))
        lag = lower + (upper - lower) * 0.5 * (1 + nodes)
        vols = (self.a + self.b * lag) * jnp.exp(-self.c * lag) + self.d
        table = _root_mean_square(0.5 * weights, vols)
        return table if self.by_forward is None else table * _at(self.by_forward, times[:-1])[None]


def _lowest(xp: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The abcd form at u = 0 or, if b < 0, at its trough."""
    lag = xp.where(b < 0, xp.maximum(1 / c - a / xp.where(b < 0, b, 1), 0), 0)
    return (a + b * lag) * xp.exp(-c * lag) + d
