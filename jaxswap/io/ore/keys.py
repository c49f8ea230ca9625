"""Which of an ORE file's lines are a market's own: by currency, and by the index in each key."""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.ore.lines import KEY_CACHE_SIZE, Line
from jaxswap.io.tables.text import Notes
from jaxswap.market.conventions import STANDARD, Convention, currency_of
from jaxswap.market.dates import read_tenor

OVERNIGHT_NAMES = {
    "USD": "USD-SOFR",
    "GBP": "GBP-SONIA",
    "EUR": "EUR-ESTR",
    "JPY": "JPY-TONA",
    "CHF": "CHF-SARON",
    "CAD": "CAD-CORRA",
    "AUD": "AUD-AONIA",
}
TERM_NAMES = {"EUR": "EUR-EURIBOR", "AUD": "AUD-BBSW"}

_MAIN_CURRENCIES = {"USD", "GBP", "EUR"}
_OVERNIGHT_TAGS = {"EUR-ESTR": "ESTE?R", "USD-FEDFUNDS": "FED"}
_OTHER_TAGS = r"[LT]IBOR|CDOR|TOIS|FED|SOFR|EONIA|PRIME|BSBY|AMERIBOR|SIFMA|BMA"
# SARON took the place of TOIS.
_END_OF_TOIS = np.datetime64("2018-01-01")
_KINDS = ("MM", "FRA", "IR_SWAP", "BASIS_SWAP", "MM_FUTURE", "OI_FUTURE", "SWAPTION")
_UNTAGGED = "if they are the convention's, say untagged = true in a market.toml"


class Quote(NamedTuple):
    """A line of the market's currency. `fields` is its key less the currency and the `tag`."""

    line: Line
    tag: str
    fields: tuple[str, ...]


class Unused(defaultdict[str, list[Line]]):
    """The lines that are left out, by the reason."""

    def __init__(self) -> None:
        super().__init__(list)

    def note(self, name: str, total: int, other_dates: int, notes: Notes) -> None:
        counts = Counter(line.key[0] for lines in self.values() for line in lines)
        if counts := counts + Counter({"blank or of other dates": other_dates}):
            kinds = listed(f"{count} {kind}" for kind, count in counts.most_common())
            notes.add(f"{name}: {counts.total()} of {total} quotes are not used ({kinds})")
        for reason, lines in self.items():
            if keys := listed(("/".join(line.key) for line in lines), 2):
                notes.add(f"{name}: not used, {reason}: {keys}")


@functools.lru_cache(maxsize=KEY_CACHE_SIZE)
def _parts(key: tuple[str, ...]) -> tuple[str, str, tuple[str, ...]]:
    """The currency, the tag and the other fields."""
    key = key[:-1] if key[-1] in ("P", "R") else key
    if key[0] == "BASIS_SWAP":
        tag = key[5] if len(key) == 7 else ""
        return "".join(key[4:5]), tag, (*key[:4], key[-1])
    rest = key[3:]
    tagged = bool(rest) and read_tenor(rest[0]) is None and not re.fullmatch(r"[\d.-]+", rest[0])
    return "".join(key[2:3]), rest[0] if tagged else "", (*key[:2], *rest[tagged:])


def currency_in(name: str, lines: list[Line]) -> str:
    def mentioned(kind: str) -> set[str]:
        return {_parts(line.key)[0] for line in lines if line.key[0] == kind}

    known = (mentioned("SWAPTION") or mentioned("IR_SWAP")) & OVERNIGHT_NAMES.keys()
    currencies = sorted(known & _MAIN_CURRENCIES or known)
    if len(currencies) > 1:
        raise InputError(f"{name}: it has {listed(currencies)}; name a convention in a market.toml")
    if not currencies:
        raise InputError(f"{name}: it has no swaptions or swaps in {', '.join(OVERNIGHT_NAMES)}")
    return currencies[0]


def quotes_in(lines: list[Line], currency: str, unused: Unused) -> list[Quote]:
    """The currency's quotes. Of a repeated key the first is kept, as in ORE."""
    quotes = dict[tuple[str, ...], Quote]()
    for line in lines:
        code, tag, fields = _parts(line.key)
        if code != currency or line.key[0] not in _KINDS:
            unused["being of another currency or kind"].append(line)
        elif quotes.setdefault(line.key, quote := Quote(line, tag, fields)) is not quote:
            unused["since the first of a repeated key wins"].append(line)
    return list(quotes.values())


