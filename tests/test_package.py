import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxswap as js


def test_type_checkers_see_exactly_the_lazy_exports():
    tree = ast.parse(Path(js.__file__).read_text("utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    seen = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    assert seen == {name: getattr(js, name).__module__ for name in js.__all__}


@pytest.mark.parametrize(
    ("imports", "setting", "dtype"),
    [
        ("jaxswap as js", None, "float64"),
        ("jax, jaxswap as js", None, "float64"),
        ("jaxswap as js", "0", "float32"),
    ],
)
def test_float64_is_on_unless_the_user_chose(imports, setting, dtype):
    environment = {key: value for key, value in os.environ.items() if key != "JAX_ENABLE_X64"}
    environment |= {"JAX_ENABLE_X64": setting} if setting else {}
    code = f"import {imports}; print(js.black_price(0.03, 0.03, 1.0, 0.2).dtype)"
    command, folder = [sys.executable, "-c", code], Path(js.__file__).parents[1]
    run = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    assert run.stdout.strip() == dtype, run.stderr
