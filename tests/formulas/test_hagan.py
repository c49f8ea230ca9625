import json

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st

import jaxswap as js
from jaxswap.formulas.hagan import smile_factor
from tests.support import DATA, close, edge_case, slope

CASES = json.loads((DATA / "sabr.json").read_text())["cases"]
COLUMNS = {"black": "lognormal", "normal": "normal", "quantlib-normal": "normal_b69"}
INPUTS = ("forward", "strike", "expiry", "alpha", "beta", "rho", "nu", "shift")
SMILE = {"alpha": 0.04, "beta": 0.5, "rho": -0.3, "nu": 0.4}


def vol(formula, forward, strike, expiry, **smile):
    if formula == "black":
        return js.sabr_black_vol(forward, strike, expiry, **smile)
    return js.sabr_normal_vol(forward, strike, expiry, **smile, formula=formula)


@pytest.mark.parametrize("formula", COLUMNS)
def test_values_and_derivatives_to_second_order(formula):
    x = {name: np.array([case[name] for case in CASES], float) for name in INPUTS}

    @jax.jit
    def measures(x):
        def slopes(x):
            return jax.grad(lambda x: jnp.nansum(vol(formula, **x)))(x)

        def bends(name):
            return jax.jvp(lambda y: slopes({**x, name: y}), (x[name],), (jnp.ones(len(CASES)),))

        (first, by_strike), (_, by_forward) = bends("strike"), bends("forward")
        return {
            "vol": vol(formula, **x),
            **{f"d_{name}": first[name] for name in ("strike", "forward", "alpha", "rho", "nu")},
            "d2_strike": by_strike["strike"],
            "d2_strike_forward": by_strike["forward"],
            "d2_forward": by_forward["forward"],
        }

    found, rate = jax.device_get(measures(x)), np.maximum(x["forward"] + x["shift"], 0.01)
    for k, case in enumerate(CASES):
        if (expected := case[COLUMNS[formula]]) is None:
            assert np.isnan(found["vol"][k])
            continue
        for name, value in expected.items():
            unit = {"d_alpha": case["alpha"], "d_strike": rate[k], "d_forward": rate[k]}
            scale = expected["vol"] / unit.get(name, rate[k] ** 2 if "d2" in name else 1)
            assert abs(found[name][k] - value) <= 1e-11 * max(abs(value), scale), (
                case["name"],
                name,
            )
    plain = [(case[COLUMNS[formula]] or {"vol": np.nan})["vol"] for case in CASES]
    np.testing.assert_allclose(vol(formula, **x), plain, rtol=1e-13)


@given(
    st.floats(-0.015, 0.1),
    st.floats(0, 1),
    st.floats(-0.95, 0.95),
    st.floats(0, 0.8),
    st.booleans(),
)
def test_against_quantlib(strike, beta, rho, nu, normal):
    alpha, formula = 0.008 / 0.05**beta, "quantlib-normal" if normal else "black"
    kind = ql.Normal if normal else ql.ShiftedLognormal
    expected = ql.sabrVolatility(strike + 0.02, 0.05, 3.0, alpha, beta, nu, rho, kind)
    found = vol(formula, 0.03, strike, 3.0, alpha=alpha, beta=beta, rho=rho, nu=nu, shift=0.02)
    close(found, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "formula", "column"),
    [
        ("sabr_atm_derivatives", "black", "vol"),
        ("normal_sabr_negative_rates", "normal", "normal_vol"),
    ],
)
def test_next_to_the_money_and_through_zero(name, formula, column):
    x, expected = edge_case(name)
    found = vol(formula, x["F"], x["K"], x["T"], **{key: x[key] for key in SMILE})
    close(found, expected[column], rtol=1e-12)


def test_a_negative_expansion_is_flagged_and_not_priced():
    x, _ = edge_case("sabr_negative_vol")
    smile, expiries = {key: x[key] for key in SMILE}, [x["T"], 1.0, -1.0]
    status = js.sabr_vol_status(x["F"], x["K"], expiries, **smile, formula="black")
    assert status.tolist() == [js.Status.NEGATIVE_VOL, js.Status.OK, js.Status.INVALID_INPUT]
    assert np.isnan(js.sabr_black_vol(x["F"], x["K"], expiries, **smile)).tolist() == [1, 0, 1]
    model, options = js.SABR(**smile, formula="black"), js.swaptions(expiries[:2], 5)
    with pytest.warns(js.ApproximationWarning, match=r"^trade 0: no price.*DensityPDE"):
        assert np.isnan(js.price(model, js.Curve.flat(0.03), options)).tolist() == [True, False]


