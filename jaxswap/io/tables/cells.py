"""Numbers and tenors, as people type them. Each reader returns None for other text."""

import functools
import re
from typing import NamedTuple

from jaxswap.core.errors import InputError
from jaxswap.io.tables.text import fold
from jaxswap.market.dates import Tenor, read_tenor, tenor_of_years

ONE_DAY = {"on": "ON", "o/n": "ON", "overnight": "ON", "tn": "TN", "t/n": "TN", "sn": "SN",
           "s/n": "SN"}  # fmt: skip

_MISSING = {"", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "n.a", "nan", "null", "none",
            "nil"}  # fmt: skip
_PER_DAY = r"bps?\s?(?:/|per )\s?(?:business )?d(?:ay)?|daily bps?|bps? daily|bpd"
_PER_YEAR = r"(?:bps?|basis points?)(?:\s?(?:/|per )\s?(?:y|yr|year|annum))?"
UNIT = re.compile(
    rf"(?P<day>(?<![a-z])(?:{_PER_DAY})(?![a-z]))|(?P<bp>(?<![a-z]){_PER_YEAR}(?![a-z]))"
    r"|(?P<percent>%|\b(?:percent|per cent|pct)\b)|(?P<decimal>\bdecimals?\b)"
)
# In "Daily report", unlike "Daily normal vols", the word is no unit.
_DAILY = re.compile(
    r"\bdaily (?:(?:atm|normal|implied|swaption) )*vol|\bdaily ?(?:[,)|]|$)|\b(?:per|bps?) day\b"
)
_NUMBER = re.compile(r"([+-]?) ?((?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,3})?)(-?) ?(.*)")


class Quantity(NamedTuple):
    """A number, and the unit written in its own cell if any."""

    value: float
    unit: str | None


def is_failed_lookup(text: str) -> bool:
    """A spreadsheet's #N/A, with or without a data vendor's reason after it."""
    return "#" in text and fold(text).startswith("#n/a")


def is_blank(text: str) -> bool:
    """Whether a cell was left empty on purpose, so that a default may stand in."""
    return fold(text) in _MISSING


def is_missing(text: str) -> bool:
    return is_blank(text) or is_failed_lookup(text)


def unit_in(text: str) -> str | None:
    """The unit that a heading mentions."""
    words = fold(text).replace("_", " ")
    if not (match := UNIT.search(words)):
        return None
    daily = match.lastgroup == "bp" and _DAILY.search(words)
    return "bp/day" if daily or match.lastgroup == "day" else match.lastgroup


def unwrapped(text: str) -> str:
    """Folded text without a spreadsheet's `="..."` or leading `'`, and with (1) as -1."""
    text = fold(text)
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def quantity(text: str) -> Quantity | None:
    """A rate, vol or offset. These stay under 1,000, so a lone comma is a decimal mark."""
    match = _NUMBER.fullmatch(unwrapped(text)) if len(text) < 100 else None
    if not match or (match[1] and match[3]) or (match[4] and not UNIT.fullmatch(match[4])):
        return None
    value = float(match[2].replace(",", ".")) * (-1 if "-" in match[1] + match[3] else 1)
    return Quantity(value, unit_in(match[4])) if abs(value) < 1e100 else None


def offset(text: str) -> Quantity | None:
    """A distance from the forward: ATM, ATM+50, -100, +0.5%."""
    match = re.fullmatch(r"(?:atmf?|at[ -]the[ -]money) ?([+-].*)?", unwrapped(text))
    if not match:
        return quantity(text)
    return quantity(match[1]) if match[1] else Quantity(0.0, "bp")


@functools.lru_cache(maxsize=4096)
def tenor(text: str, *, years: bool = True) -> Tenor | None:
    """A positive tenor. If `years`, a plain number counts as that many years."""
    parsed = read_tenor(unwrapped(text))
    if parsed is None and years and (number := quantity(text)) and number.unit is None:
        parsed = tenor_of_years(number.value)
    return parsed if parsed and parsed.years > 0 else None


def check_days(period: object) -> None:
    """Refuse over 5D: days count as business days here, but 90D usually means calendar days."""
    if isinstance(period, Tenor) and period.days > 5:
        raise InputError(f"{period} could be calendar or business days; write weeks or months")


def tenor_pair(text: str) -> tuple[Tenor, Tenor] | None:
    """An expiry and a tenor in one cell: 10Y x 5Y, 10y10y, 1M-5Y, 3M into 2Y, 10x5."""
    folded = unwrapped(text)[:60]
    parts = re.split(r" ?(?:x|into|[/*_-]) ?", folded)
    if len(parts) != 2:
        parts = re.findall(r"[\d.]+ ?[a-z]+ ?", folded)
        parts = parts if "".join(parts) == folded else []
    first, second = (tenor(part) for part in parts) if len(parts) == 2 else (None, None)
    return (first, second) if first and second else None
