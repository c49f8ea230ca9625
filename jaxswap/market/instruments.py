"""Dated curve quotes, and the system of equations that they make."""

import dataclasses
import functools
import inspect
import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxswap.core.arrays import on_host
from jaxswap.core.errors import InputError
from jaxswap.core.tiles import standard_size
from jaxswap.curves.curve import LEAST_PILLARS
from jaxswap.market.bootstrap import Equations
from jaxswap.market.conventions import (
    STANDARD,
    Convention,
    advanced,
    fixing_lag,
    spot_date,
    value_date,
    years,
)
from jaxswap.market.dates import DAY_COUNTS, MONTH, Tenor, When, add_months, third_wednesday
from jaxswap.market.legs import date_of, dated_legs
from jaxswap.products.batch import flat, resized
from jaxswap.products.coupons import Coupons, Legs
from jaxswap.products.linear import Swaps, swaps_of

OVERNIGHT = "OIS"
# The smallest padded size for one curve's swaps: their rows, and the columns of their two legs.
_LEAST_SIZES = (LEAST_PILLARS, 256, 256)


class Part(NamedTuple):
    """`sign` times the par rate of a swap that projects from the curve named `curve`."""

    fixed: Coupons
    floating: Coupons
    curve: str
    sign: float = 1.0


class QuoteTerms(NamedTuple):
    """The method of `Quoter` that made an instrument, and its arguments but for the rate."""

    kind: str
    convention: Convention
    arguments: dict[str, Any]


class Instrument(NamedTuple):
    """A quote that sets the pillar at `date` of the curve named `curve`.

    `rate` is the sum of the `parts`; with none, it is the continuous zero rate at `time`. `place`
    says where the quote came from.
    """

    label: str
    curve: str
    date: np.datetime64
    time: float
    rate: float
    parts: tuple[Part, ...]
    place: str
    terms: QuoteTerms | None = None

    @property
    def last_time(self) -> float:
        """The last time whose rate it covers. With a payment lag, its pillar is later."""
        return max((float(part.floating.end[-1]) for part in self.parts), default=self.time)


def index_name(convention: Convention) -> str:
    """The name of the curve from which a convention projects: OIS, 3M, 6M."""
    return OVERNIGHT if convention.overnight else str(Tenor(convention._months[1]))


def with_index(convention: Convention, tenor: Tenor) -> Convention:
    """The same swap on another tenor of its rate. In AUD the fixed leg follows that tenor."""
    old, new = map(STANDARD.get, (convention.name, f"{convention.name[:-2]}{tenor}"))
    follows = old and old.fixed_period == convention.fixed_period
    fixed = new.fixed_period if new and follows else convention.fixed_period
    return dataclasses.replace(
        convention, fixed_period=fixed, float_period=str(tenor), overnight=False
    )


Maker = TypeVar("Maker", bound=Callable[..., Instrument | None])


def _with_terms(make: Maker) -> Maker:
    """Record an instrument's terms, so that it can be dated on another day or traded."""
    names = list(inspect.signature(make).parameters)[1:]

    @functools.wraps(make)
    def made(quoter: "Quoter", *args: Any, **kwargs: Any) -> Instrument | None:
        arguments = dict(zip(names, args, strict=False), **kwargs)
        instrument = make(quoter, **arguments)
        del arguments["rate"]
        terms = QuoteTerms(make.__name__, quoter.convention, arguments)
        return instrument and instrument._replace(terms=terms)

    return made  # type: ignore[return-value]


