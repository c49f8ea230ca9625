"""A table of curve quotes, zero rates or discount factors."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from jaxswap.errors import InputError, located
from jaxswap.io import cells, units
from jaxswap.io.cells import Quantity
from jaxswap.io.date_cells import DateReader, contract_month
from jaxswap.io.settings import SOURCE_KEYS, Settings
from jaxswap.io.sheets import Notes, Row, Sheet, fold
from jaxswap.market.conventions import Convention, years
from jaxswap.market.dates import LONGEST_YEARS, Tenor
from jaxswap.market.instruments import Instrument, Quoter, with_index

CURVE_KEYS = (*SOURCE_KEYS, "kind", "column", "compounding", "interpolation", "convention")
MOST_CURVE_QUOTES = 500
MOST_PILLARS = 40_000

_COLUMNS = {
    "term": ("tenor", "term", "maturity", "contract", "pillar", "period", "years", "time", "t",
             "maturity date", "end date", "end", "date"),
    "type": ("instrument", "instrument type", "type", "kind"),
    "index": ("index", "index tenor"),
    "convexity": ("convexity", "convexity adjustment"),
    "par": ("par rate", "par rates", "swap rate", "swap rates", "par swap rate", "par", "ois rate",
            "mid", "mid rate", "rate", "rates", "quote", "value", "market rate", "price"),
    "zero": ("zero rate", "zero rates", "zero", "spot rate", "spot rates", "zero coupon rate"),
    "discount": ("discount factor", "discount factors", "discount", "discounts", "df"),
}  # fmt: skip
_KINDS = ("par", "zero", "discount")
_TYPES = {
    "deposit": ("deposit", "depo", "dep", "cash", "mm"),
    "fra": ("fra",),
    "future": ("future", "futures", "fut"),
    "swap": ("swap", "irs", "par swap", "ir swap"),
    "ois": ("ois", "ois swap"),
    "basis": ("basis", "basis swap", "tenor basis", "tenor basis swap"),
}
_ONE_DAY = {"on": 0, "o/n": 0, "overnight": 0, "tn": 1, "t/n": 1, "sn": 2, "s/n": 2}
_COMPOUNDING = {"continuous": 0, "annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


class _Table(NamedTuple):
    sheet: Sheet
    header: Row
    columns: dict[str, int]
    kind: str


def _layout(sheet: Sheet, settings: Settings, notes: Notes) -> tuple[_Table, list[Row]]:
    named, kind = settings.get("column", str), settings.choice("kind", _KINDS)
    names = {**_COLUMNS, "named": (cells.heading(named),) if named else ()}
    for start, header in enumerate(sheet.rows[:100]):
        columns = cells.find_columns(sheet, header, names) if header.filled > 1 else {}
        filled = [k for k, cell in enumerate(header.cells) if cell]
        offered = [name for name in _KINDS if name in columns]
        first = filled[0]
        if (
            len(filled) == 2
            and cells.tenor(header.cells[first])
            and cells.quantity(header.cells[filled[1]])
        ):
            blank = Row(header.number, [""] * len(header.cells))
            return _Table(
                sheet, blank, {"term": first, "value": filled[1]}, kind or "par"
            ), sheet.rows[start:]
        if "term" not in columns and offered and first and len(filled) == len(offered):
            columns["term"] = first - 1
        if "term" in columns and len(filled) == 2 and not offered and not named:
            columns["named"] = sum(filled) - columns["term"]
        if "term" not in columns or not ("named" in columns or (offered and not named)):
            continue
        if "named" in columns:
            value = columns["named"]
            kind = kind or next((name for name in offered if columns[name] == value), "par")
        else:
            # Discount factors need no unit or convention, so they lead unless a unit points elsewhere.
            exact = "discount" in offered and settings.unit is None and "type" not in columns
            kind = kind or ("discount" if exact else offered[0])
            value = columns.get(kind, columns.get("par", -1))
            if value < 0:
                raise InputError(f"{sheet.place(header)}: no column holds the kind {kind!r}")
            if len(offered) > 1 and settings.get("kind", str) is None:
                notes.add(f"{sheet.name}: of several columns, read {header.cells[value]!r}")
        return _Table(sheet, header, {**columns, "value": value}, kind), sheet.rows[start + 1 :]
    wanted = repr(named) if named else "Rate, Zero rate or Discount factor"
    raise InputError(f"{sheet.name}: found no header with a Tenor column and one named {wanted}")


def read_curve(
    settings: Settings, today: np.datetime64, convention: Convention, notes: Notes
) -> list[Instrument]:
    table, rows = _layout(settings.sheet(notes), settings, notes)
    sheet, header, columns, kind = table
    entries, skipped = [], []
    for row in rows:
        sheet.check_width(row, header)
        text = row.at(columns["value"])
        if cells.is_missing(text) or row.cells == header.cells:
            skipped.append(row.number)
        elif number := cells.quantity(text):
            entries.append((row, number))
        else:
            raise cells.unreadable(sheet, row, columns["value"], "a number")
    if skipped:
        notes.add(
            f"{sheet.name}: {len(skipped)} row(s) without a quote left out, from row {skipped[0]}"
        )
    limit = MOST_CURVE_QUOTES if kind == "par" else MOST_PILLARS
    if not 0 < len(entries) <= limit:
        raise InputError(
            f"{sheet.name}: there are {len(entries)} quotes; a curve takes 1 to {limit:,}"
        )
    dates = DateReader(row.at(columns["term"]) for row, _ in entries)
    if kind == "par":
        return _par_quotes(table, entries, settings, Quoter(today, convention, ""), dates, notes)
    return _pillars(table, entries, settings, Quoter(today, convention, ""), dates, notes)


def _unit(table: _Table, numbers: list[Quantity], settings: Settings, notes: Notes) -> str | None:
    sheet, header, columns, _ = table
    written = cells.unit_in(header.at(columns["value"]))
    unit = units.agree(settings.unit, written, sheet.place(header, columns["value"]))
    if unit == "bp/day":
        raise InputError(f"{sheet.name}: bp/day is a unit for vols, not for rates")
    return units.settle_unit(numbers, unit, units.RATES, sheet.name, notes)


def _type_of(table: _Table, row: Row, today: np.datetime64) -> str:
    column, term = table.columns.get("type"), fold(row.at(table.columns["term"]))
    if word := cells.heading(row.at(column)):
        for name, spellings in _TYPES.items():
            if word in spellings:
                return "deposit" if term in _ONE_DAY else name
        raise cells.unreadable(table.sheet, row, column, f"one of {', '.join(_TYPES)}")
    if term in _ONE_DAY:
        return "deposit"
    return (
        "fra"
        if "x" in term[1:] and term[0].isdigit()
        else "future"
        if contract_month(term, today)
        else "swap"
    )


def _par_quotes(
    table: _Table,
    entries: list[tuple[Row, Quantity]],
    settings: Settings,
    base: Quoter,
    dates: DateReader,
    notes: Notes,
) -> list[Instrument]:
    sheet = table.sheet
    types = [_type_of(table, row, base.today) for row, _ in entries]
    outright = [
        n for (_, n), name in zip(entries, types, strict=True) if name not in ("future", "basis")
    ]
    unit, instruments = _unit(table, outright, settings, notes), []
    for (row, number), name in zip(entries, types, strict=True):
        with located(sheet.place(row, table.columns["value"])):
            rate = _rate(name, number, unit)
        if name == "future" and not cells.is_missing(
            text := row.at(table.columns.get("convexity"))
        ):
            if not (adjustment := cells.quantity(text)):
                raise cells.unreadable(sheet, row, table.columns["convexity"], "a number of bp")
            rate -= units.decimal(
                adjustment, cells.unit_in(table.header.at(table.columns["convexity"])) or "bp"
            )
        convention, other = _indexed(table, row, name, base.convention)
        quoter = Quoter(base.today, convention, sheet.place(row))
        with located(sheet.place(row, table.columns["term"])):
            instrument = _instrument(
                quoter, name, row.at(table.columns["term"]), rate, other, dates
            )
        if instrument is None:
            notes.add(f"{quoter.place}: a future whose period has begun is left out")
        else:
            instruments.append(instrument)
    return instruments


def _rate(name: str, number: Quantity, unit: str | None) -> float:
    if name == "future":
        if number.unit or not 50 < number.value < 110:
            raise InputError(f"{number.value:g} is not a futures price, such as 97.5")
        return (100 - number.value) / 100
    rate = units.decimal(number, unit)
    if abs(rate) > (0.01 if name == "basis" else 0.6):
        raise InputError(f"a {name} quote of {rate:.2%} is absurd; write its unit in the cell")
    return rate


def _indexed(table: _Table, row: Row, name: str, own: Convention) -> tuple[Convention, Tenor]:
    """The convention of the row's curve and, for a basis swap, the tenor of its other leg."""
    column = table.columns.get("index")
    tenors = [
        Tenor(int(months)) for months in re.findall(r"(?<!\d)(1|3|6|12) ?m", fold(row.at(column)))
    ]
    mine = Tenor(own._months[1])
    if name == "ois" and not own.overnight:
        raise InputError(
            f"{table.sheet.place(row)}: OIS quotes belong in the [discount] table's file"
        )
    if name == "basis":
        others = [tenor for tenor in tenors or [Tenor(3), Tenor(6)] if tenor != mine]
        if own.overnight or len(others) != 1:
            raise InputError(
                f"{table.sheet.place(row, column)}: a basis swap is between the convention's "
                "term rate and one other, which an Index column names"
            )
        return own, others[0]
    if own.overnight:
        return own, mine
    if len(tenors) > 1:
        raise cells.unreadable(table.sheet, row, column, "one index tenor, such as 3M")
    return (with_index(own, tenors[0]) if tenors else own), mine


