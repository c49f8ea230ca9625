"""ORE market data files: a small one of our own, and other people's when they are at hand."""

import numpy as np
import pytest

import jaxswap as js
from jaxswap.calibration.recipes import fit_by_name
from tests.io.desk import vols_of
from tests.support import OUTSIDE, close

QUOTES = {
    "MM/RATE/EUR/0D/1D": 0.039,
    "IR_SWAP/RATE/EUR/2D/1D/1Y": 0.0345,
    "IR_SWAP/RATE/EUR/2D/1D/10Y": 0.0257,
    "MM/RATE/EUR/2D/6M": 0.0391,
    "FRA/RATE/EUR/6M/6M": 0.0335,
    "IR_SWAP/RATE/EUR/2D/6M/10Y": 0.0275,
    "SWAPTION/RATE_NVOL/EUR/1Y/5Y/ATM": 0.009,
    "SWAPTION/RATE_NVOL/EUR/1Y/5Y/Smile/-0.005": 0.0088,
    "SWAPTION/RATE_NVOL/EUR/1Y/5Y/Smile/0.005": 0.0093,
    "FX/RATE/EUR/USD": 1.08,
    "IR_SWAP/RATE/CHF/2D/1D/10Y": 0.012,
}
TEXT = "".join(f"2024-02-21 {key} {value}\n" for key, value in QUOTES.items())
outside = pytest.mark.skipif(not OUTSIDE.is_dir(), reason="other people's files are not here")


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        "# date, key, value\n" + TEXT.replace("2024-02-21", "20240221").replace(" ", ","),
        TEXT.replace(" ", ";").replace(".", ",").encode("utf-16"),
        TEXT.replace("0.0088", "-0.0002").replace("0.0093", "0.0003"),
    ],
    ids=["spaces", "commas", "semicolons", "spreads"],
)
def test_a_file_gives_the_market_that_its_tables_would(desk, text):
    market = js.load_market(desk.save(text, ".txt"))
    swaps = "Tenor,Type,Rate\n6M,deposit,3.91\n6x12,fra,3.35\n10Y,swap,2.75\n"
    ois = desk.table("Tenor,Rate\nON,3.9\n1Y,3.45\n10Y,2.57\n")
    same = desk.load(curve=desk.table(swaps), discount=ois)
    assert market.curve_labels == same.curve_labels
    close(*(js.curve_table(m).columns["discount"] for m in (market, same)), rtol=1e-14)
    assert vols_of(market) == {("1Y", "5Y", -50): 88, ("1Y", "5Y", 0): 90, ("1Y", "5Y", 50): 93}
    assert any("2 of 11 quotes are not used (1 FX, 1 IR_SWAP)" in note for note in market.notes)


def test_a_date_that_could_have_the_month_first(desk):
    path = desk.save(TEXT.replace("2024-02-21", "02/10/2024"))
    market = js.load_market(path)
    assert str(market.date) == "2024-10-02"
    assert "read day first, as ORE does; if it is 2024-02-10" in market.notes[0]
    assert str(js.load_market({"ore": path, "date": "2024-02-10"}).date) == "2024-02-10"


def test_one_of_several_dates(desk):
    path = desk.save(TEXT + TEXT.replace("02-21", "02-22").replace("0.009\n", "0.0091\n"))
    with pytest.raises(js.InputError, match="dated 2024-02-21, 2024-02-22"):
        js.load_market(path)
    assert vols_of(js.load_market({"ore": path, "date": "2024-02-22"}))["1Y", "5Y", 0] == 91


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2024-02-21 IR_SWAP/RATE/EUR/2D/6M/10Y 0.028", "row 12: 10Y conflicts"),
        ("2024-02-21 SWAPTION/RATE_NVOL/EUR/12M/5Y/ATM 0.01", "row 12: .* conflicts"),
        ("2024-02-21 IR_SWAP/RATE/EUR/2D/6M/20Y 2.8", "row 12: .* absurd"),
        ("2024-02-21 IR_SWAP/RATE/EUR/2D/6M/20Y x", "row 12, column 3"),
        ("2024-02-21 SWAPTION/RATE_NVOL/USD/1Y/5Y/ATM 0.01", "it has EUR, USD"),
        ("half a line", "row 12: 'half a line' is not a date, a key and a value"),
    ],
)
def test_a_bad_line_is_named(desk, line, message):
    with pytest.raises(js.InputError, match=message):
        js.load_market(desk.save(TEXT + line))


@outside
@pytest.mark.parametrize(
    ("name", "convention"),
    [
        ("ore_gbp_sonia_2025-02-10.csv", "GBP-SONIA"),
        ("ore_usd_sofr_2025-09-30.txt", "USD-SOFR"),
        ("ore_eur_2025-09-30.txt", "EUR-EURIBOR-6M"),
    ],
)
def test_real_files(name, convention):
    market = js.load_market(OUTSIDE / name)
    assert market.convention.name == convention
    assert market.suspect.mean() < 0.01
    close(market.bootstrap(market.curve_rates).residuals, 0, atol=1e-12)
    fit = fit_by_name("hull-white", market.curve, market.at_the_money().quotes)
    assert fit.converged
    assert fit.rmse < 0.1 * np.median(market.quotes.values)


@outside
def test_real_workbooks():
    curve = {"file": OUTSIDE / "cap_curves_2025-03-10.xlsx"}
    vols = {"file": OUTSIDE / "swaption_vol_data_2025-03-10.xlsx"}
    market = js.load_market(
        {"date": "2025-03-10", "convention": "USD-SOFR", "curve": curve, "vols": vols}
    )
    assert len({label[:2] for label in market.vol_labels}) == 5
    assert fit_by_name("hull-white", market.curve, market.at_the_money().quotes).converged
