import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import jaxswap as js
from tests.formulas.exact import bachelier, black
from tests.support import close, edge_case, slope

DISTANCES = (0, 1e-14, 1e-7, 1e-3, 0.05, 0.3, 0.7, 1, 2, 4, 9, 20, 30, 35, 36.5, 37.2)
INVERSES = [(js.black_implied_vol, js.black_price), (js.bachelier_implied_vol, js.bachelier_price)]


def out_of_the_money(exact, vols, strike_at):
    rows = []
    for vol, distance, sign in itertools.product(vols, DISTANCES, (1, -1)):
        strike = strike_at(sign * distance * vol)
        rows.append((float(exact(0.03, strike, 1, vol, sign > 0)), strike, sign, vol))
    return np.array([row for row in rows if row[0] >= 1e-305]).T


def test_black_to_the_last_digits():
    vols = (1e-8, 1e-4, 0.01, 0.1, 0.4, 1.0, 1.4, 2.5, 5.0)
    price, strike, sign, vol = out_of_the_money(black, vols, lambda x: 0.03 * np.exp(x))
    assert price.min() < 1e-302
    close(js.black_implied_vol(price, 0.03, strike, 1.0, payer=sign), vol, rtol=2e-14)


def test_bachelier_to_the_last_digits():
    price, strike, sign, vol = out_of_the_money(
        bachelier, (1e-8, 1e-3, 0.2, 50.0), lambda x: 0.03 + x
    )
    assert price.min() < 1e-302
    close(js.bachelier_implied_vol(price, 0.03, strike, 1.0, payer=sign), vol, rtol=2e-15)


@pytest.mark.parametrize(("inverse", "formula"), INVERSES)
def test_as_accurate_as_the_price_allows_everywhere(inverse, formula):
    """On both sides of the money and up to Black's ceiling, in a batch that runs in blocks."""
    generator, count = np.random.default_rng(0), 300_000
    vol = 10 ** generator.uniform(-6, 1.1, count)
    move = generator.choice([-1, 1], count) * 10 ** generator.uniform(-6, 1.55, count) * vol
    strike = 0.03 * np.exp(np.clip(move, -200, 200)) if formula is js.black_price else 0.03 + move
    payer = generator.random(count) < 0.5
    price, vega = jax.jvp(lambda v: formula(0.03, strike, 1.0, v, payer=payer), (vol,), (vol,))
    found = np.asarray(inverse(price, 0.03, strike, 1.0, payer=payer))
    blur = np.spacing(np.asarray(price)) / np.maximum(vega, 1e-310)
    telling = (np.asarray(price) >= 1e-305) & (blur < 1e-4)
    assert telling.mean() > 0.9
    assert (np.abs(found / vol - 1) < 2e-14 + 4 * blur)[telling].all()


@pytest.mark.parametrize(("inverse", "formula"), INVERSES)
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_undo_the_formulas(inverse, formula, mode):
    def round_trip(x):
        return inverse(formula(*x, payer=False), *x[:3], payer=False) ** 2

    first, second = jax.jit(mode(round_trip)), jax.jit(mode(mode(round_trip)))
    for strike in (0.03, 0.02, 0.035):
        point = jnp.array([0.03, strike, 2.0, 0.2])
        close(first(point), [0, 0, 0, 0.4], atol=1e-13)
        close(second(point), np.diag([0, 0, 0, 2]), atol=1e-10)


def test_a_price_rounded_under_intrinsic_has_no_vol_left():
    inputs, expected = edge_case("iv_rounds_to_intrinsic")
    quote = [inputs[key] for key in ("price", "F", "K", "T")]
    assert js.bachelier_implied_vol(*quote) == expected["vol"]
    assert np.isfinite(jax.grad(js.bachelier_implied_vol, argnums=(0, 1, 2, 3))(*quote)).all()
    assert js.black_implied_vol(0.0, 0.03, 0.04, 1.0) == 0


