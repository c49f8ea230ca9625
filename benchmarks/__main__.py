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
    first_calls,
    fitting,
    implied_vols,
    limits,
    lmm,
    morning,
    ore,
    paths,
    risk,
    sabr,
    scale,
    scenarios,
    structured,
    waiting,
)
from benchmarks.summary import Figure, table
from benchmarks.timing import Workload, measure

WORKLOADS = {
    "two-factor": europeans.two_factor,
    "hull-white": europeans.hull_white,
    "single": europeans.single,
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
    "risk": risk.of_europeans,
    "risk-bermudans": risk.of_bermudans,
    "risk-bumps": risk.beside_bumps,
    "bootstraps": scenarios.bootstraps,
    "two-factor-bermudan": structured.two_factor_bermudan,
    "cms": structured.cms_caplets,
    "lmm-bermudan": structured.market_model_bermudan,
}
REPORTS = {"ore": ore.report, "waiting": waiting.report, "morning": morning.report}
# These have no row in the closing table, and run only when they are named.
EXTRAS = {
    "first-calls": first_calls.report,
    "scale": scale.report,
    "other-jobs": morning.report_others,
}


def _duration(seconds: float) -> str:
    units = (("s", 1), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))
    name, size = next((unit for unit in units if seconds >= unit[1]), units[-1])
    return f"{seconds / size:.3g} {name}"


def _run(workload: Workload) -> tuple[Figure, float]:
    """It prints both sides. The float is our time for one item."""
    timing = measure(workload)
    ratios = sorted(x if workload.unit == "x" else 1 / x for x in timing.ratios)
    figure = Figure(workload.title, statistics.median(ratios), workload.target, workload.unit)
    low, high = map(figure.text, (ratios[0], ratios[-1]))
    print(f"{workload.title}: {figure}; rounds from {low} to {high}")
    each = f" each of {workload.count:,}" * (workload.count > 1)
    first = f"jaxswap, whose first call takes {timing.first_call:.1f} s"
    for name, seconds, error in zip((first, workload.peer), timing[:2], timing.errors, strict=True):
        print(f"  {_duration(seconds / workload.count):>8}{each}, error {error}: {name}")
    print(f"  {workload.note}\n", flush=True)
    return figure, timing.ours / workload.count


def main() -> None:
    known = [*WORKLOADS, *REPORTS, *EXTRAS]
    names = sys.argv[1:] or [*WORKLOADS, *REPORTS]
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark named {min(unknown)}; there are {', '.join(known)}")
    logging.getLogger("jaxswap").setLevel(logging.ERROR)
    print(
        f"Python {platform.python_version()}, jax {jax.__version__} on {jax.default_backend()}, "
        f"{os.cpu_count()} {platform.machine()} cores, float64\n"
    )
    results = {name: _run(WORKLOADS[name]()) for name in names if name in WORKLOADS}
    if results:
        limits.report({name: seconds for name, (_, seconds) in results.items()})
    figures = [figure for figure, _ in results.values()]
    for name in names:
        if name in REPORTS:
            figures += REPORTS[name]()
        elif name in EXTRAS:
            EXTRAS[name]()
    if figures:
        print(table(figures))


if __name__ == "__main__":
    main()
