"""The named fields of another system's trade: numbers, words, dates and conventions."""

import abc
import datetime
import functools
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import TypeVar

from jaxswap.core.errors import InputError
from jaxswap.io.tables import terms
from jaxswap.io.tables.text import fold
from jaxswap.market.closures import FIRST_YEAR, LAST_YEAR
from jaxswap.market.conventions import STANDARD, Convention
from jaxswap.market.dates import read_tenor

T = TypeVar("T")

US_30_360 = "30U/360"
_NUMBER = re.compile(r"[+-]?(?:[0-9]{1,18}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][+-]?0?[0-9]{1,2})?")
# As a spreadsheet saves an amount. A lone comma could be a decimal mark.
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2},[0-9]{3}(?:(?:,[0-9]{3})+|(?:,[0-9]{3})*\.[0-9]+)")
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1"), True)
_TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "0"), False)

_day_count_named = functools.lru_cache(maxsize=256)(terms.day_count_named)
_rule_named = functools.lru_cache(maxsize=256)(terms.rule_named)
calendar_named = functools.lru_cache(maxsize=256)(terms.calendar_named)


def number_in(text: str) -> Decimal | None:
    plain = text.replace(",", "") if _GROUPED.fullmatch(text) else fold(text)
    return Decimal(plain) if _NUMBER.fullmatch(plain) else None


def months_in(text: str) -> int | None:
    tenor = read_tenor(text[:20].upper().removeprefix("P"))
    return None if tenor is None or tenor.weeks or tenor.days else tenor.months


def checked_date(name: str, day: datetime.date) -> datetime.date:
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise InputError(f"{name} is {day}; it must be from {FIRST_YEAR} to {LAST_YEAR}")
    return day


@functools.lru_cache(maxsize=256)
def index_convention(text: str) -> Convention | None:
    """The index's convention: a standard one, EONIA, or a term rate of another tenor."""
    name = terms.index_named(text) or ""
    family, _, tenor = name.rpartition("-")
    if name == "EUR-EONIA":
        return Convention.named("EUR-ESTR", name=name)
    if name not in STANDARD and f"{family}-6M" in STANDARD and months_in(tenor):
        return Convention.named(f"{family}-6M", name=name, float_period=tenor)
    return STANDARD.get(name)


class Fields(abc.ABC):
    """Typed readers of a trade's fields. Each takes a name, and a default if it may be empty."""

    @abc.abstractmethod
    def text(self, name: str) -> str:
        """The field's text, or "". It is marked as read."""

    @abc.abstractmethod
    def label(self, name: str) -> str:
        """The field's name in a message."""

    @abc.abstractmethod
    def date(self, name: str) -> datetime.date: ...

    def read(
        self, name: str, parse: Callable[[str], T | None], wanted: str, default: T | None = None
    ) -> T:
        text = self.text(name)
        if (value := parse(text) if text else default) is None:
            shown = repr(text[:60]) if text else "missing"
            raise InputError(f"{self.label(name)} is {shown}; it must be {wanted}")
        return value

    def optional_date(self, name: str) -> datetime.date | None:
        return self.date(name) if self.text(name) else None

    def number(self, name: str, default: Decimal | None = None) -> Decimal:
        return self.read(name, number_in, "a plain number", default)

    def days(self, name: str, default: int = 0) -> int:
        def count(text: str) -> int | None:
            match = re.fullmatch(r"(-?[0-9]{1,2})(?:d|\.0+)?", fold(text))
            return int(match[1]) if match else None

        return self.read(name, count, "a few days, such as 2", default)

    def word(self, name: str, meanings: Mapping[str, T], default: T | None = None) -> T:
        """Look the field up in `meanings`, in any case. Errors omit one-letter spellings."""

        def meaning(text: str) -> T | None:
            plain = terms.squashed(text)
            return next((x for word, x in meanings.items() if word.lower() == plain), None)

        return self.read(name, meaning, " or ".join(x for x in meanings if len(x) > 1), default)

    def flag(self, name: str, default: bool | None = False) -> bool:
        return self.read(name, lambda text: _TRUTHS.get(text.lower()), "true or false", default)

    def refuse_flags(self, what: str, *names: str) -> None:
        for name in names:
            if self.flag(name):
                raise InputError(f"{self.label(name)} is true; {what} is not priced")

    def rule(self, name: str, default: str | None = None) -> str:
        return self.read(name, _rule_named, "a business day rule, such as Following", default)

    def day_count(self, name: str, us_spellings: str, default: str | None = None) -> str:
        def named(text: str) -> str | None:
            is_us = re.fullmatch(us_spellings, terms.squashed(text))
            return US_30_360 if is_us else _day_count_named(text)

        return self.read(
            name, named, "ACT/360, ACT/365F, ACT/ACT ISDA, 30/360, 30E/360 or 30U/360", default
        )

    def index(
        self, name: str, named: Callable[[str], Convention | None] = index_convention
    ) -> Convention:
        return self.read(name, named, "an index that we have, such as USD-SOFR or EUR-EURIBOR-6M")
