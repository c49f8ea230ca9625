"""Every layout of cap vols gives the clean file's, or a message that names the place."""

import re

import pytest

import jaxswap as js
from jaxswap.io.ore.file import read_ore
from jaxswap.io.settings import Settings
from jaxswap.io.tables.text import Notes
from jaxswap.io.vols.file import CAP_VOL_KEYS, VOL_KEYS, read_cap_vols, read_vols
from jaxswap.io.vols.merge import outright_vols
from jaxswap.market.dates import as_day
from tests.io.desk import MATRIX
from tests.io.test_ore import TEXT

SURFACE = "Maturity,ATM,-0.5%,0%,2.5%\n1Y,80,91,90,82\n18M,81.5,92,91,83\n5Y,84,95,93,85.25\n"
STRIKES = SURFACE.split()[0].split(",")[1:]
VOLS = {
    (maturity, f"cap {strike}", 0.0): float(vol)
    for maturity, *row in (line.split(",") for line in SURFACE.split()[1:])
    for strike, vol in zip(STRIKES, row, strict=True)
}
LONG = "Maturity,Strike,Vol\n" + "".join(f"{m},{k[4:]},{x}\n" for (m, k, _), x in VOLS.items())


def read(desk, content, key="cap_vols", **keys):
    """The quotes in bp by label, or None if they are taken for swaptions'."""
    reader, allowed = (read_vols, VOL_KEYS) if key == "vols" else (read_cap_vols, CAP_VOL_KEYS)
    settings = Settings("the table", desk.table(content, **keys), allowed, desk.folder)
    convention, notes = js.Convention.named("EUR-EURIBOR-6M"), Notes()
    table = reader(settings, as_day("date", "2024-02-21"), convention, notes)
    known = outright_vols([table], notes) if table.of_caps else None
    return known and {point.label: round(1e4 * x.value, 9) for point, x in known.items()}


def with_column(heading, cell, text=LONG):
    header, *rows = text.split()
    return "\n".join([f"{header},{heading}", *(f"{row},{cell}" for row in rows)])


SPELLINGS = {
    "clean": SURFACE,
    "decimal commas": SURFACE.replace(",", ";").replace(".", ","),
    "titles and a footer": "EUR caps vs 6M\nNormal vols (bp)\n" + SURFACE + "Source: the desk\n",
    "empty corner": SURFACE.replace("Maturity", ""),
    "maturities in months": SURFACE.replace("Maturity", "Term (months)")
    .replace("1Y", "12")
    .replace("18M", "18")
    .replace("5Y", "60"),
    "strikes in percent, unmarked": SURFACE.replace("%", ""),
    "strikes as decimals": SURFACE.replace("-0.5%,0%,2.5%", "-0.005,0,0.025"),
    "a column of ATM strikes": with_column("ATM strike", "2.9", SURFACE),
    "strikes down": "Strike,1Y,18M,5Y\nATM,80,81.5,84\n"
    "-0.5%,91,92,95\n0%,90,91,93\n2.5%,82,83,85.25",
    "ATM among the strikes": "Maturity,-0.5%,0%,ATM,2.5%\n1Y,91,90,80,82\n"
    "18M,92,91,81.5,83\n5Y,95,93,84,85.25",
    "long": LONG,
    "the unit over the strikes": LONG.replace("%", "").replace("Strike", "Strike (%)"),
    "its own index": with_column("Index", "Euribor 6M"),
    "caps and floors": with_column("Type", "Cap") + "\n5Y,2.5%,85.25,Floor",
    "bids and asks": "Maturity,Strike,Bid,Ask\n"
    + "".join(f"{m},{k[4:]},{x - 1},{x + 1}\n" for (m, k, _), x in VOLS.items()),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings(desk, content):
    assert read(desk, content) == VOLS


def test_an_empty_cell_is_no_quote(desk):
    assert VOLS.keys() - read(desk, SURFACE.replace("91,83", ",83")).keys() == {
        ("18M", "cap 0%", 0)
    }


@pytest.mark.parametrize("content", [SURFACE, LONG, "Caps\n" + SURFACE.replace("%", "")])
def test_what_can_only_be_caps_needs_no_declaring(desk, content):
    assert read(desk, content, "vols") == VOLS


def test_swaptions_are_not_taken_for_caps(desk):
    assert read(desk, "Caps and swaptions\n" + MATRIX, "vols") is None
    assert read(desk, "Expiry,Tenor,-1%,ATM,+1%\n1Y,5Y,82,80,83\n", "vols") is None


@pytest.mark.parametrize(
    "content",
    [
        SURFACE.replace("%", ""),
        "Swaptions on the 5Y swap\n" + SURFACE,
        "Expiry,-1%,ATM,1%\n1Y,82,80,83\n",
        "Maturity,Strike,Vol\n1Y,2.5,80\n",
    ],
)
def test_what_might_be_caps_is_told_how_to_say_so(desk, content):
    with pytest.raises(js.InputError, match=re.escape("[[cap_vols]]")):
        read(desk, content, "vols")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MATRIX, "found no header"),
        ("Caplet vols\n" + SURFACE, "speaks of caplet vols"),
        ("Cap premiums\n" + SURFACE, "speaks of premiums"),
        ("EUR swaptions\n" + SURFACE, "speaks of swaption vols"),
        ("Caps on Euribor 3M\n" + SURFACE, "speaks of 3M periods"),
        ("USD caps\n" + SURFACE, "speaks of USD"),
        ("Maturity,-1%,ATM,2%\n1Y,82,80,83\n", "look like offsets"),
        ("Maturity,ATM,+50,+100\n1Y,82,80,83\n", "look like offsets"),
        (with_column("Tenor", "5Y"), "column 4: a cap has only a maturity"),
        (with_column("Index", "Euribor 3M"), r"row 2, column 4 \(Index\)"),
        (SURFACE.replace("0%", "0 %%"), "row 1, column 4: .* is not a strike"),
        (SURFACE.replace("18M", "18Q"), "row 3, column 1: '18Q' is not a maturity"),
        (SURFACE.replace("83", "eighty"), "row 3, column 5: 'eighty' is not a number"),
        (SURFACE.replace("83", "-83"), "row 3, column 5: .* 18M cap 2.5% is not above 0"),
        (SURFACE + "Black vols\n" + SURFACE, "row 6: a second table starts"),
        (LONG + "5Y,2.5%,86\n", "row 14, column 3: the vol for 5Y cap 2.5% conflicts"),
    ],
)
def test_refusals(desk, content, message):
    with pytest.raises(js.InputError, match=message):
        read(desk, content)


