"""A book's prices as a desk quotes them: in bp of notional, and as normal vols.

The sums are in NumPy, so that no book needs a program of its own for them.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxswap.core.arrays import on_host
from jaxswap.curves.curve import AnyCurve, CurveSet
from jaxswap.products.batch import components_of, flat
from jaxswap.products.legs_today import cash_annuities, rates_within
from jaxswap.products.trades import Holding, Trades, curves_for, holdings, holdings_and_premiums

# The kinds whose value rises with the vol of each of their options.
_HAVE_VOLS = ("swaptions", "straddles", "caps")
_ROOT_TWO_PI, _MOST_STEPS = math.sqrt(2 * math.pi), 60
# A time value must be this many roundings of its rates for its vol to have three digits.
_CLEAR_OF_ROUNDING = 1000


class _Options(NamedTuple):
    """The European options that some trades are sums of, per unit of each `owner`'s notional."""

    owner: np.ndarray
    forward: np.ndarray
    annuity: np.ndarray
    strike: np.ndarray
    expiry: np.ndarray
    payer: np.ndarray


def _options(book: Trades, curve: AnyCurve, holding: Holding, rates: np.ndarray) -> _Options:
    """`rates` are the forward and the annuity of each of the holding's trades."""
    parts = []
    for batch, rows, are_caplets in components_of(holding.batch):
        owner, options = np.asarray(rows), on_host(flat(batch))
        terms = (options.level, options.expiry, options.payer, options.par_yield)
        strike, expiry, payer, par_yield = (np.asarray(x, float)[: len(owner)] for x in terms)
        forward, annuity = rates_within(book, curve, batch) if are_caplets else rates[:, owner]
        if par_yield.any():
            cash = cash_annuities(book, curve, batch, forward)  # type: ignore[arg-type]
            annuity = np.where(par_yield > 0, cash, annuity)
        parts.append((owner, forward, annuity, strike, expiry, payer))
    return _Options(*map(np.concatenate, zip(*parts, strict=True)))


def _vols_of(
    time_value: np.ndarray, owner: np.ndarray, weight: np.ndarray, distance: np.ndarray
) -> np.ndarray:
    """Each owner's σ at which Σ weight · σ (φ(d) − dΦ(−d)) is its `time_value`, for d = distance/σ.

    The sum's logarithm is convex in 1/σ², so Newton's method falls to the root from any σ above it.
    """

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(owner, weight * terms, len(time_value))

    vol = _ROOT_TWO_PI * (time_value + total(distance) / 2) / total(np.ones_like(weight))
    for _ in range(_MOST_STEPS):
        d = distance / vol[owner]
        tail = np.fromiter(map(math.erfc, (d / math.sqrt(2)).tolist()), float, len(d)) / 2
        vega = total(np.exp(-d * d / 2) / _ROOT_TWO_PI)
        value = vol * (vega - total(d * tail))
        step = 2 * np.log(value / time_value) * value / (vol * vega)
        vol = vol / np.sqrt(1 + step)
        if not (unsettled := np.abs(step) > 1e-8).any():
            break
    return np.where(unsettled, np.nan, vol)


def _implied(options: _Options, price: np.ndarray, eps: float) -> np.ndarray:
    owner, forward, annuity, strike, expiry, payer = options

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(owner, annuity * terms, len(price))

    time_value = price - total(np.maximum(payer * (forward - strike), 0))
    rounding = eps * total(np.abs(forward) + np.abs(strike))
    solved = (time_value > _CLEAR_OF_ROUNDING * rounding) & (total(expiry) > 0)
    live, vols = solved[owner] & (expiry > 0), np.full(len(price), np.nan)
    root, place = np.sqrt(expiry[live]), (np.cumsum(solved) - 1)[owner[live]]
    distance = np.abs(forward - strike)[live] / root
    vols[solved] = _vols_of(time_value[solved], place, annuity[live] * root, distance)
    return vols


def quoted_prices(
    curves: CurveSet, book: Trades, npv: np.ndarray, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each option's value per unit of a long notional, and its normal vol; NaN where there is none.

    Neither counts a premium that is still to pay. `rates` are the book's forwards and annuities.
    """
    by_index, value = curves_for(book, curves), np.array(npv, float)
    parts, (prices, vols) = holdings(book), np.full((2, len(book)), np.nan)
    for premiums in holdings_and_premiums(book)[len(parts) :]:
        forward, annuity = rates_within(book, by_index[""], premiums.batch)
        value[premiums.rows] -= np.asarray(premiums.batch.notional) * forward * annuity
    for part in parts:
        rows, notional = part.rows, np.asarray(part.batch.notional).ravel()
        if not part.kind.is_option or part.kind.dated_as == "cancellable swap":
            continue
        prices[rows] = value[rows] / np.where(notional == 0, np.nan, notional) + 0.0
        if part.kind.name in _HAVE_VOLS:
            options = _options(book, by_index[part.index_name], part, rates[:, rows])
            vols[rows] = _implied(options, prices[rows], float(np.finfo(notional.dtype).eps))
    return prices, vols
