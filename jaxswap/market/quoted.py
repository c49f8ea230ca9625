"""The swaptions at which a market quotes its vols."""

import datetime
import itertools
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from jaxswap.core.arrays import factorised, on_host
from jaxswap.core.errors import BadRows
from jaxswap.core.ragged import bucket
from jaxswap.market.conventions import Convention, years
from jaxswap.market.dates import When, as_day
from jaxswap.market.legs import dated_options
from jaxswap.market.surface import VolPoint
from jaxswap.products.batch import flat, resized
from jaxswap.products.coupons import Legs
from jaxswap.products.european import Swaptions, swaptions_of


class Dated(Protocol):
    """What a `Market` gives to the dating of its quotes."""

    @property
    def date(self) -> datetime.date: ...

    @property
    def convention(self) -> Convention: ...


def dated_points(market: Dated, points: Sequence[VolPoint]) -> tuple[np.ndarray, Legs, np.ndarray]:
    """The time to expiry and the swap of each distinct node, and the node of each point."""
    (nodes, node), today = factorised(point[:2] for point in points), as_day("date", market.date)
    expiries, tenors = map(When.of, zip(*nodes, strict=True))
    try:
        days, legs, _ = dated_options(
            market.convention, today, expiries, When.of([None] * len(nodes)), tenors
        )
    except BadRows as error:
        raise BadRows({int(np.argmax(node == k)): x for k, x in error.causes.items()}) from None
    return years(today, days), legs, node


def quoted_swaptions(market: Dated, points: Sequence[VolPoint]) -> Swaptions:
    """The swaptions at `points`, each on its out-of-the-money side.

    They are padded as if no quote were missing from the matrix or from the smiles.
    """
    expiry, legs, node = dated_points(market, points)
    offsets = np.array([point.offset_bp for point in points]) / 1e4
    batch = swaptions_of(legs, node, expiry[node], offset=offsets, payer=offsets >= 0)
    loads, room = np.stack(on_host(flat(batch)).loads())[:, : len(points)], np.zeros(3, int)
    for part in (offsets == 0, offsets != 0):
        tenors, tenor = factorised(point.tenor for point in itertools.compress(points, part))
        widest = np.zeros((len(tenors), 3), int)
        np.maximum.at(widest, tenor, loads.T[part])
        room += widest.sum(axis=0) * len(set(expiry[node[part]])) * len(set(offsets[part]))
    # A sparse grid is not worth filling.
    room = np.clip(room, loads.sum(axis=1), 2 * loads.sum(axis=1))
    return resized(batch, list(map(bucket, room.tolist())))
