"""How a market's swaps are dated."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxswap.errors import InputError
from jaxswap.market.calendars import RULES, STUBS, Calendar, whole_months
from jaxswap.market.dates import DAY_COUNTS, Tenor
from jaxswap.numerics.arrays import require_choice
from jaxswap.products.leg import Leg


@dataclasses.dataclass(frozen=True, kw_only=True)
class Convention:
    """The terms of a market's standard swap. Lags are in business days.

    `Convention.named` gives a standard one, with any of its fields changed. If `overnight`, the
    floating leg compounds an overnight rate; otherwise it pays a term rate of `float_period`.

    >>> js.Convention.named("USD-SOFR", payment_lag=0).fixed_day_count
    'ACT/360'
    """

    name: str = "custom"
    calendar: str
    spot_lag: int
    fixed_period: str
    fixed_day_count: str
    float_period: str
    float_day_count: str
    overnight: bool = False
    payment_lag: int = 0
    business_day_rule: str = "modified-following"
    end_of_month: bool = False
    stub: str = "front"

    def __post_init__(self) -> None:
        Calendar(self.calendar)
        for field in ("spot_lag", "payment_lag"):
            if type(lag := getattr(self, field)) is not int or not 0 <= lag <= 30:
                raise InputError(f"{field} is {lag!r}; it must be a whole number from 0 to 30")
        for field, kind in (("overnight", bool), ("end_of_month", bool), ("name", str)):
            if not isinstance(value := getattr(self, field), kind):
                raise InputError(f"{field} is {value!r}; it must be a {kind.__name__}")
        for leg in ("fixed", "float"):
            whole_months(f"{leg}_period", getattr(self, f"{leg}_period"))
            require_choice(f"{leg}_day_count", getattr(self, f"{leg}_day_count"), list(DAY_COUNTS))
        require_choice("business_day_rule", self.business_day_rule, RULES)
        require_choice("stub", self.stub, STUBS)

    @classmethod
    def named(cls, name: str, /, **changes: Any) -> "Convention":
        """USD-SOFR, GBP-SONIA, EUR-ESTR, EUR-EURIBOR-3M or EUR-EURIBOR-6M."""
        key = name.strip().upper() if isinstance(name, str) else name
        require_choice("convention", key, list(STANDARD))
        for field in changes:
            require_choice("a convention's field", field, FIELDS)
        return dataclasses.replace(STANDARD[key], **changes)

    @functools.cached_property
    def _calendar(self) -> Calendar:
        return Calendar(self.calendar)

    @functools.cached_property
    def _months(self) -> tuple[int, int]:
        return whole_months("period", self.fixed_period), whole_months("period", self.float_period)

    def _value_date(self, day: Any, lag: int) -> Any:
        """The start of a rate that is fixed on `day`, or on the next business day."""
        return self._calendar._shift(self._calendar._shift(day, 0), lag)

    @property
    def _currency(self) -> str:
        """Its code, or nothing for a convention of the user's own."""
        return self.name[:3] if self.name in STANDARD else ""

    def _spot(self, day: Any) -> Any:
        """The start of a swap traded on `day`. One on a term rate waits for its first fixing."""
        if self.overnight:
            return self._calendar._shift(day, self.spot_lag)
        return self._value_date(day, self.spot_lag)

    def _advance(self, day: Any, tenor: Tenor, end_of_month: bool = False) -> Any:
        rule = self.business_day_rule
        return self._calendar._roll(self._calendar._after(day, tenor, rule, end_of_month), rule)

    def _legs(self, today: Any, start: Any, end: Any) -> "DatedSwap":
        """The swap from `start` to `end`, which is a date or a tenor."""
        calendar, rule = self._calendar, self.business_day_rule
        month_ends = self.end_of_month and calendar._ends_month(start)
        if isinstance(end, Tenor):
            month_ends &= end.months > 0
            end = calendar._after(start, end, rule, self.end_of_month)
        month_ends = month_ends and calendar._ends_month(end)
        legs, counts = [], (self.fixed_day_count, self.float_day_count)
        for months, day_count in zip(self._months, counts, strict=True):
            dates = calendar._schedule(start, end, months, rule, month_ends, self.stub)
            paid = calendar._shift(dates[1:], self.payment_lag)
            accrual = DAY_COUNTS[day_count](dates[:-1], dates[1:])
            if not accrual.any():
                raise InputError(f"nothing accrues from {start} to {end} under {day_count}")
            # Under 30/360 a stub from the 30th to the 31st accrues nothing, which a Leg refuses.
            accrual = np.maximum(accrual, 1e-30)
            legs.append(Leg(years(today, dates), accrual=accrual, payment=years(today, paid)))
        return DatedSwap(legs[0], legs[1], paid[-1])

    def _fixings(self, today: Any, leg: Leg, first: float) -> np.ndarray:
        """A time before each period of `leg`, by as many business days as `first` precedes it."""
        expiry, *starts = today + np.round(365 * np.append(first, leg.times[:-1])).astype("m8[D]")
        days = self._calendar._before(np.array(starts), self._calendar._count(expiry, starts[0]))
        return np.append(first, years(today, days[1:]))

    @functools.cached_property
    def _for_caps(self) -> "Convention":
        """Both legs on the floating rate's terms. Caps on an overnight rate are quarterly."""
        period = "3M" if self.overnight else self.float_period
        legs: Any = {"fixed_period": period, "float_period": period}
        return dataclasses.replace(self, fixed_day_count=self.float_day_count, **legs)


@dataclasses.dataclass(frozen=True)
class DatedSwap:
    fixed: Leg
    floating: Leg
    last_payment: np.datetime64


def years(today: Any, days: Any) -> Any:
    """The package's one measure of time: ACT/365F from the market's date."""
    return DAY_COUNTS["ACT/365F"](today, days)


def _overnight(name: str, calendar: str, day_count: str, spot: int, payment: int) -> Convention:
    return Convention(
        name=name,
        calendar=calendar,
        spot_lag=spot,
        payment_lag=payment,
        fixed_period="1Y",
        fixed_day_count=day_count,
        float_period="1Y",
        float_day_count=day_count,
        overnight=True,
        end_of_month=True,
    )


def _euribor(period: str) -> Convention:
    return Convention(
        name=f"EUR-EURIBOR-{period}",
        calendar="TARGET",
        spot_lag=2,
        fixed_period="1Y",
        fixed_day_count="30/360",
        float_period=period,
        float_day_count="ACT/360",
    )


FIELDS = [field.name for field in dataclasses.fields(Convention)]
STANDARD = {
    convention.name: convention
    for convention in (
        _overnight("USD-SOFR", "SOFR", "ACT/360", spot=2, payment=2),
        _overnight("GBP-SONIA", "LONDON", "ACT/365F", spot=0, payment=0),
        _overnight("EUR-ESTR", "TARGET", "ACT/360", spot=2, payment=1),
        _euribor("3M"),
        _euribor("6M"),
    )
}


def discounting_convention(convention: Convention) -> Convention:
    """The overnight swap of the same market: itself, or the standard one on its calendar."""
    standard = (c for c in STANDARD.values() if c.overnight and c.calendar == convention.calendar)
    return convention if convention.overnight else next(standard, convention)
