"""What a curve says about a batch: cash flows, annuities, forwards and present values."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    float_dtype,
    is_traced,
    on_host,
    require_type,
    same_dtype,
    screened,
)
from jaxswap.core.programs import program
from jaxswap.core.ragged import Ragged, join
from jaxswap.core.records import changed
from jaxswap.curves.curve import (
    AnyCurve,
    Curve,
    Curves,
    CurveSet,
    check_curve,
    discounting,
    flow_discount,
    padded_curve,
)
from jaxswap.products.batch import TILE_SIZE, Batch, Product, flat, tiles, unpadded
from jaxswap.products.european import FlatSwaptions, Swaptions
from jaxswap.products.forwards import FlatForwards, Forwards
from jaxswap.products.linear import FlatLinear, Linear, swaps
from jaxswap.products.schedules import Entries, Floating, Nights, Schedules
from jaxswap.products.trades import Trades, curves_for, holdings, merged

# In years squared. It keeps a line through one payment level.
_LEAST_VARIANCE = 0.01


class Underlying(NamedTuple):
    """Each swap as a list of cash flows, valued today and per unit of notional.

    The payer's flow at `time` is worth `floating − strike · fixed`. Where a swap is not `valid`,
    the other fields hold harmless stand-ins.

    With a payment lag, the last columns are floating coupons' gross values, each of which moves
    as P(time) · P(payment)/P(end). `delay` then holds their `end` and `payment`.
    """

    layout: Ragged
    time: Entries
    floating: Entries
    fixed: Entries
    annuity: Float[Array, " size"]
    forward: Float[Array, " size"]
    valid: Array
    delay: tuple[Entries, Entries] | None

    def payer_flows(self, strike: Float[Array, " size"]) -> Entries:
        return self.floating - self.layout.spread(strike) * self.fixed

    def loadings(
        self, of_bond: Callable[[Array, Array], list[Array]], expiry: Array
    ) -> list[Array]:
        """Each flow's, lags included, from those of a bond at the flow's `expiry`."""
        # Padding can lie long before the expiry, where a loading grows until its bond overflows.
        is_padding = (self.time < expiry) & (self.fixed == 0) & (self.floating == 0)
        loadings = of_bond(expiry, jnp.where(is_padding, expiry, self.time))
        if self.delay is None:
            return loadings
        prompt = self.time.shape[1] - self.delay[0].shape[1]
        ended, paid = (of_bond(expiry[:, prompt:], time) for time in self.delay)
        return [
            g + jnp.pad(late - due, ((0, 0), (prompt, 0)))
            for g, due, late in zip(loadings, ended, paid, strict=True)
        ]


def _discounts(curve: Curve, *times: Entries) -> list[Entries]:
    """One search of the curve for all, which keeps a program small."""
    edges = np.cumsum([time.shape[1] for time in times])[:-1]
    return jnp.split(flow_discount(curve, jnp.hstack(times)), edges, axis=1)


def _projected(curve: AnyCurve, time: Entries, periods: Floating) -> tuple[Entries, Entries]:
    """Discount factors to `time`, and what floating coupons are worth beyond their `exchange`.

    For a projection curve Q a coupon is X − P(payment), where X = P(payment) · Q(start)/Q(end).
    With a lag all of X is left. With none it moves as P(start) does, and X − P(start) is left.
    """
    start, end, payment = periods.start, periods.end, periods.payment
    if not isinstance(curve, Curves):
        assert payment is not None
        discount, paid, opening, closing = _discounts(curve, time, payment, start, end)
        return discount, periods.notional * (paid * opening / closing)
    dates = (end, start) if payment is None else (payment,)
    discount, paid, *exchanged = _discounts(curve.discount, time, *dates)
    opening, closing = _discounts(curve.projection, start, end)
    return discount, periods.notional * (paid * opening / closing - sum(exchanged))


def _daily_correction(curve: AnyCurve, nights: Nights) -> Entries:
    """What each coupon is worth by its daily product, beyond its stand-in."""
    projection = curve.projection if isinstance(curve, Curves) else curve
    opening, closing = _discounts(projection, nights.start, nights.end)
    ratio, notional = opening / closing, nights.notional[0]
    coupon = jnp.cumsum(notional != 0, dtype=jnp.int32)
    logs = jnp.log1p(nights.weight * (ratio - 1)).sum(axis=0)
    interest = jnp.expm1(jnp.zeros(len(logs) + 1, logs.dtype).at[coupon].add(logs)[coupon])
    growth = 1 + nights.scale[0] * interest
    value = notional * flow_discount(discounting(curve), nights.payment[0]) * (growth - ratio[0])
    return jnp.pad(value[None], ((0, len(ratio) - 1), (0, 0)))


def _as_spread(
    amounts: Entries, nights: Nights, layout: Ragged, time: Entries, weight: Entries
) -> Entries:
    """Small `amounts`, as flows that have their total and their mean time, for models to move.

    The flows are a straight line in `time`, times `weight`, which sums to 1 over each swap.
    """
    middle = layout.total(weight * time)
    since = time - layout.spread(middle)
    total, variance = nights.layout.total(amounts), layout.total(weight * since**2)
    moment = nights.layout.total(amounts * nights.start) - total * middle
    slope = moment / (variance + _LEAST_VARIANCE)
    return weight * (layout.spread(total) + layout.spread(slope) * since)


def underlying(curve: AnyCurve, product: Product) -> Underlying:
    curve, usable = screened(curve)
    dates, periods = product.schedules.dates, product.schedules.floating
    layout, time = dates.layout, dates.time
    delay = None if periods.payment is None else (periods.end, periods.payment)
    if isinstance(curve, Curves) or delay:
        discount, projected = _projected(curve, time, periods)
    else:
        discount, projected = flow_discount(curve, time), None
    floating, fixed = dates.exchange * discount, dates.coupon * discount
    annuity = layout.total(fixed)
    if projected is not None:
        layout, time = join([layout, periods.layout]), jnp.hstack([time, periods.start])
        floating = jnp.hstack([floating, projected])
        fixed = jnp.pad(fixed, ((0, 0), (0, time.shape[1] - fixed.shape[1])))
    valid = usable & (product.valid > 0) & (annuity > 0)
    annuity = jnp.where(valid, annuity, 1)
    if (nights := product.schedules.nights) is not None:
        weight = fixed / layout.spread(annuity)
        floating += _as_spread(_daily_correction(curve, nights), nights, layout, time, weight)
    forward = layout.total(floating) / annuity
    return Underlying(layout, time, floating, fixed, annuity, forward, valid, delay)


def strikes(swap: Underlying, options: FlatSwaptions) -> tuple[Array, Array]:
    """Each strike, and forward less strike, which is exact for a strike given as an offset."""
    if options.follows:
        return swap.forward + options.level, -options.level
    return options.level, swap.forward - options.level


def par_annuity(schedules: Schedules, rate: Array) -> Array:
    """Σ τᵢ (1 + S/m)^(−i): the fixed leg at its start, discounted at its own par rate."""
    dates = schedules.dates
    assert dates.periods is not None
    growth = dates.layout.spread(jnp.log1p(rate / schedules.frequency))
    return dates.layout.total(dates.coupon * jnp.exp(-dates.periods * growth))


def settlement_annuity(curve: AnyCurve, swap: Underlying, options: FlatSwaptions) -> Array:
    """The annuity that multiplies each option's payoff, per unit of notional."""
    if options.schedules.dates.periods is None:
        return swap.annuity
    par_yield = swap.valid & (options.par_yield > 0)
    discount = flow_discount(discounting(screened(curve)[0]), options.schedules.start)
    cash = discount * par_annuity(options.schedules, jnp.where(par_yield, swap.forward, 0))
    return jnp.where(par_yield, cash, swap.annuity)


