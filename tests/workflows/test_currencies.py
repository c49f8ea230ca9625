"""One book in two currencies, and the command's handling of its bad rows."""

import csv
import html
import io
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxswap as js
from jaxswap.cli.app import app
from tests.support import DATA, close

pytestmark = pytest.mark.slow

BOOKS = DATA / "real_book"
TRADES = """id,currency,product,type,start,expiry,tenor,strike,notional
a,EUR,swap,receiver,2022-06-27,,10Y,2.15%,100m
b,USD,swap,payer,2023-03-20,,10Y,3.15%,100m
c,EUR,swaption,payer,,2027-10-15,10Y,2.9%,50m
"""
BAD = "d,GBP,swap,payer,,,5Y,3%,1m\ne,USD,swap,payer,,,5Y,3.15,1m\n"
# QuantLib's.
VALUES, RATES = np.array([-1852880.77, 2749472.80, 1552070.82]), np.array([1.16, 1, 1.16])


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("desk"), [str(BOOKS / x) for x in ("usd", "eur")]
    settings = f"markets = {json.dumps(names)}\ncurrency = 'USD'\n[fx]\nEURUSD = 1.16\n"
    files = {"market.toml": settings, "trades.csv": TRADES, "bad.csv": TRADES + BAD}
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def test_each_trade_is_in_its_own_currency_and_totals_are_converted(desk):
    book = js.price_book(desk, desk / "trades.csv", "bachelier")
    close(book.table.columns["npv"], VALUES, atol=0.01)
    close(book.total, VALUES @ RATES, atol=0.03)
    risk, euros = book.risk(per_trade=True), book.books["EUR"].risk(per_trade=True)
    close(risk.delta["EUR 10Y"], 1.16 * euros.delta["10Y"], rtol=1e-14)
    close(risk.trades["c"].vega["EUR 1Y", "10Y"], 1.16 * euros.vega["1Y", "10Y"], rtol=1e-14)
    close(sum(np.asarray(x.delta) for x in risk.trades.values()), risk.delta, atol=1e-8)
    assert list(risk.trades) == ["a", "b", "c"]
    assert risk.trades["b"].delta["EUR 10Y"] == 0 < risk.trades["b"].delta["USD 7Y"]
    flows = js.cashflows(book.markets, desk / "trades.csv").columns
    assert list(dict.fromkeys(zip(flows["id"], flows["currency"], strict=True)))[1] == ("b", "USD")
    with pytest.raises(js.InputError, match="a model of one currency"):
        js.price_book(book.markets, desk / "trades.csv", js.HullWhite(0.03, 0.01))


def test_the_whole_table_settles_the_order_of_dates(desk):
    def starts(*dates):
        swap = {"product": "swap", "type": "payer", "tenor": "1Y", "strike": 0.03, "notional": 1}
        rows = [swap | {"currency": code, "start": day} for code, day in dates]
        return js.cashflows(markets, rows).columns["start"]

    markets, unclear = js.load_markets(desk), ("USD", "02/03/2026")
    assert starts(unclear, ("EUR", "16/03/2026"))[0] == "2026-03-02"
    with pytest.raises(js.InputError, match="could be 2026-02-03 or 2026-03-02"):
        starts(unclear, ("EUR", "16/03/2026"), ("USD", "03/16/2026"))


def test_rates_are_turned_and_crossed():
    market = js.load_market(BOOKS / "eur")

    def rates(**fx):
        return js.load_markets({"markets": [market], "currency": "JPY", "fx": fx}).fx

    close(rates(USDEUR=0.8, USDJPY=150)["EUR"], 187.5, rtol=1e-15)
    with pytest.raises(js.InputError, match="no rate from EUR to JPY"):
        rates(EURUSD=1.2)
    with pytest.raises(js.InputError, match="follows from the other rates"):
        rates(EURJPY=180, JPYEUR=0.0055)
    with pytest.raises(js.InputError, match="the EUR that one JPY buys"):
        rates(JPYEUR=180)
    with pytest.raises(js.InputError, match="must be a positive number"):
        rates(EURJPY=float("nan"))


def run(command, desk, *options):
    model = ["--model", "bachelier"] * (command == "price")
    return CliRunner().invoke(app, [command, str(desk), str(desk / "bad.csv"), *model, *options])


def test_by_default_all_bad_rows_are_listed_and_nothing_is_priced(desk):
    result = run("price", desk)
    assert (result.exit_code, result.stdout) == (2, "")
    first, second = (x for x in result.stderr.splitlines() if x.startswith("error"))
    assert "row 5: it is in GBP" in first
    assert "row 6, column 8 (strike)" in second
    assert second.endswith("(trade 'e')")


@pytest.mark.parametrize("job", [["price"], ["price", "--risk"], ["cashflows"]], ids=" ".join)
def test_every_output_lists_what_it_skips(desk, job):
    table, lines, record = (
        run(job[0], desk, *job[1:], "--skip-bad", "--format", form)
        for form in ("table", "csv", "json")
    )
    assert {table.exit_code, lines.exit_code, record.exit_code} == {3}
    assert "it is in GBP" in table.stdout
    rows = list(csv.reader(io.StringIO(lines.stdout)))
    assert [row[0] for row in rows if row[-1]][1:] == ["d", "e"]
    assert [(x["id"], x["row"]) for x in json.loads(record.stdout)["skipped"]] == [
        ("d", 5),
        ("e", 6),
    ]


def test_the_report_lists_what_it_skips(desk, tmp_path):
    arguments = [str(BOOKS / "eur"), str(desk / "bad.csv"), "--model", "bachelier", "--skip-bad"]
    result = CliRunner().invoke(app, ["report", *arguments, "--out", str(tmp_path / "page.html")])
    assert result.exit_code == 3
    page = html.unescape((tmp_path / "page.html").read_text("utf-8"))
    assert [name for name in "abcde" if f"'{name}' is left out" in page] == ["b", "d", "e"]
