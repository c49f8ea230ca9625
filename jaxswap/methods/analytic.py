"""Annuity times a formula."""

from collections.abc import Callable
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

    It is the default for `Black`, `Bachelier`, `SABR` and the cubes.
    """

    _models: ClassVar[type] = VanillaModel
    _takes_padding: ClassVar[bool] = True

    def price(
        self, model: VanillaModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        return price_each(model._price, curve, swaptions)

    def _ceiling(
        self, model: VanillaModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        terms = quoting(curve, swaptions)
        return terms.annuity * model._ceiling(option_of(terms, swaptions))


def price_each(
    undiscounted: Callable[[Option], Array], curve: AnyCurve, swaptions: Swaptions
) -> Float[Array, "..."]:
    """Present values, from a function that gives prices per unit of annuity."""
    terms = quoting(curve, swaptions)
    scale, valid, value = jnp.broadcast_arrays(
        swaptions.notional * terms.annuity, terms.valid, undiscounted(option_of(terms, swaptions))
    )
    valid &= ~jnp.isnan(value)
    return jnp.where(valid, scale * jnp.where(valid, value, 0), jnp.nan)


def option_of(terms: Quoting, swaptions: Swaptions) -> Option:
    tenor = unpadded(swaptions._schedules.end - swaptions._schedules.start, swaptions.shape)
    return Option(terms.forward, terms.strike, swaptions.expiry, tenor, swaptions.payer)
