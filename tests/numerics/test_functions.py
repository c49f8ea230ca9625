import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, strategies as st

from jaxswap.core.ragged import Ragged, bucket, column_counts, pack, runs
from jaxswap.core.tiles import ELEMENTWISE_TILE, map_elements
from jaxswap.numerics import normal
from jaxswap.numerics.elementary import decay_integral, log1p_ratio, log_ratio
from jaxswap.numerics.quadrature import gauss_hermite
from tests.support import close, edge_case

mp.mp.dps = 60
POSITIVE = st.floats(1e-300, 1e300)


def test_cdf_is_accurate_relative_to_its_tail():
    z = np.linspace(-37, 8, 451)
    error = np.abs(normal.cdf(jnp.asarray(z)) / np.array([float(mp.ncdf(x)) for x in z]) - 1)
    assert (error < 2.3e-16 * (4 + z * z)).all()


def test_mills_ratio_has_no_dead_band():
    inputs, expected = edge_case("erfcx_band")
    top, _, bottom = normal.tail_ratios(np.sqrt(2) * jnp.array(inputs["x"]))
    close(np.sqrt(2 / np.pi) * top / bottom, expected["erfcx"], rtol=2e-15)


@given(POSITIVE, POSITIVE, st.floats(-0.5, 1))
def test_logarithms_keep_every_digit(a, b, step):
    for x, y in ((a, b), (a * (1 + step), a)):
        pair = jnp.asarray(x), jnp.asarray(y)
        close(jax.jit(log_ratio)(*pair), float(mp.log(mp.mpf(x) / y)), rtol=1e-15)
        close(jax.jit(log1p_ratio)(*pair), float(mp.log1p(mp.mpf(x) / y)), rtol=1e-15, atol=1e-300)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_decay_integral_is_smooth_through_zero(order):
    def function(rate):
        return decay_integral(rate, 10.0)

    for _ in range(order):
        function = jax.grad(function)
    rates = [-0.3, -0.0501, -0.0499, -1e-9, 0.0, 1e-12, 1e-6, 0.0499, 0.0501, 4.0]
    exact = [float(mp.quad(lambda s, k=k: (-s) ** order * mp.exp(-k * s), [0, 10])) for k in rates]
    close(jax.jit(jax.vmap(function))(jnp.array(rates)), exact, rtol=3e-14)


def test_gauss_hermite_integrates_moments():
    points, weights = gauss_hermite(3, 2)
    close(weights @ (points[:, 0] ** 4 * points[:, 1] ** 2), 3.0, rtol=1e-14)


def test_tiles_cover_a_size_that_they_do_not_divide():
    x, y = np.arange(2 * ELEMENTWISE_TILE + 7.0)[None], np.array([[1.0], [2.0]])
    found = map_elements(lambda a, b, c: a * b + c, [jnp.asarray(v) for v in (x, y, 0.5)])
    close(found, x * y + 0.5)


@given(st.integers(0, 10**7))
def test_buckets_waste_little(size):
    assert size <= bucket(size) <= max(64, 1.25 * size)


@given(st.integers(0, 1000), st.integers(0, 30_000))
def test_column_counts_leave_room(first, second):
    sizes = column_counts(first, second * bool(first))
    assert first <= sizes[0] <= max(8, 2 * first)
    assert second * bool(first) <= sizes[1]


def test_ragged_lists_add_up():
    counts = np.array([1, 4, 5, 13])
    owner, (entries,) = pack(
        [runs(counts)[1] + 1.0], counts, np.array([3, 0, 2, 1, 3]), [np.arange(5)], 16
    )
    layout = Ragged(jnp.asarray(owner, float), 8)
    close(layout.total(entries * layout.spread(jnp.arange(1.0, 9))), [91, 2, 45, 40, 455, 0, 0, 0])
