"""From trades that share their terms to the periods that each still has to pay.

Each check raises `BadRows` with every row that fails it.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.arrays import refuse_rows
from jaxswap.core.errors import BadRows
from jaxswap.core.ragged import ranges
from jaxswap.market.calls import NEVER, call_notices, first_floating, first_from, notice_dates
from jaxswap.market.contracts import Setting, Terms, TradeColumns
from jaxswap.market.conventions import years
from jaxswap.market.dates import When, as_tenor
from jaxswap.market.futures import future_periods
from jaxswap.market.legs import date_of, dated_legs, dated_options, expiry_and_start, require_order
from jaxswap.market.observation import fixing_days, observed
from jaxswap.products.coupons import Coupons, Legs, ResolvedTrades
from jaxswap.products.exercises import LEG_MISMATCH

CALLED = ("bermudan", "cancellable swap")
# The notional of a coupon that stands in a leg with nothing left to pay.
NOTHING = 1e-30


class Periods(NamedTuple):
    """`scheduled` is the floating leg of `trades` before it observed its index.

    The rest mark the trades with nothing left, with a call left, and with a stub `joined`.
    """

    trades: ResolvedTrades
    scheduled: Coupons
    ended: np.ndarray
    callable: np.ndarray
    joined: np.ndarray


def _dates(terms: Terms, today: Any, trades: TradeColumns, dated_as: str) -> tuple[Any, Any]:
    """Each trade's expiry and its start, before adjustment."""
    convention = terms.convention
    expiry, start = expiry_and_start(convention, today, trades.expiry, trades.start)
    if dated_as == "cancellable swap":
        never = When.of([None], np.zeros(len(start), int))
        start = expiry_and_start(convention, today, never, trades.start)[1]
    if dated_as == "european" and (noticed := trades.notice >= 0).any():
        refuse_rows(noticed & trades.start.empty, "its notice counts back from a start; give that")
        begins = convention._calendar._roll(start, convention.business_day_rule)
        day = notice_dates(terms, begins, np.maximum(trades.notice, 0), trades.calendar_notice)
        cause = "its notice puts the exercise on {}, but its expiry is {}"
        refuse_rows(noticed & ~trades.expiry.empty & (day != expiry), cause, day, expiry)
        expiry = np.where(noticed, day, expiry)
    if dated_as not in CALLED:
        require_order(convention, expiry, start, ~trades.expiry.empty)
    return expiry, start


def _mismatches(terms: Terms, today: Any, trades: TradeColumns, fixed: Coupons) -> np.ndarray:
    """The trades whose lists, or first call, do not match these fixed periods."""
    mismatch = np.zeros(len(fixed.counts), bool)
    for lists in (trades.notionals, trades.strikes):
        rows = np.flatnonzero(lists.astype(bool))
        for row, (listed, repeats) in zip(rows, lists[rows], strict=True):
            mismatch[row] |= len(listed) != fixed.counts[row] and not repeats
    if (rows := np.flatnonzero(~np.isnat(trades.first_call.date))).size:
        calendar, rule = terms.convention._calendar, terms.convention.business_day_rule
        time = years(today, calendar._roll(trades.first_call.date[rows], rule))
        period = np.minimum(first_from(fixed, rows, time), fixed.last[rows])
        mismatch[rows] |= fixed.start[period] != time
    return mismatch


def _legs(terms: Terms, today: Any, trades: TradeColumns, start: Any) -> tuple[Legs, np.ndarray]:
    tenor, has_end = trades.tenor, ~trades.end.empty
    refuse_rows(tenor.empty & ~has_end, "the trade needs a tenor or an end date")
    end = When(*(np.where(has_end, *pair) for pair in zip(trades.end, tenor, strict=True)))
    imm = np.full(len(start), terms.own.roll == "imm")
    dated = functools.partial(dated_legs, terms.convention, today, start, end, imm)
    legs, joined = dated(terms.rolls)
    if not terms.rolls.exact and (exact := _mismatches(terms, today, trades, legs.fixed)).any():
        # A trade that counts a stub of days, or is called at its end, means to have it.
        exact &= ~_mismatches(
            terms, today, trades, dated(terms.rolls._replace(exact=exact))[0].fixed
        )
        legs, joined = dated(terms.rolls._replace(exact=exact))
    length = legs.fixed.end[legs.fixed.last] - legs.fixed.start[legs.fixed.first]
    miss = np.abs(length - tenor.months / 12 - (7 * tenor.weeks + tenor.days) / 365)
    agrees = np.where(np.isnat(tenor.date), miss <= 0.03 + 0.001 * length, tenor.date == end.date)
    cause = "the tenor, {}, does not agree with the end, {}"
    refuse_rows(has_end & ~tenor.empty & ~agrees, cause, tenor.original, end.original)
    return legs, joined


