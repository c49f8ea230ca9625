"""Whole processes: the wait that a user feels, and the memory that it takes."""

import os
import subprocess
import sys
import tempfile
import time

MILLION = """
import numpy as np, jaxswap as js
rng = np.random.default_rng(0)
n = 1_000_000
grid = js.swaptions(rng.uniform(1, 20, n), rng.choice([1, 2, 3, 5, 7, 10, 15, 20, 25, 30], n), 0.03)
model = js.Gaussian([0.05, 0.5], [0.011, 0.008], -0.7)
js.price(model, js.Curve.flat(0.03), grid).block_until_ready()
"""


def _run(title: str, arguments: list[str], cache: str) -> None:
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": cache}
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    child = subprocess.Popen([sys.executable, *arguments], env=environment, **quiet)
    _, status, usage = os.wait4(child.pid, 0)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    outcome = (
        "FAILED" if status else f"{time.perf_counter() - start:.1f} s, peak {megabytes:,.0f} MB"
    )
    print(f"{title}: {outcome}", flush=True)


def report() -> None:
    with tempfile.TemporaryDirectory() as cache:
        _run("jaxswap --help", ["-m", "jaxswap", "--help"], cache)
        _run("import jax, for comparison", ["-c", "import jax"], cache)
        _run("jaxswap demo, empty cache (target 30 s)", ["-m", "jaxswap", "demo"], cache)
        _run("jaxswap demo, warm cache (target 8 s)", ["-m", "jaxswap", "demo"], cache)
        _run("Build and price a million swaptions (target 2,000 MB)", ["-c", MILLION], cache)
