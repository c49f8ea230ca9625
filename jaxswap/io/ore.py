"""Market data files of the Open Source Risk Engine: the quotes that one currency needs."""

import dataclasses
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxswap.errors import InputError, located
from jaxswap.io import cells
from jaxswap.io.cells import Quantity
from jaxswap.io.curve_file import MOST_CURVE_QUOTES
from jaxswap.io.date_cells import contract_month
from jaxswap.io.ore_lines import Line, read_lines
from jaxswap.io.text import Notes, listed
from jaxswap.io.units import LARGEST_RATE
from jaxswap.io.vols_file import LARGEST_SHIFT, RawVol, VolTable
from jaxswap.market.conventions import STANDARD, Convention
from jaxswap.market.dates import MONTH, Tenor, as_tenor, read_tenor
from jaxswap.market.instruments import OVERNIGHT, Instrument, Quoter, index_name
from jaxswap.market.surface import VolPoint

_OVERNIGHT = {"USD": "USD-SOFR", "GBP": "GBP-SONIA", "EUR": "EUR-ESTR"}
_INDICES = {
    "USD": ("SOFR", "USD-SOFR"),
    "GBP": ("SONIA", "GBP-SONIA"),
    "EUR": ("ESTER", "ESTR", "EUR-ESTER", "EUR-ESTR"),
}
_OVERNIGHT_LAGS = {"0D": "ON", "1D": "TN", "2D": "SN"}
# When two quotes end on one date, the earlier in this list sets the pillar.
_PREFERENCE = ("IR_SWAP", "BASIS_SWAP", "MM", "FRA", "MM_FUTURE", "OI_FUTURE")


class OreMarket(NamedTuple):
    today: np.datetime64
    convention: Convention
    instruments: list[Instrument]
    vols: list[VolTable]


def _currency(name: str, lines: list[Line]) -> str:
    def mentioned(kind: str) -> set[str]:
        return {line.key[2] for line in lines if line.key[0] == kind and len(line.key) > 2}

    found = sorted((mentioned("SWAPTION") or mentioned("IR_SWAP")) & _OVERNIGHT.keys())
    if len(found) > 1:
        raise InputError(f"{name}: it has {listed(found)}; name a convention in a market.toml")
    if not found:
        raise InputError(f"{name}: it has no swaptions or swaps in USD, GBP or EUR")
    return found[0]


def _own_fields(line: Line, currency: str) -> tuple[str, ...] | None:
    """The key after its currency and index, unless it is for another of either."""
    if line.key[2:3] != (currency,) or len(line.key) < 5:
        return None
    fields = line.key[3:]
    if fields[0] in _INDICES[currency] or (currency == "EUR" and "EURIBOR" in fields[0]):
        return fields[1:]
    return fields if read_tenor(fields[0]) is not None or fields[0][:1].isdigit() else None


def _relevant(lines: list[Line], currency: str, own: Convention) -> list[Line]:
    """The lines, less vols on another index and unnamed twins of quotes that name the index."""

    def index_of(line: Line) -> str:
        named = line.key[3] if line.key[2:3] == (currency,) and len(line.key) > 3 else ""
        return "overnight" if named in _INDICES[currency] else "term" if "IBOR" in named else ""

    def group(line: Line) -> str | None:
        is_ois = line.key[0] == "IR_SWAP" and line.key[-2] == "1D"
        return "ois" if is_ois else "vol" if line.key[-1] == "ATM" or "SMILE" in line.key else None

    wanted = {"ois": "overnight", "vol": "overnight" if own.overnight else "term"}
    relevant = [line for line in lines if group(line) is None]
    for name, index in wanted.items():
        members = [line for line in lines if group(line) == name]
        named = [line for line in members if index_of(line) == index]
        if name == "vol" and not any(line.key[0] == "SWAPTION" for line in named):
            named = []
        relevant += named or [line for line in members if not index_of(line)]
    return relevant


def _instrument(
    line: Line, today: np.datetime64, currency: str, own: Convention
) -> Instrument | None:
    def quoter(index: str, lag: str = "") -> Quoter | None:
        name = _OVERNIGHT[currency] if index == "1D" else f"{currency}-EURIBOR-{index}"
        if name not in STANDARD or (own.overnight and index != "1D"):
            return None
        convention = own if index_name(own) == index_name(STANDARD[name]) else STANDARD[name]
        if lag == "0D":
            convention = dataclasses.replace(convention, spot_lag=0)
        return Quoter(today, convention, line.place)

    value = line.value
    is_basis = line.key[:2] == ("BASIS_SWAP", "BASIS_SPREAD")
    if is_basis and set(line.key[2:5]) == {"3M", "6M", currency} and (source := quoter("6M")):
        return source.basis(as_tenor("the tenor", line.key[-1]), Tenor(3), value)
    match (*line.key[:2], *(_own_fields(line, currency) or ())):
        case ("MM", "RATE", lag, "1D") if lag in _OVERNIGHT_LAGS and (source := quoter("1D")):
            return source.overnight(_OVERNIGHT_LAGS[lag], int(lag[0]), value)
        case ("MM", "RATE", "0D" | "2D" as lag, term) if source := quoter(term, lag):
            return source.deposit(as_tenor("the tenor", term), value)
        case ("FRA", "RATE", start, term) if term != "1D" and (source := quoter(term)):
            first = as_tenor("the start", start).months
            return source.fra(first, first + as_tenor("the tenor", term).months, value)
        case ("IR_SWAP", "RATE", "0D" | "1D" | "2D" as lag, index, term):
            source = quoter(index, lag)
            return source.swap(as_tenor("the tenor", term), value) if source else None
        case ("MM_FUTURE" | "OI_FUTURE" as kind, "PRICE", expiry, _, "3M"):
            source = quoter("3M" if kind == "MM_FUTURE" else "1D")
            if source and (month := contract_month(expiry, today)) is not None:
                # An overnight future is named here by the month in which its period ends.
                return source.future(month - 3 * (kind == "OI_FUTURE") * MONTH, (100 - value) / 100)
    return None