class Quoting(NamedTuple):
    """What turns a vol into a price, in the batch's shape. `annuity` follows the settlement."""

    forward: Array
    strike: Array
    annuity: Array
    valid: Array
    curve: AnyCurve


def quoting(curve: AnyCurve, swaptions: Swaptions) -> Quoting:
    options = flat(swaptions)
    swap = underlying(curve, options)
    scale = settlement_annuity(curve, swap, options)
    terms = (swap.forward, strikes(swap, options)[0], scale, swap.valid)
    forward, strike, scale, valid = (unpadded(term, swaptions.shape) for term in terms)
    return Quoting(forward, strike, scale, valid, curve)


@program()
def _rates(curve: AnyCurve, product: Product) -> tuple[Array, Array]:
    swap = underlying(*same_dtype(curve, product))
    return jnp.where(swap.valid, swap.forward, jnp.nan), jnp.where(
        swap.valid, swap.annuity, jnp.nan
    )


@program()
def discounted(curve: AnyCurve, product: FlatLinear) -> Array:
    curve, product = same_dtype(curve, product)
    swap = underlying(curve, product)
    principal = product.principal * flow_discount(
        discounting(screened(curve)[0]), product.schedules.end
    )
    coupons = (product.floating * swap.forward + product.coupon) * swap.annuity
    return jnp.where(swap.valid, product.side * product.notional * (coupons + principal), jnp.nan)


