"""Results as JSON: a line for each item of a summary, and for each row of its table."""

import json
import math
from typing import Any

from jaxswap.present.table import Table


def _finite(value: Any) -> Any:
    """The value with NaN and infinities as None, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _dumped(value: Any) -> str:
    try:
        return json.dumps(value, allow_nan=False)
    except ValueError:
        return json.dumps(_finite(value))


def _column(values: list[Any]) -> list[str]:
    """Each value as JSON. A call of `json.dumps` for each would cost more than pricing it."""
    kinds = set(map(type, values))
    if kinds <= {float, int, bool, type(None)}:
        text = json.dumps(values)[1:-1].replace("-Infinity", "null").replace("Infinity", "null")
        return text.replace("NaN", "null").split(", ") if values else []
    if all(issubclass(kind, str | None) for kind in kinds):
        return list(map({x: json.dumps(x) for x in set(values)}.__getitem__, values))
    return list(map(_dumped, values))


def _rows(table: Table) -> str:
    keys = (json.dumps(str(name)).replace("%", "%%") for name in table.columns)
    line = "    {" + ", ".join(f"{key}: %s" for key in keys) + "}"
    rows = zip(*map(_column, table.columns.values()), strict=True)
    return "[\n" + ",\n".join(map(line.__mod__, rows)) + "\n  ]"


def as_json(summary: dict[str, Any], tables: dict[str, Table]) -> str:
    """The summary and the tables as one object. On a clash of names the summary wins."""
    items = {key: _dumped(value) for key, value in summary.items()}
    items |= {key: _rows(table) for key, table in tables.items() if key not in items}
    return "{\n" + ",\n".join(f"  {json.dumps(k)}: {text}" for k, text in items.items()) + "\n}"
