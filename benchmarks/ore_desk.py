"""A made-up EUR market and book, and the files that tell ORE how to value and bump them.

Both sides read the one `market.txt`. Each reads the trades in its own format, from the same terms.
"""

import datetime
import itertools
import math
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import jaxswap as js

TODAY = datetime.date(2025, 9, 15)
CURVE_TENORS = ["6M", *(f"{n}Y" for n in (1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40, 50))]
TENORS = [f"{n}Y" for n in (1, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30)]
EXPIRIES = ["1M", "3M", "6M", *TENORS]
MEAN_REVERSION = 0.03
OVERNIGHT, EURIBOR = "EUR-ESTER", "EUR-EURIBOR-6M"
OIS_KEYS = [f"IR_SWAP/RATE/EUR/2D/1D/{tenor}" for tenor in CURVE_TENORS]
DEPOSIT_KEY = "MM/RATE/EUR/2D/6M"
SWAP_KEYS = [f"IR_SWAP/RATE/EUR/2D/6M/{tenor}" for tenor in CURVE_TENORS[1:]]


class Settings(NamedTuple):
    """ORE's. A Bermudan's grid has `points` to a standard deviation, and reaches `deviations`.

    These keep Bermudans within about 0.1 bp of vol. With the `observation` model "None" a bump
    reprices only the trades that it moves, and with "Disable" all of them.
    """

    points: int = 20
    deviations: float = 4.0
    observation: str = "None"
    bump: float = 1e-4


class Trade(NamedTuple):
    id: str
    style: str
    payer: bool
    start: datetime.date
    years: int
    strike: float
    notional: int

    def anniversary(self, years: int) -> datetime.date:
        return self.start.replace(year=self.start.year + years)

    def exercise_dates(self) -> list[str]:
        count = {"swap": 0, "european": 1, "bermudan": self.years}[self.style]
        return [str(_fixing_date(self.anniversary(k))) for k in range(count)]


def _fixing_date(start: datetime.date) -> datetime.date:
    target = js.Calendar("TARGET")
    earlier = (target.adjust(start) - datetime.timedelta(n) for n in itertools.count(1))
    return next(itertools.islice(filter(target.is_business_day, earlier), 1, None))


def trades(counts: dict[str, int]) -> Iterator[Trade]:
    """Swaps start within 3 months, and options in 1 to 10 years. A Bermudan has 10 calls."""
    for style, count in counts.items():
        draw = random.Random(style)
        for k in range(count):
            days = draw.randint(7, 90) if style == "swap" else draw.randint(365, 3650)
            start = TODAY + datetime.timedelta(days)
            yield Trade(
                f"{style}-{k}",
                style,
                draw.random() < 0.5,
                start.replace(day=min(start.day, 27)),
                10 if style == "bermudan" else draw.choice([2, 5, 10, 20, 30]),
                round(draw.uniform(0.02, 0.035), 4),
                draw.choice([5, 10, 25]) * 1_000_000,
            )


def _years(tenor: str) -> float:
    return int(tenor[:-1]) / (12 if tenor.endswith("M") else 1)


def _quotes() -> Iterator[tuple[str, float]]:
    for tenor, ois, swap in zip(CURVE_TENORS, OIS_KEYS, [DEPOSIT_KEY, *SWAP_KEYS], strict=True):
        rate = 0.029 - 0.011 * math.exp(-_years(tenor) / 7) - 6e-5 * _years(tenor)
        yield ois, rate
        yield swap, rate + 0.001 + 0.0012 * math.exp(-_years(tenor) / 10)
    for expiry, tenor in itertools.product(EXPIRIES, TENORS):
        vol = 0.0055 + 0.0025 * math.exp(-_years(expiry) / 20) - 0.002 * math.exp(-_years(expiry))
        yield f"SWAPTION/RATE_NVOL/EUR/{expiry}/{tenor}/ATM", vol * (1 - 0.004 * _years(tenor))


