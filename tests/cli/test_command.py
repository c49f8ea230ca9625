"""The command, on the sample market."""

import csv
import io
import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxswap as js
from jaxswap.cli import demo
from jaxswap.cli.app import app
from jaxswap.cli.terminal import as_flags
from jaxswap.present.report.contents import Contents
from jaxswap.present.report.page import render
from jaxswap.workflows import fitting
from jaxswap.workflows.fitting import failure
from tests.report.made_up import fit_to
from tests.support import DATA, close, no_compilation

MARKET, MIXED = js.sample_path("market.toml"), js.sample_path("trades.csv")
TRADES = DATA / "europeans.csv"
SAVED = DATA / "models" / "v1" / "HullWhite.json"


def run(*arguments, code=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.stderr
    return result


def as_json(*arguments):
    return json.loads(run(*arguments, "--format", "json").stdout)


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "jaxswap", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "calibrate" in result.stdout
    assert "jaxlib" not in result.stderr


@pytest.mark.skipif(not hasattr(signal, "SIGPIPE"), reason="this system has no SIGPIPE")
def test_a_closed_pipe_is_not_taken_for_a_failed_fit():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        result = subprocess.run([sys.executable, "-m", "jaxswap", "--version"], stdout=pipe)
    assert result.returncode == -signal.SIGPIPE


def test_a_stalled_fit_names_options_that_the_command_has(sample):
    message = as_flags(
        failure(js.Calibration("black-karasinski", fit_to(sample, js.Status.STALLED), sample))
    )
    assert message.endswith("solution; try a larger --shift, or another --mean-reversion or model")


def test_a_process_fills_its_cache_and_survives_a_bad_one(tmp_path, monkeypatch):
    def curve(folder):
        monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
        command = [sys.executable, "-m", "jaxswap", "curve", MARKET.parent, "--format", "json"]
        result = subprocess.run(command, capture_output=True, check=True, text=True)
        assert "compilation cache" not in result.stderr
        assert ("cannot be kept on disk" in result.stderr) == folder.is_file()
        return json.loads(result.stdout)["pillars"]

    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    pillars = curve(tmp_path)
    assert (pillars[0]["quote"], pillars[0]["date"]) == ("1Y", "2025-02-24")
    entries = [entry for entry in tmp_path.rglob("*") if entry.is_file()]
    sizes = [entry.stat().st_size for entry in entries]
    assert {entry.parent.name for entry in entries} == {"jaxswap", "traces"}
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert curve(tmp_path) == pillars
    # Entries that cannot be read are written anew, so only one run pays for the damage.
    assert all(entry.stat().st_size > size / 2 for entry, size in zip(entries, sizes, strict=True))
    # No folder can be made under a file, even by root.
    assert curve(entries[0]) == pillars


def test_curve(sample):
    pillars = as_json("curve", MARKET)["pillars"]
    times = [sample.time(pillar["date"]) for pillar in pillars]
    close([pillar["discount"] for pillar in pillars], sample.curve.discount(times), rtol=1e-15)
    assert f"{pillars[-1]['discount']:.10f}" in run("curve", MARKET).stdout


@pytest.mark.slow
def test_each_model_fits_the_sample_as_a_desk_would_have_it():
    fits = {m: as_json("calibrate", MARKET, "--model", m) for m in ("hull-white", "g2", "g3")}
    assert fits["hull-white"]["rmse_bp"] <= 2.6
    assert fits["g2"]["rmse_bp"] <= 2.1
    assert fits["g3"]["rmse_bp"] <= 1.0
    for fit in fits.values():
        assert fit["converged"]
        quotes = fit["quotes"]
        assert len(quotes) == 153
        assert [(q["expiry"], q["tenor"]) for q in quotes if q["suspect"]] == [("1Y", "20Y")]
        errors = [q["model_bp"] - q["market_bp"] for q in quotes if not q["suspect"]]
        close(fit["rmse_bp"], np.sqrt(np.mean(np.square(errors))), rtol=1e-12)
        vols, reversion = fit["parameters"]["vol"]["values"], fit["parameters"]["mean_reversion"]
        assert 0.003 < np.min(vols) < np.max(vols) < 0.03
        assert np.abs(np.diff(np.log(vols), axis=0)).max() < 0.4
        assert 0 < np.min(reversion) <= np.max(reversion) < 3


def test_a_suspect_quote_is_named_and_can_be_kept():
    result = run("calibrate", MARKET, "--model", "hull-white")
    assert "suspect quote 1Y x 20Y: 56.5 bp" in result.stderr
    assert "on 152 quotes" in result.stdout
    assert (
        "on 153 quotes" in run("calibrate", MARKET, "--model=hull-white", "--keep-suspect").stdout
    )


def test_a_saved_fit_prices_as_a_fresh_one(tmp_path):
    options = ("--model", "hull-white", "--mean-reversion", 0.05)
    run("calibrate", MARKET, *options, "--save", path := tmp_path / "fit.json")
    assert js.load_model(path).mean_reversion == 0.05
    fresh = as_json("price", MARKET, TRADES, *options)
    assert as_json("price", MARKET, TRADES, "--model", path) == fresh | {"model": str(path)}
    assert fresh["model"] == "hull-white, mean_reversion 0.05"


def test_bachelier_prices_at_the_quoted_vol(sample):
    assert as_json("calibrate", MARKET, "--model", "bachelier")["rmse_bp"] < 1e-9
    trade = as_json("price", MARKET, TRADES, "--model", "bachelier")["trades"][0]
    vol = sample.quotes.values[sample.vol_labels.index(("10Y", "10Y", 0))]
    expected = 25e6 * trade["annuity"] * vol * np.sqrt(sample.time("2034-02-21") / (2 * np.pi))
    close(trade["npv"], expected, rtol=1e-12)


def test_sabr_names_the_misprint_and_fits_the_smiles(tmp_path, sample):
    arguments = ("calibrate", MARKET, "--model", "sabr", "--save", path := tmp_path / "cube.json")
    fit, result = as_json(*arguments), run(*arguments)
    assert "suspect quote 10Y x 12Y +25" in result.stderr
    assert " -47.48* " in result.stdout
    wings = [q for q in fit["quotes"] if q["offset_bp"] and not q["suspect"]]
    assert np.sqrt(np.mean([(q["model_bp"] - q["market_bp"]) ** 2 for q in wings])) < 0.15
    assert [smile["message"] for smile in fit["smiles"]] == ["converged"] * 10
    priced = as_json("price", MARKET, TRADES, "--model", "sabr")
    assert as_json("price", MARKET, TRADES, "--model", path) == priced | {"model": str(path)}
    quoted = as_json("price", MARKET, TRADES, "--model", "bachelier")
    close(priced["trades"][0]["npv"], quoted["trades"][0]["npv"], rtol=1e-12)


def test_a_smile_that_sabr_cannot_reach_is_named_and_stops_no_other():
    options = ("--model", "sabr", "--beta", 0.5, "--shift", -0.007)
    result = run("calibrate", MARKET, *options, code=1)
    assert "the smile at 10Y x 15Y, 10Y x 20Y, 10Y x 30Y: infeasible" in result.stderr
    assert result.stdout.count(" converged") == 7
    assert len(as_json("price", MARKET, TRADES, *options)["trades"]) == 5


@pytest.mark.slow
def test_cheyette_fits_level_and_skew_and_simulation_confirms_it():
    fit = as_json("calibrate", MARKET, "--model", "cheyette")
    assert len(fit["quotes"]) == fit["simulation"]["quotes"] == 254
    assert fit["rmse_bp"] < 2.2
    assert 0.02 < fit["parameters"]["skew"] < 0.05
    assert fit["simulation"]["worst_bp"] < 0.5
    assert 0 < fit["simulation"]["std_error_bp"] < 0.2
    assert "skew: +0.03" in run("calibrate", MARKET, "--model", "cheyette").stdout


def test_ids_stay_text(tmp_path):
    text = (
        TRADES.read_text().replace("payer-3m2y", "=1+1").replace("receiver-5y5y", "[red]x\x1b[0m")
    )
    (path := tmp_path / "book.csv").write_text(text)
    arguments = ("price", MARKET, path, "--model", SAVED)
    assert "[red]x\\x1b[0m" in run(*arguments).stdout
    rows = list(csv.DictReader(io.StringIO(run(*arguments, "--format", "csv").stdout)))
    assert rows[-1]["id"] == "'=1+1"
    assert as_json(*arguments)["trades"][-1]["id"] == "=1+1"


def test_bad_rows_give_no_total(tmp_path):
    (path := tmp_path / "book.csv").write_text(TRADES.read_text().replace("short", "flat"))
    result = run("price", MARKET, path, "--model", SAVED, code=2)
    assert result.stdout == ""
    assert result.stderr.count("error: ") == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("curve", "absent.toml"), "absent.toml: No such file"),
        (("curve", TRADES), "a table is not a whole market"),
        (("calibrate", MARKET, "--model", "g9"), "must be one of bachelier"),
        (("calibrate", MARKET, "--model", "g2", "--mean-reversion", 30), "3% is 0.03"),
        (("calibrate", MARKET, "--model", "g2", "--mean-reversion", "nan"), "is nan"),
        (("calibrate", MARKET, "--model", "g2", "--save", "absent/x.json"), "no such folder"),
        (("calibrate", MARKET, "--model", "g2", "--beta", 0.5), "only when fitting sabr"),
        (("calibrate", MARKET, "--model", "sabr", "--beta", 50), "beta is 50; it must be from 0"),
        (("price", MARKET, TRADES, "--model", SAVED.with_stem("Vasicek")), "makes its own curve"),
        (("price", MARKET, TRADES, "--model", MARKET), "not JSON"),
        (("price", MARKET, TRADES, "--model", SAVED, "--mean-reversion", 0), "only when fitting"),
        (("price", MARKET, TRADES, "--model", SAVED.with_stem("Bachelier")), "do not broadcast"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    assert message in run(*arguments, code=2).stderr


def test_a_failed_fit_exits_with_1_and_saves_nothing(tmp_path, monkeypatch):
    def stalled(*arguments, **options):
        fit = js.calibrate(*arguments, **options)
        return js.Fit(fit.model, fit.residuals, fit.rmse, np.int32(js.Status.STALLED), fit.steps)

    monkeypatch.setattr(fitting, "calibrate", stalled)
    options = ("--model", "hull-white", "--save", tmp_path / "fit.json", "--format", "json")
    result = run("calibrate", MARKET, *options, code=1)
    assert "stalled" in result.stderr
    assert json.loads(result.stdout)["converged"] is False
    assert not any(tmp_path.iterdir())
    assert run("price", MARKET, TRADES, "--model", "hull-white", code=1).stdout == ""


def test_risk_in_each_format(sample):
    arguments = ("price", MARKET, TRADES, "--model", "bachelier", "--risk")
    result, screen = as_json(*arguments), run(*arguments).stdout
    risk = js.price_book(sample, TRADES, "bachelier").risk()
    reverse = js.sensitivities(sample.cube(), sample, js.load_trades(TRADES, sample))
    close(
        [*reverse.delta.values(), *reverse.vega.values()],
        [*risk.delta.values(), *risk.vega.values()],
        atol=1e-9,
    )
    assert result["risk"]["delta"] == [{"quote": k, "value": x} for k, x in risk.delta.items()]
    keys = ("expiry", "tenor", "offset_bp", "value")
    vega = [dict(zip(keys, (*k, x), strict=True)) for k, x in risk.vega.items()]
    assert result["risk"]["vega"] == vega
    close(result["risk"]["npv"], result["total"], rtol=1e-13)
    assert f" {risk.delta['10Y']:,.0f} " in screen
    assert f" {risk.vega['10Y', '10Y', 100]:,.0f}\n" in screen
    rows = list(csv.DictReader(io.StringIO(run(*arguments, "--format", "csv").stdout)))
    assert [float(r["value"]) for r in rows if r["measure"] == "vega"] == list(risk.vega.values())
    assert [r["trade"] for r in rows if r["measure"] == "npv"] == [
        "",
        *(t["id"] for t in result["trades"]),
    ]


@pytest.mark.slow
def test_each_trades_gamma_adds_up_to_the_books():
    arguments = (
        "price",
        MARKET,
        TRADES,
        "--model",
        "bachelier",
        "--per-trade",
        "--gamma",
        "--vanna",
    )
    risk = as_json(*arguments)["risk"]
    for name in ("delta", "vega", "gamma", "vanna"):
        each = [[row["value"] for row in trade[name]] for trade in risk["trades"]]
        close(np.sum(each, axis=0), [row["value"] for row in risk[name]], atol=1e-9)
    total = sum(row["value"] for row in risk["gamma"])
    assert f"total gamma {total:.0f}" in run(*arguments).stdout.splitlines()


def test_bermudans_are_priced_as_desks_do_it(sample):
    option = js.load_trades(MIXED, sample).bermudans
    for model, reversion in (("bachelier", ()), ("hull-white", ("--mean-reversion", 0.05))):
        result = as_json("price", MARKET, MIXED, "--model", model, *reversion)
        method = js.Coterminal(mean_reversion=reversion[1] if reversion else 0.03)
        expected = js.price(sample.cube(), sample.curve, option, method=method)
        close(result["trades"][5]["npv"], expected[0], rtol=1e-13)
        assert result["bermudans"].endswith("co-terminal swaptions at quoted vols")


@pytest.mark.slow
def test_the_demo_ends_with_the_books_risk_and_its_report(sample, tmp_path, monkeypatch):
    def render_without_compiling(contents):
        with no_compilation():
            return render(contents)

    monkeypatch.setattr(demo, "render", render_without_compiling)
    monkeypatch.chdir(tmp_path)
    screen, trades = run("demo").stdout, js.load_trades(MIXED, sample)
    with pytest.warns(js.ApproximationWarning, match="SABRCube cannot price Bermudans"):
        from_cube = js.price(js.calibrate_cube(sample).model, sample.curve, trades)
    assert all(f" {float(npv):,.0f}\n" in screen for npv in from_cube)
    value, rates = js.Revaluation(sample.cube(), sample, trades), np.asarray(sample.curve_rates)
    assert f" {(value(rates + 1e-8) - value(rates - 1e-8)).sum() * 5e3:,.0f}\n" in screen
    assert screen.splitlines()[-3].startswith("total vega")
    assert screen.splitlines()[-1] == f"Wrote {tmp_path / 'jaxswap-demo.html'}"
    page = (tmp_path / "jaxswap-demo.html").read_text("utf-8")
    assert all(f">{float(npv):,.0f}<" in page for npv in from_cube)


def test_a_demo_that_cannot_write_its_report_does_not_fail(sample, tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "_run", lambda: Contents(sample, [], None, []))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "jaxswap-demo.html").mkdir()
    result = run("demo")
    assert "note: jaxswap-demo.html: cannot be written" in result.stderr
    assert "Wrote" not in result.stdout


