"""Finding a curve table's header, and the column that holds its quotes."""

import re
from typing import NamedTuple

from jaxswap.errors import InputError
from jaxswap.io import cells, headers, units
from jaxswap.io.cells import Quantity
from jaxswap.io.settings import Settings
from jaxswap.io.sheets import Row, Sheet
from jaxswap.io.text import Notes, fold, listed

_COLUMNS = {
    "term": ("tenor", "term", "maturity", "contract", "pillar", "period", "years", "months",
             "time", "t", "maturity date", "end date", "end", "date"),
    "type": ("instrument", "instrument type", "type", "kind"),
    "index": ("index", "index tenor"),
    "convexity": ("convexity", "convexity adjustment"),
    "unit": ("unit", "units"),
    "par": ("par rate", "par rates", "swap rate", "swap rates", "par swap rate", "par", "ois rate",
            "mid", "mid rate", "rate", "rates", "quote", "value", "market rate", "price"),
    "zero": ("zero rate", "zero rates", "zero", "spot rate", "spot rates", "zero coupon rate"),
    "discount": ("discount factor", "discount factors", "discount", "discounts", "df"),
}  # fmt: skip
_KINDS = {"par": "par rates", "zero": "zero rates", "discount": "discount factors"}
_KIND_WORDS = {
    "forward": r"\b(forwards?|fwds?)\b",
    "zero": r"\b(zeros?|zc|spot)\b",
    "discount": r"\b(dfs?|factors?)\b",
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
    """The header, the rows under it and its columns. `"value"` is one of no known name."""
    names = {**_COLUMNS, "value": (headers.heading(named),) if named else ()}
    candidates = [(k, row) for k, row in enumerate(sheet.rows[: headers.DEEPEST]) if row.filled > 1]
    for k, row in candidates:
        columns = headers.find_columns(sheet, row, names)
        if "term" in columns and (
            (named and "value" in columns) or (not named and _offered(columns))
        ):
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
        if _offered(columns):
            return above, sheet.rows[k:], columns
        if len(filled) == 2:
            return above, sheet.rows[k:], columns | {"value": filled[1]}
        break
    wanted = repr(named) if named else "Rate, Zero rate or Discount factor"
    raise InputError(f"{sheet.name}: found no header with a Tenor column and one named {wanted}")


def _is_term(text: str) -> bool:
    return bool(re.search(r"\d", text)) or fold(text) in cells.ONE_DAY


def _offered(columns: dict[str, int]) -> list[str]:
    return [kind for kind in _KINDS if kind in columns]


def _kind_named(place: str, heading: str) -> str | None:
    words = fold(heading).replace("_", " ")
    kind = next((kind for kind, pattern in _KIND_WORDS.items() if re.search(pattern, words)), None)
    if kind == "forward":
        raise InputError(f"{place}: a curve takes par rates, zero rates or discount factors")
    return kind


def _choose(
    sheet: Sheet, header: Row, columns: dict[str, int], settings: Settings, notes: Notes
) -> tuple[str, int]:
    """The kind of quote and its column."""
    declared, offered = settings.choice("kind", tuple(_KINDS)), _offered(columns)
    if "value" in columns:
        column = columns["value"]
        kind = declared or next((kind for kind in offered if columns[kind] == column), None)
        if kind is None:
            kind = _kind_named(sheet.place(header, column), header.at(column)) or "par"
            notes.add(f"{sheet.name}: no kind is given; column {column + 1} read as {_KINDS[kind]}")
        return kind, column
    if declared:
        if declared not in columns and "par" not in columns:
            raise InputError(f"{sheet.place(header)}: no column holds {_KINDS[declared]}")
        return declared, columns[declared if declared in columns else "par"]
    # Discount factors need no unit or convention, so they lead unless a unit points elsewhere.
    exact = "discount" in offered and settings.unit is None and "type" not in columns
    kind = "discount" if exact else offered[0]
    column = columns[kind]
    if len(offered) > 1:
        notes.add(f"{sheet.name}: of several columns, read {header.at(column)!r}")
    if kind == "par":  # As in "Rate (zero)".
        kind = _kind_named(sheet.place(header, column), header.at(column)) or kind
    return kind, column


def read_table(settings: Settings, notes: Notes) -> CurveTable:
    sheet = settings.sheet(notes)
    header, rows, columns = _header(sheet, settings.get("column", str))
    kind, column = _choose(sheet, header, columns, settings, notes)
    table, skipped = CurveTable(sheet, header, columns | {"value": column}, kind, []), []
    rows = [row for row in rows if row.cells != header.cells]
    for row in headers.with_periods(sheet, header, rows, [columns["term"]]):
        sheet.check_width(row, header)
        if cells.is_missing(row.at(column)):
            skipped.append(row.number)
        elif number := cells.quantity(row.at(column)):
            unit = number.unit or cells.unit_in(table.text(row, "unit"))
            table.quotes.append((row, number._replace(unit=unit)))
        else:
            raise table.unreadable(row, "value", "a number")
    if skipped:
        notes.add(
            f"{sheet.name}: {len(skipped)} row(s) without a quote left out: {listed(skipped)}"
        )
    return table