def _fill(element: ElementTree.Element, content: Any) -> ElementTree.Element:
    """A dict holds children, and attributes under `@name`. A list repeats its element."""
    if not isinstance(content, dict):
        content = {"": content}
    for key, value in content.items():
        if not key:
            element.text = str(value).lower() if isinstance(value, bool) else str(value)
        elif key.startswith("@"):
            element.set(key[1:], value)
        else:
            for item in value if isinstance(value, list) else [value]:
                _fill(ElementTree.SubElement(element, key), item)
    return element


def _named(**values: Any) -> dict[str, Any]:
    return {"Parameter": [{"@name": name, "": value} for name, value in values.items()]}


def _leg(trade: Trade, kind: str, period: str, day_count: str, data: Any) -> dict[str, Any]:
    dates = {"StartDate": trade.start, "EndDate": trade.anniversary(trade.years), "Tenor": period}
    return {
        "LegType": kind,
        "Payer": trade.payer == (kind == "Fixed"),
        "Currency": "EUR",
        "Notionals": {"Notional": trade.notional},
        "DayCounter": day_count,
        "PaymentConvention": "MF",
        "ScheduleData": {"Rules": {**dates, "Calendar": "TARGET", "Convention": "MF"}},
        f"{kind}LegData": data,
    }


def _trade(trade: Trade) -> dict[str, Any]:
    fixed = _leg(trade, "Fixed", "1Y", "30/360", {"Rates": {"Rate": trade.strike}})
    data: dict[str, Any] = {
        "LegData": [fixed, _leg(trade, "Floating", "6M", "A360", {"Index": EURIBOR})]
    }
    kind = "Swap" if trade.style == "swap" else "Swaption"
    if kind == "Swaption":
        data["OptionData"] = {
            "LongShort": "Long",
            "Style": trade.style.title(),
            "Settlement": "Physical",
            "ExerciseDates": {"ExerciseDate": trade.exercise_dates()},
        }
    envelope = {"CounterParty": "Bank"}
    return {"@id": trade.id, "TradeType": kind, "Envelope": envelope, f"{kind}Data": data}


def _row(trade: Trade) -> str:
    expiry, side = "".join(trade.exercise_dates()[:1]), "payer" if trade.payer else "receiver"
    terms = (trade.start, f"{trade.years}Y", trade.strike, trade.notional)
    return ",".join(map(str, (trade.id, trade.style, side, expiry, *terms))) + "\n"


def _conventions() -> dict[str, Any]:
    return {
        "Deposit": {"Id": "DEP", "IndexBased": True, "Index": "EUR-EURIBOR"},
        "OIS": {
            "Id": "OIS",
            "SpotLag": 2,
            "Index": OVERNIGHT,
            "FixedDayCounter": "A360",
            "PaymentLag": 1,
            "FixedConvention": "MF",
        },
        "Swap": {
            "Id": "IRS",
            "FixedCalendar": "TARGET",
            "FixedFrequency": "Annual",
            "FixedConvention": "MF",
            "FixedDayCounter": "30/360",
            "Index": EURIBOR,
        },
        "SwapIndex": [{"Id": f"EUR-CMS-{tenor}", "Conventions": "IRS"} for tenor in ("1Y", "30Y")],
    }


