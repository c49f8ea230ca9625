"""Bermudans by backward induction on a grid of two states, which each date lays out anew."""

import abc
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int

from jaxswap.core.arrays import as_indices, is_traced, same_dtype
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.core.ragged import Ragged
from jaxswap.core.records import changed
from jaxswap.core.status import Status, first_of
from jaxswap.core.tiles import for_device, map_tiles
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import BermudanMethod, Valuation
from jaxswap.engines.zero_vol import Probe
from jaxswap.numerics.even_grids import positive_part
from jaxswap.products.batch import TILE_SIZE, flat, tiles, unpadded
from jaxswap.products.bermudan import FlatBermudans
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying, underlying

# The largest deviation of the logarithm of a swap's last bond at which a price is given.
WIDEST = 4.0
# How many columns of cash flows are valued on a grid at once.
_COLUMNS = 64


class Dates(NamedTuple):
    """A batch's exercise dates. Each follows its trade's date `before`, or today if it is `first`.

    `amount` has the present values of the flows that the holder would enter.
    """

    swap: Underlying
    amount: Entries
    time: Float[Array, " dates"]
    before: Int[Array, " dates"]
    first: Bool[Array, " dates"]

    def earlier(self, x: Array) -> Array:
        """What `x` is at the date before each, and 0 for today."""
        return jnp.where(jnp.expand_dims(self.first, range(1, x.ndim)), 0, x[self.before])


class Problem(NamedTuple):
    """Values on each date's grid are multiplied by today's discount factor to that date.

    `step_back` takes the values at a date, and its number, to continuation values at the date
    before. Today's grid has its one state at every node.
    """

    entered: Float[Array, "dates rows columns"]
    valid: Bool[Array, " dates"]
    step_back: Callable[[Array, Array], Array]


