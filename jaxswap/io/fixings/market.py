"""The fixings that a market names, or is given."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxswap.io.curves.market import CurveQuotes
from jaxswap.io.fixings.file import FIXING_KEYS, read_fixings
from jaxswap.io.fixings.layouts import index_key
from jaxswap.io.settings import Settings
from jaxswap.io.tables.text import Notes
from jaxswap.market.fixings import Fixings


def fixing_tables(place: str, entries: Any, folder: Path) -> list[Settings]:
    """`entries` is a table, or just its file, or a list of those."""
    if not isinstance(entries, list | tuple):
        entries = [] if entries is None else [entries]
    return [
        Settings(
            f"{place} {k}" if len(entries) > 1 else place,
            entry if isinstance(entry, Mapping) else {"file": entry},
            FIXING_KEYS,
            folder,
        )
        for k, entry in enumerate(entries, start=1)
    ]


def market_fixings(tables: list[Settings], curves: CurveQuotes, notes: Notes) -> Fixings:
    # A convention of the user's own may spell its index in any way.
    keys = {x.name: index_key(x.name) for x in curves.indices.values()}
    levels = {
        keys[curves.indices[quote.curve].name]: quote.rate
        for quote in sorted(curves.instruments, key=lambda quote: -quote.time)
        if quote.curve in curves.indices and len(quote.parts) < 2
    }
    fixings = read_fixings(tables, curves.today, levels, notes)
    return {**fixings, **{name: fixings[key] for name, key in keys.items() if key in fixings}}
