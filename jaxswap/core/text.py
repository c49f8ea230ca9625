"""Users' text made safe to show, and results that show themselves."""

import unicodedata
from collections.abc import Iterable
from typing import Any


def printable(text: str) -> str:
    """`text` with any character that would act, or not show, spelled out."""
    if text.isprintable():
        return text
    shown = (c.isprintable() or unicodedata.category(c) == "Zs" for c in text)
    return "".join(c if ok else ascii(c)[1:-1] for c, ok in zip(text, shown, strict=True))


def listed(items: Iterable[object], most: int = 10) -> str:
    """The first few distinct items, and a count of the rest."""
    names = [str(item)[:60] for item in dict.fromkeys(items)]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class Shown:
    """Gives `print` and notebooks an object's one-line `repr`, and then its tables.

    Those belong to `present`, the one later layer that is reached from here, and only when asked.
    """

    def __str__(self) -> str:
        from jaxswap.present.printing import printed

        return printed(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from jaxswap.present.printing import in_notebook

        return in_notebook(self)
