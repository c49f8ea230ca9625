"""Backward induction over exercise dates, in a Gaussian model of one factor.

At each date the state z is standard normal under that date's forward measure, and is signed so
that exercise lies above a boundary b. Values are multiplied by today's discount factor. Above b the
option is a sum of bonds, whose mean is in closed form. Below it the option is stored on panels that
end at b, so none holds the kink.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from jaxswap.core.arrays import pick, stored
from jaxswap.core.derivatives import custom_jvp, implicit, unit_slope
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import negligible
from jaxswap.numerics.panels import ORDER, Panels, nodes_of
from jaxswap.numerics.small_matrices import add_up

# In standard deviations: how far the panels reach, and the search for a boundary.
_RANGE = 5.5
_FAR = 9.0
# A kink that has been smoothed over less than this gets an edge of its own.
_SHARP = 0.12
_TOLERANCE = 3e-3
# XLA leaves a shorter loop scalar on the CPU, so fewer probes would take longer.
_PROBES = 16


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
    """The option at one date."""

    continuation: Panels
    amount: Array
    loading: Array

    def mean(self, centre: Array, deviation: Array) -> Array:
        exercised = _exercised(self.amount, self.loading, self.continuation.end, centre, deviation)
        return exercised + self.continuation.mean(centre, deviation)


def _bond_means(loading: Array, boundary: Array, centre: Array, deviation: Array) -> Array:
    """The mean of each bond above the boundary, under a normal law about each centre."""
    a, z = loading[:, None], centre[None]
    growth = jnp.exp(-a * z - 0.5 * a * a * (1 - deviation**2))
    return growth * normal.cdf((z - boundary) * (1 / deviation) - a * deviation)


@custom_jvp
def _exercised(amount: Array, *terms: Array) -> Array:
    return add_up(stored(amount[:, None] * _bond_means(*terms)))


@_exercised.defjvp
def _exercised_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Written out as that of `Panels.mean` is. Each bond's density at the boundary is the same."""
    amount, a, boundary, centre, deviation = primals
    d_amount, d_a, d_boundary, d_centre, d_deviation = tangents
    means, distance = _bond_means(*primals[1:]), (boundary - centre) / deviation
    first, second = (amount * a) @ means, (amount * a * a) @ means
    density, paid = normal.pdf(distance), amount * jnp.exp(-a * (boundary + 0.5 * a))
    by_boundary = -paid.sum() * density / deviation
    by_deviation = deviation * second - (paid @ a) * density - by_boundary * distance
    change = (d_amount - amount * a * (1 - deviation**2) * d_a) @ means
    change -= centre * ((amount * d_a) @ means) + deviation * (paid @ d_a) * density
    change += by_boundary * (d_boundary - d_centre) - first * d_centre + by_deviation * d_deviation
    return _exercised(*primals), change


@jax.jit
def _continuation(later: _Option, date: Date, z: Float[Array, " points"]) -> Array:
    """The value of not exercising."""
    mean = later.mean(stored(date.memory * (z + date.drift)), date.noise)
    return jnp.where(date.more, mean * jnp.exp(-date.discount * (z + 0.5 * date.discount)), 0)


def _gain(later: _Option, date: Date, z: Float[Array, " points"]) -> Array:
    a = date.loading[:, None]
    paid = add_up(date.amount[:, None] * jnp.exp(-a * (z[None] + 0.5 * a)))
    return paid - _continuation(later, date, z)


def _crossing(gain: Array, first: Array, smooth: Array) -> tuple[Array, Array]:
    """Where between two probes the gain is zero, from 0 to 1, and its rise over that gap."""
    before, loss, win, after = (
        pick(gain, jnp.clip(first + k, 0, _PROBES - 1)) for k in range(-2, 2)
    )
    rise = jnp.maximum(win - loss, negligible(gain.dtype))
    t = -loss / rise
    # One Newton step on the cubic through four probes, whose second differences these are.
    early, late = (
        jnp.where(smooth, x, 0) for x in (before - 2 * loss + win, loss - 2 * win + after)
    )
    curvature = (early * (2 - t) + late * (1 + t)) / 6
    slope = jnp.maximum(
        rise + (2 * t - 1) * curvature + t * (t - 1) * (late - early) / 6, 0.5 * rise
    )
    return jnp.clip(t - t * (t - 1) * curvature / slope, 0, 1), slope


