"""Every pricer, fit and gradient lowers for CUDA and for TPU. None of this runs on them."""

import re

import jax
import pytest

from tests.platforms.programs import CASES, PROGRAMS, own, with_gradient


def lowered(function, platforms):
    exported = jax.export.export(function, platforms=platforms)(own(0.0))
    assert exported.platforms == platforms
    assert not exported.ordered_effects + exported.unordered_effects
    text = exported.mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert not [name for name in calls if "callback" in name or "lapack" in name]
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    return text


@pytest.mark.parametrize("name", CASES)
def test_float32_for_cuda_and_tpu(name):
    with jax.enable_x64(False):
        assert not re.search(r"[<x]f64>", lowered(with_gradient(name), ("cuda", "tpu")))


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_float64_for_cuda(name):
    assert "f64>" in lowered(with_gradient(name), ("cuda",))


def test_a_host_callback_would_be_noticed():
    noisy = jax.jit(lambda x: jax.pure_callback(float, x, x))
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        lowered(noisy, ("cuda",))
