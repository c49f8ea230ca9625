"""The one-factor Cheyette model with a linear local vol."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxswap.core.arrays import Numbers, check_unit, float_dtype, is_traced, require, screened
from jaxswap.curves.curve import AnyCurve, discounting
from jaxswap.engines.dynamics import CurveModel
from jaxswap.engines.model import bond_arguments
from jaxswap.engines.swap_rate import Law, SwapRateModel
from jaxswap.models.cheyette.likely_path import checked_price
from jaxswap.models.cheyette.paths import CheyetteDynamics, EulerDynamics, LocalVol
from jaxswap.models.cheyette.swap_rate import swap_rate_law
from jaxswap.models.gaussian.factors import Factors
from jaxswap.models.gaussian.model import Parameter, checked_parameter
from jaxswap.numerics.piecewise import Piecewise, steps_of, values_of
from jaxswap.products.compounded import FlatCompounded
from jaxswap.products.european import FlatSwaptions
from jaxswap.products.valuation import Underlying, underlying

# −skew · vol · G · expiry, past which simulated bonds fall measurably short of the curve.
_RUNAWAY = 0.5


class Cheyette(CurveModel, SwapRateModel):
    """r = f(0, t) + x, where x and y start at 0 and, with s = vol + skew · x,

        dx = (y − mean_reversion · x) dt + s dW,      dy = (s² − 2 · mean_reversion · y) dt.

    Each parameter is a number or a `Piecewise`. With no skew it is `HullWhite`. It fits today's
    curve, unless a negative skew lets rates run away; pricing then warns. Its schemes for
    `MonteCarlo` are `"second-order"` and `"euler"`. After Cheyette (1992).

    >>> model = js.Cheyette(mean_reversion=0.03, vol=0.008, skew=0.1)
    >>> curve, smile = js.Curve.flat(0.03), js.swaptions(5.0, 5, offset=[-0.01, 0.0, 0.01])
    >>> vols = js.implied_vol(js.price(model, curve, smile), curve, smile)
    >>> print(*(f"{vol:.6f}" for vol in vols))
    0.006521 0.007060 0.007573
    """

    mean_reversion: Float[Array, ""] | Piecewise
    vol: Float[Array, ""] | Piecewise
    skew: Float[Array, ""] | Piecewise

    parameters: ClassVar[dict[str, str]] = {
        "mean_reversion": "real",
        "vol": "positive",
        "skew": "real",
    }
    _schemes: ClassVar[tuple[str, ...]] = ("second-order", "euler")
    _approximations: ClassVar[tuple[str, ...]] = ("displaced", "normal")
    _advice: ClassVar[str] = (
        "at this skew and these dates the approximation may be out by over 3% of the value at the "
        "money; price with method=js.MonteCarlo(key)"
    )

    def __init__(self, mean_reversion: Parameter, vol: Parameter, skew: Parameter) -> None:
        dtype = float_dtype(mean_reversion, vol, skew)
        self.mean_reversion = checked_parameter("mean_reversion", mean_reversion, (), dtype)
        self.vol = checked_parameter("vol", vol, (), dtype)
        self.skew = checked_parameter("skew", skew, (), dtype)
        check_unit("skew", values_of(self.skew), 5.0)

    def bond_price(
        self, curve: AnyCurve, time: Numbers, maturity: Numbers, state: Numbers
    ) -> Float[Array, "..."]:
        """P(t, T) = P(0, T)/P(0, t) · exp(−Gx − ½G²y), where the state's last axis holds x and y.

        G is ∫ₜᵀ exp(−∫ₜˢ mean_reversion) ds.
        """
        arguments = bond_arguments(self, curve, time, maturity, state, 2)
        require(
            "y, the state's second part,", arguments[-1][..., 1], lambda y: y >= 0, "at least 0"
        )
        return _bond_price(*arguments)

    def _caution(self, options: FlatSwaptions, shape: tuple[int, ...]) -> str | None:
        """Under a bond's measure the local vol drifts as −skew · G s², which can explode."""
        parts = (self.mean_reversion, self.vol, self.skew)
        times = (options.expiry, options.schedules.end)
        if is_traced(parts, times):
            return None
        reversion, vol, skew = (np.asarray(values_of(part)) for part in parts)
        if skew.min() >= 0:
            return None
        expiry, end = map(np.asarray, times)
        decay = np.clip(reversion.mean() * end, -50, 50)
        decay = np.where(decay == 0, 1e-9, decay)
        loading = -end * np.expm1(-decay) / decay
        risky = -skew.min() * vol.max() * loading * expiry > _RUNAWAY
        if not risky.any():
            return None
        return (
            f"with a skew of {skew.min():.3g}, Cheyette's rates can run away downwards for "
            f"expiries from {expiry[risky].min():.3g} years: it then misses its own curve, and "
            "its methods disagree"
        )

    def _local_vol(self) -> tuple[LocalVol, Bool[Array, ""]]:
        """The parameters, or stand-ins, and whether they are in range."""
        factors, valid = Factors.single(self.mean_reversion, self.vol).checked()
        (knots, skew), usable = screened(steps_of(self.skew))
        valid &= usable & (jnp.diff(jnp.pad(knots, (1, 0))) > 0).all()
        return LocalVol(factors, jnp.where(valid, knots, 0), jnp.where(valid, skew, 0)), valid

    def _swap_rate_law(
        self, curve: AnyCurve, options: FlatSwaptions, approximation: str
    ) -> tuple[Underlying, Law]:
        (parameters, valid), swap = self._local_vol(), underlying(curve, options)
        law, solved = swap_rate_law(parameters, swap, options.expiry)
        law = law._replace(skew=0 * law.skew) if approximation == "normal" else law
        return swap._replace(valid=swap.valid & valid & solved), law

    def _checked_price(
        self, curve: AnyCurve, options: FlatSwaptions, law: Law, price: Array
    ) -> tuple[Array, Array]:
        (parameters, valid), swap = self._local_vol(), underlying(curve, options)
        swap = swap._replace(valid=swap.valid & valid)
        return checked_price(parameters.perturbed(), swap, options, law, price)

    def _averaging_ratio(self, curve: AnyCurve, caplets: FlatCompounded) -> Array:
        return self._local_vol()[0].factors.averaging_ratio(caplets)

    def _dynamics(self, curve: AnyCurve, scheme: str) -> CheyetteDynamics:
        (parameters, valid), (curve, usable) = self._local_vol(), screened(curve)
        kind = EulerDynamics if scheme == "euler" else CheyetteDynamics
        return kind(valid & usable, parameters, discounting(curve))


@jax.jit
def _bond_price(
    model: Cheyette, curve: AnyCurve, time: Array, maturity: Array, state: Array
) -> Array:
    time, maturity, x, y = jnp.broadcast_arrays(time, maturity, *jnp.unstack(state, axis=-1))
    parameters, valid = model._local_vol()
    valid &= (time >= 0) & (maturity >= time) & (y >= 0) & jnp.isfinite(maturity + x + y)
    time, maturity, x, y = (jnp.where(valid, array, 0) for array in (time, maturity, x, y))
    (g,), discount = parameters.factors.loadings(time, maturity), discounting(curve).discount
    bond = discount(maturity) / discount(time) * jnp.exp(-g * x - 0.5 * g * g * y)
    return jnp.where(valid, bond, jnp.nan)


def local_vol_of(model: Cheyette) -> tuple[LocalVol, Bool[Array, ""]]:
    return model._local_vol()
