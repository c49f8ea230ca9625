"""Cheyette with a stochastic variance."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    cast,
    float_dtype,
    numbers,
    on_device,
    require_non_negative,
    screened,
    single,
)
from jaxswap.core.errors import InputError
from jaxswap.core.records import changed
from jaxswap.curves.curve import AnyCurve, discounting
from jaxswap.engines.dynamics import CurveModel
from jaxswap.engines.swap_rate import Law, SwapRateModel
from jaxswap.models.cheyette.heston import Variance, averaged_law, averaging_error, smile_correction
from jaxswap.models.cheyette.model import Cheyette
from jaxswap.models.cheyette.paths import CheyetteDynamics
from jaxswap.models.cheyette.stochastic_paths import StochasticDynamics
from jaxswap.models.cheyette.swap_rate import bond_variance
from jaxswap.models.gaussian.model import Parameter
from jaxswap.numerics.piecewise import Piecewise
from jaxswap.products.compounded import FlatCompounded
from jaxswap.products.european import FlatSwaptions
from jaxswap.products.valuation import Underlying, strikes, underlying

# Simulation bears the formula out up to these log deviations of the swap rate and of its last bond.
_LARGEST_SKEW, _LARGEST_BOND_VOL = 0.7, 1.0
_LARGEST_AVERAGING_ERROR = 0.03


class StochasticCheyette(CurveModel, SwapRateModel):
    """`Cheyette` with the local vol √z (vol + skew · x), where z starts at 1 and

        dz = variance_reversion · (1 − z) dt + vol_of_variance · √z dZ.

    Z is independent of the rate's driver. The last two parameters are numbers, and the rest may be
    `Piecewise`. Swaptions take a displaced Heston law with averaged terms, after Piterbarg (2005).

    >>> model = js.StochasticCheyette(0.03, 0.008, 0.1, 0.2, vol_of_variance=0.8)
    >>> curve, smile = js.Curve.flat(0.03), js.swaptions(5.0, 5, offset=[-0.02, 0.0, 0.02])
    >>> print(1e4 * js.implied_vol(js.price(model, curve, smile), curve, smile).round(5))
    [62.7 66.2 81.4]
    """

    mean_reversion: Float[Array, ""] | Piecewise
    vol: Float[Array, ""] | Piecewise
    skew: Float[Array, ""] | Piecewise
    variance_reversion: Float[Array, ""]
    vol_of_variance: Float[Array, ""]

    parameters: ClassVar[dict[str, str]] = Cheyette.parameters | {
        "variance_reversion": "positive",
        "vol_of_variance": "positive",
    }
    _schemes: ClassVar[tuple[str, ...]] = ("moment-matching",)
    _approximations: ClassVar[tuple[str, ...]] = ("displaced",)
    _advice: ClassVar[str] = Cheyette._advice.replace("this skew", "these parameters")

    def __init__(
        self,
        mean_reversion: Parameter,
        vol: Parameter,
        skew: Parameter,
        variance_reversion: Numbers,
        vol_of_variance: Numbers,
    ) -> None:
        dtype = float_dtype(mean_reversion, vol, skew, variance_reversion, vol_of_variance)
        vars(self).update(vars(cast(Cheyette(mean_reversion, vol, skew), dtype)))
        arguments = {"variance_reversion": variance_reversion, "vol_of_variance": vol_of_variance}
        for name, value in arguments.items():
            require_non_negative(name, level := single(name, value))
            setattr(self, name, on_device(level, dtype))

    def _local(self) -> Cheyette:
        """The model with z held at 1."""
        return changed(object.__new__(Cheyette), **{k: vars(self)[k] for k in Cheyette.parameters})

    def _variance(self) -> tuple[Variance, Array]:
        terms, valid = screened(Variance(self.variance_reversion, self.vol_of_variance))
        valid &= (terms.reversion >= 0) & (terms.vol >= 0)
        return Variance(*(jnp.where(valid, x, 0) for x in terms)), valid

    def bond_price(
        self, curve: AnyCurve, time: Numbers, maturity: Numbers, state: Numbers
    ) -> Float[Array, "..."]:
        """As `Cheyette`'s. The state's last axis holds x, y and z, though z is not used."""
        if (x := numbers("state", state, float_dtype(self, state))).shape[-1:] != (3,):
            raise InputError(f"state has shape {x.shape}; its last axis must have length 3")
        return self._local().bond_price(curve, time, maturity, x[..., :2])

    def _caution(self, options: FlatSwaptions, shape: tuple[int, ...]) -> str | None:
        return self._local()._caution(options, shape)

    def _averaging_ratio(self, curve: AnyCurve, caplets: FlatCompounded) -> Array:
        return self._local()._averaging_ratio(curve, caplets)

    def _swap_rate_law(
        self, curve: AnyCurve, options: FlatSwaptions, approximation: str
    ) -> tuple[Underlying, Law]:
        (local, valid), (variance, usable) = self._local()._local_vol(), self._variance()
        swap = underlying(curve, options)
        law, solved = averaged_law(local, variance, swap, options.expiry)
        return swap._replace(valid=swap.valid & valid & usable & solved), law

    def _checked_price(
        self, curve: AnyCurve, options: FlatSwaptions, law: Law, price: Array
    ) -> tuple[Array, Array]:
        swap, local = underlying(curve, options), self._local()._local_vol()[0]
        moneyness = strikes(swap, options)[1]
        change, doubt = smile_correction(z := self._variance()[0], law, options.expiry, moneyness)
        frozen = jax.lax.stop_gradient((local, z, swap, options.expiry, law))
        doubt |= averaging_error(*frozen) > _LARGEST_AVERAGING_ERROR
        intrinsic = jnp.where(options.payer * moneyness > 0, options.payer * moneyness, 0)
        doubt |= jnp.abs(law.skew) > _LARGEST_SKEW
        doubt |= bond_variance(local, swap, options.expiry) > _LARGEST_BOND_VOL**2
        return jnp.where(price + change < intrinsic, intrinsic, price + change), doubt

    def _dynamics(self, curve: AnyCurve, scheme: str) -> StochasticDynamics:
        (local, valid), (curve, known) = self._local()._local_vol(), screened(curve)
        variance, usable = self._variance()
        valid &= known & usable
        return StochasticDynamics(
            valid, CheyetteDynamics(valid, local, discounting(curve)), variance
        )
