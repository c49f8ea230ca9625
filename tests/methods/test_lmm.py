"""The market model's formulas and paths, against reference values, martingales and each other."""

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.methods.lmm_cases import CASES, build
from tests.support import close, slope

KEY = jax.random.key(0)
CURVE = js.Curve([1.0, 5.0], [-0.004, 0.03])
TIMES = np.array([0, 0.5, 1.5, 2, 3, 5])
VOL = np.triu(0.3 + 0.1 * np.cos(np.arange(25).reshape(5, 5)))
SHIFT = np.array([0.02, 0.03, 0.02, 0.04, 0.05])
MODEL = js.DisplacedLMM(TIMES, VOL, js.ExponentialCorrelation(0.3, 0.2), SHIFT, rank=3)
# Over many keys, the slopes of `book` have a standard deviation of up to 0.55%.
SLOPE_NOISE = 0.02


@jax.jit
def formulas(model, curve, options):
    return {
        "frozen": js.price(model, curve, options, method=js.FrozenWeights()),
        "projected": js.price(model, curve, options),
        "frozen rate": model.swap_rate(curve, options, frozen=True),
        "projected rate": model.swap_rate(curve, options),
    }


@pytest.mark.parametrize("name", CASES)
def test_reference_formulas(name):
    result, case = formulas(*build(CASES[name])), CASES[name]
    for kind in ("frozen", "projected"):
        close(result[kind][0], case[kind]["payer"], rtol=1e-11)
        close(result[f"{kind} rate"].vol, case[kind]["vol"], rtol=1e-11)
        close(result[f"{kind} rate"].shift, case[kind]["shift"], atol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_reference_prices(name):
    case = CASES[name]
    method = js.MonteCarlo(KEY, paths=4096, steps=4, measure="forward", sobol=True)
    result = js.estimate(*build(case), method=method)
    error = np.hypot(result.std_error, case["mc_std_error"])
    allowed = 4 * error + np.abs(case["mc_double_step_minus_reference"])
    assert (abs(result.value - np.array([case["mc_payer"], case["mc_receiver"]])) < allowed).all()
    # Without the controls the error is several times this.
    assert (error[:, 1] < 1.3e-3 * case["mc_payer"][1]).all()


@pytest.mark.parametrize(
    ("measure", "scheme", "steps"),
    [("spot", "log-euler", 48), ("forward", None, 6), ("terminal", None, 6)],
)
def test_bonds_are_martingales_and_caplets_are_black(measure, scheme, steps):
    dates, maturities = np.array([0.2, 1.5, 1.8, 3.0]), np.array([3.0, 3.7, 5.0])
    method = js.MonteCarlo(KEY, paths=16384, steps=steps, scheme=scheme, measure=measure)
    paths = js.simulate(MODEL, CURVE, dates, method=method)
    forwards, discount = np.asarray(paths.forwards), np.asarray(paths.discount)

    def check(values, expected):
        pairs = 0.5 * (values[::2] + values[1::2]) - expected
        error = pairs.std(axis=0) / np.sqrt(len(pairs))
        assert (abs(pairs.mean(axis=0)) < 4 * error + 1e-13).all()

    bonds = np.asarray(MODEL.bond_price(CURVE, dates[:, None], maturities, forwards[:, :, None]))
    check(discount, np.asarray(CURVE.discount(dates)))
    check(discount[..., None] * bonds, np.asarray(CURVE.discount(maturities)))

    today = np.asarray(CURVE.discount(TIMES))
    for date, k in ((1, 2), (3, 4)):
        accrual, rate = TIMES[k + 1] - TIMES[k], forwards[:, date, k]
        forward = (today[k] / today[k + 1] - 1) / accrual
        vol = np.sqrt(np.diff(TIMES)[:k] @ VOL[:k, k] ** 2 / TIMES[k])
        black = float(js.black_price(forward, 0.04, TIMES[k], vol, shift=SHIFT[k]))
        payoff = np.maximum(rate - 0.04, 0) / (1 + accrual * rate)
        check(discount[:, date] * payoff, today[k + 1] * black)

    numeraire = {"forward": discount[:, 3], "terminal": discount[:, 3] * bonds[:, 3, 2]}
    assert {name for name, deflated in numeraire.items() if np.ptp(deflated) < 1e-13} == (
        {measure} - {"spot"}
    )


def book(t, vol, correlation, *, ageing=1.0, decorrelation=1.0):
    return jax.device_get(_book(t, vol, correlation, ageing, decorrelation))


@jax.jit
def _book(t, vol, correlation, ageing, decorrelation):
    """Simulated and approximate prices and their slopes, on two curves and between grid dates."""

    def both(t):
        rho = correlation * (1 - decorrelation * t)
        model = js.DisplacedLMM(TIMES, vol + 0.1 * t, rho, SHIFT + 0.01 * t)
        curves = js.Curves(CURVE, js.Curve(CURVE.times, CURVE.zero_rates + 0.003))
        expiry = np.array([0.3, 1.2, 2.7, 0, 2.5]) * (1 + ageing * t)
        options = js.swaptions(
            expiry, [1, 3, 1.5, 2, 3], offset=[0, 0.005, -0.01, -0.01, 0], float_frequency=2
        )
        method = js.MonteCarlo(KEY, paths=4096, steps=8)
        result = js.estimate(model, curves, options, method=method)
        return result.value, result.std_error, js.price(model, curves, options)

    return jax.jvp(both, (t,), (1.0,))


def test_simulation_and_formula_agree_between_grid_dates():
    (simulated, error, formula), slopes = book(0.0, 0.1, 0.5)
    assert (error[:4] < 1e-3 * formula[:4]).all()
    close(simulated[:4], formula[:4], rtol=1e-3)
    close(slopes[0][:4], slopes[2][:4], rtol=SLOPE_NOISE)
    # The last swap ends after the grid.
    assert np.isnan([simulated[4], formula[4]]).all()


def test_simulated_slopes_are_those_of_the_same_paths():
    """The expiries stay, since the engine's grid would move with the last of them."""
    differences = slope(lambda t: book(t, 0.3, 0.5, ageing=0.0)[0][0], 0.0, 1e-7)
    close(book(0.0, 0.3, 0.5, ageing=0.0)[1][0][:4], differences[:4], rtol=1e-6)


def test_simulated_vega_at_the_money_with_no_vol():
    (simulated, _, formula), slopes = book(0.0, 0.0, 0.5)
    close(simulated[:4], formula[:4], atol=1e-15)
    assert slopes[2][0] > 1e-4
    close(slopes[0][:4], slopes[2][:4], rtol=SLOPE_NOISE, atol=1e-12)


@pytest.mark.parametrize("correlation", [1.0, -0.25])
def test_simulated_slopes_with_a_singular_correlation(correlation):
    slopes = book(0.0, 0.1, correlation, decorrelation=0.0)[1]
    close(slopes[0][:4], slopes[2][:4], rtol=SLOPE_NOISE)
    assert np.isfinite(book(0.0, 0.1, correlation)[1][0][:4]).all()


def test_bad_traced_parameters_give_nan():
    for vol, correlation in ((-0.1, 0.5), (0.1, -0.5), (np.nan, 0.5), (0.1, 1.1)):
        assert np.isnan(book(0.0, vol, correlation)[0]).all()


def test_only_a_choice_of_measures_can_be_named():
    option = js.swaptions(1.0, 1)
    for model, message in ((MODEL, "spot, forward, terminal"), (js.HullWhite(0, 0), "one measure")):
        with pytest.raises(js.InputError, match=message):
            js.price(model, CURVE, option, method=js.MonteCarlo(KEY, measure="swap"))
