"""The bivariate normal distribution function."""

import math

import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.core.derivatives import custom_jvp
from jaxswap.numerics import normal
from jaxswap.numerics.quadrature import legendre_panels

_SHARES, _WEIGHTS = (x.ravel() for x in legendre_panels(8))


@custom_jvp
def cdf(h: Array, k: Array, correlation: Array) -> Array:
    """Φ₂(h, k; ρ), to 1e-7. It integrates Plackett's (1954) slope from the nearer of ±1:

        Φ₂ = Φ(min(h, k)) − 1/2π ∫ exp(−(h − k)²/(2 sin²θ) − hk/(1 + cos θ)) dθ,   0 < θ < acos ρ.

    The nodes crowd towards θ = 0, where the integrand falls away over a width of |h − k|.
    """
    mirrored = correlation < 0
    k, widest = jnp.where(mirrored, -k, k), jnp.arccos(jnp.abs(correlation))
    cubes = (_SHARES**3).astype(h.dtype).reshape(-1, *[1] * h.ndim)
    angle = cubes * (widest[None] if widest.ndim else widest)
    steepness = 0.5 / (jnp.sin(angle) ** 2 + jnp.finfo(h.dtype).tiny)
    exponent = ((h - k) ** 2)[None] * steepness + (h * k)[None] / (1 + jnp.cos(angle))
    weights = (3 * _SHARES**2 * _WEIGHTS / (2 * math.pi)).astype(h.dtype)
    both = normal.cdf(jnp.minimum(h, k)) - widest * jnp.tensordot(weights, jnp.exp(-exponent), 1)
    return jnp.where(mirrored, normal.cdf(h) - both, both)


@cdf.defjvp
def _cdf_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (h, k, r), (dh, dk, dr) = primals, tangents
    rest = jnp.sqrt(1 - r * r + float(jnp.finfo(h.dtype).eps))
    given_h, given_k = (k - r * h) / rest, (h - r * k) / rest
    change = normal.pdf(h) * (normal.cdf(given_h) * dh + normal.pdf(given_h) / rest * dr)
    return cdf(h, k, r), change + normal.pdf(k) * normal.cdf(given_k) * dk
