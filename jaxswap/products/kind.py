"""The contract between a product and the files, dates and tables that hold its trades."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxswap.products.batch import Batch
from jaxswap.products.coupons import ResolvedTrades


class Column(NamedTuple):
    """A product's own column in a table of trades.

    It `holds` a `"rate"`, a `"number"`, a `"gearing"`, a `"correlation"` or a `"tenor"`.
    """

    holds: str
    required: bool = False


class Kind(NamedTuple):
    """A kind of trade.

    Attributes:
        name: The batch's in `Trades`.
        style: The word for it in a table of trades, which may have other `spellings`.
        build: Makes the batch from `ResolvedTrades`. A kind that no table holds has none.
        dated_as: The style whose rules give its periods and notices. A `"leg"` is a strip of
            coupons that are set in advance, and that a long position receives.
        strike: The name of the batch's attribute for that.
        columns: Its own, whose cells reach `build` as the `terms` of each trade.
        without: The columns that other kinds share, and that it may not fill.
        check: Refuses a trade, given its side, its `terms` and the columns that it fills.
        sides: For a leg, the side that each word of its `type` means. With 0 it has no strike.
        paid_rates: For a leg, what each period pays for a year, given its index's rate.
    """

    name: str
    batch: type[Batch[Any]]
    nouns: tuple[str, str]
    style: str
    build: Any
    dated_as: str = "european"
    strike: str = "strike"
    spellings: tuple[str, ...] = ()
    columns: Mapping[str, Column] = {}
    without: tuple[str, ...] = ()
    check: Callable[[int, Mapping[str, Any], Collection[str]], None] | None = None
    sides: Mapping[str | None, int] = {}
    paid_rates: Callable[[ResolvedTrades, np.ndarray], np.ndarray] | None = None

    @property
    def is_option(self) -> bool:
        return self.dated_as not in ("swap", "fra", "future", "")

    @property
    def is_leg(self) -> bool:
        return self.dated_as == "leg"

    def side_named(self, side: int) -> str:
        """A leg's `type`."""
        return next((word or "" for word, x in self.sides.items() if x == side), "")
