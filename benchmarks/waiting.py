"""Whole processes: the wait that a user feels, and the memory that it takes."""

import os
import subprocess
import sys
import tempfile

MILLION = """
import numpy as np, jaxswap as js
rng = np.random.default_rng(0)
n = 1_000_000
grid = js.swaptions(rng.uniform(1, 20, n), rng.choice([1, 2, 3, 5, 7, 10, 15, 20, 25, 30], n), 0.03)
model = js.Gaussian([0.05, 0.5], [0.011, 0.008], -0.7)
js.price(model, js.Curve.flat(0.03), grid).block_until_ready()
"""
# A process starts with its parent's peak memory as its own, so a small one does the launching.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _run(title: str, arguments: list[str], cache: str) -> None:
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": cache}
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *arguments]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    outcome = "FAILED"
    if not result.returncode:
        seconds, peak = map(float, result.stdout.split())
        megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
        outcome = f"{seconds:.1f} s, peak {megabytes:,.0f} MB"
    print(f"{title}: {outcome}", flush=True)


def report() -> None:
    with tempfile.TemporaryDirectory() as cache:
        _run("jaxswap --help", ["-m", "jaxswap", "--help"], cache)
        _run("import jax, for comparison", ["-c", "import jax"], cache)
        _run("jaxswap demo, empty cache (target 30 s)", ["-m", "jaxswap", "demo"], cache)
        _run("jaxswap demo, warm cache (target 8 s)", ["-m", "jaxswap", "demo"], cache)
        _run("Build and price a million swaptions (target 2,000 MB)", ["-c", MILLION], cache)
