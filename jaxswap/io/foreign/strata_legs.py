"""The legs of a Strata swap: by the name of a convention, or in full."""

import datetime
from collections.abc import Callable, Sequence
from decimal import Decimal

from jaxswap.core.errors import InputError
from jaxswap.io.foreign import schedules
from jaxswap.io.foreign.fields import US_30_360, index_convention, months_in
from jaxswap.io.foreign.legs import Leg
from jaxswap.io.foreign.schedules import Schedule
from jaxswap.io.foreign.strata_rows import PAYS, Adjustment, Record, accruals
from jaxswap.io.tables.terms import squashed
from jaxswap.market.conventions import STANDARD, Convention, currency_of, fixing_lag
from jaxswap.market.rolls import Days, shifted

BUYS = {"Buy": True, "B": True, "Sell": False, "S": False}
_US_30_360 = "30u360eom"
# Strata's own: the index, the fixed leg's months and day count, the spot lag and the payment lag.
_CONVENTIONS = {
    "EUR-FIXED-1Y-EURIBOR-3M": ("EUR-EURIBOR-3M", 12, US_30_360, 2, 0),
    "EUR-FIXED-1Y-EURIBOR-6M": ("EUR-EURIBOR-6M", 12, US_30_360, 2, 0),
    "EUR-FIXED-1Y-ESTR-OIS": ("EUR-ESTR", 12, "ACT/360", 2, 2),
    "EUR-FIXED-TERM-ESTR-OIS": ("EUR-ESTR", 0, "ACT/360", 2, 2),
    "GBP-FIXED-1Y-SONIA-OIS": ("GBP-SONIA", 12, "ACT/365F", 0, 0),
    "GBP-FIXED-TERM-SONIA-OIS": ("GBP-SONIA", 0, "ACT/365F", 0, 0),
    "JPY-FIXED-1Y-TONAR-OIS": ("JPY-TONA", 12, "ACT/365F", 2, 0),
    "JPY-FIXED-TERM-TONAR-OIS": ("JPY-TONA", 0, "ACT/365F", 0, 0),
    "USD-FIXED-1Y-FED-FUND-OIS": ("USD-FEDFUNDS", 12, "ACT/360", 2, 2),
    "USD-FIXED-TERM-FED-FUND-OIS": ("USD-FEDFUNDS", 0, "ACT/360", 2, 2),
    "USD-FIXED-1Y-SOFR-OIS": ("USD-SOFR", 12, "ACT/360", 2, 2),
    "USD-FIXED-TERM-SOFR-OIS": ("USD-SOFR", 0, "ACT/360", 2, 2),
}


def _effective_day_count(day_count: str, at_month_ends: bool) -> str:
    """The day count that applies: Strata's 30U/360 is 30/360 unless it rolls on month ends."""
    return "30/360" if day_count == US_30_360 and not at_month_ends else day_count


def day_count(record: Record, default: str, at_month_ends: bool = False) -> str:
    always = squashed(record.text("Day Count")).endswith("eom")
    return _effective_day_count(
        record.day_count("Day Count", _US_30_360, default), at_month_ends or always
    )


def months_of(record: Record, name: str) -> int:
    return record.read(name, months_in, "whole months or years, such as P6M")


def forward_start(record: Record, index: Convention, spot_lag: int) -> datetime.date:
    """`Period To Start` after the spot date of `Trade Date`, before adjustment."""
    (spot,) = shifted(index.calendar, [record.date("Trade Date")], spot_lag)
    is_spot = squashed(record.text("Period To Start")) in ("p0d", "0d")
    return spot if is_spot else schedules.months_later(spot, months_of(record, "Period To Start"))


def _stepped(
    first: Decimal,
    steps: Sequence[Record],
    read: Callable[[Record], Decimal | None],
    starts: tuple[Days, Days],
) -> list[Decimal]:
    """A value for each period, as `Variable` rows change it. `starts` are adjusted and not."""
    changes = {}
    for step in steps:
        if (value := read(step)) is not None:
            day = step.date("Start Date")
            periods = [dates.index(day) for dates in starts if day in dates[:-1]]
            if not periods or periods[0] in changes:
                cause = "starts no period of a leg, or is given twice"
                raise InputError(f"the Start Date of row {step.row}, {day}, {cause}")
            changes[periods[0]] = value
    values = [first]
    for period in range(len(starts[0]) - 1):
        values.append(changes.get(period, values[-1]))
    return values[1:]


def _with_steps(leg: Leg, number: int, steps: Sequence[Record], unadjusted: Days) -> Leg:
    """Expand the leg's one notional and rate to one per period, applying the `steps`."""

    def notional(step: Record) -> Decimal | None:
        return step.leg(number).number("Notional") if step.leg(number).text("Notional") else None

    def rate(step: Record) -> Decimal | None:
        sources = [
            x for x in (step.leg(number), step) if leg.floats_on is None and x.text("Fixed Rate")
        ]
        return sources[0].percent("Fixed Rate") if sources else None

    starts = leg.schedule.dates, unadjusted
    notionals = _stepped(leg.notionals[0], steps, notional, starts)
    return leg._replace(notionals=notionals, rates=_stepped(leg.rates[0], steps, rate, starts))


