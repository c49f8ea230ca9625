"""A market's curve quotes and fixings on a later day, if no quote has changed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.progress import note
from jaxswap.core.text import listed
from jaxswap.curves.curve import Curves, discounting
from jaxswap.market.bootstrap import Equations
from jaxswap.market.cashflows import coupon_rates, daily_discounts
from jaxswap.market.contracts import Setting, with_period
from jaxswap.market.conventions import (
    Convention,
    advanced,
    currency_of,
    fixing_lag,
    spot_date,
    value_date,
    years,
)
from jaxswap.market.dates import DAY_COUNTS, Tenor, When, read_tenor
from jaxswap.market.fixings import NO_HISTORY, Fixings, History
from jaxswap.market.instruments import Instrument, Quoter, equations_of
from jaxswap.market.legs import dated_options

# The months of the term rates that go with an overnight index.
_TERM_RATES = (1, 3, 6, 12)
# The years of the swap rates that are fixed on the way, beside any that have fixings already.
_SWAP_RATES = (*range(1, 11), 12, 15, 20, 25, 30)


def _redated(quote: Instrument, before: Any, today: Any) -> Instrument | None:
    """The quote on a later day: a tenor rolls forward, and dates stay. None once it starts."""
    assert quote.terms is not None
    kind, convention, arguments = quote.terms
    name = quote.label.removeprefix(f"{quote.curve} ")
    tenors = [read_tenor(part) for part in name.split("x")]
    if kind == "zero":
        date = quote.date + (today - before) * (tenors[0] is not None)
        time = quote.time - float(years(before, today)) * (tenors[0] is None)
        return quote._replace(date=date, time=time) if time > 0 else None
    if kind != "fra" and tenors[-1] and "end" in arguments and all(tenors):
        wait = tenors[0] if len(tenors) > 1 else None
        start = wait and advanced(convention, spot_date(convention, today), wait)
        arguments = arguments | {"end": tenors[-1]} | ({"start": start} if kind != "basis" else {})
    if (start := arguments.get("start")) is not None and start < today:
        return None
    try:
        new = getattr(Quoter(today, convention, quote.place), kind)(**arguments, rate=quote.rate)
    except InputError:
        # Spot has reached its end date.
        return None
    if new is None:
        return None
    parts = (x._replace(curve=old.curve) for x, old in zip(new.parts, quote.parts, strict=True))
    return new._replace(label=quote.label, curve=quote.curve, parts=tuple(parts))


def rolled_quotes(
    quotes: Sequence[Instrument], equations: Equations, before: Any, today: Any
) -> tuple[list[Instrument], Equations]:
    """The quotes and equations on a later day. Of two that now overlap, the first is kept."""
    moved = list(filter(None, (_redated(quote, before, today) for quote in quotes)))
    curves = {quote.curve: list[Instrument]() for quote in quotes}
    for quote in sorted(moved, key=lambda quote: quote.time):
        if not (kept := curves[quote.curve]) or kept[-1].time < quote.last_time:
            kept.append(quote)
    if empty := [name for name, kept in curves.items() if not kept]:
        raise InputError(f"by {today} no quote of the {empty[0]} curve is left")
    ordered = [quote for kept in curves.values() for quote in kept]
    labels = {quote.label for quote in ordered}
    if gone := listed(quote.label for quote in quotes if quote.label not in labels):
        note(
            f"{gone}: left out of the curves on {today}, having started or overlapped another quote"
        )
    system = equations.system
    return ordered, equations_of(ordered, system.interpolations, system.projection)


def _forwards(setting: Setting, name: str, days: np.ndarray, months: int) -> np.ndarray:
    """The index's rates for these fixing days: over one night, or over some `months`."""
    index, curve = setting.indices[name], setting.curves[name]
    start = value_date(index, days, fixing_lag(index)) if months else days
    end = advanced(index, start, Tenor(months), True) if months else index._calendar._shift(days, 1)
    projection = curve.projection if isinstance(curve, Curves) else curve
    opening, closing = daily_discounts(projection, years(setting.today, np.stack([start, end])))
    return (opening / closing - 1) / DAY_COUNTS[index.float_day_count](start, end)


def _rates_of(name: str, index: Convention) -> dict[str, int]:
    """The names under which its fixings are kept, with the months of each."""
    if not index.overnight:
        return {with_period(name, index.float_period) if "-" in name else name: index._months[1]}
    return {name: 0} | {with_period(name, f"{n}M"): n for n in _TERM_RATES if "-" in name}


def _forward_swap_rates(setting: Setting, days: np.ndarray) -> dict[str, History]:
    """The fixings that CMS coupons take: the rates of the market's own standard swaps."""
    (index, *_), (curve, *_) = setting.indices.values(), setting.curves.values()
    prefix = f"{currency_of(index)}-CMS-"
    known = (read_tenor(x.removeprefix(prefix)) for x in setting.fixings if x.startswith(prefix))
    tenors = list({Tenor(12 * n) for n in _SWAP_RATES} | set(filter(None, known)))
    tenor, day = np.indices((len(tenors), len(days))).reshape(2, -1)
    dates = When.of(list(days), day), When.of([None], 0 * day), When.of(tenors, tenor)
    fixed, floating = dated_options(index, setting.today, *dates)[1]
    annuities, coupons = (
        np.add.reduceat(x.accrual * rates * daily_discounts(discounting(curve), x.payment), x.first)
        for x, rates in ((fixed, 1), (floating, coupon_rates(curve, floating)))
    )
    rates = (coupons / annuities).reshape(len(tenors), -1)
    return {f"{prefix}{x}": History(days, row) for x, row in zip(tenors, rates, strict=True)}


def projected_fixings(setting: Setting, until: Any) -> Fixings:
    """The setting's fixings, and for each later day before `until` the rate that it implies."""
    implied, days = dict[str, History](), np.arange(setting.today, until)
    for name, index in setting.indices.items():
        if (open_days := days[index._calendar._roll(days, "following") == days]).size:
            for key, months in _rates_of(name, index).items():
                implied[key] = History(open_days, _forwards(setting, name, open_days, months))
            if name == next(iter(setting.indices)):
                implied |= _forward_swap_rates(setting, open_days)
    return joined_fixings(implied, setting.fixings)


def joined_fixings(first: Fixings, second: Fixings) -> Mapping[str, History]:
    """Both sets of fixings. Where both have a date, the `second` wins."""

    def joined(name: str) -> History:
        pairs = zip(*(x.get(name, NO_HISTORY) for x in (second, first)), strict=True)
        dates, rates = map(np.concatenate, pairs)
        dates, places = np.unique(dates, return_index=True)
        return History(dates, rates[places])

    return {name: joined(name) for name in {**first, **second}}
