"""Users' own payoffs, which value themselves."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import float_dtype
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import Method, Valuation
from jaxswap.engines.model import AnyModel
from jaxswap.products.batch import flat, totals
from jaxswap.products.payoffs import Payoffs


class OwnValue(Method):
    """Calls `Payoff.value`, and sums each trade's periods."""

    _products: ClassVar[Any] = Payoffs

    def price(self, model: Any, curve: AnyCurve, swaptions: Any) -> Float[Array, "..."]:
        return _values(model, curve, swaptions)

    def _value(self, model: AnyModel, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        return Valuation(_values(model, curve, batch))


@program()
def _values(model: AnyModel, curve: AnyCurve, batch: Payoffs) -> Array:
    product, dtype = flat(batch), float_dtype(model, curve)
    payoff, periods = product.terms.payoff, product.terms.periods
    values = jnp.asarray(payoff.value(model, curve, periods)).astype(dtype)
    if values.shape != periods.trade.shape:
        raise InputError(
            f"{type(payoff).__name__}.value has shape {values.shape}; it must have one number for "
            f"each of the {len(periods.trade)} periods"
        )
    notional = product.notional.astype(dtype)[periods.trade] * product.terms.share.astype(dtype)
    return totals(notional * values, periods.trade, math.prod(batch.shape))
