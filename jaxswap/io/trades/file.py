"""Loading a book of trades."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswap.core.errors import BadRows, InputError
from jaxswap.core.text import listed
from jaxswap.io.tables import headers
from jaxswap.io.tables.mentions import check_titles
from jaxswap.io.tables.sheets import Row, Sheet, read_sheet
from jaxswap.io.tables.text import Notes, fold
from jaxswap.io.tables.unread import ANY_TERM, check_unread, terms_in, without_columns
from jaxswap.io.trades.cells import CellReader, product_in, side_in
from jaxswap.io.trades.checks import stray_terms, with_expiry_dates
from jaxswap.io.trades.columns import CAP_SIDES, BookReader
from jaxswap.market.dates import as_day
from jaxswap.market.market import Market
from jaxswap.market.resolve import resolve, terms_of
from jaxswap.products.kinds import KINDS
from jaxswap.products.trades import Trades

_COLUMNS = {
    "id": ("id", "trade id", "tradeid", "trade", "deal id", "reference", "ref", "name"),
    "product": ("product", "product type", "instrument", "instrument type", "trade type",
                "deal type", "security type", "type"),
    "style": ("style", "exercise style", "exercise type", "exercise"),
    "type": ("payer receiver", "pay receive", "pay rec", "type", "option type"),
    "position": ("position", "long short", "buy sell", "b s", "l s", "side", "direction"),
    "expiry": ("expiry", "expiry date", "expiration", "expiration date", "exercise date",
               "option expiry"),
    "tenor": ("tenor", "swap tenor", "term"),
    "start": ("start", "start date", "effective date", "effective", "swap start", "swap start date",
              "swap effective date", "underlying start", "underlying start date", "start dt",
              "eff date", "accrual start", "accrual start date", "forward start"),
    "end": ("end", "end date", "maturity", "maturity date", "swap end", "swap end date",
            "termination date", "swap maturity", "underlying maturity", "end dt"),
    "roll": ("roll", "roll convention", "roll day", "roll rule"),
    "strike": ("strike", "strike rate", "fixed rate"),
    "notional": ("notional", "nominal", "notional amount", "amount", "notional mm", "notional eur",
                 "notional usd", "notional gbp", "notional millions", "notional thousands"),
    "settlement": ("settlement", "settlement type", "settle", "delivery"),
    "method": ("settlement method", "settle method", "cash settlement method"),
    "currency": ("currency", "ccy"),
}  # fmt: skip
# Words that only a trade's heading would have, and that could change its value.
_TERMS = (
    r"sett\w*|delivery|end|matur\w*|mat (date|dt)|sign|role|"
    r"terminat\w*|expir\w*|exercise|call\w*|put|cancel\w*|break"
    r"|notionals?|nominal|quantity|qty|coupon|fixed rate|premium|upfront|fees?|cap|floor"
    r"|direction|side|position|buy|sell|bought|long|short|pay\w*|rec\w*|tenor|term|style|straddle"
)
_OPTION = "`ignore_columns`"
_MOST_ERRORS_SHOWN = 1000


def _is_id(heading: str) -> bool:
    return headers.heading(heading) in _COLUMNS["id"]


def _header(sheet: Sheet) -> tuple[int, dict[str, int]]:
    """The row that names the most columns, and those columns."""

    def named(row: Row) -> int:
        words = {headers.heading(cell) for cell in row.cells}
        return sum(not words.isdisjoint(names) for names in _COLUMNS.values())

    header = max(sheet.rows[: headers.DEEPEST], key=named)
    columns = headers.find_columns(sheet, header, _COLUMNS)
    if columns.get("product") == columns.get("type"):
        columns.pop("product", None)
    rows = sheet.rows[sheet.rows.index(header) + 1 :]
    for k, text in enumerate([] if "type" in columns else header.cells):
        if headers.heading(text) in ("direction", "side") and any(
            side_in(x.at(k)) for x in rows[:9]
        ):
            rest = Row(header.number, [x * (j != k) for j, x in enumerate(header.cells)])
            columns = headers.find_columns(sheet, rest, _COLUMNS) | {"type": k}
    if re.search("float|flt", fold(header.at(columns.get("type")))):
        place = sheet.place(header, columns["type"])
        raise InputError(f"{place}: a payer is one who pays fixed; give the side of the fixed leg")
    dated = headers.find_columns(sheet, header, {"expiry date": _COLUMNS["expiry"][1:]})
    columns |= {role: k for role, k in dated.items() if k != columns["expiry"]}
    missing = [role for role in ("type", "expiry", "strike", "notional") if role not in columns]
    # Caps need no type, and swaps no expiry.
    if "style" in columns or "product" in columns:
        places = [columns[role] for role in ("product", "style") if role in columns]
        said = {product_in(x)[0] for x in {row.at(column) for row in rows for column in places}}
        spared = {"type": said & set(CAP_SIDES), "expiry": said & {"swap"}}
        missing = [role for role in missing if not spared.get(role)]
    if "tenor" not in columns and "end" not in columns:
        missing.append("tenor or end")
    if missing:
        cause = f"the header has no column for {listed(missing)}; rename the column that holds it"
        raise InputError(f"{sheet.place(header)}: {cause}")
    return sheet.rows.index(header), dict(sorted(columns.items(), key=lambda item: item[1]))


def _is_remark(row: Row, columns: dict[str, int]) -> bool:
    """Whether the row is a comment, a total or prose, and not a trade with cells missing."""
    if row.cells[0].startswith("# "):
        return True
    if row.at(columns.get("expiry", columns["strike"])) and row.filled > 1:
        return False
    first = fold(next(filter(None, row.cells)))
    is_total = bool(re.match(r"(grand |sub-?)?totals?\b|sum\b", first))
    # A trade that was pasted into one cell has spaces too.
    is_trade = re.search(r"\b(pay|payer|rec|receive|receiver)\b", first) and re.search(r"\d", first)
    is_prose = row.filled == 1 and (": " in first or first.count(" ") > 1) and not is_trade
    return is_prose or (
        is_total and row.at(columns.get("type", columns["strike"])) in ("", row.cells[0])
    )


def _trade_rows(
    sheet: Sheet, start: int, columns: dict[str, int], notes: Notes
) -> tuple[list[Row], dict[int, str]]:
    """The rows, and the term in each unread column that could matter."""
    header, rows, remarks = sheet.rows[start], [], []
    for row in sheet.rows[start + 1 :]:
        if _is_remark(row, columns):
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
    absent = [name for role, names in _COLUMNS.items() if role not in columns for name in names]
    others = {k: text for k, text in enumerate(header.cells) if text and k not in read}
    # An id is any text, whatever it is called.
    terms = terms_in(header, [k for k, x in others.items() if not _is_id(x)], _TERMS, absent)
    if unread := [text for k, text in others.items() if terms.get(k, ANY_TERM) == ANY_TERM]:
        assumed = {"position": "long", "settlement": "physical", "style": "European"}
        words = [word for role, word in assumed.items() if role not in columns]
        words = [word for word in words if word != "European" or "product" not in columns]
        tail = f"; every trade is taken as {listed(words)}" if words else ""
        notes.add(f"{sheet.name}: {len(unread)} column(s) not read: {listed(unread)}{tail}")
    return headers.with_periods(sheet, header, rows, periods), terms


def load_trades(
    source: Any,
    market: Market,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    ignore_columns: Sequence[str] = (),
) -> Trades:
    """Read trades from a CSV, TSV, JSON or xlsx file, or a pandas frame, and date them on `market`.

    `ATM` strikes are fixed now, on the market's curve. One `InputError` reports every bad row. A
    column that is not read, but could change a value, is refused unless it is in `ignore_columns`.

    >>> market = js.load_market(js.sample_path("market.toml"))
    >>> js.load_trades(js.sample_path("trades.csv"), market)
    Trades(5 swaptions, 1 Bermudan, 1 cap or floor)
    """
    if not isinstance(market, Market):
        raise TypeError(f"market is a {type(market).__name__}; it must come from load_market")
    notes = Notes()
    table = read_sheet(source, notes, sheet=sheet, encoding=encoding)
    table = headers.join_units_row(without_columns(table, ignore_columns, _OPTION))
    start, columns = _header(table)
    header, (rows, unread) = table.rows[start], _trade_rows(table, start, columns, notes)
    convention, today = market.convention, as_day("date", market.date)
    check_titles(table, table.titles(header), convention)
    if (dated := columns.pop("expiry date", None)) is not None:
        rows = with_expiry_dates(table, rows, (columns["expiry"], dated), today, convention)
    reader = CellReader(table, header, columns, rows, convention)
    book = BookReader(table, rows)
    ids = book.ids(columns.pop("id", None))
    terms = book.columns(header, columns, reader)
    by_kind = {name: terms_of(kind, convention) for name, kind in KINDS.items()}
    sound = ((rows[k], by_kind[kind]) for k, kind in zip(book.sound, terms.kind, strict=True))
    errors = check_unread(table, header, unread, list(sound), _OPTION) if unread else []
    if unnamed := [k for k, term in unread.items() if term == ANY_TERM]:
        said = zip((rows[k] for k in book.sound), terms.kind, terms.settlement, strict=True)
        errors += stray_terms(table, header, unnamed, list(said))
    try:
        if len(book.sound):
            names = [""] * len(book.sound) if book.errors else ids
            trades, joined = resolve(names, terms, convention, today, market.curve)
    except BadRows as error:
        book.refuse(book.placed(error.causes))
    errors += [line for k in sorted(book.errors) for x in book.errors[k] for line in x.split("\n")]
    if len(errors) > _MOST_ERRORS_SHOWN:
        errors[_MOST_ERRORS_SHOWN:] = [f"and {len(errors) - _MOST_ERRORS_SHOWN:,} more"]
    if errors:
        raise InputError("\n".join(errors))
    if joined.any():
        numbers = listed(rows[k].number for k in np.flatnonzero(joined))
        notes.add(f"{table.name}: a stub of under a week is joined to its neighbour: row {numbers}")
    if convention.overnight and trades.caps is not None:
        notes.add(f"{table.name}: caps are priced on a three-month rate that is set in advance")
    return trades
