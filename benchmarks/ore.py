"""A whole risk run, from the files to every delta and vega, beside ORE's bumps.

Each side times itself in a process of its own, after its imports: ORE brings another QuantLib, and
jaxswap compiles as the command does.
Times are of the CPU, since ORE uses one core here and could share the book among processes.
`python -m benchmarks.ore --help` lists the options: the counts of trades, and ORE's settings.
"""

import argparse
import csv
import importlib.util
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import textwrap
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import jaxswap as js
from benchmarks import ore_desk
from benchmarks.ore_desk import CURVE_TENORS, EXPIRIES, TENORS, Settings
from benchmarks.summary import Figure

TARGET = 500
COUNTS = {"swap": 100, "european": 100, "bermudan": 10}
STYLES = {"swap": "swaps", "european": "Europeans", "bermudan": "Bermudans"}
BEST = Settings()
OUR_ROUNDS = 5
GAPS = """\
Deltas and vegas are for 1 bp in each quote: ours of the book, and ORE's summed over its trades.
ORE's bumps are one-sided, so they hold half of a second derivative; --bump 1e-6 takes that out.
Its Bermudans have the error of its grid, which falls as the square of --points. It also fits them
with the Euribor-OIS basis as fixed amounts, but rolls them back with it as a ratio. That adds
about 0.03% to them, and moves a little delta from one curve to the other. We use the ratio in both.
"""
IN_ORE = """
import sys, time
import ORE

start = time.process_time()
parameters = ORE.Parameters()
parameters.fromFile("ORE.xml")
app = ORE.OREApp(parameters, False)
app.run()
print(time.process_time() - start)
app.closeLog()
sys.exit("\\n".join(app.getErrors()) or None)
"""
# By the title of a row: each trade's value, or the book's sensitivity to each quote.
Amounts = dict[str, dict[Any, float]]


def _start(folder: Path) -> None:
    logging.getLogger("jaxswap").setLevel(logging.ERROR)
    js.enable_cache(os.environ.get("JAX_COMPILATION_CACHE_DIR") or folder / "cache")


def _ours(folder: Path) -> tuple[float, Amounts]:
    start = time.process_time()
    book = js.price_book(folder / "market.txt", folder / "book.csv", "bachelier")
    risk = book.risk()
    return time.process_time() - start, _our_amounts(book, risk)


def _theirs(folder: Path) -> float:
    run = subprocess.run([sys.executable, "-c", IN_ORE], cwd=folder, capture_output=True, text=True)
    if run.returncode:
        sys.exit(f"ORE failed:\n{run.stderr}")
    return float(run.stdout.split()[-1])


def _by_style(values: Any) -> Amounts:
    amounts: Amounts = defaultdict(dict)
    for name, value in values:
        amounts[f"NPV, {STYLES[name.split('-')[0]]}"][name] = float(value)
    return amounts


def _our_amounts(book: js.PricedBook, risk: js.Sensitivities) -> Amounts:
    amounts = _by_style(zip(book.table.columns["id"], book.table.columns["npv"], strict=True))
    for label, delta in risk.delta.items():
        words = label.split()
        [place] = (k for k, tenor in enumerate(CURVE_TENORS) if tenor in words)
        amounts["Delta, OIS" if "OIS" in words else "Delta, Euribor"][place] = delta
    for (expiry, tenor, _), vega in (risk.vega or {}).items():
        amounts["Vega"][EXPIRIES.index(expiry) * len(TENORS) + TENORS.index(tenor)] = vega
    return amounts


def _their_amounts(folder: Path) -> Amounts:
    def rows(name: str) -> list[dict[str, str]]:
        return list(csv.DictReader((folder / "out" / name).read_text().splitlines()))

    amounts = _by_style((row["#TradeId"], row["NPV"]) for row in rows("npv.csv"))
    for row in rows("par.csv"):
        kind, name, place, *_ = row["Factor_1"].split("/")
        delta = "Delta, Euribor" if name == ore_desk.EURIBOR else "Delta, OIS"
        buckets = amounts["Vega" if kind == "SwaptionVolatility" else delta]
        per_bp = float(row["Delta"]) * 1e-4 / float(row["ShiftSize_1"])
        buckets[int(place)] = buckets.get(int(place), 0.0) + per_bp
    return amounts


def _compare(ours: Amounts, theirs: Amounts) -> None:
    """Totals, and then the widest gap and the largest figure of any one trade or quote."""
    headings = ("jaxswap", "ORE", "gap", "widest gap", "largest")
    print(f"  {'EUR':15}" + "".join(f"{heading:>15}" for heading in headings))
    for title, mine in ours.items():
        peer = theirs[title]
        gaps = [mine.get(key, 0.0) - peer.get(key, 0.0) for key in mine | peer]
        totals = map(sum, (mine.values(), peer.values(), gaps))
        extremes = (max(map(abs, amounts)) for amounts in (gaps, mine.values()))
        print(f"  {title:15}" + "".join(f"{x:z15,.2f}" for x in (*totals, *extremes)))


def report(counts: dict[str, int] = COUNTS, settings: Settings = BEST) -> list[Figure]:
    title = "All the risk of " + ", ".join(f"{n} {STYLES[style]}" for style, n in counts.items())
    if importlib.util.find_spec("ORE") is None:
        print(f"{title}: not run, for it needs `pip install open-source-risk-engine`\n")
        return []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ore_desk.write_desk(folder, list(ore_desk.trades(counts)), settings)
        with ProcessPoolExecutor(1, get_context("spawn"), _start, (folder,)) as process:
            (first, amounts), *rounds = process.map(_ours, [folder] * (1 + OUR_ROUNDS))
            # ORE runs once, between rounds of ours, so that a busy spell slows both.
            theirs = _theirs(folder)
            rounds += process.map(_ours, [folder] * OUR_ROUNDS)
        their_amounts = _their_amounts(folder)
    ratio = theirs / (ours := statistics.median(seconds for seconds, _ in rounds))
    figure = Figure("A whole risk run, beside ORE", ratio, TARGET)
    print(f"{title}: {figure}")
    print(f"  {ours:8.3f} s of CPU: jaxswap, whose first call takes {first:.1f} s")
    print(
        f"  {theirs:8.3f} s of CPU: ORE {metadata.version('open-source-risk-engine')}, {settings}"
    )
    _compare(amounts, their_amounts)
    print(textwrap.indent(GAPS, "  "), flush=True)
    return [figure]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for style, count in COUNTS.items():
        parser.add_argument(f"--{style}s", dest=style, type=int, default=count)
    for name, value in BEST._asdict().items():
        parser.add_argument(f"--{name}", type=type(value), default=value)
    options = vars(parser.parse_args())
    report({style: options.pop(style) for style in COUNTS}, Settings(**options))


if __name__ == "__main__":
    main()
