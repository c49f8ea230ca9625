"""Finding a curve table's header, and the column that holds its quotes."""

import re
from typing import NamedTuple

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.settings import Settings
from jaxswap.io.tables import cells, headers, units
from jaxswap.io.tables.cells import Quantity
from jaxswap.io.tables.date_cells import is_date
from jaxswap.io.tables.quotes import MID
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.text import Notes, fold
from jaxswap.io.tables.unread import ANY_TERM, check_unread, terms_in
from jaxswap.market.conventions import Convention

MOST_PILLARS = 40_000

_COLUMNS = {
    "term": ("tenor", "term", "maturity", "contract", "pillar", "period", "years", "months",
             "time", "t", "ticker", "meeting", "maturity date", "end date", "pillar date", "end",
             "date"),
    "type": ("instrument", "instrument type", "type", "kind"),
    "ticker": ("ticker", "symbol", "ric", "code", "contract", "bbg ticker", "bloomberg ticker"),
    "index": ("index", "index tenor"),
    "convexity": ("convexity", "convexity adjustment"),
    "start": ("start", "start date", "effective date", "effective", "forward start", "from",
              "value date", "accrual start"),
    "unit": ("unit", "units"),
    "par": ("par rate", "par rates", "swap rate", "swap rates", "par swap rate", "par", "ois rate",
            "mid", "mid rate", "rate", "rates", "quote", "value", "market rate", "price",
            "px mid", "px last", "last", "close", MID),
    "zero": ("zero rate", "zero rates", "zero", "spot rate", "spot rates", "zero coupon rate"),
    "discount": ("discount factor", "discount factors", "discount", "discounts", "df"),
}  # fmt: skip
_END = ("end date", "maturity date", "pillar date", "end", "termination date", "to", "maturity",
        "date", "pillar")  # fmt: skip
_KINDS = {"par": "par rates", "zero": "zero rates", "discount": "discount factors"}
_KIND_WORDS = {
    "forward": r"\b(forwards?|fwds?)\b",
    "zero": r"\b(zeros?|zc|spot)\b",
    "discount": r"\b(dfs?|factors?)\b",
}
# A title is prose, in which "spot" or "forward curve" alone says nothing about the quotes.
_KIND_TITLES = {
    "forward": r"\b(forward|fwd) rates\b",
    "par": r"\b(par|swap|ois) (rates|quotes)\b",
    "zero": r"\bzeros\b|\b(zero([ -]coupon)?|zc) (rates?|curve|yields?)\b|\bspot rates\b",
    "discount": r"\bdiscount factors?\b",
}


class CurveTable(NamedTuple):
    """`columns` has the column of each role, `"term"` and `"value"` among them."""

    sheet: Sheet
    header: Row
    columns: dict[str, int]
    kind: str
    quotes: list[tuple[Row, Quantity]]

    def text(self, row: Row, role: str) -> str:
        return row.at(self.columns.get(role))

    def place(self, row: Row, role: str) -> str:
        return self.sheet.place(row, self.columns.get(role))

    def unreadable(self, row: Row, role: str, wanted: str) -> InputError:
        return self.sheet.unreadable(row, self.columns[role], wanted)

    @property
    def unread(self) -> list[int]:
        return [k for k in range(len(self.header.cells)) if k not in self.columns.values()]

    def check_unread(self, rows: list[tuple[Row, Convention]], only: str | None = None) -> None:
        """Refuse an unread column that could change a quote. `only` limits it to one term."""
        named = terms_in(self.header, self.unread)
        terms = {k: x for k, x in named.items() if only is None or x in (only, ANY_TERM)}
        if errors := check_unread(self.sheet, self.header, terms, rows, "ignore_columns"):
            raise InputError("\n".join(errors))

    def unit(self, numbers: list[Quantity], declared: str | None, notes: Notes) -> str | None:
        """The unit of `numbers`, which are rates."""
        written = cells.unit_in(self.text(self.header, "value"))
        unit = units.agree(declared, written, self.place(self.header, "value"))
        if "bp/day" in (unit, *(number.unit for number in numbers)):
            raise InputError(f"{self.sheet.name}: bp/day is a unit for vols, not for rates")
        return units.settle_unit(numbers, unit, units.RATES, self.sheet.name, notes)


def _filled(row: Row) -> list[int]:
    return [k for k, cell in enumerate(row.cells) if cell]


