"""The result of a calibration."""

from typing import Any, Protocol, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxswap.core.arrays import is_traced
from jaxswap.core.display import with_values
from jaxswap.core.records import changed
from jaxswap.core.status import Status, describe
from jaxswap.core.text import Shown
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.model import AnyModel


class Origin(Protocol):
    """The problem that a `Fit` solves, so that risk can pose it on another curve and other vols."""

    @property
    def curve(self) -> AnyCurve: ...

    @property
    def quotes(self) -> Any:
        """`Quotes`, or a `JointQuotes`."""

    def follow(self, curve: AnyCurve, vols: Array) -> AnyModel:
        """The fitted model for the very inputs of the fit, with its derivatives in them."""

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[AnyModel, Array]:
        """The model for other inputs, and whether it can be used."""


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
    _origin: Origin | None = eqx.field(default=None, kw_only=True, repr=False)

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether a minimum was reached, however large its RMSE."""
        return self.status == int(Status.OK)

    @property
    def message(self) -> Any:
        """The status in words; for fits made under `vmap`, a list of them."""
        return describe(self.status)

    def __repr__(self) -> str:
        if not is_concrete(self):
            return with_values(self)
        rmse, status = np.ravel(self.rmse), np.ravel(self.status)
        in_bp = self._origin is not None and self._origin.quotes.kind == "normal"
        worst = np.fmax.reduce(rmse, initial=np.nan)
        level = f"{1e4 * worst:.2f} bp" if in_bp else f"{worst:.4g}"
        if self.status.ndim:
            words = f"{(status == 0).sum()} of {status.size} converged, RMSE up to {level}"
        else:
            words = f"RMSE {level} after {int(self.steps)} steps, {self.message}"
        return f"{type(self).__name__}({type(self.model).__name__}, {words})"


AnyFit = TypeVar("AnyFit", bound=Fit)


def is_concrete(fit: Fit) -> bool:
    """Whether it holds a fit's numbers, and not tracers, shapes or a gradient."""
    fields = (fit.residuals, fit.rmse, fit.status, fit.steps)
    if is_traced(fit) or not all(
        isinstance(x, jax.Array | np.ndarray | np.generic) for x in fields
    ):
        return False
    return fit.status.dtype.kind == "i" and set(np.ravel(fit.status).tolist()) <= set(Status)


def origin_of(fit: Fit) -> Origin | None:
    return fit._origin


def with_origin(fit: AnyFit, origin: Origin) -> AnyFit:
    return changed(fit, _origin=origin)
