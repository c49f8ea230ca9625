"""A market's vol quotes as a labelled set."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxswap.market.dates import Tenor, as_tenor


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
    return as_tenor("tenor", tenor).years


def node_years(label: tuple[str, str] | Label) -> tuple[float, float]:
    return years_of(label[0]), years_of(label[1])


def point_name(label: Label) -> str:
    return f"{label[0]} x {label[1]}" + f" {label[2]:+g}" * bool(label[2])
