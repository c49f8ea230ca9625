import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad_vec

import jaxswap as js
from jaxswap.models.gaussian.paths import transition
from tests.support import close, flat, no_compilation

KEY, CURVE = jax.random.key(1), js.Curve([1.0, 4.2, 30.0], [0.02, 0.028, 0.033])
MODEL = js.Gaussian(
    js.Piecewise([3.0], [[0.05, 0.6], [-0.02, 0.6]]),
    js.Piecewise([1.5], [[0.012, 0.01], [0.009, 0.014]]),
    -0.6,
)
HULL_WHITE = js.HullWhite(0.05, 0.01)


def test_a_mixed_batch_on_two_curves_with_lags_agrees_with_quadrature():
    curves = js.Curves(CURVE, js.Curve(CURVE.times, CURVE.zero_rates + 0.004))
    legs = [
        js.Leg(np.arange(10.0, 21.0), payment=np.arange(11.5, 21.0)),
        js.Leg([10, 11, 12, 13], notional=[1.0, 0.6, 0.3]),
    ]
    expiry, payer = np.array([0.0, 0.3, 4.0, 10.0])[:, None, None], np.array([[True], [False]])
    grid = js.swaptions_on(expiry, legs, offset=0.002, payer=payer, notional=-3.0)
    result = js.estimate(MODEL, curves, grid, method=js.MonteCarlo(KEY, paths=2**15, steps=4))
    exact = np.asarray(js.price(MODEL, curves, grid, method=js.Quadrature(nodes=6)))
    value, error = np.asarray(result.value), np.asarray(result.std_error)
    assert (abs(value - exact) <= 4 * error + 1e-14).all()
    assert (error <= 0.01 * abs(exact) + 1e-14).all()
    close(np.diff(value, axis=1), np.diff(exact, axis=1), atol=1e-12)


def test_paths_reprice_the_curve_and_have_the_risk_neutral_law():
    times = [0.0, 2.0, 9.0]
    paths = js.simulate(MODEL, CURVE, times, method=js.MonteCarlo(KEY, paths=20_000, steps=3))
    rate, discount, state = map(np.asarray, paths)
    bond = discount[:, 2] * np.asarray(MODEL.bond_price(CURVE, 9.0, 20.0, state[:, 2]))
    for sample, mean in (
        (discount, CURVE.discount(times)),
        (bond, CURVE.discount(20.0)),
        (discount * rate, CURVE.discount(times) * CURVE.instantaneous_forward(times)),
    ):
        pairs = 0.5 * (sample[::2] + sample[1::2])
        assert (abs(pairs.mean(axis=0) - mean) <= 4 * pairs.std(axis=0) / 100 + 1e-13).all()
    exact = np.asarray(MODEL.covariance(9.0))
    error = np.sqrt((np.outer(np.diag(exact), np.diag(exact)) + exact**2) / 10_000)
    assert (abs(np.cov(state[:, 2].T) - exact) < 4 * error).all()


_transition = jax.jit(lambda model, start, end: transition(model._factors(), start, end))
reversions = st.floats(-0.1, 3.0) | st.sampled_from([0.0, 1e-9, 20.0])


@given(reversions, reversions, st.floats(-1, 1), st.floats(0.01, 30.0))
def test_a_step_has_the_covariance_of_its_integrals(first, second, rho, length):
    rates, vols = np.array([first, second]), np.array([0.01, 0.02])
    model = js.Gaussian(rates, vols, rho)

    def integrand(u):
        decay = u * np.divide(
            -np.expm1(-rates * u), rates * u, np.ones(2), where=abs(rates) > 1e-30
        )
        response = np.vstack([np.diag(np.exp(-rates * u)), decay]) * vols
        return response @ np.array([[1, rho], [rho, 1]]) @ response.T

    expected = quad_vec(integrand, 0, length, epsrel=1e-13)[0]
    matrix, covariance = _transition(model, 0.0, length)
    close(covariance, expected, atol=1e-12 * abs(expected).max())
    close(np.diag(matrix)[:2], np.exp(-rates * length), rtol=1e-13, atol=1e-15)


