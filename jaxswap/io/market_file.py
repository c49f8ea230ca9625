"""Loading a market."""

import dataclasses
import datetime
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxswap.curves.interpolation import SCHEMES
from jaxswap.errors import InputError, located
from jaxswap.io import files, ore
from jaxswap.io.curve_file import CURVE_KEYS, read_curve
from jaxswap.io.date_cells import DateReader
from jaxswap.io.ore_lines import looks_like_ore
from jaxswap.io.settings import Settings
from jaxswap.io.text import Notes
from jaxswap.io.vol_merge import normal_vols
from jaxswap.io.vols_file import VOL_KEYS, VolTable, read_vols
from jaxswap.market import bootstrap
from jaxswap.market.conventions import FIELDS, Convention, discounting_convention
from jaxswap.market.instruments import OVERNIGHT, Instrument, arrange, index_name
from jaxswap.market.market import Market
from jaxswap.market.suspects import find_suspects
from jaxswap.numerics.arrays import float_dtype, on_device, require_choice

_KEYS = ("date", "convention", "curve", "discount", "vols", "ore")
_ONE_TABLE = "a table is not a whole market; name it as a file in a market.toml, and load that"
_SAMPLE = Path(__file__).parents[1] / "data" / "eur"


def sample_path(name: str = "market.toml") -> Path:
    """The path of a file of the sample EUR market, such as `market.toml` or `trades.csv`."""
    require_choice("name", name, sorted(path.name for path in _SAMPLE.iterdir()))
    return _SAMPLE / name


def load_market(source: str | Path | Mapping[str, Any], *, keep_suspect: bool = False) -> Market:
    """Read a market and build its curves.

    `source` is a `market.toml`, its folder, an ORE market data file, or a dict with the content of
    a `market.toml`, in which any `file` may be a pandas frame. Vols that look like misprints get
    weight 0, unless `keep_suspect`. What is inferred or left out is logged, and kept in `notes`.

    >>> js.load_market(js.sample_path("market.toml"))
    Market(2024-02-21, EUR-EURIBOR-6M, 19 curve quotes, 254 vol quotes)
    """
    notes = Notes()
    if isinstance(source, Mapping):
        return _from_settings(Settings("the market", source, _KEYS, Path()), notes, keep_suspect)
    path = files.as_path(source)
    path = path / "market.toml" if os.path.isdir(path) else path
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls"):
        raise InputError(f"{path}: {_ONE_TABLE}")
    text = files.read_text(path)
    if path.suffix.lower() != ".toml" and looks_like_ore(text):
        return _from_ore(ore.read_ore(str(path), text, notes, None, None), notes, keep_suspect)
    settings = Settings(str(path), _toml(path, text), _KEYS, path.parent)
    return _from_settings(settings, notes, keep_suspect)


def _toml(path: Path, text: str) -> dict[str, Any]:
    try:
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
    fields = {key: _spelled(key, given) for key, given in table.values.items()}
    base = fields.pop("base", None)
    if base is None:
        for field in dataclasses.fields(Convention):
            if field.default is dataclasses.MISSING:
                table.required(field.name)
    with located(table.place):
        return Convention(**fields) if base is None else Convention.named(base, **fields)


def _from_ore(found: ore.OreMarket, notes: Notes, keep_suspect: bool) -> Market:
    projection = index_name(found.convention)
    discount = OVERNIGHT if any(i.curve == OVERNIGHT for i in found.instruments) else projection
    schemes = {discount: "log-linear", projection: "log-linear"}
    market = _curves(found.today, found.convention, found.instruments, discount, schemes)
    return _with_vols(market, found.vols, notes, keep_suspect)


def _from_settings(settings: Settings, notes: Notes, keep_suspect: bool) -> Market:
    given = settings.values
    if "ore" not in given:
        market = _own_curves(settings, notes)
        return _with_vols(market, _vol_tables(settings, market, notes), notes, keep_suspect)
    if extra := given.keys() & {"curve", "discount", "vols"}:
        raise InputError(f"{settings.place}: with an ore file there can be no {min(extra)} table")
    path = settings.path("ore")
    date = _date(settings) if "date" in given else None
    convention = _convention(settings) if "convention" in given else None
    found = ore.read_ore(str(path), files.read_text(path), notes, date, convention)
    return _from_ore(found, notes, keep_suspect)


