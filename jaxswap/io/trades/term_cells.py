"""The cells that give a trade's own terms. Each reader takes a cell that is not empty."""

import re
from collections.abc import Callable
from typing import Any

from jaxswap.core.errors import InputError
from jaxswap.io.tables import cells, terms
from jaxswap.io.tables.text import fold
from jaxswap.market.calendars import CALENDARS, RULES, STUBS
from jaxswap.market.contracts import Listed, with_period
from jaxswap.market.conventions import Convention
from jaxswap.market.dates import DAY_COUNTS, Tenor, read_tenor

_MOST_DAYS, _LONGEST_NOTICE = 30, 730
_FLAGS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(
    ("no", "n", "false", "0"), False
)
_STUBS = {
    **dict.fromkeys(("shortfront", "shortinitial", "initial", "shortfirst"), "front"),
    **dict.fromkeys(("shortback", "shortfinal", "final", "shortlast"), "back"),
    **dict.fromkeys(("longinitial", "longfirst"), "long-front"),
    **dict.fromkeys(("longfinal", "longlast"), "long-back"),
} | {stub.replace("-", ""): stub for stub in STUBS}
_FIXINGS = {"advance": "advance", "inadvance": "advance", "arrears": "arrears",
            "inarrears": "arrears"}  # fmt: skip
_BUSINESS_DAYS = r"b|bd|bds|busdays?|businessdays?"
_LARGEST_GEARING = 25


def refusal(text: str, wanted: str) -> InputError:
    return InputError(f"{text[:60]!r} is not {wanted}" if text else f"it is empty; give {wanted}")


def _one_of(named: Callable[[str], Any], choices: Any) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        if (meaning := named(text)) is None:
            raise refusal(text, " or ".join(choices))
        return meaning

    return read


def _among(words: dict[str, Any], *choices: str) -> Callable[[str], Any]:
    return _one_of(lambda text: words.get(terms.squashed(text)), choices)


def _months(text: str) -> int:
    named = (k for k, words in terms.FREQUENCIES.items() if terms.squashed(text) in words)
    months = next(named, None) or (read_tenor(fold(text).removeprefix("p")) or Tenor()).months
    if not months:
        raise refusal(text, "a period of whole months, such as 3M, 6M or 1Y")
    return months


def _days(text: str) -> int:
    match = re.fullmatch(
        rf"(\d\d?)(?:\.0*)?(?:d|days?|{_BUSINESS_DAYS})?", fold(text).replace(" ", "")
    )
    if not match or int(match[1]) > _MOST_DAYS:
        raise refusal(text, f"a number of business days, from 0 to {_MOST_DAYS}")
    return int(match[1])


def _notice(text: str) -> tuple[int, bool]:
    """The days, and whether they are calendar days."""
    pattern = rf"(\d{{1,3}})(?:({_BUSINESS_DAYS})|(c|cd|cds|calendardays?))?"
    match = re.fullmatch(pattern, fold(text).replace(" ", ""))
    if not match or int(match[1]) > _LONGEST_NOTICE or (int(match[1]) and match.lastindex == 1):
        raise refusal(text, "business or calendar days, such as 5BD or 30CD")
    return int(match[1]), bool(match[3])


def _roll(text: str) -> str | int:
    if (plain := terms.squashed(text)) in ("imm", "eom"):
        return "imm" if plain == "imm" else 31
    if not (
        match := re.fullmatch(r"(?:day ?)?([1-9]|[12]\d|3[01])(?:st|nd|rd|th|\.0)?", fold(text))
    ):
        raise refusal(text, "IMM, EOM or a day of the month")
    return int(match[1])


def _price(text: str) -> float:
    """A future's, as its rate."""
    if (number := cells.quantity(text)) is None or number.unit or not 50 < number.value < 110:
        raise refusal(text, "a future's price, such as 96.25")
    return (100 - number.value) / 100


def _number(text: str) -> float:
    if (number := cells.quantity(text)) is None or number.unit:
        raise refusal(text, "a number with no unit")
    return number.value


def _gearing(text: str) -> float | None:
    number = cells.quantity(text)
    if number is None or number.unit not in (None, "percent") or not number.value:
        raise refusal(text, "a gearing other than 0, such as 1.5 or 80%")
    if abs(gearing := number.value / (100 if number.unit else 1)) > _LARGEST_GEARING:
        raise InputError(f"{text!r} reads as {gearing:g} times the rate; write a percentage with %")
    return None if gearing == 1 else gearing


def _correlation(text: str) -> float:
    number = cells.quantity(text)
    if number is None or number.unit not in (None, "percent"):
        raise refusal(text, "a correlation, such as 0.85 or 85%")
    if abs(correlation := number.value / (100 if number.unit else 1)) > 1:
        raise InputError(f"{text!r} is not between -1 and 1; write a percentage with %")
    return correlation


def index_in(text: str, convention: Convention) -> str | None:
    """None for a term rate of the market's family, whose tenor is not given."""
    if name := terms.index_named(text):
        return name
    if terms.is_own_index(text, convention) or fold(text) == fold(convention.name):
        return convention.name if convention.overnight or re.search(r"\d", text) else None
    if (tenor := read_tenor(text)) and tenor.months and not convention.overnight:
        return with_period(convention.name, str(tenor))
    raise refusal(text, f"a known index, such as {convention.name}")


def listed_in(text: str, read: Callable[[str], Any]) -> Listed:
    parts = [part.strip() for part in text.removesuffix(";").split(";")]
    repeats = len(parts) > 1 and parts[-1] in ("...", "\u2026")
    return Listed(tuple(map(read, parts[: len(parts) - repeats])), repeats)


def _period(text: str) -> str:
    return str(Tenor(_months(text)))


_day_count = _one_of(terms.day_count_named, DAY_COUNTS)
_calendar, _rule = (
    _one_of(terms.calendar_named, [*CALENDARS, "several joined by +"]),
    _one_of(terms.rule_named, RULES),
)
_stub, _flag = _among(_STUBS, *STUBS), _among(_FLAGS, "yes", "no")
READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("fixed_frequency", "float_frequency"), _period),
    **dict.fromkeys(("fixed_day_count", "float_day_count"), _day_count),
    **dict.fromkeys(("calendar", "float_calendar"), _calendar),
    **dict.fromkeys(("business_day_rule", "float_business_day_rule"), _rule),
    **dict.fromkeys(("stub", "float_stub"), _stub),
    **dict.fromkeys(("end_of_month", "observation_shift", "arrears"), _flag),
    **dict.fromkeys(("payment_lag", "lookback", "lockout"), _days),
    "fixing": _among(_FIXINGS, "arrears", "advance"),
    "call_frequency": _months,
    "notice": _notice,
    "roll": _roll,
    "price": _price,
}
# By what a product's own `Column` holds. A rate needs the rest of its table, for its unit.
PRODUCT_READERS: dict[str, Callable[[str], Any]] = {
    "number": _number,
    "gearing": _gearing,
    "correlation": _correlation,
    "tenor": _period,
}
