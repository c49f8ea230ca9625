"""Paths of Cheyette with a stochastic variance, smooth in every parameter."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.core.records import changed
from jaxswap.engines.dynamics import CurveDynamics, ShortRatePaths
from jaxswap.models.cheyette.heston import Variance
from jaxswap.models.cheyette.paths import CheyetteDynamics, State, Step
from jaxswap.numerics.elementary import decay_integral, log1p_over, negligible, safe_sqrt
from jaxswap.numerics.estimates import Outcome
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying


class _State(NamedTuple):
    rate: State
    variance: Array


def _next_variance(z: Array, terms: Variance, length: Array, normals: Array) -> Array:
    """It has the exact mean m and variance ψm².

    A squared normal, as in Andersen (2008), can take ψ up to 2 and no further. In place of a switch
    to another law, which would have no derivative along the path, a lognormal takes what is left.
    """
    kept, span = jnp.exp(-terms.reversion * length), decay_integral(terms.reversion, length)
    added = terms.reversion * span
    mean = kept * z + added + negligible(z.dtype)
    root = terms.vol * safe_sqrt(span * (kept * z + 0.5 * added)) / mean
    hypotenuse = jnp.sqrt(1 + (root**2 / 1.8) ** 2)
    taken = root**2 / hypotenuse
    c = root * jnp.sqrt(1 / (hypotenuse * (2 - taken + jnp.sqrt(4 - 2 * taken))))
    left = root**3 / (1.8 * jnp.sqrt(hypotenuse * (1 + hypotenuse) * (1 + taken)))
    s = left * jnp.sqrt(log1p_over(left**2))
    return mean * (1 + c * normals[0]) ** 2 / (1 + c * c) * jnp.exp(s * (normals[1] - 0.5 * s))


class StochasticDynamics(CurveDynamics):
    """Each step is that of `local`, with the mean of the variances at its two ends."""

    local: CheyetteDynamics
    variance: Variance

    @property
    def factors(self) -> int:
        return 3

    @property
    def breaks(self) -> Array:
        return self.local.breaks

    def start(self) -> _State:
        return _State(start := self.local.start(), jnp.ones_like(start.x))

    def step(self, start: Array, end: Array) -> Step:
        return self.local.step(start, end)

    def advance(self, state: _State, step: Step, normals: Array) -> _State:
        variance = _next_variance(state.variance, self.variance, step.length, normals[1:])
        level = safe_sqrt(0.5 * (state.variance + variance))
        scaled = step._replace(vol=level * step.vol, skew=level * step.skew)
        return _State(self.local.advance(state.rate, scaled, normals), variance)

    def perturbed(self) -> "StochasticDynamics":
        return changed(self, local=self.local.perturbed())

    def observer(self, times: Array) -> Callable[[_State], Any]:
        def observe(state: _State) -> ShortRatePaths:
            paths = self.local.observer(times)(state.rate)
            return paths._replace(state=jnp.hstack([paths.state, state.variance[:, None]]))

        return observe

    def valuer(self, swap: Underlying, amount: Entries, expiry: Array) -> Callable[..., Outcome]:
        value = self.local.valuer(swap, amount, expiry)
        return lambda state: value(state.rate)

    def unspanned(self, state: _State) -> list[Array]:
        return [safe_sqrt(state.variance)]
