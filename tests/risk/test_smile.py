"""The vega grid, risk to ρ and ν, and the three deltas, against bumps and `sabr_greeks`."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import jaxswap as js
from jaxswap.core.records import changed
from jaxswap.market.market import cap_surface_of
from jaxswap.present.ladders import vega_tables
from jaxswap.present.risk_records import risk_record
from jaxswap.present.risk_views import risk_sections
from jaxswap.present.table import as_text
from jaxswap.products.batch import flat
from jaxswap.risk.currencies import combined, scaled
from jaxswap.risk.results import DELTAS, SMILE_MEASURES, numbered
from tests.market.test_cap_vols import BOOK as CAPS, load as with_cap_vols
from tests.support import close, no_compilation, slope

pytestmark = pytest.mark.slow

# The sample has smiles only at 10Y, so the others borrow one from before and from beyond it.
NODES = [("10Y", "10Y"), ("7Y", "7Y"), ("20Y", "5Y")]
GREEKS = dict(zip(DELTAS, ("sticky_delta", "hagan_delta", "bartlett_delta"), strict=True))


def payers(market, nodes=NODES):
    rows = [{"id": "x".join(x), "expiry": x[0], "tenor": x[1]} for x in nodes]
    return js.load_trades(
        pd.DataFrame(rows).assign(type="payer", strike="3.4%", notional=1e7), market
    )


@pytest.fixture(scope="module")
def trades(sample):
    return payers(sample)


@pytest.fixture(scope="module")
def fit(sample):
    return js.calibrate_cube(sample)


@pytest.fixture(scope="module")
def risk(fit, sample, trades):
    return js.sensitivities(fit, sample, trades, smile=True)


@pytest.fixture(scope="module")
def quoted(sample, trades):
    return js.sensitivities(sample.cube(), sample, trades, per_trade=True, smile=True)


def twist(market):
    return np.cos(np.arange(len(market.curve_labels)))


def along_twist(function, market):
    """The change in a function of the curve for 1 bp times `twist`."""
    rates = np.asarray(market.curve_rates)
    return slope(
        lambda x: function(market.bootstrap(rates + 1e-4 * x * twist(market)).curve), 0, 0.01
    )


def check_deltas(risk, model, market, trades):
    """Each is the Greek times the forward's move, and the value's share of the annuity's."""
    greeks = js.sabr_greeks(model, market.curve, trades)
    forward = along_twist(lambda curve: js.forward_rate(curve, trades), market)
    annuity = along_twist(lambda curve: np.log(js.annuity(curve, trades)), market)
    for name, greek in GREEKS.items():
        expected = np.sum(getattr(greeks, greek) * forward + greeks.value * annuity)
        close(np.asarray(getattr(risk, name)) @ twist(market), expected, rtol=1e-7)


def test_the_grid_is_a_bump_of_all_the_strikes_of_a_node(sample, trades, fit, risk, quoted):
    vols = np.asarray(sample.quotes.values)
    for model, result in ((fit, risk), (sample.cube(), quoted)):
        revalue = js.Revaluation(model, sample, trades)
        for node in [*NODES, ("10Y", "7Y")]:
            move = 1e-4 * np.array([label[:2] == node for label in sample.vol_labels])
            bumped = slope(lambda x: revalue(vols=vols + x * move), 0, 0.1)  # noqa: B023
            close(result.vega_grid[node], bumped.sum(), atol=1e-6 * result.vega.total)
        close(result.vega_grid.total, result.vega.total, rtol=1e-13)


def test_a_borrowed_smile_leaves_the_vega_on_the_trades_own_node(quoted):
    for node, one in zip(NODES, quoted.trades.values(), strict=True):
        assert [label for label, x in one.vega_grid.items() if x] == [node]
    borrower = quoted.trades["7Yx7Y"]
    close(borrower.vega["10Y", "7Y"], -borrower.vega.total, rtol=1e-12)


def test_the_terminal_and_python_show_one_grid(risk):
    [view] = (x for title, x in risk_sections(risk).items() if title.startswith("Vega by expiry"))
    assert as_text(view[0]) in str(risk)
    assert view[0].columns["total"][-1] == f"{risk.vega.total:,.0f}"


def test_caps_stand_in_the_grid_by_maturity():
    vega = {("5Y", "cap 2%", 0.0): 7.0, ("5Y", "cap ATM", 0.0): 3.0, ("5Y", "5Y", 50.0): 200.0}
    grid = vega_tables(vega)[0].columns
    assert list(grid) == ["", "5Y", "cap", "total"]
    assert (grid["cap"][-1], grid["total"][-1]) == ("10", "210")


