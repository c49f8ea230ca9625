"""Market quotes for a batch of swaptions or caps."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    float_dtype,
    is_traced,
    numbers,
    on_device,
    require,
    require_choice,
    require_non_negative,
    require_type,
)
from jaxswap.core.display import Printed
from jaxswap.core.errors import InputError
from jaxswap.core.records import changed
from jaxswap.formulas.payoff import LARGEST_NORMAL_VOL
from jaxswap.products.batch import flattened, padded_like
from jaxswap.products.caps import Caps
from jaxswap.products.european import Swaptions


class Quotes(Printed):
    """Normal vols for a batch of swaptions or caps or, if `kind` is `"price"`, their prices.

    A cap's vol is its flat vol. NaN marks a missing quote. `weights` multiply the squared errors; a
    quote of weight 0 is left out of the fit and its RMSE, but still gets a residual.

    >>> grid = js.swaptions([1.0, 5.0, 10.0], 10, offset=0.0)
    >>> js.Quotes(grid, [0.0090, float("nan"), 0.0076], weights=[2, 1, 1]).values.shape
    (3,)
    """

    swaptions: Any
    values: Float[Array, "..."]
    weights: Float[Array, "..."]
    kind: str = eqx.field(static=True)

    def __init__(
        self,
        swaptions: Swaptions | Caps,
        values: Numbers,
        *,
        weights: Numbers = 1.0,
        kind: str = "normal",
    ) -> None:
        require_type(swaptions, Swaptions | Caps, "swaptions or caps")
        require_choice("kind", kind, ("normal", "price"))
        name, dtype = "price" if kind == "price" else "normal vol", float_dtype(values, swaptions)
        levels, quote_weights = (
            _shaped(*item, swaptions.shape) for item in ((name, values), ("weights", weights))
        )
        require_non_negative("weights", quote_weights)
        if not is_traced(levels):
            present = np.where(np.isnan(levels), 0, levels)
            require(name, present, allowed="finite, or NaN if it is missing")
            if kind == "normal":
                allowed = f"a decimal from 0 to {LARGEST_NORMAL_VOL} (88 bp is 0.0088)"
                require(name, present, lambda v: (v >= 0) & (v <= LARGEST_NORMAL_VOL), allowed)
        self.swaptions, self.kind = swaptions, kind
        self.values, self.weights = on_device(levels, dtype), on_device(quote_weights, dtype)

    @classmethod
    def from_prices(
        cls, swaptions: Swaptions | Caps, prices: Numbers, *, weights: Numbers = 1.0
    ) -> "Quotes":
        """Quotes given as present values, notionals included."""
        return cls(swaptions, prices, weights=weights, kind="price")


class CapQuotes(Quotes):
    """A market's caps. The strike of each that is `at_the_money` follows its forward."""

    at_the_money: Float[Array, " quotes"]

    def __init__(self, caps: Caps, vols: Numbers, at_the_money: np.ndarray) -> None:
        super().__init__(caps, vols)
        self.at_the_money = on_device(at_the_money, self.values.dtype)


def _shaped(name: str, value: Numbers, shape: tuple[int, ...]) -> Any:
    array = numbers(name, value)
    try:
        return array_module(array).broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, but the swaptions {shape}") from None


def flat_quotes(quotes: Quotes) -> Quotes:
    """The quotes as a list, with a missing one for each row of their batch's padding."""
    batch = quotes.swaptions
    values, weights = padded_like(quotes.values, batch, np.nan), padded_like(quotes.weights, batch)
    return changed(quotes, swaptions=flattened(batch), values=values, weights=weights)
