"""One curve, and a pair for discounting and projection."""

from collections import OrderedDict
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    cast,
    check_unit,
    float_dtype,
    is_traced,
    numbers,
    on_device,
    pick,
    require,
    require_choice,
    require_increasing,
    require_non_negative,
)
from jaxswap.core.display import Printed
from jaxswap.core.errors import InputError
from jaxswap.core.tiles import standard_size
from jaxswap.curves.interpolation import SCHEMES
from jaxswap.numerics.piecewise import locate

LEAST_PILLARS = 64


class Curve(Printed):
    """Continuously compounded zero rates at pillar times.

    `interpolation` is `"log-linear"` in discount factors, or `"log-cubic"`, a natural spline in
    their logarithm, for smooth forwards. Past the last pillar the forward rate is flat. A gradient
    with respect to a curve is a `Curve` whose `zero_rates` are the sensitivities to each zero rate.

    >>> curve = js.Curve([1.0, 5.0], [0.02, 0.03])
    >>> print(f"{curve.discount(5.0):.6f} {curve.instantaneous_forward(3.0):.4f}")
    0.860708 0.0325
    """

    times: Float[Array, " pillars"]
    zero_rates: Float[Array, " pillars"]
    interpolation: str = eqx.field(static=True)

    def __init__(
        self, times: Numbers, zero_rates: Numbers, *, interpolation: str = "log-linear"
    ) -> None:
        dtype = float_dtype(zero_rates)
        pillars, rates = _pillars(times, "zero_rates", zero_rates)
        require("zero_rates", rates)
        check_unit("zero_rates", rates, 1.0)
        require_choice("interpolation", interpolation, list(SCHEMES))
        self.times, self.zero_rates = on_device(pillars, dtype), on_device(rates, dtype)
        self.interpolation = interpolation

    @classmethod
    def flat(cls, rate: Numbers) -> "Curve":
        """One continuously compounded rate for all maturities."""
        level = numbers("rate", rate, float_dtype(rate))
        if level.size != 1:
            raise InputError(f"rate has shape {level.shape}; give one, and vmap for several curves")
        require("rate", level)
        return cls([1.0], level.reshape(1))

    @classmethod
    def from_discount_factors(
        cls, times: Numbers, factors: Numbers, *, interpolation: str = "log-linear"
    ) -> "Curve":
        """The curve through the given discount factors. A pillar at time 0 is optional."""
        pillars, values = _pillars(times, "factors", factors)
        require("factors", values, lambda p: p > 0, "finite and above 0")
        traced = is_traced(pillars, values)
        if not traced and pillars[0] == 0:
            require("factors", values[:1], lambda p: abs(p - 1) < 1e-7, "1, since its time is 0")
        xp = jnp if traced else np
        # The factors are the data. Moving a pillar with its zero rate held would change them.
        pillars = jax.lax.stop_gradient(pillars) if is_traced(pillars) else pillars
        rates = xp.where(pillars > 0, -xp.log(values) / xp.where(pillars > 0, pillars, 1), 0)
        return cls(pillars, rates.astype(float_dtype(factors)), interpolation=interpolation)

    def discount(self, time: Numbers) -> Float[Array, "..."]:
        """P(0, t), today's value of 1 paid at `time`."""
        return _discount(*self._at(time=time))

    def zero_rate(self, time: Numbers) -> Float[Array, "..."]:
        """−ln P(0, t)/t, which at time 0 is the short rate."""
        return _zero_rate(*self._at(time=time))

    def forward_rate(self, start: Numbers, end: Numbers) -> Float[Array, "..."]:
        """The simple rate (P(0, start)/P(0, end) − 1)/(end − start), or its limit if they meet."""
        return _forward_rate(*self._at(start=start, end=end))

    def instantaneous_forward(self, time: Numbers) -> Float[Array, "..."]:
        """−d ln P(0, t)/dt, from the right where it jumps."""
        return _instantaneous(*self._at(time=time))

    def _at(self, **times: Numbers) -> tuple[Any, ...]:
        dtype = float_dtype(self, times)
        arrays = [numbers(name, time, dtype) for name, time in times.items()]
        for name, array in zip(times, arrays, strict=True):
            require_non_negative(name, array)
        return cast(self, dtype), *arrays


class Curves(Printed):
    """A curve for discounting, and another from which floating rates are projected.

    Models move the discount curve; the ratio of the two curves' discount factors stays as it is.

    >>> curves = js.Curves(discount=js.Curve.flat(0.02), projection=js.Curve.flat(0.024))
    >>> print(f"{js.par_rate(curves, 10):.6f}")
    0.024290
    """

    discount: Curve
    projection: Curve

    def __check_init__(self) -> None:
        for name in ("discount", "projection"):
            if not isinstance(curve := getattr(self, name), Curve):
                raise TypeError(f"{name} is a {type(curve).__name__}; it must be a Curve")