def _header(sheet: Sheet, named: str | None) -> tuple[Row, list[Row], dict[str, int]]:
    """The header, the rows under it, and each role's column. `named` is the user's column."""
    names = {
        role: headings for role, headings in _COLUMNS.items() if not (named and role in _KINDS)
    }
    candidates = [(k, row) for k, row in enumerate(sheet.rows[: headers.DEEPEST]) if row.filled > 1]
    for k, row in candidates:
        columns = headers.find_columns(sheet, row, names)
        if named and "term" in columns:
            columns |= _named_column(sheet, row, named)
        if "term" in columns and ("value" in columns or _kinds_present(columns)):
            return row, sheet.rows[k + 1 :], columns
    # No names to go by: tenors or dates, with the quotes next to them.
    for k, row in enumerate([] if named else sheet.rows[: headers.DEEPEST]):
        filled = _filled(row)
        if len(filled) < 2 or not _is_term(row.at(filled[0])):
            continue
        if not cells.quantity(row.at(filled[1])):
            continue
        above = sheet.rows[k - 1] if k else None
        if above is None or not above.at(filled[1]):
            above = Row(row.number, [""] * len(row.cells))
        elif _is_term(above.at(filled[0])):
            break
        columns = headers.find_columns(sheet, above, names) | {"term": filled[0]}
        if _kinds_present(columns):
            return above, sheet.rows[k:], columns
        if len(filled) == 2:
            return above, sheet.rows[k:], columns | {"value": filled[1]}
        break
    standard = 'Rate, Zero rate or Discount factor; name any other with column = "..."'
    wanted = repr(named) if named else standard
    raise InputError(f"{sheet.name}: found no header with a Tenor column and one named {wanted}")


def _named_column(sheet: Sheet, header: Row, named: str) -> dict[str, int]:
    """The column with exactly that heading, or else with it plus a remark or a unit."""
    wanted = fold(named)
    matches = [k for k, text in enumerate(header.cells) if fold(text) == wanted]
    if not matches and not re.search(r"[(\[].*\d", wanted):
        bare = headers.heading(named)
        matches = [k for k, text in enumerate(header.cells) if headers.heading(text) == bare]
    if len(matches) > 1:
        raise InputError(f"{sheet.place(header)}: there are two columns named {named!r}")
    if not matches:
        return {}
    name = headers.heading(header.at(matches[0]))
    return dict.fromkeys(
        ["value", *(kind for kind in _KINDS if name in _COLUMNS[kind])], matches[0]
    )


def _is_term(text: str) -> bool:
    return bool(re.search(r"\d", text)) or fold(text) in cells.ONE_DAY


def _kinds_present(columns: dict[str, int]) -> list[str]:
    return [kind for kind in _KINDS if kind in columns]


def _kind_in_heading(place: str, heading: str) -> str | None:
    words = fold(heading).replace("_", " ")
    kind = next((kind for kind, pattern in _KIND_WORDS.items() if re.search(pattern, words)), None)
    if kind == "forward":
        raise InputError(f"{place}: a curve takes par rates, zero rates or discount factors")
    return kind


def _is_vague(header: Row, columns: dict[str, int], column: int) -> bool:
    """Whether nothing in the header says that the column holds par rates."""
    words = headers.words(header.at(column))
    return "type" not in columns and not re.search(r"\b(par|swaps?|ois)\b", words)


def _kind_in_title(sheet: Sheet, header: Row, notes: Notes) -> str | None:
    text = " | ".join(map(headers.words, sheet.titles(header)))
    kinds = [kind for kind, pattern in _KIND_TITLES.items() if re.search(pattern, text)]
    if len(kinds) > 1 or "forward" in kinds:
        raise InputError(
            f"{sheet.name}: its title speaks of {' and '.join(kinds)} quotes; a curve takes par "
            "rates, zero rates or discount factors, so give the kind"
        )
    if kinds and kinds != ["par"]:
        notes.add(f"{sheet.name}: read as {_KINDS[kinds[0]]}, as its title says")
    return kinds[0] if kinds else None


def _stated_kind(
    sheet: Sheet, header: Row, columns: dict[str, int], column: int, notes: Notes
) -> str:
    """The kind of quote from the heading, as in "Rate (zero)", or a title; by default par."""
    kind = _kind_in_heading(sheet.place(header, column), header.at(column))
    if not kind and _is_vague(header, columns, column) and len(_kinds_present(columns)) < 2:
        kind = _kind_in_title(sheet, header, notes)
    return kind or "par"


