"""The swaptions on one swap rate at every strike, and integrals over those."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.core.status import Status
from jaxswap.engines.analytic import Option, VanillaModel
from jaxswap.numerics.elementary import decay_integral
from jaxswap.numerics.quadrature import legendre_panels
from jaxswap.products.schedules import Schedules
from jaxswap.products.valuation import Underlying

_PANELS = 8


def without_nans(x: Array) -> Array:
    return jnp.where(jnp.isnan(x), 0, x)


class Smile(NamedTuple):
    """Those of each of a batch's rates, for strikes from `lowest` to `highest`.

    `money` is the option at the forward, and `width` about one deviation of the rate.
    """

    model: VanillaModel
    money: Option
    lowest: Array
    highest: Array
    width: Array
    valid: Array

    @classmethod
    def of(
        cls, model: VanillaModel, swap: Underlying, legs: Schedules, expiry: Array, bounds: Array
    ) -> "Smile":
        one = jnp.ones_like(expiry)
        money = Option(swap.forward, swap.forward, expiry, legs.end - legs.start, one)
        deviation, floor = 2.5 * model._price(money), model._lowest_rate(money)
        lowest = jnp.where(floor > bounds[0], floor, bounds[0])
        width = jnp.sqrt(without_nans(deviation) ** 2 + 1e-10)
        return cls(model, money, lowest, bounds[1] * one, width, swap.valid & ~jnp.isnan(deviation))

    def excludes(self, rate: Array) -> tuple[Array, Status]:
        return self.valid & ((rate <= self.lowest) | (rate >= self.highest)), Status.OUT_OF_BOUNDS

    def price(self, strike: Array, sign: Array) -> Array:
        """Per unit of annuity."""
        return self.model._price(self.money._replace(strike=strike, sign=sign))

    def doubts(self, strike: Array, sign: Array, price: Array) -> Array:
        option = self.money._replace(strike=strike, sign=sign)
        doubt = self.model._allows_arbitrage(*jax.lax.stop_gradient((option, price)))
        return jnp.zeros(price.shape, bool) if doubt is None else doubt

    def nodes(self, start: Array, end: Array, shares: Array) -> tuple[Array, Array]:
        """Strikes that spread out from `start` to `end`, and their derivatives in the `shares`."""
        span = jnp.arcsinh((end - start) / self.width)[None]
        growth, half = jnp.exp(shares[:, None] * span), 0.5 * self.width[None]
        return start[None] + half * (growth - 1 / growth), half * (growth + 1 / growth) * span

    def integral(
        self, strike: Array, sign: Array, weight: Callable[[Array], Any] = lambda _: 1
    ) -> Array:
        """∫ weight · price dk, over the strikes between `strike` and the bound on its side."""
        bound = jnp.where(sign > 0, self.highest, self.lowest)
        end = jnp.where(sign * (bound - strike) > 0, bound, strike)

        @jax.checkpoint
        def add(total: Array, panel: tuple[Array, Array]) -> tuple[Array, Array]:
            strikes, lengths = self.nodes(strike, end, panel[0])
            prices = jax.vmap(self.price, (0, None))(strikes, sign)
            terms = without_nans(prices) * weight(strikes) * lengths
            return total + panel[1] @ terms, jnp.isnan(prices).any(axis=0)

        rule = tuple(x.astype(strike.dtype) for x in legendre_panels(_PANELS))
        total, lost = jax.lax.scan(add, jnp.zeros_like(strike), rule)
        return jnp.where(lost.any(axis=0), jnp.nan, sign * total)


def reversion_loadings(swap: Underlying, time: Array, mean_reversion: Array) -> Array:
    """How far the logarithm of each flow falls as Hull-White's state at `time` rises."""
    beside = swap.layout.spread(time)
    timely = swap._replace(
        time=jnp.where((swap.fixed != 0) | (swap.floating != 0), swap.time, beside)
    )
    return timely.loadings(lambda t, u: [decay_integral(mean_reversion, u - t)], beside)[0]
