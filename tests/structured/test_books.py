"""CMS legs in a table of trades, and a comparison of models."""

import json
import re

import jax
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxswap as js
from jaxswap.cli.app import app
from tests.support import close, no_compilation, slope

pytestmark = pytest.mark.slow

LEG = {"product": "cms", "cms_tenor": "10Y", "start": "2025-02-24", "tenor": "3Y", "notional": 1e7}
LEG |= {"float_frequency": "1Y"}
COLLARED = {"gearing": 1.5, "spread": "-1%", "coupon_cap": "4%", "coupon_floor": "2%"}
RUNNING = LEG | COLLARED | {"start": "2023-03-15"}
FIXINGS = pd.DataFrame({"date": ["2023-03-13"], "index": ["EUR-CMS-10Y"], "rate (%)": [3.1]})


def values(market, *rows, model="bachelier"):
    return np.array(js.price_book(market, list(rows), model).table.columns["npv"])


def test_a_coupon_has_hagans_adjustment_at_a_flat_vol(sample):
    [flow] = js.cashflows(sample, [coupon := LEG | {"tenor": "1Y"}]).to_records()
    option = sample.swaptions("2025-02-20", "10Y")
    close(flow["rate"], js.forward_rate(sample.curve, option), rtol=1e-14)
    swap = {"product": "swap", "type": "payer", "start": "2025-02-24", "tenor": "10Y"}
    flows = js.cashflows(sample, [swap | {"strike": 0.03, "notional": 1}]).to_frame().reset_index()
    fixed = flows[flows["leg"] == "fixed"]
    times = np.array([sample.time(x) for x in (swap["start"], flow["payment"], *fixed["payment"])])
    g, weights = (
        -np.expm1(-0.03 * (times - option.expiry.item())) / 0.03,
        fixed["accrual"] * fixed["discount"],
    )
    annuity, bonds = weights.sum(), np.asarray(sample.curve.discount(times))
    duration = weights @ g[2:] / annuity
    rise = (bonds[-1] * g[-1] - bonds[0] * g[0]) / annuity + flow["rate"] * duration
    adjustment = (duration - g[1]) / rise * 0.008**2 * option.expiry
    expected = flow["value"] * (1 + adjustment / flow["rate"])
    close(values(sample, coupon, model=js.Bachelier(0.008)), expected, rtol=1e-9)


def test_gearing_spread_cap_and_floor_add_up(sample, caplog):
    one, cap, floor, collared, inverse, geared = values(
        sample,
        LEG,
        LEG | {"type": "cap", "strike": 0.05 / 1.5},
        LEG | {"product": "CMS floor", "strike": 0.02},
        LEG | COLLARED,
        LEG | {"gearing": -2, "spread": "4%", "coupon_floor": "0%", "position": "short"},
        LEG | {"type": "cap", "gearing": "150%", "spread": "-1%", "strike": 0.04},
    )
    flows = js.cashflows(sample, [LEG]).to_frame()
    annuity = (flows["notional"] * flows["accrual"] * flows["discount"]).sum()
    close(
        [collared, inverse, geared],
        [1.5 * (one - cap + floor) - 0.01 * annuity, -2 * floor, 1.5 * cap],
        rtol=1e-9,
    )
    assert "CMS coupons are replicated with strikes from -10% to 50%" in caplog.text
    values(sample.rolled("2024-02-22"), LEG)
    with no_compilation():
        values(sample.rolled("2024-02-23"), *[LEG | {"cms_tenor": "30Y", "tenor": "20Y"}] * 30)


def test_the_terminal_shows_a_caps_strike(tmp_path):
    rows = [LEG | {"id": "leg"}, LEG | {"id": "capped", "type": "cap", "strike": "3.5%"}]
    pd.DataFrame(rows).to_csv(path := tmp_path / "trades.csv", index=False)
    arguments = ["price", str(js.sample_path()), str(path), "--model", "bachelier"]
    *_, leg, cap, _ = CliRunner().invoke(app, arguments).stdout.splitlines()
    assert (leg.split()[2], cap.split()[2]) == ("long", "3.5000")


