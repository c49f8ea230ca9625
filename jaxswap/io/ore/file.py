"""From an ORE market data file to the quotes that one currency needs."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.io.ore import keys
from jaxswap.io.ore.caps import cap_table
from jaxswap.io.ore.curves import convention_on, curve_quotes
from jaxswap.io.ore.lines import read_lines
from jaxswap.io.ore.vols import vol_tables
from jaxswap.io.tables.text import Notes
from jaxswap.io.vols.file import VolTable
from jaxswap.market.conventions import Convention
from jaxswap.market.instruments import OVERNIGHT, Instrument, index_name

_FIRST_ESTR = np.datetime64("2019-10-02")


class OreMarket(NamedTuple):
    today: np.datetime64
    convention: Convention
    instruments: list[Instrument]
    indices: dict[str, Convention]
    vols: list[VolTable]


def read_ore(
    name: str,
    text: str,
    notes: Notes,
    date: np.datetime64 | None,
    convention: Convention | None,
    untagged: bool = False,
) -> OreMarket:
    today, lines, other_dates = read_lines(name, text, date, notes)
    currency = (
        keys.currency_in(name, lines) if convention is None else keys.currency_for(convention)
    )
    if currency not in keys.OVERNIGHT_NAMES:
        raise InputError(f"{name}: an ORE file needs a convention based on a standard one")
    caps = [line for line in lines if line.key[:3:2] == ("CAPFLOOR", currency)]
    others = [line for line in lines if line.key[:3:2] != ("CAPFLOOR", currency)]
    quotes = keys.quotes_in(others, currency, unused := keys.Unused())
    if convention is None:
        convention = keys.default_convention(quotes, currency)
        notes.add(f"{name}: an ORE file dated {today}, read as {convention.name}")
    quotes = keys.on_own_index(quotes, today, convention, untagged, unused)
    rates = [quote for quote in quotes if quote.fields[0] != "SWAPTION"]
    instruments = curve_quotes(name, rates, today, convention, unused)
    # An overnight rate alone is no curve.
    if not any(x.curve == index_name(convention) and x.time > 6 / 365 for x in instruments):
        reasons = (f"{len(x)} not used, {reason}" for reason, x in unused.items() if x)
        lacking = f"it has no term deposit, future or swap for {convention.name}"
        raise InputError("; ".join([f"{name}: {lacking}", *reasons]))
    tables = vol_tables(name, [quote for quote in quotes if quote.fields[0] == "SWAPTION"], unused)
    tables += cap_table(name, caps, convention, unused)
    unused.note(name, len(lines) + other_dates, other_dates, notes)
    return OreMarket(
        today, convention, instruments, _indices(today, convention, instruments), tables
    )


def _indices(
    today: np.datetime64, convention: Convention, instruments: list[Instrument]
) -> dict[str, Convention]:
    indices = {index_name(convention): convention}
    for curve in sorted({quote.curve for quote in instruments} - indices.keys()):
        if terms := convention_on("1D" if curve == OVERNIGHT else curve, convention):
            is_eonia = terms.name == "EUR-ESTR" and today < _FIRST_ESTR
            indices[curve] = dataclasses.replace(terms, name="EUR-EONIA") if is_eonia else terms
    return indices
