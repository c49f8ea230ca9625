"""From what a file says of trades to their coupons: all of them at once, in NumPy.

Each check raises `BadRows` with every row that fails it.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswap.core.arrays import refuse_rows
from jaxswap.core.errors import BadRows
from jaxswap.curves.curve import AnyCurve
from jaxswap.market.conventions import Convention, advanced, floating_terms, spot_date, years
from jaxswap.market.dates import DAY_COUNTS, When, add_months, third_wednesday
from jaxswap.products.coupons import Coupons, Legs, ResolvedTrades
from jaxswap.products.kinds import KINDS, Kind
from jaxswap.products.linear import swaps_of
from jaxswap.products.trades import Trades, book_of, dated_on
from jaxswap.products.valuation import forward_rate

_SHORTEST_STUB = 7
_RUNNING = "; running trades are not priced"
_LAPSED = "; a lapsed option is not priced, and a Bermudan's expiry is its next exercise"
_CALLED = "; give a Bermudan the start of the swap that its next exercise enters"


class TradeColumns(NamedTuple):
    """The contract of a trade: its dates and terms, as columns with a row for each.

    `kind` is a name in `KINDS`. With no `start`, a swap starts on its expiry's spot date. With no
    `expiry`, that is its start's fixing date, or today. `end` wins over `tenor`, but they must
    agree. `strike` is an offset from the forward where it `follows` that. Those marked `imm`
    roll on third Wednesdays.
    """

    kind: np.ndarray
    expiry: When
    start: When
    tenor: When
    end: When
    strike: np.ndarray
    follows: np.ndarray
    payer: np.ndarray
    notional: np.ndarray
    settlement: np.ndarray
    imm: np.ndarray

    def take(self, rows: Any) -> "TradeColumns":
        return jax.tree.map(lambda column: column[rows], self)


def terms_of(kind: Kind, convention: Convention) -> Convention:
    return floating_terms(convention) if kind.floating_terms else convention


def _unadjusted_end(convention: Convention, start: np.ndarray, end: When, dated: Any) -> np.ndarray:
    """Among those `dated`, an end that adjustment has moved from whole months is moved back."""
    calendar, rule = convention._calendar, convention.business_day_rule
    last = end.otherwise(calendar._after(start, end, rule, convention.end_of_month))
    if dated.any():
        span = (last.astype("M8[M]") - start.astype("M8[M]")).astype(int)
        for months in (span - 1, span):
            whole = np.where(dated & (months > 0), add_months(start, months), last)
            last = np.where(calendar._roll(whole, rule) == end.date, whole, last)
    return last


def dated_legs(
    convention: Convention, today: Any, start: np.ndarray, end: When, imm: np.ndarray | None = None
) -> tuple[Legs, np.ndarray]:
    """The swaps from `start` to `end`, and those in which a stub of days is joined to a period.

    `imm` marks those that roll on third Wednesdays. It is given for a file's trades, whose dates
    may be adjusted ones; other dates are taken to the day.
    """
    calendar, rule = convention._calendar, convention.business_day_rule
    dated = ~np.isnat(end.date)
    last = _unadjusted_end(convention, start, end, loose := dated & (imm is not None))
    if imm is not None and imm.any():
        last = np.where(imm & ~dated, third_wednesday(last), last)
    month_ends = ((end.months > 0) | dated) & convention.end_of_month
    joined = np.zeros(len(start), bool)
    if convention.end_of_month:
        month_ends &= calendar._ends_month(start) & calendar._ends_month(last)
    # Checked while each row is still one swap: no date of its schedule is later.
    calendar._shift(calendar._roll(last, rule), convention.payment_lag)

    @functools.cache
    def leg(months: int, day_count: str) -> Coupons:
        rules = (months, rule, convention.stub, imm is not None and imm, _SHORTEST_STUB * loose)
        dates, counts, short = calendar._schedules(start, last, month_ends, *rules)
        joined[short] = True
        starts, ends = (np.delete(dates, np.cumsum(counts) - k) for k in (1, counts))
        accrual = DAY_COUNTS[day_count](starts, ends)
        times = (
            years(today, x) for x in (starts, ends, calendar._shift(ends, convention.payment_lag))
        )
        # Under 30/360 a stub from the 30th to the 31st accrues nothing, and so would not be paid.
        table = Coupons.of(counts - 1, *times, np.maximum(accrual, 1e-30), 1.0)
        cause = f"nothing accrues from {{}} to {{}} under {day_count}"
        refuse_rows(np.add.reduceat(accrual, table.first) == 0, cause, start, last)
        return table

    day_counts = (convention.fixed_day_count, convention.float_day_count)
    return Legs(*map(leg, convention._months, day_counts)), joined


def dated_options(
    convention: Convention, today: Any, expiry: When, start: When, end: When, imm: Any = None
) -> tuple[np.ndarray, Legs, np.ndarray]:
    """Each option's expiry date, and what `dated_legs` gives for its swap."""
    calendar, begins = convention._calendar, start.otherwise(today)
    passed = "the {}, {{}}, is before the market's date, " + str(today)
    implied = expiry.empty & ~start.empty
    refuse_rows(implied & (begins < today), passed.format("start") + _RUNNING, begins)
    fixing = np.maximum(
        today, calendar._before(np.where(implied, begins, today), convention.spot_lag)
    )
    day = np.where(implied, fixing, expiry.otherwise(advanced(convention, today, expiry)))
    refuse_rows(day < today, passed.format("expiry") + _LAPSED, day)
    begins = start.otherwise(spot_date(convention, day))
    early = calendar._roll(begins, convention.business_day_rule) < day
    refuse_rows(early, "the start, {}, is before the expiry, {}" + _CALLED, begins, day)
    return day, *dated_legs(convention, today, begins, end, imm)


