"""Swaps, caps and FRAs as our columns, from legs that are given period by period."""

import datetime
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

from jaxswap.core.errors import InputError
from jaxswap.io.foreign.schedules import Schedule, months_later, schedule_cells
from jaxswap.io.foreign.translation import Cells
from jaxswap.market.conventions import Convention, currency_of
from jaxswap.market.dates import read_tenor

# How far holidays and IMM rolls may take the end of a term rate's period.
_SLACK = datetime.timedelta(15)
IS_LONG = {"Long": True, "L": True, "Short": False, "S": False}


class Leg(NamedTuple):
    """A notional and a rate for each period. If it floats on an index, the rates are spreads."""

    pays: bool
    currency: str
    schedule: Schedule
    day_count: str
    notionals: Sequence[Decimal]
    rates: Sequence[Decimal]
    floats_on: Convention | None = None
    lookback: int = 0
    observation_shift: bool = False
    lockout: int = 0


def amount(value: Decimal) -> str:
    return f"{value.normalize() + 0:f}"


def percent(rate: Decimal) -> str:
    return f"{amount(100 * rate)}%"


def position(is_long: bool) -> Cells:
    return {"position": "long" if is_long else "short"}


def premium(paid_by_long: Decimal, day: datetime.date, currency: str, trade: Cells) -> Cells:
    if currency.upper() != trade.get("currency", currency.upper()):
        raise InputError(f"its premium is in {currency[:9]!r}, but it is in {trade['currency']}")
    return {"premium": amount(paid_by_long), "premium_date": str(day), "currency": currency.upper()}


def _listed(name: str, values: Sequence[Decimal], shown: Callable[[Decimal], str]) -> Cells:
    if len(set(values)) == 1:
        return {name: shown(values[0])}
    return {f"{name}s": ";".join(map(shown, values))}


def notionals(values: Sequence[Decimal]) -> Cells:
    if min(values) < 0:
        raise InputError(f"a notional is {amount(min(values))}; none may be negative")
    # Percentages of percentages grow long.
    return _listed("notional", values, lambda x: amount(Decimal(repr(float(x)))))


def _index(index: Convention, *currencies: str) -> Cells:
    for currency in currencies:
        if currency.upper() != currency_of(index):
            raise InputError(
                f"it pays {currency[:9]!r} on {index.name}; only one currency is priced"
            )
    return {"currency": currency_of(index), "index": index.name}


def _tenor_months(index: Convention) -> int:
    return getattr(read_tenor(index.float_period), "months", 0)


def _floating(leg: Leg, *others: Leg) -> Cells:
    """The cells of a floating leg and the dates of any `others`: not notionals or rates."""
    assert leg.floats_on is not None
    cells = _index(leg.floats_on, *(x.currency for x in (leg, *others)))
    cells |= schedule_cells(*(x.schedule for x in (*others, leg))) | {
        "float_day_count": leg.day_count
    }
    if leg.floats_on.overnight:
        shift = {"observation_shift": "yes"} if leg.observation_shift else {}
        days = {"lookback": str(leg.lookback or ""), "lockout": str(leg.lockout or "")}
        return cells | days | shift
    months, dates = _tenor_months(leg.floats_on), leg.schedule.dates
    is_single_period = len(dates) == 2 and dates[1] <= months_later(dates[0], months) + _SLACK
    if cells["float_frequency"] != f"{months}M" and not is_single_period:
        raise InputError(f"it pays {leg.floats_on.name} every {cells['float_frequency']}")
    return cells


def fixed_and_floating(legs: Sequence[Leg]) -> tuple[Leg, Leg]:
    if sorted(leg.floats_on is None for leg in legs) != [False, True]:
        kinds = ", ".join("floating" if leg.floats_on else "fixed" for leg in legs[:9]) or "none"
        raise InputError(f"it must have one fixed leg and one floating, but it has {kinds}")
    if legs[0].pays == legs[1].pays:
        raise InputError(f"both of its legs are {'paid' if legs[0].pays else 'received'}")
    return (legs[1], legs[0]) if legs[0].floats_on else (legs[0], legs[1])


def swap(legs: Sequence[Leg]) -> Cells:
    fixed, floating = fixed_and_floating(legs)
    cells = _floating(floating, fixed)
    for start, notional in zip(floating.schedule.dates, floating.notionals, strict=False):
        period = max(bisect_right(fixed.schedule.dates[:-1], start) - 1, 0)
        if abs(notional - fixed.notionals[period]) > Decimal("0.005"):
            both = f"{fixed.notionals[period]:,.2f} fixed and {notional:,.2f} floating"
            raise InputError(f"its legs have different notionals on {start}: {both}")
    if len(set(floating.rates)) > 1:
        raise InputError("its spread changes from period to period; only one spread is priced")
    cells |= {"product": "swap", "type": "payer" if fixed.pays else "receiver", "position": "long"}
    cells["fixed_day_count"] = fixed.day_count
    cells["spread"] = f"{amount(10_000 * floating.rates[0])}bp" if floating.rates[0] else ""
    return cells | notionals(fixed.notionals) | _listed("strike", fixed.rates, percent)


def first_periods(legs: Sequence[Leg], day: datetime.date) -> list[int]:
    """On each leg, the first period that starts on `day` or later."""
    return [bisect_left(leg.schedule.dates[:-1], day) for leg in legs]


def european(legs: Sequence[Leg], expiry: datetime.date) -> Cells:
    """The option on the periods that start at its expiry or later."""
    underlying = []
    for leg, k in zip(legs, first_periods(legs, expiry), strict=True):
        if k == len(leg.rates):
            raise InputError(f"a leg has no period that starts on or after the expiry, {expiry}")
        rest = leg._replace(notionals=leg.notionals[k:], rates=leg.rates[k:])
        underlying.append(rest._replace(schedule=leg.schedule.since(k)) if k else leg)
    return swap(underlying) | {"product": "swaption", "style": "european", "expiry": str(expiry)}


def cap(leg: Leg, caps: Sequence[Decimal], floors: Sequence[Decimal]) -> Cells:
    """A cap, floor or collar, whose strikes apply to the index plus the leg's spread."""
    if leg.floats_on is None or not (caps or floors):
        raise InputError("it must have a floating leg, and the rate of a cap or a floor")
    caps, floors = ([k - s for k, s in zip(x, leg.rates, strict=False)] for x in (caps, floors))
    cells = _floating(leg) | notionals(leg.notionals) | _listed("strike", caps or floors, percent)
    if not (caps and floors):
        return cells | {"product": "cap" if caps else "floor"}
    if len(set(floors)) > 1:
        raise InputError("its floor changes from period to period; a collar has one floor")
    return cells | {"product": "collar", "floor_strike": percent(floors[0])}


def fra(
    index: Convention,
    currency: str,
    dates: Sequence[datetime.date],
    pays_fixed: bool,
    strike: Decimal,
    notional: Decimal,
) -> Cells:
    """`dates` are its adjusted start and end."""
    start, end = dates
    if index.overnight or abs(months_later(start, _tenor_months(index)) - end) > _SLACK:
        raise InputError(f"{index.name} is not the term rate from {start} to {end}")
    cells = {"product": "fra", "type": "payer" if pays_fixed else "receiver", "position": "long"}
    cells |= {"start": str(start), "end": str(end), "strike": percent(strike)}
    return cells | _index(index, currency) | notionals([notional])
