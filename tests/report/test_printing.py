"""Results in a terminal and in a notebook."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxswap as js
from jaxswap.present.table import as_text, table_of
from tests.report.made_up import HOSTILE, SPELLED, Page, contents_of, fit_to, risk_of
from tests.support import DATA


def rows(result):
    return [line.split() for line in str(result).splitlines()]


def test_a_market(sample):
    assert repr(sample) == "Market(2024-02-21, EUR-EURIBOR-6M, 19 curve quotes, 254 vol quotes)"
    assert ["10Y", "2034-02-23", "2.7500"] in rows(sample)
    assert " 56.5* " in str(sample)
    assert Page(sample._repr_html_()).table("by strike")["10Y x 12Y", "+25"] == "122.3*"


def test_columns_line_up_past_wide_characters_and_one_long_name():
    sheet = table_of("", ["trade", "npv"], [["円金利", "1"], ["a", "22"]])
    assert as_text(sheet).splitlines() == [
        "trade   npv",
        "------  ---",
        "円金利    1",
        "a        22",
    ]
    lines = as_text(table_of("", ["trade", "npv"], [["x" * 500, "1"], ["a", "2"]])).splitlines()
    assert [len(line) for line in lines] == [65, 65, 505, 65]


def test_a_fit(sample):
    fit = fit_to(sample, js.Status.STALLED)
    assert repr(fit).startswith(f"Fit(Gaussian, RMSE {fit.rmse:.4g} after 7 steps, the search stal")
    assert ["correlation", "1,", "2", "-0.7"] in rows(fit)
    assert Page(fit._repr_html_()).table("vol 1")["after", "vol 1"] == "0.009000"


@pytest.mark.parametrize("path", sorted(DATA.glob("models/v1/*.json")), ids=lambda path: path.stem)
def test_a_fit_names_every_parameter_of_any_model(path):
    model = js.load_model(path)
    fit = js.Fit(model, np.zeros(3), np.float64(0), np.int32(0), np.int32(1))
    assert all(name in str(fit) for name in model.parameters)


def test_a_batch_of_smiles_has_a_row_for_each():
    model, zeros = js.SABR(0.001 * np.arange(1, 7), 0.0, 0.2, 0.3), np.zeros(6, np.int32)
    assert ["5", "0.006000"] in rows(js.Fit(model, np.zeros((6, 3)), np.zeros(6), zeros, zeros))


def test_a_fit_prints_whatever_jax_has_put_in_it(sample):
    fit = fit_to(sample)
    many = jax.tree.map(lambda x: np.stack([x, x]), fit)
    many = eqx.tree_at(lambda f: f.status, many, np.array([0, 2], np.int32))
    assert "1 of 2 converged" in str(many)
    traced = []
    shapes = jax.eval_shape(lambda f: traced.append(str(f)) or f, fit)
    for text in (*traced, str(shapes), str(jax.tree.map(lambda _: None, fit))):
        assert "residuals=" in text


def test_sensitivities(sample):
    risk = risk_of(sample)
    assert ["10Y", "-3,400", 20 * "#" + "|"] in rows(risk)
    assert ["total", "1,100", "1,100"] in rows(risk)
    undetermined = dataclasses.replace(risk, status=js.Status.UNDETERMINED)
    assert str(undetermined) == repr(undetermined)


def test_vegas_too_small_to_print_count_in_the_total(sample):
    risk, values = risk_of(sample), np.full(len(sample.vol_labels), 0.25)
    values[0] = 100.75
    risk = dataclasses.replace(risk, vega=js.Buckets(values, *risk.vega._labels))
    assert Page(risk._repr_html_()).table("at all strikes")["total", "total"] == "164"


def test_users_text_stays_text(sample):
    risk = dataclasses.replace(risk_of(sample), trades={HOSTILE: risk_of(sample)})
    for result in (contents_of(sample).market, risk, js.Table({"id": [HOSTILE], "npv": [1.0]})):
        page = Page(result._repr_html_())
        assert SPELLED in str(result)
        assert SPELLED in page.text
        assert "script" not in dict(page.tags)
