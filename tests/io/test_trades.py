import datetime
import io

import numpy as np
import pandas as pd
import pytest

import jaxswap as js
from tests.io.desk import rows_of
from tests.support import close

HEADER = "id,style,type,position,expiry,tenor,strike,notional,settlement\n"
BOOK = HEADER + (
    "a,european,payer,long,1Y,5Y,3.2%,25000000,physical\n"
    "b,european,receiver,short,6M,10Y,ATM+50,1500000,cash\n"
)
DATED = (
    "Trade ID,Pay/Rec,Buy/Sell,Expiry,Start,End,Strike,Notional,Settlement\n"
    "a,Pay,Buy,21/02/2025,25/02/2025,25/02/2030,0.032,25m,Physical\n"
    "b,Rec,Sell,21/08/2024,23/08/2024,23/08/2034,atm + 0.5%,1.5mm,Cash\n"
)
SPELLINGS = {
    "clean": BOOK,
    "upper case": BOOK.upper().replace("A,EU", "a,EU").replace("B,EU", "b,EU"),
    "separators": BOOK.replace("25000000", '"25,000,000"').replace("1500000", "1 500 000"),
    "German": BOOK.replace(",", ";").replace("3.2", "3,2").replace("25000000", "25.000.000,00"),
    "millions": BOOK.replace("notional", "Notional (m)")
    .replace("000000", "")
    .replace("1500000", "1.5"),
    "millions in a title": "Notionals in EUR millions\n"
    + BOOK.replace("25000000", "25").replace("1500000", "1.5"),
    "thousands": BOOK.replace("notional", "Notional in thousands").replace("000,", ","),
    "trailing minus": BOOK.replace("position", "desk").replace("1500000", "1500000-"),
    "B/S": BOOK.replace("position", "B/S").replace("long", "B").replace("short", "S"),
    "periods in a column": BOOK.replace("expiry", "expiry,unit")
    .replace("1Y,5Y", "1,Y,5Y")
    .replace("6M", "6,M"),
    "a trade commented out": BOOK + "# c,european,payer,long,1Y,5Y,3%,1m,physical\n",
    "strike in percent": BOOK.replace("strike", "Strike (%)").replace("3.2%", "3.2"),
    "title and total": f"Book at close\n\n{BOOK}Total,,,,,,,26500000,\n",
    "dates": DATED,
    "workbook": {"Book": rows_of(BOOK)},
    "workbook of dates": {
        "Book": [
            ["id", "type", "expiry", "end", "strike", "notional", "settlement"],
            [
                "a",
                "payer",
                datetime.date(2025, 2, 21),
                datetime.date(2030, 2, 25),
                0.032,
                25e6,
                "physical",
            ],
            ["b", "receiver", datetime.datetime(2024, 8, 21), "10Y", "ATM+50", -1.5e6, "cash"],
        ]
    },
    "frame": pd.read_csv(io.StringIO(BOOK), index_col="id"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_a_book(desk, name):
    market = desk.load()
    trades = js.load_trades(desk.table(SPELLINGS[name])["file"], market)
    forward = float(js.forward_rate(market.curve, market.swaptions("6M", "10Y")))
    terms = {"payer": [1, -1], "notional": [25e6, -1.5e6], "settlement": ["physical", "cash"]}
    expected = market.swaptions(["1Y", "6M"], ["5Y", "10Y"], [0.032, forward + 0.005], **terms)
    assert trades.ids == ("a", "b")
    close(*(js.price(js.Bachelier(0.01), market.curve, x) for x in (trades, expected)), rtol=1e-13)


def test_an_atm_strike_is_fixed_at_loading(desk):
    market = desk.load()
    trades = js.load_trades(desk.save(BOOK.replace("ATM+50", "ATM")), market)
    assert trades.swaptions.offset is None
    close(trades.swaptions.strike[1], js.forward_rate(market.curve, trades)[1], rtol=1e-15)


def test_a_column_of_offsets(desk):
    market = desk.load()
    text = "type,expiry,tenor,Strike (bp vs ATM),notional\npay,1Y,5Y,0,1m\npay,1Y,5Y,-50,1m\n"
    trades = js.load_trades(desk.save(text), market)
    offsets = trades.swaptions.strike - js.forward_rate(market.curve, trades)
    close(offsets, [0, -0.005], atol=1e-17)


@pytest.mark.parametrize("column", ["position", "settlement", "spread", "premium", "index"])
@pytest.mark.parametrize("failed", ["#N/A", "#N/A Requesting Data..."])
def test_a_failed_lookup_never_takes_the_default(desk, column, failed):
    swaption = {"type": "payer", "expiry": "1Y", "tenor": "5Y", "strike": "3%", "notional": 1e6}
    cells = {"bad type": {"type": "call"}, "failed": {column: failed}, "blank": {column: "N/A"}}
    cells["no such term"] = {"payout": failed}
    rows = [swaption | x | {"id": name} for name, x in cells.items()]
    trades = js.load_trades(rows, desk.load(), skip_bad=True)
    assert list(trades.ids) == ["blank", "no such term"]
    assert f"({column}): #N/A is a formula that failed" in trades.skipped[1].cause


def test_every_bad_row_is_reported_at_once(desk):
    bad = {
        "c,european,call,long,1Y,5Y,3%,1m,physical": r"row 4, column 3 \(type\): 'call' is not",
        "d,european,payer,long,1Y,5Y,3.2,1m,physical": "row 5, column 7 .* with its % sign",
        "e,swap,payer,long,2020-01-02,9Y,3%,1m,": "row 6: EUR-EURIBOR-6M has no fixing .*'e'",
        "f,european,payer,long,01/02/2026,5Y,3%,1m,physical": "row 7, column 5 .* could be",
        "g,european,payer,long,1Y,5Y,3%,1,000,physical": "row 8: 10 cells under a header of 9",
        "h,american,payer,long,1Y,5Y,3%,1m,physical": "row 9, column 2",
        "i,european,payer,short,1Y,5Y,3%,-1m,physical": "row 10: the notional is negative",
        "j,european,payer,long,1Y,,3%,1m,physical": "row 11: .* a tenor or an end date",
        "k,european,payer,long,1Y,5Y,3%,$1m,physical": "row 12, column 8 .* in USD",
        "l,european,payer,long,1Y,5Y,+50,1m,physical": "row 13, column 7 .* could be an offset",
        "m,european,payer,long,1Y,5Y,3%,nan,physical": "row 14, column 8",
        "a,european,payer,long,1Y,5Y,3%,1m,physical": "row 15, column 1 .* also the id of row 2",
        "n,european,payer,long,1Y,5Y,0.25,1m,physical": "row 16, column 7 .* reads as 25%",
        "o,european,payer,long,90D,5Y,3%,1m,physical": "row 17, column 5 .* calendar or business",
        "p,european,payer,long,1Y,5Y,3%,CHF 1m,physical": "row 18, column 8 .* in CHF",
    }
    with pytest.raises(js.InputError, match=".*\n.*".join(bad.values())) as error:
        js.load_trades(desk.save(BOOK + "\n".join(bad)), desk.load())
    assert len(str(error.value).splitlines()) == len(bad)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER, "no trade under the header"),
        (BOOK.replace("strike", "level"), "no column for strike"),
        (BOOK.replace("style", "notional"), "two columns named 'notional'"),
        (DATED.replace("Buy/Sell", "Tenor").replace("Buy", "6Y"), "6Y, does not agree"),
        (BOOK + '"c, european, payer, long, 1Y, 5Y, 3%, 1m, cash"', "row 4, column 7"),
        ("type,expiry,tenor,strike,notional,,\npay,1Y,5Y,3%,25,000,000", "split at its commas"),
        (BOOK.replace("notional", "Notional (m)"), "row 2, column 8 .* already in full"),
    ],
    ids=range(7),
)
def test_a_bad_table(desk, content, message):
    with pytest.raises(js.InputError, match=message):
        js.load_trades(desk.save(content), desk.load())


