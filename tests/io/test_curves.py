"""Curve tables, and the market.toml that names them."""

import datetime
import math

import pytest

import jaxswap as js
from tests.io.desk import MATRIX, VOLS, rows_of, vols_of
from tests.support import close

SWAPS = "Tenor,Par rate (%)\n1Y,-0.25\n2Y,1.15\n10Y,2.75\n"
TOML = """date = 2024-02-21
convention = "EUR-EURIBOR-6M"
[curve]
file = "file1.csv"
[[vols]]
file = "file2.csv"
"""


@pytest.mark.parametrize(
    "content",
    [
        SWAPS,
        SWAPS.replace("-", "−").encode("utf-16"),
        SWAPS.replace(",", ";").replace(".", ","),
        "EUR 6M swaps\n\n" + SWAPS + "30Y,N/A\n",
        "Term,Bid,Mid,Ask\n10 YR,2.7,2.75,2.8\n12Mo,-0.3,-0.25,-0.2\n2 yr,1.1,1.15,1.2\n",
        "1Y,-0.0025\n2Y,0.0115\n10Y,0.0275\n",
        "Tenor,Rate\n1Y,(0.25%)\n2Y,115bp\n10Y,2.75 %\n24M,1.15%\n",
        "Tenor (months),Rate\n,bp\n12,-25\n24,115\n120,275\n",
        {"Swaps": rows_of(SWAPS)},
        "Term,Unit,PX_LAST\n12,MO,-0.25\n24,MO,1.15\n10,YR,2.75\n",
        SWAPS + "#20Y,2.6\nAverage,1.2\nSource:,the desk\n",
        "Start,Tenor,Rate\n2024-02-23,1Y,-0.25\nSpot,2Y,1.15\n2D,10Y,2.75\n",
        "Inputs to the zero curve\n" + SWAPS,
    ],
    ids=range(13),
)
def test_spellings_of_par_rates(desk, content):
    market = desk.load(curve=desk.table(content))
    assert market.curve_labels == ["1Y", "2Y", "10Y"]
    close(market.curve_rates, [-0.0025, 0.0115, 0.0275], rtol=1e-15)


@pytest.mark.parametrize(
    "dates",
    [
        ("2025-03-04", "2034-02-21"),
        ("04/03/2025", "21/02/2034"),
        ("3/4/2025", "2/21/2034"),
        ("04.03.2025", "21.02.34"),
        ("4-Mar-25", "21FEB2034"),
        ('"March 4, 2025"', "21st February 2034"),
        ("20250304", "2034-02-21 00:00:00"),
        ("45720", "2034/02/21"),
    ],
)
def test_spellings_of_dates(desk, dates):
    text = "Date,Discount factor\n2024-02-21,1\n{},0.965\n{},0.76\n".format(*dates)
    market = desk.load(curve=desk.table(text))
    assert market.curve_labels == ["2025-03-04", "2034-02-21"]
    close(market.curve.discount([377 / 365, 3653 / 365]), [0.965, 0.76], rtol=1e-15)


def test_zero_rates_at_times_in_years(desk):
    market = desk.load(curve=desk.table("Years,Zero\n0.5,4\n7,3\n", compounding="semiannual"))
    close(market.curve.discount([0.5, 7.0]), [100 / 102, 1000**14 / 1015**14], rtol=1e-15)
    assumed = desk.load(curve=desk.table("Years,Zero (%)\n0.5,4\n7,3\n"))
    close(assumed.curve.discount(7.0), math.exp(-0.21), rtol=1e-15)
    assert "read as continuous" in assumed.notes[0]


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("Zero rates\nYears,Rate\n2,3\n", math.exp(-0.06)),
        ("# Discount factors\nYears,Value\n2,0.94\n", 0.94),
        ("Years,Discount factor (%)\n2,94\n", 0.94),
        ("Years,Zero rate (semi-annual)\n2,3\n", 1.015**-4),
        ("Compounded annually\nYears,Zero rate\n2,3\n", 1.03**-2),
        ("Annual report\nYears,Zero rate\n2,3\n", math.exp(-0.06)),
    ],
    ids=range(6),
)
def test_what_titles_and_headings_say(desk, text, factor):
    close(desk.load(curve=desk.table(text)).curve.discount(2.0), factor, rtol=1e-15)


