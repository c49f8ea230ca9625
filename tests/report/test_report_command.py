"""`jaxswap report`."""

import json
import os

import numpy as np
import pytest

import jaxswap as js
from jaxswap.workflows import fitting, report
from tests.cli.test_command import run
from tests.report.made_up import Page, fit_to
from tests.support import DATA

MARKET, TRADES = js.sample_path("market.toml"), DATA / "europeans.csv"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page_of(*arguments, code=0):
    result = run("report", *arguments, "--out", "page.html", code=code)
    assert result.stdout == f"Wrote {os.path.abspath('page.html')}\n"
    with open("page.html", encoding="utf-8") as file:
        return Page(file.read())


def assert_agrees_with_price(page, trades, model, *options):
    arguments = ("price", MARKET, trades, "--model", model, *options, "--format", "json")
    priced, prices = json.loads(run(*arguments).stdout), page.table("Present value")
    assert all(prices[x["id"], model] == f"{x['npv']:,.0f}" for x in priced["trades"])
    if "risk" in priced:
        for name, cell in (("delta", ("total", "delta")), ("vega", ("total", "total"))):
            total = sum(row["value"] for row in priced["risk"][name])
            assert page.table(name.capitalize())[cell] == f"{total:,.0f}"


def test_a_failed_fit_exits_with_1_and_the_next_model_gives_the_risk(sample, monkeypatch):
    stalled = fit_to(sample.at_the_money(), js.Status.STALLED)
    monkeypatch.setattr(fitting, "calibrate", lambda *_, **__: stalled)
    page = page_of(MARKET, TRADES, "--model", "g2", "--model", "Bachelier", "--model", "G2", code=1)
    assert page.text.count("Error: the g2 fit failed") == 1
    assert "suspect quote 1Y x 20Y: 56.5 bp" in page.text
    assert "The book at the quoted vols" in page.text
    assert_agrees_with_price(page, TRADES, "bachelier", "--risk")
    assert "no model both fitted and priced" in page_of(MARKET, TRADES, "--model=g2", code=1).text


def test_the_default_models_suit_the_market(sample):
    assert report._default_models(sample) == ["bachelier", "hull-white", "sabr"]
    assert report._default_models(sample.at_the_money()) == ["bachelier", "hull-white"]


def test_a_market_without_vols_has_only_its_curves(tmp_path):
    rates = js.sample_path("swap_rates.csv").as_posix()
    text = MARKET.read_text().split("[[vols]]")[0].replace("swap_rates.csv", rates)
    (tmp_path / "market.toml").write_text(text)
    assert len(page_of(tmp_path).tables) == 1
    assert "no vol quotes" in run("report", tmp_path, TRADES, "--out=x.html", code=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MARKET, "--model", "sabr", "--model", "g9"), "must be one of bachelier"),
        ((MARKET, "--model", "g2", "--model", "g3", "--beta", 0.5), "only when fitting sabr"),
        ((MARKET, TRADES, "--model", "sabr", "--mean-reversion", 0.1), "or pricing Bermudans"),
        ((MARKET, "--mean-reversion", 30), "3% is 0.03"),
        ((MARKET, "--sheet", "book"), "only when there are trades"),
        ((MARKET, "absent.csv"), "absent.csv: No such file"),
        ((MARKET, "--out", "absent/page.html"), "no such folder"),
        ((MARKET, "--out", "book.csv"), "is not an .html file"),
    ],
)
def test_bad_input_exits_with_2_and_replaces_nothing(arguments, message, tmp_path):
    for name in ("page.html", "book.csv"):
        (tmp_path / name).write_text("old")
    assert message in run("report", "--out", "page.html", *arguments, code=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]


@pytest.mark.slow
def test_the_default_report_agrees_with_price():
    page = page_of(MARKET, trades := js.sample_path("trades.csv"))
    assert_agrees_with_price(page, trades, "bachelier", "--risk")
    assert_agrees_with_price(page, trades, "hull-white")
    assert_agrees_with_price(page, trades, "sabr")
    assert "cash is read as par yield" in page.text


@pytest.mark.slow
def test_the_first_model_gives_the_risk_with_its_options():
    options = ("--mean-reversion", 0.05)
    page = page_of(MARKET, TRADES, "--model", "hull-white", "--model", "bachelier", *options)
    assert "The book under hull-white" in page.text
    assert_agrees_with_price(page, TRADES, "hull-white", *options, "--risk")


@pytest.mark.slow
def test_a_cube_that_partly_fails_is_shown_with_its_arbitrage(sample):
    page = page_of(MARKET, "--model", "sabr", "--beta", 0.5, "--shift", -0.007, code=1)
    assert page.table("off the money")["sabr", "fit"] == "partly failed"
    assert page.table("Each smile")["10Y x 30Y", "status"] == "infeasible"
    rows = next(table_rows for _, table_rows in page.tables if "fault" in table_rows[0])
    node, _, *ends = next(row for row in rows if row[1] == "negative density")
    fit = js.calibrate_cube(sample, beta=0.5, shift=-0.007)
    assert f"RMSE {1e4 * fit.rmse:.2f} bp" in repr(fit)
    strikes = np.array(ends, float).mean() / 100 + np.array([-1e-4, 0, 1e-4])
    butterfly = sample.swaptions(*node.split(" x "), strikes)
    with pytest.warns(js.ApproximationWarning, match="a doubtful price"):
        low, centre, high = js.price(fit.model, sample.curve, butterfly)
    assert low + high < 2 * centre
