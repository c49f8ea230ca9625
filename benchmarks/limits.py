"""How far each kernel runs above the time of the arithmetic that its method needs.

The counts are read from each method's formulas, for one item of a workload. They leave out
padding, look-ups, checks of accuracy and the host, which are what the ratio shows. The logarithm
and the normal distribution are jaxswap's own, which are quicker than XLA's.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.timing import turn
from jaxswap.core.programs import compiler_options
from jaxswap.numerics import elementary, normal

SIZE = 2**18


class Counts(NamedTuple):
    exp: float = 0
    cdf: float = 0
    log: float = 0
    multiply: float = 0

    def times(self, count: float) -> "Counts":
        return Counts(*(count * x for x in self))


# For each cash flow: its discount factor, its loadings, three steps to the boundary, its chance.
ONE_FACTOR, TWO_FACTOR = Counts(5, 1, 0, 30), Counts(6, 1, 0, 80)
FLOWS = 12.8
# For each of 48 states on each of 10 dates: the mean 5.5 bonds, and 7 edges of panels of 8 nodes.
BERMUDAN = Counts(12.5, 12.5, 0, 250).times(480)
NEEDS = {
    "two-factor": TWO_FACTOR.times(FLOWS),
    "hull-white": ONE_FACTOR.times(FLOWS),
    "single": ONE_FACTOR.times(11),
    # Some 25 evaluations of 150 quotes, each with five derivatives.
    "fit": TWO_FACTOR._replace(multiply=300).times(25 * 150 * FLOWS),
    # A guess and two steps.
    "black": Counts(1, 2, 1, 70).times(3),
    "bachelier": Counts(1, 1, 1, 60),
    "hagan": Counts(1, 0, 2, 60),
    # Some 10 evaluations of 11 strikes, each with three derivatives.
    "smiles": Counts(0, 0, 1, 150).times(110),
    "bermudan": BERMUDAN,
    "bermudans": BERMUDAN,
    # Three strikes share 11 bonds at 40 states, on 7 nodes at 9 times. The drift is left out.
    "black-karasinski": Counts(1, 0, 0, 20).times(11 * 40 * 63 / 3),
    # 2 steps of 20 forwards on each path: a normal, a predictor and a corrector.
    "lmm": Counts(2, 0, 1, 160).times(2**14 * 40),
    # 64 steps, with half a normal each, and 6 bonds. A normal is half a log and 80 operations.
    "paths": Counts(6, 0, 16, 64 * (40 + 25)),
    "paths-euler": Counts(6, 0, 16, 64 * (40 + 7)),
    # For each of 56 x 12 states on each of 9 dates: its weights on both axes, and 5 bonds.
    "two-factor-bermudan": Counts(73, 0, 0, 672).times(9 * 672),
    # Hagan's vol and Black's price at 74 strikes.
    "cms": Counts(1, 2, 2, 90).times(74),
}
# Each maps (0, 1) into itself, so that it can be chained, and how many links make one loop.
CHAINS: dict[str, tuple[Callable[[Any], Any], int]] = {
    "exp": (lambda x: jnp.exp(-x), 4),
    "cdf": (normal.cdf, 2),
    "log": (lambda x: elementary.log_ratio(1.5 + x, jnp.ones_like(x)), 2),
    "multiply": (lambda x: 0.5 * x * x + 0.25, 32),
}


def _seconds_each(link: Callable[[Any], Any], links: int) -> float:
    @partial(jax.jit, compiler_options=compiler_options())
    def chain(x: Any) -> Any:
        for _ in range(links):
            x = link(x)
        return x

    x = jnp.linspace(0.05, 0.95, SIZE)
    chain(x).block_until_ready()
    return min(turn(lambda: chain(x)) for _ in range(3)) / (links * SIZE)


def report(seconds: Mapping[str, float]) -> None:
    """`seconds` has the measured time of one item, by the name of its workload."""
    costs = np.array([_seconds_each(*chain) for chain in CHAINS.values()])
    # A link of the last chain multiplies twice.
    costs[-1] /= 2
    each = ", ".join(f"{name} {1e9 * cost:.2g}" for name, cost in zip(CHAINS, costs, strict=True))
    print(f"Limits, from these nanoseconds an element: {each}")
    for name in filter(NEEDS.__contains__, seconds):
        limit = float(costs @ NEEDS[name])
        print(f"  {name}: {1e6 * limit:.3g} us; it runs at {seconds[name] / limit:.1f} times that")
    print(flush=True)
