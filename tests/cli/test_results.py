"""Exported results: the user's columns, terms, vols, risk, subtotals and files."""

import csv
import datetime
import io
import json

import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import given, seed, settings, strategies as st

import jaxswap as js
from jaxswap.present.records import as_json as json_text
from jaxswap.present.subtotals import subtotals, without_clashes
from jaxswap.present.table import IsoDate, Table
from tests.cli.test_command import MARKET, as_json, run
from tests.io.foreign import BY_CONVENTION, fixed, floating, portfolio, strata, trade
from tests.support import DATA, close, no_compilation

pytestmark = pytest.mark.slow

HOSTILE = ["=cmd|' /C calc'!A0", "+1", "#N/A", "a\x1b[2J\x07b", "2024-02-21", "007"]
BOOK = [
    ["id", "product", "type", "position", "expiry", "tenor", "strike", "notional", "settlement"],
    ["swaption", "payer", "long", "10Y", "10Y", "ATM", "25m", "physical"],
    ["swaption", "receiver", "short", "1Y", "30Y", "ATM+50", "10m", "par yield"],
    ["straddle", "", "long", "5Y", "5Y", "2.25%", "40m", "physical"],
    ["cap", "", "short", "1Y", "5Y", "3.25%", "50m", ""],
    ["swap", "receiver", "long", "", "7Y", "2.5%", "30m", ""],
    ["swaption", "payer", "long", "1M", "2Y", "0.1%", "5m", "physical"],
]
DESKS = ["flow", "exotics", "flow", "", "exotics", "flow"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    rows = [[*BOOK[0], "Book", "NPV", "=note"]]
    rows += [[x, *row, desk, "1", x] for x, row, desk in zip(HOSTILE, BOOK[1:], DESKS, strict=True)]
    path = tmp_path_factory.mktemp("results") / "book.csv"
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


@pytest.fixture(scope="module")
def book(sample, path):
    return js.price_book(sample, path, "bachelier")


def test_columns_follow_their_trades_past_bad_rows(sample):
    swap = {"product": "swap", "type": "payer", "tenor": "5Y", "strike": 0.03, "notional": 1e6}
    rows = [swap | {"book": "a", "Margin": 3}, swap | {"book": "bad", "tenor": "x"}, swap]
    trades = js.load_trades(
        [*rows, swap | {"book": "d"}], sample, skip_bad=True, ignore_columns=["margin"]
    )
    assert trades.columns == {"book": ["a", "", "d"], "Margin": ["3", "", ""]}
    flows = js.cashflows(sample, trades).columns
    assert dict(zip(flows["id"], flows["book"], strict=True)) == {
        "row 1": "a",
        "row 3": "",
        "row 4": "d",
    }


def test_other_systems_name_their_counterparties(sample, tmp_path):
    swap = trade(LegData=[fixed(), floating()]).replace("\n", "")
    start, end = swap.index("<Envelope"), swap.index("<SwapData")
    envelope = (
        "<Envelope><CounterParty>{}</CounterParty><NettingSetId>N</NettingSetId><PortfolioIds>"
        "<PortfolioId>p</PortfolioId><PortfolioId>q</PortfolioId></PortfolioIds>"
        "<AdditionalFields><desk>flow</desk></AdditionalFields></Envelope>"
    )
    first, twin = (swap[:start] + envelope.format(name) + swap[end:] for name in "XY")
    bare = (swap[:start] + swap[end:]).replace('id="a"', 'id="b"')
    (file := tmp_path / "ore.xml").write_text(portfolio(first + twin + bare))
    assert js.load_trades(file, sample, skip_bad=True).columns == {
        "counterparty": ["X", ""],
        "netting_set": ["N", ""],
        "portfolio": ["p;q", ""],
        "desk": ["flow", ""],
    }
    (file := tmp_path / "strata.csv").write_text(
        strata(BY_CONVENTION | {"Counterparty": "X", "Desk": "flow"})
    )
    assert js.load_trades(file, sample).columns == {"Counterparty": ["X"], "Desk": ["flow"]}


def test_terms_come_after_the_five_value_columns(book):
    column = book.table.columns
    assert list(column)[:5] == ["id", "npv", "forward", "strike", "annuity"]
    assert column["product"] == ["swaption", "swaption", "straddle", "cap", "swap", "swaption"]
    assert column["side"] == ["payer", "receiver", "", "cap", "receiver", "payer"]
    assert column["position"] == [row[2] for row in BOOK[1:]]
    assert column["settlement"] == [row[-1] for row in BOOK[1:]]
    assert column["expiry"][:5] == ["2034-02-21", "2025-02-21", "2029-02-21", None, None]
    assert (column["start"][4], column["end"][4]) == ("2024-02-23", "2031-02-24")
    assert (column["NPV (input)"], column["Book"]) == (["1"] * 6, DESKS)
    close(column["premium_bp"][1], -1e4 * column["npv"][1] / 10e6, rtol=1e-15)


def test_a_flat_vol_is_implied_back(sample, book):
    column = js.price_table(js.Bachelier(0.0085), sample, book.trades).columns
    close(column["vol_bp"][:4], 85.0, rtol=1e-11)
    # A swap has none, and an option this deep in the money has no time value to tell it by.
    assert column["vol_bp"][4:] == [None, None]


def test_a_premium_still_to_pay_is_in_neither_vol_nor_bp(sample):
    option = {"type": "payer", "expiry": "1Y", "tenor": "5Y", "strike": 0.03, "notional": -1e6}
    rows = [option, option | {"premium": 2e4, "premium_date": "2025-02-21"}]
    column = js.price_book(sample, rows, "bachelier").table.columns
    assert column["npv"][1] > column["npv"][0] + 1.9e4
    close(*zip(column["vol_bp"], column["premium_bp"], strict=True), rtol=1e-11)


def test_each_trades_risk_is_that_of_its_ladders_and_of_bumps(sample, book, path):
    result, each = book.with_risk(), book.risk(per_trade=True).trades.values()
    column = result.table.columns
    close(column["delta"], [x.delta.total for x in each], rtol=1e-10)
    close(column["vega"], [x.vega.total for x in each], rtol=1e-10, atol=1e-9)
    close(column["theta"], [x.theta for x in each], atol=1e-7)
    close(np.asarray(result.risk.vega), sum(np.asarray(x.vega) for x in each), atol=1e-8)
    value, rates = js.Revaluation(sample.cube(), sample, book.trades), sample.curve_rates
    close(column["delta"], (value(rates + 1e-8) - value(rates - 1e-8)) * 5e3, rtol=1e-5)
    rows = pandas.read_csv(path, dtype=str, keep_default_na=False).iloc[[4, 3, 0]]
    with no_compilation():
        js.price_book(sample, rows, "bachelier").with_risk()


def test_subtotals_have_each_groups_own_risk(sample, path):
    record = as_json("price", MARKET, path, "--model=bachelier", "--risk", "--by=BOOK")
    assert [(x["Book"], x["trades"]) for x in record["subtotals"]] == [
        ("", 1),
        ("exotics", 2),
        ("flow", 3),
    ]
    rows = pandas.read_csv(path, dtype=str, keep_default_na=False).query("Book == 'flow'")
    alone, row = js.price_book(sample, rows, "bachelier").risk(), record["subtotals"][2]
    totals = [alone.npv, alone.theta, alone.delta.total, alone.vega.total]
    close([row[name] for name in ("npv", "theta", "delta", "vega")], totals, rtol=1e-9)
    delta = {x["quote"]: x["delta"] for x in record["subtotal_delta"] if x["Book"] == "flow"}
    close([delta.get(label, 0) for label in alone.delta], alone.delta, atol=1e-8)
    grid = [x for x in record["subtotal_vega"] if x["Book"] == "flow"]
    close([x["vega"] for x in grid], [alone.vega_grid[x["expiry"], x["tenor"]] for x in grid], 1e-9)
    close(sum(x["vega"] for x in grid), alone.vega.total, rtol=1e-9)
    assert "trades" not in record["risk"]


def test_several_currencies_keep_the_tables_order():
    folders = [str(DATA / "real_book" / name) for name in ("usd", "eur")]
    markets = js.load_markets({"markets": folders, "currency": "USD", "fx": {"EURUSD": 1.16}})
    swap = {"product": "swap", "type": "payer", "tenor": "5Y", "strike": 0.02}
    terms = [("EUR", "a", 1e6), ("USD", "b", 2e6), ("EUR", "b", 3e6)]
    rows = [swap | {"currency": code, "book": name, "notional": x} for code, name, x in terms]
    books = js.price_book(markets, rows, "bachelier")
    column, result = books.table.columns, books.with_risk()
    assert list(column)[:7] == [
        "id",
        "currency",
        "npv",
        "forward",
        "strike",
        "annuity",
        "converted",
    ]
    assert books.columns == {"book": ["a", "b", "b"]}
    npv, delta = column["npv"], result.table.columns["delta"]
    close(books.subtotals("book").columns["npv"], [1.16 * npv[0], npv[1] + 1.16 * npv[2]], 1e-14)
    close([delta[2], sum(delta)], [3 * delta[0], result.risk.delta.total], rtol=1e-12)


def test_a_workbook_has_real_numbers_and_dates_and_inert_text(book, path, tmp_path):
    run("price", MARKET, path, "--model=bachelier", "--risk", "--out", out := tmp_path / "a.xlsx")
    (result := book.with_risk()).save(saved := tmp_path / "b.xlsx")
    sheets, same = (openpyxl.load_workbook(file) for file in (out, saved))
    assert sheets.sheetnames == ["summary", *result.tables]
    assert all(list(sheet.values) == list(same[sheet.title].values) for sheet in sheets)
    assert dict(sheets["summary"].values).items() >= book.about.items()
    cells = {column[0].value: column[1:] for column in sheets["trades"].columns}
    spelled = [(text.replace("\x1b", "\\x1b").replace("\x07", "\\x07"), "s") for text in HOSTILE]
    for heading in ("id", "=note"):
        assert [(cell.value, cell.data_type) for cell in cells[heading]] == spelled
    assert not any(x.data_type == "f" for sheet in sheets for row in sheet.rows for x in row)
    assert cells["expiry"][0].value == datetime.datetime(2034, 2, 21)
    frame = pandas.read_excel(out, "trades")
    close(frame["vega"], result.table.columns["vega"], rtol=1e-15)
    assert frame["end"].dtype.kind == "M"


@pytest.mark.parametrize(
    ("job", "key", "dated"),
    [("curve", "pillars", "date"), ("cashflows", "cashflows", "end"), ("calibrate", "quotes", "")],
)
def test_every_command_writes_what_it_prints(book, path, tmp_path, job, key, dated):
    more = {"cashflows": [path], "calibrate": ["--model=bachelier"]}.get(job, [])
    record = as_json(job, MARKET, *more, "--out", out := tmp_path / "a.xlsx")
    sheets = pandas.read_excel(out, None)
    assert len(sheets[key]) == len(record[key])
    assert not dated or sheets[key][dated].dtype.kind == "M"
    assert record["market"] == sheets["summary"]["value"][0] == book.about["market"]
    screen = run(job, MARKET, *more, "--out", out := tmp_path / "a.csv").stdout
    assert record["market"] in screen.splitlines()[0]
    assert out.read_text("utf-8").splitlines()[0].count(",") == len(record[key][0]) - 1


def test_the_csv_of_prices_says_what_made_it(book, path):
    arguments = ("price", MARKET, path, "--model=bachelier", "--format=csv")
    for more in ([], ["--risk"], ["--by=product"]):
        *_, row = csv.DictReader(io.StringIO(run(*arguments, *more).stdout))
        assert list(row.items())[-3:] == list(book.about.items())
        assert row["product"] == "swaption"


def test_what_cannot_be_done_is_refused_before_the_work(path, tmp_path):
    arguments, before = ("price", MARKET, path, "--model=bachelier"), path.read_bytes()
    error = run(*arguments, "--by=desk", code=2).stderr
    assert "--by names 'desk', but there is no such column; choose from Book, NPV" in error
    assert "Pricing" not in error
    assert "must end in one of" in run(*arguments, "--out", tmp_path / "a.xls", code=2).stderr
    assert "an input of this run" in run(*arguments, "--out", path, code=2).stderr
    assert path.read_bytes() == before


HEADINGS = st.sampled_from(["npv", "NPV", "npv (input)", "trades", "%s", '"', "book"])
CELLS = st.none() | st.floats() | st.integers() | st.booleans() | st.text(max_size=4)


@seed(0)
@settings(max_examples=100, deadline=None)
@given(st.dictionaries(HEADINGS, st.tuples(CELLS, CELLS).map(list), min_size=1))
def test_no_heading_or_cell_is_lost(columns):
    renamed = without_clashes(["npv", "trades"], columns)
    assert list(renamed.values()) == list(columns.values())
    assert not {"npv", "trades"} & {name.casefold() for name in renamed}
    table = Table(columns | {"day": [IsoDate("2024-02-21"), None]})
    expected = json.loads(json.dumps(table.to_records()), parse_constant=lambda _: None)
    assert json.loads(json_text({}, {"rows": table}))["rows"] == expected
    texts = {name: list(map(str, column)) for name, column in columns.items()}
    assert sum(subtotals(texts, list(texts), {"npv": [1, 2]}).columns["npv"]) == 3
