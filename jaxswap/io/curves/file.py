"""A table of curve quotes, zero rates or discount factors."""

import dataclasses
import math
import re
from typing import Any

import numpy as np

from jaxswap.core.errors import InputError, located
from jaxswap.io.curves.comparison import check_labels, disagreement
from jaxswap.io.curves.layout import MOST_PILLARS, CurveTable, read_table
from jaxswap.io.curves.par_quotes import read_par_quotes
from jaxswap.io.settings import SOURCE_KEYS, Settings
from jaxswap.io.tables import cells, mentions, units
from jaxswap.io.tables.date_cells import DateReader, is_date
from jaxswap.io.tables.headers import check_currency
from jaxswap.io.tables.quotes import check_near
from jaxswap.io.tables.sheets import Row
from jaxswap.io.tables.text import Notes, fold
from jaxswap.market.conventions import Convention, advanced, currency_of, years
from jaxswap.market.dates import DAY, LONGEST_YEARS, Tenor, read_tenor
from jaxswap.market.instruments import Instrument, Quoter

CURVE_KEYS = (*SOURCE_KEYS, "kind", "column", "compounding", "interpolation", "convention")
MOST_CURVE_QUOTES = 500

_COMPOUNDING = {"continuous": 0, "annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_SPIKE = 0.015


def read_curve(
    settings: Settings, today: np.datetime64, convention: Convention, notes: Notes
) -> list[Instrument]:
    table = read_table(settings, today, notes)
    check_currency(table.sheet, currency_of(convention))
    mentions.check_titles(table.sheet, table.sheet.titles(table.header), convention)
    mentions.note_date(table.sheet, table.header, today, notes)
    name, limit = table.sheet.name, MOST_CURVE_QUOTES if table.kind == "par" else MOST_PILLARS
    if len(table.quotes) > limit:
        raise InputError(f"{name}: {len(table.quotes):,} quotes are over the limit of {limit:,}")
    if table.kind != "zero" and settings.get("compounding", str):
        raise InputError(f'{settings.place}: compounding is for zero rates; say kind = "zero"')
    check_labels(table)
    if table.kind == "par":
        mentions.check_leg(table.sheet, _heading_and_titles(table), convention)
        instruments = read_par_quotes(table, settings.unit, today, convention, notes)
    else:
        instruments = _pillars(table, settings, today, convention, notes)
    if not instruments:
        raise InputError(f"{name}: there is no quote in it")
    _note_spikes(instruments, notes)
    if cause := disagreement(table, instruments):
        if not settings.values.keys() & {"column", "kind"}:
            raise InputError(f'{cause}; say which to trust with column = "..."')
        notes.add(cause)
    return instruments


def _heading_and_titles(table: CurveTable) -> list[str]:
    return [table.text(table.header, "value"), *table.sheet.titles(table.header)]


def _note_spikes(instruments: list[Instrument], notes: Notes) -> None:
    """Note quotes far from both neighbours, as from a misplaced decimal point or a 0."""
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
    """The zero rates' compounding: from the settings, or a heading, title or column."""
    if declared := settings.choice("compounding", tuple(_COMPOUNDING)):
        return str(declared)
    titles = [title for title in table.sheet.titles(table.header) if "compound" in fold(title)]
    for k, heading in enumerate(table.header.cells):
        titles += {row.at(k) for row, _ in table.quotes if re.match("compound|freq", fold(heading))}
    text = re.sub(r"semi[ -]", "semi", fold(" ".join([table.text(table.header, "value"), *titles])))
    if re.search(r"\bsimple\b", text):
        raise InputError(f"{table.sheet.name}: simple rates are not read; give discount factors")
    stated = [name for name in _COMPOUNDING if re.search(rf"(?<![a-z]){name}(ly)?(?![a-z])", text)]
    if len(stated) > 1:
        raise InputError(
            f"{table.sheet.name}: it says {' and '.join(stated)}; give the compounding"
        )
    read = f"zero rates read as {stated[0] if stated else 'continuous'}, ACT/365F"
    notes.add(
        f"{table.sheet.name}: {'as it says,' if stated else 'no compounding is given;'} {read}"
    )
    return stated[0] if stated else "continuous"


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
        act_365 = dataclasses.replace(
            convention, fixed_day_count="ACT/365F", float_day_count="ACT/365F"
        )
        without_compounding = [
            re.sub(r"(?i)semi|annual|quarterly|monthly", "", x) for x in _heading_and_titles(table)
        ]
        mentions.check_leg(table.sheet, without_compounding, act_365)
        table.check_unread([(row, act_365) for row, _ in table.quotes], only="day count")
    elif cells.unit_in(table.text(table.header, "value")) == "percent":
        unit = "percent"
    dates = DateReader(table.text(row, k) for row, _ in table.quotes for k in ("term", "end"))
    pillars = []
    for row, number in table.quotes:
        place, value = table.sheet.place(row), units.decimal(number, unit)
        with located(table.place(row, "term")):
            label, date, time = _dated_pillar(table, row, today, convention, dates)
        if time == 0 and kind == "zero":
            notes.add(f"{place}: 1 zero rate is left out, being for the market's own date")
        elif time or value != 1:
            rate = _zero_rate(kind, value, time, _COMPOUNDING[compounding])
            if abs(rate) > units.LARGEST_RATE:
                wanted = "a zero rate" if kind == "zero" else "a discount factor"
                raise table.unreadable(row, "value", f"believable as {wanted} for {label}")
            pillars.append(Quoter(today, convention, place).zero(label, date, time, rate))
    return pillars


def _dated_pillar(
    table: CurveTable, row: Row, today: np.datetime64, convention: Convention, dates: DateReader
) -> tuple[str, Any, float]:
    """The row's label, date and time. An end date overrides a tenor or time beside it."""
    text, end = table.text(row, "term"), table.text(row, "end")
    if cells.is_missing(end):
        return _pillar(text, today, convention, dates)
    if not is_date(end):
        raise InputError(f"{end[:60]!r}, beside it, is not a date")
    label, date, time = _pillar(end, today, convention, dates)
    if (tenor := cells.tenor(text, years=False)) and not tenor.days:
        check_near(text, advanced(convention, today, tenor), date)
    elif (number := cells.quantity(text)) and abs(number.value - time) > 0.04 + 0.02 * time:
        raise InputError(f"{text[:60]} years is not the time to {date}")
    return str(tenor or label), date, time


def _pillar(
    text: str, today: np.datetime64, convention: Convention, dates: DateReader
) -> tuple[str, Any, float]:
    """Label, date and time. A plain number is in years; a tenor runs from the market's date."""
    number = cells.quantity(text)
    if number and number.unit is None and 0 <= number.value <= LONGEST_YEARS:
        label = str(cells.tenor(text) or f"{number.value:g}")
        return label, today + round(365 * number.value) * DAY, number.value
    if read_tenor(fold(text)) == Tenor():
        return "0D", today, 0.0
    tenor = Tenor(days=1) if cells.ONE_DAY.get(fold(text)) == "ON" else cells.tenor(text)
    cells.check_days(tenor)
    date = advanced(convention, today, tenor) if tenor else dates(text)
    if date is None or not 0 <= years(today, date) <= LONGEST_YEARS + 1:
        span = f"from {today} to {LONGEST_YEARS}Y on"
        raise InputError(f"{text[:60]!r} is not a tenor, or a date {span}")
    return str(tenor or date), date, float(years(today, date))
