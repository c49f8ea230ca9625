"""Users' text, made plain for matching or safe for showing."""

import logging
import re
import unicodedata
from collections.abc import Iterable

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_PLAIN = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014\u00d7\u2019", "------x'")


def fold(text: str) -> str:
    """Lower case, with plain spaces, digits and minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    return " ".join(text.lower().split())


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot drive a terminal."""
    if text.isprintable():
        return text
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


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