def with_column(heading, cell):
    header, *rows = BOOK.splitlines()
    return "\n".join([f"{header},{heading}", *(f"{row},{cell}" for row in rows)])


@pytest.mark.parametrize(
    ("heading", "harmless", "harmful"),
    [
        ("Freq", "Annual", "Quarterly"),
        ("ResetFrequency", "6M", "1Y"),
        ("Day count", "30/360", "Act/360"),
        ("Margin (bp)", "0.0", "12"),
        ("Benchmark", "EUR-EURIBOR-6M", "Euribor 3M"),
        ("Payment offset", "0D", "2"),
        ("Business centres", "TARGET", "TARGET+LON"),
        ("Underlying Effective Dt", "", "2026-03-02"),
        ("Break date", "N/A", "2026-03-02"),
        ("Amortising", "no", "yes"),
        ("Leverage", "1", "2"),
        ("Side", "", "sell"),
    ],
)
def test_an_unread_term_must_be_the_conventions(desk, heading, harmless, harmful):
    market = desk.load()
    assert len(js.load_trades(desk.save(with_column(heading, harmless)), market)) == 2
    with pytest.raises(js.InputError, match=r"row 2, column 10 .* \(rows 3 too\)"):
        js.load_trades(path := desk.save(with_column(heading, harmful)), market)
    assert len(js.load_trades(path, market, ignore_columns=[heading.upper()])) == 2


