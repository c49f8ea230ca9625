"""Amounts of money as people type them: their separators, multiples and currencies."""

import re
from collections.abc import Iterable

from jaxswap.io.tables import cells
from jaxswap.io.tables.text import fold

MULTIPLES = {
    "": 1.0,
    **dict.fromkeys(("k", "thousand", "thousands", "000", "000s"), 1e3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "mln", "mil", "million", "millions"), 1e6),
    **dict.fromkeys(("mill", "mlns", "mns", "10^6", "1e6", "000000"), 1e6),
    **dict.fromkeys(("b", "bn", "billion", "billions"), 1e9),
}
_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP"}
CURRENCY = re.compile(r"[$€£]|eur(?:os?)?|usd|gbp|\b(?:aud|cad|chf|dkk|jpy|nok|nzd|sek)\b")
_AMOUNT = re.compile(r"([+-]?) ?([\d.,][\d.,' ]*?(?:e[+-]?\d+)?) ?([a-z]*)")
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?|\d+(?:{1}\d*)?(?:e[+-]?\d\d?)?|{1}\d+"
_SPELLINGS = {
    mark: re.compile(_GROUPED.format(f"[{group}' ]", f"[{mark}]")) for mark, group in (".,", ",.")
}


def readings_of(digits: str) -> dict[str, float]:
    """The value of `digits` under each decimal mark with which it is well formed."""
    if digits.isdecimal():
        return dict.fromkeys(_SPELLINGS, float(digits))
    return {
        mark: float(re.sub(rf"[^\de+\-{mark}]", "", digits).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(digits)
    }


def split_amount(text: str) -> tuple[str, ...] | None:
    """The sign, the digits and the word for a multiple."""
    plain = CURRENCY.sub("", cells.unwrapped(text[:100])).strip()
    match = _AMOUNT.fullmatch(f"-{plain[:-1]}" if plain.endswith("-") else plain)
    return match.groups() if match and match[3] in MULTIPLES else None


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks of those numbers that can be read in only one way."""
    parts = (split_amount(text.rstrip("% ")) for text in texts if not text.isdecimal())
    readings = (readings_of(match[1]) for match in parts if match)
    return {mark for reading in readings if len(reading) == 1 for mark in reading}


def currency_in(text: str) -> str:
    return _SIGNS.get(text, text.upper()[:3])


def is_multiple(text: str) -> bool:
    return bool(text) and fold(text) in MULTIPLES
