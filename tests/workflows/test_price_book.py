"""The public functions behind the command, and the choice of how Bermudans are priced."""

import json
import logging

import numpy as np
import pytest

import jaxswap as js
from jaxswap.present import risk_records
from tests.cli.test_command import MARKET, MIXED, SAVED, as_json, run
from tests.support import close, slope

pytestmark = pytest.mark.filterwarnings("ignore::jaxswap.ApproximationWarning")
BERMUDAN = 5


def bermudans_of(book):
    return next(row for row in book.plan.to_records() if "Bermudan" in row["trades"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [("bachelier", {}), ("hull-white", {}), ("hull-white", {"bermudans": "own"})],
)
def test_the_function_gives_the_commands_numbers(model, options):
    flags = [f"--{key}={value}" for key, value in options.items()]
    printed = as_json("price", MARKET, MIXED, "--model", model, "--risk", *flags)
    book = js.price_book(MARKET, MIXED, model, **options)
    risk, table = (result := book.with_risk()).risk, result.table
    assert (table.to_records(), book.total) == (printed["trades"], printed["total"])
    for name in ("delta", "vega"):
        assert [row["value"] for row in printed["risk"][name]] == [*getattr(risk, name).values()]


def test_a_named_fit_is_the_commands(sample):
    printed = as_json("calibrate", MARKET, "--model", "hull-white", "--mean-reversion", 0.05)
    result = js.calibrate_market(sample, "hull-white", mean_reversion=0.05)
    assert result.fit.model.vol.values.tolist() == printed["parameters"]["vol"]["values"]
    assert len(result.market.vol_labels) == len(printed["quotes"])


@pytest.mark.slow
def test_own_prices_bermudans_in_the_model_as_it_is(sample):
    model, trades = js.load_model(SAVED), js.load_trades(MIXED, sample)
    in_model, by_default = (
        js.price_book(sample, trades, SAVED, bermudans=x) for x in ("own", "auto")
    )
    expected = js.price(model, sample.curve, trades.bermudans)[0]
    close(in_model.table.columns["npv"][BERMUDAN], expected, rtol=1e-12)
    assert abs(by_default.table.columns["npv"][BERMUDAN] / expected - 1) > 1e-3
    assert [bermudans_of(x)["method"] for x in (in_model, by_default)] == ["Rollback", "Coterminal"]
    assert bermudans_of(by_default)["model"] == "the quoted vols"
    assert "with its parameters as they are" in str(in_model.plan)

    def value(shift):
        curve = sample.bootstrap(np.asarray(sample.curve_rates) + shift).curve
        return js.price(model, curve, trades.bermudans).sum()

    risk = js.sensitivities(model, sample, trades.bermudans, bermudans="own")
    close(risk.delta.total, 1e-4 * slope(value, 0.0, 1e-5), rtol=1e-6)


def test_own_says_when_a_model_cannot(sample):
    trades, model = js.load_trades(MIXED, sample), js.Bachelier(0.008)
    result = run("price", MARKET, MIXED, "--model", "bachelier", "--bermudans", "own", code=2)
    assert (result.stdout, "cannot price Bermudans itself" in result.stderr) == ("", True)
    for call in (js.price_table, js.sensitivities, js.Revaluation):
        with pytest.raises(js.InputError, match="Bachelier cannot price Bermudans itself"):
            call(model, sample, trades, bermudans="own")
    with pytest.raises(js.InputError, match='cannot go with bermudans="own"'):
        js.price(model, sample.curve, trades, method=js.Coterminal(), bermudans="own")
    with pytest.raises(js.InputError, match="must be one of auto, own"):
        js.price_book(sample, trades, model, bermudans="mine")


def test_prices_are_shown_before_risk_begins():
    screen = run("price", MARKET, MIXED, "--model", "bachelier", "--risk").output
    assert screen.index("\ntotal ") < screen.index("Differentiating 7 trades")


def test_progress_counts_trades(sample, caplog):
    batch = js.swaps(np.linspace(0, 5, 2000), 5, 0.03)
    with caplog.at_level(logging.INFO, "jaxswap.progress"):
        js.price_book(sample, batch, js.Bachelier(0.01))
    done = [record.done for record in caplog.records if "Pricing 2,000" in record.getMessage()]
    assert (done[0], *done[-2:]) == (0, 2000, None)
    assert len(done) > 4
    assert done[:-1] == sorted(done[:-1])


@pytest.mark.slow
def test_a_large_books_trades_leave_out_only_their_zeros(monkeypatch):
    arguments = ("price", MARKET, MIXED, "--model", "bachelier", "--per-trade", "--format", "json")
    full = json.loads(run(*arguments).stdout)["risk"]
    monkeypatch.setattr(risk_records, "_MOST_ROWS", 100)
    result = run(*arguments)
    assert "exactly 0 are left out" in result.stderr
    short = json.loads(result.stdout)["risk"]
    assert short["vega"] == full["vega"]
    for whole, part in zip(full["trades"], short["trades"], strict=True):
        assert part["vega"] == [row for row in whole["vega"] if row["value"]] != whole["vega"]


def test_the_report_is_the_commands(tmp_path):
    pages = [tmp_path / name for name in ("command.html", "function.html")]
    run("report", MARKET, MIXED, "--model", "bachelier", "--out", pages[0])
    assert js.write_report(MARKET, pages[1], MIXED, models=["bachelier"]) == []
    assert pages[0].read_text("utf-8") == pages[1].read_text("utf-8")


def test_a_saved_models_vega_says_what_it_leaves_out(caplog):
    js.price_book(MARKET, MIXED, SAVED).risk()
    assert "is not refitted, so vega is that of the Bermudans alone" in caplog.text


def test_a_mean_reversion_that_would_change_nothing_is_refused():
    with pytest.raises(js.InputError, match="`mean_reversion` applies only"):
        js.price_book(MARKET, MIXED, SAVED, bermudans="model", mean_reversion=0.2)


@pytest.mark.parametrize("name", ["bachelier", "hull-white"])
def test_a_calibration_prices_as_its_name_does(sample, name):
    result, by_name = js.calibrate_market(sample, name), js.price_book(sample, MIXED, name)
    book = js.price_book(sample, MIXED, result)
    assert (book.total, book.risk().vega.total) == (by_name.total, by_name.risk().vega.total)
    table = js.price_table(result.fit.model, sample, book.trades, bermudans="auto")
    assert table.columns == by_name.table.columns
