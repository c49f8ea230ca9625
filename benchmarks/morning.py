"""The morning run: whole processes, from a day's files to every delta and vega.

Times are in imports: multiples of `python -c "import jax"`, timed in the same run.
`python -m benchmarks.morning FIRST SECOND LARGE` takes three folders of your own instead of the
made-up desk's, each with a `market.txt` and a `book.csv`.
"""

import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.desk import write_day, write_running
from benchmarks.summary import Figure, table
from benchmarks.waiting import Waits, process

IN_PYTHON = """
import sys, time
import jaxswap as js

js.enable_cache()
for folder in sys.argv[1:]:
    start = time.perf_counter()
    js.price_book(f"{folder}/market.txt", f"{folder}/book.csv", "sabr").risk()
print(time.perf_counter() - start)
"""


def _on_day(verb: str, day: Path, *flags: str) -> list[str]:
    files = [str(day / name) for name in ("market.txt", "book.csv")]
    return ["-m", "jaxswap", verb, *files, "--model", "sabr", *flags]


def _command(day: Path, *flags: str) -> list[str]:
    return _on_day("price", day, "--risk", *flags)


def _running_command(day: Path, folder: str) -> list[str]:
    """A made-up book of the same size, half of it under way, on the day's market."""
    market, trades = day / "market.txt", len((day / "book.csv").read_text().splitlines()) - 1
    today = np.datetime64(market.read_text().split(maxsplit=1)[0])
    book, fixings = map(str, write_running(Path(tempfile.mkdtemp(dir=folder)), today, trades))
    return [
        "-m",
        "jaxswap",
        "price",
        str(market),
        book,
        "--model",
        "sabr",
        "--risk",
        "--fixings",
        fixings,
    ]


def _shocks(path: Path, count: int) -> Path:
    """Daily moves in the level and slope of rates, in vols, and in their wings."""
    moves = np.random.default_rng(0).normal(0, [6, 3, 1.5, 0.2], (count, 4))
    rows = (f"{k},{a:f},0..{b:f},{c:f}%,{d:f}\n" for k, (a, b, c, d) in enumerate(moves))
    path.write_text("scenario,rates,2Y..30Y,vols,* x * +100\n" + "".join(rows))
    return path


def _scenarios_command(day: Path, count: int, folder: str) -> list[str]:
    return _on_day("scenarios", day, "--shocks", str(_shocks(Path(folder, "shocks.csv"), count)))


class _Runs:
    """Processes that share a folder, and so a cache."""

    def __init__(self, folder: str) -> None:
        self.folder, self.waits, self.peaks = folder, Waits(folder), list[Figure]()
        process(["-m", "compileall", "-q", str(Path(__file__).parents[1] / "jaxswap")], folder)
        print("jaxswap price MARKET BOOK --model sabr --risk")

    def time(
        self,
        title: str,
        arguments: list[str],
        imports: float | None = None,
        gigabytes: float | None = None,
        rounds: int = 1,
    ) -> None:
        """The median of `rounds` counts. A program that prints only a number has timed itself."""
        before, runs = self._compiled(), []
        for _ in range(rounds):
            seconds, megabytes, output = process(arguments, self.folder)
            runs.append((float(output[0]) if len(output) == 1 else seconds, megabytes * 2**20))
        seconds, peak = map(statistics.median, zip(*runs, strict=True))
        self.waits.add(f"Morning: {title}", seconds, imports)
        self.peaks.append(Figure(f"Morning: {title}, peak memory", peak / 1e9, gigabytes, "GB"))
        compiled = self._compiled() - before
        print(
            f"  {title}: {seconds:.2f} s, peak {peak / 1e9:.2f} GB, {compiled} compiled", flush=True
        )

    def _compiled(self) -> int:
        return len(list(Path(self.folder).rglob("*-cache")))


def _main_jobs(runs: _Runs, first: Path, second: Path, large: Path) -> None:
    runs.time("an empty cache", _command(first), 22)
    runs.time("a new day and book", _command(second), 4, 1.2, rounds=3)
    runs.time("in Python, after another day", ["-c", IN_PYTHON, str(first), str(second)], 1)
    runs.time("ten times the trades", _command(large), gigabytes=2)
    for flag, target in (("--per-trade", 8), ("--gamma", 15)):
        runs.time(f"{flag}, the first time", _command(first, flag))
        runs.time(flag, _command(second, flag), target)
    runs.time("8 full revaluations, the first time", _scenarios_command(first, 8, runs.folder))
    runs.time("250 full revaluations", _scenarios_command(second, 250, runs.folder), 20)


def _other_jobs(runs: _Runs, first: Path, second: Path, _: Path) -> None:
    runs.time("running trades, the first time", _running_command(first, runs.folder))
    runs.time("running trades", _running_command(second, runs.folder), rounds=3)
    files = map(str, (first / "market.txt", second / "market.txt", first / "book.csv"))
    command = ["-m", "jaxswap", "explain", *files, "--model", "sabr"]
    runs.time("the explain, the first time", command)
    runs.time("the explain", command)


def _report(jobs: Callable[..., None], days: list[Path] | None = None) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        sizes = {0: 10_000, 2: 10_700, 3: 107_000}
        days = days or [write_day(Path(folder, str(k)), k, n)[0].parent for k, n in sizes.items()]
        jobs(runs := _Runs(folder), *days)
    return runs.waits.figures() + runs.peaks


report, report_others = (partial(_report, jobs) for jobs in (_main_jobs, _other_jobs))

if __name__ == "__main__":
    print(table(report([Path(folder).resolve() for folder in sys.argv[1:]])))
