"""Fixings in each publisher's layout. The rates are invented."""

import csv
import datetime
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import jaxswap as js
from jaxswap.io.fixings.days import read_days
from jaxswap.io.fixings.file import FIXING_KEYS, read_fixings
from jaxswap.io.settings import Settings
from jaxswap.io.tables import terms
from jaxswap.io.tables.sheets import Row, Sheet
from jaxswap.io.tables.text import Notes

BOOK = Path(__file__).parents[1] / "data" / "real_book"
NEW_YORK = (
    "Effective Date,Rate Type,Rate (%),1st Percentile (%),Volume ($Billions),"
    "Target Rate From (%),30-Day Average SOFR,SOFR Index,Revision Indicator (Y/N),Footnote ID\n"
)
ECB = "Euro short-term rate - Volume-weighted trimmed mean rate (EST.B.EU000A2X2A25.WT)"
BANK = "Daily Sterling overnight index average (SONIA) rate     [a] [b]     IUDSOIA"
OURS = "date,index,rate (%)\n"
LOW = {"2024-02-01": 0.05, "2024-02-02": 0.06}


def plain(fixings):
    return {
        index: {str(day): round(100 * rate, 10) for day, rate in zip(*history, strict=True)}
        for index, history in fixings.items()
    }


def read(desk, *contents, levels=None, **keys):
    tables = [Settings("here", desk.table(x, **keys), FIXING_KEYS, Path()) for x in contents]
    desk.notes = Notes()
    return plain(read_fixings(tables, np.datetime64("2024-02-21"), levels or {}, desk.notes))


@pytest.mark.parametrize(
    ("index", "text"),
    [
        ("USD-SOFR", OURS + "2024-02-02,usd-sofr,0.06\n2024-02-01,SOFR,0.05\n2024-02-05,SOFR,\n"),
        ("USD-SOFR", "Index;Fixing date;Fixing\nSOFR;1.2.2024;0,05%\nSOFR;2.2.2024;6 bp\n"),
        ("EUR-EONIA", "# ORE\n2024-02-01 EUR-EONIA 0.0005\n2024-02-02 EUR-EONIA 6e-4\n"),
        ("USD-FEDFUNDS", "01/02/2024,USD-FedFunds,0.0005\n02/02/2024,USD-FedFunds,0.0006\n"),
        ("EUR-ESTR", "20240201 EUR-ESTER 0.0005\n20240202 EUR-ESTER 0.0006\n20240202 EQ-X 4900\n"),
        (
            "USD-SOFR",
            NEW_YORK + "02/02/2024,SOFRAI,,,,,0.07,1.12,,\n02/02/2024,SOFR,0.06,0.01,1800,,,,,\n"
            "02/01/2024,SOFR,0.05,0.02,1900,,,,Y,\n",
        ),
        ("USD-FEDFUNDS", NEW_YORK + "02/02/2024,EFFR,0.06,0,90,0\n02/01/2024,EFFR,0.05,0,90,0\n"),
        (
            "USD-SOFR",
            '{"refRates": [{"effectiveDate": "2024-02-02", "type": "SOFR", "percentRate": 0.06},'
            '{"effectiveDate": "2024-02-01", "type": "SOFR", "percentRate": 0.05}]}',
        ),
        (
            "EUR-ESTR",
            f'"DATE","TIME PERIOD","Total volume (EST.B.EU000A2X2A25.TT)","{ECB}"\n'
            '"2024-02-01","01 Feb 2024","51000","0.05"\n"2024-02-02","02 Feb 2024","9","0.06"\n',
        ),
        (
            "EUR-ESTR",
            "KEY,FREQ,TIME_PERIOD,OBS_VALUE\nEST.B.EU000A2X2A25.WT,B,2024-02-01,0.05\n"
            "EST.B.EU000A2X2A25.WT,B,2024-02-02,0.06\nEST.B.EU000A2X2A25.TT,B,2024-02-02,5100\n",
        ),
        ("GBP-SONIA", f'"Date","{BANK}"\n"02 Feb 24","0.06"\n"01 Feb 24","0.05"\n'),
        (
            "GBP-SONIA",
            "SERIES,DESCRIPTION\nIUDSOIA,SONIA\nIUDZOS2,SONIA Compounded Index\n\n"
            "DATE,IUDZOS2,IUDSOIA\n01 Feb 2024,107.1,0.05\n02 Feb 2024,107.2,0.06\n",
        ),
        (
            "EUR-EURIBOR-3M",
            "Date,Index,Tenor,Rate (bp)\n2024-02-01,Euribor,3M,5\n2024-02-02,Euribor 3M,3M,6\n",
        ),
        ("USD-SOFR-3M", OURS + "2024-02-01,usd-sofr-3m,0.05\n2024-02-02,USD-SOFR-3M,0.06\n"),
        (
            "USD-SOFR",
            "Date,SOFR (30-day average),SOFR rate (%)\n2024-02-01,1,0.05\n2024-02-02,1,0.06\n",
        ),
    ],
)
def test_layouts(desk, index, text):
    assert read(desk, text) == {index: LOW}


