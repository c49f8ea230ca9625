"""From the rows of a table of trades to columns of their terms."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxswap.core.arrays import factorised
from jaxswap.core.errors import InputError
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.trades.cells import CellReader
from jaxswap.market.dates import When
from jaxswap.market.resolve import TradeColumns
from jaxswap.products.kinds import KINDS

_DEFAULTS = {
    **dict.fromkeys(("product", "type", "expiry", "tenor", "start", "end", "method", "roll")),
    **{"style": "european", "position": 1, "settlement": "physical"},
}


CAP_SIDES = {"cap": 1, "floor": -1}


def _kind(cells: dict[str, Any]) -> tuple[str, int]:
    """The batch that the trade belongs to, and +1 for a payer or a cap."""
    product, side = cells["product"] or (None, None)
    if side and cells["type"] not in (None, side):
        raise InputError("its product and its type are on opposite sides")
    said: set[Any] = {product, cells["style"]} - {None, "european", "swaption"}
    side, named = side or cells["type"], (said | {cells["type"]}) & CAP_SIDES.keys()
    is_swaption = product in ("european", "swaption") or cells["style"] == "swaption"
    if is_swaption and (others := (said | named) - {"bermudan" * (product != "european")}):
        option = "European swaption" if product == "european" else "swaption"
        raise InputError(f"it cannot be both a {option} and a {min(others)}")
    if len(said - {"cap/floor", *CAP_SIDES}) + max(len(named), "cap/floor" in said) > 1:
        raise InputError(f"it cannot be both a {' and a '.join(sorted(said | named))}")
    if named or "cap/floor" in said:
        if not named or side not in (None, *named, CAP_SIDES[min(named)]):
            raise InputError("its type must be cap (or payer) for a cap, and floor for a floor")
        return "caps", CAP_SIDES[min(named)]
    if side is None:
        raise InputError("its type is empty; give payer or receiver")
    style = said.pop() if said else "european"
    return next(name for name, kind in KINDS.items() if kind.style == style), side


def _check(kind: str, cells: dict[str, Any]) -> None:
    if kind == "swaptions" and cells["style"] is None and not cells["product"]:
        raise InputError("its style is empty; give european, bermudan, cap, floor or swap")
    if kind == "swaptions" and cells["settlement"] is None:
        raise InputError("its settlement is empty; give physical or cash or collateralised")
    if kind == "bermudans" and cells["settlement"] == "cash":
        raise InputError("a Bermudan cannot settle at par yield; give physical or collateralised")
    if cells["expiry"] is None and kind in ("swaptions", "bermudans"):
        raise InputError("its expiry is empty; give a tenor, such as 6M or 10Y, or a date")


def _settlement(general: str | None, method: str | None) -> str | None:
    """A method beside it says which kind of cash is meant."""
    if method and general not in (None, method) and (general, method) != ("cash", "collateralised"):
        raise InputError(f"its settlement is {general}, but its method is {method}")
    return method or general


def _kind_of(cells: dict[str, Any], columns: Collection[str]) -> tuple[str, int, str | None]:
    """The batch, the side and the settlement, from the cells that say what a trade is."""
    if cells["negative"] and "position" in columns:
        raise InputError("the notional is negative, but the position column gives the sign")
    product = cells["product"] and cells["product"][0]
    if "style" in columns and (product, cells["style"]) == ("bermudan", "european"):
        raise InputError("its product is a Bermudan, but its style is European")
    if "product" in columns and not (product or "style" in columns or cells["type"] in CAP_SIDES):
        raise InputError("its product is empty; give swaption, bermudan, cap, floor or swap")
    if "style" in columns and (product, cells["style"]) == ("swaption", None):
        raise InputError("its style is empty; give european or bermudan")
    general = None if "method" in columns and "settlement" not in columns else cells["settlement"]
    settlement = _settlement(general, cells["method"])
    kind, side = _kind(cells)
    _check(kind, cells | {"settlement": settlement})
    return kind, side, settlement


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
        self.sound = np.arange(len(rows))

    def ids(self, column: int | None) -> list[str]:
        first = dict[str, int]()
        for k, row in enumerate(self.rows):
            name = f"row {row.number}" if column is None else row.at(column)
            if not name or first.setdefault(name, row.number) != row.number:
                cause = (
                    f"{name[:60]!r} is also the id of row {first[name]}" if name else "it is empty"
                )
                self.errors[k].append(f"{self.sheet.place(row, column)} (id): {cause}")
        return list(first)

    def refuse(self, causes: Mapping[int, str]) -> np.ndarray:
        """Leave out these of the rows that are still sound, and say which of those are kept."""
        for k, cause in causes.items():
            self.errors[self.sound[k]].append(cause)
        kept = np.delete(np.arange(len(self.sound)), list(causes))
        self.sound = self.sound[kept]
        return kept

    def placed(
        self, causes: Mapping[int, str], column: int | None = None, role: str = ""
    ) -> dict[int, str]:
        places = {k: self.sheet.place(self.rows[self.sound[k]], column) for k in causes}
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
        cells = {role: ([value], np.zeros(len(rows), int)) for role, value in _DEFAULTS.items()}
        for role, column in columns.items():
            texts = [row.at(column) for row in rows]
            meanings, codes, bad = _read_each(partial(reader.read, role), texts)
            cells[role] = meanings, codes
            for k, cause in self.placed(bad, column, role).items():
                causes[k] = f"{causes[k]}\n{cause}" if k in causes else cause
        kept = self.refuse(causes)

        def values(role: str, meaning: Callable[[Any], Any] = lambda x: x) -> np.ndarray:
            distinct, codes = cells[role]
            return np.fromiter(map(meaning, distinct), object, len(distinct))[codes[kept]]

        words = {x: values(x) for x in ("product", "style", "type", "settlement", "method")}
        words["expiry"] = values("expiry", lambda x: None if x is None else True)
        words["negative"] = values("notional") < 0
        kinds, codes, bad = _read_each(
            lambda row: _kind_of(dict(zip(words, row, strict=True)), columns),
            zip(*words.values(), strict=True),
        )
        left = self.refuse(self.placed(bad))
        cells["kind"] = kinds, np.zeros(len(rows), int)
        cells["kind"][1][kept] = codes
        kept = kept[left]

        def when(role: str) -> When:
            return When.of(cells[role][0], cells[role][1][kept])

        def pair(role: str, k: int, dtype: type) -> np.ndarray:
            return values(role, lambda x: x and x[k]).astype(dtype)

        return TradeColumns(
            pair("kind", 0, object),
            expiry=when("expiry"),
            start=when("start"),
            tenor=when("tenor"),
            end=when("end"),
            strike=pair("strike", 0, float),
            follows=pair("strike", 1, bool),
            payer=pair("kind", 1, int),
            notional=(values("position") * values("notional")).astype(float),
            settlement=pair("kind", 2, object),
            imm=values("roll").astype(bool),
        )
