"""Cheyette with a stochastic variance: the formula and the paths, against exact simulation."""

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.structured.cases import BP, cases, curve_of
from tests.support import close, slope

pytestmark = pytest.mark.slow

CASES = cases("cheyette_stochastic_vol")


def problem(case, **changes):
    model = js.StochasticCheyette(
        **{k: case[k] for k in js.StochasticCheyette.parameters} | changes
    )
    options = js.swaptions(
        case["expiry"], case["tenor"], offset=case["offsets"], payer=case["payer"]
    )
    return model, curve_of(case), options


@pytest.mark.parametrize("case", CASES)
def test_the_formula(case):
    model, curve, options = problem(case)
    vols = js.implied_vol(js.price(model, curve, options), curve, options) / BP
    close(vols, case["averaged_normal_vol_bp"], atol=0.02)
    close(vols, case["normal_vol_bp"], atol=0.4)


@pytest.mark.parametrize("case", CASES)
def test_the_paths(case):
    result = js.estimate(*problem(case), method=js.MonteCarlo(jax.random.key(0), paths=2**16))
    assert (np.abs(result.value - np.array(case["price"])) < 3.5 * result.std_error).all()


def test_a_smile_that_averaging_flattens_is_named():
    """The wing is 39.3 ± 0.4 bp by a mean of Jamshidian's prices over exact paths of z."""
    model, curve = js.StochasticCheyette(0.2, 0.016, 0.0, 0.1, 1.0), js.Curve.flat(0.03)
    options = js.swaptions([1.0, 10.0], 5, offset=0.02)
    with pytest.warns(js.ApproximationWarning, match="^trade 1: a doubtful price"):
        assert js.price(model, curve, options)[1] < 30 * BP


def test_the_slope_in_the_vol_of_variance_along_paths_is_the_formulas():
    def total(eta, method=None):
        return js.price(*problem(CASES[0], vol_of_variance=eta), method=method)[2]

    paths = js.MonteCarlo(jax.random.key(0), paths=2**16)
    # The formula's error grows from nothing to 0.11 bp of vol, and the effect of η to 4.5 bp.
    close(jax.jit(jax.jacfwd(total))(0.8, paths), slope(total, 0.8, 0.01), rtol=0.1)


def test_with_no_vol_of_variance_it_is_cheyette():
    model, curve, options = problem(CASES[0], variance_reversion=0.0, vol_of_variance=0.0)
    local = js.Cheyette(model.mean_reversion, model.vol, model.skew)
    close(js.price(model, curve, options), js.price(local, curve, options), atol=1e-12)


def test_the_recipe_fits_the_samples_smiles_and_is_saved(tmp_path):
    with pytest.warns(js.ApproximationWarning, match="over 1 bp from the fitted vol at 10Y x 30Y"):
        result = js.calibrate_market(js.sample_path(), "stochastic-cheyette")
    assert result.fit.converged
    assert result.fit.rmse < 2 * BP
    assert result.simulation["rms_bp"] < 0.6
    js.save_model(result.fit.model, path := tmp_path / "model.json")
    assert repr(jax.tree.leaves(js.load_model(path))) == repr(jax.tree.leaves(result.fit.model))
