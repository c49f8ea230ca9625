"""What the `plot_` functions put on their axes."""

import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxswap as js
from jaxswap.market.market import subset
from tests.report.made_up import HOSTILE, SPELLED, error_at, fit_to, risk_of
from tests.support import close


@pytest.fixture
def ax():
    return Figure().subplots()


def lines(ax):
    assert "(" in ax.get_ylabel()
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def cells(ax):
    rows, columns = (
        [x.get_text() for x in labels] for labels in (ax.get_yticklabels(), ax.get_xticklabels())
    )
    texts = {text.get_position(): text.get_text() for text in ax.texts}
    return {(rows[y], columns[x]): text for (x, y), text in texts.items()}


def test_curve(sample, ax):
    assert js.plot_curve(sample, ax=ax) is ax
    (times, zeros), (edges, forwards) = lines(ax)["zero"], lines(ax)["forward"]
    factors = np.asarray(sample.curve.discount(times))
    close(np.exp(-zeros * times / 100), factors, rtol=1e-13)
    close(np.exp(-np.trapezoid(forwards, edges) / 100), factors[-1], rtol=1e-13)
    close(lines(ax)["quotes"][1], 100 * np.asarray(sample.curve_rates), rtol=1e-15)


def test_surface(sample, ax):
    drawn = cells(js.plot_surface(sample, ax=ax))
    assert (len(drawn), drawn["1Y", "20Y"], drawn["30Y", "1Y"]) == (153, "56.5*", "65.3")
    assert ax.images[0].get_array().mask.sum() == 1
    ax.clear()
    expiries, vols = lines(js.plot_surface(sample, lines=True, ax=ax))["30Y tenor"]
    close([expiries[0], vols[0]], [1 / 12, 4.5098 * 252**0.5], rtol=1e-12)


def test_a_smile_has_each_model_and_keeps_a_misprint_at_its_edge(sample, ax):
    js.plot_smile(sample, "120M", "12y", js.Bachelier(0.008), ax=ax)
    drawn = lines(ax)
    close(drawn["Bachelier"][1], 80, rtol=1e-10)
    assert drawn["market"].shape == (2, 10)
    assert drawn["suspect"].ravel().tolist() == [25, ax.get_ylim()[1]]
    assert ax.get_ylim()[1] < 90
    assert [text.get_text() for text in ax.texts] == ["122.3 ↑"]


def test_residuals(sample, ax):
    drawn = cells(js.plot_residuals(fit_to(sample.at_the_money()), sample, ax=ax))
    assert drawn["20Y", "3Y"] == "+1.4"
    assert sum(ax.images[0].get_clim()) == 0
    ax.clear()
    js.plot_residuals(fit_to(sample, js.Status.STALLED), sample, smiles=True, ax=ax)
    assert cells(ax)["10Y x 1Y", "+200"] == "+2.8"
    assert ax.get_title().endswith("(not converged)")


def test_errors_and_vols(sample, ax):
    fit = fit_to(matrix := sample.at_the_money())
    tenors, errors = lines(js.plot_errors(fit, sample, by="tenor", ax=ax))["Gaussian"]
    used = [error_at(x) for x in matrix.vol_labels if x[1] == "20Y" and x[0] != "1Y"]
    close(errors[tenors == 20], np.sqrt(np.mean(np.square(used))), rtol=1e-12)
    ax.clear()
    times, vols = lines(js.plot_model_vol(fit, ax=ax))["factor 2"]
    close([times[1:5], vols[1:5]], [[1, 1, 5, 5], [80, 70, 70, 60]], rtol=1e-14)
    ax.clear()
    close(lines(js.plot_model_vol(js.HullWhite(0.03, 0.01), ax=ax))["factor 1"][1], [100, 100])


def test_risk(sample, ax):
    risk = risk_of(sample)
    js.plot_delta(risk, ax=ax)
    bars = zip(ax.get_xticklabels(), ax.patches, strict=True)
    assert {label.get_text(): bar.get_height() for label, bar in bars} == dict(risk.delta)
    ax.clear()
    assert cells(js.plot_vega(risk, ax=ax)) == {("5Y", "5Y"): "900", ("10Y", "5Y"): "200"}


def test_names_are_not_mathtext(sample, ax):
    fit = fit_to(sample)
    js.plot_errors({HOSTILE: fit, "_a $x^2$": fit}, sample, ax=ax)
    assert [x.get_text() for x in ax.get_legend().get_texts()] == [SPELLED, "_a $x^2$"]
    # Parsed, the first name would raise; and so in a legend of the user's own.
    ax.figure.legend(ax.lines[:1], [ax.lines[0].get_label()])
    ax.figure.savefig(io.BytesIO(), format="svg")


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda m: js.plot_smile(m, "5Y", "5Y"), "no smile at 5Y x 5Y; there are 10Y x 1Y"),
        (lambda m: js.plot_surface(subset(m, [])), "no at-the-money vol"),
        (lambda m: js.plot_residuals(fit_to(m), m.at_the_money()), "the market has 153"),
        (lambda m: js.plot_residuals(fit_to(m.at_the_money()), m, smiles=True), "no quotes off"),
        (lambda m: js.plot_errors({}, m), "no fit has errors"),
        (lambda m: js.plot_model_vol(js.Bachelier(0.01)), "not one short-rate model"),
    ],
)
def test_what_cannot_be_drawn_is_named(sample, draw, message):
    with pytest.raises(js.InputError, match=message):
        draw(sample)


@pytest.mark.slow
def test_matplotlib_and_jinja_are_imported_only_when_used():
    code = (
        "import sys, jaxswap as js, jaxswap.cli.demo; js.plot_curve;"
        "assert not {'matplotlib', 'jinja2'} & set(sys.modules);"
        "import matplotlib; matplotlib.use('agg');"
        "assert js.plot_curve(js.load_market(js.sample_path('market.toml'))).lines"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
