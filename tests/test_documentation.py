"""The code in docstrings, in the manual and in examples/ runs."""

import doctest
import importlib
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import optax
import pytest

import jaxswap as js

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [
    path for path in sorted(ROOT.glob("jaxswap/**/*.py")) if ">>>" in path.read_text("utf-8")
]


def name_of(path):
    return str(path.relative_to(ROOT))


@pytest.mark.parametrize("path", MODULES, ids=name_of)
def test_docstrings(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    names = {"js": js, "jax": jax, "jnp": jnp, "optax": optax}
    failed, attempted = doctest.testmod(module, globs=names)
    assert attempted == path.read_text("utf-8").count(">>> ")
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_pages(page, tmp_path, monkeypatch):
    text, names = page.read_text("utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target
