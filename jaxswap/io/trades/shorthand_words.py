"""The words of a trader's shorthand, each with its role. What they make together comes later."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from jaxswap.core.errors import InputError
from jaxswap.io.tables.date_cells import possible_dates
from jaxswap.io.tables.text import fold
from jaxswap.io.trades.amounts import CURRENCY, MULTIPLES
from jaxswap.market.dates import LONGEST_YEARS, read_tenor

# The columns of a trades file that a quote may set, as `name=value`.
OWN_TERMS = (
    "index", "start", "spread", "notice", "call_frequency", "fixed_frequency", "float_frequency",
    "fixed_day_count", "float_day_count", "stub", "roll", "calendar", "business_day_rule",
    "end_of_month", "payment_lag", "lookback", "observation_shift", "lockout", "fixing",
)  # fmt: skip
_KEYWORDS = {
    ("side", "payer"): r"payers?|pyr|pay(?: fixed)?",
    ("side", "receiver"): r"receivers?|rcvr|recv|rec(?:eive)?(?: fixed)?",
    ("product", "straddle"): r"straddles?|strad",
    ("product", "strangle"): r"strangles?",
    ("product", "risk reversal"): r"risk[ -]?reversal|rr",
    ("product", "cap"): r"caps?",
    ("product", "floor"): r"floors?",
    ("product", "collar"): r"collars?",
    ("product", "swap"): r"swap|irs",
    ("style", "bermudan"): r"bermudan?|berm",
    ("style", "european"): r"european",
    ("swaption", True): r"swaptions?",
    ("position", "long"): r"long|buy",
    ("position", "short"): r"short|sell",
    ("settlement", "collateralised"): r"collaterali[sz]ed(?: cash)?",
    ("settlement", "par yield"): r"(?:cash )?(?:par[ -]yield|irr)",
    ("settlement", "cash"): r"cash(?:[ -]settle(?:d|ment))?",
    ("settlement", "physical"): r"phys(?:ical)?(?:[ -]settlement)?",
}
_NUMBER = r"(?:\d+(?:\.\d+)?|\.\d+)"
_TENOR = rf"(?:\d+y\d+m|{_NUMBER}(?:y(?:rs?|ears?)?|m(?:o|ths?|onths?)?|w(?:ks?|eeks?)?|d))"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}?"
_DATE = rf"(?:\d{{4}}-\d\d-\d\d|\d\d?-?{_MONTH}-?(?:\d\d){{1,2}}|\d\d?[/.]\d\d?[/.]\d{{4}})"
_STRIKE = rf"(?:atmf?(?: ?[+-] ?{_NUMBER}(?: ?bps?| ?%)?)?|-?{_NUMBER} ?%)"
_MONEY = rf"(?:{CURRENCY.pattern})"
_DIGITS = rf"(?:[1-9]\d{{0,2}}(?:,\d{{3}})+(?:\.\d+)?|{_NUMBER}(?:e\d\d?)?)"
_MULTIPLE = "|".join(sorted(filter(str.isalpha, MULTIPLES), key=len, reverse=True))
_TIMING = r"(spot|forward|fwd)"
# The months in which a market quotes. Any other number before a lone m means millions.
_QUOTED_MONTHS = {*range(1, 13), 15, 18, 21, 24, 30, 36}
_LEAST_BARE_SIZE = 1000
_LONGEST = 300


class Word(NamedTuple):
    """`text` is as it was typed, in lower case. `place` counts the words before it."""

    role: str
    meaning: Any
    text: str
    place: int


class Premium(NamedTuple):
    """What the long side pays: money or, if `per_unit`, a share of the notional."""

    amount: float
    per_unit: bool = False
    forward: bool = False


def _when(text: str) -> str:
    """A tenor or a date, as a trades file has it."""
    if text == "spot":
        return text
    if re.fullmatch(_DATE, text):
        dates = sorted(map(str, set(possible_dates(text).values())))
        if len(dates) != 1:
            cause = f"could be {' or '.join(dates)}; write it as YYYY-MM-DD"
            raise InputError(cause if dates else "there is no such date")
        return dates[0]
    if not (tenor := read_tenor(text)) or not tenor.years:
        raise InputError(f"a tenor must be whole days, weeks or months, up to {LONGEST_YEARS}Y")
    return str(tenor)


def _in_years(text: str) -> str:
    return _when(text if text[-1].isalpha() else f"{text}y")


def _money(digits: str, multiple: str | None) -> float:
    return float(digits.replace(",", "")) * MULTIPLES[multiple or ""]


def _premium(before: str, sign: str, currency: str, digits: str, unit: str, after: str) -> Any:
    timings = {timing != "spot" for timing in (before, after) if timing}
    if len(timings) > 1:
        raise InputError("it cannot be both spot and forward")
    share = {"bp": 1e-4, "bps": 1e-4, "%": 1e-2}.get(unit)
    amount = _money(digits, None) * share if share else _money(digits, unit)
    if not unit and 0 < amount < _LEAST_BARE_SIZE:
        raise InputError("it needs its unit, as in 150bp, 1.5% or 250k")
    yield "premium", Premium(-amount if sign else amount, bool(share), True in timings)
    if currency:
        yield "currency", currency


def _size(currency: str, digits: str, multiple: str) -> Any:
    amount = _money(digits, multiple)
    if not (multiple or currency) and re.fullmatch(r"20\d{6}", digits) and possible_dates(digits):
        raise InputError("could be a date or a size; write 2025-03-17, or 20mm")
    if not multiple and amount < _LEAST_BARE_SIZE:
        raise InputError("it needs its unit, as in 3.25%, ATM+25, 10Y, 100m or premium 150bp")
    if not amount:
        raise InputError("a size must be above 0")
    yield "size", amount
    if currency:
        yield "currency", currency


def _months_or_millions(digits: str) -> Any:
    if int(digits) in _QUOTED_MONTHS:
        return [("months or millions", int(digits))]
    return _size("", digits, "m")


def _own_term(name: str, value: str) -> Any:
    if name not in OWN_TERMS:
        raise InputError(f"no term has that name; there are {', '.join(OWN_TERMS)}")
    return [(f"{name}=", _when(value) if name == "start" else value)]


# The first that matches whole words wins. Each gives roles and their meanings.
_READERS: list[tuple[str, Callable[..., Any]]] = [
    (rf"(?:{_TIMING} )?prem(?:ium)? ?[= ] ?(-?)({_MONEY})? ?({_DIGITS})"
     rf"(?: ?(bps?|%|{_MULTIPLE}))?(?: {_TIMING}(?! ?x))?", _premium),
    (r"zero[ -]?(?:cost|premium)|costless", lambda: [("premium", Premium(0.0))]),
    (rf"(?:@ ?|(?:at|strike) |(?:k|strike)=)?({_STRIKE})(?: ?/ ?({_STRIKE}))?",
     lambda *strikes: [("strike", x.replace(" ", "")) for x in strikes if x]),
    (r"([a-z_]+)=([^ ,]+)", _own_term),
    (rf"({_TENOR}|{_NUMBER}) ?nc ?({_TENOR}|{_NUMBER})",
     lambda *pair: [("no-call", tuple(map(_in_years, pair)))]),
    (rf"({_DATE}|{_TENOR}|spot) ?(?:x|\*|into) ?({_DATE}|{_TENOR})",
     lambda *pair: [("pair", tuple(map(_when, pair)))]),
    (rf"({_NUMBER}) ?x ?({_NUMBER})", lambda *pair: [("bare pair", tuple(map(_in_years, pair)))]),
    (rf"({_TENOR})({_TENOR})", lambda *pair: [("joined pair", tuple(map(_when, pair)))]),
    (r"(\d+)m", _months_or_millions),
    (rf"({_DATE})", lambda text: [("date", _when(text))]),
    (rf"({_MONEY})?({_DIGITS})(?: ?({_MULTIPLE}))?", _size),
    (rf"({_TENOR})", lambda text: [("tenor", _when(text))]),
    (f"({_MONEY})", lambda code: [("currency", code)]),
    *((spellings, lambda word=word: [word]) for word, spellings in _KEYWORDS.items()),
]  # fmt: skip
_PATTERNS = [(re.compile(rf"(?:{x})(?:,? |,?$|,(?=\D))", re.ASCII), read) for x, read in _READERS]
_HINTS = {
    r"call|put": "could be on the rate or on the bond; write payer or receiver",
    r"[+-][\d.]+(?:bps?)?|[\d.]+bps?": "write a strike as ATM+25 or 3.25%, or say premium 25bp",
    r"-[\d.]+[a-z]+": "a size has no sign; write sell",
    r"prem(?:ium)?": "its amount must follow it, as in premium 150bp or premium 1.5m",
    r"spot|forward|fwd": "it goes with a premium, as in forward premium 150bp",
    r".*": "not understood; a quote reads like '1Yx10Y payer ATM+25 100m'",
}


def words_in(text: str) -> Iterator[Word]:
    """An error begins with the word that caused it."""
    if len(text) > _LONGEST:
        raise InputError(f"it is longer than {_LONGEST} characters; give each quote by itself")
    rest, place = fold(text), 0
    while rest:
        match, read = next(((m, x) for p, x in _PATTERNS if (m := p.match(rest))), (None, None))
        if match is None or read is None:
            word = rest.split()[0]
            hint = next(x for pattern, x in _HINTS.items() if re.fullmatch(pattern, word))
            raise InputError(f"{word!r}: {hint}")
        word, rest = match[0].rstrip(", "), rest[match.end() :]
        try:
            meanings = list(read(*match.groups("")))
        except InputError as error:
            raise InputError(f"{word!r}: {error}") from None
        yield from (Word(role, meaning, word, place) for role, meaning in meanings)
        place += 1
