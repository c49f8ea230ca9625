"""SABR for caplets."""

from typing import ClassVar

import equinox as eqx
from jaxtyping import Array, Float

from jaxswap.core.arrays import pick
from jaxswap.engines.analytic import Option
from jaxswap.formulas import hagan
from jaxswap.models.sabr.model import HaganModel
from jaxswap.models.vanilla.caplets import CapletModel, only_caplets


class CapletSABR(CapletModel, HaganModel):
    """Each bucket has its α, ρ and ν, and each caplet the smile of those about its own forward."""

    alpha: Float[Array, " buckets"]
    rho: Float[Array, " buckets"]
    nu: Float[Array, " buckets"]
    beta: Float[Array, ""]
    shift: Float[Array, ""]
    formula: str = eqx.field(static=True)

    parameters: ClassVar[dict[str, str]] = {
        "alpha": "positive",
        "rho": "signed-fraction",
        "nu": "positive",
    }

    def _sequences(self) -> tuple[str, ...]:
        """Not α, which every cap pins down."""
        return "rho", "nu"

    def _smile(self, option: Option) -> hagan.Smile:
        buckets, shares = self.shares(option.expiry)
        alpha, rho, nu = (
            (shares * pick(x, buckets)).sum(axis=0) for x in (self.alpha, self.rho, self.nu)
        )
        alpha = only_caplets(option, alpha)
        return hagan.Smile(option.forward, option.expiry, alpha, self.beta, rho, nu, self.shift)
