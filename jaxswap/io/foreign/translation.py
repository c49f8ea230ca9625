"""What every translation gives: a table in our columns, and the trades that were refused."""

from collections.abc import Callable
from typing import NamedTuple

from jaxswap.core.errors import InputError
from jaxswap.core.text import printable
from jaxswap.io.tables.extras import Extra
from jaxswap.io.tables.sheets import Row, Sheet

Cells = dict[str, str]

# A header must have these. The product comes first, so that no id can pass for a comment.
_ALWAYS = ("product", "id", "type", "expiry", "start", "end", "strike", "notional")


class Refusal(NamedTuple):
    """A trade that our columns cannot express. The message has the file, row and cause."""

    id: str
    row: int
    message: str


class TradeSheet(NamedTuple):
    """A header and a row for each trade, numbered by the source's lines, and the trades left out.

    If every trade is refused, the sheet has only its header. `extras` are the user's own columns
    that are not in the sheet.
    """

    sheet: Sheet
    refused: list[Refusal]
    extras: tuple[Extra, ...] = ()


class Translation:
    """Gathers a file's trades, so that a bad one does not stop the others."""

    def __init__(self, name: str) -> None:
        self._name, self._first_rows = name, dict[str, int]()
        self._trades, self._refused = list[tuple[int, Cells]](), list[Refusal]()

    def add(self, trade_id: str, row: int, translate: Callable[[], Cells]) -> None:
        name = trade_id or f"row {row}"
        try:
            if name in self._first_rows:
                raise InputError(f"this is also the id of row {self._first_rows[name]}")
            self._first_rows[name] = row
            self._trades.append((row, {"id": name} | translate()))
        except InputError as error:
            place = f"{self._name}, row {row}" + f", trade {trade_id[:60]!r}" * bool(trade_id)
            self._refused.append(Refusal(name, row, printable(f"{place}: {error}")))

    def result(self, header_row: int) -> TradeSheet:
        if not self._first_rows:
            raise InputError(f"{self._name}: there is no trade in it")
        filled = (column for _, cells in self._trades for column, text in cells.items() if text)
        columns = list(dict.fromkeys([*_ALWAYS, *filled]))
        rows = [Row(row, [cells.get(x, "") for x in columns]) for row, cells in self._trades]
        return TradeSheet(Sheet(self._name, [Row(header_row, columns), *rows]), self._refused)
