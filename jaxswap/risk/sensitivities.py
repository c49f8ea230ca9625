"""Every delta and vega of a book."""

import dataclasses
import itertools
import math
from collections import Counter
from typing import Any

import numpy as np

from jaxswap.calibration.fit import Fit
from jaxswap.core.arrays import warn
from jaxswap.core.errors import InputError, RiskWarning
from jaxswap.core.status import Status
from jaxswap.engines.method import Method
from jaxswap.engines.model import AnyModel
from jaxswap.market.market import Market
from jaxswap.products.batch import Batch
from jaxswap.products.trades import Trades
from jaxswap.risk.book import Book, following, plan_on
from jaxswap.risk.market_stage import MarketStage
from jaxswap.risk.results import Buckets, Sensitivities, as_dense, buckets_by_row, numbered
from jaxswap.risk.smile_risk import with_smile_risk
from jaxswap.risk.tile_stage import TileStage

_BASIS_POINT = 1e-4


def sensitivities(
    fit_or_model: Fit | AnyModel,
    market: Market,
    trades: Trades | Batch[Any],
    *,
    per_trade: bool = False,
    gamma: bool = False,
    vanna: bool = False,
    smile: bool = False,
    method: Method | None = None,
    bermudans: str = "model",
    mean_reversion: float = 0.03,
) -> Sensitivities:
    """A book's value, its theta, and its delta and vega to each of the market's quotes.

    They are what bumping a quote, bootstrapping and refitting would give, with every strike held.

    Args:
        fit_or_model: A `Fit` to the market's quotes, or to some of them, from `calibrate` or
            `calibrate_cube`; or `market.cube()`. Any other model is held still, and has no vega.
            With either cube, caps are priced from the market's cap vols, if it has any.
        trades: From `load_trades`, or any batch of products.
        per_trade: Also give each trade's own, as `.trades[id]`.
        gamma: Also give the curve gamma matrix; `vanna` likewise.
        smile: Also give risk to SABR's `rho` and `nu`, and delta three ways: `sticky_delta`,
            `smile_delta` and `bartlett_delta`. See `Sensitivities`.
        method: The pricing method; by default the model's own.
        bermudans: With `"model"`, the model prices them or, if it cannot, supplies the vols for
            `Coterminal(mean_reversion)`. With `"quotes"`, the market's quoted vols always do.
            With `"own"`, the model must price them itself. `"auto"` is as in `price_book`.

    >>> market = js.load_market(js.sample_path("market.toml"))
    >>> risk = js.sensitivities(market.cube(), market, market.swaptions("10Y", "10Y", notional=1e6))
    >>> print(f"{risk.npv:.0f} {risk.delta['20Y']:.0f} {risk.vega['10Y', '10Y']:.0f}")
    63248 692 825
    """
    choices = {"method": method, "bermudans": bermudans, "mean_reversion": mean_reversion}
    book = following(fit_or_model, market, plan_on(fit_or_model, market, trades, **choices))
    wanted = bool(per_trade), bool(gamma), bool(vanna), bool(smile)
    return book_risk(book, *wanted, is_priced=False)[0]


def _to_quotes(tiles: TileStage, gradient: Any, second_order: bool) -> tuple[Any, list[Any]]:
    """Derivatives in the quotes, and their change with each curve quote.

    With G the derivatives in the state and J those of the state, they are GJ and G′J + GJ′.
    """
    stage = tiles.market
    quotes, changes = range(stage.rates.stop * second_order), []
    if not tiles.per_trade:
        if second_order:
            moves, market_terms = zip(*(stage.along(k, gradient) for k in quotes), strict=True)
            products = tiles.second_order(np.array(moves))
            changes = [
                stage.to_quotes(x) + rest for x, rest in zip(products, market_terms, strict=True)
            ]
        return stage.to_quotes(gradient), changes

    from scipy.sparse import csr_array

    def units(*matrices: Any) -> tuple[np.ndarray, np.ndarray]:
        """The state's entries with a non-zero derivative, and a row of the identity for each."""
        nonzero = np.unique(np.concatenate([[0], *(x.indices for x in matrices)]))
        return nonzero, nonzero[:, None] == np.arange(stage.size)[None]

    products, market_terms = [], ()
    if second_order:
        nonzero, rows = units(gradient)
        along = (stage.along(k, rows) for k in quotes)
        moves, market_terms = zip(
            *((move, gradient[:, nonzero] @ csr_array(x)) for move, x in along), strict=True
        )
        products = tiles.second_order(np.array(moves))
    nonzero, rows = units(gradient, *products)
    jacobian = csr_array(stage.to_quotes(rows))
    changes = [
        x[:, nonzero] @ jacobian + rest for x, rest in zip(products, market_terms, strict=True)
    ]
    return gradient[:, nonzero] @ jacobian, changes


