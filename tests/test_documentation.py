"""The code in docstrings and in the manual runs, its links hold, and it builds."""

import doctest
import importlib
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import optax
import pytest
import typer

import jaxswap as js
from jaxswap.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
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


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        prose = re.sub(
            r"```.*?```|`.*?`|\n {4}[^\n]*", "", page.read_text("utf-8"), flags=re.DOTALL
        )
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", prose):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, name, anchor)


def test_every_command_has_real_options_and_sample_files():
    text, sample = "".join(page.read_text("utf-8") for page in PAGES), "jaxswap/data/eur"
    blocks = "".join(re.findall(r"```(?:sh|console)\n(.*?)```", text, re.DOTALL))
    blocks = blocks.replace("\\\n", "").replace("$S", sample)
    lines = re.findall(r"^(?:\$ )?jaxswap (.+)", blocks, re.MULTILINE)
    assert lines
    for name, *words in (shlex.split(line, comments=True) for line in lines):
        assert all((ROOT / word).exists() for word in words if sample in word), words
        assert not {"MARKET", "TRADES"} & set(words), words
        typer.main.get_command(app).commands[name].make_context(name, words)


def test_the_api_page_lists_every_public_name_as_it_is():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    current = runpy.run_path(str(ROOT / "tools" / "manual.py"))["api_page"]()
    assert page == current, "run `python tools/manual.py`"
    assert sorted(re.findall(r"^- `(\w+)", page, re.MULTILINE)) == js.__all__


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
