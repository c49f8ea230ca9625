"""Newton's method where a good first guess is known, in far less code than `find_root` compiles."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.numerics.implicit import Residual


def newton(residual: Residual, guess: Array, args: Any, *, steps: int) -> Array:
    """The root of each element of `residual(x, args)`.

    Derivatives pass through the few steps, and converge as fast as the root.
    """

    def step(_: Array, x: Array) -> Array:
        value, slope = jax.jvp(lambda y: residual(y, args), (x,), (jnp.ones_like(x),))
        return x - value / slope

    return jax.lax.fori_loop(0, steps, step, guess)
