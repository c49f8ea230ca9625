"""A market's vol quotes as a labelled set."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxswap.market.dates import Tenor, as_tenor

_CAP = "cap "


class VolPoint(NamedTuple):
    """Where a vol is quoted. Tenors are normalised, so that equal points compare equal."""

    expiry: Tenor
    tenor: Tenor
    offset_bp: float

    @property
    def position(self) -> tuple[float, float, float]:
        return self.expiry.years, self.tenor.years, self.offset_bp

    def __str__(self) -> str:
        return point_name((str(self.expiry), str(self.tenor), self.offset_bp))


class CapPoint(NamedTuple):
    """Where a cap's flat vol is quoted. With no `strike`, it is at the money."""

    maturity: Tenor
    strike: float | None

    @property
    def position(self) -> tuple[float, float]:
        return self.maturity.years, -math.inf if self.strike is None else self.strike

    @property
    def label(self) -> "Label":
        """A label shaped like a swaption's, so that one list can hold the vegas to both."""
        strike = "ATM" if self.strike is None else f"{100 * self.strike:.10g}%"
        return str(self.maturity), f"{_CAP}{strike}", 0.0

    def __str__(self) -> str:
        return point_name(self.label)


def at_the_money_grid(points: Sequence[VolPoint]) -> list[int]:
    """The at-the-money points, less the stray ones that smiles add outside the matrix.

    A tenor is stray if it is quoted only in smiles, and at under half as many expiries as another.
    """
    smiles = {point[:2] for point in points if point.offset_bp}
    centres = {k: point for k, point in enumerate(points) if not point.offset_bp}
    plain = {point.tenor for point in centres.values() if point[:2] not in smiles}
    counts = Counter(point.tenor for point in centres.values())
    most = max(counts.values(), default=0)
    kept = plain | {tenor for tenor, count in counts.items() if 2 * count >= most}
    return [k for k, point in centres.items() if not plain or point.tenor in kept]


Label = tuple[str, str, float]


def years_of(tenor: str) -> float:
    """A tenor in years, ignoring any currency code before it, as in "EUR 5Y"."""
    return as_tenor("tenor", tenor.rpartition(" ")[2]).years


def node_years(label: tuple[str, str] | Label) -> tuple[float, float]:
    return years_of(label[0]), years_of(label[1])


def cap_strike(label: Label) -> str | None:
    """A cap's strike, such as `2.5%` or `ATM`. It is None for a swaption."""
    return label[1].removeprefix(_CAP) if label[1].startswith(_CAP) else None


def in_matrix(label: Label) -> bool:
    """Whether the label is an at-the-money swaption's."""
    return not label[2] and not cap_strike(label)


def is_off_the_money(label: Label) -> bool:
    """Whether the label is a swaption's with an offset, or a cap's with a fixed strike."""
    return bool(label[2]) or cap_strike(label) not in (None, "ATM")


def point_name(label: Label) -> str:
    if cap_strike(label):
        return f"{label[0]} {label[1]}"
    return f"{label[0]} x {label[1]}" + f" {label[2]:+g}" * bool(label[2])