def _instrument(
    quoter: Quoter, name: str, text: str, rate: float, other: Tenor, dates: DateReader
) -> Instrument | None:
    term = fold(text)
    if term in _ONE_DAY:
        lag = quoter.convention.spot_lag if _ONE_DAY[term] == 2 else _ONE_DAY[term]
        return quoter.overnight(("ON", "TN", "SN")[_ONE_DAY[term]], lag, rate)
    if name == "fra":
        match = re.fullmatch(r"([0-9]{1,3}) ?m? ?[x/-] ?([0-9]{1,3}) ?m?", term)
        if not match or int(match[1]) >= int(match[2]):
            raise InputError(f"{text[:60]!r} is not a FRA's months, such as 3x9")
        return quoter.fra(int(match[1]), int(match[2]), rate)
    if name == "future":
        if (month := contract_month(text, quoter.today) or dates(text)) is None:
            raise InputError(f"{text[:60]!r} is not a contract month, such as 2025-12 or Z25")
        return quoter.future(month.astype("M8[M]"), rate)
    end: Any = cells.tenor(text) or (None if name == "deposit" else dates(text))
    if end is None:
        raise InputError(f"{text[:60]!r} is not a tenor, such as 6M or 10Y, up to {LONGEST_YEARS}Y")
    if isinstance(end, Tenor) and end == Tenor(days=1):
        return quoter.overnight("ON", 0, rate)
    if name == "deposit":
        return quoter.deposit(end, rate)
    return quoter.basis(end, other, rate) if name == "basis" else quoter.swap(end, rate)


