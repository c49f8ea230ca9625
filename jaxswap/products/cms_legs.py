"""Dated CMS legs, caps and floors: known amounts, and a list of coupons and options."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices, float_dtype
from jaxswap.products.batch import Batch, Component, Product, screen, unpadded
from jaxswap.products.cms import CmsCoupons, coupons_on
from jaxswap.products.coupons import Coupons, Legs, ResolvedTrades
from jaxswap.products.linear import Swaps, swaps_of
from jaxswap.products.packing import pack_legs, padded


class CmsIndex(NamedTuple):
    """A trade's rate is gearing · S + spread, kept between `floor` and `cap` unless they are NaN.

    `swaps` has the one whose rate S is, for each period.
    """

    gearing: float
    cap: float
    floor: float
    swaps: Legs


class _Payoff(NamedTuple):
    """By period: `whole` · R + Σ weight · (side · (R − level))⁺, for R = gearing · S + spread."""

    gearing: np.ndarray
    spread: np.ndarray
    whole: np.ndarray
    level: np.ndarray
    side: np.ndarray
    weight: np.ndarray


def _payoff(trades: ResolvedTrades) -> _Payoff:
    """`payer` is +1 for a cap, −1 for a floor and 0 for a leg."""
    fixed, floating = trades.legs
    gearing, cap, floor = np.array([x[:3] for x in trades.cms])[fixed.owner].T
    own, one = trades.payer[fixed.owner].astype(float), np.ones(len(gearing))
    level = np.stack([trades.strike[fixed.owner] + fixed.spread, cap, floor])
    weight = np.stack([own != 0, -one, one]) * ~np.isnan(level)
    side = np.stack([own, one, -one])
    return _Payoff(gearing, floating.spread, own == 0, np.nan_to_num(level), side, weight)


def paid_rates(trades: ResolvedTrades, swap_rates: np.ndarray) -> np.ndarray:
    """What each period pays for a year, if its swap rate is this."""
    gearing, spread, whole, level, side, weight = _payoff(trades)
    rate = gearing * swap_rates + spread
    return whole * rate + (weight * np.maximum(side * (rate - level), 0)).sum(axis=0)  # type: ignore[no-any-return]


def index_swaps(trades: ResolvedTrades) -> Legs:
    """One for each period."""
    return Legs(*map(Coupons.joined, zip(*(x.swaps for x in trades.cms), strict=True)))


class FlatCmsLegs(Product):
    """`known` has a row for each trade, and `owner` gives the trade of each of the `coupons`."""

    strike: Float[Array, " size"]
    known: Swaps
    coupons: CmsCoupons | None
    owner: Float[Array, " coupons"]

    def components(self) -> list[Component]:
        parts = [Component(self.known, np.arange(self.known.shape[0]))]
        if self.coupons is not None:
            parts.append(Component(self.coupons, as_indices(self.owner)[: self.coupons.shape[0]]))
        return parts


class CmsLegs(Batch[FlatCmsLegs]):
    @property
    def strike(self) -> Float[Array, "..."]:
        return unpadded(self._flat.strike, self.shape)


def from_resolved(trades: ResolvedTrades) -> CmsLegs:
    (fixed, floating), payoff, dtype = trades.legs, _payoff(trades), float_dtype()
    is_set, none = ~np.isnan(floating.fixing), np.zeros(len(fixed.start))
    rates = np.where(is_set, paid_rates(trades, floating.fixing), payoff.whole * payoff.spread)
    legs = Legs(fixed._replace(spread=none), floating._replace(fixing=rates, spread=none))
    known = swaps_of(legs, trades.rows, notional=trades.notional)

    # The rate itself is a coupon with no side. An option on R is one on S, for |gearing| as much.
    gearing, turn = payoff.gearing, np.sign(payoff.gearing)
    weight = np.vstack([payoff.whole * gearing, payoff.weight * np.abs(gearing)]) * ~is_set
    strike = np.vstack([none, (payoff.level - payoff.spread) / gearing])
    side, (period, row) = np.vstack([none, payoff.side * turn]), np.nonzero(weight.T)
    amounts = trades.notional[fixed.owner] * floating.notional * floating.accrual
    coupons = None
    if period.size:
        coupons = coupons_on(
            index_swaps(trades),
            period,
            expiry=trades.notices[period],
            payment=floating.payment[period],
            strike=strike[row, period],
            side=side[row, period],
            notional=amounts[period] * weight[row, period],
        )
    # A leg has no one forward rate or annuity.
    fields = screen(trades.rows.shape, dtype, True, strike=trades.strike, notional=trades.notional)
    fields["valid"] = np.zeros_like(fields["valid"])  # type: ignore[assignment]
    owner, schedules = (
        padded(fixed.owner[period], period.shape, dtype),
        pack_legs(legs, trades.rows, dtype),
    )
    product = FlatCmsLegs(schedules, known=known, coupons=coupons, owner=owner, **fields)
    return CmsLegs(trades.rows.shape, product)
