"""The frozen-weights approximation of Schrager and Pelsser (2006)."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.formulas import bachelier
from jaxswap.methods.gaussian import Exposure, GaussianMethod
from jaxswap.methods.lmm import lmm_price
from jaxswap.models.gaussian import GaussianModel
from jaxswap.models.lmm.model import DisplacedLMM
from jaxswap.numerics.elementary import negligible, safe_sqrt
from jaxswap.numerics.small_matrices import quadratic
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import Underlying


class FrozenWeights(GaussianMethod):
    """Take the swap rate S as normal with variance ∇SᵀΠ∇S, its gradient frozen at today's curve.

    It has no skew, and is a baseline for the other methods. After Schrager and Pelsser (2006).
    For `DisplacedLMM`, S is a sum of forwards with today's weights, and displaced lognormal.

    >>> model = js.Gaussian(mean_reversion=[0.05, 0.5], vol=[0.011, 0.008], correlation=-0.7)
    >>> curve, option = js.Curve.flat(0.03), js.swaptions(5.0, 10, 0.03)
    >>> print(f"{js.price(model, curve, option, method=js.FrozenWeights()):.10f}")
    0.0510610013
    """

    _models: ClassVar[Any] = GaussianModel | DisplacedLMM

    def price(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        if isinstance(model, DisplacedLMM):
            return lmm_price(model, curve, swaptions, frozen=True)
        return super().price(model, curve, swaptions)

    def _time_value(self, exposure: Exposure, swap: Underlying) -> Float[Array, " size"]:
        layout, _, loadings, covariance, value = exposure
        at_par = swap.floating - layout.spread(swap.forward) * swap.fixed
        gradient = [layout.total(loading * at_par) for loading in loadings]
        variance = quadratic(covariance, gradient)
        deviation = safe_sqrt(jnp.where(variance > negligible(value.dtype), variance, 0))
        zero, one = jnp.zeros_like(value), jnp.ones_like(value)
        option = bachelier.price(value, zero, one, deviation, exposure.side)
        return jnp.where(deviation > 0, option, 0)
