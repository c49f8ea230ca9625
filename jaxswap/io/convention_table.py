"""The `convention` of a market.toml, or of one of its tables."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxswap.core.errors import located
from jaxswap.io.settings import Settings
from jaxswap.io.tables.terms import calendar_named, index_named
from jaxswap.market.conventions import FIELDS, STANDARD, Convention


def _spelled(field: str, value: Any) -> Any:
    """A field's value as `Convention` spells it: Act/360 as ACT/360, Long Front as long-front."""
    if not isinstance(value, str) or field in ("name", "base"):
        return value
    if field == "calendar" and (name := calendar_named(value)):
        return name
    words = value.replace("_", " ").split()
    return (
        "-".join(words).lower()
        if field in ("business_day_rule", "stub")
        else "".join(words).upper()
    )


def _standard(name: Any, /, **changes: Any) -> Convention:
    index = index_named(name) if isinstance(name, str) else None
    return Convention.named(index if index and index in STANDARD else name, **changes)


def read_convention(settings: Settings) -> Convention:
    """The `convention` key: a name, a table with a `base` to change, or every field."""
    value = settings.required("convention")
    if isinstance(value, Convention):
        return value
    if not isinstance(value, Mapping):
        with located(settings.place):
            return _standard(value)
    table = Settings(f"{settings.place}, convention", value, ("base", *FIELDS), settings.folder)
    fields = {key: _spelled(key, entry) for key, entry in table.values.items()}
    base = fields.pop("base", None)
    if base is None:
        for field in dataclasses.fields(Convention):
            if field.default is dataclasses.MISSING:
                table.required(field.name)
    with located(table.place):
        return Convention(**fields) if base is None else _standard(base, **fields)
