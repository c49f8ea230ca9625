"""Payoffs in one swap rate, as portfolios of swaptions on a smile (Hagan, 2003).

With O(k, ω) a swaption's price over its annuity A, and α(S) = P(T, payment)/A(T) taken as linear,

    caplet = A [α(K) O(K, +1) + 2α′ ∫ᴷᵁ O(k, +1) dk],
    floorlet = A [α(K) O(K, −1) − 2α′ ∫ᴸᴷ O(k, −1) dk].
"""

import abc
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    cast,
    check_unit,
    numbers,
    require,
    require_increasing,
    same_dtype,
    screened,
    single,
)
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.core.records import changed
from jaxswap.core.status import Status, first_of
from jaxswap.curves.curve import AnyCurve, discounting, flow_discount
from jaxswap.engines.analytic import Analytic, VanillaModel
from jaxswap.engines.method import Doubted, Method, Valuation, for_padding
from jaxswap.engines.par_yield import mean_payoffs
from jaxswap.engines.smile import Smile, reversion_loadings, without_nans
from jaxswap.numerics.elementary import decay_integral
from jaxswap.products.batch import TILE_SIZE, Product, flat, unpadded
from jaxswap.products.cms import CmsCoupons, FlatCms
from jaxswap.products.european import FlatSwaptions, Swaptions
from jaxswap.products.valuation import strikes, underlying

BOUNDS = (-0.1, 0.5)
# No price is doubted for less than this, per unit of notional.
_NEGLIGIBLE = 1e-6
# The share of an option's value that negative probabilities may take away.
_LARGEST_LOSS = 0.1


