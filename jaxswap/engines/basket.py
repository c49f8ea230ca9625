"""The vol of an amortising or mid-curve swap, from those of the plain swaps that add up to it.

With weights w on plain swaps of annuity A, all from the expiry's spot date, the swap's value moves
by Σ wₖAₖ dSₖ. If their rates are perfectly correlated, its own rate has the vol

    σ = |Σ wₖAₖσₖ| / Σ wₖAₖ.

So a flat cube gives its one vol, and no plain swaption is dearer than its parts.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import screened
from jaxswap.core.ragged import Ragged
from jaxswap.core.records import Record
from jaxswap.curves.curve import AnyCurve, discounting, flow_discount
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.european import LONGEST_DELAY, Swaptions, nearest_month
from jaxswap.products.schedules import Entries, filled

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Basket(Record):
    """The plain swaps of a batch of `shape`: the `tenor` of each, and its wA as a `weight`."""

    layout: Ragged
    tenor: Entries
    weight: Entries
    shape: tuple[int, ...] = eqx.field(static=True)

    def mean(self, at: Callable[..., Array], *terms: Array, signed: bool) -> Array:
        """The weighted mean of `at(tenor, *terms)`, where `terms` have the batch's shape."""
        layout, weight = self.layout, self.weight if signed else jnp.abs(self.weight)
        rows = (filled(jnp.broadcast_to(x, self.shape).ravel(), layout.size) for x in terms)
        values, total = at(self.tenor, *map(layout.spread, rows)), layout.total(weight)
        missing = jnp.isnan(values)
        mean = layout.total(weight * jnp.where(missing, 0, values)) / jnp.where(total > 0, total, 1)
        has_nan = layout.total((missing & (weight != 0)).astype(mean.dtype)) > 0
        mean = jnp.where(mean < 0, -mean, mean) if signed else mean
        return unpadded(jnp.where(has_nan, jnp.nan, mean), self.shape)


def basket_of(curve: AnyCurve, swaptions: Swaptions) -> Basket | None:
    """None if every swap is a plain one.

    Only the ratios of annuities matter, so each is the integral of the discount factor half a
    period later. A mid-curve's plain swaps start whole months before its own.
    """
    options = flat(swaptions)
    if (steps := options.schedules.steps) is None:
        return None
    legs, spread = options.schedules, steps.layout.spread
    wait = jax.lax.stop_gradient(legs.start - options.expiry)
    spot = spread(legs.start - jnp.where(wait > LONGEST_DELAY, nearest_month(wait), 0))
    span = jnp.where(steps.weight != 0, steps.end - spot, 0)
    first = spot + spread(0.5 / legs.frequency)
    shares = (0.5 * (1 + _NODES)).astype(span.dtype)[:, None, None]
    discount = flow_discount(discounting(screened(curve)[0]), first[None] + shares * span[None])
    annuity = span * jnp.tensordot((0.5 * _WEIGHTS).astype(span.dtype), discount, 1)
    return Basket(steps.layout, steps.payment - spot, steps.weight * annuity, swaptions.shape)
