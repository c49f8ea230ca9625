"""Backward induction over exercise dates, in a Gaussian model of one factor.

At each date the state z is standard normal under that date's forward measure, and is signed so
that exercise lies above a boundary b. Values are multiplied by today's discount factor. Above b the
option is a sum of bonds, whose mean is in closed form. Below it the option is held on panels that
end at b, so none holds the kink.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.numerics import normal
from jaxswap.numerics.elementary import negligible
from jaxswap.numerics.implicit import implicit
from jaxswap.numerics.panels import Panels, nodes_of
from jaxswap.numerics.piecewise import pick
from jaxswap.numerics.small_matrices import add_up

# In standard deviations: how far the panels reach, and the search for a boundary.
_RANGE = 5.5
_FAR = 9.0
# A kink that has been smoothed over less than this gets an edge of its own.
_SHARP = 0.12
_TOLERANCE = 3e-3
_PROBES = 8


class Date(NamedTuple):
    """Exercise pays Σ amount · exp(−loading · z − ½ loading²).

    The next date's state is normal, with mean `memory` · (z + `drift`) and deviation `noise`, and
    its values are discounted by exp(−`discount` · z − ½ `discount`²). `more` is false if this date
    is its trade's last.
    """

    amount: Float[Array, "... bonds"]
    loading: Float[Array, "... bonds"]
    memory: Array
    noise: Array
    drift: Array
    discount: Array
    more: Array


class _Option(NamedTuple):
    """The option at one date. `kinks` are the nearest boundaries, as seen from this date."""

    held: Panels
    amount: Array
    loading: Array
    kinks: Array
    blur: Array

    def mean(self, centre: Array, deviation: Array) -> Array:
        a, z = self.loading[:, None], centre[None]
        growth = jnp.exp(-a * z - 0.5 * a * a * (1 - deviation**2))
        chance = normal.cdf((z - self.held.end) / deviation - a * deviation)
        exercised = add_up(self.amount[:, None] * growth * chance)
        return exercised + self.held.mean(centre, deviation)


@jax.jit
def _waiting(later: _Option, date: Date, z: Float[Array, " points"]) -> Array:
    """The value of not exercising."""
    mean = later.mean(date.memory * (z + date.drift), date.noise)
    return jnp.where(date.more, mean * jnp.exp(-date.discount * (z + 0.5 * date.discount)), 0)


def _gain(later: _Option, date: Date, z: Float[Array, " points"]) -> Array:
    a = date.loading[:, None]
    paid = add_up(date.amount[:, None] * jnp.exp(-a * (z[None] + 0.5 * a)))
    return paid - _waiting(later, date, z)


def _search(later: _Option, date: Date) -> tuple[Array, Array]:
    """Where exercise starts to gain, and 1/slope there, which is 0 if that is out of reach.

    Each round probes a window inside the bracket. It takes two rounds if the boundary is near the
    next date's, and the bracket shrinks fivefold at least every other round once it is found.
    """
    far = _FAR + jnp.abs(date.loading[0])
    share, index = np.linspace(0, 1, _PROBES, dtype=far.dtype), np.arange(_PROBES, dtype=np.int32)

    def advance(search: Array) -> Array:
        low, high, left, right = search[:4]
        z = left + (right - left) * share
        gain = _gain(later, date, z)
        first = jnp.where(gain > 0, index, _PROBES).min()
        under, over = first == 0, first == _PROBES
        cell = (right - left) / (_PROBES - 1)
        upper = left + cell * first.astype(cell.dtype)
        low, high = jnp.where(under, low, upper - cell), jnp.where(over, high, upper)
        loss, win = (pick(gain, jnp.clip(k, 0, _PROBES - 1)) for k in (first - 1, first))
        inverse = jnp.where(win - loss > negligible(z.dtype), cell / (win - loss), 0)
        root = jnp.where(over, low, high - win * inverse)
        reach = jnp.where(under | over, 50, 0.04) * cell
        window = jnp.maximum(low, root - reach), jnp.minimum(high, root + reach)
        return jnp.stack([low, high, *window, root, inverse])

    guess = jnp.clip(jnp.where(date.more, later.held.end, 0), 1 - far, far - 1)
    start = jnp.stack([-far, far, guess - 0.7, guess + 0.7, guess, guess])
    found = jax.lax.while_loop(lambda search: search[1] - search[0] > _TOLERANCE, advance, start)
    return found[4], found[5]


def _boundary(later: _Option, date: Date) -> Array:
    """The boundary, with derivatives in which the gain's slope is held still.

    That serves for the price's first three derivatives, since it is stationary in the boundary.
    """
    root, inverse = _search(*jax.lax.stop_gradient((later, date)))
    return implicit(_scaled_gain, root, (later, date, inverse), lambda _, __, change: change)


def _scaled_gain(z: Array, given: tuple[_Option, Date, Array]) -> Array:
    return _gain(*given[:2], z[None])[0] * given[2]


def _edges(boundary: Array, date: Date, kinks: Array, blur: Array) -> Array:
    """Panels that narrow towards the boundary, with some edges moved to later dates' kinks."""
    # A receiver's bonds put their weight above the mean.
    highest = _RANGE + jnp.maximum(-jax.lax.stop_gradient(date.loading[0]), 0)
    top = jnp.minimum(boundary, highest)
    bottom = jnp.minimum(-_RANGE, top - 1)
    count = len(kinks) + 3
    depth = np.linspace(0, 1, count + 1)[1:-1]
    usual = top + (bottom - top) * (0.35 * depth + 0.65 * depth**2.5).astype(top.dtype)
    # The nearest kink has a panel around it, and each of the others an edge at it.
    wanted = jnp.concatenate([kinks[:1] - 3.5 * blur[0], kinks[:1] + 3.5 * blur[0], kinks[1:]])
    width = jnp.concatenate([blur[:1], blur])
    moved = (width < _SHARP) & (wanted > bottom) & (wanted < top - width)
    inner = jnp.append(jnp.where(moved, wanted, usual[:-1]), usual[-1])
    return jnp.concatenate([bottom[None], _sorted(inner), top[None]])


