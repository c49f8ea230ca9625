"""A book's risk to ρ and ν by smile, and its delta three ways, from one more pass over its plan."""

import dataclasses
from typing import Any

import numpy as np

from jaxswap.core.arrays import warn
from jaxswap.core.errors import RiskWarning
from jaxswap.core.records import changed
from jaxswap.core.text import counted
from jaxswap.engines.analytic import Analytic, Discounting
from jaxswap.models.sabr.model import SABR
from jaxswap.models.vanilla.caplets import StrippedVols
from jaxswap.models.vanilla.flat import Bachelier, Black
from jaxswap.pricing.coterminal import Coterminal
from jaxswap.pricing.plan import Plan, Tile
from jaxswap.risk.market_stage import MarketStage
from jaxswap.risk.results import DELTAS, Buckets, Sensitivities, buckets_by_row, numbered
from jaxswap.risk.smile_buckets import Node, smile_buckets
from jaxswap.risk.smile_rules import SABR_MODELS, SMILE_MODELS, Perturbations, SplitSmile
from jaxswap.risk.tile_stage import TileStage, _derivatives, _Inputs

_BASIS_POINT, _POINT = 1e-4, 0.01
# Their vols are by fixed strike, so their plain gradient in the curve is all three deltas.
_STICKY_MODELS = (Bachelier, Black, StrippedVols)


def _obstacle(plan: Plan) -> str | None:
    """Why some option has no vol to hold or to move, if that is so."""
    for part in plan.parts:
        if isinstance(part.method, Discounting):
            continue
        model = plan.models[part.source]
        method = part.method.european if isinstance(part.method, Coterminal) else part.method
        if not isinstance(model, (*SMILE_MODELS, *_STICKY_MODELS)):
            return f"{type(model).__name__} is not a smile of vols by strike; use sabr or bachelier"
        if part.holding.kind.is_leg:
            return f"its {part.holding.title} may read every strike; price those in another book"
        if type(method) is not Analytic:
            return f"{type(method).__name__} does not price from a vol; use the default method"
    return None


class _Columns:
    """Derivatives in the pillars, three times over, then in each smile's ρ, then in each ν."""

    def __init__(self, tiles: TileStage) -> None:
        book = tiles.book
        self.pillars = len(book.equations.by_slot(book.market.curve_rates))
        sources = [k for k, model in book.plan.models.items() if isinstance(model, SABR_MODELS)]
        buckets = {source: smile_buckets(book, source) for source in sources}
        labels = (label for names, _ in buckets.values() for label in names)
        self.smiles: dict[Node, int] = numbered(list(dict.fromkeys(labels)))
        self.size, units = 3 * self.pillars + 2 * len(self.smiles), np.eye(len(self.smiles))
        self._shares = {
            source: shares @ units[[self.smiles[x] for x in names]]
            for source, (names, shares) in buckets.items()
        }

    def of(self, derivatives: np.ndarray, pillars: np.ndarray, source: str | None) -> np.ndarray:
        """From rows of derivatives in a curve's `pillars` and then in any `Perturbations`."""
        count = 1 if source is None else 3 if source in self._shares else 2
        result = np.zeros((len(derivatives), self.size))
        for k in range(count):
            block = derivatives[:, k * len(pillars) : (k + 1) * len(pillars)]
            np.add.at(result.T, k * self.pillars + pillars, block.T)
        if source in self._shares:
            halves = np.split(derivatives[:, 3 * len(pillars) :], 2, axis=1)
            result[:, 3 * self.pillars :] = np.hstack([x @ self._shares[source] for x in halves])
        return result


def _split_inputs(tile: Tile, inputs: _Inputs, pillars: int, dtype: Any) -> _Inputs:
    model: Any = tile.model
    is_sabr, split = isinstance(model, SABR_MODELS), SplitSmile(model)
    shape = () if isinstance(model, SABR) else model.rho.shape if is_sabr else (0,)
    zeros: Any = (np.zeros(x, dtype) for x in (pillars, pillars * is_sabr, shape, shape))
    perturbations = Perturbations(*zeros)
    is_bermudan = isinstance(inputs.method, Coterminal)
    method = changed(inputs.method, european=split) if is_bermudan else split
    return inputs._replace(method=method, model=perturbations, held=None)


