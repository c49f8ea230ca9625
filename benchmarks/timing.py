"""Timing two implementations of one workload, turn and turn about."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

ROUNDS = 5
TURN_SECONDS = 0.2


class Workload(NamedTuple):
    """`errors` takes both sides' results, and describes each one's error.

    The `target` is a speed-up, or with another `unit` a cost that is counted in the peer's runs.
    """

    title: str
    peer: str
    count: int
    target: float | None
    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    errors: Callable[[Any, Any], tuple[str, str]]
    note: str = ""
    # The share of the work that `theirs` does, if all of it would take too long to repeat.
    peer_share: float = 1.0
    unit: str = "x"


class Timing(NamedTuple):
    ours: float
    theirs: float
    ratios: list[float]
    first_call: float
    errors: tuple[str, str]


def _once(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(run())
    return time.perf_counter() - start, result


def turn(run: Callable[[], Any]) -> float:
    times = [_once(run)[0]]
    while sum(times) < TURN_SECONDS:
        times.append(_once(run)[0])
    return statistics.median(times)


def measure(workload: Workload) -> Timing:
    """Median times. The sides alternate, so that a busy spell on the machine slows both."""
    first_call, ours = _once(workload.ours)
    theirs = workload.theirs()
    rounds = [
        (turn(workload.ours), turn(workload.theirs) / workload.peer_share) for _ in range(ROUNDS)
    ]
    medians = (statistics.median(side) for side in zip(*rounds, strict=True))
    ratios = sorted(slow / fast for fast, slow in rounds)
    return Timing(*medians, ratios, first_call, workload.errors(ours, theirs))
