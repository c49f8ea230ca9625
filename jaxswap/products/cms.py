"""Constant-maturity swap coupons: a swap rate, or the spread of two, paid on one date."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    array_module,
    check_unit,
    common_shape,
    concrete,
    float_dtype,
    is_traced,
    numbers,
    require,
    require_non_negative,
    signs,
)
from jaxswap.core.records import changed
from jaxswap.products.batch import Batch, Flat, Product, screen, unpadded, usable_time
from jaxswap.products.coupons import Legs, regular_legs
from jaxswap.products.packing import pack_legs

# A term that is NaN would mark its trade as invalid.
NO_CORRELATION = 2.0


class FlatCms(Product):
    """The rate of each swap in `schedules` is set at `expiry`.

    `side` is +1 for a caplet, −1 for a floorlet, and 0 for a coupon that pays the rate itself.
    """

    expiry: Float[Array, " size"]
    payment: Float[Array, " size"]
    strike: Float[Array, " size"]
    side: Float[Array, " size"]

    @property
    def rates(self) -> list[Product]:
        return [self]

    def aged(self, years: Any) -> Self:
        expiry = array_module(self.expiry, years).where(self.expiry > years, self.expiry - years, 0)
        return changed(super().aged(years), expiry=expiry, payment=self.payment - years)


class FlatCmsSpreads(FlatCms):
    """The rate is less that of the `other` swap. `correlation` is the trade's own, if any."""

    other: Product
    correlation: Float[Array, " size"]

    @property
    def rates(self) -> list[Product]:
        return [self, self.other]

    def aged(self, years: Any) -> Self:
        return changed(super().aged(years), other=self.other.aged(years))

    def uniform(self, tables: Collection[str]) -> Self:
        return changed(super().uniform(tables), other=self.other.uniform(tables))

    def loads(self) -> list[np.ndarray]:
        return [*super().loads(), *self.other.loads()]

    def limits(self, size: int) -> tuple[int, ...]:
        return *super().limits(size), *self.other.limits(size)

    def cut(self, edges: Sequence[int], limits: Sequence[int]) -> Iterator[Self]:
        others = self.other.cut(edges, limits[1 + len(self.schedules.tables) :])
        pairs = zip(super().cut(edges, limits), others, strict=True)
        return (changed(tile, other=other) for tile, other in pairs)


class _Coupons(Batch[Flat]):
    @property
    def expiry(self) -> Float[Array, "..."]:
        return unpadded(vars(self._flat)["expiry"], self.shape)

    @property
    def payment(self) -> Float[Array, "..."]:
        return unpadded(vars(self._flat)["payment"], self.shape)

    @property
    def strike(self) -> Float[Array, "..."]:
        """It is 0 for a coupon that pays the rate itself."""
        return unpadded(vars(self._flat)["strike"], self.shape)


class CmsCoupons(_Coupons[FlatCms]):
    """A batch from `cms_coupons`. `forward_rate` gives its swap rates with no convexity."""


class CmsSpreadOptions(_Coupons[FlatCmsSpreads]):
    """A batch from `cms_spread_options`."""


def cms_coupons(
    expiry: Numbers,
    tenor: Numbers,
    payment: Numbers,
    strike: Numbers | None = None,
    payer: Numbers = True,
    frequency: Numbers = 1,
    *,
    notional: Numbers = 1.0,
) -> CmsCoupons:
    """Coupons of unit accrual on the swap rate that is set at `expiry`, paid at `payment`.

    With no `strike` a coupon pays the rate. With one it is a caplet if `payer`, and otherwise a
    floorlet. The swap starts at the expiry, and has `frequency` payments a year for `tenor` years.
    All arguments broadcast. Tenors and frequencies cannot be traced.

    >>> curve, coupon = js.Curve.flat(0.03), js.cms_coupons(5.0, 10, 6.0)
    >>> print(f"{js.price(js.Bachelier(0.009), curve, coupon) / curve.discount(6.0):.6f}")
    0.032157
    """
    shape, [swaps], terms = _regular(
        {"tenor": tenor}, frequency, expiry, payment, strike, payer, notional
    )
    return CmsCoupons(shape, FlatCms(swaps, **terms))


