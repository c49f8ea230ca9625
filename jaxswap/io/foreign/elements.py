"""XML, a child of the root at a time. There is no DTD, so no entity expands or is fetched."""

import datetime
import re
from collections.abc import Iterator
from xml.parsers import expat

from jaxswap.core.errors import InputError
from jaxswap.io.foreign.fields import Fields, checked_date
from jaxswap.io.tables.sheets import Markup

DEEPEST = 32
# In one child of the root, which is all that is held at once.
MOST_ELEMENTS = 100_000
_CHUNK = 2**20


def date_in(text: str) -> datetime.date | None:
    """Year first, or else day first with separators, as ORE reads them."""
    if match := re.fullmatch(r"([0-9]{4})[-/.]?([0-9]{2})[-/.]?([0-9]{2})", text):
        year, month, day = map(int, match.groups())
    elif match := re.fullmatch(r"([0-9]{2})[-/.]([0-9]{2})[-/.]([0-9]{4})", text):
        day, month, year = map(int, match.groups())
    try:
        return datetime.date(year, month, day) if match else None
    except ValueError:
        return None


class Element(Fields):
    """Its fields are its children, and under the name "" its own text.

    It knows what has been read of it, so that the rest can be refused.
    """

    def __init__(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self.tag, self.attributes, self.line = tag, attributes, line
        self.children, self.pieces, self.is_read = list[Element](), list[str](), False

    def all(self, name: str) -> list["Element"]:
        return [child for child in self.children if child.tag == name]

    def child(self, name: str) -> "Element":
        """The only child of that name, or an empty element."""
        if len(children := self.all(name)) > 1:
            raise InputError(f"{self.tag} has {len(children)} of {name}; only one is read")
        return children[0] if children else Element(name, {}, self.line)

    def text(self, name: str = "") -> str:
        element = self.child(name) if name else self
        element.is_read = True
        return "".join(element.pieces).strip()

    def label(self, name: str) -> str:
        return name or self.tag

    def date(self, name: str = "") -> datetime.date:
        day = self.read(name, date_in, "a date, such as 2025-10-15")
        return checked_date(self.label(name), day)

    def attribute(self, name: str) -> "Element":
        """The attribute as an element, marking it as read."""
        element = Element(name, {}, self.line)
        element.pieces.append(self.attributes.pop(name, ""))
        return element

    def drop(self, *names: str) -> None:
        """Ignore these children, which cannot change a value."""
        self.children = [child for child in self.children if child.tag not in names]

    def walk(self) -> Iterator["Element"]:
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def is_empty(self) -> bool:
        return not any("".join(element.pieces).strip() for element in self.walk())

    def unread(self) -> Iterator[str]:
        """The path and line of each text and attribute below it that has not been read."""
        for child in self.children:
            if not child.is_read and "".join(child.pieces).strip():
                yield f"{child.tag} (line {child.line})"
            yield from (f"{child.tag}/@{name} (line {child.line})" for name in child.attributes)
            yield from (f"{child.tag}/{path}" for path in child.unread())


class _Builder:
    def __init__(self, name: str) -> None:
        self.name, self.parser, self.count = name, expat.ParserCreate(), 0
        self.open, self.finished = list[Element](), list[Element]()
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self.refuse_doctype
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.parser.CharacterDataHandler = self.text

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}, row {self.parser.CurrentLineNumber}: {cause}")

    def refuse_doctype(self, *_: object) -> None:
        raise self.error("XML with a DOCTYPE is not read, since it may define entities; remove it")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.count = self.count + 1 if len(self.open) > 1 else 0
        if len(self.open) >= DEEPEST or self.count > MOST_ELEMENTS:
            limits = f"{DEEPEST} levels, or of {MOST_ELEMENTS:,} elements in a trade"
            raise self.error(f"over the limit of {limits}")
        element = Element(tag.rpartition(":")[2][:60], attributes, self.parser.CurrentLineNumber)
        if len(self.open) > 1:
            self.open[-1].children.append(element)
        elif not self.open:
            self.finished.append(element)
        self.open.append(element)

    def end(self, _: str) -> None:
        element = self.open.pop()
        if len(self.open) == 1:
            self.finished.append(element)

    def text(self, text: str) -> None:
        if len(self.open) > 1:
            self.open[-1].pieces.append(text)


def read_elements(markup: Markup) -> Iterator[Element]:
    """Yield the root, without its children, and then each child."""
    # The text is already decoded, and expat allows nothing before a declaration.
    text = re.sub(r"\A(\s*)<\?xml[^>\n]*>", r"\1", markup.text)
    builder = _Builder(markup.name)
    for start in range(0, len(text), _CHUNK):
        try:
            builder.parser.Parse(text[start : start + _CHUNK], start + _CHUNK >= len(text))
        except expat.ExpatError as error:
            # The root may show that this is not a portfolio at all.
            yield from builder.finished
            cause = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
            raise InputError(f"{markup.name}, row {error.lineno}: {cause}") from None
        yield from builder.finished
        builder.finished.clear()
