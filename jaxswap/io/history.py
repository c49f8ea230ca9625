"""A folder with a market for each day."""

import contextlib
import datetime
import itertools
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxswap.core.errors import InputError
from jaxswap.core.progress import note, progress, withheld_notes
from jaxswap.core.text import counted, listed
from jaxswap.io.market_file import load_market
from jaxswap.io.markets_file import load_markets, names_markets
from jaxswap.io.ore.lines import looks_like_ore
from jaxswap.io.settings import parse_toml
from jaxswap.io.tables import files
from jaxswap.market.calendars import Calendar
from jaxswap.market.currencies import Markets, date_and_indices
from jaxswap.market.market import Market, levels_of

_EXPECTED = "a market.toml, an ORE market data file, or a folder with one of those"
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?([0-3]\d)(?!\d)")
# Not repeated: days that share a table skip each other's rows, and suspects are counted once.
_SUPPRESSED_NOTES = re.compile(r"of other dates are not used$|^suspect quote|more suspect quotes$")
_MOST_ERRORS = 5


class _Day(NamedTuple):
    date: datetime.date
    indices: str
    name: str
    market: Market | Markets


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


def _strings_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings_in(item)
    elif isinstance(value, str):
        yield value


def _named_by(entries: Sequence[Path]) -> set[Path]:
    """The files that the `.toml` files here refer to. Invalid TOML is reported on loading."""
    named = set[Path]()
    for path in (x for x in entries if x.suffix.lower() == ".toml" and x.is_file()):
        with contextlib.suppress(ValueError, RecursionError):
            texts = _strings_in(parse_toml(files.read_text(path)))
            names = ["fixings.csv", *(text.replace("\\", "/") for text in texts)]
            named |= {Path(os.path.abspath(path.parent / name)) for name in names}
    return named


def _markets_in(folder: Path) -> list[Path]:
    if (folder / "market.toml").exists():
        return [folder / "market.toml"]
    named = _named_by(entries := _entries(folder))
    unnamed = (x for x in entries if Path(os.path.abspath(x)) not in named)
    return [path for path in unnamed if path.is_file() and _is_market(path)]


def _days_in(folder: Path) -> list[Path]:
    """The market file of each day. Files that are neither a day nor part of one are noted."""
    named, days, others = _named_by(entries := _entries(folder)), list[Path](), list[Path]()
    for entry in entries:
        if (absolute := Path(os.path.abspath(entry))) in named:
            continue
        if not entry.is_dir():
            (days if _is_market(entry) else others).append(entry)
        elif len(markets := _markets_in(entry)) == 1:
            days += [x for x in markets if Path(os.path.abspath(x)) not in named]
        elif markets or not any(absolute in path.parents for path in named):
            cause = f"it holds {counted(len(markets), 'market')}"
            raise InputError(f"{entry}: {cause}; each day of a history is {_EXPECTED}")
    if others:
        note(f"{folder}: not read, since they are not markets: {listed(x.name for x in others)}")
    return days


def _loaded(source: Any, name: str, keep_suspect: bool) -> Market | Markets:
    if isinstance(source, Market | Markets):
        return source
    load: Any = load_markets if names_markets(source) else load_market
    try:
        return load(source, keep_suspect=keep_suspect)
    except InputError as error:
        # Days may share their tables, so the place in a table does not tell the day.
        raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None


def note_once(notes: Iterable[str]) -> None:
    """Log the notes, but only the first of those that differ just in numbers or dates."""
    alike = defaultdict[str, list[str]](list)
    for text in notes:
        alike[re.sub(r"\d+", "0", text)].append(text)
    for first, *rest in alike.values():
        note(first + f" (and {len(rest):,} more like it)" * any(x != first for x in rest))


def _members(market: Market | Markets) -> list[Market]:
    return list(market.values()) if isinstance(market, Markets) else [market]


def _note_reading(notes: Sequence[str], days: Sequence[_Day], keep_suspect: bool) -> None:
    note_once(text for text in notes if not _SUPPRESSED_NOTES.search(text))
    counts = {day.date: sum(int(x.suspect.sum()) for x in _members(day.market)) for day in days}
    if any("suspect quote" in text for text in notes) and (total := sum(counts.values())):
        dates = listed((date for date, count in counts.items() if count), 3)
        action = "kept as asked" if keep_suspect else "left out"
        note(f"the history has {counted(total, 'suspect quote')}, {action}, on {dates}")


def _note_doubts(days: Sequence[_Day]) -> None:
    """Note a day that looks misdated, missing or stale: each gives a false daily move."""
    misdated, gaps, stale = list[str](), list[str](), list[datetime.date]()
    for day in days:
        in_name = set(map("-".join, _DATE.findall("/".join(Path(day.name).parts[-2:]))))
        if in_name and str(day.date) not in in_name:
            misdated.append(f"{day.name} is dated {day.date}")
    for before, after in itertools.pairwise(days):
        terms = _members(before.market)[0].convention
        if (
            Calendar(terms.calendar, holidays=terms.holidays).advance(before.date, "1D")
            < after.date
        ):
            gaps.append(f"{before.date} to {after.date}")
        old, new = (
            [levels_of(x).rates.tolist() for x in _members(y.market)] for y in (before, after)
        )
        if old == new:
            stale.append(after.date)
    if misdated:
        more = f", and so for {len(misdated) - 1:,} more" * (len(misdated) > 1)
        note(f"{misdated[0]}, which is not the date in its name{more}")
    if gaps:
        note(f"the history skips business days from {listed(gaps, 3)}")
    if stale:
        note(f"every curve quote is the same as the day before on {listed(stale, 3)}")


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
    days, errors = list[_Day](), list[str]()
    task = f"Reading {counted(len(source), 'market')}"
    with progress(task, len(source)) as advance, withheld_notes() as notes:
        for name, entry in zip(names, source, strict=True):
            try:
                market = _loaded(entry, name, keep_suspect)
                days.append(_Day(*date_and_indices(market), name, market))
            except InputError as error:
                errors.append(str(error))
            if len(errors) == _MOST_ERRORS:
                break
            advance(1)
    if errors:
        raise InputError("\n".join(errors))
    days.sort(key=lambda day: day.date)
    for (date, indices, name, _), (later, others, other, _) in itertools.pairwise(days):
        if date == later:
            raise InputError(f"{name} and {other} are both dated {date}; a history has one a day")
        if indices != others:
            raise InputError(f"{name} is a market in {indices}, but {other} is in {others}")
    _note_reading(notes, days, keep_suspect)
    _note_doubts(days)
    return [day.market for day in days]
