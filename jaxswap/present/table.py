"""The one table type, as text, HTML, CSV or a frame. Whatever is in a cell stays text."""

import csv
import dataclasses
import html
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from jaxswap.core.text import Shown, counted, printable

POSITIVE, NEGATIVE, MARKED = "#2b7bc9", "#dd5238", "#e09b00"
# Tints are translucent, so that text stays legible on a light page and on a dark one.
STRONGEST_TINT = 0.62
# A longer text overflows in its own row, and does not widen the column.
_WIDEST_COLUMN = 60
_BAR = 20
_FORMULA_MARKS = ("=", "+", "-", "@")


@dataclasses.dataclass(frozen=True)
class Table(Shown):
    """Named columns of plain Python values. The first `labels` columns name the rows."""

    columns: dict[str, list[Any]]
    labels: int = 1
    title: str = ""

    def __repr__(self) -> str:
        return f"Table({counted(row_count(self), 'row')}: {printable(', '.join(self.columns))})"

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*self.columns.values(), strict=True)

    def to_records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self._rows()]

    def to_frame(self) -> Any:
        """A pandas frame, indexed by the labels."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(self.columns).set_index(list(self.columns)[: self.labels])

    def to_csv(self) -> str:
        """CSV text that is safe to open or to print.

        Text that a spreadsheet would run as a formula gets a leading apostrophe, and control
        characters are spelled out.
        """
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_escaped, self.columns))
        writer.writerows(map(_escaped, row) for row in self._rows())
        return text.getvalue()


# Tables and lines of text, as the terminal shows them.
View: TypeAlias = list[Table | str]


class IsoDate(str):
    """A date in a table. It is text, such as 2024-02-21, everywhere but in a workbook."""


def _escaped(value: Any) -> Any:
    """The value, made safe against being run as a formula or as a terminal's escape code."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_MARKS) else text


class Amounts:
    """Writes whole currency units, with decimals only if the largest amount is small."""

    def __init__(self, values: Iterable[float]) -> None:
        self.largest = max((abs(x) for x in values if math.isfinite(x)), default=0.0) or 1.0
        self.digits = min(max(2 - math.floor(math.log10(self.largest)), 0), 12)

    def shows(self, value: float) -> bool:
        return not abs(value) < 0.5 * 10.0**-self.digits

    def __call__(self, value: float) -> str:
        return f"{value:z,.{self.digits}f}" if math.isfinite(value) else "none"


class Cell(NamedTuple):
    """A formatted value. `tint` and `bar` run from −1 to 1. A `marked` one is suspect."""

    text: str = ""
    tint: float = 0.0
    bar: float = 0.0
    marked: bool = False

    def __str__(self) -> str:
        if self.bar:
            bar = "#" * round(_BAR * abs(self.bar))
            return f"{bar * (self.bar < 0):>{_BAR}}|{bar * (self.bar > 0):<{_BAR}}"
        return printable(self.text) + "*" * self.marked

    @property
    def style(self) -> str:
        if self.marked:
            return f"outline:2px solid {MARKED};outline-offset:-2px;font-weight:600"
        if self.bar:
            colour = POSITIVE if self.bar > 0 else NEGATIVE
            start, end = (f"{x:.1f}%" for x in sorted((50, 50 + 49 * self.bar)))
            band = f"linear-gradient(90deg,#0000 {start},{colour} 0 {end},#0000 0)"
            return f"min-width:8em;background:{band} center/100% 62% no-repeat"
        if self.tint:
            opacity = round(255 * STRONGEST_TINT * min(abs(self.tint), 1))
            return f"background:{POSITIVE if self.tint > 0 else NEGATIVE}{opacity:02x}"
        return ""


def table_of(
    title: str, header: Sequence[str], rows: Sequence[Sequence[Any]], labels: int = 1
) -> Table:
    columns = dict[str, list[Any]]()
    for k, name in enumerate(header):
        while name in columns:
            name = f" {name}"
        columns[name] = [row[k] for row in rows]
    return Table(columns, labels, title)


def formatted(form: str, values: Iterable[Any], scale: float = 1) -> list[str]:
    """Each value times `scale`, as text. None is an empty cell."""
    return ["" if x is None else format(scale * x, form) for x in values]


def row_count(table: Table) -> int:
    return len(next(iter(table.columns.values()), ()))


def _text(value: Any) -> str:
    if isinstance(value, float):
        return format(value, "z,.2f" if abs(value) >= 1e4 else "z.6g")
    return str(value) if isinstance(value, Cell) else printable(str(value))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _coloured(text: str, value: Any) -> str:
    if not isinstance(value, Cell):
        return text
    level, (red, yellow, cyan) = value.tint or value.bar, (31, 33, 36)
    code = yellow if value.marked else red if level < -0.2 else cyan if level > 0.2 else None
    return f"\x1b[{code}m{text}\x1b[0m" if code else text


def as_text(table: Table, colour: bool = False) -> str:
    """Columns ruled under their headings, with the labels flush left."""
    padded = []
    for k, (heading, values) in enumerate(table.columns.items()):
        texts = list(map(_text, (heading, *values)))
        widths = list(map(_width, texts))
        width = min(_WIDEST_COLUMN, max(widths))
        texts = list(map(_coloured, texts, (heading, *values))) if colour else texts
        pairs = zip(texts, (" " * (width - x) for x in widths), strict=True)
        column = [text + gap if k < table.labels else gap + text for text, gap in pairs]
        padded.append(
            [column[0], ("-" if heading or k < table.labels else " ") * width, *column[1:]]
        )
    lines = ("  ".join(row).rstrip() for row in zip(*padded, strict=True))
    return "\n".join([printable(table.title)] * bool(table.title) + list(lines))


def as_html(table: Table, kind: str = "") -> str:
    """The table as HTML. `kind` is a CSS class; those for totals are added."""

    def row(values: Sequence[Any], head: bool) -> str:
        parts = []
        for k, value in enumerate(values):
            cell = value if isinstance(value, Cell) else Cell(_text(value))
            tag = "th" if head or not k else "td"
            style = "text-align:left" if k < table.labels else cell.style
            attribute = f' style="{style}"' if style else ""
            parts.append(f"<{tag}{attribute}>{html.escape(str(cell._replace(bar=0)))}</{tag}>")
        return f"<tr>{''.join(parts)}</tr>\n"

    header, rows = list(table.columns), list(table._rows())
    kinds = {
        kind: kind,
        "totalled": rows and rows[-1][0] == "total",
        "summed": header[-1:] == ["total"],
    }
    caption = f"<caption>{html.escape(printable(table.title))}</caption>" if table.title else ""
    return (
        f'<table class="{" ".join(name for name, has in kinds.items() if has)}">{caption}'
        f"<thead>{row(header, True)}</thead>"
        f"<tbody>{''.join(row(x, False) for x in rows)}</tbody></table>"
    )
