"""The change in a book's value, against prices on both days and against formulas."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxswap as js
from jaxswap.cli.app import app
from jaxswap.market.market import subset
from tests.support import DATA, close, no_compilation

pytestmark = pytest.mark.slow

BOOKS, TRADES = DATA / "real_book", js.sample_path("trades.csv")
PAYER = {"id": "a", "type": "payer", "expiry": "2025-02-21", "tenor": "10Y", "strike": 0.027}
PAYER |= {"notional": 1e8, "product": "swaption", "style": "european", "book": "x"}
SWAP = PAYER | {"id": "b", "product": "swap", "style": "", "book": "y"}


def by_trade(result):
    return {row["id"]: row for row in result.tables["trades"].to_records()}


def only(terms, *names):
    """Whether just these terms are more than rounding."""
    return {name for name, x in terms.items() if abs(x) > 1e-4} == set(names)


@pytest.mark.parametrize("model", ["bachelier", "sabr"])
def test_the_terms_sum_to_the_true_change_and_leave_little(sample, model):
    today = js.load_market(js.sample_path("next_day"))
    trades = js.load_trades(TRADES, sample)
    result = js.explain(sample, today, trades, model)
    ends = [js.price_book(x, js.load_trades(trades, x), model).total for x in (sample, today)]
    close([result.yesterday, result.today, result.total], [*ends, ends[1] - ends[0]], atol=1e-6)
    close(math.fsum(result.terms.values()), result.total, atol=1e-6)
    table, buckets = result.tables["trades"].to_frame(), result.tables["buckets"].to_frame()
    # A cube of quotes has a corner at each strike, and this trade's forward passes the one at −50.
    smooth = table.drop("receiver-5y5y") if model == "bachelier" else table
    assert smooth["unexplained"].abs().sum() < 1e-3 * smooth["total"].abs().sum()
    for name in ("delta", "vega", "smile"):
        close(buckets.loc[name, "amount"].sum(), result.terms[name], atol=1e-6)
    with no_compilation():
        js.explain(sample, today.rolled("2024-02-26"), [PAYER], model)


def test_the_unexplained_part_is_of_the_third_order(sample):
    def unexplained(size):
        moved = sample.shifted({"rates": size, "vols": size / 4, "10Y x * +50": size / 20})
        return js.explain(sample, moved, TRADES, "sabr").terms["unexplained"]

    # Over the cube of the size, it is a straight line, whose slope is the term of the fourth order.
    small, middle, large = (unexplained(size) / size**3 for size in (0.2, 0.4, 0.6))
    close(small + large, 2 * middle, rtol=0.01)
    close(small, large, rtol=0.1)


@pytest.mark.parametrize(
    ("shifts", "terms"),
    [
        ({"5Y": 0.1, "10Y": 0.1}, ["delta", "gamma"]),
        ({"swaptions": 0.01}, ["vega", "cross_terms"]),
        ({"10Y x 10Y -25": 0.001}, ["smile"]),
    ],
)
def test_each_move_goes_to_its_own_term(sample, shifts, terms):
    trade = PAYER | {"strike": 0.022, "notional": 2e7}
    assert only(js.explain(sample, sample.shifted(shifts), [trade], "sabr").terms, *terms)


def test_time_decay_is_bacheliers_and_a_swap_has_none(sample):
    model, later = js.Bachelier(0.008), sample.rolled("2024-03-21")
    trades = by_trade(js.explain(sample, later, [PAYER, SWAP], model))
    terms = js.price_book(sample, [PAYER], model).table.to_records()[0]
    expiry, days = sample.time(PAYER["expiry"]), sample.time(later.date)
    old, new = (
        js.bachelier_price(terms["forward"], 0.027, t, 0.008) for t in (expiry, expiry - days)
    )
    decay = 1e8 * terms["annuity"] * (new - old) / sample.curve.discount(days)
    close(trades["a"]["time_decay"], decay, rtol=1e-10)
    close(trades["b"]["carry_and_roll_down"], trades["b"]["total"], atol=1e-6)


@pytest.mark.parametrize("currency", ["usd", "eur"])
def test_a_real_book_pays_its_coupons_and_passes_its_dates(currency):
    before = js.load_market(BOOKS / currency)
    after, trades = (
        before.rolled("2026-10-20"),
        js.load_trades(BOOKS / currency / "trades.csv", before),
    )
    result = js.explain(before, after, trades, "bachelier")
    assert only(result.terms, "carry_and_roll_down", "time_decay", "cash_paid", "exercises")
    flows, rows = js.cashflows(before, trades).to_frame().reset_index(), by_trade(result)
    flows = flows[flows["payment"] <= "2026-10-20"].copy()
    if currency == "eur":
        # A coupon is projected over its own days, but it is the six-month rate that is then fixed.
        unset = (flows["leg"] == "floating") & ~flows["fixed"]
        swap = {"product": "swap", "type": "payer", "tenor": "6M", "strike": 0.02, "notional": 1}
        coupons = js.cashflows(before, [swap | {"start": x} for x in flows["start"][unset]])
        rates = [x["rate"] for x in coupons.to_records() if x["leg"] == "floating"]
        spread = 0.0035 * (flows["id"] == "irs-fixes-today")[unset]
        flows.loc[unset, "amount"] *= (spread + rates) / flows.loc[unset, "rate"]
        flows.loc[unset, "rate"] = spread + rates
    paid = flows[~flows["optional"]].groupby("id")["amount"].sum()
    assert len(paid) > 2
    close([rows[name]["cash_paid"] for name in paid.index], -paid, rtol=1e-9)

    payoffs = {
        "cap-forward": lambda x: np.maximum(x - 0.035, 0),
        "floor-seasoned": lambda x: np.maximum(0.0415 - x, 0),
        "cap-seasoned": lambda x: np.maximum(x - 0.02, 0),
        "collar": lambda x: np.maximum(x - 0.03, 0) - np.maximum(0.0175 - x, 0),
        "digital": lambda x: 0.01 * (x > 0.025),
    }
    for name in payoffs.keys() & rows.keys():
        leg = flows[(flows["id"] == name) & (flows["leg"] == "floating")]
        cash = (leg["notional"].abs() * leg["accrual"] * payoffs[name](leg["rate"])).sum()
        close(rows[name]["cash_paid"], -cash, rtol=1e-9)
    bermudans = {"bermudan-seasoned", "bermudan-amortising", "bermudan-notice"}
    passed = {"straddle", "mid-curve", *bermudans} & rows.keys()
    assert {name for name, row in rows.items() if row["exercises"]} == passed
    for name in passed & {"straddle", "mid-curve"}:
        assert rows[name]["exercises"] == -rows[name]["yesterday"] < 0


def test_a_fixing_that_surprises_is_a_term_of_its_own(sample):
    def explained(rate):
        fixing = pd.DataFrame(
            {"date": ["2024-02-21"], "index": ["EUR-EURIBOR-6M"], "rate (%)": [rate]}
        )
        today = js.load_market(js.sample_path("next_day"), fixings=fixing)
        return js.explain(sample, today, [swap], "bachelier").terms

    swap = {"product": "swap", "type": "payer", "tenor": "2Y", "strike": 0.03, "notional": 1e8}
    low, high = explained(3.5), explained(3.6)
    coupon = next(x for x in js.cashflows(sample, [swap]).to_records() if x["leg"] == "floating")
    # The discount factor is yesterday's, so it is less by a day's interest of 1e-4.
    close(high["fixings"] - low["fixings"], 1e5 * coupon["accrual"] * coupon["discount"], rtol=2e-4)
    assert high["carry_and_roll_down"] == low["carry_and_roll_down"]
    with pytest.raises(js.InputError, match=r"on 2024-02-22: 'row 1'.* no fixing for 2024-02-21"):
        js.explain(sample, js.sample_path("next_day"), [swap], "bachelier")


def test_quotes_that_come_or_go_are_not_left_unexplained(sample):
    fewer = subset(sample, [k for k, x in enumerate(sample.vol_labels) if x[:2] != ("1Y", "10Y")])
    for days in ((sample, fewer), (fewer, sample)):
        assert only(js.explain(*days, [PAYER], "bachelier").terms, "changed_quotes")


def test_new_dropped_and_amended_trades(sample):
    today, kept = sample.shifted({"rates": 1}), PAYER | {"id": "kept"}
    later = [PAYER | {"notional": 3e8}, kept, SWAP | {"id": "new", "book": "z"}]
    result = js.explain(
        sample, today, [PAYER, SWAP, kept], "bachelier", today_trades=later, by="book"
    )
    option, swap = js.price_book(today, [PAYER, SWAP], "bachelier").table.columns["npv"]
    turnover = [result.terms[f"{x}_trades"] for x in ("new", "dropped", "amended")]
    close(turnover, [swap, -swap, 2 * option], rtol=1e-12)
    close(result.today, js.price_book(today, later, "bachelier").total, rtol=1e-12)
    assert by_trade(result)["kept"]["amended_trades"] == 0
    assert result.tables["subtotals"].columns["book"] == ["x", "y", "z"]


def test_a_change_in_an_fx_rate_is_a_term(sample):
    days = [{"markets": [sample], "currency": "USD", "fx": {"EURUSD": x}} for x in (1.08, 1.1)]
    result = js.explain(*days, [PAYER | {"currency": "EUR"}], "bachelier")
    assert only(result.terms, "fx")
    close(result.total, 0.02 * js.price_book(sample, [PAYER], "bachelier").total, rtol=1e-12)


def test_the_command_has_the_same_numbers_and_names_its_refusals():
    def run(*markets):
        arguments = ["explain", *markets, TRADES, "--model", "bachelier", "--format", "json"]
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)

    days = js.sample_path(), js.sample_path("next_day")
    record, result = json.loads(run(*days).stdout), js.explain(*days, TRADES, "bachelier")
    assert (record["total"], record["terms"]) == (result.total, result.terms)
    assert record["version"] == js.__version__
    for markets, cause in ((days[::-1], "wrong order"), ((days[0], BOOKS / "usd"), "USD-SOFR")):
        refusal = run(*markets)
        assert refusal.exit_code == 2
        assert cause in refusal.stderr
    with pytest.raises(js.InputError, match="a fit belongs to one day's quotes"):
        js.explain(*days, TRADES, js.calibrate_market(days[0], "bachelier"))


def test_the_report_shows_the_explain_the_scenarios_and_a_saved_model(sample, tmp_path):
    js.save_model(js.Bachelier(0.008), saved := tmp_path / "flat.json")
    today, shocks = js.sample_path("next_day"), {"<b>up": {"rates": 25}}
    options = {"models": ["bachelier", saved], "yesterday": sample, "shocks": shocks}
    assert not js.write_report(today, tmp_path / "page.html", [PAYER], **options)
    page = (tmp_path / "page.html").read_text()
    amounts = [
        js.explain(sample, today, [PAYER], "bachelier").terms["delta"],
        js.scenarios(today, [PAYER], "bachelier", shocks=shocks).pnl[0],
        js.price_book(today, [PAYER], saved).total,
    ]
    assert all(f">{x:,.0f}<" in page for x in amounts)
    assert "&lt;b&gt;up" in page
    assert "as saved" in page
