"""Which smile each entry of a SABR model's ρ or ν belongs to."""

from typing import Any

import numpy as np

from jaxswap.market.dates import Tenor
from jaxswap.market.market import Market, cap_surface_of
from jaxswap.market.sabr_cube import CubeOrigin
from jaxswap.market.surface import cap_strike, node_years
from jaxswap.models.sabr.caplets import CapletSABR
from jaxswap.models.sabr.model import SABRCube
from jaxswap.risk.book import Book
from jaxswap.risk.results import CAP
from jaxswap.risk.sources import Fitted

Node = tuple[str, str]
# The one bucket of a `SABR`, which gives every option the same smile.
EVERYWHERE = ("all", "all")


def smile_buckets(book: Book, source: str) -> tuple[list[Node], np.ndarray]:
    """The smiles' labels, and the move of each entry (a row) with each smile (a column).

    Smiles that have one label count as one.
    """
    model, follows = book.plan.models[source], book.sources.get(source)
    if isinstance(follows, Fitted) and isinstance(follows.origin, CubeOrigin):
        return _fitted_smiles(follows.origin, book.market)
    if isinstance(model, SABRCube):
        axes = (np.asarray(x) for x in (model.smile_expiries, model.smile_tenors))
        # Padding is negative, and repeats the first point.
        expiries, tenors = (np.maximum(x, x[np.argmax(x >= 0)]).tolist() for x in axes)
        labels = [(_period(expiry), _period(tenor)) for expiry in expiries for tenor in tenors]
    elif isinstance(model, CapletSABR):
        labels = [(maturity, CAP) for maturity in _maturities(model, book.market)]
    else:
        labels = [EVERYWHERE]
    return labels, np.eye(len(labels))


def _fitted_smiles(origin: CubeOrigin, market: Market) -> tuple[list[Node], np.ndarray]:
    """The cube's grid is filled from its smiles by a linear map."""
    surface = origin.plan.smiles
    count = int(np.max(surface.filling.source)) + 1
    nodes = list(dict.fromkeys(x[:2] for x in market.vol_labels if not cap_strike(x)))
    places = np.array([node_years(node) for node in nodes])
    labels = []
    for position in np.exp(np.asarray(origin.plan.positions)[:count]):
        same = np.flatnonzero(np.isclose(places, position).all(axis=1))
        labels.append(nodes[same[0]] if same.size else (_period(position[0]), _period(position[1])))
    return labels, np.asarray(surface.of(np.eye(count))).reshape(-1, count)


def _maturities(model: CapletSABR, market: Market) -> list[str]:
    """Those of the market's caps if the buckets are theirs, or else each bucket's last expiry."""
    ends: Any = np.asarray(model.expiries)
    if caps := cap_surface_of(market):
        quoted = caps.maturities.ends.ravel()
        # A model that was saved some days ago has nearly the same ends.
        if quoted.shape == ends.shape and np.allclose(quoted, ends, rtol=0, atol=1 / 24):
            return list(dict.fromkeys(str(point.maturity) for point in caps.points))
    return [_period(years) for years in ends[1::2].tolist()]


def _period(years: float) -> str:
    """The tenor that is this long, but for holidays and leap days."""
    days, months = round(365 * years), round(12 * years)
    if days < 26:
        return str(Tenor(weeks=round(days / 7)) if days > 5 else Tenor(days=days))
    return str(Tenor(months - (months > 120 and months % 12 == 1)))
