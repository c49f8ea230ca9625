"""What titles and unread cells say of a table is read or refused, and names pass through."""

import math

import pytest

import jaxswap as js
from tests.io.desk import MATRIX, VOLS

SWAPS = "Tenor,Rate (%),{}\n1Y,4.1,{}\n5Y,3.8,{}\n"
LONG = "Expiry,Tenor,Vol (bp),{}\n1Y,5Y,90,{}\n"
TRADE = "id,type,expiry,tenor,strike,notional,{}\na,payer,5Y,10Y,3%,10m,{}\n"


def sofr(desk, content):
    return desk.load(curve=desk.table(content), convention="USD-SOFR")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SWAPS.format("Curve", "SOFR", "LIBOR3M"), "row 3.*must be as in USD-SOFR"),
        (SWAPS.format("Fixed Leg", "Annual ACT/360", "Semi 30/360"), "row 3.*not read"),
        (SWAPS.format("Quote Type", "Par", "Zero rate"), "row 3.*read as kind = 'par'"),
        (SWAPS.format("Years", 1, 7), "row 3.*its tenor is 5Y"),
        (SWAPS.format("Forward", "", "1Y"), "row 3.*must be empty"),
        ("EUR ESTR swap rates\n" + SWAPS.format("", "", ""), "title speaks of EUR"),
        ("USD LIBOR 3M swaps\n" + SWAPS.format("", "", ""), "title speaks of LIBOR"),
        ("1Y forward starting swaps\n" + SWAPS.format("", "", ""), "add a Start column"),
        ("Tenor,Par rate (% semi 30/360)\n1Y,4.1\n", "said to be .*30/360"),
        ("Tenor,Par rate (% semi ACT/360)\n1Y,4.1\n", "said to be SEMI ACT/360"),
        ("Tenor,Par rate (% semi annual ACT/360)\n1Y,4.1\n", "said to be SEMI ANNUAL"),
        (SWAPS.format("Fixed Leg", "Annual ACT/360", "Semi-annual ACT/360"), "row 3.*not read"),
        ("Tenor,Zero rate (% ACT/360)\n1Y,4.1\n", "would be read on ACT/365F"),
        ("Tenor,Bid,Ask,Mid\n1Y,3.79,3.81,4.8\n", "far outside its bid and ask"),
        ("Tenor,Ask,Bid\n1Y,2.81,3.8\n", "3.8 bid, 2.81 ask"),
        (f"Tenor,Zero rate (%),DF\n1Y,4.1,{math.exp(-0.0435)}\n", "disagrees"),
        ("Instrument,Tenor,Ticker,Rate (%)\nfuture,Jun25,FFM5,4.1\n", "on Fed Funds"),
        ("Instrument,Tenor,Rate (%)\nSONIA 1M future,Jun25,4.1\n", "curve's own"),
    ],
)
def test_a_curve_that_says_it_is_something_else_is_refused(desk, content, cause):
    with pytest.raises(js.InputError, match=cause):
        sofr(desk, content)


