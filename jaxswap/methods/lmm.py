"""Market-model swaptions by Black's formula on a displaced swap rate."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.methods.displaced import displaced_price
from jaxswap.models.lmm.model import DisplacedLMM
from jaxswap.products.batch import unpadded
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import settlement_annuity, strikes


def lmm_price(
    model: DisplacedLMM, curve: AnyCurve, swaptions: Swaptions, *, frozen: bool
) -> Float[Array, "..."]:
    """What `FrozenWeights` gives if `frozen`, and otherwise `DisplacedSwapRate`."""
    swap, law = model._law(curve, swaptions, swaptions._expiry, frozen)
    value = displaced_price(strikes(swap, swaptions)[1], *law, swaptions._payer)
    scale = swaptions._notional * settlement_annuity(curve, swap, swaptions)
    return unpadded(jnp.where(swap.valid, scale * value, jnp.nan), swaptions.shape)
