"""The swaptions on one swap rate at every strike, and integrals over those."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.core.arrays import cast, stored
from jaxswap.core.status import Status
from jaxswap.engines.analytic import Option, VanillaModel, allows_arbitrage
from jaxswap.numerics.elementary import decay_integral
from jaxswap.numerics.quadrature import legendre_panels, legendre_rows
from jaxswap.numerics.small_matrices import add_up
from jaxswap.products.schedules import Schedules
from jaxswap.products.valuation import Underlying

# Strikes in an integral, in eights: one rule for a smooth smile, and panels for one with corners.
_SMOOTH_ROWS, _PANELS = 3, 8
# Integrals stop short of a floor by this share of the way to the forward. Hagan's expansions blow
# up or turn negative there, though a receiver is worth at most its strike's distance from it.
_FLOOR_MARGIN = 0.005


def without_nans(x: Array) -> Array:
    return jnp.where(jnp.isnan(x), 0, x)


class Smile(NamedTuple):
    """Those of each of a batch's rates, for strikes from `lowest` to `highest`.

    `atm_option` is struck at the forward, and `width` about one deviation of the rate. `floor` is
    the level under which the rate cannot go.
    """

    model: VanillaModel
    atm_option: Option
    lowest: Array
    highest: Array
    width: Array
    valid: Array
    floor: Array

    @classmethod
    def of(
        cls, model: VanillaModel, swap: Underlying, legs: Schedules, expiry: Array, bounds: Array
    ) -> "Smile":
        one = jnp.ones_like(expiry)
        atm_option = Option(swap.forward, swap.forward, expiry, legs.end - legs.start, one)
        deviation, floor = 2.5 * model._price(atm_option), model._lowest_rate(atm_option)
        lowest = jnp.where(floor > bounds[0], floor, bounds[0])
        width = jnp.sqrt(without_nans(deviation) ** 2 + 1e-10)
        valid = swap.valid & ~jnp.isnan(deviation)
        return cls(model, atm_option, lowest, bounds[1] * one, width, valid, floor)

    def excludes(self, rate: Array) -> tuple[Array, Status]:
        return self.valid & ((rate <= self.lowest) | (rate >= self.highest)), Status.OUT_OF_BOUNDS

    def price(self, strike: Array, sign: Array) -> Array:
        """Per unit of annuity."""
        return self.model._price(self.atm_option._replace(strike=strike, sign=sign))

    def tail(self, strike: Array, sign: Array, slope: Array) -> tuple[Array, Array]:
        """The chance that the rate ends beyond `strike`, and whether the smile has a price there.

        The measure is the annuity's times 1 + slope · (rate − forward).
        """
        price, change = jax.jvp(lambda k: self.price(k, sign), (strike,), (jnp.ones_like(strike),))
        known = ~jnp.isnan(price + change)
        price, change = (jnp.where(known, x, 0) for x in (price, change))
        density = 1 + slope * (strike - self.atm_option.forward)
        return -sign * (density * change - slope * price), known

    def doubts(self, strike: Array, sign: Array, price: Array) -> Array:
        option = self.atm_option._replace(strike=strike, sign=sign)
        doubt = allows_arbitrage(self.model, option, price)
        return jnp.zeros(price.shape, bool) if doubt is None else doubt

    def nodes(self, start: Array, end: Array, shares: Array) -> tuple[Array, Array]:
        """Strikes that spread out from `start` to `end`, and their derivatives in the `shares`."""
        span = jnp.arcsinh((end - start) / self.width)[None]
        growth, half = jnp.exp(shares * span), 0.5 * self.width[None]
        return start[None] + half * (growth - 1 / growth), half * (growth + 1 / growth) * span

    def integral(self, strike: Array, sign: Array, weight: Callable[[Array], Any]) -> Array:
        """∫ weight · price dk, over the strikes between `strike` and the bound on its side."""
        return self._integral(legendre_panels(_PANELS), strike, sign, weight)

    def wing(self, strike: Array, sign: Array) -> Array:
        """As `integral` with no weight, for options that are out of the money."""
        rule = legendre_rows(_SMOOTH_ROWS) if self.model._is_smooth else legendre_panels(_PANELS)
        return self._integral(rule, strike, sign, lambda _: 1)

    def _integral(
        self, rule: Any, start: Array, sign: Array, weight: Callable[[Array], Any]
    ) -> Array:
        bound = jnp.where(sign > 0, self.highest, self.lowest)
        end = jnp.where(sign * (bound - start) > 0, bound, start)
        has_floor = self.floor > -jnp.inf
        floor = jnp.where(has_floor, self.floor, 0)
        least = floor + _FLOOR_MARGIN * (self.atm_option.forward - floor)
        start, end = (jnp.where(has_floor & (x < least), least, x) for x in (start, end))
        # Hagan's vol changes fast near the floor, so the nodes crowd there.
        crowding = (has_floor & (sign < 0)).astype(start.dtype)[None]

        @jax.checkpoint
        def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            s = row[0][:, None]
            strikes, lengths = self.nodes(start, end, s + crowding * s * s * (1 - s))
            lengths *= 1 + crowding * s * (2 - 3 * s)
            prices = stored(jax.vmap(self.price, (0, None))(stored(strikes), sign))
            terms = without_nans(prices) * weight(strikes) * lengths
            return total + add_up(row[1][:, None] * terms), jnp.isnan(add_up(prices))

        total, lost = jax.lax.scan(add, jnp.zeros_like(start), cast(rule, start.dtype))
        return jnp.where(lost.any(axis=0), jnp.nan, sign * total)


def reversion_loadings(swap: Underlying, time: Array, mean_reversion: Array) -> Array:
    """How far the logarithm of each flow falls as Hull-White's state at `time` rises."""
    flow_time = swap.layout.spread(time)
    return swap.loadings(lambda t, u: [decay_integral(mean_reversion, u - t)], flow_time)[0]
