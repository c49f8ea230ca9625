"""Black-Karasinski Bermudans on awkward terms, and risk through a fit."""

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.models.log_rate_grid import converged
from tests.risk.small import BERMUDAN, EUROPEANS, assert_agrees_along, book, market
from tests.support import close, recipe, slope

pytestmark = pytest.mark.slow
SIDES = np.array([True, False])


def test_quarterly_exercise_over_thirty_years():
    """One date, 11.25, falls on an entry of the curve's table, where its stencil changes."""
    model, dates = js.ExponentialVasicek(0.04, 0.1, 0.05, 0.2), np.arange(1, 30, 0.25)
    expected = converged(
        lambda grid: [grid.option(dates, 30, 0.045, side, 4) for side in (1, -1)],
        *(0.04, 0.1, lambda _: 0.05, lambda _: 0.2),
        steps_a_year=24,
    )
    options = js.bermudan(dates, 1, 30, 0.045, SIDES, 4)
    close(js.price(model, model.curve, options), expected, atol=0.001e-4)


def test_hull_white_is_the_limit_of_a_large_shift():
    """With notice, two curves, a payment lag and amortisation; and with dates a day apart."""
    times, day = np.arange(3.0, 9.0), 1 / 365
    falling = js.Leg(times, payment=times[1:] + 2 * day, notional=[1, 0.9, 0.7, 0.4, 0.2])
    daily = js.Leg([3, 3 + day, 3 + 2 * day, 3 + 3 * day, 5, 8])
    dates, legs = [times[:-1] - 0.1, daily.times[:-1]], [falling, daily]
    options = js.bermudans_on(dates, legs, None, 0.033, payer=SIDES[:, None])
    curves, vols = js.Curves(js.Curve.flat(0.03), js.Curve.flat(0.032)), np.array([0.008, 0.006])

    def price(skew, nodes):
        model = js.BlackKarasinski(0.05, js.Piecewise([4.5], skew * vols), 1 / skew - 0.03)
        return np.asarray(
            js.price(model, curves, options, method=js.FiniteDifferences(nodes=nodes))
        )

    expected = js.price(js.HullWhite(0.05, js.Piecewise([4.5], vols)), curves, options)
    default, fine = (
        1e4 * (3 * price(1, nodes) - 3 * price(2, nodes) + price(3, nodes) - expected)
        for nodes in (64, 256)
    )
    close(default[:, 0], 0, atol=0.001)
    # A day is too short for a kink to spread over the usual grid.
    close(default[:, 1], 0, atol=0.15)
    close(fine, 0, atol=0.001)


def test_gradients_down_to_zero_vol_and_mean_reversion():
    def value(x):
        model, curve = js.BlackKarasinski(x[0], x[1]), js.Curve([1, 9], x[2] * np.array([1, 1.3]))
        return js.price(model, curve, js.bermudan([1, 2, 3], 1, 4, x[3], SIDES)).sum()

    program, directions = jax.jit(jax.value_and_grad(value)), np.eye(4)

    def slopes(x, directions):
        return [
            slope(lambda h, direction=direction: program(x + h * direction)[0], 0.0, 1e-5)
            for direction in directions
        ]

    x = np.array([0.0, 0.2, 0.03, 0.033])
    close(program(x)[1], slopes(x, directions), rtol=1e-6)
    x = np.array([0.05, 0.0, 0.03, 0.033])
    close(program(x)[1], [0, 0, *slopes(x, directions[2:])], rtol=1e-6, atol=1e-9)


def test_gamma_and_volga_by_reverse_mode():
    def value(x):
        model, curve = js.BlackKarasinski(0.05, 0.2 + 5 * x), js.Curve.flat(0.03 + x)
        return js.price(model, curve, js.bermudan([1, 2, 3], 1, 4, 0.033))

    program = jax.jit(lambda x: jax.jvp(jax.grad(value), (x,), (1.0,)))
    close(program(0.0)[1], slope(lambda x: program(x)[0], 0.0, 1e-5), rtol=1e-6)


def test_risk_agrees_with_bumping_and_refitting():
    today, trades = market(), book(EUROPEANS + BERMUDAN)
    start, choices = recipe("black-karasinski", today.curve, today.quotes)

    def fitted(rates, vols):
        curve, quotes = today.bootstrap(rates).curve, js.Quotes(today.quotes.swaptions, vols)
        return js.calibrate(start, curve, quotes, tolerance=1e-12, **choices), curve

    def value(rates, vols):
        fit, curve = fitted(rates, vols)
        return js.price(fit.model, curve, trades).sum()

    fit, _ = fitted(today.curve_rates, today.quotes.values)
    assert fit.rmse > 1e-4
    assert_agrees_along(js.sensitivities(fit, today, trades), value)