class GridMethod(BermudanMethod):
    """The exercise boundary should cross the grid's first axis."""

    nodes: tuple[int, int] = eqx.field(static=True)

    _tile_size: ClassVar[int | None] = TILE_SIZE // 4
    _suits_books: ClassVar[bool] = False
    # Multiples of the nodes, which are tried in turn. The first only checks the second. A price is
    # taken once it is within its gap, per unit of notional, of the one before.
    _scales: ClassVar[tuple[float, ...]]
    _gaps: ClassVar[tuple[float, ...]]

    def __check_init__(self) -> None:
        pair = self.nodes if isinstance(self.nodes, tuple) and len(self.nodes) == 2 else [None]
        if not all(type(n) is int and 8 <= n <= 512 for n in pair):
            raise InputError(f"nodes is {self.nodes!r}; it must be two whole numbers from 8 to 512")

    def _scaled(self, scale: float) -> "GridMethod":
        return changed(self, nodes=tuple(round(scale * n) for n in self.nodes))

    @abc.abstractmethod
    def _probed(self, model: Any) -> tuple[Any, Probe, Array]:
        """The parameters at their `Probe`'s vol, that, and whether they are in range."""

    @abc.abstractmethod
    def _problem(self, parameters: Any, dates: Dates) -> Problem: ...

    def _value(self, model: Any, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        is_large = not is_traced(batch) and flat(batch).options.size > 2 * for_device(TILE_SIZE)
        parts = list(tiles(batch, for_device(TILE_SIZE // 2))) if is_large else []
        if len({flat(tile).lanes.shape for _, tile in parts}) == 1:
            stacked = jax.tree.map(lambda *x: np.stack(x), *(flat(tile) for _, tile in parts))
            counts = np.array([rows.stop - rows.start for rows, _ in parts])
            real = np.nonzero(np.arange(stacked.valid.shape[1]) < counts[:, None])
            result = tuple(x[real] for x in _tile_by_tile(self, model, curve, stacked, mesh))
        else:
            result = _on_grids(self, model, curve, flat(batch), mesh, True)
        return Valuation(*(unpadded(x, batch.shape) for x in result))


def dates_of(curve: AnyCurve, bermudans: FlatBermudans) -> Dates:
    options, owner = bermudans.coterminals, as_indices(bermudans.owner)
    swap, lanes = underlying(curve, options), as_indices(bermudans.lanes)
    # Padding lies in the past, where a loading can overflow.
    expiry = swap.layout.spread(options.expiry)
    swap = swap._replace(time=jnp.where(swap.time < expiry * (1 - 1e-5), expiry, swap.time))
    above = jnp.pad(lanes[:-1], ((1, 0), (0, 0)), constant_values=-1)
    above = jnp.where((above >= 0) & (owner[above] == owner[lanes]), above, -1)
    places = jnp.where(lanes < 0, options.size, lanes)
    before = jnp.full(options.size, -1, lanes.dtype).at[places].set(above, mode="drop")
    amount = swap.layout.spread(options.payer) * swap.payer_flows(options.level)
    return Dates(swap, amount, options.expiry, jnp.maximum(before, 0), before < 0)


def swap_values(
    layout: Ragged, nodes: tuple[int, int], columns: Callable[[Any], Array]
) -> Float[Array, "dates rows columns"]:
    """The sum over each date's columns of cash flows, which `columns` values on that date's grid.

    It is given the index of a few at a time, so that no gradient keeps a grid for every flow.
    """
    owner = jnp.asarray(as_indices(layout.owner))

    @jax.checkpoint
    def add(total: Array, index: Array) -> tuple[Array, None]:
        places = owner.at[index].get(mode="fill", fill_value=layout.size)
        return total.at[places].add(columns(jnp.minimum(index, len(owner) - 1)), mode="drop"), None

    blank = jnp.zeros((layout.size, *nodes), layout.owner.dtype)
    if len(owner) <= _COLUMNS:
        return blank.at[owner].add(columns(slice(None)), mode="promise_in_bounds")
    blocks = jnp.arange(-(-len(owner) // _COLUMNS) * _COLUMNS, dtype=owner.dtype)
    return jax.lax.scan(add, blank, blocks.reshape(-1, _COLUMNS))[0]


def _unit_prices(
    method: GridMethod,
    parameters: Any,
    dates: Dates,
    bermudans: FlatBermudans,
    wanted: Array,
    mesh: Mesh | None,
) -> Float[Array, " size"]:
    """Those of the trades that are `wanted`. Dates go one at a time, so the rest are free."""
    problem, owner = method._problem(parameters, dates), as_indices(bermudans.owner)

    def exercise(continuation: Array, date: Array) -> tuple[Array, Array]:
        continuation = problem.step_back(
            continuation + positive_part(problem.entered[date] - continuation, 0), date
        )
        return jnp.where(dates.first[date], 0, continuation), jnp.where(
            dates.first[date], continuation[0, 0], 0
        )

    @jax.checkpoint
    def step(continuation: Array, date: Array) -> tuple[Array, Array]:
        return jax.lax.cond(
            date >= 0, exercise, lambda x, _: (x, jnp.zeros((), x.dtype)), continuation, date
        )  # type: ignore[no-any-return]

    def induct(lanes: Array) -> Array:
        prices = jax.lax.scan(step, jnp.zeros_like(problem.entered[0]), lanes.ravel(), reverse=True)
        return prices[1].reshape(lanes.shape)

    lanes = as_indices(bermudans.lanes).T
    trade = jnp.where((lanes >= 0) & wanted[owner[lanes]], owner[lanes], bermudans.size)
    prices = map_tiles(induct, [jnp.where(trade < bermudans.size, lanes, -1)], None, mesh=mesh)
    return jnp.zeros(bermudans.size, prices.dtype).at[trade].add(prices, mode="drop")


@program("mesh", "keeps_grids")
def _on_grids(
    method: GridMethod,
    model: Any,
    curve: AnyCurve,
    bermudans: FlatBermudans,
    mesh: Mesh | None,
    keeps_grids: bool,
) -> tuple[Array, Array]:
    """Each trade's value and status. Unless it `keeps_grids`, a gradient computes them again."""
    model, curve, bermudans = same_dtype(model, curve, bermudans)
    (parameters, probe, usable), dates = method._probed(model), dates_of(curve, bermudans)
    frozen, owner = jax.lax.stop_gradient((parameters, dates)), as_indices(bermudans.owner)
    rough, *finer = map(method._scaled, method._scales)
    invalid = (bermudans.options.valid > 0) & ~(rough._problem(*frozen).valid & dates.swap.valid)
    valid = usable & (bermudans.valid > 0) & ~jnp.zeros(bermudans.size, bool).at[owner].max(invalid)
    price, doubt = _unit_prices(rough, *frozen, bermudans, valid, mesh), valid
    for grid, gap in zip(finer, method._gaps, strict=True):
        refine = partial(_unit_prices, grid, parameters, dates, bermudans, doubt, mesh)
        if grid is finer[0]:
            better = refine() if keeps_grids else jax.checkpoint(refine)()
        else:
            blank = partial(jnp.zeros_like, price)
            better = jax.lax.cond(doubt.any(), jax.checkpoint(refine), blank)
        price, doubt = jnp.where(doubt, better, price), doubt & ~(jnp.abs(better - price) <= gap)

    # With no vol, any time value is that of a tie between two choices, and is linear in the vol.
    swaps = jnp.where(dates.swap.valid, dates.swap.layout.total(frozen[1].amount), 0)
    time_value = jax.lax.stop_gradient(price) - jnp.zeros_like(price).at[owner].max(swaps)
    price += jnp.where(probe.used, (probe.scale - 1) * time_value, 0)
    value = jnp.where(valid, bermudans.notional * jnp.where(price < 0, 0, price), jnp.nan)
    return value, first_of((doubt, Status.COARSE))


@program("mesh")
def _tile_by_tile(
    method: GridMethod, model: Any, curve: AnyCurve, stacked: FlatBermudans, mesh: Mesh | None
) -> tuple[Array, Array]:
    """A gradient then keeps the grids of one tile's dates, however large the batch."""
    value = partial(_on_grids, method, model, curve, mesh=mesh, keeps_grids=False)
    return jax.lax.map(value, stacked)  # type: ignore[no-any-return]
