"""The kinds of trade that a book can hold. A new product is one more entry here."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxswap.products import bermudan, caps, cms, cms_legs, european, forwards, linear, packages
from jaxswap.products.batch import Batch
from jaxswap.products.coupons import ResolvedTrades


class Kind(NamedTuple):
    """`name` is the batch's in `Trades`, and `style` the word for it in a file of trades.

    `build` makes the batch from `ResolvedTrades`; a kind that no file holds has neither that nor a
    style. `dated_as` is the style whose rules give its periods and notices. `strike` names the
    batch's attribute for that.
    """

    name: str
    batch: type[Batch[Any]]
    nouns: tuple[str, str]
    style: str
    build: Any
    dated_as: str = "european"
    strike: str = "strike"

    @property
    def is_option(self) -> bool:
        return self.dated_as not in ("swap", "fra", "future", "")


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
        Kind("cms legs", cms_legs.CmsLegs, ("CMS leg", "CMS legs"), "cms",
             cms_legs.from_resolved, "cms"),
        Kind("cms coupons", cms.CmsCoupons, ("CMS coupon", "CMS coupons"), "", None, "cms"),
        Kind("cms spreads", cms.CmsSpreadOptions, ("CMS spread option", "CMS spread options"), "",
             None, "cms"),
    )
}  # fmt: skip
# The kind of a lapsed option, or of any trade that has made its last payment.
ENDED = "ended trades"
