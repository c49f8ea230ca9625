"""Reading one table of vols, with what it says of their unit, kind and shift."""

import functools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxswap.core.errors import InputError, located
from jaxswap.io.settings import SOURCE_KEYS, Settings
from jaxswap.io.tables import cells, units
from jaxswap.io.tables.cells import Quantity
from jaxswap.io.tables.headers import DEEPEST, check_currency
from jaxswap.io.tables.sheets import Sheet
from jaxswap.io.tables.text import Notes, fold
from jaxswap.io.vols.cap_layouts import CapCell, is_cap_surface, read_cap_cells
from jaxswap.io.vols.layouts import Cell, read_cells
from jaxswap.market.conventions import Convention, currency_of
from jaxswap.market.surface import CapPoint, VolPoint

CAP_VOL_KEYS = (*SOURCE_KEYS, "kind", "shift")
VOL_KEYS = (*SOURCE_KEYS, "offset_bp", "kind", "shift", "spread", "rows")
MOST_VOL_QUOTES = 100_000
LARGEST_SHIFT = 0.25

_LARGEST_OFFSET_BP = 2500
_STRIKES = units.OFFSETS._replace(
    name="strikes", plausible=(0.0025, 0.24), possible=(0, 0.5), shown_in="percent"
)
_AMOUNT = r"(\d+(?:[.,]\d+)? ?(?:%|bps?))"
_SHIFT = re.compile(
    rf"shift(?:ed)?(?: by| of)?[ :=(]*(?:{_AMOUNT}|(0(?:[.,]\d+)?)\b)|{_AMOUNT} shift"
)
# A title's "ATM+50 bp" gives an offset's unit, and "shift (%)" or "Strike (forward + bp)" theirs.
_OTHERS_UNIT = re.compile(
    r"\d ?(bps?|%)|shifts? ?(in |\()(bps?|%)|(offset|strike|moneyness)(?:(?!vol)[^|,;])*"
)
_SHIFTED = re.compile(r"\b(shift(ed)?|displace(d|ment)|sln)(\b|black|log|vol)")
_KINDS = {
    # In a title, LN may be London.
    "black": re.compile(r"\b(black|log[- ]?normal|lognorm)(\b|76|vol)|\bln ?vol|^ln$"),
    "normal": re.compile(r"\b(?<!log[- ])(normal|bachelier)(\b|vol)"),
}


class RawVol(NamedTuple):
    """A vol as written, at a `VolPoint` or `CapPoint`. `shift` overrides its table's."""

    point: Any
    number: Quantity
    place: str
    shift: float | None = None


class VolTable(NamedTuple):
    """One source's quotes, not yet scaled. `spread` is None unless the user said either way."""

    name: str
    quotes: list[RawVol]
    unit: str | None
    kind: str
    shift: float
    spread: bool | None

    @property
    def of_caps(self) -> bool:
        return isinstance(self.quotes[0].point, CapPoint)


class _Stated(NamedTuple):
    """What a cell's headings say. They may call a vol `shifted` without giving the `shift`."""

    unit: str | None
    kinds: tuple[str, ...]
    shifted: bool
    shift: float | None


def check_count(name: str, count: int) -> None:
    if count > MOST_VOL_QUOTES:
        raise InputError(f"{name}: over the limit of {MOST_VOL_QUOTES:,} vol quotes")


@functools.lru_cache(maxsize=256)
def _stated_in(headings: tuple[str, ...]) -> _Stated:
    texts = [fold(heading[:2000]).replace("_", " ") for heading in headings]
    text = " | ".join(texts)
    match = _SHIFT.search(text)
    number = cells.quantity("".join(match.groups(""))) if match else None
    shift = units.decimal(number, None) if number else None
    shifted = shift != 0 and bool(_SHIFTED.search(text))
    # The heading nearest the cell decides.
    named = (tuple(kind for kind in _KINDS if _KINDS[kind].search(label)) for label in texts)
    kinds = next(filter(None, named), ())
    if shifted and "black" not in kinds:
        kinds = ("black", *kinds)
    return _Stated(cells.unit_in(_OTHERS_UNIT.sub("", text)), kinds, shifted, shift)


