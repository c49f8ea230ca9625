"""Market data files of the Open Source Risk Engine: lines of date, key and value."""

import dataclasses
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxswap.errors import InputError, located
from jaxswap.io import cells
from jaxswap.io.cells import Quantity
from jaxswap.io.curve_file import MOST_CURVE_QUOTES
from jaxswap.io.date_cells import DateReader, contract_month
from jaxswap.io.sheets import Notes
from jaxswap.io.vols_file import RawVol, VolTable
from jaxswap.market.conventions import STANDARD, Convention
from jaxswap.market.dates import Tenor, as_tenor, read_tenor
from jaxswap.market.instruments import OVERNIGHT, Instrument, Quoter, index_name
from jaxswap.market.surface import VolPoint

_OVERNIGHT = {"USD": "USD-SOFR", "GBP": "GBP-SONIA", "EUR": "EUR-ESTR"}
_INDICES = {
    "USD": ("SOFR", "USD-SOFR"),
    "GBP": ("SONIA", "GBP-SONIA"),
    "EUR": ("ESTER", "ESTR", "EUR-ESTER", "EUR-ESTR"),
}
_LINE = re.compile(r'"?([^\s,;"]+)"?[\s,;]+"?([A-Za-z_]+/[^\s,;"]+)"?[\s,;]+"?([^\s;"]+?)"?[\s,;]*')
# When two quotes end on one date, the earlier in this list sets the pillar.
_PREFERENCE = ("IR_SWAP", "BASIS_SWAP", "MM", "FRA", "MM_FUTURE", "OI_FUTURE")


class _Line(NamedTuple):
    key: tuple[str, ...]
    value: float
    place: str


class OreMarket(NamedTuple):
    today: np.datetime64
    convention: Convention
    instruments: list[Instrument]
    vols: list[VolTable]


def looks_like_ore(text: str) -> bool:
    return any(
        _LINE.fullmatch(line.strip()) for line in text[:65536].split("\n") if len(line) < 300
    )


def _lines(
    name: str, text: str, wanted: np.datetime64 | None
) -> tuple[np.datetime64, list[_Line], int]:
    """The date, its lines, and how many lines have another."""
    found = []
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        place = f"{name}, row {number}"
        if match := len(line) < 300 and _LINE.fullmatch(line):
            found.append((match[1], match[2], match[3], place))
        elif not line.startswith("#") and line.strip(",; \t") and (found or "/" in line):
            raise InputError(f"{place}: {line[:60]!r} is not a date, a key and a value")
    # ORE writes the day first when the year is last.
    read, days = DateReader(["31/01/2000"]), {}
    for date, _, _, place in found:
        if date not in days and days.setdefault(date, read(date)) is None:
            raise InputError(f"{place}, column 1: {date!r} is not a date")
    dates = sorted({day for day in days.values() if day is not None})
    if (wanted is None and len(dates) != 1) or (wanted is not None and wanted not in dates):
        listed = ", ".join(map(str, dates[:10]))
        raise InputError(
            f"{name}: its quotes are dated {listed}; name one as date in a market.toml"
        )
    today, lines = dates[0] if wanted is None else wanted, []
    for date, key, value, place in found:
        if days[date] == today and not cells.is_missing(value):
            if not (quote := cells.quantity(value)) or quote.unit:
                raise InputError(f"{place}, column 3: {value!r} is not a decimal number")
            lines.append(_Line(tuple(key.upper().split("/")), quote.value, place))
    return today, lines, len(found) - len(lines)


def _currency(name: str, lines: list[_Line]) -> str:
    def mentioned(kind: str) -> set[str]:
        return {line.key[2] for line in lines if line.key[0] == kind and len(line.key) > 2}

    found = sorted((mentioned("SWAPTION") or mentioned("IR_SWAP")) & _OVERNIGHT.keys())
    if len(found) != 1:
        have = (
            f"it has {', '.join(found)}; name a convention in a market.toml"
            if found
            else "it has none"
        )
        raise InputError(
            f"{name}: needs the swaptions or swaps of one of USD, GBP and EUR, and {have}"
        )
    return found[0]


