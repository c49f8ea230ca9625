"""Quotes in shorthand: the grammar, and the numbers against QuantLib and `price_book`."""

import json
import math
import re

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st
from scipy.special import ndtr
from typer.testing import CliRunner

import jaxswap as js
from jaxswap.cli.app import app
from jaxswap.io.trades.shorthand import read_quotes
from jaxswap.io.trades.shorthand_words import Premium
from jaxswap.workflows.quote_legs import dated
from jaxswap.workflows.quote_solve import solved
from tests.market import peer
from tests.support import close, no_compilation, slope

pytestmark = pytest.mark.slow

PAYER = {
    "product": "european", "type": "payer", "position": "long", "expiry": "1Y", "tenor": "10Y",
    "strike": "atm+25", "notional": 1e8,
}  # fmt: skip
QUOTES = {
    "payer": "1Yx10Y payer ATM+25 100m",
    "short": "sell 10y10y receiver 3.5% 50mm",
    "straddle": "5Y x 5Y straddle 25m",
    "cash": "2Yx10Y payer ATM-50 par yield 25m",
    "cap": "1Yx5Y cap 3.25% 50m",
    "collar": "1Yx5Y collar ATM-50/4% 50m",
    "spot": "5Yx5Y payer premium 150bp 100m",
    "forward": "sell 5Yx5Y receiver forward premium 1.5m 100m",
    "floor": "1Yx5Y floor premium 0.8% 10mm",
    "free floor": "1Yx5Y zero-cost collar 3.5% 25m",
    "free cap": "1Yx5Y zero-cost collar ATM-50 25m",
    "reversal": "10Yx10Y risk reversal payer ATM+100 zero cost 25m",
    "strangle": "10Yx10Y strangle receiver ATM-50 premium 800bp 25m",
}


def read(text):
    [request] = read_quotes([text])
    return request


