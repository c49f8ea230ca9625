"""Annuity times a formula."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.methods.method import Method
from jaxswap.models.vanilla import Option, VanillaModel
from jaxswap.products.batch import unpadded
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import Quoting, quoting


class Analytic(Method):
    """The model's own formula for the swap rate, times the annuity that the settlement names.

    It is the default for `Black`, `Bachelier` and `BachelierCube`.
    """

    _models: ClassVar[type] = VanillaModel

    def price(
        self, model: VanillaModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        terms = quoting(curve, swaptions)
        value = model._price(_option(terms, swaptions))
        scale, valid, value = jnp.broadcast_arrays(
            swaptions.notional * terms.annuity, terms.valid, value
        )
        valid &= ~jnp.isnan(value)
        return jnp.where(valid, scale * jnp.where(valid, value, 0), jnp.nan)

    def _ceiling(
        self, model: VanillaModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        terms = quoting(curve, swaptions)
        return terms.annuity * model._ceiling(_option(terms, swaptions))


def _option(terms: Quoting, swaptions: Swaptions) -> Option:
    tenor = unpadded(swaptions._schedules.end - swaptions._schedules.start, swaptions.shape)
    return Option(terms.forward, terms.strike, swaptions.expiry, tenor, swaptions.payer)
