"""The dynamics that all Gaussian models share (Choi and Shin, 2016).

Factor j has vol σ_j(t) and mean reversion λ_j(t), and the drivers have correlation ρ(t). With
m_j(t, T) = exp(−∫ₜᵀ λ_j),

    g_j(t, T) = ∫ₜᵀ m_j(t, s) ds,        Π_jk(t) = ∫₀ᵗ ρ_jk σ_j σ_k m_j(s, t) m_k(s, t) ds.

Here the factor axes come first and the batch last.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxswap.numerics.arrays import screened
from jaxswap.numerics.elementary import decay_integral
from jaxswap.numerics.piecewise import locate
from jaxswap.numerics.small_matrices import cholesky


class Factors(NamedTuple):
    """Parameters by interval, each on its own knots."""

    reversion_knots: Float[Array, " a"]
    reversion: Float[Array, "a+1 factors"]
    vol_knots: Float[Array, " b"]
    vol: Float[Array, "b+1 factors"]
    correlation_knots: Float[Array, " c"]
    correlation: Float[Array, "c+1 factors factors"]

    def checked(self) -> tuple["Factors", Bool[Array, ""]]:
        """Whether the parameters are in range, and these or else stand-ins that are."""
        own, valid = screened(self)
        size = own.vol.shape[1]
        identity = jnp.eye(size, dtype=own.vol.dtype)[None]
        mean = 0.5 * (own.correlation + own.correlation.mT)
        own = own._replace(correlation=jnp.where(identity > 0, 1, mean))
        valid &= (own.vol >= 0).all()
        for knots in (own.reversion_knots, own.vol_knots, own.correlation_knots):
            valid &= (jnp.diff(jnp.pad(knots, (1, 0))) > 0).all()
        if size > 1:
            lifted = own.correlation + correlation_slack(own.vol.dtype) * identity
            factor = cholesky(jnp.moveaxis(jax.lax.stop_gradient(lifted), 0, -1), lambda p: p)
            valid &= jnp.isfinite(factor).all()
        return jax.tree.map(lambda x: jnp.where(valid, x, 0), own), valid

    def covariance(self, time: Float[Array, " size"]) -> Float[Array, "factors factors size"]:
        """Π(time)."""
        knots = jnp.concatenate([self.reversion_knots, self.vol_knots, self.correlation_knots])
        starts = jnp.pad(jnp.sort(knots), (1, 0))
        reversion = self.reversion[locate(self.reversion_knots, starts)]
        vol = self.vol[locate(self.vol_knots, starts)]
        correlation = self.correlation[locate(self.correlation_knots, starts)]
        rate = reversion[:, :, None] + reversion[:, None, :]
        flow = correlation * vol[:, :, None] * vol[:, None, :]
        if knots.size == 0:
            return flow[0, ..., None] * decay_integral(rate[0, ..., None], time[None, None])

        spans = jnp.diff(starts)[:, None, None]
        steps = (jnp.exp(-rate[:-1] * spans), flow[:-1] * decay_integral(rate[:-1], spans))
        last, earlier = jax.lax.scan(
            lambda carry, step: (carry * step[0] + step[1], carry), jnp.zeros_like(flow[0]), steps
        )
        index = locate(starts[1:], time)
        at_start, rate, flow = (
            jnp.moveaxis(table, 0, -1)[..., index]
            for table in (jnp.concatenate([earlier, last[None]]), rate, flow)
        )
        span = (time - starts[index])[None, None]
        return at_start * jnp.exp(-rate * span) + flow * decay_integral(rate, span)

    def loadings(self, time: Array, maturity: Array) -> Float[Array, "factors ..."]:
        """g(time, maturity), for a maturity at or after the time. Both have the same rank."""
        shape = (-1, *[1] * maturity.ndim)

        def after(t: Array, knot: Array) -> Array:
            # Not `maximum`, which at a tie would halve the derivative.
            return jnp.where(t >= knot, t, knot)

        def within(t: Array, lower: Array, upper: Array) -> Array:
            return jnp.where(t >= upper, upper, after(t, lower))

        def step(later: Array, piece: tuple[Array, Array, Array]) -> tuple[Array, None]:
            rate, lower, upper = piece[0].reshape(shape), piece[1], piece[2]
            span = (within(maturity, lower, upper) - within(time, lower, upper))[None]
            return decay_integral(rate, span) + jnp.exp(-rate * span) * later, None

        knots, final_rate = self.reversion_knots, self.reversion[-1].reshape(shape)
        if knots.size == 0:
            return decay_integral(final_rate, (maturity - time)[None])
        tail = decay_integral(final_rate, (after(maturity, knots[-1]) - after(time, knots[-1]))[None])
        pieces = (self.reversion[:-1], jnp.pad(knots[:-1], (1, 0)), knots)
        return jax.lax.scan(step, tail, pieces, reverse=True)[0]


def correlation_slack(dtype: jnp.dtype) -> float:
    """How negative an eigenvalue of a correlation matrix may be, and still pass as rounding."""
    return 100 * float(jnp.finfo(dtype).eps) + 1e-12
