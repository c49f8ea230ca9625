"""Swaps as plain cash flows, and their values on a grid of states by finite differences."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices, screened
from jaxswap.core.ragged import Ragged
from jaxswap.core.tiles import map_tiles
from jaxswap.curves.curve import AnyCurve, Curve
from jaxswap.models.black_karasinski.drift import forward_weights
from jaxswap.models.black_karasinski.grid import (
    Grid,
    Induction,
    TimeSteps,
    forward_induction,
    richardson_edges,
)
from jaxswap.models.black_karasinski.process import Process
from jaxswap.numerics.stencils import stencil
from jaxswap.numerics.stieltjes import centroids
from jaxswap.products.european import FlatSwaptions
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying, underlying


class Flows(NamedTuple):
    """Today's value of each flow of the payer's swaps, and how long after its expiry it is paid.

    A swap out of the model's range is not `valid`, and has times of zero.
    """

    layout: Ragged
    time_ahead: Entries
    amount: Entries
    expiry: Float[Array, " size"]
    tenor: Float[Array, " size"]
    valid: Array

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
        unlagged = time.shape[1] - swap.delay[0].shape[1]
        lagged, owner = amount[:, unlagged:], layout.owner[unlagged:]
        layout = Ragged(jnp.concatenate([layout.owner, owner, owner]), layout.size)
        time, amount = jnp.hstack([time, *swap.delay]), jnp.hstack([amount, -lagged, lagged])
    time_ahead = time - layout.spread(expiry)
    # Padding may lie before the expiry, and a swap's start by a rounding error.
    time_ahead = jnp.where(time_ahead >= -1e-5, time_ahead, 0)
    end = jax.lax.stop_gradient(expiry) + layout.largest(time_ahead)
    valid = swap.valid & process.in_range(end)
    time_ahead = jnp.where(layout.spread(valid), time_ahead, 0)
    last = (time_ahead == layout.spread(layout.largest(time_ahead))).astype(time_ahead.dtype)
    tenor = layout.total(last * time_ahead) / jnp.maximum(layout.total(last), 1)
    amount = jnp.where(layout.spread(valid), amount, 0)
    return Flows(layout, time_ahead, amount, jnp.where(valid, expiry, 0), tenor, valid)


def payments(
    row: Array, fraction: Array, amount: Array, rows: int, steps: int
) -> Float[Array, "rows 2 edges"]:
    """Each amount, due at a `fraction` of its row's span, spread over the four nearest edges.

    This is cubic interpolation of the bond between maturities, on each time grid.
    """
    index, weights = stencil(fraction * steps, steps + 1, 4)
    fine_index, fine_weights = stencil(fraction * 3 * steps, 3 * steps + 1, 4)
    width = 3 * steps + 1
    first = jnp.broadcast_to(row, fraction.shape)[..., None] * (2 * width)
    position = jnp.stack([first + fine_index, first + width + 3 * index])
    spread = jnp.stack([fine_weights, weights]) * amount[None, ..., None]
    zeros = jnp.zeros(rows * 2 * width, amount.dtype)
    return zeros.at[position].add(spread).reshape(rows, 2, width)


def fitted_induction(
    process: Process, curve: Curve, grid: Grid, edges: Array, start: Array | None = None
) -> tuple[TimeSteps, Induction]:
    """The drift is fitted on these very steps, so every bond at an edge is the curve's."""
    widths = jnp.diff(edges)
    weights = screened(forward_weights(curve, process.shift, edges[:-1], widths, 2))[0]
    # Discounting at the centroid, not half-way, keeps the order where a forward jumps in a step.
    integrals, midpoints = weights.sum(axis=0), edges[:-1] + widths * centroids(weights)
    steps = process.time_steps(jnp.where(integrals > 0, integrals, 0), midpoints)
    return steps, forward_induction(grid, steps, fit=True, start=start)


def roll_back(grid: Grid, value: Array, elapsed: Array, excess: Array, paid: Array) -> Array:
    """From the last step's midpoint to that of the step before the first, adding what each pays.

    The sum of the payments is kept apart from the small part of their value that depends on the
    state. Together they would lose a rounding error of the whole notional at every step.
    """

    def step(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, None]:
        (rest, total), (elapsed, excess, paid) = carry, row
        total += paid
        return (grid.diffuse(rest + excess * (rest + total * grid.root_pdf), elapsed), total), None

    start = value, jnp.zeros((), value.dtype)
    rest, total = jax.lax.scan(step, start, (elapsed, excess, paid), reverse=True)[0]
    return rest + total * grid.root_pdf


def on_grid(
    process: Process, curve: Curve, flows: Flows, grid: Grid, steps: int
) -> tuple[Float[Array, "size 2 nodes"], Float[Array, "size 2 nodes"]]:
    """On each time grid, the state's density at expiry, and the swap's value in today's money."""
    layout, dtype = flows.layout, flows.time_ahead.dtype
    fraction = flows.time_ahead / layout.spread(jnp.where(flows.tenor > 0, flows.tenor, 1))
    paid = payments(flows.owner[None], fraction, flows.amount, layout.size, steps)
    fractions, at_expiry = richardson_edges(steps, dtype), 3 * steps

    def solve(expiry: Array, tenor: Array, paid: Array, fraction: Array) -> tuple[Array, Array]:
        # An empty step between the two spans puts a midpoint on the expiry.
        edges = jnp.concatenate([expiry * fraction, expiry + tenor * fraction])
        time_grid, induction = fitted_induction(process, curve, grid, edges)
        elapsed, excess = (x[at_expiry + 1 :] for x in (time_grid.elapsed, induction.excess))
        value = roll_back(grid, jnp.zeros_like(grid.root_pdf), elapsed, excess, paid[1:])
        return induction.density[at_expiry], value + paid[0] * grid.root_pdf

    def swap(expiry: Array, tenor: Array, paid: Array) -> tuple[Array, Array]:
        return jax.vmap(solve, (None, None, 0, 0))(expiry, tenor, paid, fractions)

    return map_tiles(jax.vmap(swap), (flows.expiry, flows.tenor, paid), 32)
