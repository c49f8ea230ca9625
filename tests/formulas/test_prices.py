import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import jaxswap as js
from tests.formulas.exact import bachelier, black
from tests.support import close, edge_case

PAIRS = [(js.black_price, black, 0.3), (js.bachelier_price, bachelier, 0.01)]
FORMULAS = [js.black_price, js.bachelier_price]


@given(st.floats(-8, 1.2), st.floats(-36, 36), st.booleans())
def test_black_against_mpmath(power, distance, payer):
    vol = 10**power
    strike = 0.03 * np.exp(np.clip(distance * vol, -60, 60))
    exact = float(black(0.03, strike, 1, vol, payer))
    found = js.black_price(0.03, strike, 1.0, np.array([vol]), payer=payer)
    close(found, exact, rtol=1e-15 * (6 + distance**2), atol=1e-305)


@given(st.floats(-8, -1), st.floats(-36, 36), st.booleans())
def test_bachelier_against_mpmath(power, distance, payer):
    vol = 10**power
    strike = -0.01 + distance * vol
    exact = float(bachelier(-0.01, strike, 1, vol, payer))
    found = js.bachelier_price(-0.01, strike, 1.0, vol, payer=payer)
    close(found, exact, rtol=1e-15 * (6 + distance**2), atol=1e-305)


@pytest.mark.parametrize(("formula", "exact", "vol"), PAIRS)
@pytest.mark.parametrize("payer", [True, False])
def test_greeks_to_second_order(formula, exact, vol, payer):
    def price(x):
        return formula(*x, payer=payer)

    gradient = jax.jit(jax.grad(price))
    hessians = [jax.jit(mode(mode(price))) for mode in (jax.jacfwd, jax.jacrev)]
    unit = np.eye(4, dtype=int)
    for strike in (0.03, 0.03 + 1e-13, 0.012, 0.2):
        point = (0.03, strike, 2.0, vol)

        def derivative(orders, point=point):
            return float(mp.diff(lambda *x: exact(*x, payer), point, tuple(orders.tolist())))

        close(gradient(jnp.array(point)), [derivative(a) for a in unit], rtol=1e-13, atol=1e-50)
        expected = [[derivative(a + b) for a in unit] for b in unit]
        for hessian in hessians:
            close(hessian(jnp.array(point)), expected, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize(("expiry", "vol"), [(1.0, 0.0), (0.0, 0.2), (0.0, 0.0), (1.0, 1e-200)])
def test_no_time_value_left(formula, expiry, vol):
    inputs, expected = edge_case("black_zero_vol_greeks")
    point = jnp.array([inputs["F"], inputs["K"], expiry, vol])
    close(formula(*point), expected["price"], atol=1e-16)
    for mode in (jax.jacfwd, jax.jacrev):
        close(mode(lambda x: formula(*x))(point), [1, -1, 0, 0])
        close(mode(mode(lambda x: formula(*x)))(point), 0)
        assert np.isfinite(mode(mode(lambda x: formula(*x)))(point.at[1].set(0.04))).all()


@pytest.mark.parametrize(("formula", "scale"), [(js.black_price, 0.03), (js.bachelier_price, 1)])
def test_at_the_money_with_no_vol(formula, scale):
    delta, vega = jax.grad(formula, argnums=(0, 3))(0.03, 0.03, 4.0, 0.0)
    close([delta, vega], [0.5, 2 * scale / np.sqrt(2 * np.pi)], rtol=1e-15)


def test_shift():
    inputs, expected = edge_case("shift_is_used")
    market = [inputs[key] for key in ("F", "K", "T", "vol")]
    close(js.black_price(*market, shift=inputs["shift"]), expected["price"], rtol=1e-13)
    close(js.black_to_normal_vol(*market, shift=0.02), expected["normal_vol"], rtol=1e-13)
    with pytest.raises(js.InputError, match=r"forward is -0.005.*larger shift"):
        js.black_price(*market)


def test_a_strike_at_or_under_minus_the_shift_is_sure_to_be_passed():
    strikes = np.array([-0.01, -0.03])
    close(js.black_price(0.02, strikes, 1.0, 0.3, shift=0.01), 0.02 - strikes)
    close(js.black_price(0.02, strikes, 1.0, 0.3, shift=0.01, payer=False), 0)
    close(jax.grad(js.black_price, argnums=(0, 1, 3))(0.02, 0.0, 1.0, 0.3), [1, -1, 0])


def test_units():
    inputs, expected = edge_case("units")
    market = inputs["F"], inputs["K"], inputs["T"]
    close(js.bachelier_price(*market, inputs["normal_vol"]), expected["price"], rtol=1e-13)
    for vol in (87.95, 0.8795):
        with pytest.warns(js.UnitWarning, match="decimals"):
            js.bachelier_price(*market, vol)
        with pytest.warns(js.UnitWarning, match="decimals"):
            js.Bachelier(vol)
        with pytest.raises(js.InputError, match="decimal"):
            js.Quotes(js.swaptions(1.0, 1), vol)


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_bad_element_spares_the_rest(formula):
    vols, expiries = np.array([0.1, -0.1, np.nan, 0.1]), np.array([1.0, 1.0, 1.0, -1.0])
    assert np.isnan(formula(0.03, 0.02, expiries, vols)).tolist() == [False, True, True, True]
    delta = jax.grad(lambda f: jnp.nansum(formula(f, 0.02, expiries, vols)))(0.03)
    close(delta, jax.grad(formula)(0.03, 0.02, 1.0, 0.1), rtol=1e-15)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.03, 0.03, 1.0, -0.1), "vol is -0.1"),
        ((0.03, 0.03, -1.0, 0.1), "expiry is -1"),
        ((0.03, "3%", 1.0, 0.1), "strike is '3%'"),
        (([0.03] * 2, [0.03] * 3, 1.0, 0.1), r"forward \(2,\), strike \(3,\)"),
    ],
)
def test_bad_arguments_are_named(formula, arguments, message):
    with pytest.raises(js.InputError, match=message):
        formula(*arguments)
