"""The result of a calibration."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int

from jaxswap.numerics.status import Status, describe


class Fit(eqx.Module):
    """The best model that `calibrate` found, and how the search ended.

    `residuals` are model less market, in the quotes' own shape and unit (decimal vol, or price),
    and NaN for a missing quote. `rmse` is their plain root mean square over the quotes of positive
    weight. `status` is a `Status` as an integer array, and `steps` counts the optimiser's steps.
    """

    model: Any
    residuals: Float[Array, "..."]
    rmse: Float[Array, ""]
    status: Int[Array, ""]
    steps: Int[Array, ""]
    # What was fitted and how, which `sensitivities` needs.
    _origin: Any = eqx.field(default=None, kw_only=True, repr=False)

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether a minimum was reached, however large its RMSE."""
        return self.status == int(Status.OK)

    @property
    def _usable(self) -> bool:
        return bool(self.converged)

    @property
    def message(self) -> Any:
        """The status in words; for fits made under `vmap`, a list of them."""
        return describe(self.status)
