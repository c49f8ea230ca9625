"""One trade, valued slowly and day by day from the book's rules, with QuantLib's dates.

Of jaxswap it uses only a market's discount factors. A trade is a dict of columns, with ISO dates,
decimal rates and lists.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve
from scipy.special import ndtr

from tests.market.peer import CALENDARS, DAY_COUNTS, RULES, date


class Index(NamedTuple):
    calendar: str
    spot: int
    lag: int
    fixed_frequency: str
    fixed_day_count: str
    float_frequency: str
    float_day_count: str
    # Business days from a term rate's fixing to its period. An overnight rate has none.
    set_before: int | None = None


def _overnight(calendar, spot, lag, day_count, period="1Y"):
    return Index(calendar, spot, lag, period, day_count, period, day_count)


INDICES = {
    "USD-SOFR": _overnight("SOFR", 2, 2, "ACT/360"),
    "USD-FEDFUNDS": _overnight("NEW-YORK", 2, 2, "ACT/360"),
    "GBP-SONIA": _overnight("LONDON", 0, 0, "ACT/365F"),
    "EUR-ESTR": _overnight("TARGET", 2, 1, "ACT/360"),
    "JPY-TONA": _overnight("TOKYO", 2, 2, "ACT/365F"),
    "CHF-SARON": _overnight("ZURICH", 2, 2, "ACT/360"),
    "CAD-CORRA": _overnight("TORONTO", 1, 1, "ACT/365F", "6M"),
    "AUD-AONIA": _overnight("SYDNEY", 1, 2, "ACT/365F"),
    "EUR-EURIBOR-6M": Index("TARGET", 2, 0, "1Y", "30/360", "6M", "ACT/360", 2),
    "EUR-EURIBOR-3M": Index("TARGET", 2, 0, "1Y", "30/360", "3M", "ACT/360", 2),
    "AUD-BBSW-6M": Index("SYDNEY", 1, 0, "6M", "ACT/365F", "6M", "ACT/365F", 0),
}
CAPS = ("cap", "floor", "collar", "digital")


class Refused(Exception):
    """The rules give this trade no value."""


class Coupon(NamedTuple):
    start: ql.Date
    end: ql.Date
    payment: ql.Date
    accrual: float
    notional: float
    rate: float
    known: bool = True


class Day:
    """A market, a flat normal vol, and fixings by index and QuantLib's serial number."""

    def __init__(self, market, fixings, vol):
        self.today, self.index = date(market.date), market.convention.name
        self.fixings, self.vol, self.factors = fixings, vol, {}
        times = np.arange(40 * 365) / 365
        for name, curve in market.curves.items():
            self.factors[name] = np.array(getattr(curve, "projection", curve).discount(times))
        main_curve = market.curves[self.index]
        self.factors[None] = np.array(
            (main_curve.discount if hasattr(main_curve, "projection") else main_curve).discount(
                times
            )
        )

    def time(self, day):
        return (day - self.today) / 365

    def discount(self, day, index=None):
        assert day >= self.today
        return self.factors[index][day - self.today]

    def fixing(self, index, day):
        """None if it is still to be forecast."""
        rate = self.fixings.get(index, {}).get(day.serialNumber())
        if rate is None and day < self.today:
            raise Refused(f"no fixing of {index} on {day.ISO()}")
        return rate if day <= self.today else None


def months(text):
    return int(text[:-1]) * {"M": 1, "Y": 12}[text[-1]]


def normal_call(moneyness, deviation):
    if deviation == 0:
        return max(moneyness, 0)
    x = moneyness / deviation
    return moneyness * ndtr(x) + deviation * math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


