"""Each default method against a second one: `python -m tests.sweep.sweep DRAWS [NAME...]`.

An error is a share of the value at the money on the same swap, beyond three of the second method's
standard errors. Options that `price` warns of are counted, and left out.
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxswap as js
from jaxswap.engines.method import evaluate
from jaxswap.pricing.registry import choose_method
from tests.sweep import draws, references


class Check(NamedTuple):
    model: Callable
    reference: Callable
    tolerance: float
    product: Callable = draws.swaptions


CHECKS = {
    "hull-white": Check(draws.hull_white, references.jamshidian, 1e-9),
    "g2": Check(draws.two_factors, references.by(js.Quadrature(nodes=32)), 1e-3),
    "g3": Check(draws.three_factors, references.by(js.Quadrature(nodes=12)), 1e-3),
    "cheyette": Check(draws.cheyette, references.cheyette_paths, 0.03),
    "black-karasinski": Check(
        draws.black_karasinski, references.by(js.FiniteDifferences(nodes=96, steps=48)), 0.01
    ),
    "lmm": Check(draws.market_model, references.simulation, 0.03),
    "sabr": Check(draws.sabr, references.density_equation, 0.03),
    "hull-white-bermudans": Check(draws.hull_white, references.fine_grid, 1e-3, draws.bermudans),
    "black-karasinski-bermudans": Check(
        draws.black_karasinski,
        references.by(js.FiniteDifferences(nodes=96, steps=48)),
        0.01,
        draws.bermudans,
    ),
}


def errors(name, seed):
    """Each option's error, which is NaN where there is no second value, and if it is warned of."""
    check = CHECKS[name]
    model, curve, options = draws.draw(check.model, seed, check.product)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        price = np.asarray(js.price(model, curve, options))
    status = evaluate(choose_method(model, None, type(options)), model, curve, options).status
    warned = np.isnan(price) | (status is not None and np.asarray(status) != 0)
    assert caught or not warned.any()
    with warnings.catch_warnings(action="ignore"):
        second, std_error = check.reference(model, curve, options)
        error = np.maximum(np.abs(price - second) - 3 * std_error, 0).reshape(-1, 4)
        return error / second.reshape(-1, 4)[:, :1], warned.reshape(-1, 4)


def summary(name, seeds):
    """The errors that no warning covers, and the share of options that one does."""
    error, warned = map(np.array, zip(*(errors(name, seed) for seed in seeds), strict=True))
    return error[~warned & ~np.isnan(error)], warned.mean()


if __name__ == "__main__":
    failed = False
    for chosen in sys.argv[2:] or CHECKS:
        silent, share = summary(chosen, range(int(sys.argv[1])))
        common, worst = np.quantile(silent, [0.99, 1])
        failed |= worst > CHECKS[chosen].tolerance
        print(
            f"{chosen}: {silent.size:,} options, 99% within {common:.1e}, all within {worst:.1e} "
            f"(stated: {CHECKS[chosen].tolerance:g}); {share:.1%} warned of",
            flush=True,
        )
    sys.exit(int(failed))
