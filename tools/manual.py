"""Hooks for MkDocs, so that the same pages read well in the repository and as a site."""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

import jaxswap

ROOT = Path(__file__).parents[1]
LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)#]+)\)")
LAYERS = re.compile(r"<!-- public names of: (.+?) -->")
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
    """Point those links at their pages, and list the public names of each layer that is named."""
    return LAYERS.sub(_public_names, LINK_OUT_OF_DOCS.sub(r"](\1.md)", markdown))


def _public_names(marker: re.Match[str]) -> str:
    def section(name: str) -> str:
        value = getattr(jaxswap, name)
        is_method = isinstance(value, type) and issubclass(value, jaxswap.Method)
        return "methods" if is_method else value.__module__.split(".")[1]

    layers = marker[1].split(", ")
    names = sorted((name for name in jaxswap.__all__ if section(name) in layers), key=str.lower)
    return "\n\n".join(f"::: jaxswap.{name}" for name in names)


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
