"""A user's table of another system's headings and words."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxswap.core.errors import InputError, located
from jaxswap.io.foreign.translation import Refusal, TradeSheet
from jaxswap.io.settings import Settings, parse_toml
from jaxswap.io.tables import cells, files, headers
from jaxswap.io.tables.sheets import Row, Sheet, read_sheet
from jaxswap.io.tables.text import Notes, fold

_CSV_COLUMNS = ("heading", "word", "column", "value")
# What a heading says of its cells' scale, which a new name must not lose.
_SCALE = re.compile(
    r"\b(?:k|mm?|mn|mio|mln|mil|bn|thousands?|millions?|billions?|000s?|years?|yrs?|months?|mths?"
    r"|weeks?|days?|usd|eur|gbp)\b"
)
_SCALED = ("strike", "notional", "tenor", "expiry", "spread", "premium", "payout", "floor strike")
_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum):?")
_SEPARATOR = re.compile(r"\s*[/|×]\s*|(?<=[\dymwd])\s*x\s*(?=\d)|\s+into\s+|\s+", re.IGNORECASE)


class Renaming(NamedTuple):
    """A mapping: our `columns` for each heading, our `words` for its cells, and `constants`."""

    name: str
    columns: dict[str, list[str]]
    words: dict[str, dict[str, str]]
    constants: dict[str, str]


def _text(place: str, value: Any) -> str:
    if isinstance(value, Mapping | list | tuple) or value is None:
        raise InputError(f"{place} must be text, a number or a date")
    return ("yes" if value else "no") if isinstance(value, bool) else str(value).strip()


def _table(place: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be a table")
    if len({fold(str(key)) for key in table}) < len(table):
        raise InputError(f"{place}: a key appears twice, in different letter cases")
    return {str(key): value for key, value in table.items()}


def _from_tables(name: str, tables: Any) -> Renaming:
    sections = Settings(name, tables, Renaming._fields[1:], files.as_path(".")).values
    columns, words, constants = (
        _table(f"{name}: {key}", sections.get(key, {})) for key in Renaming._fields[1:]
    )
    renaming = Renaming(name, {}, {}, {})
    for heading, ours in columns.items():
        several = ours if isinstance(ours, list | tuple) else [ours]
        renaming.columns[heading] = [_text(f"{name}: columns.{heading}", x) for x in several]
    for heading, table in words.items():
        pairs = _table(place := f"{name}: words.{heading}", table).items()
        renaming.words[heading] = {fold(x): _text(f"{place}.{x}", ours) for x, ours in pairs}
    renaming.constants.update({x: _text(f"{name}: constants.{x}", y) for x, y in constants.items()})
    return renaming


def _from_rows(sheet: Sheet) -> Renaming:
    header, *rows = sheet.rows
    places = headers.find_columns(sheet, header, {name: [name] for name in _CSV_COLUMNS})
    remarks = sum(bool(re.fullmatch("(note|comment|remark)s?", fold(x))) for x in header.cells)
    if len(places) < max(header.filled - remarks, 2):
        wanted = "heading, word, column and value; or the mapping must be a .toml file"
        raise InputError(f"{sheet.place(header)}: a mapping's columns must be among {wanted}")
    renaming, spellings = Renaming(sheet.name, {}, {}, {}), dict[str, str]()
    for row in rows:
        sheet.check_width(row, header)
        heading, word, column, value = (row.at(places.get(name)) for name in _CSV_COLUMNS)
        heading = spellings.setdefault(fold(heading), heading)
        if heading and not (word or value):
            renaming.columns.setdefault(heading, []).append(column)
            continue
        if heading and word and not column:
            table, key = renaming.words.setdefault(heading, {}), fold(word)
        elif column and value and not (heading or word):
            table, key = renaming.constants, column
        else:
            wanted = (
                "a heading and a column, or a heading, a word and a value, or a column and a value"
            )
            raise InputError(f"{sheet.place(row)}: give {wanted}")
        if table.setdefault(key, value) != value:
            raise InputError(f"{sheet.place(row)}: {word or column!r} already has another value")
    return renaming


def read_mapping(source: Any, notes: Notes) -> Renaming:
    if isinstance(source, Mapping):
        return _from_tables("the mapping", source)
    if hasattr(source, "itertuples") or (path := files.as_path(source)).suffix.lower() != ".toml":
        return _from_rows(read_sheet(source, notes))
    text = files.read_text(path)
    with located(f"{path}: this is not valid TOML"):
        content = parse_toml(text)
    return _from_tables(str(path), content)


def _renamed(old: str, new: str) -> str:
    """The `new` heading with the unit of the `old`: `Rate (%)` as `strike (percent)`."""
    if headers.words(new) not in _SCALED:
        return new
    words = headers.words(old)
    scale = [cells.unit_in(old) or "", *_SCALE.findall(re.sub(r"[,.' ](?=000)", " ", words))]
    return f"{new} ({' '.join(filter(None, scale))})" if any(scale) else new


def _header_row(sheet: Sheet, renaming: Renaming) -> int:
    """The row that has most of the mapping's headings, or else the first that is full."""
    wanted = {fold(heading) for heading in (*renaming.columns, *renaming.words)}
    top_rows = sheet.rows[: headers.DEEPEST]
    named = [len(wanted.intersection(map(fold, row.cells))) for row in top_rows]
    half = max(row.filled for row in top_rows) / 2
    return max(range(len(top_rows)), key=lambda k: (named[k], top_rows[k].filled > half))


