"""What the methods for lognormal short rates share: from a batch to cash flows, and back."""

import abc
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve, Curve
from jaxswap.engines.method import CurveMethod
from jaxswap.engines.zero_vol import Probe
from jaxswap.models.black_karasinski.base import LognormalModel
from jaxswap.models.black_karasinski.flows import Flows, finite_underlying, flows_of
from jaxswap.models.black_karasinski.process import Process
from jaxswap.numerics.threshold import weights_above
from jaxswap.products.batch import TILE_SIZE, flat, unpadded
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import settlement_annuity, strikes


def option_on(values: Float[Array, " nodes"], side: Array) -> Array:
    """The option on a payer's swap, from its value times the probability of each state."""
    above = weights_above(values)
    return values @ jnp.where(side > 0, above, above - 1)


class LognormalMethod(CurveMethod):
    _models: ClassVar[Any] = LognormalModel
    _tile_size: ClassVar[int | None] = TILE_SIZE // 16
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
        (process, discount), options = model._on(curve), flat(swaptions)
        swap, probe = finite_underlying(curve, options), Probe.of(process.factors.vol, unit=10)
        strike, moneyness = strikes(swap, options)
        value = jnp.where(swap.valid, moneyness * swap.annuity, 0)
        flows = flows_of(process, swap, swap.payer_flows(strike), options.expiry)
        factors = process.factors._replace(vol=probe.vol)
        begins = jnp.pad(factors.vol_knots, (1, 0))
        expired = flows.expiry <= jnp.where(factors.vol[:, 0] > 0, begins, jnp.inf).min()

        side = jnp.where(value <= 0, 1, -1).astype(value.dtype)
        side = side if self._fits_curve else jnp.where(probe.used | expired, side, options.payer)
        option = self._option(model, process._replace(factors=factors), discount, flows, side)
        solved = expired | ~jnp.isnan(option)
        if self._fits_curve:
            option = jnp.where(option > 0, option, 0)
        price = probe.price(jnp.where(solved & ~expired, option, 0), side, options.payer, value)
        scale = options.notional * settlement_annuity(curve, swap, options) / swap.annuity
        scale = jnp.where(flows.valid, scale, 0)
        return unpadded(jnp.where(flows.valid & solved, scale * price, jnp.nan), swaptions.shape)
