"""Loading a market."""

import dataclasses
import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxswap.core.arrays import require_choice
from jaxswap.core.errors import InputError, located
from jaxswap.io.convention_table import read_convention
from jaxswap.io.curves.market import CurveQuotes, by_standard_names, read_curves
from jaxswap.io.fixings.market import fixing_tables, market_fixings
from jaxswap.io.ore import file as ore
from jaxswap.io.ore.lines import looks_like_ore
from jaxswap.io.settings import Settings, parse_toml
from jaxswap.io.tables import files
from jaxswap.io.tables.date_cells import DateReader
from jaxswap.io.tables.text import Notes
from jaxswap.io.vols.cap_surface import cap_surface
from jaxswap.io.vols.file import CAP_VOL_KEYS, VOL_KEYS, VolTable, read_cap_vols, read_vols
from jaxswap.io.vols.merge import normal_vols
from jaxswap.market.conventions import spot_date
from jaxswap.market.description import filled_vols
from jaxswap.market.instruments import OVERNIGHT, index_name
from jaxswap.market.market import Market, with_caps, with_fixings, with_vols
from jaxswap.market.suspects import find_suspects

_QUOTES = ("curve", "discount", "curves", "vols", "cap_vols")
_KEYS = ("date", "convention", *_QUOTES, "fixings", "ore", "untagged")
_ONE_TABLE = "a table is not a whole market; name it as a file in a market.toml, and load that"
_SAMPLE = Path(__file__).parents[1] / "data" / "eur"


def sample_path(name: str = "market.toml") -> Path:
    """The path of a file of the sample EUR market, such as `market.toml` or `trades.csv`.

    `next_day` and `history` are folders of invented markets, and `shocks.csv` has scenarios.
    """
    require_choice("name", name, sorted(path.name for path in _SAMPLE.iterdir()))
    return _SAMPLE / name


def market_path(source: Any) -> Path:
    """The file that `source` names: itself, or the `market.toml` in it if it is a folder."""
    path = files.as_path(source)
    return path / "market.toml" if os.path.isdir(path) else path


def load_market(
    source: str | Path | Mapping[str, Any], *, fixings: Any = None, keep_suspect: bool = False
) -> Market:
    """Read a market and build its curves.

    `source` is a `market.toml`, its folder, an ORE market data file, or a dict with the content of
    a `market.toml`, in which any `file` may be a pandas frame. Vols that look like misprints get
    weight 0, unless `keep_suspect`. What is inferred or left out is logged, and kept in `notes`.

    `fixings` is a path, a frame, a dict like a `[fixings]` table, or a list of those. They are
    added to the market's own.

    >>> js.load_market(js.sample_path("market.toml"))
    Market(2024-02-21, EUR-EURIBOR-6M, 19 curve quotes, 254 vol quotes)
    """
    notes, extra_fixings = Notes(), fixing_tables("fixings", fixings, Path())
    if isinstance(source, Mapping):
        settings = Settings("the market", source, _KEYS, Path())
        return _from_settings(
            settings, _fixing_settings(settings, None) + extra_fixings, notes, keep_suspect
        )
    path = market_path(source)
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls"):
        raise InputError(f"{path}: {_ONE_TABLE}")
    text = files.read_text(path)
    if path.suffix.lower() != ".toml" and looks_like_ore(text):
        return _from_ore(
            ore.read_ore(str(path), text, notes, None, None), extra_fixings, notes, keep_suspect
        )
    settings = Settings(str(path), _toml(path, text), _KEYS, path.parent)
    file_fixings = _fixing_settings(settings, path.with_name("fixings.csv"))
    return _from_settings(settings, file_fixings + extra_fixings, notes, keep_suspect)


def _fixing_settings(settings: Settings, beside: Path | None) -> list[Settings]:
    default = beside.name if beside and os.path.lexists(beside) else None
    entries = settings.values.get("fixings", default)
    return fixing_tables(f"{settings.place}, [fixings]", entries, settings.folder)


def _toml(path: Path, text: str) -> dict[str, Any]:
    try:
        return parse_toml(text)
    except InputError as error:
        if path.suffix.lower() in (".csv", ".tsv"):
            raise InputError(f"{path}: it has no ORE keys, and {_ONE_TABLE}") from None
        kinds = (
            "valid TOML" if path.suffix == ".toml" else "a market.toml or an ORE market data file"
        )
        hint = "; write Windows paths with /" if "\\" in text else ""
        raise InputError(f"{path}: this is not {kinds}: {error}{hint}") from None