def _vol(line: Line, currency: str) -> RawVol | None:
    match (*line.key[:1], *(_own_fields(line, currency) or ())):
        case ("SWAPTION", expiry, tenor, "ATM"):
            offset = 0.0
        case ("SWAPTION", expiry, tenor, "SMILE", text) if number := cells.quantity(text):
            if abs(number.value) > 0.25:
                raise InputError(f"an offset of {text} is absurd; ORE offsets are decimals")
            offset = round(1e4 * number.value, 6) + 0.0
            # A spread of zero at the money says nothing.
            if not offset and not line.value:
                return None
        case _:
            return None
    point = VolPoint(as_tenor("the expiry", expiry), as_tenor("the tenor", tenor), offset)
    return RawVol(point, Quantity(line.value, "decimal"), line.place)


def _select(found: list[tuple[Line, Instrument]], convention: Convention) -> list[Instrument]:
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
    today, lines, elsewhen = read_lines(name, text, date, notes)
    currency = _currency(name, lines) if convention is None else convention.name[:3]
    if currency not in _OVERNIGHT:
        raise InputError(f"{name}: an ORE file needs a convention based on a standard one")
    if convention is None:
        convention = _default_convention(lines, currency)
        notes.add(f"{name}: an ORE file dated {today}, read as {convention.name}")
    found, vols = list[tuple[Line, Instrument]](), dict[str, list[RawVol]]()
    for line in _relevant(lines, currency, convention):
        with located(line.place):
            if instrument := _instrument(line, today, currency, convention):
                if abs(rate := instrument.rate) > LARGEST_RATE:
                    raise InputError(f"a rate of {rate:.0%} is absurd; ORE quotes are decimals")
                found.append((line, instrument))
            elif vol := _vol(line, currency):
                vols.setdefault(line.key[1], []).append(vol)
        if len(found) > 3 * MOST_CURVE_QUOTES:
            raise InputError(f"{name}: over the limit of {3 * MOST_CURVE_QUOTES:,} curve quotes")
    instruments, tables = _select(found, convention), _vol_table(name, vols, lines, currency)
    if not any(instrument.curve == index_name(convention) for instrument in instruments):
        raise InputError(f"{name}: it has no deposit, future or swap for {convention.name}")
    used = {i.place for i in instruments} | {v.place for table in tables for v in table.quotes}
    unused = Counter(line.key[0] for line in lines if line.place not in used)
    unused += Counter({"blank or of other dates": elsewhen})
    if unused:
        kinds = listed(f"{count} {kind}" for kind, count in unused.most_common())
        total = len(lines) + elsewhen
        notes.add(f"{name}: {unused.total()} of {total} quotes are not used ({kinds})")
    return OreMarket(today, convention, instruments, tables)


def _default_convention(lines: list[Line], currency: str) -> Convention:
    """EUR swaptions are on six-month Euribor, unless the file says or has only something else."""
    keys = [line.key for line in lines if currency in line.key]
    on_overnight = any(key[0] == "SWAPTION" and set(key) & set(_INDICES[currency]) for key in keys)
    indices = {key[-2] for key in keys if key[0] == "IR_SWAP"}
    if currency != "EUR" or on_overnight or not indices & {"3M", "6M"}:
        return STANDARD[_OVERNIGHT[currency]]
    basis = any(key[0] == "BASIS_SWAP" and {"3M", "6M"} <= set(key[2:4]) for key in keys)
    return STANDARD["EUR-EURIBOR-6M" if basis or "6M" in indices else "EUR-EURIBOR-3M"]


def _vol_table(
    name: str, vols: dict[str, list[RawVol]], lines: list[Line], currency: str
) -> list[VolTable]:
    if "RATE_NVOL" in vols:
        return [VolTable(name, vols["RATE_NVOL"], "decimal", "normal", 0.0, None)]
    if "RATE_LNVOL" in vols:
        return [VolTable(name, vols["RATE_LNVOL"], "decimal", "black", 0.0, None)]
    if "RATE_SLNVOL" in vols:
        shifts = {line.value for line in lines if line.key[:3] == ("SWAPTION", "SHIFT", currency)}
        if len(shifts) != 1 or not 0 <= min(shifts) <= LARGEST_SHIFT:
            raise InputError(f"{name}: shifted vols need one SWAPTION/SHIFT decimal for all tenors")
        return [VolTable(name, vols["RATE_SLNVOL"], "decimal", "black", shifts.pop(), None)]
    return []