@program()
def _settled(curve: AnyCurve, product: FlatForwards) -> Array:
    curve, product = same_dtype(curve, product)
    swap = underlying(curve, product)
    value = product.unit_value(jnp.where(swap.valid, swap.forward, 0), swap.annuity)
    return jnp.where(swap.valid, product.notional * value, jnp.nan)


def swap_rates(curve: AnyCurve | CurveSet, product: Batch[Any] | Trades) -> tuple[Array, ...]:
    """`forward_rate` and `annuity`. A concrete book goes through in tiles."""
    if not isinstance(product, Trades):
        check_curve(curve)
        require_type(product, Batch, "swaps, bonds, swaptions or caps")
        return tuple(unpadded(x, product.shape) for x in _rates(curve, flat(product)))
    tables = {name for part in holdings(product) for name in flat(part.batch).tables} - {"steps"}
    rates: Any = swap_rates if is_traced(curve, product) else partial(_tiled_rates, tables=tables)
    curves = curves_for(product, curve)
    parts = [rates(curves[part.index_name], part.batch) for part in holdings(product)]
    return tuple(merged(product, column) for column in zip(*parts, strict=True))


def _tiled_rates(curve: AnyCurve, batch: Batch[Any], tables: set[str]) -> Any:
    """Only the legs are passed on, so that all kinds of product share one program."""
    product, curve = flat(batch), padded_curve(curve)
    if not np.any(on_host(product.valid)):
        return np.full((2, product.size), np.nan, product.valid.dtype)
    dates = changed(product.schedules.dates, periods=None)
    legs = changed(product.schedules, dates=dates, steps=None)
    bare = Batch(batch.shape, Product(legs, product.notional, product.valid))
    results = [(rows, _rates(curve, flat(tile))) for rows, tile in tiles(bare, TILE_SIZE, tables)]
    pieces = [np.asarray(pair)[:, : rows.stop - rows.start] for rows, pair in results]
    return np.hstack(pieces)


def forward_rate(curve: AnyCurve | CurveSet, product: Batch[Any] | Trades) -> Float[Array, "..."]:
    """The fixed rate at which each swap, or each swaption's swap, is worth nothing today.

    >>> print(f"{js.forward_rate(js.Curve.flat(0.03), js.swaptions(5.0, 10)):.6f}")
    0.030455
    """
    return swap_rates(curve, product)[0]


def annuity(curve: AnyCurve | CurveSet, product: Batch[Any] | Trades) -> Float[Array, "..."]:
    """Σ τᵢ P(0, Tᵢ) over each fixed leg, per unit of notional and whatever the settlement.

    >>> print(f"{js.annuity(js.Curve.flat(0.03), js.swaptions(5.0, 10)):.6f}")
    7.325012
    """
    return swap_rates(curve, product)[1]


def par_rate(curve: AnyCurve, tenor: Numbers, *, frequency: Numbers = 1) -> Float[Array, "..."]:
    """The fixed rate of a swap that starts today and is worth nothing.

    >>> print(f"{js.par_rate(js.Curve.flat(0.03), 10, frequency=2):.6f}")
    0.030226
    """
    today = float_dtype(curve).type(0)
    return forward_rate(curve, swaps(today, tenor, frequency=frequency))


def present_value(curve: AnyCurve, product: Linear | Forwards) -> Float[Array, "..."]:
    """Today's value of each swap or bond.

    >>> print(f"{js.present_value(js.Curve.flat(0.03), js.fixed_bonds(5, 0.04, notional=100)):.4f}")
    104.3659
    """
    check_curve(curve)
    if isinstance(product, Forwards):
        return unpadded(_settled(curve, flat(product)), product.shape)
    require_type(product, Linear, "swaps or bonds (an option needs a model: use price)")
    return unpadded(discounted(curve, flat(product)), product.shape)