def _by_period(name: str, lists: np.ndarray, fixed: Coupons, otherwise: np.ndarray) -> np.ndarray:
    """A value for each fixed period: from its trade's list, or else its trade's `otherwise`."""
    values, rows = otherwise[fixed.owner], np.flatnonzero(lists.astype(bool))
    each, causes = list[float](), dict[int, str]()
    for row, count in zip(rows.tolist(), fixed.counts[rows].tolist(), strict=True):
        listed, repeats = lists[row]
        if len(listed) > count or (len(listed) < count and not repeats):
            causes[row] = (
                f"it has {count} periods, past ones and stubs included, but {len(listed)} {name}"
            )
        each += listed + listed[-1:] * (count - len(listed))
    if causes:
        raise BadRows(causes)
    values[ranges(fixed.first[rows], fixed.counts[rows])] = each
    return values


def _with_amounts(terms: Terms, legs: Legs, trades: TradeColumns) -> Legs:
    """Notionals are per unit of the trade's. The fixed leg's `spread` is its whole rate."""
    fixed, floating = legs
    rates = _by_period("strikes", trades.strikes, fixed, trades.strike)
    fixed, spread = fixed._replace(spread=rates), trades.spread[floating.owner]
    if not trades.notionals.astype(bool).any():
        return Legs(fixed, floating._replace(spread=spread))
    largest = np.where(trades.notional == 0, 1, np.abs(trades.notional))
    shares = _by_period("notionals", trades.notionals, fixed, largest) / largest[fixed.owner]
    slack = 2e-9 + LEG_MISMATCH * (terms.rolls.floating is not None)
    within = first_from(fixed, floating.owner, floating.start + slack) - 1
    floating = floating._replace(spread=spread, notional=shares[within])
    return Legs(fixed._replace(notional=shares), floating)


def _notices(
    terms: Terms, today: Any, trades: TradeColumns, legs: Legs, dated_as: str, *dates: Any
) -> np.ndarray:
    """As in `ResolvedTrades`, but dates."""
    fixed, (expiry, start) = legs.fixed, dates
    notices = np.full(len(fixed.start), NEVER)
    if dated_as in CALLED:
        return call_notices(terms, today, trades, legs, expiry, start)
    if dated_as == "european":
        notices[fixed.first] = np.where(expiry >= today, expiry, NEVER)
    elif dated_as in ("cap", "leg") and not terms.in_arrears:
        starts, calendar = date_of(today, fixed.start), terms.convention._calendar
        notices = fixing_days(terms, starts)
        if (both := ~trades.expiry.empty & ~trades.start.empty).any():
            days = calendar._count(expiry, starts[fixed.first])[fixed.owner]
            notices = np.where(both[fixed.owner], calendar._before(starts, days), notices)
            notices[fixed.first[both]] = expiry[both]
        notices = np.maximum(notices, today)
    return notices


def _live(setting: Setting, legs: Legs, notices: np.ndarray, dated_as: str) -> list[np.ndarray]:
    """Which periods of each leg are still to be paid, or to be entered."""
    since = setting.paid_since
    after, until = (0, np.inf) if since is None else (years(setting.today, since), 0)
    fixed, firsts = legs.fixed, [leg.first for leg in legs]
    if dated_as in ("european", "bermudan"):
        places = np.where(np.isnan(notices), len(notices), np.arange(len(notices)))
        firsts = [np.minimum.reduceat(places, fixed.first), legs.floating.first.copy()]
        called = np.flatnonzero(firsts[0] < len(notices))
        if dated_as == "bermudan":
            firsts[1][called] = first_floating(legs, firsts[0][called], notices[firsts[0][called]])
        firsts[1][firsts[0] == len(notices)] = len(legs.floating.start)

    def live(leg: Coupons, first: np.ndarray) -> np.ndarray:
        rows, owner = np.arange(len(leg.start)), leg.owner
        last = np.maximum.reduceat(np.where(leg.notional > 0, rows, -1), leg.first)
        is_due = (leg.payment > after) & (leg.payment <= until)
        return is_due & (rows >= first[owner]) & (rows <= last[owner])

    return list(map(live, legs, firsts))


