"""Programs lower for CUDA and for TPU. None of this runs on them.

`test_float32` lowers every other pricer, fit and gradient as it evaluates it.
"""

import jax
import pytest

from tests.platforms.programs import CONTROLLED, check_lowering, with_gradient


@pytest.mark.slow
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("name", CONTROLLED)
def test_control_variates(name, wide):
    with jax.enable_x64(wide):
        check_lowering(with_gradient(name))


def test_a_host_callback_would_be_noticed():
    noisy = jax.jit(lambda x: jax.pure_callback(float, x, x))
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        check_lowering(noisy)
