"""Programs lower for CUDA and for TPU. None of this runs on them.

`test_float32` lowers every other pricer, fit and gradient as it evaluates it.
"""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswap as js
from jaxswap.core import tiles
from jaxswap.pricing.plan import make_plan
from tests.platforms.lowering import lowered, size_of
from tests.platforms.processes import results_of
from tests.platforms.programs import CONTROLLED, check_lowering, with_gradient

# The most operations and sequential loops in each program of the morning run. Operations have a
# seventh to spare, for other versions of JAX. `python -m tests.platforms.morning` counts them.
LIMITS = {
    "bootstrap.solve": (750, 2),
    "sabr_cube._fit": (5200, 6),
    "coterminal.coterminal_prices Coterminal": (3450, 0),
    "coterminal._coterminal Coterminal": (4550, 5),
    "method._price_flat Analytic": (3400, 0),
    "valuation.discounted": (450, 0),
    "valuation._rates": (280, 0),
    "market_stage._both_ways": (9100, 3),
    "tile_stage._derivatives_and_slopes Coterminal": (13500, 10),
    "tile_stage._derivatives_and_slopes Analytic": (3500, 0),
    "tile_stage._derivatives_and_slopes Discounting": (850, 0),
}


def test_the_morning_runs_programs_lower_and_stay_small():
    """In a process of its own, so that no other test meets its made-up results."""
    sizes = results_of("morning", [])
    assert sizes.keys() == LIMITS.keys()
    assert not {
        title: size for title, size in sizes.items() if np.greater(size, LIMITS[title]).any()
    }


@pytest.mark.parametrize("interpolation", ["log-linear", "log-cubic"])
def test_the_bootstrap_and_its_gradient_need_no_lu(interpolation):
    swaps = js.swaps(0.0, [1, 2, 5, 30])

    def discount(rates):
        return js.bootstrap(swaps, rates, interpolation=interpolation).curve.discount(7.0)

    lowered(jax.jit(jax.grad(discount)).trace(np.full(4, 0.03)))


def test_nor_do_scenarios_of_it(sample):
    discount = jax.vmap(lambda rates: sample.bootstrap(rates).curve.discount(7.0))
    lowered(jax.jit(discount).trace(np.tile(sample.curve_rates, (2, 1))))


@pytest.mark.slow
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("name", CONTROLLED)
def test_control_variates(name, wide):
    with jax.enable_x64(wide):
        check_lowering(with_gradient(name))


@pytest.mark.slow
def test_least_squares_monte_carlo_and_its_gradient():
    method, option = js.LeastSquaresMC(jax.random.key(0)), js.bermudan([1, 2], 1, 3, 0.03)

    def price(vol):
        return js.price(js.HullWhite(0.03, vol), js.Curve.flat(0.03), option, method=method)

    lowered(jax.jit(jax.grad(price)).trace(0.01))


def test_a_host_callback_would_be_noticed():
    noisy = jax.jit(lambda x: jax.pure_callback(float, x, x))
    for check in (check_lowering, lambda function: lowered(function.trace(0.0))):
        with pytest.raises((AssertionError, NotImplementedError, ValueError)):
            check(noisy)


def test_so_would_an_lu_or_a_transfer():
    with pytest.raises(AssertionError, match="LuDecomposition"):
        lowered(jax.jit(jnp.linalg.inv).trace(np.eye(3)))
    with pytest.raises(AssertionError, match=r"calls|transfers"):
        lowered(jax.jit(lambda x: jax.device_put(x, jax.memory.Space.Host)).trace(np.eye(3)))


def test_a_size_counts_each_call_of_a_function():
    loop = jax.jit(lambda x: jax.lax.while_loop(lambda x: x < 1, jnp.exp, x))
    once, twice = (
        size_of(lowered(jax.jit(f).trace(np.zeros(())))) for f in (loop, lambda x: loop(loop(x)))
    )
    assert (once, twice) == ((3, 1), (6, 2))


def test_tiles_follow_the_device_and_values_do_not(monkeypatch, sample):
    trades = js.load_trades(js.sample_path("trades.csv"), sample)
    model = js.HullWhite(0.03, 0.01)

    def rows():
        return [tile.batch.shape[0] for tile in make_plan(model, trades).tiles(sample.curve)]

    small, expected = rows(), js.price(model, sample.curve, trades)
    as_on_a_gpu = SimpleNamespace(**vars(jax) | {"default_backend": lambda: "gpu"})
    monkeypatch.setattr(tiles, "jax", as_on_a_gpu)
    assert set(rows()) == {16 * size for size in small}
    np.testing.assert_allclose(js.price(model, sample.curve, trades), expected, rtol=1e-11)
