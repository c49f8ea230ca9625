"""The dynamics that all Gaussian models share (Choi and Shin, 2016).

Factor j has vol σ_j(t) and mean reversion λ_j(t), and the drivers have correlation ρ(t). With
m_j(t, T) = exp(−∫ₜᵀ λ_j),

    g_j(t, T) = ∫ₜᵀ m_j(t, s) ds,        Π_jk(t) = ∫₀ᵗ ρ_jk σ_j σ_k m_j(s, t) m_k(s, t) ds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxswap.core.arrays import pick, screened
from jaxswap.engines.zero_vol import perturbed_vol
from jaxswap.numerics.elementary import decay_integral, negligible
from jaxswap.numerics.piecewise import Piecewise, locate, steps_of
from jaxswap.numerics.small_matrices import Matrix, Vector, cholesky, quadratic, symmetric
from jaxswap.products.compounded import FlatCompounded
from jaxswap.products.valuation import Underlying

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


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
        factors, valid = screened(self)
        size = factors.vol.shape[1]
        identity = jnp.eye(size, dtype=factors.vol.dtype)[None]
        mean = 0.5 * (factors.correlation + factors.correlation.mT)
        factors = factors._replace(correlation=jnp.where(identity > 0, 1, mean))
        valid &= (factors.vol >= 0).all()
        for knots in (
            factors.reversion_knots,
            factors.vol_knots,
            factors.correlation_knots,
        ):
            valid &= (jnp.diff(jnp.pad(knots, (1, 0))) > 0).all()
        if size > 1:
            lifted = factors.correlation + correlation_slack(factors.vol.dtype) * identity
            factor = cholesky(symmetric(size, lambda i, j: lifted[:, i, j]), lambda pivot: pivot)
            valid &= jnp.isfinite(factor[-1][-1]).all()
        return jax.tree.map(lambda x: jnp.where(valid, x, 0), factors), valid

    def _pieces(self) -> tuple[Array, Array, Array]:
        """Where each stretch of constant parameters starts, and its λ_j + λ_k and ρ_jk σ_j σ_k."""
        knots = jnp.concatenate([self.reversion_knots, self.vol_knots, self.correlation_knots])
        starts = jnp.pad(jnp.sort(knots), (1, 0))
        reversion = self.reversion[locate(self.reversion_knots, starts)]
        vol = self.vol[locate(self.vol_knots, starts)]
        correlation = self.correlation[locate(self.correlation_knots, starts)]
        rate = reversion[:, :, None] + reversion[:, None, :]
        return starts, rate, correlation * vol[:, :, None] * vol[:, None, :]

    def covariance(self, time: Array) -> Matrix:
        """Π(time)."""
        (starts, rate, flow), size = self._pieces(), self.vol.shape[1]
        if starts.size == 1:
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
            return _within(maturity, lower, upper) - _within(time, lower, upper)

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

    def term_variance(self, start: Array, end: Array) -> Array:
        """That of ln P(start, end)."""
        return quadratic(self.covariance(start), self.loadings(start, end))

    def compounded_variance(self, opens: Array, closes: Array) -> Array:
        """That of the short rate's integral over what is left of each period.

        To the term rate's it adds ∫ g(u, e)ᵀ ρσσ g(u, e) du over the period (Henrard, 2004).
        """
        start, end = (jnp.where(time > 0, time, 0) for time in (opens, closes))
        (begins, _, flow), size = self._pieces(), self.vol.shape[1]
        nodes, weights = ((0.5 * x).astype(end.dtype) for x in (1 + _NODES, _WEIGHTS))

        def add(total: Array, piece: tuple[Array, Array, Array]) -> tuple[Array, None]:
            lower, upper = (_within(time, *piece[:2]) for time in (start, end))
            # A piece that misses the period adds nothing, and must not reach far from it.
            times = (
                jnp.where(upper > lower, lower, end)[None] + nodes[:, None] * (upper - lower)[None]
            )
            g = self.loadings(times, jnp.broadcast_to(end[None], times.shape))
            rate = quadratic(symmetric(size, lambda i, j: piece[2][i, j]), g)
            return total + (upper - lower) * (weights @ rate), None

        pieces = (begins, jnp.append(begins[1:], jnp.inf), flow)
        return jax.lax.scan(add, self.term_variance(start, end), pieces)[0]

    def averaging_ratio(self, caplets: FlatCompounded) -> Array:
        """As in `Model._averaging_ratio`."""
        factors = self._replace(vol=perturbed_vol(self.vol))
        expiry, length = caplets.expiry, caplets.closes - caplets.opens
        whole = factors.compounded_variance(caplets.opens, caplets.closes)
        term = factors.term_variance(expiry, expiry + length)
        moves = (term > negligible(term.dtype) ** 2) & (whole > 0)
        return jnp.sqrt(jnp.where(moves, whole, 1) / jnp.where(moves, term, 1))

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
        """g for each of the swaps' flows, payment lags included, given each flow's expiry."""
        return swap.loadings(self.loadings, expiry)


def _within(time: Array, lower: Array, upper: Array | float) -> Array:
    """Not `clip`, which at a tie would halve the derivative."""
    return jnp.where(time >= upper, upper, jnp.where(time >= lower, time, lower))


def correlation_slack(dtype: jnp.dtype) -> float:
    """How negative an eigenvalue of a correlation matrix may be, and still pass as rounding."""
    return 100 * float(jnp.finfo(dtype).eps) + 1e-12
