"""A curve table's rows as deposits, FRAs, futures, swaps and basis swaps."""

import re
from typing import Any

import numpy as np

from jaxswap.errors import InputError, located
from jaxswap.io import cells, headers, units
from jaxswap.io.cells import ONE_DAY, Quantity
from jaxswap.io.curve_layout import CurveTable
from jaxswap.io.date_cells import DateReader, contract_month
from jaxswap.io.sheets import Row
from jaxswap.io.text import Notes, fold, listed
from jaxswap.market.conventions import Convention
from jaxswap.market.dates import LONGEST_YEARS, Tenor, read_tenor
from jaxswap.market.instruments import Instrument, Quoter, with_index

_TYPES = {
    "deposit": ("deposit", "deposits", "depo", "dep", "cash", "mm", "fixing"),
    "fra": ("fra", "fras"),
    "future": ("future", "futures", "fut"),
    "swap": ("swap", "swaps", "irs", "par swap", "ir swap"),
    "ois": ("ois", "ois swap"),
    "basis": ("basis", "basis swap", "tenor basis", "tenor basis swap"),
}
_FRA = re.compile(r"([0-9]{1,3}) ?m? ?[x/-] ?([0-9]{1,3}) ?m?(?: fra)?")
_OVERNIGHT_INDEX = re.compile(r"ois|este?r|€str|sofr|sonia|eonia")


def _type_of(table: CurveTable, row: Row, today: np.datetime64) -> str:
    term, word = fold(table.text(row, "term")), headers.heading(table.text(row, "type"))
    named = next((name for name, spellings in _TYPES.items() if word in spellings), None)
    if word and not named:
        raise table.unreadable(row, "type", f"one of {', '.join(_TYPES)}")
    if term in ONE_DAY:
        return "deposit"
    if named:
        return named
    if "x" in term and _FRA.fullmatch(term):
        return "fra"
    return "swap" if contract_month(term, today) is None else "future"


def _rate(name: str, number: Quantity, unit: str | None) -> float:
    if name == "future":
        if number.unit or not 50 < number.value < 110:
            raise InputError(f"{number.value:g} is not a futures price, such as 97.5")
        return (100 - number.value) / 100
    rate = units.decimal(number, unit)
    if abs(rate) > (0.01 if name == "basis" else units.LARGEST_RATE):
        raise InputError(f"a {name} quote of {rate:.2%} is absurd; write its unit in the cell")
    return rate


def _convexity(table: CurveTable, row: Row) -> float:
    text = table.text(row, "convexity")
    number = Quantity(0.0, None) if cells.is_missing(text) else cells.quantity(text)
    unit = cells.unit_in(table.text(table.header, "convexity")) or "bp"
    if number is None or abs(units.decimal(number, unit)) > 0.02:
        raise table.unreadable(row, "convexity", "an adjustment of up to 200 bp")
    return units.decimal(number, unit)


def _indexed(table: CurveTable, row: Row, name: str, own: Convention) -> tuple[Convention, Tenor]:
    """The convention of the row's curve and, for a basis swap, the tenor of its other leg."""
    index, place = fold(table.text(row, "index")), table.place(row, "index")
    mine = Tenor(own._months[1])
    if own.overnight:
        if name == "basis" or "ibor" in index:
            raise InputError(f"{place}: a quote on a term rate cannot set an overnight curve")
        return own, mine
    if name == "ois" or _OVERNIGHT_INDEX.search(index):
        raise InputError(f"{place}: OIS quotes belong in the [discount] table's file")
    tenors = [Tenor(int(months)) for months in re.findall(r"(?<!\d)(1|3|6|12) ?m", index)]
    if name == "basis":
        others = [tenor for tenor in tenors or [Tenor(3), Tenor(6)] if tenor != mine]
        if len(others) != 1:
            raise InputError(
                f"{place}: a basis swap is between the convention's term rate and one other, "
                "which an Index column names"
            )
        return own, others[0]
    if len(tenors) > 1:
        raise table.unreadable(row, "index", "one index tenor, such as 3M")
    return (with_index(own, tenors[0]) if tenors else own), mine


def _instrument(
    quoter: Quoter, name: str, text: str, rate: float, other: Tenor, dates: DateReader
) -> Instrument | None:
    term = fold(text)
    if term in ONE_DAY:
        label = ONE_DAY[term]
        lag = {"ON": 0, "TN": 1, "SN": quoter.convention.spot_lag}[label]
        return quoter.overnight(label, lag, rate)
    if name == "fra":
        match = _FRA.fullmatch(term)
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
    cells.check_days(end)
    if isinstance(end, Tenor) and end == Tenor(days=1):
        return quoter.overnight("ON", 0, rate)
    if name == "deposit":
        return quoter.deposit(end, rate)
    return quoter.basis(end, other, rate) if name == "basis" else quoter.swap(end, rate)


def _require_spot(text: str, quoter: Quoter, dates: DateReader) -> None:
    """Swaps and deposits start on the spot date, so a forward-starting one must not pass."""
    if cells.is_missing(text) or fold(text) in ("spot", "today", "0", "t+0", "t+1", "t+2"):
        return
    spot = quoter.convention._spot(quoter.today)
    if (lag := read_tenor(text)) is not None:
        near = lag.years < 5 / 365
    else:
        near = (start := dates(text)) is not None and abs((start - spot).astype(int)) < 7
    if not near:
        raise InputError(f"{text[:60]!r} is not the spot date, {spot}, on which quotes must start")


def read_par_quotes(
    table: CurveTable,
    declared: str | None,
    today: np.datetime64,
    convention: Convention,
    notes: Notes,
) -> list[Instrument]:
    quotes = [(row, number, _type_of(table, row, today)) for row, number in table.quotes]
    outright = [number for _, number, name in quotes if name not in ("future", "basis")]
    unit = table.unit(outright, declared, notes)
    dates = DateReader(table.text(row, k) for row, _ in table.quotes for k in ("term", "start"))
    instruments, begun, short = [], [], []
    for row, number, name in quotes:
        term = table.text(row, "term")
        with located(table.place(row, "value")):
            rate = _rate(name, number, unit)
        if name == "future":
            rate -= _convexity(table, row)
        own, other = _indexed(table, row, name, convention)
        quoter = Quoter(today, own, table.sheet.place(row))
        if name not in ("fra", "future"):
            with located(table.place(row, "start")):
                _require_spot(table.text(row, "start"), quoter, dates)
        with located(table.place(row, "term")):
            instrument = _instrument(quoter, name, term, rate, other, dates)
        if instrument is None:
            begun.append(term)
            continue
        instruments.append(instrument)
        guessed = name == "swap" and not table.text(row, "type") and instrument.label != "ON"
        if guessed and not own.overnight and instrument.time < 0.95:
            short.append(instrument.label)
    source = table.sheet.name
    if begun:
        notes.add(f"{source}: {len(begun)} future(s) left out, having begun: {listed(begun)}")
    if short:
        notes.add(f"{source}: {listed(short)} read as swaps; an Instrument column can say deposit")
    return instruments
