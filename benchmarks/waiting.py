"""Whole processes: the wait that a user feels, and the memory that it takes."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.summary import Figure

# A process starts with its parent's peak memory as its own, so a small one does the launching.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
IMPORT_ALL = "import jaxswap as js; js.price, js.calibrate, js.load_market, js.sensitivities"


def process(arguments: list[str], folder: str) -> tuple[float, float, list[str]]:
    """The seconds, peak megabytes and output of Python, run in `folder` with its cache there."""
    environment = {
        **os.environ,
        "JAX_COMPILATION_CACHE_DIR": str(Path(folder) / "cache"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }
    # An installed package has its bytecode.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *arguments]
    result = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"{' '.join(arguments)} failed:\n{result.stderr}")
    *output, last = result.stdout.splitlines()
    seconds, peak = map(float, last.split())
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), output


class Waits:
    """Whole jobs in imports: a unit that lets figures from different machines compare.

    An import is timed after each job, and the unit is the median, which no busy spell decides.
    """

    def __init__(self, folder: str) -> None:
        self._folder, self._jobs, self._imports = folder, list[Figure](), list[float]()

    def add(self, title: str, seconds: float, target: float | None) -> None:
        self._jobs.append(Figure(title, seconds, target, "imports"))
        self._imports.append(process(["-c", "import jax"], self._folder)[0])

    def figures(self) -> list[Figure]:
        unit, low, high = (f(self._imports) for f in (statistics.median, min, max))
        print(f"  An import takes {unit:.2f} s, from {low:.2f} to {high:.2f}\n", flush=True)
        return [job._replace(value=job.value / unit) for job in self._jobs]


def report() -> list[Figure]:
    rows = {
        "jaxswap --help": (["-m", "jaxswap", "--help"], None),
        "import jaxswap, from pricing to risk": (["-c", IMPORT_ALL], None),
        "jaxswap demo, on an empty cache": (["-m", "jaxswap", "demo"], 15),
        "jaxswap demo, on a warm cache": (["-m", "jaxswap", "demo"], 3.5),
    }
    with tempfile.TemporaryDirectory() as folder:
        process(["-c", IMPORT_ALL], folder)
        waits = Waits(folder)
        print("Waiting")
        for title, (arguments, target) in rows.items():
            seconds, megabytes, _ = process(arguments, folder)
            waits.add(title, seconds, target)
            print(f"  {title}: {seconds:.1f} s, peak {megabytes:,.0f} MB")
    return waits.figures()