def date_of(today: Any, times: Any) -> Any:
    """The inverse of `years`."""
    return today + np.round(365 * times).astype("m8[D]")


def _resolved(
    convention: Convention, today: Any, trades: TradeColumns
) -> tuple[ResolvedTrades, np.ndarray]:
    tenor, has_end = trades.tenor, ~trades.end.empty
    refuse_rows(tenor.empty & ~has_end, "the trade needs a tenor or an end date")
    end = When(*(np.where(has_end, *pair) for pair in zip(trades.end, tenor, strict=True)))
    dates = (trades.expiry, trades.start, end, trades.imm)
    expiry, legs, joined = dated_options(convention, today, *dates)
    fixed, calendar = legs.fixed, convention._calendar

    length = fixed.end[fixed.last] - fixed.start[fixed.first]
    miss = np.abs(length - tenor.months / 12 - (7 * tenor.weeks + tenor.days) / 365)
    agrees = np.where(np.isnat(tenor.date), miss <= 0.03 + 0.001 * length, tenor.date == end.date)
    cause = "the tenor, {}, does not agree with the end, {}"
    refuse_rows(has_end & ~tenor.empty & ~agrees, cause, tenor.given, end.given)

    # Each period has as many business days of notice as the first.
    starts = date_of(today, fixed.start)
    notices = calendar._before(starts, calendar._count(expiry, starts[fixed.first])[fixed.owner])
    notices[fixed.first] = expiry
    terms = (trades.strike, trades.payer, trades.notional, trades.settlement)
    return ResolvedTrades(legs, years(today, notices), *terms), joined


def resolve(
    ids: Sequence[str], trades: TradeColumns, convention: Convention, today: Any, curve: AnyCurve
) -> tuple[Trades, np.ndarray]:
    """The book and which trades had a stub joined, or `BadRows` with every bad one.

    `ATM` strikes are fixed on `curve`.
    """
    joined = np.zeros(len(ids), bool)
    resolved, causes = dict[str, tuple[np.ndarray, ResolvedTrades]](), dict[int, str]()
    for name, kind in KINDS.items():
        terms, rows = terms_of(kind, convention), np.flatnonzero(trades.kind == name)
        while rows.size and name not in resolved:
            try:
                coupons, joined[rows] = _resolved(terms, today, trades.take(rows))
                resolved[name] = rows, coupons
            except BadRows as error:
                causes |= {int(rows[k]): cause for k, cause in error.causes.items()}
                rows = np.delete(rows, list(error.causes))
    if causes:
        raise BadRows(causes)
    for rows, coupons in resolved.values():
        if (follows := np.flatnonzero(trades.follows[rows])).size:
            swaps = Trades([""] * len(follows), swaps=swaps_of(coupons.legs, follows))
            coupons.strike[follows] += np.asarray(forward_rate(curve, swaps))
    batches = {name: KINDS[name].build(coupons) for name, (_, coupons) in resolved.items()}
    return dated_on(book_of(ids, batches, trades.kind.tolist()), str(today)), joined