class Trade:
    def __init__(self, day, terms):
        self.day, self.terms, self.product = day, terms, terms["product"]
        self.name = terms.get("index", day.index)
        if "index" not in terms and self.name == "EUR-EURIBOR-6M" and self.is_on_three_months():
            self.name = "EUR-EURIBOR-3M"
        self.index = index = INDICES[self.name]
        self.overnight = index.set_before is None
        self.compounds = self.overnight and terms.get("fixing") != "advance"
        self.calendar = CALENDARS[terms.get("calendar", index.calendar)]
        self.fixing_calendar = CALENDARS[index.calendar]
        self.rule = RULES[terms.get("business_day_rule", "modified-following")]
        self.sign = -1 if terms.get("position") == "short" else 1
        self.side = -1 if terms.get("type", self.product) in ("receiver", "floor") else 1
        if "start" in terms:
            self.start = date(terms["start"])
        else:
            self.start = self.calendar.advance(date(terms["expiry"]), index.spot, ql.Days)
        self.end = date(terms["end"]) if "end" in terms else self.start + ql.Period(terms["tenor"])
        has_month_ends = self.overnight and self.product != "future" and "roll" not in terms
        self.from_month_end = has_month_ends and self.calendar.isEndOfMonth(self.start)
        if self.from_month_end and "tenor" in terms:
            tenor = ql.Period(terms["tenor"])
            self.end = self.calendar.advance(self.start, tenor, self.rule, True)

    def is_on_three_months(self):
        terms = self.terms
        if terms.get("style") != "european":
            return self.product == "future" or terms.get("float_frequency") == "3M"
        if "tenor" in terms:
            return months(terms["tenor"]) <= 12
        return date(terms["end"]) - date(terms["start"]) <= 380

    def term(self, name):
        if self.product in (*CAPS, "fra"):
            name = name.replace("fixed", "float")
            if name == "float_frequency" and self.overnight:
                return self.terms.get(name, "3M")
        return self.terms.get(name, getattr(self.index, name))

    def unadjusted(self, leg):
        stub, roll = self.terms.get("stub", "front"), self.terms.get("roll")
        step, backwards = months(self.term(f"{leg}_frequency")), stub.endswith("front")
        anchor, far = (self.end, self.start) if backwards else (self.start, self.end)
        if self.keeps_month_ends(backwards):
            roll = "EOM"
        dates = [anchor]
        for k in itertools.count(1):
            day = anchor + ql.Period(k * (-step if backwards else step), ql.Months)
            if roll == "IMM":
                day = ql.Date.nthWeekday(3, ql.Wednesday, day.month(), day.year())
            elif roll:
                last = ql.Date.endOfMonth(day).dayOfMonth()
                day = ql.Date(last if roll == "EOM" else min(roll, last), day.month(), day.year())
            whole = far + ql.Period(k * (step if backwards else -step), ql.Months) == anchor
            lands = self.adjusted(day) == self.adjusted(far) or (whole and not roll)
            if lands or (day < far if backwards else day > far):
                break
            dates.append(day)
        if stub.startswith("long") and not lands and len(dates) > 1:
            dates.pop()
        return sorted([*dates, far])

    def keeps_month_ends(self, backwards):
        has_stub = not backwards and self.start.dayOfMonth() != self.end.dayOfMonth()
        return self.from_month_end and (self.calendar.isEndOfMonth(self.end) or has_stub)

    def adjusted(self, day):
        return self.calendar.adjust(day, self.rule)

    def periods(self, leg):
        count, lag = DAY_COUNTS[self.term(f"{leg}_day_count")], self.index.lag
        lag = self.terms.get("payment_lag", lag)
        for start, end in itertools.pairwise(map(self.adjusted, self.unadjusted(leg))):
            payment = self.calendar.advance(end, lag, ql.Days)
            yield start, end, payment, count.yearFraction(start, end)

    def listed(self, name, count):
        values = self.terms.get(f"{name}s") or [self.terms[name]] * count
        if len(values) != count:
            raise Refused(f"{len(values)} {name}s for {count} periods")
        return values

    @functools.cached_property
    def fixed(self):
        periods = list(self.periods("fixed"))
        columns = (self.listed(name, len(periods)) for name in ("notional", "strike"))
        return [Coupon(*p, n, k) for p, n, k in zip(periods, *columns, strict=True)]

    def floating(self, since=None):
        """The coupons still to be paid, of periods that start on or after `since`."""
        coupons = []
        for start, end, payment, accrual in self.periods("float"):
            if payment > self.day.today and (since is None or start >= since):
                notional = [c.notional for c in self.fixed if c.start <= start][-1]
                rate, known = (self.compounded if self.compounds else self.term_rate)(start, end)
                rate += self.terms.get("spread", 0)
                coupons.append(Coupon(start, end, payment, accrual, notional, rate, known))
        return coupons

    def forward(self, start, end):
        growth = self.day.discount(start, self.name) / self.day.discount(end, self.name)
        return (growth - 1) / DAY_COUNTS[self.index.float_day_count].yearFraction(start, end)

    def set_on(self, start):
        before = self.index.spot if self.overnight else self.index.set_before
        return self.fixing_calendar.advance(start, -before, ql.Days, ql.Preceding)

    def term_rate(self, start, end):
        name = self.name + f"-{months(self.term('float_frequency'))}M" * self.overnight
        rate = self.day.fixing(name, self.set_on(start))
        return (self.forward(start, end), False) if rate is None else (rate, True)

    def nights(self, start, end):
        """The day whose rate each night takes, and the dates between which it counts."""
        calendar, back = self.fixing_calendar, self.terms.get("lookback", 0)
        if self.terms.get("observation_shift") == "yes" and back:
            start, end = (calendar.advance(day, -back, ql.Days) for day in (start, end))
            back = 0
        days = [start, *calendar.businessDayList(start + 1, end - 1), end]
        days = days if end - start > 1 else [start, end]
        rates = [calendar.advance(calendar.adjust(d, ql.Preceding), -back, ql.Days) for d in days]
        rates.pop()
        if locked := self.terms.get("lockout", 0):
            last = calendar.advance(rates[-1], -locked, ql.Days)
            rates = [min(day, last) for day in rates]
        return list(zip(rates, days, days[1:], strict=False))

    def overnight_rate(self, night, start, end):
        """A plain period that starts or ends on a holiday takes the curve's growth to that day."""
        if (rate := self.day.fixing(self.name, night)) is not None:
            return rate, True
        if self.terms.get("lookback") or self.terms.get("lockout"):
            start, end = night, self.fixing_calendar.advance(night, 1, ql.Days)
        return self.forward(start, end), False

    def compounded(self, start, end):
        basis, growth, total = int(self.index.float_day_count[4:7]), 1.0, 0.0
        for night, opens, closes in self.nights(start, end):
            (rate, known), days = self.overnight_rate(night, opens, closes), closes - opens
            growth, total = growth * (1 + rate * days / basis), total + days / basis
        return (growth - 1) / total, known

    def worth(self, coupons):
        unpaid = (c for c in coupons if c.payment > self.day.today)
        return sum(c.notional * c.accrual * c.rate * self.day.discount(c.payment) for c in unpaid)

    def swap(self):
        return self.side * (self.worth(self.floating()) - self.worth(self.fixed))

    def european(self, model):
        expiry, day = date(self.terms["expiry"]), self.day
        if expiry < day.today:
            return 0.0
        sides = (1, -1) if self.terms["type"] == "straddle" else (self.side,)
        if model:
            return sum(model.option(self, [(expiry, self.fixed[0].start)], x) for x in sides)
        annuity = self.worth([c._replace(rate=1) for c in self.fixed])
        forward, strike = (self.worth(x) / annuity for x in (self.floating(), self.fixed))
        if self.terms.get("settlement") == "cash":
            per_year = 12 / months(self.term("fixed_frequency"))
            times = itertools.accumulate(c.accrual for c in self.fixed)
            annuity = day.discount(self.fixed[0].start) * sum(
                c.notional * c.accrual * (1 + forward / per_year) ** (-per_year * t)
                for c, t in zip(self.fixed, times, strict=True)
            )
        deviation = day.vol * math.sqrt(day.time(expiry))
        return annuity * sum(normal_call(x * (forward - strike), deviation) for x in sides)

    def variance_time(self, coupon):
        if not self.compounds:
            return max(self.day.time(self.set_on(coupon.start)), 0)
        s, e = self.day.time(coupon.start), self.day.time(coupon.end)
        if e <= 0 or coupon.known:
            return 0
        return max(s, 0) + (e - max(s, 0)) ** 3 / (3 * (e - s) ** 2)

    def caps(self):
        value, strikes = 0.0, {c.start: c.rate for c in self.fixed}
        for c in self.floating():
            moneyness = self.side * (c.rate - strikes[c.start])
            deviation = self.day.vol * math.sqrt(self.variance_time(c))
            if self.product == "digital":
                chance = ndtr(moneyness / deviation) if deviation else moneyness > 0
                rate = self.terms["payout"] * chance
            else:
                rate = normal_call(moneyness, deviation)
            if self.product == "collar":
                rate -= normal_call(self.terms["floor_strike"] - c.rate, deviation)
            value += self.worth([c._replace(rate=rate)])
        return value

    def calls(self):
        """The notice date and the call date of each call that has not lapsed."""
        starts = [c.start for c in self.fixed]
        if "exercise_dates" in self.terms:
            notices = map(date, self.terms["exercise_dates"])
            calls = [(n, min(s for s in starts if s >= n)) for n in notices if n <= starts[-1]]
        else:
            if (first := self.adjusted(date(self.terms["first_call"]))) not in starts:
                raise Refused("the first call starts no fixed period")
            period = self.term("fixed_frequency")
            step, odd = divmod(months(self.terms.get("call_frequency", period)), months(period))
            if odd:
                raise Refused("the calls are not a whole number of periods apart")
            calls = [(self.notice_of(c), c) for c in starts[starts.index(first) :: step]]
        calls = [(notice, call) for notice, call in calls if notice >= self.day.today]
        if {call for _, call in calls} - {period[0] for period in self.periods("float")}:
            raise Refused("a call starts no floating period")
        return calls

    def notice_of(self, call):
        notice = self.terms.get("notice", f"{self.index.spot}BD")
        if notice.endswith("CD"):
            return self.calendar.adjust(call - int(notice[:-2]), ql.Preceding)
        return call if notice == "0BD" else self.calendar.advance(call, -int(notice[:-2]), ql.Days)

    def fra(self):
        start, end = self.adjusted(self.start), self.adjusted(self.end)
        if start <= self.day.today:
            return 0.0
        accrual = DAY_COUNTS[self.term("float_day_count")].yearFraction(start, end)
        rate = self.term_rate(start, end)[0] + self.terms.get("spread", 0)
        paid = (rate - self.terms["strike"]) * accrual / (1 + rate * accrual)
        return self.side * self.terms["notional"] * paid * self.day.discount(start)

    def future(self):
        """Its margin since it was traded, which is paid daily and so is not discounted."""
        start, end, length = self.start, self.end, months(self.terms["tenor"])
        if not self.overnight:
            end = self.adjusted(end)
        elif length == 3:
            end = ql.Date.nthWeekday(3, ql.Wednesday, end.month(), end.year())
        if (end if self.overnight else self.set_on(start) + 1) <= self.day.today:
            return 0.0
        if length == 1:
            nights = self.nights(start, end)
            rate = sum(self.overnight_rate(*x)[0] * (x[2] - x[1]) for x in nights) / (end - start)
        else:
            rate = (self.compounded if self.overnight else self.term_rate)(start, end)[0]
        return self.terms["notional"] * length / 12 * (1 - self.terms["price"] / 100 - rate)

    def value(self, model=None):
        """At the flat normal vol, or under a `HullWhite`, which a trade with calls needs."""
        if self.product in CAPS:
            value = self.caps()
        elif self.product == "cancellable-swap":
            value = self.swap() + model.option(self, self.calls(), -self.side)
        elif self.terms.get("style") == "bermudan":
            value = model.option(self, self.calls(), self.side)
        elif self.product == "swaption":
            value = self.european(model)
        else:
            value = getattr(self, self.product)()
        if "premium" in self.terms and (due := date(self.terms["premium_date"])) > self.day.today:
            value -= self.terms["premium"] * self.day.discount(due)
        return self.sign * value


