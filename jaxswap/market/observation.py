"""How floating coupons observe their index: what is already fixed, and what is still to come."""

from typing import Any

import numpy as np

from jaxswap.core.errors import BadRows
from jaxswap.core.ragged import runs
from jaxswap.market.contracts import Setting, Terms
from jaxswap.market.conventions import fixing_lag, years
from jaxswap.market.dates import DAY, DAY_COUNTS
from jaxswap.market.fixings import NO_HISTORY
from jaxswap.market.legs import date_of
from jaxswap.products.coupons import Coupons, DailyFactors

_ADVICE = "give it in a [fixings] table, a fixings.csv beside market.toml, or `fixings`"


def _known_rates(setting: Setting, terms: Terms, days: np.ndarray) -> np.ndarray:
    """The market's own day is known only if its fixing has been given."""
    rates = setting.fixings.get(terms.fixings_name, NO_HISTORY).on(days)
    return np.where(days <= setting.today, rates, np.nan)


def _refuse_missing(terms: Terms, owners: np.ndarray, days: np.ndarray) -> None:
    """`owners` are the trades, in order, that lack the fixings of these `days`."""
    if not owners.size:
        return
    trades, first, counts = np.unique(owners, return_index=True, return_counts=True)
    spans = zip(days[first], days[first + counts - 1], strict=True)
    lacks = f"{terms.fixings_name} has no fixing for"
    causes = (
        f"{lacks} {a}{f', nor for others up to {b}' * bool(a != b)}; {_ADVICE}" for a, b in spans
    )
    raise BadRows(dict(zip(trades.tolist(), causes, strict=True)))


def _set_in_advance(setting: Setting, terms: Terms, leg: Coupons, needed: np.ndarray) -> Coupons:
    # No fixing lag is as long as this.
    rows = np.flatnonzero(needed & (leg.start < 0.2))
    days = fixing_days(terms, date_of(setting.today, leg.start[rows]))
    fixing = np.array(leg.fixing)
    fixing[rows] = _known_rates(setting, terms, days)
    missing = np.isnan(fixing[rows]) & (days < setting.today)
    _refuse_missing(terms, leg.owner[rows[missing]], days[missing])
    return leg._replace(fixing=fixing)


def fixing_days(terms: Terms, starts: np.ndarray) -> np.ndarray:
    """When the term rates for periods from these dates are set. None is set on a holiday."""
    calendar = terms.rate._calendar
    return calendar._roll(calendar._before(starts, fixing_lag(terms.rate)), "preceding")


def _business_days(terms: Terms, first: Any, last: Any) -> np.ndarray:
    """Those from well before `first` to well after `last`."""
    calendar = terms.rate._calendar
    margin = (terms.own.lookback or 0) + (terms.own.lockout or 0) + 2
    days = np.arange(calendar._before(first, margin), calendar._shift(last, 2) + DAY)
    return days[calendar._roll(days, "following") == days]


def _daily_factors(
    times: np.ndarray, coupon: Any, night: Any, weight: Any, scale: np.ndarray
) -> tuple[Any, Any]:
    """The coupons that have factors, and those. Nights that telescope are taken together."""
    joins = (weight[1:] == 1) & (weight[:-1] == 1) & (np.diff(night) == 1) & (np.diff(coupon) == 0)
    heads = np.flatnonzero(np.append(True, ~joins))
    tails = np.append(heads[1:], len(night)) - 1
    rows = np.stack([times[night[heads]], times[night[tails] + 1], weight[heads]], axis=1)
    coupons, first = np.unique(coupon[heads], return_index=True)
    factors = map(DailyFactors, np.split(rows, first[1:]), scale[coupons])
    return coupons, np.fromiter(factors, object, len(first))


