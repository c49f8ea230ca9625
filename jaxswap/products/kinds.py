"""The kinds of trade that a book can hold. A new product is one more entry here."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxswap.products import bermudan, caps, european, linear
from jaxswap.products.batch import Batch
from jaxswap.products.coupons import ResolvedTrades


class Kind(NamedTuple):
    """`name` is the batch's in `Trades`, and `style` the word for it in a file of trades.

    `strike` names the batch's attribute for that. With `floating_terms` both legs follow the
    floating rate's periods, as a cap's do.
    """

    name: str
    batch: type[Batch[Any]]
    nouns: tuple[str, str]
    style: str
    build: Callable[[ResolvedTrades], Batch[Any]]
    strike: str = "strike"
    floating_terms: bool = False


KINDS = {
    kind.name: kind
    for kind in (
        Kind(
            "swaptions",
            european.Swaptions,
            ("swaption", "swaptions"),
            "european",
            european.from_resolved,
        ),
        Kind(
            "bermudans",
            bermudan.Bermudans,
            ("Bermudan", "Bermudans"),
            "bermudan",
            bermudan.from_resolved,
        ),
        Kind(
            "caps",
            caps.Caps,
            ("cap or floor", "caps or floors"),
            "cap",
            caps.from_resolved,
            floating_terms=True,
        ),
        Kind("swaps", linear.Swaps, ("swap", "swaps"), "swap", linear.from_resolved, "fixed_rate"),
    )
}
