"""A Hull-White Bermudan to 0.01 bp, alone and in a batch, beside QuantLib."""

from typing import Any

import numpy as np
import QuantLib as ql

import jaxswap as js
from benchmarks.timing import Workload

RATE, REVERSION, VOL = 0.028, 0.03, 0.01
YEARS = range(1, 12)
GRID = 400
# By Gauss-Legendre quadrature, in bp. QuantLib's finest grids tend to it.
EXACT = 572.7239


def peer_swaption(rate: float, strike: float, years: range) -> tuple[ql.Swaption, Any]:
    """A yearly payer with no engine yet, and its flat curve."""
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2024)
    year, count, calendar = ql.Period("1Y"), ql.SimpleDayCounter(), ql.NullCalendar()
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count))
    index = ql.IborIndex(
        "x", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve
    )
    dates = [today + ql.Period(k, ql.Years) for k in years]
    schedule = ql.Schedule(dates)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, schedule, strike, count, schedule, index, 0, count)
    return ql.Swaption(swap, ql.BermudanExercise(dates[:-1])), curve


def _peer(strike: float) -> ql.Swaption:
    option, curve = peer_swaption(RATE, strike, YEARS)
    model = ql.HullWhite(curve, REVERSION, VOL)
    option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, GRID, GRID))
    return option


def _workload(title: str, count: int, target: float) -> Workload:
    model, curve = js.HullWhite(REVERSION, VOL), js.Curve.flat(RATE)
    strikes = RATE + 1e-5 * np.arange(count) if count > 1 else RATE
    batch, option = js.bermudan(YEARS[:-1], YEARS[0], YEARS[-1], strikes), _peer(RATE)

    def theirs() -> float:
        option.recalculate()
        return option.NPV()

    def errors(ours: Any, peer: float) -> tuple[str, str]:
        mine, other = (f"{abs(1e4 * x - EXACT):.4f} bp" for x in (np.ravel(ours)[0], peer))
        return mine, other

    note = f"Errors are the first trade's, from {EXACT} bp."
    if count > 1:
        note += " The peer prices that trade alone: its time does not depend on the strike."
    peer = f"QuantLib FdHullWhiteSwaptionEngine({GRID}, {GRID})"
    return Workload(
        title,
        peer,
        count,
        target,
        lambda: js.price(model, curve, batch),
        theirs,
        errors,
        note,
        1 / count,
    )


def alone() -> Workload:
    return _workload("One Hull-White Bermudan", 1, 500)


def batch() -> Workload:
    return _workload("Hull-White Bermudans", 256, 1500)