def _results(
    stage: MarketStage,
    market: Market,
    first: Any,
    changes: list[Any],
    npv: Any,
    theta: Any,
    wanted: tuple[bool, ...],
) -> list[Sensitivities]:
    """One for each row. `wanted` is whether there is a vega, a gamma and a vanna."""
    curve, vols = numbered(market.curve_labels), numbered([*market.vol_labels, *market.cap_labels])
    status = np.where(stage.undetermined(first).any(axis=1), Status.UNDETERMINED, Status.OK)
    status[~(stage.finite & np.isfinite(npv + first.sum(axis=1)))] = Status.INVALID_INPUT

    def buckets(blocks: list[Any], *labels: dict[Any, int]) -> list[Buckets]:
        return buckets_by_row(blocks, _BASIS_POINT ** len(labels), status != 0, *labels)

    columns: list[Any] = [buckets([first[:, stage.rates]], curve), *[[None] * len(status)] * 3]
    if wanted[0]:
        columns[1] = buckets([first[:, stage.vols]], vols)
    if wanted[1]:
        gamma = np.stack([as_dense(x[:, stage.rates]) for x in changes], axis=1)
        columns[2] = buckets([(0.5 * (gamma + gamma.mT)).reshape(len(gamma), -1)], curve, curve)
    if wanted[2]:
        columns[3] = buckets([x[:, stage.vols] for x in changes], curve, vols)
    return list(
        map(Sensitivities, npv.tolist(), theta.tolist(), *columns, map(Status, status.tolist()))
    )


def book_risk(
    book: Book,
    per_trade: bool,
    gamma: bool = False,
    vanna: bool = False,
    smile: bool = False,
    is_priced: bool = True,
) -> tuple[Sensitivities, dict[str, np.ndarray]]:
    """The risk and, if the book `is_priced`, each trade's theta and its total delta and any vega.

    Otherwise doubtful prices are named, and the book's own risk needs only reverse mode.
    """
    ids, stage = book.plan.trades.ids, MarketStage(book, parallel=is_priced and not per_trade)
    if per_trade and len(set(ids)) < len(ids):
        [(name, count)] = Counter(ids).most_common(1)
        raise InputError(f"{count} trades have the id {name!r}; per_trade needs one for each")
    wanted = (bool(book.sources), gamma, vanna and bool(book.sources))
    tiles = TileStage(book, stage, per_trade and bool(ids), warns=not is_priced)
    gradient, (today, tomorrow, *slopes) = tiles.first_order()
    first, changes = _to_quotes(tiles, gradient, any(wanted[1:]))
    theta, each = tomorrow - today, dict[str, Sensitivities]() if per_trade else None
    if tiles.per_trade:
        results = _results(stage, book.market, first, changes, today, theta, wanted)
        each = dict(zip(ids, results, strict=True))
        slopes = [first[:, x].sum(axis=1) for x in (stage.rates, stage.vols)]
        first, *changes = (x.sum(axis=0)[None] for x in (first, *changes))
    npv, overnight = np.array([[math.fsum(today)], [math.fsum(theta)]])
    [result] = _results(stage, book.market, first, changes, npv, overnight, wanted)
    if (lost := np.flatnonzero(np.isnan(theta))).size:
        names = ", ".join(repr(ids[k]) for k in lost[:10])
        warn(f"the model cannot price {lost.size} trade(s) today or tomorrow: {names}", RiskWarning)
    elif result.status == Status.INVALID_INPUT:
        warn("the book's sensitivities are not finite", RiskWarning)
    elif result.status == Status.UNDETERMINED:
        undetermined = dict.fromkeys(
            itertools.compress(stage.parameter_names, stage.undetermined(first)[0])
        )
        warn(
            f"no sensitivities ({', '.join(undetermined)} can move): {result.message}", RiskWarning
        )
    result = dataclasses.replace(result, trades=each)
    statuses = [x.status for x in each.values()] if each else result.status
    unit, keys = np.where(statuses, np.nan, _BASIS_POINT), ("delta", "vega")[: 1 + wanted[0]]
    totals = {"theta": theta} | {k: unit * x + 0.0 for k, x in zip(keys, slopes, strict=False)}
    return with_smile_risk(result, tiles) if smile else result, totals
