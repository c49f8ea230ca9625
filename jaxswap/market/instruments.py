"""Dated curve quotes, and the system of equations that they make."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.errors import InputError
from jaxswap.market.bootstrap import System, Term
from jaxswap.market.conventions import Convention, years
from jaxswap.market.dates import DAY_COUNTS, MONTH, Tenor, add_months
from jaxswap.products.leg import Leg
from jaxswap.products.linear import swaps_on

OVERNIGHT = "OIS"


class Part(NamedTuple):
    """`sign` times the par rate of a swap that projects from the curve named `index`."""

    fixed: Leg
    floating: Leg
    index: str  # type: ignore[assignment]
    sign: float = 1.0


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


def index_name(convention: Convention) -> str:
    """The name of the curve from which a convention projects: OIS, 3M, 6M."""
    return OVERNIGHT if convention.overnight else str(Tenor(convention._months[1]))


def with_index(convention: Convention, tenor: Tenor) -> Convention:
    return dataclasses.replace(convention, float_period=str(tenor), overnight=False)


def third_wednesday(month: np.datetime64) -> np.datetime64:
    return np.busday_offset(month.astype("M8[D]"), 2, roll="forward", weekmask="Wed")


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
        leg = Leg(years(self.today, np.array([start, end])), accrual=accrual)
        return self._instrument(label, end, rate, Part(leg, leg, index_name(self.convention)))

    def _term_end(self, start: Any, tenor: Tenor) -> Any:
        """Money-market periods keep to month ends, and under a month roll to the following day."""
        calendar = self.convention._calendar
        if tenor.months:
            return self.convention._advance(start, tenor, end_of_month=True)
        return calendar._roll(calendar._after(start, tenor, "following", False), "following")

    @property
    def _value_date(self) -> Any:
        return self.convention._value_date(self.today, self.convention.spot_lag)

    def overnight(self, label: str, lag: int, rate: float) -> Instrument:
        start = self.convention._value_date(self.today, lag)
        return self._period(label, start, self.convention._calendar._shift(start, 1), rate)

    def deposit(self, tenor: Tenor, rate: float) -> Instrument:
        start = self._value_date
        return self._period(f"{tenor} deposit", start, self._term_end(start, tenor), rate)

    def fra(self, first: int, last: int, rate: float) -> Instrument:
        start = self._term_end(self._value_date, Tenor(first))
        end = self._term_end(start, Tenor(last - first))
        return self._period(f"{first}x{last} FRA", start, end, rate)

    def future(self, month: np.datetime64, rate: float) -> Instrument | None:
        """The three-month contract from `month`'s third Wednesday, or None once its rate is set."""
        start = third_wednesday(month)
        if self.convention.overnight:
            end, earliest = third_wednesday(month + 3 * MONTH), self.today
        else:
            end = self.convention._calendar._roll(add_months(start, 3), "modified-following")
            earliest = self._value_date
        return self._period(f"{month} future", start, end, rate) if start >= earliest else None

    def swap(self, end: Any, rate: float) -> Instrument:
        swap = self.convention._legs(self.today, self.convention._spot(self.today), end)
        part = Part(swap.fixed, swap.floating, index_name(self.convention))
        return self._instrument(str(end), swap.last_payment, rate, part)

    def basis(self, end: Any, other: Tenor, rate: float) -> Instrument:
        """The spread on the shorter of two floating legs: this curve's, and the `other` tenor's."""
        pair = sorted(
            [self.convention, with_index(self.convention, other)], key=lambda c: c._months[1]
        )
        names = [index_name(convention) for convention in pair]
        short, long = (c._legs(self.today, c._spot(self.today), end) for c in pair)
        parts = (
            Part(short.floating, long.floating, names[1]),
            Part(short.floating, short.floating, names[0], -1.0),
        )
        return self._instrument(f"{end} {'/'.join(names)} basis", long.last_payment, rate, *parts)

    def zero(self, label: str, date: Any, time: float, rate: float) -> Instrument:
        return self._instrument(label, date, rate)._replace(time=time)


def _one_a_pillar(instruments: list[Instrument]) -> list[Instrument]:
    kept: list[Instrument] = []
    for new in sorted(instruments, key=lambda instrument: instrument.time):
        old = kept[-1] if kept else None
        if old is None or old.time != new.time:
            kept.append(new)
        elif old.label != new.label:
            raise InputError(
                f"{new.place}: {new.label} ends on {new.date}, as does {old.label} "
                f"({old.place}); a curve takes one quote a date, so remove one"
            )
        elif abs(old.rate - new.rate) > 1e-14:
            raise InputError(
                f"{new.place}: {new.label} conflicts with its duplicate at {old.place}"
            )
    return kept


def arrange(
    instruments: Sequence[Instrument], discount: str, projection: str, schemes: Mapping[str, str]
) -> tuple[list[Instrument], System]:
    """The instruments by curve and date, with labels made distinct, and their equations."""
    names = list(dict.fromkeys([discount, projection, *(i.curve for i in instruments)]))
    curves = [_one_a_pillar([i for i in instruments if i.curve == name]) for name in names]
    for name, members in zip(names, curves, strict=True):
        if not members:
            raise InputError(f"there is no quote for the {name} curve")
    ordered = [
        i if i.curve == projection else i._replace(label=f"{i.curve} {i.label}")
        for i in itertools.chain(*curves)
    ]
    groups: dict[int, list[tuple[int, Part]]] = defaultdict(list)
    for row, instrument in enumerate(ordered):
        for part in instrument.parts:
            if part.index not in names:
                missing = f"{instrument.label} needs quotes for the {part.index} curve"
                raise InputError(f"{instrument.place}: {missing}")
            groups[names.index(part.index)].append((row, part))
    terms = [_term(index, members) for index, members in groups.items()]
    times = [np.array([i.time for i in members]) for members in curves]
    unknown = np.flatnonzero([bool(i.parts) for i in ordered])
    interpolations = tuple(schemes.get(name, schemes[projection]) for name in names)
    return ordered, System(times, terms, unknown, interpolations, names.index(projection))


def _term(index: int, members: list[tuple[int, Part]]) -> Term:
    rows, parts = zip(*members, strict=True)
    swaps = swaps_on([part.fixed for part in parts], [part.floating for part in parts])
    return Term(swaps, np.array(rows), np.array([part.sign for part in parts]), index)