def row_of(text):
    return read(text).row(0, read(text).strikes[0])


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        ("1Yx10Y payer ATM+25 100m", {}),
        ("100MM atm + 25 PAYER 1y10y", {}),
        ("buy 1Y \u00d7 10Y payer swaption @ ATM+25, 100,000,000", {}),
        ("12m into 10yr european pay atm+25 0.1bn", {}),
        ("1y 10y payer ATM+25 100000k", {}),
        ("1x10 payer ATM+25 100 mio", {}),
        ("3m10y payer ATM+25 3m", {"expiry": "3M", "notional": 3e6}),
        ("3m 10y payer ATM+25 100m", {"expiry": "3M"}),
        ("1y6mx10y payer ATM+25", {"expiry": "18M", "notional": 1e6}),
        ("1y6m payer -0.25% 100m", {"tenor": "6M", "strike": "-0.25%"}),
        ("10Y 17Mar25 payer ATM+25 100m", {"expiry": "2025-03-17"}),
        ("17/03/2025x2035-03-19 payer ATM+25 100m",
         {"expiry": "2025-03-17", "tenor": "2035-03-19"}),
        ("sell 1y10y rec ATM+25 100m", {"type": "receiver", "position": "short"}),
        ("1y10y payer ATM+25 €100m cash", {"settlement": "cash", "currency": "EUR"}),
        ("1y10y payer ATM+25 100m start=2026-02-23", {"start": "2026-02-23"}),
        ("1y10y berm payer ATM+25 100m", {"product": "bermudan"}),
        ("10nc2 payer ATM+25 100m", {"product": "bermudan", "expiry": None, "first_call": "2Y"}),
        ("pay 10Y swap 100m", {"product": "swap", "expiry": None, "strike": "atm"}),
        ("18m cap ATM+25 100m", {"product": "cap", "type": None, "expiry": None, "tenor": "18M"}),
        ("2025-03-17x10Y floor ATM+25 100m",
         {"product": "floor", "type": None, "expiry": None, "start": "2025-03-17"}),
    ],
)  # fmt: skip
def test_spellings(text, changes):
    assert row_of(text) == {k: x for k, x in (PAYER | changes).items() if x is not None}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1Yx10Y payre ATM 100m", "'payre': not understood"),
        ("1Yx10Y payer 3.25 100m", "'3.25': it needs its unit"),
        ("1Yx10Y payer +25 100m", "'+25': write a strike as ATM+25"),
        ("1Yx10Y call ATM 100m", "'call': could be on the rate or on the bond"),
        ("1Yx10Y payer ATM -100m", "'-100m': a size has no sign"),
        ("1Yx10Y payer receiver ATM", "'payer' and 'receiver': it can have only one side"),
        ("1Yx10Y payer ATM 100m 100m", "only one size"),
        ("1Yx10Y payer ATM 3%", "'atm' and '3%': a swaption has one strike"),
        ("1Yx10Y payer 100m", "it needs a strike"),
        ("1Yx10Y ATM 100m", "payer or receiver"),
        ("10Y payer ATM 100m", "'10y': a swaption needs one term"),
        ("3m 5Y cap 3%", "'3m': could be months or millions"),
        ("6m cap 3% 3m", "'6m' and '3m': could be months or millions"),
        ("10Y 10m payer ATM", "'10m': could be months or millions"),
        ("1y6m cap 3% 50m", "could be 1Yx6M or 18mo"),
        ("1x5 cap 3% 50m", "the length or the end"),
        ("pay 5y5y ATM 50m", "'pay': could be a swap or an option"),
        ("01/02/2030x5Y payer ATM", "could be 2030-01-02 or 2030-02-01"),
        ("10Y payer ATM 20250317", "a date or a size"),
        ("1Yx200Y payer ATM", "up to 150Y"),
        ("10nc2 payer swap", "'10nc2': not a term of a swap"),
        ("10nc2 european payer ATM", "'european': a Bermudan cannot be that"),
        ("5Y cap 3% cash", "'cash': not a term of a cap"),
        ("5Y payer cap 3%", "'payer': a cap has no such side"),
        ("5Y collar 3%", "two strikes"),
        ("5Y collar cap 4% cap 3%", "the same leg"),
        ("5Y collar 4% premium 10bp", "whose strike"),
        ("5y5y straddle premium 500bp", "at two strikes"),
        ("5y5y payer ATM premium 150bp", "leave out the one"),
        ("5y5y payer premium 150", "it needs its unit"),
        ("5y5y payer spot premium 1m fwd", "both spot and forward"),
        ("5y5y payer ATM payout=1%", "'payout=1%': no term has that name"),
        (" ", "it is empty"),
    ],
)
def test_ambiguous_quotes_are_refused(text, cause):
    with pytest.raises(js.InputError, match=f"^quote {re.escape(repr(text.strip()))}: ") as error:
        read(text)
    assert cause in str(error.value)


def test_premiums_and_legs_are_read():
    assert read("5y5y payer prem=250k fwd").premium == Premium(250e3, False, True)
    assert read("5Y collar floor 2% premium -1%").premium == Premium(-0.01, True, False)
    assert read("5Y collar floor 2% premium -1%").strikes == (None, "2%")
    assert read("5Y collar floor 4% cap 2%").strikes == ("2%", "4%")


@given(st.permutations(["sell", "2Y x 8Y", "Bermudan", "receiver", "ATM - 25bp", "12m", "eur"]))
def test_the_order_of_words_is_free(words):
    assert row_of(" ".join(words)) == row_of("short 2y8y berm receiver atm-25bp €12mm")


PIECES = (
    "1y 10Y 3m 100m x nc ATM + - 25 3.25% bp payer cap floor collar swap rr premium zero-cost fwd "
    "/ = @ , . 0 1e99 2025-03-17 31Feb25 start= index= spot € ٣ \x00"
)


