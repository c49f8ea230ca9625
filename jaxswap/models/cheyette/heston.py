"""A swap rate with a stochastic variance: dS = √z p(t) [1 + k̄ (S − S₀)] dW.

After Piterbarg (2005). With Λ(q) = E exp(−q ∫ p² z dt), the skew is averaged with the weight

    w(t) = p(t)² ∫₀ᵗ p(u)² [1 + η² e^(−θt) sinh(θu)/θ] du,

and p is replaced by the constant that has the same Λ at q = 1/(2v) + k̄²/8, where v = ∫p².
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.engines.swap_rate import Law
from jaxswap.models.cheyette.paths import LocalVol
from jaxswap.models.cheyette.swap_rate import local_rates
from jaxswap.models.cheyette.time_grid import cells, cumulative_integral, durations, integral
from jaxswap.numerics.elementary import decay_integral, log1p_over, negligible, smooth_step
from jaxswap.numerics.quadrature import legendre_panels
from jaxswap.products.valuation import Underlying

_PANELS, _NEWTON_STEPS = 16, 4
# The nodes can follow this many radians of the transform's cosine.
_MOST_RADIANS = 300.0
# The few nodes, even in ln u, that are enough to bound an error.
_LOWEST_U, _U_RATIO, _U_COUNT = 0.05, 2.5, 7


class Variance(NamedTuple):
    """θ and η of dz = θ (1 − z) dt + η √z dZ."""

    reversion: Array
    vol: Array

    def step(self, terms: tuple[Any, Any], weight: Array, length: Array) -> tuple[Array, Array]:
        """a and b of Λ = exp(−a − bz), back over a `length` of time in which q ∫p² is `weight`."""
        # In units of the length. The least reversion keeps γ's derivative finite.
        theta, least = self.reversion * length, float(jnp.finfo(length.dtype).eps) ** 0.5
        theta = jnp.where(theta < least, theta + least, theta)
        (a, b), square = terms, self.vol**2 * length
        gamma = jnp.sqrt(theta**2 + 2 * square * weight)
        limit, span = 2 * weight / (gamma + theta), decay_integral(gamma, jnp.ones_like(gamma))
        growth = 0.5 * square * (b - limit) * span
        a += theta * (limit + (b - limit) * span * log1p_over(growth))
        return a, (b * (1 - 0.5 * (gamma + theta) * span) + weight * span) / (1 + growth)

    def exponent(self, weight: Array, expiry: Array) -> Array:
        """−ln Λ for a constant p."""
        return jnp.add(*self.step((0, 0), weight, expiry))

    def exponent_over(self, weights: Array, lengths: Array) -> Array:
        """−ln Λ for a p that is constant in each of these cells of time."""
        blank = (jnp.zeros_like(weights[0]),) * 2
        steps = (weights, lengths)
        return jnp.add(
            *jax.lax.scan(lambda x, y: (self.step(x, *y), None), blank, steps, reverse=True)[0]
        )


def averaged_law(
    model: LocalVol, z: Variance, swap: Underlying, expiry: Array
) -> tuple[Law, Array]:
    """The law with z held at 1, and whether it was found."""
    expiry, variance_rate, skew_rate, solved = local_rates(model, swap, expiry)
    variance, lengths = integral(variance_rate), cells(durations(model, expiry))
    moves = variance > negligible(expiry.dtype) ** 2
    scale = jax.lax.rsqrt(jnp.where(moves, variance, 1))
    shares = cells(variance_rate) * scale[None] ** 2

    def remember(memory: Array, cell: tuple[Array, ...]) -> tuple[Array, Array]:
        share, length, time = cell
        decay = jnp.exp(-0.5 * z.reversion * length)
        added = share * decay_integral(2 * z.reversion, time)
        return decay * (decay * memory + added), decay * memory + 0.5 * added

    middles = jnp.cumsum(lengths, axis=0) - 0.5 * lengths
    memory = jax.lax.scan(remember, jnp.zeros_like(expiry), (shares, lengths, middles))[1]
    extra, tilts = z.vol**2 * memory, cells(skew_rate) * scale[None]
    plain = integral(skew_rate * cumulative_integral(variance_rate)) * scale**3
    skew = (plain + (tilts * extra).sum(axis=0)) / (0.5 + (shares * extra).sum(axis=0))

    q = 0.5 + skew**2 / 8
    target = z.exponent_over(q[None] * shares, lengths)

    def improve(ratio: Array, _: None) -> tuple[Array, None]:
        value, slope = jax.jvp(lambda r: z.exponent(q * r, expiry), (ratio,), (ratio,))
        return ratio * (jnp.where(moves, target, value) / value) ** (value / slope), None

    level = jnp.sqrt(jax.lax.scan(improve, jnp.ones_like(q), length=_NEWTON_STEPS)[0])
    return Law(jnp.where(moves, level / scale, 0), skew * level), solved


def averaging_error(
    model: LocalVol, z: Variance, swap: Underlying, expiry: Array, law: Law
) -> Array:
    """About the most that a constant p costs at any strike, as a share of the value at the money.

    It is the integral of `smile_correction` over the gap between the two Λ, with no cosine.
    """
    expiry, variance_rate, *_ = local_rates(model, swap, expiry)
    variance = jnp.where(law.deviation > 0, law.deviation**2, 1)
    shares, lengths = cells(variance_rate) / variance[None], cells(durations(model, expiry))
    u = (_LOWEST_U * _U_RATIO ** np.arange(_U_COUNT)[:, None]).astype(expiry.dtype)
    q = 0.5 * u * u + law.skew[None] ** 2 / 8
    exact = z.exponent_over(q[None] * shares[:, None], lengths[:, None])
    gap = jnp.abs(jnp.exp(-exact) - jnp.exp(-z.exponent(q, expiry[None])))
    error = math.log(_U_RATIO) * math.sqrt(2 / math.pi) * (gap * u / (2 * q)).sum(axis=0)
    return jnp.where(law.deviation > 0, error, 0)


def smile_correction(z: Variance, law: Law, expiry: Array, moneyness: Array) -> tuple[Array, Array]:
    """What z adds to the `law`'s price, and where the strike is too far out to tell.

    With K = 1 + k̄ (strike − S₀) and q = (u² + k̄²/4)/2, that is

        √K/π ∫₀^∞ cos(u ln K/k̄) (exp(−qv) − Λ(q))/(2q) du.
    """
    moves = law.deviation > 0
    distance = -moneyness / jnp.where(moves, law.deviation, 1)
    # Λ falls as exp(−u (1 + θT)/(η√T)), for u in units of 1/√v.
    cutoff = 8 + 12 * z.vol * jnp.sqrt(expiry + 1e-12) / (1 + z.reversion * expiry)
    in_range = moves & (law.skew * distance > -1) & (jnp.abs(distance) < 1e4)
    distance = jnp.where(in_range, distance, 0)
    frequency = distance * log1p_over(law.skew * distance)

    @jax.checkpoint
    def add(total: Array, panel: tuple[Array, Array]) -> tuple[Array, None]:
        t = panel[0][:, None]
        u, width = cutoff[None] * t * (0.25 + 0.75 * t), cutoff[None] * (0.25 + 1.5 * t)
        q = 0.5 * u * u + law.skew[None] ** 2 / 8
        exponent = z.exponent(q, expiry[None])
        gap = jnp.exp(-exponent) * jnp.expm1(exponent - q)
        return total + panel[1] @ (jnp.cos(u * frequency[None]) * gap / (2 * q) * width), None

    rule = tuple(x.astype(expiry.dtype) for x in legendre_panels(_PANELS))
    total = jax.lax.scan(add, jnp.zeros_like(expiry), rule)[0]
    faded = smooth_step(4 * jnp.abs(frequency) * cutoff / _MOST_RADIANS - 3)
    scale = law.deviation * jnp.sqrt(1 + law.skew * distance) / math.pi
    doubt = in_range & (faded > 0) & (jnp.abs(frequency) < 12)
    return jnp.where(in_range, scale * total * (1 - faded), 0), doubt
