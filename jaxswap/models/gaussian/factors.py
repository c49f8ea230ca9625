"""The dynamics that all Gaussian models share (Choi and Shin, 2016).

Factor j has vol σ_j(t) and mean reversion λ_j(t), and the drivers have correlation ρ(t). With
m_j(t, T) = exp(−∫ₜᵀ λ_j),

    g_j(t, T) = ∫ₜᵀ m_j(t, s) ds,        Π_jk(t) = ∫₀ᵗ ρ_jk σ_j σ_k m_j(s, t) m_k(s, t) ds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxswap.core.arrays import pick, screened
from jaxswap.numerics.elementary import decay_integral
from jaxswap.numerics.piecewise import Piecewise, locate, steps_of
from jaxswap.numerics.small_matrices import Matrix, Vector, cholesky, symmetric
from jaxswap.products.valuation import Underlying


class Factors(NamedTuple):
    """Parameters by interval, each on its own knots."""

    reversion_knots: Float[Array, " a"]
    reversion: Float[Array, "a+1 factors"]
    vol_knots: Float[Array, " b"]
    vol: Float[Array, "b+1 factors"]
    correlation_knots: Float[Array, " c"]
    correlation: Float[Array, "c+1 factors factors"]

    @classmethod
    def single(cls, mean_reversion: Array | Piecewise, vol: Array | Piecewise) -> "Factors":
        (knots, reversion), (vol_knots, level) = steps_of(mean_reversion), steps_of(vol)
        one = jnp.ones((1, 1, 1), level.dtype)
        return cls(knots, reversion[:, None], vol_knots, level[:, None], knots[:0], one)

    def checked(self) -> tuple["Factors", Bool[Array, ""]]:
        """Whether the parameters are in range, and these or else stand-ins that are."""
        screened_factors, valid = screened(self)
        size = screened_factors.vol.shape[1]
        identity = jnp.eye(size, dtype=screened_factors.vol.dtype)[None]
        mean = 0.5 * (screened_factors.correlation + screened_factors.correlation.mT)
        screened_factors = screened_factors._replace(correlation=jnp.where(identity > 0, 1, mean))
        valid &= (screened_factors.vol >= 0).all()
        for knots in (
            screened_factors.reversion_knots,
            screened_factors.vol_knots,
            screened_factors.correlation_knots,
        ):
            valid &= (jnp.diff(jnp.pad(knots, (1, 0))) > 0).all()
        if size > 1:
            lifted = (
                screened_factors.correlation
                + correlation_slack(screened_factors.vol.dtype) * identity
            )
            factor = cholesky(symmetric(size, lambda i, j: lifted[:, i, j]), lambda pivot: pivot)
            valid &= jnp.isfinite(factor[-1][-1]).all()
        return jax.tree.map(lambda x: jnp.where(valid, x, 0), screened_factors), valid

    def covariance(self, time: Array) -> Matrix:
        """Π(time)."""
        knots = jnp.concatenate([self.reversion_knots, self.vol_knots, self.correlation_knots])
        starts = jnp.pad(jnp.sort(knots), (1, 0))
        reversion = self.reversion[locate(self.reversion_knots, starts)]
        vol = self.vol[locate(self.vol_knots, starts)]
        correlation = self.correlation[locate(self.correlation_knots, starts)]
        rate = reversion[:, :, None] + reversion[:, None, :]
        flow = correlation * vol[:, :, None] * vol[:, None, :]
        size = vol.shape[1]
        if knots.size == 0:
            return symmetric(size, lambda i, j: flow[0, i, j] * decay_integral(rate[0, i, j], time))

        spans = jnp.diff(starts)[:, None, None]
        steps = (jnp.exp(-rate[:-1] * spans), flow[:-1] * decay_integral(rate[:-1], spans))
        last, earlier = jax.lax.scan(
            lambda carry, step: (carry * step[0] + step[1], carry), jnp.zeros_like(flow[0]), steps
        )
        at_start = jnp.concatenate([earlier, last[None]])
        index = locate(starts[1:], time)
        span = time - pick(starts, index)

        def entry(i: int, j: int) -> Array:
            before, speed, added = (pick(x[:, i, j], index) for x in (at_start, rate, flow))
            return before * jnp.exp(-speed * span) + added * decay_integral(speed, span)

        return symmetric(size, entry)

    def loadings(self, time: Array, maturity: Array) -> Vector:
        """g(time, maturity), for a maturity at or after the time."""

        def span(lower: Array, upper: Array | float) -> Array:
            # Not `clip`, which at a tie would halve the derivative.
            early, late = (
                jnp.where(t >= upper, upper, jnp.where(t >= lower, t, lower))
                for t in (time, maturity)
            )
            return late - early

        def step(later: Vector, piece: tuple[Array, Array, Array]) -> tuple[Vector, None]:
            rates, length = piece[0], span(*piece[1:])
            return [
                decay_integral(rate, length) + jnp.exp(-rate * length) * rest
                for rate, rest in zip(rates, later, strict=True)
            ], None

        knots = self.reversion_knots
        if knots.size == 0:
            return [decay_integral(rate, maturity - time) for rate in self.reversion[0]]
        tail = [decay_integral(rate, span(knots[-1], jnp.inf)) for rate in self.reversion[-1]]
        pieces = (self.reversion[:-1], jnp.pad(knots[:-1], (1, 0)), knots)
        return jax.lax.scan(step, tail, pieces, reverse=True)[0]

    def decay(self, time: Array, maturity: Array) -> Vector:
        """m(time, maturity), for a maturity at or after the time."""
        knots = self.reversion_knots
        if knots.size == 0:
            return [jnp.exp(-rate * (maturity - time)) for rate in self.reversion[0]]
        starts = jnp.pad(knots, (1, 0))

        def integral(rates: Array, t: Array) -> Array:
            index = locate(knots, t)
            at_start = jnp.pad(jnp.cumsum(rates[:-1] * jnp.diff(starts)), (1, 0))
            return pick(at_start, index) + pick(rates, index) * (t - pick(starts, index))

        return [jnp.exp(integral(r, time) - integral(r, maturity)) for r in self.reversion.T]

    def flow_loadings(self, expiry: Array, swap: Underlying) -> Vector:
        """g for each of the swaps' flows, payment lags included, given the expiry beside each."""
        loadings = self.loadings(expiry, swap.time)
        if swap.delay is None:
            return loadings
        prompt = swap.time.shape[1] - swap.delay[0].shape[1]
        ended, paid = (self.loadings(expiry[:, prompt:], time) for time in swap.delay)
        return [
            g + jnp.pad(late - due, ((0, 0), (prompt, 0)))
            for g, due, late in zip(loadings, ended, paid, strict=True)
        ]


def correlation_slack(dtype: jnp.dtype) -> float:
    """How negative an eigenvalue of a correlation matrix may be, and still pass as rounding."""
    return 100 * float(jnp.finfo(dtype).eps) + 1e-12
