"""Trades that are sums of simpler ones: straddles, collars, digitals and cancellable swaps."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import float_dtype
from jaxswap.products import bermudan, caps, european, linear
from jaxswap.products.batch import Batch, Component, Product, components_of, screen, unpadded
from jaxswap.products.coupons import Legs, ResolvedTrades
from jaxswap.products.packing import pack_legs

# Half the gap between the strikes that replicate a digital, by the float type's size in bytes. Its
# error goes as the square of the gap over the rate's deviation, and rounding as one over the gap.
_HALF_GAP = {8: 2e-6, 4: 1e-4}


class FlatPackages(Product):
    """`schedules` has each trade's swap. Each of `parts` has a row for each trade."""

    strike: Float[Array, " size"]
    parts: tuple[Batch[Any], ...]

    def components(self) -> list[Component]:
        return [component for part in self.parts for component in components_of(part)]


class Packages(Batch[FlatPackages]):
    @property
    def strike(self) -> Float[Array, "..."]:
        return unpadded(self._flat.strike, self.shape)


def _package(trades: ResolvedTrades, *parts: Batch[Any]) -> Packages:
    shape, dtype = trades.rows.shape, float_dtype()
    fields = screen(shape, dtype, True, strike=trades.strike, notional=trades.notional)
    if not parts:
        fields["valid"] = np.zeros_like(fields["valid"])  # type: ignore[assignment]
    legs = pack_legs(trades.legs, trades.rows, dtype)
    return Packages(shape, FlatPackages(legs, parts=parts, **fields))


def ended(trades: ResolvedTrades) -> Packages:
    """Trades with nothing left to pay or to exercise."""
    return _package(trades)


def straddles(trades: ResolvedTrades) -> Packages:
    sides = (trades._replace(payer=np.full(len(trades.rows), side)) for side in (1, -1))
    return _package(trades, *map(european.from_resolved, sides))


def collars(trades: ResolvedTrades) -> Packages:
    """The cap at `strike`, less the floor at `second`, which does not step with it."""
    fixed, floating = trades.legs
    level = Legs(fixed._replace(spread=np.zeros_like(fixed.spread)), floating)
    floors = trades._replace(
        legs=level, strike=trades.second, payer=-trades.payer, notional=-trades.notional
    )
    return _package(trades, caps.from_resolved(trades), caps.from_resolved(floors))


def digitals(trades: ResolvedTrades) -> Packages:
    """A narrow spread of caps or floors, which so has the slope of any model's smile."""
    (fixed, floating), gap = trades.legs, _HALF_GAP[float_dtype().itemsize]
    # A rate that is known is moved clear of the spread. At the strike itself it pays nothing.
    side, strike = trades.payer[fixed.owner], trades.strike[fixed.owner] + fixed.spread
    pays = side * (floating.fixing + floating.spread - strike) > 1e-14
    clear = strike - floating.spread + side * np.where(pays, 2, -2) * gap
    moved = floating._replace(fixing=np.where(np.isnan(floating.fixing), np.nan, clear))
    amount = trades.payer * trades.notional * trades.second / (2 * gap)
    spread = (
        trades._replace(
            legs=Legs(fixed, moved), strike=trades.strike - k * gap, notional=k * amount
        )
        for k in (1, -1)
    )
    return _package(trades, *map(caps.from_resolved, spread))


def cancellable_swaps(trades: ResolvedTrades) -> Packages:
    """The swap, and the right to enter the opposite one."""
    right = bermudan.from_resolved(trades._replace(payer=-trades.payer))
    return _package(trades, linear.from_resolved(trades), right)
