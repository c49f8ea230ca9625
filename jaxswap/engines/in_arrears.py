"""Caplets on a compounded rate, under any model and method that price swaptions.

Each becomes a caplet on a term rate of the same length, which is set when the compounded rate's
variance time is up. Its amounts give it the same forward and annuity, and the same variance.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import same_dtype, screened
from jaxswap.core.programs import program
from jaxswap.core.ragged import HEIGHT, Ragged
from jaxswap.curves.curve import AnyCurve, discounting, flow_discount
from jaxswap.engines.method import (
    Doubted,
    Method,
    Valuation,
    check_batch,
    evaluate,
    price_and_doubt,
    supports,
    tile_size,
)
from jaxswap.engines.model import AnyModel, averaging_ratio
from jaxswap.products.batch import flat
from jaxswap.products.compounded import CompoundedCaplets, FlatCompounded
from jaxswap.products.european import FlatSwaptions, Swaptions
from jaxswap.products.schedules import Dates, Floating, Schedules
from jaxswap.products.valuation import underlying


class InArrears(Method):
    """`european` prices the caplets that stand in."""

    european: Method

    _products: ClassVar[Any] = CompoundedCaplets

    @property
    def _tile_size(self) -> int | None:  # type: ignore[override]
        return tile_size(self.european)

    def _supports(self, model: AnyModel, product: type) -> bool:
        return issubclass(product, self._products) and supports(self.european, model, Swaptions)

    def _check(self, model: AnyModel, batch: Any) -> None:
        check_batch(self.european, model, batch)

    def price(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        return self._price_and_doubt(model, curve, swaptions)[0]

    def _price_and_doubt(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Doubted:
        return price_and_doubt(self.european, model, *in_advance(model, curve, swaptions))

    def _value(self, model: AnyModel, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        return evaluate(self.european, model, *in_advance(model, curve, batch), mesh)


def in_advance(model: AnyModel, curve: AnyCurve, caplets: Any) -> tuple[AnyCurve, Swaptions]:
    """The curve and the term-rate caplets that stand in for these."""
    return discounting(curve), Swaptions(caplets.shape, _stand_ins(model, curve, flat(caplets)))


@program()
def _stand_ins(model: AnyModel, curve: AnyCurve, caplets: FlatCompounded) -> FlatSwaptions:
    model, curve, caplets = same_dtype(model, curve, caplets)
    swap, start = underlying(curve, caplets), caplets.expiry
    end = start + jnp.where(swap.valid, caplets.closes - caplets.opens, 1)
    annuity, forward = swap.annuity, jnp.where(swap.valid, swap.forward, 0)
    gross = annuity * (forward + 1 / jnp.where(swap.valid, caplets.accrual, 1))
    if (ratio := averaging_ratio(model, curve, caplets)) is not None:
        gross *= ratio
    opening, closing = flow_discount(discounting(screened(curve)[0]), jnp.stack([start, end]))
    zeros, owner = jnp.zeros_like(start), jnp.arange(caplets.size, dtype=start.dtype)

    def entries(first: Array, second: Array, rest: Array = zeros) -> Array:
        return jnp.stack([first, second, *[rest] * (HEIGHT - 2)])

    layout, times = Ragged(owner, caplets.size), entries(start, end, start)
    exchange = entries(gross / opening, (annuity * forward - gross) / closing)
    dates = Dates(layout, times, entries(zeros, annuity / closing), exchange, None)
    notional = entries(gross / opening, zeros)
    periods = Floating(layout, entries(start, start, start), entries(end, end, end), notional, None)
    terms = {name: getattr(caplets, name) for name in ("notional", "level", "payer", "follows")}
    legs = Schedules(dates, periods, start, end, caplets.schedules.frequency)
    valid = swap.valid.astype(start.dtype)
    return FlatSwaptions(legs, valid=valid, expiry=start, par_yield=zeros, **terms)