@given(
    st.lists(st.sampled_from([*PIECES.split(), *" " * 20]), max_size=14).map("".join) | st.text()
)
def test_any_text_is_read_or_refused_by_name(text):
    messages = []
    for whole in (text, f"1Yx10Y payer ATM {text}"):
        try:
            assert 0 < read(whole).notional < math.inf
        except js.InputError as error:
            messages.append(str(error))
    assert all(message.startswith("quote ") and message.isprintable() for message in messages)


def test_errors_on_the_market_name_each_quote(sample):
    texts = ["1y10y payer ATM", "5Y collar 4%/ATM-2", "1y10y payer ATM $5mm"]
    with pytest.raises(js.InputError) as error:
        js.quote(sample, texts, "bachelier")
    assert str(error.value).split("\n") == [
        "quote '5Y collar 4%/ATM-2': strike: 'atm-2' needs its unit, bp or %",
        "quote '1y10y payer ATM $5mm': currency: this is in USD, but the market is in EUR",
    ]
    with pytest.raises(js.InputError, match="it has expired or matured by 2024-02-21"):
        js.quote(sample, "2023-06-01x5Y payer 3%", "bachelier")
    with pytest.raises(js.InputError, match="must be a string"):
        js.quote(sample, [], "bachelier")


@pytest.fixture(scope="module")
def sheet(sample):
    return js.quote(sample, list(QUOTES.values()), "bachelier")


@pytest.fixture(scope="module")
def rows(sheet):
    return dict(zip(QUOTES, sheet, strict=True))


@pytest.fixture
def curve(sample):
    peer.set_today(sample.date)
    rates = dict(zip(sample.curve_labels, sample.curve_rates.tolist(), strict=True))
    return peer.bootstrapped(peer.swap_helpers(ql.Euribor6M(), rates))


def by_quote(sheet, values):
    """Sums over each quote's legs."""
    names = np.array([row["id"].split(" (")[0] for row in sheet.trades])
    return np.array([np.sum(values, where=names == x) for x in sheet.table.columns["quote"]])


@pytest.mark.parametrize(
    ("name", "wait", "tenor", "sides"),
    [("payer", 1, "10Y", [1]), ("short", 10, "10Y", [-1]), ("straddle", 5, "5Y", [1, -1])],
)
def test_swaptions_against_quantlib(sample, rows, curve, name, wait, tenor, sides):
    row, value = rows[name], 0.0
    expiry = ql.TARGET().advance(peer.date(sample.date), wait, ql.Years, ql.ModifiedFollowing)
    for side in sides:
        swap = peer.swap("EUR-EURIBOR-6M", expiry, tenor, curve, row["strike"], swapType=side)
        forward, annuity, price = peer.valued(swap, expiry, curve, 1e-4 * row["vol_bp"])
        value += price
    dates = [day.ISO() for day in (expiry, swap.startDate(), swap.maturityDate(), swap.startDate())]
    assert [row[key] for key in ("expiry", "start", "end", "premium_date")] == dates
    close([row["forward"], row["annuity"]], [forward, annuity], 1e-10)
    close([row["premium"], row["premium_bp"]], [row["notional"] * value, 1e4 * value], 1e-10)
    later = value / curve.discount(swap.startDate())
    close(row["forward_premium"], row["notional"] * later, 1e-10)
    close(row["forward_premium_bp"], 1e4 * later, 1e-10)
    assert row["npv"] == row["premium"] * (-1 if name == "short" else 1)


def test_the_break_even_at_the_money_is_the_samples_daily_vol(rows):
    close(rows["straddle"]["break_even_bp"], 5.6119, 1e-10)


