"""Loading a book of trades."""

import functools
import re
from collections.abc import Callable
from typing import Any

from jaxswap.errors import InputError, located
from jaxswap.io import headers
from jaxswap.io.sheets import Row, Sheet, read_sheet
from jaxswap.io.text import Notes, fold, listed
from jaxswap.io.trade_cells import CellReader, product_in
from jaxswap.market.book import DatedTrade, build_book
from jaxswap.market.conventions import DatedSwap
from jaxswap.market.dates import Tenor
from jaxswap.market.market import Market
from jaxswap.products.trades import Trades

_COLUMNS = {
    "id": ("id", "trade id", "tradeid", "trade", "deal id", "reference", "ref", "name"),
    "product": ("product", "product type", "instrument", "instrument type", "trade type", "type"),
    "style": ("style", "exercise style", "exercise type", "exercise"),
    "type": ("payer receiver", "pay receive", "pay rec", "type", "option type"),
    "position": ("position", "long short", "buy sell", "b s", "l s", "side", "direction"),
    "expiry": ("expiry", "expiry date", "expiration", "expiration date", "exercise date",
               "option expiry"),
    "tenor": ("tenor", "swap tenor", "term"),
    "start": ("start", "start date", "effective date", "swap start"),
    "end": ("end", "end date", "maturity", "maturity date", "swap end"),
    "strike": ("strike", "strike rate", "fixed rate"),
    "notional": ("notional", "nominal", "notional amount", "amount", "notional mm", "notional eur",
                 "notional usd", "notional gbp", "notional millions", "notional thousands"),
    "settlement": ("settlement", "settlement type", "settle", "delivery"),
    "currency": ("currency", "ccy"),
}  # fmt: skip
_DEFAULTS = {
    **dict.fromkeys(("product", "type", "expiry", "tenor", "start", "end")),
    **{"style": "european", "position": 1, "settlement": "physical"},
}
_KINDS = {"european": "swaptions", "bermudan": "bermudans", "swap": "swaps"}
_CAP_SIDES = {"cap": 1, "floor": -1}
_MOST_ERRORS_SHOWN = 1000


def _header(sheet: Sheet) -> tuple[int, dict[str, int]]:
    """The row that names the most columns, and those columns."""

    def named(row: Row) -> int:
        words = {headers.heading(cell) for cell in row.cells}
        return sum(not words.isdisjoint(names) for names in _COLUMNS.values())

    header = max(sheet.rows[: headers.DEEPEST], key=named)
    columns = headers.find_columns(sheet, header, _COLUMNS)
    if columns.get("product") == columns.get("type"):
        columns.pop("product", None)
    missing = [role for role in ("type", "expiry", "strike", "notional") if role not in columns]
    # Caps need no type, and swaps no expiry.
    if "style" in columns or "product" in columns:
        rows = sheet.rows[sheet.rows.index(header) + 1 :]
        places = [columns[role] for role in ("product", "style") if role in columns]
        said = set(map(product_in, {row.at(column) for row in rows for column in places}))
        spared = {"type": said & set(_CAP_SIDES), "expiry": said & {"swap"}}
        missing = [role for role in missing if not spared.get(role)]
    if "tenor" not in columns and "end" not in columns:
        missing.append("tenor or end")
    if missing:
        raise InputError(f"{sheet.place(header)}: the header has no column for {listed(missing)}")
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


def _trade_rows(sheet: Sheet, start: int, columns: dict[str, int], notes: Notes) -> list[Row]:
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
    # A misspelt optional column would silently turn short trades long, or cash ones physical.
    if unread := [text for k, text in enumerate(header.cells) if text and k not in read]:
        assumed = {"position": "long", "settlement": "physical", "style": "European"}
        words = [word for role, word in assumed.items() if role not in columns]
        words = [word for word in words if word != "European" or "product" not in columns]
        tail = f"; every trade is taken as {listed(words)}" if words else ""
        notes.add(f"{sheet.name}: {len(unread)} column(s) not read: {listed(unread)}{tail}")
    if "product" in columns and "style" not in columns:
        names = dict.fromkeys(row.at(columns["product"]) for row in rows)
        if unknown := [repr(name[:60]) for name in names if product_in(name) is None]:
            taken = "taken as European swaptions, or caps or floors if their type says so"
            notes.add(
                f"{sheet.name}: products that are not known, {listed(unknown, 10)}, are {taken}"
            )
    return headers.with_periods(sheet, header, rows, periods)


def _kind(cells: dict[str, Any]) -> tuple[str, int]:
    """The batch that the trade belongs to, and +1 for a payer or a cap."""
    said = {cells["product"], cells["style"]} - {None, "european"}
    side, named = cells["type"], (said | {cells["type"]}) & _CAP_SIDES.keys()
    if len(said - {"cap/floor", *_CAP_SIDES}) + max(len(named), "cap/floor" in said) > 1:
        raise InputError(f"it cannot be both a {' and a '.join(sorted(said | named))}")
    if named or "cap/floor" in said:
        if not named or side not in (None, *named, _CAP_SIDES[min(named)]):
            raise InputError("its type must be cap (or payer) for a cap, and floor for a floor")
        return "caps", _CAP_SIDES[min(named)]
    if side is None:
        raise InputError("its type is empty; give payer or receiver")
    return _KINDS[said.pop() if said else "european"], side


