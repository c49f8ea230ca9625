"""A book's risk together with each trade's theta, and its delta and vega summed over the quotes.

Each tile is linearised once. Backwards that gives the book's gradient, and forwards each trade's
derivatives along two parallel moves, for little more than the gradient alone would cost.
"""

import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import on_host
from jaxswap.core.programs import program
from jaxswap.core.text import counted
from jaxswap.engines.method import Valuation, evaluate
from jaxswap.market.market import levels_of
from jaxswap.pricing.plan import Tile
from jaxswap.risk.book import Book
from jaxswap.risk.market_stage import MarketStage, Point, _Stage, as_vector
from jaxswap.risk.results import Sensitivities
from jaxswap.risk.sensitivities import _BASIS_POINT, _results
from jaxswap.risk.tile_stage import TileStage, _Inputs


@program(once=True)
def _state_slopes(stage: _Stage, point: Point, moves: Point) -> Array:
    return jax.vmap(lambda move: jax.jvp(stage.state, (point,), (move,))[1])(moves)  # type: ignore[no-any-return]


def _parallel_moves(book: Book, stage: MarketStage) -> np.ndarray:
    """The state's derivatives as all the curve quotes rise, and as all the vols do."""
    point = stage._point
    rates, *vols = (np.ones(len(x), point.rates.dtype) for x in levels_of(book.market))
    moves = Point(*(np.zeros((2, len(x)), x.dtype) for x in point))
    moves.rates[0], moves.vols[1] = book.equations.by_slot(rates), book.padded_vols(*vols)
    return np.asarray(_state_slopes(stage._stage, point, moves))


@program()
def _both_ways(inputs: _Inputs, moves: Array) -> tuple[Array, Array, Array]:
    """The gradient of a tile's total, its values, and their derivatives along each move."""
    (rates, curve_at), (parameters, model_at) = as_vector(inputs.curve), as_vector(inputs.model)

    def values(rates: Array, parameters: Array) -> Array:
        model = inputs.held if inputs.model is None else model_at(parameters)
        return evaluate(inputs.method, model, curve_at(rates), inputs.batch).value

    point = rates, parameters.astype(rates.dtype)
    value, linear = jax.linearize(values, *point)
    gradient = jax.linear_transpose(linear, *point)((~jnp.isnan(value)).astype(value.dtype))
    slopes = jax.vmap(lambda move: linear(*jnp.split(move, [len(rates)])))(moves)
    return jnp.concatenate(gradient), value, slopes


def risk_and_totals(book: Book) -> tuple[Sensitivities, dict[str, np.ndarray]]:
    """`book_risk` with no options or warnings; and each trade's `theta`, `delta` and any `vega`."""
    plan, stage = book.plan, MarketStage(book)
    tiles, moves = TileStage(book, stage, False, False), _parallel_moves(book, stage)

    def task(tile: Tile) -> tuple[Any, ...]:
        inputs, entries = tiles._inputs(tile)
        gradient, value, slopes = on_host(_both_ways(inputs, moves.take(entries, axis=1)))
        columns = [value, tile.value(days=1).value, *slopes]
        return tiles._entries(tile, entries, gradient), *(x[: len(tile.trades)] for x in columns)

    title = f"Differentiating {counted(len(plan.trades), 'trade')}"
    results = list(plan.run(title, task, book.market.curves))
    today, tomorrow, delta, vega = (
        np.asarray(plan.gather((rows, Valuation(x[k], None)) for rows, x in results).value)
        for k in range(1, 5)
    )
    first, theta = stage.to_quotes(tiles._matrix([x[0] for _, x in results])), tomorrow - today
    npv, overnight = np.array([[math.fsum(today)], [math.fsum(theta)]])
    wanted = bool(book.sources), False, False
    [risk] = _results(stage, book.market, first, [], npv, overnight, wanted)
    slopes = {"delta": delta} | ({"vega": vega} if book.sources else {})
    unit = np.nan if risk.status else _BASIS_POINT
    return risk, {"theta": theta} | {name: unit * x + 0.0 for name, x in slopes.items()}


def summed_ladders(trades: Iterable[Sensitivities]) -> dict[str, np.ndarray]:
    """The same totals, from ladders that are already known."""
    rows = [(x.theta, x.delta.total, *([] if x.vega is None else [x.vega.total])) for x in trades]
    return dict(zip(("theta", "delta", "vega"), np.array(rows).T, strict=False))
