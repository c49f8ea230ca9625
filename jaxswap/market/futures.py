"""The periods of short-rate futures that are held as trades."""

from typing import Any

import numpy as np

from jaxswap.core.arrays import refuse_rows
from jaxswap.market.contracts import Terms, TradeColumns
from jaxswap.market.conventions import years
from jaxswap.market.dates import DAY_COUNTS, MONTH, add_months, third_wednesday
from jaxswap.market.observation import fixing_days
from jaxswap.products.coupons import Coupons


def future_periods(terms: Terms, today: Any, trades: TradeColumns) -> tuple[Coupons, np.ndarray]:
    """Each contract's coupons, which all pay at its end, and whether it is still open.

    A three-month contract has one. A one-month contract is on the plain mean of an overnight rate,
    and has one for each night.
    """
    rate, start, tenor = terms.rate, trades.start.date, trades.tenor
    monthly, month = tenor.months == 1, start.astype("M8[M]")
    refuse_rows(trades.start.empty, "its start is empty; give the first day of its rate's period")
    known = tenor.empty | (tenor.months == 3) | (monthly & rate.overnight)
    cause = "its tenor is {}; it must be 3M or, on an overnight rate, 1M"
    refuse_rows(~known, cause, tenor.original)
    contract_start = np.where(monthly, month.astype("M8[D]"), third_wednesday(start))
    refuse_rows(
        start != contract_start,
        "its start is {}; that month's contract starts on {}",
        start,
        contract_start,
    )
    end = np.where(monthly, month + MONTH, third_wednesday(month + 3 * MONTH))
    if not rate.overnight:
        end = rate._calendar._roll(add_months(start, 3), "modified-following")
    stated_end = trades.end.otherwise(end)
    cause = "its end is {}, but the contract's rate runs to {}"
    wrong = ~trades.end.empty & (
        np.isnat(trades.end.date) | (abs(stated_end - end).astype(int) > 7)
    )
    refuse_rows(wrong, cause, trades.end.original, end)

    def edges(first: Any, last: Any, by_night: bool) -> np.ndarray:
        days = np.arange(first, last) if by_night else np.array([first])
        return np.unique([first, *days[rate._calendar._roll(days, "following") == days], last])

    dates = list(map(edges, start, end, monthly))
    opens, closes = np.concatenate([x[:-1] for x in dates]), np.concatenate([x[1:] for x in dates])
    counts = [len(x) - 1 for x in dates]
    times = (years(today, x) for x in (opens, closes, end.repeat(counts)))
    coupons = Coupons.of(counts, *times, DAY_COUNTS[rate.float_day_count](opens, closes), 1.0)
    return coupons, end > today if rate.overnight else fixing_days(terms, start) >= today
