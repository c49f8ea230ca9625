"""Hooks for MkDocs, so that the same pages read well in the repository and as a site.

Run as a script, this rewrites the lists of names in docs/api.md.
"""

import enum
import inspect
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

import jaxswap

ROOT = Path(__file__).parents[1]
LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)#]+)\)")
API = ROOT / "docs" / "api.md"
# A marker, and the list that follows it.
LAYERS = re.compile(r"(<!-- public names of: (.+?) -->)(?:\n+- .*)*")
DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Give a page to each file outside docs/ that a page links to."""
    pages = files.documentation_pages()
    for name in {name for page in pages for name in LINK_OUT_OF_DOCS.findall(page.content_string)}:
        path = ROOT / name
        if path.is_file():
            listing = f"# `{name}`\n\n````{path.suffix[1:]}\n{path.read_text('utf-8')}````\n"
            unlisted = InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, f"{name}.md", content=listing, inclusion=unlisted))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point those links at their pages, and give each listed name its whole docstring."""
    return LAYERS.sub(_docstrings, LINK_OUT_OF_DOCS.sub(r"](\1.md)", markdown))


def api_page() -> str:
    """docs/api.md, with the signature and first sentence of each name under its layer's marker."""

    def listed(marker: re.Match[str]) -> str:
        return f"{marker[1]}\n\n" + "\n".join(map(_entry, _public_names(marker)))

    return LAYERS.sub(listed, API.read_text("utf-8"))


def _entry(name: str) -> str:
    value = getattr(jaxswap, name)
    paragraphs = inspect.cleandoc(value.__doc__).split("\n\n")
    # A sentence may end in a displayed formula.
    opening = paragraphs[: 1 if paragraphs[0].endswith(".") else 2]
    paragraph = " ".join(" ".join(opening).split())
    sentence = re.split(r"(?<=\.)(?<!\bal\.) (?=[A-Z`])", paragraph)[0]
    return f"- `{name}{_arguments(value)}`: {sentence}"


def _arguments(value: Any) -> str:
    """Nothing for an exception, a status, or a class with private fields: a function makes it."""
    if inspect.isclass(value) and issubclass(value, Exception | enum.Enum):
        return ""
    has_init = inspect.isclass(value) and not issubclass(value, tuple)
    parameters = inspect.signature(value.__init__ if has_init else value).parameters.values()
    plain = [x.replace(annotation=x.empty) for x in parameters if x.name != "self"]
    return "" if any(x.name.startswith("_") for x in plain) else str(inspect.Signature(plain))


def _docstrings(marker: re.Match[str]) -> str:
    return "\n\n".join(f"::: jaxswap.{name}" for name in _public_names(marker))


def _public_names(marker: re.Match[str]) -> list[str]:
    def section(name: str) -> str:
        value = getattr(jaxswap, name)
        is_method = isinstance(value, type) and issubclass(value, jaxswap.Method)
        return "methods" if is_method else value.__module__.split(".")[1]

    layers = marker[2].split(", ")
    return sorted((name for name in jaxswap.__all__ if section(name) in layers), key=str.lower)


class Readable(griffe.Extension):
    """Show what a caller needs of each docstring and field."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Markdown would take a docstring's `>>>` for three nested quotations."""
        if obj.docstring:
            obj.docstring.value = DOCTEST.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        """Keep a field's default, but not the code that declares or assigns it."""
        if "class-attribute" not in attr.labels:
            attr.value = None
        elif isinstance(attr.value, griffe.ExprCall) and attr.value.canonical_name == "field":
            options = {option.name: option.value for option in attr.value.arguments}
            attr.value = options.get("default")


if __name__ == "__main__":
    API.write_text(api_page(), "utf-8")