AnyCurve: TypeAlias = Curve | Curves
# The curves that value trades on each index, by its name. The market's own comes first, and JAX
# would sort a plain dict.
CurveSet: TypeAlias = OrderedDict[str, AnyCurve]


def discounting(curve: AnyCurve) -> Curve:
    return curve.discount if isinstance(curve, Curves) else curve


def padded_curve(curve: AnyCurve) -> AnyCurve:
    """The same curve with a standard number of pillars. The extra are at time 0, and never read."""

    def padded(one: Curve) -> Curve:
        if type(one) is not Curve or one.times.ndim != 1 or is_traced(one):
            return one
        extra = standard_size(len(one.times), LEAST_PILLARS) - len(one.times)
        return jax.tree.map(lambda x: np.pad(np.asarray(x), (extra, 0)), one)

    return jax.tree.map(padded, curve, is_leaf=lambda x: isinstance(x, Curve))


def check_curve(curve: Any) -> None:
    if not isinstance(curve, Curve | Curves):
        raise TypeError(f"curve is a {type(curve).__name__}; it must be a Curve or Curves")


def _pillars(times: Numbers, name: str, values: Numbers) -> tuple[Any, Any]:
    pillars, levels = numbers("times", times), numbers(name, values)
    if pillars.ndim != 1 or pillars.size == 0 or levels.shape != pillars.shape:
        raise InputError(
            f"times has shape {pillars.shape} and {name} {levels.shape}; "
            "they must be lists of the same length, not empty"
        )
    require_non_negative("times", pillars)
    require_increasing("times", pillars)
    if pillars.size == 1:
        require("times", pillars, lambda t: t > 0, "above 0")
    return pillars, levels


def _integral(curve: Curve, time: Array, earliest: float = 0.0) -> Array:
    """−ln P(0, t). It is NaN before `earliest`, and if the pillars are out of order."""
    times = jax.lax.stop_gradient(curve.times)
    valid = (time >= earliest) & (time < jnp.inf)
    time = jnp.where(valid, time, 0)
    if times.size == 1:
        return jnp.where(valid, curve.zero_rates[0] * time, jnp.nan)
    nodes = jnp.pad(times, (1, 0))
    *lower, highest = SCHEMES[curve.interpolation](nodes, jnp.pad(curve.zero_rates * times, (1, 0)))
    # A flow that has just passed takes the first interval that is not empty.
    index = locate(times, jnp.maximum(time, 0))
    total, since = pick(highest, index), time - pick(nodes, index)
    for coefficient in reversed(lower):
        total = total * since + pick(coefficient, index)
    rising = (jnp.diff(times) > 0) | (nodes[2:] + nodes[1:-1] == 0)
    in_order = (times[0] >= 0) & (times[-1] > 0) & rising.all()
    return jnp.where(valid & in_order, total, jnp.nan)


def flow_discount(curve: Curve, time: Array) -> Array:
    """The discount factor of a trade's flow. One that ageing has moved into the past accrues."""
    if type(curve) is not Curve:
        return curve.discount(time)
    dtype = float_dtype(curve, time)
    return _discount(*cast((curve, time), dtype), earliest=-1.0)


@jax.jit(static_argnames="earliest")
def _discount(curve: Curve, time: Array, earliest: float = 0.0) -> Array:
    integral = _integral(curve, time, earliest)
    known = ~jnp.isnan(integral)
    return jnp.where(known, jnp.exp(-jnp.where(known, integral, 0)), jnp.nan)


@jax.jit
def _instantaneous(curve: Curve, time: Array) -> Array:
    integral, slope = jax.jvp(lambda t: _integral(curve, t), (time,), (jnp.ones_like(time),))
    return jnp.where(jnp.isnan(integral), jnp.nan, slope)


@jax.jit
def _zero_rate(curve: Curve, time: Array) -> Array:
    mean = _integral(curve, time) / jnp.where(time > 0, time, 1)
    return jnp.where(time > 0, mean, _instantaneous(curve, time))


@jax.jit
def _forward_rate(curve: Curve, start: Array, end: Array) -> Array:
    start, end = jnp.broadcast_arrays(start, end)
    growth = _integral(curve, end) - _integral(curve, start)
    apart = (end != start) & ~jnp.isnan(growth)
    simple = jnp.expm1(jnp.where(apart, growth, 0)) / jnp.where(apart, end - start, 1)
    limit = jnp.where(jnp.isnan(growth), jnp.nan, _instantaneous(curve, 0.5 * (start + end)))
    return jnp.where(apart, simple, limit)