def overnight_name(convention: Convention) -> str:
    """The name of the overnight index that goes with the convention."""
    is_fed_funds = convention.name == "USD-FEDFUNDS"
    return convention.name if is_fed_funds else OVERNIGHT_NAMES[currency_for(convention)]


def currency_for(convention: Convention) -> str:
    return currency_of(convention) or convention.name[:3]


@functools.lru_cache(maxsize=256)
def _index(tag: str, overnight: str) -> str:
    """What a tag names: "overnight", "term" (Euribor or BBSW), "other", or "" for no index."""
    if re.search("EURIBOR|BBSW", tag):
        return "term"
    if re.search(r"TERM|\d+M", tag):
        return "other"
    own_tag = _OVERNIGHT_TAGS.get(overnight, overnight[4:])
    if re.search(_OTHER_TAGS, re.sub(own_tag, "", tag)):
        return "other"
    return "overnight" if re.search(own_tag, tag) else ""


def _is_overnight(quote: Quote) -> bool:
    return quote.fields[0] in ("MM", "IR_SWAP") and quote.fields[3:4] == ("1D",)


def _term_swaps(quotes: Iterable[Quote]) -> set[str]:
    """The index tenors of the swaps that are on a term rate."""
    swaps = (x.fields for x in quotes if x.fields[0] == "IR_SWAP" and len(x.fields) == 5)
    return {fields[3] for fields in swaps} - {"1D"}


def default_convention(quotes: list[Quote], currency: str) -> Convention:
    """EUR and AUD swaptions are on the six-month rate, unless the file says or has only another."""
    vols = {_index(x.tag, OVERNIGHT_NAMES[currency]) for x in quotes if x.fields[0] == "SWAPTION"}
    indices = _term_swaps(quotes)
    if currency not in TERM_NAMES or "overnight" in vols or not indices & {"3M", "6M"}:
        return STANDARD[OVERNIGHT_NAMES[currency]]
    basis = any(x.fields[0] == "BASIS_SWAP" and {"3M", "6M"} <= set(x.fields) for x in quotes)
    tenor = "6M" if (basis and currency == "EUR") or "6M" in indices else "3M"
    return STANDARD[f"{TERM_NAMES[currency]}-{tenor}"]


def _one_source(quotes: list[Quote], unused: Unused) -> list[Quote]:
    """The quotes of one source, such as a clearing house. Untagged ones are preferred."""
    tags = sorted({quote.tag for quote in quotes})
    if len(tags) > 1 and tags[0]:
        advice = "keep the lines of only one"
        raise InputError(f"{quotes[0].line.place}: such quotes are tagged {listed(tags)}; {advice}")
    unused["beside the same kind with no tag"] += (x.line for x in quotes if x.tag != tags[0])
    return [quote for quote in quotes if quote.tag == tags[0]]


def on_own_index(
    quotes: list[Quote],
    today: np.datetime64,
    convention: Convention,
    untagged: bool,
    unused: Unused,
) -> list[Quote]:
    """The quotes on the convention's index. Keys that name it win over those that do not.

    In ORE's own set-up, an overnight rate in USD with no name is Fed Funds, and vols with none are
    on the term rate, if there is one. With `untagged`, both are the convention's.
    """
    overnight, groups, kept = overnight_name(convention), defaultdict(list), list[Quote]()
    for quote in quotes:
        kind = "vol" if quote.fields[0] == "SWAPTION" else "ois" if _is_overnight(quote) else "term"
        groups[kind].append((_index(quote.tag, overnight), quote))
    unnamed = {"USD-SOFR": "Fed Funds", "CHF-SARON": "TOIS" if today < _END_OF_TOIS else ""}
    foreign = {"ois": unnamed.get(overnight, "")}
    foreign["vol"] = "a term rate" * (convention.overnight and bool(_term_swaps(quotes)))
    for kind, members in groups.items():
        wanted = (
            "overnight" if kind == "ois" or (kind == "vol" and convention.overnight) else "term"
        )
        named = [quote for index, quote in members if index == wanted]
        no_index = [quote for index, quote in members if not index]
        unused["being on another index"] += (x.line for k, x in members if k not in ("", wanted))
        # One named deposit does not make a curve.
        if kind != "term" and any(quote.fields[0] != "MM" for quote in named):
            unused["beside those that name the index"] += (quote.line for quote in no_index)
        elif foreign.get(kind) and not untagged:
            unused[f"being taken as on {foreign[kind]} ({_UNTAGGED})"] += (x.line for x in no_index)
        else:
            named += no_index if kind == "term" else _one_source(no_index, unused)
        kept += named
    return kept
