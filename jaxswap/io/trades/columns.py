"""From the rows of a table of trades to columns of their terms."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxswap.core.arrays import factorised
from jaxswap.core.errors import InputError
from jaxswap.io.tables.cells import is_failed_lookup
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.trades.cells import CellReader
from jaxswap.io.trades.headings import all_columns, optional_columns, product_columns
from jaxswap.io.trades.kinds import foreign_columns, kind_of, product_terms
from jaxswap.market.contracts import OWN_TERM_COLUMNS, OwnTerms, TradeColumns
from jaxswap.market.dates import When
from jaxswap.products.kinds import KINDS

_DEFAULTS = {"style": "european", "position": 1, "settlement": "physical"}
_NO_LOOKUP = "#N/A is a formula that failed; give the value, or clear the cell for the default"
_WORDS = ("product", "style", "type", "settlement", "method")


def _own_terms(cells: tuple[Any, ...]) -> OwnTerms:
    """`arrears = no` counts only for caps and legs: desks write it for plain OIS too."""
    *terms, arrears, kind = cells
    own_terms = OwnTerms(*terms)
    if arrears is None or not (arrears or KINDS[kind].dated_as in ("cap", "leg")):
        return own_terms
    if own_terms.fixing not in (None, fixing := "arrears" if arrears else "advance"):
        raise InputError(f"its fixing is in {own_terms.fixing}, but its arrears column disagrees")
    return own_terms._replace(fixing=fixing)


def _may_fill(role: str, kind: tuple[Any, ...]) -> bool:
    return role not in foreign_columns(kind[0])


class _Cells:
    """Each column's distinct meanings, and which of them each row has."""

    def __init__(self, count: int) -> None:
        empty = dict.fromkeys(all_columns()) | _DEFAULTS
        self.columns = {role: ([x], np.zeros(count, int)) for role, x in empty.items()}
        self.kept = np.arange(count)

    def add(self, role: str, meanings: list[Any], codes: np.ndarray) -> None:
        """`codes` are those of the rows that are kept."""
        self.columns[role] = meanings, np.zeros_like(self.columns["id"][1])
        self.columns[role][1][self.kept] = codes

    def __call__(
        self,
        role: str,
        meaning: Callable[[Any], Any] = lambda x: x,
        dtype: Any = object,
        empty: Any = None,
    ) -> np.ndarray:
        distinct, codes = self.columns[role]
        values = (empty if x is None else meaning(x) for x in distinct)
        return np.fromiter(values, dtype, len(distinct))[codes[self.kept]]

    def when(self, role: str) -> When:
        return When.of(self.columns[role][0], self.columns[role][1][self.kept])

    def number(self, role: str, meaning: Callable[[Any], Any] = float) -> np.ndarray:
        return self(role, meaning, float, 0.0)

    def filled(self, role: str) -> np.ndarray:
        return self(role, lambda _: True, bool, False)


def _read_each(
    read: Callable[[Any], Any], cells: Iterable[Any]
) -> tuple[list[Any], np.ndarray, dict[int, str]]:
    """A column's distinct meanings, that of each row, and the cause for each row that has none.

    Books repeat themselves, so each distinct cell is read once.
    """
    (distinct, codes), meanings, causes = factorised(cells), [], {}
    for k, cell in enumerate(distinct):
        try:
            meanings.append(read(cell))
        except InputError as error:
            meanings.append(None)
            causes[k] = str(error)
    bad = np.flatnonzero(np.isin(codes, list(causes))).tolist()
    return meanings, codes, {row: causes[codes[row]] for row in bad}