def test_a_fitted_cubes_deltas_are_those_of_its_greeks(risk, fit, sample, trades):
    check_deltas(risk, fit.model, sample, trades)
    close(risk.smile_delta, risk.delta, atol=1e-8)


def test_rho_and_nu_are_bumps_of_one_smile(risk, fit, sample, trades):
    assert tuple(risk.rho) == tuple(risk.nu) == fit.smile_labels
    for name in ("rho", "nu"):
        for expiry, tenor in (("10Y", "5Y"), ("10Y", "7Y"), ("10Y", "10Y")):
            move = 0.01 * (np.asarray(fit.model.smile_tenors).round() == int(tenor[:-1]))[None]

            def value(x, name=name, move=move):
                model = changed(fit.model, **{name: getattr(fit.model, name) + x * move})
                return js.price(model, sample.curve, trades).sum()

            close(getattr(risk, name)[expiry, tenor], slope(value, 0, 0.1), rtol=1e-8)


def test_an_option_at_the_money_has_no_rho_or_nu(fit, sample):
    row = {"id": "atm", "type": "payer", "expiry": "10Y", "tenor": "10Y", "strike": "ATM"}
    trades = js.load_trades(pd.DataFrame([row]).assign(notional=1e7), sample)
    risk = js.sensitivities(fit, sample, trades, smile=True)
    assert not np.any(risk.rho)
    assert not np.any(risk.nu)


def test_a_cube_that_is_held_has_the_same_smile_risk(risk, fit, sample, trades):
    held = js.sensitivities(fit.model, sample, trades, smile=True)
    for name in SMILE_MEASURES:
        assert list(getattr(held, name)) == list(getattr(risk, name))
        close(getattr(held, name), getattr(risk, name), atol=1e-8)


def test_quoted_vols_have_two_deltas_and_no_parameters(quoted, sample, trades):
    assert quoted.rho is quoted.nu is quoted.bartlett_delta is None
    prices = js.price(sample.cube(), sample.curve, trades)
    vols = js.implied_vol(prices, sample.curve, trades.swaptions)
    held = along_twist(lambda curve: js.price(js.Bachelier(vols), curve, trades), sample)
    close([np.asarray(x.sticky_delta) @ twist(sample) for x in quoted.trades.values()], held, 1e-7)
    close(np.asarray(quoted.sticky_delta) @ twist(sample), held.sum(), rtol=1e-7)
    close(quoted.smile_delta, quoted.delta, atol=1e-8)


def test_smile_risk_is_given_only_when_asked_for_and_a_new_book_compiles_nothing(
    fit, sample, trades
):
    js.sensitivities(fit, sample, trades, smile=True)
    other = payers(sample, [("2Y", "5Y"), ("5Y", "30Y")])
    with no_compilation():
        plain = js.sensitivities(fit, sample, other)
        asked = js.sensitivities(fit, sample, other, smile=True)
    assert all(getattr(plain, name) is None for name in SMILE_MEASURES)
    assert dict(asked.vega) == dict(plain.vega)
    assert asked.rho.total


def test_tables_hold_the_numbers_and_long_ones_no_zeros(risk, quoted):
    frames = {name: table.to_frame() for name, table in risk.tables.items()}
    assert list(frames) == ["delta", "vega_grid", "vega", "rho", "nu", "units"]
    assert frames["delta"].loc["20Y", "bartlett_delta"] == risk.bartlett_delta["20Y"]
    assert frames["vega_grid"].loc["20Y", "5Y"] == risk.vega_grid["20Y", "5Y"]
    assert frames["nu"].loc["10Y", "7Y"] == risk.nu["10Y", "7Y"]
    assert frames["vega"]["vega"].to_dict() == {k: x for k, x in risk.vega.items() if abs(x) > 1e-8}
    rows = quoted.tables["vega_grid_by_trade"].to_records()
    assert [(x["trade"], x["expiry"], x["tenor"]) for x in rows] == [
        ("x".join(x), *x) for x in NODES
    ]
    close(sum(x["vega_grid"] for x in rows), quoted.vega.total, rtol=1e-13)


def test_tables_of_second_derivatives_and_of_no_vega(quoted):
    curve, vols = numbered(["1Y", "2Y"]), numbered([("1Y", "5Y", 0.0), ("1Y", "5Y", 25.0)])
    matrix = np.array([[1.0, 0.0], [3.0, 4.0]])
    measures = {"gamma": js.Buckets(matrix, curve, curve), "vanna": js.Buckets(matrix, curve, vols)}
    delta, vega = js.Buckets(np.ones(2), curve), js.Buckets(np.zeros(2), vols)
    tables = js.Sensitivities(0.0, 0.0, delta, vega, **measures, status=js.Status.OK).tables
    assert tables["gamma"].to_frame().loc["2Y", "1Y"] == 3
    assert tables["vanna"].columns["vanna"] == [1, 3, 4]
    assert tables["vanna"].to_frame().loc[("2Y", "1Y", "5Y", 25.0), "vanna"] == 4
    assert tables["vega"].to_frame().empty


