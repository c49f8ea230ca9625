"""A folder with a market for each day."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxswap.core.errors import InputError
from jaxswap.core.progress import note, progress, withheld_notes
from jaxswap.core.text import counted, listed
from jaxswap.io.market_file import load_market
from jaxswap.io.markets_file import load_markets, names_markets
from jaxswap.io.ore.lines import looks_like_ore
from jaxswap.io.tables import files
from jaxswap.market.currencies import Markets, date_and_indices
from jaxswap.market.market import Market

_EXPECTED = "a market.toml, an ORE market data file, or a folder with one of those"


def _is_market(path: Path) -> bool:
    if path.suffix.lower() == ".toml":
        return True
    if path.suffix.lower() not in (".txt", ".csv") or "fixing" in path.name.lower():
        return False
    return looks_like_ore(files.decode(files.read_bytes(path), str(path))[0])


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror or error}") from None


def _market_in(folder: Path) -> Path:
    if (folder / "market.toml").exists():
        return folder / "market.toml"
    markets = [path for path in _entries(folder) if path.is_file() and _is_market(path)]
    if len(markets) != 1:
        raise InputError(
            f"{folder}: it holds {counted(len(markets), 'market')}; each day of a history is "
            + _EXPECTED
        )
    return markets[0]


def _days_in(folder: Path) -> list[Path]:
    """Other files are passed over, since a market.toml may name them."""
    entries = _entries(folder)
    days = [_market_in(x) if x.is_dir() else x for x in entries if x.is_dir() or _is_market(x)]
    others = [x.name for x in entries if not x.is_dir() and x not in days]
    if others and not any(day.parent == folder and day.suffix == ".toml" for day in days):
        note(f"{folder}: not read, since they are not markets: {listed(others)}")
    return days


def _loaded(source: Any, keep_suspect: bool) -> Market | Markets:
    if isinstance(source, Market | Markets):
        return source
    load: Any = load_markets if names_markets(source) else load_market
    return load(source, keep_suspect=keep_suspect)


def load_history(
    source: str | Path | Sequence[Any], *, keep_suspect: bool = False
) -> list[Market | Markets]:
    """Read a market for each day, and give them in order of date.

    `source` is a folder in which each day is a `.toml` file, an ORE market data file, or a folder
    with one of those. Or it is a list of markets, or of their files. Each keeps its own `notes`.

    >>> days = js.load_history(js.sample_path("history"))
    >>> print(len(days), days[-1].date)
    21 2024-02-21
    """
    if is_folder := isinstance(source, str | os.PathLike):
        source = _days_in(folder := files.as_path(source))
    elif not isinstance(source, Sequence):
        raise InputError(f"a history is a folder or a list of markets, not {type(source).__name__}")
    if not source:
        place = f"{folder}: there" if is_folder else "there"
        raise InputError(f"{place} is no market in the history; each day is {_EXPECTED}")
    names = [
        str(x) if isinstance(x, str | os.PathLike) else f"market {k + 1}"
        for k, x in enumerate(source)
    ]
    days = []
    with progress(f"Reading {counted(len(source), 'market')}", len(source)) as advance:
        with withheld_notes() as notes:
            for name, entry in zip(names, source, strict=True):
                days.append(
                    (*date_and_indices(market := _loaded(entry, keep_suspect)), name, market)
                )
                advance(1)
        if suspects := sum(text.startswith("suspect quote") for text in notes):
            fate = "kept as asked" if keep_suspect else "left out"
            note(f"the history has {counted(suspects, 'suspect quote')}, {fate}")
    days.sort(key=lambda day: day[0])
    for (date, indices, name, _), (later, others, other, _) in itertools.pairwise(days):
        if date == later:
            raise InputError(f"{name} and {other} are both of {date}; a history has one a day")
        if indices != others:
            raise InputError(f"{name} is a market in {indices}, but {other} is in {others}")
    return [day[-1] for day in days]
