"""Converged Black-Karasinski prices, on the grid of `numerics.standard_grid`."""

import equinox as eqx
import jax
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve, Curve
from jaxswap.errors import InputError
from jaxswap.methods.lognormal import LognormalMethod, option_on
from jaxswap.methods.lognormal_bermudans import bermudan_prices
from jaxswap.models.black_karasinski.base import LognormalModel
from jaxswap.models.black_karasinski.flows import Flows, on_grid
from jaxswap.models.black_karasinski.process import Process
from jaxswap.numerics.standard_grid import extrapolated, standard_grid
from jaxswap.products.bermudan import Bermudans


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

    def __check_init__(self) -> None:
        for name, least in (("nodes", 24), ("steps", 3)):
            if type(count := getattr(self, name)) is not int or not least <= count <= 1024:
                raise InputError(
                    f"{name} is {count!r:.60}; it must be a whole number from {least} to 1,024"
                )

    def _option(
        self, model: LognormalModel, process: Process, curve: Curve, flows: Flows, side: Array
    ) -> Float[Array, " size"]:
        grid = standard_grid(self.nodes, side.dtype)
        density, value = on_grid(process, curve, flows, grid, self.steps)
        return jax.vmap(option_on)(jax.vmap(extrapolated)(density * value), side)

    def _prices_bermudans(self, model: LognormalModel) -> bool:
        return True

    def _price_bermudans(
        self, model: LognormalModel, curve: AnyCurve, bermudans: Bermudans, mesh: Mesh | None
    ) -> Float[Array, " size"]:
        # Each date leaves a kink, which must have spread over a node or so by the one before it.
        grid = standard_grid(2 * self.nodes, bermudans._level.dtype)
        return bermudan_prices(model, curve, bermudans, grid, self.steps, mesh)
