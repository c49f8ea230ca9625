"""Where a table of trades has its header, its columns and its trades."""

import re
from typing import NamedTuple

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.io.tables import headers
from jaxswap.io.tables.extras import Extra, extras_in
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.text import Notes, fold
from jaxswap.io.tables.unread import ANY_TERM, terms_in
from jaxswap.io.trades.headings import all_columns, instead_of_strike
from jaxswap.io.trades.words import CAP_SIDES, leg_styles, product_in, side_in

# Words that only a trade's heading would have, and that could change its value.
_TERM_WORDS = (
    r"sett\w*|delivery|end|matur\w*|mat (date|dt)|sign|role|"
    r"terminat\w*|expir\w*|exercise|call\w*|put|cancel\w*|break"
    r"|notionals?|nominal|quantity|qty|coupon|fixed rate|premium|upfront|fees?|cap|floor"
    r"|direction|side|position|buy|sell|bought|long|short|pay\w*|rec\w*|tenor|term|style|straddle"
)
_NO_EXPIRY = {*CAP_SIDES, "cap/floor", "collar", "digital", "swap", "fra", "future"}
_NO_TYPE = {*CAP_SIDES, "straddle", "collar", "digital", "fra", "future"}


def _alternatives(role: str) -> tuple[str, ...]:
    """The columns that can stand in for one that is required."""
    others = {"expiry": ("first_call", "exercise_dates", "notice"), "notional": ("notionals",)}
    return instead_of_strike() if role == "strike" else others.get(role, ())


def _is_id(heading: str) -> bool:
    return headers.heading(heading) in all_columns()["id"]


def _find_header(sheet: Sheet) -> tuple[int, dict[str, int]]:
    """The row that names the most columns, and those columns."""
    headings = all_columns()

    def named(row: Row) -> int:
        words = {headers.heading(cell) for cell in row.cells}
        return sum(not words.isdisjoint(names) for names in headings.values())

    header = max(sheet.rows[: headers.DEEPEST], key=named)
    columns = headers.find_columns(sheet, header, headings)
    if columns.get("product") == columns.get("type"):
        columns.pop("product", None)
    rows = sheet.rows[sheet.rows.index(header) + 1 :]
    for k, text in enumerate([] if "type" in columns else header.cells):
        if headers.heading(text) in ("direction", "side") and any(
            side_in(x.at(k)) for x in rows[:9]
        ):
            rest = Row(header.number, [x * (j != k) for j, x in enumerate(header.cells)])
            columns = headers.find_columns(sheet, rest, headings) | {"type": k}
    if re.search("float|flt", fold(header.at(columns.get("type")))):
        place = sheet.place(header, columns["type"])
        raise InputError(f"{place}: a payer is one who pays fixed; give the side of the fixed leg")
    dated = headers.find_columns(sheet, header, {"expiry date": headings["expiry"][1:]})
    columns |= {role: k for role, k in dated.items() if k != columns["expiry"]}
    places = [columns[role] for role in ("product", "style") if role in columns]
    styles = {
        product_in(x)[0] for x in {row.at(column) for row in rows for column in places} - {""}
    }
    # Beside any other product a price is a result.
    if "future" not in styles:
        columns.pop("price", None)
    # A product that is not known is named in its own row's error.
    others = {*leg_styles(), None}
    not_needed = {"type": styles & (_NO_TYPE | others), "expiry": styles & (_NO_EXPIRY | others)}
    missing = [
        role
        for role in ("type", "expiry", "strike", "notional")
        if columns.keys().isdisjoint((role, *_alternatives(role))) and not not_needed.get(role)
    ]
    if "tenor" not in columns and "end" not in columns and styles != {"future"}:
        missing.append("tenor or end")
    if missing:
        cause = f"the header has no column for {listed(missing)}; rename the column that holds it"
        raise InputError(f"{sheet.place(header)}: {cause}, or give a `mapping`")
    return sheet.rows.index(header), dict(sorted(columns.items(), key=lambda item: item[1]))


def _is_remark(row: Row, columns: dict[str, int], strike: int) -> bool:
    """Whether the row is a comment, a total or prose, and not a trade with cells missing."""
    if row.cells[0].startswith("# "):
        return True
    if row.at(columns.get("expiry", strike)) and row.filled > 1:
        return False
    first = fold(next(filter(None, row.cells)))
    is_total = bool(re.match(r"(grand |sub-?)?totals?\b|sum\b", first))
    # A trade that was pasted into one cell has spaces too.
    is_trade = re.search(r"\b(pay|payer|rec|receive|receiver)\b", first) and re.search(r"\d", first)
    is_prose = row.filled == 1 and (": " in first or first.count(" ") > 1) and not is_trade
    return is_prose or (is_total and row.at(columns.get("type", strike)) in ("", row.cells[0]))


def _trade_rows(
    sheet: Sheet, start: int, columns: dict[str, int], notes: Notes
) -> tuple[list[Row], dict[int, str], tuple[Extra, ...]]:
    """The rows, the term in each unread column that could matter, and all the unread columns."""
    header, rows, remarks = sheet.rows[start], [], []
    strike = next(columns[role] for role in ("strike", *instead_of_strike()) if role in columns)
    for row in sheet.rows[start + 1 :]:
        if _is_remark(row, columns, strike):
            remarks.append(row.number)
        elif row.cells != header.cells:
            rows.append(row)
    if not rows:
        raise InputError(f"{sheet.name}: there is no trade under the header")
    if remarks:
        count = f"{len(remarks)} row(s) of totals or remarks"
        notes.add(f"{sheet.name}: {count} not read: {listed(remarks)}")
    periods = [columns[role] for role in ("expiry", "tenor", "end") if role in columns]
    read = {*columns.values(), *(headers.period_column(header, rows, k) for k in periods)}
    # A misspelt optional column would turn short trades long, or cash ones physical.
    unused = (names for role, names in all_columns().items() if role not in (*columns, "price"))
    absent = [name for names in unused for name in names]
    others = {k: text for k, text in enumerate(header.cells) if text and k not in read}
    # An id is any text, whatever it is called.
    terms = terms_in(header, [k for k, x in others.items() if not _is_id(x)], _TERM_WORDS, absent)
    if unread := [text for k, text in others.items() if terms.get(k) == ANY_TERM]:
        assumed = {"position": "long", "settlement": "physical", "style": "European"}
        words = [word for role, word in assumed.items() if role not in columns]
        words = [word for word in words if word != "European" or "product" not in columns]
        tail = f"; every trade is taken as {listed(words)}" if words else ""
        notes.add(f"{sheet.name}: {len(unread)} column(s) not read: {listed(unread)}{tail}")
    return (
        headers.with_periods(sheet, header, rows, periods),
        terms,
        extras_in(header, rows, others),
    )


class Layout(NamedTuple):
    """`columns` has the place of each role, and `unread` the term of each other that may matter."""

    sheet: Sheet
    header: Row
    columns: dict[str, int]
    rows: list[Row]
    unread: dict[int, str]
    extras: tuple[Extra, ...]


def layout_of(sheet: Sheet, extras: tuple[Extra, ...] = ()) -> Layout:
    """`extras` are the user's own columns that are no longer in the sheet."""
    start, columns = _find_header(sheet)
    rows, unread, others = _trade_rows(sheet, start, columns, Notes())
    return Layout(sheet, sheet.rows[start], columns, rows, unread, others + extras)
