"""Currencies, indices, day counts and dates that a title or a stray cell mentions."""

import re
from collections.abc import Sequence

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.io.tables import headers
from jaxswap.io.tables.date_cells import possible_dates
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.terms import FREQUENCIES, index_named, is_own_index, is_period, is_spelling
from jaxswap.io.tables.text import Notes, fold
from jaxswap.market.conventions import CURRENCIES, Convention, currency_of

_CURRENCIES = "|".join(CURRENCIES).lower()
_INDICES = (
    r"sofr|sonia|este?r|€str|eonia|euribor|libor|fed(?:eral)? ?funds?|effr|bsby|tonar?|tibor|saron"
    r"|corra|cdor|aonia|bbsw"
)
_DAY_COUNT = r"(?:act(?:ual)? ?/ ?(?:360|365(?:f| fixed)?|act(?:ual)?)|30e? ?/ ?360)"
_OFTEN = "semi[ -]annual(?:ly)?|" + "|".join(
    x for words in FREQUENCIES.values() for x in words if len(x) > 3
)
_LEG = re.compile(rf"(?:\b({_OFTEN}|\d+[my])\W{{1,3}})?({_DAY_COUNT})")
_RATE_NAME = re.compile(
    rf"(?=.*(?:{_CURRENCIES}|{_INDICES}))(?:{_INDICES}|{_CURRENCIES}|\d\d?m|ois|[\W_])+"
)
# What a curve is discounted on, or replaces, says nothing of its own rate.
_BESIDE_THE_POINT = r"discount|csa|collateral|transition|fallback"
_AS_OF = re.compile(r"\b(?:as ?of|as at|cob|(?:valuation|market|curve) date|^date)\b\W*(.{6,30})")


def _other_leg(text: str, convention: Convention, fixed: bool = False) -> str | None:
    """A frequency and day count that are mentioned, if none such is either leg's."""
    legs = [
        (convention.fixed_period, convention.fixed_day_count),
        (convention.float_period, convention.float_day_count),
    ][: 1 if fixed else 2]
    found = list(_LEG.finditer(text))
    for match in found:
        # In prose, the 3M of "LIBOR 3M ACT/360" may be the index's.
        often = match[1] if match[1] and (match[1][0].isalpha() or match[0] == text) else None
        if any(is_spelling(match[2], x) and (not often or is_period(often, p)) for p, x in legs):
            return None
    return found[0][0] if found else None


def contradicts(heading: str, text: str, convention: Convention) -> bool:
    """Whether a cell holds just a currency, an index or a leg's terms, and not the convention's."""
    plain = fold(text[:60])
    if _LEG.fullmatch(plain):
        return bool(_other_leg(plain, convention, "fixed" in fold(heading)))
    name = re.sub(r"\b(swaps?|irs|curve)\b", "", plain)
    is_name = index_named(convention.name) and _RATE_NAME.fullmatch(name)
    return bool(is_name) and not is_own_index(name, convention)


def check_titles(sheet: Sheet, titles: Sequence[str], convention: Convention) -> None:
    """Refuse a table whose titles name a currency or an index, and never the convention's."""
    currency, text = currency_of(convention), " | ".join(title[:200] for title in titles)
    codes = re.findall(rf"\b(?:{_CURRENCIES.upper()})\b", text)
    indices = re.findall(rf"(?<![a-z])(?:{_INDICES})(?![a-z])", fold(text))
    # A convention with a name of its own may be on any index.
    own = not index_named(convention.name) or any(is_own_index(x, convention) for x in indices)
    others = [] if own or re.search(_BESIDE_THE_POINT, fold(text)) else indices
    if currency and (named := codes * (currency not in codes) + others):
        raise InputError(
            f"{sheet.name}: its title speaks of {named[0].upper()}, but the convention is "
            f"{convention.name}; correct the one that is wrong"
        )


def check_leg(sheet: Sheet, texts: Sequence[str], convention: Convention) -> None:
    """Refuse rates that a title or their heading puts on other terms than they are read on."""
    if leg := _other_leg(fold(" | ".join(text[:200] for text in texts)), convention):
        raise InputError(
            f"{sheet.name}: its rates are said to be {leg.upper()}, but would be read on "
            f"{convention.fixed_day_count}; give this table's convention, or discount factors"
        )


def note_date(sheet: Sheet, header: Row, today: np.datetime64, notes: Notes) -> None:
    """A title is prose, so another date in it is pointed out and not refused."""
    for match in filter(None, (_AS_OF.search(headers.words(x)) for x in sheet.titles(header))):
        words = match[1].split()
        dates = [
            x for k in (1, 3) for x in possible_dates(" ".join(words[:k]).strip(",.;)")).values()
        ]
        if dates and today not in np.array(dates, "M8[D]"):
            notes.add(f"{sheet.name}: its title is dated {dates[0]}, and the market {today}")
