"""Constant G2++ fitted to the sample's at-the-money matrix, beside QuantLib."""

import numpy as np
import QuantLib as ql

import jaxswap as js
from benchmarks.timing import Workload

# a, σ, b, η, ρ. With the slow factor first, the peer fails with "root not bracketed".
START = (0.5, 0.008, 0.05, 0.011, -0.7)
INTERVALS = 16


def peer_helpers(
    market: js.Market, curve: ql.YieldTermStructureHandle, engine: ql.PricingEngine
) -> tuple[list[ql.SimpleQuote], list[ql.SwaptionHelper]]:
    """The vols that are not suspect, and what QuantLib fits to for each."""
    vols, helpers = [], []
    for k in np.flatnonzero(~market.suspect):
        vols.append(ql.SimpleQuote(float(market.quotes.values[k])))
        terms = ql.Period("1Y"), ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual360(), curve
        options = ql.BlackCalibrationHelper.RelativePriceError, ql.nullDouble(), 1.0, ql.Normal
        periods, quote = map(ql.Period, market.vol_labels[k][:2]), ql.QuoteHandle(vols[-1])
        helpers.append(ql.SwaptionHelper(*periods, quote, ql.Euribor6M(curve), *terms, *options))
        helpers[-1].setPricingEngine(engine)
    return vols, helpers


def constant_g2() -> Workload:
    market = js.load_market(js.sample_path("market.toml")).at_the_money()
    quotes = market.quotes
    start = js.Gaussian(mean_reversion=START[0:4:2], vol=START[1:4:2], correlation=START[4])

    today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(str(market.date))
    pillars = js.curve_table(market).columns
    dates = [today, *map(ql.DateParser.parseISO, pillars["date"])]
    curve = ql.DiscountCurve(dates, [1.0, *pillars["discount"]], ql.Actual365Fixed())
    curve.enableExtrapolation()
    handle = ql.YieldTermStructureHandle(curve)
    peer = ql.G2(handle, *START)
    levels, helpers = peer_helpers(market, handle, ql.G2SwaptionEngine(peer, 6, INTERVALS))
    vols = np.array([level.value() for level in levels])

    # At the money price is proportional to vol, so these weights give the objective that ours has.
    weights = list((vols / vols.mean()) ** 2)

    def theirs() -> None:
        peer.setParams(ql.Array(list(START)))
        criteria = ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8)
        peer.calibrate(helpers, ql.LevenbergMarquardt(), criteria, ql.NoConstraint(), weights)

    def errors(fit: js.Fit, _: None) -> tuple[str, str]:
        misses = vols * np.array([h.modelValue() / h.marketValue() - 1 for h in helpers])
        return f"RMSE {1e4 * fit.rmse:.2f} bp", f"RMSE {1e4 * np.sqrt(np.mean(misses**2)):.2f} bp"

    return Workload(
        "Constant G2++ fit",
        f"QuantLib Levenberg-Marquardt, G2SwaptionEngine(6, {INTERVALS})",
        1,
        150,
        lambda: js.calibrate(start, market.curve, quotes),
        theirs,
        errors,
        "Both start from the same point, and leave the misprint out.",
    )
