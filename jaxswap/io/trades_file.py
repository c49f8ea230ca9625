"""Loading a book of trades."""

import functools
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxswap.errors import InputError
from jaxswap.io import cells, units
from jaxswap.io.date_cells import DateReader
from jaxswap.io.sheets import Notes, Row, Sheet, fold, read_sheet
from jaxswap.market.conventions import DatedSwap
from jaxswap.market.dates import Tenor
from jaxswap.market.market import Market, build_swaptions
from jaxswap.products.trades import Trades
from jaxswap.products.valuation import forward_rate

_COLUMNS = {
    "id": ("id", "trade id", "trade", "deal id", "reference", "ref", "name"),
    "style": ("style", "exercise", "exercise style"),
    "type": ("type", "payer receiver", "pay receive", "pay rec", "option type"),
    "position": ("position", "long short", "buy sell", "side", "direction"),
    "expiry": ("expiry", "expiry date", "expiration", "expiration date", "exercise date"),
    "tenor": ("tenor", "swap tenor", "term"),
    "start": ("start", "start date", "effective date", "swap start"),
    "end": ("end", "end date", "maturity", "maturity date", "swap end"),
    "strike": ("strike", "strike rate", "fixed rate"),
    "notional": ("notional", "nominal", "notional amount", "amount"),
    "settlement": ("settlement", "settlement type", "settle", "delivery"),
}
_WORDS: dict[str, dict[str, Any]] = {
    "style": {"european": None, "euro": None},
    "type": {
        "payer": 1,
        "receiver": -1,
        "pay": 1,
        "receive": -1,
        "rec": -1,
        "payers": 1,
        "receivers": -1,
    },
    "position": {"long": 1, "short": -1, "buy": 1, "sell": -1, "bought": 1, "sold": -1},
    "settlement": {
        "physical": "physical",
        "cash": "cash",
        "collateralised": "collateralised",
        "collateralized": "collateralised",
        "par yield": "cash",
    },
}
_DEFAULTS = {"style": None, "position": 1, "settlement": "physical"}
_MULTIPLES = {
    "": 1.0,
    "k": 1e3,
    "thousands": 1e3,
    "b": 1e9,
    "bn": 1e9,
    "billion": 1e9,
} | dict.fromkeys(("m", "mm", "mn", "mio", "mln", "million", "millions"), 1e6)
_CURRENCY = re.compile(r"[$€£]|(?<![a-z])(?:eur|usd|gbp)(?![a-z])")
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?|\d+(?:{1}\d*)?(?:e[+-]?\d\d?)?|{1}\d+"
_SPELLINGS = {
    mark: re.compile(_GROUPED.format(f"[{group}' ]", f"[{mark}]")) for mark, group in (".,", ",.")
}
_MOST_ERRORS_SHOWN = 200


class _Trade(NamedTuple):
    expiry: float
    swap: DatedSwap
    level: float
    follows: bool
    payer: int
    notional: float
    settlement: str


