"""A book's value as a function of a market's quotes."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.calibration.fit import Fit
from jaxswap.curves.curve import AnyCurve
from jaxswap.errors import InputError
from jaxswap.formulas.payoff import LARGEST_NORMAL_VOL
from jaxswap.market import bootstrap
from jaxswap.market.market import Market
from jaxswap.methods.method import Method
from jaxswap.numerics.arrays import (
    Numbers,
    float_dtype,
    is_traced,
    numbers,
    on_device,
    require,
    require_choice,
)
from jaxswap.numerics.programs import program
from jaxswap.pricing import price
from jaxswap.pricing.books import methods_for, model_for
from jaxswap.products.ageing import aged
from jaxswap.products.batch import Batch, changed, flattened
from jaxswap.products.european import Swaptions
from jaxswap.products.linear import Linear, Swaps
from jaxswap.products.schedules import padded
from jaxswap.products.trades import KINDS, Trades
from jaxswap.products.valuation import check_product, forward_rate
from jaxswap.risk.sources import Held, Quoted, Source, source_of

DAY = 1 / 365
_MOST_DAYS = 7


class Part(NamedTuple):
    """A batch, flat and padded. `source` is None unless it has another than the book's."""

    batch: Batch
    method: Method | None
    source: Source | None


class Book(eqx.Module):
    """All that a book's value needs but the quotes. Only bucket sizes are static."""

    system: bootstrap.System
    source: Source
    parts: tuple[Part, ...]

    def curve(self, zero_rates: Array) -> AnyCurve:
        return self.system.curve(zero_rates, self.system.projection)

    def values(self, model: Any, curve: AnyCurve, vols: Array, days: Array | None) -> list[Array]:
        """The padded values of each part, `days` from now if the quotes are then these."""
        return [
            price(
                model if source is None else source.model(vols[:0], curve, vols),
                curve,
                batch if days is None else aged(batch, DAY * days),
                method=method,
            )
            for batch, method, source in self.parts
        ]

    @property
    def reads_vols(self) -> bool:
        """Whether `values` depends on the vols other than through a fit's coordinates."""
        sources = [self.source, *(part.source for part in self.parts)]
        return any(source is not None and source.reads_vols for source in sources)


def as_trades(given: Any, market: Market) -> Trades:
    """Trades with fixed strikes, from those or from one batch, whose ids then count from 0."""
    if not isinstance(given, Trades):
        if isinstance(given, Linear):
            given = Swaps(**vars(given))
        name = next((name for name, kind in KINDS.items() if isinstance(given, kind)), None)
        if name is None:
            raise TypeError(f"expected trades or a batch of products, not {type(given).__name__}")
        batches: Any = {name: given}
        given = Trades([str(k) for k in range(np.prod(given.shape, dtype=int))], **batches)
    if (options := given.swaptions) is not None and options._follows:
        level = np.asarray(forward_rate(market.curve, options)) + np.asarray(options.offset)
        strikes = padded(level, options.shape, options._level.dtype)
        fixed: Swaptions = changed(options, _level=strikes, _follows=False)
        given = eqx.tree_at(lambda trades: trades.swaptions, given, fixed)
    return given


def book_of(
    given: Any,
    market: Market,
    trades: Trades,
    method: Method | None,
    bermudans: str,
    mean_reversion: float,
) -> Book:
    check_product(market, Market, "a Market")
    require_choice("bermudans", bermudans, ("model", "quotes"))
    if is_traced(given, trades):
        raise InputError("the model and the trades cannot be traced; pass traced rates or vols")
    source, parts = source_of(given, market), []
    model = given.model if isinstance(given, Fit) else given
    from_quotes = bermudans == "quotes" and trades.bermudans is not None
    methods = methods_for(model, trades, method, mean_reversion, from_quotes)
    for (batch, places), how in zip(trades._parts(), methods, strict=True):
        own: Source | None = None
        if from_quotes and batch is trades.bermudans:
            own = None if isinstance(source, Quoted) else Quoted(market._cube_plan)
        elif getattr(model, "_by_option", False) and isinstance(source, Held):
            own = Held(model_for(model, trades, batch, places))
        parts.append(Part(flattened(batch), how, own))
    return Book(market._system, source, tuple(parts))


def quoted_vols(market: Market) -> Array:
    return market.quotes.values if market._points else on_device([], float_dtype())


def _is_vol(vols: Any) -> Any:
    return (vols >= 0) & (vols <= LARGEST_NORMAL_VOL)


def _is_lapse(days: Any) -> Any:
    return (days >= 0) & (days <= _MOST_DAYS)


@program()
def _revalue(book: Book, rates: Array, vols: Array, days: Array | None) -> list[Array]:
    curve = bootstrap.solve(book.system, rates).curve
    model, usable = book.source.refit(curve, vols)
    # A fit would take a NaN for a missing quote, and a cube would fill in around a negative one.
    usable &= _is_vol(vols).all() & (days is None or _is_lapse(days))
    return [jnp.where(usable, x, jnp.nan) for x in book.values(model, curve, vols, days)]


class Revaluation:
    """A book's values as a pure function of the quotes, for `jit`, `vmap` and `grad`.

    Calling it bootstraps the curves, refits the model from where it is now, and prices each trade
    with its strike held. The arguments here are those of `sensitivities`.

    >>> market = js.load_market(js.sample_path("market.toml"))
    >>> trade = market.swaptions("10Y", "10Y", notional=1e6)
    >>> revalue = js.Revaluation(market.cube(), market, trade)
    >>> print(f"{revalue()[0]:.0f} {revalue(market.curve_rates + 0.001)[0]:.0f}")
    63248 65423
    """

    def __init__(
        self,
        fit_or_model: Any,
        market: Market,
        trades: Trades | Batch,
        *,
        method: Method | None = None,
        bermudans: str = "model",
        mean_reversion: float = 0.03,
    ) -> None:
        check_product(market, Market, "a Market")
        with jax.ensure_compile_time_eval():
            self._trades = as_trades(trades, market)
            options = (method, bermudans, mean_reversion)
            self._book = book_of(fit_or_model, market, self._trades, *options)
            self._rates, self._vols = market.curve_rates, quoted_vols(market)

    def __call__(
        self,
        rates: Numbers | None = None,
        vols: Numbers | None = None,
        *,
        days: Numbers | None = None,
    ) -> Float[Array, " trades"]:
        """Each trade's value if `market.curve_rates` and `market.quotes.values` were these.

        `days`, up to a week, brings the trades' dates that much nearer. Values are NaN if the
        bootstrap or the fit fails, or if a traced argument is out of range.
        """
        dtype = self._rates.dtype
        rates = self._rates if rates is None else bootstrap.checked_rates(rates, len(self._rates))
        levels = self._vols if vols is None else numbers("vols", vols, dtype)
        if levels.shape != self._vols.shape:
            count = len(self._vols)
            raise InputError(f"vols has shape {levels.shape}; there must be {count}, one a quote")
        require("vols", levels, _is_vol, "a decimal normal vol")
        lapse = None if days is None else numbers("days", days, dtype)
        if lapse is not None:
            if lapse.ndim:
                raise InputError(f"days has shape {lapse.shape}; it must be a single number")
            require("days", lapse, _is_lapse, f"from 0 to {_MOST_DAYS}")
        return self._trades._merged(_revalue(self._book, rates.astype(dtype), levels, lapse))