def _offsets(sheet: Sheet, cells: list[Cell], declared: float | None, notes: Notes) -> list[float]:
    """Each cell's offset in bp."""
    offsets = list({cell.offset for cell in cells if cell.offset})
    # No smile reaches past 10% from the forward, or starts 5% from it.
    sizes = [abs(offset.value) for offset in offsets if offset.value] or [0.0]
    large = max(sizes) > 10 or min(sizes) >= 5
    unit = units.settle_unit(offsets, "bp" if large else None, units.OFFSETS, sheet.name, notes)
    in_bp = {offset: round(1e4 * units.decimal(offset, unit), 6) + 0.0 for offset in offsets}
    if declared is not None and set(in_bp.values()) - {declared}:
        raise InputError(f"{sheet.name}: offset_bp is {declared:g}, but it has other offsets")
    return [in_bp[cell.offset] if cell.offset else declared or 0.0 for cell in cells]


def _kind_and_shift(settings: Settings, statements: dict[_Stated, str]) -> tuple[str, float]:
    """The table's one kind and shift. `statements` has the first place of each statement."""
    kind, shift = settings.choice("kind", ("normal", "black")), settings.get("shift", float)
    for (_, kinds, _, stated_shift), place in statements.items():
        if len(kinds) > 1 and kind is None:
            raise InputError(f"{place}: its headings say both normal and Black; give the kind")
        if kinds and (kind := kind or kinds[0]) not in kinds:
            raise InputError(f"{place}: this is marked as a {kinds[0]} vol, among {kind} vols")
        if shift is None:
            shift = stated_shift
        elif stated_shift is not None and abs(stated_shift - shift) > 1e-12:
            raise InputError(
                f"{place}: this has a shift of {stated_shift:g}, in a table of {shift:g}"
            )
    if shift is None and (
        places := [place for statement, place in statements.items() if statement.shifted]
    ):
        raise InputError(f"{places[0]}: this is marked as shifted; give the shift in market.toml")
    if shift and kind != "black":
        raise InputError(f'{settings.place}: a shift needs kind = "black"')
    if shift and not 0 < shift <= LARGEST_SHIFT:
        raise InputError(f"{settings.place}: shift is {shift:g}; it must be a decimal (2% is 0.02)")
    return kind or "normal", shift or 0.0


def _check_footers(sheet: Sheet, cells: Sequence[Cell | CapCell]) -> None:
    """Refuse a footer that mentions Black vols: it may or may not be about this table."""
    last = max(cell.row.number for cell in cells)
    for row in (*sheet.rows, *sheet.comments):
        if row.number > last and _stated_in((row.text,)).kinds == ("black",):
            raise InputError(f"{sheet.place(row)}: this footer speaks of Black vols; give the kind")


@functools.lru_cache(maxsize=256)
def _side(headings: tuple[str, ...]) -> str | None:
    """Bid or ask, if a cell's headings say just one."""
    sides = set(re.findall(r"\b(bid|ask)s?\b", fold(" ".join(headings)).replace("offer", "ask")))
    return sides.pop() if len(sides) == 1 else None


def _mids(name: str, quotes: list[RawVol], sides: list[str | None], notes: Notes) -> list[RawVol]:
    """The quotes, with a bid and an ask in separate rows or blocks replaced by their mid."""
    bids, asks, mids = (
        {x.point: x for x, side in zip(quotes, sides, strict=True) if side == wanted}
        for wanted in ("bid", "ask", None)
    )
    if not (bids and asks) or len(bids) + len(asks) < len(quotes) - sides.count(None):
        return quotes
    kept = [x for x, side in zip(quotes, sides, strict=True) if side is None]
    for point, quote in (bids | asks).items():
        if point in mids:
            continue
        pair = [x[point].number for x in (bids, asks) if point in x]
        if len(pair) < 2 or pair[0].unit != pair[1].unit or min(x.value for x in pair) <= 0:
            raise InputError(f"{quote.place}: this bid or ask has no other side in the same unit")
        mean = 0.5 * (pair[0].value + pair[1].value)
        kept.append(quote._replace(number=quote.number._replace(value=mean)))
    notes.add(f"{name}: where it has no mid, a quote is the mean of its bid and ask")
    return kept