class TerminalSwapRate(Method):
    """Methods that take the whole curve at the expiry for a function of one swap rate."""

    mean_reversion: Float[Array, ""]
    bounds: Float[Array, " 2"]

    _models: ClassVar[Any] = VanillaModel
    _tile_size: ClassVar[int | None] = TILE_SIZE // 4

    def __init__(self, *, mean_reversion: Numbers = 0.03, bounds: Numbers = BOUNDS) -> None:
        # They stay in NumPy, since a default method is made on import, before any device is.
        reversion, ends = single("mean_reversion", mean_reversion), numbers("bounds", bounds)
        require("mean_reversion", reversion)
        check_unit("mean_reversion", reversion, 1.0)
        if ends.shape != (2,):
            raise InputError(f"bounds has shape {ends.shape}; it must be two rates")
        require_increasing("bounds", ends)
        self.mean_reversion, self.bounds = reversion, ends

    def price(self, model: Any, curve: AnyCurve, swaptions: Any) -> Float[Array, "..."]:
        return self._price_and_doubt(model, curve, swaptions)[0]

    def _price_and_doubt(self, model: Any, curve: AnyCurve, swaptions: Any) -> Doubted:
        result = self._value(model, curve, swaptions, None)
        return result.value, None if result.status is None else result.status != 0

    def _in_book(self, mean_reversion: float, chosen: Method | None) -> Method:
        # A spread's coupons and its options must see one law of each rate.
        if isinstance(chosen, TerminalSwapRate):
            return changed(self, mean_reversion=chosen.mean_reversion, bounds=chosen.bounds)
        return changed(self, mean_reversion=single("mean_reversion", mean_reversion))

    def _choices(self) -> dict[str, str]:
        lowest, highest = (f"{100 * x:g}%" for x in self.bounds)
        return {
            "cms": f"CMS coupons are replicated with strikes from {lowest} to {highest}, "
            f"and a mean reversion of {self.mean_reversion:g}"
        }

    @abc.abstractmethod
    def _means(self, model: VanillaModel, curve: AnyCurve, product: Any) -> tuple[Array, ...]:
        """Each payoff's mean, which is NaN if there is none; when it is paid; and its status."""

    def _value(self, model: Any, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        if (padded := for_padding(model, batch)) is None or mesh is not None:
            raise InputError(
                f"{type(self).__name__} takes no mesh, and no parameters of a larger shape than "
                "the batch's; map over those with js.spread"
            )
        results = _values(self, padded, curve, flat(batch))
        return Valuation(*(unpadded(x, batch.shape) for x in results))

    def _linear_map(
        self, model: VanillaModel, curve: AnyCurve, coupons: FlatCms, rate: Product
    ) -> tuple[Smile, Array]:
        """The rate's smile, and α′/α at its forward."""
        swap = underlying(curve, rate)
        g = reversion_loadings(swap, coupons.expiry, self.mean_reversion)
        duration = swap.layout.total(swap.fixed * g) / swap.annuity
        rate_slope = -swap.layout.total(swap.payer_flows(swap.forward) * g) / swap.annuity
        wait = decay_integral(self.mean_reversion, coupons.payment - coupons.expiry)
        slope = (duration - wait) / jnp.where(swap.valid, rate_slope, 1)
        return Smile.of(model, swap, rate.schedules, coupons.expiry, self.bounds), slope


@program()
def _values(
    method: TerminalSwapRate, model: Any, curve: AnyCurve, product: Product
) -> tuple[Array, Array]:
    model, curve, product = same_dtype(model, curve, product)
    method, usable = screened(cast(method, product.valid.dtype))
    mean, payment, status = method._means(model, curve, product)
    valid = usable & ~jnp.isnan(mean)
    scale = product.notional * flow_discount(discounting(screened(curve)[0]), payment)
    return jnp.where(valid, scale * jnp.where(valid, mean, 0), jnp.nan), status


class Replication(TerminalSwapRate):
    """CMS coupons as portfolios of swaptions: their default on a smile or a cube.

    The curve at the expiry is that of Hull-White with `mean_reversion`. The strikes run between the
    rates `bounds`, which are part of the price wherever the smile's wings are heavy. Given
    swaptions, it replicates those that settle at par yield, in place of the market's formula.

    >>> model, curve = js.SABR(0.0085, 0.0, 0.2, 0.35), js.Curve.flat(0.03)
    >>> method = js.Replication(mean_reversion=0.03, bounds=(-0.2, 0.5))
    >>> print(f"{js.price(model, curve, js.cms_coupons(5.0, 10, 6.0), method=method):.7f}")
    0.0272654
    """

    _products: ClassVar[Any] = (CmsCoupons, Swaptions)

    def __init__(self, *, mean_reversion: Numbers = 0.03, bounds: Numbers = BOUNDS) -> None:
        super().__init__(mean_reversion=mean_reversion, bounds=bounds)

    def _value(self, model: Any, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        if isinstance(batch, CmsCoupons):
            return super()._value(model, curve, batch, mesh)
        physical = Analytic()._value(model, curve, batch, mesh)
        if flat(batch).schedules.dates.periods is None:
            return physical
        cash, is_cash = super()._value(model, curve, batch, mesh), flat(batch).par_yield > 0
        pairs = (cash.value, physical.value), (cash.status, physical.status)
        return Valuation(
            *(jnp.where(unpadded(is_cash, batch.shape), a, 0 if b is None else b) for a, b in pairs)
        )

    def _means(self, model: VanillaModel, curve: AnyCurve, product: Any) -> tuple[Array, ...]:
        if isinstance(product, FlatCms):
            mean, status = _coupon_means(*self._linear_map(model, curve, product, product), product)
            return mean, product.payment, status
        assert isinstance(product, FlatSwaptions)
        swap, legs, sign = underlying(curve, product), product.schedules, product.payer
        smile, strike = (
            Smile.of(model, swap, legs, product.expiry, self.bounds),
            strikes(swap, product)[0],
        )
        doubt = smile.doubts(strike, sign, smile.price(strike, sign)), Status.INACCURATE
        status = first_of(smile.excludes(swap.forward), smile.excludes(strike), doubt)
        inside = jnp.where(smile.excludes(strike)[0], smile.highest, strike)
        swap = swap._replace(valid=swap.valid & (product.par_yield > 0))
        mean = mean_payoffs(smile, swap, legs, inside, sign, self.mean_reversion)
        valid = smile.valid & (status != int(Status.OUT_OF_BOUNDS))
        return jnp.where(valid, mean, jnp.nan), legs.start, status


def _coupon_means(smile: Smile, slope: Array, coupons: FlatCms) -> tuple[Array, Array]:
    """With their statuses. An option in the money follows from the other by parity."""
    forward, strike, side = smile.atm_option.forward, coupons.strike, coupons.side
    one = jnp.ones_like(forward)
    otm_side = jnp.where(strike >= forward, one, -one)
    starts, signs = jnp.stack([forward, forward, strike]), jnp.stack([one, -one, otm_side])
    parts = jnp.vstack([jax.vmap(smile.wing)(starts, signs), smile.price(strike, otm_side)[None]])
    lost = (jnp.isnan(parts) & jnp.stack([side != otm_side] * 2 + [side != 0] * 2)).any(axis=0)
    above, below, beyond, vanilla = without_nans(parts)
    rate = forward + 2 * slope * (above + below)
    option = (1 + slope * (strike - forward)) * vanilla + 2 * slope * otm_side * beyond
    mean = jnp.where(
        side == 0, rate, option + jnp.where(side == otm_side, 0, side * (rate - strike))
    )
    outside, is_option = smile.excludes(forward), side != 0
    status = first_of(
        outside,
        (is_option & smile.doubts(strike, otm_side, vanilla), Status.INACCURATE),
        (is_option & smile.excludes(strike)[0] & (jnp.abs(option) > _NEGLIGIBLE), outside[1]),
        (is_option & _has_negative_mass(smile, slope, strike, side, mean), Status.NOT_RISING),
    )
    return jnp.where(smile.valid & ~lost & ~outside[0], mean, jnp.nan), status


def _has_negative_mass(
    smile: Smile, slope: Array, strike: Array, side: Array, mean: Array
) -> Array:
    """Whether an option's price rests on negative probabilities.

    Hagan's wings can have those beyond the strike. And so has every smile, past the rate at which
    the straight line α falls through zero: some −5% for a 30-year swap.
    """
    smile, slope, strike, side, mean = jax.lax.stop_gradient((smile, slope, strike, side, mean))
    forward, crosses = smile.atm_option.forward, side * slope < 0
    sign, otm_side = (jnp.where(x < 0, -1, 1).astype(x.dtype) for x in (side, strike - forward))
    beyond = smile.tail(strike, otm_side, slope)[0]
    zero = forward - 1 / jnp.where(crosses, slope, 1)
    crosses &= (zero > smile.lowest) & (zero < smile.highest)
    negative_mass = jnp.abs(slope) * smile.price(jnp.where(crosses, zero, forward), sign)
    loss = jnp.where(crosses, negative_mass * jnp.maximum(side * (zero - strike), 0), 0)
    rises = beyond * smile.width < -_NEGLIGIBLE
    return smile.valid & (rises | (loss > _LARGEST_LOSS * mean + _NEGLIGIBLE))
