"""Every delta and vega of 1,000 trades: beside one price, and beside QuantLib's bumps."""

from typing import Any

import numpy as np
import QuantLib as ql

import jaxswap as js
from benchmarks.fitting import peer_helpers
from benchmarks.timing import Workload

COUNT = 1000
START = (0.03, 0.01)
# The peer bumps one quote in this many, and its time is scaled up.
STRIDE = 19
# The buckets that are checked where each bump is dear.
SOME = slice(None, None, 6)


def _book() -> tuple[js.Market, list[Any], js.Swaptions]:
    market = js.load_market(js.sample_path("market.toml")).at_the_money()
    draw = np.random.default_rng(0)
    terms = [
        draw.choice(["6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y"], COUNT),
        draw.choice(["1Y", "2Y", "5Y", "7Y", "10Y", "20Y", "30Y"], COUNT),
        draw.uniform(0.02, 0.035, COUNT),
        draw.uniform(1e6, 5e7, COUNT),
    ]
    return market, terms, market.swaptions(*terms[:3], notional=terms[3])


def _fit(market: js.Market, curve: js.Curve) -> js.Fit:
    return js.calibrate(js.HullWhite(*START), curve, market.quotes)


def _risk(market: js.Market, trades: Any) -> js.Sensitivities:
    fit = _fit(market, market.bootstrap(market.curve_rates).curve)
    return js.sensitivities(fit, market, trades)


def _buckets(risk: js.Sensitivities) -> np.ndarray:
    return np.concatenate([risk.delta, risk.vega], axis=None)


def _central(market: js.Market, trades: Any, chosen: slice = slice(None)) -> np.ndarray:
    """Buckets by small central bumps, each with its own bootstrap and fit."""
    value = js.Revaluation(_fit(market, market.curve), market, trades)
    quotes, cut = np.append(market.curve_rates, market.quotes.values), [len(market.curve_labels)]
    units = np.eye(len(quotes))[chosen]
    sides = [
        [value(*np.split(quotes + step * unit, cut)).sum() for unit in units]
        for step in (1e-6, -1e-6)
    ]
    return np.subtract(*sides) * 1e-4 / 2e-6


def _gap(found: np.ndarray, exact: np.ndarray, chosen: Any = slice(None)) -> str:
    return f"{np.abs(found - exact[chosen]).max() / np.abs(exact).max():.0e}"


def _beside_prices(title: str, target: float, market: js.Market, trades: Any) -> Workload:
    def price() -> Any:
        curve = market.bootstrap(market.curve_rates).curve
        return js.price(_fit(market, curve).model, curve, trades)

    def errors(risk: js.Sensitivities, _: Any) -> tuple[str, str]:
        return _gap(_buckets(risk)[SOME], _central(market, trades, SOME)), "none"

    return Workload(
        title,
        "our own bootstrap, Hull-White fit and prices",
        1,
        target,
        lambda: _risk(market, trades),
        price,
        errors,
        "Ours includes the bootstrap, the fit and theta. Errors are shares of the largest bucket.",
        unit="prices",
    )


def of_europeans() -> Workload:
    market, _, trades = _book()
    return _beside_prices("All the risk of 1,000 swaptions", 3, market, trades)


def of_bermudans() -> Workload:
    trades = js.bermudan(range(1, 11), 1, 11, np.linspace(0.02, 0.035, COUNT), notional=1e7)
    return _beside_prices("All the risk of 1,000 Bermudans", 4, _book()[0], trades)


def beside_bumps() -> Workload:
    market, terms, trades = _book()
    today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(str(market.date))
    rates = list(map(ql.SimpleQuote, market.curve_rates.tolist()))
    fixed = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)
    instruments = [
        ql.SwapRateHelper(ql.QuoteHandle(rate), ql.Period(label), *fixed, ql.Euribor6M())
        for rate, label in zip(rates, market.curve_labels, strict=True)
    ]
    curve = ql.PiecewiseLogLinearDiscount(today, instruments, ql.Actual365Fixed())
    curve.enableExtrapolation()
    handle = ql.YieldTermStructureHandle(curve)
    model, index = ql.HullWhite(handle, *START), ql.Euribor6M(handle)
    engine, options = ql.JamshidianSwaptionEngine(model), []
    vols, helpers = peer_helpers(market, handle, engine)
    for expiry, tenor, strike, notional in zip(*terms, strict=True):
        day = ql.TARGET().advance(today, ql.Period(str(expiry)), ql.ModifiedFollowing)
        dates = {"effectiveDate": index.valueDate(day), "nominal": notional}
        swap = ql.MakeVanillaSwap(ql.Period(str(tenor)), index, strike, **dates)
        options.append(ql.Swaption(swap, ql.EuropeanExercise(day)))
        options[-1].setPricingEngine(engine)

    def value(start: ql.Array) -> float:
        model.setParams(start)
        weights = [(100 * vol.value()) ** 2 for vol in vols]
        criteria = ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8)
        model.calibrate(helpers, ql.LevenbergMarquardt(), criteria, ql.NoConstraint(), weights)
        return sum(option.NPV() for option in options)

    base, solution, quotes = value(model.params()), model.params(), [*rates, *vols]

    def bumped(quote: ql.SimpleQuote) -> float:
        level = quote.value()
        quote.setValue(level + 1e-4)
        change = value(solution) - base
        quote.setValue(level)
        return change

    def errors(risk: js.Sensitivities, theirs: list[float]) -> tuple[str, str]:
        exact = _central(market, trades)
        places = np.flatnonzero(np.append(np.ones(len(rates)), ~market.suspect))[7::STRIDE]
        return _gap(_buckets(risk), exact), _gap(np.array(theirs), exact, places)

    return Workload(
        "All the risk of 1,000 swaptions, beside bumps",
        "QuantLib, bumping by 1 bp and refitting Hull-White from its last fit",
        1,
        300,
        lambda: _risk(market, trades),
        lambda: list(map(bumped, quotes[7::STRIDE])),
        errors,
        f"The peer bumps {len(quotes[7::STRIDE])} of {len(quotes)} quotes; its time is scaled up.",
        peer_share=len(quotes[7::STRIDE]) / len(quotes),
    )
