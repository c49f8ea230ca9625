import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import special, stats

import jaxswap as js
from jaxswap.numerics import sobol
from jaxswap.numerics.random import box_muller, random_bits, to_normal
from jaxswap.numerics.sampling import Sampler
from tests.support import close

SEED = np.array([0x13198A2E, 0x03707344], np.uint32)


def test_bits_are_those_of_jax_threefry():
    counters = np.random.default_rng(0).integers(2**32, size=(2, 50), dtype=np.uint32)
    expected = threefry_2x32(SEED, counters.ravel()).reshape(2, 50)
    assert (np.array(jax.jit(random_bits)(SEED, *counters)) == expected).all()


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 2e-9), (np.float32, 2e-6)])
def test_normal_quantiles(dtype, error):
    lower = np.append(np.geomspace(1, 2**31, 5000) - 1, np.linspace(0, 2**31 - 1, 5000)).round()
    bits = np.stack([lower, 2**32 - 1 - lower]).astype(np.uint32)
    z = jax.jit(to_normal, static_argnums=1)(bits, dtype)
    assert z.dtype == dtype
    close(z, special.ndtri((bits + 0.5) / 2**32), atol=error)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 2e-11), (np.float32, 2e-5)])
def test_box_muller(dtype, error):
    words = np.random.default_rng(0).integers(2**32, size=(2, 5000), dtype=np.uint32)
    words[:, :2] = [[0, 0], [0, 2**32 - 1]]
    uniform, turn = ((words[0] >> 1) + 0.5) / 2**31, ((words[1] >> 11) + 0.5) / 2**21
    expected = -np.sqrt(-2 * np.log(uniform)) * np.exp(2j * np.pi * turn)
    found = jax.jit(box_muller, static_argnums=2)(*words, dtype)
    close(np.array(found), [expected.real, expected.imag], atol=error)


def test_directions_give_scipys_points():
    table, index = sobol.directions(40, 7), np.arange(128)
    digits = ((index ^ index >> 1)[:, None] >> np.arange(7) & 1).astype(np.uint32)
    points = np.bitwise_xor.reduce(digits[:, :, None] * table[None], axis=1)
    assert (points / 2**32 == stats.qmc.Sobol(40, scramble=False).random(128)).all()
    with pytest.raises(js.InputError, match="30,000 normals"):
        sobol.directions(30_000, 4)


def test_scrambling_keeps_the_net_and_makes_each_point_uniform():
    def points(replicate):
        index = jnp.arange(64, dtype=jnp.uint32)
        return sobol.sobol_bits(SEED, replicate, index, sobol.directions(3, 6))

    u = np.asarray(jax.jit(jax.vmap(points))(np.arange(2000, dtype=np.uint32))) / 2**32
    for across in 2 ** np.arange(7):
        boxes = np.floor(u[:, 0] * across) * (64 // across) + np.floor(u[:, 1] * (64 // across))
        assert (np.sort(boxes) == np.arange(64)).all()
    assert stats.kstest(u[:, 2, 0], "uniform").pvalue > 0.01
    # Owen's scrambling, unlike a shift, places each point independently within its own cell.
    close((u.mean(axis=2) - 0.5).std(axis=0), (12 * 64**3) ** -0.5, rtol=0.15)


def test_bridge_is_a_rotation_that_sets_the_end_first():
    times = np.array([0, 0.5, 0.5, 0.5, 2.0, 2.1, 4.0, 4.0])
    matrix = np.asarray(jax.jit(sobol.bridge)(np.eye(7)[:, None], times))[:, 0]
    close(matrix @ matrix.T, np.eye(7), atol=1e-15)
    motion = np.cumsum(np.sqrt(np.diff(times))[:, None] * matrix, axis=0)
    ranked = motion[:, np.argsort(sobol.bridge_order(7))]
    close(ranked[-1], 2 * np.eye(7)[0], atol=1e-15)
    close(ranked[2, 2:], 0, atol=1e-15)


def test_normals_are_independent_across_steps_factors_and_chunks():
    sampler = Sampler(SEED, 4096, False, False, jnp.arange(5.0), 2, 1)
    z = np.concatenate(jax.jit(jax.vmap(sampler.normals))(np.arange(2))).reshape(16, 2048)
    close(np.corrcoef(z), np.eye(16), atol=4 / np.sqrt(2048))
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.01
