"""Rows of trades as a table that `load_trades` reads back to the same numbers."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxswap.io.tables.files import write_atomically
from jaxswap.market.contracts import Listed
from jaxswap.market.dates import Tenor
from jaxswap.present.document import SUFFIXES, checked_target
from jaxswap.present.records import as_json
from jaxswap.present.table import IsoDate, Table
from jaxswap.present.workbook import as_workbook

_ALWAYS = ("id", "product", "type", "position", "expiry", "start", "tenor", "end", "strike",
           "notional")  # fmt: skip
_RATES = ("strike", "strikes", "floor_strike", "payout", "spread", "coupon_cap", "coupon_floor")
# Outside these, a rate is read only with its unit.
_BARE_RATES, _BARE_SPREAD = (-0.05, 0.15), 0.02


def _number(column: str, value: float) -> float | str:
    if column in _RATES:
        low, high = (-_BARE_SPREAD, _BARE_SPREAD) if column == "spread" else _BARE_RATES
        if not low < value < high:
            return f"{100 * value!r}%"
    # With three decimals, the point could pass for a thousands separator.
    is_ambiguous = re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", repr(value))
    return math.nextafter(value, 0) if is_ambiguous else value


def _cell(column: str, value: Any) -> Any:
    if isinstance(value, Listed):
        return ";".join([*(str(_cell(column, x)) for x in value.values), *["..."] * value.repeats])
    if isinstance(value, np.datetime64):
        return IsoDate(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return _number(column, float(value))
    return str(value) if isinstance(value, Tenor) else value


def trade_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    names = dict.fromkeys([*_ALWAYS, *(name for row in rows for name in row)])
    return Table({name: [_cell(name, row.get(name, "")) for row in rows] for name in names})


def write_trades(table: Table, path: Any) -> None:
    """Write only the trades, so that `load_trades` can read the file in any format."""
    path = checked_target(path)
    forms = (
        lambda: as_workbook({"trades": table}),
        table.to_csv,
        lambda: as_json({}, {"trades": table}) + "\n",
    )
    write_atomically(path, forms[SUFFIXES.index(path.suffix.lower())]())
