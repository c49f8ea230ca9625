"""Weights at Gauss's nodes for ∫ g(t) f(t) dt over a span, where g is smooth and f need not be.

Nodes are fractions of the span. They and the weights are stacked in front of the span's own axes.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from jaxswap.numerics.elementary import negligible


def _in_front(x: np.ndarray, like: Array) -> Array:
    return jnp.asarray(x, like.dtype).reshape(-1, *[1] * like.ndim)


def gauss_fractions(count: int, span: Array) -> Array:
    return _in_front(0.5 + 0.5 * legendre.leggauss(count)[0], span)


@functools.cache
def _lobatto(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Lobatto's points, and from the differences of ∫f between them to the weights."""
    nodes, weights = legendre.leggauss(count)
    edges = np.concatenate([[-1], legendre.Legendre.basis(count).deriv().roots().real, [1]])
    basis = np.linalg.inv(legendre.legvander(edges, count))
    slopes = legendre.legval(nodes, legendre.legder(basis)).T
    return 0.5 + 0.5 * edges, weights[:, None] * slopes @ np.tri(count + 1, count, -1)


def smooth_weights(
    integral: Callable[[Array], Array], start: Array, span: Array, count: int
) -> Array:
    """For a smooth f, given by its integral. They add up to that exactly."""
    edges, matrix = _lobatto(count)
    parts = jnp.diff(integral(start[None] + span[None] * _in_front(edges, span)), axis=0)
    return jnp.tensordot(matrix.astype(span.dtype), parts, 1)


@functools.cache
def _tail_integrals(count: int) -> np.ndarray:
    """Legendre's series for the integral of each node's Lagrange polynomial, from a point on."""
    basis = np.linalg.inv(legendre.legvander(legendre.leggauss(count)[0], count - 1))
    return -0.5 * legendre.legint(basis, lbnd=1).T


def step_weights(
    times: Float[Array, " jumps"],
    jumps: Float[Array, " jumps"],
    start: Array,
    span: Array,
    count: int,
) -> Array:
    """For an f that is 0 until it makes `jumps` at `times`. They are exact if g is a polynomial."""
    shape = (-1, *[1] * span.ndim)
    time_ahead, length = times.reshape(shape) - start[None], span[None]
    inside = (time_ahead > 0) & (time_ahead < length) & (length > negligible(span.dtype))
    position = jnp.where(inside, 2 * time_ahead / jnp.where(inside, length, 1), 0) - 1
    position = jnp.where(~inside & (time_ahead > 0), 1, position)

    def moment(pair: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        before, now = pair
        return (now, ((2 * k + 1) * position * now - k * before) / (k + 1)), now.sum(axis=0)

    first = jnp.broadcast_to(jumps.reshape(shape), position.shape)
    moments = jax.lax.scan(moment, (first, first), jnp.arange(count + 1, dtype=span.dtype))[1]
    return length * jnp.tensordot(_tail_integrals(count).astype(span.dtype), moments, 1)


def centroids(weights: Array) -> Array:
    """The fraction of each span at which its weight is centred."""
    total = weights.sum(axis=0)
    nonzero = total > negligible(total.dtype)
    moment = ((gauss_fractions(len(weights), total) - 0.5) * weights).sum(axis=0)
    return 0.5 + jnp.clip(jnp.where(nonzero, moment / jnp.where(nonzero, total, 1), 0), -0.5, 0.5)
