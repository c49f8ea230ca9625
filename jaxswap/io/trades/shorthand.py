"""A trade as traders write it, such as `1Yx10Y payer ATM+25 100m`, as rows for `load_trades`."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxswap.core.errors import InputError, located
from jaxswap.io.trades.amounts import currency_in
from jaxswap.io.trades.shorthand_words import OWN_TERMS, Premium, Word, words_in
from jaxswap.market.dates import read_tenor

_DEFAULT_SIZE = 1e6
# The two options of each package, the one at the higher strike first, and the second's sign.
PACKAGES = {
    "collar": ("cap", "floor", -1),
    "risk reversal": ("payer", "receiver", -1),
    "strangle": ("payer", "receiver", 1),
}
_FROM_SPOT = ("cap", "floor", "collar", "swap")
_TERM_ROLES = ("no-call", "pair", "bare pair", "joined pair", "date", "tenor")
# These also say "do the swap", so they alone do not make an option.
_VERBS = ("pay", "rec", "receive")


class Request(NamedTuple):
    """A quote that has been read. `terms` are the columns that its legs share.

    `strikes` has one for each leg, or None for the one that gives the `premium`. Unless they are
    `labelled`, a package's are in the order typed: only the market can say which is the higher.
    """

    text: str
    product: str
    side: str | None
    long: bool
    notional: float
    terms: dict[str, str]
    strikes: tuple[str | None, ...]
    labelled: bool
    premium: Premium | None

    @property
    def signs(self) -> tuple[int, ...]:
        """Of each leg, to the long side."""
        return (1, PACKAGES[self.product][2]) if self.product in PACKAGES else (1,)

    @property
    def legs(self) -> tuple[str, ...]:
        if self.product in PACKAGES:
            return PACKAGES[self.product][:2]
        return (self.side if self.product == "swaption" and self.side else self.product,)

    def row(self, leg: int, strike: str) -> dict[str, Any]:
        name, long = self.legs[leg], self.long == (self.signs[leg] > 0)
        product, side = ("european", name) if name in ("payer", "receiver") else (name, self.side)
        what = {"product": product, "type": side, "position": "long" if long else "short"}
        row = {**what, **self.terms, "strike": strike, "notional": self.notional}
        return {key: value for key, value in row.items() if value is not None}


def _named(words: Sequence[Word]) -> str:
    return " and ".join(map(repr, dict.fromkeys(word.text for word in words)))


def _one(words: Sequence[Word], role: str) -> Any:
    """The meaning of the word that has this role, if any."""
    matches = [word for word in words if word.role == role]
    if len({word.meaning for word in matches}) > 1 or (role == "size" and len(matches) > 1):
        raise InputError(f"{_named(matches)}: it can have only one {role.rstrip('=')}")
    return matches[0].meaning if matches else None


def _refuse(words: Sequence[Word], roles: Sequence[str], cause: str) -> None:
    if matches := [word for word in words if word.role in roles]:
        raise InputError(f"{_named(matches)}: {cause}")


def _labels(words: list[Word]) -> tuple[list[Word], dict[int, int]]:
    """The words less those that name a package's legs, and the leg of each strike after one."""
    package = next((x.meaning for x in words if x.role == "product" and x.meaning in PACKAGES), "")
    legs = PACKAGES[package][:2] if package else ()
    labels = [x for x in words if x.role in ("product", "side") and x.meaning in legs]
    strikes = [x.place for x in words if x.role == "strike"]
    for label in labels:
        if strikes.count(label.place + 1) != 1:
            raise InputError(f"{label.text!r}: in a {package}, that leg's strike must follow it")
    kept = [word for word in words if word not in labels]
    return kept, {label.place + 1: legs.index(label.meaning) for label in labels}


def _product(words: Sequence[Word]) -> tuple[str, str | None]:
    """The product, and its side if it has one."""
    product, side, style = (_one(words, role) for role in ("product", "side", "style"))
    roles = {word.role for word in words}
    if product in _FROM_SPOT:
        _refuse(words, ("style", "swaption", "no-call", "settlement"), f"not a term of a {product}")
    elif style == "bermudan" or "no-call" in roles:
        if product or style == "european":
            _refuse(words, ("product" if product else "style",), "a Bermudan cannot be that")
        product = "bermudan"
    elif product is None and side:
        verbs = [x for x in words if x.role == "side" and x.text.split()[0] in _VERBS]
        if not roles & {"style", "swaption", "position", "settlement", "premium"}:
            _refuse(verbs, ("side",), f"could be a swap or an option; add swap, or write {side}")
    if product not in (None, "bermudan", "swap"):
        _refuse(words, ("side",), f"a {product} has no such side; buy or sell it")
    elif side is None:
        others = "" if product else ", or straddle, strangle, risk reversal, cap, floor or collar"
        raise InputError(f"it needs one of the words payer or receiver{others}")
    return product or "swaption", side


