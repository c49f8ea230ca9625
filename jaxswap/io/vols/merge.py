"""From tables of vols, of any unit and kind, to one set of normal vols."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxswap.core.errors import BadRows, InputError
from jaxswap.core.programs import program
from jaxswap.curves.curve import padded_curve
from jaxswap.formulas.conversion import black_to_normal_vol
from jaxswap.formulas.payoff import LARGEST_BLACK_VOL, LARGEST_NORMAL_VOL
from jaxswap.io.tables import units
from jaxswap.io.tables.text import Notes
from jaxswap.io.vols.file import RawVol, VolTable, check_count
from jaxswap.market.market import Market
from jaxswap.market.quoted import dated_points, quoted_swaptions
from jaxswap.market.surface import VolPoint
from jaxswap.products.batch import flat
from jaxswap.products.valuation import forward_rate


class Vol(NamedTuple):
    value: float
    kind: str
    shift: float
    place: str
    is_spread: bool


# By `VolPoint` or `CapPoint`.
_Known = dict[Any, Vol]


def _terms(table: VolTable, quote: RawVol) -> tuple[str, float]:
    return table.kind, table.shift if quote.shift is None else quote.shift


def _add(
    known: _Known, table: VolTable, quote: RawVol, value: float, is_spread: bool = False
) -> None:
    point, _, place, _ = quote
    largest = LARGEST_BLACK_VOL if table.kind == "black" else LARGEST_NORMAL_VOL
    if not 0 < value <= largest:
        raise InputError(
            f"{place}: a {table.kind} vol of {value:.4g} for {point} is not above 0 and at most "
            f"{largest:g}; leave the cell empty if there is no quote"
        )
    terms = _terms(table, quote)
    old = known.setdefault(point, new := Vol(value, *terms, place, is_spread))
    if old is not new and ((old.kind, old.shift) != terms or abs(old.value - value) > 1e-9 * value):
        raise InputError(f"{place}: the vol for {point} conflicts with that at {old.place}")


def _unit_of(table: VolTable, quotes: list[RawVol], unit: str | None, notes: Notes) -> str | None:
    scale = units.BLACK_VOLS if table.kind == "black" else units.NORMAL_VOLS
    return units.settle_unit([quote.number for quote in quotes], unit, scale, table.name, notes)


def outright_vols(tables: Sequence[VolTable], notes: Notes) -> _Known:
    """The quotes of tables of outright vols, as decimals. Black vols are not converted."""
    known: _Known = {}
    for table in tables:
        unit = _unit_of(table, table.quotes, table.unit, notes)
        for quote in table.quotes:
            _add(known, table, quote, units.decimal(quote.number, unit))
    return known


def _add_atm_vols(known: _Known, table: VolTable, notes: Notes) -> str | None:
    """Add the table's at-the-money vols, and return their unit."""
    atm_quotes = [quote for quote in table.quotes if not quote.point.offset_bp]
    # A table of spreads may show its at-the-money column as zeros.
    if len(atm_quotes) < len(table.quotes) and not any(quote.number.value for quote in atm_quotes):
        return table.unit
    unit = _unit_of(table, atm_quotes, table.unit, notes)
    for quote in atm_quotes:
        _add(known, table, quote, units.decimal(quote.number, unit))
    return unit


def _atm_vol(known: _Known, table: VolTable, quote: RawVol) -> float | None:
    """The quote's at-the-money vol, if there is one of the same kind."""
    vol = known.get(VolPoint(quote.point.expiry, quote.point.tenor, 0.0))
    return vol.value if vol and (vol.kind, vol.shift) == _terms(table, quote) else None


def _are_spreads(known: _Known, table: VolTable, wings: list[RawVol], unit: str | None) -> bool:
    """Whether smile quotes are spreads over the ATM vol: near the money those are near 0."""
    nearest = min(abs(quote.point.offset_bp) for quote in wings)
    ratios = [
        units.decimal(quote.number, unit) / atm_vol
        for quote in wings
        if abs(quote.point.offset_bp) <= 2 * nearest and (atm_vol := _atm_vol(known, table, quote))
    ]
    if not ratios or np.median(ratios) >= 0.5:
        return False
    # Small numbers alone might be vols in a wrong unit. Spreads vary far more than vols.
    values = np.array([quote.number.value for quote in wings])
    if values.min() > 0.4 * np.median(values) > 0:
        raise InputError(
            f"{table.name}: these are far below the ATM vols; give their unit, and say whether "
            "they are spreads over ATM (spread = true or false)"
        )
    return True


