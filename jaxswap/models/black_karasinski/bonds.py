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
from jaxswap.models.black_karasinski.grid import cells_of, extrapolated, lanes, standard_grid, walk
from jaxswap.models.black_karasinski.process import MeanRate, Process
from jaxswap.numerics.elementary import decay_integral, negligible, safe_sqrt
from jaxswap.numerics.karhunen_loeve import unit_modes
from jaxswap.numerics.quadrature import tapered_hermite
from jaxswap.numerics.stieltjes import centroids

_CELLS, _NODES = 48, 64


class Spans(NamedTuple):
    start: Float[Array, " bonds"]
    length: Float[Array, " bonds"]
    bridge: Bool[Array, " bonds"]


class _Law(NamedTuple):
    """At times in each span, E[x(t) | the given state] is `tilt` times that state.

    `given` is that state's variance. `fresh` is Var x(t) given x at the start, and `whole` that at
    the span's end.
    """

    tilt: Float[Array, "times bonds"]
    given: Float[Array, "1 bonds"]
    fresh: Float[Array, "times bonds"]
    whole: Float[Array, "1 bonds"]


def _ratio(top: Array, bottom: Array) -> Array:
    usable = bottom > negligible(bottom.dtype)
    return jnp.where(usable, top / jnp.where(usable, bottom, 1), 0)


def _law(process: Process, spans: Spans, share: Float[Array, "times 1"]) -> _Law:
    start, length, bridge = (x[None] for x in spans)
    since = length * jnp.pad(share, ((1, 1), (0, 0)), constant_values=((0, 1), (0, 0)))
    variance, decay = process.variance(start + since), jnp.exp(-process.reversion * since)
    fresh = variance - decay**2 * variance[:1]
    back = jnp.exp(-process.reversion * (length - since)) * _ratio(variance, variance[-1:])
    known_variance = jnp.where(bridge, variance[-1:], variance[:1])
    return _Law(jnp.where(bridge, back, decay)[1:-1], known_variance, fresh[1:-1], fresh[-1:])


class Expansion(NamedTuple):
    """∫R dt ≈ Σ over times of mass · exp(tilt · state + Σⱼ loadingsⱼ Zⱼ)."""

    mass: Float[Array, "times bonds"]
    tilt: Float[Array, "times bonds"]
    loadings: Float[Array, "modes times bonds"]
    deviation: Float[Array, " bonds"]

    def _masses(self, state: Float[Array, "bonds states"]) -> Float[Array, "bonds states times"]:
        return self.mass.T[:, None] * jnp.exp(self.tilt.T[:, None] * state[..., None])

    def by_quadrature(self, state: Array, leading: tuple[int, ...]) -> Array:
        """The mean over the normals, by `tapered_hermite`. States run along the last axis."""
        rule = tapered_hermite(leading, len(self.loadings))
        points, weights = (x.astype(state.dtype) for x in rule)
        shocks = jnp.exp(jnp.einsum("mtb,zm->btz", self.loadings, points))
        # After a violent jump in forwards a mass can be negative, and in some far state prevail.
        integral = jnp.maximum(self._masses(state) @ shocks, -0.01)
        return (jnp.exp(-integral) * weights[None, None]).sum(axis=-1)

    def logarithm(self, state: Array) -> Array:
        """ln of the bond in closed form, with the rate to second order in the first normal."""
        mass, first = self._masses(state), self.loadings[0].T[:, None]
        c0, c1, c2 = ((mass * x).sum(axis=-1) for x in (1, first, 0.5 * first**2))
        return -c0 + c1 * c1 / (2 + 4 * c2) - c2 + c2 * c2


def expand(process: Process, rate: MeanRate, spans: Spans, modes: int, times: int) -> Expansion:
    """With a piecewise vol, the state is one of constant vol, rescaled and on another clock."""
    share, mass = rate.masses(spans.start, spans.length, times)
    law, reversion, length = _law(process, spans, share), process.reversion, spans.length[None]
    ends = jnp.pad(share, ((0, 1), (0, 0)), constant_values=1)
    unit = stored(decay_integral(2 * reversion, length * ends))
    square = stored(_ratio(law.whole, unit[-1:]))
    if process.factors.vol_knots.size:
        ahead = _ratio(law.fresh, square) - unit[:-1]
        growth = jnp.maximum(2 * reversion * ahead, -0.999)
        small = jnp.abs(growth) < 1e-3
        series = 1 - growth * (1 / 2 - growth * (1 / 3 - growth / 4))
        ahead *= jnp.where(small, series, jnp.log1p(growth) / jnp.where(small, 1, growth))
        share, square = jnp.clip(share + _ratio(ahead, length), 0, 1), square * (1 + growth)
    values, functions = unit_modes(reversion * length, share, spans.bridge[None], modes)
    loadings = stored(safe_sqrt(values * (square * length)[None]) * functions)
    kept = law.tilt**2 * law.given + (loadings**2).sum(axis=0)
    return Expansion(mass * jnp.exp(-0.5 * kept), law.tilt, loadings, safe_sqrt(law.given[0]))


def converged(process: Process, rate: MeanRate, spans: Spans, state: Array) -> Array:
    """The logarithm of each bond by finite differences, on a grid of its own."""
    dtype = state.dtype
    slight = 100 * float(jnp.finfo(dtype).eps)

    def lane(span: Spans, state: Array, edges: Array) -> Array:
        _, mass = rate.masses(
            span.start + span.length * edges[:-1], span.length * jnp.diff(edges), 3
        )
        middles = edges[:-1] + jnp.diff(edges) * centroids(mass)
        law = _law(process, jax.tree.map(lambda x: x[None], span), middles[:, None])
        tilt, known_variance, fresh, _ = (x[:, 0] for x in law)
        # Knowing the end takes this share of the variance away.
        known = jnp.where(span.bridge, _ratio(tilt**2 * known_variance, fresh), 0)
        spread = (known < 1 - slight) & (fresh > slight * known_variance)
        left = jnp.where(spread, 1 - known, 1)
        cells = cells_of(
            mass.sum(axis=0) * jnp.exp(tilt * (state - 0.5 * tilt * known_variance)),
            jnp.where(spread, fresh * left, 0),
            process.reversion * span.length * middles - jnp.log(left),
        )
        return -walk(standard_grid(_NODES, dtype), cells, fit=False).found.sum()

    def bond(span: Spans, state: Array) -> Array:
        return extrapolated(jax.vmap(lambda edges: lane(span, state, edges))(lanes(_CELLS, dtype)))

    return map_tiles(jax.vmap(bond), (spans, state), 64)
