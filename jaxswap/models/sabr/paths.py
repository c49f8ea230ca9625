"""SABR paths whose forward is exactly a martingale, and continuous in every input.

The vol steps exactly. With β = 0 the forward takes Euler's step. Otherwise the shifted forward f
takes that of the displaced lognormal with its own local vol s = a f^(β−1) √dt and skew,

    f → f · [1 + (exp(βsW − β²s²/2) − 1)/β]⁺ / N,

which absorbs at 0, and is exact for β = 1 and ν = 0. N, a Black call, is the bracket's mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.core.arrays import aligned
from jaxswap.engines.dynamics import RateDynamics
from jaxswap.formulas.hagan import Smile
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import decay_integral, log_ratio, negligible, safe_sqrt
from jaxswap.numerics.estimates import Control

# Next to the floor s has no bound, and the mean would rest on ever rarer paths.
_LARGEST_STEP = 2.0
# With β near 1 and ρ > 0, much of the forward's mean lies on paths too rare to be drawn. It is a
# reliable control variate only if it is stopped.
_RUNAWAY = 8.0


class SABRPaths(NamedTuple):
    """The forward F, and its vol a, which starts at α."""

    forward: Array
    vol: Array


class _State(NamedTuple):
    """`stopped` is the shifted forward until it has first grown `_RUNAWAY` times, if β > 0."""

    shifted: Array
    vol: Array
    stopped: Array


class SABRDynamics(RateDynamics):
    """The `smile` has a last axis of length 1, for paths."""

    smile: Smile

    @classmethod
    def of(cls, smile: Smile) -> "SABRDynamics":
        smile, valid = Smile(*jnp.broadcast_arrays(*smile)).checked()
        valid &= (smile.beta == 0) | (smile.forward + smile.shift > 0)
        return cls(valid, Smile(*(jnp.where(valid, x, 0)[..., None] for x in smile)))

    @property
    def factors(self) -> int:
        return 2

    def start(self) -> _State:
        shifted = self.smile.forward + self.smile.shift
        return _State(shifted, self.smile.alpha, shifted)

    def step(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The deviation of ln a, and that of ∫ a dW for each unit of a."""
        nu = self.smile.nu
        span = jnp.broadcast_to(end - start, self.valid.shape)[..., None]
        return nu * safe_sqrt(span), safe_sqrt(decay_integral(-nu * nu, span))

    def advance(self, state: _State, step: tuple[Array, Array], normals: Array) -> _State:
        (f, vol, stopped), (vol_of_vol, unit_deviation) = state, step
        beta, rho = self.smile.beta, self.smile.rho
        shock, other, _ = aligned(normals[0], normals[1], f)
        vol_shock = rho * shock + safe_sqrt((1 - rho) * (1 + rho)) * other
        f = jnp.where(
            beta > 0,
            _floored(f, vol * unit_deviation, beta, shock),
            f + vol * unit_deviation * shock,
        )
        halted = (beta > 0) & (stopped > _RUNAWAY * self.start().shifted)
        vol *= jnp.exp(vol_of_vol * (vol_shock - 0.5 * vol_of_vol))
        return _State(f, vol, jnp.where(halted, stopped, f))

    def rate(self, state: _State) -> Array:
        return state.shifted - self.smile.shift

    def controls(self, state: _State) -> list[Control]:
        return [Control(state.stopped, self.start().shifted[..., 0])]

    def observer(self, times: Array) -> Callable[[_State], SABRPaths]:
        return lambda states: SABRPaths(states.shifted - self.smile.shift[None], states.vol)


def _floored(f: Array, deviation: Array, beta: Array, shock: Array) -> Array:
    tiny, eps = negligible(f.dtype), float(jnp.finfo(f.dtype).eps)
    alive, one = f > tiny, jnp.ones_like(f)
    s = deviation * jnp.exp((beta - 1) * log_ratio(jnp.where(alive, f, 1), one))
    # The bracket loses digits as its skew vanishes, and barely changes below this one.
    skew = jnp.maximum(beta, eps**0.25)
    spread, strike = skew * jnp.minimum(s, _LARGEST_STEP), 1 - skew
    reachable = (spread > tiny) & (strike > 0)
    upper = -jnp.log(jnp.where(strike > 0, strike, 1)) / jnp.where(reachable, spread, 1)
    upper = jnp.where(reachable, jnp.minimum(upper + 0.5 * spread, normal.FAR), normal.FAR)
    mean = normal.cdf(upper) - strike * normal.cdf(upper - spread)
    grown = jnp.maximum(jnp.exp(spread * (shock - 0.5 * spread)) - strike, 0)
    return jnp.where(alive, f * grown / mean, 0)
