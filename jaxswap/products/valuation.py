"""What a curve says about a batch: cash flows, annuities, forwards and present values."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.curves.curve import AnyCurve, Curves, check_curve, discounting, flow_discount
from jaxswap.numerics.arrays import Numbers, cast, float_dtype, screened
from jaxswap.numerics.programs import program
from jaxswap.numerics.ragged import Ragged, join
from jaxswap.products.batch import Batch, flattened, unpadded
from jaxswap.products.european import Swaptions
from jaxswap.products.linear import Linear, swaps
from jaxswap.products.schedules import Entries, Floating, Schedules
from jaxswap.products.trades import Trades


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


def _coupon_flows(curve: AnyCurve, periods: Floating) -> list[tuple[Array, Array]]:
    """Times and values of floating coupons, which are X − P(payment) for a projection curve Q.

    Here X = P(payment) · Q(start)/Q(end). With no lag it moves as P(start) does, and all that is
    left to add to the exchanges of notional is X − P(start).
    """
    discount = partial(flow_discount, discounting(curve))
    project = partial(flow_discount, curve.projection) if isinstance(curve, Curves) else discount
    paid = discount(periods.end if periods.payment is None else periods.payment)
    gross = paid * project(periods.start) / project(periods.end)
    if periods.payment is None:
        return [(periods.start, periods.notional * (gross - discount(periods.start)))]
    return [(periods.payment, -periods.notional * paid), (periods.start, periods.notional * gross)]


def underlying(curve: AnyCurve, product: Batch) -> Underlying:
    curve, usable = screened(curve)
    dates, periods = product._schedules.dates, product._schedules.floating
    layout, time = dates.layout, dates.time
    discount = flow_discount(discounting(curve), time)
    floating, fixed = dates.exchange * discount, dates.coupon * discount
    annuity = layout.total(fixed)
    delay = None if periods.payment is None else (periods.end, periods.payment)
    if isinstance(curve, Curves) or delay:
        times, values = zip(*_coupon_flows(curve, periods), strict=True)
        layout = join([layout, *[periods.layout] * len(times)])
        time = jnp.concatenate([time, *times], axis=1)
        floating = jnp.concatenate([0 * floating if delay else floating, *values], axis=1)
        fixed = jnp.pad(fixed, ((0, 0), (0, time.shape[1] - fixed.shape[1])))
    valid = usable & (product._valid > 0) & (annuity > 0)
    annuity = jnp.where(valid, annuity, 1)
    forward = layout.total(floating) / annuity
    return Underlying(layout, time, floating, fixed, annuity, forward, valid, delay)


def strikes(swap: Underlying, options: Swaptions) -> tuple[Array, Array]:
    """Each strike, and forward less strike, which is exact for a strike given as an offset."""
    if options._follows:
        return swap.forward + options._level, -options._level
    return options._level, swap.forward - options._level


def _cash_annuity(curve: AnyCurve, schedules: Schedules, forward: Array) -> Array:
    """P(0, start) Σ τᵢ (1 + F/m)^(−i): the fixed leg discounted at its own par rate."""
    dates = schedules.dates
    assert dates.periods is not None
    growth = dates.layout.spread(jnp.log1p(forward / schedules.frequency))
    at_start = dates.layout.total(dates.coupon * jnp.exp(-dates.periods * growth))
    return flow_discount(discounting(screened(curve)[0]), schedules.start) * at_start


def settlement_annuity(curve: AnyCurve, swap: Underlying, options: Swaptions) -> Array:
    """The annuity that multiplies each option's payoff, per unit of notional."""
    if options._schedules.dates.periods is None:
        return swap.annuity
    par_yield = swap.valid & (options._par_yield > 0)
    cash = _cash_annuity(curve, options._schedules, jnp.where(par_yield, swap.forward, 0))
    return jnp.where(par_yield, cash, swap.annuity)


class Quoting(NamedTuple):
    """What turns a vol into a price, in the batch's shape. `annuity` follows the settlement."""

    forward: Array
    strike: Array
    annuity: Array
    valid: Array


def quoting(curve: AnyCurve, options: Swaptions) -> Quoting:
    swap = underlying(curve, options)
    scale = settlement_annuity(curve, swap, options)
    terms = (swap.forward, strikes(swap, options)[0], scale, swap.valid)
    return Quoting(*(unpadded(term, options.shape) for term in terms))


def same_dtype(*trees: Any) -> Any:
    return cast(trees, float_dtype(trees))


@program()
def _rates(curve: AnyCurve, product: Batch) -> tuple[Array, Array]:
    swap = underlying(*same_dtype(curve, product))
    return jnp.where(swap.valid, swap.forward, jnp.nan), jnp.where(
        swap.valid, swap.annuity, jnp.nan
    )


@program()
def _present_value(curve: AnyCurve, product: Linear) -> Array:
    curve, product = same_dtype(curve, product)
    swap = underlying(curve, product)
    principal = product._principal * flow_discount(
        discounting(screened(curve)[0]), product._schedules.end
    )
    coupons = (product._floating * swap.forward + product._coupon) * swap.annuity
    return jnp.where(swap.valid, product._side * product._notional * (coupons + principal), jnp.nan)


def check_product(product: Any, kind: type, wanted: str) -> None:
    if not isinstance(product, kind):
        raise TypeError(f"expected {wanted}, not {type(product).__name__}")


def _rate(which: int, curve: AnyCurve, product: Batch | Trades) -> Array:
    check_curve(curve)
    if isinstance(product, Trades):
        return product._merged([_rate(which, curve, own) for own, _ in product._parts()])
    check_product(product, Batch, "swaps, bonds, swaptions or caps")
    return unpadded(_rates(curve, flattened(product))[which], product.shape)


def forward_rate(curve: AnyCurve, product: Batch | Trades) -> Float[Array, "..."]:
    """The fixed rate at which each swap, or each swaption's swap, is worth nothing today.

    >>> print(f"{js.forward_rate(js.Curve.flat(0.03), js.swaptions(5.0, 10)):.6f}")
    0.030455
    """
    return _rate(0, curve, product)


def annuity(curve: AnyCurve, product: Batch | Trades) -> Float[Array, "..."]:
    """Σ τᵢ P(0, Tᵢ) over each fixed leg, per unit of notional and whatever the settlement.

    >>> print(f"{js.annuity(js.Curve.flat(0.03), js.swaptions(5.0, 10)):.6f}")
    7.325012
    """
    return _rate(1, curve, product)


def par_rate(curve: AnyCurve, tenor: Numbers, *, frequency: Numbers = 1) -> Float[Array, "..."]:
    """The fixed rate of a swap that starts today and is worth nothing.

    >>> print(f"{js.par_rate(js.Curve.flat(0.03), 10, frequency=2):.6f}")
    0.030226
    """
    today = float_dtype(curve).type(0)
    return forward_rate(curve, swaps(today, tenor, frequency=frequency))


def present_value(curve: AnyCurve, product: Linear) -> Float[Array, "..."]:
    """Today's value of each swap or bond.

    >>> print(f"{js.present_value(js.Curve.flat(0.03), js.fixed_bonds(5, 0.04, notional=100)):.4f}")
    104.3659
    """
    check_curve(curve)
    check_product(product, Linear, "swaps or bonds (an option needs a model: use price)")
    return unpadded(_present_value(curve, flattened(product)), product.shape)
