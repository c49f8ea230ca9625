"""What the methods for Gaussian models share: from a batch to cash flows, and back to prices."""

import abc
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.methods.method import Method, require_given_curve
from jaxswap.models.gaussian import GaussianModel
from jaxswap.numerics.ragged import Ragged
from jaxswap.numerics.small_matrices import Matrix, Vector, dot
from jaxswap.products.batch import unpadded
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import Underlying, settlement_annuity, strikes, underlying


class Exposure(NamedTuple):
    """Payer swaps at expiry: V(x) = Σ amount · exp(−gᵀx − ½ gᵀΠg), where x ~ N(0, Π).

    `value` is Σ amount, the swap's value today.
    """

    layout: Ragged
    amount: Float[Array, "height columns"]
    loadings: Vector
    covariance: Matrix
    value: Float[Array, " size"]

    def loading_on(self, direction: Vector) -> Float[Array, "height columns"]:
        """gᵀ · direction for each flow, given one direction for each swap."""
        return dot(self.loadings, [self.layout.spread(part) for part in direction])

    @property
    def side(self) -> Float[Array, " size"]:
        """+1 where the payer is out of the money, and −1 where the receiver is."""
        return jnp.where(self.value <= 0, 1, -1).astype(self.value.dtype)


class GaussianMethod(Method):
    """Prices the out-of-the-money option, and takes the other from parity."""

    _models: ClassVar[type] = GaussianModel
    _takes_padding: ClassVar[bool] = True
    _prices_par_yield: ClassVar[bool] = False

    @abc.abstractmethod
    def _time_value(self, exposure: Exposure, swap: Underlying) -> Float[Array, " size"]:
        """E[(side · V)⁺]."""

    def price(
        self, model: GaussianModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        factors, valid = model._factors().checked()
        swap = underlying(curve, swaptions)
        layout, expiry = swap.layout, swaptions._expiry
        strike, moneyness = strikes(swap, swaptions)

        # At the money a price is linear in vol near zero, a slope that σ² cannot carry. A model
        # with no vol at all is therefore priced at a small one, and scaled back.
        eps = float(jnp.finfo(expiry.dtype).eps)
        still, probe = (factors.vol == 0).all(), 0.1 * eps ** (1 / 3)
        covariance = factors._replace(vol=jnp.where(still, probe, factors.vol)).covariance(expiry)
        loadings = factors.flow_loadings(layout.spread(expiry), swap)
        amount = swap.floating - layout.spread(strike) * swap.fixed
        exposure = Exposure(layout, amount, loadings, covariance, moneyness * swap.annuity)
        option = self._time_value(exposure, swap)
        at_the_money = jnp.abs(exposure.value) <= 8 * eps
        solved = ~jnp.isnan(option)
        option = jnp.where(solved, option, 0)
        slope = jnp.where(at_the_money, factors.vol.mean() / probe, 0)
        option *= jnp.where(still, slope, 1)

        # With no time value, the payoff's kink is met head on: its slope there is the mean of both.
        kink = at_the_money & (option == 0)
        intrinsic = swaptions._payer * exposure.value
        price = option + jnp.where(swaptions._payer == exposure.side, 0, intrinsic)
        moving = intrinsic - jax.lax.stop_gradient(intrinsic)
        price = jnp.where(kink, option + 0.5 * moving, price)

        scale = swaptions._notional * settlement_annuity(curve, swap, swaptions) / swap.annuity
        return unpadded(
            jnp.where(valid & swap.valid & solved, scale * price, jnp.nan), swaptions.shape
        )

    def _ceiling(
        self, model: GaussianModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        require_given_curve(model)
        return bond_ceiling(curve, swaptions)


def bond_ceiling(curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
    """Bond prices are positive, so no option is worth all that its holder would receive."""
    swap = underlying(curve, swaptions)
    spread = swap.layout.spread
    amount = swap.floating - spread(strikes(swap, swaptions)[0]) * swap.fixed
    received = swap.layout.total(jnp.maximum(spread(swaptions._payer) * amount, 0))
    scale = settlement_annuity(curve, swap, swaptions) / swap.annuity
    return unpadded(scale * received, swaptions.shape)
