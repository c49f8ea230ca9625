"""A curve table's rows as deposits, FRAs, futures, swaps and basis swaps."""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import InputError, located
from jaxswap.core.text import listed
from jaxswap.io.curves import futures
from jaxswap.io.curves.layout import CurveTable
from jaxswap.io.tables import cells, headers, units
from jaxswap.io.tables.cells import ONE_DAY, Quantity
from jaxswap.io.tables.date_cells import DateReader, contract, is_date
from jaxswap.io.tables.quotes import check_near
from jaxswap.io.tables.sheets import Row
from jaxswap.io.tables.terms import index_named, is_own_index
from jaxswap.io.tables.text import Notes, fold
from jaxswap.market.conventions import Convention, advanced, floating_terms, spot_date
from jaxswap.market.dates import DAY, LONGEST_YEARS, Tenor, as_tenor, read_tenor, third_wednesday
from jaxswap.market.instruments import Instrument, Quoter, with_index
from jaxswap.market.legs import date_of

_TYPES = {
    "deposit": ("deposit", "deposits", "depo", "dep", "cash", "mm", "fixing"),
    "fra": ("fra", "fras"),
    "future": ("future", "futures", "fut", "stir", "stir future"),
    "swap": ("swap", "swaps", "irs", "par swap", "ir swap", "forward swap"),
    "ois": ("ois", "ois swap", "meeting ois", "forward ois", "fomc", "ecb", "mpc"),
    "basis": ("basis", "basis swap", "tenor basis", "tenor basis swap"),
}
_FRA = re.compile(r"([0-9]{1,3}) ?m? ?[x/-] ?([0-9]{1,3}) ?m?(?: fra)?")
_OVERNIGHT_RATES = r"sofr|sonia|este?r|fed ?funds?|tonar?|saron|corra|aonia"
_OVERNIGHT_INDEX = re.compile(rf"ois|€str|eonia|effr|{_OVERNIGHT_RATES}")


def _named_type(text: str) -> tuple[str, int | None]:
    """The type in an Instrument cell, and a future's length in months if the cell gives it."""
    words = re.sub(rf"^({_OVERNIGHT_RATES}) (?=.*fut)", "", headers.heading(text))
    match = re.fullmatch(r"(1|3|one|three) ?m(?:onth)? (fut\w*)|(fut\w*) ([13]) ?m", words)
    if not match:
        return words, None
    return match[2] or match[3], 1 if (match[1] or match[4]) in ("1", "one") else 3


def _type_of(
    table: CurveTable, row: Row, number: Quantity, today: np.datetime64, convention: Convention
) -> str:
    term, word = fold(table.text(row, "term")), _named_type(table.text(row, "type"))[0]
    named = next((name for name, spellings in _TYPES.items() if word in spellings), None)
    if word and not named:
        raise table.unreadable(row, "type", f"one of {', '.join(_TYPES)}, 1M future")
    rate = re.match(_OVERNIGHT_RATES, fold(table.text(row, "type")))
    if rate and not is_own_index(rate[0], convention):
        raise table.unreadable(row, "type", f"on the curve's own {convention.name}")
    if term in ONE_DAY:
        return "deposit"
    if named:
        return named
    if "x" in term and _FRA.fullmatch(term):
        return "fra"
    if (name := contract(term, today)) is None:
        return "swap"
    if _is_price(number) or (name[0] and not is_date(table.text(row, "start"))):
        return "future"
    if not is_date(table.text(row, "start")):
        advice = "say future in an Instrument column, or give an OIS its Start and End dates"
        raise table.unreadable(row, "value", f"a futures price, such as 97.5; {advice}")
    return "future" if name[0] and name[0].lower() not in _TYPES["ois"] else "swap"


def _is_price(number: Quantity) -> bool:
    return number.unit is None and 50 < number.value < 110


def _rate(name: str, number: Quantity, unit: str | None) -> float:
    if name == "future" and _is_price(number):
        return (100 - number.value) / 100
    rate = units.decimal(number, unit)
    if abs(rate) > (0.01 if name == "basis" else units.LARGEST_RATE):
        raise InputError(f"a {name} quote of {rate:.2%} is absurd; write its unit in the cell")
    return rate


def _convexity(table: CurveTable, row: Row) -> float:
    text = table.text(row, "convexity")
    number = Quantity(0.0, None) if cells.is_blank(text) else cells.quantity(text)
    unit = cells.unit_in(table.text(table.header, "convexity")) or "bp"
    if number is None or abs(units.decimal(number, unit)) > 0.02:
        raise table.unreadable(row, "convexity", "an adjustment of up to 200 bp")
    return units.decimal(number, unit)


