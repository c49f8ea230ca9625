"""Arbitrage among the few strikes at which smiles are quoted. It is NumPy, so nothing compiles."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxswap.market.description import suspect_labels
from jaxswap.market.market import Market, vol_nodes
from jaxswap.market.surface import Label, node_years

# In bp of rate. Far more than rounding, and far less than could be traded.
_LEAST_PROFIT = 1e-6


class Breach(NamedTuple):
    """Options of one smile that can be bought for `profit` less than they are sure to pay.

    `offsets` and `profit` are in bp, the latter per unit of annuity. A spread is one option against
    another, and a butterfly is short one option at its middle strike.
    """

    node: tuple[str, str]
    kind: str
    offsets: tuple[float, ...]
    profit: float


def _breaches(
    node: tuple[str, str], expiry: float, smile: Mapping[float, float]
) -> Iterator[Breach]:
    offsets = np.array(sorted(smile))
    deviation = np.maximum([smile[x] * math.sqrt(expiry) for x in offsets], 1e-12)
    z = offsets / deviation
    tail = np.array([math.erfc(x / math.sqrt(2)) / 2 for x in z])
    payers = deviation * np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - offsets * tail
    rises, widths = np.diff(payers), np.diff(offsets)
    butterflies = -np.diff(rises / widths) * widths[1:] * widths[:-1] / (widths[1:] + widths[:-1])
    tests = (("payer spread", 2, rises), ("receiver spread", 2, -rises - widths))
    for kind, legs, profits in (*tests, ("butterfly", 3, butterflies)):
        for k in np.flatnonzero(profits > _LEAST_PROFIT):
            yield Breach(node, kind, tuple(offsets[k : k + legs].tolist()), float(profits[k]))


def quoted_arbitrage(market: Market, vols_bp: Mapping[Label, float]) -> list[Breach]:
    """Each spread and butterfly of neighbouring strikes that has a negative price.

    `vols_bp` are normal vols at some of the market's quotes. Each smile is tested with its suspect
    quotes and again without them, since they may hide another breach.
    """
    smiles: dict[tuple[str, str], dict[float, float]] = defaultdict(dict)
    for (expiry, tenor, offset), vol in vols_bp.items():
        if math.isfinite(vol):
            smiles[expiry, tenor][offset] = vol
    labels, breaches = market.vol_labels, list[Breach]()
    expiries = dict(zip(labels, vol_nodes(market).expiry.tolist(), strict=True)) if labels else {}
    suspects = suspect_labels(market)
    for node in sorted((node for node, smile in smiles.items() if len(smile) > 1), key=node_years):
        whole = smiles[node]
        time = expiries[(*node, next(iter(whole)))]
        trusted = {x: vol for x, vol in whole.items() if (*node, x) not in suspects}
        breaches += _breaches(node, time, whole)
        breaches += _breaches(node, time, trusted) if 1 < len(trusted) < len(whole) else ()
    return list(dict.fromkeys(breaches))
