"""The same markets in QuantLib, from its own indices and none of jaxswap's conventions."""

import datetime

import numpy as np
import pandas as pd
import QuantLib as ql

import jaxswap as js

CALENDARS = {
    "TARGET": ql.TARGET(),
    "SOFR": ql.UnitedStates(ql.UnitedStates.SOFR),
    "LONDON": ql.UnitedKingdom(ql.UnitedKingdom.Settlement),
    "WEEKENDS": ql.WeekendsOnly(),
    "NONE": ql.NullCalendar(),
    "NEW-YORK": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "US-SETTLEMENT": ql.UnitedStates(ql.UnitedStates.Settlement),
    "TOKYO": ql.Japan(),
    "ZURICH": ql.Switzerland(),
    "TORONTO": ql.Canada(),
    "SYDNEY": ql.Australia(),
    "TARGET+LONDON": ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom()),
}
# Holidays by law that QuantLib does not list, from 2011 on. It has no others that we lack.
ANZAC_DAYS = ["2011-04-26", "2026-04-27", "2027-04-26"]
for _day in ANZAC_DAYS:
    CALENDARS["SYDNEY"].addHoliday(ql.DateParser.parseISO(_day))
RULES = {
    "modified-following": ql.ModifiedFollowing,
    "following": ql.Following,
    "modified-preceding": ql.ModifiedPreceding,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}
DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "30U/360": ql.Thirty360(ql.Thirty360.USA),
}
INDICES = {
    "USD-SOFR": ql.Sofr,
    "GBP-SONIA": ql.Sonia,
    "EUR-ESTR": ql.Estr,
    "EUR-EURIBOR-3M": ql.Euribor3M,
    "EUR-EURIBOR-6M": ql.Euribor6M,
    "USD-FEDFUNDS": ql.FedFunds,
    "JPY-TONA": ql.Tonar,
    "CHF-SARON": ql.Saron,
    "CAD-CORRA": ql.Corra,
    "AUD-AONIA": ql.Aonia,
    "AUD-BBSW-3M": ql.Bbsw3M,
    "AUD-BBSW-6M": ql.Bbsw6M,
}
# Spot and payment lags of the overnight swaps.
LAGS = {
    "USD-SOFR": (2, 2), "GBP-SONIA": (0, 0), "EUR-ESTR": (2, 1), "USD-FEDFUNDS": (2, 2),
    "JPY-TONA": (2, 2), "CHF-SARON": (2, 2), "CAD-CORRA": (1, 1), "AUD-AONIA": (1, 2),
}  # fmt: skip
NO_CURVE = ql.YieldTermStructureHandle()

OIS_RATES = {
    "ON": 0.0391, "1W": 0.039, "1M": 0.0388, "6M": 0.037, "1Y": 0.0345, "18M": 0.0318,
    "2Y": 0.0299, "5Y": 0.0258, "10Y": 0.0257, "40Y": 0.0235,
}  # fmt: skip
SWAP_RATES = {"1Y": 0.036, "18M": 0.0335, "2Y": 0.0315, "5Y": 0.0278, "10Y": 0.0275, "40Y": 0.0248}


def date(day):
    return ql.Date.from_date(datetime.date.fromisoformat(str(day)))


def set_today(day):
    ql.Settings.instance().evaluationDate = date(day)
    return date(day)


def table(rows, columns=("Tenor", "Rate"), **keys):
    """A [curve] or [discount] table of decimals."""
    rows = rows.items() if isinstance(rows, dict) else rows
    return {"file": pd.DataFrame(list(rows), columns=list(columns)), "unit": "decimal", **keys}


def load(day, convention, curve, **more):
    return js.load_market({"date": day, "convention": convention, "curve": curve, **more})


def bootstrapped(helpers, kind=ql.PiecewiseLogLinearDiscount):
    today = ql.Settings.instance().evaluationDate
    curve = kind(today, helpers, ql.Actual365Fixed(), ql.IterativeBootstrap(1e-14))
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def ois_helpers(name, rates):
    index, (spot, lag) = INDICES[name](), LAGS[name]
    semiannual = [
        x for x in rates if name == "CAD-CORRA" and x != "ON" and ql.Period(x) > ql.Period("1Y")
    ]
    return [
        ql.DepositRateHelper(rate, index)
        if tenor == "ON"
        else ql.OISRateHelper(
            spot,
            ql.Period(tenor),
            rate,
            index,
            telescopicValueDates=True,
            paymentLag=lag,
            paymentFrequency=ql.Semiannual if tenor in semiannual else ql.Annual,
        )
        for tenor, rate in rates.items()
    ]


