"""The Gaussian methods where vols vanish, factors merge or no boundary exists."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import jaxswap as js
from tests.support import close, edge_case, slope

CURVE = js.Curve.flat(0.03)
METHODS = [js.Hyperplane(), js.Quadrature(), js.FrozenWeights()]
FORWARD, ANNUITY = np.expm1(0.03), np.exp(-0.03 * np.arange(6, 11)).sum()
NAMES = ("a", "b", "sigma", "eta", "rho", "expiry", "strike")


@functools.cache
def priced(method):
    def price(x):
        model = js.Gaussian(x[:2], x[2:4], x[4])
        return js.price(model, CURVE, js.swaptions(x[5], 5, x[6]), method=method)

    return jax.jit(jax.value_and_grad(price))


def evaluate(method, **changes):
    defaults = dict(zip(NAMES, (0.05, 0.5, 0.011, 0.008, -0.7, 5.0, 0.04), strict=True))
    value, gradient = priced(method)(np.array(list((defaults | changes).values())))
    assert np.isfinite(gradient).all()
    return float(value), dict(zip(NAMES, np.asarray(gradient), strict=True))


def one_sided(function, x, step):
    weights = np.array([-25, 48, -36, 16, -3]) / 12
    return weights @ [function(x + k * step) for k in range(5)] / step


@pytest.mark.parametrize("method", METHODS[:2])
def test_rank_one_is_hull_white(method):
    inputs, expected = edge_case("g2_rank_one")
    point = {key: inputs[key] for key in NAMES[:5]}
    value, gradient = evaluate(method, **point)
    close(value, expected["payer"], rtol=1e-12)
    close([gradient["sigma"], gradient["eta"]], expected["dprice_dsigma"], rtol=1e-11)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("point", "name", "step"),
    [
        ({"rho": 1.0, "b": 0.05}, "rho", -1e-3),
        ({"rho": -1.0, "b": 0.05}, "rho", 1e-4),
        ({"rho": -1.0}, "rho", 1e-3),
        ({"rho": 1.0, "b": 0.05}, "b", 1e-4),
        ({"eta": 0.0}, "eta", 1e-5),
        ({"a": 0.0}, "a", 1e-4),
    ],
)
def test_derivatives_at_the_edges(method, point, name, step):
    exact = one_sided(lambda x: evaluate(method, **point | {name: x})[0], point[name], step)
    close(evaluate(method, **point)[1][name], exact, rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "point",
    [
        {"sigma": 0.0, "eta": 0.0},
        {"sigma": 1e-160, "eta": 1e-160},
        {"sigma": 1e-12, "eta": 1e-12},
        {"sigma": 0.01, "eta": 0.01, "b": 0.05, "rho": -1.0},
    ],
)
def test_no_variance_leaves_intrinsic_value(method, point):
    for strike, share in ((0.02, 1), (0.04, 0)):
        value, gradient = evaluate(method, **point, strike=strike)
        close(value, share * ANNUITY * (FORWARD - strike), atol=1e-15)
        close([gradient["strike"], gradient["sigma"]], [-share * ANNUITY, 0], atol=1e-14)
    assert evaluate(method, **point, strike=FORWARD)[0] < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_strikes_that_are_never_crossed(method):
    for strike in (-1.0, -3.0):
        value, gradient = evaluate(method, strike=strike)
        close([value, gradient["strike"]], [ANNUITY * (FORWARD - strike), -ANNUITY], rtol=1e-14)
    assert evaluate(method, strike=50.0)[0] == 0


def test_at_the_money_vega_with_no_vol():
    def price(vol):
        return js.price(js.HullWhite(0.03, vol), CURVE, js.swaptions(5.0, 5, offset=0.0))

    value, vega = jax.value_and_grad(price)(0.0)
    assert value == 0
    close(vega, one_sided(price, 0.0, 1e-4), rtol=1e-8)


@pytest.mark.slow
def test_quadrature_has_second_derivatives_where_a_factor_vanishes():
    def price(eta):
        model = js.Gaussian([0.05, 0.5], [0.011, eta], 0.0)
        return js.price(model, CURVE, js.swaptions(5.0, 5, 0.04), method=js.Quadrature())

    second = jax.jit(jax.jacfwd(jax.jacfwd(price)))(0.0)
    exact = one_sided(lambda eta: evaluate(METHODS[1], eta=eta, rho=0.0)[1]["eta"], 0.0, 1e-4)
    close(second, exact, rtol=1e-7)


@given(
    st.floats(-0.08, 0.3), st.floats(0, 5), st.floats(0, 0.03), st.floats(0, 0.03),
    st.floats(-1, 1), st.floats(0, 30), st.floats(-0.1, 0.2),
)  # fmt: skip
def test_the_hyperplane_is_a_close_lower_bound(a, b, sigma, eta, rho, expiry, strike):
    point = dict(zip(NAMES, (a, b, sigma, eta, rho, expiry, strike), strict=True))
    plane, exact = (evaluate(method, **point)[0] for method in METHODS[:2])
    assert -1e-14 <= exact - plane <= 1e-5


def test_every_sensitivity_of_three_factors():
    grid = js.swaptions([2.0, 10.0], [20, 10], [0.05, 0.02], payer=[True, False])

    @jax.jit
    def price(x):
        correlation = jnp.array([[1, x[6], x[7]], [x[6], 1, x[8]], [x[7], x[8], 1]])
        model = js.Gaussian(x[:3], x[3:6] / 10, correlation)
        return js.price(model, js.Curve.flat(x[9] / 10), grid).sum()

    point = np.array([0.02, 0.3, 1.5, 0.2, 0.3, 0.25, -0.7, 0.2, -0.6, 0.3])
    bumped = [slope(lambda h, e=e: price(point + h * e), 0.0, 2e-4) for e in np.eye(10)]
    close(jax.jit(jax.grad(price))(point), bumped, rtol=1e-7)