def by_convention(record: Record, steps: Sequence[Record]) -> list[Leg]:
    wanted = "one that we know, such as USD-FIXED-1Y-SOFR-OIS or EUR-FIXED-1Y-EURIBOR-6M"
    name, months, basis, spot, lag = record.read(
        "Convention", lambda x: _CONVENTIONS.get(x.upper()), wanted
    )
    index, pays = STANDARD[name], record.word("Buy Sell", BUYS)
    start = record.optional_date("Start Date") or forward_start(record, index, spot)
    end = record.optional_date("End Date") or schedules.months_later(
        start, months_of(record, "Tenor")
    )
    adjust, notional = Adjustment(index.calendar, "modified-following"), record.number("Notional")
    sides = (
        (None, months, basis, record.percent("Fixed Rate")),
        (index, months if index.overnight else months_in(index.float_period), "", Decimal(0)),
    )
    legs = []
    for number, (rate_index, period, leg_basis, rate) in enumerate(sides, start=1):
        schedule, unadjusted, month_ends = accruals(
            record, (start, end), period or 0, adjust, roll="EOM"
        )
        payments = schedules.payment_dates(index.calendar, schedule.dates, lag, "unadjusted")
        calendars = (*schedule.calendars, index.calendar)
        schedule = schedule._replace(payments=payments, calendars=calendars, lag=lag)
        terms = (
            _effective_day_count(leg_basis or index.float_day_count, month_ends),
            [notional],
            [rate],
            rate_index,
        )
        leg = Leg(pays == (number == 1), currency_of(index), schedule, *terms)
        legs.append(_with_steps(leg, number, steps, unadjusted))
    return legs


def _with_payments(record: Record, schedule: Schedule) -> Schedule:
    if record.frequency("Payment Frequency", schedule.months) != schedule.months:
        raise InputError(f"{record.label('Payment Frequency')} must be that of its periods")
    record.word("Payment Relative To", {"PeriodEnd": True}, True)
    record.text("Compounding Method")  # With one period in each payment, nothing compounds.
    lag, calendar = record.days("Payment Offset Days"), record.calendar("Payment Offset Calendar")
    adjust = record.adjustment("Payment Offset Adjustment")
    if lag < 0:
        raise InputError(f"{record.label('Payment Offset Days')} must not be negative")
    if not record.text("Payment Offset Days"):
        return schedule._replace(calendars=(*schedule.calendars, schedules.NO_HOLIDAYS))
    payments = adjust(*schedules.payment_dates(calendar, schedule.dates, lag, "unadjusted"))
    calendars = (*schedule.calendars, calendar, adjust.calendar)
    return schedule._replace(payments=payments, calendars=calendars, lag=lag)


def _floating(record: Record, leg: Leg, index: Convention) -> Leg:
    if record.number("Gearing", Decimal(1)) != 1:
        raise InputError(f"{record.label('Gearing')} is not 1; a geared coupon is not priced")
    record.word("Negative Rate Method", {"AllowNegative": True}, True)
    leg = leg._replace(floats_on=index, rates=[record.percent("Spread", Decimal(0))])
    if index.overnight:
        # ISDA's names for the Fed funds rate are of its average, unless they say otherwise.
        is_average = squashed(record.text("Index")).endswith("h15")
        record.word("Accrual Method", {"Compounded": True}, None if is_average else True)
        # Strata counts the day whose rate is repeated, too.
        return leg._replace(lockout=max(record.days("Rate Cut Off Days") - 1, 0))
    record.word("Fixing Relative To", {"PeriodStart": True}, True)
    starts, days = leg.schedule.dates[:-1], record.days("Fixing Offset Days", -fixing_lag(index))
    calendar = record.calendar("Fixing Offset Calendar")
    adjust = record.adjustment("Fixing Offset Adjustment")
    if record.text("Fixing Offset Days"):
        theirs = adjust(*shifted(calendar, starts, days))
        if theirs != shifted(index.calendar, starts, -fixing_lag(index)):
            raise InputError(f"its fixing offset is not that of {index.name}")
    return leg


def _index(record: Record) -> Convention | None:
    """The leg's index, if any. A term rate with no tenor takes that of the leg's periods."""

    def named(text: str) -> Convention | None:
        months = record.frequency("Frequency")
        return index_convention(text) or index_convention(f"{text}-{months}M")

    return record.index("Index", named) if record.text("Index") else None


def in_full(trade: Record, steps: Sequence[Record]) -> list[Leg]:
    records = [trade.leg(number) for number in range(1, 10)]
    records = records[: next((k for k, x in enumerate(records) if not x.text("Direction")), 9)]
    indices, legs = [_index(record) for record in records], []
    # A fixed leg's day count is by default the one that is usual against the floating index.
    default_basis = next((index.fixed_day_count for index in indices if index), "ACT/360")
    default_basis = US_30_360 if default_basis == "30/360" else default_basis
    for number, (record, index) in enumerate(zip(records, indices, strict=True), start=1):
        if record.text("Known Amount"):
            raise InputError(f"{record.label('Known Amount')} is given; such a leg is not priced")
        kinds = (f"Notional {when} Exchange" for when in ("Initial", "Intermediate", "Final"))
        record.refuse_flags("an exchange of notional", *kinds)
        ends = record.date("Start Date"), record.date("End Date")
        schedule, unadjusted, month_ends = accruals(
            record, ends, record.frequency("Frequency"), Adjustment()
        )
        leg = Leg(
            record.word("Direction", PAYS),
            record.read("Currency", str, "a currency"),
            _with_payments(record, schedule),
            day_count(record, index.float_day_count if index else default_basis, month_ends),
            [record.number("Notional")],
            [] if index else [record.percent("Fixed Rate")],
        )
        leg = _floating(record, leg, index) if index else leg
        legs.append(_with_steps(leg, number, steps, unadjusted))
    return legs
