"""The markets of several currencies on one day."""

import datetime
from collections.abc import Iterator, Mapping

from jaxswap.market.market import Market


class Markets(Mapping[str, Market]):
    """What `load_markets` returns: a `Market` for each currency's code.

    Totals and risk are in `currency`, and `fx` has the value in it of one unit of each.
    """

    def __init__(
        self, markets: Mapping[str, Market], currency: str, fx: Mapping[str, float]
    ) -> None:
        self._markets, self.currency, self.fx = dict(markets), currency, dict(fx)

    def __getitem__(self, currency: str) -> Market:
        return self._markets[currency]

    def __iter__(self) -> Iterator[str]:
        return iter(self._markets)

    def __len__(self) -> int:
        return len(self._markets)

    def __repr__(self) -> str:
        return f"Markets({', '.join(self)}, in {self.currency})"


def date_and_indices(market: Market | Markets) -> tuple[datetime.date, str]:
    """What two markets must differ in, and what they must share, to be two days of one."""
    members = list(market.values()) if isinstance(market, Markets) else [market]
    unit = f", converted to {market.currency}" if isinstance(market, Markets) else ""
    return members[0].date, ", ".join(sorted(x.convention.name for x in members)) + unit
