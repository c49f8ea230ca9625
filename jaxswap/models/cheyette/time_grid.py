"""Quadrature in time up to each expiry T, for Cheyette's approximations.

Write m = exp(−∫ₜᵀ χ) and G = G(t, T). Time is integrated in the variable G, in which m is linear
between knots, so that fast mean reversion needs no more nodes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import legendre

from jaxswap.models.cheyette.paths import LocalVol
from jaxswap.numerics.elementary import decay_integral, negligible


def _time_rule(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1], and weights for the integral up to each node."""
    nodes, weights = legendre.leggauss(count)
    basis = np.linalg.inv(legendre.legvander(nodes, count - 1))
    partial = legendre.legval(nodes, legendre.legint(basis, lbnd=-1)).T
    return 0.5 + 0.5 * nodes, 0.5 * weights, 0.5 * partial


_NODES, _WEIGHTS, _PARTIAL = _time_rule(8)


def _later(intervals: Array) -> np.ndarray:
    return np.triu(np.ones((len(intervals),) * 2, intervals.dtype), 1)


def integral(rate: Array) -> Array:
    """The integral up to the expiry of a `rate` per interval."""
    return jnp.tensordot(_WEIGHTS.astype(rate.dtype), rate, 1).sum(axis=0)


def cumulative_integral(rate: Array) -> Array:
    """The same up to each node."""
    whole = jnp.tensordot(_WEIGHTS.astype(rate.dtype), rate, 1)
    return (_later(whole).T @ whole)[None] + jnp.tensordot(_PARTIAL.astype(rate.dtype), rate, 1)


class TimeGrid(NamedTuple):
    """Arrays over (node, interval between knots, swaption). An interval has this `width` in G.

    `variance` is Y = m²y with no skew, which is `last` at the expiry.
    """

    vol: Array
    skew: Array
    width: Array
    decay: Array
    inverse_decay: Array
    loading: Array
    variance: Array
    last: Array

    def local_vol(self, state: Array, variance: Array) -> Array:
        """vol + skew · x, where the `state` is X = m (x + Gy) and the `variance` Y."""
        x = (state - self.loading * variance * self.inverse_decay) * self.inverse_decay
        return self.vol + self.skew * x


def _intervals(model: LocalVol, expiry: Array) -> tuple[Array, ...]:
    """The mean reversion, vol and skew between knots, and how long each holds before the expiry."""
    knots = jnp.sort(model.knots)
    lower = jnp.pad(knots, (1, 0))[:, None]
    upper = jnp.pad(knots, (0, 1), constant_values=jnp.inf)[:, None]
    # Not `clip`, which at a tie would halve the derivative.
    time = expiry[None]
    span = jnp.where(time > upper, upper, jnp.where(time > lower, time, lower)) - lower
    return *model.at(lower), span


def durations(model: LocalVol, expiry: Array) -> Array:
    """dt as a rate on the `time_grid`, scaled so that its integral over each interval is exact."""
    reversion, _, _, span = _intervals(model, expiry)
    node = _NODES.astype(expiry.dtype)[:, None, None]
    inverse = 1 / (node + (1 - node) * jnp.exp(-reversion * span)[None])
    return inverse * (span / jnp.tensordot(_WEIGHTS.astype(span.dtype), inverse, 1))[None]


def cells(rate: Array) -> Array:
    """The terms of `integral`, in order of time."""
    terms = _WEIGHTS.astype(rate.dtype)[:, None, None] * rate
    return terms.swapaxes(0, 1).reshape(-1, rate.shape[-1])


def time_grid(model: LocalVol, expiry: Array) -> TimeGrid:
    reversion, vol, skew, span = _intervals(model, expiry)
    later = _later(span)
    end = jnp.exp(-later @ (reversion * span))
    start, width = end * jnp.exp(-reversion * span), end * decay_integral(reversion, span)
    added = vol**2 * width * 0.5 * (start + end)

    node, tiny = _NODES.astype(expiry.dtype)[:, None, None], negligible(expiry.dtype)
    m = start[None] * (1 - node) + end[None] * node
    loading = (later @ width)[None] + width[None] * (1 - node)
    y = (later.T @ added)[None] + (vol**2 * width)[None] * node * 0.5 * (start[None] + m)
    inverse = 1 / jnp.where(m > tiny, m, tiny)
    return TimeGrid(vol[None], skew[None], width[None], m, inverse, loading, y, added.sum(axis=0))