def _search(later: _Option, date: Date) -> tuple[Array, Array]:
    """Where exercise starts to gain, and 1/slope there, which is 0 if that is out of reach.

    Each round probes a window inside the bracket. One is enough if the boundary is near the next
    date's, and the gain is smooth on the scale of the probes' spacing.
    """
    far = _FAR + jnp.abs(date.loading[0])
    share, index = np.linspace(0, 1, _PROBES, dtype=far.dtype), np.arange(_PROBES, dtype=np.int32)

    def advance(search: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, left, right = search[:4]
        gain = stored(_gain(later, date, left + (right - left) * share))
        first = jnp.where(gain > 0, index, _PROBES).min()
        under, over = first == 0, first == _PROBES
        cell = (right - left) / (_PROBES - 1)
        upper = left + cell * first.astype(cell.dtype)
        low, high = jnp.where(under, low, upper - cell), jnp.where(over, high, upper)
        smooth = (first > 1) & (first < _PROBES - 1) & (cell < jnp.minimum(0.4 * date.noise, 0.1))
        t, slope = _crossing(gain, first, smooth)
        root = jnp.where(under, high, jnp.where(over, low, low + t * cell))
        half_width = jnp.where(under | over, 100, 0.2) * cell
        window = jnp.maximum(low, root - half_width), jnp.minimum(high, root + half_width)
        inverse = jnp.where(under | over | (slope <= negligible(cell.dtype)), 0, cell / slope)
        return low, high, *window, root, inverse, ~smooth & (high - low > _TOLERANCE)

    guess = jnp.clip(jnp.where(date.more, later.continuation.end, 0), 1 - far, far - 1)
    start: tuple[Array, ...] = (-far, far, guess - 0.6, guess + 0.6, guess, guess, jnp.array(True))
    result = jax.lax.while_loop(lambda search: search[-1], advance, start)
    return result[4], result[5]


def _boundary(later: _Option, date: Date) -> Array:
    """The boundary, with derivatives in which the gain's slope is held still.

    That serves for the price's first three derivatives, since it is stationary in the boundary.
    """
    root, inverse = checkpoint_name(_search(*jax.lax.stop_gradient((later, date))), "search")
    return implicit(_scaled_gain, root, (later, date, inverse), unit_slope)


def _scaled_gain(z: Array, args: tuple[_Option, Date, Array]) -> Array:
    return _gain(*args[:2], z[None])[0] * args[2]


def _lesser(a: Any, b: Any) -> Array:
    """The derivative of JAX's own minimum looks for its result among the operands.

    XLA may recompute those and round them otherwise, which leaves 0 or 0/0.
    """
    return jnp.where(a < b, a, b)


def _limits(boundary: Array, date: Date, kinks: Array, blur: Array) -> Array:
    """Panels that narrow towards the boundary, with some edges moved to later dates' kinks."""
    # A receiver's bonds put their weight above the mean.
    highest = _RANGE + jnp.maximum(-jax.lax.stop_gradient(date.loading[0]), 0)
    top = jnp.minimum(boundary, highest)
    bottom = jnp.minimum(-_RANGE, top - 1)
    share = np.linspace(0, 1, len(kinks) + 4, dtype=top.dtype)[1:-1]
    # Close dates leave a thin layer under the boundary, so the panels then narrow faster.
    # Only sharp kinks deepen it: the others include stand-ins, at 0, for dates past the last.
    deepest = reduce(_lesser, jnp.where(blur < _SHARP, kinks, top))
    layer = _lesser(-_lesser(_lesser(-blur[0] / _SHARP, 0.5 * (deepest - top)), -0.15), 1)
    depth = (0.35 * share + 0.65 * share**2.5) * jnp.exp(jnp.log(layer) * (1 - share) ** 1.5)
    default_edges = top + (bottom - top) * depth
    # The nearest kink has a panel around it, and each of the others an edge at it.
    wanted = jnp.concatenate([kinks[:1] + 3.5 * blur[0], kinks[:1] - 3.5 * blur[0], kinks[1:]])
    width = jnp.concatenate([blur[:1], blur])
    centres = jnp.concatenate([kinks[:1], kinks])
    moved = (width < _SHARP) & (wanted > bottom) & (centres < top - 4 * width)
    inner = jnp.append(jnp.where(moved, wanted, default_edges[:-1]), default_edges[-1])
    return jnp.concatenate([bottom[None], _sorted(inner), top[None], boundary[None]])


def _sorted(x: Array) -> Array:
    """A few numbers in order, by counting: a sort and its derivative are slow to compile."""
    index = np.arange(len(x))
    before = (x[None] < x[:, None]) | ((x[None] == x[:, None]) & (index[None] < index[:, None]))
    return jnp.where(before.sum(axis=1)[None] == index[:, None], x[None], 0).sum(axis=1)


class Solved(NamedTuple):
    """One date's option: its panels' edges and then its boundary, and its values below that."""

    limits: Float[Array, "... panels+2"]
    values: Float[Array, "... order panels"]

    @property
    def boundary(self) -> Array:
        return self.limits[..., -1]

    def price(self, date: Date) -> Array:
        """Today's price of the right to exercise on the date or later."""
        exercised = (date.amount * normal.cdf(-self.boundary - date.loading)).sum()
        return exercised + Panels.through(*self).standard_mean()


def _step(carry: tuple[Solved, Array], row: Array, fixed: bool) -> tuple[Solved, Array]:
    """From the next date's solution and kinks to this one's."""
    bonds = (len(row) - 6) // 4
    amount, loading, next_amount, next_loading = (row[k * bonds :][:bonds] for k in range(4))
    memory, noise, drift, discount, more, fixed_boundary = row[4 * bonds :]
    date = Date(amount, loading, memory, noise, drift, discount, more > 0)
    later = _Option(Panels.through(*carry[0]), next_amount, next_loading)
    boundary = fixed_boundary if fixed else _boundary(later, date)

    # The later boundaries as this date sees them, and over what width each has been smoothed.
    tied = date.more & (memory > 0.5)
    scale = jnp.where(tied, 1 / jnp.where(tied, memory, 1), 0)
    kinks = carry[1][0] * scale - drift
    blur = jnp.where(tied, jnp.sqrt(carry[1][1] ** 2 + noise**2) * scale, 1)
    limits = stored(_limits(boundary, date, kinks, blur))
    nodes = nodes_of(limits)
    values = stored(_continuation(later, date, nodes.ravel())).reshape(nodes.shape)
    # The oldest kink is forgotten, unless it lies deeper than the next oldest and is still sharp.
    kink_table = jnp.stack([kinks, blur])
    oldest = jnp.where(
        (kinks[-1] < kinks[-2]) & (blur[-1] < _SHARP), kink_table[:, -1:], kink_table[:, -2:-1]
    )
    newest = jnp.stack([boundary, jnp.zeros_like(boundary)])[:, None]
    return Solved(limits, values), jnp.concatenate([newest, kink_table[:, :-2], oldest], axis=1)


def roll_back(dates: Date, busy: Array, panels: int, boundaries: Array | None = None) -> Solved:
    """Each date's option, for a table (steps, lanes) whose rows are skipped unless `busy`.

    With `boundaries`, exercise is at those and not at the best.
    """
    # One array, because a step's time goes on the number of operations more than on their size.
    bonds = [dates.amount, dates.loading]
    fixed_boundaries = dates.memory if boundaries is None else boundaries
    numbers = [
        part[..., None].astype(fixed_boundaries.dtype) for part in (*dates[2:], fixed_boundaries)
    ]
    rows = jnp.concatenate([*bonds, *(jnp.roll(x, -1, axis=0) for x in bonds), *numbers], axis=-1)

    # Gradients keep each date's values and boundary, and recompute the much larger kernels.
    policy = jax.checkpoint_policies.save_only_these_names("search")
    on_lanes = jax.vmap(partial(_step, fixed=boundaries is not None))
    step = jax.checkpoint(on_lanes, prevent_cse=False, policy=policy)

    def advance(carry: Any, row: tuple[Array, Array]) -> tuple[Any, Solved]:
        carry = jax.lax.cond(row[0], step, lambda same, _: same, carry, row[1])
        return carry, carry[0]

    shapes = [(panels + 2,), (ORDER, panels), (2, panels - 3)]
    limits, values, kink_table = (
        jnp.zeros((rows.shape[1], *shape), rows.dtype) for shape in shapes
    )
    return jax.lax.scan(advance, (Solved(limits, values), kink_table), (busy, rows), reverse=True)[
        1
    ]