def swap_helpers(index, rates, discount=NO_CURVE):
    fixed = (ql.TARGET(), ql.Annual, ql.ModifiedFollowing, DAY_COUNTS["30/360"])
    spot, lag = (ql.QuoteHandle(), ql.Period("0D")), ()
    if index.currency() == ql.AUDCurrency():
        frequency, lag = index.tenor().frequency(), (1,)
        fixed = (ql.Australia(), frequency, ql.ModifiedFollowing, ql.Actual365Fixed())
    return [
        ql.SwapRateHelper(rate, ql.Period(tenor), *fixed, index, *spot, discount, *lag)
        for tenor, rate in rates.items()
    ]


def markets(name, day, shift=0.0, interpolation="log-linear"):
    """jaxswap's market, then QuantLib's discount and projection curves. Term rates are on OIS."""
    set_today(day)
    kind = {
        "log-linear": ql.PiecewiseLogLinearDiscount,
        "log-cubic": ql.PiecewiseNaturalLogCubicDiscount,
    }[interpolation]
    ois, swaps = ({k: r + shift for k, r in rates.items()} for rates in (OIS_RATES, SWAP_RATES))
    overnight = table(ois, interpolation=interpolation)
    rate = name if name in LAGS else {"EUR": "EUR-ESTR", "AUD": "AUD-AONIA"}[name[:3]]
    discount = bootstrapped(ois_helpers(rate, ois), kind)
    if name in LAGS:
        return load(day, name, overnight), discount, discount
    projection = bootstrapped(swap_helpers(INDICES[name](), swaps, discount), kind)
    market = load(day, name, table(swaps, interpolation=interpolation), discount=overnight)
    return market, discount, projection


def swap(name, traded, tenor, projection=NO_CURVE, rate=0.03, **terms):
    """The standard swap that is traded on the given day."""
    today = ql.Settings.instance().evaluationDate
    ql.Settings.instance().evaluationDate = traded
    index, make = INDICES[name](projection), ql.MakeVanillaSwap
    if name in LAGS:
        make, (spot, lag) = ql.MakeOIS, LAGS[name]
        terms = {"paymentLag": lag, "telescopicValueDates": True, **terms}
        terms = terms if "effectiveDate" in terms else {"settlementDays": spot, **terms}
        terms |= {"paymentFrequency": ql.Semiannual} if name == "CAD-CORRA" else {}
    elif name.startswith("AUD"):
        # BBSW's own half-month rule is that of bank bills, and not of swaps.
        rules = ("floatingLegConvention", "floatingLegTerminationDateConvention")
        terms = {**dict.fromkeys(rules, ql.ModifiedFollowing), **terms}
        terms["fixedLegTenor"] = index.tenor()
        start = ql.Australia().advance(traded, 1, ql.Days)
        terms.setdefault("effectiveDate", start)
    made = make(ql.Period(tenor), index, rate, **terms)
    ql.Settings.instance().evaluationDate = today
    return made


def coupons(leg, today):
    """Rows of start, end and payment in days from `today`, and accrual."""
    return np.array(
        [
            (
                c.accrualStartDate() - today,
                c.accrualEndDate() - today,
                c.date() - today,
                c.accrualPeriod(),
            )
            for c in map(ql.as_coupon, leg)
        ]
    )


def valued(underlying, expiry, discount, vol):
    """The forward, the annuity and the Bachelier price of a swaption."""
    underlying.setPricingEngine(ql.DiscountingSwapEngine(discount))
    option = ql.Swaption(underlying, ql.EuropeanExercise(expiry))
    quote = ql.QuoteHandle(ql.SimpleQuote(vol))
    option.setPricingEngine(ql.BachelierSwaptionEngine(discount, quote, ql.Actual365Fixed()))
    return underlying.fairRate(), 1e4 * abs(underlying.fixedLegBPS()), option.NPV()
