"""From the cells of vol tables to one set of normal vols."""

import functools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.errors import InputError, located
from jaxswap.formulas.conversion import black_to_normal_vol
from jaxswap.formulas.payoff import LARGEST_BLACK_VOL, LARGEST_NORMAL_VOL
from jaxswap.io import cells, units
from jaxswap.io.cells import Quantity
from jaxswap.io.settings import SOURCE_KEYS, Settings
from jaxswap.io.sheets import Notes, Sheet, fold
from jaxswap.io.vol_layouts import Cell, read_cells
from jaxswap.market.market import Market
from jaxswap.market.surface import VolPoint
from jaxswap.products.valuation import forward_rate

VOL_KEYS = (*SOURCE_KEYS, "offset_bp", "kind", "shift", "spread", "rows")
MOST_VOL_QUOTES = 100_000


class RawVol(NamedTuple):
    point: VolPoint
    number: Quantity
    place: str


class VolTable(NamedTuple):
    """One source's quotes, not yet scaled. `spread` is None unless the user said either way."""

    name: str
    quotes: list[RawVol]
    unit: str | None
    kind: str
    shift: float
    spread: bool | None


class _Vol(NamedTuple):
    value: float
    kind: str
    shift: float
    place: str


@functools.lru_cache(maxsize=256)
def _said(headings: tuple[str, ...]) -> tuple[str | None, str | None]:
    """The unit and the kind of vol that a cell's headings name."""
    text = " ".join(fold(heading).replace("_", " ") for heading in headings)
    # A title's "ATM+50 bp" gives an offset's unit, and "2% shift" a shift's.
    unit = cells.unit_in(
        re.sub(r"\d ?(bps?|%)|(offset|strike|shift)s? ?(in |\()(bps?|%)", "", text)
    )
    black = re.search(r"\b(black|log-?normal)\b", text)
    return unit, "black" if black else "normal" if re.search(
        r"\b(normal|bachelier)\b", text
    ) else None


def _offsets(sheet: Sheet, found: list[Cell], declared: float | None, notes: Notes) -> list[float]:
    given = list({cell.offset for cell in found if cell.offset})
    if len(given) > 1 and all(
        offset.value > 0 and offset.unit != "bp" and offset.value < 10 for offset in given
    ):
        raise InputError(
            f"{sheet.name}: these look like strikes; give offsets from the forward, in bp"
        )
    large = max((abs(offset.value) for offset in given), default=0) > 10
    unit = units.settle_unit(given, "bp" if large else None, units.OFFSETS, sheet.name, notes)
    offsets = [
        round(1e4 * units.decimal(cell.offset, unit), 6) + 0.0 if cell.offset else declared or 0.0
        for cell in found
    ]
    if declared is not None and (set(offsets) != {declared} or not abs(declared) <= 2500):
        raise InputError(
            f"{sheet.name}: offset_bp is {declared:g}, which the table's own offsets contradict or is absurd"
        )
    return offsets


def read_vols(settings: Settings, notes: Notes) -> VolTable:
    sheet = settings.sheet(notes)
    if sum(len(row.cells) for row in sheet.rows) > 20 * MOST_VOL_QUOTES:
        raise InputError(f"{sheet.name}: over the limit of {MOST_VOL_QUOTES:,} vol quotes")
    found, passed = read_cells(sheet, settings.choice("rows", ("expiry", "tenor")))
    offsets = _offsets(sheet, found, settings.get("offset_bp", float), notes)
    declared, kind, quotes = settings.unit, settings.choice("kind", ("normal", "black")), []
    for cell, offset in zip(found, offsets, strict=True):
        text, place = cell.row.at(cell.column), sheet.place(cell.row, cell.column)
        if cells.is_missing(text):
            continue
        if not (number := cells.quantity(text)):
            raise cells.unreadable(sheet, cell.row, cell.column, "a number")
        written, named = _said(cell.headings)
        if named and kind and named != kind:
            raise InputError(f"{place}: this is marked as a {named} vol, in a table of {kind} vols")
        kind, unit = kind or named, units.agree(declared, written, place)
        number = number if number.unit or declared else number._replace(unit=unit)
        quotes.append(RawVol(VolPoint(cell.expiry, cell.tenor, offset), number, place))
    if not quotes:
        raise InputError(f"{sheet.name}: there is no vol in it")
    if len(found) > len(quotes):
        notes.add(f"{sheet.name}: {len(found) - len(quotes)} of {len(found)} cells have no quote")
    if passed:
        notes.add(f"{sheet.name}: not read as vols: {', '.join(list(dict.fromkeys(passed))[:10])}")
    shift = settings.get("shift", float, 0.0)
    if shift and kind != "black":
        raise InputError(f'{settings.place}: a shift needs kind = "black"')
    if not 0 <= shift <= 0.25:
        raise InputError(f"{settings.place}: shift is {shift:g}; it must be a decimal (2% is 0.02)")
    return VolTable(
        sheet.name, quotes, declared, kind or "normal", shift, settings.get("spread", bool)
    )


def _add(known: dict[VolPoint, _Vol], point: VolPoint, vol: _Vol) -> None:
    largest = LARGEST_BLACK_VOL if vol.kind == "black" else LARGEST_NORMAL_VOL
    if not 0 < vol.value <= largest:
        raise InputError(
            f"{vol.place}: a {vol.kind} vol of {vol.value:.4g} for {point} is not above 0 and at "
            f"most {largest:g}; leave the cell empty if there is no quote"
        )
    old = known.setdefault(point, vol)
    if old[1:3] != vol[1:3] or abs(old.value - vol.value) > 1e-9 * vol.value:
        raise InputError(f"{vol.place}: the vol for {point} conflicts with that at {old.place}")


