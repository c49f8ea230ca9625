"""With `JAX_ENABLE_X64=0` every program runs, and comes close to its float64 self.

Run as a script, this prints the errors.
"""

import numpy as np
import pytest

from tests.platforms.processes import results_of
from tests.platforms.programs import PROGRAMS, evaluate

QUICK = ["bachelier_vols", "black_vols", "hagan_vols", "Gaussian", "bootstrap"]
# Rounding builds up over its hundred time steps, as docs/devices.md says.
MISSES = {"BlackKarasinski-FiniteDifferences": 0.03}


def errors(names):
    """In bp of vol: the worst value's, and that of the mean's change for 1% in every input."""
    for name, narrow in results_of("programs", names, JAX_ENABLE_X64="0").items():
        wide = evaluate(name)
        assert (narrow["dtype"], wide["dtype"]) == ("float32", "float64"), name
        gap = np.abs(np.subtract(narrow["values"], wide["values"])).max()
        yield name, gap, 0.01 * abs(narrow["slope"] - wide["slope"])


def groups():
    rest = [name for name in PROGRAMS if name not in QUICK]
    yield pytest.param(QUICK, id="quick")
    for start in range(0, len(rest), 4):
        yield pytest.param(
            rest[start : start + 4], id=f"from-{rest[start]}", marks=pytest.mark.slow
        )


@pytest.mark.parametrize("names", list(groups()))
def test_within_a_hundredth_of_a_basis_point(names):
    for name, value, slope in errors(names):
        assert value < MISSES.get(name, 0.01), name
        assert slope < 0.001, name


if __name__ == "__main__":
    for name, value, slope in errors(list(PROGRAMS)):
        print(f"{name}: {value:.0e} bp, slope {slope:.0e} bp", flush=True)
