"""Risk through a fit."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.risk.small import BERMUDAN, EUROPEANS, assert_agrees, book, bumps, market
from tests.support import close, fit_recipe

pytestmark = pytest.mark.slow

START = js.HullWhite(0.03, js.Piecewise([1.5], [0.01, 0.01]))


def fitted(rates=None, vols=None, start=START, weights=1.0, **options):
    curve = market().curve if rates is None else market().bootstrap(rates).curve
    values = market().quotes.values if vols is None else vols
    quotes = js.Quotes(market().quotes.swaptions, values, weights=weights)
    options = {"bounds": {"mean_reversion": (-1.0, 1.0)}, "tolerance": 1e-12, **options}
    return js.calibrate(start, curve, quotes, **options), curve


def refitted(trades, **options):
    def value(rates, vols):
        fit, curve = fitted(rates, vols, **options)
        return js.price(fit.model, curve, trades)

    return value


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"smoothing": 300.0},
        {"bounds": {"mean_reversion": (0.08, 1.0)}},
        {"loss": "cauchy", "loss_scale": 3e-4},
        {"start": js.Cheyette(0.03, 0.01, 0.0)},
    ],
    ids=["residuals", "smoothed", "on a bound", "robust", "Cheyette"],
)
def test_risk_agrees_with_bumping_and_refitting(options):
    trades, (fit, _) = book(EUROPEANS), fitted(**options)
    assert fit.rmse > 1e-4
    if "bounds" in options:
        close(fit.model.mean_reversion, 0.08, rtol=1e-14)
    delta, vega = bumps(refitted(trades, **options))
    assert_agrees(js.sensitivities(fit, market(), trades), delta.sum(axis=1), vega.sum(axis=1))


def test_a_fit_that_leaves_a_price_undetermined_warns():
    # No quote that counts expires after the knot, but one trade does.
    weights = np.array([label[0] == "1Y" for label in market().vol_labels])
    fit, _ = fitted(weights=weights)
    with pytest.warns(js.RiskWarning, match=r"\(vol can move\).*do not determine"):
        risk = js.sensitivities(fit, market(), book(EUROPEANS))
    assert risk.status == js.Status.UNDETERMINED
    assert np.isnan(np.asarray(risk.vega)).all()
    early = book([(name, style, side, "1Y", *rest) for name, style, side, _, *rest in EUROPEANS])
    delta, vega = bumps(refitted(early, weights=weights))
    assert_agrees(js.sensitivities(fit, market(), early), delta.sum(axis=1), vega.sum(axis=1))


def test_a_fit_to_other_quotes_or_one_that_failed_is_refused():
    rates, vols = market().curve_rates, market().quotes.values
    for fit, message in (
        (fitted(vols=1.01 * vols), r"quote 0 \(1Y x 2Y\) differs"),
        (fitted(rates=rates + 1e-4), "another curve"),
        ([dataclasses.replace(fitted()[0], status=np.int32(js.Status.STALLED))], "failed"),
    ):
        with pytest.raises(js.InputError, match=message):
            js.sensitivities(fit[0], market(), book(EUROPEANS))
    vasicek = js.Vasicek(r0=0.03, mean_reversion=0.1, long_rate=0.03, vol=0.01)
    with pytest.raises(js.InputError, match="makes its own curve"):
        js.sensitivities(vasicek, market(), book(EUROPEANS))


def test_scenarios_refit_under_vmap_and_keep_a_bad_one_apart():
    trades = book(EUROPEANS)
    revalue = js.Revaluation(fitted()[0], market(), trades)
    shocks = np.array([[0.0], [0.004], [np.nan]])
    rates, vols = (
        np.asarray(market().curve_rates)[None] + shocks,
        np.asarray(market().quotes.values)[None] - shocks / 4,
    )
    values = jax.vmap(revalue)(rates, vols)
    close(values[:2], [refitted(trades)(rates[k], vols[k]) for k in (0, 1)], rtol=1e-9)
    assert np.isnan(values[2]).all()


def test_two_factors_with_a_mean_reversion_on_its_bound(sample):
    market, draw = sample.at_the_money(), np.random.default_rng(0).normal
    trades = market.swaptions(["2Y", "10Y"], ["10Y", "3Y"], 0.027, notional=[2e7, -1e7])
    rates, vols = np.asarray(market.curve_rates), np.asarray(market.quotes.values)

    def value(rates, vols):
        curve = market.bootstrap(rates).curve
        quotes = js.Quotes(market.quotes.swaptions, vols, weights=market.quotes.weights)
        return js.price(fit_recipe("g2", curve, quotes).model, curve, trades).sum()

    fit = fit_recipe("g2", market.curve, market.quotes)
    close(fit.model.mean_reversion[1], 0.2, rtol=1e-14)
    risk = js.sensitivities(fit, market, trades)
    for buckets, shares in ((risk.delta, (1, 0)), (risk.vega, (0, 1))):
        dr, dv = (0.01 * a * draw(size=len(x)) for a, x in zip(shares, (rates, vols), strict=True))
        change = value(rates + dr / 1e4, vols + dv / 1e4) - value(rates - dr / 1e4, vols - dv / 1e4)
        expected = np.asarray(risk.delta) @ dr + np.asarray(risk.vega) @ dv
        close(change / 2, expected, atol=0.01 * 1e-5 * np.abs(np.asarray(buckets)).max())


def test_gamma_and_vanna_are_the_slopes_of_delta_and_vega():
    trades = book(EUROPEANS)
    risk = js.sensitivities(fitted()[0], market(), trades, per_trade=True, gamma=True, vanna=True)
    rates, vols = np.asarray(market().curve_rates), np.asarray(market().quotes.values)
    across, along, value = np.cos(np.arange(4)), np.sin(1 + np.arange(7)), refitted(trades)

    def mixed(k, move, shift, step=1e-5):
        signs = [(a, b) for a in (step, -step) for b in (step, -step)]
        terms = [
            np.sign(a * b) * value(rates + a * np.eye(4)[k] + b * move, vols + b * shift)
            for a, b in signs
        ]
        return sum(terms) * 1e-8 / (4 * step**2)

    gamma, vanna = (np.array([mixed(k, *x) for k in range(4)]) for x in ((across, 0), (0, along)))
    for result, chosen in ((risk, [1, 1]), (risk.trades["between"], [0, 1])):
        for actual, expected in (
            (np.asarray(result.gamma) @ across, gamma),
            (np.asarray(result.vanna) @ along, vanna),
        ):
            close(actual, expected @ chosen, atol=1e-5 * np.abs(expected).max())
    assert risk.gamma["2Y", "5Y"] == risk.gamma["5Y"]["2Y"]


def test_a_sabr_cube_and_its_bermudan():
    trades = book(EUROPEANS + BERMUDAN)

    def value(rates, vols):
        curve = market().bootstrap(rates).curve
        cube = js.calibrate_cube(market(), vols=vols, curve=curve).model
        desk = js.price(cube, curve, trades.bermudans, method=js.Coterminal(mean_reversion=0.05))
        return js.price(cube, curve, trades.swaptions).sum() + desk.sum()

    risk = js.sensitivities(js.calibrate_cube(market()), market(), trades, mean_reversion=0.05)
    assert_agrees(risk, *bumps(value))


def test_a_flat_smiles_vega_is_the_mean_of_its_two_sides():
    """SABR follows a quote that makes the smile convex, but not one that makes it concave."""
    flat = dataclasses.replace(market(), _vols=(0.009,) * len(market().vol_labels))
    trades = flat.swaptions("5Y", "5Y", 0.035, notional=1e7)

    def value(move):
        return js.price(js.calibrate_cube(flat, vols=0.009 + move / 1e4).model, flat.curve, trades)

    def one_side(move):
        """To second order in the bump. A central bump across the corner is only of first."""
        return (4 * value(0.01 * move) - value(0.02 * move) - 3 * value(0 * move)) / 0.02

    vega = np.asarray(js.sensitivities(js.calibrate_cube(flat), flat, trades).vega)
    up, down = (np.array([x * one_side(x * e) for e in np.eye(len(vega))]) for x in (1, -1))
    assert np.abs(up - down).max() > 0.01 * np.abs(vega).max()
    # The fit ends at a ν of 1e-6, where the residuals of 9e-15 still count in the Hessian. The
    # last bit of a vol is 2e-4 of those.
    close(vega, (up + down) / 2, rtol=2e-4, atol=1e-6)


def test_a_scenario_whose_smile_cannot_be_fitted_has_no_value():
    fit, trades = js.calibrate_cube(market()), book(EUROPEANS)
    revalue, vols = js.Revaluation(fit, market(), trades), np.array(market().quotes.values)
    close(revalue(), js.price(fit.model, market().curve, trades), rtol=1e-10)
    vols[market().vol_labels.index(("5Y", "5Y", 100))] = 0
    assert np.isnan(revalue(vols=vols)).all()
