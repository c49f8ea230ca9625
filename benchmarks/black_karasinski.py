"""Black-Karasinski 5y×10y swaptions to 0.01 points of Black vol, beside QuantLib's tree."""

from typing import Any

import numpy as np
import QuantLib as ql

import jaxswap as js
from benchmarks.europeans import RATE, _peer_curve
from benchmarks.timing import Workload

MEAN_REVERSION, VOL = 0.1, 0.2
# A longer ladder would favour us, since our strikes share their bonds.
STRIKES = (0.025, 0.03, 0.035)
# The fewest whole steps a year that are accurate enough. The tree's error swings, and this is a
# lucky count: most up to 1,350 miss.
STEPS = 525


def swaptions() -> Workload:
    model, curve = js.BlackKarasinski(MEAN_REVERSION, VOL), js.Curve.flat(RATE)
    grid = js.swaptions(5.0, 10, STRIKES)

    handle, count = _peer_curve(), ql.SimpleDayCounter()
    year, calendar = ql.Period("1Y"), ql.NullCalendar()
    index = ql.IborIndex(
        "x", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, handle
    )
    dates = ql.Schedule([handle.referenceDate() + ql.Period(k, ql.Years) for k in range(5, 16)])
    # Given a grid, the engine fits its tree once, here, and not for each price.
    tree = ql.BlackKarasinski(handle, MEAN_REVERSION, VOL)
    engine = ql.TreeSwaptionEngine(tree, ql.TimeGrid(15.0, STEPS), handle)
    options = []
    for strike in STRIKES:
        swap = ql.VanillaSwap(ql.Swap.Payer, 1, dates, strike, count, dates, index, 0, count)
        options.append(ql.Swaption(swap, ql.EuropeanExercise(dates[0])))
        options[-1].setPricingEngine(engine)

    def theirs() -> list[float]:
        for option in options:
            option.recalculate()
        return [option.NPV() for option in options]

    def errors(*sides: Any) -> tuple[str, str]:
        exact = js.price(model, curve, grid, method=js.FiniteDifferences())
        vols = js.implied_vol(np.array([exact, *sides]), curve, grid, kind="black")
        return tuple(f"{100 * np.abs(side - vols[0]).max():.4f} vol points" for side in vols[1:])

    return Workload(
        "Black-Karasinski 5y×10y swaptions",
        f"QuantLib TreeSwaptionEngine, {STEPS} steps",
        len(STRIKES),
        200,
        lambda: js.price(model, curve, grid),
        theirs,
        errors,
        "Errors are from js.FiniteDifferences(). Our time includes fitting the drift; the peer's "
        "does not.",
    )
