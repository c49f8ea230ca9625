"""Trades written in Python, as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.workbooks import cell_text


def _text(value: Any) -> str:
    if isinstance(value, list | tuple) or np.ndim(value):
        return ";".join("..." if item is ... else cell_text(item) for item in value)
    return cell_text(value.item() if hasattr(value, "block_until_ready") else value).strip()


def sheet_of(records: Sequence[Any]) -> Sheet:
    """A dict for each trade. Rows count from 1."""
    if not records or not all(isinstance(record, Mapping) for record in records):
        raise InputError("a list of trades must hold a dict for each, with columns for its keys")
    names = list(dict.fromkeys(name for record in records for name in record))

    def cells(number: int, record: Mapping[Any, Any]) -> list[str]:
        style = "european" * (record.get("product", "swaption") == "swaption")
        defaults = {"id": f"row {number}", "style": style}
        return [_text(record.get(name, defaults.get(name))) for name in names]

    rows = [Row(k, cells(k, record)) for k, record in enumerate(records, start=1)]
    return Sheet("the trades", [Row(0, list(map(str, names))), *rows])
