"""From models to the prices of Bermudans."""

from typing import Any

import jax
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.methods.method import Method
from jaxswap.pricing import choose_method, curve_for
from jaxswap.products.batch import flattened, unpadded
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.valuation import same_dtype


def choose_bermudan_method(model: Any, method: Method | None) -> Method:
    """`method` or else the model's default, once it is known to price Bermudans under it."""
    method = choose_method(model, method)
    if not method._prices_bermudans(model):
        raise TypeError(f"{type(method).__name__} cannot price Bermudans")
    return method


@jax.jit
def _price(method: Method, model: Any, curve: AnyCurve, bermudans: Bermudans) -> Array:
    return method._price_bermudans(*same_dtype(model, curve, bermudans))


def price_bermudans(
    model: Any, curve: AnyCurve, bermudans: Bermudans, method: Method | None
) -> Float[Array, "..."]:
    method, curve = choose_bermudan_method(model, method), curve_for(model, curve)
    return unpadded(_price(method, model, curve, flattened(bermudans)), bermudans.shape)