def _own_fields(line: _Line, currency: str) -> tuple[str, ...] | None:
    """The key after its currency and index, unless it is for another of either."""
    if line.key[2:3] != (currency,) or len(line.key) < 5:
        return None
    fields = line.key[3:]
    if fields[0] in _INDICES[currency] or (currency == "EUR" and "EURIBOR" in fields[0]):
        return fields[1:]
    return fields if read_tenor(fields[0]) is not None or fields[0][:1].isdigit() else None


def _instrument(
    line: _Line, today: np.datetime64, currency: str, own: Convention
) -> Instrument | None:
    def quoter(index: str, lag: str = "") -> Quoter | None:
        standard = _OVERNIGHT[currency] if index == "1D" else f"{currency}-EURIBOR-{index}"
        if standard not in STANDARD or (own.overnight and index != "1D"):
            return None
        convention = (
            own if index_name(own) == index_name(STANDARD[standard]) else STANDARD[standard]
        )
        if lag == "0D":
            convention = dataclasses.replace(convention, spot_lag=0)
        return Quoter(today, convention, line.place)

    value, source = line.value, None
    if line.key[:2] == ("BASIS_SWAP", "BASIS_SPREAD") and set(line.key[2:5]) == {
        "3M",
        "6M",
        currency,
    }:
        source = quoter("6M")
        return source and source.basis(as_tenor("the tenor", line.key[-1]), Tenor(3), value)
    match (*line.key[:2], *(_own_fields(line, currency) or ())):
        case ("MM", "RATE", "0D" | "1D" | "2D" as lag, "1D") if source := quoter("1D"):
            return source.overnight(("ON", "TN", "SN")[int(lag[0])], int(lag[0]), value)
        case ("MM", "RATE", lag, term) if source := quoter(term, lag):
            return source.deposit(as_tenor("the tenor", term), value)
        case ("FRA", "RATE", start, term) if source := quoter(term):
            first = as_tenor("the start", start).months
            return source.fra(first, first + as_tenor("the tenor", term).months, value)
        case ("IR_SWAP", "RATE", "0D" | "1D" | "2D" as lag, index, term) if source := quoter(
            index, lag
        ):
            return source.swap(as_tenor("the tenor", term), value)
        case ("MM_FUTURE" | "OI_FUTURE" as kind, "PRICE", expiry, _, "3M"):
            source, month = (
                quoter("3M" if kind == "MM_FUTURE" else "1D"),
                contract_month(expiry, today),
            )
            if source and month is not None:
                # An overnight future is named here by the month in which its period ends.
                return source.future(month - (3 if kind == "OI_FUTURE" else 0), (100 - value) / 100)
    return None


def _vol(line: _Line, currency: str) -> RawVol | None:
    match (*line.key[:1], *(_own_fields(line, currency) or ())):
        case ("SWAPTION", expiry, tenor, "ATM"):
            offset = 0.0
        case ("SWAPTION", expiry, tenor, "SMILE", text) if number := cells.quantity(text):
            offset = round(1e4 * number.value, 6) + 0.0
            # A spread of zero at the money says nothing.
            if not offset and not line.value:
                return None
        case _:
            return None
    point = VolPoint(as_tenor("the expiry", expiry), as_tenor("the tenor", tenor), offset)
    return RawVol(point, Quantity(line.value, "decimal"), line.place)