def _row_convention(
    table: CurveTable, row: Row, name: str, market_convention: Convention
) -> tuple[Convention, Tenor]:
    """The convention of the row's curve and, for a basis swap, the tenor of its other leg."""
    index, place = fold(table.text(row, "index")), table.place(row, "index")
    own_tenor = as_tenor("float_period", market_convention.float_period)
    if market_convention.overnight:
        if name == "basis" or "ibor" in index:
            raise InputError(f"{place}: a quote on a term rate cannot set an overnight curve")
        if not is_own_index(index, market_convention) and market_convention.name != "custom":
            raise table.unreadable(row, "index", f"the curve's own, {market_convention.name}")
        return market_convention, own_tenor
    if name == "ois" or _OVERNIGHT_INDEX.search(index):
        raise InputError(f"{place}: OIS quotes belong in the [discount] table's file")
    rate = re.search("euribor|bbsw", index)
    is_other_index = (
        rate
        and index_named(market_convention.name)
        and not is_own_index(rate[0], market_convention)
    )
    if "libor" in index or is_other_index:
        raise table.unreadable(row, "index", f"the curve's own, {market_convention.name}")
    tenors = [Tenor(int(months)) for months in re.findall(r"(?<!\d)(1|3|6|12) ?m", index)]
    if name == "basis":
        others = [tenor for tenor in tenors or [Tenor(3), Tenor(6)] if tenor != own_tenor]
        if len(others) != 1:
            raise InputError(
                f"{place}: a basis swap is between the convention's term rate and one other, "
                "which an Index column names"
            )
        return market_convention, others[0]
    if len(tenors) > 1:
        raise table.unreadable(row, "index", "one index tenor, such as 3M")
    return (with_index(market_convention, tenors[0]) if tenors else market_convention), own_tenor


class _Quote(NamedTuple):
    """One row of the table. `dates` knows the day and month order from all the rows."""

    table: CurveTable
    row: Row
    quoter: Quoter
    dates: DateReader
    rate: float

    def text(self, role: str) -> str:
        return self.table.text(self.row, role)

    def date(self, role: str) -> Any:
        if cells.is_missing(text := self.text(role)):
            return None
        with located(self.table.place(self.row, role)):
            day = self.dates(text)
        if day is None:
            raise self.table.unreadable(self.row, role, "a date")
        return day

    def future(self) -> Instrument | None:
        text, quoter, start, end = self.text("term"), self.quoter, None, self.date("end")
        ticker, month = contract(text, quoter.today) or ("", None)
        if not ticker and (coded := contract(self.text("ticker"), quoter.today)):
            if month not in (None, coded[1]):
                raise self.table.unreadable(self.row, "ticker", f"a contract of {month}")
            ticker = coded[0]
        if is_date(self.text("start")):
            start = self.date("start")
        heading = headers.heading(self.table.text(self.table.header, "term"))
        last = end if end is not None or month is not None else self.dates(text)
        months = _named_type(self.text("type"))[1]
        if months is None and start is not None and last is not None and last > start:
            months = 1 if last - start < 45 * DAY else 3
        with located(self.table.place(self.row, "term")):
            length = futures.length_of(quoter, ticker, months)
            if month is None and start is not None:
                month = (start + 5 * DAY).astype("M8[M]")
            elif month is None and last is not None:
                heading = heading if end is None else "end"
                month = futures.month_of(quoter, heading, last, length)
                last = last if month != last.astype("M8[M]") else None
            elif month is None:
                raise InputError(f"{text[:60]!r} is not a contract month, such as 2025-12 or Z25")
            if not self.text("index"):
                futures.require_index(quoter, length, "future")
            if not quoter.convention.overnight and last == third_wednesday(month) - 2 * DAY:
                last = None
            return futures.future(quoter, month, length, self.rate, start, last)

    def start(self) -> Any:
        """The day on which a swap or deposit starts, or None for the spot date."""
        text, convention, today = self.text("start"), self.quoter.convention, self.quoter.today
        spot = spot_date(convention, today)
        if cells.is_missing(text) or fold(text) in ("spot", "today", "0", "t+0", "t+1", "t+2"):
            return None
        if (lag := read_tenor(text)) is not None:
            return None if lag.years < 5 / 365 else advanced(convention, spot, lag)
        if (day := self.date("start")) < today:
            raise self.table.unreadable(self.row, "start", f"on or after the market's {today}")
        return None if day == spot else day

    def fra(self) -> Instrument:
        match = _FRA.fullmatch(fold(text := self.text("term")))
        if not match or int(match[1]) >= int(match[2]):
            raise InputError(f"{text[:60]!r} is not a FRA's months, such as 3x9")
        if not self.text("index"):
            futures.require_index(self.quoter, int(match[2]) - int(match[1]), "FRA")
        return self.quoter.fra(int(match[1]), int(match[2]), self.rate)

    def ending_on(self, name: str, other: Tenor, end: Any, start: Any) -> Instrument:
        if name in ("deposit", "fra"):
            return self.quoter.deposit(end, self.rate, start)
        if name != "basis":
            return self.quoter.swap(end, self.rate, start)
        if start is not None:
            raise InputError("a basis swap must start on the spot date")
        return self.quoter.basis(end, other, self.rate)

    def by_label(self, name: str, other: Tenor, start: Any) -> Instrument | None:
        """The instrument that the label names, or None if it gives no dates, as for a meeting."""
        text, quoter = self.text("term"), self.quoter
        end = cells.tenor(text) or self.dates(text)
        if label := ONE_DAY.get(
            fold(text), "ON" * (isinstance(end, Tenor) and end == Tenor(days=1))
        ):
            lag = {"ON": 0, "TN": 1, "SN": quoter.convention.spot_lag}[label]
            return quoter.overnight(label, lag, self.rate)
        if name == "fra" and not is_date(text):
            return self.fra()
        if (
            end is None
            and re.search("[a-z].*[0-9] ?[a-z]", fold(text))
            and (pair := cells.tenor_pair(text))
        ):
            spot = spot_date(quoter.convention, quoter.today)
            first = advanced(quoter.convention, spot, pair[0]) if start is None else start
            return self.ending_on(name, other, pair[1], first)._replace(label="{}x{}".format(*pair))
        if "end" not in self.table.columns:
            cells.check_days(end)
        return None if end is None else self.ending_on(name, other, end, start)

    def instrument(self, name: str, other: Tenor) -> Instrument | None:
        """The row's instrument, or None for a future that has begun. Dates override the label."""
        if name == "future":
            return self.future()
        start, end, text = self.start(), self.date("end"), self.text("term")
        with located(self.table.place(self.row, "term")):
            labelled = self.by_label(name, other, start)
            if labelled is None and (end is None or not self.text("start")):
                wanted = f"a tenor, such as 6M or 10Y, up to {LONGEST_YEARS}Y"
                raise InputError(f"{text[:60]!r} is not {wanted}; or give Start and End dates")
            today = self.quoter.today
            if labelled and (
                end is None or end in (labelled.date, date_of(today, labelled.last_time))
            ):
                return labelled
            if labelled:
                check_near(text, labelled.date, end)
            dated = self.ending_on(name, other, end, start)
            return dated._replace(label=labelled.label) if labelled else dated


