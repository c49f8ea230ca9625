"""The forwards and annuities of a book's options and premiums, by the program of its own swaps."""

from typing import Any

import numpy as np

from jaxswap.core.arrays import as_indices, on_host
from jaxswap.core.records import changed
from jaxswap.curves.curve import AnyCurve
from jaxswap.products.batch import Batch, flat, with_terms
from jaxswap.products.european import Swaptions
from jaxswap.products.trades import Trades, holdings
from jaxswap.products.valuation import _tiled_rates


def rates_within(book: Trades, curve: AnyCurve, batch: Batch[Any]) -> np.ndarray:
    """The forwards and the annuities of a concrete list that is a part of `book`."""
    products = [flat(batch), *(flat(part.batch) for part in holdings(book))]
    tables = {name for product in products for name in product.tables} - {"steps"}
    return np.asarray(_tiled_rates(curve, batch, tables), float)[:, : batch.shape[0]]


def cash_annuities(
    book: Trades, curve: AnyCurve, options: Swaptions, forward: np.ndarray
) -> np.ndarray:
    """P(0, start) Σ τᵢ (1 + F/m)^(−i), as the annuity of such coupons paid at the swap's start."""
    legs = on_host(flat(options).schedules)
    dates, owner = legs.dates, np.asarray(as_indices(legs.dates.layout.owner))
    rates = np.pad(np.nan_to_num(forward), (0, len(legs.start) - len(forward)))
    growth = np.log1p(rates / legs.frequency)[owner]
    coupon = (dates.coupon * np.exp(-growth * dates.periods)).astype(dates.time.dtype)
    at_start = changed(dates, time=np.zeros_like(dates.time) + legs.start[owner], coupon=coupon)
    return rates_within(book, curve, with_terms(options, schedules=changed(legs, dates=at_start)))[
        1
    ]