def test_flat_vols_and_a_free_collar_against_quantlib(rows, curve):
    def value(kind, row, prefix=""):
        ends, rule = (peer.date(row[key]) for key in ("start", "end")), ql.ModifiedFollowing
        start = next(ends)
        dates = ql.Schedule(
            start, start + ql.Period("5Y"), ql.Period("6M"), ql.TARGET(), rule, rule, 0, False
        )
        assert dates[len(dates) - 1] == next(ends)
        option = kind(
            ql.IborLeg([row["notional"]], dates, ql.Euribor6M(curve)), [row[f"{prefix}strike"]]
        )
        vol = ql.QuoteHandle(ql.SimpleQuote(1e-4 * row[f"{prefix}vol_bp"]))
        option.setPricingEngine(ql.BachelierCapFloorEngine(curve, vol))
        return option.NPV()

    close(rows["cap"]["premium"], value(ql.Cap, rows["cap"]), 1e-9)
    for row in (rows["free floor"], rows["free cap"]):
        close(value(ql.Cap, row), value(ql.Floor, row, "second_"), 1e-9)


def test_values_and_greeks_are_those_of_the_book(sample, sheet):
    book = js.price_book(sample, sheet.trades, "bachelier")
    revalue, columns = js.Revaluation(book.model, sample, book.trades), sheet.table.columns
    rates, vols = np.asarray(sample.curve_rates), np.asarray(sample.quotes.values)
    close(columns["npv"], by_quote(sheet, book.table.columns["npv"]), 1e-12, 1e-6)
    vegas = slope(lambda h: revalue(vols=vols + 1e-4 * h), 0, 0.01)
    close(columns["vega"], by_quote(sheet, vegas), 1e-7)
    risk = book.risk()
    totals = [math.fsum(columns[name]) for name in ("delta", "vega", "theta")]
    close(totals, [risk.delta.total, risk.vega.total, risk.theta], 1e-9)
    # The cube has kinks at its quoted strikes, which distort bumps; these trades avoid them.
    smooth = [k for k, name in enumerate(QUOTES) if name in ("short", "cap", "spot", "forward")]
    down, level, up = (by_quote(sheet, np.asarray(revalue(rates + h))) for h in (-1e-6, 0, 1e-6))
    close(np.take(columns["delta"], smooth), (50 * (up - down))[smooth], 1e-6)
    close(np.take(columns["gamma"], smooth), (1e4 * (up - 2 * level + down))[smooth], 1e-4)


def test_solved_strikes_reprice(sample, rows):
    spot, forward, floor, free = (rows[x] for x in ("spot", "forward", "floor", "free cap"))
    collar = {"product": "collar", "expiry": "1Y", "floor_strike": free["second_strike"]}
    terms = [
        (spot, {"product": "swaption", "type": "payer", "expiry": "5Y"}),
        (forward, {"product": "swaption", "type": "receiver", "expiry": "5Y"}),
        (floor, {"product": "floor", "expiry": "1Y"}),
        (free, collar),
    ]
    trades = [{"tenor": "5Y", "strike": x["strike"], "notional": 1e8, **more} for x, more in terms]
    discount = float(sample.curve.discount(sample.time(forward["start"])))
    values = js.price_book(sample, trades, "bachelier").table.columns["npv"]
    close(values, [1.5e6, 1.5e6 * discount, 0.8e6, 0], atol=1e-4)
    close([rows[x]["premium_bp"] for x in ("reversal", "strangle")], [0, 800], atol=1e-8)


def test_a_packages_strikes_are_put_in_order(rows):
    close([rows["collar"]["strike"], rows["free floor"]["strike"]], [0.04, 0.035], 1e-14)
    for name in ("collar", "free cap", "strangle"):
        close(rows[name]["second_strike"], rows[name]["forward"] - 0.005, 1e-12)


@pytest.mark.parametrize("asked", ["premium 20000bp", "forward premium -1k", "zero-cost"])
def test_a_premium_out_of_reach_says_what_is_in_reach(sample, sheet, asked):
    with pytest.raises(js.InputError, match="no strike gives a") as error:
        js.quote(sample, f"5y5y payer {asked} 100m", "bachelier")
    strike, most = re.search(r"those from (\S+) .* give from ([\d,.]+)", str(error.value)).groups()
    row = js.quote(sample, f"5y5y payer {strike} 100m", "bachelier")[0]
    # The strike is shown to 1 bp, of 2,000 from the forward.
    close(
        float(most.replace(",", "")), row["forward_premium" if "k" in asked else "premium_bp"], 3e-4
    )


