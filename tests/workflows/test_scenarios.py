"""Scenarios, against pricing from scratch on each shifted market."""

import csv
import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from typer.testing import CliRunner

import jaxswap as js
from jaxswap.cli.app import app
from jaxswap.io.shocks import read_shocks
from jaxswap.risk.tails import tail_of
from tests.support import DATA, close, no_compilation

TRADES = js.sample_path("trades.csv")
SHOCKS = {
    "nothing": {},
    "up": {"rates": 50, "vols": "10%"},
    "twist": {"2Y..30Y": (20, -20), "10Y x * +100": 1},
}


def values(book):
    return np.array(book.table.columns["npv"])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["bachelier", "sabr", "hull-white"])
def test_each_is_a_new_bootstrap_and_a_new_fit(sample, model):
    trades = js.load_trades(TRADES, sample)
    result = js.scenarios(sample, trades, model, shocks=SHOCKS)
    afresh = [values(js.price_book(sample.shifted(x), trades, model)) for x in SHOCKS.values()]
    # Two searches for one minimum agree to their tolerance, 1e-9, on values of 1e6.
    close(result.trade_pnl, np.array(afresh) - afresh[0], atol=1e-2)
    risk = js.price_book(sample, trades, model).risk()
    vega = 1e3 * np.asarray(risk.vega) @ np.asarray(sample.quotes.values)
    close(result.estimate[:2], [0, 50 * risk.delta.total + vega], atol=1e-6)
    fewer = js.load_trades(pd.read_csv(TRADES)[1:], sample)
    with no_compilation():
        js.scenarios(sample, fewer, model, shocks={"ladder": {"rates": range(-35, 35)}})


@pytest.mark.slow
def test_var_is_a_quantile_of_a_historys_moves_and_the_shares_sum_to_it(sample):
    rng, days = np.random.default_rng(0), []
    levels = np.cumsum(rng.normal(0, [4, 1], (11, 2)), axis=0)
    for k, (rates, vols) in enumerate(levels):
        days.append(sample.shifted({"rates": rates, "vols": vols}).rolled(f"2024-03-{k + 1:02}"))
    trades = js.load_trades(TRADES, sample)
    result = js.scenarios(
        sample, trades, "bachelier", history=days[::-1], confidence=0.75, by="product"
    )
    moved = (sample.shifted({"rates": r, "vols": v}) for r, v in np.diff(levels, axis=0))
    base, *totals = (js.price_book(x, trades, "bachelier").total for x in (sample, *moved))
    close(result.pnl, np.array(totals) - base, atol=1e-5)
    losses = np.sort(-result.pnl)[::-1]
    close([result.var, result.expected_shortfall], [losses[2], losses[:3] @ [0.4, 0.4, 0.2]], 1e-14)
    for name, measure in itertools.product(("trades", "subtotals"), ("var", "expected_shortfall")):
        close(sum(result.tables[name].columns[measure]), getattr(result, measure), 1e-12)
    assert result.names[0] == "2024-03-02"


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=300), st.sampled_from([0.5, 0.875]))
def test_the_tail_is_numpys_quantile_and_the_mean_beyond_it(pnl, confidence):
    tail = tail_of(pnl := np.array(pnl), confidence)
    assert tail.var(pnl) == -np.quantile(pnl, 1 - confidence, method="inverted_cdf")
    eighths = np.sort(pnl).repeat(8)[: round(8 * len(pnl) * (1 - confidence))]
    close(tail.shortfall(pnl), -eighths.mean(), atol=1e-6)


@pytest.mark.slow
def test_a_failed_scenario_is_named_and_affects_no_other(sample, tmp_path):
    shocks = tmp_path / "shocks.csv"
    shocks.write_text("scenario,30Y,vols\n=up,5,\nno curve,3000,\nno vol,,-500\n")
    with pytest.warns(js.RiskWarning, match="2 of 3 scenarios failed.*'no curve', 'no vol'"):
        result = js.scenarios(sample, TRADES, "bachelier", shocks=shocks)
    assert result.failed["no curve"] == "no curve reprices the shifted quotes"
    assert result.failed["no vol"].startswith("the vol 1M x 1Y would be -416.0 bp")
    assert result.var == -js.scenarios(sample, TRADES, "bachelier", shocks={"": {"30Y": 5}}).pnl[0]
    arguments = ["scenarios", js.sample_path(), TRADES, "--model", "bachelier", "--shocks", shocks]
    run = CliRunner().invoke(app, [*map(str, arguments), "--format", "csv"], catch_exceptions=False)
    rows = list(csv.DictReader(io.StringIO(run.stdout)))
    assert run.exit_code == 1
    assert (rows[0]["scenario"], float(rows[0]["pnl"])) == ("'=up", result.pnl[0])
    assert [row["failure"] for row in rows[1:]] == list(result.failed.values())


@pytest.mark.slow
def test_a_label_may_name_its_currency():
    names = [DATA / "real_book" / x for x in ("usd", "eur")]
    markets = js.load_markets({"markets": names, "currency": "USD", "fx": {"EURUSD": 1.16}})
    swap = {"product": "swap", "type": "payer", "tenor": "10Y", "strike": 0.02, "notional": 1e8}
    rows = [swap | {"currency": code} for code in ("EUR", "USD")]
    shocks = {"both": {"10Y": 10}, "euro": {"EUR 10Y": 10, "eur fx": "-5%"}}
    result = js.scenarios(markets, rows, "bachelier", shocks=shocks)

    def worth(code, bp):
        return js.price_book(markets[code].shifted({"10Y": bp}), [swap], "bachelier").total

    euros, dollars = (np.array([worth(code, 0), worth(code, 10)]) for code in ("EUR", "USD"))
    expected = [[1.16 * euros @ [-1, 1], dollars @ [-1, 1]], [1.16 * euros @ [-1, 0.95], 0]]
    close(result.trade_pnl, expected, atol=1e-6)


def test_a_ladder_is_every_pair_of_its_steps():
    names = [x.name for x in read_shocks(js.sample_path("shocks.csv"))]
    assert len(names) == 6 + 3 * 3
    assert names[7] == "ladder: rates -50, vols +0"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenario,quote,shift\na,10Y,1\na,9.5Y,1", "row 3: the market has no quote '9.5Y'"),
        ("scenario,quote,shift\na,10Y,", "row 2: the shift '' is not"),
        ("scenario,quote,shift\n,10Y,1", "row 2: the scenario has no name"),
        ("scenario,quote,shift,unit\na,10Y,1,%", "row 1: the columns must be"),
        ("scenario,10Y,swaps\na,1,1", "row 2, column 3: the market has no quote 'swaps'"),
        ("scenario,rates\na,1;2;1", "no step twice"),
        ("scenario,fx\na,1%", "for a currency that is converted"),
        ("scenario,quote,shift", "from 1 to 100,000 scenarios"),
    ],
)
def test_a_bad_shock_is_refused_before_any_work(sample, tmp_path, text, message):
    (tmp_path / "shocks.csv").write_text(text)
    with pytest.raises(js.InputError, match=message):
        js.scenarios(sample, TRADES, "sabr", shocks=tmp_path / "shocks.csv")
