"""A job's result in each output format: terminal, CSV, JSON or a workbook."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import jaxswap
from jaxswap.core.errors import InputError
from jaxswap.core.text import Shown, printable
from jaxswap.io.tables.files import as_path, write_atomically
from jaxswap.market.currencies import Markets
from jaxswap.market.description import market_name
from jaxswap.market.market import Market
from jaxswap.present.records import as_json
from jaxswap.present.table import Table, View, row_count, table_of
from jaxswap.present.workbook import as_workbook
from jaxswap.products.trades import Skipped

About: TypeAlias = dict[str, str]
SUFFIXES = (".xlsx", ".csv", ".json")


def about(model: str, *markets: Market | Markets) -> About:
    """The market, model and version behind a result. Two markets are a first and a last."""
    names = (
        ", ".join(map(market_name, x.values() if isinstance(x, Markets) else [x])) for x in markets
    )
    return {"market": " to ".join(names), "model": model, "version": jaxswap.__version__}


def about_line(made_by: About) -> str:
    model = f"; model {made_by['model']}" * bool(made_by["model"])
    return printable(f"Market {made_by['market']}{model}; jaxswap {made_by['version']}")


def stamped(table: Table, made_by: About) -> Table:
    """The table with `market`, `model` and `version` columns, so that files can be joined."""
    columns = dict(table.columns)
    for name, text in made_by.items():
        while name in columns:
            name = f"jaxswap_{name}"
        columns[name] = [text] * row_count(table)
    return Table(columns, table.labels)


def with_skipped(table: Table, key: str, skipped: Sequence[Skipped]) -> Table:
    """A row for each trade that was left out, with only its id and, in a last column, the cause."""
    if not skipped:
        return table
    rows, blanks = len(table.columns[key]), [""] * len(skipped)
    columns = {name: [*column, *blanks] for name, column in table.columns.items()}
    columns[key][rows:] = [trade.id for trade in skipped]
    return Table(columns | {"skipped": [""] * rows + [trade.cause for trade in skipped]})


def skipped_table(skipped: Sequence[Skipped]) -> Table:
    return table_of("", Skipped._fields, skipped, labels=3)


class Document(NamedTuple):
    """A result ready for output. `summary` heads the JSON, and fills a workbook's first sheet.

    `tables` hold plain values, and the first is the CSV. `sections` gives the terminal's form, by
    title. Trades that were `skipped` are listed in every form.
    """

    about: About
    summary: dict[str, Any]
    tables: dict[str, Table]
    sections: Callable[[], dict[str, View]]
    skipped: Sequence[Skipped] = ()

    @property
    def all_tables(self) -> dict[str, Table]:
        return self.tables | ({"skipped": skipped_table(self.skipped)} if self.skipped else {})

    def to_csv(self) -> str:
        table = next(iter(self.tables.values()))
        table = with_skipped(table, next(iter(table.columns)), self.skipped)
        return stamped(table, self.about).to_csv()

    def to_json(self) -> str:
        return as_json(self.about | self.summary, self.all_tables) + "\n"

    def to_workbook(self) -> bytes:
        rows = list(_flattened(self.about | self.summary))
        return as_workbook({"summary": table_of("", ["item", "value"], rows), **self.all_tables})


def _flattened(items: Mapping[str, Any], prefix: str = "") -> Any:
    for name, value in items.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}: ")
        else:
            yield f"{prefix}{name}", ", ".join(map(str, value)) if type(value) is list else value


def checked_target(path: Any, suffixes: Sequence[str] = SUFFIXES) -> Path:
    """The path, if it can be written. Call it before the work, so that a bad name fails early."""
    path = as_path(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: cannot be written: there is no such folder")
    return path


def write_document(document: Document, path: Any) -> None:
    path = checked_target(path)
    forms = (document.to_workbook, document.to_csv, document.to_json)
    write_atomically(path, forms[SUFFIXES.index(path.suffix.lower())]())


class Result(Shown):
    """What a job returns. A subclass supplies `_document`, from which all output is made."""

    def _document(self) -> Document:
        raise NotImplementedError

    @property
    def about(self) -> dict[str, str]:
        """The `market`, `model` and `version` that made it."""
        return self._document().about

    @property
    def tables(self) -> dict[str, Table]:
        """Each of its tables by name. `to_frame()` makes one a pandas frame."""
        return self._document().all_tables

    def save(self, path: str | Path) -> None:
        """Write it as `--out` does: every table to `.xlsx` or `.json`, or the first to `.csv`."""
        write_document(self._document(), path)


def document_of(result: Result) -> Document:
    return result._document()