def cms_spread_options(
    expiry: Numbers,
    long_tenor: Numbers,
    short_tenor: Numbers,
    payment: Numbers,
    strike: Numbers,
    payer: Numbers = True,
    frequency: Numbers = 1,
    *,
    notional: Numbers = 1.0,
) -> CmsSpreadOptions:
    """As `cms_coupons`, on the swap rate of `long_tenor` less that of `short_tenor`.

    >>> model = js.Gaussian(mean_reversion=[0.05, 0.5], vol=[0.011, 0.008], correlation=-0.7)
    >>> caplet = js.cms_spread_options(5.0, 10, 2, 6.0, 0.0)
    >>> print(f"{js.price(model, js.Curve.flat(0.03), caplet):.7f}")
    0.0015236
    """
    tenors = {"long_tenor": long_tenor, "short_tenor": short_tenor}
    shape, (long, short), terms = _regular(
        tenors, frequency, expiry, payment, strike, payer, notional
    )
    other = Product(short, terms["notional"], terms["valid"])
    unknown = np.full(other.size, NO_CORRELATION, other.valid.dtype)
    return CmsSpreadOptions(shape, FlatCmsSpreads(long, other=other, correlation=unknown, **terms))  # type: ignore[arg-type]


def coupons_on(swaps: Legs, choice: np.ndarray, **terms: np.ndarray) -> CmsCoupons:
    """A list on the dated `swaps` numbered `choice`. `terms` are the fields of `FlatCms`."""
    dtype = float_dtype()
    fields = screen(choice.shape, dtype, True, **terms)
    return CmsCoupons(choice.shape, FlatCms(pack_legs(swaps, choice, dtype), **fields))


def spreads_on(
    long: Legs, short: Legs, choice: np.ndarray, **terms: np.ndarray
) -> CmsSpreadOptions:
    """As `coupons_on`, with the fields of `FlatCmsSpreads`."""
    dtype = float_dtype()
    fields = screen(choice.shape, dtype, True, **terms)
    other = Product(pack_legs(short, choice, dtype), fields["notional"], fields["valid"])
    product = FlatCmsSpreads(pack_legs(long, choice, dtype), other=other, **fields)
    return CmsSpreadOptions(choice.shape, product)


def lack_correlation(options: CmsSpreadOptions) -> np.ndarray:
    """Which options have no correlation. Traced ones cannot be checked, and then price as NaN."""
    correlation = options._flat.correlation
    return (
        np.zeros(0, bool)
        if is_traced(correlation)
        else np.ravel(unpadded(correlation, options.shape)) > 1
    )


def _regular(
    tenors: dict[str, Numbers],
    frequency: Numbers,
    expiry: Numbers,
    payment: Numbers,
    strike: Numbers | None,
    payer: Numbers,
    notional: Numbers,
) -> tuple[tuple[int, ...], list[Any], dict[str, Any]]:
    """The batch's shape, the schedules of each of `tenors`, and the other fields."""
    dtype = float_dtype(expiry, payment, strike, notional)
    arguments = {"expiry": expiry, "payment": payment, "notional": notional}
    terms = {
        k: numbers(k, x)
        for k, x in (arguments | {"strike": 0 if strike is None else strike}).items()
    }
    for name, term in terms.items():
        require(name, term)
    require_non_negative("expiry", terms["expiry"])
    check_unit("strike", terms["strike"], 1.0)
    terms["side"] = signs("payer", payer) * (strike is not None)
    lengths = {name: concrete(name, x) for name, x in {**tenors, "frequency": frequency}.items()}
    shape, xp = common_shape(**terms, **lengths), array_module(terms)
    sets, pays = (xp.broadcast_to(terms[name], shape) for name in ("expiry", "payment"))
    if not is_traced(sets, pays):
        require("payment", pays, lambda t: t >= sets, "at or after the expiry")
    usable, origin = usable_time(sets)
    schedules = []
    for name, tenor in tenors.items():
        legs, frequencies, choice = regular_legs(tenor, frequency, None, name)
        choice = np.broadcast_to(choice, shape)
        schedules.append(pack_legs(legs, choice, dtype, origin=origin, frequency=frequencies))
    return shape, schedules, screen(shape, dtype, usable & (pays >= sets), **terms)