def test_frames_workbooks_and_a_given_index(desk):
    frame = pd.DataFrame({"SOFR (%)": list(LOW.values())}, pd.to_datetime(list(LOW)))
    rows = [[datetime.date.fromisoformat(day), rate] for day, rate in LOW.items()]
    assert read(desk, frame) == {"USD-SOFR": LOW}
    for content in ({"Results": [["Date", "Rate"], *rows]}, "2024-02-01,0.05\n2024-02-02,0.06"):
        assert read(desk, content, index="Tonar", unit="percent") == {"JPY-TONA": LOW}


def test_a_year_of_two_digits_may_be_of_the_last_century(desk):
    assert read(desk, "date,iudsoia\n04 Jan 99,6.1\n") == {"GBP-SONIA": {"1999-01-04": 6.1}}


def test_later_fixings_are_dropped_and_repeats_must_agree(desk):
    ours = OURS + "2024-02-22,SOFR,5.4\n2024-02-21,SOFR,5.31\n"
    assert read(desk, ours, "2024-02-21 USD-SOFR 0.0531") == {"USD-SOFR": {"2024-02-21": 5.31}}
    assert "1 fixing(s) after the market's date" in desk.notes[0]
    with pytest.raises(js.InputError, match=r"row 1: USD-SOFR is 5.32% on 2024-02-21.*row 3"):
        read(desk, ours, "2024-02-21 USD-SOFR 0.0532")


def test_an_inferred_unit_is_noted_and_checked_against_the_curve(desk):
    for rate in ("5.31", "0.0531"):
        fixings = read(desk, f"date,SOFR\n2024-02-20,{rate}\n", levels={"USD-SOFR": 0.053})
        assert fixings == {"USD-SOFR": {"2024-02-20": 5.31}}
        assert "no unit is given" in desk.notes[0]
    for text, level in (("TONA\n2024-02-20,0.077", 0.001), ("TONA (%)\n2024-02-20,0.0099", 0.01)):
        with pytest.raises(js.InputError, match=r"row 2: JPY-TONA is read as .* its curve starts"):
            read(desk, f"date,{text}", levels={"JPY-TONA": level})


def test_a_misplaced_decimal_point_is_noted(desk):
    text = "date,SOFR (%)\n2024-02-14,5.3\n2024-02-15,0.53\n2024-02-16,5.3\n"
    read(desk, text, levels={"USD-SOFR": 0.053})
    assert [note[:29] for note in desk.notes] == ["USD-SOFR of 2024-02-15, at 0."]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (OURS + "01/02/2024,SOFR,5.3", {}, "row 2, column 1: .* could be 2024-01-02 or 2024-02-01"),
        (OURS + "2024-02-30,SOFR,5.3", {}, "row 2, column 1: '2024-02-30' is not a date"),
        (OURS + "2024-02,SOFR,5.3", {}, "is not a date"),
        (OURS + "2024-02-01,SOFR,high", {}, "row 2, column 3: 'high' is not a rate"),
        (OURS + "2024-02-01,SOFR,5,3", {}, "4 cells under a header of 3"),
        (OURS + "2024-02-01,,5.3", {}, "must be the name of an index"),
        (OURS + "2024-02-01,SOFR,531", {}, "531.0% for USD-SOFR is absurd"),
        (OURS + "2024-02-01,SOFR,5.3", {"unit": "bp"}, "the header says percent"),
        (OURS + "2024-02-01,SOFR,5.3", {"index": "SONIA"}, "it has USD-SOFR, but"),
        ("2024-02-01 USD-SOFR 5.3", {}, "is absurd"),
        ("2024-02-01,USD-SOFR,0,053", {}, "with no header"),
        ("date,rate\n2024-02-01,5.3", {}, "does not name its index"),
        ("date,SOFR Index\n2024-02-01,1.1", {"index": "SOFR"}, "are not fixings"),
        ("date,index,rate (30-day average)\n2024-02-01,SOFR,5.3", {}, "are not fixings"),
        ("DATE,IUDZOS2\n01 Feb 2024,107.1", {}, "are not fixings"),
        (NEW_YORK + "02/02/2024,SOFRAI,,,,,5.3,1.12,,", {}, "it has no rates"),
        ("Effective date,Euribor 6M\n2024-02-01,3.9", {}, "dated by the day that it is set"),
        ("Publication date,SOFR\n2024-02-01,5.3", {}, "no table of fixings"),
        ("Tenor,Rate\n1Y,3\n", {}, "no table of fixings"),
    ],
)
def test_refusals(desk, text, keys, message):
    with pytest.raises(js.InputError, match=message):
        read(desk, text, **keys)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.dates(datetime.date(2000, 1, 1), datetime.date(2060, 1, 1)), max_size=5),
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%Y%m%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%m/%d/%y",
            "%d %b %y",
            "%d-%b-%Y",
            "%d.%m.%Y",
        ]
    ),
    st.sampled_from([None, "day", "month"]),
)
def test_dates_that_show_their_order_are_read_in_it(dates, form, order):
    dates = [*dates, datetime.date(2024, 2, 21)]
    rows = [Row(k, [date.strftime(form)]) for k, date in enumerate(dates)]
    days = read_days(Sheet("here", rows), rows, 0, order)
    assert [days[row.at(0)].item() for row in rows] == dates


