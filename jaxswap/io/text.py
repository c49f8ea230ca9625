"""Users' text, made plain for matching, listed and noted."""

import logging
import unicodedata
from collections.abc import Iterable

from jaxswap.display import printable

_PLAIN = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014\u00d7\u2019", "------x'")


def fold(text: str) -> str:
    """Lower case, with plain spaces, digits and minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    return " ".join(text.lower().split())


def listed(items: Iterable[object], most: int = 10) -> str:
    """The first few distinct items, and a count of the rest."""
    names = [str(item)[:60] for item in dict.fromkeys(items)]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


class Notes(list[str]):
    """What the user should know about how their files were read. Each is logged as it arises."""

    def add(self, note: str) -> None:
        self.append(printable(note))
        logging.getLogger("jaxswap").warning("%s", self[-1])