def _amounts(digits: str) -> dict[str, float]:
    """The value of `digits` under each decimal mark with which it is well formed."""
    return {
        mark: float(re.sub(rf"[^\de+\-{mark}]", "", digits).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(digits)
    }


def _split_amount(text: str) -> tuple[str, str, str] | None:
    plain = _CURRENCY.sub("", cells.unwrapped(text[:100])).strip()
    match = re.fullmatch(r"([+-]?) ?(.*?\d\.?) ?([a-z]*)", plain)
    return (match[1], match[2], match[3]) if match and match[3] in _MULTIPLES else None


class _Reader:
    """Reads each distinct cell of a column once, since books repeat themselves."""

    def __init__(self, sheet: Sheet, header: Row, columns: dict[str, int], rows: list[Row]) -> None:
        self.sheet, self.header, self.columns = sheet, header, columns
        self.dates = DateReader(self._texts(rows, "expiry", "start", "end", "tenor"))
        numbers = (
            _split_amount(text.rstrip("% ")) for text in self._texts(rows, "strike", "notional")
        )
        readings = (_amounts(parts[1]) for parts in numbers if parts)
        self.marks = {next(iter(reading)) for reading in readings if len(reading) == 1}
        self.read: Callable[[str, str], Any] = functools.cache(self._read)

    def _texts(self, rows: list[Row], *roles: str) -> Iterable[str]:
        return {
            row.at(self.columns[role]) for role in roles if role in self.columns for row in rows
        }

    def _read(self, role: str, text: str) -> Any:
        if role in _DEFAULTS and role not in self.columns:
            return _DEFAULTS[role]
        if role in ("tenor", "start", "end") and cells.is_missing(text):
            return None
        if role in _WORDS:
            if (word := cells.heading(text)) in _WORDS[role]:
                return _WORDS[role][word]
            wanted = " or ".join(list(_WORDS[role])[: {"style": 1, "settlement": 3}.get(role, 2)])
        elif (value := getattr(self, f"_{role}", self._when)(text)) is not None:
            return value
        else:
            wanted = {
                "strike": "a strike, such as 3.2%, 0.032, ATM or ATM+50",
                "notional": "an amount, such as 25,000,000 or 25m",
                "start": "a date",
            }.get(role, "a tenor, such as 6M or 10Y, or a date")
        raise InputError(
            f"{text[:60]!r} is not {wanted}" if text else f"it is empty, and must be {wanted}"
        )

    def _when(self, text: str) -> Any:
        return cells.tenor(text) or self.dates(text)

    def _start(self, text: str) -> Any:
        return self.dates(text)

    def _strike(self, text: str) -> tuple[float, bool] | None:
        follows = fold(text).startswith("at")
        if not (number := cells.offset(text)) or number.unit == "bp/day":
            return None
        if follows and number.unit is None and abs(number.value) < 1 and number.value:
            raise InputError(f"{text!r} needs its unit, bp or %")
        unit = "bp" if follows else cells.unit_in(self.header.at(self.columns["strike"]))
        if abs(level := units.decimal(number, unit)) > (0.25 if number.unit is None else 1):
            raise InputError(f"{text!r} reads as {level:.0%}; write a percentage with its % sign")
        return level, follows

    def _notional(self, text: str) -> float | None:
        if not (parts := _split_amount(text)) or not (readings := _amounts(parts[1])):
            return None
        marks = self.marks or ({"."} if self.sheet.delimiter in (",", "") else set())
        if len(set(readings.values())) > 1 and len(marks) != 1:
            either = " or ".join(f"{value:g}" for value in readings.values())
            raise InputError(f"{text!r} could be {either}; write it without separators")
        value = (
            next(iter(readings.values()))
            if len(set(readings.values())) == 1
            else readings[min(marks)]
        )
        words = re.findall(r"[a-z]+", fold(self.header.at(self.columns["notional"])))
        scale = parts[2] or next((word for word in words if word in _MULTIPLES), "")
        if value * _MULTIPLES[scale] > 1e15:
            return None
        return (-value if parts[0] == "-" else value) * _MULTIPLES[scale]

    def trade(self, row: Row, market: Market, errors: list[str]) -> _Trade | None:
        before, values = len(errors), {}
        for role in _COLUMNS.keys() - {"id"}:
            try:
                values[role] = self.read(role, row.at(self.columns.get(role)))
            except InputError as error:
                errors.append(f"{self.sheet.place(row, self.columns[role])} ({role}): {error}")
        if len(errors) > before:
            errors[before:] = sorted(errors[before:])
            return None
        if values["notional"] < 0 and "position" in self.columns:
            raise InputError("the notional is negative, but the position column gives the sign")
        expiry, swap = _dated(
            market, *(values[role] for role in ("expiry", "tenor", "start", "end"))
        )
        amount = values["position"] * values["notional"]
        level, follows = values["strike"]
        return _Trade(expiry, swap, level, follows, values["type"], amount, values["settlement"])


def _dated(
    market: Market, expiry: Any, tenor: Any, start: Any, end: Any
) -> tuple[float, DatedSwap]:
    if tenor is None and end is None:
        raise InputError("the trade needs a tenor or an end date")
    dated = market._dated(expiry, tenor if end is None else end, start)
    if isinstance(tenor, Tenor) and end is not None:
        length = dated[1].fixed.times[-1] - dated[1].fixed.times[0]
        if abs(length - tenor.years) > 0.03 + 0.001 * length:
            raise InputError(f"the tenor, {tenor}, does not agree with the end, {end}")
    return dated


def _header(sheet: Sheet) -> tuple[int, dict[str, int]]:
    found = [
        cells.find_columns(sheet, row, _COLUMNS) if _named(row) > 1 else {}
        for row in sheet.rows[:100]
    ]
    start = max(range(len(found)), key=lambda k: len(found[k]))
    columns = found[start]
    missing = [role for role in ("type", "expiry", "strike", "notional") if role not in columns]
    if missing := missing + (["tenor or end"] if not columns.keys() & {"tenor", "end"} else []):
        raise InputError(
            f"{sheet.place(sheet.rows[start])}: the header has no column for {', '.join(missing)}"
        )
    return start, columns


def _named(row: Row) -> int:
    """How many different columns a row would name as a header."""
    words = {cells.heading(cell) for cell in row.cells}
    return sum(not words.isdisjoint(names) for names in _COLUMNS.values())


def load_trades(
    source: Any, market: Market, *, sheet: str | None = None, encoding: str | None = None
) -> Trades:
    """Read trades from a CSV, TSV or xlsx file, or a pandas frame, and date them on `market`.

    `ATM` strikes are fixed now, on the market's curve. One `InputError` reports every bad row.

    >>> market = js.load_market(js.sample_path("market.toml"))
    >>> js.load_trades(js.sample_path("trades.csv"), market)
    Trades(5 swaptions)
    """
    if not isinstance(market, Market):
        raise TypeError(f"market is a {type(market).__name__}; it must come from load_market")
    notes = Notes()
    table = read_sheet(source, notes, sheet=sheet, encoding=encoding)
    start, columns = _header(table)
    header = table.rows[start]
    rows = [row for row in table.rows[start + 1 :] if row.cells != header.cells]
    if not rows:
        raise InputError(f"{table.name}: there is no trade under the header")
    # A misspelt optional column would silently turn short trades long, or cash ones physical.
    if absent := [role for role in ("position", "settlement") if role not in columns]:
        others = [c for k, c in enumerate(header.cells) if c and k not in columns.values()]
        if others:
            notes.add(
                f"{table.name}: no column for {' or '.join(absent)}; not read: {', '.join(others[:10])}"
            )
    reader, ids, errors = _Reader(table, header, columns, rows), dict[str, int](), list[str]()
    trades = []
    for row in rows:
        name = row.at(columns["id"]) if "id" in columns else f"row {row.number}"
        if not name or ids.setdefault(name, row.number) != row.number:
            cause = f"{name[:60]!r} is also the id of row {ids[name]}" if name else "it is empty"
            errors.append(f"{table.place(row, columns['id'])} (id): {cause}")
        try:
            table.check_width(row, header)
        except InputError as error:
            errors.append(str(error))
            continue
        try:
            trades.append(reader.trade(row, market, errors))
        except InputError as error:
            errors.append(f"{table.place(row)}: {error}")
    if errors:
        more = [f"and {len(errors) - _MOST_ERRORS_SHOWN:,} more"] * (
            len(errors) > _MOST_ERRORS_SHOWN
        )
        raise InputError("\n".join(errors[:_MOST_ERRORS_SHOWN] + more))
    return Trades(tuple(ids), _swaptions([trade for trade in trades if trade], market))


def _swaptions(trades: list[_Trade], market: Market) -> Any:
    expiry, swaps, level, follows, payer, notional, settlement = map(
        np.array, zip(*trades, strict=True)
    )
    if follows.any():
        at_the_money = build_swaptions(expiry[follows], swaps[follows])
        level[follows] += np.asarray(forward_rate(market.curve, at_the_money))
    return build_swaptions(
        expiry, swaps, strike=level, payer=payer, notional=notional, settlement=settlement.tolist()
    )
