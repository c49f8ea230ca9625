"""Seeded markets, and trades that combine every column, dated to be awkward on them."""

import functools
import math

import pandas as pd
import QuantLib as ql

from tests.market import peer
from tests.workflows.by_hand import CAPS, INDICES, Day, Trade, months

VOL = 0.009
OTHERS = {
    "EUR-EURIBOR-6M": ("EUR-ESTR", "EUR-EURIBOR-3M"),
    "AUD-BBSW-6M": ("AUD-AONIA",),
    "USD-SOFR": (None, "USD-FEDFUNDS"),
}
STUBS = ("front", "back", "long-front", "long-back")


def _curve(shift, **keys):
    rates = {"3M": 0.039, "1Y": 0.0345, "2Y": 0.031, "5Y": 0.033, "10Y": 0.036, "40Y": 0.034}
    rows = [(tenor, rate + shift) for tenor, rate in rates.items()]
    return peer.table(rows, ("Tenor", "Zero rate"), **keys)


@functools.cache
def market_on(name, today, has_todays_fixing):
    """jaxswap's market, and the same for valuing by hand."""
    discount, *others = OTHERS.get(name, [None])
    last, fixings = peer.date(today) - (not has_todays_fixing), {}
    for k, index in enumerate(filter(None, (name, discount, *others))):
        days = peer.CALENDARS[INDICES[index].calendar].businessDayList(last - 900, last)
        serials = [day.serialNumber() for day in days]
        for suffix in ("", "-3M")[: 1 + (INDICES[index].set_before is None)]:
            level = 0.036 + 0.001 * (k + len(suffix))
            fixings[index + suffix] = {n: round(level + 0.003 * math.sin(n), 6) for n in serials}
    rows = [(ql.Date(n).ISO(), k, x) for k, rates in fixings.items() for n, x in rates.items()]
    vols = pd.DataFrame(VOL, ["1M", "1Y", "20Y"], ["1Y", "5Y", "30Y"])
    market = peer.load(
        today,
        name,
        _curve(0),
        vols=[{"file": vols, "unit": "decimal"}],
        fixings=peer.table(rows, ("date", "index", "rate")),
        curves=[_curve(-0.001, convention=other) for other in others],
        **({"discount": _curve(-0.002)} if discount else {}),
    )
    return market, Day(market, fixings, VOL)


def _near(rng, day):
    """Within days of the market's date or of a month's end, or anywhere in the year."""
    anywhere = day.today + rng.randint(-180, 180)
    close = [day.today + rng.randint(-n, n) for n in (1, 4, 9)]
    return rng.choice(
        [*close, anywhere, anywhere, ql.Date.endOfMonth(anywhere) - rng.choice([0, 0, 1, 2])]
    )


def _future(rng, day, terms):
    overnight = INDICES[terms.get("index", day.index)].set_before is None
    month, tenor = day.today + rng.randint(-120, 200), rng.choice(["3M", "1M"][: 1 + overnight])
    start = ql.Date.nthWeekday(3, ql.Wednesday, month.month(), month.year())
    start = start if tenor == "3M" else ql.Date(1, month.month(), month.year())
    del terms["strike"]
    if not overnight:
        terms.pop("index", None)
    return terms | {"start": start.ISO(), "tenor": tenor, "price": rng.choice([96.25, 97.005])}


