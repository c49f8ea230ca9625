"""Second derivatives of means over paths, where a kink would make them silently wrong.

Path by path, max(x, 0) has no curvature. All of the mean's comes from paths that cross the kink.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.derivatives import custom_jvp
from jaxswap.core.errors import InputError
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import negligible


def positive_part(x: Float[Array, "... paths"], paths: int) -> Float[Array, "... paths"]:
    """max(x, 0) for a chunk of a simulation with `paths` paths in all, x being of order 1 or less.

    Its value and slope are exact. Its curvature, a spike at zero, is spread into the fourth-order
    kernel ½(3 − u²)φ(u). The width goes as the spread of x times paths^(−1/9), the rate at which
    that kernel's bias and noise fall together (Wand and Jones, 1995).
    """
    frozen = jax.lax.stop_gradient(x)
    spread = jnp.abs(frozen - frozen.mean(axis=-1, keepdims=True)).mean(axis=-1, keepdims=True)
    rounding = float(jnp.finfo(x.dtype).eps) * jnp.abs(frozen[..., :1]) * x.shape[-1]
    return _ramp(x, jnp.where(spread > rounding, 0.7 * spread * paths ** (-1 / 9), 0))


@custom_jvp
def _ramp(x: Array, width: Array) -> Array:
    return jnp.maximum(x, 0)


@custom_jvp
def _step(x: Array, width: Array) -> Array:
    # With no variance at the money x is at the kink: its slope is the mean of both sides.
    on_kink = (width == 0) & (jnp.abs(x) <= 8 * float(jnp.finfo(x.dtype).eps))
    return jnp.where(on_kink, 0.5, (x > 0).astype(x.dtype))


def _spike(x: Array, width: Array) -> Array:
    wide = width > negligible(x.dtype)
    inverse = jnp.where(wide, 1 / jnp.where(wide, width, 1), 0)
    u = jnp.clip(x * inverse, -normal.FAR, normal.FAR)
    return 0.5 * (3 - u * u) * normal.pdf(u) * inverse


_ramp.defjvps(lambda dx, _, x, width: _step(x, width) * dx, None)
_step.defjvps(lambda dx, _, x, width: _spike(x, width) * dx, None)


@custom_jvp
def differentiable_once(x: Array) -> Array:
    """x, which raises an error if it is differentiated twice."""
    return x


@custom_jvp
def _ones(x: Array) -> Array:
    return jnp.ones_like(x)


@_ones.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "a second derivative along each path misses all the curvature at a payoff's kinks; round "
        "them off (with jax.nn.softplus, say) and pass smooth=True, or difference the gradient"
    )


differentiable_once.defjvps(lambda dx, _, x: _ones(x) * dx)
