import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxswap as js
from tools.check_private import violations

CHOICE = "import jax; jax.config.update('jax_enable_x64', False)"


def output_of(code, setting=None):
    environment = {key: value for key, value in os.environ.items() if key != "JAX_ENABLE_X64"}
    environment |= {"JAX_ENABLE_X64": setting} if setting else {}
    command, folder = [sys.executable, "-c", code], Path(js.__file__).parents[1]
    run = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout.strip()


@pytest.mark.parametrize(
    ("imports", "setting", "dtype"),
    [
        ("import jaxswap as js", None, "float64"),
        ("import jax, jaxswap as js", None, "float64"),
        ("import jaxswap as js", "0", "float32"),
        (f"{CHOICE}; import jaxswap as js", None, "float32"),
        (f"import jaxswap as js; {CHOICE}", None, "float32"),
        (f"import jax\nif len(''): {CHOICE}\nimport jaxswap as js", None, "float64"),
    ],
)
def test_float64_is_on_unless_the_user_chose(imports, setting, dtype):
    assert output_of(f"{imports}; print(js.black_price(3, 3, 1.0, 0.2).dtype)", setting) == dtype


def test_no_setting_reaches_a_child_process(tmp_path):
    listed = "import os; print(sorted(x for x in os.environ if x.startswith(('JAX', 'XLA'))))"
    cached = f"import jaxswap as js; js.enable_cache({str(tmp_path)!r})"
    assert output_of(f"{cached}; {listed}") == output_of(f"import jax; {listed}")


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("x._hidden", 1),
        ("getattr(x, '_hidden')", 1),
        ("Owner(_hidden=1)", 1),
        ("from jaxswap.a.owner import _helper", 1),
        ("self._hidden, x._mine, x.__name__, x._replace(a=1)", 0),
    ],
)
def test_the_linter_finds_another_packages_private_names(tmp_path, line, count):
    sources = {
        "a/owner.py": "class Owner:\n _hidden = 1",
        "b/b.py": f"class B:\n _mine: int\n{line}",
    }
    for name, text in sources.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    assert len(violations(tmp_path)) == count
