"""A user's own columns, such as `book`, which change no value and follow each row to its result."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from jaxswap.io.tables.sheets import Row

# A heading, and its cells by row number. In XML, where trades may share a line, they are by id.
Extra: TypeAlias = tuple[str, Mapping[Any, str]]


def extras_in(header: Row, rows: Sequence[Row], columns: Iterable[int]) -> tuple[Extra, ...]:
    return tuple((header.at(k), {row.number: row.at(k) for row in rows}) for k in columns)


def extra_columns(
    extras: Iterable[Extra], numbers: Sequence[int], ids: Sequence[str]
) -> dict[str, list[str]]:
    """The extra columns' cells for these trades. A repeated heading gets a number."""
    columns, taken = dict[str, list[str]](), set[str]()
    for heading, cells in extras:
        names = itertools.chain([heading], (f"{heading} {k}" for k in itertools.count(2)))
        name = next(name for name in names if name.casefold() not in taken)
        taken.add(name.casefold())
        keys = ids if isinstance(next(iter(cells), 0), str) else numbers
        columns[name] = [cells.get(key, "") for key in keys]
    return columns
