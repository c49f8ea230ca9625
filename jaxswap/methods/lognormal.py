"""What the methods for lognormal short rates share: from a batch to cash flows, and back."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve, Curve
from jaxswap.methods.gaussian import bond_ceiling
from jaxswap.methods.method import Method, require_given_curve
from jaxswap.models.black_karasinski.base import LognormalModel
from jaxswap.models.black_karasinski.flows import Flows, finite_underlying, flows_of
from jaxswap.models.black_karasinski.process import Process
from jaxswap.numerics.threshold import share_above
from jaxswap.products.batch import unpadded
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import settlement_annuity, strikes


def option_on(values: Float[Array, " nodes"], side: Array) -> Array:
    """The option on a payer's swap, given its value times the chance of each state on a grid."""
    above = share_above(values)
    return values @ jnp.where(side > 0, above, above - 1)


class LognormalMethod(Method):
    _models: ClassVar[type] = LognormalModel
    _takes_padding: ClassVar[bool] = True
    _prices_par_yield: ClassVar[bool] = False
    # Whether its bonds are the curve's, so that one option follows from the other by parity.
    _fits_curve: ClassVar[bool] = True

    @abc.abstractmethod
    def _option(
        self, model: LognormalModel, process: Process, curve: Curve, flows: Flows, side: Array
    ) -> Float[Array, " size"]:
        """E[(side · the payer's swap)⁺], discounted."""

    def price(
        self, model: LognormalModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        (process, discount), swap = model._on(curve), finite_underlying(curve, swaptions)
        (strike, moneyness), payer = strikes(swap, swaptions), swaptions._payer
        amount = swap.floating - swap.layout.spread(strike) * swap.fixed
        value = jnp.where(swap.valid, moneyness * swap.annuity, 0)
        flows = flows_of(process, swap, amount, swaptions._expiry)

        # At the money a price is linear in vol near zero, a slope that σ² cannot carry. A model
        # with no vol at all is therefore priced at a small one, and scaled back.
        eps, vol = float(jnp.finfo(value.dtype).eps), process.factors.vol
        still, probe = (vol == 0).all(), eps ** (1 / 3)
        stirred = process.factors._replace(vol=jnp.where(still, probe, vol))
        begins = jnp.pad(stirred.vol_knots, (1, 0))
        expired = flows.expiry <= jnp.where(stirred.vol[:, 0] > 0, begins, jnp.inf).min()
        side = jnp.where(value <= 0, 1, -1).astype(value.dtype)
        side = side if self._fits_curve else jnp.where(still | expired, side, payer)
        option = self._option(model, process._replace(factors=stirred), discount, flows, side)
        solved, at_the_money = expired | ~jnp.isnan(option), jnp.abs(value) <= 8 * eps
        if self._fits_curve:
            option = jnp.where(option > 0, option, 0)
        option = jnp.where(solved & ~expired, option, 0)
        option *= jnp.where(still, jnp.where(at_the_money, vol.mean() / probe, 0), 1)

        # With no time value, the payoff's kink is met head on: its slope there is the mean of both.
        intrinsic = payer * value
        moving = 0.5 * (intrinsic - jax.lax.stop_gradient(intrinsic))
        rest = jnp.where(payer == side, 0, intrinsic)
        price = option + jnp.where(at_the_money & (still | expired), moving, rest)
        scale = swaptions._notional * settlement_annuity(curve, swap, swaptions) / swap.annuity
        scale = jnp.where(flows.sound, scale, 0)
        return unpadded(jnp.where(flows.sound & solved, scale * price, jnp.nan), swaptions.shape)

    def _ceiling(
        self, model: LognormalModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        require_given_curve(model)
        return bond_ceiling(curve, swaptions)
