"""Each trade's exact derivatives along a few moves of all the quotes at once, in forward mode."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.programs import program
from jaxswap.core.text import counted
from jaxswap.market.shocks import Levels
from jaxswap.pricing.plan import Tile
from jaxswap.risk.book import Book
from jaxswap.risk.market_stage import MarketStage, Point, _Stage
from jaxswap.risk.tile_stage import TileStage, _Inputs


def _derivatives_at_zero(path: Callable[[Array], Array], order: int, dtype: Any) -> Array:
    """The first `order` of them, stacked."""
    zero, one = jnp.zeros((), dtype), jnp.ones((), dtype)

    def slope(t: Array) -> Array:
        return jax.jvp(path, (t,), (one,))[1]

    return jnp.stack([slope(zero)] if order == 1 else jax.jvp(slope, (zero,), (one,)))


@program("order", once=True)
def _state_along(stage: _Stage, point: Point, rates: Array, vols: Array, order: int) -> Array:
    def along(rates: Array, vols: Array) -> Array:
        def state(t: Array) -> Array:
            return stage.state(
                point._replace(rates=point.rates + t * rates, vols=point.vols + t * vols)
            )

        return _derivatives_at_zero(state, order, rates.dtype)

    return jax.vmap(along)(rates, vols)


@program()
def _values_along(inputs: _Inputs, paths: Array) -> Array:
    """`paths` has, for each move, the derivatives of the tile's entries of the state."""
    function, point = inputs.function()
    start = jnp.concatenate(point)

    def along(path: Array) -> Array:
        def values(t: Array) -> Array:
            second_order = 0.5 * t * t * path[1] if len(path) > 1 else 0
            return function(*jnp.split(start + t * path[0] + second_order, [len(point[0])]))

        return _derivatives_at_zero(values, len(path), start.dtype)

    return jax.vmap(along)(paths)


def derivatives_along(
    book: Book, moves: Sequence[Levels], order: int = 1, stage: MarketStage | None = None
) -> np.ndarray:
    """dV/dt and, if `order` is 2, d²V/dt², where the quotes are theirs plus t times a move.

    The axes are the order, the move and the trade. The curves are bootstrapped and the models
    refitted along the way. Each number of moves has programs of its own.
    """
    stage = stage or MarketStage(book)
    dtype, equations = stage._point.rates.dtype, book.equations
    rates = np.stack([equations.by_slot(x.rates.astype(dtype)) for x in moves])
    vols = np.stack([book.padded_vols(*(v.astype(dtype) for v in x[1:])) for x in moves])
    paths = np.asarray(_state_along(stage._stage, stage._point, rates, vols, order=order))
    tiles = TileStage(book, stage, per_trade=True, warns=False)

    def task(tile: Tile) -> np.ndarray:
        inputs, entries = tiles._inputs(tile)
        return np.asarray(_values_along(inputs, np.ascontiguousarray(paths[:, :, entries])))

    count = len(book.plan.trades)
    totals = np.zeros((count, len(moves), order))
    title = f"Differentiating each of {counted(count, 'trade')}"
    for trades, result in book.plan.run(title, task, book.market.curves):
        np.add.at(totals, np.asarray(trades), np.moveaxis(result, 2, 0)[: len(trades)])
    return totals.T
