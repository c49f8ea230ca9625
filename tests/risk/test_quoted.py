"""Risk at the quoted vols, and with a model held still."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import jaxswap as js
from tests.market import peer
from tests.risk.small import (
    BERMUDAN,
    DAY,
    EUROPEANS,
    OTHERS,
    RATES,
    assert_agrees,
    book,
    bumps,
    market,
)
from tests.support import close, no_compilation


@pytest.fixture(scope="module")
def risk():
    return js.sensitivities(market().cube(), market(), book(EUROPEANS + OTHERS), per_trade=True)


def test_each_trade_and_the_book_agree_with_bumps_even_on_a_smiles_corner(risk):
    trades = book(EUROPEANS + OTHERS)

    def value(rates, vols):
        cube = dataclasses.replace(market(), _vols=tuple(vols)).cube()
        return js.price(cube, market().bootstrap(rates).curve, trades)

    delta, vega = bumps(value, step=1e-7)
    assert_agrees(risk, delta.sum(axis=1), vega.sum(axis=1))
    for k, trade in enumerate(risk.trades.values()):
        assert_agrees(trade, delta[:, k], vega[:, k])
    prices = js.price(market().cube(), market().curve, trades)
    close([trade.npv for trade in risk.trades.values()], prices, atol=1e-8)
    close(risk.npv, prices.sum(), rtol=1e-13)


def test_a_par_swaps_delta_falls_on_its_own_quote(risk):
    annuity = js.annuity(market().curve, book(OTHERS))[0]
    close(np.asarray(risk.trades["par"].delta), [0, 0, 100 * annuity, 0], atol=1e-10)
    assert not np.asarray(risk.trades["par"].vega).any()


def test_buckets_are_labelled(risk):
    assert list(risk.delta) == list(RATES)
    assert list(risk.vega) == market().vol_labels
    assert (
        risk.vega["5Y", "5Y"]
        == risk.vega["5Y", "5Y", 0]
        == np.asarray(risk.vega)[list(risk.vega).index(("5Y", "5Y", 0))]
    )
    close(risk.delta.total, sum(risk.delta.values()), rtol=1e-13)
    with pytest.raises(KeyError):
        risk.delta["7Y"]
    rows = js.risk_table(risk).to_records()
    assert [r["value"] for r in rows if (r["trade"], r["measure"]) == ("cap", "delta")] == list(
        risk.trades["cap"].delta.values()
    )
    assert f"delta {risk.delta.total:,.2f}" in repr(risk)


def in_quantlib(rates, vol, strike):
    """The 5Y into 5Y payer, and the cap, at one vol."""
    today = peer.set_today(DAY)
    curve = peer.bootstrapped(
        peer.swap_helpers(ql.Euribor6M(), dict(zip(RATES, rates, strict=True)))
    )
    expiry, first = (
        ql.TARGET().advance(today, ql.Period(x), ql.ModifiedFollowing) for x in ("5Y", "1Y")
    )
    option = peer.valued(
        peer.swap("EUR-EURIBOR-6M", expiry, "5Y", curve, strike), expiry, curve, vol
    )
    cap = ql.Cap(peer.swap("EUR-EURIBOR-6M", first, "2Y", curve).floatingLeg(), [0.03])
    cap.setPricingEngine(ql.BachelierCapFloorEngine(curve, ql.QuoteHandle(ql.SimpleQuote(vol))))
    return 1e7 * np.array([option[2], cap.NPV()])


def test_buckets_agree_with_quantlibs_bumps():
    flat = dataclasses.replace(market(), _vols=(0.009,) * len(market().vol_labels))
    trades = book(EUROPEANS + OTHERS)
    result = js.sensitivities(flat.cube(), flat, trades, per_trade=True).trades
    strike, rates = float(trades.swaptions.strike[0]), np.array(list(RATES.values()))

    def bump(move, up=0.0):
        both = [in_quantlib(rates + s * move, 0.009 + s * up, strike) for s in (1, -1)]
        return np.subtract(*both) * 1e-4 / 2e-6

    delta, vega = np.array([bump(1e-6 * unit) for unit in np.eye(4)]), bump(0, 1e-6)
    for k, name in enumerate(("atm", "cap")):
        close(result[name].npv, in_quantlib(rates, 0.009, strike)[k], rtol=1e-9)
        close(np.asarray(result[name].delta), delta[:, k], atol=1e-6 * np.abs(delta[:, k]).max())
        close(result[name].vega.total, vega[k], rtol=1e-7)
    close(result["atm"].vega["5Y", "5Y"], vega[0], rtol=1e-7)


def test_theta_is_the_value_a_day_on_less_todays(risk):
    curve, day = market().curve, 1 / 365
    model = js.Bachelier(0.009)
    option = js.sensitivities(
        model, market(), js.swaptions([2.0, 0.0], 3, offset=-0.002), per_trade=True
    )
    assert option.vega is None
    strike = js.forward_rate(curve, js.swaptions([2.0, 0.0], 3)) - 0.002
    tomorrow = js.price(model, curve, js.swaptions(2 - day, 3, strike[0]))
    close(option.trades["0"].theta, tomorrow - option.trades["0"].npv, rtol=1e-9)
    # An option exercised today is a swap tomorrow, whose floating leg has earned a day's interest.
    factors = np.asarray(curve.discount(np.arange(1, 4) - day))
    swap = 1 / curve.discount(day) - factors[-1] - strike[1] * factors.sum()
    close(option.trades["1"].theta, swap - option.trades["1"].npv, rtol=1e-8)
    close(risk.theta, sum(trade.theta for trade in risk.trades.values()), rtol=1e-12)


def test_a_trade_with_no_price_affects_no_other():
    trades = js.swaptions([2.0, 2.0], 3, 0.03)
    model = jax.tree.map(lambda vol: vol * np.array([1, np.nan]), js.Bachelier([0.009, 0.009]))
    with pytest.warns(js.RiskWarning, match="cannot price 1 trade.*'1'"):
        risk = js.sensitivities(model, market(), trades, per_trade=True)
    assert risk.status == risk.trades["1"].status == js.Status.INVALID_INPUT
    assert np.isnan(np.asarray(risk.delta)).all()
    alone = js.sensitivities(js.Bachelier(0.009), market(), js.swaptions(2.0, 3, 0.03))
    close(np.asarray(risk.trades["0"].delta), np.asarray(alone.delta), atol=1e-17)


def test_new_quotes_and_a_new_book_compile_nothing():
    js.sensitivities(market().cube(), market(), book(EUROPEANS + OTHERS), per_trade=True)
    moved = dataclasses.replace(market(), _vols=tuple(1.1 * np.array(market()._vols)))
    trades = book([*EUROPEANS, *OTHERS, ("new", *EUROPEANS[1][1:])])
    with no_compilation():
        js.sensitivities(moved.cube(), moved, trades, per_trade=True)


@pytest.mark.slow
def test_a_grid_of_options_may_have_a_vol_for_each_column():
    model, grid = js.Bachelier([0.008, 0.01]), js.swaptions([[2.0], [3.0]], [3, 4], 0.03)
    risk = js.sensitivities(model, market(), grid, per_trade=True)
    values = np.ravel(js.price(model, market().curve, grid))
    close([trade.npv for trade in risk.trades.values()], values, rtol=1e-13)


def test_each_trades_risk_needs_an_id_of_its_own():
    trades = js.Trades(["a", "a"], js.swaptions([2.0, 3.0], 3, 0.03))
    with pytest.raises(js.InputError, match="2 trades have the id 'a'"):
        js.sensitivities(market().cube(), market(), trades, per_trade=True)


def test_a_scenario_out_of_range_has_no_value():
    trades, vols = book(EUROPEANS), np.tile(market().quotes.values, (4, 1))
    vols[1, -1], vols[2, -1] = np.nan, -0.001
    revalue = js.Revaluation(market().cube(), market(), trades)
    values = jax.vmap(lambda v, d: revalue(vols=v, days=d))(vols, np.array([0.0, 0, 0, 30]))
    close(values[0], js.price(market().cube(), market().curve, trades), rtol=1e-12)
    assert np.isnan(values[1:]).all()


@pytest.mark.slow
def test_a_bermudans_vega_lands_on_its_coterminals():
    trades, method = book(BERMUDAN), js.Coterminal()

    def value(rates, vols):
        cube = dataclasses.replace(market(), _vols=tuple(vols)).cube()
        return js.price(cube, market().bootstrap(rates).curve, trades, method=method)[0]

    assert_agrees(js.sensitivities(market().cube(), market(), trades), *bumps(value))
    table = pd.DataFrame(90, ["1Y", "2Y", "3Y", "4Y"], ["1Y", "2Y", "3Y", "4Y"])
    full = peer.load(DAY, "EUR-EURIBOR-6M", peer.table(RATES), vols=[{"file": table, "unit": "bp"}])
    vega = js.sensitivities(full.cube(), full, trades).vega
    diagonal = [vega[f"{k}Y", f"{5 - k}Y"] for k in range(1, 5)]
    assert min(diagonal) > 0
    # A later exercise may miss its quote's expiry by a day or two.
    close(sum(diagonal), vega.total, rtol=0.005)


class ReadsPillars(js.Method):
    def price(self, model, curve, swaptions):
        return swaptions.notional * model.vol * (curve.times * curve.zero_rates).mean()


def test_a_method_of_ones_own_sees_the_markets_pillars_and_no_others():
    model, trades, method = js.Bachelier(0.01), book(EUROPEANS), ReadsPillars()

    def value(rates, _):
        curve = market().bootstrap(rates).curve
        return np.sum(trades.notional) * 0.01 * np.mean(curve.times * curve.zero_rates)

    risk, expected = js.sensitivities(model, market(), trades, method=method), bumps(value)[0]
    close(np.asarray(risk.delta), expected, rtol=1e-6)
    revalued = js.Revaluation(model, market(), trades, method=method)().sum()
    close([risk.npv, revalued], value(market().curve_rates, None), rtol=1e-13)