def test_greeks_at_the_edges_and_bad_elements():
    def gradient(method):
        def total(model, curve, terms):
            grid = js.swaptions(terms[0], [10, 5, 2, 2], terms[1], payer=[1, -1, 1, 1])
            prices = js.price(model, curve, grid, method=method)
            return jnp.nansum(prices), prices

        return jax.jit(jax.grad(total, argnums=(0, 1, 2), has_aux=True))

    ours, exact = gradient(js.MonteCarlo(KEY, paths=2**15)), gradient(js.Hyperplane())
    curve = js.Curve.flat(0.03)
    terms = np.array([[2.0, 5.0, 0.0, 1.0], [0.03, 0.034, 0.02, np.nan]])
    for vol, rho in (([0.01, 0.008], -1.0), ([0.0, 0.01], 0.7), ([0.0, 0.0], 0.0)):
        model = js.Gaussian([0.0, 0.5], vol, rho)
        (result, prices), (expected, _) = ours(model, curve, terms), exact(model, curve, terms)
        assert np.isnan(prices).tolist() == [False, False, False, True]
        for part, truth in zip(*map(jax.tree.leaves, (result, expected)), strict=True):
            close(part, truth, rtol=0.03, atol=0.01 * abs(flat(truth)).max() + 1e-12)
    no_vol = js.Gaussian([0.0, 0.5], [0.0, 0.0])
    terms[1, 0] = js.forward_rate(curve, js.swaptions(2.0, 10))
    vegas = [function(no_vol, curve, terms)[0][0].vol.sum() for function in (ours, exact)]
    close(*vegas, rtol=0.03)
    broken = jax.tree.map(lambda leaf: -leaf, js.Gaussian([0.0, 0.5], [0.01, 0.01]))
    result, prices = ours(broken, curve, terms)
    assert np.isnan(prices).all()
    assert not flat(result).any()


def test_float32_stays_float32_and_new_values_compile_nothing():
    def run(key, expiry):
        arguments = (HULL_WHITE, CURVE, js.swaptions([expiry, 5.0], 5, 0.03))
        narrow = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), arguments)
        result = js.estimate(*narrow, method=js.MonteCarlo(key, paths=4096))
        assert result.value.dtype == result.std_error.dtype == np.float32
        return np.asarray(result.value), np.asarray(result.std_error), js.price(*arguments)

    other, (value, error, exact) = jax.random.key(2), run(KEY, 0.02)
    assert (abs(value - np.asarray(exact)) < 4 * error).all()
    with no_compilation():
        assert (run(KEY, 0.02)[0] == value).all()
        assert run(other, 1.0)[0][1] != value[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"key": 0}, "key is 0"),
        ({"key": np.zeros((3, 2), np.uint32)}, "one key"),
        ({"paths": 3}, "paths is 3"),
        ({"paths": 100.5}, "whole number"),
        ({"paths": 32, "sobol": True}, "from 64"),
        ({"steps": 0}, "steps is 0"),
        ({"antithetic": "no"}, "True or False"),
        ({"scheme": "euler"}, "scheme for HullWhite is 'euler'"),
        ({"times": [2.0, 1.0]}, r"times\[1\]"),
        ({"times": [-1.0]}, r"times\[0\]"),
        ({"times": 1.0}, "must be a list"),
        ({"controls": [jnp.sum]}, r"controls\[0\]"),
        ({"controls": [(lambda path: path.discount, [1.0, 1.0, 1.0])]}, "do not broadcast"),
        ({"payoff": lambda path: None}, "result of payoff"),
    ],
)
def test_bad_input_is_named(options, message):
    def run(payoff=lambda path: path.discount, times=(1, 2), controls=(), key=KEY, **rest):
        method = js.MonteCarlo(key, **rest)
        js.expectation(payoff, HULL_WHITE, CURVE, times, method=method, controls=controls)

    with pytest.raises(js.InputError, match=message):
        run(**options)


def test_the_wrong_kind_of_argument_is_refused():
    method, option = js.MonteCarlo(jax.random.PRNGKey(0), paths=1e3, sobol=True), js.swaptions(1, 1)
    assert method.paths == 1024
    with pytest.raises(TypeError, match="standard error"):
        js.estimate(HULL_WHITE, CURVE, option, method=js.Hyperplane())
    with pytest.raises(TypeError, match="MonteCarlo cannot price under Bachelier"):
        js.estimate(js.Bachelier(0.01), CURVE, option, method=method)
    with pytest.raises(TypeError, match="no paths"):
        js.simulate(js.Bachelier(0.01), CURVE, [1.0], method=method)
    with pytest.raises(js.InputError, match="level is 95"):
        js.Estimate(np.ones(()), np.ones(()), 10).interval(95)


def test_bonds_with_heavy_tails_leave_estimates_honest_and_other_gradients_whole():
    curve, method = js.Curve.flat(0.03), js.MonteCarlo(jax.random.key(0), paths=16384)
    grid = js.swaptions([30.0, 30.0, 1.0], [30, 30, 5], 0.035, payer=[True, False, True])

    @jax.jit
    def run(model):
        def short(model):
            result = js.estimate(model, curve, grid, method=method)
            return result.value[2], result

        return jax.jacfwd(short, has_aux=True)(model)

    result = run(js.HullWhite(-0.05, 0.01))[1]
    exact = js.price(js.HullWhite(-0.05, 0.01), curve, grid)
    assert (np.abs(result.value - exact) < 4 * result.std_error).all()
    gradient, result = run(wild := js.HullWhite(-0.2, 0.01))
    assert np.isnan(result.value).tolist() == [True, True, False]
    close(gradient.vol, jax.jacfwd(lambda m: js.price(m, curve, grid)[2])(wild).vol, rtol=0.05)
