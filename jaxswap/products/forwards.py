"""FRAs and futures: contracts on one rate."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import float_dtype
from jaxswap.products.batch import Batch, Product, screen, unpadded
from jaxswap.products.coupons import ResolvedTrades
from jaxswap.products.packing import pack_legs


class FlatForwards(Product):
    """`side` is +1 for one who gains as the rate rises."""

    strike: Float[Array, " size"]
    side: Float[Array, " size"]
    accrual: Float[Array, " size"]
    margined: Float[Array, " size"]

    def unit_value(self, forward: Array, annuity: Array) -> Array:
        """An FRA is paid at its start, discounted at its own rate. A future's gain is paid now."""
        settled = annuity / (1 + self.accrual * forward)
        scale = jnp.where(self.margined > 0, self.accrual, settled)
        return self.side * scale * (forward - self.strike)


class Forwards(Batch[FlatForwards]):
    @property
    def strike(self) -> Float[Array, "..."]:
        return unpadded(self._flat.strike, self.shape)


def _build(trades: ResolvedTrades, accrual: object, margined: bool) -> Forwards:
    shape, dtype = trades.rows.shape, float_dtype()
    terms = {"strike": trades.strike, "side": trades.payer, "notional": trades.notional}
    fields = screen(shape, dtype, True, **terms, accrual=accrual, margined=float(margined))
    return Forwards(shape, FlatForwards(pack_legs(trades.legs, trades.rows, dtype), **fields))


def fras(trades: ResolvedTrades) -> Forwards:
    return _build(trades, trades.legs.fixed.accrual, margined=False)


def futures(trades: ResolvedTrades) -> Forwards:
    """`second` is the contract's own year fraction: a quarter, or a twelfth."""
    return _build(trades, trades.second, margined=True)
