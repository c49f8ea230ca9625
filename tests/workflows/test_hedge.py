"""Hedges, against the risk of the files that they write and against plain least squares."""

import csv
import dataclasses
import io
import itertools
import json
import shutil

import jax
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from typer.testing import CliRunner

import jaxswap as js
from jaxswap.cli.app import app
from jaxswap.core.progress import withheld_notes
from jaxswap.market.hedge_instruments import caps, curve_instruments
from jaxswap.market.trade_rows import rows_of, scaled_row
from jaxswap.present.trade_table import trade_table, write_trades
from jaxswap.risk.hedge_buckets import assumed_covariance, grid_of, historical_covariance
from jaxswap.risk.hedging import hedge_amounts
from tests.support import DATA, close, no_compilation

pytestmark = pytest.mark.slow


def swap(tenor, notional=1e7, **terms):
    row = {"id": f"{tenor} swap", "product": "swap", "type": "payer", "tenor": tenor}
    return row | {"strike": "ATM", "notional": notional, **terms}


def option(expiry, tenor, strike="ATM", notional=1e7, **terms):
    row = swap(tenor, notional, id=f"{expiry}{tenor}", product="european", strike=strike)
    return row | {"expiry": expiry, **terms}


def straddle(expiry, tenor):
    return option(expiry, tenor, product="straddle", type="")


BOOK = [
    option("10Y", "10Y", "ATM+100", 25e6, desk="a"),
    option("6Y", "8Y", 0.0225, -40e6, type="receiver", desk="b"),
    swap("8Y", id="hedge 10Y swap", strike=0.02, desk="a"),
]


@pytest.fixture(scope="module")
def hedged(sample):
    return js.hedge(sample, BOOK, "bachelier")


def by_bucket(market, rows):
    return grid_of(market).of(js.price_book(market, rows, "bachelier").risk())


def test_the_written_trades_cancel_every_bucket_but_not_the_smile(sample, hedged, tmp_path):
    hedged.save(path := tmp_path / "hedge.csv")
    with withheld_notes() as notes:
        priced = js.price_book(sample, path, "bachelier")
    assert not notes
    assert "hedge 10Y swap (2)" in priced.trades.ids
    close(priced.total, hedged.cost, 1e-12)
    book = by_bucket(sample, BOOK)
    close(grid_of(sample).of(priced.risk()), -book, atol=1e-7 * np.abs(book).sum())
    assert max(hedged.left.values()) < 1e-6
    wing = ("10Y", "10Y", 100.0)
    assert hedged.after.vega[wing] == pytest.approx(hedged.before.vega[wing])
    assert hedged.before.vega[wing] > 1e4
    assert "Smile risk is not hedged" in str(hedged)


def test_the_combined_file_has_the_risk_that_is_reported_as_left(sample, tmp_path):
    result = js.hedge(sample, BOOK, "bachelier", max_trades=3)
    assert 0.01 < result.left["total"] < 0.9
    for suffix in (".csv", ".xlsx", ".json"):
        result.save_combined(path := tmp_path / f"all{suffix}")
        priced = js.price_book(sample, path, "bachelier")
        assert priced.trades.columns["desk"] == ["a", "b", "a", "", "", ""]
        close(priced.total, result.after.npv, atol=1e-6)
    risk = priced.risk()
    for name in ("theta", "delta", "vega"):
        close(*(np.asarray(getattr(x, name)) for x in (risk, result.after)), atol=1e-6)


def test_a_new_book_compiles_nothing(sample):
    js.hedge(sample, BOOK, "bachelier")
    with no_compilation():
        js.hedge(sample, [option("2Y", "5Y"), swap("3Y")], "bachelier", max_trades=2)
        js.hedge(sample, [swap("3Y")], "bachelier", with_trades=[swap("2Y"), swap("5Y")])


def test_a_book_is_its_own_hedge(sample):
    paid = {"premium": 1e5, "premium_date": "2025-02-21"}
    stepped = {"notionals": [3e7, 2e7, 1e7], "notional": "", "strike": 0.03}
    book = [BOOK[0] | paid, BOOK[1], swap("3Y", **stepped)]
    result = js.hedge(sample, book, "bachelier", with_trades=book)
    close(list(result.amounts.values()), [-1, -1, -1], 1e-9)
    close(result.after.npv, 0, atol=1e-3)


def test_a_few_sensible_trades_get_the_least_squares_amounts(sample):
    book, offered = [option("4Y", "12Y", "ATM+25")], [swap("10Y"), straddle("5Y", "10Y")]
    result = js.hedge(sample, book, "bachelier", with_trades=offered)
    risk, covariance = by_bucket(sample, book), assumed_covariance(grid_of(sample))
    columns = np.stack([by_bucket(sample, [row]) for row in offered], axis=1)
    best = np.linalg.solve(columns.T @ covariance @ columns, -columns.T @ covariance @ risk)
    close(list(result.amounts.values()), best, 1e-9)
    left = risk + columns @ best
    close(result.left["total"] ** 2, left @ covariance @ left / (risk @ covariance @ risk), 1e-8)
    assert abs(result.after.delta.total) < 0.2 * abs(result.before.delta.total)


