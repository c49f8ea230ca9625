"""The cells of a table of trades: words, dates, strikes and amounts."""

import functools
import re
from typing import Any

from jaxswap.core.errors import InputError
from jaxswap.io.tables import cells, units
from jaxswap.io.tables.date_cells import DateReader
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.terms import is_own_index
from jaxswap.io.tables.text import fold
from jaxswap.io.trades.amounts import (
    CURRENCY,
    MULTIPLES,
    currency_in,
    marks_shown,
    readings_of,
    split_amount,
)
from jaxswap.io.trades.headings import instead_of_strike, optional_columns, product_columns
from jaxswap.io.trades.term_cells import PRODUCT_READERS, READERS, index_in, listed_in, refusal
from jaxswap.io.trades.words import (
    WORDS,
    meaning_in,
    product_in,
    product_names,
    settlement_in,
    words_for,
)
from jaxswap.market.contracts import Listed
from jaxswap.market.conventions import Convention, currency_of
from jaxswap.market.dates import LONGEST_YEARS, Tenor, read_tenor

_TITLED_MULTIPLE = re.compile(r"\b(?:notional|nominal|amount)s? (?:are )?in ((?:\S+ ?){1,2})")
_RELATIVE = re.compile(r"offset|spread|relative|(?:vs\.?|from|over|to) atm")
_AMOUNTS = ("notional", "notionals", "premium")
# Words that leave a term at its default, except in the yes-or-no columns of `_SAYS_NO`.
_MEANS_DEFAULT = {"no", "n", "false", "standard", "default", "market"}
_SAYS_NO = {(role, word) for role in ("end_of_month", "arrears") for word in ("no", "n", "false")}
_BARE_SPREAD = 0.02
_LEAST_PREMIUM = 1000
_LARGEST_NOTIONAL = 1e15
_LARGEST_SCALED = 1e11
_LARGEST_OFFSET = 0.25
# Outside these, a strike without a unit may well be a percentage.
_BARE_STRIKES = (-0.05, 0.15)


