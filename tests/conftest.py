import contextlib
import ctypes
import gc
import os
from pathlib import Path

import hypothesis
import jax
import pytest

import jaxswap as js
from jaxswap.core import cache
from jaxswap.core.programs import run_by
from jaxswap.core.traces import Traces
from jaxswap.pricing.registry import MODELS
from jaxswap.products.kinds import KINDS

# Traced programs are millions of lasting objects that are not worth walking again.
gc.set_threshold(200_000, 20, 100)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

_GROWTH = 4 * 2**30
# The tests that run whole books, and so the same few programs again and again.
_OF_BOOKS = ("cli", "recorded", "report", "risk", "workflows", "test_documentation.py")

hypothesis.settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--quick-compile",
        action="store_true",
        help="skip the optimisation of machine code, which is most of the time that tests take",
    )


def pytest_configure(config):
    if config.getoption("--quick-compile"):
        flags = [os.environ.get("XLA_FLAGS", ""), "--xla_backend_optimization_level=0"]
        # Each core has a worker, so code that is generated in parts is only more work.
        flags += ["--xla_cpu_parallel_codegen_split_count=1"]
        flags += ["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11))
        os.environ["XLA_FLAGS"] = " ".join(flags).strip()
        jax.config.update("jax_traceback_in_locations_limit", 0)


@pytest.fixture(scope="session")
def sample():
    return js.load_market(js.sample_path("market.toml"))


@pytest.fixture(autouse=True)
def _no_cache(monkeypatch):
    """The command leaves the user's cache alone when it runs inside a test's process."""
    monkeypatch.setattr(cache, "job", lambda *_: contextlib.nullcontext())


def _resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


@pytest.fixture(scope="session")
def _memory():
    return {"limit": _GROWTH, "traces": None}


@pytest.fixture(autouse=True)
def _room_to_compile(_memory):
    """Each compiled loop keeps some memory, and some of the 65,530 maps that Linux allows.

    So a test that counts compilations must not rely on what a fixture has compiled.
    """
    if not (maps := Path("/proc/self/maps")).exists():
        return
    if maps.read_bytes().count(b"\n") > 48_000 or _resident_bytes() > _memory["limit"]:
        jax.clear_caches()
        _memory["traces"] = None
        gc.collect()
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
        _memory["limit"] = max(_GROWTH, _resident_bytes() + _GROWTH // 3)


@pytest.fixture(autouse=True)
def _shared_traces(request, _memory, _room_to_compile):
    """Workers, and later runs, load those programs from disk as the command does."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    is_of_books = request.path.relative_to(Path(__file__).parent).parts[0] in _OF_BOOKS
    if folder and is_of_books and request.config.getoption("--quick-compile"):
        if _memory["traces"] is None:
            _memory["traces"] = Traces(Path(folder, "traces"), lambda _: {}, lambda: None)
        run_by(_memory["traces"])
    yield
    run_by(None)


@pytest.fixture(autouse=True)
def _registries_restored():
    before = dict(MODELS), dict(KINDS)
    yield
    for registry, entries in zip((MODELS, KINDS), before, strict=True):
        registry.clear()
        registry.update(entries)