def _refuse_factors(table: CurveTable) -> None:
    """Refuse numbers that fall from about 1: discount factors, or rates in percent?"""
    values = [number.value for _, number in table.quotes if number.unit is None]
    falling = len(values) > 1 and values == sorted(values, reverse=True)
    named = re.search(r"rate|%|percent", fold(table.text(table.header, "value")))
    if falling and not named and 0.9 < values[0] < 1.05 and 0 < values[-1] < values[0]:
        raise InputError(
            f"{table.place(table.header, 'value')}: these could be discount factors or rates in "
            "percent; give the kind"
        )


def _kind_and_column(
    sheet: Sheet, header: Row, columns: dict[str, int], settings: Settings, notes: Notes
) -> tuple[str, int]:
    """The kind of quote and its column."""
    declared, available = settings.choice("kind", tuple(_KINDS)), _kinds_present(columns)
    if "value" in columns:
        column = columns["value"]
        kind = declared or next((kind for kind in available if columns[kind] == column), None)
        if kind is None or (kind == "par" and not declared):
            known = kind
            kind = _stated_kind(sheet, header, columns, column, notes)
            if not known:
                read = f"column {column + 1} read as {_KINDS[kind]}"
                notes.add(f"{sheet.name}: no kind is given; {read}")
        return kind, column
    if declared:
        if declared not in columns and "par" not in columns:
            raise InputError(f"{sheet.place(header)}: no column holds {_KINDS[declared]}")
        return declared, columns[declared if declared in columns else "par"]
    # Discount factors need no unit or convention, so they are preferred unless a unit is given.
    use_factors = "discount" in available and settings.unit is None and "type" not in columns
    kind = "discount" if use_factors else available[0]
    column = columns[kind]
    if len(available) > 1:
        notes.add(f"{sheet.name}: of several columns, read {header.at(column)!r}")
    return _stated_kind(sheet, header, columns, column, notes) if kind == "par" else kind, column


def _end_column(header: Row, rows: list[Row], columns: dict[str, int]) -> dict[str, int]:
    """The column of end dates beside the tenors, if there is one."""
    names = [headers.heading(cell) for cell in header.cells]
    for column in (names.index(name) for name in _END if name in names):
        texts = [row.at(column) for row in rows[:20]]
        if column != columns["term"] and any(map(is_date, texts)):
            return {"end": column}
    return {}


def read_table(settings: Settings, today: np.datetime64, notes: Notes) -> CurveTable:
    sheet = settings.sheet(today, notes)
    if len(sheet.rows) > MOST_PILLARS + headers.DEEPEST:
        raise InputError(f"{sheet.name}: over the limit of {MOST_PILLARS:,} rows for a curve")
    header, rows, columns = _header(sheet, settings.get("column", str))
    kind, column = _kind_and_column(sheet, header, columns, settings, notes)
    columns |= {"value": column, **_end_column(header, rows, columns)}
    table, skipped = CurveTable(sheet, header, columns, kind, []), []
    if headers.heading(header.at(column)) == MID:
        notes.add(f"{sheet.name}: the quotes are the means of its bids and asks")
    rows = [row for row in rows if row.cells != header.cells]
    # Beside dates, a count of days says nothing more.
    if "end" in columns and headers.period_in(header.at(columns["term"])) == "D":
        columns["term"] = columns.pop("end")
    if (unit_column := headers.period_column(header, rows, columns["term"])) is not None:
        columns["period"] = unit_column
    for row in headers.with_periods(sheet, header, rows, [columns["term"]]):
        if headers.is_aside(row, columns["term"]):
            skipped.append(row.number)
            continue
        sheet.check_width(row, header)
        if cells.is_missing(row.at(column)):
            skipped.append(row.number)
        elif number := cells.quantity(row.at(column)):
            unit = number.unit or cells.unit_in(table.text(row, "unit"))
            table.quotes.append((row, number._replace(unit=unit)))
        else:
            raise table.unreadable(row, "value", "a number")
    declared = settings.unit or settings.get("kind", str)
    if kind == "par" and not declared and _is_vague(header, columns, column):
        _refuse_factors(table)
    if skipped:
        notes.add(
            f"{sheet.name}: {len(skipped)} row(s) without a quote left out: {listed(skipped)}"
        )
    return table