def test_a_running_leg_pays_its_fixing(sample):
    with pytest.raises(js.InputError, match="EUR-CMS-10Y has no fixing for 2023-03-13"):
        js.load_trades([RUNNING], sample)
    market = js.load_market(js.sample_path(), fixings=FIXINGS)
    first = js.cashflows(market, [RUNNING]).to_records()[0]
    assert (first["fixed"], first["optional"]) == (True, False)
    close(first["amount"], 1e7 * 366 / 360 * (1.5 * 0.031 - 0.01), rtol=1e-14)
    whole, rest = values(market, RUNNING, RUNNING | {"start": "2024-03-15", "tenor": "2Y"})
    close(whole - rest, first["value"], rtol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"type": "payer"}, "received if it is long"),
        ({"product": "cms payer"}, "not a product that is priced"),
        ({"cms_tenor": ""}, "its cms_tenor is empty"),
        ({"strike": 0.03}, "a CMS leg has no strike"),
        ({"type": "cap"}, "its strike is empty"),
        ({"type": "cap", "strike": "ATM"}, "not ATM"),
        ({"coupon_cap": "1%", "coupon_floor": "2%"}, "above its coupon_cap"),
        ({"gearing": 80}, "write a percentage with %"),
        ({"cms_short_tenor": "120M"}, "the same as its cms_tenor"),
        ({"cms_correlation": 0.5}, "give its cms_short_tenor"),
        ({"cms_short_tenor": "2Y", "cms_correlation": 85}, "not between -1 and 1"),
        (
            {"product": "cap", "strike": 0.03, "cms_tenor": "", "gearing": 2},
            "gearing does not apply",
        ),
        ({"fixing": "arrears"}, "set in advance"),
        ({"product": "cap", "strike": 0.03}, "cms_tenor does not apply to caps"),
    ],
)
def test_what_is_not_understood_is_refused(sample, change, message):
    with pytest.raises(js.InputError, match=message):
        js.load_trades([LEG | change | {"strikes": ""}], sample)


@pytest.mark.parametrize("model", ["sabr", "hull-white"])
def test_risk_and_scenarios_agree_with_shifted_markets(model):
    market = js.load_market(js.sample_path(), fixings=FIXINGS)
    risk = js.price_book(market, [RUNNING], model).risk()
    for name, total in (("rates", risk.delta.total), ("vols", risk.vega.total)):
        bumped = slope(
            lambda h, x=name: values(market.shifted({x: h}), RUNNING, model=model), 0, 0.1
        )
        close(total, bumped, rtol=1e-5)
    moved = [values(x, RUNNING, model=model) for x in (market, market.shifted({"rates": 30}))]
    result = js.scenarios(market, [RUNNING], model, shocks={"up": {"rates": 30}})
    close(result.pnl, moved[1] - moved[0], atol=0.01)


def test_models_are_compared_on_their_own_bermudans(tmp_path):
    rows = pd.read_csv(js.sample_path("trades.csv")).query("style == 'bermudan'")
    rows.to_csv(path := tmp_path / "trade.csv", index=False)
    arguments = [
        "compare",
        js.sample_path(),
        path,
        "--model",
        "sabr",
        "--model",
        "g2",
        "--format",
        "json",
    ]
    [row] = json.loads(CliRunner().invoke(app, list(map(str, arguments))).stdout)["trades"]
    desk = js.price_book(js.sample_path(), path, "sabr").total
    in_model = js.price_book(js.sample_path(), path, "g2", bermudans="own").total
    assert [row[key] for key in ("sabr", "g2", "range")] == [desk, in_model, abs(desk - in_model)]


