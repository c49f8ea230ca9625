"""A book's values in many scenarios, each with its own bootstrap and fit.

Scenarios go through in blocks: first the state of each, and then every tile for the whole block.
So memory follows the block, and no program depends on the book or on the number of scenarios.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from jaxswap.core.arrays import cast, on_host
from jaxswap.core.programs import program
from jaxswap.core.progress import progress
from jaxswap.core.status import Status
from jaxswap.core.text import counted, listed
from jaxswap.core.tiles import run_tiles, spread
from jaxswap.engines.method import evaluate
from jaxswap.market.bootstrap import solve
from jaxswap.market.market import labelled, levels_of
from jaxswap.market.shocks import Levels
from jaxswap.pricing.plan import Tile
from jaxswap.risk.book import Book
from jaxswap.risk.market_stage import MarketStage, _Stage, as_vector
from jaxswap.risk.tile_stage import TileStage, _Inputs

# Scenarios that a device takes through a tile at once, sharing what does not depend on them, and
# those whose states are held at once.
_AT_ONCE, _BLOCK = 8, 64


class Outcomes(NamedTuple):
    """`values` has a row for each scenario, of NaN where `failures` has its cause.

    `doubtful` marks the scenarios in which some price is in doubt.
    """

    values: np.ndarray
    failures: dict[int, str]
    doubtful: np.ndarray


def _state(stage: _Stage, rates: Array, vols: Array) -> Any:
    """That of `market_stage`, whether the curves reprice their quotes, and whether fits hold."""
    system, sources = cast(stage.system, rates.dtype), stage.sources
    solution = solve(system, rates, stage.zero_rates)
    fits = [
        sources[name].refit(system.curve(solution.zero_rates), vols) for name in sorted(sources)
    ]
    state = jnp.concatenate([solution.zero_rates, *(as_vector(model)[0] for model, _ in fits)])
    return state, solution.status == int(Status.OK), jnp.array([True, *(x for _, x in fits)]).all()


@program("mesh")
def _states(stage: _Stage, rates: Array, vols: Array, mesh: Mesh | None) -> Any:
    """One after another, since each fit takes its own number of steps."""
    return spread(functools.partial(_state, stage), mesh=mesh, at_once=1)(rates, vols)


@program("mesh")
def _values(inputs: _Inputs, states: Array, mesh: Mesh | None) -> tuple[Array, Array]:
    (rates, curve_at), (_, model_at) = as_vector(inputs.curve), as_vector(inputs.model)

    def valued(state: Array) -> tuple[Array, Array]:
        model = inputs.held if inputs.model is None else model_at(state[len(rates) :])
        curve = curve_at(state[: len(rates)])
        value, status, _ = evaluate(inputs.method, model, curve, inputs.batch)
        return value, jnp.zeros(value.shape, jnp.int32) if status is None else status

    return spread(valued, mesh=mesh, at_once=_AT_ONCE)(states)


def _pieces(rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Of one size. The last is made up with its own last row."""
    for first in range(0, len(rows), size):
        yield rows[np.minimum(np.arange(first, first + size), len(rows) - 1)]


class _Runner:
    def __init__(self, book: Book, mesh: Mesh | None) -> None:
        self._book, self._mesh, self._devices = book, mesh, mesh.size if mesh else 1
        self._dtype, stage = (
            book.market.curve_rates.dtype,
            TileStage(book, MarketStage(book), False, False),
        )
        self._stage = stage.market._without_curvature
        self._tiles = [(tile, *stage._inputs(tile)) for tile in book.plan.tiles(book.market.curves)]

    def _run(self, tasks: Iterable[Callable[[], Any]]) -> Iterator[Any]:
        """The hosts of a mesh must all run the same programs in the same order."""
        return (task() for task in tasks) if self._mesh else run_tiles(tasks)

    def states(self, levels: list[Levels]) -> list[np.ndarray]:
        book, equations = self._book, self._book.equations
        rates = np.stack([equations.by_slot(x.rates) for x in levels]).astype(self._dtype)
        vols = np.stack([book.padded_vols(*x[1:]) for x in levels]).astype(self._dtype)

        def task(*quotes: np.ndarray) -> Any:
            return on_host(_states(self._stage, *quotes, mesh=self._mesh))

        pieces = zip(*(_pieces(x, self._devices) for x in (rates, vols)), strict=True)
        results = self._run(functools.partial(task, *quotes) for quotes in pieces)
        return [np.concatenate(x)[: len(levels)] for x in zip(*results, strict=True)]

    def values(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trade's value and gravest status, with a column for each state."""

        def task(tile: Tile, inputs: _Inputs, entries: np.ndarray) -> Any:
            pieces = _pieces(states[:, entries], _AT_ONCE * self._devices)
            results = [on_host(_values(inputs, x, mesh=self._mesh)) for x in pieces]
            joined = (np.concatenate(x) for x in zip(*results, strict=True))
            return tile.trades, *(x[: len(states), : len(tile.trades)].T for x in joined)

        values = np.zeros((len(self._book.plan.trades), len(states)))
        status = np.zeros(values.shape, np.int32)
        for trades, value, code in self._run(functools.partial(task, *x) for x in self._tiles):
            # A trade's rows, such as a cap's caplets, are adjacent.
            heads = np.flatnonzero(np.diff(trades, prepend=-1))
            np.add.at(values, trades[heads], np.add.reduceat(value.astype(float), heads))
            np.maximum.at(status, trades[heads], np.maximum.reduceat(code, heads))
        return values, status


def revalue(book: Book, moves: Levels, mesh: Mesh | None = None) -> Outcomes:
    """`moves` has a row for each scenario. Every strike is held."""
    market, ids, count = book.market, np.array(book.plan.trades.ids, object), len(moves.rates)
    runner, quotes, base = _Runner(book, mesh), labelled(market), levels_of(market)
    outcomes = Outcomes(np.full((count, len(ids)), np.nan), {}, np.zeros(count, bool))
    size = _BLOCK * (mesh.size if mesh else 1)
    with progress(f"Revaluing in {counted(count, 'scenario')}", count) as advance:
        for first in range(0, count, size):
            numbers = range(first, min(first + size, count))
            levels = [base.plus(Levels(*(x[k] for x in moves))) for k in numbers]
            faults = [quotes.fault_in(x) if book.sources else "" for x in levels]
            states, built, fitted = runner.states(
                [base if x else y for x, y in zip(faults, levels, strict=True)]
            )
            values, status = runner.values(states)
            lost = ~np.isfinite(values) | np.isin(status, (Status.INFEASIBLE, Status.STALLED))
            for j, k in enumerate(numbers):
                causes = (
                    faults[j],
                    "no curve reprices the shifted quotes" * (not built[j]),
                    "the model cannot be fitted to the shifted quotes" * (not fitted[j]),
                    lost[:, j].any() and f"{listed(map(repr, ids[lost[:, j]]))}: there is no price",
                )
                if cause := next(filter(None, causes), None):
                    outcomes.failures[k] = str(cause)
                else:
                    outcomes.values[k], outcomes.doubtful[k] = values[:, j], status[:, j].any()
            advance(len(numbers))
    return outcomes