def test_at_the_money():
    inputs, expected = edge_case("iv_atm_any_guess")
    solve = jax.value_and_grad(js.bachelier_implied_vol)
    market = inputs["F"], inputs["K"], inputs["T"]
    close(solve(inputs["price"], *market), [expected["vol"], expected["dvol_dprice"]], rtol=1e-14)
    close(solve(0.0, *market), [0, expected["dvol_dprice"]], rtol=1e-14)


def test_impossible_prices_say_why_and_spare_the_rest():
    inputs, expected = edge_case("iv_out_of_bounds")
    prices, market = np.array([*inputs["prices"], np.nan]), (inputs["F"], inputs["K"], inputs["T"])
    vols = js.black_implied_vol(prices, *market)
    assert np.isnan(vols).tolist() == [True, False, True, True]
    close(vols[1], expected["vols"][1], rtol=1e-13)
    names = [js.Status(code).name for code in js.black_implied_vol_status(prices, *market).tolist()]
    assert names == ["BELOW_INTRINSIC", "OK", "ABOVE_MAXIMUM", "INVALID_INPUT"]
    for inverse, _ in INVERSES:
        some = prices[[0, 1, 3]]
        delta = jax.grad(lambda f, g=inverse, p=some: jnp.nansum(g(p, f, *market[1:])))(0.04)
        close(delta, slope(lambda f, g=inverse: g(0.011, f, *market[1:]), 0.04, 1e-6), rtol=1e-8)
    statuses = js.bachelier_implied_vol_status([-1e-30, 0.01, 0.01], 0.03, 0.04, [1, 1, 0])
    assert statuses.tolist() == [js.Status.BELOW_INTRINSIC, js.Status.OK, js.Status.INVALID_INPUT]


def test_time_value_that_float32_would_lose():
    inputs, expected = edge_case("float32")
    market = inputs["F"], inputs["K"], inputs["T"]
    close(js.bachelier_implied_vol(expected["price"], *market), inputs["vol"], rtol=1e-5)
    narrow = [np.float32(x) for x in (*market, inputs["vol"])]
    time_value = js.bachelier_price(*narrow, payer=False)
    close(time_value, expected["time_value"], rtol=2e-5)
    vol = js.bachelier_implied_vol(time_value, *narrow[:3], payer=False)
    assert vol.dtype == np.float32
    close(vol, inputs["vol"], rtol=1e-6)


def test_black_in_float32():
    strikes = np.float32([0.005, 0.02, 0.03, 0.031, 0.2])
    market = np.float32(0.03), strikes, np.float32(2)
    prices = js.black_price(*market, np.float32(0.3), payer=strikes > 0.03)
    vols = js.black_implied_vol(prices, *market, payer=strikes > 0.03)
    assert vols.dtype == np.float32
    close(vols, 0.3, rtol=2e-6)


@pytest.mark.parametrize("expiry", [1e-9, 1e-4, 2e-4, 0.003, 0.01, 1.0, 30.0])
def test_conversion_against_mpmath_even_where_the_price_underflows(expiry):
    strikes, exact = np.array([0.01, 0.029, 0.03, 0.036, 0.08]), []
    for strike in strikes:
        market = (0.03, strike, expiry)
        target = mp.log(black(*market, 0.2, strike > 0.03))

        def miss(vol, market=market, target=target):
            return mp.log(bachelier(*market, vol, market[1] > 0.03)) / target - 1

        exact.append(float(mp.findroot(miss, (0.003, 0.011), solver="anderson", tol=1e-40)))
    close(js.black_to_normal_vol(0.03, strikes, expiry, 0.2), exact, rtol=1e-12)
    close(js.normal_to_black_vol(0.03, strikes, expiry, exact), 0.2, rtol=1e-12)


def test_conversion_at_its_limits():
    value, gradient = jax.value_and_grad(js.black_to_normal_vol, argnums=(0, 2, 3))(
        0.03, 0.03, 0.0, 0.2
    )
    close([value, *gradient], [0.006, 0.1, -0.006 * 0.04 / 24, 0.03], rtol=1e-14)
    assert np.isnan(js.normal_to_black_vol(0.001, 0.001, 10.0, 0.01))
