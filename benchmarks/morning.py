"""The morning run: whole processes, from a day's files to every delta and vega.

Times are in imports: multiples of `python -c "import jax"`, timed before and after each row.
`python -m benchmarks.morning FIRST SECOND LARGE` takes three folders of your own instead of the
made-up desk's, each with a `market.txt` and a `book.csv`.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.desk import write_day, write_running
from benchmarks.waiting import process

IN_PYTHON = """
import sys, time
import jaxswap as js

js.enable_cache()
for folder in sys.argv[1:]:
    start = time.perf_counter()
    js.price_book(f"{folder}/market.txt", f"{folder}/book.csv", "sabr").risk()
print(time.perf_counter() - start)
"""


def _command(day: Path, *flags: str) -> list[str]:
    files = [str(day / name) for name in ("market.txt", "book.csv")]
    return ["-m", "jaxswap", "price", *files, "--model", "sabr", "--risk", *flags]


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


def _shocks(path: Path) -> Path:
    """250 days' moves in the level and slope of rates, in vols, and in their wings."""
    moves = np.random.default_rng(0).normal(0, [6, 3, 1.5, 0.2], (250, 4))
    rows = (f"{k},{a:f},0..{b:f},{c:f}%,{d:f}\n" for k, (a, b, c, d) in enumerate(moves))
    path.write_text("scenario,rates,2Y..30Y,vols,* x * +100\n" + "".join(rows))
    return path


def _verdict(value: float, target: float | None) -> str:
    return f" (target {target:g}, {'met' if value <= target else 'MISSED'})" if target else ""


def _measure(first: Path, second: Path, large: Path, folder: str) -> None:
    def row(
        title: str,
        arguments: list[str],
        imports: float | None = None,
        gigabytes: float | None = None,
        rounds: int = 3,
    ) -> float:
        """The median seconds. A program that prints only a number has timed itself."""
        units, runs = [process(["-c", "import jax"], folder)[0]], []
        for _ in range(rounds):
            seconds, megabytes, output = process(arguments, folder)
            runs.append(
                (float(output[0]) if len(output) == 1 else seconds, megabytes * 2**20 / 1e9)
            )
            units.append(process(["-c", "import jax"], folder)[0])
        seconds, peak = map(statistics.median, zip(*runs, strict=True))
        ratio = seconds / statistics.median(units)
        print(
            f"  {title}: {seconds:.2f} s, {ratio:.1f} imports{_verdict(ratio, imports)}, "
            f"peak {peak:.2f} GB{_verdict(peak, gigabytes)}",
            flush=True,
        )
        return seconds

    print("The morning run: jaxswap price MARKET BOOK --model sabr --risk")
    process(["-m", "compileall", "-q", str(Path(__file__).parents[1] / "jaxswap")], folder)
    row("The first day, on an empty cache", _command(first), 22, rounds=1)
    entries = set(Path(folder).rglob("*-cache"))
    warm = row("A new day and a new book", _command(second), 4, 1.2, rounds=5)
    row("The same in Python, after another day", ["-c", IN_PYTHON, str(first), str(second)], 1)
    many = row("Ten times the trades", _command(large), gigabytes=2, rounds=1)
    print(f"    That is {many / warm:.1f} times as long{_verdict(many / warm, 10)}")
    added = set(Path(folder).rglob("*-cache")) - entries
    print(f"    Programs compiled since the first day: {len(added)}")
    row("Running trades and own terms, the first time", _running_command(first, folder), rounds=1)
    entries = set(Path(folder).rglob("*-cache"))
    real = row("The same on a new day", _running_command(second, folder), rounds=5)
    added = set(Path(folder).rglob("*-cache")) - entries
    print(f"    That is {real / warm:.2f} times the first book's{_verdict(real / warm, 1.5)}")
    print(f"    Programs compiled on the new day: {len(added)}")
    for flag, target in (("--per-trade", 8), ("--gamma", 15)):
        row(f"With {flag}, for the first time", _command(first, flag), rounds=1)
        row(f"With {flag}, on a new day", _command(second, flag), target, rounds=1)
    shocks = _shocks(Path(folder, "shocks.csv"))
    jobs = {
        "250 full revaluations": (["scenarios", "--shocks", str(shocks)], 20),
        "The explain from the first day": (["explain", str(first / "market.txt")], None),
    }
    for title, (job, target) in jobs.items():
        book = (first if job[0] == "explain" else second) / "book.csv"
        command = ["-m", "jaxswap", *job, str(second / "market.txt"), str(book), "--model", "sabr"]
        row(f"{title}, for the first time", command, rounds=1)
        row(f"{title}, again", command, target, rounds=1)
    print()


def report(days: list[Path] | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        sizes = {0: 10_000, 2: 10_700, 3: 107_000}
        days = days or [write_day(Path(folder, str(k)), k, n)[0].parent for k, n in sizes.items()]
        _measure(*days, folder)


if __name__ == "__main__":
    report([Path(folder).resolve() for folder in sys.argv[1:]])
