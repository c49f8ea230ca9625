"""The exponential Vasicek model, whose drift is given and which makes its own curve."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import Numbers, float_dtype, screened
from jaxswap.curves.curve import AnyCurve, Curve
from jaxswap.curves.own_curve import OwnCurve, matched
from jaxswap.models.black_karasinski.base import (
    LognormalModel,
    checked,
    process_of,
    require_within_horizon,
)
from jaxswap.models.black_karasinski.drift import GivenRate, table_fraction, table_time
from jaxswap.models.black_karasinski.grid import (
    extrapolated,
    forward_induction,
    richardson_edges,
    standard_grid,
)
from jaxswap.models.black_karasinski.process import MeanRate, Process
from jaxswap.models.gaussian.model import Parameter
from jaxswap.numerics.piecewise import Piecewise, steps_of
from jaxswap.numerics.stencils import interpolate

_STEPS, _NODES = 256, 96


class ExponentialVasicek(LognormalModel):
    """d ln r = mean_reversion · (ln long_rate − ln r) dt + vol · dW, from `r0`.

    `long_rate` and `vol` are each a number or a `Piecewise`. Where a curve is asked for, pass
    `model.curve`: any other is refused. This is the form of Daniluk and Muchorski (2013).

    >>> model = js.ExponentialVasicek(r0=0.04, mean_reversion=0.1, long_rate=0.05, vol=0.15)
    >>> print(f"{model.curve.zero_rate(2.0):.8f}")
    0.04123407
    """

    r0: Float[Array, ""]
    long_rate: Float[Array, ""] | Piecewise

    parameters: ClassVar[dict[str, str]] = {
        "r0": "positive",
        "mean_reversion": "real",
        "long_rate": "positive",
        "vol": "positive",
    }
    _makes_curve: ClassVar[bool] = True

    def __init__(
        self, r0: Numbers, mean_reversion: Numbers, long_rate: Parameter, vol: Parameter
    ) -> None:
        dtype = float_dtype(r0, mean_reversion, long_rate, vol)
        self.r0 = checked("r0", r0, dtype)
        self.mean_reversion = checked("mean_reversion", mean_reversion, dtype)
        self.long_rate = checked("long_rate", long_rate, dtype, piecewise=True)
        self.vol = checked("vol", vol, dtype, piecewise=True)

    @property
    def curve(self) -> Curve:
        """Today's discount curve to 120 years, by finite differences. Each use solves it anew."""
        return _TabulatedCurve(self, _yields(self))

    def _given(self) -> GivenRate:
        (first, (knots, targets)), valid = screened((self.r0, steps_of(self.long_rate)))
        valid &= (first > 0) & (targets > 0).all() & (jnp.diff(jnp.pad(knots, (1, 0))) > 0).all()
        process = process_of(self.mean_reversion, self.vol, jnp.zeros_like(first), valid)
        first, targets = (jnp.log(jnp.where(valid, x, 0.01)) for x in (first, targets))
        return GivenRate(process, first, knots, targets)

    def _process(self, curve: Curve) -> Process:
        return self._given().process

    def _mean_rate(
        self, process: Process, curve: Curve, until: Array | None, *, precise: bool
    ) -> MeanRate:
        rate = self._given()
        return GivenRate(process, rate.first, rate.knots, rate.targets)

    def _checked_curve(self, curve: AnyCurve) -> AnyCurve:
        return matched(self, curve, _TabulatedCurve, self, "BlackKarasinski")


@jax.jit
def _yields(model: ExponentialVasicek) -> Float[Array, " edges"]:
    rate, dtype = model._given(), model.r0.dtype
    fractions = richardson_edges(_STEPS, dtype)

    def solve(edges: Array) -> Array:
        times = table_time(edges)
        integrals = rate.quadrature(times[:-1], jnp.diff(times), 3)[1].sum(axis=0)
        steps = rate.process.time_steps(integrals, table_time(0.5 * (edges[1:] + edges[:-1])))
        induction = forward_induction(standard_grid(_NODES, dtype), steps, fit=False)
        return jnp.cumsum(induction.logarithm)[2::3]

    yields = extrapolated(jax.vmap(solve)(fractions)) / table_time(fractions[0, 3::3])
    return jnp.append(jnp.exp(rate.first), yields)


class _TabulatedCurve(OwnCurve):
    """It is NaN where the model does not reach."""

    model: ExponentialVasicek
    yields: Float[Array, " edges"]

    def __init__(self, model: ExponentialVasicek, yields: Array) -> None:
        self.model, self.yields = model, yields
        self.times = self.zero_rates = jnp.zeros(0, yields.dtype)
        self.interpolation = "exact"

    @property
    def _terms(self) -> Any:
        return self.model

    def _at(self, **times: Numbers) -> tuple[Any, ...]:
        curve, *arrays = super()._at(**times)
        for name, array in zip(times, arrays, strict=True):
            require_within_horizon(name, array)
        return curve, *arrays

    def _integral(self, time: Array) -> tuple[Array, Array]:
        valid = (time >= 0) & self.model._given().process.in_range(jnp.where(time >= 0, time, 0))
        time = jnp.where(valid, time, 0)
        return valid, time * interpolate(self.yields, table_fraction(time) * _STEPS, 6)
