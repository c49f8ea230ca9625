import runpy
from pathlib import Path

import pytest

from jaxswap.pricing.registry import MODELS
from jaxswap.products.kinds import KINDS

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def _registries_restored():
    before = dict(MODELS), dict(KINDS)
    yield
    for registry, entries in zip((MODELS, KINDS), before, strict=True):
        registry.clear()
        registry.update(entries)


@pytest.fixture
def example():
    return lambda name: runpy.run_path(str(EXAMPLES / name))