@dataclasses.dataclass(frozen=True)
class Quoter:
    """Makes the instruments of one convention's curve, for a quote found at `place`."""

    today: np.datetime64
    convention: Convention
    place: str

    def _instrument(self, label: str, date: Any, rate: float, *parts: Part) -> Instrument:
        curve, time = index_name(self.convention), float(years(self.today, date))
        return Instrument(label, curve, date, time, rate, parts, self.place)

    def _period(self, label: str, start: Any, end: Any, rate: float) -> Instrument:
        if end <= start:
            raise InputError(f"{label} ends on {end}, which is not after its start, {start}")
        accrual = DAY_COUNTS[self.convention.float_day_count](start, end)
        leg = Coupons.of([1], *years(self.today, np.array([[start], [end], [end]])), accrual, 1.0)
        return self._instrument(label, end, rate, Part(leg, leg, index_name(self.convention)))

    def _term_end(self, start: Any, tenor: Tenor) -> Any:
        """A money-market period's end: keeping month ends, or under a month by "following"."""
        calendar = self.convention._calendar
        if tenor.months:
            return advanced(self.convention, start, tenor, end_of_month=True)
        return calendar._roll(calendar._after(start, tenor, "following", False), "following")

    @property
    def _value_date(self) -> Any:
        return value_date(self.convention, self.today, fixing_lag(self.convention))

    @_with_terms
    def overnight(self, label: str, lag: int, rate: float) -> Instrument:
        start = value_date(self.convention, self.today, lag)
        return self._period(label, start, self.convention._calendar._shift(start, 1), rate)

    @_with_terms
    def deposit(self, end: Any, rate: float, start: Any = None) -> Instrument:
        """From spot or `start`, to a date or for a tenor."""
        label = f"{end} deposit" + ("" if start is None else f" from {start}")
        start = self._value_date if start is None else start
        last = self._term_end(start, end) if isinstance(end, Tenor) else end
        return self._period(label, start, last, rate)

    @_with_terms
    def fra(self, first: int, last: int, rate: float) -> Instrument:
        start = self._term_end(self._value_date, Tenor(first))
        end = self._term_end(start, Tenor(last - first))
        return self._period(f"{first}x{last} FRA", start, end, rate)

    @_with_terms
    def future(self, month: np.datetime64, rate: float) -> Instrument | None:
        """The three-month contract from `month`'s third Wednesday, or None once its rate is set."""
        if "BBSW" in self.convention.name:
            raise InputError(
                "bank bill futures do not run from third Wednesdays, and are not read; "
                "give each as a fra, with Start and End dates"
            )
        start = third_wednesday(month)
        if self.convention.overnight:
            end, earliest = third_wednesday(month + 3 * MONTH), self.today
        else:
            end = self.convention._calendar._roll(add_months(start, 3), "modified-following")
            earliest = self._value_date
        return self._period(f"{month} future", start, end, rate) if start >= earliest else None

    @_with_terms
    def monthly_future(self, month: np.datetime64, rate: float) -> Instrument | None:
        """The mean overnight rate of a calendar month, or None once that has begun."""
        days = np.arange(month, month + MONTH, dtype="M8[D]")
        if days[0] < self.today:
            return None
        open_days = days[self.convention._calendar._roll(days, "following") == days]
        edges = np.unique([days[0], *open_days, end := (month + MONTH).astype("M8[D]")])
        times, count = years(self.today, edges), DAY_COUNTS[self.convention.float_day_count]
        accrual = count(edges[:-1], edges[1:])
        leg = Coupons.of([len(accrual)], times[:-1], times[1:], times[-1], accrual, 1.0)
        return self._instrument(f"{month} 1M future", end, rate, Part(leg, leg, OVERNIGHT))

    def _legs(self, convention: Convention, end: Any, start: Any = None) -> tuple[Legs, Any]:
        """The swap from spot or `start` to a date or tenor, and the date of its last payment."""
        first = np.atleast_1d(spot_date(convention, self.today) if start is None else start)
        legs = dated_legs(convention, self.today, first, When.of([end]), imm=np.zeros(1, bool))[0]
        return legs, date_of(self.today, legs.floating.payment)[-1]

    @_with_terms
    def swap(self, end: Any, rate: float, start: Any = None) -> Instrument:
        legs, paid = self._legs(self.convention, end, start)
        # CORRA swaps pay twice a year, but those of up to a year are quoted with one payment.
        is_corra = (self.convention.name, self.convention._months) == ("CAD-CORRA", (6, 6))
        if is_corra and len(legs.fixed.end) == 2:
            yearly = dataclasses.replace(self.convention, fixed_period="1Y", float_period="1Y")
            legs, paid = self._legs(yearly, end, start)
        label = str(end) if start is None else f"{end} from {start}"
        return self._instrument(label, paid, rate, Part(*legs, index_name(self.convention)))

    @_with_terms
    def basis(self, end: Any, other: Tenor, rate: float, two_swaps: bool = False) -> Instrument:
        """The spread on the shorter of two floating legs: this curve's, and the `other` tenor's.

        With `two_swaps` it is on the fixed leg: the difference of the two swaps' par rates.
        """
        pair = sorted(
            [self.convention, with_index(self.convention, other)], key=lambda c: c._months[1]
        )
        names = [index_name(convention) for convention in pair]
        (short, _), (long, paid) = (self._legs(convention, end) for convention in pair)
        paying = short.fixed if two_swaps else short.floating
        parts = (Part(paying, long.floating, names[1]), Part(paying, short.floating, names[0], -1))
        return self._instrument(f"{end} {'/'.join(names)} basis", paid, rate, *parts)

    @_with_terms
    def zero(self, label: str, date: Any, time: float, rate: float) -> Instrument:
        return self._instrument(label, date, rate)._replace(time=time)


