"""Several days' vol quotes, padded alike so that one compiled program fits them all."""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np

from jaxswap.calibration.quotes import Quotes
from jaxswap.market.market import Market, quoted_vols, require_vols, used_quotes
from jaxswap.market.quoted import quoted_swaptions
from jaxswap.products.batch import flat, resized
from jaxswap.products.european import Swaptions

Room = tuple[int, ...]


def _room_of(swaptions: Swaptions) -> Room:
    """Its rows, and the columns of each of its tables, padding included."""
    product = flat(swaptions)
    return product.size, *(len(x.layout.owner) for x in product.schedules.tables.values())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Padded(Market):
    """Any subset of its quotes is one of these too, and has the same room."""

    _room: Room = ()

    @functools.cached_property
    def quotes(self) -> Quotes:
        require_vols(self)
        swaptions = quoted_swaptions(self, self._points)
        swaptions = resized(swaptions, np.maximum(_room_of(swaptions), self._room).tolist())
        return Quotes(swaptions, quoted_vols(self), weights=used_quotes(self))


def shared_room(markets: Iterable[Market]) -> Room | None:
    """The room that holds the swaption quotes of any of them, unless they have the same already."""
    # Days with the same quotes have as many cash flows, so one stands for all.
    distinct = {market._points: market for market in markets if market._points}
    rooms = {_room_of(market.quotes.swaptions) for market in distinct.values()}
    return tuple(map(max, *rooms)) if len(rooms) > 1 else None


def with_room(market: Market, room: Room | None) -> Market:
    if room is None:
        return market
    fields = {field.name: getattr(market, field.name) for field in dataclasses.fields(Market)}
    return _Padded(**fields, _room=room)