@pytest.mark.parametrize(
    ("book", "offered", "message"),
    [
        ([option("10Y", "10Y")], [swap("10Y"), swap("20Y")], "vega, at 10Y x 10Y: none has any"),
        ([swap("30Y")], [swap("2Y")], "100% of the book's delta, at 30Y: none has delta near"),
        ([swap("30Y"), swap("2Y", 1e8)], [swap("2Y")], "of the book's delta, at 30Y"),
        ([straddle("20Y", "20Y")], [swap("30Y"), straddle("1Y", "1Y")], "vega, at 20Y x 20Y"),
    ],
)
def test_risk_that_is_out_of_reach_is_named(sample, book, offered, message):
    with pytest.raises(js.InputError, match=f"(?s){message}.*`best_fit`"):
        js.hedge(sample, book, "bachelier", with_trades=offered)
    result = js.hedge(sample, book, "bachelier", with_trades=offered, best_fit=True)
    assert 0.2 < result.left["total"] < 1


@pytest.mark.parametrize("count", [0, -1, 2.5, True, "3"])
def test_the_count_of_trades_is_checked(sample, count):
    with pytest.raises(js.InputError, match="`max_trades` is"):
        js.hedge(sample, BOOK, "bachelier", max_trades=count)


def test_a_book_with_no_risk_has_no_hedge(sample):
    result = js.hedge(sample, [swap("5Y", 0)], "bachelier")
    assert (result.trades, result.cost, result.left["total"]) == ([], 0, 0)
    assert "None." in str(result)


def test_few_trades_are_the_best_of_all_subsets():
    """Forward selection alone takes the middle bucket first, and keeps it."""
    times = np.log([2.0, 5, 8, 12, 30])
    covariance, book = np.exp(-0.15 * np.abs(times[:, None] - times)), np.array([1, 0, 0.2, 0, 1])

    def variance(subset):
        block, cross = covariance[np.ix_(subset, subset)], covariance[list(subset)] @ book
        return book @ covariance @ book - cross @ np.linalg.solve(block, cross)

    for most in (1, 2, 3):
        amounts = hedge_amounts(book, np.eye(5), covariance, np.zeros(5, bool), most)
        assert tuple(np.flatnonzero(amounts)) == min(
            itertools.combinations(range(5), most), key=variance
        )


def test_instruments_that_are_nearly_alike_do_not_offset_each_other():
    """As the straddles of a model with few parameters, beside vega that is not of that model."""
    places = np.linspace(0, 1, 30)
    columns = np.exp(-np.outer(places, np.linspace(0.5, 2, 12)))
    book, is_vega = columns[:, 3] + (np.arange(30) == 9), np.ones(30, bool)
    exact = np.linalg.lstsq(columns, -book, rcond=None)[0]
    amounts = hedge_amounts(book, columns, np.eye(30), is_vega)
    assert np.abs(exact).sum() > 1e3
    assert np.abs(columns * amounts).sum() <= 3 * np.abs(book).sum()
    assert np.linalg.norm(book + columns @ amounts) < 1


def test_a_history_gives_the_variance_of_its_moves_shrunk(sample):
    days = js.load_history(js.sample_path("history"))[-4:]
    grid, place = grid_of(sample), sample.curve_labels.index("10Y")
    covariance = historical_covariance(grid, days, sample)
    moves = 1e4 * np.diff([np.asarray(day.curve_rates)[place] for day in days])
    close(covariance[place, place], np.mean(moves**2), 1e-9)
    assert np.linalg.eigvalsh(covariance).min() > 1e-6
    result = js.hedge(sample, [swap("10Y")], "bachelier", with_trades=[swap("7Y")], history=days)
    size, other = result.before.delta["10Y"], sample.curve_labels.index("7Y")
    close(
        result.after.delta["7Y"], -size * covariance[place, other] / covariance[other, other], 1e-6
    )
    with pytest.raises(js.InputError, match="two markets or more"):
        js.hedge(sample, BOOK, "bachelier", history=days[:1])


@pytest.mark.parametrize("name", ["eur", "usd"])
def test_a_real_book_is_written_as_the_same_trades(name, tmp_path):
    market = js.load_market(folder := DATA / "real_book" / name)
    trades = js.load_trades(folder / "trades.csv", market)
    rows = [scaled_row(row, 1.0) for row in rows_of(trades, market)]
    write_trades(trade_table(rows), path := tmp_path / "again.csv")
    again = js.load_trades(path, market)
    assert jax.tree.structure(again) == jax.tree.structure(trades)
    for new, old in zip(*map(jax.tree.leaves, (again, trades)), strict=True):
        np.testing.assert_array_equal(new, old)
    assert not any(row["expiry"][-1:].isalpha() for row in trade_table(rows).to_records())


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(-0.3, 0.6), st.floats(1e-3, 1e12) | st.just(123.456))
def test_numbers_are_read_back(sample, strike, notional):
    row = swap("1Y", notional, strike=strike)
    text = trade_table([row]).to_csv()
    [back] = rows_of(js.load_trades(list(csv.DictReader(io.StringIO(text))), sample), sample)
    close([back["strike"], back["notional"]], [strike, notional], 1e-15)