def ore_text(quotes):
    return TEXT + "".join(f"2024-02-21 CAPFLOOR/{key} {value}\n" for key, value in quotes.items())


def ore_table(quotes, convention=None):
    convention, notes = convention and js.Convention.named(convention), Notes()
    table = read_ore("the file", ore_text(quotes), notes, None, convention).vols[-1]
    return table, {str(quote.point): quote.number.value for quote in table.quotes}, " ".join(notes)


def test_ore_keys():
    quotes = {
        "RATE_NVOL/EUR/2Y/6M/0/0/-0.005": 0.009,
        "RATE_NVOL/EUR/2Y/6M/1/1/0": 0.008,
        "RATE_NVOL/EUR/EUR-EURIBOR-6M/5Y/6M/0/0/0.025/C": 0.0085,
        "RATE_NVOL/EUR/EUR-ESTER/5Y/3M/0/0/0.03": 0.007,
        "RATE_NVOL/EUR/1Y/3M/0/0/0.025": 0.006,
        "RATE_NVOL/EUR/2Y/6M/0/1/0.01": 0.0082,
        "RATE_LNVOL/EUR/2Y/6M/0/0/0.025": 0.3,
        "RATE_NVOL/USD/2Y/6M/0/0/0.025": 0.01,
    }
    _, vols, notes = ore_table(quotes)
    assert vols == {"2Y cap -0.5%": 0.009, "2Y cap ATM": 0.008, "5Y cap 2.5%": 0.0085}
    assert "5 CAPFLOOR" in notes
    assert ore_table(quotes, "EUR-ESTR")[1] == {"5Y cap 3%": 0.007}


def test_ore_shifts():
    quotes = {"RATE_SLNVOL/EUR/2Y/6M/0/0/0.025": 0.2, "SHIFT/EUR/3M": 0.01}
    table, _, notes = ore_table(quotes)
    assert not table.of_caps
    assert "shifted vols need their shift" in notes
    table = ore_table(quotes | {"SHIFT/EUR/6M": 0.02})[0]
    assert (table.of_caps, table.kind, table.shift) == (True, "black", 0.02)


def test_an_ore_file_loads_without_caps_that_cannot_be_stripped(desk):
    quotes = {"RATE_NVOL/EUR/2Y/6M/0/0/0.03": 0.009, "RATE_NVOL/EUR/3Y/6M/0/0/0.03": 0.0095}
    assert len(js.load_market(desk.save(ore_text(quotes), ".txt")).cap_labels) == 2
    market = js.load_market(desk.save(ore_text(quotes).replace("0.0095", "0.002"), ".txt"))
    assert not market.cap_labels
    assert any("not used" in x and "3Y cap 3% cannot be stripped" in x for x in market.notes)
