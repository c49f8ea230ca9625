import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import jaxswap as js
from tests.support import DATA, close, slope

REFERENCE = json.loads((DATA / "sabr_eur_fits.json").read_text())


def column(name, table="cases"):
    return np.array([case[name] for case in REFERENCE[table]], float)


FORWARD, STRIKES, BETA, SHIFT = map(column, ("forward", "strikes", "beta", "shift"))
QUOTED = column("market_vol_bp") / 1e4
VOLS = np.where(column("used"), QUOTED, np.nan)


def fit(vols=VOLS, forward=FORWARD, strikes=STRIKES, beta=BETA, shift=SHIFT, **options):
    return js.calibrate_smiles(forward, strikes, 10.0, vols, beta=beta, shift=shift, **options)


def test_the_eur_smiles():
    found = fit()
    assert found.converged.all()
    for name in ("alpha", "rho", "nu"):
        close(getattr(found.model, name), column(name), atol=1e-6 * np.abs(column(name)).max())
    close(1e4 * found.rmse, column("rmse_used_bp"), rtol=1e-9)


def test_the_thesis_tables_in_black_vols_through_the_money():
    forward, strikes, vols, beta, expected = (
        column(name, "thesis")
        for name in ("forward", "strikes", "black_vols", "beta", "refit_alpha_rho_nu")
    )
    found = fit(vols, forward, strikes, beta, 0.0, atm_vol=vols[:, 5], formula="black")
    clean = np.array([case["row"] != "10Y12Y" for case in REFERENCE["thesis"]])
    assert found.converged[clean].all()
    close(found.residuals[clean, 5], 0, atol=1e-15)
    model = found.model
    close(np.array([model.alpha, model.rho, model.nu]).T[clean], expected[clean], rtol=1e-5)


@given(st.integers(0, 10**6))
def test_smiles_of_any_shape_come_back(seed):
    generator = np.random.default_rng(seed)
    level, rho, wobble = generator.uniform([0.003, -0.7, 0.1], [0.015, 0.7, 1.5], (30, 3)).T
    smile = {"alpha": level / (FORWARD + SHIFT) ** BETA, "rho": rho, "nu": wobble / np.sqrt(10)}
    columns = {name: x[:, None] for name, x in {**smile, "beta": BETA, "shift": SHIFT}.items()}
    found = fit(np.asarray(js.sabr_normal_vol(FORWARD[:, None], STRIKES, 10.0, **columns)))
    assert found.converged.all()
    close(found.rmse, 0, atol=1e-12)


@pytest.mark.parametrize("matched", [False, True])
def test_long_lognormal_smiles_find_a_start(matched):
    strikes = 0.026 + 1e-4 * np.array([-150, -75, -25, 0, 25, 75, 150])
    smile = {"alpha": 0.31, "beta": 1.0, "rho": -0.35, "nu": 0.36}
    vols = js.sabr_normal_vol(0.026, strikes, 30.0, **smile)
    found = js.calibrate_smiles(
        0.026, strikes, 30.0, vols, beta=1.0, atm_vol=vols[3] if matched else None
    )
    assert found.converged
    close(found.rmse, 0, atol=1e-12)


def test_a_concave_smile_ends_on_the_bound_of_rho():
    offsets = STRIKES - FORWARD[:, None]
    bends = np.linspace(20, 300, len(FORWARD))[:, None]
    found = fit(0.008 * (1 + 0.5 * offsets - bends * offsets**2), beta=0 * BETA)
    assert found.converged.all()
    close(found.model.rho, 1, atol=2e-6)


def test_repeated_strikes_count_once():
    strikes = np.where(FORWARD[:, None] < STRIKES, 0.04, 0.02)
    assert set(fit(strikes=strikes).status.tolist()) == {js.Status.INVALID_INPUT}


def test_a_forward_in_percent_is_warned_of():
    with pytest.warns(js.UnitWarning, match=r"forward\[0\] is 2.9"):
        fit(forward=100 * FORWARD)


def test_a_free_beta():
    smile = {"alpha": 0.04, "beta": 0.6, "rho": -0.2, "nu": 0.3, "shift": 0.03}
    vols = js.sabr_normal_vol(FORWARD[0], STRIKES[0], 10.0, **smile)
    found = fit(vols, FORWARD[0], STRIKES[0], 0.3, 0.03, fit_beta=True)
    assert found.converged
    close([getattr(found.model, name) for name in smile], list(smile.values()), rtol=1e-7)