def test_a_model_with_no_mean_reversion_is_compared_on_its_own_bermudans_too():
    rows = pd.read_csv(js.sample_path("trades.csv")).query("style == 'bermudan'")
    compared = js.compare(js.sample_path(), rows, ["bachelier", "lmm"])
    book = js.price_book(js.sample_path(), rows, "lmm", bermudans="own")
    assert compared.values[0, 1] == book.total
    assert "with a standard error of up to" in compared.tables["models"].columns["bermudans"][1]


def test_a_book_states_the_standard_error_of_its_simulated_bermudans(sample, caplog):
    trade = {"product": "bermudan", "type": "payer", "expiry": "1Y", "tenor": "3Y", "strike": "3%"}
    trades = js.load_trades([trade | {"notional": 2e6, "position": "short"}], sample)
    model = js.HullWhite(0.03, 0.01)
    method = js.LeastSquaresMC(jax.random.key(1), paths=16384, regression_paths=4096)
    js.price_book(sample, trades, model, bermudans="own", method=method)
    stated = float(re.search(r"standard error of up to (\S+) bp", caplog.text)[1])
    alone = js.estimate(model, sample.curve, trades.bermudans, method=method)
    # The note has two digits, and a tile draws other paths than a batch.
    close(stated, 1e4 * alone.std_error[0] / 2e6, rtol=0.1)


SPREAD = LEG | {"cms_short_tenor": "2Y"}


def test_a_spread_is_one_leg_less_another_and_its_options_keep_parity(sample):
    option = SPREAD | {"strike": "-0.1%", "cms_correlation": "80%"}
    long, short, spread, cap, floor, floored, tight = values(
        sample,
        LEG,
        LEG | {"cms_tenor": "2Y"},
        SPREAD,
        option | {"type": "cap"},
        option | {"type": "floor"},
        SPREAD | {"gearing": 4, "coupon_floor": "-0.4%", "cms_correlation": 0.8},
        option | {"type": "cap", "cms_correlation": 0.95},
        model=(model := js.Bachelier(0.008)),
    )
    flows = js.cashflows(sample, [SPREAD]).to_frame()
    rates = [js.cashflows(sample, [LEG | {"cms_tenor": x}]).columns["rate"] for x in ("10Y", "2Y")]
    close(flows["rate"], np.subtract(*rates), atol=1e-16)
    annuity = (flows["notional"] * flows["accrual"] * flows["discount"]).sum()
    close([spread, floored], [long - short, 4 * (spread + floor)], rtol=1e-12)
    close(cap - floor, spread + 0.001 * annuity, atol=1e-7 * annuity)
    trades = js.load_trades([option | {"type": "cap"}], sample)
    close(js.price(model, sample.curve, trades, method=js.GaussianCopula(0.95)), tight, rtol=1e-12)
    # Two normal rates have a normal spread, but for the convexity of each.
    expiries = [sample.time(x) for x in ("2025-02-20", "2026-02-20", "2027-02-22")]
    rough = js.bachelier_price(flows["rate"].values, -0.001, expiries, 0.008 * np.sqrt(0.4))
    close(cap, (rough * flows["notional"] * flows["accrual"] * flows["discount"]).sum(), rtol=0.1)
    with pytest.raises(js.InputError, match="'bare': on a smile a spread option needs a corr"):
        values(sample, option | {"id": "x", "type": "cap"}, SPREAD | COLLARED | {"id": "bare"})


def with_swap_rates(rates):
    fixings = {"date": list(rates), "index": "EUR-CMS-10Y", "rate (%)": list(rates.values())}
    return js.load_market(js.sample_path(), fixings=pd.DataFrame(fixings))


def test_a_rolled_market_fixes_swap_rates_at_their_forwards(sample):
    trades = js.load_trades([LEG | {"start": "2024-02-26", "cms_short_tenor": "2Y"}], sample)
    forward = js.cashflows(sample, trades).columns["rate"][0]
    later = sample.rolled("2024-03-04").shifted({"30Y": 20, "2Y": -20})
    close(
        js.cashflows(later, js.load_trades(trades, later)).columns["rate"][0], forward, atol=1e-14
    )