def _sheet(settings: Settings, today: np.datetime64, convention: Convention, notes: Notes) -> Sheet:
    sheet = settings.sheet(today, notes)
    # No table has more than twenty cells to a quote, or, past its titles, more rows than quotes.
    check_count(sheet.name, len(sheet.rows) - DEEPEST)
    check_count(sheet.name, sum(len(row.cells) for row in sheet.rows) // 20)
    check_currency(sheet, currency_of(convention))
    return sheet


def read_vols(
    settings: Settings, today: np.datetime64, convention: Convention, notes: Notes
) -> VolTable:
    """A `[[vols]]` table: of swaptions, unless it can only be of caps."""
    offset_bp = settings.get("offset_bp", float)
    if offset_bp and not 1 <= abs(offset_bp) <= _LARGEST_OFFSET_BP:
        allowed = f"in bp, and at most {_LARGEST_OFFSET_BP}"
        raise InputError(f"{settings.place}: offset_bp is {offset_bp:g}; it must be {allowed}")
    sheet = _sheet(settings, today, convention, notes)
    if settings.values.keys() <= set(CAP_VOL_KEYS) and is_cap_surface(sheet):
        notes.add(f"{sheet.name}: it has strikes and no swap tenor, so it is read as cap vols")
        return _cap_table(settings, sheet, read_cap_cells(sheet, today, convention, notes), notes)
    rows_are = settings.choice("rows", ("expiry", "tenor"))
    vol_cells, others = read_cells(sheet, rows_are, today, convention, notes)
    offsets = _offsets(sheet, vol_cells, offset_bp, notes)
    points = [VolPoint(x.expiry, x.tenor, k) for x, k in zip(vol_cells, offsets, strict=True)]
    return _table(settings, sheet, vol_cells, points, others, notes)


def read_cap_vols(
    settings: Settings, today: np.datetime64, convention: Convention, notes: Notes
) -> VolTable:
    sheet = _sheet(settings, today, convention, notes)
    return _cap_table(settings, sheet, read_cap_cells(sheet, today, convention, notes), notes)


def _cap_table(
    settings: Settings, sheet: Sheet, cap_cells: list[CapCell], notes: Notes
) -> VolTable:
    strikes = list({cell.strike for cell in cap_cells if cell.strike})
    unit = units.settle_unit(strikes, None, _STRIKES, sheet.name, notes)
    rates = {strike: round(units.decimal(strike, unit), 12) + 0.0 for strike in strikes}
    points = [CapPoint(cell.maturity, cell.strike and rates[cell.strike]) for cell in cap_cells]
    return _table(settings, sheet, cap_cells, points, set(), notes)


def _table(
    settings: Settings,
    sheet: Sheet,
    vol_cells: Sequence[Cell | CapCell],
    points: Sequence[VolPoint | CapPoint],
    others: set[str],
    notes: Notes,
) -> VolTable:
    declared, quotes, sides, first_places = settings.unit, [], [], dict[_Stated, str]()
    for cell, point in zip(vol_cells, points, strict=True):
        text, place = cell.row.at(cell.column), sheet.place(cell.row, cell.column)
        if cells.is_missing(text):
            continue
        if not (number := cells.quantity(text)):
            raise sheet.unreadable(cell.row, cell.column, "a number")
        with located(place):
            for period in point:
                cells.check_days(period)
        statement = _stated_in(cell.headings)
        first_places.setdefault(statement, place)
        unit = units.cell_unit(number, units.agree(declared, statement.unit, place))
        quotes.append(RawVol(point, number._replace(unit=unit), place))
        sides.append(_side(cell.headings))
        check_count(sheet.name, len(quotes))
    if not quotes:
        raise InputError(f"{sheet.name}: there is no vol in it")
    if len(vol_cells) > len(quotes):
        notes.add(
            f"{sheet.name}: {len(vol_cells) - len(quotes)} of {len(vol_cells)} cells have no quote"
        )
    kind, shift = _kind_and_shift(settings, first_places)
    stacked = any(re.match("shift|displace", name) for name in others)
    if kind == "black" and stacked and settings.get("shift", float) is None:
        raise InputError(f"{sheet.name}: its rows of shifts are not read; give the shift")
    if settings.get("kind", str) is None and not any(statement.kinds for statement in first_places):
        _check_footers(sheet, vol_cells)
    if shift and settings.get("shift", float) is None:
        notes.add(f"{sheet.name}: read as Black vols with a shift of {shift:.2%}, as it says")
    elif kind == "black" and settings.get("kind", str) is None:
        notes.add(f"{sheet.name}: read as Black vols, as it says")
    quotes = _mids(sheet.name, quotes, sides, notes)
    return VolTable(sheet.name, quotes, declared, kind, shift, settings.get("spread", bool))
