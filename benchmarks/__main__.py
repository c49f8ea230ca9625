import logging
import os
import platform
import statistics
import sys

import jax

from benchmarks import (
    bermudans,
    black_karasinski,
    europeans,
    fitting,
    implied_vols,
    lmm,
    paths,
    risk,
    sabr,
    waiting,
)
from benchmarks.timing import Workload, measure

WORKLOADS = {
    "two-factor": europeans.two_factor,
    "hull-white": europeans.hull_white,
    "fit": fitting.constant_g2,
    "black": implied_vols.black,
    "bachelier": implied_vols.bachelier,
    "hagan": sabr.vols,
    "smiles": sabr.smiles,
    "bermudan": bermudans.alone,
    "bermudans": bermudans.batch,
    "black-karasinski": black_karasinski.swaptions,
    "lmm": lmm.swaption,
    "paths": paths.second_order,
    "paths-euler": paths.euler,
    "risk": risk.beside_a_price,
    "risk-bumps": risk.beside_bumps,
}


def _duration(seconds: float) -> str:
    units = (("s", 1), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))
    name, size = next((unit for unit in units if seconds >= unit[1]), units[-1])
    return f"{seconds / size:.3g} {name}"


def _report(workload: Workload) -> None:
    timing = measure(workload)
    ratio = statistics.median(timing.ratios)
    verdict = "met" if ratio >= workload.target else "MISSED"
    figures, unit = (ratio, workload.target, timing.ratios[0], timing.ratios[-1]), "x"
    if workload.target < 1:
        figures, unit = tuple(1 / figure for figure in figures), " prices"
    print(
        "{title}: {:.1f}{unit}, target {:g}{unit} {verdict} (rounds from {:.1f} to {:.1f})".format(
            *figures, title=workload.title, unit=unit, verdict=verdict
        )
    )
    each = f" each of {workload.count:,}" * (workload.count > 1)
    first = f"jaxswap, whose first call takes {timing.first_call:.1f} s"
    for name, seconds, error in zip((first, workload.peer), timing[:2], timing.errors, strict=True):
        print(f"  {_duration(seconds / workload.count):>8}{each}, error {error}: {name}")
    print(f"  {workload.note}\n", flush=True)


def main() -> None:
    names = sys.argv[1:] or [*WORKLOADS, "waiting"]
    if unknown := set(names) - {*WORKLOADS, "waiting"}:
        sys.exit(f"no benchmark named {min(unknown)}; there are {', '.join(WORKLOADS)}, waiting")
    logging.getLogger("jaxswap").setLevel(logging.ERROR)
    print(
        f"Python {platform.python_version()}, jax {jax.__version__} on {jax.default_backend()}, "
        f"{os.cpu_count()} {platform.machine()} cores, float64\n"
    )
    for name in names:
        if name == "waiting":
            waiting.report()
        else:
            _report(WORKLOADS[name]())


main()
