"""The usual spellings of a convention's terms."""

import re

from jaxswap.io.tables.text import fold
from jaxswap.market.conventions import Convention
from jaxswap.market.dates import Tenor, read_tenor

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
    "ACT/ACT": ("actact", "actactisda", "actualactual", "actualactualisda"),
    "30/360": ("30360", "30360bondbasis", "bondbasis", "30360isda", "thirty360"),
    "30E/360": ("30e360", "30e360eurobondbasis", "eurobondbasis"),
    "TARGET": ("target", "target2", "euta", "te", "eur"),
    "SOFR": ("sofr", "ussofr", "usgs"),
    "LONDON": ("london", "gblo", "uk", "gb", "ln", "gbp"),
    "modified-following": ("modifiedfollowing", "modfollowing", "modfollow", "mf"),
}
_INDICES = {"SOFR": "sofr", "SONIA": "sonia", "ESTR": "este?r|€str|eurostr", "EURIBOR": "euribor"}


def squashed(text: str) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[^\w€]|_", "", fold(text))


def is_own_index(text: str, convention: Convention) -> bool:
    """Whether this names the convention's floating rate, as `USD-SOFR` or `6M` may."""
    own = next((x for name, x in _INDICES.items() if name in convention.name), "(?!)")
    plain = rf"{own}|^{convention.name[:3].lower()}"
    plain += r"|ois|compound(ed)?|overnight|^on$|1d" * convention.overnight + r"|reuters|^e(?=\d)"
    rest = re.sub(plain, "", squashed(text))
    return not rest or (not convention.overnight and is_period(rest, convention.float_period))


def is_period(text: str, period: str) -> bool:
    tenor = read_tenor(period) or Tenor()
    named = squashed(text) in FREQUENCIES.get(tenor.months, ())
    return named or read_tenor(fold(text).removeprefix("p")) == tenor


def is_spelling(text: str, own: str) -> bool:
    """Whether this is the day count, calendar or business day rule `own`."""
    return squashed(text) in (squashed(own), *_SPELLINGS.get(own, ()))
