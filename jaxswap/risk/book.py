"""A book on a market: its plan, how its models follow the quotes, and its revaluation."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxswap.calibration.driver import ModelOrigin
from jaxswap.calibration.fit import Fit
from jaxswap.core.arrays import (
    Numbers,
    array_module,
    cast,
    is_traced,
    numbers,
    on_host,
    require,
    require_type,
    single,
)
from jaxswap.core.errors import InputError
from jaxswap.core.records import changed
from jaxswap.engines.method import Method, tile_size
from jaxswap.engines.model import AnyModel, makes_curve
from jaxswap.formulas.payoff import LARGEST_NORMAL_VOL
from jaxswap.market.bootstrap import Equations, checked_rates, solve
from jaxswap.market.description import require_same_day
from jaxswap.market.market import (
    Market,
    cap_surface_of,
    cap_vols,
    curve_quotes,
    curves_at,
    plan_of_cube,
    quoted_vols,
)
from jaxswap.pricing.plan import Plan, make_plan
from jaxswap.products.batch import Batch, flat, with_terms
from jaxswap.products.kinds import KINDS
from jaxswap.products.linear import Linear, Swaps
from jaxswap.products.schedules import filled
from jaxswap.products.trades import Trades, book_of
from jaxswap.products.valuation import forward_rate
from jaxswap.risk.sources import Fitted, Quoted, Source, caplet_fit, first_cap, model_of, source_of

_MOST_DAYS = 7


class Book(NamedTuple):
    """`sources` has, by its name in the plan, each model that follows the quotes."""

    market: Market
    plan: Plan
    sources: dict[str, Source]

    @property
    def equations(self) -> Equations:
        equations = curve_quotes(self.market)[1]
        return equations if self.plan.padded else equations.unpadded()

    def padded_vols(self, vols: Any, flat_vols: Any) -> Any:
        """The swaptions' and the caps' vols as the one list that the sources read."""
        if not self.sources:
            return vols[:0]
        vols, caps = filled(vols, first_cap(self.market)), cap_surface_of(self.market)
        return array_module(vols, flat_vols).append(vols, caps.padded(flat_vols)) if caps else vols


def with_fixed_strikes(trades: Any, market: Market) -> Trades:
    """Trades with fixed strikes, from those or from one batch, whose ids then count from 0."""
    if not isinstance(trades, Trades):
        batch = Swaps(trades.shape, flat(trades)) if isinstance(trades, Linear) else trades
        name = next((name for name, kind in KINDS.items() if isinstance(batch, kind.batch)), None)
        if name is None:
            raise TypeError(f"expected trades or a batch of products, not {type(batch).__name__}")
        trades = book_of(list(map(str, range(math.prod(batch.shape)))), {name: batch}, None)
    require_same_day(market, trades)
    if (options := trades.swaptions) is not None and options.strike is None:
        forward = np.asarray(
            forward_rate(market.curve, Trades([""] * math.prod(options.shape), options))
        )
        level = filled(forward, flat(options).size) + np.asarray(flat(options).level)
        fixed = with_terms(options, level=level.astype(flat(options).level.dtype), follows=False)
        trades = changed(trades, swaptions=fixed)
    return trades


def plan_on(fit_or_model: Fit | AnyModel, market: Market, trades: Any, **choices: Any) -> Plan:
    """`choices` are the keywords of `make_plan`."""
    require_type(market, Market, "a Market")
    if is_traced(fit_or_model, trades):
        raise InputError("the model and the trades cannot be traced; pass traced rates or vols")
    model = model_of(fit_or_model)
    if makes_curve(model):
        raise InputError(
            f"{type(model).__name__} makes its own curve, so it cannot take a market's"
        )
    quoted = market.cube if market.vol_labels else None
    if caplets := caplet_fit(fit_or_model, market):
        choices["caplets"] = lambda: model_of(caplets())
    return make_plan(model, with_fixed_strikes(trades, market), quoted=quoted, **choices)


def following(fit_or_model: Fit | AnyModel, market: Market, plan: Plan) -> Book:
    source = source_of(fit_or_model, market)
    sources: dict[str, Source] = {} if source is None else {"model": source}
    if "quotes" in plan.models and (sources or any(x.source == "quotes" for x in plan.parts)):
        sources["quotes"] = Quoted(plan_of_cube(market))
    if "caplets" in plan.models and (caplets := caplet_fit(fit_or_model, market)):
        sources["caplets"] = source_of(caplets(), market)  # type: ignore[assignment]
    origin = source.origin if isinstance(source, Fitted) else None
    if isinstance(origin, ModelOrigin) and not tile_size(origin.method):
        plan = plan._replace(padded=False)
    return Book(market, plan, sources)


def _is_vol(vols: Any) -> Any:
    return (vols >= 0) & (vols <= LARGEST_NORMAL_VOL)


def _checked_vols(name: str, vols: Numbers | None, quoted: np.ndarray) -> Any:
    levels = quoted if vols is None else numbers(name, vols, quoted.dtype)
    if levels.shape != quoted.shape:
        count = len(quoted)
        raise InputError(f"{name} has shape {levels.shape}; there must be {count}, one a quote")
    require(name, levels, _is_vol, "a decimal normal vol")
    return levels


def _is_days(days: Any) -> Any:
    return (days >= 0) & (days <= _MOST_DAYS)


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
        fit_or_model: Fit | AnyModel,
        market: Market,
        trades: Trades | Batch[Any],
        *,
        method: Method | None = None,
        bermudans: str = "model",
        mean_reversion: float = 0.03,
    ) -> None:
        choices = {"method": method, "bermudans": bermudans, "mean_reversion": mean_reversion}
        with jax.core.eval_context():
            self._book = following(
                fit_or_model, market, plan_on(fit_or_model, market, trades, **choices)
            )
            self._rates = market.curve_rates
        self._vols = [x(market).astype(self._rates.dtype) for x in (quoted_vols, cap_vols)]

    def __call__(
        self,
        rates: Numbers | None = None,
        vols: Numbers | None = None,
        *,
        cap_vols: Numbers | None = None,
        days: Numbers | None = None,
    ) -> Float[Array, " trades"]:
        """Each trade's value if `market.curve_rates` and `market.quotes.values` were these.

        `cap_vols` likewise stand for `market.cap_quotes.values`. `days`, up to a week, brings the
        trades' dates that much nearer. Values are NaN if the bootstrap, the stripping or the fit
        fails, or if a traced argument is out of range.
        """
        dtype = self._rates.dtype
        rates = self._rates if rates is None else checked_rates(rates, len(self._rates))
        levels = list(map(_checked_vols, ("vols", "cap_vols"), (vols, cap_vols), self._vols))
        if days is not None:
            days = single("days", days, dtype)
            require("days", days, _is_days, f"from 0 to {_MOST_DAYS}")
        book, equations = self._book, self._book.equations
        solution = on_host(solve(equations.system, equations.by_slot(on_host(rates).astype(dtype))))
        curves = cast(curves_at(book.market, equations.system, solution.zero_rates), dtype)
        curve = next(iter(curves.values()))
        # A fit would take a NaN for a missing quote, and a cube fill in around a negative one.
        usable, models = _is_vol(levels[0]).all() & (days is None or _is_days(days)), {}
        usable &= _is_vol(levels[1]).all()
        for name, source in book.sources.items():
            models[name], refitted = source.refit(curve, book.padded_vols(*levels))
            usable &= on_host(refitted)
        values = book.plan._replace(models={**book.plan.models, **models}).value(curves, days).value
        return jax.device_put(array_module(usable, values).where(usable, values, np.nan))
