"""Shifts of a market's quotes, by their labels."""

import difflib
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.formulas.payoff import LARGEST_NORMAL_VOL
from jaxswap.market.dates import read_tenor
from jaxswap.market.instruments import Instrument
from jaxswap.market.surface import Label, cap_strike, point_name

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"
_GROUPS = "rates, vols, swaptions, caps, a curve such as 'OIS *', or a twist such as 2Y..30Y"


class Levels(NamedTuple):
    """A decimal for each of a market's `curve_labels`, `vol_labels` and `cap_labels`."""

    rates: np.ndarray
    vols: np.ndarray
    cap_vols: np.ndarray

    def plus(self, move: "Levels") -> "Levels":
        return Levels(*map(np.add, self, move))

    @property
    def joined(self) -> np.ndarray:
        """In the order of the deltas and then the vegas."""
        return np.concatenate(self, axis=-1)


class Shift(NamedTuple):
    """Basis points or, if `relative`, percent of each quote. A twist has a size at each end."""

    sizes: tuple[float, ...]
    relative: bool


def read_shift(value: Any) -> Shift:
    """From a number of bp, a pair of them, or text: `25`, `25bp`, `10%` or `-15..+15`."""
    parts = value if isinstance(value, tuple) else str(value).replace("\u2212", "-").split("..")
    matches = [re.fullmatch(rf"\s*({_NUMBER})\s*(bps?|%)?\s*", str(x).lower()) for x in parts]
    sizes = tuple(float(match[1]) for match in matches if match)
    units = {match[2] == "%" for match in matches if match}
    if len(sizes) != len(parts) or len(sizes) > 2 or len(units) != 1 or math.inf in map(abs, sizes):
        raise InputError(
            f"the shift {str(value)[:60]!r} is not a number of bp, a percentage such as 10%, or a "
            "twist such as -15..+15"
        )
    return Shift(sizes, units.pop())


def _key(text: str) -> str:
    return " ".join(text.replace("\u00d7", "x").replace("\u2212", "-").casefold().split())