@pytest.mark.parametrize(
    ("heading", "is_known"),
    [("Counterparty", True), ("Trade date", False), ("Book", True), ("Start of day PV", True)],
)
def test_other_columns_pass_through_with_a_note_if_unknown(desk, heading, is_known, caplog):
    trades = js.load_trades(desk.save(with_column(heading, "7")), desk.load())
    assert list(trades.columns[heading]) == ["7", "7"]
    assert (f"not read: {heading}" not in caplog.text) == is_known


def test_a_misspelt_column_is_refused_and_so_is_ignoring_an_absent_one(desk):
    with pytest.raises(js.InputError, match=r"\(postion\): 'long' could change a value"):
        js.load_trades(desk.save(BOOK.replace("position", "postion")), desk.load())
    with pytest.raises(js.InputError, match="names 'desk', but there is no such column"):
        js.load_trades(desk.save(BOOK), desk.load(), ignore_columns=["desk"])


@pytest.mark.parametrize(
    ("general", "method", "meaning"),
    [
        ("PhysicalOTC", "", "physical"),
        ("Cleared Physical Settlement", "", "physical"),
        ("Physical", "PhysicalCleared", "physical"),
        ("LCH cleared", "", "physical"),
        ("Cash", "ParYieldCurve", "cash"),
        ("Par Yield Curve - Unadjusted", "", "cash"),
        ("PAR_YIELD", "", "cash"),
        ("Cash", "CollateralizedCashPrice", "collateralised"),
        ("", "Collateralized Cash Price", "collateralised"),
        ("Cash", "Zero Coupon Yield - Adjusted", "collateralised"),
    ],
)
def test_spellings_of_settlement(desk, general, method, meaning):
    market, header = desk.load(), "type,expiry,tenor,strike,notional,Settlement,SettlementMethod"
    trades = js.load_trades(desk.save(f"{header}\npay,1Y,5Y,3%,1,{general},{method}"), market)
    expected = market.swaptions(["1Y"], "5Y", 0.03, settlement=meaning)
    close(*(js.price(js.Bachelier(0.01), market.curve, x) for x in (trades, expected)), rtol=1e-13)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("Swaption,payer,Physical,ParYieldCurve", "settlement is physical, but its method is cash"),
        ("Swaption,payer,Election,", "'Election' is not physical or cash"),
        ("Bermudan CMS,payer,Physical,", "not a product that is priced"),
        ("Callable Swap,payer,Physical,", "not a product that is priced"),
        ("USD Swaption,payer,Physical,", "not on this market's EUR-EURIBOR-6M"),
        ("OIS,payer,Physical,", "not on this market's EUR-EURIBOR-6M"),
        ("Receiver Swaption,payer,Physical,", "opposite sides"),
        ("Swaption,cap,Physical,", "both a swaption and a cap"),
        (",payer,Physical,", "its product is empty"),
    ],
)
def test_what_is_not_understood_is_not_priced_as_something_else(desk, cells, message):
    header = "product,type,settlement,settlement method,expiry,tenor,strike,notional"
    with pytest.raises(js.InputError, match=message):
        js.load_trades(desk.save(f"{header}\n{cells},1Y,5Y,3%,1m"), desk.load())


def test_trades_of_another_day_are_refused(desk):
    trades, model = js.load_trades(desk.save(BOOK), desk.load()), js.Bachelier(0.01)
    for call in (js.price_table, js.sensitivities, js.Revaluation):
        with pytest.raises(
            js.InputError, match="from 2024-02-21, but the market is dated 2024-02-22"
        ):
            call(model, desk.load(date="2024-02-22"), trades)