def _select(found: list[tuple[_Line, Instrument]], convention: Convention) -> list[Instrument]:
    """The quotes of the curves that the convention needs, one to a pillar."""
    projection = index_name(convention)
    direct = any(line.key[0] == "IR_SWAP" and i.curve == projection for line, i in found)
    needed = {OVERNIGHT, projection} | ({"3M"} if projection == "6M" and not direct else set())
    chosen: dict[tuple[str, float], list[Instrument]] = {}
    for line, new in sorted(found, key=lambda pair: _PREFERENCE.index(pair[0].key[0])):
        if new.curve in needed and not (direct and line.key[0] == "BASIS_SWAP"):
            same = chosen.setdefault((new.curve, new.time), [])
            same += [new] if not same or same[0].label == new.label else []
    return [instrument for same in chosen.values() for instrument in same]


def read_ore(
    name: str, text: str, notes: Notes, date: np.datetime64 | None, convention: Convention | None
) -> OreMarket:
    today, lines, elsewhen = _lines(name, text, date)
    currency = _currency(name, lines) if convention is None else convention.name[:3]
    if currency not in _OVERNIGHT:
        raise InputError(f"{name}: an ORE file needs a convention based on a standard one")
    if convention is None:
        convention = _default_convention(lines, currency)
        notes.add(f"{name}: an ORE file dated {today}, read as {convention.name}")
    found, vols, unused = [], {}, Counter[str]()
    for line in lines:
        with located(line.place):
            if instrument := _instrument(line, today, currency, convention):
                if abs(instrument.rate) > 0.6:
                    raise InputError(
                        f"a rate of {instrument.rate:.0%} is absurd; ORE quotes are decimals"
                    )
                found.append((line, instrument))
            elif vol := _vol(line, currency):
                vols.setdefault(line.key[1], []).append(vol)
    instruments = _select(found, convention)
    if len(instruments) > 3 * MOST_CURVE_QUOTES:
        raise InputError(f"{name}: over the limit of {3 * MOST_CURVE_QUOTES:,} curve quotes")
    tables = _vol_table(name, vols, lines, currency)
    places = {quote.place for quote in (*instruments, *(v for t in tables for v in t.quotes))}
    unused.update(line.key[0] for line in lines if line.place not in places)
    unused.update({"other dates or blank": elsewhen} if elsewhen else {})
    if unused:
        kinds = ", ".join(f"{count} {kind}" for kind, count in unused.most_common(8))
        notes.add(
            f"{name}: {unused.total()} of {len(lines) + elsewhen} quotes are not used ({kinds})"
        )
    return OreMarket(today, convention, instruments, tables)


def _default_convention(lines: list[_Line], currency: str) -> Convention:
    """EUR swaptions are on six-month Euribor, unless the file says or has only something else."""
    keys = [line.key for line in lines if currency in line.key]
    on_overnight = any(key[0] == "SWAPTION" and set(key) & set(_INDICES[currency]) for key in keys)
    indices = {key[-2] for key in keys if key[0] == "IR_SWAP"}
    if currency != "EUR" or on_overnight or not indices & {"3M", "6M"}:
        return STANDARD[_OVERNIGHT[currency]]
    basis = any(key[0] == "BASIS_SWAP" and {"3M", "6M"} <= set(key[2:4]) for key in keys)
    return STANDARD["EUR-EURIBOR-6M" if basis or "6M" in indices else "EUR-EURIBOR-3M"]


def _vol_table(
    name: str, vols: dict[str, list[RawVol]], lines: list[_Line], currency: str
) -> list[VolTable]:
    if "RATE_NVOL" in vols:
        return [VolTable(name, vols["RATE_NVOL"], "decimal", "normal", 0.0, None)]
    if "RATE_LNVOL" in vols:
        return [VolTable(name, vols["RATE_LNVOL"], "decimal", "black", 0.0, None)]
    if "RATE_SLNVOL" in vols:
        shifts = {line.value for line in lines if line.key[:3] == ("SWAPTION", "SHIFT", currency)}
        if len(shifts) != 1:
            raise InputError(f"{name}: shifted vols need one SWAPTION/SHIFT value for all tenors")
        return [VolTable(name, vols["RATE_SLNVOL"], "decimal", "black", shifts.pop(), None)]
    return []
