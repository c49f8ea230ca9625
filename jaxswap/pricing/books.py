"""The prices of a batch of any product, and of a book that mixes them."""

from typing import Any

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from jaxswap.curves.curve import AnyCurve
from jaxswap.errors import ApproximationWarning
from jaxswap.methods.method import Method
from jaxswap.methods.one_factor import OneFactorMethod
from jaxswap.models.vanilla import for_options
from jaxswap.numerics.arrays import warn
from jaxswap.pricing.bermudans import price_bermudans
from jaxswap.pricing.coterminal import MEAN_REVERSION, Coterminal
from jaxswap.pricing.defaults import choose_method, default_bermudan_method, prices_bermudans
from jaxswap.pricing.europeans import price_caps, price_swaptions
from jaxswap.products.batch import Batch, flattened
from jaxswap.products.bermudan import Bermudans
from jaxswap.products.caps import Caps
from jaxswap.products.european import Swaptions
from jaxswap.products.linear import Linear
from jaxswap.products.trades import Trades
from jaxswap.products.valuation import check_product, present_value


def price_batch(
    model: Any, curve: AnyCurve, batch: Any, method: Method | None, mesh: Mesh | None
) -> Array:
    if isinstance(batch, Bermudans):
        return price_bermudans(model, curve, batch, method, mesh)
    if isinstance(batch, Linear):
        return present_value(curve, batch)
    if isinstance(batch, Caps):
        return price_caps(model, curve, batch, method, mesh)
    check_product(batch, Swaptions, "swaptions, Bermudans, caps, swaps, bonds or trades")
    return price_swaptions(model, curve, batch, method, mesh)


def _bermudan_method(
    model: Any, method: Method | None, mean_reversion: float, from_quotes: bool
) -> Method:
    if isinstance(method, Coterminal):
        return method
    if from_quotes:
        return Coterminal(mean_reversion=mean_reversion)
    if isinstance(method, OneFactorMethod) or (
        method is not None and prices_bermudans(choose_method(model, method), model)
    ):
        return method
    own = default_bermudan_method(model)
    return own or Coterminal(mean_reversion=mean_reversion, european=method)


def methods_for(
    model: Any, trades: Trades, method: Method | None, mean_reversion: float, from_quotes: bool
) -> list[Method | None]:
    """A method for each batch of a book. `method` serves those that it can price."""
    european = None if isinstance(method, OneFactorMethod) else method
    if isinstance(method, Coterminal) and not from_quotes:
        european = method.european
    return [
        _bermudan_method(model, method, mean_reversion, from_quotes)
        if own is trades.bermudans
        else european
        for own, _ in trades._parts()
    ]


def model_for(model: Any, trades: Trades, batch: Batch, places: np.ndarray) -> Any:
    """The model of one of a book's batches, if its parameters are given trade by trade."""
    index = np.pad(places, (0, len(batch._valid) - len(places)))
    is_grid = len(batch.shape) > 1 and len(places) == len(trades)
    return for_options(model, batch.shape if is_grid else (len(trades),), index.copy)


def price_parts(
    model: Any,
    curve: AnyCurve,
    trades: Trades,
    methods: list[Method | None],
    *,
    cube: Any = None,
    mesh: Mesh | None = None,
) -> Array:
    """A value for each id. Bermudans take their co-terminal vols from `cube`, if there is one."""
    values = []
    for (batch, places), method in zip(trades._parts(), methods, strict=True):
        quoted = cube is not None and batch is trades.bermudans
        own = cube if quoted else model_for(model, trades, batch, places)
        values.append(price_batch(own, curve, flattened(batch), method, mesh))
    return trades._merged(values)


def price_trades(
    model: Any, curve: AnyCurve, trades: Trades, method: Method | None, mesh: Mesh | None
) -> Array:
    methods = methods_for(model, trades, method, MEAN_REVERSION, from_quotes=False)
    if any(isinstance(own, Coterminal) and own is not method for own in methods):
        warn(
            f"{type(model).__name__} cannot price Bermudans, so each is priced in a HullWhite "
            "fitted to its co-terminal swaptions; pass method=js.Coterminal() to choose that",
            ApproximationWarning,
        )
    return price_parts(model, curve, trades, methods, mesh=mesh)
