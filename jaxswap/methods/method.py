"""What `price` and `calibrate` ask of a method."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve
from jaxswap.errors import InputError
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.european import Swaptions


class Method(eqx.Module):
    """A way to price swaptions. Subclass it, and define `price`, for a method of your own."""

    # The models that the method can price.
    _models: ClassVar[type] = object
    # Whether `price` may be given the batch flat and padded, and so compile once for many shapes.
    _takes_padding: ClassVar[bool] = False
    # Whether par-yield settlement is priced as the market quotes it, not just approximated.
    _prices_par_yield: ClassVar[bool] = True

    @abc.abstractmethod
    def price(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        """Present values in the batch's shape, notionals included. It runs under `jit`."""

    def _prices_bermudans(self, model: Any) -> bool:
        """Whether `_price_bermudans` serves this model, which is one of `_models`."""
        return False

    def _price_bermudans(
        self, model: Any, curve: AnyCurve, bermudans: Bermudans, mesh: Mesh | None
    ) -> Float[Array, " size"]:
        """Present values of a flat and padded batch, notionals included. It runs under `jit`."""
        raise NotImplementedError

    def _ceiling(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        """The least price, per unit of notional, that no parameters of the model can reach."""
        require_given_curve(model)
        return jnp.full_like(swaptions.notional, jnp.inf)


def require_given_curve(model: Any) -> None:
    """Quotes are read on one curve, so a fit to them must not move it."""
    if getattr(model, "_makes_curve", False):
        raise InputError(
            f"{type(model).__name__} cannot be fitted to swaptions, since its curve would move: "
            "use fit_to_curve, or calibrate a model that takes the curve as given"
        )
