import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def example():
    return lambda name: runpy.run_path(str(EXAMPLES / name))