def _dates(words: Sequence[Word], product: str) -> dict[str, str]:
    """The columns that date it."""
    parts = [word for word in words if word.role in _TERM_ROLES]
    roles, from_spot = [word.role for word in parts], product in _FROM_SPOT
    example = (
        "5Y or 1Yx5Y" if from_spot else "2Yx8Y or 10nc2" if product == "bermudan" else "1Yx10Y"
    )
    if not parts:
        raise InputError(f"it needs a term, such as {example}")
    names = _named(parts)
    if roles == ["no-call"]:
        return dict(zip(("tenor", "first_call"), parts[0].meaning, strict=True))
    if roles == ["tenor"] and from_spot:
        return {"tenor": parts[0].meaning}
    if roles == ["bare pair"] and from_spot:
        raise InputError(f"{names}: the second could be the length or the end; write as 1Yx5Y")
    if roles == ["joined pair"] and from_spot and (whole := read_tenor(parts[0].text)):
        pair = "x".join(parts[0].meaning)
        raise InputError(f"{names}: could be {pair} or {whole.months}mo; write one of those two")
    if len(parts) == 1 and roles[0].endswith("pair"):
        first, second = parts[0].meaning
    elif sorted(roles) == ["date", "tenor"] and not from_spot:
        first, second = (word.meaning for word in sorted(parts))
    elif roles == ["tenor", "tenor"] and parts[1].place == parts[0].place + 1:
        first, second = (word.meaning for word in parts)
    else:
        raise InputError(f"{names}: a {product} needs one term, such as {example}, or DATEx10Y")
    return {"start" if from_spot and "-" in first else "expiry": first, "tenor": second}


def _dates_and_size(words: Sequence[Word], product: str) -> tuple[dict[str, str], float]:
    """A word such as 3m is months or millions, whichever alone makes a whole quote."""
    ambiguous = [word for word in words if word.role == "months or millions"]
    if len(ambiguous) > 3:
        raise InputError(f"{_named(ambiguous)}: these are too many for a term and a size")
    others, readings, faults = [x for x in words if x not in ambiguous], [], []
    for roles in itertools.product(("size", "tenor"), repeat=len(ambiguous)):
        resolved = [
            x._replace(role=role, meaning=1e6 * x.meaning if role == "size" else f"{x.meaning}M")
            for x, role in zip(ambiguous, roles, strict=True)
        ]
        reading = sorted([*others, *resolved], key=lambda word: word.place)
        try:
            size = _one(reading, "size")
            readings.append((_dates(reading, product), size))
        except InputError as fault:
            faults.append(fault)
    if not readings:
        raise faults[0]
    dates, size = readings[0]
    if any(x != readings[0] for x in readings) or (ambiguous and size is None):
        count = ambiguous[0].meaning
        raise InputError(
            f"{_named(ambiguous)}: could be months or millions; write {count}mo or {count}mm"
        )
    return dates, size or _DEFAULT_SIZE


def _strikes(
    words: Sequence[Word], product: str, labels: dict[int, int], solves: bool
) -> tuple[str | None, ...]:
    strikes, count = [x for x in words if x.role == "strike"], 1 + (product in PACKAGES)
    if solves and product == "straddle":
        _refuse(words, ("premium",), "a straddle has the same premium at two strikes")
    if not (strikes or solves) and product in ("straddle", "swap"):
        return ("atm",)
    if len(strikes) + solves > count:
        limit = f"a {product} has {('one strike', 'two strikes')[count - 1]}"
        advice = "; leave out the one that the premium is to give" * solves
        raise InputError(
            f"{_named([*strikes, *(x for x in words if x.role == 'premium')])}: {limit}{advice}"
        )
    if len(strikes) + solves < count:
        if count == 1:
            raise InputError("it needs a strike, such as ATM, ATM+25 or 3.25%, or a premium")
        raise InputError("it needs two strikes, as in 4%/2%, or one and a premium, or zero-cost")
    if len(set(labels.values())) < len(labels):
        raise InputError(f"{_named(strikes)}: both are given to the same leg")
    texts: list[str | None] = [*(word.meaning for word in strikes), *[None] * solves]
    swapped = any(labels.get(word.place, k) != k for k, word in enumerate(strikes))
    return tuple(texts[::-1] if swapped else texts)


def _request(text: str) -> Request:
    words, labels = _labels(list(words_in(text)))
    if not words:
        raise InputError("it is empty; a quote reads like '1Yx10Y payer ATM+25 100m'")
    (product, side), premium = _product(words), _one(words, "premium")
    dates, notional = _dates_and_size(words, product)
    strikes = _strikes(words, product, labels, premium is not None)
    if premium and product in PACKAGES and not labels and (premium.amount or product == "strangle"):
        advice = "say whose strike that is, by putting {} or {} before it".format(
            *PACKAGES[product]
        )
        _refuse(words, ("strike",), advice)
    if "start" in dates:
        _refuse(words, ("start=",), "its term already gives its start")
    codes = [x._replace(meaning=currency_in(x.meaning)) for x in words if x.role == "currency"]
    terms = {"settlement": _one(words, "settlement"), "currency": _one(codes, "currency")}
    terms |= {name: _one(words, f"{name}=") for name in OWN_TERMS}
    terms = dates | {name: value for name, value in terms.items() if value is not None}
    long = _one(words, "position") != "short"
    return Request(text, product, side, long, notional, terms, strikes, bool(labels), premium)


def read_quotes(texts: Sequence[str]) -> list[Request]:
    """One `InputError` has a line for each quote that cannot be read."""
    requests, faults = list[Request](), list[str]()
    for text in (" ".join(text.split()) for text in texts):
        try:
            with located(f"quote {text[:100]!r}"):
                requests.append(_request(text))
        except InputError as fault:
            faults.append(str(fault))
    if faults:
        raise InputError("\n".join(faults))
    return requests