class CellReader:
    """Reads the cells of one table, whose other cells settle its date order and decimal mark."""

    def __init__(
        self, sheet: Sheet, header: Row, columns: dict[str, int], rows: list[Row], terms: Convention
    ) -> None:
        def texts(*roles: str) -> set[str]:
            return {row.at(columns[role]) for role in roles if role in columns for row in rows}

        def items(*roles: str) -> set[str]:
            return {item.strip() for text in texts(*roles) for item in text.split(";")}

        dated = texts("expiry", "start", "end", "tenor", "first_call", "premium_date")
        self._dates = DateReader(dated | items("exercise_dates"))
        default_marks = {"."} if sheet.delimiter in (",", "") else set()
        self._marks = marks_shown(texts("strike", "notional", "premium")) or default_marks
        self._headings = {role: header.at(column) for role, column in columns.items()}
        self._titles = _TITLED_MULTIPLE.findall(fold(" | ".join(sheet.titles(header))))
        self._convention, self._market_currency = terms, currency_of(terms)
        self._sheet, self._amount_column = sheet, columns.get("notional")
        self._multiples = {role: self._multiple_of(role) for role in _AMOUNTS}
        others = {"strike": instead_of_strike(), "notional": ("notionals",)}
        self._required = {role for role, x in others.items() if columns.keys().isdisjoint(x)}
        self._optional, self._product_columns = optional_columns(), product_columns()
        # A desk's lists repeat their items.
        self._amount, self._level = functools.cache(self._read_amount), functools.cache(self._rate)

    def _multiple_of(self, role: str) -> str:
        """The word for it in the column's heading or, for notionals, in the table's title."""
        titles = [fold(self._headings.get("notional", "")), *self._titles] * (role != "premium")
        heading_text = CURRENCY.sub(" ", " ".join([fold(self._headings.get(role, "")), *titles]))
        words = re.findall(
            r"10\^6|1e6|[a-z]+|(?:000)+s?", re.sub(r"[,.' ](?=000)", "", heading_text)
        )
        return next((word for word in words if word in MULTIPLES), "")

    def check_split(self, row: Row) -> None:
        """Unquoted, 25,000,000 is a notional of 25 that spills into the columns after it."""
        if self._sheet.delimiter != "," or self._amount_column is None:
            return
        amount, after = row.at(self._amount_column), row.at(self._amount_column + 1)
        is_scaled = after != "000" and self._multiples["notional"]
        spills = re.fullmatch(r"\d{3}(?:\.\d+)?", after) and not is_scaled
        if spills and re.fullmatch(r"\D*\d{1,3}", amount):
            raise InputError(
                f"{self._sheet.place(row, self._amount_column)} (notional): '{amount},{after}' "
                "looks like one amount split at its commas; put quotes around it"
            )

    def read(self, role: str, text: str) -> Any:
        """The cell's meaning. One that some kind of trade may leave empty is then None."""
        if role not in self._required and cells.is_missing(text):
            return None
        if (
            role in self._optional
            and fold(text) in _MEANS_DEFAULT
            and (role, fold(text)) not in _SAYS_NO
        ):
            return None
        if column := self._product_columns.get(role):
            read = PRODUCT_READERS.get(column.holds)
            return read(text) if read else self._fixed_level(role, text)
        if role in READERS:
            return READERS[role](text)
        if role in ("settlement", "method"):
            return settlement_in(text)
        if role == "style" and fold(text) == "ois":
            return self._product(text)[0]
        if role in WORDS:
            return self._word(words_for(role), text)
        # Each other column has a method of its name, or else holds a tenor or a date.
        return getattr(self, f"_{role}", self._when)(text)

    def _word(self, meanings: dict[Any, tuple[str, ...]], text: str) -> Any:
        if (meaning := meaning_in(meanings, text)) is None:
            raise refusal(text, " or ".join(spellings[0] for spellings in meanings.values()))
        return meaning

    def _product(self, text: str) -> tuple[str, int | None]:
        style, side, index = product_in(text)
        if style is None:
            known = f"a product that is priced: {product_names()}"
            raise refusal(text, f"{known}; rename it if it is one, or take the row out")
        if not is_own_index(index, self._convention):
            raise InputError(f"{text[:60]!r} is not on this market's {self._convention.name}")
        return style, side

    def _index(self, text: str) -> str | None:
        return index_in(text, self._convention)

    def _first_call(self, text: str) -> Any:
        if isinstance(value := self._when(text), Tenor) and not value.months:
            raise refusal(text, "a date, or whole months from the start")
        return value

    def _exercise_dates(self, text: str) -> Listed:
        return listed_in(text, self._start)

    def _premium_date(self, text: str) -> Any:
        return self._start(text)

    def _expiry(self, text: str) -> Any:
        at_once = fold(text) in ("spot", "today") or read_tenor(text) == Tenor()
        return Tenor() if at_once else self._when(text)

    def _when(self, text: str) -> Any:
        if (value := cells.tenor(text) or self._dates(text)) is None:
            raise refusal(text, f"a tenor, such as 6M or 10Y, up to {LONGEST_YEARS}Y, or a date")
        cells.check_days(value)
        return value

    def _start(self, text: str) -> Any:
        if (value := self._dates(text)) is None:
            raise refusal(text, "a date")
        return value

    def _currency(self, text: str) -> None:
        code = currency_in(text)
        if self._market_currency and code and code != self._market_currency:
            raise InputError(f"this is in {code}, but the market is in {self._market_currency}")

    def _strike(self, text: str) -> tuple[float, bool]:
        return self._rate("strike", text)

    def _fixed_level(self, role: str, text: str) -> float:
        level, follows = self._level(role, text)
        if follows:
            raise refusal(text, "a rate, such as 3.2%; only `strike` may follow the forward")
        return level

    def _strikes(self, text: str) -> Listed:
        return listed_in(text, functools.partial(self._fixed_level, "strikes"))

    def _floor_strike(self, text: str) -> float:
        return self._fixed_level("floor_strike", text)

    def _payout(self, text: str) -> float | None:
        return self._fixed_level("payout", text) or None

    def _spread(self, text: str) -> float | None:
        if (number := cells.quantity(text)) is None or number.unit == "bp/day":
            raise refusal(text, "a spread, such as 25bp or -0.05%")
        unit = units.cell_unit(number, cells.unit_in(self._headings["spread"]))
        if abs(level := units.decimal(number, unit)) > (_LARGEST_OFFSET if unit else _BARE_SPREAD):
            raise InputError(f"{text!r} reads as {level:.0%}; write it with its unit, bp or %")
        return level or None

    def _rate(self, role: str, text: str) -> tuple[float, bool]:
        """The level, and whether it is an offset from the forward."""
        heading = self._headings[role]
        relative, strike = bool(_RELATIVE.search(fold(heading))), self._headings.get("strike", "")
        # Other rates share the strike's unit, unless that is an offset's.
        shared = None if _RELATIVE.search(fold(strike)) else cells.unit_in(strike)
        default_unit = cells.unit_in(heading) or shared
        plain, number = cells.unwrapped(text), cells.offset(text)
        if number is None or number.unit == "bp/day":
            raise refusal(text, "a strike, such as 3.2%, 0.032, ATM or ATM+50")
        follows = plain.startswith("at") or relative
        if relative and number.unit is None:
            number = number._replace(unit=default_unit)
        if follows and number.unit is None and 0 < abs(number.value) < 5:
            raise InputError(f"{text!r} needs its unit, bp or %")
        unit = units.cell_unit(number, "bp" if follows else default_unit)
        level = units.decimal(number, unit)
        if not follows and (plain[0] == "+" or (plain[0] == "-" and unit == "bp")):
            raise InputError(f"{text!r} could be an offset; put ATM before it, or write it as 3.2%")
        bare = not unit and not _BARE_STRIKES[0] <= level <= _BARE_STRIKES[1]
        if bare or abs(level) > (1 if number.unit and not follows else _LARGEST_OFFSET):
            price = ", or a future's price under `price`" * (role == "strike" and 80 < level < 110)
            raise InputError(
                f"{text!r} reads as {level:.0%}; write a percentage with its % sign{price}"
            )
        if unit and not (number.unit or follows) and 0 < abs(level) < units.RATES.possible[0]:
            raise InputError(f"{text!r} reads as {level:.4%}; if that is so, write its unit too")
        return level, follows

    def _notional(self, text: str) -> float:
        return self._read_amount("notional", text)

    def _notionals(self, text: str) -> Listed:
        amounts = listed_in(text, functools.partial(self._amount, "notionals"))
        if min(amounts.values) < 0:
            raise InputError("one is negative; give the side by type and position")
        sizes = [x for x in amounts.values if x]
        if re.search(r"\d ?[a-z]", fold(text)) and sizes and min(sizes) < 1e-4 * max(sizes):
            raise InputError("some have a multiple, and others are tiny; write k or m on each")
        return amounts

    def _premium(self, text: str) -> float | None:
        heading = self._headings["premium"]
        if cells.unit_in(heading) and (amount := cells.quantity(text)) and amount.value:
            raise InputError(f"under {heading[:60]!r} this is no amount; give the amount paid")
        paid = self._read_amount("premium", text)
        if self._multiples["notional"] and 0 < abs(paid) < _LEAST_PREMIUM:
            raise InputError(f"{text!r} could be in the notionals' unit; give it its own, as 1.5m")
        return paid or None

    def _read_amount(self, role: str, text: str) -> float:
        scale = self._multiples[role]
        for currency in CURRENCY.findall(fold(f"{self._headings[role]} {text}")):
            self._currency(currency)
        sign, digits, word = split_amount(text) or ("", "", "")
        readings, multiple = readings_of(digits), MULTIPLES[word or scale]
        values = set(readings.values())
        if len(values) > 1:
            # Nobody trades a notional of 25.000 units, whatever the file's decimal mark.
            values = {readings[mark] for mark in self._marks}
            if len(values) != 1 or multiple * min(values) < 1000:
                either = " or ".join(f"{value:g}" for value in sorted(readings.values()))
                raise InputError(f"{text!r} could be {either}; write it without separators")
        if not values or (amount := multiple * values.pop()) > _LARGEST_NOTIONAL:
            raise refusal(text, "an amount, such as 25,000,000 or 25m")
        if scale and not word and amount > _LARGEST_SCALED:
            raise InputError(
                f"{text!r} reads as {amount:g}, by its heading; is it already in full?"
            )
        return -amount if sign == "-" else amount
