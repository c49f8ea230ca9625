"""Bermudans in two factors, in Cheyette and by simulation, against reference values and limits."""

import jax
import numpy as np
import pytest

import jaxswap as js
from jaxswap.engines import least_squares_mc
from tests.structured.cases import BP, bermudan_of, cases, curve_of, gaussian_of
from tests.support import close, perturbed, slope

pytestmark = pytest.mark.slow

CURVE, KEY = curve_of({"curve": {"flat": 0.03}}), jax.random.key(0)
OPTIONS = js.bermudan(range(1, 10), 1, 10, 0.03, [True, False])
HULL_WHITE = js.HullWhite(0.03, 0.01)


def both_sides(case):
    return [case[side]["value"] for side in ("payer", "receiver")]


def named(section):
    return [pytest.param(case, id=case["name"]) for case in cases(section)]


@pytest.mark.parametrize("case", named("g2_bermudan"))
def test_two_factors(case):
    prices = js.price(gaussian_of(case), curve_of(case), bermudan_of(case))
    close(prices, both_sides(case), atol=0.025 * BP)


@pytest.mark.parametrize(
    "model",
    [
        js.Gaussian([0.03, 0.03], [0.006, 0.008], 0.0),
        js.Gaussian([0.03, 0.03], [0.016, 0.006], -1.0),
        js.Gaussian([0.03, 0.03], [0.004, 0.006], 1.0),
        js.Gaussian([0.03, 0.5], [0.01, 0.0], -0.5),
    ],
)
def test_two_factors_that_are_one(model):
    close(js.price(model, CURVE, OPTIONS), js.price(HULL_WHITE, CURVE, OPTIONS), atol=0.002 * BP)


def test_dates_close_together_get_a_finer_grid_or_a_warning():
    options = js.bermudan(
        [[5, 5.003, 5.02, 6], np.arange(10, 11, 1 / 12)], [5, 10], [7, 20], 0.03, True, [365, 12]
    )
    model = js.Gaussian([0.03, 0.03], [0.006, 0.008], 0.0)
    close(js.price(model, CURVE, options), js.price(HULL_WHITE, CURVE, options), atol=0.05 * BP)
    with pytest.warns(js.ApproximationWarning, match="Bermudan 1: .* grid is too coarse"):
        js.price(model, CURVE, options, method=js.TwoFactorRollback(nodes=(16, 8)))


@pytest.mark.parametrize("case", cases("cheyette_bermudan"))
def test_cheyette(case):
    model = js.Cheyette(case["mean_reversion"], case["vol"], case["skew"])
    close(js.price(model, curve_of(case), bermudan_of(case)), both_sides(case), atol=0.1 * BP)
    close(
        js.price(js.Cheyette(0.03, 0.01, 0.0), CURVE, OPTIONS),
        js.price(HULL_WHITE, CURVE, OPTIONS),
        atol=0.03 * BP,
    )


@pytest.mark.parametrize(
    "model", [js.Gaussian([0.05, 0.5], [0.011, 0.008], -0.7), js.Cheyette(0.03, 0.008, 0.1)]
)
def test_gradients_agree_with_bumps_and_are_finite_with_no_vol(model):
    options = js.bermudan([0, 1, 2, 3], 0, 4, [0.03, 0.035], [True, False])

    @jax.jit
    @jax.value_and_grad
    def program(x):
        moved, curve = perturbed((model, CURVE), x[0])
        return js.price(
            type(model)(**vars(moved) | {"vol": x[1] * moved.vol}), curve, options
        ).sum()

    for direction in np.eye(2):
        bumped = slope(
            lambda h, direction=direction: program(np.array([0, 1]) + h * direction)[0], 0.0, 1e-3
        )
        close(program(np.array([0.0, 1]))[1] @ direction, bumped, rtol=1e-5)
    value, gradient = program(np.zeros(2))
    close(value, js.price(js.HullWhite(0.03, 0.0), CURVE, options).sum(), atol=1e-12)
    assert np.isfinite(gradient).all()


def test_a_large_batchs_gradient_keeps_the_grids_of_one_tile():
    model, payer = js.Gaussian([0.05, 0.5], [0.011, 0.008], -0.7), np.arange(300) % 7 == 0
    options = js.bermudan(range(1, 10), 1, 10, 0.03, payer)

    def total(t):
        prices = js.price(perturbed(model, t), CURVE, options)
        return prices.sum(), prices

    def expected(t):
        return np.where(payer, *js.price(perturbed(model, t), CURVE, OPTIONS))

    program = jax.jit(jax.grad(total, has_aux=True)).lower(0.0).compile()
    # There are six tiles here, and each needs 0.3 GB.
    assert program.memory_analysis().temp_size_in_bytes < 5e8
    gradient, prices = program(0.0)
    close(prices, expected(0.0), rtol=1e-12)
    close(gradient, slope(lambda t: expected(t).sum(), 0.0, 1e-3), rtol=1e-5)


