"""Sensitivities with the fitted model held still: to the curve quotes, and to its parameters."""

from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float

from jaxswap.market.market import Market
from jaxswap.pricing import price
from jaxswap.products.trades import Trades

_BASIS_POINT = 1e-4


class Greeks(NamedTuple):
    """Each trade's change in value for a rise of 1 bp. `model` has a leading axis of trades."""

    curve: Float[Array, "trades quotes"]
    model: Any


def greeks(model: Any, market: Market, trades: Trades) -> Greeks:
    """One reverse pass for each trade, through its pricer and the bootstrap."""

    def values(rates: Array, model: Any) -> Array:
        return _BASIS_POINT * price(model, market.bootstrap(rates).curve, trades)

    return Greeks(*jax.jit(jax.jacrev(values, argnums=(0, 1)))(market.curve_rates, model))
