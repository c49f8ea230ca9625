"""Every delta and vega of a book."""

import math
from collections import Counter
from typing import Any

import jax
import numpy as np

from jaxswap.errors import InputError, RiskWarning
from jaxswap.market.market import Market
from jaxswap.methods.method import Method
from jaxswap.numerics.arrays import warn
from jaxswap.numerics.status import Status
from jaxswap.products.batch import Batch
from jaxswap.products.trades import Trades
from jaxswap.products.valuation import check_product
from jaxswap.risk import adjoint
from jaxswap.risk.adjoint import Chain, Point
from jaxswap.risk.book import Book, as_trades, book_of, quoted_vols
from jaxswap.risk.results import Buckets, Sensitivities, numbered
from jaxswap.risk.sources import Fitted

_BASIS_POINT = 1e-4


class _Run:
    """One book on one market. `slots` holds each trade's place among the padded values."""

    def __init__(
        self, book: Book, market: Market, trades: Trades, gamma: bool, vanna: bool
    ) -> None:
        self.book, self.rates = book, market.curve_rates
        self.chain = Chain(book, self.rates, quoted_vols(market))
        self.curve_labels, self.vol_labels = (
            numbered(market.curve_labels),
            numbered(market.vol_labels),
        )
        self.has_vega = book.reads_vols or isinstance(book.source, Fitted)
        self.gamma, self.vanna = gamma, vanna and self.has_vega
        self.slots, self.size = np.zeros(len(trades), int), 0
        for (_, places), part in zip(trades._parts(), book.parts, strict=True):
            self.slots[places] = self.size + np.arange(len(places))
            self.size += len(part.batch._valid)

    def weights(self, slots: Any) -> np.ndarray:
        chosen = np.zeros(self.size, self.rates.dtype)
        chosen[slots] = 1
        return chosen

    def values(self) -> tuple[Point, np.ndarray, np.ndarray]:
        """The book's gradient, and each trade's value today and tomorrow."""
        arguments, days = (
            (self.book, self.weights(self.slots), self.chain.point),
            self.rates.dtype.type,
        )
        # Tomorrow's gradient is wasted, but that costs less than compiling a second program.
        (slope, today), (_, tomorrow) = (adjoint.gradient(*arguments, days(n)) for n in (0, 1))
        return (
            jax.device_get(slope),
            np.asarray(today)[self.slots],
            np.asarray(tomorrow)[self.slots],
        )

    def gradients(self) -> Point:
        """A row for each trade."""
        sizes = [len(part) for part in self.chain.point]
        moving = np.repeat([True, self.book.reads_vols, True], sizes)
        cuts, units = np.cumsum(sizes)[:-1], np.eye(sum(sizes), dtype=self.rates.dtype)[moving]
        found = adjoint.slopes(self.book, self.chain.point, Point(*np.split(units, cuts, axis=1)))
        rows = np.zeros((len(self.slots), sum(sizes)))
        rows[:, moving] = np.asarray(found).T[self.slots]
        return Point(*np.split(rows, cuts, axis=1))

    def second_order(self, slope: Point, slots: Any) -> tuple[np.ndarray, np.ndarray]:
        chain, dtype = self.chain, self.rates.dtype
        multipliers, moves = chain.multipliers(slope).astype(dtype), chain.along_rates()
        bends = adjoint.bends(self.book, self.weights(slots), chain.point, multipliers, moves)
        gamma, vanna = chain.pulled(bends)
        gamma += adjoint.pillar_bends(
            self.book.system, self.rates, chain.settled(slope)[0].astype(dtype)
        )
        return 0.5 * (gamma + gamma.T), vanna

    def result(
        self, slope: Point, slots: Any, npv: float, theta: float, **rest: Any
    ) -> Sensitivities:
        delta, vega = self.chain.pulled(slope)
        status = Status.UNDETERMINED if self.chain.undetermined(slope).any() else Status.OK
        if not (self.chain.finite and np.isfinite(npv + delta.sum() + vega.sum())):
            status = Status.INVALID_INPUT
        unit = np.nan if status else _BASIS_POINT
        gamma, vanna = (
            self.second_order(slope, slots) if self.gamma or self.vanna else (delta, vega)
        )
        curve, vols = self.curve_labels, self.vol_labels
        return Sensitivities(
            npv,
            theta,
            Buckets(unit * delta + 0.0, curve),
            Buckets(unit * vega + 0.0, vols) if self.has_vega else None,
            Buckets(unit**2 * gamma, curve, curve) if self.gamma else None,
            Buckets(unit**2 * vanna, curve, vols) if self.vanna else None,
            status,
            **rest,
        )


def sensitivities(
    fit_or_model: Any,
    market: Market,
    trades: Trades | Batch,
    *,
    per_trade: bool = False,
    gamma: bool = False,
    vanna: bool = False,
    method: Method | None = None,
    bermudans: str = "model",
    mean_reversion: float = 0.03,
) -> Sensitivities:
    """A book's value, its theta, and its delta and vega to each of the market's quotes.

    They are what bumping a quote, bootstrapping and refitting would give, with every strike held.

    Args:
        fit_or_model: A `Fit` to the market's quotes, or to some of them, from `calibrate` or
            `calibrate_cube`; or `market.cube()`. Any other model is held still, and has no vega.
        trades: From `load_trades`, or any batch of products.
        per_trade: Also give each trade's own, as `.trades[id]`.
        gamma: Also give the curve gamma matrix; `vanna` likewise.
        method: The pricing method; by default the model's own.
        bermudans: With `"model"`, the model prices them or, if it cannot, supplies the vols for
            `Coterminal(mean_reversion)`. With `"quotes"`, the market's quoted vols always do.

    >>> market = js.load_market(js.sample_path("market.toml"))
    >>> risk = js.sensitivities(market.cube(), market, market.swaptions("10Y", "10Y", notional=1e6))
    >>> print(f"{risk.npv:.0f} {risk.delta['20Y']:.0f} {risk.vega['10Y', '10Y']:.0f}")
    63248 692 825
    """
    check_product(market, Market, "a Market")
    trades = as_trades(trades, market)
    if per_trade and len(set(trades.ids)) < len(trades):
        [(name, count)] = Counter(trades.ids).most_common(1)
        raise InputError(f"{count} trades have the id {name!r}; per_trade needs one for each")
    book = book_of(fit_or_model, market, trades, method, bermudans, mean_reversion)
    run = _Run(book, market, trades, bool(gamma), bool(vanna))
    slope, today, tomorrow = run.values()
    theta, each = tomorrow - today, None
    if per_trade:
        rows = zip(*run.gradients(), strict=True)
        terms = zip(trades.ids, rows, run.slots, today.tolist(), theta.tolist(), strict=True)
        each = {name: run.result(Point(*row), *rest) for name, row, *rest in terms}
    result = run.result(slope, run.slots, math.fsum(today), math.fsum(theta), trades=each)
    if (lost := np.flatnonzero(np.isnan(theta))).size:
        names = ", ".join(repr(trades.ids[k]) for k in lost[:10])
        warn(f"the model cannot price {lost.size} trade(s) today or tomorrow: {names}", RiskWarning)
    elif result.status == Status.INVALID_INPUT:
        warn("the book's sensitivities are not finite", RiskWarning)
    elif result.status == Status.UNDETERMINED and isinstance(book.source, Fitted):
        loose = dict.fromkeys(np.array(book.source.names())[run.chain.undetermined(slope)].tolist())
        warn(f"no sensitivities ({', '.join(loose)} can move): {result.message}", RiskWarning)
    return result
