"""The cells of a table of trades: words, dates, strikes and amounts."""

import re
from collections.abc import Iterable
from typing import Any

from jaxswap.errors import InputError
from jaxswap.io import cells, units
from jaxswap.io.date_cells import DateReader
from jaxswap.io.sheets import Row, Sheet
from jaxswap.io.text import fold
from jaxswap.market.dates import LONGEST_YEARS, Tenor, read_tenor

# The first spelling of each meaning is the one that messages offer.
_WORDS: dict[str, dict[Any, tuple[str, ...]]] = {
    "style": {
        "european": ("european", "euro", "eu", "swaption", "european swaption"),
        "bermudan": ("bermudan", "bermuda", "berm", "bermudan swaption"),
        "cap": ("cap",),
        "floor": ("floor",),
        "swap": ("swap", "irs", "ois", "interest rate swap"),
        "cap/floor": ("cap floor", "capfloor"),
    },
    "type": {
        1: ("payer", "pay", "payers", "pay fixed", "payer swaption"),
        -1: ("receiver", "receive", "rec", "receivers", "receive fixed", "receiver swaption"),
        "cap": ("cap",),
        "floor": ("floor",),
    },
    "position": {1: ("long", "buy", "bought", "l", "b"), -1: ("short", "sell", "sold", "s")},
    "settlement": {
        "physical": ("physical",),
        "cash": ("cash", "par yield", "cash par yield"),
        "collateralised": ("collateralised", "collateralized", "cash collateralised",
                           "cash collateralized", "collateralised cash price",
                           "collateralized cash price"),
    },
}  # fmt: skip
# Words in a product's name that say nothing of its style.
_FILLERS = {"payer", "receiver", "plain", "vanilla", "otc", "ir", "interest", "rate", "eur", "usd",
            "gbp"}  # fmt: skip
_MULTIPLES = {
    "": 1.0,
    **dict.fromkeys(("k", "thousand", "thousands", "000", "000s"), 1e3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "mln", "mil", "million", "millions"), 1e6),
    **dict.fromkeys(("mill", "mlns", "mns", "10^6", "1e6", "000000"), 1e6),
    **dict.fromkeys(("b", "bn", "billion", "billions"), 1e9),
}
_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP"}
_CURRENCY = re.compile(r"[$€£]|eur(?:os?)?|usd|gbp|\b(?:aud|cad|chf|dkk|jpy|nok|nzd|sek)\b")
_TITLED_MULTIPLE = re.compile(r"\b(?:notional|nominal|amount)s? (?:are )?in ((?:\S+ ?){1,2})")
_RELATIVE = re.compile(r"offset|spread|relative|(?:vs\.?|from|over|to) atm")
_AMOUNT = re.compile(r"([+-]?) ?([\d.,][\d.,' ]*?(?:e[+-]?\d+)?) ?([a-z]*)")
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?|\d+(?:{1}\d*)?(?:e[+-]?\d\d?)?|{1}\d+"
_SPELLINGS = {
    mark: re.compile(_GROUPED.format(f"[{group}' ]", f"[{mark}]")) for mark, group in (".,", ",.")
}
_LARGEST_NOTIONAL = 1e15
_LARGEST_SCALED = 1e11
_LARGEST_OFFSET = 0.25
# Outside these, a strike without a unit may well be a percentage.
_BARE_STRIKES = (-0.05, 0.15)