def _sorted(x: Array) -> Array:
    """A few numbers in order, by counting: a sort and its derivative are slow to compile."""
    index = np.arange(len(x))
    before = (x[None] < x[:, None]) | ((x[None] == x[:, None]) & (index[None] < index[:, None]))
    return jnp.where(before.sum(axis=1)[None] == index[:, None], x[None], 0).sum(axis=1)


def _step(later: _Option, date: Date, boundary: Array | None) -> tuple[_Option, Any]:
    boundary = _boundary(later, date) if boundary is None else boundary
    tied = date.more & (date.memory > 0.5)
    memory = jnp.where(tied, date.memory, 1)
    kinks = later.kinks / memory - date.drift
    blur = jnp.where(tied, jnp.sqrt(later.blur**2 + date.noise**2) / memory, 1)
    edges = _edges(boundary, date, kinks, blur)
    nodes = nodes_of(edges)
    values = _waiting(later, date, nodes.ravel()).reshape(nodes.shape)
    option = _Option(
        Panels.through(edges, values, boundary),
        date.amount,
        date.loading,
        jnp.append(boundary, jnp.where(tied, kinks, 0)[:-1]),
        jnp.pad(blur[:-1], (1, 0)),
    )
    held = option.held
    ends = normal.cdf(
        jnp.concatenate([-boundary - date.loading, edges[:1], -edges[-1:], -boundary[None]])
    )
    price = (
        (held.masses * normal.pdf(nodes)).sum()
        + (date.amount * ends[:-3]).sum()
        + held.tails[0] * ends[-3]
        + held.tails[1] * (ends[-2] - ends[-1])
    )
    return option, (price, boundary)


def roll_back(
    dates: Date, busy: Array, panels: int, boundaries: Array | None = None
) -> tuple[Float[Array, "steps lanes"], Float[Array, "steps lanes"]]:
    """For each date, today's price of the right to exercise then or later, and its boundary.

    `dates` is a table (steps, lanes), whose rows are skipped unless `busy`. With `boundaries`,
    exercise is at those and not at the best.
    """
    zeros = jnp.zeros_like(dates.memory[0])

    def blank(date: Date) -> _Option:
        edges, kinks = (jnp.zeros(size, zeros.dtype) for size in (panels + 1, panels - 3))
        held = Panels.through(edges, nodes_of(edges), edges[0])
        return _Option(held, 0 * date.amount, 0 * date.loading, kinks, kinks)

    # Gradients keep each date's option, and work out the much larger kernels again.
    @partial(jax.checkpoint, prevent_cse=False)
    def row(later: _Option, given: Any) -> tuple[_Option, Any]:
        return jax.lax.cond(
            given[0],
            lambda: jax.vmap(_step)(later, *given[1:]),
            lambda: (later, (zeros, zeros)),
        )

    start = jax.vmap(blank)(jax.tree.map(lambda x: jnp.zeros_like(x[0]), dates))
    return jax.lax.scan(row, start, (busy, dates, boundaries), reverse=True)[1]
