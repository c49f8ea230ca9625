"""Units: declared, written in a header, or inferred where only one reading is plausible."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.io.tables.cells import Quantity, unit_in
from jaxswap.io.tables.text import Notes

# How many of each unit make 1. Daily vols are per business day, 252 to the year.
PER_ONE = {"decimal": 1.0, "percent": 100.0, "bp": 1e4, "bp/day": 1e4 / math.sqrt(252)}
LARGEST_RATE = 1.0


class Scale(NamedTuple):
    """What a kind of number looks like, as decimals.

    A unit is inferred if it alone puts the numbers' `level` in the `plausible` range, and a
    declared one is refused if it puts it outside the `possible` range.
    """

    name: str
    units: tuple[str, ...]
    level: Callable[[Any], Any]
    plausible: tuple[float, float]
    possible: tuple[float, float]
    shown_in: str


def _upper_quartile(values: np.ndarray) -> Any:
    return np.quantile(np.abs(values), 0.75, method="nearest")


_PLAIN = ("decimal", "percent", "bp")
RATES = Scale("rates", _PLAIN, _upper_quartile, (0.001, 0.15), (0.0006, LARGEST_RATE), "percent")
NORMAL_VOLS = Scale("normal vols", tuple(PER_ONE), np.median, (0.0015, 0.025), (0.0008, 0.04), "bp")
BLACK_VOLS = Scale("Black vols", _PLAIN[:2], np.median, (0.03, 3.0), (0.02, 5.0), "percent")
OFFSETS = Scale("strike offsets", _PLAIN, lambda x: np.abs(x).max(), (0.0011, 0.1), (0, 0.25), "bp")


def declared_unit(value: str) -> str:
    if (unit := unit_in(value)) is None:
        raise InputError(f"unit is {value!r}; it must be one of {', '.join(PER_ONE)}")
    return unit


def agree(declared: str | None, written: str | None, place: str) -> str | None:
    """The unit from the settings or a header, which must agree. "bp" agrees with "bp/day"."""
    if declared and written and declared != written and (declared, written) != ("bp/day", "bp"):
        raise InputError(f"{place}: the header says {written}, but the unit is given as {declared}")
    return declared or written


def cell_unit(number: Quantity, unit: str | None) -> str | None:
    """A cell's unit, or else its table's. "bp" in a table of "bp/day" is "bp/day"."""
    return unit if number.unit is None or (unit, number.unit) == ("bp/day", "bp") else number.unit


def decimal(number: Quantity, unit: str | None) -> float:
    return number.value / PER_ONE[cell_unit(number, unit) or "decimal"]


def _shown(level: float, scale: Scale) -> str:
    suffix = "%" if scale.shown_in == "percent" else " bp"
    return f"{level * PER_ONE[scale.shown_in]:.4g}{suffix}"


def _inferred(bare: np.ndarray, scale: Scale, place: str, notes: Notes) -> str:
    level, (low, high) = float(scale.level(bare)), scale.plausible
    fitting = [name for name in scale.units if low <= level / PER_ONE[name] <= high]
    if len(fitting) != 1:
        could = f"could be {' or '.join(fitting)}" if fitting else "fit no unit"
        raise InputError(
            f"{place}: {scale.name} of about {level:.4g} {could}; "
            "give the unit in the header or in market.toml"
        )
    about = _shown(level / PER_ONE[fitting[0]], scale)
    notes.add(f"{place}: no unit is given; read as {fitting[0]}, for {scale.name} of about {about}")
    return fitting[0]


def settle_unit(
    numbers: Sequence[Quantity], unit: str | None, scale: Scale, place: str, notes: Notes
) -> str | None:
    """The unit of the `numbers` that have none: `unit`, or inferred. Absurd levels raise."""
    bare = np.array([number.value for number in numbers if number.unit is None])
    if unit is None and bare.any():
        unit = _inferred(bare, scale, place, notes)
    level = float(scale.level(np.array([decimal(number, unit) for number in numbers] or [0.0])))
    if level and not scale.possible[0] <= level <= scale.possible[1]:
        black = scale is NORMAL_VOLS and level > 0.1
        hint = '; if they are Black vols, say kind = "black"' if black else ""
        raise InputError(
            f"{place}: read as {unit or numbers[0].unit or 'written'}, the {scale.name} are about "
            f"{_shown(level, scale)}, which is absurd; check the unit{hint}"
        )
    return unit
