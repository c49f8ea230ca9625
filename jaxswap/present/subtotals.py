"""Sums over the trades that share a book, a counterparty or any other column."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxswap.core.errors import InputError
from jaxswap.core.text import listed
from jaxswap.present.table import Table

By: TypeAlias = str | Sequence[str]


def without_clashes(ours: Iterable[str], columns: Mapping[str, Any]) -> dict[str, Any]:
    """A user's `columns`, with "(input)" added to each heading that clashes with `ours`."""
    reserved, renamed = {name.casefold() for name in ours}, {}
    taken = reserved | {name.casefold() for name in columns}
    for name, column in columns.items():
        if name.casefold() in reserved:
            while name.casefold() in taken:
                name = f"{name} (input)"
            taken.add(name.casefold())
        renamed[name] = column
    return renamed


class Groups(NamedTuple):
    """`labels` has a row for each group, in sorted order, and `codes` the group of each trade."""

    labels: dict[str, list[str]]
    codes: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.codes)


def groups_of(columns: Mapping[str, Sequence[str]], by: By) -> Groups:
    names = [by] if isinstance(by, str) else by
    if not (isinstance(names, list | tuple) and names and all(isinstance(x, str) for x in names)):
        raise InputError("`by` must be a column's name, or a list of them")
    headings = {heading.casefold(): heading for heading in columns}
    for name in names:
        if name.strip().casefold() not in headings:
            known = f"choose from {listed(columns, 60)}" if columns else "the trades have none"
            raise InputError(f"`by` names {name[:60]!r}, but there is no such column; {known}")
    chosen = list(dict.fromkeys(headings[name.strip().casefold()] for name in names))
    keys = list(zip(*(columns[heading] for heading in chosen), strict=True))
    numbers = {key: k for k, key in enumerate(sorted(set(keys)))}
    labels = {heading: [key[k] for key in numbers] for k, heading in enumerate(chosen)}
    return Groups(labels, np.fromiter(map(numbers.__getitem__, keys), int, len(keys)))


def subtotals(columns: Mapping[str, Sequence[str]], by: By, values: Mapping[str, Any]) -> Table:
    """A row for each group: its cells of `by`, its count of `trades`, and its sum of each value.

    `columns` and `values` have an item for each trade. `workflows.priced_book.groupings` gives a
    book's columns together with the terms that can serve too, such as `product` and `currency`.
    """
    groups = groups_of(columns, by)
    sums = {"trades": groups.sizes.tolist()}
    for name, column in values.items():
        sums[name] = np.bincount(groups.codes, np.asarray(column, float)).tolist()
    return Table(without_clashes(sums, groups.labels) | sums, labels=len(groups.labels))