def test_the_command_writes_trades_and_protects_the_book(sample, hedged, tmp_path):
    (book := tmp_path / "book.csv").write_text(trade_table(BOOK).to_csv() + "bad,cms\n")
    (few := tmp_path / "few.csv").write_text(trade_table([swap("10Y")]).to_csv())

    def run(*more):
        words = ["hedge", js.sample_path(), book, "--model", "bachelier", "--skip-bad", *more]
        return CliRunner().invoke(app, list(map(str, words)))

    result = run("--format", "csv", "--out", workbook := tmp_path / "hedge.xlsx")
    assert (result.exit_code, result.stdout) == (3, hedged.tables["trades"].to_csv())
    assert len(js.load_trades(workbook, sample, sheet="trades")) == len(hedged.trades)
    assert "--best-fit" in run("--with", few).stderr
    assert (
        json.loads(run("--with", few, "--best-fit", "--format", "json").stdout)["left"]["vega"] == 1
    )
    assert "an input of this run" in run("--with", few, "--best-fit", "--combined", book).stderr


CURVE = """Tenor,Instrument,Index,Rate (%)
6M,deposit,,2.095
3x9,fra,,2.08
1Y,swap,,2.09
18M,swap,,2.1
2030-04-23,swap,,2.3
10Y,swap,,2.62
3M,deposit,3M,2.02
2026-03,future,3M,2.01
2Y,swap,3M,2.03
15Y,swap,3M,2.7
15Y,basis,,0.06
"""


@pytest.fixture(scope="module")
def three_curves(tmp_path_factory):
    shutil.copytree(DATA / "real_book/eur", folder := tmp_path_factory.mktemp("eur") / "market")
    (folder / "euribor6m.csv").write_text(CURVE)
    (folder / "caps.csv").write_text("Maturity,ATM,2%,3%\n2Y,60,60,62\n5Y,66,65,68\n")
    with (folder / "market.toml").open("a") as file:
        file.write('[[cap_vols]]\nfile = "caps.csv"\nunit = "bp"\n')
    return js.load_market(folder)


def loaded(market, instruments):
    rows = [
        {"type": "", **row, "id": f"{name} {k}"}
        for name, legs in instruments
        for k, row in enumerate(legs)
    ]
    with withheld_notes() as notes:
        trades = js.load_trades(rows, market)
    assert not notes
    return trades


def test_each_instrument_has_only_its_own_quotes_delta(three_curves):
    market = dataclasses.replace(three_curves, _fixings={}, _caps=None)
    instruments = curve_instruments(market)
    risks = js.price_book(market, loaded(market, instruments), "bachelier").risk(per_trade=True)
    for label, (name, legs) in zip(market.curve_labels, instruments, strict=True):
        parts = [risks.trades[f"{name} {k}"] for k in range(len(legs))]
        close([x.npv for x in parts], 0, atol=1e-14)
        delta = sum(np.asarray(x.delta) for x in parts)
        close(sum(x.delta[label] for x in parts), np.abs(delta).sum(), 1e-8)


def test_caps_and_a_rate_that_is_set_today(three_curves):
    market = three_curves
    strikes = [row["strike"] for row in rows_of(loaded(market, caps(market)), market)]
    quoted = np.asarray(market.cap_quotes.swaptions.strike)
    close(strikes, quoted[[label[1] == "cap ATM" for label in market.cap_labels]], 1e-12)
    deposit = curve_instruments(market)[market.curve_labels.index("6M deposit")]
    flows = js.cashflows(market, loaded(market, [deposit])).to_records()
    assert [x["fixed"] for x in flows if x["leg"] == "floating"] == [False]


def test_each_currency_is_hedged_in_its_own(sample, tmp_path):
    (tmp_path / "zero.csv").write_text("Tenor,Zero rate (%)\n1Y,4\n2Y,4.1\n5Y,4.2\n10Y,4.4\n")
    settings = 'date = 2024-02-21\nconvention = "EUR-EURIBOR-6M"\n[curve]\nfile = "zero.csv"\n'
    nok = '{ base = "EUR-EURIBOR-6M", name = "NOK-NIBOR-6M" }'
    (tmp_path / "nok.toml").write_text(settings.replace('"EUR-EURIBOR-6M"', nok))
    members = {"EUR": sample, "NOK": js.load_market(tmp_path / "nok.toml")}
    markets = js.Markets(members, "EUR", {"EUR": 1.0, "NOK": 0.09})
    book = [swap("10Y", currency="EUR"), swap("4Y", currency="NOK", strike=0.03)]
    result = js.hedge(markets, book, "bachelier")
    assert result.amounts["EUR 10Y swap"] == -1e7
    assert result.left["total"] < 1e-6
    result.save_combined(path := tmp_path / "all.csv")
    delta = js.price_book(markets, path, "bachelier").risk().delta
    close(np.asarray(delta), np.asarray(result.after.delta), atol=1e-8)
    with pytest.raises(js.InputError, match="NOK: the instruments cannot offset 100%"):
        js.hedge(markets, book, "bachelier", with_trades=book[:1])
