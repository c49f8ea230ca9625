"""The kinds of trade that a book can hold. A new product is one more entry here."""

from collections.abc import Callable
from typing import Any

from jaxswap.products import bermudan, caps, cms_legs, european, forwards, linear, packages
from jaxswap.products.batch import Batch
from jaxswap.products.coupons import ResolvedTrades
from jaxswap.products.kind import Kind


def _package(noun: str, build: Callable[[ResolvedTrades], Batch[Any]], dated_as: str) -> Kind:
    return Kind(f"{noun}s", packages.Packages, (noun, f"{noun}s"), noun, build, dated_as)


def _forward(noun: str, build: Callable[[ResolvedTrades], Batch[Any]]) -> Kind:
    style = noun.lower()
    return Kind(f"{style}s", forwards.Forwards, (noun, f"{noun}s"), style, build, style)


KINDS = {
    kind.name: kind
    for kind in (
        Kind("swaptions", european.Swaptions, ("swaption", "swaptions"), "european",
             european.from_resolved),
        Kind("bermudans", bermudan.Bermudans, ("Bermudan", "Bermudans"), "bermudan",
             bermudan.from_resolved, "bermudan"),
        Kind("caps", caps.Caps, ("cap or floor", "caps or floors"), "cap",
             caps.from_resolved, "cap"),
        Kind("swaps", linear.Swaps, ("swap", "swaps"), "swap",
             linear.from_resolved, "swap", "fixed_rate"),
        _package("straddle", packages.straddles, "european"),
        _package("collar", packages.collars, "cap"),
        _package("digital", packages.digitals, "cap"),
        _package("cancellable swap", packages.cancellable_swaps, "cancellable swap"),
        _forward("FRA", forwards.fras),
        _forward("future", forwards.futures),
        _package("ended trade", packages.ended, ""),
        *cms_legs.KINDS,
    )
}  # fmt: skip
# The kind of a lapsed option, or of any trade that has made its last payment.
ENDED = "ended trades"
