import jax
import numpy as np
import pytest

import jaxswap as js
from tests.support import OUTSIDE, close, slope


def vols_at(cube, market, options):
    return np.asarray(js.implied_vol(js.price(cube, market.curve, options), market.curve, options))


def offsets_of(market):
    return np.array([label[2] for label in market.vol_labels])


@pytest.mark.parametrize(("beta", "shift"), [(0.0, 0.0), (0.5, 0.03)])
def test_every_atm_quote_is_repriced(sample, beta, shift):
    fit = js.calibrate_cube(sample, beta=beta, shift=shift)
    errors = vols_at(fit.model, sample, sample.quotes.swaptions) - sample.quotes.values
    close(fit.residuals, errors, atol=1e-15)
    close(errors[(offsets_of(sample) == 0) & ~sample.suspect], 0, atol=1e-15)
    close(fit.rmse, np.sqrt(np.mean(errors[~sample.suspect] ** 2)), rtol=1e-9)
    assert fit.converged
    assert np.sqrt(np.mean(fit.smiles.rmse**2)) < 0.15e-4


def test_between_the_smiles_their_shapes_are_interpolated(sample):
    fit, options = js.calibrate_cube(sample), sample.swaptions("5Y", "4Y", offset=[0, -0.015])
    quoted = dict(zip(sample.vol_labels, np.asarray(sample.quotes.values), strict=True))
    level = (quoted["5Y", "3Y", 0] + quoted["5Y", "5Y", 0]) / 2
    assert fit.smile_labels[2:4] == (("10Y", "3Y"), ("10Y", "5Y"))
    rho, nu = (float(x[2:4].mean()) for x in (fit.smiles.model.rho, fit.smiles.model.nu))
    z = nu * 0.015 * (1 + (2 - 3 * rho**2) * nu**2 * float(options.expiry[0]) / 24) / level
    wing = level * z / np.log((np.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))
    close(vols_at(fit.model, sample, options), [level, wing], rtol=1e-12)


@pytest.mark.slow
def test_a_price_is_differentiable_in_every_quote(sample):
    option = sample.swaptions("8Y", "11Y", 0.04)
    vols, rates = np.asarray(sample.quotes.values), np.asarray(sample.curve_rates)

    def value(vols, rates):
        curve = sample.bootstrap(rates).curve
        return js.price(js.calibrate_cube(sample, vols=vols, curve=curve).model, curve, option)

    vega, delta = jax.jit(jax.grad(value, argnums=(0, 1)))(vols, rates)
    bumps = [1e-4 * np.cos(np.arange(len(x))) for x in (vols, rates)]
    close(vega @ bumps[0], slope(lambda t: value(vols + t * bumps[0], rates), 0, 0.02), rtol=1e-6)
    close(delta @ bumps[1], slope(lambda t: value(vols, rates + t * bumps[1]), 0, 0.02), rtol=1e-6)
    touched = {label[:2] for label, x in zip(sample.vol_labels, vega, strict=True) if x}
    assert touched == {("7Y", "10Y"), ("7Y", "15Y"), ("10Y", "10Y"), ("10Y", "12Y")}


def test_a_failed_smile_takes_its_neighbours_shape(sample):
    emptied = np.array([label[:2] == ("10Y", "30Y") for label in sample.vol_labels])
    emptied &= offsets_of(sample) != 0
    fit = js.calibrate_cube(sample, weights=~emptied)
    assert fit.smiles.status.tolist() == [js.Status.OK] * 9 + [js.Status.INVALID_INPUT]
    assert not fit.converged
    whole = js.calibrate_cube(sample).model
    close(fit.model.nu, whole.nu[:, [*range(9), 8]], rtol=1e-12)
    close(fit.model.atm_vol, whole.atm_vol)


def test_a_smile_with_no_atm_quote_supplies_one(sample):
    place = sample.vol_labels.index(("10Y", "5Y", 0))
    chosen = np.arange(len(sample.vol_labels)) == place
    doubled = js.calibrate_cube(
        sample, vols=np.where(chosen, 0.02, sample.quotes.values), weights=~chosen
    )
    missing = js.calibrate_cube(sample, vols=np.where(chosen, np.nan, sample.quotes.values))
    assert doubled.converged & missing.converged
    close(doubled.model.atm_vol, missing.model.atm_vol)
    close(doubled.residuals[place], sample.quotes.values[place] - 0.02, atol=0.05e-4)


def test_a_cube_that_cannot_reach_a_quote_says_so(sample):
    fit = js.calibrate_cube(sample, beta=1.0)
    assert fit.smiles.converged.all()
    assert fit.status == int(js.Status.INFEASIBLE)
    assert np.isnan(fit.residuals[sample.vol_labels.index(("30Y", "30Y", 0))])


def test_a_smile_is_extrapolated_in_expiry_at_the_same_total_vol_of_vol():
    cube = js.SABRCube([1.0], [5.0], 0.008, beta=0, rho=0.95, nu=1.4)
    curve, options = js.Curve.flat(0.03), js.swaptions([1.0, 25.0], 5, offset=[0.002, 0.01])
    close(*js.implied_vol(js.price(cube, curve, options), curve, options), rtol=1e-12)


def test_a_market_with_no_smile_is_refused(sample):
    with pytest.raises(js.InputError, match="SABR needs a smile"):
        js.calibrate_cube(sample.at_the_money())


@pytest.mark.slow
@pytest.mark.skipif(not OUTSIDE.exists(), reason="other people's files are absent")
@pytest.mark.parametrize(
    ("name", "near", "everywhere"),
    [
        ("ore_gbp_sonia_2025-02-10.csv", 0.125, 3.2),
        ("ore_eur_2025-09-30.txt", 0.14, 3.0),
        ("ore_usd_sofr_2025-09-30.txt", 0.16, 0.9),
    ],
)
def test_real_cubes(name, near, everywhere):
    market = js.load_market(OUTSIDE / name)
    offsets = offsets_of(market)
    for reach, median in ((200, near), (np.inf, everywhere)):
        fit = js.calibrate_cube(market, weights=np.abs(offsets) <= reach)
        assert fit.converged
        assert 1e4 * np.median(fit.smiles.rmse) < median
        close(np.asarray(fit.residuals)[offsets == 0], 0, atol=1e-15)
