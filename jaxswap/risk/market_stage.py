"""From a market's quotes to its curves and models, and derivatives back through that.

The state is one vector: the pillars' zero rates, then the arrays of each model that follows the
quotes. The bootstrap and the fits are differentiated at their known solutions, and never run again.
"""

import threading
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxswap.calibration.driver import ModelOrigin, curvature_of
from jaxswap.core.arrays import cast, on_host
from jaxswap.core.programs import program
from jaxswap.core.ragged import ranges
from jaxswap.core.records import changed
from jaxswap.core.tiles import in_background
from jaxswap.curves.curve import Curve, Curves
from jaxswap.market.bootstrap import System, implicit_pillars
from jaxswap.market.market import cap_vols, curve_quotes, curves_at, quoted_vols
from jaxswap.numerics.minimise import Curvature
from jaxswap.products.schedules import filled
from jaxswap.risk.book import Book
from jaxswap.risk.results import as_dense
from jaxswap.risk.sources import Fitted, Source, first_cap

# How many rows of derivatives are taken back to the quotes at once, if there are several.
_ROWS = 64


class Point(NamedTuple):
    """The padded quotes, and an addition to a fit's coordinates, which is zero."""

    rates: Any
    vols: Any
    perturbation: Any


def as_vector(tree: Any) -> tuple[Array, Callable[[Array], Any]]:
    """The float arrays of a model, or a curve's zero rates, as one vector; and the way back."""
    arrays, rest = eqx.partition(tree, _moving(tree))
    vector, unravel = ravel_pytree(arrays)
    return vector, lambda x: eqx.combine(unravel(x), rest)


def _moving(tree: Any) -> Any:
    is_curve = isinstance(tree, Curve | Curves)
    return jax.tree.map_with_path(
        lambda path, x: path[-1].name == "zero_rates" if is_curve else eqx.is_inexact_array(x), tree
    )


def _size(tree: Any) -> int:
    return sum(x.size for x in jax.tree.leaves(eqx.filter(tree, _moving(tree))))


class _Stage(NamedTuple):
    system: System
    zero_rates: Any
    sources: dict[str, Source]

    def state(self, point: Point) -> Array:
        system = cast(self.system, point.rates.dtype)
        curve = system.curve(pillars := implicit_pillars(system, point.rates, self.zero_rates))
        models = [self.sources[k].follow(curve, *point[1:]) for k in sorted(self.sources)]
        return jnp.concatenate([pillars, *(as_vector(model)[0] for model in models)])

    def pulled_back(self, point: Point, rows: Array) -> tuple[Array, Array]:
        state, pull_back = jax.vjp(self.state, point)
        return state, jax.vmap(lambda row: jnp.concatenate(pull_back(row)[0]))(rows)


@program()
def _to_quotes(stage: _Stage, point: Point, rows: Array) -> Array:
    return stage.pulled_back(point, rows)[1]


@program(once=True)
def _row_to_quotes(stage: _Stage, point: Point, rows: Array) -> Array:
    return stage.pulled_back(point, rows)[1]


@program(once=True)
def _both_ways(stage: _Stage, point: Point, moves: Point, row: Array) -> tuple[Array, Array]:
    """The state's derivatives along each move, and a row in the quotes. One program loads sooner
    than two, although each half is needed at another time."""
    linear = jax.linearize(stage.state, point)[1]
    return jax.vmap(linear)(moves), jnp.concatenate(jax.linear_transpose(linear, point)(row)[0])


@program()
def _along(stage: _Stage, point: Point, rows: Array, direction: Array) -> tuple[Array, Array]:
    def at(rates: Array) -> tuple[Array, Array]:
        return stage.pulled_back(point._replace(rates=rates), rows)

    return jax.jvp(at, (point.rates,), (direction,))[1]


def _model_origin(source: Source) -> ModelOrigin | None:
    origin = source.origin if isinstance(source, Fitted) else None
    return origin if isinstance(origin, ModelOrigin) else None


def _curvature_on_host(origin: ModelOrigin) -> Curvature:
    return on_host(curvature_of(origin))


