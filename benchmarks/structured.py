"""A two-factor Bermudan and CMS caplets beside QuantLib, and a market model's beside NumPy."""

from typing import Any

import jax
import numpy as np
import QuantLib as ql

import jaxswap as js
from benchmarks.bermudans import peer_swaption
from benchmarks.timing import Workload

RATE = 0.03
# In bp: by quadrature on a fine grid, and the middle of a lower and an upper bound.
TWO_FACTOR_VALUE, MARKET_MODEL_VALUE = 450.6721, 283.89
CAPLETS, PEER_CAPLETS = 1000, 50
PEER_PATHS = 2**16


def two_factor_bermudan() -> Workload:
    model = js.Gaussian([0.05, 0.5], [0.011, 0.008], -0.7)
    curve, batch = js.Curve.flat(RATE), js.bermudan(range(1, 10), 1, 10, RATE)
    method = js.TwoFactorRollback(nodes=(56, 12))
    option, handle = peer_swaption(RATE, RATE, range(1, 11))
    g2 = ql.G2(handle, 0.05, 0.011, 0.5, 0.008, -0.7)
    option.setPricingEngine(ql.FdG2SwaptionEngine(g2, 100, 50, 50))

    def theirs() -> float:
        option.recalculate()
        return option.NPV()

    return Workload(
        "One two-factor Bermudan",
        "QuantLib FdG2SwaptionEngine(100, 50, 50)",
        1,
        300,
        lambda: js.price(model, curve, batch, method=method),
        theirs,
        lambda *both: tuple(f"{abs(1e4 * x - TWO_FACTOR_VALUE):.4f} bp" for x in both),
        "Both grids are set for 0.1 bp. Our time includes the coarser one that checks the price.",
    )