def _curves() -> dict[str, Any]:
    def curve(name: str, *segments: tuple[str, str, list[str]]) -> dict[str, Any]:
        simple = [
            {"Type": kind, "Quotes": {"Quote": keys}, "Conventions": convention}
            for kind, convention, keys in segments
        ]
        return {
            "CurveId": name,
            "CurveDescription": name,
            "Currency": "EUR",
            "DiscountCurve": "OIS",
            "Segments": {"Simple": simple},
            "InterpolationVariable": "Discount",
            "InterpolationMethod": "LogLinear",
        }

    discount = curve("OIS", ("OIS", "OIS", OIS_KEYS))
    projection = curve("6M", ("Deposit", "DEP", [DEPOSIT_KEY]), ("Swap", "IRS", SWAP_KEYS))
    vols = {
        "CurveId": "ATM",
        "CurveDescription": "ATM",
        "Dimension": "ATM",
        "VolatilityType": "Normal",
        "Extrapolation": "Flat",
        "DayCounter": "A365",
        "Calendar": "TARGET",
        "BusinessDayConvention": "MF",
        "OptionTenors": ",".join(EXPIRIES),
        "SwapTenors": ",".join(TENORS),
        "ShortSwapIndexBase": "EUR-CMS-1Y",
        "SwapIndexBase": "EUR-CMS-30Y",
    }
    return {
        "YieldCurves": {"YieldCurve": [discount, projection]},
        "SwaptionVolatilities": {"SwaptionVolatility": vols},
    }


def _todays_market() -> dict[str, Any]:
    indices = {OVERNIGHT: "Yield/EUR/OIS", EURIBOR: "Yield/EUR/6M"}
    parts = {
        "Configuration": {},
        "DiscountingCurves": {"DiscountingCurve": {"@currency": "EUR", "": indices[OVERNIGHT]}},
        "IndexForwardingCurves": {"Index": [{"@name": k, "": x} for k, x in indices.items()]},
        "SwapIndexCurves": {
            "SwapIndex": [
                {"@name": f"EUR-CMS-{x}", "Discounting": OVERNIGHT} for x in ("1Y", "30Y")
            ]
        },
        "SwaptionVolatilities": {
            "SwaptionVolatility": {"@currency": "EUR", "": "SwaptionVolatility/EUR/ATM"}
        },
    }
    return {name: {"@id": "default", **part} for name, part in parts.items()}


def _engines(settings: Settings) -> dict[str, Any]:
    """Its LGM with these parameters is Hull-White, fitted as `js.Coterminal` fits it."""
    lgm = _named(
        Calibration="Bootstrap",
        CalibrationStrategy="CoterminalDealStrike",
        Reversion=MEAN_REVERSION,
        ReversionType="HullWhite",
        Volatility=0.007,
        VolatilityType="Hagan",
        ShiftHorizon=0.5,
        Tolerance=1e-4,
    )
    width, points = settings.deviations, settings.points
    grid = _named(sx=width, nx=points, sy=width, ny=points)
    products = [
        ("Swap", "DiscountedCashflows", {}, "DiscountingSwapEngine", {}),
        ("EuropeanSwaption", "BlackBachelier", {}, "BlackBachelierSwaptionEngine", {}),
        ("BermudanSwaption", "LGM", lgm, "Grid", grid),
    ]
    fields = ("@type", "Model", "ModelParameters", "Engine", "EngineParameters")
    return {"Product": [dict(zip(fields, product, strict=True)) for product in products]}


def _simulation() -> dict[str, Any]:
    """The market that ORE bumps: its own copy of today's, on these grids."""
    curves = {"Tenors": ",".join(CURVE_TENORS), "Interpolation": "LogLinear", "Extrapolation": True}
    swap_indices = [{"Name": f"EUR-CMS-{x}", "DiscountingIndex": OVERNIGHT} for x in ("1Y", "30Y")]
    market = {
        "BaseCurrency": "EUR",
        "Currencies": {"Currency": "EUR"},
        "YieldCurves": {"Configuration": curves},
        "Indices": {"Index": [OVERNIGHT, EURIBOR]},
        "SwapIndices": {"SwapIndex": swap_indices},
        "SwaptionVolatilities": {
            "Simulate": True,
            "ReactionToTimeDecay": "ConstantVariance",
            "Currencies": {"Currency": "EUR"},
            "Expiries": ",".join(EXPIRIES),
            "Terms": ",".join(TENORS),
        },
    }
    return {"Market": market}