def test_a_quote_is_no_footer_whatever_its_first_cell(desk):
    text = "Origin,Tenor,Rate\nSource A,ON,3.9\nSource A,1Y,3.5\n"
    assert desk.load(curve=desk.table(text)).curve_labels == ["ON", "1Y"]


def test_a_column_named_with_its_brackets(desk):
    text = "Years,Zero (3M),Zero (6M)\n2,3,3.1\n"
    close(desk.load(curve=desk.table(text, column="zero (6m)")).curve_rates, [0.031], rtol=1e-15)
    with pytest.raises(js.InputError, match=r"one named 'Zero \(6M\)'"):
        desk.load(curve=desk.table("Years,Zero (3M)\n2,3\n", column="Zero (6M)"))


def test_a_rate_far_from_its_neighbours_is_named(desk):
    market = desk.load(curve=desk.table("Tenor,Zero (%)\n1Y,3.5\n5Y,0.029\n10Y,2.7\n"))
    assert "row 3: 5Y at 0.029% is over 150 bp from both its neighbours" in market.notes[-1]


def test_futures_by_any_name_with_their_convexity(desk):
    text = "Contract,Price,Convexity (bp)\nERM4,96.4,\nSep24,96.8,0.5\n2024-12,97.1,1\nZ23,96,\n"
    market = desk.load(curve=desk.table(text), convention="EUR-EURIBOR-3M")
    assert market.curve_labels == ["2024-06 future", "2024-09 future", "2024-12 future"]
    close(market.curve_rates, [0.036, 0.03195, 0.0289], rtol=1e-13)
    assert "1 future(s) left out, having begun: Z23" in market.notes[0]
    with pytest.raises(js.InputError, match="row 3, column 3: '#N/A' is not an adjustment"):
        desk.load(curve=desk.table(text.replace("0.5", "#N/A")), convention="EUR-EURIBOR-3M")


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (SWAPS + "24M,1.2\n", {}, "row 5: 2Y conflicts with its duplicate at .*row 3"),
        (SWAPS + "30Y,abc\n", {}, "row 5, column 2: 'abc' is not a number"),
        (SWAPS + "500Y,2\n", {}, "row 5, column 1: .* up to 150Y"),
        (SWAPS + "30Y,275\n", {}, "row 5, column 2: .* absurd"),
        (SWAPS.replace("10Y,2.75", "30Y,59"), {}, "row 4: no curve reprices 30Y"),
        (SWAPS.replace(" (%)", ""), {"unit": "decimal"}, "absurd"),
        ("Tenor,Rate\n1Y,0.11\n2Y,0.12\n", {}, "could be decimal or percent"),
        ("Date,DF\n04/03/2025,0.96\n", {}, "could be 2025-03-04 or 2025-04-03"),
        ("Date,DF\n2020-01-01,0.96\n", {}, "row 2, column 1"),
        ("Tenor,DF\n1Y,96\n", {}, "row 2, column 2: .* discount factor"),
        ("Tenor,Forward rate\n1Y,3\n2Y,3.1\n", {}, "par rates, zero rates or discount factors"),
        ("Forward rates\nTenor,Rate\n1Y,3\n", {}, "its title speaks of forward quotes"),
        ("Tenor,Price\n1Y,0.965\n5Y,0.87\n", {}, "could be discount factors or rates"),
        ("Start,Tenor,Rate\n2024-02-01,2Y,2.8\n", {}, "row 2, column 1: .* on or after"),
        ("Tenor,End date,Rate\n2Y,2027-02-23,2.8\n", {}, "2Y would end about 2026-02-23"),
        ("Tenor,Date,DF\n2Y,2027-02-23,0.9\n", {}, "2Y would end about 2026-02-23"),
        ("Date,Tenor,Rate\n2024-02-20,2Y,2.8\n", {}, "dated 2024-02-20, but the market's date"),
        ("Tenor,Rate,Frequency\n2Y,2.8,6M\n", {}, r"column 3 \(Frequency\).* must be 1Y"),
        ("Tenor,Rate,Spread\n2Y,2.8,5\n", {}, r"column 3 \(Spread\).* ignore_columns"),
        ("Tenor,Zero,Day count\n2Y,2.8,ACT/360\n", {}, "must be ACT/365F"),
        ("Tenor,DF,Par rate\n1Y,0.97,3.1\n2Y,0.91,3.1\n", {}, "row 3: 'DF' disagrees"),
        ("Tenor,Bid,Ask\n2Y,0,2.8\n", {}, "'0 bid, 2.8 ask' is not a number"),
        ("Contract,Price\nERM4,96.4\n", {}, "on a 3M rate, and the curve on 6M"),
        ("Contract,Price\nSR3M4,96.4\n", {}, "SR3 is a future on SOFR"),
        ("Contract,Price\nXYM4,96.4\n", {}, "XY is not the ticker"),
        ("Tenor,Rate\nJun24,3.6\n", {}, "not a futures price.* Start and End"),
        ("Type,Maturity,Price\nfuture,2024-06-19,96.4\n", {}, "start or its end"),
        ("<Curve><Point/></Curve>", {}, "XML and HTML are not read"),
        ("Tenor,Zero\n360D,3.5\n", {}, "360D could be calendar or business days"),
        ("Tenor,Rate\n90D,3.5\n", {}, "90D could be calendar or business days"),
        ("Tenor,Rate\n12,3.5\n24,3\n120,2.7\n", {}, "could be months or years"),
        ("Tenor,Type,Rate\n1Y,bond,3\n", {}, "row 2, column 2: 'bond' is not one of"),
        ("Tenor,Type,Rate\n1Y,OIS,3\n", {}, r"belong in the \[discount\]"),
        ("Tenor,Type,Rate\n1Y,swap,3\n2Y,basis,0.05\n", {}, "needs quotes for the 3M curve"),
        ("Tenor,Type,Rate\n1Y,swap,3\n12M,deposit,3\n", {}, "one quote a date"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "file",
)
def test_what_cannot_be_read_is_named(desk, content, keys, message):
    with pytest.raises(js.InputError, match=message):
        desk.load(curve=desk.table(content, **keys))