def test_the_new_measures_reach_csv_and_json(risk):
    rows, record = js.risk_table(risk).to_records(), json.loads(json.dumps(risk_record(risk)))
    for name in ("vega_grid", *SMILE_MEASURES):
        expected = list(getattr(risk, name).values())
        assert [x["value"] for x in rows if x["measure"] == name] == expected
        assert [x["value"] for x in record[name]] == expected
    assert record["units"] == risk.tables["units"].to_frame()["unit"].to_dict()
    assert set(record["units"]) == {x["measure"] for x in rows} - {"vega_grid"}
    assert record["rho"][5] == {"expiry": "10Y", "tenor": "10Y", "value": risk.rho["10Y", "10Y"]}


def test_several_currencies(risk, quoted):
    fx, ids = {"EUR": 1.0, "USD": 0.5}, list(quoted.trades)
    both = combined({"EUR": risk, "USD": quoted}, fx, ids)
    close(both.vega_grid["USD 7Y", "7Y"], 0.5 * quoted.vega_grid["7Y", "7Y"], rtol=1e-13)
    close(both.trades["7Yx7Y"].vega_grid["USD 7Y", "7Y"], both.vega_grid["USD 7Y", "7Y"], 1e-13)
    assert (
        both.rho["EUR 10Y", "7Y"] == risk.rho["10Y", "7Y"] == scaled(risk, 2).rho["10Y", "7Y"] / 2
    )
    close(
        both.bartlett_delta.total, risk.bartlett_delta.total + quoted.smile_delta.total / 2, 1e-13
    )
    expiries = both.tables["vega_grid"].columns["expiry"]
    assert [x[:3] for x in expiries] == sorted(x[:3] for x in expiries)
    lacking = dataclasses.replace(quoted, **dict.fromkeys(SMILE_MEASURES))
    assert combined({"EUR": risk, "USD": lacking}, fx, ids).sticky_delta is None


def test_a_model_with_no_smile_of_vols_says_so(sample, trades):
    with pytest.warns(js.RiskWarning, match="no smile risk: HullWhite is not a smile"):
        risk = js.sensitivities(js.HullWhite(0.03, 0.01), sample, trades, smile=True)
    assert all(getattr(risk, name) is None for name in SMILE_MEASURES)


def test_one_smile_with_a_backbone(sample, trades):
    model = js.SABR(0.045, 0.5, -0.3, 0.3)
    risk = js.sensitivities(model, sample, trades, smile=True)
    check_deltas(risk, model, sample, trades)
    greeks, curve = js.sabr_greeks(model, sample.curve, trades), sample.curve
    centres = sample.swaptions(*map(list, zip(*NODES, strict=True)))
    for name in ("rho", "nu"):

        def level(x, name=name):
            moved = changed(model, **{name: getattr(model, name) + x})
            return js.implied_vol(js.price(moved, curve, centres), curve, centres)

        expected = getattr(greeks, name) - greeks.vega * slope(level, 0, 1e-3)
        close(getattr(risk, name)["all", "all"], 0.01 * expected.sum(), rtol=1e-7)


def test_sabr_greeks_in_desk_units_are_the_sensitivities(risk, fit, sample, trades):
    greeks = js.sabr_greeks(fit.model, sample.curve, trades, units="desk")
    # These two borrow their smile, so their own quote moves the at-the-money vol and nothing else.
    close(greeks.vega[1:], [risk.vega[node] for node in NODES[1:]], rtol=1e-10)
    close(greeks.rho.sum(), risk.rho.total, rtol=1e-10)

    model, curve = js.SABR(0.045, 0.5, -0.3, 0.3), sample.curve
    today, tomorrow = (js.swaptions(10 - x / 365, 10, 0.034, notional=1e7) for x in (0, 1))
    risk = js.sensitivities(model, sample, today, smile=True)
    greeks = js.sabr_greeks(model, curve, today, units="desk")
    close([greeks.value, greeks.rho, greeks.nu], [risk.npv, risk.rho.total, risk.nu.total], 1e-10)
    # The ladders and theta also move the annuity, and theta rolls the forward down the curve.
    forward_bp = 1e4 * along_twist(lambda curve: js.forward_rate(curve, today), sample)
    annuity = along_twist(lambda curve: np.log(js.annuity(curve, today)), sample)
    for name, greek in GREEKS.items():
        expected = getattr(greeks, greek) * forward_bp + greeks.value * annuity
        close(np.asarray(getattr(risk, name)) @ twist(sample), expected, rtol=1e-7)
    roll_bp = 1e4 * (js.forward_rate(curve, tomorrow) - js.forward_rate(curve, today))
    growth = js.annuity(curve, tomorrow) / js.annuity(curve, today)
    value = growth * (greeks.value + greeks.theta + greeks.hagan_delta * roll_bp)
    # What is left is of second order in the day, which is 1/3650 of the option's life.
    close(value - greeks.value, risk.theta, atol=abs(greeks.theta) / 3650)


