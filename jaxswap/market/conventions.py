"""How a market's swaps are dated."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from typing import Any

from jaxswap.core.arrays import require_choice
from jaxswap.core.errors import InputError
from jaxswap.market.calendars import RULES, STUBS, Calendar, whole_months
from jaxswap.market.dates import DAY_COUNTS, Date, Tenor, When

# The currency codes that are recognised in a name or a title.
CURRENCIES = (
    "EUR", "USD", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "SEK", "NOK", "DKK", "PLN", "CZK",
    "HUF", "ZAR", "CNY", "HKD", "SGD", "KRW", "MXN",
)  # fmt: skip


@dataclasses.dataclass(frozen=True, kw_only=True)
class Convention:
    """The terms of a market's standard swap. Lags are in business days.

    `Convention.named` gives a standard one, with any of its fields changed. If `overnight`, the
    floating leg compounds an overnight rate; otherwise it pays a term rate of `float_period`, which
    is set `fixing_lag` before its period: by default, the spot lag. `holidays` are added to the
    calendar's.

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
    fixing_lag: int | None = None
    holidays: Sequence[Date] = ()
    currency: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "holidays", self._calendar.holidays)
        if not isinstance(self.currency, str) or not re.fullmatch("([A-Z]{3})?", self.currency):
            raise InputError(f"currency is {self.currency!r}; it must be a code such as NOK")
        for field in ("spot_lag", "payment_lag", *["fixing_lag"] * (self.fixing_lag is not None)):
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
        """A standard convention, with any `changes` to its fields.

        The names are USD-SOFR, USD-FEDFUNDS, GBP-SONIA, EUR-ESTR, EUR-EURIBOR-3M, EUR-EURIBOR-6M,
        JPY-TONA, CHF-SARON, CAD-CORRA, AUD-AONIA, AUD-BBSW-3M and AUD-BBSW-6M. AUD-BBSW is the
        last of those.
        """
        key = name.strip().upper() if isinstance(name, str) else name
        key = "AUD-BBSW-6M" if key == "AUD-BBSW" else key
        require_choice("convention", key, list(STANDARD))
        for field in changes:
            require_choice("a convention's field", field, FIELDS)
        # A new name such as NOK-NIBOR-6M says that only the terms are borrowed.
        if (code := str(changes.get("name"))[:4]).endswith("-") and code[:3] in CURRENCIES:
            changes = {"currency": code[:3], **changes}
        return dataclasses.replace(STANDARD[key], **changes)

    @functools.cached_property
    def _calendar(self) -> Calendar:
        return Calendar(self.calendar, holidays=self.holidays)

    @functools.cached_property
    def _months(self) -> tuple[int, int]:
        return whole_months("period", self.fixed_period), whole_months("period", self.float_period)


def currency_of(convention: Convention) -> str:
    """The currency's code, or "" for a custom convention that gives none."""
    return convention.currency or (convention.name[:3] if convention.name in STANDARD else "")


def fixing_lag(convention: Convention) -> int:
    """The business days from a term rate's fixing to the start of its period."""
    return convention.spot_lag if convention.fixing_lag is None else convention.fixing_lag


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
    if convention.overnight or fixing_lag(convention) < convention.spot_lag:
        return convention._calendar._shift(day, convention.spot_lag)
    return value_date(convention, day, convention.spot_lag)


def advanced(
    convention: Convention, day: Any, tenor: Tenor | When, end_of_month: bool = False
) -> Any:
    """The date `tenor` after `day`, adjusted by the convention's calendar and rule."""
    rule, calendar = convention.business_day_rule, convention._calendar
    return calendar._roll(calendar._after(day, tenor, rule, end_of_month), rule)


def years(today: Any, days: Any) -> Any:
    """The package's one measure of time: ACT/365F from the market's date."""
    return DAY_COUNTS["ACT/365F"](today, days)


def _overnight(
    name: str, calendar: str, day_count: str, spot: int, payment: int, period: str = "1Y"
) -> Convention:
    return Convention(
        name=name,
        currency=name[:3],
        calendar=calendar,
        spot_lag=spot,
        payment_lag=payment,
        fixed_period=period,
        fixed_day_count=day_count,
        float_period=period,
        float_day_count=day_count,
        overnight=True,
        end_of_month=True,
    )


def _euribor(period: str) -> Convention:
    return Convention(
        name=f"EUR-EURIBOR-{period}",
        currency="EUR",
        calendar="TARGET",
        spot_lag=2,
        fixed_period="1Y",
        fixed_day_count="30/360",
        float_period=period,
        float_day_count="ACT/360",
    )


def _bank_bill(period: str) -> Convention:
    return Convention(
        name=f"AUD-BBSW-{period}",
        currency="AUD",
        calendar="SYDNEY",
        spot_lag=1,
        fixing_lag=0,
        fixed_period=period,
        fixed_day_count="ACT/365F",
        float_period=period,
        float_day_count="ACT/365F",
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
        _overnight("USD-FEDFUNDS", "NEW-YORK", "ACT/360", spot=2, payment=2),
        _overnight("JPY-TONA", "TOKYO", "ACT/365F", spot=2, payment=2),
        _overnight("CHF-SARON", "ZURICH", "ACT/360", spot=2, payment=2),
        _overnight("CAD-CORRA", "TORONTO", "ACT/365F", spot=1, payment=1, period="6M"),
        _overnight("AUD-AONIA", "SYDNEY", "ACT/365F", spot=1, payment=2),
        _bank_bill("3M"),
        _bank_bill("6M"),
    )
}


def discounting_convention(convention: Convention) -> Convention:
    """The OIS convention of its currency, or else of its calendar; failing that, itself."""
    if convention.overnight and convention.name != "USD-FEDFUNDS":
        return convention
    currency, overnight = currency_of(convention), [x for x in STANDARD.values() if x.overnight]
    alike = (x for x in overnight if x.calendar == convention.calendar and not currency)
    return next((x for x in overnight if x.currency == currency), next(alike, convention))
