"""A user's own payoff, in a table of trades."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxswap as js
from tests.support import close, slope

TERMS = {"start": "2024-08-22", "tenor": "2Y", "notional": 1e7}
NOTE = TERMS | {"product": "Range Accrual", "coupon": "4%", "lower": "2%", "upper": "350bp"}
DIGITAL = TERMS | {"product": "digital", "type": "cap", "payout": "4%"}
DIGITALS = [DIGITAL | {"strike": "2%"}, DIGITAL | {"strike": "3.5%", "position": "short"}]


@pytest.fixture
def range_accrual(example):
    return example("range_accrual.py")


@pytest.mark.slow
def test_the_range_accrual_has_the_value_and_risk_of_two_digitals(range_accrual, sample):
    own, digitals = (js.price_book(sample, rows, "bachelier") for rows in ([NOTE], DIGITALS))
    assert repr(own.trades) == "Trades(1 range accrual)"
    assert own.table.columns["product"] == ["range accrual"]
    # The example's spread of caplets is five times as wide, and errs by its square over 6σ²T.
    close(own.total, digitals.total, rtol=1e-6)
    risks = [book.risk() for book in (own, digitals)]
    for name in ("theta", "delta", "vega"):
        mine, theirs = (np.asarray(getattr(risk, name)) for risk in risks)
        close(mine, theirs, atol=1e-5 * np.abs(theirs).max())
    shocks = {"up": {"rates": 25, "vols": 5}}
    pnl = [js.scenarios(sample, x, "bachelier", shocks=shocks).pnl for x in ([NOTE], DIGITALS)]
    close(*pnl, rtol=1e-5)


@pytest.mark.slow
def test_a_running_payoff_pays_its_fixing(range_accrual):
    fixings = pd.DataFrame({"date": ["2023-08-21"], "index": ["EUR-EURIBOR-6M"], "rate (%)": [3.2]})
    market = js.load_market(js.sample_path(), fixings=fixings)
    row = NOTE | {"start": "2023-08-23", "tenor": "6M"}
    [flow] = js.cashflows(market, [row]).to_records()
    close(flow["amount"], 1e7 * 0.04 * 184 / 360, rtol=1e-14)
    close(js.price_book(market, [row], "bachelier").total, flow["value"], rtol=1e-12)
    later = market.rolled("2024-02-26")
    terms = js.explain(market, later, [row], "bachelier").terms
    close(terms["cash_paid"], -flow["amount"], rtol=1e-12)


class Caplets(js.Payoff):
    level: float

    columns: ClassVar = {"level": "rate"}

    def value(self, model, curve, periods):
        return js.price(model, curve, periods.caplets(self.level))


@pytest.mark.parametrize(
    "model", [js.Bachelier(0.009), pytest.param(js.HullWhite(0.03, 0.01), marks=pytest.mark.slow)]
)
def test_caplets_whose_rates_are_set_are_worth_what_they_pay(model):
    js.register(Caplets, "own cap")
    fixings = pd.DataFrame(
        {"date": ["2023-09-14"], "index": ["EUR-EURIBOR-6M"], "rate (%)": [4.04]}
    )
    market = js.load_market(js.sample_path(), fixings=fixings)
    terms = {"start": "2023-09-18", "tenor": "1Y", "notional": 1e7}
    own = [terms | {"product": "own cap", "level": x} for x in ("2%", "5%")]
    caps = [terms | {"product": "cap", "strike": x} for x in ("2%", "5%")]
    values = [js.price(model, market.curve, js.load_trades(x, market)) for x in (own, caps)]
    close(*values, rtol=1e-9)


class Averaged(js.Payoff):
    """A caplet on the mean of the short rates at all of a trade's fixings so far."""

    level: float
    weight: float = 1.0

    columns: ClassVar = {"level": "rate", "weight": "number"}

    def value(self, model, curve, periods):
        times, at = np.unique([periods.fixing, periods.payment], return_inverse=True)
        earlier = np.tril(periods.trade[:, None] == periods.trade[None])
        shares = earlier / earlier.sum(axis=1, keepdims=True)

        def payoff(path):
            excess = shares @ path.short_rate[at[0]] - self.level
            return self.weight * periods.accrual * jnp.maximum(excess, 0) * path.discount[at[1]]

        method = js.MonteCarlo(jax.random.key(0), paths=1024)
        return js.expectation(payoff, model, curve, times, method=method).value


@pytest.mark.slow
def test_a_payoff_on_paths_has_deltas_to_the_quotes(sample):
    js.register(Averaged)
    rows = [TERMS | {"product": "averaged", "level": "3%"}] * 2
    rows[1] = rows[1] | {"weight": 2, "position": "short"}
    model, trades = js.HullWhite(0.03, 0.01), js.load_trades(rows, sample)
    values = js.price(model, sample.curves, trades)
    close(values[1], -2 * values[0], rtol=1e-13)
    revalue = js.Revaluation(model, sample, trades)
    bumped = slope(lambda h: revalue(sample.curve_rates + h).sum(), 0.0, 1e-9)
    close(js.sensitivities(model, sample, trades).delta.total, 1e-4 * bumped, rtol=1e-6)
    with pytest.raises(js.InputError, match="Averaged has no paid_rate"):
        js.cashflows(sample, rows)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"upper": ""}, "its upper is empty"),
        ({"upper": "1%"}, "row 1.*its lower must be under its upper"),
        ({"upper": 3.5}, "write a percentage with its % sign"),
        ({"type": "payer"}, "received if it is long; its type is empty"),
        ({"type": "cap"}, "received if it is long; its type is empty"),
        ({"strike": "3%"}, "strike does not apply to range accruals"),
        ({"gearing": 2}, "gearing does not apply to range accruals"),
        ({"product": "cap", "strike": "3%"}, "coupon does not apply to caps"),
    ],
)
def test_a_row_that_is_not_understood_is_refused(range_accrual, sample, change, message):
    with pytest.raises(js.InputError, match=message):
        js.load_trades([NOTE | change], sample)


def test_a_registration_changes_no_earlier_book_and_takes_no_name_in_use(sample):
    book = js.Trades(["a", "b"], js.swaptions([5.0], 10, 0.03), swaps=js.swaps([1.0], 5))
    js.register(Averaged)
    assert repr(book) == "Trades(1 swaption, 1 swap)"

    class Struck(js.Payoff):
        strike: float
        columns: ClassVar = {"strike": "rate"}

    class Unsaid(js.Payoff):
        level: float

    for arguments, message in {
        (Averaged, "collar"): "names another product",
        (Struck,): "has a column strike already",
        (Unsaid,): "for each of its fields",
    }.items():
        with pytest.raises(js.InputError, match=message):
            js.register(*arguments)
