"""Every layout and spelling gives the clean file's vols, or a message that names the place."""

import io

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import jaxswap as js
from tests.io.desk import MATRIX, VOLS, rows_of, vols_of
from tests.support import close

SEMICOLONS = MATRIX.replace(",", ";").replace(".", ",")
LONG = "Expiry,Tenor,Vol\n" + "".join(f"{e},{t},{vol}\n" for (e, t, _), vol in VOLS.items())


def pairs(form):
    rows = (f"{form.format(e, t)},{vol}\n" for (e, t, _), vol in VOLS.items())
    return "Swaption,Vol\n" + "".join(rows)


def scaled(factor, suffix="", header="Expiry"):
    rows = [[row[0], *(f"{x * factor!r}{suffix}" for x in row[1:])] for row in rows_of(MATRIX)[1:]]
    return f"{header},1Y,5Y,10Y\n" + "".join(",".join(row) + "\n" for row in rows)


SPELLINGS = {
    "clean": MATRIX,
    "byte-order mark": MATRIX.encode("utf-8-sig"),
    "UTF-16": MATRIX.encode("utf-16"),
    "UTF-16 with no mark": MATRIX.replace(",", "\t").encode("utf-16-be"),
    "code page": ("Volatilités à 17h, €\n" + MATRIX).encode("cp1252"),
    "Windows line ends": MATRIX.replace("\n", "\r\n"),
    "decimal commas": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "tabs": MATRIX.replace(",", "\t"),
    "titles": "EUR swaptions,,,\nClose of 21 February 2024,,,\n,,,\n" + MATRIX,
    "footer": MATRIX + "\nSource: the desk\n",
    "footers of several cells": MATRIX + "Average,86,85,80\nSource:,the desk\n",
    "rows commented out": MATRIX + "# 20Y,70,70,70\n#30Y,60,60,60\n",
    "a rule": MATRIX.replace(",", "|").replace("\n1M", "\n---|---|---|---\n1M"),
    "a date after ATM": "ATM-21 Feb 2024\n" + MATRIX,
    "titles that are no offset or kind": "ATM - 2024\nSpread 3M/6M\nLN close\n" + MATRIX,
    "a title that is no unit or kind": "BlackRock daily report\nVols (bp)\n" + MATRIX,
    "empty rows and a margin": "".join(f",{line},\n,,,,,\n" for line in MATRIX.splitlines()),
    "extra column": MATRIX.replace("\n", ",ok\n").replace("10Y,ok", "10Y,Comment"),
    "lower case": MATRIX.lower(),
    "vendor's tenors": MATRIX.replace("1M", "1Mo").replace("1Y", "12M").replace("0Y", "0 YR"),
    "years as numbers": MATRIX.replace("1M", "0.0833").replace("Y", ""),
    "empty corner": MATRIX.replace("Expiry", ""),
    "tenors down": "Tenor,1M,1Y,10Y\n1Y,80.5,95,83\n5Y,85.5,90.25,79\n10Y,81,84,74.5\n",
    "long": LONG,
    "bids and asks": "Expiry,Tenor,Bid vol (bp),Ask vol (bp)\n"
    + "".join(f"{e},{t},{vol - 1},{vol + 1}\n" for (e, t, _), vol in VOLS.items()),
    "records": pd.read_csv(io.StringIO(LONG)).to_json(orient="records"),
    "under forwards": "Forwards\nExpiry,1Y,5Y,10Y\n1M,3.1,2.8,2.7\n\nNormal vols\n" + MATRIX,
    "dated": "".join(
        f"{d},{x}\n" for d, x in zip(["Date", *["2024-02-21"] * 9], LONG.split(), strict=True)
    ),
    "equal duplicates": LONG + "12M,60M,90.25\n",
    "10Y x 5Y": pairs("{} x {}"),
    "10y10y": pairs("{}{}").lower(),
    "tenor before expiry": pairs("{1} x {0}").replace("Swaption", "Tenor x Expiry"),
    "merged expiries": LONG.replace("\n1Y,5Y", "\n,5Y").replace("\n1Y,10Y", "\n,10Y"),
    "periods in a column": LONG.replace("Expiry", "Expiry,Unit")
    .replace("1M,", "1,MO,")
    .replace("\n1Y,", "\n12,MO,")
    .replace("\n10Y,", "\n10,YR,"),
    "a column's kind before a title's": "Normal and Black\n" + LONG.replace("Vol", "Normal vol"),
    "bp in cells": scaled(1, " bp"),
    "percent in cells": scaled(0.01, "%"),
    "decimals": scaled(1e-4),
    "percent in the corner": scaled(0.01, header="Expiry (%)"),
    "daily": scaled(252**-0.5, header="bp/day"),
    "daily, inferred": scaled(252**-0.5),
    "workbook": {"Vols": [["Title"], [], *rows_of(MATRIX)]},
    "workbook with a cover": {"Cover": [["Rates desk"]], "Vols": rows_of(MATRIX)},
    "frame": pd.read_csv(io.StringIO(MATRIX)),
    "indexed frame": pd.read_csv(io.StringIO(MATRIX), index_col=0),
    "frame of two levels": pd.read_csv(io.StringIO(LONG), index_col=[0, 1]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_a_matrix(desk, name):
    assert desk.vols(SPELLINGS[name]) == VOLS


def test_weeks_and_a_named_sheet(desk):
    book = {"USD": rows_of(MATRIX), "EUR": [["Expiry", "2Y", "18M"], ["2 WK", 70, 71]]}
    assert desk.vols(book, sheet="eur") == {("2W", "18M", 0): 71, ("2W", "2Y", 0): 70}
    with pytest.raises(js.InputError, match=r"several sheets .*'USD', 'EUR'"):
        desk.vols(book)
    with pytest.raises(js.InputError, match="no sheet 'GBP'"):
        desk.vols(book, sheet="GBP")


@pytest.mark.parametrize("gap", ["", "N/A", "#N/A N/A", "-", "NaN"])
def test_a_missing_quote_is_counted(desk, gap):
    market = desk.load(desk.table(MATRIX.replace("90.25", gap), unit="bp"))
    assert vols_of(market) == {k: vol for k, vol in VOLS.items() if k != ("1Y", "5Y", 0)}
    assert [note.split(": ")[1] for note in market.notes] == ["1 of 9 cells have no quote"]


def test_an_inferred_unit_is_printed(desk, caplog):
    market = desk.load(desk.table(MATRIX))
    assert "no unit is given; read as bp, for normal vols of about 83 bp" in market.notes[0]
    assert caplog.messages == list(market.notes)
    assert desk.load(desk.table(MATRIX, unit="bp")).notes == ()


SMILES = {
    ("1Y", "5Y", -50.0): 88.25, ("1Y", "5Y", 50.0): 93.25,
    ("1Y", "10Y", -50.0): 83.0, ("1Y", "10Y", 50.0): 88.0,
}  # fmt: skip
SMILE_LAYOUTS = {
    "rows": [("Expiry x Tenor,-50,ATM,+50\n1Y x 5Y,88.25,90.25,93.25\n1Y x 10Y,83,84,88\n", {})],
    "rows in percent": [("Expiry,Tenor,−0.5%,0.5%\n1Y,5Y,88.25,93.25\n1Y,10Y,83,88\n", {})],
    "rows from ATM": [("Expiry,Tenor,ATM-50,ATM+50bp\n1Y,5Y,88.25,93.25\n1Y,10Y,83,88\n", {})],
    "spreads": [("Expiry,Tenor,-50,50\n1Y,5Y,−2,3\n1Y,10Y,-1,4\n", {})],
    "spreads about zeros": [("Expiry,Tenor,-50,0,50\n1Y,5Y,-2,0,3\n1Y,10Y,-1,0,4\n", {})],
    "spreads beside ATM": [("Expiry,Tenor,-50,ATM,50\n1Y,5Y,-2,90.25,3\n1Y,10Y,-1,84,4\n", {})],
    "long": [
        ("Expiry,Tenor,Offset (bp),Vol\n"
         + "".join(f"{e},{t},{k},{vol}\n" for (e, t, k), vol in SMILES.items()), {})
    ],
    "a file an offset": [
        ("Expiry,5Y,10Y\n1Y,88.25,83\n", {"offset_bp": -50}),
        ("Expiry,5Y,10Y\n1Y,3,4\n", {"offset_bp": 50, "spread": True}),
    ],
    "stacked matrices": [
        ("ATM-50\nExpiry,5Y,10Y\n1Y,88.25,83\n\nATM+50\nExpiry,5Y,10Y\n1Y,93.25,88\n", {})
    ],
}  # fmt: skip


@pytest.mark.parametrize("name", SMILE_LAYOUTS)
def test_layouts_of_smiles(desk, name):
    tables = (desk.table(text, **keys) for text, keys in SMILE_LAYOUTS[name])
    assert vols_of(desk.load(desk.table(MATRIX), *tables)) == VOLS | SMILES


@pytest.mark.parametrize(
    "title",
    ["ATM -50 normal vols", "Vols ATM - 50 (bp)", "ATM minus 50", "Spread: -50", "# ATM-50"],
)
def test_an_offset_in_a_title(desk, title):
    assert desk.vols(f"{title}\nExpiry,5Y,10Y\n1Y,88.25,83\n") == {
        label: vol for label, vol in SMILES.items() if label[2] < 0
    }


def test_narrow_smiles(desk):
    vols = desk.vols("Expiry,Tenor,-10,0,10\n1Y,5Y,88,90,93\n")
    assert vols == {("1Y", "5Y", -10): 88, ("1Y", "5Y", 0): 90, ("1Y", "5Y", 10): 93}
    vols = desk.vols("Expiry,Tenor,ATM vol,+50\n1Y,5Y,90,93\n")
    assert vols == {("1Y", "5Y", 0): 90, ("1Y", "5Y", 50): 93}


@pytest.mark.parametrize(
    "text",
    [
        "Expiry,Tenor,BlackVol\n5Y,10Y,28\n",
        "Expiry,Tenor,LN vol\n5Y,10Y,28\n",
        "Expiry,Tenor,Type,Vol\n5Y,10Y,Lognormal,28\n",
        "Expiry,Tenor,Model,Vol\n5Y,10Y,Black76,28\n",
        "Expiry,Tenor,Model,Vol\n5Y,10Y,LN,28\n",
        "# Black vols in %\nExpiry,10Y\n5Y,28\n",
        "# Black vols in %\nExpiry 10Y\n5Y 28\n",
    ],
    ids=range(7),
)
def test_ways_to_say_black(desk, text):
    market = desk.load(desk.table(text))
    assert vols_of(market) == desk.vols("Expiry,10Y\n5Y,28\n", kind="black")
    assert "read as Black vols" in market.notes[0]


@pytest.mark.parametrize(
    ("title", "keys", "shift"),
    [
        ("", {"kind": "black"}, 0.0),
        ("Lognormal vols (%)\n", {}, 0.0),
        ("", {"kind": "black", "shift": 0.02}, 0.02),
        ("Black vols, shift 2%\n", {}, 0.02),
    ],
)
def test_black_vols_keep_their_prices(desk, title, keys, shift):
    market = desk.load(desk.table(title + "Expiry,Tenor,-100,ATM,100\n5Y,10Y,33,28,26\n", **keys))
    grid = market.quotes.swaptions
    forward, root = float(js.forward_rate(market.curve, grid)[0]), float(grid.expiry[0]) ** 0.5
    for offset, black, normal in zip((-1, 0, 1), (33, 28, 26), market.quotes.values, strict=True):
        terms = (ql.Option.Call, forward + offset / 100, forward)
        expected = ql.blackFormula(*terms, root * black / 100, 1, shift)
        close(ql.bachelierBlackFormula(*terms, root * float(normal)), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (MATRIX.replace("90.25", "9O.25"), {}, r"file1.csv, row 3, column 3: '9O.25' is not a num"),
        (MATRIX.replace("90.25", "90,25"), {}, "row 3: 5 cells under a header of 4"),
        (MATRIX.replace("90.25", "0"), {}, "row 3, column 3: .* leave the cell empty"),
        (MATRIX.replace("90.25", "#REF!"), {}, "row 3, column 3"),
        (MATRIX.replace("5Y", "5X"), {}, "row 1, column 3: '5X' is not a tenor"),
        (MATRIX.replace("\n1Y", "\n1Z"), {}, "row 3, column 1: '1Z' is not a tenor"),
        (MATRIX.replace("\n10Y", "\n900Y"), {}, "row 4, column 1"),
        (MATRIX.replace("95", '"95'), {}, "row 3: a quotation mark"),
        (MATRIX + "12M,95,91,84\n", {}, "row 5, column 3: .* conflicts .* row 3, column 3"),
        (MATRIX, {"unit": "percent"}, "absurd"),
        (MATRIX, {"unit": "bp/day"}, "absurd"),
        (scaled(1e-4), {"unit": "bp"}, "absurd"),
        (scaled(0.012), {}, "could be percent or bp/day"),
        (scaled(1, header="Expiry (bp)"), {"unit": "percent"}, "the header says bp"),
        (MATRIX, {"unit": "pips"}, "unit is 'pips'"),
        (MATRIX, {"units": "bp"}, "did you mean 'unit'"),
        (MATRIX, {"shift": 0.02}, 'a shift needs kind = "black"'),
        (MATRIX, {"kind": "black", "shift": 2}, "2% is 0.02"),
        ("Shifted Black\n" + MATRIX, {}, "give the shift"),
        ("Tenor,1Y,5Y\n1Y,80,81\n5Y,82,83\n", {}, "whether the rows are expiries or tenors"),
        ("Expiry,Tenor,2%,3%,4%\n1Y,5Y,80,81,82\n", {}, "look like strikes"),
        ("Expiry,Tenor,ATM,2%,3%\n1Y,5Y,80,81,82\n", {}, "look like strikes"),
        ("Expiry,Tenor,90,100,110\n1Y,5Y,80,81,82\n", {}, "look like strikes"),
        ("Expiry,2,3,4,5\n1Y,101,90,88,99\n", {}, "look like strikes"),
        ("Cap vols\n" + MATRIX, {}, "holds cap vols, not swaption vols"),
        ("Premiums (bp)\n" + MATRIX, {}, "holds premiums"),
        ("Expiry,Tenor,Vol,Forward start\n1Y,5Y,80,2Y\n", {}, r"column 4 \(Forward start\)"),
        ("Expiry,Tenor,Vol,Index\n1Y,5Y,80,ESTR\n", {}, "must be EUR-EURIBOR-6M"),
        ("Expiry,Tenor,Vol,Expiry date\n1Y,5Y,80,2024-08-21\n", {}, "1Y would end about"),
        ("As of,Expiry,Tenor,Vol\n2024-02-20,1Y,5Y,80\n", {}, "dated 2024-02-20"),
        ("Type,Expiry,5Y\nBlack vol,1Y,20\nShift,1Y,2\n", {}, "shifts are not read"),
        ('{"a": [], "a": []}', {}, "the key 'a' appears twice"),
        ('{"1Y": {"5Y": 80}}', {}, "must be a list of records"),
        ("Strike 3%\n" + MATRIX, {}, "looks like a strike"),
        ("Normal vols, not lognormal\n" + MATRIX, {}, "both normal and Black"),
        ("Expiry,Tenor,Model,Vol\n1Y,5Y,ShiftedLognormal,20\n", {}, "give the shift"),
        ("Expiry,Tenor,Shift,Vol\n1Y,5Y,#N/A,20\n", {"kind": "black"}, "give the shift"),
        (",1M,1Y\n1Y,80,81\n5Y,82,83\n", {}, "whether the rows are expiries or tenors"),
        ("Expiry,5Y\n6,80\n24,81\n120,82\n", {}, "could be months or years"),
        (MATRIX.replace("1M", "30D"), {}, "row 2, .* 30D could be calendar or business days"),
        (MATRIX.replace("95", "").replace(",", " "), {}, "row 3: .* which cell is empty"),
        ("Expiry,Tenor,-50,50\n1Y,5Y,-2,3\n", {"spread": True, "unit": "bp"}, "no normal ATM vol"),
        ("Expiry,Tenor,-400,0\n1Y,5Y,40,30\n", {"kind": "black"}, "above minus the shift"),
        (f"{MATRIX}Note: all are Black vols\n", {}, "row 5: this footer speaks of Black"),
        ("Ccy,Expiry,Tenor,Vol\nEUR,1Y,5Y,90\nUSD,2Y,5Y,95\n", {}, "row 3, .* this is in USD"),
        ("", {}, "nothing in it"),
        ("Expiry,1Y,5Y\n", {}, "no header|no vol"),
        (b"PK\x03\x04 and no more", {}, "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as .xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "file",
)
def test_what_cannot_be_read_is_named(desk, content, keys, message):
    with pytest.raises(js.InputError, match=message):
        desk.vols(content, **keys)


def test_the_sample_is_per_business_day(sample):
    vols = vols_of(sample)
    close(vols["1M", "1Y", 0], 5.2896 * np.sqrt(252), atol=1e-8)
    close(vols["10Y", "2Y", -200], 5.1588 * np.sqrt(252), atol=1e-8)
