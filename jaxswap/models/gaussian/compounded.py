"""Caplets on a compounded rate in a Gaussian model, in which its growth is lognormal."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import Method
from jaxswap.engines.zero_vol import perturbed_vol
from jaxswap.formulas.displaced import displaced_price
from jaxswap.models.gaussian.model import GaussianModel
from jaxswap.numerics.elementary import negligible, safe_sqrt
from jaxswap.products.batch import TILE_SIZE, flat, unpadded
from jaxswap.products.compounded import CompoundedCaplets
from jaxswap.products.valuation import strikes, underlying


class LognormalGrowth(Method):
    """Black's formula on 1 + τR, which is exact but for the convexity of a payment lag."""

    _models: ClassVar[Any] = GaussianModel
    _products: ClassVar[Any] = CompoundedCaplets
    _tile_size: ClassVar[int | None] = TILE_SIZE

    def price(self, model: GaussianModel, curve: AnyCurve, swaptions: Any) -> Float[Array, "..."]:
        (factors, valid), caplets = model._factors().checked(), flat(swaptions)
        swap, factors = underlying(curve, caplets), factors._replace(vol=perturbed_vol(factors.vol))
        variance = factors.compounded_variance(caplets.opens, caplets.closes)
        spread = safe_sqrt(jnp.where(variance > negligible(variance.dtype) ** 2, variance, 0))
        level = swap.forward + 1 / jnp.where(swap.valid, caplets.accrual, 1)
        value = displaced_price(strikes(swap, caplets)[1], level * spread, spread, caplets.payer)
        value = jnp.where(valid & swap.valid, caplets.notional * swap.annuity * value, jnp.nan)
        return unpadded(value, swaptions.shape)
