"""Small files that are easy to misread, each with its right result. All are invented."""

import numpy as np
import pytest

import jaxswap as js
from tests.io.desk import vols_of
from tests.support import DATA, close

CASES = DATA / "cases"


def market_of(case, file="market.toml"):
    return js.load_market(CASES / case / file)


def values_of(case, market="market.toml", trades="trades.csv"):
    book = js.price_book(CASES / case / market, CASES / case / trades, "bachelier")
    return dict(zip(book.trades.ids, book.table.columns["npv"], strict=True))


@pytest.mark.parametrize(
    ("case", "file", "quotes"),
    [
        ("bid-and-ask", "market.toml", {"1Y": 3.9, "5Y": 3.6, "10Y": 3.82}),
        ("ore-fedfunds-beside-sofr", "market.csv", {"ON": 4.37, "2Y": 3.62, "10Y": 3.82}),
        ("ore-repeated-key", "market.csv", {"1x7 FRA": 2.12}),
        ("tenor-beats-end-date", "market.toml", {"1W": 2.5, "1M": 2.5, "1Y": 2.5, "5Y": 2.5}),
    ],
)
def test_curve_quotes(case, file, quotes):
    market = market_of(case, file)
    rates = dict(zip(market.curve_labels, market.curve_rates.tolist(), strict=True))
    # The last case's discount factors have ten digits.
    close([100 * rates[label] for label in quotes], list(quotes.values()), atol=1e-6)


def test_futures_by_their_end_dates():
    dates = js.curve_table(market_of("future-by-end-date")).columns["date"]
    assert dates[:2] == ["2025-09-17", "2025-12-17"]


def test_one_month_futures_are_means_over_calendar_months():
    market = market_of("one-month-futures")
    days = ["2025-05-01", "2025-06-01", "2025-07-01", "2025-08-01"]
    assert js.curve_table(market).columns["date"][1:4] == days[1:]
    times = np.array(list(map(market.time, days)))
    # QuantLib's monthly SofrFutureRateHelper, to three decimals.
    forwards = market.curve.forward_rate(times[:-1], times[1:]) * 360 / 365
    close(100 * forwards, [4.307, 4.205, 4.057], atol=2e-3)


def test_vols_among_other_things():
    matrix = {("1Y", "2Y", 0): 112, ("1Y", "10Y", 0): 97, ("5Y", "2Y", 0): 96, ("5Y", "10Y", 0): 89}
    assert vols_of(market_of("stacked-parameter-blocks")) == matrix
    wings = {("1Y", "2Y", -50): 110, ("1Y", "10Y", -50): 95, ("5Y", "10Y", -50): 87}
    assert vols_of(market_of("json-cube")) == matrix | wings


@pytest.mark.parametrize("file", ["market.toml", "percent.toml"])
def test_a_unit_in_a_title_may_be_the_strikes(file):
    market = market_of("title-unit-is-the-strikes", file)
    option = market.swaptions("1Y", "5Y")
    prices = [js.price(model, market.curve, option) for model in (market.cube(), js.Black(0.29))]
    close(*prices, rtol=1e-12)
    assert {label[2] for label in market.vol_labels} == {-100, -50, 0, 50, 100}


@pytest.mark.parametrize(
    ("case", "market", "values"),
    [
        ("adjusted-end-stub", "market.toml", {"unadjusted": 6041275.01, "adjusted": 6041275.01}),
        ("ore-zero-smile", "market.txt", {"plus-50": 849478.03}),
        ("own-terms-ignored", "market.toml", {"semi-bond": 4386279.24}),
        ("own-terms-ignored", "market.toml", {"fallback-spread": 5446939.28}),
        ("true-quote-called-suspect", "market.toml", {"a": 82653.74}),
    ],
)
def test_prices(case, market, values):
    priced = values_of(case, market)
    close([priced[name] for name in values], list(values.values()), atol=0.005)


def test_a_swap_between_imm_dates(tmp_path, caplog):
    assert values_of("imm-roll")["imm"] != pytest.approx(-79761.92, abs=1000)
    assert "a stub of under a week is joined to its neighbour: row 2" in caplog.text
    header, row = (CASES / "imm-roll/trades.csv").read_text().splitlines()
    for text in (row, row.replace("2028-09-20", "3Y")):
        (path := tmp_path / "trades.csv").write_text(f"{header},roll\n{text},IMM\n")
        close(values_of("imm-roll", trades=path)["imm"], -78099.48, atol=0.005)  # QuantLib's


@pytest.mark.parametrize(
    ("case", "trades", "message"),
    [
        ("discount-column-unchecked", "", "row 3: .* zero rate of 5.98% at 2M, against 4.00%"),
        ("strikes-read-as-tenors", "", "look like strikes.* write them as 2Y"),
        ("product-ignored-beside-style", "trades.csv", "cms_tenor.*\n.*6: its payout is empty"),
        ("uncalculated-formulas", "trades.xlsx", "formula in E3 has not been calculated"),
    ],
)
def test_refusals(case, trades, message):
    with pytest.raises(js.InputError, match=message):
        values_of(case, trades=trades)


def test_a_refused_file_loads_with_column_or_ignore_columns(tmp_path):
    folder = CASES / "discount-column-unchecked"
    curve = {"file": folder / "curve.csv", "column": "zero_rate"}
    market = js.load_market({"date": "2025-04-10", "convention": "USD-SOFR", "curve": curve})
    close(market.curve_rates, 0.04, rtol=1e-14)
    ignored = ["fixed frequency", "Fixed Day Count", "Float Spread (bp)"]
    folder = CASES / "own-terms-ignored"
    book = js.price_book(folder, folder / "trades.csv", "bachelier", ignore_columns=ignored)
    close(book.table.columns["npv"], 4331823.89, atol=0.005)


def test_a_mid_curve_is_worth_what_the_plain_swaptions_leave_for_it():
    first, second, both = values_of("mid-curve-vol").values()
    close([first, both], [80581.77, 237484.07], atol=0.005)
    close(second, both - first, rtol=1e-5)


def test_a_seasoned_bermudan_is_the_one_from_its_next_call():
    folder = CASES / "seasoned-bermudan"
    book = js.price_book(folder, folder / "trades.csv", "bachelier", skip_bad=True)
    later = {"style": "bermudan", "type": "payer", "expiry": "2027-06-15", "end": "2035-06-17"}
    fresh = js.price_book(folder, [dict(later, strike=0.039, notional=1e8)], "bachelier").total
    close(book.table.columns["npv"], [4510094.99, 4510094.99, fresh, 0], atol=0.005)
    [(name, row, cause)] = book.skipped
    assert (name, row) == ("old-swap", 5)
    assert "USD-SOFR has no fixing for 2024-06-17, nor for others up to 2025-04-09" in cause


@pytest.mark.parametrize(
    ("fixing", "values"),
    [("", [226369.25, 451415.20, 1942363.68]), ("advance", [194720.95, 405380.23, 1866111.43])],
)
def test_sofr_caps_in_hull_white(fixing, values, tmp_path):
    folder = CASES / "sofr-cap-in-arrears"
    header, *rows = (folder / "trades.csv").read_text().splitlines()
    lines = [f"{header},fixing", *(f"{row},{fixing}" for row in rows)]
    (path := tmp_path / "trades.csv").write_text("\n".join(lines))
    close(js.price_book(folder, path, folder / "hw.json").table.columns["npv"], values, atol=0.005)