def _compounded(setting: Setting, terms: Terms, leg: Coupons, needed: np.ndarray) -> Coupons:
    today, own_terms = setting.today, terms.own
    lookback, lockout = own_terms.lookback or 0, own_terms.lockout or 0
    by_night, shifts = bool(lookback or lockout), bool(lookback and own_terms.observation_shift)
    # The last night that can be fixed runs to the next business day.
    tomorrow = years(today, terms.rate._calendar._shift(today, 1))
    rows = np.flatnonzero(needed & (by_night | (leg.start < tomorrow)))
    if not rows.size:
        return leg
    # Many trades share a period. Complex numbers sort by their real part first.
    periods, period = np.unique(leg.start[rows] + 1j * leg.end[rows], return_inverse=True)
    starts, ends = date_of(today, periods.real), date_of(today, periods.imag)
    days = _business_days(terms, starts.min(), ends.max())
    rates, number = _known_rates(setting, terms, days), (days - today).astype(int)
    known = int(np.searchsorted(days, today))
    known += int(known < len(days) and not np.isnan(rates[known]))
    first, stop = np.searchsorted(days, starts, "right") - 1, np.searchsorted(days, ends)
    if shifts:
        first = np.minimum(np.searchsorted(days, starts), stop - 1)

    coupon, night = runs((stop if by_night else np.clip(known, first, stop)) - first)
    night += first[coupon]
    opens, closes = ((x - today).astype(int)[coupon] for x in (starts, ends))
    length = np.minimum(number[night + 1], closes) - np.maximum(number[night], opens)
    if shifts:
        length = np.diff(number)[night - lookback]
    fixing_day = np.minimum(night, stop[coupon] - 1 - lockout) - lookback
    past, basis = (
        fixing_day < known,
        1 / DAY_COUNTS[terms.rate.float_day_count](days[0], days[0] + DAY),
    )
    if (missing := past & np.isnan(rates[fixing_day])).any():
        lacking, at, counts = np.unique(coupon[missing], return_index=True, return_counts=True)
        span = np.zeros((len(periods), 2), int)
        span[lacking] = np.stack(
            [fixing_day[missing][at], fixing_day[missing][at + counts - 1]], axis=1
        )
        bad = np.isin(period, lacking)
        _refuse_missing(terms, leg.owner[rows[bad]].repeat(2), days[span[period[bad]].ravel()])

    logs = np.log1p(rates[fixing_day[past]] * length[past] / basis)
    interest = np.expm1(np.bincount(coupon[past], logs, len(periods)))
    columns = {name: np.array(getattr(leg, name)) for name in Coupons._fields[1:]}
    is_open, factors, scale = stop > known, np.full(len(periods), None), np.ones(len(periods))
    if shifts:
        # The shifted days' rate is paid for the period's own days. The notional must not carry
        # that, since models move a coupon by its notional and its own dates.
        stretch = (ends - starts).astype(int) / np.bincount(coupon, length)
        scale, interest = stretch * (1 + interest) / (1 + stretch * interest), stretch * interest
    if by_night:
        is_open = np.bincount(coupon[~past], minlength=len(periods)) > 0
        weight = length[~past] / np.diff(number)[fixing_day[~past]]
        if is_open.any():
            nights = (coupon[~past], fixing_day[~past], weight)
            with_factors, lists = _daily_factors(years(today, days), *nights, scale)
            factors[with_factors] = lists
    rate = interest[period] / columns["accrual"][rows]
    columns["fixing"][rows] = np.where(is_open[period], np.nan, rate)
    columns["growth"][rows], columns["nights"][rows] = 1 + interest[period], factors[period]
    if not by_night:
        unknown = years(today, days[min(known, len(days) - 1)])
        columns["start"][rows] = np.maximum(leg.start[rows], unknown)
    return leg._replace(**columns)


def observed(setting: Setting, terms: Terms, leg: Coupons) -> Coupons:
    """The floating `leg` with its fixings, in the index's own day count, and from today on.

    Coupons whose `fixing` is set already are left alone.
    """
    needed = np.isnan(leg.fixing)
    if (day_count := terms.rate.float_day_count) != terms.convention.float_day_count:
        accrual = DAY_COUNTS[day_count](*(date_of(setting.today, x) for x in (leg.start, leg.end)))
        leg = leg._replace(accrual=accrual, notional=leg.notional * leg.accrual / accrual)
    if tenor := terms.own.cms_short_tenor:
        other = terms._replace(own=terms.own._replace(cms_tenor=tenor))
        long, short = (_set_in_advance(setting, x, leg, needed).fixing for x in (terms, other))
        leg, needed = leg._replace(fixing=np.where(needed, long - short, long)), needed & False
    leg = (_compounded if terms.in_arrears else _set_in_advance)(setting, terms, leg, needed)
    return leg._replace(start=np.maximum(leg.start, 0))