def _amounts(digits: str) -> dict[str, float]:
    """The value of `digits` under each decimal mark with which it is well formed."""
    if digits.isdecimal():
        return dict.fromkeys(_SPELLINGS, float(digits))
    return {
        mark: float(re.sub(rf"[^\de+\-{mark}]", "", digits).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(digits)
    }


def _split_amount(text: str) -> tuple[str, ...] | None:
    """The sign, the digits and the word for a multiple."""
    plain = _CURRENCY.sub("", cells.unwrapped(text[:100])).strip()
    match = _AMOUNT.fullmatch(f"-{plain[:-1]}" if plain.endswith("-") else plain)
    return match.groups() if match and match[3] in _MULTIPLES else None


def _marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks of those numbers that can be read in only one way."""
    parts = (_split_amount(text.rstrip("% ")) for text in texts if not text.isdecimal())
    readings = (_amounts(found[1]) for found in parts if found)
    return {mark for reading in readings if len(reading) == 1 for mark in reading}


def _refuse(text: str, wanted: str) -> InputError:
    return InputError(f"{text[:60]!r} is not {wanted}" if text else f"it is empty; give {wanted}")


def _meaning(meanings: dict[Any, tuple[str, ...]], text: str) -> Any:
    words = " ".join(re.findall(r"[^\W_]+", fold(text).replace("'", "")))
    return next((meaning for meaning, known in meanings.items() if words in known), None)


def product_in(text: str) -> str | None:
    """The style that a product's name means, if it is a known one. Desks use all sorts."""
    words = [word for word in re.findall(r"[^\W_]+", fold(text)) if word not in _FILLERS]
    if set(words) & set(_WORDS["style"]["bermudan"]):
        return "bermudan"
    return _meaning(_WORDS["style"], text) or _meaning(_WORDS["style"], " ".join(words))


class CellReader:
    """Reads the cells of one table, whose other cells settle its date order and decimal mark."""

    def __init__(
        self, sheet: Sheet, header: Row, columns: dict[str, int], rows: list[Row], currency: str
    ) -> None:
        def texts(*roles: str) -> set[str]:
            return {row.at(columns[role]) for role in roles if role in columns for row in rows}

        self._dates = DateReader(texts("expiry", "start", "end", "tenor"))
        usual = {"."} if sheet.delimiter in (",", "") else set()
        self._marks = _marks_shown(texts("strike", "notional")) or usual
        self._strike_unit = cells.unit_in(header.at(columns["strike"]))
        self._relative = bool(_RELATIVE.search(fold(header.at(columns["strike"]))))
        self._market_currency = currency
        self._amount_heading = fold(header.at(columns["notional"]))
        titled = _TITLED_MULTIPLE.findall(fold(" | ".join(sheet.titles(header))))
        said = _CURRENCY.sub(" ", " ".join([self._amount_heading, *titled]))
        words = re.findall(r"10\^6|1e6|[a-z]+|(?:000)+s?", re.sub(r"[,.' ](?=000)", "", said))
        self._multiple = next((word for word in words if word in _MULTIPLES), "")
        self._sheet, self._amount_column = sheet, columns["notional"]

    def check_split(self, row: Row) -> None:
        """Unquoted, 25,000,000 is a notional of 25 that spills into the columns after it."""
        if self._sheet.delimiter != ",":
            return
        amount, after = row.at(self._amount_column), row.at(self._amount_column + 1)
        spills = re.fullmatch(r"\d{3}(?:\.\d+)?", after) and (after == "000" or not self._multiple)
        if spills and re.fullmatch(r"\D*\d{1,3}", amount):
            raise InputError(
                f"{self._sheet.place(row, self._amount_column)} (notional): '{amount},{after}' "
                "looks like one amount split at its commas; put quotes around it"
            )

    def read(self, role: str, text: str) -> Any:
        """The cell's meaning. One that some kind of trade may leave empty is then None."""
        if role in ("style", "type", "expiry", "settlement") and cells.is_missing(text):
            return None
        if role == "product":
            return product_in(text)
        if role in _WORDS:
            return self._word(_WORDS[role], text)
        if role in ("tenor", "start", "end", "currency") and cells.is_missing(text):
            return None
        return getattr(self, f"_{role}", self._when)(text)

    def _word(self, meanings: dict[Any, tuple[str, ...]], text: str) -> Any:
        if (meaning := _meaning(meanings, text)) is None:
            raise _refuse(text, " or ".join(spellings[0] for spellings in meanings.values()))
        return meaning

    def _expiry(self, text: str) -> Any:
        at_once = fold(text) in ("spot", "today") or read_tenor(text) == Tenor()
        return Tenor() if at_once else self._when(text)

    def _when(self, text: str) -> Any:
        if (value := cells.tenor(text) or self._dates(text)) is None:
            raise _refuse(text, f"a tenor, such as 6M or 10Y, up to {LONGEST_YEARS}Y, or a date")
        cells.check_days(value)
        return value

    def _start(self, text: str) -> Any:
        if (value := self._dates(text)) is None:
            raise _refuse(text, "a date")
        return value

    def _currency(self, text: str) -> None:
        code = _SIGNS.get(text, text.upper()[:3])
        if self._market_currency and code and code != self._market_currency:
            raise InputError(f"this is in {code}, but the market is in {self._market_currency}")

    def _strike(self, text: str) -> tuple[float, bool]:
        """The level, and whether it is an offset from the forward."""
        plain, number = cells.unwrapped(text), cells.offset(text)
        if number is None or number.unit == "bp/day":
            raise _refuse(text, "a strike, such as 3.2%, 0.032, ATM or ATM+50")
        follows = plain.startswith("at") or self._relative
        if self._relative and number.unit is None:
            number = number._replace(unit=self._strike_unit)
        if follows and number.unit is None and 0 < abs(number.value) < 5:
            raise InputError(f"{text!r} needs its unit, bp or %")
        unit = units.own_unit(number, "bp" if follows else self._strike_unit)
        level = units.decimal(number, unit)
        if not follows and (plain[0] == "+" or (plain[0] == "-" and unit == "bp")):
            raise InputError(f"{text!r} could be an offset; put ATM before it, or write it as 3.2%")
        bare = not unit and not _BARE_STRIKES[0] <= level <= _BARE_STRIKES[1]
        if bare or abs(level) > (1 if number.unit and not follows else _LARGEST_OFFSET):
            raise InputError(f"{text!r} reads as {level:.0%}; write a percentage with its % sign")
        if unit and not (number.unit or follows) and 0 < abs(level) < units.RATES.possible[0]:
            raise InputError(f"{text!r} reads as {level:.4%}; if that is so, write its unit too")
        return level, follows

    def _notional(self, text: str) -> float:
        for currency in _CURRENCY.findall(f"{self._amount_heading} {fold(text)}"):
            self._currency(currency)
        sign, digits, word = _split_amount(text) or ("", "", "")
        readings, multiple = _amounts(digits), _MULTIPLES[word or self._multiple]
        values = set(readings.values())
        if len(values) > 1:
            # Nobody trades a notional of 25.000 units, whatever the file's decimal mark.
            values = {readings[mark] for mark in self._marks}
            if len(values) != 1 or multiple * min(values) < 1000:
                either = " or ".join(f"{value:g}" for value in sorted(readings.values()))
                raise InputError(f"{text!r} could be {either}; write it without separators")
        if not values or (amount := multiple * values.pop()) > _LARGEST_NOTIONAL:
            raise _refuse(text, "an amount, such as 25,000,000 or 25m")
        if self._multiple and not word and amount > _LARGEST_SCALED:
            raise InputError(f"{text!r} reads as {amount:g}, by its heading; is it already whole?")
        return -amount if sign == "-" else amount
