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
    lmm,
    morning,
    paths,
    risk,
    sabr,
    scale,
    scenarios,
    structured,
    waiting,
)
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
    "risk": risk.beside_a_price,
    "risk-bumps": risk.beside_bumps,
    "bootstraps": scenarios.bootstraps,
    "two-factor-bermudan": structured.two_factor_bermudan,
    "cms": structured.cms_caplets,
    "lmm-bermudan": structured.market_model_bermudan,
}
REPORTS = {
    "morning": morning.report,
    "first-calls": first_calls.report,
    "waiting": waiting.report,
    "scale": scale.report,
}


def _duration(seconds: float) -> str:
    units = (("s", 1), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))
    name, size = next((unit for unit in units if seconds >= unit[1]), units[-1])
    return f"{seconds / size:.3g} {name}"


def _verdict(ratio: float, rounds: list[float], target: float | None) -> str:
    """A target under 1 is a cost, counted in the peer's runs."""
    if target is None:
        return f"{ratio:.2f}x (rounds from {rounds[0]:.2f} to {rounds[-1]:.2f})"
    outcome = "met" if ratio >= target else "MISSED"
    figures, unit = (ratio, target, rounds[0], rounds[-1]), "x"
    if target < 1:
        figures, unit = (1 / ratio, 1 / target, 1 / rounds[-1], 1 / rounds[0]), " prices"
    text = "{:.1f}{unit}, target {:g}{unit} {outcome} (rounds from {:.1f} to {:.1f})"
    return text.format(*figures, unit=unit, outcome=outcome)


def _report(workload: Workload) -> None:
    timing = measure(workload)
    ratio = statistics.median(timing.ratios)
    print(f"{workload.title}: {_verdict(ratio, timing.ratios, workload.target)}")
    each = f" each of {workload.count:,}" * (workload.count > 1)
    first = f"jaxswap, whose first call takes {timing.first_call:.1f} s"
    for name, seconds, error in zip((first, workload.peer), timing[:2], timing.errors, strict=True):
        print(f"  {_duration(seconds / workload.count):>8}{each}, error {error}: {name}")
    print(f"  {workload.note}\n", flush=True)


def main() -> None:
    known = [*WORKLOADS, *REPORTS]
    names = sys.argv[1:] or known
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark named {min(unknown)}; there are {', '.join(known)}")
    logging.getLogger("jaxswap").setLevel(logging.ERROR)
    print(
        f"Python {platform.python_version()}, jax {jax.__version__} on {jax.default_backend()}, "
        f"{os.cpu_count()} {platform.machine()} cores, float64\n"
    )
    for name in names:
        if name in REPORTS:
            REPORTS[name]()
        else:
            _report(WORKLOADS[name]())


main()
