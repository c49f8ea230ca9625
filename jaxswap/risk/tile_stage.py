"""The derivatives of a book's values in the state of `market_stage`, a tile at a time.

They are the rows of a matrix: one dense row for the whole book, by a reverse pass over each tile,
or a sparse row for each trade, by forward passes that share one evaluation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import on_host
from jaxswap.core.programs import program
from jaxswap.core.text import counted
from jaxswap.core.tiles import map_tiles
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.analytic import Discounting
from jaxswap.engines.method import Method, Valuation, as_read_by, evaluate
from jaxswap.pricing.plan import Tile
from jaxswap.products.batch import Batch
from jaxswap.risk.book import Book
from jaxswap.risk.market_stage import MarketStage, as_vector

# How many directions are carried through a tile at once, for each trade's gradient. They share the
# work that does not depend on them, and must stay in the cache.
_FORWARD_DIRECTIONS = 16
# A method with tiles as small as this has dear rows. It takes a reverse pass for each of those, if
# that makes several times fewer passes than one for each pillar and parameter.
_FEW_ROWS, _FEWER_PASSES = 128, 4


class _Inputs(NamedTuple):
    """The model is `held` unless it follows the quotes."""

    method: Method
    curve: AnyCurve
    model: Any
    held: Any
    batch: Batch[Any]

    def function(self) -> tuple[Callable[[Array, Array], Array], tuple[Array, Array]]:
        """The tile's values as a function of the curve's and the model's vectors; and those."""
        (rates, curve_at), (parameters, model_at) = as_vector(self.curve), as_vector(self.model)

        def values(rates: Array, parameters: Array) -> Array:
            model = self.held if self.model is None else model_at(parameters)
            return evaluate(self.method, model, curve_at(rates), self.batch).value

        return values, (rates, parameters.astype(rates.dtype))

    def derivatives(
        self, per_trade: bool
    ) -> tuple[Callable[..., tuple[Array, Array]], tuple[Array, Array]]:
        """As `function`, for the derivatives and the values."""
        values, vectors = self.function()

        def gradient(*point: Array) -> tuple[Array, Array]:
            value, pull_back = jax.vjp(values, *point)
            return jnp.concatenate(pull_back((~jnp.isnan(value)).astype(value.dtype))), value

        def jacobian(*point: Array) -> tuple[Array, Array]:
            value, linear = jax.linearize(values, *point)

            def columns(k: int) -> Array:
                def along(entry: Array) -> Array:
                    moves = list(map(jnp.zeros_like, point))
                    moves[k] = (entries == entry).astype(value.dtype)
                    return linear(*moves)

                entries = jnp.arange(len(point[k]), dtype=jnp.int32)
                return map_tiles(jax.vmap(along), [entries], _FORWARD_DIRECTIONS)

            return jnp.concatenate([columns(k) for k, x in enumerate(point) if x.size]), value

        def jacobian_by_rows(*point: Array) -> tuple[Array, Array]:
            value, pull_back = jax.vjp(values, *point)

            def of_row(row: Array) -> Array:
                return jnp.concatenate(
                    pull_back(((rows == row) & ~jnp.isnan(value)).astype(value.dtype))
                )

            rows = jnp.arange(len(value), dtype=jnp.int32)
            return jax.lax.map(of_row, rows).T, value

        if not per_trade:
            return gradient, vectors
        most_rows = min(_FEW_ROWS, sum(map(len, vectors)) // _FEWER_PASSES)
        return jacobian_by_rows if self.batch.shape[0] <= most_rows else jacobian, vectors


@program("per_trade")
def _derivatives(inputs: _Inputs, per_trade: bool) -> tuple[Array, Array]:
    function, point = inputs.derivatives(per_trade)
    return function(*point)


@program()
def _derivatives_and_slopes(inputs: _Inputs, moves: Array) -> tuple[Array, Array, Array]:
    """With each value's derivative along each move, which costs little once it is linearised."""
    values, point = inputs.function()
    value, linear = jax.linearize(values, *point)
    gradient = jax.linear_transpose(linear, *point)((~jnp.isnan(value)).astype(value.dtype))
    slopes = jax.vmap(lambda move: linear(*jnp.split(move, [len(point[0])])))(moves)
    return jnp.concatenate(gradient), value, slopes


@program("per_trade")
def _changes(inputs: _Inputs, direction: Array, per_trade: bool) -> Array:
    """One direction at a time: over several, XLA transposes the kernels, in scalar loops."""
    function, point = inputs.derivatives(per_trade)
    moves = tuple(jnp.split(direction, [len(point[0])]))
    return jax.jvp(lambda *x: function(*x)[0], point, moves)[1]


class TileStage(NamedTuple):
    book: Book
    market: MarketStage
    per_trade: bool
    # Whether to warn of doubtful prices, as a book that has been priced already need not.
    warns: bool

    def _inputs(self, tile: Tile) -> tuple[_Inputs, np.ndarray]:
        """Swaps need no model, and so share one program."""
        part, model = tile.part, None if isinstance(tile.part.method, Discounting) else tile.model
        follows = model is not None and part.source in self.book.sources
        moving, held = (model, None) if follows else (None, model)
        inputs = _Inputs(part.method, tile.curve, moving, held, as_read_by(part.method, tile.batch))
        return inputs, self.market.entries(part.index_name, part.source if follows else None)

    def _entries(self, tile: Tile, entries: np.ndarray, derivatives: Any) -> Any:
        """A tile's share of the matrix: a row, or each trade's entries that are not zero."""
        if not self.per_trade:
            return np.bincount(entries, derivatives, self.market.size)
        block = np.asarray(derivatives)
        entry, row = np.divmod(np.flatnonzero(block != 0), block.shape[1])
        real = row < len(tile.trades)
        return block[entry[real], row[real]], tile.trades[row[real]], entries[entry[real]]

    def _matrix(self, shares: list[Any]) -> Any:
        if not self.per_trade:
            return sum(shares, np.zeros(self.market.size))[None]
        from scipy.sparse import csr_array

        none = (np.zeros(0), *np.zeros((2, 0), int))
        values, *index = map(np.concatenate, zip(none, *shares, strict=True))
        return csr_array((values, tuple(index)), (len(self.book.plan.trades), self.market.size))

    def first_order(self) -> tuple[Any, list[np.ndarray]]:
        """The matrix; and each trade's value today and tomorrow, and its slopes if any."""
        dtype = self.book.market.curve_rates.dtype
        self.market.prepare()

        def task(tile: Tile) -> tuple[Any, ...]:
            inputs, entries = self._inputs(tile)
            slopes: Any = []
            if not self.market.parallel:
                derivatives, value = on_host(_derivatives(inputs, self.per_trade))
            else:
                if not self.market.has_slopes:
                    # A dry run, so that this program compiles before or beside the market's.
                    _derivatives_and_slopes(inputs, np.zeros((2, len(entries)), dtype))
                moves = self.market.slopes().take(entries, axis=1)
                derivatives, value, slopes = on_host(_derivatives_and_slopes(inputs, moves))
            tomorrow = tile.value(days=1)
            status = tile.value().status if self.warns and tomorrow.status is not None else None
            today = Valuation(value[: len(tile.trades)], status)
            along = (Valuation(x[: len(tile.trades)]) for x in slopes)
            return self._entries(tile, entries, derivatives), today, tomorrow, *along

        plan = self.book.plan
        run = plan.run(
            f"Differentiating {counted(len(plan.trades), 'trade')}", task, self.book.market.curves
        )
        results, count = list(run), 4 if self.market.parallel else 2
        columns = [plan.gather((rows, x[1 + k]) for rows, x in results) for k in range(count)]
        plan.warn(columns[0], of_nans=False)
        return self._matrix([x[0] for _, x in results]), [np.asarray(x.value) for x in columns]

    def second_order(self, directions: np.ndarray) -> list[Any]:
        """The change in the matrix along each of these moves of the state."""

        def task(tile: Tile) -> list[Any]:
            inputs, entries = self._inputs(tile)
            changes = (np.asarray(_changes(inputs, x[entries], self.per_trade)) for x in directions)
            return [self._entries(tile, entries, x) for x in changes]

        plan, shares = self.book.plan, list[list[Any]]([] for _ in directions)
        title = f"Differentiating {counted(len(plan.trades), 'trade')} twice"
        for _, result in plan.run(title, task, self.book.market.curves):
            for share, earlier in zip(result, shares, strict=True):
                earlier[:] = [*earlier, share] if self.per_trade else [sum(earlier, share)]
        return list(map(self._matrix, shares))
