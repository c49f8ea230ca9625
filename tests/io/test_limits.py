"""Whatever a file holds, a reader gives a result or an `InputError`."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings, strategies as st

import jaxswap as js
from jaxswap.io.foreign.mapping import read_mapping
from jaxswap.io.tables import files, sheets, workbooks
from jaxswap.io.tables.text import Notes
from tests.io import test_curves, test_ore, test_trades, test_vols
from tests.io.desk import MATRIX, ZEROS, Desk
from tests.support import DATA

SCRAPS = st.sampled_from(
    [*',;\t\n"%-.#=[]{}/x0159 \x00\ufeff−²٣', "1e999", "nan", "inf", "ATM", "bp", "99999Y", "0D",
     "1Y", "N/A", "9" * 400, "2024-02-30", "9999-12-31", "true", "null"]
)  # fmt: skip


@st.composite
def damaged(draw, *texts):
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        scrap = draw(SCRAPS | st.text(max_size=3))
        text = text[:start] + scrap + text[start + draw(st.integers(0, 6)) :]
    return text


def vols(desk, content):
    return desk.load(desk.table(content)).quotes.values


def curve(desk, content):
    return desk.load(curve=desk.table(content)).curve.zero_rates


def trades(desk, content):
    return js.load_trades(desk.save(content), desk.load()).swaptions.strike


def toml(desk, content):
    desk.save(ZEROS), desk.save(MATRIX)
    return js.load_market(desk.save(content, ".toml")).curve_rates


def ore(desk, content):
    return js.load_market(desk.save(content)).curve_rates


def model(desk, content):
    return js.load_model(desk.save(content)).covariance(1.0)


SMILES = [layouts[0][0] for layouts in test_vols.SMILE_LAYOUTS.values()]
OTHER_VOLS = [
    test_vols.SPELLINGS[x] for x in ("records", "bids and asks", "under forwards", "dated")
]
DATED_QUOTES = "Tenor,Type,Start,End,Rate\n1x7,fra,,,3%\n1Y,swap,2024-02-23,2025-02-24,3%\n"
READERS = {
    vols: damaged(MATRIX, test_vols.LONG, test_vols.SEMICOLONS, *SMILES, *OTHER_VOLS),
    curve: damaged(
        ZEROS, "Date,Discount factor\n2025-03-04,0.965\n21/02/2034,0.76\n", DATED_QUOTES
    ),
    trades: damaged(test_trades.BOOK, test_trades.DATED),
    toml: damaged(test_curves.TOML),
    ore: damaged("".join(test_ore.TEXT.splitlines(keepends=True)[5:8])),
    model: damaged((DATA / "models" / "v1" / "Gaussian.json").read_text()),
}


@pytest.mark.filterwarnings("ignore::jaxswap.UnitWarning")
@pytest.mark.parametrize("read", READERS, ids=lambda read: read.__name__)
@settings(max_examples=150)
@given(data=st.data())
def test_damaged_files(tmp_path, read, data):
    content = data.draw(READERS[read] | READERS[read] | st.binary(max_size=40))
    try:
        outcome = read(Desk(tmp_path), content)
    except js.InputError as error:
        outcome = str(error)
    assert outcome.strip() if isinstance(outcome, str) else not np.isnan(outcome).any()


def test_a_huge_file_is_not_read(desk):
    with open(path := desk.folder / "huge.csv", "wb") as file:
        file.truncate(files.LARGEST_FILE + 1)
    with pytest.raises(js.InputError, match="over the limit of 200 MB"):
        desk.load({"file": path})


def test_a_workbook_is_not_unpacked_past_the_limit(desk, monkeypatch):
    monkeypatch.setattr(workbooks, "LARGEST_UNPACKED", 2**20)
    path = desk.save({"Vols": [["Expiry", "1Y"], ["1Y", 80]]})
    assert len(desk.load({"file": path}).vol_labels) == 1
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2**20))
    with pytest.raises(js.InputError, match="unpacks to over the limit of 1 MB"):
        desk.load({"file": path})


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (trades, "a\n" * (sheets.MOST_ROWS + 1), "1,000,000 rows"),
        (vols, "a," * 1001, "1,000 columns"),
        (curve, "Tenor,Rate\n" + "".join(f"{k}M,3\n" for k in range(1, 502)), "limit of 500"),
        (curve, "x\n" * 41_000, "40,000 rows"),
        (vols, "x\n" * 101_000, "100,000 vol quotes"),
        (model, "[" * 100_000, "not JSON"),
        (model, '{"version": 1, "version": 1}', "the key 'version' appears twice"),
        (toml, "date" + ".a" * 100_000 + " = 1", "too many dotted parts"),
    ],
    ids=["rows", "columns", "quotes", "pillars", "vols", "depth", "repeat", "dots"],
)
def test_limits(desk, read, content, message):
    with pytest.raises(js.InputError, match=message):
        read(desk, content)


@pytest.mark.parametrize(
    "read",
    [js.load_market, js.load_markets, lambda path: read_mapping(path, Notes())],
    ids=["market", "markets", "mapping"],
)
def test_every_toml_file_has_the_same_limits(desk, read):
    for text, message in (
        ("a = " + "9" * 5000, "not valid TOML: .*digits"),
        ("a" + ".a" * 100 + " = 1", "not valid TOML: a key has too many dotted parts"),
        # With no-break spaces it is still TOML, so its key is reached.
        ("a\xa0=\xa01", "unknown key 'a'"),
    ):
        with pytest.raises(js.InputError, match=message):
            read(desk.save(text, ".toml"))


def test_formats_at_a_sheets_far_edges_are_no_cells(desk):
    book = openpyxl.Workbook()
    for row in (["Expiry", "1Y"], ["1Y", 80], ["Average", "=AVERAGE(B2:B2)"]):
        book.active.append(row)
    for place in ("XFD1", "XFD2", "A1048576"):
        book.active[place].number_format = "0.0%"
    book.save(path := desk.folder / "vols.xlsx")
    assert desk.load({"file": path, "unit": "bp"}).vol_labels == [("1Y", "1Y", 0)]
    book.active["B2"] = "=79+1"
    book.save(path)
    with pytest.raises(js.InputError, match="the formula in B2 has not been calculated"):
        desk.load({"file": path})
    # As a spreadsheet saves it.
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(saved := desk.folder / "b.xlsx", "w") as new:
        for name in old.namelist():
            content = re.sub(rb"<v ?/>|<v></v>", b"<v>80</v>", old.read(name))
            new.writestr(name, content.replace(b'fullCalcOnLoad="1"', b""))
    assert desk.load({"file": saved, "unit": "bp"}).quotes.values.tolist() == [0.008]


def test_a_workbooks_size_is_counted_before_it_is_parsed(desk, monkeypatch):
    path = desk.save({"Vols": [["Expiry", "1Y"], *[["1Y", 80]] * 5]})
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    for limit, unit in (("MOST_ROWS", "rows"), ("MOST_CELLS", "cells")):
        monkeypatch.setattr(sheets, limit, 5)
        with pytest.raises(js.InputError, match=f"a sheet is over the limit of 5 {unit}"):
            sheets.read_sheet(path, None)