def test_a_bermudan_follows_its_coterminals(fit, sample):
    row = {"id": "b", "style": "bermudan", "type": "receiver", "expiry": "2Y", "tenor": "5Y"}
    trades = js.load_trades(pd.DataFrame([row]).assign(strike="2.2%", notional=1e7), sample)
    risk = js.sensitivities(fit, sample, trades, smile=True)
    close(risk.smile_delta, risk.delta, atol=1e-8)
    options, method = flat(trades.bermudans).coterminals, js.Coterminal()
    options = js.Swaptions((int(np.sum(options.valid)),), options)
    expiry, forward = np.asarray(options.expiry), js.forward_rate(sample.curve, options)

    def value(model, curve, vol_curve):
        """At the vols that the model gives the co-terminals on `vol_curve`."""
        vols = js.implied_vol(js.price(model, vol_curve, options), vol_curve, options)
        cube = js.BachelierCube(expiry, [1.0], [0.0], np.reshape(vols, (-1, 1, 1)))
        return js.price(cube, curve, trades, method=method)[0]

    cube, tenor = fit.model, np.asarray(options.tenor)
    rho, nu = (np.interp(tenor, cube.smile_tenors, x[0]) for x in (cube.rho, cube.nu))
    centres = js.Swaptions(
        options.shape, changed(flat(options), level=0 * flat(options).level, follows=True)
    )
    level = js.implied_vol(js.price(cube, sample.curve, centres), sample.curve, centres)
    alpha = level / (1 + expiry * (2 - 3 * rho**2) * nu**2 / 24)

    def bartlett(curve):
        moved = alpha + rho * nu * (js.forward_rate(curve, options) - forward)
        return value(js.SABR(moved, 0.0, rho, nu), curve, curve)

    sticky = along_twist(lambda curve: value(cube, curve, sample.curve), sample)
    close(np.asarray(risk.sticky_delta) @ twist(sample), sticky, rtol=1e-6)
    close(np.asarray(risk.bartlett_delta) @ twist(sample), along_twist(bartlett, sample), 1e-6)
    for name in ("rho", "nu"):

        def bumped(x, name=name):
            model = changed(cube, **{name: getattr(cube, name) + 0.01 * x})
            return value(model, sample.curve, sample.curve)

        close(getattr(risk, name).total, slope(bumped, 0, 0.1), rtol=1e-6)


def test_caplets_have_smiles_by_maturity():
    market = with_cap_vols()
    trades, fit = js.load_trades(CAPS, market), cap_surface_of(market).sabr()
    risk = js.sensitivities(fit, market, trades, smile=True)
    model, curve = fit.model, market.curve
    assert list(risk.rho) == list(dict.fromkeys((x[0], "cap") for x in market.cap_labels))
    close(risk.vega_grid["5Y", "cap"], sum(x for k, x in risk.vega.items() if k[0] == "5Y"), 1e-12)
    held = along_twist(lambda curve: js.price(model, curve, trades).sum(), market)
    close(np.asarray(risk.smile_delta) @ twist(market), held, rtol=1e-6)
    # At a β of 0, a caplet's at-the-money vol is α (1 + (2 − 3ρ²) ν² T / 24).
    cap = js.load_trades(CAPS[:1], market)
    caplets, risk = cap.caps.caplets, js.sensitivities(fit, market, cap, smile=True)
    expiry = np.asarray(caplets.expiry)
    buckets, shares = map(np.asarray, model.shares(caplets.expiry))
    alpha, rho, nu = (
        (shares * np.asarray(x)[buckets]).sum(0) for x in (model.alpha, model.rho, model.nu)
    )
    share = (shares * (buckets == list(risk.nu).index(("5Y", "cap")))).sum(0)

    def value(x):
        growth = [1 + (2 - 3 * rho**2) * v**2 * expiry / 24 for v in (nu, nu + x * share)]
        bumped = js.SABR(alpha * growth[0] / growth[1], 0.0, rho, nu + x * share)
        return js.price(bumped, curve, caplets).sum()

    close(risk.nu["5Y", "cap"], 0.01 * slope(value, 0, 1e-3), rtol=1e-7)
