"""Functions held as one polynomial on each of a few panels, and their means under normal laws."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import stored
from jaxswap.core.derivatives import custom_jvp
from jaxswap.numerics import normal
from jaxswap.numerics.small_matrices import add_up, dot

ORDER = 8
# A normal that is narrower than a panel has nothing left this many half-widths from its middle.
_REACH = 12.0


@functools.cache
def _rule(dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """Gauss-Lobatto nodes and weights, and the map from values there to a power series.

    Nodes on the edges tie each panel to its neighbours. Without them a narrow normal law never
    crosses an edge, and over many dates a polynomial is carried far beyond where it was fitted.
    """
    legendre = np.polynomial.Legendre.basis(ORDER - 1)
    nodes = np.concatenate([[-1], legendre.deriv().roots().real, [1]])
    weights = 2 / (ORDER * (ORDER - 1) * legendre(nodes) ** 2)
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    return tuple(x.astype(dtype) for x in (nodes, weights, to_powers))


def nodes_of(limits: Float[Array, " panels+2"]) -> Float[Array, "order panels"]:
    """The points at which a function's values define it."""
    share = 0.5 + 0.5 * _rule(limits.dtype)[0][:, None]
    return limits[None, :-2] + share * (limits[1:-1] - limits[:-2])[None]


class Panels(NamedTuple):
    """A function that is constant on either side of its panels, and zero above its `end`.

    `limits` are the panels' edges and then the end. Panels may have no width.
    """

    limits: Float[Array, " panels+2"]
    values: Float[Array, "order panels"]
    masses: Float[Array, "order panels"]
    powers: Float[Array, "order panels"]

    @classmethod
    def through(cls, limits: Array, values: Float[Array, "order panels"]) -> "Panels":
        """The function with these `values` at `nodes_of(limits)`."""
        _, weights, to_powers = _rule(limits.dtype)
        masses = values * weights[:, None] * (0.5 * (limits[1:-1] - limits[:-2]))[None]
        return cls(limits, values, masses, to_powers @ values)

    @property
    def end(self) -> Float[Array, ""]:
        return self.limits[-1]

    def mean(self, centre: Float[Array, " points"], deviation: Array) -> Float[Array, " points"]:
        """The function's mean under a normal law about each centre, for any deviation above 0.

        Quadrature serves a panel that is narrower than the law. Over a wider one the polynomial is
        integrated exactly: on [−1, 1], the moments of a normal density p with mean m obey

            Iₙ₊₁ = m Iₙ + σ² (n Iₙ₋₁ − p(1) + (−1)ⁿ p(−1)).
        """
        return _mean(self, centre, deviation)

    def standard_mean(self) -> Float[Array, ""]:
        """The function's mean under the standard normal law."""
        inside = (self.masses * normal.pdf(nodes_of(self.limits))).sum()
        return inside + self._outside(normal.cdf(self.limits))

    def _outside(self, below: Array) -> Array:
        """What the constant parts add to a mean, given the chance of being below each limit."""
        return self.values[0, 0] * below[0] + self.values[-1, -1] * (below[-1] - below[-2])


class _Kernels(NamedTuple):
    """What a mean needs of the normal laws. Each array's last axis runs over the centres.

    The first three are at the limits, with the `distance` to each in deviations. `moments` are the
    Iₙ of the panels that are `wide`, and `scale` is one over their half-widths.
    """

    distance: Array
    below: Array
    density: Array
    wide: Array
    scale: Array
    moments: list[Array]

    @classmethod
    def of(cls, limits: Array, centre: Array, deviation: Array) -> "_Kernels":
        distance = (limits[:, None] - centre[None]) * (1 / deviation)
        below, density = stored(normal.cdf(distance)), normal.pdf(distance)
        half = 0.5 * (limits[1:-1] - limits[:-2])[:, None]
        wide = half > deviation
        scale = 1 / jnp.where(wide, half, 1)
        middle = (centre[None] - limits[:-2, None] - half) * scale
        middle = jnp.where(jnp.abs(middle) < _REACH, middle, _REACH)
        spread = deviation * scale
        ends = [spread * (density[:-2] - density[1:-1]), -spread * (density[:-2] + density[1:-1])]
        moments = [below[1:-1] - below[:-2]]
        for n in range(ORDER - 1):
            earlier = n * spread * spread * moments[-2] + ends[n % 2] if n else ends[0]
            moments.append(middle * moments[-1] + earlier)
        return cls(distance, below, density, wide, scale, moments)

    def integral(self, powers: Array) -> Array:
        """The mean of Σ powersₙ tⁿ over each wide panel."""
        return dot(list(powers[:, :, None]), self.moments[: len(powers)])