def test_derivatives_at_the_ends_of_each_range():
    def level(name, value, strike):
        return js.sabr_normal_vol(0.03, strike, 5.0, **{**SMILE, name: value})

    for name, value, inwards in (("rho", 1, -1), ("rho", -1, 1), ("nu", 0, 1), ("beta", 0, 1)):
        h = inwards * 1e-5
        steps = np.array([level(name, value + k * h, 0.035) for k in range(3)])
        found = jax.grad(lambda y: level(name, y, 0.035))(float(value))  # noqa: B023
        close(found, steps @ [-1.5, 2, -0.5] / h, rtol=1e-6)
    at_zero = jax.grad(lambda alpha: level("alpha", alpha, 0.03))(0.0)
    close(at_zero, level("alpha", 1e-12, 0.03) / 1e-12, rtol=1e-9)


def test_the_smile_factor_has_its_derivatives_in_every_branch():
    def exact(z, rho):
        return z / mpmath.log((mpmath.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))

    def factor(x):
        return jnp.divide(*smile_factor(*x))

    sizes = [1e-7, 0.28, 0.42, 0.9, 1.5, 40.0, 1e6]
    points = np.array([(s * z, r) for z in sizes for s in (-1, 1) for r in (-0.999, -0.3, 0.8)])
    first, second = jax.jit(jax.vmap(lambda x: (jax.grad(factor)(x), jax.hessian(factor)(x))))(
        points
    )
    orders = [(1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]
    with mpmath.workdps(60):
        expected = [[float(mpmath.diff(exact, list(x), n)) for n in orders] for x in points]
    # Next to the money ∂²Z/∂ρ² is of order z², and is a difference of terms of order z.
    close(np.hstack([first, second.reshape(-1, 4)]), expected, rtol=1e-10, atol=1e-21)


def test_a_large_array_is_its_parts():
    strikes = np.linspace(-0.01, 0.1, 300_001)
    whole, part = (js.sabr_normal_vol(0.03, k, 5.0, **SMILE) for k in (strikes, strikes[::1000]))
    np.testing.assert_allclose(np.asarray(whole)[::1000], part, rtol=1e-14)


@pytest.mark.parametrize("formula", COLUMNS)
def test_alpha_is_the_least_positive_root(formula):
    generator = np.random.default_rng(0)
    beta, rho, nu, expiry = generator.uniform([0, -1, 0, 0], [1, 1, 1.5, 30], (400, 4)).T
    beta[:40], beta[40:80] = 0, 1
    target, smile = 0.3 if formula == "black" else 0.009, {"beta": beta, "rho": rho, "nu": nu}
    found = np.asarray(js.sabr_alpha(target, 0.03, expiry, **smile, formula=formula))
    bend = (1 - beta) ** 2 if formula == "black" else beta * (beta - 2)
    cubics = [
        bend * expiry / 24,
        rho * beta * nu * expiry / 4,
        1 + (2 - 3 * rho**2) * nu**2 * expiry / 24,
    ]
    roots = [np.roots([*cubic, -0.3]) for cubic in zip(*cubics, strict=True)]
    least = np.array([min(r[np.isreal(r) & (r.real > 0)].real, default=np.nan) for r in roots])
    assert 0 < np.isnan(least).sum() < 200
    np.testing.assert_allclose(found, least * 0.03 ** (1 - beta), rtol=1e-11)
    # At a far root the expansion's terms cancel, and it has lost the digits to check.
    close(vol(formula, 0.03, 0.03, expiry, alpha=found, **smile)[least < 3], target, rtol=1e-12)


def test_alpha_is_differentiable_to_second_order():
    def alpha(t):
        return js.sabr_alpha(0.009 + t / 100, 0.03 + t / 50, 10.0, beta=0.5, rho=t, nu=0.4 + t)

    both = jax.jit(lambda t: jax.jvp(jax.grad(alpha), (t,), (1.0,)))
    close(both(0.0)[0], slope(alpha, 0.0, 1e-3), rtol=1e-9)
    close(both(0.0)[1], slope(lambda t: both(t)[0], 0.0, 1e-3), rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beta": 1.5}, "beta is 1.5; it must be from 0 to 1"),
        ({"rho": -30}, "rho is -30; it must be from -1 to 1"),
        ({"nu": -0.1}, "nu is -0.1"),
        ({"formula": "b69"}, "formula is 'b69'"),
        ({"alpha": [1, 2, 3], "nu": [1, 2]}, "do not broadcast"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(js.InputError, match=message):
        js.sabr_normal_vol(0.03, 0.03, 1.0, **{**SMILE, **change})
    with pytest.raises(js.InputError, match=message):
        js.SABR(**{**SMILE, **change})
