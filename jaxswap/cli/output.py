"""Printing a result in the format that was asked for."""

import json
import math
from collections.abc import Callable
from typing import Any

from rich.console import Console
from rich.text import Text

from jaxswap.io.results import Table


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json(summary: dict[str, Any], key: str, table: Table) -> str:
    """One line for each item of the summary, and for each row of the table."""
    head = "".join(f"  {json.dumps(k)}: {json.dumps(_finite(v))},\n" for k, v in summary.items())
    rows = ",\n".join(
        f"    {json.dumps(row)}" for row in Table(_finite(table.columns)).to_records()
    )
    return f"{{\n{head}  {json.dumps(key)}: [\n{rows}\n  ]\n}}"


def show(
    form: str, key: str, table: Table, summary: dict[str, Any], plain: Callable[[], None]
) -> None:
    if form == "json":
        print(_json(summary, key, table))
    elif form == "csv":
        print(table.to_csv(), end="")
    else:
        plain()


def section(title: str, *parts: str | Text) -> None:
    console = Console(soft_wrap=True, highlight=False, markup=False, emoji=False)
    console.print(f"\n{title}\n", style="bold cyan")
    console.print(*parts, sep="\n\n")