class MarketStage:
    """Derivatives in the quotes have a column for each curve quote, vol and fit coordinate.

    `slopes` can be asked for only if `parallel`.
    """

    def __init__(self, book: Book, parallel: bool = False) -> None:
        market, sources = book.market, book.sources
        equations, zero_rates = book.equations, curve_quotes(market)[2]
        self._dtype, self._slots = market.curve_rates.dtype, equations.slots
        self._curvature: Callable[[], Curvature | None] = lambda: None
        self.parameter_names = list[str]()
        # At most one is a fit by `calibrate`: caplets have their own only beside a cube.
        for origin in filter(None, map(_model_origin, sources.values())):
            self._curvature = cache(partial(_curvature_on_host, origin))
            self.parameter_names = [x.name for x in origin.layout.blocks for _ in x.free]
        vols = [x(market).astype(self._dtype) for x in (quoted_vols, cap_vols)]
        perturbation = np.zeros(len(self.parameter_names), self._dtype)
        self._point = Point(
            equations.by_slot(market.curve_rates), book.padded_vols(*vols), perturbation
        )
        self._without_curvature = _Stage(equations.system, equations.by_slot(zero_rates), sources)

        starts = np.cumsum([0, *map(len, self._point)])
        counts = np.array([*(len(x) * bool(sources) for x in vols), len(perturbation)])
        firsts = np.array([starts[1], starts[1] + (first_cap(market) if sources else 0), starts[2]])
        self._columns = np.append(self._slots, ranges(firsts, counts))
        self.rates = slice(len(self._slots))
        self.vols = slice(self.rates.stop, self.rates.stop + counts[:2].sum())
        sizes = [len(self._point.rates), *(_size(book.plan.models[k]) for k in sorted(sources))]
        pillars, *models = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self.size, self._models = sum(sizes), dict(zip(sorted(sources), models, strict=True))
        self._curves = curves_at(market, equations.system, pillars)
        self._curves[""] = next(iter(self._curves.values()))
        self.parallel, self._lock, self._slopes = parallel, threading.Lock(), None
        if parallel:
            self._moves = Point(*(np.zeros((2, len(x)), x.dtype) for x in self._point))
            self._moves.rates[0, self._slots] = 1
            self._moves.vols[1] = book.padded_vols(*map(np.ones_like, vols))

    def prepare(self) -> None:
        """Start on a fit's curvature, which takes as long to compile as the tiles' derivatives."""
        if self.parameter_names:
            self._curvature = in_background(self._curvature)

    @cached_property
    def _stage(self) -> _Stage:
        sources = dict(self._without_curvature.sources)
        for name, source in sources.items():
            if origin := _model_origin(source):
                origin = changed(origin, curvature=self._curvature())
                sources[name] = changed(source, origin=origin)
        return self._without_curvature._replace(sources=sources)

    @property
    def has_slopes(self) -> bool:
        return self._slopes is not None

    def slopes(self) -> Any:
        """The state's derivatives as all the curve quotes rise, and as all the vols do."""
        with self._lock:
            if not self.has_slopes:
                self._slopes = self._with_row(np.zeros(self.size))[0]
        return self._slopes

    def _with_row(self, row: np.ndarray) -> Any:
        return on_host(_both_ways(self._stage, self._point, self._moves, row.astype(self._dtype)))

    def entries(self, index: str, source: str | None) -> np.ndarray:
        """Those of the state that a part depends on: its curves', and any model's that moves."""
        curve = self._curves[index]
        curves = (curve.discount, curve.projection) if isinstance(curve, Curves) else (curve,)
        model = [] if source is None else [self._models[source]]
        return np.concatenate([*(x.zero_rates for x in curves), *model])

    def _blocks(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        size = _ROWS if len(rows) > 1 else 1
        for block in np.split(rows.astype(self._dtype), range(size, len(rows), size)):
            yield len(block), np.ascontiguousarray(filled(block.T, size).T)

    def to_quotes(self, rows: np.ndarray) -> np.ndarray:
        """Rows of derivatives in the state, as derivatives in the quotes."""
        if len(rows) == 1 and self.parallel:
            return self._with_row(rows[0])[1][None, self._columns]
        run = _to_quotes if len(rows) > 1 else _row_to_quotes
        blocks = (np.asarray(run(self._stage, self._point, x))[:n] for n, x in self._blocks(rows))
        return np.vstack([block[:, self._columns] for block in blocks])

    def along(self, quote: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How the state moves with a curve quote, and `to_quotes(rows)` with `rows` held."""
        direction = (np.arange(len(self._point.rates)) == self._slots[quote]).astype(self._dtype)
        results = [
            (n, on_host(_along(self._stage, self._point, x, direction)))
            for n, x in self._blocks(rows)
        ]
        changes = np.vstack([x[1][:n, self._columns] for n, x in results])
        return np.asarray(results[0][1][0]), changes

    def undetermined(self, derivatives: Any) -> np.ndarray:
        """For each row, the coordinates by which its value can change at no cost to the fit."""
        gradient = as_dense(derivatives[:, self.vols.stop :])
        if (curvature := self._curvature()) is None:
            return gradient != 0
        balanced, eps = gradient * curvature.scale, float(np.finfo(self._dtype).eps)
        size = np.linalg.norm(balanced, axis=1, keepdims=True)
        return np.abs(balanced @ curvature.flat) > max(1e-6, 10 * eps**0.5) * size

    @property
    def finite(self) -> bool:
        return (curvature := self._curvature()) is None or bool(np.isfinite(curvature.scale).all())