def test_neither_an_input_nor_a_read_only_file_is_replaced(tmp_path):
    folder = shutil.copytree(MARKET.parent, tmp_path / "eur", copy_function=shutil.copyfile)
    os.link(folder / "atm_vols.csv", link := tmp_path / "page.html")
    (locked := tmp_path / "locked.html").write_text("kept")
    locked.chmod(0o444)
    for target, cause in ((link, "an input of this run"), (locked, "read-only")):
        before = target.read_bytes()
        for command, flag in (("calibrate", "--save"), ("report", "--out")):
            assert cause in run(command, folder, "--model=bachelier", flag, target, code=2).stderr
        assert target.read_bytes() == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="this system has no full device")
def test_a_full_disk_is_one_line_and_no_failed_fit(monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_COMPILATION_CACHE", "false")
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    command = [sys.executable, "-m", "jaxswap", "curve", MARKET, "--format", "csv"]
    with open("/dev/full", "w") as full:
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 2
    assert result.stderr.endswith(
        "\nerror: the output cannot be written: No space left on device\n"
    )
    with open("/dev/full", "w") as full:
        for arguments in (command, [*command[:3], "--help"], [*command[:3], "--version"]):
            assert subprocess.run(arguments, stdout=full, stderr=full).returncode == 2
    closed = subprocess.run(["sh", "-c", '"$@" >&-', "sh", *command], capture_output=True)
    assert (closed.returncode, closed.stderr.count(b"\n")) == (2, 1)