def test_a_market_takes_the_file_beside_it_unless_it_names_others(desk):
    folder = shutil.copytree(BOOK / "usd", desk.folder / "usd")
    with open(folder / "fixings.csv") as file:
        expected = {row["date"]: float(row["rate (%)"]) for row in csv.DictReader(file)}
    extra = desk.save("2020-01-02 USD-SOFR 0.0154")
    market = js.load_market(folder, fixings=[extra])
    assert plain(market._fixings) == {"USD-SOFR": {"2020-01-02": 1.54, **expected}}
    with open(folder / "market.toml", "a") as file:
        file.write(f'\n[[fixings]]\nfile = "../{extra.name}"\n')
    assert plain(js.load_market(folder)._fixings) == {"USD-SOFR": {"2020-01-02": 1.54}}


def test_a_convention_of_ones_own_finds_its_fixings(desk):
    convention = {"base": "EUR-EURIBOR-6M", "name": "Nibor 6m"}
    market = desk.load(convention=convention, fixings=desk.save(OURS + "2024-02-20,NIBOR 6M,3.6"))
    assert plain(market._fixings)["Nibor 6m"] == {"2024-02-20": 3.6}


@pytest.mark.parametrize(
    ("name", "spellings"),
    {
        "USD-SOFR": "SOFR|USD-SOFR-COMPOUND|USD-SOFR-OIS Compound|SOFRRATE Index|sofr o/n",
        "USD-FEDFUNDS": "USD-FedFunds|EFFR|USD-FED-FUND|USD-Federal Funds-H.15-OIS-COMPOUND",
        "EUR-ESTR": "€STR|EUR-ESTER|EUR-EuroSTR-COMPOUND",
        "EUR-EONIA": "EONIA|EUR-EONIA-OIS-COMPOUND",
        "EUR-EURIBOR-3M": "Euribor 3M|EUR-EURIBOR-3M|3-month Euribor|EUR003M Index|EUR 3M EURIBOR",
        "EUR-EURIBOR-12M": "Euribor 1Y|EUR-EURIBOR-Reuters 12M",
        "AUD-BBSW-6M": "BBSW6M|AUD-BBR-BBSW 6M",
        "JPY-TONA": "JPY-TONAR|TONA",
        None: "|Euribor|SOFR 3M|SOFR Index|SOFRAI|GBP-SOFR|3M Euribor 6M|USD-LIBOR-3M|Euribor 5Y",
    }.items(),
)
def test_spellings_of_indices(name, spellings):
    assert {terms.index_named(text) for text in spellings.split("|")} == {name}


def test_spellings_of_other_terms():
    counts = map(terms.day_count_named, ("A365", "Act/Act ISDA", "30E/360", "Act/Act ICMA"))
    assert list(counts) == ["ACT/365F", "ACT/ACT", "30E/360", None]
    rules = map(terms.rule_named, ("MF", "ModifiedPreceding", "F", "NoAdjust", "nearest"))
    assert list(rules) == [
        "modified-following",
        "modified-preceding",
        "following",
        "unadjusted",
        None,
    ]
    assert list(map(terms.calendar_named, ("EUTA", "GBLO", "Mars"))) == ["TARGET", "LONDON", None]