def test_the_explain_takes_a_coupon_that_is_set_or_paid_between_its_days():
    yesterday = with_swap_rates({"2023-02-21": 3.0})
    both = with_swap_rates({"2023-02-21": 3.0, "2024-02-21": 2.9})
    sets, pays = (LEG | {"start": x, "tenor": "1Y"} for x in ("2024-02-23", "2023-02-23"))
    result = js.explain(yesterday, both.rolled("2024-02-26"), [sets, pays], "bachelier")
    terms, flow = result.tables["trades"].columns, js.cashflows(yesterday, [sets]).to_records()[0]
    surprise = (0.029 - flow["rate"]) * flow["notional"] * flow["accrual"] * flow["discount"]
    # The coupon is five days nearer by then.
    close(terms["fixings"], [surprise, 0], rtol=1e-3, atol=1e-6)
    close([terms["time_decay"][1], terms["cash_paid"][1]], [0, -3e5 * 365 / 360], atol=1e-6)
    assert js.price_book(yesterday, [pays], "bachelier").about != (
        js.price_book(both, [pays], "bachelier").about
    )


FLOORED_SPREAD = SPREAD | {"coupon_floor": "-0.1%", "cms_correlation": 0.8}
PAYER = {"product": "swaption", "type": "payer", "expiry": "1Y", "tenor": "5Y", "strike": "3%"}
PAYER |= {"notional": 1e6}


def test_one_choice_of_bounds_holds_for_coupons_and_spread_options(sample, caplog):
    def priced(method):
        rows = [LEG, FLOORED_SPREAD, PAYER, PAYER | {"product": "bermudan"}]
        return js.price_book(sample, rows, js.Bachelier(0.008), method=method)

    choices = {"mean_reversion": 0.1, "bounds": (0.005, 0.0475)}
    default, replicated, joined = (
        np.array(priced(x).table.columns["npv"])
        for x in (None, js.Replication(**choices), js.GaussianCopula(0.8, **choices))
    )
    close(replicated, joined, rtol=1e-13)
    assert (abs(replicated - default) > 10).tolist() == [True, True, False, False]
    assert caplog.text.count("from 0.5% to 4.75%, and a mean reversion of 0.1") == 2


def test_each_cms_trade_has_the_risk_that_it_has_alone(sample):
    """With a cube's many vols, these tiles take a reverse pass for each row."""
    rows = [LEG | COLLARED | {"id": "leg"}, FLOORED_SPREAD | {"id": "spread", "tenor": "1Y"}]
    fit = js.calibrate_market(sample, "sabr")
    each = js.price_book(sample, rows, fit).risk(per_trade=True).trades
    for row in rows:
        alone, among = js.price_book(sample, [row], fit).risk(), each[row["id"]]
        for name in ("delta", "vega"):
            close(np.asarray(getattr(among, name)), np.asarray(getattr(alone, name)), atol=1e-8)


def test_a_running_spread_needs_both_fixings_and_has_risk():
    row = RUNNING | {"cms_short_tenor": "2Y", "spread": "3%"}
    with pytest.raises(js.InputError, match="EUR-CMS-2Y has no fixing for 2023-03-13"):
        js.load_trades([row], js.load_market(js.sample_path(), fixings=FIXINGS))
    both = pd.concat([FIXINGS, FIXINGS.assign(**{"index": "EUR-CMS-2Y", "rate (%)": 3.5})])
    market = js.load_market(js.sample_path(), fixings=both)
    close(js.cashflows(market, [row]).columns["rate"][0], 1.5 * (0.031 - 0.035) + 0.03, rtol=1e-14)
    model, row["cms_correlation"] = js.Bachelier(0.008), 0.8
    bumped = slope(lambda h: values(market.shifted({"rates": h}), row, model=model), 0, 0.1)
    close(js.price_book(market, [row], model).risk().delta.total, bumped, rtol=1e-5)