def test_a_market_models_bounds():
    case = cases("lmm_bermudan")[1]
    model = js.DisplacedLMM(np.arange(11) / 2, case["vol"], 1.0, rank=1)
    method = js.LeastSquaresMC(KEY, paths=32768, upper_bound=True)
    result = js.estimate(model, curve_of(case), bermudan_of(case, True), method=method)
    assert result.message == "converged"
    assert result.std_error < 0.2 * BP
    close(result.value, case["lower_bp"] * BP, atol=3 * result.std_error)
    assert 0 <= result.upper.value - result.value < 0.1 * BP


def test_simulation_agrees_with_the_grid_and_so_does_its_gradient():
    case = cases("g2_bermudan")[0]
    model, method = gaussian_of(case), js.LeastSquaresMC(KEY, paths=32768)

    def total(t):
        result = js.estimate(perturbed(model, t), CURVE, OPTIONS, method=method)
        return result.value.sum(), result

    gradient, result = jax.jit(jax.grad(total, has_aux=True))(0.0)
    assert (
        np.abs(result.value - np.array(both_sides(case))) < 3 * result.std_error + 0.2 * BP
    ).all()
    # The paths' noise, and the bias of an exercise rule that is held fixed.
    close(
        gradient,
        slope(lambda t: js.price(perturbed(model, t), CURVE, OPTIONS).sum(), 0.0, 0.01),
        rtol=0.01,
    )


FEW_PATHS = js.LeastSquaresMC(KEY, paths=16384)


def check_simulation(model, options):
    result = js.estimate(model, CURVE, options, method=FEW_PATHS)
    assert (result.std_error < 1.5 * BP).all()
    miss = np.abs(result.value - js.price(model, CURVE, options)) - 4 * result.std_error
    assert (miss < 0.001 * BP).all()


@pytest.mark.parametrize("dates", [[0.0, 2, 3], [1e-9, 2, 3], [0.0, 0.001, 3]])
@pytest.mark.parametrize("vol", [0.009, 0.0])
def test_simulation_with_an_exercise_today(dates, vol):
    check_simulation(js.HullWhite(0.04, vol), js.bermudan(dates, 1, 9, [0.03, 0.05], False))


@pytest.mark.parametrize("mean_reversion", [0.8, 2.0])
def test_simulation_with_a_fast_factor(mean_reversion):
    check_simulation(js.HullWhite(mean_reversion, 0.02), js.bermudan(range(5, 20), 5, 20, 0.04))


def test_simulation_with_paths_that_explode():
    check_simulation(js.Cheyette(0.02, 0.01, 0.3), js.bermudan(range(5, 20), 5, 20, 0.04))


@pytest.mark.parametrize(("first", "reversion", "vol"), [(1, 0.5, 0.02), (20, 0.15, 0.015)])
def test_the_hedge_does_not_magnify_the_drift_of_inexact_steps(first, reversion, vol):
    option = js.bermudan(range(first, first + 10), first, first + 10, 0.03)
    result = js.estimate(js.Cheyette(reversion, vol, 0.0), CURVE, option, method=FEW_PATHS)
    exact = js.price(js.HullWhite(reversion, vol), CURVE, option)
    assert result.std_error < BP
    close(result.value, exact, atol=3 * result.std_error)


def test_cheyettes_slope_in_a_skew_of_zero_where_the_vol_ends():
    option, method = js.bermudan(range(5), 0, 8, 0.028), js.CheyetteRollback(nodes=(144, 24))

    def value(skew):
        model = js.Cheyette(0.03, js.Piecewise([2.0], [0.01, 0.0]), skew)
        return js.price(model, CURVE, option, method=method)

    # No later vol smooths the kinks, so the grid shows: by 5%, 2% and 1% at 72, 144 and 288 nodes.
    close(jax.jacfwd(value)(0.0), slope(value, 0.0, 0.02), rtol=0.025)


def test_a_hedge_that_gains_or_adds_noise_has_failed():
    def holds(error=1e-5, gain=0.0):
        lower, gains = js.Estimate(0.03, error, 1000), js.Estimate(gain, 1e-4, 1000)
        return bool(least_squares_mc._holds_out_of_sample(FEW_PATHS, lower, gains, 0.03, 1.3e-3))

    assert [holds(), holds(error=1e-2), holds(gain=0.027)] == [True, False, False]


def test_a_bermudan_past_a_market_models_dates_is_refused():
    model = js.DisplacedLMM(range(5), vol=0.2, correlation=0.8)
    for job in (js.price, js.estimate):
        with pytest.raises(js.InputError, match="is 10; it must be at most 4"):
            job(model, CURVE, OPTIONS, method=FEW_PATHS)


def test_a_book_keeps_to_coterminals_unless_it_asks_for_its_own():
    model, book = (
        gaussian_of(case := cases("g2_bermudan")[0]),
        js.Trades(["a", "b"], bermudans=OPTIONS),
    )
    close(js.price(model, CURVE, book, bermudans="own"), both_sides(case), atol=0.002 * BP)
    with pytest.warns(js.ApproximationWarning, match='in a book unless bermudans="own"'):
        default = js.price(model, CURVE, book)
    close(default, js.price(model, CURVE, book, method=js.Coterminal()), rtol=1e-14)
