"""Tables for people to read, as plain text or as HTML. Whatever is in a cell stays text."""

import dataclasses
import html
import math
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from rich.cells import cell_len

POSITIVE, NEGATIVE, MARKED = "#2b7bc9", "#dd5238", "#e09b00"
# Tints are translucent, so that text stays legible on a light page and on a dark one.
STRONGEST_TINT = 0.62
# A longer text pushes out its own row, and no other.
_WIDEST_COLUMN = 60


def printable(text: str) -> str:
    """`text` with any character that would act, or not show, spelled out."""
    if text.isprintable():
        return text
    shown = (c.isprintable() or unicodedata.category(c) == "Zs" for c in text)
    return "".join(c if ok else ascii(c)[1:-1] for c, ok in zip(text, shown, strict=True))


def side_by_side(columns: Iterable[Sequence[str]], labels: int) -> str:
    """Printable columns, each ruled under its heading. The first `labels` are flush left."""
    padded = []
    for k, (heading, *values) in enumerate(columns):
        widths = [len(text) if text.isascii() else cell_len(text) for text in (heading, *values)]
        width = min(_WIDEST_COLUMN, max(widths))
        gaps = [" " * (width - own) for own in widths]
        gaps.insert(1, "")
        texts = zip([heading, "-" * width, *values], gaps, strict=True)
        padded.append([text + gap if k < labels else gap + text for text, gap in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _escaped(text: str) -> str:
    return html.escape(printable(text))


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
    """`tint` and `bar` run from −1 to 1. A `marked` cell is a suspect quote's."""

    text: str = ""
    tint: float = 0.0
    bar: float = 0.0
    marked: bool = False

    def __str__(self) -> str:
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


@dataclasses.dataclass(frozen=True)
class Sheet:
    """A titled table whose first `labels` columns are flush left. `kind` is its class in HTML."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    labels: int = 1
    kind: str = ""

    def _cells(self) -> list[list[Cell]]:
        rows = [self.header, *self.rows]
        return [[x if isinstance(x, Cell) else Cell(x) for x in row] for row in rows]

    def __str__(self) -> str:
        rows = [list(map(str, row)) for row in self._cells()]
        table = side_by_side(zip(*rows, strict=True), self.labels)
        return f"{printable(self.title)}\n{table}" if self.title else table

    def __html__(self) -> str:
        def row(cells: list[Cell], head: bool) -> str:
            parts = []
            for k, cell in enumerate(cells):
                tag = "th" if head or not k else "td"
                style = "text-align:left" if k < self.labels else cell.style
                attribute = f' style="{style}"' if style else ""
                parts.append(f"<{tag}{attribute}>{_escaped(str(cell))}</{tag}>")
            return f"<tr>{''.join(parts)}</tr>\n"

        header, *rows = self._cells()
        caption = f"<caption>{_escaped(self.title)}</caption>" if self.title else ""
        return (
            f'<table class="{self.kind}">{caption}<thead>{row(header, True)}</thead>'
            f"<tbody>{''.join(row(cells, False) for cells in rows)}</tbody></table>"
        )


class Shown:
    """Gives `print` and notebooks an object's one-line `repr`, and then its `_sheets`."""

    def _sheets(self) -> list[Sheet]:
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n\n".join([repr(self), *map(str, self._sheets())])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        # Notebooks would otherwise typeset whatever lies between two dollar signs.
        frame = '<div class="tex2jax_ignore mathjax_ignore">'
        row = '<div style="display:flex;flex-wrap:wrap;gap:1em 2em;align-items:flex-start">'
        tables = "".join(f"<div>{sheet.__html__()}</div>" for sheet in self._sheets())
        return f"{frame}<p><b>{_escaped(repr(self))}</b></p>{row}{tables}</div></div>"
