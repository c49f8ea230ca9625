"""Running trades and trades on their own terms, against QuantLib's values of an invented book."""

import json
import math
import re
import shutil

import numpy as np
import pytest

import jaxswap as js
from tests.support import DATA, close, slope

BOOKS = DATA / "real_book"


@pytest.fixture(scope="module", params=["usd", "eur"])
def book(request):
    folder = BOOKS / request.param
    return js.price_book(folder, folder / "trades.csv", "bachelier"), folder


def npv(priced):
    return dict(zip(*(priced.table.columns[key] for key in ("id", "npv")), strict=True))


def test_every_trade_has_quantlibs_value(book):
    priced, folder = book
    hull_white = js.price_book(priced.market, priced.trades, folder / "hw.json", bermudans="own")
    values = {"bachelier": npv(priced), "hw.json": npv(hull_white)}
    expected = json.loads((folder / "expected.json").read_text())["trades"]
    assert len(expected) == len(priced.trades)
    for trade in expected:
        close(values[trade["model"]][trade["id"]], trade["npv"], atol=trade["tolerance"])


def test_cash_flows_sum_to_each_swaps_price(book):
    priced, _ = book
    flows, values = js.cashflows(priced.market, priced.trades).to_records(), npv(priced)
    swaps = [name for name in values if name.startswith(("ois", "irs"))]
    sums = [math.fsum(x["value"] for x in flows if x["id"] == name) for name in swaps]
    close(sums, [values[name] for name in swaps], atol=1e-4)
    assert not any(x["optional"] for x in flows if x["id"] in swaps)
    assert all(x["optional"] for x in flows if x["id"].startswith("bermudan"))


@pytest.mark.slow
def test_delta_vega_and_theta_agree_with_bumps(book):
    priced, _ = book
    market, risk = priced.market, priced.risk()
    revalue = js.Revaluation(priced.model, market, priced.trades, bermudans="auto")
    rates, vols = np.asarray(market.curve_rates), np.asarray(market.quotes.values)
    twist, tilt = (np.cos(1 + np.arange(len(x))) for x in (rates, vols))
    close(
        slope(lambda h: revalue(rates + h * twist).sum(), 0, 1e-5), 1e4 * twist @ risk.delta, 1e-5
    )
    close(
        slope(lambda h: revalue(vols=vols + h * tilt).sum(), 0, 1e-6), 1e4 * tilt @ risk.vega, 1e-5
    )
    close((revalue(days=1) - revalue()).sum(), risk.theta, atol=1e-3)


def test_a_missing_fixing_names_the_index_the_date_and_the_trade(tmp_path):
    for path in (BOOKS / "usd").iterdir():
        lines = path.read_text().splitlines(keepends=True)
        (tmp_path / path.name).write_text(
            "".join(x for x in lines if not x.startswith("2025-10-14"))
        )
    message = "row 2: USD-SOFR has no fixing for 2025-10-14; .*'ois-seasoned'"
    with pytest.raises(js.InputError, match=message):
        js.price_book(tmp_path, tmp_path / "trades.csv", "bachelier")
    whole = js.load_market(tmp_path, fixings=BOOKS / "usd/fixings.csv")
    assert len(js.load_trades(tmp_path / "trades.csv", whole)) == 16


@pytest.mark.parametrize(
    ("currency", "note"),
    [
        ("usd", "lapsed, and so worth 0 .*'expired'"),
        ("eur", "now collateralised.*'cash-par-yield'"),
    ],
)
def test_notes(currency, note, caplog):
    js.load_trades(BOOKS / currency / "trades.csv", js.load_market(BOOKS / currency))
    [logged] = caplog.messages
    assert re.search(note, logged)


@pytest.fixture(scope="module")
def usd():
    return js.load_market(BOOKS / "usd")


SWAP = {"product": "swap", "type": "payer", "tenor": "5Y", "strike": 0.03, "notional": 1e6}


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (
            {"notional": None, "notionals": [5e6, 4e6]},
            "5 periods, past ones and stubs included, but 2",
        ),
        ({"notionals": [5e6, ...]}, "neither the first nor the largest"),
        ({"notional": None, "notionals": "100;80;60;40;20m"}, "others are tiny"),
        ({"product": "quanto"}, "'quanto' is not a product"),
        ({"strikes": [0.03, ...]}, "both strike and strikes"),
        ({"payout": "1%"}, "payout does not apply to swaps"),
        ({"premium": 1e4}, "needs a premium_date"),
        ({"spread": 26.161}, "write it with its unit"),
        (
            {"index": "Euribor 3M"},
            "on EUR-EURIBOR-3M, but the market has a curve only for USD-SOFR",
        ),
        ({"lookback": 2, "fixing": "advance"}, "lookback applies only to an overnight rate"),
        ({"start": "2025-03-20", "strike": "ATM"}, "its strike was set before today"),
        ({"product": "collar", "type": None}, "floor_strike is empty"),
        ({"product": "fra", "tenor": "3M"}, "an FRA needs a term rate"),
        ({"product": "cancellable-swap"}, "a first_call or exercise_dates"),
        ({"product": "bermudan", "first_call": "18M"}, "does not start a fixed period"),
        ({"product": "bermudan", "first_call": "1Y", "notice": 5}, "such as 5BD or 30CD"),
        ({"product": "bermudan", "first_call": "1Y", "call_frequency": "6M"}, "6 months apart"),
        (
            {"product": "bermudan", "first_call": "1Y", "fixed_frequency": "6M"},
            "not a floating one",
        ),
    ],
)
def test_terms_that_cannot_be_meant(usd, terms, message):
    rows = [SWAP | {"id": "good"}, SWAP | {"id": "bad"} | terms]
    with pytest.raises(js.InputError, match=f"^the trades, row 2.*{message}.*'bad'\\)$"):
        js.load_trades(rows, usd)
    kept = js.load_trades(rows, usd, skip_bad=True)
    assert (kept.ids, kept.skipped[0][:2]) == (("good",), ("bad", 2))


