"""Functions held as one polynomial on each of a few panels, and their means under normal laws."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.numerics import normal
from jaxswap.numerics.small_matrices import add_up

ORDER = 8
# A normal that is narrower than a panel has nothing left this many half-widths from its middle.
_REACH = 12.0


@functools.cache
def _rule(dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """Gauss-Legendre nodes and weights, and the map from values there to a power series."""
    nodes, weights = np.polynomial.legendre.leggauss(ORDER)
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    return tuple(x.astype(dtype) for x in (nodes, weights, to_powers))


def nodes_of(edges: Float[Array, " panels+1"]) -> Float[Array, "order panels"]:
    """The points at which a function's values define it."""
    share = 0.5 + 0.5 * _rule(edges.dtype)[0][:, None]
    return edges[None, :-1] + share * (edges[1:] - edges[:-1])[None]


class Panels(NamedTuple):
    """A function that is constant below the first of `edges`, and from the last up to `end`.

    It is zero above `end`. Panels may have no width.
    """

    edges: Float[Array, " panels+1"]
    end: Float[Array, ""]
    nodes: Float[Array, "order panels"]
    masses: Float[Array, "order panels"]
    powers: Float[Array, "order panels"]
    tails: Float[Array, " 2"]

    @classmethod
    def through(cls, edges: Array, values: Float[Array, "order panels"], end: Array) -> "Panels":
        """The function with these `values` at `nodes_of(edges)`."""
        _, weights, to_powers = _rule(edges.dtype)
        masses = values * weights[:, None] * (0.5 * (edges[1:] - edges[:-1]))[None]
        powers = add_up(to_powers[:, k, None] * values[k][None] for k in range(ORDER))
        tails = jnp.stack([values[0, 0], values[-1, -1]])
        return cls(edges, end, nodes_of(edges), masses, powers, tails)

    def mean(self, centre: Float[Array, " points"], deviation: Array) -> Float[Array, " points"]:
        """The function's mean under a normal law about each centre, for any deviation above 0.

        Quadrature serves a panel that is narrower than the law. Over a wider one the polynomial is
        integrated exactly: on [−1, 1], the moments of a normal density p with mean m obey

            Iₙ₊₁ = m Iₙ + σ² (n Iₙ₋₁ − p(1) + (−1)ⁿ p(−1)).
        """
        inverse = 1 / deviation
        distance = (jnp.append(self.edges, self.end)[:, None] - centre[None]) * inverse
        below, density = normal.cdf(distance), normal.pdf(distance)
        half = 0.5 * (self.edges[1:] - self.edges[:-1])[:, None]
        wide = half > deviation
        scale = 1 / jnp.where(wide, half, 1)
        middle = (centre[None] - self.edges[:-1, None] - half) * scale
        middle, spread = jnp.clip(middle, -_REACH, _REACH), deviation * scale
        ends = [spread * (sign * density[:-2] - density[1:-1]) for sign in (1, -1)]
        earlier, moment = jnp.zeros_like(middle), below[1:-1] - below[:-2]
        exact = self.powers[0][:, None] * moment
        for n in range(ORDER - 1):
            earlier, moment = moment, middle * moment + (n * spread**2) * earlier + ends[n % 2]
            exact += self.powers[n + 1][:, None] * moment

        kernel = normal.pdf((self.nodes[:, :, None] - centre[None, None]) * inverse)
        summed = add_up(self.masses[:, :, None] * kernel) * inverse
        outside = self.tails[0] * below[0] + self.tails[1] * (below[-1] - below[-2])
        return add_up(jnp.where(wide, exact, summed)) + outside