def _own_curves(settings: Settings, notes: Notes) -> Market:
    """The market of the `[curve]` and `[discount]` tables."""
    today, convention = _date(settings), _convention(settings)
    with located(f"{settings.place}, date"):
        convention._spot(today)
    projection = index_name(convention)

    def read(key: str, default: Convention) -> tuple[Convention, list[Instrument], str]:
        place = f"{settings.place}, [{key}]"
        table = Settings(place, settings.required(key), CURVE_KEYS, settings.folder)
        own = _convention(table) if "convention" in table.values else default
        if key == "curve" and index_name(own) != projection:
            raise InputError(f"{place}: its convention must be on the market's own index")
        scheme = table.choice("interpolation", tuple(SCHEMES), "log-linear")
        return own, read_curve(table, today, own, notes), scheme

    _, instruments, scheme = read("curve", convention)
    discount, schemes = projection, {projection: scheme}
    if "discount" in settings.values:
        own, quotes, scheme = read("discount", discounting_convention(convention))
        discount = OVERNIGHT if own.overnight and projection != OVERNIGHT else "discount"
        instruments += [_renamed(quote, index_name(own), discount) for quote in quotes]
        schemes[discount] = scheme
    return _curves(today, convention, instruments, discount, schemes)


def _vol_tables(settings: Settings, market: Market, notes: Notes) -> list[VolTable]:
    given, tables = settings.values.get("vols", []), []
    for k, table in enumerate(given if isinstance(given, list | tuple) else [given], start=1):
        place = f"{settings.place}, [[vols]] {k}"
        own = Settings(place, table, VOL_KEYS, settings.folder)
        tables.append(read_vols(own, market.convention._currency, notes))
    return tables


def _renamed(quote: Instrument, old: str, new: str) -> Instrument:
    parts = tuple(part._replace(index=new) if part.index == old else part for part in quote.parts)
    return quote._replace(curve=new if quote.curve == old else quote.curve, parts=parts)


def _curves(
    today: np.datetime64,
    convention: Convention,
    instruments: list[Instrument],
    discount: str,
    schemes: dict[str, str],
) -> Market:
    ordered, system = arrange(instruments, discount, index_name(convention), schemes)
    solved = bootstrap.solve(system, on_device([quote.rate for quote in ordered], float_dtype()))
    if not solved.converged:
        misses = np.nan_to_num(np.abs(np.asarray(solved.residuals)), nan=np.inf)
        worst = ordered[int(np.argmax(misses >= 0.1 * misses.max()))]
        raise InputError(
            f"{worst.place}: no curve reprices {worst.label} at {worst.rate:.4%} together with "
            "the other quotes; check it and its neighbours"
        )
    date = datetime.date.fromisoformat(str(today))
    return Market(date, convention, solved.curve, (), tuple(ordered), system)


def _with_vols(market: Market, tables: list[VolTable], notes: Notes, keep_suspect: bool) -> Market:
    vols = normal_vols(tables, market, notes)
    points, values = tuple(vols), np.array(list(vols.values()))
    suspects = dict(sorted(find_suspects([point.position for point in points], values).items()))
    for k, implied in list(suspects.items())[:20]:
        notes.add(
            f"suspect quote {points[k]}: {1e4 * values[k]:.1f} bp, where its neighbours imply "
            f"{1e4 * implied:.1f} bp; {'kept as asked' if keep_suspect else 'left out'}"
        )
    if len(suspects) > 20:
        notes.add(f"and {len(suspects) - 20} more suspect quotes")
    return dataclasses.replace(
        market,
        notes=tuple(notes),
        _points=points,
        _vols=tuple(vols.values()),
        _suspects=frozenset(points[k] for k in suspects),
        _keep_suspect=keep_suspect,
    )