def _instrument_convention(name: str, convention: Convention) -> Convention:
    """Deposits, FRAs and futures have only the floating leg's terms."""
    return floating_terms(convention) if name in ("deposit", "fra", "future") else convention


def read_par_quotes(
    table: CurveTable,
    declared: str | None,
    today: np.datetime64,
    convention: Convention,
    notes: Notes,
) -> list[Instrument]:
    quotes = [(row, x, _type_of(table, row, x, today, convention)) for row, x in table.quotes]
    rates = [
        x for _, x, name in quotes if name != "basis" and not (name == "future" and _is_price(x))
    ]
    unit = table.unit(rates, declared, notes)
    roles = ("term", "start", "end")
    dates = DateReader(table.text(row, role) for row, _ in table.quotes for role in roles)
    instruments, begun, short, terms = [], [], [], []
    for row, number, name in quotes:
        with located(table.place(row, "value")):
            rate = _rate(name, number, unit)
        if name == "future":
            rate -= _convexity(table, row)
        row_convention, other = _row_convention(table, row, name, convention)
        terms.append((row, _instrument_convention(name, row_convention)))
        quoter = Quoter(today, row_convention, table.sheet.place(row))
        if (instrument := _Quote(table, row, quoter, dates, rate).instrument(name, other)) is None:
            begun.append(table.text(row, "term"))
            continue
        instruments.append(instrument)
        guessed = name == "swap" and not table.text(row, "type") and instrument.label != "ON"
        if guessed and not row_convention.overnight and instrument.time < 0.95:
            short.append(instrument.label)
    table.check_unread(terms)
    source = table.sheet.name
    if begun:
        notes.add(f"{source}: {len(begun)} future(s) left out, having begun: {listed(begun)}")
    if short:
        notes.add(f"{source}: {listed(short)} read as swaps; an Instrument column can say deposit")
    return instruments
