"""A table of curve quotes, zero rates or discount factors."""

import math
import re
from typing import Any

import numpy as np

from jaxswap.errors import InputError, located
from jaxswap.io import cells, units
from jaxswap.io.curve_layout import MOST_PILLARS, CurveTable, read_table
from jaxswap.io.date_cells import DateReader
from jaxswap.io.headers import check_currency
from jaxswap.io.par_quotes import read_par_quotes
from jaxswap.io.settings import SOURCE_KEYS, Settings
from jaxswap.io.text import Notes, fold
from jaxswap.market.conventions import Convention, years
from jaxswap.market.dates import DAY, LONGEST_YEARS, Tenor, read_tenor
from jaxswap.market.instruments import Instrument, Quoter

CURVE_KEYS = (*SOURCE_KEYS, "kind", "column", "compounding", "interpolation", "convention")
MOST_CURVE_QUOTES = 500

_COMPOUNDING = {"continuous": 0, "annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_SPIKE = 0.015


def read_curve(
    settings: Settings, today: np.datetime64, convention: Convention, notes: Notes
) -> list[Instrument]:
    table = read_table(settings, notes)
    check_currency(table.sheet, convention._currency)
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
    _note_spikes(instruments, notes)
    return instruments


def _note_spikes(instruments: list[Instrument], notes: Notes) -> None:
    """A slipped point, or a 0 for no quote, gives a curve that reprices it and is far wrong."""
    outright = sorted((i for i in instruments if len(i.parts) < 2), key=lambda i: (i.curve, i.time))
    spikes = [
        quote
        for before, quote, after in zip(outright, outright[1:], outright[2:], strict=False)
        if before.curve == after.curve
        and abs(quote.rate - sorted((before.rate, quote.rate, after.rate))[1]) > _SPIKE
    ]
    for quote in spikes[:10]:
        notes.add(
            f"{quote.place}: {quote.label} at {quote.rate:.3%} is over {1e4 * _SPIKE:g} bp from "
            "both its neighbours; it is used, but check it"
        )


def _compounding(table: CurveTable, settings: Settings, notes: Notes) -> str:
    """That of zero rates: as declared, or as their heading or a title on compounding says."""
    if declared := settings.choice("compounding", tuple(_COMPOUNDING)):
        return str(declared)
    titles = [title for title in table.sheet.titles(table.header) if "compound" in fold(title)]
    text = re.sub(r"semi[ -]", "semi", fold(" ".join([table.text(table.header, "value"), *titles])))
    said = [name for name in _COMPOUNDING if re.search(rf"(?<![a-z]){name}(ly)?(?![a-z])", text)]
    if len(said) > 1:
        raise InputError(f"{table.sheet.name}: it says {' and '.join(said)}; give the compounding")
    read = f"zero rates read as {said[0] if said else 'continuous'}, ACT/365F"
    notes.add(f"{table.sheet.name}: no compounding is given; {read}")
    return said[0] if said else "continuous"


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
    kind, unit, compounding = table.kind, None, "continuous"
    if kind == "zero":
        unit = table.unit([number for _, number in table.quotes], settings.unit, notes)
        compounding = _compounding(table, settings, notes)
    elif cells.unit_in(table.text(table.header, "value")) == "percent":
        unit = "percent"
    dates = DateReader(table.text(row, "term") for row, _ in table.quotes)
    pillars = []
    for row, number in table.quotes:
        place, value = table.sheet.place(row), units.decimal(number, unit)
        with located(table.place(row, "term")):
            label, date, time = _pillar(table.text(row, "term"), today, convention, dates)
        if time == 0 and kind == "zero":
            notes.add(f"{place}: 1 zero rate is left out, being for the market's own date")
        elif time or value != 1:
            rate = _zero_rate(kind, value, time, _COMPOUNDING[compounding])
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
        return label, today + round(365 * number.value) * DAY, number.value
    if read_tenor(fold(text)) == Tenor():
        return "0D", today, 0.0
    tenor = Tenor(days=1) if cells.ONE_DAY.get(fold(text)) == "ON" else cells.tenor(text)
    cells.check_days(tenor)
    date = convention._advance(today, tenor) if tenor else dates(text)
    if date is None or not 0 <= years(today, date) <= LONGEST_YEARS + 1:
        span = f"from {today} to {LONGEST_YEARS}Y on"
        raise InputError(f"{text[:60]!r} is not a tenor, or a date {span}")
    return str(tenor or date), date, float(years(today, date))
