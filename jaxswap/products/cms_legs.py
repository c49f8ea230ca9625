"""Dated CMS legs, caps and floors: known amounts, and a list of coupons and options."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices, float_dtype
from jaxswap.products.batch import Batch, Component, Product, screen, unpadded
from jaxswap.products.cms import (
    NO_CORRELATION,
    CmsCoupons,
    CmsSpreadOptions,
    coupons_on,
    spreads_on,
)
from jaxswap.products.coupons import Coupons, Legs, ResolvedTrades
from jaxswap.products.linear import Swaps, swaps_of
from jaxswap.products.packing import pack_legs, padded


class CmsIndex(NamedTuple):
    """A trade's rate is gearing · S + spread, kept between `floor` and `cap` unless they are NaN.

    `swaps` has the one whose rate S is, for each period. For a spread it has two, and S is the rate
    of the first less that of the second.
    """

    gearing: float
    cap: float
    floor: float
    swaps: tuple[Legs, ...]
    correlation: float | None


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


def pays_spread(trades: ResolvedTrades) -> np.ndarray:
    """Whether each period's rate is one swap's less another's."""
    return np.array([len(x.swaps) > 1 for x in trades.cms]).take(trades.legs.fixed.owner)


def index_swaps(trades: ResolvedTrades, which: int) -> Legs:
    """Each period's first swap, or with −1 its last."""
    return Legs(*map(Coupons.joined, zip(*(x.swaps[which] for x in trades.cms), strict=True)))


class FlatCmsLegs(Product):
    """`known` has a row for each trade, and `owners` give the trade of each row of the `parts`."""

    strike: Float[Array, " size"]
    known: Swaps
    parts: tuple[CmsCoupons | CmsSpreadOptions, ...]
    owners: tuple[Float[Array, " _"], ...]

    def components(self) -> list[Component]:
        pairs = zip(self.parts, self.owners, strict=True)
        parts = [Component(part, as_indices(owner)[: part.shape[0]]) for part, owner in pairs]
        return [Component(self.known, np.arange(self.known.shape[0])), *parts]


class CmsLegs(Batch[FlatCmsLegs]):
    @property
    def strike(self) -> Float[Array, "..."]:
        return unpadded(self._flat.strike, self.shape)


def _parts(
    trades: ResolvedTrades, period: np.ndarray, **terms: np.ndarray
) -> Iterator[tuple[CmsCoupons | CmsSpreadOptions, np.ndarray]]:
    """The batches for these payoffs, each with its periods. A spread itself is two coupons."""
    owner, long = trades.legs.fixed.owner, index_swaps(trades, 0)
    is_spread = pays_spread(trades)[period]
    is_option, swaps = is_spread & (terms["side"] != 0), long
    if is_spread.any():
        swaps = Legs(*map(Coupons.joined, zip(long, short := index_swaps(trades, -1), strict=True)))
    if not is_option.all():
        rows = np.append(np.flatnonzero(~is_option), np.flatnonzero(is_spread & ~is_option))
        is_short = np.arange(len(rows)) >= np.sum(~is_option)
        own = {key: x[rows] for key, x in terms.items()}
        own["notional"] = np.where(is_short, -own["notional"], own["notional"])
        yield coupons_on(swaps, period[rows] + is_short * len(owner), **own), period[rows]
    if is_option.any():
        given = [NO_CORRELATION if x.correlation is None else x.correlation for x in trades.cms]
        own, period = {key: x[is_option] for key, x in terms.items()}, period[is_option]
        own["correlation"] = np.array(given)[owner[period]]
        yield spreads_on(long, short, period, **own), period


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
    parts = list(
        _parts(
            trades,
            period,
            expiry=trades.notices[period],
            payment=floating.payment[period],
            strike=strike[row, period],
            side=side[row, period],
            notional=amounts[period] * weight[row, period],
        )
    )
    # A leg has no one forward rate or annuity.
    fields = screen(trades.rows.shape, dtype, True, strike=trades.strike, notional=trades.notional)
    fields["valid"] = np.zeros_like(fields["valid"])  # type: ignore[assignment]
    owners = tuple(padded(fixed.owner[rows], rows.shape, dtype) for _, rows in parts)
    schedules, batches = pack_legs(legs, trades.rows, dtype), tuple(x for x, _ in parts)
    product = FlatCmsLegs(schedules, known=known, parts=batches, owners=owners, **fields)
    return CmsLegs(trades.rows.shape, product)
