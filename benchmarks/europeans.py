"""A cube of 1,100 European swaptions, beside QuantLib."""

import itertools
from typing import Any

import numpy as np
import QuantLib as ql

import jaxswap as js
from benchmarks.timing import Workload

EXPIRIES = (1, 2, 3, 4, 5, 7, 10, 12, 15, 20)
TENORS = (1, 2, 3, 5, 7, 10, 15, 20, 25, 30)
STRIKES = np.linspace(0.01, 0.05, 11)
RATE = 0.03


def _peer_curve() -> ql.YieldTermStructureHandle:
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2024)
    return ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, ql.SimpleDayCounter()))


def _peer_swaptions(curve: ql.YieldTermStructureHandle, engine: Any) -> dict[tuple, ql.Swaption]:
    """Those of the cube that the engine can price."""
    year, count, calendar = ql.Period("1Y"), ql.SimpleDayCounter(), ql.NullCalendar()
    index = ql.IborIndex(
        "x", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve
    )
    priced = {}
    for expiry, tenor, strike in itertools.product(EXPIRIES, TENORS, STRIKES):
        start = curve.referenceDate() + ql.Period(expiry, ql.Years)
        dates = ql.Schedule([start + ql.Period(k, ql.Years) for k in range(tenor + 1)])
        swap = ql.VanillaSwap(ql.Swap.Payer, 1, dates, strike, count, dates, index, 0, count)
        option = ql.Swaption(swap, ql.EuropeanExercise(start))
        option.setPricingEngine(engine)
        try:
            option.NPV()
        except RuntimeError:
            continue
        priced[expiry, tenor, strike] = option
    return priced


def _workload(title: str, peer: str, target: float | None, model: Any, options: dict) -> Workload:
    curve, grid = js.Curve.flat(RATE), js.swaptions(*np.array(list(options)).T)

    def theirs() -> list[ql.Swaption]:
        for option in options.values():
            option.recalculate()
        return list(options.values())

    def errors(ours: Any, priced: list[ql.Swaption]) -> tuple[str, str]:
        exact = np.asarray(js.price(model, curve, grid, method=js.Quadrature()))
        gaps = (np.abs(x - exact).max() for x in (ours, np.array([o.NPV() for o in priced])))
        return tuple(f"{1e4 * gap:.0e} bp" for gap in gaps)

    failed = len(EXPIRIES) * len(TENORS) * len(STRIKES) - len(options)
    note = "Errors are the largest differences from js.Quadrature()."
    note += f" The peer fails on {failed}, which both sides leave out." * bool(failed)
    return Workload(
        title,
        peer,
        len(options),
        target,
        lambda: js.price(model, curve, grid),
        theirs,
        errors,
        note,
    )


def two_factor() -> Workload:
    curve = _peer_curve()
    engine = ql.G2SwaptionEngine(ql.G2(curve, 0.05, 0.011, 0.5, 0.008, -0.7), 6, 128)
    model = js.Gaussian(mean_reversion=[0.05, 0.5], vol=[0.011, 0.008], correlation=-0.7)
    peer = "QuantLib G2SwaptionEngine(6, 128)"
    return _workload("Two-factor Europeans", peer, 300, model, _peer_swaptions(curve, engine))


def hull_white() -> Workload:
    curve = _peer_curve()
    engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.05, 0.011))
    model = js.HullWhite(mean_reversion=0.05, vol=0.011)
    peer = "QuantLib Jamshidian"
    return _workload("Hull-White Europeans", peer, 100, model, _peer_swaptions(curve, engine))


def single() -> Workload:
    curve = _peer_curve()
    engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.05, 0.011))
    terms, model = (5, 10, STRIKES[5]), js.HullWhite(mean_reversion=0.05, vol=0.011)
    option = {terms: _peer_swaptions(curve, engine)[terms]}
    workload = _workload("One Hull-White swaption", "QuantLib Jamshidian", 0.5, model, option)
    flat, alone = js.Curve.flat(RATE), js.swaptions(*terms)
    return workload._replace(
        ours=lambda: js.price(model, flat, alone),
        note="A 5y x 10y, through js.price with no jit around it.",
    )
