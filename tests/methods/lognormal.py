"""The smallest model on the engine's protocol: one lognormal rate, stepped exactly."""

import jax.numpy as jnp

from jaxswap.engines.dynamics import RateDynamics, RateModel
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.numerics.estimates import Control


class LognormalDynamics(RateDynamics):
    forward: jnp.ndarray
    vol: jnp.ndarray

    default_steps = 2
    factors = 1

    def start(self):
        return self.forward[..., None]

    def step(self, start, end):
        return self.vol * safe_sqrt(jnp.broadcast_to(end - start, self.vol.shape))

    def advance(self, state, step, normals):
        deviation = step[..., None]
        shock = jnp.broadcast_to(normals[0], state.shape)
        return state * jnp.exp(deviation * (shock - 0.5 * deviation))

    def observer(self, times):
        return lambda rates: rates

    def rate(self, state):
        return state

    def controls(self, state):
        return [Control(state, self.forward)]


class Lognormal(RateModel):
    vol: jnp.ndarray

    def _dynamics(self, forward, scheme):
        forward, vol = jnp.broadcast_arrays(forward, self.vol)
        valid = (forward > 0) & (vol >= 0)
        return LognormalDynamics(valid, jnp.where(valid, forward, 1), jnp.where(valid, vol, 0))