def apply_mapping(sheet: Sheet, renaming: Renaming) -> TradeSheet:
    """The sheet in our headings and words. A column keeps its place, and new ones come last."""
    start = _header_row(sheet, renaming)
    header = sheet.rows[start]
    names, words = list(header.cells), dict[int, dict[str, str]]()

    def place(heading: str, among: list[str]) -> list[int]:
        return [k for k, name in enumerate(among) if fold(name) == fold(heading)]

    def only(heading: str, places: list[int]) -> int:
        if len(places) != 1:
            count = "more than one" if places else "no"
            cause = f"{renaming.name} names {heading[:60]!r}, but there is {count} such column"
            raise InputError(f"{sheet.place(header)}: {cause}")
        return places[0]

    parts = dict[int, list[int]]()
    for heading, ours in renaming.columns.items():
        k = only(heading, place(heading, header.cells))
        parts[k] = [k, *range(len(names), len(names) + len(ours) - 1)]
        names[k], *others = ours or [""]
        names += others
    for heading, table in renaming.words.items():
        words[only(heading, place(heading, header.cells) or place(heading, names))] = table
    constants = {}
    for column, value in renaming.constants.items():
        same = [k for k, x in enumerate(names) if headers.heading(x) == headers.heading(column)]
        names += [column] * (not same)
        constants[same[0] if same else len(names) - 1] = value
    for k in parts:
        names[k] = _renamed(header.cells[k], names[k])
    ids = [k for k, name in enumerate(names) if headers.heading(name) in ("id", "trade id")]

    def translated(row: Row) -> Row:
        sheet.check_width(row, header)
        texts = [row.at(k) for k in range(len(header.cells))]
        texts += [""] * (len(names) - len(texts))
        for k, table in words.items():
            texts[k] = table.get(fold(texts[k]), texts[k])
        for k, places in parts.items():
            pieces = _SEPARATOR.split(texts[k]) if len(places) > 1 else [texts[k]]
            if texts[k] and len(pieces) != len(places):
                wanted = f"{len(places)} parts: {', '.join(names[j] for j in places)}"
                raise sheet.unreadable(row._replace(cells=texts), k, wanted)
            for j, piece in zip(places, pieces, strict=False):
                texts[j] = piece if names[j] else ""
        return Row(row.number, [x or constants.get(k, "") for k, x in enumerate(texts)])

    rows, refused = [*sheet.rows[:start], Row(header.number, names)], []
    for row in sheet.rows[start + 1 :]:
        is_total = row.filled < header.filled and _TOTAL.fullmatch(fold(row.at(0)))
        is_aside = row.filled == 1 or is_total or row.at(0).startswith("# ")
        try:
            # A total or a remark must not be given a trade's constants.
            rows += [] if row.cells == header.cells else [row if is_aside else translated(row)]
        except InputError as error:
            name = row.at(ids[0] if ids else None) or f"row {row.number}"
            refused.append(Refusal(name, row.number, str(error)))
    return TradeSheet(sheet._replace(rows=rows), refused)
