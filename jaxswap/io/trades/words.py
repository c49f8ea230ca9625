"""The words for a trade's product, side and settlement."""

import re
from typing import Any

from jaxswap.io.tables import headers
from jaxswap.io.tables.terms import squashed
from jaxswap.io.tables.text import fold
from jaxswap.io.trades.term_cells import refusal
from jaxswap.products.kind import Kind
from jaxswap.products.kinds import KINDS

# The first spelling of each meaning is the one that messages offer.
WORDS: dict[str, dict[Any, tuple[str, ...]]] = {
    "style": {
        "european": ("european", "euro", "eu", "european swaption", "swaption european"),
        "bermudan": ("bermudan", "bermuda", "berm", "bermudan swaption", "swaption bermudan",
                     "berm swaption"),
        "swaption": ("swaption", "swaptions", "swap option", "swopt", "swptn"),
        "cap": ("cap", "caps"),
        "floor": ("floor", "floors"),
        "swap": ("swap", "irs", "interest rate swap", "swaps"),
        "cap/floor": ("cap floor", "capfloor"),
        "straddle": ("straddle", "swaption straddle", "straddle swaption", "european straddle"),
        "digital": ("digital", "binary", "digital cap floor"),
        "cancellable swap": ("cancellable swap", "cancelable swap", "cancellable"),
        "fra": ("fra", "forward agreement"),
        "future": ("future", "futures", "stir future"),
    },
    "type": {
        1: ("payer", "pay", "payers", "pay fixed", "payer swaption"),
        -1: ("receiver", "receive", "rec", "receivers", "receive fixed", "receiver swaption"),
        "cap": ("cap",),
        "floor": ("floor",),
        "straddle": ("straddle",),
    },
    "position": {1: ("long", "buy", "bought", "l", "b"), -1: ("short", "sell", "sold", "s")},
}  # fmt: skip
CAP_SIDES = {"cap": 1, "floor": -1}
# As QuantLib, ORE, Strata, ISDA and clearing houses spell them, less `_IGNORED_WORDS`. Cash
# at the swap's own value is worth what the swap is.
_SETTLEMENTS = {
    "physical": r"phys(ical(ly)?)?|p|(physical)?(otc|bilateral)?(swap|delivery)?",
    "cash": r"c|cash|(cash)?(paryield(curve)?(un)?(adjusted)?|irr)(cash)?",
    "collateralised": r"(cash)?(collaterali[sz]ed(cash)?(price)?|ccp)|cashprice(alternate)?"
    r"|(cash)?(zerocoupon(yield)?(adjusted)?|midmarket(valuation)?)",
}
_IGNORED_WORDS = r"settle(ment|d)?|method|cleared|clearing|lch|swapclear|cme|eurex|jscc"
# Words in a product's name that say nothing of its style.
_FILLERS = {"plain", "vanilla", "otc", "ir", "interest", "rate", "fixed", "float", "floating"}
_INDEX_WORDS = r"eur|usd|gbp|jpy|chf|cad|aud|sofr|sonia|este?r|euribor|tonar?|saron|corra"
_INDEX_WORDS += r"|aonia|bbsw|ois|\d+m"


def leg_styles() -> dict[str, Kind]:
    return {kind.style: kind for kind in KINDS.values() if kind.is_leg and kind.style}


def product_names() -> str:
    built_in = "swaption, bermudan, straddle, cap, floor, collar, digital, swap, cancellable-swap"
    return f"{', '.join([built_in, *leg_styles()])}, fra or future"


def meaning_in(meanings: dict[Any, tuple[str, ...]], text: str) -> Any:
    words = " ".join(re.findall(r"[^\W_]+", fold(text).replace("'", "")))
    return next((meaning for meaning, known in meanings.items() if words in known), None)


def words_for(role: str) -> dict[Any, tuple[str, ...]]:
    """Every kind of trade has its style, whether or not that has other spellings here."""
    styles = (
        {kind.style: (kind.style, *kind.spellings) for kind in KINDS.values() if kind.style}
        if role == "style"
        else {}
    )
    return WORDS[role] | {word: x for word, x in styles.items() if word not in WORDS[role]}


def product_in(text: str) -> tuple[str | None, int | None, str]:
    """The style that a product's name means, if any; its side, if it has one; and its index."""
    words, legs = re.findall(r"[^\W_]+", headers.words(text)), leg_styles()
    if " ".join(words) in legs:
        return " ".join(words), None, ""
    words = [word for word in words if word not in _FILLERS]
    index = [word for word in words if re.fullmatch(_INDEX_WORDS, word)]
    sides = {word: side for word in words if (side := {"payer": 1, "receiver": -1}.get(word))}
    if leg := next((legs[word] for word in words if word in legs), None):
        # A leg has no payer or receiver, so those words stay in its name, which is then refused.
        sides = {word: leg.sides[word] for word in words if word in leg.sides}
    elif "digital" in words:
        sides |= {word: CAP_SIDES[word] for word in words if word in CAP_SIDES}
    rest = " ".join(word for word in words if word not in (*index, *sides))
    style = meaning_in(
        words_for("style"), rest or "swap" * ("ois" in index) or "swaption" * len(sides)
    )
    return style if len(sides) < 2 else None, next(iter(sides.values()), None), " ".join(index)


def side_in(text: str) -> Any:
    """+1 for a payer, −1 for a receiver, or None."""
    return side if (side := meaning_in(WORDS["type"], text)) in (1, -1) else None


def settlement_in(text: str) -> str:
    plain = re.sub(_IGNORED_WORDS, "", squashed(text))
    name = next((name for name, x in _SETTLEMENTS.items() if re.fullmatch(x, plain)), None)
    if name is None or not (plain or re.search("clear|lch|cme|eurex|jscc", fold(text))):
        raise refusal(text, " or ".join(_SETTLEMENTS))
    return name
