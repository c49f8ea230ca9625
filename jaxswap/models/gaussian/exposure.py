"""What the methods for Gaussian models share: from a batch to cash flows, and back to prices."""

import abc
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.ragged import Ragged
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import CurveMethod
from jaxswap.engines.zero_vol import Probe
from jaxswap.models.gaussian.model import GaussianModel
from jaxswap.models.gaussian.rate_payoffs import par_yield_values
from jaxswap.numerics.small_matrices import Matrix, Vector, dot
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import strikes, underlying

_DEFAULT_NODES = {2: 16, 3: 8, 4: 5, 5: 4}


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


class GaussianMethod(CurveMethod):
    """Prices the out-of-the-money option, and takes the other from parity."""

    _models: ClassVar[Any] = GaussianModel
    _prices_par_yield: ClassVar[bool] = True

    def _node_count(self, size: int) -> int:
        """On each Gauss-Hermite axis, for this many factors."""
        return _DEFAULT_NODES.get(size, 3)

    @abc.abstractmethod
    def _time_value(self, exposure: Exposure) -> Float[Array, " size"]:
        """E[(side · V)⁺]."""

    def price(
        self, model: GaussianModel, curve: AnyCurve, swaptions: Swaptions
    ) -> Float[Array, "..."]:
        (factors, valid), options = model._factors().checked(), flat(swaptions)
        swap, probe = underlying(curve, options), Probe.of(factors.vol)
        strike, moneyness = strikes(swap, options)
        exposure = Exposure(
            swap.layout,
            swap.payer_flows(strike),
            factors.flow_loadings(swap.layout.spread(options.expiry), swap),
            factors._replace(vol=probe.vol).covariance(options.expiry),
            moneyness * swap.annuity,
        )
        option = self._time_value(exposure)
        valid &= swap.valid & ~jnp.isnan(option)
        option = jnp.where(jnp.isnan(option), 0, option)
        price = probe.price(option, exposure.side, options.payer, exposure.value)
        if options.schedules.dates.periods is not None:
            is_cash, nodes = (
                swap.valid & (options.par_yield > 0),
                self._node_count(factors.vol.shape[1]),
            )
            exact = partial(par_yield_values, factors, curve, options, nodes)
            cash, cash_valid = jax.lax.cond(
                is_cash.any(), exact, lambda: (jnp.zeros_like(price), is_cash)
            )
            price, valid = jnp.where(is_cash, cash, price), valid & (cash_valid | ~is_cash)
        return unpadded(jnp.where(valid, options.notional * price, jnp.nan), swaptions.shape)