def _scale(table: VolTable) -> units.Scale:
    return units.BLACK_VOLS if table.kind == "black" else units.NORMAL_VOLS


def _are_spreads(
    table: VolTable, wings: list[RawVol], unit: str | None, known: dict[VolPoint, _Vol]
) -> bool:
    """Near the money a vol is close to the at-the-money vol, and a spread is close to zero."""
    nearest = min(abs(quote.point.offset_bp) for quote in wings)
    near = [quote for quote in wings if abs(quote.point.offset_bp) <= 2 * nearest]
    centres = [known.get(quote.point._replace(offset_bp=0.0)) for quote in near]
    ratios = [
        units.decimal(q.number, unit) / c.value for q, c in zip(near, centres, strict=True) if c
    ]
    return bool(ratios) and bool(np.median(ratios) < 0.5)


def _merge(tables: Sequence[VolTable], notes: Notes) -> dict[VolPoint, _Vol]:
    known: dict[VolPoint, _Vol] = {}
    settled: list[str | None] = []
    for table in tables:
        centres = [quote for quote in table.quotes if not quote.point.offset_bp]
        # A table of spreads may show its at-the-money column as zeros.
        centres = (
            centres
            if any(quote.number.value for quote in centres) or len(centres) == len(table.quotes)
            else []
        )
        numbers = [quote.number for quote in centres]
        settled.append(units.settle_unit(numbers, table.unit, _scale(table), table.name, notes))
        for point, number, place in centres:
            _add(
                known,
                point,
                _Vol(units.decimal(number, settled[-1]), table.kind, table.shift, place),
            )
    for table, unit in zip(tables, settled, strict=True):
        if wings := [quote for quote in table.quotes if quote.point.offset_bp]:
            _merge_wings(table, wings, unit, next(filter(None, settled), None), known, notes)
    return known


def _merge_wings(
    table: VolTable,
    wings: list[RawVol],
    unit: str | None,
    others_unit: str | None,
    known: dict[VolPoint, _Vol],
    notes: Notes,
) -> None:
    numbers = [quote.number for quote in wings]
    unknown = unit is None and any(number.unit is None for number in numbers)
    spread = table.spread
    if spread is None:
        spread = _are_spreads(table, wings, unit or others_unit, known)
        # Small numbers alone might be whole vols in a wrong unit. Spreads vary far more than vols.
        values = np.array([number.value for number in numbers])
        if spread and values.min() > 0.4 * np.median(values):
            if not unknown:
                units.settle_unit(
                    numbers,
                    unit,
                    _scale(table),
                    f"{table.name} (if spreads, say spread = true)",
                    notes,
                )
            raise InputError(
                f"{table.name}: say whether these are spreads over ATM (spread = true or false), and their unit"
            )
        if spread:
            notes.add(f"{table.name}: the smile quotes are read as spreads over the ATM vol")
    if not spread:
        unit = units.settle_unit(numbers, unit, _scale(table), table.name, notes)
    elif unknown:
        if (unit := others_unit) is None:
            raise InputError(f"{table.name}: give the unit of these spreads")
        notes.add(f"{table.name}: no unit is given; read as {unit}, like the ATM vols")
    for point, number, place in wings:
        value, centre = units.decimal(number, unit), known.get(point._replace(offset_bp=0.0))
        if spread and (centre is None or centre[1:3] != (table.kind, table.shift)):
            raise InputError(
                f"{place}: this spread has no {table.kind} ATM vol for {point} to add to"
            )
        _add(
            known,
            point,
            _Vol(
                value + (centre.value if spread and centre else 0), table.kind, table.shift, place
            ),
        )


def normal_vols(tables: Iterable[VolTable], market: Market, notes: Notes) -> dict[VolPoint, float]:
    """Every quote as a normal vol, in order of expiry, tenor and offset."""
    tables = list(tables)
    if sum(len(table.quotes) for table in tables) > MOST_VOL_QUOTES:
        raise InputError(f"{tables[-1].name}: over the limit of {MOST_VOL_QUOTES:,} vol quotes")
    known = dict(sorted(_merge(tables, notes).items(), key=lambda item: item[0].position))
    for point, vol in known.items():
        with located(vol.place):
            market._dated(point.expiry, point.tenor, None)
    vols = {point: vol.value for point, vol in known.items()}
    if black := [point for point, vol in known.items() if vol.kind == "black"]:
        grid = market._grid(black)
        forward: Any = np.asarray(forward_rate(market.curve, grid))
        values, shifts = np.array([(known[point].value, known[point].shift) for point in black]).T
        converted = black_to_normal_vol(
            forward, forward + np.asarray(grid.offset), grid.expiry, values, shift=shifts
        )
        for point, rate, value in zip(black, forward, np.asarray(converted), strict=True):
            if not 0 < value <= LARGEST_NORMAL_VOL:
                raise InputError(
                    f"{known[point].place}: the Black vol for {point} needs a forward ({rate:.2%}) "
                    f"and a strike above minus the shift ({known[point].shift:.2%})"
                )
            vols[point] = float(value)
    return vols
