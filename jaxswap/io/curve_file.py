"""A table of curve quotes, zero rates or discount factors."""

import math
from typing import Any

import numpy as np

from jaxswap.errors import InputError, located
from jaxswap.io import cells, units
from jaxswap.io.curve_layout import CurveTable, read_table
from jaxswap.io.date_cells import DateReader
from jaxswap.io.par_quotes import read_par_quotes
from jaxswap.io.settings import SOURCE_KEYS, Settings
from jaxswap.io.text import Notes, fold
from jaxswap.market.conventions import Convention, years
from jaxswap.market.dates import LONGEST_YEARS, Tenor, read_tenor
from jaxswap.market.instruments import Instrument, Quoter

CURVE_KEYS = (*SOURCE_KEYS, "kind", "column", "compounding", "interpolation", "convention")
MOST_CURVE_QUOTES = 500
MOST_PILLARS = 40_000

_COMPOUNDING = {"continuous": 0, "annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


def read_curve(
    settings: Settings, today: np.datetime64, convention: Convention, notes: Notes
) -> list[Instrument]:
    table = read_table(settings, notes)
    name, limit = table.sheet.name, MOST_CURVE_QUOTES if table.kind == "par" else MOST_PILLARS
    if len(table.quotes) > limit:
        raise InputError(f"{name}: {len(table.quotes):,} quotes are over the limit of {limit:,}")
    if table.kind != "zero" and settings.get("compounding", str):
        raise InputError(f'{settings.place}: compounding is for zero rates; say kind = "zero"')
    if table.kind == "par":
        instruments = read_par_quotes(table, settings.unit, today, convention, notes)
    else:
        instruments = _pillars(table, settings, today, convention, notes)
    if not instruments:
        raise InputError(f"{name}: there is no quote in it")
    return instruments


def _zero_rate(kind: str, value: float, time: float, periods: int) -> float:
    """The continuous rate, or infinity for a value that can have none."""
    if kind == "discount":
        return -math.log(value) / time if 0 < value < 5 and time else math.inf
    return periods * math.log1p(value / periods) if periods and value > -0.9 else value


def _pillars(
    table: CurveTable,
    settings: Settings,
    today: np.datetime64,
    convention: Convention,
    notes: Notes,
) -> list[Instrument]:
    name, kind, unit = table.sheet.name, table.kind, None
    compounding = settings.choice("compounding", tuple(_COMPOUNDING))
    if kind == "zero":
        unit = table.unit([number for _, number in table.quotes], settings.unit, notes)
        if compounding is None:
            notes.add(f"{name}: no compounding is given; zero rates read as continuous, ACT/365F")
    dates = DateReader(table.text(row, "term") for row, _ in table.quotes)
    pillars = []
    for row, number in table.quotes:
        place, value = table.sheet.place(row), units.decimal(number, unit)
        with located(table.place(row, "term")):
            label, date, time = _pillar(table.text(row, "term"), today, convention, dates)
        if time == 0 and kind == "zero":
            notes.add(f"{place}: 1 zero rate is left out, being for the market's own date")
        elif time or value != 1:
            rate = _zero_rate(kind, value, time, _COMPOUNDING[compounding or "continuous"])
            if abs(rate) > units.LARGEST_RATE:
                wanted = "a zero rate" if kind == "zero" else "a discount factor"
                raise table.unreadable(row, "value", f"believable as {wanted} for {label}")
            pillars.append(Quoter(today, convention, place).zero(label, date, time, rate))
    return pillars


def _pillar(
    text: str, today: np.datetime64, convention: Convention, dates: DateReader
) -> tuple[str, Any, float]:
    """A plain number is a time in years, and a tenor runs from the market's date."""
    number = cells.quantity(text)
    if number and number.unit is None and 0 <= number.value <= LONGEST_YEARS:
        label = str(cells.tenor(text) or f"{number.value:g}")
        return label, today + round(365 * number.value), number.value
    if read_tenor(fold(text)) == Tenor():
        return "0D", today, 0.0
    tenor = Tenor(days=1) if cells.ONE_DAY.get(fold(text)) == "ON" else cells.tenor(text)
    date = convention._advance(today, tenor) if tenor else dates(text)
    if date is None or not 0 <= years(today, date) <= LONGEST_YEARS + 1:
        span = f"from {today} to {LONGEST_YEARS}Y on"
        raise InputError(f"{text[:60]!r} is not a tenor, or a date {span}")
    return str(tenor or date), date, float(years(today, date))
