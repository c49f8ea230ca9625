"""Functions held as one polynomial on each of a few panels, and their means under normal laws."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import stored
from jaxswap.numerics import normal
from jaxswap.numerics.small_matrices import add_up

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
    nodes: Float[Array, "order panels"]
    masses: Float[Array, "order panels"]
    powers: Float[Array, "order panels"]

    @classmethod
    def through(cls, limits: Array, values: Float[Array, "order panels"]) -> "Panels":
        """The function with these `values` at `nodes_of(limits)`."""
        _, weights, to_powers = _rule(limits.dtype)
        masses = values * weights[:, None] * (0.5 * (limits[1:-1] - limits[:-2]))[None]
        powers = (to_powers[:, :, None] * values[None]).sum(axis=1)
        return cls(limits, values, nodes_of(limits), masses, powers)

    @property
    def end(self) -> Float[Array, ""]:
        return self.limits[-1]

    def mean(self, centre: Float[Array, " points"], deviation: Array) -> Float[Array, " points"]:
        """The function's mean under a normal law about each centre, for any deviation above 0.

        Quadrature serves a panel that is narrower than the law. Over a wider one the polynomial is
        integrated exactly: on [−1, 1], the moments of a normal density p with mean m obey

            Iₙ₊₁ = m Iₙ + σ² (n Iₙ₋₁ − p(1) + (−1)ⁿ p(−1)).
        """
        inverse = 1 / deviation
        distance = (self.limits[:, None] - centre[None]) * inverse
        below, density = stored(normal.cdf(distance)), normal.pdf(distance)
        half = 0.5 * (self.limits[1:-1] - self.limits[:-2])[:, None]
        wide = half > deviation
        scale = 1 / jnp.where(wide, half, 1)
        middle = (centre[None] - self.limits[:-2, None] - half) * scale
        middle, spread = jnp.clip(middle, -_REACH, _REACH), deviation * scale
        ends = [spread * (sign * density[:-2] - density[1:-1]) for sign in (1, -1)]
        earlier, moment = jnp.zeros_like(middle), below[1:-1] - below[:-2]
        variance = spread * spread
        exact = self.powers[0][:, None] * moment
        for n in range(ORDER - 1):
            earlier, moment = moment, middle * moment + variance * (n * earlier) + ends[n % 2]
            exact += self.powers[n + 1][:, None] * moment

        summed = inverse * add_up(
            mass[:, None] * normal.pdf((node[:, None] - centre[None]) * inverse)
            for mass, node in zip(self.masses, self.nodes, strict=True)
        )
        return add_up(stored(jnp.where(wide, exact, summed))) + self._outside(below)

    def standard_mean(self) -> Float[Array, ""]:
        """The function's mean under the standard normal law."""
        inside = (self.masses * normal.pdf(self.nodes)).sum()
        return inside + self._outside(normal.cdf(self.limits))

    def _outside(self, below: Array) -> Array:
        """What the constant parts add to a mean, given the chance of being below each limit."""
        return self.values[0, 0] * below[0] + self.values[-1, -1] * (below[-1] - below[-2])
