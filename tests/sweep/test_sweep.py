"""Default methods are within their stated tolerances, or name the option that may not be."""

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.support import close, flat, slope
from tests.sweep import draws, references
from tests.sweep.draws import KNOTS, TENORS
from tests.sweep.sweep import CHECKS, summary

CURVE = js.Curve.flat(0.03)
SABR = js.SABR(alpha=0.05, beta=0.5, rho=-0.3, nu=0.4)
DRAWS = {
    "black-karasinski": 8,
    "lmm": 5,
    "hull-white-bermudans": 6,
    "black-karasinski-bermudans": 5,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CHECKS)
def test_random_models_curves_and_swaptions(name):
    silent, warned = summary(name, range(DRAWS.get(name, 30)))
    assert silent.size > 50
    assert silent.max() <= CHECKS[name].tolerance
    assert warned < 0.4


@pytest.mark.slow
def test_cheyettes_gradient_is_finite_even_where_some_options_have_no_price():
    gradient = jax.jit(jax.grad(lambda *x: jax.numpy.nansum(js.price(*x)), (0, 1)))
    # The named draws have negative strikes, and bonds whose exponents near the largest float.
    for seed in (*range(20), 126, 129, 168, 221, 297, 573):
        assert np.isfinite(flat(gradient(*draws.draw(draws.cheyette, seed)))).all()


@pytest.mark.slow
def test_black_karasinski_hands_a_long_swap_to_finite_differences():
    model, option = js.BlackKarasinski(-0.05, 0.2, shift=0.02), js.swaptions(1 / 12, 30, 0.03)
    close(1e4 * js.implied_vol(js.price(model, CURVE, option), CURVE, option), 133.02, atol=0.01)

    def value(vol):
        return js.price(js.BlackKarasinski(-0.05, vol, shift=0.02), CURVE, option)

    # The hand-over is under way at a vol of 11.5%.
    for vol in (0.115, 0.2):
        close(jax.jit(jax.jacfwd(value))(vol), slope(value, vol, 1e-4), rtol=1e-6)


@pytest.mark.parametrize("reversion", [-0.1, -0.05, -0.02, 0.0])
def test_cheyette_with_no_skew_is_hull_white_however_widely_bonds_vary(reversion):
    options = js.swaptions(
        [20, 20, 30], [50, 30, 30], offset=[-0.02, 0, 0], payer=[False, True, True]
    )
    exact = js.price(js.HullWhite(reversion, 0.01), CURVE, options)
    close(js.price(js.Cheyette(reversion, 0.01, 0.0), CURVE, options), exact, rtol=1e-12)


@pytest.mark.slow
def test_cheyettes_slope_in_the_skew_is_right_where_the_swap_rates_law_fails():
    options = js.swaptions(20.0, TENORS[:, None], offset=[[0.0]])

    def model(skew):
        return js.Cheyette(-0.05, js.Piecewise(KNOTS, [0.01] * 3), skew)

    simulated = slope(lambda x: references.cheyette_paths(model(x), CURVE, options)[0], 0.0, 1e-3)
    exact = jax.jacfwd(lambda x: js.price(model(x), CURVE, options))(0.0)
    wide = (TENORS >= 15) & (TENORS < 50)
    close(exact[wide], simulated[wide], rtol=0.02, atol=2e-3)
    # The last bond's logarithm has a deviation of 18, past which no path is sought.
    with pytest.warns(js.ApproximationWarning, match=r"^trade \[15, 0\]: a doubtful price"):
        js.price(model(1e-3), CURVE, options)


def test_a_large_skew_is_warned_of_for_its_own_element():
    with pytest.warns(js.ApproximationWarning, match=r"^trade 1: a doubtful price.*MonteCarlo"):
        js.price(
            js.Cheyette(0.0, 0.01, 0.3), CURVE, js.swaptions([1, 30, 2], [50, 30, 30], offset=0.0)
        )


def test_hull_white_gives_no_price_where_its_bonds_overflow():
    options = js.swaptions(30, [5, 50], -0.01)
    with pytest.warns(js.ApproximationWarning, match="^trade 1: no price"):
        assert np.isnan(js.price(js.HullWhite(-0.1, 0.001), CURVE, options)).tolist() == [0, 1]


def test_sabr_names_each_option_that_hagans_formula_misprices():
    options = js.swaptions(10, 10, [[0.03, 0.001], [0.02, 0.003]], payer=False)
    with pytest.warns(
        js.ApproximationWarning, match=r"^trade \[0, 1\], trade \[1, 1\]: .*DensityPDE"
    ):
        js.price(SABR, CURVE, options)
    bounded = js.price(SABR, CURVE, options, method=js.DensityPDE())
    assert (bounded < options.strike * js.annuity(CURVE, options)).all()
    with pytest.warns(js.ApproximationWarning, match=r"^trade 1: no price.*DensityPDE"):
        js.price(js.SABR(0.01, 0.0, -0.95, 1.2), CURVE, js.swaptions([1, 30], 10, 0.03))
    with pytest.warns(js.ApproximationWarning, match=r"^trade 1: a doubtful"):
        js.price(SABR, CURVE, js.floors(10, 5, [0.03, 0.001]))


@pytest.mark.slow
def test_books_and_their_risk_name_the_trade_too(sample, tmp_path):
    path = tmp_path / "trades.csv"
    path.write_text(
        "id,style,type,expiry,tenor,strike,notional\n"
        "near,european,receiver,10Y,10Y,3%,1m\n"
        "low,european,receiver,10Y,10Y,0.1%,1m\n"
        "callable,bermudan,receiver,10Y,10Y,0.1%,1m\n"
    )
    trades = js.load_trades(path, sample)
    for call in (
        lambda: js.price(SABR, sample.curve, trades, method=js.Coterminal()),
        lambda: js.price_book(sample, trades, SABR),
        lambda: js.price_table(SABR, sample, trades, bermudans="auto"),
        lambda: js.sensitivities(SABR, sample, trades),
    ):
        with pytest.warns(js.ApproximationWarning, match="^'low', 'callable': a doubtful price"):
            call()


@pytest.mark.slow
def test_a_lognormal_smile_through_its_money_vol_converges_next_to_hagans_maximum():
    forward, expiry = np.array([0.0177, 0.0193, 0.0231]), np.array([19.2, 4.0, 14.1])
    strikes = forward[:, None] * np.linspace(0.2, 1.8, 9)[None]
    smiles = {
        "alpha": [0.0081, 0.0094, 0.0089],
        "rho": [-0.3, -0.79, -0.47],
        "nu": [0.22, 0.54, 0.035],
    }
    smiles = {name: np.array(x)[:, None] for name, x in smiles.items()}
    vols = js.sabr_normal_vol(forward[:, None], strikes, expiry[:, None], beta=0.0, **smiles)
    fit = js.calibrate_smiles(forward, strikes, expiry, vols, beta=1.0, atm_vol=vols[:, 4])
    assert fit.message == ["converged"] * 3
    close(fit.residuals[:, 4], 0, atol=1e-14)
