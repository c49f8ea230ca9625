"""A folder of days: the sample's invented ones, how they are read, and a model's fit to each."""

import datetime
import json
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure
from matplotlib.image import imread
from typer.testing import CliRunner

import jaxswap as js
from jaxswap.cli.app import app
from jaxswap.io.ore.lines import read_lines
from jaxswap.io.tables import cells
from jaxswap.io.tables.text import Notes
from jaxswap.market.market import levels_of, subset
from jaxswap.market.moves import daily_moves, quote_moves
from jaxswap.present.history import Day, day_of, history_sections, history_tables
from jaxswap.present.table import as_text
from jaxswap.pricing.registry import recipes
from jaxswap.workflows.fitted_quotes import recipe_inputs
from tests.support import close, no_compilation

pytestmark = pytest.mark.slow

HISTORY = js.sample_path("history")
DATES = [datetime.date(2024, 2, day) for day in (19, 20, 21)]


def run(*arguments, code=0):
    result = CliRunner().invoke(app, ["history", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == code, result.stderr
    return result


@pytest.fixture(scope="module")
def days():
    return js.load_history(HISTORY)


@pytest.fixture
def folder(tmp_path):
    """The sample's last three days."""
    (folder := tmp_path / "days").mkdir()
    for path in [*HISTORY.glob("*.csv"), *(HISTORY / f"{date}.toml" for date in DATES)]:
        shutil.copyfile(path, folder / path.name)
    return folder


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def ore_day(path, date, rate=0.03):
    path.parent.mkdir(exist_ok=True)
    keys = (f"IR_SWAP/RATE/EUR/2D/6M/{years}Y" for years in (1, 2, 5))
    path.write_text("".join(f"{date} {key} {rate}\n" for key in keys))


def test_the_invented_days_are_what_their_script_writes(tmp_path):
    runpy.run_path(str(Path(__file__).parents[2] / "tools" / "invent_days.py"))["main"](tmp_path)
    for name in ("history", "next_day"):
        written, shipped = (
            {path.name: path.read_text() for path in x.iterdir()}
            for x in (tmp_path / name, js.sample_path(name))
        )
        assert written == shipped
        assert all("INVENTED" in text for name, text in shipped.items() if name.endswith("toml"))


def test_the_history_ends_at_the_sample_and_moves_as_a_market_does(days, sample):
    tomorrow = js.load_market(js.sample_path("next_day"))
    assert (len(days), days[-1].date, str(tomorrow.date)) == (21, sample.date, "2024-02-22")
    assert not any(day.suspect.any() for day in [*days, tomorrow])
    close(quote_moves(sample, days[-1], sample).joined, 0, atol=1e-15)
    moves = daily_moves(days, sample)
    assert 3e-4 < moves.rates.std() < 5e-4
    assert 0.01 < (moves.vols / levels_of(sample).vols).std() < 0.02


def test_a_clean_history_is_read_without_a_note(folder, caplog):
    assert [day.date for day in js.load_history(folder)] == DATES
    assert not caplog.messages


def test_days_come_in_any_form_and_in_order_of_date(tmp_path, caplog):
    ore_day(tmp_path / "c.txt", "2024-02-19", 0.031)
    ore_day(tmp_path / "b" / "quotes.csv", "2024-02-20", 0.032)
    ore_day(tmp_path / "named.txt", "2024-02-21", 0.033)
    ore_day(tmp_path / "tables" / "inner.txt", "2024-02-22", 0.034)
    (tmp_path / "a.toml").write_text('ore = "named.txt"')
    (tmp_path / "d.toml").write_text('ore = "tables/inner.txt"')
    ore_day(tmp_path / "friday.dat", "2024-02-23")
    rates = [float(day.curve_rates[0]) for day in js.load_history(tmp_path)]
    assert rates == [0.031, 0.032, 0.033, 0.034]
    assert f"{tmp_path}: not read, since they are not markets: friday.dat" in caplog.messages


def test_a_day_that_is_misdated_missing_or_stale_is_noted(tmp_path, caplog):
    ore_day(tmp_path / "20240131.txt", "31/01/2024", 0.031)
    ore_day(tmp_path / "20240201.txt", "01/02/2024", 0.031)
    # Written month first, this is read as the second of May.
    ore_day(tmp_path / "20240205.txt", "02/05/2024", 0.032)
    js.load_history(tmp_path)
    for words in (
        "20240205.txt is dated 2024-05-02, which is not the date in its name",
        "skips business days from 2024-02-01 to 2024-05-02",
        "the same as the day before on 2024-02-01",
        "is read day first",
        "read as EUR-EURIBOR-6M (and 2 more like it)",
    ):
        assert caplog.text.count(words) == 1, caplog.text


def test_suspect_quotes_are_counted_and_dated(caplog):
    js.load_history([js.sample_path(), js.sample_path("next_day")])
    assert caplog.messages == ["the history has 2 suspect quotes, left out, on 2024-02-21"]


def test_each_day_that_cannot_be_read_is_named(folder):
    edit(folder / "swap_rates.csv", "2024-02-19,5Y,", "2024-02-19,5Y,x")
    edit(folder / "2024-02-21.toml", "date = 2024-02-21", "date = 2024-02-22")
    with pytest.raises(js.InputError, match=r"02-19.toml: .*swap_rates.*\n.*02-21.toml: .*dated"):
        js.load_history(folder)


def test_what_is_no_history_is_refused(tmp_path, days):
    ore_day(tmp_path / "twice" / "a.txt", "2024-02-19")
    ore_day(tmp_path / "twice" / "b.txt", "2024-02-19")
    (tmp_path / "void" / "day").mkdir(parents=True)
    usd = js.load_market(Path(__file__).parents[1] / "data" / "real_book" / "usd")
    for source, cause in (
        (tmp_path / "twice", "a.txt and .*b.txt are both dated 2024-02-19"),
        (tmp_path, "twice: it holds 2 markets"),
        (tmp_path / "void", "day: it holds 0 markets"),
        (tmp_path / "void" / "day", "there is no market"),
        (tmp_path / "absent", "No such file"),
        (days[0], "a folder or a list of markets, not Market"),
        ([days[0], usd], "is a market in .*, but market . is in"),
    ):
        with pytest.raises(js.InputError, match=cause):
            js.load_history(source)


@given(st.floats(-1e3, 1e3), st.sampled_from([".0f", ".6f", ".17f", "+.4f", ".50f", ".3e"]))
def test_an_ore_value_is_read_as_any_cell_is(value, form):
    text = format(value, form)
    (line,) = read_lines("file", f"2024-02-21 MM/RATE/EUR/0D/1D {text}", None, Notes())[1]
    assert line.value == cells.quantity(text).value


def uneven(days):
    """Three days, of which one has so few quotes that on its own it is padded to another size."""
    few = [k for k, x in enumerate(days[-3].vol_labels) if x[1] in ("2Y", "5Y", "10Y")]
    return [subset(days[-3], few), *days[-2:]]


@pytest.mark.parametrize("model", ["sabr", "hull-white"])
def test_each_day_is_fitted_as_on_its_own_and_by_one_program(model, days, caplog):
    markets = uneven(days)
    js.history(markets[1:], model)
    caplog.clear()
    with no_compilation():
        result = js.history(markets, model)
    assert len(caplog.messages) == (model == "hull-white")
    rows = result.table.to_records()
    assert [row["date"] for row in rows] == list(map(str, DATES))
    for market, row in zip(markets[::2], rows[::2], strict=True):
        _, fit, fitted, _ = js.calibrate_market(market, model)
        errors = js.fit_table(fit, fitted).to_frame().eval("model_bp - market_bp")
        worst = errors.abs().idxmax()
        assert (row["status"], row["quotes"]) == ("converged", len(errors))
        assert row["worst_quote"].startswith(f"{worst[0]} x {worst[1]}")
        close([row["rmse_bp"], row["worst_bp"]], [1e4 * fit.rmse, errors[worst]], rtol=1e-7)
        if model == "sabr":
            smiles = result.tables["smiles"].to_frame().loc[row["date"]]
            expected, names = js.smile_table(fit).to_frame(), ["alpha", "rho", "nu"]
            close(smiles[names], expected[names], rtol=1e-7)
            close(row["nu 10Y x 10Y"], expected.nu["10Y", "10Y"], rtol=1e-7)
        else:
            vols = [value for name, value in row.items() if name.startswith("vol ")]
            close(vols, fit.model.vol.values, rtol=1e-7)
            close(row["mean_reversion"], fit.model.mean_reversion, rtol=1e-7)
            close(result.models[market.date].vol.values, vols)


def test_a_day_that_fails_has_its_row_and_affects_no_other(folder, days, tmp_path):
    path = folder / "2024-02-20.toml"
    path.write_text(path.read_text().rpartition("[[vols]]")[0])
    picture, book = tmp_path / "fits.png", tmp_path / "fits.xlsx"
    result = run(folder, "--model=sabr", "--format=json", "--plot", picture, "--out", book, code=1)
    assert "error: the sabr fit failed on 2024-02-20: SABR needs a smile" in result.stderr
    assert result.stderr.count("Fitting sabr") == result.stderr.count("Fitting sabr to 3 days")
    record = json.loads(result.stdout)
    assert (record["converged"], record["failed"]) == (False, ["2024-02-20"])
    first, failed, last = record["days"]
    assert failed["status"].startswith("SABR needs a smile")
    assert failed["rmse_bp"] is failed["rho 10Y x 10Y"] is None
    assert [first, last] == js.history(days[-3::2], "sabr").table.to_records()
    assert imread(picture).std() > 0
    assert book.stat().st_size
    assert "2024-02-20*" in run(folder, "--model=sabr", code=1).stdout


def test_a_warning_is_given_once_with_its_days(days, monkeypatch):
    def doubtful(name, market, **_):
        if market.date != DATES[1]:
            warnings.warn("in doubt", js.ApproximationWarning, stacklevel=1)
        return js.calibrate_market(market, name)

    monkeypatch.setattr("jaxswap.workflows.history.fit_by_name", doubtful)
    with pytest.warns(js.ApproximationWarning) as caught:
        js.history(days[-3:], "sabr")
    assert [str(x.message) for x in caught] == ["on 2024-02-19, 2024-02-21: in doubt"]


def test_the_quoted_vols_are_shown_and_drawn_by_date(days):
    result = js.history([*days[-3:-1], subset(days[-1], [])], "bachelier")
    assert repr(result) == "History(bachelier, 3 days from 2024-02-19 to 2024-02-21, 1 failed)"
    assert (list(result.models), list(result.failed)) == (DATES[:2], DATES[2:])
    quoted = [float(x.quotes.values[x.vol_labels.index(("5Y", "5Y", 0))]) for x in days[-3:-1]]
    close(result.tables["vols"].to_frame().vol[:, "5Y", "5Y"], quoted)
    assert f"{1e4 * quoted[0]:.2f}" in str(result)
    lines = {x.get_label(): x for x in result.plot("vol", ax=Figure().subplots()).lines}
    np.testing.assert_allclose(lines["5Y x 5Y"].get_ydata(), 1e4 * np.array([*quoted, np.nan]))
    with pytest.raises(js.InputError, match="errors, vol"):
        result.plot("rho")


@pytest.mark.parametrize("name", recipes())
def test_every_model_has_tables_that_fit_a_terminal(name, days):
    """Each recipe's start stands in for its fit. Its knots move by days, but not their names."""
    rows = [Day(datetime.date(2024, 1, 23), "the market has no vol quotes")]
    for market in days[::2]:
        model, errors = recipes()[name].start(recipe_inputs(market))[0], 0 * levels_of(market).vols
        rows.append(day_of(js.Fit(model, errors, 0.0, 0, 0), market, "converged"))
    frame = history_tables(rows)["days"].to_frame()
    assert frame[1:].notna().all(axis=None)
    assert {"mean_reversion", "mean_reversion 2", "vol.by_lag to 1Y"} & set(frame)
    view = history_sections(rows)["Parameters"]
    lines = "\n".join(as_text(x) for x in view if not isinstance(x, str)).split("\n")
    assert max(map(len, lines)) <= 104


def test_bad_arguments_are_refused_by_name(folder, tmp_path, days):
    for arguments, cause in (
        (["--model=hw.json"], "--model is 'hw.json'; it must be one of"),
        (["--model=sabr", "--mean-reversion=0.1"], "--mean-reversion applies only"),
        (["--model=sabr", "--plot=x.gif"], "must end in one of .png, .svg, .pdf"),
        (["--model=sabr", "--plot", tmp_path / "no" / "x.png"], "there is no such folder"),
        (["--model=sabr", "--fit-to=caps"], "no day can be fitted; on 2024-02-21: --fit-to is"),
    ):
        assert cause in run(folder, *arguments, code=2).stderr
    with pytest.raises(js.InputError, match="one currency"):
        js.history([js.load_markets({"markets": days[:1], "currency": "EUR"})], "sabr")
