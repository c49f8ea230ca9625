"""Each example runs, at a small size, and gives the right numbers."""

import json
import re
import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from matplotlib.image import imread

import jaxswap as js
from tests.support import DATA, close, slope

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(path.name for path in ROOT.glob("examples/*.py"))


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name))


def drawn(folder):
    return sorted(path.stem for path in folder.iterdir() if imread(path).std() > 0)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_is_run_by_a_test_and_is_in_the_manual(name):
    tests = (path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    assert any(re.search(rf"[\"/]{re.escape(name)}\"", text) for text in tests)
    assert f"(../examples/{name})" in (ROOT / "docs" / "examples.md").read_text("utf-8")


@pytest.mark.slow
def test_choi_and_shin(tmp_path):
    names = example("choi_shin.py")
    result = names["main"](folder=tmp_path)
    for number in (1, 2, 3):
        table = result[number]
        for name in ("price", "vol"):
            printable = ~np.isnan(table[f"their {name}"])
            assert printable.sum() >= 74
            close(table[name][printable], table[f"their {name}"][printable], atol=0.00501)
        # Errors are printed to two digits, and under 1e-10 bp they are rounding.
        for name in ("error", "vol error"):
            large = abs(table[f"their {name}"]) > 1e-10
            ratio = table[name][large] / table[f"their {name}"][large]
            assert large.sum() >= 40
            if number < 3:
                close(ratio, 1, atol=0.05)
            else:
                assert abs(ratio).max() < 1
        row = (table["side"] == "ATM") & (table["start"] == 2) & (table["tenor"] == 10)
        close(names["smile_error"](number, np.zeros(75)), table["vol error"][row][0], rtol=1e-3)
    close(result["frozen"]["price"], result["frozen"]["their price"], atol=0.00501)
    close(result["frozen"]["error"], result["frozen"]["their error"], rtol=0.05)
    close([result[side] for side in ("ATM", "ITM", "OTM")], [-2.8e-5, -7.9e-6, -2.9e-5], rtol=0.02)
    assert drawn(tmp_path) == ["choi_shin_boundary"]


@pytest.mark.slow
def test_ohrt(tmp_path):
    paths = 4000
    result = example("ohrt.py")["main"](paths, tmp_path)
    mean, variance, bond = result["vasicek"].values()
    close([variance[2], bond[2]], [9.8168e-4, 0.69251], rtol=1e-5)
    for simulated, error, exact in (mean, variance, bond):
        assert abs(simulated - exact) < 4 * error < 0.1 * exact

    smiles = result["parameters"]
    close(smiles["alpha"][:, 20], [0.005, 0.01, 0.015], rtol=0.005)
    assert (np.diff(smiles["rho"][:, -1] - smiles["rho"][:, 0]) > 0).all()
    assert (np.diff(smiles["nu"][:, [0, -1]], axis=0) > 0).all()

    misses = abs(result["ours"] / result["theirs"] - 1).max(axis=-1)
    # The rest are both 12-year and 30-year rows, and an α that has lost a digit.
    assert np.argwhere(misses > 6e-5).tolist() == [[0, 6], [0, 8], [0, 9], [1, 6], [1, 9]]
    cases = json.loads((DATA / "sabr_eur_fits.json").read_text())["cases"]
    expected = [case["rmse_used_bp"] for case in cases if case["beta"] == 0]
    close(1e4 * result["fit"].rmse, expected, rtol=1e-8)
    assert drawn(tmp_path) == ["ohrt_fits", "ohrt_parameters", "ohrt_vasicek"]


def test_the_cheyette_notebook(tmp_path):
    result = example("cheyette_notebook.py")["main"](2**13, tmp_path)
    prices = result["prices"]
    value, error, _ = prices["b", 0]
    assert abs(value - 0.25892710648) < 4 * error < 4e-4
    close(prices["a", 0][0], 0.14612581178948952, rtol=1e-12)
    # The notebook's own standard errors are 1 to 2%.
    for case in (("a", 3.7), ("a", 4), ("b", 5)):
        close(prices[case][0], prices[case][2], rtol=0.04)

    printed = [0.5019064713365248, 0.5019064713365248, 0.5025678650036683]
    close(list(result["inversion"].values()), printed, rtol=1e-13)
    fixed, flat, model_vols = result["surfaces"].values()
    assert np.isnan(fixed[0]).all()
    assert (np.diff(fixed[2:], axis=0) > 0).all()
    close(flat, 0.5, rtol=1e-12)
    assert np.isfinite(model_vols[1:]).all()
    assert drawn(tmp_path) == ["cheyette_inversion", "cheyette_prices", "cheyette_surfaces"]


@pytest.mark.slow
def test_daniluk_and_muchorski(tmp_path):
    bonds, options = example("daniluk_muchorski.py")["main"](tmp_path)
    assert len(bonds) == 6
    for table in bonds:
        for k in "12":
            close(table[f"approx. {k}"], table[f"their {k}"], atol=5.01e-5)
    printed = ~np.isnan(options["their fwd"])
    assert printed.sum() >= 25
    close(options["forward"][printed], options["their fwd"][printed], atol=0.005)
    assert abs(options["quadrature"]).max() < 0.01 < abs(options["closed form"]).max() < 1
    assert drawn(tmp_path) == ["daniluk_muchorski_errors"]


@pytest.mark.slow
def test_zhou():
    errors = np.abs(list(example("zhou.py")["main"](paths=256, steps=4).values()))
    frozen, projected, interval = errors.swapaxes(0, 1)
    assert frozen.shape == (12, 20)
    assert projected.mean() < frozen.mean() < 1
    assert (interval > 0).all()


@pytest.mark.slow
def test_the_greeks_explain_the_pnl():
    sizes = list(example("explain_pnl.py")["main"](20).values())
    assert (np.diff(sizes) < 0).all()
    assert sizes[-1] < 0.002 * sizes[0]


def test_a_loss_of_ones_own():
    names = example("own_loss.py")
    fit, vols = names["main"]()
    model = fit.model
    assert fit.converged
    assert (vols > names["BID"] - 1e-3).all()
    assert (vols < names["ASK"] + 1e-3).all()
    curve, grid = js.Curve.flat(0.03), js.swaptions(names["EXPIRIES"], names["TENORS"])
    close(1e4 * js.implied_vol(js.price(model, curve, grid), curve, grid), vols, rtol=1e-10)


@pytest.mark.parametrize(
    "smiles", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["quoted", "sabr"]
)
def test_a_books_vegas(smiles, sample):
    names = example("book_vegas.py")
    risk, book = names["main"](8, smiles), names["book"](sample, 8)

    def value(bp):
        if smiles:
            model = js.calibrate_cube(sample, vols=sample.quotes.values + bp / 1e4).model
        else:
            cube = sample.cube()
            model = js.BachelierCube(cube.expiries, cube.tenors, cube.offsets, cube.vol + bp / 1e4)
        return js.price(model, sample.curve, book).sum()

    close(risk.npv, value(0.0), rtol=1e-9)
    close(risk.vega.total, slope(value, 0.0, 0.1), rtol=1e-9)


def test_a_batched_surface(tmp_path):
    names = example("batched_surface.py")
    vols = names["main"](3, tmp_path)
    # At the money, the variance of the swap rate with its weights frozen is good to 0.1%.
    reversion, vol, times = np.array([0.05, 0.5]), np.array([0.011, 0.008]), np.arange(4.0)
    loadings = -np.expm1(-np.outer(times, reversion)) / reversion
    bonds = np.exp(-0.03 * times[:, None] - 1e-20j * loadings)
    weights = ((bonds[0] - bonds[-1]) / bonds[1:].sum(axis=0)).imag * 1e20 * vol
    both = reversion[:, None] + reversion
    for rho, surface in zip(names["CORRELATIONS"], vols, strict=True):
        covariance = np.array([[1, rho], [rho, 1]]) * -np.expm1(-2 * both) / both
        close(surface[1, 2], np.sqrt(weights @ covariance @ weights / 2), rtol=1e-3)
    assert drawn(tmp_path) == ["batched_surface"]


@pytest.mark.slow
def test_a_payoff_of_ones_own_is_a_caplet_if_it_fixes_once():
    result, by_model, by_curve = example("own_payoff.py")["main"](2**13, fixings=1)

    def caplet(vol=0.01, rate=0.03):
        option = js.caplets(1.0, 1.0, 0.03, notional=1e7)
        return js.price(js.HullWhite(0.03, vol), js.Curve.flat(rate), option)

    assert abs(result.value - caplet()) < 4 * result.std_error < 0.01 * result.value
    close(by_model.vol, slope(caplet, 0.01, 1e-5), rtol=0.01)
    close(by_curve.zero_rates.sum(), slope(lambda r: caplet(rate=r), 0.03, 1e-5), rtol=0.01)


def test_a_network_learns_the_smiles():
    with jax.numpy_dtype_promotion("standard"):  # which optax needs
        before, after = example("neural_sabr.py")["main"](300)
    assert after < 2 < 10 < before
