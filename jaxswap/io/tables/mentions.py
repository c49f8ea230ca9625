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
_FREQUENCY = "semi[ -]annual(?:ly)?|" + "|".join(
    x for words in FREQUENCIES.values() for x in words if len(x) > 3
)
_LEG = re.compile(rf"(?:\b({_FREQUENCY}|\d+[my])\W{{1,3}})?({_DAY_COUNT})")
_RATE_NAME = re.compile(
    rf"(?=.*(?:{_CURRENCIES}|{_INDICES}))(?:{_INDICES}|{_CURRENCIES}|\d\d?m|ois|[\W_])+"
)
# A title with these words may name an index other than the curve's own.
_OTHER_INDEX_CONTEXT = r"discount|csa|collateral|transition|fallback"
_AS_OF = re.compile(r"\b(?:as ?of|as at|cob|(?:valuation|market|curve) date|^date)\b\W*(.{6,30})")


def _other_leg(text: str, convention: Convention, fixed: bool = False) -> str | None:
    """The first frequency and day count in `text`, unless one of them matches a leg's."""
    legs = [
        (convention.fixed_period, convention.fixed_day_count),
        (convention.float_period, convention.float_day_count),
    ][: 1 if fixed else 2]
    matches = list(_LEG.finditer(text))
    for match in matches:
        # In prose, the 3M of "LIBOR 3M ACT/360" may be the index's.
        frequency = match[1] if match[1] and (match[1][0].isalpha() or match[0] == text) else None
        if any(
            is_spelling(match[2], x) and (not frequency or is_period(frequency, p)) for p, x in legs
        ):
            return None
    return matches[0][0] if matches else None


def contradicts(heading: str, text: str, convention: Convention) -> bool:
    """Whether a cell names a currency, index or leg's terms other than the convention's."""
    plain = fold(text[:60])
    if _LEG.fullmatch(plain):
        return bool(_other_leg(plain, convention, "fixed" in fold(heading)))
    name = re.sub(r"\b(swaps?|irs|curve)\b", "", plain)
    is_name = index_named(convention.name) and _RATE_NAME.fullmatch(name)
    return bool(is_name) and not is_own_index(name, convention)


def check_titles(sheet: Sheet, titles: Sequence[str], convention: Convention) -> None:
    """Refuse a table whose titles name another currency or index, and not the convention's."""
    currency, text = currency_of(convention), " | ".join(title[:200] for title in titles)
    codes = re.findall(rf"\b(?:{_CURRENCIES.upper()})\b", text)
    indices = re.findall(rf"(?<![a-z])(?:{_INDICES})(?![a-z])", fold(text))
    # A custom convention may be on any index.
    names_own_index = not index_named(convention.name) or any(
        is_own_index(x, convention) for x in indices
    )
    others = [] if names_own_index or re.search(_OTHER_INDEX_CONTEXT, fold(text)) else indices
    if currency and (named := codes * (currency not in codes) + others):
        raise InputError(
            f"{sheet.name}: its title speaks of {named[0].upper()}, but the convention is "
            f"{convention.name}; correct the one that is wrong"
        )


def check_leg(sheet: Sheet, texts: Sequence[str], convention: Convention) -> None:
    """Refuse rates whose title or heading gives another frequency or day count."""
    if leg := _other_leg(fold(" | ".join(text[:200] for text in texts)), convention):
        raise InputError(
            f"{sheet.name}: its rates are said to be {leg.upper()}, but would be read on "
            f"{convention.fixed_day_count}; give this table's convention, or discount factors"
        )


def note_date(sheet: Sheet, header: Row, today: np.datetime64, notes: Notes) -> None:
    """Note a title whose date is not the market's. Titles are free text, so it is no error."""
    for match in filter(None, (_AS_OF.search(headers.words(x)) for x in sheet.titles(header))):
        words = match[1].split()
        dates = [
            x for k in (1, 3) for x in possible_dates(" ".join(words[:k]).strip(",.;)")).values()
        ]
        if dates and today not in np.array(dates, "M8[D]"):
            notes.add(f"{sheet.name}: its title is dated {dates[0]}, and the market {today}")
