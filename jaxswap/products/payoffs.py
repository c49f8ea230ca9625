"""Users' own payoffs: what one must define, and the batch in which a book holds them."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import Numbers, float_dtype, is_traced
from jaxswap.core.display import Printed
from jaxswap.core.errors import InputError
from jaxswap.core.records import changed
from jaxswap.curves.curve import AnyCurve
from jaxswap.products.batch import Batch, Product, screen
from jaxswap.products.coupons import Coupons, Legs, ResolvedTrades
from jaxswap.products.european import Swaptions, swaptions_of
from jaxswap.products.kind import Column, Kind
from jaxswap.products.packing import pack_legs

_INSTANT = 1e-6


class Periods(NamedTuple):
    """What `Payoff.value` gets: NumPy arrays with an entry for each period still to be paid.

    Periods run trade by trade, and `trade` numbers those from 0. Times are years from today, and
    `start` is negative for a period that is under way. `fixing` is when the index is set for the
    period, or 0 if that is past. `rate` is then its fixing, and otherwise NaN.
    """

    trade: np.ndarray
    fixing: np.ndarray
    start: np.ndarray
    end: np.ndarray
    payment: np.ndarray
    accrual: np.ndarray
    rate: np.ndarray

    def caplets(self, strike: Numbers) -> Swaptions:
        """Options on each period's index, paid with it. The last axis of `strike` is the periods'.

        One whose `rate` is known is worth what it will pay.
        """
        start = np.maximum(self.start, self.fixing)
        # A period that has ended, and waits for its payment, still needs a length.
        end = np.maximum(self.end, start + _INSTANT)
        columns = (start, end, np.maximum(self.payment, end), self.accrual, 1.0)
        fixed = Coupons.of(np.ones(len(start), int), *columns)
        legs = Legs(fixed, fixed._replace(fixing=self.rate))
        return swaptions_of(legs, np.arange(len(start)), self.fixing, strike)


class Payoff(Printed):
    """A product of your own: a strip of coupons, which a long position receives.

    Subclass it, define `value`, and `register` it. A row of a table of trades then names it as its
    product. The row's periods are dated as a floating leg's are, and each field of the class is a
    further column. `columns` says whether each is a `"rate"`, which may be written in % or bp, or a
    plain `"number"`. A field with a default may be left empty.
    """

    columns: ClassVar[Mapping[str, str]] = {}

    @abc.abstractmethod
    def value(self, model: Any, curve: AnyCurve, periods: Periods) -> Float[Array, " periods"]:
        """Each period's present value for a notional of 1, or NaN if it has none.

        Each field holds a NumPy array with an entry for each period. The model and the curve may
        be traced, and risk is the derivative of this function, so a payoff on paths must be
        continuous.
        """

    def paid_rate(self, rate: np.ndarray) -> np.ndarray:
        """What each period pays for a year, if its index is `rate` throughout.

        `cashflows` needs it, and so does an `explain` over a day on which a coupon is paid.
        """
        raise InputError(f"{type(self).__name__} has no paid_rate, so its cash flows are unknown")


@dataclasses.dataclass(frozen=True, eq=False)
class PayoffTerms:
    """They stay concrete, so that a payoff may lay out paths or options by its dates.

    So they are part of a program, which serves only equal terms. `share` is each period's of its
    trade's notional.
    """

    payoff: Payoff
    periods: Periods
    share: np.ndarray

    def _key(self) -> tuple[Any, ...]:
        arrays = jax.tree.leaves((self.payoff, self.periods, self.share))
        return type(self.payoff), *(x.tobytes() for x in arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PayoffTerms) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


class FlatPayoffs(Product):
    terms: PayoffTerms = eqx.field(static=True)

    def aged(self, years: Any) -> Self:
        if is_traced(years):
            name = type(self.terms.payoff).__name__
            raise InputError(f"days cannot be traced, since the dates of a {name} are concrete")
        trade, fixing, start, end, payment, *rest = self.terms.periods
        fixing, payment = (np.maximum(x - years, 0) for x in (fixing, payment))
        periods = Periods(trade, fixing, start - years, end - years, payment, *rest)
        return changed(super().aged(years), terms=dataclasses.replace(self.terms, periods=periods))


class Payoffs(Batch[FlatPayoffs]):
    @property
    def strike(self) -> np.ndarray:
        return np.full(self.shape, np.nan)


def _by_period(kind: type[Payoff], trades: ResolvedTrades) -> Payoff:
    owner = trades.legs.fixed.owner
    fields = {
        field.name: np.array([x.get(field.name, field.default) for x in trades.terms], float)[owner]
        for field in dataclasses.fields(kind)
    }
    return changed(object.__new__(kind), **fields)


def kind_of_payoff(kind: type[Payoff], style: str) -> Kind:
    """The kind of trade whose rows have the product `style`."""

    def build(trades: ResolvedTrades) -> Payoffs:
        (fixed, floating), shape, dtype = trades.legs, trades.rows.shape, float_dtype()
        times = (trades.notices, fixed.start, fixed.end, fixed.payment)
        periods = Periods(fixed.owner, *times, fixed.accrual, floating.fixing)
        terms = PayoffTerms(_by_period(kind, trades), periods, fixed.notional)
        # A leg has no one forward rate or annuity.
        fields: Any = screen(shape, dtype, True, notional=trades.notional)
        fields["valid"] = np.zeros_like(fields["valid"])
        legs = pack_legs(trades.legs, trades.rows, dtype)
        return Payoffs(shape, FlatPayoffs(legs, terms=terms, **fields))

    def check(side: int, terms: Mapping[str, Any], filled: Any) -> None:
        try:
            kind(**terms)
        except ValueError as error:
            raise InputError(str(error)) from None

    def paid_rates(trades: ResolvedTrades, rates: np.ndarray) -> np.ndarray:
        return np.asarray(_by_period(kind, trades).paid_rate(rates), float)

    columns = {
        field.name: Column(kind.columns[field.name], field.default is dataclasses.MISSING)
        for field in dataclasses.fields(kind)
    }
    return Kind(
        f"{style}s",
        Payoffs,
        (style, f"{style}s"),
        style,
        build,
        "leg",
        columns=columns,
        without=("strike", "strikes", "spread"),
        check=check,
        sides={None: 0},
        paid_rates=paid_rates,
    )