def _check(kind: str, cells: dict[str, Any]) -> None:
    if kind == "swaptions" and cells["style"] is None:
        raise InputError("its style is empty; give european, bermudan, cap, floor or swap")
    if kind == "swaptions" and cells["settlement"] is None:
        raise InputError("its settlement is empty; give physical or cash or collateralised")
    if kind == "bermudans" and cells["settlement"] == "cash":
        raise InputError("a Bermudan cannot settle at par yield; give physical or collateralised")
    if cells["expiry"] is None and kind in ("swaptions", "bermudans"):
        raise InputError("its expiry is empty; give a tenor, such as 6M or 10Y, or a date")


def _dated(market: Market, kind: str, cells: dict[str, Any]) -> tuple[float, DatedSwap]:
    tenor, end = cells["tenor"], cells["end"]
    if tenor is None and end is None:
        raise InputError("the trade needs a tenor or an end date")
    first, start = cells["expiry"], cells["start"]
    if first is None:
        first = Tenor() if start is None else market._fixing_for(start)
    expiry, swap = market._dated(first, tenor if end is None else end, start, kind == "caps")
    if tenor is not None and end is not None:
        if isinstance(tenor, Tenor):
            length = swap.fixed.times[-1] - swap.fixed.times[0]
            agrees = abs(length - tenor.years) <= 0.03 + 0.001 * length
        else:
            agrees = str(tenor) == str(end)
        if not agrees:
            raise InputError(f"the tenor, {tenor}, does not agree with the end, {end}")
    return expiry, swap


def _trade(
    sheet: Sheet, row: Row, columns: dict[str, int], read: Callable[..., Any], market: Market
) -> DatedTrade:
    """The row's trade. The error has a line for each bad cell."""
    cells, errors = dict[str, Any](_DEFAULTS), []
    for role, column in columns.items():
        try:
            cells[role] = read(role, row.at(column))
        except InputError as error:
            errors.append(f"{sheet.place(row, column)} ({role}): {error}")
    if errors:
        raise InputError("\n".join(errors))
    with located(sheet.place(row)):
        if cells["notional"] < 0 and "position" in columns:
            raise InputError("the notional is negative, but the position column gives the sign")
        if "style" in columns and (cells["product"], cells["style"]) == ("bermudan", "european"):
            raise InputError("its product is a Bermudan, but its style is European")
        kind, side = _kind(cells)
        _check(kind, cells)
        expiry, swap = _dated(market, kind, cells)
    level, follows = cells["strike"]
    amount = cells["position"] * cells["notional"]
    return DatedTrade(kind, expiry, swap, level, follows, side, amount, cells["settlement"] or "")


def load_trades(
    source: Any, market: Market, *, sheet: str | None = None, encoding: str | None = None
) -> Trades:
    """Read trades from a CSV, TSV or xlsx file, or a pandas frame, and date them on `market`.

    `ATM` strikes are fixed now, on the market's curve. One `InputError` reports every bad row.

    >>> market = js.load_market(js.sample_path("market.toml"))
    >>> js.load_trades(js.sample_path("trades.csv"), market)
    Trades(5 swaptions, 1 Bermudan, 1 cap or floor)
    """
    if not isinstance(market, Market):
        raise TypeError(f"market is a {type(market).__name__}; it must come from load_market")
    notes = Notes()
    table = headers.join_units_row(read_sheet(source, notes, sheet=sheet, encoding=encoding))
    start, columns = _header(table)
    header, rows = table.rows[start], _trade_rows(table, start, columns, notes)
    reader = CellReader(table, header, columns, rows, market.convention._currency)
    # Books repeat themselves, so each distinct cell is read once.
    read = functools.cache(reader.read)
    id_column = columns.pop("id", None)
    ids, trades, errors = dict[str, int](), list[DatedTrade](), list[str]()
    for row in rows:
        name = f"row {row.number}" if id_column is None else row.at(id_column)
        if not name or ids.setdefault(name, row.number) != row.number:
            cause = f"{name[:60]!r} is also the id of row {ids[name]}" if name else "it is empty"
            errors.append(f"{table.place(row, id_column)} (id): {cause}")
        try:
            table.check_width(row, header)
            reader.check_split(row)
            trades.append(_trade(table, row, columns, read, market))
        except InputError as error:
            errors += str(error).split("\n")
    if len(errors) > _MOST_ERRORS_SHOWN:
        errors[_MOST_ERRORS_SHOWN:] = [f"and {len(errors) - _MOST_ERRORS_SHOWN:,} more"]
    if errors:
        raise InputError("\n".join(errors))
    if market.convention.overnight and any(trade.kind == "caps" for trade in trades):
        notes.add(f"{table.name}: caps are priced on a three-month rate that is set in advance")
    return build_book(tuple(ids), trades, market)
