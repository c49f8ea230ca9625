"""Two schemes for the Cheyette model under the risk-neutral measure."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import stored
from jaxswap.curves.curve import Curve
from jaxswap.engines.dynamics import CurveDynamics, ShortRatePaths, flow_totals
from jaxswap.engines.zero_vol import perturbed_vol
from jaxswap.models.gaussian.factors import Factors
from jaxswap.numerics.elementary import (
    decay_integral,
    negligible,
    safe_sqrt,
    squared_decay_integral,
)
from jaxswap.numerics.estimates import Control, Outcome
from jaxswap.numerics.piecewise import locate
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying

# y grows as x², so a path can explode. One that reaches these is discounted to nothing anyway.
_LARGEST_X, _LARGEST_Y = 1e3, 1e6


class LocalVol(NamedTuple):
    """The Hull-White model that is left with no skew, and the skew by interval."""

    factors: Factors
    skew_knots: Float[Array, " knots"]
    skew: Float[Array, " knots+1"]

    @property
    def knots(self) -> Array:
        factors = self.factors
        return jnp.concatenate([factors.reversion_knots, factors.vol_knots, self.skew_knots])

    def at(self, time: Array) -> tuple[Array, Array, Array]:
        """Mean reversion, vol and skew."""
        factors = self.factors
        return (
            factors.reversion[locate(factors.reversion_knots, time), 0],
            factors.vol[locate(factors.vol_knots, time), 0],
            self.skew[locate(self.skew_knots, time)],
        )

    def perturbed(self) -> "LocalVol":
        return self._replace(factors=self.factors._replace(vol=perturbed_vol(self.factors.vol)))


class State(NamedTuple):
    """`integral` is ∫x dt. `control` is a Hull-White factor on the same normals."""

    x: Array
    y: Array
    integral: Array
    control: Array


class Step(NamedTuple):
    """With τ half the length, `decay` is exp(−χτ), `loading` G(τ) and `convexity` ½∫G².

    `deviation` is that of the ΔW which, added half-way, leaves the right variance at the end.
    """

    reversion: Array
    vol: Array
    skew: Array
    length: Array
    root_length: Array
    decay: Array
    loading: Array
    convexity: Array
    deviation: Array


def step_of(reversion: Array, vol: Array, skew: Array, length: Array) -> Step:
    half = 0.5 * length
    decay = jnp.exp(-reversion * half)
    return Step(
        reversion,
        vol,
        skew,
        length,
        safe_sqrt(length),
        decay,
        decay_integral(reversion, half),
        0.5 * squared_decay_integral(reversion, half),
        safe_sqrt(decay_integral(2 * reversion, length)) / decay,
    )


def _bounded(state: State) -> State:
    x, y = state.x, state.y
    x = jnp.where(x > _LARGEST_X, _LARGEST_X, jnp.where(x < -_LARGEST_X, -_LARGEST_X, x))
    return state._replace(x=x, y=jnp.where(y > _LARGEST_Y, _LARGEST_Y, y))


def _next_control(state: State, step: Step, normal: Array) -> Array:
    return step.decay**2 * state.control + (step.decay * step.vol * step.deviation) * normal


def half_drift(state: State, step: Step) -> State:
    """Half a step with no noise: exact, once the local vol is held at its value half-way."""
    x, y, decay, loading = state.x, state.y, step.decay, step.loading
    drifted, half_square = decay * (x + loading * y), 0.5 * loading**2
    variance = (step.vol + 0.5 * step.skew * (x + drifted)) ** 2
    return state._replace(
        x=drifted + half_square * variance,
        y=decay**2 * y + (0.5 * loading * (1 + decay)) * variance,
        integral=state.integral + loading * x + half_square * y + step.convexity * variance,
    )


class CheyetteDynamics(CurveDynamics):
    """Strang's (1968) splitting, of weak order two: half the drift, the noise, the other half.

    The noise solves dx = s dW, for which s is lognormal, by three terms of its Hermite series:
    s [ΔW + skew (ΔW² − h)/2 + skew² (ΔW³ − 3hΔW)/6]. That needs no exponential, and no special
    case at zero skew.
    """

    parameters: LocalVol
    curve: Curve

    @property
    def factors(self) -> int:
        return 1

    @property
    def breaks(self) -> Array:
        return self.parameters.knots

    def start(self) -> State:
        return State(*[jnp.zeros(1, self.parameters.skew.dtype)] * 4)

    def step(self, start: Array, end: Array) -> Step:
        return step_of(*self.parameters.at(0.5 * (start + end)), end - start)

    def advance(self, state: State, step: Step, normals: Array) -> State:
        state = half_drift(state, step)
        z, second = normals[0], step.skew * step.deviation**2 / 2
        third = second * step.skew * step.deviation / 3
        shock = ((third * z + second) * z + (step.deviation - 3 * third)) * z - second
        x = stored(state.x + (step.vol + step.skew * state.x) * shock)
        return _bounded(
            half_drift(state._replace(x=x, control=_next_control(state, step, z)), step)
        )

    def perturbed(self) -> "CheyetteDynamics":
        return eqx.tree_at(lambda dynamics: dynamics.parameters, self, self.parameters.perturbed())

    def observer(self, times: Array) -> Callable[[State], ShortRatePaths]:
        forward = self.curve.instantaneous_forward(times)[:, None]
        discount = self.curve.discount(times)[:, None]
        return lambda state: ShortRatePaths(
            forward + state.x, discount * jnp.exp(-state.integral), jnp.stack(state[:2], axis=1)
        )

    def valuer(self, swap: Underlying, amount: Entries, expiry: Array) -> Callable[..., Outcome]:
        factors = self.parameters.factors
        (g,) = factors.flow_loadings(swap.layout.spread(expiry), swap)
        variance = factors.covariance(expiry)[0][0]
        unit = jax.lax.rsqrt(jax.lax.stop_gradient(variance) + negligible(variance.dtype) ** 2)

        def value(state: State) -> Outcome:
            loadings, z = [g, 0.5 * g * g], unit[:, None] * state.control
            swap_value = flow_totals(
                swap.layout, amount, loadings, [state.x, state.y], state.integral
            )
            return swap_value, [
                Control(z, jnp.zeros_like(unit)),
                Control(z * z, variance * unit**2),
            ]

        return value


class EulerDynamics(CheyetteDynamics):
    """Euler's scheme, of weak order one."""

    def advance(self, state: State, step: Step, normals: Array) -> State:
        x, y, length = state.x, state.y, step.length
        local = step.vol + step.skew * x
        return _bounded(
            State(
                x + (y - step.reversion * x) * length + local * (step.root_length * normals[0]),
                y + (local * local - 2 * step.reversion * y) * length,
                state.integral + x * length,
                _next_control(state, step, normals[0]),
            )
        )
