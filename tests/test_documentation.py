"""The code in docstrings and in the manual runs, and the manual builds."""

import doctest
import importlib
import re
import subprocess
import sys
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


@pytest.mark.parametrize(
    "path",
    [pytest.param(x, marks=pytest.mark.slow) if "workflows" in x.parts else x for x in MODULES],
    ids=name_of,
)
def test_docstrings(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    names = {"js": js, "jax": jax, "jnp": jnp, "optax": optax}
    failed, attempted = doctest.testmod(module, globs=names)
    assert attempted == path.read_text("utf-8").count(">>> ")
    assert not failed


@pytest.mark.parametrize(
    "page",
    [x if x.name == "README.md" else pytest.param(x, marks=pytest.mark.slow) for x in PAGES],
    ids=name_of,
)
def test_pages(page, tmp_path, monkeypatch):
    text, names = page.read_text("utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder


def test_the_api_page_has_every_public_name_and_its_examples_as_code(site):
    page = (site / "api.html").read_text("utf-8")
    assert sorted(re.findall(r'<h3 id="jaxswap\.(\w+)"', page)) == js.__all__
    assert "<blockquote>" not in page
    assert '<span class="gp">&gt;&gt;&gt; ' in page


def test_every_public_name_has_a_docstring():
    for name in js.__all__:
        # A dataclass or a named tuple with none is given its signature.
        assert not (getattr(js, name).__doc__ or f"{name}(").startswith(f"{name}("), name


def test_the_site_fetches_nothing_and_shows_the_examples(site):
    for page in site.rglob("*.html"):
        remote = r'<(?:script|link|img)\b[^>]*(?:src|href)="(?:https?:)?//'
        assert not re.search(remote, page.read_text("utf-8")), page
    assert 'href="examples/ohrt.py.html"' in (site / "examples.html").read_text("utf-8")
    assert "calibrate_smiles" in (site / "examples" / "ohrt.py.html").read_text("utf-8")
