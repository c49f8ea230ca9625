"""The density equation and the paths, against closed-form limits and one another."""

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import ncx2

import jaxswap as js
from tests.support import close, slope

FORWARD, EXPIRY = 0.03, 5.0
CURVE = js.Curve.flat(np.log1p(FORWARD))
STRIKES = np.array([0.003, 0.015, 0.03, 0.04, 0.06])
OPTIONS = js.swaptions(EXPIRY, 5, STRIKES)
PATHS = js.MonteCarlo(jax.random.key(0), paths=32768)


def undiscounted(model, method):
    return np.asarray(js.price(model, CURVE, OPTIONS, method=method) / js.annuity(CURVE, OPTIONS))


def normal_vols(prices):
    return np.asarray(js.bachelier_implied_vol(prices, FORWARD, STRIKES, EXPIRY))


def cev(alpha, beta, shift):
    """Payers with absorption at zero (Schroder, 1989), and the chance of absorption."""
    f, k, power = FORWARD + shift, STRIKES + shift, 1 - beta
    x, y = (rate ** (2 * power) / (power**2 * alpha**2 * EXPIRY) for rate in (f, k))
    payers = f * ncx2.sf(y, 2 + 1 / power, x) - k * ncx2.cdf(x, 1 / power, y)
    return payers, ncx2.sf(x, 1 / power, 1e-300)


LIMITS = {
    "Bachelier": (js.SABR(0.01, 0, 0.5, 0), js.bachelier_price(FORWARD, STRIKES, EXPIRY, 0.01)),
    "Black": (
        js.SABR(0.25, 1, 0.5, 0, shift=0.02),
        js.black_price(FORWARD, STRIKES, EXPIRY, 0.25, shift=0.02),
    ),
    "CEV 0.2": (js.SABR(0.025, 0.2, 0, 0), cev(0.025, 0.2, 0)[0]),
    "CEV 0.6": (js.SABR(0.12, 0.6, 0, 0, shift=0.002), cev(0.12, 0.6, 0.002)[0]),
}
SMILES = [
    js.SABR(0.008, 0, 0.3, 0.3),
    js.SABR(0.05, 0.5, -0.4, 0.3),
    js.SABR(0.2, 1, -0.5, 0.3, shift=0.01),
]


@pytest.mark.parametrize("name", LIMITS)
def test_the_limits(name):
    model, exact = LIMITS[name]
    close(normal_vols(undiscounted(model, js.DensityPDE())), normal_vols(exact), atol=0.1e-4)
    result, annuity = js.estimate(model, CURVE, OPTIONS, method=PATHS), js.annuity(CURVE, OPTIONS)
    assert (np.abs(result.value - annuity * exact) < 4 * result.std_error).all()
    assert (result.std_error < 1e-4 * annuity).all()


@pytest.mark.parametrize("model", SMILES)
def test_paths_and_density_agree_over_a_year(model):
    """The density equation is itself an expansion, whose error grows as the expiry squared."""
    options = js.swaptions(1.0, 5, np.linspace(0.02, 0.04, 5))
    result = js.estimate(model, CURVE, options, method=PATHS)
    solved = js.price(model, CURVE, options, method=js.DensityPDE())
    assert (np.abs(result.value - solved) < 4 * result.std_error).all()


def test_the_density_meets_hagans_formula_as_expiry_nears():
    options = js.swaptions(0.1, 5, offset=np.linspace(-0.005, 0.005, 5))
    prices = [
        js.price(SMILES[1], CURVE, options, method=m) for m in (js.DensityPDE(nodes=400), None)
    ]
    close(*(js.implied_vol(x, CURVE, options) for x in prices), atol=0.05e-4)


def test_the_density_converges_at_second_order():
    coarse, medium, fine = (
        undiscounted(SMILES[1], js.DensityPDE(nodes=4 * n, steps=n)) for n in (20, 40, 80)
    )
    assert 3.3 < np.abs(coarse - medium).max() / np.abs(medium - fine).max() < 4.7


@given(
    st.floats(0, 0.03),
    st.sampled_from([0, 1e-6, 0.1, 0.5, 0.9, 1]),
    st.floats(-1, 1),
    st.floats(0, 2),
    st.floats(0, 50),
    st.floats(1e-4, 0.1),
)
def test_mass_and_forward_are_kept_and_no_mass_is_negative(level, beta, rho, nu, expiry, forward):
    model = js.SABR(level / forward**beta, beta, rho, nu)
    rates, chances = map(np.asarray, js.DensityPDE().distribution(model, forward, expiry))
    assert chances.min() >= 0
    close([chances.sum(), chances @ rates], [1, forward], atol=1e-12)


def test_paths_are_absorbed_at_minus_the_shift():
    model, absorbed = LIMITS["CEV 0.6"][0], cev(0.12, 0.6, 0.002)[1]
    paths = js.simulate(model, FORWARD, [2.0, EXPIRY], method=PATHS)
    early, late = (np.asarray(paths.forward) == -0.002).T
    assert paths.forward.min() == -0.002
    assert early.any()
    assert late[early].all()
    close(late.mean(), absorbed, atol=0.006)
    close(js.DensityPDE().distribution(model, FORWARD, EXPIRY)[1][0], absorbed, atol=0.002)


def test_the_vols_law_and_its_correlation():
    paths = js.simulate(SMILES[0], -0.01, [0.01, EXPIRY], method=PATHS)
    forward, log_vol = np.asarray(paths.forward), np.log(np.asarray(paths.vol) / 0.008)
    close([log_vol[:, 1].mean(), log_vol[:, 1].std()], [-0.225, 0.3 * EXPIRY**0.5], rtol=0.02)
    close(np.corrcoef(forward[:, 0], log_vol[:, 0])[0, 1], 0.3, atol=0.025)


def test_the_control_is_unbiased_where_the_forward_runs_away():
    model, option = js.SABR(0.3, 1, 0.5, 0.6), js.swaptions(10.0, 5, offset=0.02, payer=False)
    methods = [
        js.MonteCarlo(jax.random.key(k), paths=8192, control_variates=k > 0) for k in range(9)
    ]
    plain, *controlled = (js.estimate(model, CURVE, option, method=m) for m in methods)
    for result in controlled:
        assert abs(result.value - plain.value) < 3.5 * np.hypot(result.std_error, plain.std_error)


def test_pathwise_greeks_through_absorption():
    def value(t):
        model = js.SABR(0.12 * (1 + t), 0.6 + t, 0, 0, shift=0.002)
        return js.price(model, CURVE, OPTIONS, method=PATHS) / js.annuity(CURVE, OPTIONS)

    exact = slope(lambda t: cev(0.12 * (1 + t), 0.6 + t, 0.002)[0], 0.0, 1e-3)
    close(jax.jit(jax.jacfwd(value))(0.0), exact, atol=0.02 * np.abs(exact).max())
