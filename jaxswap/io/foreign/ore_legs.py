"""ORE's `LegData`, period by period."""

import datetime
from bisect import bisect_right
from decimal import Decimal

from jaxswap.core.errors import InputError
from jaxswap.io.foreign import schedules
from jaxswap.io.foreign.elements import Element
from jaxswap.io.foreign.fields import months_in
from jaxswap.io.foreign.legs import Leg
from jaxswap.io.foreign.ore_schedules import calendar_of, schedule_of
from jaxswap.market.conventions import Convention, fixing_lag
from jaxswap.market.rolls import Days

# A bare 30/360 is the US rule in ORE.
_US_30_360 = "t360|30360|actnact"
_AMORTISATIONS = ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional")
# ORE lets an amortisation come this much early, for holidays.
_EARLY = datetime.timedelta(4)


def by_period(parent: Element, name: str, dates: Days) -> list[Decimal]:
    """A value of `name` for each period, or none. One with a `startDate` holds from then on."""
    items, count = parent.child(f"{name}s").all(name), len(dates) - 1
    items = [item for item in items if item.text()] if len(items) == 1 else items
    values = [item.number("") for item in items]
    starts = [item.attribute("startDate").optional_date("") for item in items]
    if not any(starts[1:]):
        if len(values) > count:
            raise InputError(f"it lists {len(values)} of {name} for {count} period(s)")
        return values + values[-1:] * (count - len(values))
    changes = [day for day in starts[1:] if day]
    if starts[0] or changes != sorted(changes) or len(changes) < len(values) - 1:
        raise InputError(f"each {name} but the first must have a startDate, in order, or none may")
    return [values[bisect_right(changes, day)] for day in dates[:-1]]


def _amortised(notionals: list[Decimal], block: Element, dates: Days) -> list[Decimal]:
    kind, value = block.word("Type", {x: x for x in _AMORTISATIONS}), block.number("Value")
    start = block.optional_date("StartDate") or datetime.date.min
    end = block.optional_date("EndDate") or datetime.date.max
    months = block.read("Frequency", months_in, "whole months or years", 0)
    may_underflow, due, result = block.flag("Underflow"), datetime.date.min, notionals[:1]
    for day, notional in zip(dates[1:-1], notionals[1:], strict=True):
        if start <= day < end and day > due:
            base = {"FixedAmount": Decimal(1), "RelativeToInitialNotional": notionals[0]}
            notional = result[-1] - value * base.get(kind, result[-1])
            due = schedules.months_later(day, months) - _EARLY
        elif day >= start:
            notional = result[-1]
        result.append(notional if may_underflow else max(notional, Decimal(0)))
    return result


def _notionals(data: Element, dates: Days) -> list[Decimal]:
    if not (notionals := by_period(data, "Notional", dates)):
        raise InputError("a leg has no Notional")
    kinds = (f"Notional{when}Exchange" for when in ("Initial", "Final", "Amortizing"))
    data.child("Notionals").child("Exchanges").refuse_flags("an exchange of notional", *kinds)
    data.refuse_flags("a notional that changes within a period", "StrictNotionalDates")
    data.drop("NotionalPaymentLag")
    for block in data.child("Amortizations").all("AmortizationData"):
        notionals = _amortised(notionals, block, dates)
    return notionals


def _floating(leg: Leg, data: Element, index: Convention) -> Leg:
    dates = leg.schedule.dates
    for name, what in (("Cap", "a capped coupon"), ("Floor", "a floored coupon")):
        if by_period(data, name, dates):
            raise InputError(f"its leg has {name}s; {what} is not priced, but a CapFloor is")
    if set(by_period(data, "Gearing", dates)) - {1}:
        raise InputError("its Gearing is not 1; a geared coupon is not priced")
    data.refuse_flags("a coupon that is only an option", "NakedOption", "LocalCapFloor")
    spreads = by_period(data, "Spread", dates) or [Decimal(0)] * len(leg.notionals)
    leg = leg._replace(floats_on=index, rates=spreads)
    if not index.overnight:
        data.refuse_flags("a term rate that is set in arrears", "IsInArrears")
        data.refuse_flags("a coupon of several term rates", "HasSubPeriods")
        data.drop("IsAveraged", "IncludeSpread")
        if (days := data.days("FixingDays", index_lag := fixing_lag(index))) != index_lag:
            raise InputError(f"FixingDays is {days}, but {index.name} takes {index_lag}")
        return leg
    data.refuse_flags("an averaged rate", "IsAveraged")
    data.drop("HasSubPeriods")
    if data.flag("IncludeSpread") and any(spreads):
        raise InputError("IncludeSpread is true; a compounded spread is not priced")
    if not data.flag("IsInArrears", True):
        raise InputError("IsInArrears is false; the rate of the period before is not priced")
    # ORE's Lookback moves the weights with the rates, by default. FixingDays moves only the rates.
    lookback, lag, lockout = map(data.days, ("Lookback", "FixingDays", "RateCutoff"))
    is_shifted = data.flag("ObservationShift", True) and lookback > 0
    if (lookback and lag) or min(lookback, lag, lockout) < 0:
        raise InputError("only one of Lookback and FixingDays may be given, and none be negative")
    return leg._replace(lookback=lookback or lag, observation_shift=is_shifted, lockout=lockout)


def leg_of(data: Element) -> Leg:
    is_fixed = data.word("LegType", {"Fixed": True, "Floating": False})
    rates = data.child("FixedLegData" if is_fixed else "FloatingLegData")
    index = None if is_fixed else rates.index("Index")
    schedule = schedule_of(data.child("ScheduleData"))
    default_calendar = index.calendar if index and index.overnight else schedule.calendars[0]
    calendar, lag = calendar_of(data, "PaymentCalendar", default_calendar), data.days("PaymentLag")
    if lag < 0:
        raise InputError(f"PaymentLag is {lag}; it must not be negative")
    rule = data.rule("PaymentConvention", schedule.rules[0])
    payments = schedules.payment_dates(calendar, schedule.dates, lag, rule)
    calendars = (*schedule.calendars, calendar, *([index.calendar] if index else []))
    leg = Leg(
        data.flag("Payer", None),
        data.read("Currency", str, "a currency"),
        schedule._replace(payments=payments, calendars=calendars, lag=lag),
        data.day_count("DayCounter", _US_30_360),
        _notionals(data, schedule.dates),
        by_period(rates, "Rate", schedule.dates) if is_fixed else [],
    )
    if is_fixed and not leg.rates:
        raise InputError("its fixed leg has no Rate")
    return _floating(leg, rates, index) if index else leg