def test_the_default_search_agrees_with_the_general_one():
    strikes = np.array([-0.01, 0.01, 0.02, 0.03, 0.04, np.nan, 0.06])
    vols = 1e-4 * np.array([90, 84, 80, 79, 82, np.nan, 93])
    # A strike under the floor, a smile with none there, and a forward under it.
    smiles = {"vols": vols, "forward": [0.03, 0.03, -0.03], "shift": [0.0, 0.02, 0.02]}
    default, general = (
        fit(**smiles, strikes=strikes, beta=0.5, optimizer=optimizer)
        for optimizer in (None, js.levenberg_marquardt(damping=1e-5))
    )
    expected = [js.Status.INFEASIBLE, js.Status.OK, js.Status.INVALID_INPUT]
    assert default.status.tolist() == general.status.tolist() == expected
    np.testing.assert_allclose(default.residuals, general.residuals, rtol=0, atol=1e-11)


def test_a_fit_and_its_derivatives_call_no_library():
    gradient = jax.jit(jax.grad(lambda vols: fit(vols).model.nu.sum()))
    assert "lapack" not in gradient.lower(VOLS).as_text()


def test_a_robust_loss_ignores_the_misprints():
    row = [case["row"] for case in REFERENCE["cases"]].index("10Y12Y")
    found = fit(QUOTED[row], FORWARD[row], STRIKES[row], 0, 0, loss="soft_l1", loss_scale=1e-5)
    close([found.model.alpha, found.model.rho, found.model.nu], [0.007104, 0.1651, 0.2361], 5e-4)


def test_a_bad_smile_has_its_own_status_and_spoils_no_gradient():
    vols, forward = VOLS.copy(), FORWARD.copy()
    vols[0], vols[1, 2:], vols[2, 3], forward[3], forward[-1] = np.nan, np.nan, -0.01, np.nan, -0.5
    bad = np.isin(np.arange(30), [0, 1, 2, 3, 29])

    def total(t, vols, forward):
        found = fit(vols + 1e-3 * t, forward + 1e-3 * t, shift=SHIFT + 0.01 * t)
        return jnp.where(bad, 0, found.model.nu).sum(), found

    gradient, found = jax.jit(jax.grad(total, has_aux=True))(0.0, vols, forward)
    assert found.status.tolist() == np.where(bad, js.Status.INVALID_INPUT, js.Status.OK).tolist()
    assert np.isnan(found.model.nu[bad]).all()
    close(found.model.nu[~bad], fit().model.nu[~bad], rtol=1e-12)
    close(gradient, slope(lambda t: total(t, VOLS, FORWARD)[0], 0.0, 1e-2), rtol=1e-6)


@pytest.mark.slow
def test_the_density_equation_can_be_fitted():
    method, truth = js.DensityPDE(nodes=40, steps=10), js.SABR(0.05, 0.5, -0.3, 0.4)
    curve, options = js.Curve.flat(0.03), js.swaptions(10.0, 5, STRIKES[0], payer=False)
    vols = js.implied_vol(js.price(truth, curve, options, method=method), curve, options)
    strikes, vols = np.append(STRIKES[0], 0.3), np.array([[*vols, np.nan], [*vols, 0.01]])
    found = fit(vols, np.expm1(0.03), strikes, 0.0, 0.0, method=method, fit_beta=True)
    assert found.status.tolist() == [js.Status.OK, js.Status.INFEASIBLE]
    for name in truth.parameters:
        close(getattr(found.model, name), getattr(truth, name), rtol=1e-7)


def test_calibrate_fits_sabr_to_swaptions():
    curve, options = js.Curve.flat(-0.002), js.swaptions(5.0, 5, offset=[-0.01, 0, 0.005, 0.02])
    quotes = js.Quotes.from_prices(options, js.price(js.SABR(0.006, 0, 0.2, 0.35), curve, options))
    model = js.calibrate(js.SABR(0.01, 0, 0, 0.1), curve, quotes, fixed=["beta"]).model
    close([model.alpha, model.beta, model.rho, model.nu], [0.006, 0, 0.2, 0.35], rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forward": FORWARD[:, None].T[:, :4]}, "do not broadcast"),
        ({"vols": 0.01, "strikes": 0.03}, "on their last axis"),
        ({"beta": 2}, "beta is 2"),
        ({"method": js.DensityPDE(), "atm_vol": 0.01}, "no atm_vol"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(js.InputError, match=message):
        fit(**options)