def _date(settings: Settings) -> np.datetime64:
    value = settings.required("date")
    text = value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)
    with located(f"{settings.place}, date"):
        if (day := DateReader([])(text)) is None:
            raise InputError(f"{value!r} is not a date, such as 2024-02-21")
    return day


def _from_ore(
    ore_market: ore.OreMarket, fixings: list[Settings], notes: Notes, keep_suspect: bool
) -> Market:
    today, convention, instruments, indices, vols = ore_market
    discount = OVERNIGHT if OVERNIGHT in indices else index_name(convention)
    schemes = dict.fromkeys(indices, "log-linear")
    curves = CurveQuotes(
        today, convention, instruments, discount, schemes, by_standard_names(indices)
    )
    market = _market(curves, fixings, notes)
    try:
        market = _with_cap_vols(market, vols, notes)
    except InputError as error:
        # An ORE file has a desk's every quote, so bad cap vols must not stop the rest.
        notes.add("the cap vols are not used: " + "; ".join(str(error).splitlines()))
    return _with_vols(market, vols, notes, keep_suspect)


def _from_settings(
    settings: Settings, fixings: list[Settings], notes: Notes, keep_suspect: bool
) -> Market:
    values = settings.values
    if "ore" not in values:
        if "untagged" in values:
            raise InputError(f"{settings.place}: untagged applies only to an ore file")
        market = _market(_curve_quotes(settings, notes), fixings, notes)
        tables = _vol_tables(settings, market, notes)
        return _with_vols(_with_cap_vols(market, tables, notes), tables, notes, keep_suspect)
    if extra := values.keys() & set(_QUOTES):
        raise InputError(f"{settings.place}: with an ore file there can be no {min(extra)} table")
    path = settings.path("ore")
    date = _date(settings) if "date" in values else None
    convention = read_convention(settings) if "convention" in values else None
    untagged = settings.get("untagged", bool, False)
    ore_market = ore.read_ore(str(path), files.read_text(path), notes, date, convention, untagged)
    return _from_ore(ore_market, fixings, notes, keep_suspect)


def _market(curves: CurveQuotes, fixings: list[Settings], notes: Notes) -> Market:
    return with_fixings(curves.market(), market_fixings(fixings, curves, notes))


def _curve_quotes(settings: Settings, notes: Notes) -> CurveQuotes:
    today, convention = _date(settings), read_convention(settings)
    with located(f"{settings.place}, date"):
        spot_date(convention, today)
    return read_curves(settings, today, convention, notes)


def _vol_tables(settings: Settings, market: Market, notes: Notes) -> list[VolTable]:
    readers = (("vols", VOL_KEYS, read_vols), ("cap_vols", CAP_VOL_KEYS, read_cap_vols))
    return [
        read(table, _date(settings), market.convention, notes)
        for key, keys, read in readers
        for table in settings.tables(key, keys)
    ]


def _with_cap_vols(market: Market, tables: list[VolTable], notes: Notes) -> Market:
    of_caps = [table for table in tables if table.of_caps]
    return with_caps(market, cap_surface(of_caps, market, notes)) if of_caps else market


def _with_vols(market: Market, tables: list[VolTable], notes: Notes, keep_suspect: bool) -> Market:
    vols, spreads = normal_vols([table for table in tables if not table.of_caps], market, notes)
    points, values = tuple(vols), np.array(list(vols.values()))
    suspects, unusual = find_suspects([point.position for point in points], values, spreads)
    market = with_vols(market, vols, (points[k] for k in suspects), keep_suspect=False)
    for k, filled in zip(suspects, filled_vols(market, suspects[:20]), strict=False):
        notes.add(
            f"suspect quote {points[k]}: {1e4 * values[k]:.1f} bp, where its neighbours imply "
            f"{1e4 * filled:.1f} bp; {'kept as asked' if keep_suspect else 'left out'}"
        )
    if len(suspects) > 20:
        notes.add(f"and {len(suspects) - 20} more suspect quotes")
    for k in unusual[:20]:
        notes.add(
            f"{points[k]}, at {1e4 * values[k]:.1f} bp, is far from its neighbours, but they are "
            "all on one side; it is used, so check it"
        )
    market = dataclasses.replace(market, notes=tuple(notes))
    return with_vols(market, vols, (points[k] for k in suspects), keep_suspect)