class HullWhite(NamedTuple):
    """A driftless state on a grid, with values divided by the numeraire."""

    mean_reversion: float
    vol: float

    def swap_at(self, trade, fixed, floating, state, variance):
        a, day = self.mean_reversion, trade.day

        def loading(when):
            return -math.expm1(-a * day.time(when)) / a

        def moved(h):
            return np.exp(-h * state - h * h * variance / 2)

        value = -sum(trade.worth([c]) * moved(loading(c.payment)) for c in fixed)
        for c in floating:
            accrual = DAY_COUNTS[trade.index.float_day_count].yearFraction(c.start, c.end)
            spread, paid = trade.terms.get("spread", 0), loading(c.payment)
            growth = 1 + (c.rate - spread) * accrual
            moves = 0 if c.known else loading(c.start) - loading(c.end)
            rate = (growth * moved(moves + paid) - (1 - spread * accrual) * moved(paid)) / accrual
            value += trade.worth([c._replace(rate=1)]) * rate
        return value

    def option(self, trade, calls, side):
        if not calls:
            return 0.0
        a, grid, later = self.mean_reversion, np.linspace(-9, 9, 6001), None
        floating = trade.floating(since=calls[0][1])
        for notice, call in [*reversed(calls), (trade.day.today, None)]:
            variance = self.vol**2 * math.expm1(2 * a * trade.day.time(notice)) / (2 * a)
            state = grid * math.sqrt(variance)
            value = np.zeros_like(grid) if later is None else _mean(*later, state, variance)
            if call is not None:
                legs = ([c for c in leg if c.start >= call] for leg in (trade.fixed, floating))
                value = np.maximum(value, side * self.swap_at(trade, *legs, state, variance))
            later = (value, state, variance)
        return float(value[len(grid) // 2])


def _mean(values, states, variance, earlier_states, earlier_variance):
    if variance == earlier_variance:
        return values
    weights = np.exp(-(states**2) / (2 * (variance - earlier_variance)))
    return CubicSpline(states, fftconvolve(values, weights / weights.sum(), "same"))(earlier_states)
