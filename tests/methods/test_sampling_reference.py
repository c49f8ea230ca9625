"""The engine's statistics, on a lognormal rate whose answers Black's formula gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswap as js
from tests.methods.lognormal import Lognormal
from tests.support import close

CURVE, KEY = js.Curve.flat(0.03), jax.random.key(0)
GRID = js.swaptions([2.0, 5.0, 1.0], 5, [0.03, 0.04, 0.025], payer=[True, True, False], notional=-2)
VOLS, SEEDS = np.array([0.2, 0.15, 0.25]), 1500


@pytest.mark.slow
def test_intervals_cover_and_each_technique_cuts_the_error():
    exact, errors = np.asarray(js.price(js.Black(VOLS), CURVE, GRID)), []
    for options in (
        {"paths": 5000, "antithetic": False, "control_variates": False},
        {"paths": 5000, "control_variates": False},
        {"paths": 5000},
        {"paths": 4096, "sobol": True},
    ):

        def run(key, options=options):
            return js.estimate(Lognormal(VOLS), CURVE, GRID, method=js.MonteCarlo(key, **options))

        result = jax.device_get(jax.lax.map(run, jax.random.split(KEY, SEEDS)))
        for level in (0.68, 0.95):
            low, high = result.interval(level)
            covered = ((low < exact) & (exact < high)).mean(axis=0)
            close(covered, level, atol=4 * np.sqrt(level * (1 - level) / SEEDS))
        errors.append(result.value.std(axis=0))
        close(np.sqrt((result.std_error**2).mean(axis=0)), errors[-1], rtol=0.08)
    assert (np.diff(errors, axis=0) < 0).all()


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.slow
def test_gamma_at_the_kink(outer):
    def value(model, method, x):
        option = js.swaptions(2.0, 5, x[0])
        return js.price(model(x[1]), CURVE, option, method=method)

    def hessian(*arguments):
        return jax.jit(outer(outer(lambda x: value(*arguments, x))))(np.array([0.033, 0.2]))

    method = js.MonteCarlo(KEY, paths=2**18, sobol=True)
    close(hessian(Lognormal, method), hessian(js.Black, None), rtol=0.02)


def call(path):
    return jnp.maximum(path[-1] - 0.03, 0)


def test_a_payoff_of_ones_own_is_the_regression_on_its_paths():
    method, model = js.MonteCarlo(KEY, paths=999), Lognormal(0.2)
    paths = np.asarray(js.simulate(model, 0.03, [0.0, 0.7, 2.0], method=method))
    assert paths.shape == (1000, 3)
    close(paths[:, 0], 0.03)
    close(paths[::2, 2] * paths[1::2, 2], 0.03**2 * np.exp(-0.08), rtol=1e-14)
    # The third control is a sum of the others and the fourth is constant: both must be harmless.
    controls = [(lambda p: p[1], 0.03), (lambda p: p[2], 0.03), (jnp.sum, 0.09), (lambda p: 1, 1)]
    result = js.expectation(call, model, 0.03, [0.0, 0.7, 2.0], method=method, controls=controls)
    payoff = np.maximum(paths[:, 2] - 0.03, 0).reshape(500, 2).mean(axis=1)
    design = np.c_[np.ones(500), paths[:, 1:].reshape(500, 2, 2).mean(axis=1) - 0.03]
    fitted, residual, *_ = np.linalg.lstsq(design, payoff)
    variance = residual[0] / 495 * np.linalg.inv(design.T @ design)[0, 0]
    close([result.value, result.std_error], [fitted[0], np.sqrt(variance)], rtol=1e-9)


@pytest.mark.slow
def test_second_derivatives_of_a_payoff_are_refused_unless_it_is_smooth():
    method = js.MonteCarlo(KEY, paths=2**14, sobol=True)

    def mean(payoff, smooth):
        return lambda forward: (
            (
                js.expectation(payoff, Lognormal(0.2), forward, [2.0], method=method, smooth=smooth)
            ).value
        )

    for function in (mean(call, False), jax.jit(mean(call, False))):
        for outer, inner in ((jax.jacfwd, jax.jacfwd), (jax.jacfwd, jax.grad), (jax.grad,) * 2):
            with pytest.raises(js.InputError, match="smooth=True"):
                jax.eval_shape(outer(inner(function)), 0.03)
    delta = jax.grad(js.black_price)(0.03, 0.03, 2.0, 0.2)
    close(jax.jit(jax.grad(mean(call, False)))(0.03), delta, rtol=2e-3)
    square = mean(lambda path: path[-1] ** 2, True)
    close(jax.jit(jax.hessian(square))(0.03), 2 * np.exp(0.08), rtol=2e-3)


def test_a_bad_rate_affects_no_other():
    def total(scale):
        model, method = Lognormal(scale * np.array([0.2, -1.0])), js.MonteCarlo(KEY, paths=2**14)
        values = js.expectation(call, model, 0.03, [2.0], method=method).value
        return jnp.nansum(values), values

    vega, values = jax.jit(jax.grad(total, has_aux=True))(1.0)
    assert np.isnan(values).tolist() == [False, True]
    close(vega, 0.2 * jax.grad(js.black_price, 3)(0.03, 0.03, 2.0, 0.2), rtol=0.04)


def test_memory_does_not_grow_with_the_paths():
    def scratch(paths):
        def total(model):
            return js.price(model, CURVE, GRID, method=js.MonteCarlo(KEY, paths=paths, steps=100))

        gradient = jax.jit(jax.grad(lambda model: total(model).sum())).lower(Lognormal(VOLS))
        return gradient.compile().memory_analysis().temp_size_in_bytes

    # A million paths of these steps and rates would fill 2.4 GB.
    assert scratch(10**6) < 10**7
