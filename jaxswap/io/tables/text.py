"""Normalising users' text for matching, and collecting notes on how it was read."""

import unicodedata

from jaxswap.core import progress
from jaxswap.core.text import printable

_PLAIN = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014\u00d7\u2019", "------x'")


def fold(text: str) -> str:
    """Lower case, with plain spaces, digits and minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    return " ".join(text.lower().split())


class Notes(list[str]):
    """What the user should know about how their files were read. Each is logged as it arises."""

    def add(self, note: str) -> None:
        self.append(printable(note))
        progress.note(self[-1])
