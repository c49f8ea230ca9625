"""Newton's method where a good first guess is known, in far less code than `find_root` compiles."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.numerics.implicit import Residual, elementwise, implicit


def newton(residual: Residual, guess: Array, args: Any, *, steps: int) -> Array:
    """The root of each element of `residual(x, args)`, differentiable implicitly in `args`."""
    guess, still = jax.lax.stop_gradient((guess, args))

    def step(_: Array, x: Array) -> Array:
        value, slope = jax.jvp(lambda y: residual(y, still), (x,), (jnp.ones_like(x),))
        return x - value / slope

    return implicit(residual, jax.lax.fori_loop(0, steps, step, guess), args, elementwise)