def cms_caplets() -> Workload:
    """Both sides take Hagan's shifted lognormal formula, on whole years with no day counts."""
    alpha, beta, rho, nu, shift, bounds = 0.032, 0.5, -0.1, 0.3, 0.03, (-0.029, 0.5)
    strikes, years = np.linspace(0.01, 0.06, CAPLETS), 1 + np.arange(CAPLETS) % 10
    model = js.SABR(alpha, beta, rho, nu, shift=shift, formula="black")
    curve, batch = js.Curve.flat(RATE), js.cms_coupons(years, 10, years + 1, strikes)
    method = js.Replication(mean_reversion=0.03, bounds=bounds)

    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2024)
    year, count, calendar = ql.Period("1Y"), ql.SimpleDayCounter(), ql.NullCalendar()
    handle, euro = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, count)), ql.EURCurrency()
    ibor = ql.IborIndex("x", year, 0, euro, calendar, ql.Unadjusted, False, count, handle)
    terms = 0, euro, calendar, year, ql.Unadjusted, count, ibor
    index = ql.SwapIndex("cms", ql.Period("10Y"), *terms)
    expiries, tenors = (
        [ql.Period(k, ql.Years) for k in range(1, 11)],
        [ql.Period("10Y"), ql.Period("11Y")],
    )
    offsets, forward = [-0.01, 0.0, 0.01], np.expm1(RATE)
    vols = [
        [
            ql.shiftedSabrVolatility(forward + x, forward, k, alpha, beta, nu, rho, shift)
            for x in offsets
        ]
        for k in range(1, 11)
    ]

    def quotes(rows: Any) -> Any:
        return [[ql.QuoteHandle(ql.SimpleQuote(x)) for x in row] for row in rows for _ in tenors]

    money, shifts = ql.Matrix([[row[1]] * 2 for row in vols]), ql.Matrix(10, 2, shift)
    dates = calendar, ql.Unadjusted, expiries, tenors
    matrix = ql.SwaptionVolatilityMatrix(*dates, money, count, False, ql.ShiftedLognormal, shifts)
    spreads, guess = (
        quotes([x - row[1] for x in row] for row in vols),
        quotes([[alpha, beta, nu, rho]] * 10),
    )
    grid = ql.SwaptionVolatilityStructureHandle(matrix), expiries, tenors, offsets, spreads
    cube = ql.SabrSwaptionVolatilityCube(*grid, index, index, False, guess, [True] * 4, False)
    cube.enableExtrapolation()
    # The method returns a reference, which does not keep its object alive.
    settings = ql.LinearTsrPricerSettings()
    settings.withRateBound(bounds[0] + shift, bounds[1] + shift)
    reversion = ql.QuoteHandle(ql.SimpleQuote(0.03))
    surface, pricers = ql.SwaptionVolatilityStructureHandle(cube), []
    chosen = np.arange(PEER_CAPLETS) * (CAPLETS // PEER_CAPLETS) + np.arange(PEER_CAPLETS) % 10
    for k in chosen:
        start, end = (today + ql.Period(int(years[k]) + n, ql.Years) for n in (0, 1))
        coupon = ql.CmsCoupon(end, 1.0, start, end, 0, index, 1.0, 0.0, start, end, count)
        coupon.setPricer(pricer := ql.LinearTsrPricer(surface, reversion, handle, settings))
        coupon.rate()
        pricers.append((pricer, float(strikes[k]), coupon))
    return Workload(
        "CMS caplets on a SABR smile",
        "QuantLib LinearTsrPricer",
        CAPLETS,
        30,
        lambda: js.price(model, curve, batch, method=method),
        lambda: np.array([pricer.capletPrice(strike) for pricer, strike, _ in pricers]),
        lambda ours, theirs: (f"{1e4 * np.abs(ours[chosen] - theirs).max():.0e} bp", "the same"),
        "The error is the largest gap. The peer's pricers are set up before they are timed.",
        PEER_CAPLETS / CAPLETS,
    )


def _plain_least_squares() -> tuple[float, float]:
    """One factor, a log-Euler step each quarter, and a cubic in the swap's value."""
    generator, x = np.random.Generator(np.random.SFC64(0)), np.full((20, PEER_PATHS), 0.06)
    deflator, dates = np.ones(PEER_PATHS), []
    for k in range(20):
        if k >= 10:
            bonds = np.cumprod(2 / (2 + x[k:]), axis=0)
            dates.append((1 - bonds[-1] - 0.03 * bonds.sum(axis=0), deflator))
        deflator, alive = deflator * 2 / (2 + x[k]), x[k + 1 :]
        for _ in range(2):
            move = 0.075**2 * (np.cumsum(alive / (2 + alive), axis=0) - 0.5)
            alive *= np.exp(move + 0.075 * generator.standard_normal(PEER_PATHS))
    cash = np.zeros(PEER_PATHS)
    for swap, deflator in reversed(dates):
        paths = np.flatnonzero(swap > 0)
        fit = np.polynomial.Polynomial.fit(swap[paths], cash[paths] / deflator[paths], 3)
        paths = paths[swap[paths] > fit(swap[paths])]
        cash[paths] = (swap * deflator)[paths]
    return float(cash.mean()), float(cash.std() / PEER_PATHS**0.5)


def market_model_bermudan() -> Workload:
    model = js.DisplacedLMM(np.arange(21) / 2, 0.15, 1.0, rank=1)
    curve = js.Curve.flat(2 * np.log(1.03))
    batch = js.bermudan(np.arange(10, 20) / 2, 5, 10, 0.06, frequency=2)
    method = js.LeastSquaresMC(jax.random.key(0), paths=24576, regression_paths=8192, steps=2)

    def errors(ours: Any, theirs: tuple[float, float]) -> tuple[str, ...]:
        both = (ours.value, ours.std_error), theirs
        return tuple(f"{1e4 * x - MARKET_MODEL_VALUE:+.2f} ± {1e4 * e:.2f} bp" for x, e in both)

    return Workload(
        "An LMM Bermudan to a standard error of 0.2 bp",
        "Vectorised NumPy, plain least squares",
        1,
        100,
        lambda: js.estimate(model, curve, batch, method=method),
        _plain_least_squares,
        errors,
        "The peer runs some of the paths that it would need, and its time is scaled up.",
        (2e-5 / _plain_least_squares()[1]) ** 2,
    )