class BookReader:
    """A table's trades, read a column at a time. `errors` has the lines for each bad row."""

    def __init__(self, sheet: Sheet, rows: list[Row]) -> None:
        self.sheet, self.rows, self.errors = sheet, rows, defaultdict[int, list[str]](list)
        self.valid_rows = np.arange(len(rows))

    def ids(self, column: int | None) -> list[str]:
        names = [f"row {row.number}" if column is None else row.at(column) for row in self.rows]
        first = dict[str, int]()
        for k, (name, row) in enumerate(zip(names, self.rows, strict=True)):
            if not name or first.setdefault(name, k) != k:
                duplicate = (
                    name and f"{name[:60]!r} is also the id of row {self.rows[first[name]].number}"
                )
                self.errors[k].append(
                    f"{self.sheet.place(row, column)} (id): {duplicate or 'it is empty'}"
                )
        return names

    def refuse(self, causes: Mapping[int, str]) -> np.ndarray:
        """Drop these of the valid rows, and return the positions of those that are kept."""
        for k, cause in causes.items():
            self.errors[self.valid_rows[k]].append(cause)
        kept = np.delete(np.arange(len(self.valid_rows)), list(causes))
        self.valid_rows = self.valid_rows[kept]
        return kept

    def placed(
        self, causes: Mapping[int, str], column: int | None = None, role: str = ""
    ) -> dict[int, str]:
        places = {k: self.sheet.place(self.rows[self.valid_rows[k]], column) for k in causes}
        return {k: f"{places[k]}{f' ({role})' * bool(role)}: {x}" for k, x in causes.items()}

    def columns(self, header: Row, columns: dict[str, int], reader: CellReader) -> TradeColumns:
        """Those of the rows that can be read."""
        causes = dict[int, str]()
        for k, row in enumerate(self.rows):
            try:
                self.sheet.check_width(row, header)
                reader.check_split(row)
            except InputError as error:
                causes[k] = str(error)
        rows, causes = [self.rows[k] for k in self.refuse(causes)], {}
        cells, failed_lookups = _Cells(len(rows)), {}
        for role, column in columns.items():
            texts = [row.at(column) for row in rows]
            if any(map(is_failed_lookup, set(texts))):
                failed_lookups[role] = np.fromiter(map(is_failed_lookup, texts), bool)
            meanings, codes, bad = _read_each(partial(reader.read, role), texts)
            cells.add(role, meanings, codes)
            for k, cause in self.placed(bad, column, role).items():
                causes[k] = f"{causes[k]}\n{cause}" if k in causes else cause
        cells.kept = self.refuse(causes)

        def derive(role: str, read: Callable[[Any], Any], *inputs: Iterable[Any]) -> None:
            meanings, codes, bad = _read_each(read, zip(*inputs, strict=True))
            cells.add(role, meanings, codes)
            cells.kept = cells.kept[self.refuse(self.placed(bad))]

        def filled_by(bits: int) -> list[str]:
            return [role for k, role in enumerate(optional) if bits >> k & 1]

        def kind(row: tuple[Any, ...]) -> tuple[str, int, str | None]:
            words = dict(zip((*_WORDS, "negative"), row, strict=False))
            return kind_of(words, filled_by(row[-1]), columns)

        def declared_terms(row: tuple[Any, ...]) -> dict[str, Any]:
            (name, side, _), bits, *values = row
            terms = dict(zip(declared, values, strict=True))
            return product_terms(name, side, terms, filled_by(bits))

        core = ("expiry", "position", "strike", "notional")
        optional = [x for x in (*core, *optional_columns()) if x in columns]
        declared = [x for x in product_columns() if x in columns]

        def bits() -> list[int]:
            """For each row, which of the `optional` columns it fills."""
            dtype = int if len(optional) < 63 else object
            each = (cells.filled(x).astype(dtype) << k for k, x in enumerate(optional))
            return sum(each, np.zeros(len(cells.kept), dtype)).tolist()

        negative = cells.number("notional") < 0
        derive("kind", kind, *map(cells, _WORDS), negative.tolist(), bits())
        for role, failed in failed_lookups.items():
            applies = cells("kind", partial(_may_fill, role), bool)
            lost = dict.fromkeys(np.flatnonzero(failed[cells.kept] & applies).tolist(), _NO_LOOKUP)
            cells.kept = cells.kept[self.refuse(self.placed(lost, columns[role], role))]
        derive("product_terms", declared_terms, cells("kind"), bits(), *map(cells, declared))
        term_roles = [x for x in (*OWN_TERM_COLUMNS, "arrears") if x in columns]

        def terms(row: tuple[Any, ...]) -> OwnTerms:
            by_role = dict(zip(term_roles, row, strict=False))
            return _own_terms((*map(by_role.get, (*OWN_TERM_COLUMNS, "arrears")), row[-1]))

        derive("terms", terms, *map(cells, term_roles), cells("kind", lambda x: x[0]))
        largest, amount = (
            cells.number("notionals", lambda x: max(x.values)),
            cells.number("notional"),
        )
        first = cells.number("notionals", lambda x: x.values[0])
        mismatched = cells.filled("notional") & cells.filled("notionals")
        mismatched &= (abs(amount) != largest) & (abs(amount) != first)
        cause = "its notional is neither the first nor the largest of its notionals; leave it empty"
        cells.kept = cells.kept[
            self.refuse(self.placed(dict.fromkeys(np.flatnonzero(mismatched).tolist(), cause)))
        ]
        return _trade_columns(cells)


def _trade_columns(cells: _Cells) -> TradeColumns:
    kind, amount = cells("kind", lambda x: x[0]), cells.number("notional")
    largest = np.copysign(cells.number("notionals", lambda x: max(x.values)), amount)
    strike = cells.number("strike", lambda x: x[0])
    return TradeColumns(
        kind,
        **{role: cells.when(role) for role in ("expiry", "start", "tenor", "end", "first_call")},  # type: ignore[arg-type]
        **{role: cells(role) for role in ("terms", "notionals", "strikes", "exercise_dates")},  # type: ignore[arg-type]
        strike=np.where(kind == "futures", cells.number("price"), strike),
        follows=cells("strike", lambda x: x[1], bool, False),
        payer=cells("kind", lambda x: x[1], int, 0),
        notional=cells("position", dtype=int, empty=1)
        * np.where(cells.filled("notionals"), largest, amount),
        settlement=cells("kind", lambda x: x[2]),
        spread=cells.number("spread"),
        second=cells.number("floor_strike") + cells.number("payout"),
        call_months=cells("call_frequency", dtype=int, empty=0),
        notice=cells("notice", lambda x: x[0], int, -1),
        calendar_notice=cells("notice", lambda x: x[1], bool, False),
        premium=cells.number("premium"),
        premium_date=cells("premium_date", dtype="M8[D]"),
        product_terms=cells("product_terms"),
    )