def _add_wings(
    known: _Known, table: VolTable, unit: str | None, atm_unit: str | None, notes: Notes
) -> None:
    """Add the table's other vols. Spreads with no `unit` take that of the at-the-money vols."""
    if not (wings := [quote for quote in table.quotes if quote.point.offset_bp]):
        return
    spread = table.spread
    if spread is None and (spread := _are_spreads(known, table, wings, unit or atm_unit)):
        notes.add(f"{table.name}: the smile quotes are read as spreads over the ATM vol")
    if not spread:
        unit = _unit_of(table, wings, unit, notes)
    elif unit is None and any(quote.number.unit is None for quote in wings):
        if (unit := atm_unit) is None:
            raise InputError(f"{table.name}: give the unit of these spreads")
        notes.add(f"{table.name}: no unit is given; read as {unit}, like the ATM vols")
    for quote in wings:
        base = _atm_vol(known, table, quote) if spread else 0.0
        if base is None:
            missing = f"no {table.kind} ATM vol for {quote.point}"
            raise InputError(f"{quote.place}: this spread has {missing} to add to")
        _add(known, table, quote, base + units.decimal(quote.number, unit), bool(spread))


def _shared_unit(tables: Sequence[VolTable], table_units: list[str | None]) -> str | None:
    """The unit of all the at-the-money vols, if they have only one."""
    shared = {
        quote.number.unit or unit
        for table, unit in zip(tables, table_units, strict=True)
        for quote in table.quotes
        if quote.number.value and not quote.point.offset_bp
    }
    return shared.pop() if len(shared) == 1 else None


@program()
def _normal_vols(forward: Array, strike: Array, expiry: Array, vol: Array, shift: Array) -> Array:
    return black_to_normal_vol(forward, strike, expiry, vol, shift=shift)


def _from_black(black: _Known, market: Market) -> dict[VolPoint, float]:
    grid = quoted_swaptions(market, list(black))
    forward = np.asarray(forward_rate(padded_curve(market.curve), grid))
    values, shifts = np.array([(vol.value, vol.shift) for vol in black.values()]).T
    strike = forward + np.asarray(grid.offset)
    for (point, vol), rate, lowest in zip(
        black.items(), forward, np.minimum(forward, strike), strict=True
    ):
        if not lowest + vol.shift > 0:
            raise InputError(
                f"{vol.place}: the Black vol for {point} needs a forward ({rate:.2%}) and a strike "
                f"above minus the shift ({vol.shift:.2%})"
            )
    # Padded, the same program serves a day with other quotes.
    terms = (forward, strike, np.asarray(grid.expiry), values, shifts)
    normal = np.asarray(_normal_vols(*(np.resize(x, flat(grid).size) for x in terms)))[: len(black)]
    for (point, vol), value in zip(black.items(), normal, strict=True):
        if not 0 < value <= LARGEST_NORMAL_VOL:
            raise InputError(f"{vol.place}: the Black vol for {point} has no believable normal vol")
    return dict(zip(black, normal.tolist(), strict=True))


def normal_vols(
    tables: Sequence[VolTable], market: Market, notes: Notes
) -> tuple[dict[VolPoint, float], list[bool]]:
    """Every quote as a normal vol, in order of expiry, tenor and offset; and which were spreads."""
    if tables:
        check_count(tables[-1].name, sum(len(table.quotes) for table in tables))
    known: _Known = {}
    table_units = [_add_atm_vols(known, table, notes) for table in tables]
    atm_unit = _shared_unit(tables, table_units)
    for table, unit in zip(tables, table_units, strict=True):
        _add_wings(known, table, unit, atm_unit, notes)
    known = dict(sorted(known.items(), key=lambda item: item[0].position))
    try:
        if known:
            dated_points(market, list(known))
    except BadRows as error:
        first = min(error.causes)
        raise InputError(f"{list(known.values())[first].place}: {error.causes[first]}") from None
    vols = {point: vol.value for point, vol in known.items()}
    black = {point: vol for point, vol in known.items() if vol.kind == "black"}
    vols |= _from_black(black, market) if black else {}
    return vols, [vol.is_spread for vol in known.values()]
