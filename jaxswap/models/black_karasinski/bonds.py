"""E[exp(−∫R dt)] over a span of time, given the state at its start, or else at its end.

After Daniluk and Muchorski (2013): the rate is replaced by its mean given the first few normals of
the state's Karhunen-Loève expansion. The state given at the end has a span that starts today.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxswap.core.arrays import stored
from jaxswap.core.tiles import map_tiles
from jaxswap.models.black_karasinski.grid import (
    extrapolated,
    forward_induction,
    richardson_edges,
    standard_grid,
    time_steps,
)
from jaxswap.models.black_karasinski.process import MeanRate, Process
from jaxswap.numerics.elementary import decay_integral, negligible, safe_sqrt
from jaxswap.numerics.karhunen_loeve import unit_modes
from jaxswap.numerics.quadrature import tapered_hermite
from jaxswap.numerics.stieltjes import centroids

_STEPS, _NODES = 48, 64


class Spans(NamedTuple):
    start: Float[Array, " bonds"]
    length: Float[Array, " bonds"]
    bridge: Bool[Array, " bonds"]


class _Moments(NamedTuple):
    """At times in each span, E[x(t) | the given state] is `beta` times that state.

    `known_variance` is that state's. `variance_from_start` is Var x(t) given x at the start, and
    `end_variance` is that at the span's end.
    """

    beta: Float[Array, "times bonds"]
    known_variance: Float[Array, "1 bonds"]
    variance_from_start: Float[Array, "times bonds"]
    end_variance: Float[Array, "1 bonds"]


def _ratio(top: Array, bottom: Array) -> Array:
    usable = bottom > negligible(bottom.dtype)
    return jnp.where(usable, top / jnp.where(usable, bottom, 1), 0)


def _moments(process: Process, spans: Spans, fraction: Float[Array, "times 1"]) -> _Moments:
    start, length, bridge = (x[None] for x in spans)
    since = length * jnp.pad(fraction, ((1, 1), (0, 0)), constant_values=((0, 1), (0, 0)))
    variance, decay = process.variance(start + since), jnp.exp(-process.reversion * since)
    variance_from_start = variance - decay**2 * variance[:1]
    bridge_beta = jnp.exp(-process.reversion * (length - since)) * _ratio(variance, variance[-1:])
    known_variance = jnp.where(bridge, variance[-1:], variance[:1])
    return _Moments(
        jnp.where(bridge, bridge_beta, decay)[1:-1],
        known_variance,
        variance_from_start[1:-1],
        variance_from_start[-1:],
    )


class Expansion(NamedTuple):
    """∫R dt ≈ Σ over times of weight · exp(beta · state + Σⱼ loadingsⱼ Zⱼ)."""

    weight: Float[Array, "times bonds"]
    beta: Float[Array, "times bonds"]
    loadings: Float[Array, "modes times bonds"]
    deviation: Float[Array, " bonds"]

    def _weights(self, state: Float[Array, "bonds states"]) -> Float[Array, "bonds states times"]:
        return self.weight.T[:, None] * jnp.exp(self.beta.T[:, None] * state[..., None])

    def by_quadrature(self, state: Array, leading: tuple[int, ...]) -> Array:
        """The mean over the normals, by `tapered_hermite`. States run along the last axis."""
        rule = tapered_hermite(leading, len(self.loadings))
        points, weights = (x.astype(state.dtype) for x in rule)
        shocks = jnp.exp(jnp.einsum("mtb,zm->btz", self.loadings, points))
        # After a violent jump in forwards a weight can be negative, and prevail in a far state.
        integral = jnp.maximum(self._weights(state) @ shocks, -0.01)
        return (jnp.exp(-integral) * weights[None, None]).sum(axis=-1)

    def logarithm(self, state: Array) -> Array:
        """ln of the bond in closed form, with the rate to second order in the first normal."""
        weight, first = self._weights(state), self.loadings[0].T[:, None]
        c0, c1, c2 = ((weight * x).sum(axis=-1) for x in (1, first, 0.5 * first**2))
        return -c0 + c1 * c1 / (2 + 4 * c2) - c2 + c2 * c2


def expand(process: Process, rate: MeanRate, spans: Spans, modes: int, times: int) -> Expansion:
    """With a piecewise vol, the state is one of constant vol, rescaled with a time change."""
    fraction, weight = rate.quadrature(spans.start, spans.length, times)
    moments = _moments(process, spans, fraction)
    reversion, length = process.reversion, spans.length[None]
    ends = jnp.pad(fraction, ((0, 1), (0, 0)), constant_values=1)
    unit = stored(decay_integral(2 * reversion, length * ends))
    square = stored(_ratio(moments.end_variance, unit[-1:]))
    if process.factors.vol_knots.size:
        time_change = _ratio(moments.variance_from_start, square) - unit[:-1]
        growth = jnp.maximum(2 * reversion * time_change, -0.999)
        small = jnp.abs(growth) < 1e-3
        series = 1 - growth * (1 / 2 - growth * (1 / 3 - growth / 4))
        time_change *= jnp.where(small, series, jnp.log1p(growth) / jnp.where(small, 1, growth))
        fraction = jnp.clip(fraction + _ratio(time_change, length), 0, 1)
        square *= 1 + growth
    values, functions = unit_modes(reversion * length, fraction, spans.bridge[None], modes)
    loadings = stored(safe_sqrt(values * (square * length)[None]) * functions)
    explained = moments.beta**2 * moments.known_variance + (loadings**2).sum(axis=0)
    deviation = safe_sqrt(moments.known_variance[0])
    return Expansion(weight * jnp.exp(-0.5 * explained), moments.beta, loadings, deviation)


def converged(process: Process, rate: MeanRate, spans: Spans, state: Array) -> Array:
    """The logarithm of each bond by finite differences, on a grid of its own."""
    dtype = state.dtype
    rounding = 100 * float(jnp.finfo(dtype).eps)

    def solve(span: Spans, state: Array, edges: Array) -> Array:
        _, weight = rate.quadrature(
            span.start + span.length * edges[:-1], span.length * jnp.diff(edges), 3
        )
        midpoints = edges[:-1] + jnp.diff(edges) * centroids(weight)
        moments = _moments(process, jax.tree.map(lambda x: x[None], span), midpoints[:, None])
        beta, known_variance, variance_from_start, _ = (x[:, 0] for x in moments)
        # Knowing the end takes this fraction of the variance away.
        explained = jnp.where(span.bridge, _ratio(beta**2 * known_variance, variance_from_start), 0)
        random = (explained < 1 - rounding) & (variance_from_start > rounding * known_variance)
        unexplained = jnp.where(random, 1 - explained, 1)
        steps = time_steps(
            weight.sum(axis=0) * jnp.exp(beta * (state - 0.5 * beta * known_variance)),
            jnp.where(random, variance_from_start * unexplained, 0),
            process.reversion * span.length * midpoints - jnp.log(unexplained),
        )
        return -forward_induction(standard_grid(_NODES, dtype), steps, fit=False).logarithm.sum()

    def bond(span: Spans, state: Array) -> Array:
        edges = richardson_edges(_STEPS, dtype)
        return extrapolated(jax.vmap(solve, (None, None, 0))(span, state, edges))

    return map_tiles(jax.vmap(bond), (spans, state), 64)