def _sensitivities(settings: Settings) -> dict[str, Any]:
    """One-sided bumps of zero rates, which ORE then converts to the quotes', and of each vol."""
    bump = {"ShiftType": "Absolute", "ShiftSize": settings.bump}

    def curve(instruments: list[str], single: bool) -> dict[str, Any]:
        conventions = [{"@id": name, "": name} for name in dict.fromkeys(instruments)]
        par = {
            "Instruments": ",".join(instruments),
            "SingleCurve": single,
            "Conventions": {"Convention": conventions},
        }
        return {**bump, "ShiftTenors": ",".join(CURVE_TENORS), "ParConversion": par}

    ois, euribor = (
        curve(["OIS"] * len(OIS_KEYS), True),
        curve(["DEP", *["IRS"] * len(SWAP_KEYS)], False),
    )
    grid = {"ShiftExpiries": ",".join(EXPIRIES), "ShiftTerms": ",".join(TENORS), "ShiftStrikes": ""}
    return {
        "DiscountCurves": {"DiscountCurve": {"@ccy": "EUR", **ois}},
        # The co-terminals are discounted on the overnight index's copy of the curve.
        "IndexCurves": {
            "IndexCurve": [{"@index": OVERNIGHT, **ois}, {"@index": EURIBOR, **euribor}]
        },
        "SwaptionVolatilities": {"SwaptionVolatility": {"@ccy": "EUR", **bump, **grid}},
        "ComputeGamma": False,
        "UseSpreadedTermStructures": True,
    }


def _run(settings: Settings) -> dict[str, Any]:
    setup = _named(
        asofDate=TODAY,
        inputPath=".",
        outputPath="out",
        logFile="log.txt",
        logMask=3,
        marketDataFile="market.txt",
        fixingDataFile="fixings.txt",
        implyTodaysFixings="Y",
        conventionsFile="Conventions.xml",
        curveConfigFile="CurveConfiguration.xml",
        marketConfigFile="TodaysMarket.xml",
        pricingEnginesFile="PricingEngines.xml",
        portfolioFile="Portfolio.xml",
        observationModel=settings.observation,
    )
    values = _named(active="Y", baseCurrency="EUR", outputFileName="npv.csv")
    risk = _named(
        active="Y",
        marketConfigFile="Simulation.xml",
        sensitivityConfigFile="SensitivityAnalysis.xml",
        pricingEnginesFile="PricingEngines.xml",
        recalibrateModels="Y",
        parSensitivity="Y",
        alignPillars="Y",
        outputSensitivityThreshold=0,
        outputPrecision=6,
        scenarioOutputFile="scenarios.csv",
        sensitivityOutputFile="zero.csv",
        parSensitivityOutputFile="par.csv",
    )
    analytics = [{"@type": "npv", **values}, {"@type": "sensitivity", **risk}]
    return {
        "Setup": setup,
        "Markets": _named(pricing="default"),
        "Analytics": {"Analytic": analytics},
    }


def write_desk(folder: Path, book: list[Trade], settings: Settings) -> None:
    """jaxswap needs `market.txt` and `book.csv`. ORE starts from `ORE.xml`."""
    (folder / "market.txt").write_text("".join(f"{TODAY} {k} {x:.7f}\n" for k, x in _quotes()))
    (folder / "fixings.txt").write_text("")
    header = "id,style,type,expiry,start,tenor,strike,notional\n"
    (folder / "book.csv").write_text(header + "".join(map(_row, book)))
    documents = {
        "ORE": _run(settings),
        "Conventions": _conventions(),
        "CurveConfiguration": _curves(),
        "TodaysMarket": _todays_market(),
        "PricingEngines": _engines(settings),
        "Simulation": _simulation(),
        "SensitivityAnalysis": _sensitivities(settings),
        "Portfolio": {"Trade": list(map(_trade, book))},
    }
    for root, content in documents.items():
        ElementTree.ElementTree(_fill(ElementTree.Element(root), content)).write(
            folder / f"{root}.xml"
        )
