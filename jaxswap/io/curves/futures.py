"""Which future a row names: by its ticker and month, or by its dates."""

import re
from typing import Any

from jaxswap.core.errors import InputError
from jaxswap.market.dates import DAY, MONTH, third_wednesday
from jaxswap.market.instruments import Instrument, Quoter, index_name

# The exchanges' and terminals' tickers, by the contract's rate and its length in months.
_TICKERS = {
    ("SOFR", 3): ("SR3", "SFR", "SRA", "SF3"),
    ("SOFR", 1): ("SR1", "SER", "S1R"),
    ("SONIA", 3): ("SO3", "SFI"),
    ("SONIA", 1): ("SOA",),
    ("ESTR", 3): ("ESR", "KTR", "SRE", "ER3"),
    ("EURIBOR", 3): ("ER", "FEI", "FEU3", "I"),
    ("Fed Funds", 1): ("FF", "ZQ"),
    ("LIBOR", 3): ("ED", "GE", "L"),
}
_ADVICE = "if it is the end, name its column End date"
_KNOWN = {ticker: meaning for meaning, tickers in _TICKERS.items() for ticker in tickers}


def length_of(quoter: Quoter, ticker: str, months: int | None) -> int:
    """A contract's length in months, from its ticker or from the `months` in its row."""
    if ticker and ticker not in _KNOWN and months is None:
        advice = "an Instrument column can say 1M future or 3M future"
        raise InputError(f"{ticker} is not the ticker of a future that is known; {advice}")
    rate, length = _KNOWN.get(ticker, ("", months or 3))
    convention = quoter.convention
    if (
        rate
        and rate.upper().replace(" ", "") not in convention.name
        and convention.name != "custom"
    ):
        raise InputError(f"{ticker} is a future on {rate}, not on {convention.name}; take it out")
    if months not in (None, length):
        raise InputError(f"{ticker} is a {length}M future, but its row says {months}M")
    if length == 1 and not convention.overnight:
        raise InputError("a one-month future is read only on an overnight rate")
    return length


def month_of(quoter: Quoter, heading: str, day: Any, length: int) -> Any:
    """The first month of the contract that has this date under this heading."""
    month, days_early = day.astype("M8[M]"), (third_wednesday(day) - day) / DAY
    if not re.search("end|pillar|maturity|date|expir|to$", heading) and day == month:
        return month  # As a spreadsheet stores Dec25.
    # A future on a term rate expires as its period starts, and one on an overnight rate as it ends.
    if not quoter.convention.overnight and not re.search("end|pillar|to$", heading):
        if days_early != 2:
            raise InputError(f"{day} could be the future's start or its end; {_ADVICE}")
        return month
    if not re.search("end|pillar|maturity|expir|to$", heading):
        raise InputError(f"{day} could be the future's start or its end; {_ADVICE}")
    return (day - 15 * DAY).astype("M8[M]") if length == 1 else month - 3 * MONTH


def future(quoter: Quoter, month: Any, length: int, rate: float, *dates: Any) -> Instrument | None:
    """The contract, after checking that any start and end `dates` match its period."""
    if length == 1:
        period_ends = [(month + k * MONTH).astype("M8[D]") for k in (0, 1)]
    else:
        period_ends = [third_wednesday(month + k * MONTH) for k in (0, 3)]
    for date, expected in zip(dates, period_ends, strict=False):
        # A term rate's three months are not from one third Wednesday to another.
        if date is not None and abs(date - expected) > (4 if length == 1 else 8) * DAY:
            period = f"runs from {period_ends[0]} to {period_ends[1]}"
            raise InputError(f"the {length}M future of {month} {period}, but its row has {date}")
    return (quoter.monthly_future if length == 1 else quoter.future)(month, rate)


def require_index(quoter: Quoter, months: int, name: str) -> None:
    """Refuse a future or FRA on another tenor of the index than the curve's."""
    if not quoter.convention.overnight and (tenor := index_name(quoter.convention)) != f"{months}M":
        advice = f"add an Index column to put it on the {months}M curve, or on the {tenor} anyway"
        raise InputError(f"this {name} is on a {months}M rate, and the curve on {tenor}; {advice}")