def _pillars(
    table: _Table,
    entries: list[tuple[Row, Quantity]],
    settings: Settings,
    base: Quoter,
    dates: DateReader,
    notes: Notes,
) -> list[Instrument]:
    sheet, _, columns, kind = table
    unit = (
        _unit(table, [number for _, number in entries], settings, notes) if kind == "zero" else None
    )
    periods = _COMPOUNDING[settings.choice("compounding", tuple(_COMPOUNDING), "continuous")]
    if kind == "zero" and settings.get("compounding", str) is None:
        notes.add(f"{sheet.name}: no compounding is given; zero rates read as continuous, ACT/365F")
    pillars = []
    for row, number in entries:
        with located(sheet.place(row, columns["term"])):
            label, date, time = _pillar(row.at(columns["term"]), base, dates)
        value = units.decimal(number, unit)
        if time == 0 and (kind == "zero" or value == 1):
            continue
        if kind == "discount":
            rate = -math.log(value) / time if value > 0 and time else math.inf
        else:
            rate = periods * math.log1p(value / periods) if periods and value > -0.9 else value
        if abs(rate) > 0.6:
            wanted = "a zero rate" if kind == "zero" else "a discount factor"
            raise cells.unreadable(
                sheet, row, columns["value"], f"believable as {wanted} for {label}"
            )
        pillars.append(
            Quoter(base.today, base.convention, sheet.place(row)).zero(label, date, time, rate)
        )
    return pillars


def _pillar(text: str, quoter: Quoter, dates: DateReader) -> tuple[str, Any, float]:
    """A plain number is a time in years, and a tenor runs from the market's date."""
    number, today = cells.quantity(text), quoter.today
    if number and number.unit is None and 0 <= number.value <= LONGEST_YEARS:
        label = str(cells.tenor(text) or f"{number.value:g}")
        return label, today + round(365 * number.value), number.value
    tenor = Tenor(days=1) if _ONE_DAY.get(fold(text)) == 0 else cells.tenor(text)
    date = quoter.convention._advance(today, tenor) if tenor else dates(text)
    if date is None or not 0 <= years(today, date) <= LONGEST_YEARS + 1:
        raise InputError(
            f"{text[:60]!r} is not a tenor, or a date from {today} to {LONGEST_YEARS}Y on"
        )
    return str(tenor or date), date, float(years(today, date))