def load_toml(desk, text, encoding="utf-8"):
    desk.save(SWAPS), desk.save(MATRIX)
    (desk.folder / "market.toml").write_text(text, encoding)
    return js.load_market(desk.folder)


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("", "", "utf-16"),
        ("2024-02-21", '"21 Feb 2024"', "utf-8-sig"),
        ("2024-02-21", "2024-02-21T17:00:00Z", "utf-8"),
        ("[[vols]]", "[Vols]", "utf-8"),
        ("EUR-EURIBOR", "eur-euribor", "utf-8"),
        ('"file1.csv"', "'.\\file1.csv'", "utf-8"),
    ],
)
def test_spellings_of_the_settings(desk, old, new, encoding):
    market = load_toml(desk, TOML.replace(old, new), encoding)
    assert (market.date, market.convention.name) == (datetime.date(2024, 2, 21), "EUR-EURIBOR-6M")
    assert vols_of(market) == VOLS


def test_a_convention_changed_in_the_settings(desk):
    table = '{ base = "EUR-EURIBOR-6M", spot_lag = 0, fixed_day_count = "ACT/360" }'
    market = load_toml(desk, TOML.replace('"EUR-EURIBOR-6M"', table))
    # One period of 366 days from today.
    close(market.curve.discount(366 / 365), 1 / (1 - 0.0025 * 366 / 360), rtol=1e-14)


def test_a_convention_in_any_letter_case(desk):
    fields = {"calendar": "London", "float_day_count": "Act/365F", "stub": "Long Back"}
    market = desk.load(convention={"base": "eur-estr", **fields})
    fields = {"calendar": "LONDON", "float_day_count": "ACT/365F", "stub": "long-back"}
    assert market.convention == js.Convention.named("EUR-ESTR", **fields)