def _distinct_pillars(instruments: list[Instrument]) -> list[Instrument]:
    """The instruments by date, without duplicates. Two for the same pillar raise."""
    kept: list[Instrument] = []
    for new in sorted(instruments, key=lambda instrument: instrument.time):
        old = kept[-1] if kept else None
        if old is None or old.time < new.last_time:
            kept.append(new)
        elif old.label != new.label:
            raise InputError(
                f"{new.place}: {new.label} covers no day after {old.date}, the end of {old.label} "
                f"({old.place}); a curve takes one quote a date, so remove one"
            )
        elif abs(old.rate - new.rate) > 1e-14:
            raise InputError(
                f"{new.place}: {new.label} conflicts with its duplicate at {old.place}"
            )
    return kept


def arrange(
    instruments: Sequence[Instrument], discount: str, projection: str, schemes: Mapping[str, str]
) -> tuple[list[Instrument], Equations]:
    """The instruments by curve and date, with labels made distinct, and their equations."""
    names = list(dict.fromkeys([discount, projection, *(i.curve for i in instruments)]))
    curves = [_distinct_pillars([i for i in instruments if i.curve == name]) for name in names]
    for name, members in zip(names, curves, strict=True):
        if not members:
            raise InputError(f"there is no quote for the {name} curve")
    ordered = [
        i if i.curve == projection else i._replace(label=f"{i.curve} {i.label}")
        for i in itertools.chain(*curves)
    ]
    interpolations = tuple(schemes.get(name, schemes[projection]) for name in names)
    return ordered, equations_of(ordered, interpolations, names.index(projection))


def equations_of(
    ordered: Sequence[Instrument], interpolations: tuple[str, ...], projection: int
) -> Equations:
    """The bootstrap's equations, for instruments in order of curve and then of date."""
    names = list(dict.fromkeys(instrument.curve for instrument in ordered))
    groups: dict[int, list[tuple[int, Part]]] = defaultdict(list)
    for row, instrument in enumerate(ordered):
        for part in instrument.parts:
            if part.curve not in names:
                missing = f"{instrument.label} needs quotes for the {part.curve} curve"
                raise InputError(f"{instrument.place}: {missing}")
            groups[names.index(part.curve)].append((row, part))
    terms = [_term(index, members) for index, members in groups.items()]
    times = [np.array([i.time for i in ordered if i.curve == name]) for name in names]
    return Equations.of(times, terms, interpolations, projection)


def _term(index: int, members: list[tuple[int, Part]]) -> tuple[Swaps, np.ndarray, np.ndarray, int]:
    rows, parts = zip(*members, strict=True)
    legs = Legs(
        Coupons.joined([x.fixed for x in parts]), Coupons.joined([x.floating for x in parts])
    )
    swaps = swaps_of(legs, np.arange(len(parts)))
    needed = np.sum(on_host(flat(swaps)).loads(), axis=1).tolist()
    limits = map(standard_size, [len(parts), *needed[1:]], _LEAST_SIZES)
    return (
        resized(swaps, list(limits)),
        np.array(rows),
        np.array([x.sign for x in parts], float),
        index,
    )
