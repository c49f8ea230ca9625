"""The result of a calibration."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxswap.calibration.summary import parameter_sheets
from jaxswap.display import Sheet, Shown
from jaxswap.numerics.arrays import is_traced
from jaxswap.numerics.status import Status, describe


class Fit(Shown, eqx.Module):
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

    @property
    def _concrete(self) -> bool:
        """Whether it holds a fit's numbers, and not tracers, shapes or a gradient."""
        fields = (self.residuals, self.rmse, self.status, self.steps)
        if is_traced(self) or not all(
            isinstance(x, jax.Array | np.ndarray | np.generic) for x in fields
        ):
            return False
        return self.status.dtype.kind == "i" and set(np.ravel(self.status).tolist()) <= set(Status)

    def __repr__(self) -> str:
        if not self._concrete:
            return eqx.tree_pformat(self)
        rmse, status = np.ravel(self.rmse), np.ravel(self.status)
        in_bp = self._origin is not None and self._origin.quotes.kind == "normal"
        worst = np.fmax.reduce(rmse, initial=np.nan)
        level = f"{1e4 * worst:.2f} bp" if in_bp else f"{worst:.4g}"
        if self.status.ndim:
            words = f"{(status == 0).sum()} of {status.size} converged, RMSE up to {level}"
        else:
            words = f"RMSE {level} after {int(self.steps)} steps, {self.message}"
        return f"{type(self).__name__}({type(self.model).__name__}, {words})"

    def _sheets(self) -> list[Sheet]:
        return parameter_sheets(self.model) if self._concrete else []
