"""The usual spellings of a convention's terms."""

import functools
import re
from collections.abc import Iterable

from jaxswap.io.tables.text import fold
from jaxswap.market.calendars import RULES, whole_months
from jaxswap.market.closures import CALENDARS
from jaxswap.market.conventions import Convention, currency_of
from jaxswap.market.dates import DAY_COUNTS, Tenor, read_tenor

FREQUENCIES = {
    12: ("a", "y", "annual", "annually", "yearly", "1"),
    6: ("s", "sa", "semi", "semiannual", "semiannually", "2"),
    3: ("q", "quarterly", "4"),
    1: ("m", "monthly", "12"),
}
_SPELLINGS = {
    "ACT/360": ("act360", "a360", "actual360"),
    "ACT/365F": (
        "act365",
        "act365f",
        "a365",
        "a365f",
        "act365fixed",
        "actual365fixed",
        "actual365",
    ),
    "ACT/ACT": ("actact", "actactisda", "actualactual", "actualactualisda", "actisda"),
    "30/360": ("30360", "30360bondbasis", "bondbasis", "30360isda", "thirty360", "30a360"),
    "30U/360": ("30360us", "30us360", "30360sia"),
    "30E/360": (
        "30e360",
        "30e360eurobondbasis",
        "eurobondbasis",
        "30360eurobondbasis",
        "30360icma",
    ),
    "TARGET": ("target", "target2", "t2", "tgt", "euta", "te", "eur"),
    "SOFR": ("sofr", "ussofr", "usgs"),
    "LONDON": ("london", "gblo", "uk", "gb", "ln", "gbp"),
    "NEW-YORK": ("usny", "nyfd", "nyc", "fed", "federalreserve", "usfed"),
    "TOKYO": ("jpto", "japan", "jp", "tyo", "jpy"),
    "ZURICH": ("chzu", "zürich", "switzerland", "ch", "zub", "chf"),
    "TORONTO": ("cato", "canada", "ca", "trb", "cad"),
    "SYDNEY": ("ausy", "australia", "au", "syb", "aud"),
    "NONE": ("nullcalendar", "noholidays"),
    "WEEKENDS": ("weekendsonly", "satsun"),
    "modified-following": ("modfollowing", "modfollow", "modifiedf", "mf"),
    "following": ("follow", "f"),
    "modified-preceding": ("modpreceding", "modprecede", "modifiedp", "mp"),
    "preceding": ("precede", "p"),
    "unadjusted": ("noadjust", "none", "indiff", "u"),
}
_OVERNIGHT = {
    "USD-SOFR": "sofr|sofrrate(index)?|securedovernightfinancingrate",
    "USD-FEDFUNDS": "(effective)?fed(eral)?funds?(effective)?(rate)?(h15)?|effr|fedl01(index)?",
    "GBP-SONIA": "(wmba)?sonia|sonion(index)?|sterlingovernightindexaverage",
    "EUR-ESTR": "este?r|€str|eurostr|estronindex|euroshorttermrate",
    "EUR-EONIA": "eonia",
    "JPY-TONA": "tonar?",
    "CHF-SARON": "saron",
    "CAD-CORRA": "corra",
    "AUD-AONIA": "aonia",
}
_TERM_RATES = {"EUR-EURIBOR": "euribor(reuters|telerate)?", "AUD-BBSW": "(bbr)?bbsw"}


def squashed(text: str) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[^\w€]|_", "", fold(text))


def is_own_index(text: str, convention: Convention) -> bool:
    """Whether this names the convention's floating rate, as `USD-SOFR` or `6M` may."""
    if index_named(text) == index_of(convention):
        return True
    rates = (_OVERNIGHT | _TERM_RATES).items()
    spelling = next((x for name, x in rates if name[4:] in convention.name), "(?!)")
    implied = rf"{spelling}|^{re.escape((currency_of(convention) or convention.name[:3]).lower())}"
    implied += r"|ois|compound(ed)?|overnight|^on$|1d" * convention.overnight + r"|reuters|^e(?=\d)"
    rest = re.sub(implied, "", squashed(text))
    return not rest or (not convention.overnight and is_period(rest, convention.float_period))


def index_of(convention: Convention) -> str:
    """The standard name of the convention's index, with the tenor of its `float_period`."""
    if (name := index_named(convention.name)) is None:
        return convention.name
    if convention.overnight:
        return name if name in _OVERNIGHT else f"{name.rpartition('-')[0]}-ON"
    family = name if name in _OVERNIGHT else name.rpartition("-")[0]
    return f"{family}-{whole_months('float_period', convention.float_period)}M"


def is_period(text: str, period: str) -> bool:
    tenor = read_tenor(period) or Tenor()
    named = squashed(text) in FREQUENCIES.get(tenor.months, ())
    return named or read_tenor(fold(text).removeprefix("p")) == tenor


def is_spelling(text: str, name: str) -> bool:
    """Whether this is the day count, calendar or business day rule `name`."""
    if "+" in name:
        return calendar_named(text) == calendar_named(name)
    return squashed(text) in (squashed(name), *_SPELLINGS.get(name, ()))


def _named(text: str, names: Iterable[str]) -> str | None:
    return next((name for name in names if is_spelling(text, name)), None)


def day_count_named(text: str) -> str | None:
    return _named(text, DAY_COUNTS)


def rule_named(text: str) -> str | None:
    return _named(text, RULES)


def calendar_named(text: str) -> str | None:
    """The standard name of a calendar. Those of a joint one, as `GBLO+EUTA`, are sorted."""
    centres = {_named(part, CALENDARS) for part in re.split(r"[+,;&]", text)}
    return None if None in centres else "+".join(x for x in CALENDARS if x in centres)


@functools.lru_cache(maxsize=1024)
def index_named(text: str) -> str | None:
    """The standard name of an index, which need not have a standard convention, as EUR-EONIA.

    A term rate needs its tenor. `SOFR 3M`, `SOFR Index` and averages are other rates.
    """
    plain = re.sub(r"^eur0(\d\dm)(index)?$", r"euribor\1", squashed(text[:100]))
    for name, spelling in _OVERNIGHT.items():
        suffix = "(on|1d|overnight)?(ois)?(compound(ed)?)?"
        if re.fullmatch(rf"({name[:3].lower()})?({spelling}){suffix}", plain):
            return name
    for name, spelling in _TERM_RATES.items():
        period = r"(\d{1,2}[a-z]{1,6}?)?"
        if match := re.fullmatch(
            rf"(?:{name[:3].lower()})?{period}(?:{name[:3].lower()})?(?:{spelling}){period}", plain
        ):
            first, *_, last = match.groups("")
            tenor = None if first and last else read_tenor(first + last)
            if tenor and (0 < tenor.months <= 12 or tenor.weeks):
                return f"{name}-{tenor.months}M" if tenor.months else f"{name}-{tenor}"
    return None