def test_a_price_that_jumps_is_a_failed_solve(sample):
    def price(trades):
        strikes = np.array([float(row["strike"][:-1]) / 100 for row in trades])
        return 0.3 - strikes - 0.05 * (strikes > 0.04)

    with pytest.raises(js.FitError, match=r"failed near 4\.0000%"):
        solved(price, dated(read_quotes(["5y5y payer premium 23%"]), sample))


def test_new_quotes_compile_nothing(sample):
    js.quote(sample, list(QUOTES.values()), "bachelier")
    texts = ["3m2y receiver prem 20bp 5m", *["2Yx7Y collar 5%/1% 1.5bn"] * 70]
    with no_compilation():
        names = js.quote(sample, texts, "bachelier").table.columns["quote"]
    assert len(set(names)) == 71


def test_the_command(sheet, tmp_path):
    def run(*arguments):
        words = ["quote", js.sample_path(), *arguments, "--model", "bachelier"]
        return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)

    ticket = run(QUOTES["payer"], "--out", tmp_path / "quote.json").stdout
    assert re.search(rf"spot premium +{sheet[0]['premium']:,.0f} ", ticket)
    [saved] = json.loads((tmp_path / "quote.json").read_text())["quotes"]
    close(
        [saved[x] for x in ("premium", "gamma")], [sheet[0][x] for x in ("premium", "gamma")], 1e-12
    )
    assert run(*QUOTES.values()).stdout.count(QUOTES["strangle"]) == 2
    refused = run("1Yx10Y payre ATM")
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "'payre'" in refused.stderr


def test_bermudans(sample):
    js.quote(sample, list(QUOTES.values()), "bachelier")
    texts = ["5Y collar 4%/2%", "2Yx8Y bermudan receiver 2.6% 30m", "2Yx1Y berm payer ATM+50"]
    quoted = js.quote(sample, texts, "bachelier")
    *dates, only = quoted.exercises.to_records()
    terms = {
        "type": "receiver",
        "end": "2034-02-25",
        "stub": "front",
        "strike": 0.026,
        "notional": 30e6,
    }
    trades = [{"expiry": x["exercise"], "start": x["start"], **terms} for x in dates]
    europeans = js.price_book(sample, trades, "bachelier").table.columns
    close([x["european"] for x in dates], europeans["npv"], 1e-10)
    close([x["forward"] for x in dates], europeans["forward"], 1e-10)
    close(quoted[1]["switch_value"], quoted[1]["premium"] - max(europeans["npv"]), 1e-10)
    assert quoted[1]["dearest_exercise"] == dates[np.argmax(europeans["npv"])]["exercise"]
    assert len(dates) == 8
    assert 0.5 < sum(x["probability"] for x in dates) < 1

    # With one date it is a European. Its rate is nearly normal, in nearly the annuity measure.
    deviation = 6.2967e-4 * math.sqrt(252 * sample.time(only["exercise"]))
    close(only["probability"], ndtr(-0.005 / deviation), atol=0.01)
    close(only["boundary"], quoted[2]["strike"], 1e-8)
    close(quoted[2]["switch_value_bp"], 0, atol=1e-4)

    with no_compilation():
        other = js.quote(
            sample, ["sell 30nc5 payer premium 900bp 10mm", "10nc1 receiver 9%"], "bachelier"
        )
    close(js.price_book(sample, other.trades[:1], "bachelier").total, -9e5, 1e-10)
    close(other.exercises.columns["probability"][25], 1, atol=1e-4)
    assert "switch value" in str(other)
