"""Dated CMS legs, caps and floors: known amounts, and a list of coupons and options."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import as_indices, float_dtype
from jaxswap.core.errors import InputError
from jaxswap.products.batch import Batch, Component, Product, screen, unpadded
from jaxswap.products.cms import (
    NO_CORRELATION,
    CmsCoupons,
    CmsSpreadOptions,
    coupons_on,
    spreads_on,
)
from jaxswap.products.coupons import Coupons, Legs, ResolvedTrades
from jaxswap.products.kind import Column, Kind
from jaxswap.products.linear import Swaps, swaps_of
from jaxswap.products.packing import pack_legs, padded


class _Payoff(NamedTuple):
    """By period: `whole` · R + Σ weight · (side · (R − level))⁺, for R = gearing · S + spread."""

    gearing: np.ndarray
    spread: np.ndarray
    whole: np.ndarray
    level: np.ndarray
    side: np.ndarray
    weight: np.ndarray


def _by_period(trades: ResolvedTrades, column: str, empty: float) -> np.ndarray:
    return np.array([x.get(column, empty) for x in trades.terms])[trades.legs.fixed.owner]


def _payoff(trades: ResolvedTrades) -> _Payoff:
    """`payer` is +1 for a cap, −1 for a floor and 0 for a leg."""
    fixed, floating = trades.legs
    gearing = _by_period(trades, "gearing", 1.0)
    cap, floor = (_by_period(trades, name, np.nan) for name in ("coupon_cap", "coupon_floor"))
    option_side, one = trades.payer[fixed.owner].astype(float), np.ones(len(gearing))
    level = np.stack([trades.strike[fixed.owner] + fixed.spread, cap, floor])
    weight = np.stack([option_side != 0, -one, one]) * ~np.isnan(level)
    side = np.stack([option_side, one, -one])
    return _Payoff(gearing, floating.spread, option_side == 0, np.nan_to_num(level), side, weight)


def _paid_rates(trades: ResolvedTrades, swap_rates: np.ndarray) -> np.ndarray:
    """What each period pays for a year, if its swap rate is this."""
    gearing, spread, whole, level, side, weight = _payoff(trades)
    rate = gearing * swap_rates + spread
    return whole * rate + (weight * np.maximum(side * (rate - level), 0)).sum(axis=0)  # type: ignore[no-any-return]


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
    owner, long = trades.legs.fixed.owner, trades.swaps_of_index(0)
    is_spread = trades.pays_spread[period]
    is_option, swaps = is_spread & (terms["side"] != 0), long
    if is_spread.any():
        short = trades.swaps_of_index(-1)
        swaps = Legs(*map(Coupons.joined, zip(long, short, strict=True)))
    if not is_option.all():
        rows = np.append(np.flatnonzero(~is_option), np.flatnonzero(is_spread & ~is_option))
        is_short = np.arange(len(rows)) >= np.sum(~is_option)
        part_terms = {key: x[rows] for key, x in terms.items()}
        part_terms["notional"] = np.where(is_short, -part_terms["notional"], part_terms["notional"])
        yield coupons_on(swaps, period[rows] + is_short * len(owner), **part_terms), period[rows]
    if is_option.any():
        part_terms, period = {key: x[is_option] for key, x in terms.items()}, period[is_option]
        part_terms["correlation"] = _by_period(trades, "cms_correlation", NO_CORRELATION)[period]
        yield spreads_on(long, short, period, **part_terms), period


def from_resolved(trades: ResolvedTrades) -> CmsLegs:
    (fixed, floating), payoff, dtype = trades.legs, _payoff(trades), float_dtype()
    is_set, none = ~np.isnan(floating.fixing), np.zeros(len(fixed.start))
    rates = np.where(is_set, _paid_rates(trades, floating.fixing), payoff.whole * payoff.spread)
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


def _check(side: int, terms: Mapping[str, Any], filled: Collection[str]) -> None:
    if not side and {"strike", "strikes"} & {*filled}:
        raise InputError("a CMS leg has no strike; give a coupon_cap or a coupon_floor, or a type")
    if side and {"coupon_cap", "coupon_floor"} & {*filled}:
        raise InputError("a CMS cap or floor has a strike, and no coupon_cap or coupon_floor")
    if terms.get("cms_short_tenor") == terms["cms_tenor"]:
        raise InputError("its cms_short_tenor is the same as its cms_tenor")
    if "cms_correlation" in terms and "cms_short_tenor" not in terms:
        raise InputError("a cms_correlation is that of a spread; give its cms_short_tenor")
    if terms.get("coupon_floor", -np.inf) > terms.get("coupon_cap", np.inf):
        raise InputError("its coupon_floor is above its coupon_cap")


KINDS = (
    Kind(
        "cms legs",
        CmsLegs,
        ("CMS leg", "CMS legs"),
        "cms",
        from_resolved,
        "leg",
        spellings=("cms leg", "cms coupon"),
        columns={
            "cms_tenor": Column("tenor", required=True),
            "cms_short_tenor": Column("tenor"),
            "cms_correlation": Column("correlation"),
            "gearing": Column("gearing"),
            "coupon_cap": Column("rate"),
            "coupon_floor": Column("rate"),
        },
        check=_check,
        sides={None: 0, "cap": 1, "floor": -1},
        paid_rates=_paid_rates,
    ),
    Kind("cms coupons", CmsCoupons, ("CMS coupon", "CMS coupons"), "", None, "leg"),
    Kind(
        "cms spreads",
        CmsSpreadOptions,
        ("CMS spread option", "CMS spread options"),
        "",
        None,
        "leg",
    ),
)
