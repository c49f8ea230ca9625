"""With `JAX_ENABLE_X64=0` every program runs, and comes close to its float64 self. Both lower for
accelerators.

Run as a script, this prints the errors.
"""

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.platforms import programs
from tests.platforms.processes import results_of
from tests.platforms.programs import CONTROLLED, PROGRAMS, evaluate

QUICK = ["bachelier_vols", "black_vols", "hagan_vols", "Gaussian", "bootstrap"]
EXACT = [name for name in PROGRAMS if name not in CONTROLLED]


def errors(names):
    """In bp of vol: the worst value's, and that of the mean's change for 1% in every input."""
    for name, narrow in results_of("programs", names, JAX_ENABLE_X64="0").items():
        wide = evaluate(name)
        assert (narrow["dtype"], wide["dtype"]) == ("float32", "float64"), name
        gap = np.abs(np.subtract(narrow["values"], wide["values"])).max()
        yield name, gap, 0.01 * abs(narrow["slope"] - wide["slope"])


def groups():
    rest = [name for name in EXACT if name not in QUICK]
    yield pytest.param(QUICK, id="quick")
    for start in range(0, len(rest), 8):
        yield pytest.param(
            rest[start : start + 8], id=f"from-{rest[start]}", marks=pytest.mark.slow
        )


@pytest.mark.parametrize("names", list(groups()))
def test_within_a_hundredth_of_a_basis_point(names):
    for name, value, slope in errors(names):
        assert value < 0.01, name
        assert slope < 0.001, name


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTROLLED)
def test_control_variates_agree_within_the_standard_error(name):
    def estimate():
        grid = js.swaptions(programs.EXPIRY, programs.TENOR, programs.STRIKE, payer=programs.PAYER)
        model, method = programs.model(name.split("-")[0]), programs.paths(controlled=True)
        return jax.device_get(js.estimate(model, programs.curve(), grid, method=method))

    wide = estimate()
    with jax.enable_x64(False):
        narrow = estimate()
    assert narrow.value.dtype == np.float32
    assert (
        np.abs(narrow.value - wide.value) <= 3 * np.maximum(narrow.std_error, wide.std_error)
    ).all()


if __name__ == "__main__":
    for name, value, slope in errors(EXACT):
        print(f"{name}: {value:.0e} bp, slope {slope:.0e} bp", flush=True)
