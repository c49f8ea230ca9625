"""Swaps as plain cash flows, and their values on a grid of states by finite differences."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices, screened
from jaxswap.core.ragged import Ragged
from jaxswap.core.tiles import map_tiles
from jaxswap.curves.curve import AnyCurve, Curve
from jaxswap.models.black_karasinski.drift import shifted_weights
from jaxswap.models.black_karasinski.grid import Cells, Grid, Walk, lanes, walk
from jaxswap.models.black_karasinski.process import Process
from jaxswap.numerics.stencils import stencil
from jaxswap.numerics.stieltjes import centroids
from jaxswap.products.european import FlatSwaptions
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying, underlying


class Flows(NamedTuple):
    """Today's value of each flow of the payer's swaps, and how long after its expiry it is paid.

    A swap that the model cannot reach is not `sound`, and has times of zero.
    """

    layout: Ragged
    wait: Entries
    amount: Entries
    expiry: Float[Array, " size"]
    tenor: Float[Array, " size"]
    sound: Array

    @property
    def owner(self) -> Array:
        return as_indices(self.layout.owner)

    @property
    def last_payment(self) -> Float[Array, ""]:
        return (self.expiry + self.tenor).max()


def finite_underlying(curve: AnyCurve, options: FlatSwaptions) -> Underlying:
    """A model's own curve is NaN where it does not reach, which must stay out of gradients."""
    swap = underlying(curve, options)
    parts = {name: getattr(swap, name) for name in ("floating", "fixed", "forward")}
    return swap._replace(**screened(parts)[0])


def flows_of(process: Process, swap: Underlying, amount: Entries, expiry: Array) -> Flows:
    """A lagged coupon moves as P(time) · P(payment)/P(end): to first order, as three flows do."""
    layout, time = swap.layout, swap.time
    if swap.delay is not None:
        prompt = time.shape[1] - swap.delay[0].shape[1]
        lagged, owner = amount[:, prompt:], layout.owner[prompt:]
        layout = Ragged(jnp.concatenate([layout.owner, owner, owner]), layout.size)
        time, amount = jnp.hstack([time, *swap.delay]), jnp.hstack([amount, -lagged, lagged])
    wait = time - layout.spread(expiry)
    # Padding may lie before the expiry, and a swap's start by a rounding error.
    wait = jnp.where(wait >= -1e-5, wait, 0)
    sound = swap.valid & process.reaches(jax.lax.stop_gradient(expiry) + layout.largest(wait))
    wait = jnp.where(layout.spread(sound), wait, 0)
    last = (wait == layout.spread(layout.largest(wait))).astype(wait.dtype)
    tenor = layout.total(last * wait) / jnp.maximum(layout.total(last), 1)
    amount = jnp.where(layout.spread(sound), amount, 0)
    return Flows(layout, wait, amount, jnp.where(sound, expiry, 0), tenor, sound)


def payments(
    row: Array, share: Array, amount: Array, rows: int, cells: int
) -> Float[Array, "rows 2 edges"]:
    """Each amount, due at a `share` of its row's span, spread over the four nearest edges.

    This is cubic interpolation of the bond between maturities, in each lane.
    """
    index, weights = stencil(share * cells, cells + 1, 4)
    fine_index, fine_weights = stencil(share * 3 * cells, 3 * cells + 1, 4)
    width = 3 * cells + 1
    first = jnp.broadcast_to(row, share.shape)[..., None] * (2 * width)
    place = jnp.stack([first + fine_index, first + width + 3 * index])
    spread = jnp.stack([fine_weights, weights]) * amount[None, ..., None]
    return jnp.zeros(rows * 2 * width, amount.dtype).at[place].add(spread).reshape(rows, 2, width)


def fitted_walk(
    process: Process, curve: Curve, grid: Grid, edges: Array, start: Array | None = None
) -> tuple[Cells, Walk]:
    """The drift is fitted on these very cells, so every bond at an edge is the curve's."""
    widths = jnp.diff(edges)
    weights = screened(shifted_weights(curve, process.shift, edges[:-1], widths, 2))[0]
    # Discounting at the centroid, not half-way, keeps the order where a forward jumps in a cell.
    mass, middles = weights.sum(axis=0), edges[:-1] + widths * centroids(weights)
    cells = process.cells(jnp.where(mass > 0, mass, 0), middles)
    return cells, walk(grid, cells, fit=True, start=start)


def roll_back(grid: Grid, value: Array, elapsed: Array, excess: Array, paid: Array) -> Array:
    """From the last cell's middle to that of the cell before the first, adding what each pays.

    The sum of the payments is kept apart from the small part of their value that depends on the
    state. Together they would lose a rounding error of the whole notional at every step.
    """

    def step(carry: tuple[Array, Array], cell: tuple[Array, ...]) -> tuple[tuple, None]:
        (rest, total), (elapsed, excess, paid) = carry, cell
        total += paid
        return (grid.diffuse(rest + excess * (rest + total * grid.one), elapsed), total), None

    start = value, jnp.zeros((), value.dtype)
    rest, total = jax.lax.scan(step, start, (elapsed, excess, paid), reverse=True)[0]
    return rest + total * grid.one


def on_grid(
    process: Process, curve: Curve, flows: Flows, grid: Grid, cells: int
) -> tuple[Float[Array, "size 2 nodes"], Float[Array, "size 2 nodes"]]:
    """In each lane, the state's density at each expiry, and the swap's value in today's money."""
    layout, dtype = flows.layout, flows.wait.dtype
    share = flows.wait / layout.spread(jnp.where(flows.tenor > 0, flows.tenor, 1))
    paid = payments(flows.owner[None], share, flows.amount, layout.size, cells)
    shares, middle = lanes(cells, dtype), 3 * cells

    def lane(expiry: Array, tenor: Array, paid: Array, share: Array) -> tuple[Array, Array]:
        # An empty cell between the two spans puts a middle on the expiry.
        edges = jnp.concatenate([expiry * share, expiry + tenor * share])
        steps, walked = fitted_walk(process, curve, grid, edges)
        elapsed, excess = (x[middle + 1 :] for x in (steps.elapsed, walked.excess))
        value = roll_back(grid, jnp.zeros_like(grid.one), elapsed, excess, paid[1:])
        return walked.density[middle], value + paid[0] * grid.one

    def swap(expiry: Array, tenor: Array, paid: Array) -> tuple[Array, Array]:
        return jax.vmap(lane, (None, None, 0, 0))(expiry, tenor, paid, shares)

    return map_tiles(jax.vmap(swap), (flows.expiry, flows.tenor, paid), 32)
