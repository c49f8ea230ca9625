import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import least_squares

import jaxswap as js
from tests.calibration.problem import CURVE, GRID, NOISE, START, TRUTH, fit, vols_of
from tests.support import close, edge_case, flat, no_compilation


def test_round_trip_from_prices():
    inputs, expected = edge_case("calibration_round_trip")
    grid = js.swaptions(*np.array(inputs["expiry_tenor"], float).T, inputs["K"])
    start = js.HullWhite(inputs["start"]["a"], inputs["start"]["sigma"])
    found = js.calibrate(start, CURVE, js.Quotes.from_prices(grid, inputs["prices"]))
    assert found.converged
    assert found.message == "converged"
    close(flat(found.model), [expected["a"], expected["sigma"]], rtol=1e-9)
    close(js.price(found.model, CURVE, grid), inputs["prices"], rtol=1e-10)


def test_prices_beyond_the_models_bounds_are_infeasible():
    inputs, expected = edge_case("calibration_infeasible")
    option, curve = (
        js.swaptions(inputs["expiry"], inputs["tenor"], inputs["K"]),
        js.Curve.flat(inputs["r"]),
    )
    for price in (inputs["price"], -1e-4):
        found = js.calibrate(START, curve, js.Quotes.from_prices(option, price))
        assert not found.converged
        assert found.status == js.Status.INFEASIBLE
        close(found.residuals, js.price(found.model, curve, option) - price, rtol=1e-12)
        close(found.rmse, abs(found.residuals), rtol=1e-15)
    just_under = js.Quotes.from_prices(option, 0.95 * expected["upper_bound"])
    assert js.calibrate(START, curve, just_under).converged


def test_weights_missing_quotes_and_residuals_against_scipy():
    vols, weights = vols_of(TRUTH) + NOISE, np.arange(9.0).reshape(3, 3)
    vols[1, 1] = np.nan
    found, used = fit(vols, weights=weights), (weights > 0) & ~np.isnan(vols)

    def residuals(x):
        return (1e4 * np.sqrt(weights) * (vols_of(js.HullWhite(*x)) - vols))[used]

    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "jac": "3-point", "x_scale": "jac"}
    close(flat(found.model), least_squares(residuals, [0.04, 0.009], **tight).x, rtol=1e-7)
    errors = vols_of(found.model) - vols
    np.testing.assert_allclose(found.residuals, errors, atol=1e-14)
    close(found.rmse, np.sqrt(np.mean(errors[used] ** 2)), rtol=1e-10)


def test_new_quotes_compile_nothing():
    first, vols = fit(vols_of(TRUTH)), vols_of(TRUTH) + NOISE
    with no_compilation():
        fit(vols, first.model, js.Curve.flat(0.02), smoothing=0.1)


@pytest.mark.parametrize("optimizer", [optax.adam(1e-2), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_other_optimisers_reach_the_same_minimum(optimizer):
    for vols in (vols_of(TRUTH), vols_of(TRUTH) + NOISE):
        # Optax itself mixes types.
        with jax.numpy_dtype_promotion("standard"):
            found = fit(vols, optimizer=optimizer)
        assert found.converged
        close(flat(found.model), flat(fit(vols).model), rtol=1e-6)


def test_an_unfinished_or_stalled_search_says_so():
    vols = vols_of(TRUTH)
    unfinished = fit(vols, max_steps=1)
    assert (unfinished.status, unfinished.steps) == (js.Status.MAX_STEPS, 1)
    close(unfinished.residuals, vols_of(unfinished.model) - vols, atol=1e-14)
    stalled = fit(vols, js.Bachelier(0.02), optimizer=optax.sgd(0.0))
    assert stalled.status == js.Status.STALLED
    assert "stalled" in stalled.message


@pytest.mark.parametrize(("reversion", "vol"), [(0.0, 0.0), (-0.1, 0.05), (3.0, 1e-4), (1.0, 0.2)])
def test_from_a_wild_start_it_finds_the_minimum_or_says_that_it_did_not(reversion, vol):
    found = fit(vols_of(TRUTH), js.HullWhite(reversion, vol))
    assert bool(found.converged) == (found.rmse < 1e-12)


@pytest.mark.parametrize("loss", ["soft_l1", "cauchy"])
def test_a_robust_loss_against_scipy(loss):
    vols = 0.008 + NOISE
    vols[0, 0] = 0.02
    found = fit(vols, js.Bachelier(0.009), loss=loss, loss_scale=2e-4)
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    exact = least_squares(lambda x: x - 1e4 * vols.ravel(), 80, loss=loss, f_scale=2, **tight).x
    close(1e4 * found.model.vol, exact, rtol=1e-8)


class Mixture(eqx.Module):
    """A user's own model and method: a normal vol with two minima in `x`."""

    x: float

    @property
    def default_method(self):
        return ByHand()


class ByHand(js.Method):
    def price(self, model, curve, swaptions):
        vol = 0.008 + 0.05 * (model.x**2 - 0.04) ** 2 + 2e-4 * (model.x + 1)
        return js.price(js.Bachelier(vol), curve, swaptions)


@pytest.mark.parametrize("starts", [16, [Mixture(-0.5)]])
def test_several_starts_find_the_better_minimum_of_a_users_model(starts):
    near, best = (fit(0.008, Mixture(0.25), starts=some) for some in (1, starts))
    assert near.converged
    assert best.converged
    roots = np.sort(np.roots([0.2, 0, -0.008, 2e-4]).real)
    close([best.model.x, near.model.x], roots[[0, 2]], rtol=1e-6)


@pytest.mark.slow
def test_under_vmap_each_fit_has_its_own_status():
    good = vols_of(TRUTH) + NOISE
    batch = jnp.stack([good, good * np.nan, -good, 1.1 * good])

    def total(rate):
        fits = jax.vmap(lambda vols: fit(vols, js.Black(0.2), js.Curve.flat(rate)))(batch)
        return jnp.where(fits.converged, fits.model.vol, 0).sum(), fits

    gradient, fits = jax.jit(jax.grad(total, has_aux=True))(0.03)
    assert fits.status.tolist() == [0, js.Status.INVALID_INPUT, js.Status.INVALID_INPUT, 0]
    assert fits.message[0] == "converged"
    alone = [
        [fit(v, js.Black(0.2), js.Curve.flat(r)).model.vol for v in (good, 1.1 * good)]
        for r in (0.02999, 0.03001)
    ]
    close(gradient, np.diff(np.sum(alone, axis=1)) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": ["sigma"]}, "'sigma'; it must be one of mean_reversion, vol"),
        ({"fixed": ["vol", "mean_reversion"]}, "nothing to fit"),
        ({"fixed": {"vol": [True, False]}}, "shape"),
        ({"tied": ["vol"]}, "cannot be tied"),
        ({"bounds": {"vol": (0.02, 0.01)}}, "no positive value"),
        ({"bounds": {"vol": 0.02}}, r"\(lower, upper\)"),
        ({"loss": "l1"}, "squared, soft_l1, cauchy"),
        ({"smoothing": -1.0}, "smoothing is -1"),
        ({"starts": 0}, "starts is 0"),
        ({"starts": [js.Bachelier(0.01)]}, r"starts\[0\]"),
        ({"weights": 0.0}, "nothing to fit"),
        ({"weights": [1, 2]}, "weights has shape"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(js.InputError, match=message):
        fit(0.01, **options)


def test_a_method_that_does_not_suit_names_one_that_does():
    with pytest.raises(TypeError, match=r"Quadrature cannot price under Black; use Analytic\(\)"):
        js.price(js.Black(0.2), CURVE, GRID, method=js.Quadrature())
