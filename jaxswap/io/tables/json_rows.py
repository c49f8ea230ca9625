"""JSON as a table: a list of records, or one such list for each strike offset."""

import json
from collections import Counter
from typing import Any

from jaxswap.core.errors import InputError, located
from jaxswap.io.tables import cells
from jaxswap.io.tables.workbooks import Rows, cell_text

_SHAPES = 'a list of records, or one for each strike offset, as in {"-50": [...], "0": [...]}'


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(content := dict(pairs)) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {key[:60]!r} appears twice")
    return content


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not JSON: {error}") from None


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(row, dict) for row in value)


def json_rows(name: str, text: str, most_columns: int) -> Rows:
    """Numbered rows as in a CSV: top-level scalars as titles, the header, then the records."""
    with located(name):
        content = parse_json(text)
    content = content if isinstance(content, dict) else {"": content}
    lists = {key: x for key, x in content.items() if isinstance(x, list | dict)}
    by_offset = all(map(cells.offset, lists))
    if not lists or not all(map(_are_records, lists.values())) or not (by_offset or len(lists) < 2):
        raise InputError(f"{name}: a table in JSON must be {_SHAPES}")
    records = [(key, row) for key, rows in lists.items() for row in rows]
    header = list(dict.fromkeys(key for _, row in records for key in row))[: most_columns + 1]
    for key in (key for key in content if key not in lists):
        yield 0, [f"{key}: {cell_text(content[key])}"]
    yield 1, ["Offset"] * by_offset + header
    for number, (offset, row) in enumerate(records, start=2):
        values = [row.get(key) for key in header]
        if any(isinstance(value, list | dict) for value in values):
            raise InputError(f"{name}, row {number}: a record must hold only numbers and text")
        yield number, [offset] * by_offset + list(map(cell_text, values))
