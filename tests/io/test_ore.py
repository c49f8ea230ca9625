"""ORE market data files: a small one of our own, and other people's when they are at hand."""

import numpy as np
import pytest

import jaxswap as js
from tests.io.desk import vols_of
from tests.support import OUTSIDE, close, fit_recipe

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
        ("2024-02-21 IR_SWAP/RATE/EUR/2D/6M/20Y 2.8", "row 12: .* absurd"),
        ("2024-02-21 IR_SWAP/RATE/EUR/2D/6M/20Y x", "row 12, column 3"),
        ("2024-02-21 SWAPTION/RATE_NVOL/USD/1Y/5Y/ATM 0.01", "it has EUR, USD"),
        ("half a line", "row 12: 'half a line' is not a date, a key and a value"),
    ],
)
def test_a_bad_line_is_named(desk, line, message):
    with pytest.raises(js.InputError, match=message):
        js.load_market(desk.save(TEXT + line))


def load(desk, quotes, **settings):
    text = "".join(f"2024-02-21 {key} {value}\n" for key, value in quotes)
    return js.load_market({"ore": desk.save(text), **settings})


@pytest.mark.parametrize(
    ("key", "reason"),
    [
        ("IR_SWAP/RATE/EUR/2D/6M/10Y", "the first of a repeated key wins"),
        ("SWAPTION/RATE_NVOL/EUR/12M/5Y/ATM", "the first of a repeated key wins"),
        ("IR_SWAP/RATE/EUR/0D/1D/1D", "another quote covers the same days"),
        ("IR_SWAP/RATE/EUR/2D/1D/12M", "another quote covers the same days"),
        ("IR_SWAP/RATE/EUR/EONIA/2D/1D/5Y", "being on another index"),
        ("IR_SWAP/RATE/EUR/20240101/1D/20240401", "having begun"),
        ("SWAPTION/RATE_NVOL/EUR/LCH/2Y/5Y/ATM", "beside the same kind with no tag"),
        ("SWAPTION/RATE_LNVOL/EUR/2Y/5Y/ATM", "beside vols of another kind"),
    ],
)
def test_a_note_says_why_a_quote_is_not_used(desk, key, reason):
    market, clean = load(desk, [*QUOTES.items(), (key, 0.02)]), load(desk, QUOTES.items())
    assert market.curve_rates.tolist() == clean.curve_rates.tolist()
    assert vols_of(market) == vols_of(clean)
    assert any(note.endswith(f"{reason}: {key}") for note in market.notes)


LIBOR_ERA = [
    ("MM/RATE/USD/0D/1D", 0.004),
    ("IR_SWAP/RATE/USD/2D/1D/1Y", 0.005),
    ("IR_SWAP/RATE/USD/2D/3M/10Y", 0.017),
    ("SWAPTION/RATE_NVOL/USD/1Y/5Y/ATM", 0.009),
]


def test_fed_funds_and_libor_are_not_sofr(desk):
    with pytest.raises(
        js.InputError, match=r"no term deposit, future or swap for USD-SOFR.*Fed Funds"
    ):
        load(desk, LIBOR_ERA)
    market = load(desk, [*LIBOR_ERA, ("IR_SWAP/RATE/USD/USD-SOFR/2D/1D/2Y", 0.006)])
    assert (market.curve_labels, market.vol_labels) == (["2Y"], [])
    market = load(desk, LIBOR_ERA, untagged=True)
    assert (market.curve_labels, market.vol_labels) == (["ON", "1Y"], [("1Y", "5Y", 0)])


def test_tagged_vols_have_the_shift_of_their_tenor(desk):
    shifts, curve = {"2Y": 0.01, "5Y": 0.03}, list(QUOTES.items())[:6]
    vols = [(f"SWAPTION/RATE_SLNVOL/EUR/MID/1Y/{tenor}/ATM/P", 0.2) for tenor in shifts]
    lines = [(f"SWAPTION/SHIFT/EUR/MID/{tenor}", shift) for tenor, shift in shifts.items()]
    market = load(desk, curve + vols + lines)
    options, black = market.quotes.swaptions, js.Black(0.2, shift=list(shifts.values()))
    close(*(js.price(x, market.curve, options) for x in (market.cube(), black)), rtol=1e-12)


def test_a_basis_quote_is_the_difference_of_two_swaps(desk):
    quotes = [
        ("IR_SWAP/RATE/EUR/2D/3M/10Y", 0.027),
        ("BASIS_SWAP/BASIS_SPREAD/3M/6M/EUR/10Y", 1e-3),
    ]
    market = load(desk, [*list(QUOTES.items())[:3], *quotes])
    close(js.forward_rate(market.curve, market.swaptions("2024-02-21", "10Y")), 0.028, rtol=1e-12)


@pytest.mark.slow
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
    fit = fit_recipe("hull-white", market.curve, market.at_the_money().quotes)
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
    assert fit_recipe("hull-white", market.curve, market.at_the_money().quotes).converged
