"""Annuity times a formula."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.methods.method import Method
from jaxswap.models.vanilla import VanillaModel
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import quoting


class Analytic(Method):
    """The model's own formula for the swap rate, times the annuity that the settlement names.

    It is the default for `Black` and `Bachelier`.
    """

    _models: ClassVar[type] = VanillaModel

    def price(
        self, model: VanillaModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        terms = quoting(curve, swaptions)
        value = model.forward_price(terms.forward, terms.strike, swaptions.expiry, swaptions.payer)
        scale, valid, value = jnp.broadcast_arrays(
            swaptions.notional * terms.annuity, terms.valid, value
        )
        valid &= ~jnp.isnan(value)
        return jnp.where(valid, scale * jnp.where(valid, value, 0), jnp.nan)

    def _ceiling(
        self, model: VanillaModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        terms = quoting(curve, swaptions)
        return terms.annuity * model.forward_ceiling(terms.forward, terms.strike, swaptions.payer)
