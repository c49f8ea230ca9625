"""Each Greek against differences of the formulas."""

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.support import close, slope

CURVE, STRIKES = js.Curve.flat(0.03), np.array([0.015, np.expm1(0.03), 0.05])
PAYER = np.array([False, True, True])
OPTIONS = js.swaptions(4.0, 10, STRIKES, payer=PAYER, notional=-3.0)
BASE = {"forward": np.expm1(0.03), "expiry": 4.0, "alpha": 0.04, "rho": -0.3, "nu": 0.4}
FIXED = {"beta": 0.5, "shift": 0.01}


@pytest.mark.parametrize("formula", ["normal", pytest.param("black", marks=pytest.mark.slow)])
def test_against_differences(formula):
    hagan = js.sabr_black_vol if formula == "black" else js.sabr_normal_vol
    scale = -3 * np.asarray(js.annuity(CURVE, OPTIONS))

    def value(vol=None, **changes):
        x = {**BASE, **changes}
        vol = hagan(strike=STRIKES, **x, **FIXED) if vol is None else vol
        market = (x["forward"], STRIKES, x["expiry"], vol)
        if formula == "black":
            return scale * js.black_price(*market, shift=0.01, payer=PAYER)
        return scale * js.bachelier_price(*market, payer=PAYER)

    def by(name, **others):
        return slope(lambda x: value(**{**others, name: x}), BASE[name], 1e-3 * abs(BASE[name]))

    forward, level = BASE["forward"], float(hagan(strike=BASE["forward"], **BASE, **FIXED))

    def by_level(function, at=level):
        def alpha(vol):
            return js.sabr_alpha(vol, forward, 4.0, rho=-0.3, nu=0.4, **FIXED, formula=formula)

        return slope(lambda vol: function(alpha=alpha(vol)), at, 3e-3 * level)

    drift = -0.3 * 0.4 / np.sqrt(forward + 0.01)
    expected = {
        "value": value(),
        "sticky_delta": by("forward", vol=hagan(strike=STRIKES, **BASE, **FIXED)),
        "hagan_delta": by("forward"),
        "bartlett_delta": slope(
            lambda h: value(forward=forward + h, alpha=0.04 + drift * h), 0, 3e-5
        ),
        "gamma": slope(lambda f: slope(lambda g: value(forward=g), f, 5e-5), forward, 5e-5),
        "vega": by_level(value),
        "vanna": by_level(lambda alpha: by("forward", alpha=alpha)),
        "volga": slope(lambda vol: by_level(value, vol), level, 3e-3 * level),
        "theta": -by("expiry"),
        "rho": by("rho"),
        "nu": by("nu"),
    }
    model = js.SABR(0.04, 0.5, -0.3, 0.4, shift=0.01, formula=formula)
    for name, result in js.sabr_greeks(model, CURVE, OPTIONS)._asdict().items():
        close(result, expected[name], atol=1e-7 * np.abs(expected[name]).max())


@pytest.mark.parametrize("formula", ["normal", pytest.param("black", marks=pytest.mark.slow)])
def test_desk_units_against_bumps_of_the_normal_vol(formula):
    hagan = js.sabr_black_vol if formula == "black" else js.sabr_normal_vol
    scale, forward = -3 * np.asarray(js.annuity(CURVE, OPTIONS)), BASE["forward"]
    level = hagan(strike=forward, **BASE, **FIXED)
    if formula == "black":
        level = js.black_to_normal_vol(forward, forward, 4.0, level, shift=0.01)

    def value(vol_bp=0.0, forward_bp=0.0, rho_points=0.0, nu_points=0.0):
        at_the_money = float(level) + 1e-4 * vol_bp
        if formula == "black":
            at_the_money = js.normal_to_black_vol(forward, forward, 4.0, at_the_money, shift=0.01)
        shape = {"rho": -0.3 + rho_points / 100, "nu": 0.4 + nu_points / 100, **FIXED}
        alpha = js.sabr_alpha(at_the_money, forward, 4.0, **shape, formula=formula)
        market = (forward + 1e-4 * forward_bp, STRIKES, 4.0)
        vol = hagan(*market, alpha=alpha, **shape)
        if formula == "black":
            return scale * js.black_price(*market, vol, shift=0.01, payer=PAYER)
        return scale * js.bachelier_price(*market, vol, payer=PAYER)

    def by(function):
        return slope(function, 0.0, 0.25)

    expected = {
        "hagan_delta": by(lambda x: value(forward_bp=x)),
        "gamma": by(lambda x: by(lambda y: value(forward_bp=x + y))),
        "vega": by(value),
        "vanna": by(lambda x: by(lambda y: value(x, y))),
        "volga": by(lambda x: by(lambda y: value(x + y))),
        "rho": by(lambda x: value(rho_points=x)),
        "nu": by(lambda x: value(nu_points=x)),
    }
    model = js.SABR(0.04, 0.5, -0.3, 0.4, shift=0.01, formula=formula)
    greeks = js.sabr_greeks(model, CURVE, OPTIONS, units="desk")
    for name, bumped in expected.items():
        close(getattr(greeks, name), bumped, atol=1e-7 * np.abs(bumped).max())
    assert "for +1 bp in the ATM normal vol" in str(jax.tree.map(np.asarray, greeks))


def test_other_units_are_refused():
    with pytest.raises(js.InputError, match=r"units is 'bp'.*desk"):
        js.sabr_greeks(js.SABR(0.04, 0.5, -0.3, 0.4), CURVE, OPTIONS, units="bp")


def test_a_cube_has_the_greeks_of_its_own_smile():
    cube = js.SABRCube([5.0], [1.0], 0.008, rho=-0.3, nu=0.4, **FIXED)
    alpha = js.sabr_alpha(0.008, BASE["forward"], 4.0, rho=-0.3, nu=0.4, **FIXED)
    smile = js.SABR(alpha, 0.5, -0.3, 0.4, shift=0.01)
    close(*(js.sabr_greeks(model, CURVE, OPTIONS) for model in (cube, smile)), atol=1e-10)


def test_expired_floored_and_unpriceable_options():
    options = js.swaptions([0.0, 4.0, 50.0], 10, [0.02, -0.02, 0.03])
    greeks = np.array(js.sabr_greeks(js.SABR(0.04, 0.5, -0.95, 1.2, shift=0.01), CURVE, options))
    close(greeks[1:4, :2], np.tile(js.annuity(CURVE, options)[:2], (3, 1)), rtol=1e-14)
    close(greeks[4:, :2], 0, atol=1e-14)
    assert np.isnan(greeks[:, 2]).all()
