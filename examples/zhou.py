"""The study of Zhou (2021): two swaption formulas against simulation, in 12 regimes.

Run it as `python examples/zhou.py [PATHS]`. The thesis gives its inputs only as ranges, so the
prices here are not its own. Forwards rise, and vols fall with the time to reset, in straight lines.
"""

import itertools
import sys
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxswap as js

TIMES, SHIFT, CONFIDENCE = np.arange(41) / 4, 0.005, 0.98
# Decay a year, and floor.
CORRELATIONS = {"high": (0.08, 0.9), "low": (0.6, 0.4)}
RATES = {"large": (0.035, 0.055), "near zero": (0.003, 0.005), "negative": (-0.003, -0.002)}
VOLS = {"high": (0.30, 0.25), "low": (0.08, 0.05)}
# The years in which the swaps end, by expiry.
ENDS = {
    1: (2, 3, 5, 8, 10),
    2: (5, 10),
    3: (5, 8, 10),
    4: (7, 10),
    5: (6, 7, 8, 10),
    6: (8, 10),
    8: (9, 10),
}
TERMS = [(expiry, end - expiry) for expiry, ends in ENDS.items() for end in ends]
HEADINGS = f"swaption  simulated  {CONFIDENCE:11.0%} interval     frozen   error  projected   error"
ROW = "{}y x {}y   {:9.4f}  {:8.4f} to {:8.4f}  {:9.4f}  {:+z6.2f}  {:9.4f}  {:+z6.2f}"


def regimes() -> Iterator[tuple[str, js.DisplacedLMM, js.Curve]]:
    for correlation, rates, vol in itertools.product(CORRELATIONS, RATES, VOLS):
        model = js.DisplacedLMM(
            TIMES,
            js.SeparableVol(by_lag=np.linspace(*VOLS[vol], 39)),
            js.ExponentialCorrelation(*CORRELATIONS[correlation]),
            SHIFT,
        )
        growth = np.cumprod(1 + 0.25 * np.linspace(*RATES[rates], 40))
        name = f"{correlation} correlation, {rates} rates, {vol} vol"
        yield name, model, js.Curve.from_discount_factors(TIMES[1:], 1 / growth)


def main(paths: int = 2**17, steps: int = 8) -> dict[str, Any]:
    """Print every price, and return the errors in percent: frozen, projected, and the interval."""
    options = js.swaptions(*np.transpose(TERMS), frequency=4)
    method = js.MonteCarlo(jax.random.key(0), paths=paths, steps=steps, sobol=True)
    errors = {}
    for name, model, curve in regimes():
        found = js.estimate(model, curve, options, method=method)
        value, (low, high) = np.asarray(found.value), found.interval(CONFIDENCE)
        frozen = js.price(model, curve, options, method=js.FrozenWeights())
        projected = js.price(model, curve, options)
        errors[name] = 100 * (np.array([frozen, projected, high]) / value - 1)
        print(f"{name}: at-the-money payers in bp, and errors in %")
        print(HEADINGS)
        prices = 1e4 * np.array([value, low, high, frozen, projected])
        for terms, row, error in zip(TERMS, prices.T, errors[name].T, strict=True):
            print(ROW.format(*terms, *row[:4], error[0], row[4], error[1]))
        print(flush=True)
    print(f"{'Largest absolute error in %':45}  frozen  projected  interval")
    for name, error in errors.items():
        print("{:45}  {:6.2f}  {:9.2f}  {:8.3f}".format(name, *np.abs(error).max(axis=1)))
    return errors


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