def test_a_curve_may_say_what_it_is(desk):
    title = "USD SOFR swaps (annual ACT/360) as of 20 Feb 2024\n"
    market = sofr(desk, title + SWAPS.format("Curve", "USD-SOFR", "SOFR OIS"))
    assert market.curve_labels == ["1Y", "5Y"]
    assert "its title is dated 2024-02-20, and the market 2024-02-21" in market.notes[0]
    for row in ("future,Jun25,SERM5", "SOFR 1M future,Jun25,"):
        market = sofr(desk, f"Instrument,Tenor,Ticker,Rate (%)\n{row},4.1\n")
        assert market.curve_labels == ["2025-06 1M future"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Straddle prices (bp)\n" + MATRIX, "holds straddle prices"),
        ("1Y mid-curve normal vols (bp)\n" + MATRIX, "holds mid-curve vols"),
        ("Normal vols (bp) K=3%\n" + MATRIX, "looks like a strike"),
        ("USD swaption vols\n" + MATRIX, "title speaks of USD"),
        (LONG.format("Product", "Cap"), "holds cap vols"),
        (LONG.format("Underlying", "SOFR"), "must be as in EUR-EURIBOR-6M"),
        (LONG.format("K", "4%"), "look like strikes"),
        (LONG.format("Quoted as", "Black"), "Black vols"),
        ("Expiry,Tenor,300,400,500\n1Y,5Y,92,90,94\n", "look like strikes"),
        ("Expiry,Tenor,Side,Vol\n1Y,5Y,Bid,89\n2Y,5Y,Ask,91\n", "no other side"),
    ],
)
def test_vols_that_say_they_are_something_else_are_refused(desk, content, cause):
    with pytest.raises(js.InputError, match=cause):
        desk.vols(content)


def test_bids_and_asks_in_rows_or_blocks_give_their_means(desk):
    rows = "Expiry,Tenor,Side,Vol\n1Y,5Y,Bid,89\n1Y,5Y,Offer,92\n"
    blocks = "Bid\nExpiry,5Y,10Y\n1Y,89,83\nAsk\nExpiry,5Y,10Y\n1Y,92,85\n"
    assert desk.vols(rows) == {("1Y", "5Y", 0): 90.5}
    assert desk.vols(blocks) == {("1Y", "5Y", 0): 90.5, ("1Y", "10Y", 0): 84}
    assert desk.vols("EUR vols, discounted on ESTR\n" + MATRIX) == VOLS
    wing = desk.load(desk.table(MATRIX), desk.table("Vols, A-100\n" + MATRIX))
    assert {label[2] for label in wing.vol_labels} == {0, -100}


@pytest.mark.parametrize(
    "column",
    [
        ("Structure", "Straddle"),
        ("Sub Type", "CMS"),
        ("Underlying", "USD SOFR"),
        ("Curr", "USD"),
        ("Index ID", "EURIBOR3M"),
        ("Fixed Leg", "6M ACT/360"),
        ("OptionType", "Bermudan"),
        ("Cash/Physical", "Cash"),
        ("Units", "millions"),
        ("Status", "Exercised"),
        ("Sign", "-1"),
        ("Floor", "0%"),
        ("Expiry Date", "2026-02-23"),
    ],
    ids="=".join,
)
def test_a_cell_that_would_change_a_trade_is_refused(desk, sample, column):
    with pytest.raises(js.InputError, match="row 2, column 7"):
        js.load_trades(desk.save(TRADE.format(*column)), sample)


def test_names_and_what_agrees_pass_through(desk, sample):
    columns = {
        "Book": "USD",
        "Strategy": "Straddle",
        "Underlying": "Swap",
        "Curve": "EUR-EURIBOR-6M",
        "Trade Reference": "A1",
        "Settlement Currency": "EUR",
        "NPV Currency": "USD",
        "Initial Margin": "25000",
        "Moneyness": "OTM",
        "Booked by": "MM",
        "Expiry Date": "2029-02-26",
    }
    book = js.load_trades(
        desk.save(TRADE.format(*map(",".join, (columns, columns.values())))), sample
    )
    assert book.swaptions.expiry == sample.swaptions("2029-02-26", "10Y").expiry


def test_a_side_is_that_of_the_fixed_leg(desk, sample):
    table = "Deal Type,{},Buy/Sell,expiry,tenor,strike,notional\nSwap,Pay,Sell,5Y,10Y,3%,10m\n"
    book = js.load_trades(desk.save(table.format("Direction")), sample)
    assert (repr(book), book.notional.tolist()) == ("Trades(1 swap)", [-1e7])
    with pytest.raises(js.InputError, match="a payer is one who pays fixed"):
        js.load_trades(desk.save(table.format("Pay/Rec (float)")), sample)