MIXED = HEADER + (
    "s,swap,receiver,long,,5Y,ATM,1m,\n"
    "a,european,payer,long,1Y,5Y,3.2%,25000000,physical\n"
    "f,floor,,short,spot,2Y,ATM-25,1m,\n"
    "b,Bermudan,receiver,short,1Y,3Y,3%,2m,collateralised\n"
    "c,european,cap,long,1Y,2Y,3%,1m,physical\n"
)
BY_PRODUCT = (
    "id,Type,Pay/Rec,expiry,tenor,strike,notional\ns,Swap,Rec,0D,5Y,ATM,1m\n"
    "a,Swaption,Pay,1Y,5Y,3.2%,25m\nf,Floor,,,2Y,ATM-25,-1m\n"
    "b,Bermudan swaption,Rec,1Y,3Y,3%,-2m\nc,Cap,Pay,1Y,2Y,3%,1m\n"
)


@pytest.mark.parametrize("text", [MIXED, BY_PRODUCT], ids=["by style", "by product"])
def test_a_mixed_book_keeps_its_order_and_dates(desk, text):
    market = desk.load()
    trades = js.load_trades(desk.save(text), market)
    assert repr(trades) == "Trades(1 swaption, 1 Bermudan, 2 caps or floors, 1 swap)"
    assert trades.notional.tolist() == [1e6, 25e6, -1e6, -2e6, 1e6]
    forward = np.asarray(js.forward_rate(market.curve, trades))
    close(trades.swaps.fixed_rate, forward[:1], atol=1e-17)
    close(trades.caps.strike, [forward[2] - 0.0025, 0.03], atol=1e-17)
    calls = ["2025-02-21", "2026-02-23", "2027-02-23"]
    close(trades.bermudans.exercise_times, list(map(market.time, calls)), atol=1e-15)
    fixings = ["2024-02-21", "2024-08-21", "2025-02-20", "2025-08-21"]
    close(trades.caps.caplets.expiry[:4], list(map(market.time, fixings)), atol=1e-15)
    assert trades.caps.caplets.payer.tolist() == [-1] * 4 + [1] * 4


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("cap,receiver,long,1Y,5Y,3%,1m,", "its type must be cap"),
        ("cap,floor,long,1Y,5Y,3%,1m,", "both a cap and a floor"),
        ("bermudan,cap,long,1Y,5Y,3%,1m,", "both a bermudan and a cap"),
        ("bermudan,payer,long,1Y,5Y,3%,1m,cash", "cannot settle at par yield"),
        ("bermudan,payer,long,,5Y,3%,1m,physical", "its expiry is empty"),
        ("swap,,long,1Y,5Y,3%,1m,", "its type is empty"),
        (",payer,long,1Y,5Y,3%,1m,physical", "its style is empty"),
    ],
)
def test_a_trade_that_contradicts_itself_or_lacks_a_term(desk, row, message):
    with pytest.raises(js.InputError, match=f"row 2: .*{message}"):
        js.load_trades(desk.save(f"{HEADER}x,{row}\n"), desk.load())


def test_products_by_their_desk_names(desk):
    names = [
        "EUR Swaption",
        "Swaption (Bermudan)",
        "Berm",
        "Interest Rate Cap",
        "Vanilla IRS",
    ]
    rows = [f"{name},payer,1Y,3Y,3%,1m\n" for name in names]
    header = "product,type,expiry,tenor,strike,notional\n"
    trades = js.load_trades(desk.save(header + "".join(rows)), desk.load())
    assert repr(trades) == "Trades(1 swaption, 2 Bermudans, 1 cap or floor, 1 swap)"
    with pytest.raises(js.InputError, match="product is a Bermudan, but its style is European"):
        js.load_trades(desk.save(f"style,{header}european,{rows[1]}"), desk.load())


def test_semicolons_in_every_row_may_be_those_of_a_list(sample, tmp_path):
    row = "bermudan,receiver,2026-02-23,2026-02-19;2027-02-19,3Y,3%,1m\n"
    header = "id,style,type,start,exercise_dates,tenor,strike,notional\n"
    (path := tmp_path / "book.csv").write_text(f"{header}a,{row}b,{row}")
    assert repr(js.load_trades(path, sample)) == "Trades(2 Bermudans)"