class LabelledQuotes:
    """A market's quotes, among which a label chooses some."""

    def __init__(self, curve: Sequence[Instrument], vols: Sequence[Label], levels: Levels) -> None:
        self._curve, self._vols, self._levels = curve, vols, levels.joined
        self._edges = np.cumsum(list(map(len, levels)))
        names = [*(quote.label for quote in curve), *map(point_name, vols)]
        self._names = {_key(name): name for name in names}
        self._places = {_key(name): k for k, name in enumerate(names)}
        self._chosen: dict[str, np.ndarray] = {}

    def _swaptions(self, key: str) -> list[int]:
        """`5Y x 10Y` is all strikes, `5Y x 10Y +50` or `ATM` one, and `*` any expiry or tenor."""
        part = r"(\*|(?:\d+(?:\.\d+)? ?[dwmy])+)"
        if not (match := re.fullmatch(rf"{part} ?x ?{part}(?: ?(atm|[+-][\d.]*\d)(?:bp)?)?", key)):
            return []
        expiry, tenor = (x if x == "*" else str(read_tenor(x)) for x in match.groups()[:2])
        offsets = {None: None, "atm": 0.0}
        is_number = match[3] not in offsets and re.fullmatch(_NUMBER, match[3])
        offset = float(match[3]) if is_number else offsets.get(match[3], math.nan)
        return [
            k
            for k, label in enumerate(self._vols, len(self._curve))
            if not cap_strike(label)
            and expiry in ("*", label[0])
            and tenor in ("*", label[1])
            and offset in (None, label[2])
        ]

    def _select(self, key: str) -> Sequence[int]:
        rates, swaptions, caps = map(range, [0, *self._edges], self._edges)
        groups: dict[str, Sequence[int]] = {
            "vols": [*swaptions, *caps],
            "swaptions": swaptions,
            "caps": caps,
        }
        # "rates" moves both curves of a basis swap together, so its spread is not shifted.
        groups["rates"] = [k for k in rates if len(self._curve[k].parts) < 2]
        if key in groups:
            return groups[key]
        if self._places.get(key, -1) in rates:
            return [self._places[key]]
        if on_curve := [k for k in rates if f"{_key(self._curve[k].curve)} *" == key]:
            return on_curve
        if key.endswith(" cap"):
            return [k for name, k in self._places.items() if name.startswith(f"{key} ")]
        if self._places.get(key, -1) in caps:
            return [self._places[key]]
        same = self._places.get(_key(str(read_tenor(key))), -1)
        return [same] if same in rates else self._swaptions(key)

    def _members(self, label: str) -> np.ndarray:
        if (key := _key(label)) not in self._chosen:
            self._chosen[key] = np.array(self._select(key), int)
        if not self._chosen[key].size:
            near = [self._names[x] for x in difflib.get_close_matches(key[:60], self._names)]
            advice = f"the nearest are {listed(near)}" if near else f"give a label, {_GROUPS}"
            raise InputError(f"the market has no quote {label[:60]!r}; {advice}")
        return self._chosen[key]

    def _twist(self, label: str, sizes: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """Linear in the maturity between two tenors, and flat outside them."""
        match = re.fullmatch(r"(?:(.+) )?(\S+?) ?\.\. ?(\S+)", label.strip())
        ends = [x.years for x in map(read_tenor, match.groups()[1:] if match else ()) if x]
        if not match or len(ends) != 2 or len(sizes) != 2 or ends[0] >= ends[1]:
            raise InputError(
                f"{label[:60]!r}: a twist has two rising tenors and two shifts, such as "
                "2Y..30Y and -15..+15"
            )
        members = self._members(f"{match[1]} *" if match[1] else "rates")
        # A swap's last payment is some days after its tenor.
        tenors = (read_tenor(self._curve[k].label.rpartition(" ")[2]) for k in members)
        years = [
            x.years if x else self._curve[k].time for k, x in zip(members, tenors, strict=True)
        ]
        return members, np.interp(years, ends, sizes)

    def move(self, shifts: Mapping[Any, Any] | Sequence[tuple[Any, Any]]) -> Levels:
        """The sum of the shifts, as decimals."""
        total = np.zeros(len(self._levels))
        for label, value in shifts.items() if isinstance(shifts, Mapping) else shifts:
            name, (sizes, relative) = label_text(label), read_shift(value)
            is_twist = ".." in name or len(sizes) > 1
            members, size = (
                self._twist(name, sizes) if is_twist else (self._members(name), sizes[0])
            )
            total[members] += size * (self._levels[members] / 100 if relative else 1e-4)
        return Levels(*np.split(total, self._edges[:-1]))

    def fault_in(self, levels: Levels) -> str:
        """A message if some vol in `levels` is out of range, or else ""."""
        vols = np.append(levels.vols, levels.cap_vols)
        if not (bad := np.flatnonzero(~((vols >= 0) & (vols <= LARGEST_NORMAL_VOL)))).size:
            return ""
        others = f", and {len(bad) - 1} more are out of range" * (len(bad) > 1)
        return (
            f"the vol {point_name(self._vols[bad[0]])} would be {1e4 * vols[bad[0]]:.1f} bp{others}"
        )


def label_text(label: Any) -> str:
    """A label as text. One from `Buckets` may be a tuple."""
    if isinstance(label, str):
        return label
    if not isinstance(label, tuple) or len(label) not in (2, 3):
        raise InputError(f"{label!r} is not a label; give text, or one of `Market.vol_labels`")
    if cap_strike((str(label[0]), str(label[1]), 0.0)):
        return f"{label[0]} {label[1]}"
    return f"{label[0]} x {label[1]}" + "".join(f" {float(x):+g}" for x in label[2:])
