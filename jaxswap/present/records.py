"""Results as JSON: a line for each item of a summary, and for each row of its table."""

import json
import math
from typing import Any

from jaxswap.present.results import RISK_KEYS, lists_zeros, risk_labels
from jaxswap.present.table import Table
from jaxswap.risk.results import Sensitivities, entries


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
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


def _rows(table: Table) -> str:
    records = Table(_finite(table.columns)).to_records()
    return "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in records) + "\n  ]"


def as_json(summary: dict[str, Any], tables: dict[str, Table]) -> str:
    """A table that has the name of an item of the summary is taken to say the same."""
    items = {key: _dumped(value) for key, value in summary.items()}
    items |= {key: _rows(table) for key, table in tables.items() if key not in items}
    return "{\n" + ",\n".join(f"  {json.dumps(k)}: {text}" for k, text in items.items()) + "\n}"


def risk_record(risk: Sensitivities) -> dict[str, Any]:
    """The rows of `risk_table`, nested."""
    labels = {
        name: [dict(zip(RISK_KEYS[name], x, strict=True)) for x in cells]
        for name, cells in risk_labels(risk).items()
    }

    def record(one: Sensitivities, zeros: bool) -> dict[str, Any]:
        result = {"npv": one.npv, "theta": one.theta, "ok": not one.status, "delta": [], "vega": []}
        for name, keys in labels.items():
            pairs = zip(*(x.tolist() for x in entries(getattr(one, name), zeros)), strict=True)
            result[name] = [{**keys[k], "value": x} for k, x in pairs]
        return result

    book, zeros = record(risk, True), lists_zeros(risk)
    if risk.trades is not None:
        book["trades"] = [{"id": name, **record(one, zeros)} for name, one in risk.trades.items()]
    return book
