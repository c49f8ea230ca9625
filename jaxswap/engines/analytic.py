"""Prices in closed form: a smile times the annuity, and cash flows times their discount factors."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.basket import Basket, basket_of
from jaxswap.engines.method import Doubted, Method, Valuation
from jaxswap.engines.model import AnyModel, Model
from jaxswap.products.batch import TILE_SIZE, Batch, flat, unpadded
from jaxswap.products.compounded import CompoundedCaplets, as_swaptions
from jaxswap.products.european import Swaptions, nearest_month
from jaxswap.products.forwards import Forwards
from jaxswap.products.linear import Linear
from jaxswap.products.valuation import Quoting, present_value, quoting


class Option(NamedTuple):
    """Options on swap rates. `sign` is +1 for a payer and −1 for a receiver.

    There is a `basket` if some of the swaps amortise, or start long after their expiry.
    """

    forward: Array
    strike: Array
    expiry: Array
    tenor: Array
    sign: Array
    basket: Basket | None = None

    def look_up(self, at: Callable[..., Array], *terms: Array, is_vol: bool = False) -> Array:
        """`at(tenor, expiry, *terms)` of a cube of plain swaps, for each of these swaps."""

        def by_month(tenor: Array, *rest: Array) -> Array:
            return at(nearest_month(tenor), *rest)

        if self.basket is None:
            return by_month(self.tenor, self.expiry, *terms)
        return self.basket.mean(by_month, self.expiry, *terms, signed=is_vol)


class VanillaModel(Model):
    """A law for each swap rate under its own annuity measure. Parameters broadcast over a batch."""

    # Whether prices are analytic in the strike, so that few strikes serve for an integral.
    _is_smooth: ClassVar[bool] = False

    @abc.abstractmethod
    def _price(self, option: Option) -> Array:
        """The price per unit of annuity."""

    def _normal_vol(self, option: Option) -> Array | None:
        """The normal vol, if the model has it without going through a price."""
        return None

    def _allows_arbitrage(self, option: Option, price: Array) -> Array | None:
        """Where each `price` cannot be right, if the model's formula can give such a one."""
        return None

    def _lowest_rate(self, option: Option) -> Array:
        """The level under which the rate cannot go."""
        return jnp.full_like(option.forward, -jnp.inf)

    def _ceiling(self, option: Option) -> Array:
        """The least upper bound of the price over all vols."""
        return jnp.full_like(option.forward, jnp.inf)


def allows_arbitrage(model: VanillaModel, option: Option, price: Array) -> Array | None:
    model, option, price = jax.lax.stop_gradient((model, option, price))
    return model._allows_arbitrage(option, price)


class Analytic(Method):
    """The model's own formula for the swap rate, times the annuity that the settlement names.

    It is the default for `Black`, `Bachelier`, `SABR` and the cubes.
    """

    _models: ClassVar[Any] = VanillaModel
    _tile_size: ClassVar[int | None] = TILE_SIZE

    def price(
        self, model: VanillaModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        return price_each(model._price, curve, swaptions)

    def _price_and_doubt(
        self, model: VanillaModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Doubted:
        terms = quoting(curve, swaptions)
        option = option_of(terms, swaptions)
        price = model._price(option)
        doubt = allows_arbitrage(model, option, price)
        return _present_values(price, terms, swaptions), doubt

    def _reads(self, batch: Batch[Any]) -> Batch[Any]:
        return as_swaptions(batch) if isinstance(batch, CompoundedCaplets) else batch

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
    return _present_values(undiscounted(option_of(terms, swaptions)), terms, swaptions)


def _present_values(price: Array, terms: Quoting, swaptions: Swaptions) -> Array:
    scale, valid, value = jnp.broadcast_arrays(
        swaptions.notional * terms.annuity, terms.valid, price
    )
    valid &= ~jnp.isnan(value)
    return jnp.where(valid, scale * jnp.where(valid, value, 0), jnp.nan)


def option_of(terms: Quoting, swaptions: Swaptions) -> Option:
    legs = flat(swaptions).schedules
    tenor = unpadded(legs.end - legs.start, swaptions.shape)
    basket = basket_of(terms.curve, swaptions)
    return Option(terms.forward, terms.strike, swaptions.expiry, tenor, swaptions.payer, basket)


def direct_vols(method: Method, model: AnyModel, option: Option) -> Array | None:
    """The normal vols at which the method prices, if it has them without going through a price."""
    if isinstance(method, Analytic) and isinstance(model, VanillaModel):
        return model._normal_vol(option)
    return None


class Discounting(Method):
    """Swaps, bonds, FRAs and futures, which the curve values under any model."""

    _products: ClassVar[Any] = (Linear, Forwards)
    _tile_size: ClassVar[int | None] = TILE_SIZE

    def price(self, model: Any, curve: AnyCurve, swaptions: Any) -> Float[Array, "..."]:
        return present_value(curve, swaptions)

    def _value(self, model: AnyModel, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        return Valuation(present_value(curve, batch))
