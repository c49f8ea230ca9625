"""The tables of a market.toml, checked key by key."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxswap.core.errors import InputError, located
from jaxswap.io.tables import files
from jaxswap.io.tables.headers import join_units_row
from jaxswap.io.tables.quotes import on_date, with_mids
from jaxswap.io.tables.sheets import Sheet, read_sheet
from jaxswap.io.tables.text import Notes
from jaxswap.io.tables.units import declared_unit
from jaxswap.io.tables.unread import without_columns

SOURCE_KEYS = ("file", "sheet", "encoding", "unit", "ignore_columns")

_KINDS = {str: "text", float: "a number", bool: "true or false"}
_QUOTED, _MOST_DOTS = "|".join(('"[^"]*"', "'[^']*'", "#.*")), 50


def parse_toml(text: str) -> dict[str, Any]:
    """The content of a TOML file. Any fault raises `InputError`, for the caller to place."""
    # The parser's time grows as the square of a key's parts.
    if any(re.sub(_QUOTED, "", line).count(".") > _MOST_DOTS for line in text.split("\n")):
        raise InputError("a key has too many dotted parts")
    try:
        # Text copied from a web page has no-break spaces.
        return tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(str(error)) from None


class Settings:
    """One table of settings. Keys may be in any case, and an unknown one is an error."""

    def __init__(self, place: str, table: Any, keys: tuple[str, ...], folder: Path) -> None:
        if not isinstance(table, Mapping):
            raise InputError(f"{place} must be a table of settings")
        self.place, self.folder = place, folder
        self.values = {str(key).strip().lower(): value for key, value in table.items()}
        if len(self.values) < len(table):
            raise InputError(f"{place}: a key appears twice, in different letter cases")
        for key in sorted(self.values.keys() - set(keys)):
            near = difflib.get_close_matches(key, keys, n=1)
            advice = f"did you mean {near[0]!r}?" if near else f"the keys are {', '.join(keys)}"
            raise InputError(f"{place}: unknown key {key!r}; {advice}")

    def required(self, key: str) -> Any:
        if self.values.get(key) is None:
            raise InputError(f"{self.place}: {key} is missing")
        return self.values[key]

    def get(self, key: str, kind: type, default: Any = None) -> Any:
        value = self.values.get(key)
        if kind is float and type(value) is int and abs(value) < 1e15:
            value = float(value)
        if value is not None and (not isinstance(value, kind) or value != value):
            raise InputError(f"{self.place}: {key} is {value!r}; it must be {_KINDS[kind]}")
        return default if value is None else value

    def table(self, key: str, keys: tuple[str, ...]) -> "Settings":
        return Settings(f"{self.place}, [{key}]", self.required(key), keys, self.folder)

    def tables(self, key: str, keys: tuple[str, ...]) -> list["Settings"]:
        """The tables under a key that may have none, one or a list."""
        entries = self.values.get(key, [])
        numbered = enumerate(entries if isinstance(entries, list | tuple) else [entries], start=1)
        return [Settings(f"{self.place}, [[{key}]] {k}", x, keys, self.folder) for k, x in numbered]

    def choice(self, key: str, choices: tuple[str, ...], default: str | None = None) -> Any:
        value = self.get(key, str, default)
        if value is not None and (value := value.strip().lower()) not in choices:
            raise InputError(
                f"{self.place}: {key} is {value!r}; it must be one of {', '.join(choices)}"
            )
        return value

    @property
    def unit(self) -> str | None:
        value = self.get("unit", str)
        with located(self.place):
            return None if value is None else declared_unit(value)

    def path(self, key: str) -> Path:
        """A path, relative to the settings' folder. Backslashes work on any system."""
        value = self.required(key)
        if not isinstance(value, str | Path):
            kind = type(value).__name__
            raise InputError(f"{self.place}: {key} is of type {kind}; it must be a path")
        return self.folder / files.as_path(str(value).replace("\\", "/"))

    def sheet(self, today: np.datetime64, notes: Notes) -> Sheet:
        """The quotes of one day, with mids."""
        return with_mids(on_date(self.whole_sheet(notes), today, notes))

    def whole_sheet(self, notes: Notes) -> Sheet:
        file_name = self.required("file")
        source = file_name if hasattr(file_name, "itertuples") else self.path("file")
        options = {key: self.get(key, str) for key in ("sheet", "encoding")}
        sheet, ignored = read_sheet(source, notes, **options), self.values.get("ignore_columns", ())
        return join_units_row(without_columns(sheet, ignored, "ignore_columns"))