def _remaining(leg: Coupons, live: np.ndarray) -> tuple[Coupons, np.ndarray, np.ndarray]:
    """The leg's `live` rows, those that were kept, and the trades that have none.

    Each of those keeps its last row, as a coupon of `NOTHING` a year from now.
    """
    empty = np.add.reduceat(live, leg.first, dtype=int) == 0
    if not empty.any():
        return leg.where(live), live, empty
    spare = np.zeros(len(live), bool)
    spare[leg.last[empty]] = True
    blank = {"start": 0.0, "end": 1.0, "payment": 1.0, "notional": NOTHING, "fixing": 0.0}
    leg = leg._replace(**{k: np.where(spare, x, getattr(leg, k)) for k, x in blank.items()})
    return leg.where(live | spare), live | spare, empty


def _mean_strikes(fixed: Coupons, trades: TradeColumns) -> tuple[Coupons, np.ndarray]:
    """A trade with `strikes` has their mean as its own, and the rest as spreads."""
    strike = trades.strike
    if (stepped := trades.strikes.astype(bool)).any():
        weight = fixed.notional * fixed.accrual
        paid, total = (np.add.reduceat(x, fixed.first) for x in (weight * fixed.spread, weight))
        strike = np.where(stepped, paid / total, strike)
    return fixed._replace(spread=fixed.spread - strike[fixed.owner]), np.array(strike)


def _index_swaps(terms: Terms, today: Any, leg: Coupons, notices: np.ndarray) -> np.ndarray:
    """Each period's swap is the standard one that starts at spot from its fixing day."""
    if not terms.own.cms_tenor:
        return np.full(len(leg.counts), None)
    own_terms, times = terms.own, np.maximum(np.nan_to_num(notices), 0)
    days, day = np.unique(date_of(today, times), return_inverse=True)
    blank = np.zeros(len(days), int)
    tenors = [
        as_tenor("cms_tenor", x) for x in (own_terms.cms_tenor, own_terms.cms_short_tenor) if x
    ]
    dates = When.of(list(days)), When.of([None], blank)
    try:
        swaps = [dated_options(terms.rate, today, *dates, When.of([x], blank))[1] for x in tenors]
    except BadRows as error:
        causes = {int(leg.owner[day == k][0]): cause for k, cause in error.causes.items()}
        raise BadRows(causes) from None
    each = (
        tuple(Legs(*(x.take(rows) for x in legs)) for legs in swaps)
        for rows in np.split(day, leg.first[1:])
    )
    return np.fromiter(each, object, len(leg.counts))


def periods_of(setting: Setting, terms: Terms, trades: TradeColumns, dated_as: str) -> Periods:
    today, second = setting.today, trades.second
    if dated_as == "future":
        coupons, is_open = future_periods(terms, today, trades)
        coupons = coupons._replace(payment=coupons.payment * is_open[coupons.owner])
        legs, joined, dates = Legs(coupons, coupons), np.zeros_like(is_open), (None, None)
        second = np.where(trades.tenor.months == 1, 1 / 12, 1 / 4)
    else:
        dates = _dates(terms, trades.dated_from(today), trades, dated_as)
        legs, joined = _legs(terms, today, trades, dates[1])
    if dated_as == "fra":
        legs = Legs(*(leg._replace(payment=leg.start) for leg in legs))
    legs, started = _with_amounts(terms, legs, trades), legs.start < 0
    days = _notices(terms, today, trades, legs, dated_as, *dates)
    notices = np.where(np.isnat(days), np.nan, years(today, days))
    (fixed, kept, no_fixed), (scheduled, _, no_floating) = map(
        _remaining, legs, _live(setting, legs, notices, dated_as)
    )
    ended, notices = (
        no_fixed & no_floating,
        np.where(fixed.notional == NOTHING, np.nan, notices[kept]),
    )
    cause = "it is under way or over, so its strike was set before today; give that, not ATM"
    refuse_rows(trades.follows & (ended | started), cause)
    fixed, strike = _mean_strikes(fixed, trades)
    legs = Legs(fixed, observed(setting, terms, scheduled))
    refuse_rows(trades.follows & (dated_as == "leg"), "its strike must be a rate, and not ATM")
    swaps = _index_swaps(terms, today, fixed, notices)
    sides = (trades.payer, trades.notional, trades.settlement, second, trades.product_terms, swaps)
    called = np.add.reduceat(~np.isnan(notices), fixed.first, dtype=int) > 0
    return Periods(ResolvedTrades(legs, notices, strike, *sides), scheduled, ended, called, joined)
