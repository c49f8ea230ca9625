"""The trades that a market quotes, as rows of a table of trades with a notional of 1."""

import dataclasses
import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxswap.market.conventions import (
    Convention,
    advanced,
    fixing_lag,
    floating_terms,
    spot_date,
    value_date,
)
from jaxswap.market.dates import Tenor, When, as_day, as_tenor
from jaxswap.market.fixings import NO_HISTORY
from jaxswap.market.instruments import Instrument, with_index
from jaxswap.market.legs import date_of, dated_legs
from jaxswap.market.market import Market, curve_quotes, setting_of, used_quotes

Row: TypeAlias = dict[str, Any]
# The column of each term in which a quote's convention may differ from its index's.
_COLUMNS = {
    "fixed_period": "fixed_frequency",
    "float_period": "float_frequency",
    **{x: x for x in ("fixed_day_count", "float_day_count", "payment_lag", "calendar")},
    **{x: x for x in ("business_day_rule", "stub", "end_of_month")},
}


class Quoted(NamedTuple):
    """A quoted instrument. A basis swap has two `rows`, and a quote on no index has none."""

    name: str
    rows: list[Row]


def _index_of(market: Market, curve: str) -> Convention | None:
    """The convention of trades that project from this curve, or None if it only discounts."""
    quotes, equations, _ = curve_quotes(market)
    is_main_curve = (
        list(dict.fromkeys(x.curve for x in quotes))[equations.system.projection] == curve
    )
    return setting_of(market).convention if is_main_curve else market._indices.get(curve)


def _stubs(terms: Convention, today: Any, start: Any, end: Any) -> Row:
    """Stub columns that join a stub of a few days to its neighbour, so that no note is given."""
    dates = np.atleast_1d(start), When.of([end])
    legs, joined = dated_legs(terms, today, *dates, imm=np.zeros(1, bool))
    if not joined.any():
        return {}
    pairs = zip(("stub", "float_stub"), legs, dated_legs(terms, today, *dates)[0], strict=True)
    long = f"long-{terms.stub.removeprefix('long-')}"
    return {x: long if len(leg.end) < len(exact.end) else terms.stub for x, leg, exact in pairs}


def _swap(market: Market, curve: str, terms: Convention, start: Any, end: Any) -> Row | None:
    """A par payer swap that projects from `curve`. `end` is a date or a tenor."""
    if (index_terms := _index_of(market, curve)) is None:
        return None
    if isinstance(end, Tenor):
        end = terms._calendar._after(start, end, terms.business_day_rule, terms.end_of_month)
    if terms._calendar._roll(end, terms.business_day_rule) <= start:
        return None
    row = {"product": "swap", "type": "payer", "start": str(start), "end": str(end)}
    for term, column in _COLUMNS.items():
        if (value := getattr(terms, term)) != getattr(index_terms, term):
            row[column] = value
    index = (
        {}
        if index_terms.name == setting_of(market).convention.name
        else {"index": index_terms.name}
    )
    stubs = _stubs(terms, as_day("date", market.date), start, end)
    return row | {"strike": "ATM", "notional": 1, **stubs, **index}


def _one_period(market: Market, quote: Instrument, terms: Convention) -> Row | None:
    """A deposit, FRA or future, as the swap over its period that pays fixed once."""
    leg, today = quote.parts[0].floating, as_day("date", market.date)
    start, end = date_of(today, leg.start[0]), date_of(today, leg.end[-1])
    if not terms.overnight and (index := _index_of(market, quote.curve)):
        # A rate that is already set has no delta, so the period waits for the next fixing.
        fixing = setting_of(market).fixings.get(index.name, NO_HISTORY).on(np.array([today]))[0]
        start = max(start, value_date(index, today, fixing_lag(index) + (not np.isnan(fixing))))
    length = math.floor(leg.end[-1] - leg.start[0]) or 1
    changes: Any = {"fixed_day_count": terms.float_day_count, "payment_lag": 0}
    if (end - start).astype(int) > 30 * terms._months[0]:
        changes |= {"fixed_period": f"{length}Y", "stub": "long-front"}
    elif (end - start).astype(int) > 30 * terms._months[1]:
        changes |= {"stub": "long-front"}
    return _swap(market, quote.curve, dataclasses.replace(terms, **changes), start, end)


def _basis(market: Market, quote: Instrument, terms: Convention, spot: Any) -> list[Row | None]:
    """Two swaps with the same fixed periods, so that only the spread is left between them."""
    assert quote.terms is not None
    arguments = quote.terms.arguments
    short, long = sorted([terms, with_index(terms, arguments["other"])], key=lambda x: x._months[1])
    long = dataclasses.replace(long, fixed_period=short.fixed_period)
    pays, receives = (
        _swap(market, part.curve, x, spot, arguments["end"])
        for part, x in zip(quote.parts, (long, short), strict=True)
    )
    spread = {} if arguments.get("two_swaps") else {"spread": f"{1e4 * quote.rate!r}bp"}
    return [pays, receives and receives | {"type": "receiver", **spread}]


def _curve_instrument(market: Market, quote: Instrument) -> Quoted:
    assert quote.terms is not None
    (kind, terms, arguments), today = quote.terms, as_day("date", market.date)
    spot, name = spot_date(terms, today), quote.label
    if kind == "basis":
        rows = _basis(market, quote, terms, spot)
    elif kind == "swap":
        start = spot if arguments.get("start") is None else arguments["start"]
        if (
            len(fixed := quote.parts[0].fixed.accrual) == 1
            and 12 * fixed[0] > terms._months[0] + 0.5
        ):
            # The quote has one payment where its convention has two, as in CAD.
            terms = dataclasses.replace(terms, fixed_period="1Y")
        rows, name = [_swap(market, quote.curve, terms, start, arguments["end"])], f"{name} swap"
    elif kind == "zero":
        start = spot if quote.date > spot else terms._calendar._shift(today, 0)
        rows, name = [_swap(market, quote.curve, terms, start, quote.date)], f"{name} swap"
    else:
        rows = [_one_period(market, quote, terms)]
    return Quoted(name, [row for row in rows if row] if all(rows) else [])


def curve_instruments(market: Market) -> list[Quoted]:
    """One for each curve quote. A zero rate's is the par swap that ends at its pillar."""
    return [_curve_instrument(market, quote) for quote in curve_quotes(market)[0]]


def straddles(market: Market) -> list[Quoted]:
    """An ATM straddle for each expiry and tenor at which a vol is in use."""
    labels = zip(market.vol_labels, used_quotes(market), strict=True)
    terms = {"product": "straddle", "strike": "ATM", "notional": 1}
    return [
        Quoted(f"{expiry} x {tenor} straddle", [terms | {"expiry": expiry, "tenor": tenor}])
        for expiry, tenor in dict.fromkeys(label[:2] for label, used in labels if used)
    ]


def caps(market: Market) -> list[Quoted]:
    """An ATM cap for each quoted maturity. On a term rate it has no first caplet."""
    terms, today = floating_terms(market.convention), as_day("date", market.date)
    spot = spot_date(terms, advanced(terms, today, Tenor()))

    def after(tenor: Any) -> str:
        rule = terms.business_day_rule
        return str(terms._calendar._after(spot, as_tenor("tenor", tenor), rule, terms.end_of_month))

    start = str(spot) if terms.overnight else after(terms.float_period)
    row = {"product": "cap", "start": start, "strike": "ATM", "notional": 1}
    return [
        Quoted(f"{maturity} cap", [row | {"end": after(maturity)}])
        for maturity in dict.fromkeys(label[0] for label in market.cap_labels)
    ]