def test_a_headings_unit_reaches_the_columns_that_go_with_it(usd):
    collar = {"product": "collar", "tenor": "1Y", "float_frequency": "6M"}
    plain = {"strike": "3%", "floor_strike": "0.1%", "notionals": "100m;80m", "notional": None}
    headed = {"Strike (%)": 3, "floor_strike": 0.1, "notionals": "100;80", "Notional (m)": None}
    first, second = (js.price_book(usd, [collar | x], "bachelier").total for x in (plain, headed))
    assert first == second
    with pytest.raises(js.InputError, match="could be in the notionals' unit"):
        js.load_trades([collar | headed | {"premium": 1.9, "premium_date": "2026-01-15"}], usd)


def test_fixings_that_change_their_unit_are_named(tmp_path):
    rows = ["2025-01-02,0.043", "2025-01-03,0.043", "2025-01-06,4.3", "2025-01-07,4.3"]
    shutil.copytree(BOOKS / "usd", tmp_path, dirs_exist_ok=True)
    (tmp_path / "fixings.csv").write_text("\n".join(["date,SOFR (%)", *rows]))
    [logged] = js.load_market(tmp_path).notes
    assert "USD-SOFR of 2025-01-06" in logged


def with_cap_vols(folder, rows):
    shutil.copytree(BOOKS / "eur", folder, dirs_exist_ok=True)
    (folder / "caps.csv").write_text(f"Maturity,2%,3%,4%\n2Y,60,62,68\n3Y,64,66,71\n{rows}")
    with (folder / "market.toml").open("a") as file:
        file.write('[[cap_vols]]\nfile = "caps.csv"\nunit = "bp"\n')
    return js.load_market(folder)


def test_a_cap_vol_far_above_its_neighbours_is_named(tmp_path):
    [logged] = with_cap_vols(tmp_path, "5Y,167,71,75").notes
    assert "5Y cap 2%, at 167.0 bp, is far above" in logged


@pytest.mark.slow
def test_sabr_needs_no_swaption_smiles_for_caps_and_swaps(tmp_path):
    market, rows = with_cap_vols(tmp_path, "5Y,69,71,75"), [SWAP, SWAP | {"product": "cap"}]
    fitted, quoted = (
        js.price_book(market, rows, x).table.columns["npv"] for x in ("sabr", "bachelier")
    )
    # Three parameters go through three quotes, but for their smoothing: 0.5 bp is 1% of this cap.
    close(fitted, quoted, rtol=0.01)


def test_builders_give_what_a_table_does(usd):
    rows = [
        SWAP | {"start": "2023-03-20", "tenor": "10Y", "strike": "3.15%", "notional": "100m"},
        SWAP | {"product": "swaption", "expiry": "2Y", "strike": "ATM+25"},
        SWAP | {"product": "cap", "expiry": "1Y", "strike": "ATM"},
    ]
    table = js.price_book(usd, rows, "bachelier").table.columns
    option = usd.swaptions("2Y", "5Y", "ATM+25", notional=1e6)
    batches = [
        usd.swaps("10Y", "3.15%", start="2023-03-20", notional=1e8),
        option,
        usd.caps("5Y", start="1Y", notional=1e6),
    ]
    close([js.price(usd.cube(), usd.curve, x) for x in batches], table["npv"], rtol=1e-12)
    close(table["npv"][0], 2749472.80, atol=0.005)
    close([option.tenor, option.strike], [5, table["forward"][1] + 0.0025], rtol=1e-14)
    assert usd.swaps([["1Y"], ["2Y"]], ["ATM", "ATM-0.5%", 0.04]).fixed_rate.shape == (2, 3)


def test_a_book_in_which_everything_has_ended_is_worth_its_premiums(usd):
    lapsed = SWAP | {"product": "swaption", "expiry": "2025-01-15"}
    rows = [SWAP | {"start": "2015-01-15"}, lapsed]
    priced = js.price_book(usd, rows, "bachelier")
    assert (priced.total, priced.risk(per_trade=True).delta.total) == (0, 0)
    owing = js.price_book(
        usd, [lapsed | {"premium": "50k", "premium_date": "2030-01-22"}], "bachelier"
    )
    close(owing.total, -5e4 * usd.curve.discount(usd.time("2030-01-22")), rtol=1e-14)
