"""Converged Black-Karasinski prices, by the scheme of `grid`."""

from typing import Any, ClassVar

import equinox as eqx
import jax
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.errors import InputError
from jaxswap.curves.curve import AnyCurve, Curve
from jaxswap.engines.method import Valuation
from jaxswap.models.black_karasinski.base import LognormalModel
from jaxswap.models.black_karasinski.bermudans import bermudan_prices
from jaxswap.models.black_karasinski.flows import Flows, on_grid
from jaxswap.models.black_karasinski.grid import extrapolated, standard_grid
from jaxswap.models.black_karasinski.method import LognormalMethod, option_on
from jaxswap.models.black_karasinski.process import Process
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.european import Swaptions


def option_on_grid(
    process: Process, curve: Curve, flows: Flows, side: Array, nodes: int, steps: int
) -> Float[Array, " size"]:
    density, value = on_grid(process, curve, flows, standard_grid(nodes, side.dtype), steps)
    return jax.vmap(option_on)(jax.vmap(extrapolated)(density * value), side)


class FiniteDifferences(LognormalMethod):
    """The converged method for `BlackKarasinski` and `ExponentialVasicek`, Bermudans included.

    Each swaption has a grid of its own, on which the drift is fitted to the curve. The error is of
    fourth order in time and sixteenth in the state, and prices are smooth in the strike.

    Args:
        nodes: Points in the state, which span ±7 deviations at every date. Bermudans take twice
            as many, and need more if their exercise dates are only days apart.
        steps: Time steps to the expiry, and again from there to the last payment. The result is
            extrapolated from these and three times as many. Bermudans take a quarter of them
            between exercise dates.
    """

    nodes: int = eqx.field(static=True, default=64, kw_only=True)
    steps: int = eqx.field(static=True, default=16, kw_only=True)

    _products: ClassVar[Any] = Swaptions | Bermudans

    def __check_init__(self) -> None:
        for name, least in (("nodes", 24), ("steps", 3)):
            if type(count := getattr(self, name)) is not int or not least <= count <= 1024:
                raise InputError(
                    f"{name} is {count!r:.60}; it must be a whole number from {least} to 1,024"
                )

    def _option(
        self, model: LognormalModel, process: Process, curve: Curve, flows: Flows, side: Array
    ) -> Float[Array, " size"]:
        return option_on_grid(process, curve, flows, side, self.nodes, self.steps)

    def _value(self, model: Any, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        if not isinstance(batch, Bermudans):
            return super()._value(model, curve, batch, mesh)
        # Each date leaves a kink, which must have spread over a node or so by the one before it.
        prices = bermudan_prices(model, curve, flat(batch), 2 * self.nodes, self.steps, mesh)
        return Valuation(unpadded(prices, batch.shape))