def _stacked(rows: list[Array]) -> Array:
    """As `jnp.stack`, which XLA would fuse with all that leads to it in a scalar loop."""
    shape = (len(rows), *rows[0].shape)
    index = jax.lax.broadcasted_iota(jnp.int32, shape, 0)
    return jax.lax.select_n(index, *(jnp.broadcast_to(row, shape) for row in rows))


@custom_jvp
def _mean(panels: Panels, centre: Array, deviation: Array) -> Array:
    kernels, inverse = _Kernels.of(panels.limits, centre, deviation), 1 / deviation
    summed = inverse * add_up(
        mass[:, None] * normal.pdf((node[:, None] - centre[None]) * inverse)
        for mass, node in zip(panels.masses, nodes_of(panels.limits), strict=True)
    )
    inside = stored(jnp.where(kernels.wide, kernels.integral(panels.powers), summed))
    return add_up(inside) + panels._outside(kernels.below)


@_mean.defjvp
def _mean_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The partial derivatives written out, which halves a gradient's program and its time.

    A shift of the centre is one of all the limits the other way, and ∂/∂σ is σ ∂²/∂centre².
    """
    (panels, centre, deviation), (change, shift, widening) = primals, tangents
    limits, values, masses, powers = panels
    distance, below, density, wide, scale, moments = kernels = _Kernels.of(limits, *primals[1:])
    inverse, is_wide = 1 / deviation, wide[:, 0]
    u = (nodes_of(limits)[:, :, None] - centre[None, None]) * inverse
    bell = normal.pdf(u)
    by_values = change._outside(below) + add_up(
        jnp.where(is_wide[None] == exactly, x, 0).ravel() @ basis.reshape(-1, len(centre))
        for exactly, x, basis in (
            (True, change.powers, _stacked(moments)),
            (False, change.masses * inverse, bell),
        )
    )

    # Each panel's own derivatives: in a shift of it all, in its upper edge alone, and in σ.
    n, share = np.arange(ORDER, dtype=u.dtype)[:, None], 0.5 + 0.5 * _rule(u.dtype)[0]
    slopes, terms = (n * powers)[1:], masses[:, :, None] * bell * inverse**2
    by_slope = kernels.integral(slopes)
    exact = (
        -scale * by_slope,
        -0.5 * scale * (by_slope + kernels.integral(n * powers)),
        deviation * scale**2 * kernels.integral((n[:-1] * slopes)[1:]),
    )
    summed = (-terms * u, -terms * u * share[:, None, None], terms * (u * u - 1))
    by_shift, by_upper, by_deviation = (
        stored(jnp.where(wide, a, add_up(b))) for a, b in zip(exact, summed, strict=True)
    )

    # At each limit, the fall in what is integrated exactly and the rise in its slope.
    def across(upper: Array, lower: Array) -> Array:
        ends = jnp.where(is_wide[None], jnp.stack([upper, lower]), 0)
        return jnp.pad(ends[0], (1, 1)) - jnp.pad(ends[1], (0, 2))

    fall = across(values[-1], values[0]) + panels._outside(np.eye(len(limits), dtype=u.dtype))
    rise = -across(*(x @ slopes * scale[:, 0] for x in (n[1:, 0] ** 0, (-1) ** n[:-1, 0])))
    by_limit = stored(fall[:, None] * density * inverse)
    by_deviation = add_up(by_deviation) + add_up(rise[:, None] * density - by_limit * distance)
    lower, upper = change.limits[:-2], change.limits[1:-1]
    moved = lower @ by_shift + (upper - lower) @ by_upper + change.limits @ by_limit
    moved += by_deviation * widening - (add_up(by_shift) + add_up(by_limit)) * shift
    return _mean(*primals), by_values + moved
