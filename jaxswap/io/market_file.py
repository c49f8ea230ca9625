"""Loading a market."""

import dataclasses
import datetime
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxswap.core.arrays import require_choice
from jaxswap.core.errors import InputError, located
from jaxswap.curves.interpolation import SCHEMES
from jaxswap.io.curves.file import CURVE_KEYS, read_curve
from jaxswap.io.fixings.file import FIXING_KEYS, read_fixings
from jaxswap.io.fixings.layouts import index_key
from jaxswap.io.ore import file as ore
from jaxswap.io.ore.lines import looks_like_ore
from jaxswap.io.settings import Settings
from jaxswap.io.tables import files
from jaxswap.io.tables.date_cells import DateReader
from jaxswap.io.tables.text import Notes
from jaxswap.io.vols.file import VOL_KEYS, VolTable, read_vols
from jaxswap.io.vols.merge import normal_vols
from jaxswap.market.conventions import (
    FIELDS,
    Convention,
    discounting_convention,
    spot_date,
)
from jaxswap.market.dates import as_day
from jaxswap.market.instruments import OVERNIGHT, Instrument, arrange, index_name
from jaxswap.market.market import (
    Market,
    curve_quotes,
    filled_vols,
    market_of,
    with_fixings,
    with_vols,
)
from jaxswap.market.suspects import find_suspects

_KEYS = ("date", "convention", "curve", "discount", "vols", "fixings", "ore", "untagged")
_ONE_TABLE = "a table is not a whole market; name it as a file in a market.toml, and load that"
_QUOTED, _MOST_DOTS = "|".join(('"[^"]*"', "'[^']*'", "#.*")), 50
_SAMPLE = Path(__file__).parents[1] / "data" / "eur"


def sample_path(name: str = "market.toml") -> Path:
    """The path of a file of the sample EUR market, such as `market.toml` or `trades.csv`."""
    require_choice("name", name, sorted(path.name for path in _SAMPLE.iterdir()))
    return _SAMPLE / name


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
    notes = Notes()
    market, tables = _load(source, notes, keep_suspect)
    tables += _fixing_tables("fixings", fixings, Path())
    return dataclasses.replace(_with_fixings(market, tables, notes), notes=tuple(notes))


def _load(source: Any, notes: Notes, keep_suspect: bool) -> tuple[Market, list[Settings]]:
    """The market with no fixings yet, and the tables that have its own."""
    if isinstance(source, Mapping):
        settings = Settings("the market", source, _KEYS, Path())
        return _from_settings(settings, notes, keep_suspect), _own_fixings(settings, None)
    path = files.as_path(source)
    path = path / "market.toml" if os.path.isdir(path) else path
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls"):
        raise InputError(f"{path}: {_ONE_TABLE}")
    text = files.read_text(path)
    if path.suffix.lower() != ".toml" and looks_like_ore(text):
        return _from_ore(ore.read_ore(str(path), text, notes, None, None), notes, keep_suspect), []
    settings = Settings(str(path), _toml(path, text), _KEYS, path.parent)
    beside = path.with_name("fixings.csv")
    return _from_settings(settings, notes, keep_suspect), _own_fixings(settings, beside)


def _own_fixings(settings: Settings, beside: Path | None) -> list[Settings]:
    default = beside.name if beside and os.path.lexists(beside) else None
    entries = settings.values.get("fixings", default)
    return _fixing_tables(f"{settings.place}, [fixings]", entries, settings.folder)


def _fixing_tables(place: str, entries: Any, folder: Path) -> list[Settings]:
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


def _with_fixings(market: Market, tables: list[Settings], notes: Notes) -> Market:
    indices = {index_name(market.convention): market.convention}
    outright = [quote for quote in curve_quotes(market)[0] if len(quote.parts) < 2]
    levels = {
        index_key(indices[quote.curve].name): quote.rate
        for quote in reversed(outright)
        if quote.curve in indices
    }
    fixings = dict(read_fixings(tables, as_day("date", market.date), levels, notes))
    # A convention of the user's own may spell its index in any way.
    names = {x.name: index_key(x.name) for x in indices.values()}
    return with_fixings(market, fixings | {x: fixings[k] for x, k in names.items() if k in fixings})


def _toml(path: Path, text: str) -> dict[str, Any]:
    try:
        # The parser's time grows as the square of a key's parts.
        if any(re.sub(_QUOTED, "", line).count(".") > _MOST_DOTS for line in text.split("\n")):
            raise ValueError("a key has too many dotted parts")
        # Text copied from a web page has no-break spaces.
        return tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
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


def _spelled(field: str, value: Any) -> Any:
    """A convention's field in the case that `Convention` wants, from Act/360 or Long Front."""
    if not isinstance(value, str) or field in ("name", "base"):
        return value
    words = value.replace("_", " ").split()
    return (
        "-".join(words).lower()
        if field in ("business_day_rule", "stub")
        else "".join(words).upper()
    )