@pytest.mark.parametrize("content", [SWAPS, {"Swaps": rows_of(SWAPS)}], ids=["text", "workbook"])
def test_a_table_given_as_the_market(desk, content):
    with pytest.raises(js.InputError, match=r"name it as a file in a market\.toml"):
        js.load_market(desk.save(content))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("date = 2024-02-21", "", "market.toml: date is missing"),
        ("2024-02-21", '"01/02/2024"', "could be 2024-01-02 or 2024-02-01"),
        ("2024-02-21", "1900-01-01", "outside the calendar's years"),
        ("EUR-EURIBOR-6M", "NOK-NOWA", "must be one of USD-SOFR"),
        ('"EUR-EURIBOR-6M"', "{ spot_lag = 2 }", "calendar is missing"),
        ("[curve]", "[curv]", "did you mean 'curve'"),
        ("[curve]", "[curve", "not valid TOML.*line 3"),
        ("file2.csv", "absent.csv", "absent.csv: No such file"),
        ('"file2.csv"', "2", "must be a path"),
    ],
)
def test_bad_settings(desk, old, new, message):
    with pytest.raises(js.InputError, match=message):
        load_toml(desk, TOML.replace(old, new))


def test_quotes_in_another_currency_are_refused(desk):
    table = "Currency,Tenor,Rate\nEUR,1Y,3.6\nEUR,5Y,2.8\n"
    close(desk.load(curve=desk.table(table)).curve_rates, [0.036, 0.028], rtol=1e-15)
    with pytest.raises(js.InputError, match="row 2, column 1: this is in USD, but the market"):
        desk.load(curve=desk.table(table.replace("EUR", "USD")))


def test_a_history_gives_the_markets_day(desk):
    rows = [f"2024-02-{day},{n}Y,{day / 10 + n}" for day in (20, 21, 22) for n in (1, 2)]
    market = desk.load(curve=desk.table("\n".join(["Date,Tenor,Rate (%)", *rows])))
    close(market.curve_rates, [0.031, 0.041], rtol=1e-15)
    assert "4 row(s) of other dates are not used" in market.notes[0]


@pytest.mark.parametrize(
    "row",
    [
        "SFRM4 Comdty,,,,94.9",
        "SR3 Jun24,,,,5.1%",
        "Jun24,future,,2024-09-18,5.1%",
        "second,3M future,2024-06-19,2024-09-18,94.9",
    ],
)
def test_spellings_of_one_future(desk, row):
    table = desk.table(f"Contract,Instrument,Start,End date,Quote\n{row}\n")
    market = desk.load(curve=table, convention="USD-SOFR")
    assert js.curve_table(market).to_records()[0]["date"] == "2024-09-18"
    close(market.curve_rates, [0.051], rtol=1e-13)


def test_swaps_and_deposits_run_between_their_own_dates(desk):
    text = (
        "Tenor,Instrument,Start,End,Rate (%)\n2024-03-21,deposit,,,5.2\n"
        "MPC Mar24,OIS,2024-03-21,2024-05-09,5.1\nMay24,,2024-05-09,2024-06-20,5.0\n"
        "1Y,OIS,,2025-02-25,4.8\n1Yx1Y,,,,4.0\n1Y,,2Y,,3.7\n"
    )
    market = desk.load(curve=desk.table(text), convention="GBP-SONIA")
    periods = [
        ("2024-02-21", "2024-03-21"), ("2024-03-21", "2024-05-09"), ("2024-05-09", "2024-06-20"),
        ("2024-02-21", "2025-02-25"), ("2025-02-21", "2026-02-23"), ("2026-02-23", "2027-02-23"),
    ]  # fmt: skip
    forwards = [market.curve.forward_rate(*map(market.time, period)) for period in periods]
    close(forwards, [0.052, 0.051, 0.05, 0.048, 0.04, 0.037], rtol=1e-11)


def test_rates_of_eighty_percent_whose_unit_is_declared(desk):
    market = desk.load(curve=desk.table("Tenor,Rate (%)\n1Y,80\n2Y,70\n"), convention="GBP-SONIA")
    close(market.curve.discount(366 / 365), 1 / (1 + 0.8 * 366 / 365), rtol=1e-13)
