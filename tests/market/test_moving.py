"""Markets that are shifted or rolled are those that the same quotes would load as."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import jaxswap as js
from jaxswap.io.shocks import read_shocks
from jaxswap.market.market import labelled, levels_of
from jaxswap.market.moves import quote_moves
from tests.support import close

TENORS = ["1Y", "2Y", "5Y", "10Y", "30Y"]
RATES = np.array([3.6, 3.2, 2.8, 2.7, 2.5])


def market(rates=RATES, date="2024-02-21", tenors=TENORS, **more):
    frame = pd.DataFrame({"Tenor": tenors, "Rate (%)": rates})
    return js.load_market(
        {"date": date, "convention": "EUR-EURIBOR-6M", "curve": {"file": frame}, **more}
    )


def same_curve(first, second):
    assert first.curve_labels == second.curve_labels
    for a, b in zip(*(jax.tree.leaves(x.curves) for x in (first, second)), strict=True):
        close(a, b, atol=1e-14)


@pytest.mark.parametrize(
    ("shifts", "bp"),
    [
        ({"rates": 25}, [25] * 5),
        ({"rates": "+1bp", "60m": -3}, [1, 1, -2, 1, 1]),
        ({"2Y..10Y": (-8, 8)}, [-8, -8, -2, 8, 8]),
        ({"6M 2Y .. 10Y": "0..8", "6M *": 1}, [1, 1, 4, 9, 9]),
        ({"10Y": "-10%"}, [0, 0, 0, -27, 0]),
    ],
)
def test_a_shifted_curve_is_that_of_the_shifted_quotes(shifts, bp):
    same_curve(market().shifted(shifts), market(RATES + np.array(bp) / 100))


@pytest.mark.parametrize(
    ("label", "chosen"),
    [
        ("vols", lambda *_: True),
        ("10Y x 10Y", lambda e, t, _: (e, t) == ("10Y", "10Y")),
        (("10Y", "10Y"), lambda e, t, _: (e, t) == ("10Y", "10Y")),
        ("120mx10y atm", lambda *x: x == ("10Y", "10Y", 0)),
        (("10Y", "5Y", -50), lambda *x: x == ("10Y", "5Y", -50)),
        ("1Y x *", lambda e, *_: e == "1Y"),
        ("* x 5Y +25", lambda _, t, k: (t, k) == ("5Y", 25)),
    ],
)
def test_a_label_chooses_its_vols(sample, label, chosen):
    moved = np.asarray(sample.shifted({label: 2}).quotes.values - sample.quotes.values)
    close(moved, [2e-4 * chosen(*x) for x in sample.vol_labels], atol=1e-17)
    assert moved.any()


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        ({"110Y": 1}, "no quote '110Y'; the nearest are .*10Y"),
        ({"10Y x 11Y": 1}, "no quote '10Y x 11Y'"),
        ({"caps": 1}, "no quote 'caps'"),
        ({"rates": "up"}, "the shift 'up' is not"),
        ({"rates": float("nan")}, "the shift 'nan' is not"),
        ({"rates": True}, "the shift 'True' is not"),
        ({"rates": (1, 2)}, "a twist has two rising tenors"),
        ({"30Y..2Y": (1, 2)}, "a twist has two rising tenors"),
        ({"1M x 1Y": -200}, "the vol 1M x 1Y would be -116.0 bp"),
        ({"30Y": 3000}, "no curve reprices"),
    ],
)
def test_a_bad_shift_names_its_cause(sample, shifts, message):
    with pytest.raises(js.InputError, match=message):
        sample.shifted(shifts)


@given(st.text("0123456789ymwx*+-.;% atmcprs", max_size=16), st.text("0159.+-%;bpe ", max_size=8))
def test_any_text_is_a_shock_or_is_refused(sample, label, shift):
    try:
        scenarios = read_shocks({"a": {label: shift}})
        moves = [labelled(sample).move([x[:2] for x in s.shocks]) for s in scenarios]
    except js.InputError:
        return
    assert all(np.isfinite(move.joined).all() for move in moves)


@pytest.mark.parametrize("date", ["2024-02-21", "2024-02-22", "2024-03-28", "2025-02-28"])
def test_a_rolled_market_is_that_of_the_same_quotes_on_the_later_day(date):
    rows = {
        "Instrument": ["deposit", "fra", "swap", "swap"],
        "Tenor": ["6M", "6x12", "2Y", "1Yx4Y"],
    }
    curves = {
        "curve": {"file": pd.DataFrame(rows | {"Rate (%)": [3.9, 3.4, 3.2, 2.7]})},
        "discount": {"file": pd.DataFrame({"Tenor": TENORS, "Rate (%)": RATES - 0.1})},
    }
    same_curve(market(**curves).rolled(date), market(date=date, **curves))


def test_dated_quotes_keep_their_dates_until_they_begin(caplog):
    rows = {"Instrument": ["future", "future", "swap"], "Tenor": ["2024-03", "2024-06", "2Y"]}
    frame = pd.DataFrame(rows | {"Rate": [94.7, 94.9, 4.5]})
    settings = {"convention": "USD-SOFR", "curve": {"file": frame, "unit": "percent"}}
    before = js.load_market(settings | {"date": "2024-02-21"})
    for date in ("2024-03-20", "2024-03-21"):
        same_curve(before.rolled(date), js.load_market(settings | {"date": date}))
    assert "2024-03 future: left out of the curves on 2024-03-21" in caplog.text
    with pytest.raises(js.InputError, match="cannot be rolled back to 2024-02-20"):
        before.rolled("2024-02-20")


def test_a_carried_swap_keeps_its_dates_and_fixes_at_the_forward():
    before = market()
    swap = {"product": "swap", "type": "payer", "tenor": "2Y", "strike": "ATM", "notional": 1e6}
    trades, after = js.load_trades([swap], before), before.rolled("2024-04-10")
    old, new = (js.cashflows(x, js.load_trades(trades, x)).columns for x in (before, after))
    assert new["payment"] == old["payment"]
    first = old["leg"].index("floating")
    assert new["fixed"][first] > old["fixed"][first]
    close(new["rate"][: first + 1], old["rate"][: first + 1], atol=1e-14)
    with pytest.raises(js.InputError, match="EUR-EURIBOR-6M has no fixing for 2024-02-21"):
        js.load_trades(trades, market(date="2024-04-10"))


def test_a_quote_that_one_day_lacks_moves_with_its_neighbours(sample):
    after = market([3.6, 3.23, 2.81, 2.5], tenors=np.delete(TENORS, 2))
    close(1e4 * quote_moves(market(), after, market()).rates, [0, 3, 6, 11, 0], atol=0.01)
    centres = sample.shifted({"vols": 2, "10Y x 5Y": 1}).at_the_money()
    moves = dict(zip(sample.vol_labels, quote_moves(sample, centres, sample).vols, strict=True))
    close(
        [moves["10Y", "5Y", 100], moves["10Y", "1Y", -50], moves["1Y", "20Y", 0]],
        [3e-4, 2e-4, 2e-4],
        atol=1e-14,
    )


def test_many_bootstraps_at_once_are_each_as_alone(sample):
    rates = levels_of(sample).rates
    rows = rates + np.array([[0], [1e-3], [-0.04], [0.15], [0]])
    rows[-1, -1] = 0.3
    together = jax.jit(jax.vmap(sample.bootstrap))(rows)
    alone = [sample.bootstrap(row) for row in rows]
    assert together.status.tolist() == [int(x.status) for x in alone] == [0, 0, 0, 0, 4]
    close(together.curve.zero_rates[:4], [x.curve.zero_rates for x in alone[:4]], atol=1e-13)
