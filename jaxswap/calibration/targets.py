"""Quotes as target normal vols, and a model's vols for the same swaptions."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.calibration.quotes import Quotes
from jaxswap.calibration.search import Goal, goal_of
from jaxswap.core.status import Status
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.analytic import direct_vols, option_of
from jaxswap.engines.method import Method, ceiling
from jaxswap.engines.model import AnyModel
from jaxswap.formulas import bachelier
from jaxswap.products.batch import padded_like, with_terms
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import Quoting, quoting


class Targets(NamedTuple):
    """`options` are the quoted swaptions on their out-of-the-money side, with unit notional."""

    options: Swaptions
    terms: Quoting

    def model_vols(self, method: Method, model: AnyModel, curve: AnyCurve) -> Array:
        terms, options = self.terms, self.options
        if (vols := direct_vols(method, model, option_of(terms, options))) is not None:
            return jnp.where(terms.valid, vols, jnp.nan)
        prices = method.price(model, curve, options)
        value = jnp.where(jnp.isnan(prices), jnp.nan, jnp.nan_to_num(prices) / terms.annuity)
        return bachelier.implied_vol(
            value, terms.forward, terms.strike, options.expiry, options.payer
        )

    def price(self, vols: Array, sign: Array) -> Array:
        terms = self.terms
        value = bachelier.price(terms.forward, terms.strike, self.options.expiry, vols, sign)
        return jnp.where(jnp.isnan(value), jnp.nan, terms.annuity * jnp.nan_to_num(value))


def aim_at(
    quotes: Quotes, method: Method, model: AnyModel, curve: AnyCurve
) -> tuple[Targets, Goal]:
    quoted, quoted_values = quotes.swaptions, quotes.values
    terms = quoting(curve, quoted)
    # Only the out-of-the-money price keeps all the digits of its vol.
    side = jnp.where(terms.strike >= terms.forward, 1, -1)
    payer = padded_like(side.astype(quoted_values.dtype), quoted, fill=1.0)
    options = with_terms(quoted, payer=payer, notional=jnp.ones_like(payer))

    wanted = ~jnp.isnan(quoted_values) & (quotes.weights != 0)
    usable = terms.valid & (quoted.expiry > 0) & jnp.isfinite(quoted_values + quotes.weights)
    usable &= quotes.weights >= 0
    vols, infeasible = jnp.where(usable, quoted_values, 0), jnp.zeros(quoted.shape, bool)
    if quotes.kind == "price":
        usable &= quoted.notional != 0
        value = vols / jnp.where(usable, quoted.notional * terms.annuity, 1)
        market = (value, terms.forward, terms.strike, quoted.expiry, quoted.payer)
        infeasible = bachelier.status(*market) == int(Status.BELOW_INTRINSIC)
        vols = jnp.nan_to_num(bachelier.implied_vol(*market))
    usable &= vols >= 0
    targets = Targets(options, terms)
    highest = ceiling(method, model, curve, options)
    infeasible |= (vols > 0) & (targets.price(vols, options.payer) >= highest)
    return targets, goal_of(vols, quotes.weights, wanted, usable, infeasible)