def _convention(settings: Settings) -> Convention:
    """A name; or a table with the `base` to change, or else with every field."""
    value = settings.required("convention")
    if isinstance(value, Convention):
        return value
    if not isinstance(value, Mapping):
        with located(settings.place):
            return Convention.named(value)
    table = Settings(f"{settings.place}, convention", value, ("base", *FIELDS), settings.folder)
    fields = {key: _spelled(key, entry) for key, entry in table.values.items()}
    base = fields.pop("base", None)
    if base is None:
        for field in dataclasses.fields(Convention):
            if field.default is dataclasses.MISSING:
                table.required(field.name)
    with located(table.place):
        return Convention(**fields) if base is None else Convention.named(base, **fields)


def _from_ore(ore_market: ore.OreMarket, notes: Notes, keep_suspect: bool) -> Market:
    projection = index_name(ore_market.convention)
    discount = (
        OVERNIGHT if any(i.curve == OVERNIGHT for i in ore_market.instruments) else projection
    )
    schemes = {discount: "log-linear", projection: "log-linear"}
    market = _curves(
        ore_market.today, ore_market.convention, ore_market.instruments, discount, schemes
    )
    return _with_vols(market, ore_market.vols, notes, keep_suspect)


def _from_settings(settings: Settings, notes: Notes, keep_suspect: bool) -> Market:
    values = settings.values
    if "ore" not in values:
        if "untagged" in values:
            raise InputError(f"{settings.place}: untagged applies only to an ore file")
        market = _own_curves(settings, notes)
        return _with_vols(market, _vol_tables(settings, market, notes), notes, keep_suspect)
    if extra := values.keys() & {"curve", "discount", "vols"}:
        raise InputError(f"{settings.place}: with an ore file there can be no {min(extra)} table")
    path = settings.path("ore")
    date = _date(settings) if "date" in values else None
    convention = _convention(settings) if "convention" in values else None
    untagged = settings.get("untagged", bool, False)
    ore_market = ore.read_ore(str(path), files.read_text(path), notes, date, convention, untagged)
    return _from_ore(ore_market, notes, keep_suspect)


def _own_curves(settings: Settings, notes: Notes) -> Market:
    """The market of the `[curve]` and `[discount]` tables."""
    today, convention = _date(settings), _convention(settings)
    with located(f"{settings.place}, date"):
        spot_date(convention, today)
    projection = index_name(convention)

    def read(key: str, default: Convention) -> tuple[Convention, list[Instrument], str]:
        place = f"{settings.place}, [{key}]"
        table = Settings(place, settings.required(key), CURVE_KEYS, settings.folder)
        curve_convention = _convention(table) if "convention" in table.values else default
        if key == "curve" and index_name(curve_convention) != projection:
            raise InputError(f"{place}: its convention must be on the market's own index")
        scheme = table.choice("interpolation", tuple(SCHEMES), "log-linear")
        return curve_convention, read_curve(table, today, curve_convention, notes), scheme

    _, instruments, scheme = read("curve", convention)
    discount, schemes = projection, {projection: scheme}
    if "discount" in settings.values:
        curve_convention, quotes, scheme = read("discount", discounting_convention(convention))
        discount = (
            OVERNIGHT if curve_convention.overnight and projection != OVERNIGHT else "discount"
        )
        instruments += [_renamed(quote, index_name(curve_convention), discount) for quote in quotes]
        schemes[discount] = scheme
    return _curves(today, convention, instruments, discount, schemes)


def _vol_tables(settings: Settings, market: Market, notes: Notes) -> list[VolTable]:
    entries, tables = settings.values.get("vols", []), []
    for k, table in enumerate(entries if isinstance(entries, list | tuple) else [entries], start=1):
        place = f"{settings.place}, [[vols]] {k}"
        vol_settings = Settings(place, table, VOL_KEYS, settings.folder)
        tables.append(read_vols(vol_settings, _date(settings), market.convention, notes))
    return tables


def _renamed(quote: Instrument, old: str, new: str) -> Instrument:
    parts = tuple(part._replace(curve=new) if part.curve == old else part for part in quote.parts)
    return quote._replace(curve=new if quote.curve == old else quote.curve, parts=parts)


def _curves(
    today: np.datetime64,
    convention: Convention,
    instruments: list[Instrument],
    discount: str,
    schemes: dict[str, str],
) -> Market:
    return market_of(
        today, convention, *arrange(instruments, discount, index_name(convention), schemes)
    )


def _with_vols(market: Market, tables: list[VolTable], notes: Notes, keep_suspect: bool) -> Market:
    vols, spreads = normal_vols(tables, market, notes)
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
    return with_vols(market, vols, (points[k] for k in suspects), keep_suspect)
