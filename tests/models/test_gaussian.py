import jax
import numpy as np
import pytest
from scipy.integrate import quad

import jaxswap as js
from tests.support import close

REVERSION = js.Piecewise([2.0, 6.0], [[0.1, 0.5], [0.0, -0.05], [0.03, 0.05]])
VOL = js.Piecewise([1.0, 2.0], [[0.01, 0.02], [0.0, 0.01], [0.012, 0.007]])
CORRELATION = js.Piecewise([3.0], [-1.0, 0.4])
MODEL = js.Gaussian(REVERSION, VOL, CORRELATION)


def value_at(steps, t):
    return np.asarray(steps.values)[np.searchsorted(np.asarray(steps.knots), t)]


def decay(start, end):
    lengths = np.diff(np.clip([0, 2, 6, np.inf], start, end))
    return np.exp(-lengths @ np.asarray(REVERSION.values))


def integral(function, start, end):
    return quad(function, start, end, points=[1, 2, 3, 6], epsabs=0, epsrel=1e-13)[0]


def covariance(time):
    def entry(i, j):
        def flow(s):
            spread = value_at(VOL, s) * decay(s, time)
            return spread[i] * spread[j] * (1 if i == j else value_at(CORRELATION, s))

        return integral(flow, 0, time)

    return np.array([[entry(i, j) for j in (0, 1)] for i in (0, 1)])


def test_covariance_against_numerical_integration():
    times = [0.5, 2.0, 4.0, 25.0]
    close(MODEL.covariance(times), [covariance(t) for t in times], rtol=1e-13)


@pytest.mark.parametrize(("time", "maturity"), [(1.5, 1.5), (1.5, 4.0), (2.0, 30.0), (7.0, 9.0)])
def test_bonds_against_numerical_integration(time, maturity):
    g = np.array([integral(lambda s, j=j: decay(time, s)[j], time, maturity) for j in (0, 1)])
    state = np.array([0.01, -0.02])
    exact = np.exp(-0.03 * (maturity - time) - g @ state - 0.5 * g @ covariance(time) @ g)
    close(MODEL.bond_price(js.Curve.flat(0.03), time, maturity, state), exact, rtol=1e-13)


def test_each_factor_may_have_its_own_knots():
    model = js.Gaussian(
        [0.1, 0.2], [js.Piecewise([1], [0.01, 0.02]), js.Piecewise([3], [0.03, 0.04])]
    )
    assert model.vol.knots.tolist() == [1, 3]
    assert model.vol.values.tolist() == [[0.01, 0.03], [0.02, 0.03], [0.02, 0.04]]


def test_traced_parameters_out_of_range_give_nan():
    def variance(vol, rho):
        return js.Gaussian([0.1, 0.2], [vol, 0.01], rho).covariance(1.0)[0, 0]

    result = jax.vmap(variance)(np.array([0.01, -0.01, 0.01]), np.array([1.0, 0.0, 1.001]))
    assert np.isnan(result).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: js.HullWhite(0.03, -0.01), "vol is -0.01"),
        (lambda: js.HullWhite(np.inf, 0.01), "mean_reversion is inf"),
        (lambda: js.HullWhite(0.03, [0.01, 0.02]), "use Piecewise"),
        (lambda: js.HullWhite(0.03, js.Piecewise([1], [0.01, -0.02])), r"vol\[1\] is -0.02"),
        (lambda: js.Gaussian(0.03, 0.01), "one value for each factor"),
        (lambda: js.Gaussian([0.1, 0.2], [0.01] * 3), r"vol has shape \(3,\)"),
        (lambda: js.Gaussian([0.1, 0.2], [0.01] * 2, 1.2), "between -1 and 1"),
        (lambda: js.Gaussian([0.1, 0.2], [0.01] * 2, [[1, 0.2], [0.3, 1]]), "mirror"),
        (lambda: js.Gaussian([0.1, 0.2], [0.01] * 2, [[1, 0], [0, 0.5]]), r"\[1, 1\] is 0.5"),
        (lambda: js.Gaussian([0.1] * 3, [0.01] * 3, 1.9 * np.eye(3) - 0.9), "semi-definite"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(js.InputError, match=message):
        build()
