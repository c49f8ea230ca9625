"""The curve quotes of an ORE file, and the choice among those that cover the same days."""

import bisect
import dataclasses
import re
from collections import defaultdict

import numpy as np

from jaxswap.core.errors import InputError, located
from jaxswap.io.curves.file import MOST_CURVE_QUOTES
from jaxswap.io.ore.keys import TERM_NAMES, Quote, Unused, currency_for, overnight_name
from jaxswap.io.tables.date_cells import DateReader, contract
from jaxswap.io.tables.units import LARGEST_RATE
from jaxswap.market.conventions import STANDARD, Convention
from jaxswap.market.dates import MONTH, Tenor, as_tenor
from jaxswap.market.instruments import OVERNIGHT, Instrument, Quoter, index_name

_OVERNIGHT_LAGS = {"0D": "ON", "1D": "TN", "2D": "SN"}
# Of two quotes that cover the same days, the earlier in this list sets the pillar.
_PREFERENCE = ("IR_SWAP", "BASIS_SWAP", "MM", "FRA", "MM_FUTURE", "OI_FUTURE")
_UNREAD = "being on another index, or of a form that is not read"


def convention_on(index: str, default: Convention) -> Convention | None:
    """The convention of quotes on the index tenor `index`, or None if they are not read."""
    family = TERM_NAMES.get(currency_for(default))
    name = overnight_name(default) if index == "1D" else f"{family}-{index}"
    if name not in STANDARD or (default.overnight and index != "1D"):
        return None
    if index_name(default) == index_name(STANDARD[name]):
        return default
    return dataclasses.replace(STANDARD[name], holidays=default.holidays)


def _instrument(quote: Quote, today: np.datetime64, default: Convention) -> Instrument | str:
    """The instrument, or the reason why there is none."""
    currency, value = currency_for(default), quote.line.value

    def quoter(index: str, lag: str = "") -> Quoter | None:
        if (convention := convention_on(index, default)) is None:
            return None
        if lag == "0D":
            convention = dataclasses.replace(convention, spot_lag=0, fixing_lag=None)
        return Quoter(today, convention, quote.line.place)

    match quote.fields:
        case ("BASIS_SWAP", "BASIS_SPREAD", *pair, term) if set(pair) == {"3M", "6M"}:
            if currency == "EUR" and (maker := quoter("6M")):
                return maker.basis(as_tenor("the tenor", term), Tenor(3), value, two_swaps=True)
        case ("MM", "RATE", lag, "1D") | ("IR_SWAP", "RATE", lag, "1D", "1D"):
            if lag in _OVERNIGHT_LAGS and (maker := quoter("1D")):
                return maker.overnight(_OVERNIGHT_LAGS[lag], int(lag[0]), value)
        case ("MM", "RATE", "0D" | "2D" as lag, term) if maker := quoter(term, lag):
            return maker.deposit(as_tenor("the tenor", term), value)
        case ("FRA", "RATE", start, term) if term != "1D" and (maker := quoter(term)):
            first = as_tenor("the start", start).months
            return maker.fra(first, first + as_tenor("the tenor", term).months, value)
        case ("IR_SWAP", "RATE", "0D" | "1D" | "2D" as lag, index, term):
            if maker := quoter(index, lag):
                return maker.swap(as_tenor("the tenor", term), value)
        case ("IR_SWAP", "RATE", start, index, end) if maker := quoter(index):
            begins, ends = map(DateReader(["31/01/2000"]), (start, end))
            if begins is not None and ends is not None:
                return maker.swap(ends, value, begins) if begins >= today else "having begun"
        case ("MM_FUTURE" | "OI_FUTURE" as kind, "PRICE", expiry, name, "3M"):
            maker = quoter("3M" if kind == "MM_FUTURE" else "1D")
            if (
                maker
                # Bank bill futures have other dates, and three-month futures in USD are on SOFR.
                and currency != "AUD"
                and default.name != "USD-FEDFUNDS"
                and (named := contract(expiry, today))
                and not re.search("FED|EONIA|BSB", name)
            ):
                # An overnight future is named here by the month in which its period ends.
                month = named[1] - 3 * (kind == "OI_FUTURE") * MONTH
                return maker.future(month, (100 - value) / 100) or "having begun"
    return _UNREAD


def _rank(pair: tuple[Quote, Instrument]) -> int:
    """The quote's place in order of preference. A one-day swap ranks last, after a deposit."""
    fields = pair[0].fields
    return len(_PREFERENCE) if fields[3:] == ("1D", "1D") else _PREFERENCE.index(fields[0])


def _select(
    candidates: list[tuple[Quote, Instrument]], convention: Convention, unused: Unused
) -> list[Instrument]:
    """The quotes of the curves that can be built. Each must reach past the last pillar.

    Basis swaps set whichever of the two term curves has no swaps of its own.
    """
    projection = index_name(convention)
    direct = {i.curve for x, i in candidates if x.fields[0] == "IR_SWAP"} - {OVERNIGHT}
    has_basis = any(x.fields[0] == "BASIS_SWAP" for x, _ in candidates)
    derived = None
    if has_basis and "6M" not in direct and (direct or projection == "6M"):
        derived = "6M"
    elif has_basis and direct == {"6M"}:
        derived = "3M"
    needed = {OVERNIGHT, projection, *direct, *(("3M", "6M") if derived else ())}
    curves = defaultdict[str, list[Instrument]](list)
    for quote, new in sorted(candidates, key=_rank):
        is_basis = quote.fields[0] == "BASIS_SWAP"
        new = new._replace(curve=derived) if is_basis and derived else new
        kept = curves[new.curve]
        k = bisect.bisect(kept, new.time, key=lambda instrument: instrument.time)
        if new.curve not in needed or (is_basis and not derived):
            unused["being for a curve that is not needed"].append(quote.line)
        elif (k and kept[k - 1].time >= new.last_time) or (
            kept[k:] and kept[k].last_time <= new.time
        ):
            unused["since another quote covers the same days"].append(quote.line)
        else:
            kept.insert(k, new)
    return [instrument for kept in curves.values() for instrument in kept]


def curve_quotes(
    name: str, quotes: list[Quote], today: np.datetime64, convention: Convention, unused: Unused
) -> list[Instrument]:
    candidates = list[tuple[Quote, Instrument]]()
    for quote in quotes:
        with located(quote.line.place):
            if isinstance(instrument := _instrument(quote, today, convention), str):
                unused[instrument].append(quote.line)
                continue
            if abs(rate := instrument.rate) > LARGEST_RATE:
                raise InputError(f"a rate of {rate:.0%} is absurd; ORE quotes are decimals")
        candidates.append((quote, instrument))
        if len(candidates) > 3 * MOST_CURVE_QUOTES:
            raise InputError(f"{name}: over the limit of {3 * MOST_CURVE_QUOTES:,} curve quotes")
    return _select(candidates, convention, unused)
