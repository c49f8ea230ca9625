"""Prices whose derivatives tell apart the ways in which a smile moves.

An option's value is A·B(F, σ). The curve reaches only the annuity A and the forward F, so the
gradient in it is the delta with every vol held. The vol σ is reached only through `Perturbations`.
So one pass over a tile, a Bermudan's rollback included, gives three deltas and the risk to ρ and ν.
"""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import same_dtype
from jaxswap.core.records import changed
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.analytic import Analytic, Option, option_of, price_each
from jaxswap.engines.method import Valuation
from jaxswap.formulas import bachelier, hagan
from jaxswap.models.sabr.caplets import CapletSABR
from jaxswap.models.sabr.model import SABR, SABRCube, price_at, smile_of, smile_vol
from jaxswap.models.vanilla.cube import BachelierCube, cube_vol
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import quoting
from jaxswap.risk.market_stage import as_vector

SABR_MODELS = (SABR, SABRCube, CapletSABR)
SMILE_MODELS = (*SABR_MODELS, BachelierCube)


class Perturbations(eqx.Module):
    """Additions, all zero. Those that only SABR has are otherwise empty.

    `smile` is to the zero rates of the curve that the smile sees, and `bartlett` to those of the
    curve whose forward α follows. `rho` and `nu` are to the model's own.
    """

    smile: Array
    bartlett: Array
    rho: Array
    nu: Array


class SplitSmile(Analytic):
    """`Analytic` under its own `model`. It takes `Perturbations` where a method takes a model."""

    model: Any

    _models: ClassVar[Any] = Perturbations

    def price(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        smile_model, perturbations, curve, swaptions = same_dtype(
            self.model, model, curve, swaptions
        )
        rates, curve_at = as_vector(jax.lax.stop_gradient(curve))

        def option_at(shift: Array) -> Option:
            return option_of(quoting(curve_at(rates + shift), swaptions), swaptions)

        def undiscounted(option: Option) -> Array:
            moved = option_at(perturbations.smile)
            if isinstance(smile_model, BachelierCube):
                vol = cube_vol(smile_model, moved)
                return bachelier.price(*option[:3], vol, option.sign)
            smile = _sabr_smile(
                smile_model,
                perturbations,
                moved,
                _change(option_at(perturbations.bartlett).forward),
            )
            vol = smile_vol(smile, moved.strike, smile_model.formula)
            smile = smile._replace(forward=option.forward)
            return price_at(vol, smile, option.strike, option.sign, smile_model.formula)

        return price_each(undiscounted, curve, swaptions)

    def _value(self, model: Any, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        return Valuation(self.price(model, curve, batch))


def _change(x: Array) -> Array:
    """Zero, with the derivatives of x."""
    finite = jnp.where(jnp.isfinite(x), x, 0)
    return finite - jax.lax.stop_gradient(finite)


def _sabr_smile(
    model: Any, perturbations: Perturbations, option: Option, forward_change: Array
) -> hagan.Smile:
    """α does not follow `option.forward`, but moves by ρν/F^β times `forward_change`."""
    frozen = option._replace(forward=jax.lax.stop_gradient(option.forward))
    smile = smile_of(
        changed(model, rho=model.rho + perturbations.rho, nu=model.nu + perturbations.nu), frozen
    )
    smile = hagan.Smile(*jnp.broadcast_arrays(*smile))
    alpha, fixed = smile.alpha, jax.lax.stop_gradient(smile)
    # A cube has solved for the α that holds its at-the-money vol already.
    if not isinstance(model, SABRCube):

        def level(smile: hagan.Smile) -> Array:
            return hagan.vol(smile, smile.forward, model.formula)

        ones = jnp.ones_like(alpha)
        slope = jax.jvp(lambda x: level(fixed._replace(alpha=x)), (fixed.alpha,), (ones,))[1]
        alpha -= _change(level(smile)) / jnp.where(jnp.abs(slope) > 0, slope, 1)
    fixed = fixed.checked()[0]
    backbone = jnp.where(fixed.forward + fixed.shift > 0, fixed.forward + fixed.shift, 1)
    alpha += fixed.rho * fixed.nu / backbone**fixed.beta * forward_change
    return smile._replace(forward=option.forward, alpha=alpha)
