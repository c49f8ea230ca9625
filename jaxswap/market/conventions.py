"""How a market's swaps are dated."""

import dataclasses
import functools
from typing import Any

from jaxswap.core.arrays import require_choice
from jaxswap.core.errors import InputError
from jaxswap.market.calendars import RULES, STUBS, Calendar, whole_months
from jaxswap.market.dates import DAY_COUNTS, Tenor, When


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


def currency_of(convention: Convention) -> str:
    """Its code, or nothing for a convention of the user's own."""
    return convention.name[:3] if convention.name in STANDARD else ""


def floating_terms(convention: Convention) -> Convention:
    """Both legs on the floating rate's terms. Caps on an overnight rate are quarterly."""
    period = "3M" if convention.overnight else convention.float_period
    legs: Any = {"fixed_period": period, "float_period": period}
    return dataclasses.replace(convention, fixed_day_count=convention.float_day_count, **legs)


def value_date(convention: Convention, day: Any, lag: int) -> Any:
    """The start of a rate that is fixed on `day`, or on the next business day."""
    return convention._calendar._shift(convention._calendar._shift(day, 0), lag)


def spot_date(convention: Convention, day: Any) -> Any:
    """The start of a swap traded on `day`. One on a term rate waits for its first fixing."""
    if convention.overnight:
        return convention._calendar._shift(day, convention.spot_lag)
    return value_date(convention, day, convention.spot_lag)


def advanced(
    convention: Convention, day: Any, tenor: Tenor | When, end_of_month: bool = False
) -> Any:
    rule, calendar = convention.business_day_rule, convention._calendar
    return calendar._roll(calendar._after(day, tenor, rule, end_of_month), rule)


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
