"""Karhunen-Loève expansions of dX = −bX dt + dW from X(0) = 0, and of its bridge back to 0.

On [0, τ] mode j has the eigenfunction sin(uⱼ t/τ) and the eigenvalue τ²/(b²τ² + uⱼ²). For the
bridge uⱼ = (j + 1)π. Otherwise u cos u + bτ sin u = 0, whose first root is imaginary if bτ < −1,
so the first mode is written in q = u², in which everything is smooth.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import Numbers, is_traced, numbers, operands, require
from jaxswap.core.errors import InputError
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.numerics.roots import newton
from jaxswap.numerics.stencils import powers

# The least bτ, at which the variance has grown by e¹². The series below hold down to it.
LEAST_DECAY = -6.0
_SERIES = np.array(
    [
        [(-16) ** k / (math.factorial(k) * math.prod(range(1, 2 * (k + n), 2))) for n in range(3)]
        for k in range(20)
    ]
)


class KarhunenLoeve(NamedTuple):
    """What `karhunen_loeve` returns. The last axis of each array runs over modes."""

    eigenvalues: Float[Array, "... modes"]
    eigenfunctions: Float[Array, "... modes"]
    loadings: Float[Array, "... modes"]


def _cos_and_sinc(q: Array) -> tuple[Array, ...]:
    """cos √q, sin √q/√q, and the second less the first over q, for q of either sign."""
    return tuple(jnp.unstack(powers(q / 32, len(_SERIES)) @ _SERIES.astype(q.dtype), axis=-1))


def _condition(q: Array, decay: Array) -> Array:
    cosine, sinc, _ = _cos_and_sinc(q)
    return cosine + decay * sinc


def unit_modes(decay: Array, fraction: Array, bridge: Array, modes: int) -> tuple[Array, Array]:
    """Eigenvalues and eigenfunctions on [0, 1] for the mean reversion `decay`, modes in front.

    The arguments have one rank and broadcast, and `fraction` is the time.
    """
    above = (0.5 * np.pi + jnp.arctan(decay / 2.2)) ** 2
    guess = jnp.where(decay > 0, above, 0.25 * np.pi**2 + decay * (2 - 0.7 * decay))
    q = jnp.where(bridge, np.pi**2, newton(_condition, guess, decay, steps=6))
    cosine, sinc, rest = _cos_and_sinc(q)
    wave = fraction * _cos_and_sinc(q * fraction**2)[1]
    first = wave * jax.lax.rsqrt(0.5 * (sinc**2 - cosine * rest))
    squares, functions = q[None], first[None]
    if modes > 1:
        number = np.arange(1, modes).reshape(-1, *[1] * decay.ndim)
        centre = ((number + 0.5) * np.pi).astype(decay.dtype)
        guess = centre + jnp.arctan(decay[None] / centre)
        u = newton(lambda u, x: u - centre - jnp.arctan(x / u), guess, decay[None], steps=4)
        u = jnp.where(bridge[None], jnp.asarray(centre) + 0.5 * np.pi, u)
        higher = jnp.sin(u * fraction[None]) * jax.lax.rsqrt(0.5 - jnp.sin(2 * u) / (4 * u))
        squares, functions = jnp.concatenate([squares, u * u]), jnp.concatenate([functions, higher])
    return 1 / (decay[None] ** 2 + squares), functions


def checked_modes(modes: int, most: int) -> int:
    if not isinstance(modes, int | np.integer) or isinstance(modes, bool) or not 0 < modes <= most:
        raise InputError(f"modes is {modes!r:.60}; it must be a whole number from 1 to {most:,}")
    return int(modes)


def karhunen_loeve(
    mean_reversion: Numbers, horizon: Numbers, time: Numbers, *, modes: int, bridge: bool = False
) -> KarhunenLoeve:
    """The first `modes` terms of X(time) = Σ loadingsⱼ Zⱼ, for independent standard normals Zⱼ.

    Here dX = −mean_reversion · X dt + dW from X(0) = 0; with `bridge`, given X(horizon) = 0 too.
    The eigenfunctions are orthonormal on [0, horizon], and each loading is one times the root of
    its eigenvalue. Arguments broadcast; the eigenvalues do not take the shape of `time`. Mean
    reversion may be zero, or as low as −6/horizon. After Daniluk and Muchorski (2013).

    >>> js.karhunen_loeve(0.0, jnp.pi, 1.0, modes=2).eigenvalues.round(6).tolist()
    [4.0, 0.444444]
    """
    reversion, span, date = operands(mean_reversion=mean_reversion, horizon=horizon, time=time)
    require("mean_reversion", reversion)
    require("horizon", span, lambda t: t > 0, "finite and above 0")
    if not is_traced(reversion, span):
        decay = np.asarray(reversion) * np.asarray(span)
        require("mean_reversion · horizon", decay, lambda x: x >= LEAST_DECAY, "at least -6")
    if not is_traced(date, span):
        require("time", date, lambda t: (t >= 0) & (t <= np.asarray(span)), "from 0 to the horizon")
    return _expand(
        reversion, span, date, numbers("bridge", bridge, np.bool_), checked_modes(modes, 100_000)
    )


@jax.jit(static_argnums=4)
def _expand(reversion: Array, span: Array, time: Array, bridge: Array, modes: int) -> KarhunenLoeve:
    shape = jnp.broadcast_shapes(reversion.shape, span.shape)
    rank = max(len(shape), time.ndim)
    reversion, span, time, bridge = (
        x.reshape((1,) * (rank - x.ndim) + x.shape) for x in (reversion, span, time, bridge)
    )
    valid = jnp.isfinite(reversion + span) & (span > 0) & (reversion * span >= LEAST_DECAY)
    reversion, span = jnp.where(valid, reversion, 0), jnp.where(valid, span, 1)
    inside = valid & (time >= 0) & (time <= span)
    fraction = jnp.where(inside, time, 0) / span
    values, functions = unit_modes(reversion * span, fraction, bridge, modes)
    values, functions = values * span[None] ** 2, functions * jax.lax.rsqrt(span[None])
    parts = ((values, valid), (functions, inside), (safe_sqrt(values) * functions, inside))
    values, *rest = (jnp.moveaxis(jnp.where(ok[None], x, jnp.nan), 0, -1) for x, ok in parts)
    return KarhunenLoeve(values.reshape(*shape, modes), *rest)