def drawn(rng, day, product, extra_terms):
    """One trade. With `extra_terms`, it also uses columns that the reference book lacks."""

    def sometimes(chance, **choices):
        terms.update({k: rng.choice(list(x)) for k, x in choices.items() if rng.random() < chance})

    terms = {"product": product, "notional": 1e8, "strike": rng.randint(280, 420) / 1e4}
    if product in ("european", "bermudan"):
        terms |= {"product": "swaption", "style": product}
    sides = ["payer", "receiver", *["straddle"] * (product == "european")]
    if product not in ("cap", "floor", "collar", "future"):
        terms["type"] = rng.choice(["cap", "floor"] if product == "digital" else sides)
    sometimes(0.5, position=("long", "short"))
    names = [name for name in day.factors if name]
    sometimes(0.4 * extra_terms, index=names)
    if product == "fra":
        terms["index"] = rng.choice([x for x in names if INDICES[x].set_before is not None])
    if rng.random() < 0.2:
        terms |= {"premium": 1.5e6, "premium_date": _near(rng, day).ISO()}
    if product == "future":
        return _future(rng, day, terms)
    index = INDICES[terms.get("index", day.index)]
    sometimes(0.3, spread=(0.0026161, -0.0005))
    sometimes(
        0.2 * extra_terms,
        calendar=("TARGET+LONDON", "NEW-YORK", "WEEKENDS", "TOKYO"),
        business_day_rule=peer.RULES,
        float_day_count=peer.DAY_COUNTS,
    )
    if product == "fra":
        return terms | {"start": _near(rng, day).ISO(), "tenor": index.float_frequency}
    sometimes(0.35, stub=STUBS, payment_lag=(0, 1, 2, 5))
    if product not in CAPS:
        sometimes(0.35, fixed_frequency=("3M", "6M", "1Y"), fixed_day_count=peer.DAY_COUNTS)
    if index.set_before is None:
        sometimes(0.4, float_frequency=("1M", "3M", "6M", "1Y"))
        if extra_terms and product in CAPS and rng.random() < 0.2:
            terms |= {"fixing": "advance", "float_frequency": "3M"}
        else:
            sometimes(0.3, lookback=(1, 2, 5), lockout=(1, 2, 4))
            sometimes(0.5 if "lookback" in terms else 0.1, observation_shift=("yes", "yes", "no"))
    _add_dates(rng, day, terms, extra_terms)
    trade = Trade(day, terms)
    starts = trade.unadjusted("fixed")[:-1]
    if rng.random() < 0.25:
        del terms["notional"]
        terms["notionals"] = [1e8, *(1e7 * rng.randint(1, 10) for _ in starts[1:])]
    if product not in CAPS and rng.random() < 0.2:
        strike = terms.pop("strike")
        terms["strikes"] = [round(strike + 0.0002 * k, 6) for k in range(len(starts))]
    if product in ("collar", "digital"):
        terms |= {"floor_strike": 0.0275} if product == "collar" else {"payout": 0.01}
    if product == "european":
        sometimes(0.4, settlement=("physical", "collateralised", "cash"))
    if product in ("bermudan", "cancellable-swap"):
        if extra_terms and rng.random() < 0.3:
            chosen = sorted(rng.sample(starts, min(3, len(starts))))
            notices = (trade.calendar.advance(trade.adjusted(x), -3, ql.Days) for x in chosen)
            return terms | {"exercise_dates": [notice.ISO() for notice in notices]}
        terms["first_call"] = rng.choice(starts[:4]).ISO()
        period = months(trade.term("fixed_frequency"))
        sometimes(0.4, call_frequency=(f"{k * period}M" for k in (1, 2, 3)))
        sometimes(0.5, notice=("0BD", "1BD", "5BD", "10BD", "30CD", "7CD"))
    return terms


def _add_dates(rng, day, terms, extra_terms):
    """A period of the trade starts near an awkward date."""
    near, stub = _near(rng, day), terms.get("stub", "front")
    before, after = rng.choice([0, 0, 3, 6, 12, 12, 24, -12]), rng.choice([0, 6, 12, 24, 36, 60])
    if terms.get("style") == "european":
        calendar = peer.CALENDARS[
            terms.get("calendar", INDICES[terms.get("index", day.index)].calendar)
        ]
        near = calendar.adjust(near + ql.Period(rng.choice([0, 0, 12, 24]), ql.Months))
        terms["expiry"], before = near.ISO(), 0
        if rng.random() < 0.4:
            terms["tenor"] = rng.choice(["1Y", "18M", "2Y", "5Y"])
            return
        near = calendar.advance(near, 2, ql.Days) + rng.choice([0, 0, 3, 365])
    length = max(before + after, 6)
    start = near - ql.Period(before, ql.Months)
    end = near + ql.Period(length - before, ql.Months)
    if extra_terms and rng.random() < 0.25 and "expiry" not in terms:
        terms["roll"] = roll = rng.choice(["IMM", "EOM", 15, 30])
        ends = ((x, ql.Date.endOfMonth(x).dayOfMonth()) for x in (start, end))
        start, end = (
            ql.Date.nthWeekday(3, ql.Wednesday, x.month(), x.year())
            if roll == "IMM"
            else ql.Date(last if roll == "EOM" else min(roll, last), x.month(), x.year())
            for x, last in ends
        )
    odd = rng.choice([0, 0, rng.randint(1, 9), rng.randint(10, 170)])
    if odd:
        # With no `stub`, one of a few days is taken for an adjusted date.
        terms["stub"] = stub
    if stub.endswith("front") and "expiry" not in terms:
        start -= odd
    else:
        end += odd
    terms["start"] = start.ISO()
    if not odd and "roll" not in terms and rng.random() < 0.3:
        terms["tenor"] = f"{length}M"
    else:
        terms["end"] = end.ISO()
