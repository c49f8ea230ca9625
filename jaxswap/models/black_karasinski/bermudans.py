"""Black-Karasinski Bermudans: finite differences from each exercise date back to the one before."""

import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices, same_dtype
from jaxswap.core.programs import program
from jaxswap.core.tiles import map_tiles
from jaxswap.curves.curve import AnyCurve
from jaxswap.models.black_karasinski.base import LognormalModel
from jaxswap.models.black_karasinski.flows import (
    finite_underlying,
    fitted_induction,
    flows_of,
    on_grid,
    roll_back,
)
from jaxswap.models.black_karasinski.grid import extrapolated, richardson_edges, standard_grid
from jaxswap.numerics.threshold import weights_above
from jaxswap.products.bermudan import FlatBermudans


@program("nodes", "steps", "mesh")
def bermudan_prices(
    model: LognormalModel,
    curve: AnyCurve,
    bermudans: FlatBermudans,
    nodes: int,
    steps: int,
    mesh: Mesh | None,
) -> Float[Array, " size"]:
    """The co-terminal Europeans' own grids give the density and the swap's value at each date."""
    model, curve, bermudans = same_dtype(model, curve, bermudans)
    grid = standard_grid(nodes, bermudans.strike.dtype)
    (process, discount), options = model._on(curve), bermudans.coterminals
    swap = finite_underlying(curve, options)
    amount = swap.payer_flows(options.level)
    flows = flows_of(process, swap, amount, options.expiry)
    at_expiry = on_grid(process, discount, flows, grid, steps)
    density, swap_value = map(jax.vmap(extrapolated), at_expiry)
    edges = richardson_edges(-(-steps // 4), amount.dtype)
    fractions = jnp.pad(edges, ((0, 0), (1, 1)), mode="edge")

    def exercise(next_value: Array, date: Array, following: Array, last: Array) -> Array:
        """The option's value at a date, from that at the `following` one."""
        start = flows.expiry[date]
        span = jnp.where(last, 0, flows.expiry[following] - start)

        def solve(fraction: Array) -> Array:
            time_grid, induction = fitted_induction(
                process, discount, grid, start + span * fraction, density[date]
            )
            return roll_back(
                grid, next_value, time_grid.elapsed, induction.excess, 0 * time_grid.rate_integral
            )

        continuation = jnp.where(last, 0, extrapolated(jax.vmap(solve)(fractions)))
        payer = options.payer[date]
        gain = swap_value[date] - payer * continuation
        above = weights_above(gain * density[date])
        return continuation + gain * jnp.where(payer > 0, above, above - 1)

    @jax.checkpoint
    def step(next_value: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        value = jax.vmap(exercise)(next_value, *row)
        return value, (value * density[row[0]]).sum(axis=1)

    table, size = as_indices(bermudans.lanes), bermudans.size
    dates = jnp.maximum(table, 0)
    trade = jnp.where(table < 0, size, as_indices(bermudans.owner)[dates])
    change = jnp.diff(jnp.pad(trade, ((1, 1), (0, 0)), constant_values=size), axis=0) != 0
    rows = (dates, jnp.roll(dates, -1, axis=0), change[1:] | (table < 0))

    def induct(rows: tuple[Array, Array, Array]) -> Array:
        blank = jnp.zeros((rows[0].shape[1], len(grid.z)), amount.dtype)
        return jax.lax.scan(step, blank, rows, reverse=True)[1]

    values = map_tiles(induct, [rows], None, mesh=mesh, axis=1)

    def by_trade(x: Array) -> Array:
        return jnp.zeros(size, x.dtype).at[trade].add(x, mode="drop")

    price = by_trade(jnp.where(change[:-1] & (values > 0), values, 0))
    failed = ~flows.valid[dates] | jnp.isnan(values)
    valid = (bermudans.valid > 0) & (by_trade(failed.astype(price.dtype)) == 0)
    return jnp.where(valid, bermudans.notional * price, jnp.nan)