def _matrix(tiles: TileStage, columns: _Columns) -> np.ndarray:
    """A row for the book, or for each trade."""
    book, stage = tiles.book, tiles.market

    def task(tile: Tile) -> np.ndarray:
        inputs, source = tiles._inputs(tile)[0], None
        pillars = stage.entries(tile.part.index_name, None)
        if not isinstance(inputs.method, Discounting) and isinstance(tile.model, SMILE_MODELS):
            source = tile.part.source
            inputs = _split_inputs(tile, inputs, len(pillars), book.market.curve_rates.dtype)
        derivatives = np.asarray(_derivatives(inputs, tiles.per_trade)[0])
        rows = derivatives.T[: len(tile.trades)] if tiles.per_trade else derivatives[None]
        return columns.of(rows, pillars, source)

    count = len(book.plan.trades)
    matrix = np.zeros((count if tiles.per_trade else 1, columns.size))
    title = f"Differentiating the smiles of {counted(count, 'trade')}"
    for trades, rows in book.plan.run(title, task, book.market.curves):
        np.add.at(matrix, np.asarray(trades) if tiles.per_trade else [0], rows)
    return matrix


def _to_curve_quotes(stage: MarketStage, rows: np.ndarray) -> np.ndarray:
    """Derivatives in the pillars, with every model held. The programs are those of plain delta."""
    if len(rows) == 1:
        return stage.to_quotes(np.pad(rows, [(0, 0), (0, stage.size - rows.size)]))[:, stage.rates]
    return rows @ stage.to_quotes(np.eye(rows.shape[1], stage.size))[:, stage.rates]


def with_smile_risk(risk: Sensitivities, tiles: TileStage) -> Sensitivities:
    """`risk`, which came from these `tiles`, with the measures that `smile=True` asks for."""
    if cause := _obstacle(tiles.book.plan):
        warn(f"no smile risk: {cause}", RiskWarning)
        return risk
    columns, results = _Columns(tiles), [risk, *(risk.trades or {}).values()]
    matrix = _matrix(tiles, columns)
    if tiles.per_trade:
        matrix = np.vstack([matrix.sum(axis=0), matrix])
    failed = np.array([bool(x.status) for x in results])
    lost = failed | ~np.isfinite(matrix).all(axis=1)
    if (lost & ~failed).any():
        warn("the book's smile risk is not finite", RiskWarning)
    matrix[lost] = 0
    *terms, shapes = np.split(matrix, columns.pillars * np.arange(1, 4), axis=1)
    # An option at the money has no such risk, and rounding should not give it any.
    shapes[np.abs(shapes) < np.finfo(float).eps * np.abs(terms[0]).max(axis=1, keepdims=True)] = 0
    ladders = np.cumsum(terms[: 3 if columns.smiles else 2], axis=0)
    curve, measures = numbered(tiles.book.market.curve_labels), dict[str, list[Buckets]]()
    for name, rows in zip(DELTAS, ladders, strict=False):
        deltas = _to_curve_quotes(tiles.market, rows)
        measures[name] = buckets_by_row([deltas], _BASIS_POINT, lost, curve)
    if columns.smiles:
        for name, rows in zip(("rho", "nu"), np.split(shapes, 2, axis=1), strict=True):
            measures[name] = buckets_by_row([rows], _POINT, lost, columns.smiles)
    fields: Any = (
        dict(zip(measures, row, strict=True)) for row in zip(*measures.values(), strict=True)
    )
    book, *each = (dataclasses.replace(x, **row) for x, row in zip(results, fields, strict=True))
    trades = None if risk.trades is None else dict(zip(risk.trades, each, strict=True))
    return dataclasses.replace(book, trades=trades)
