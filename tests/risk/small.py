"""A small market and book, and risk by bumping, bootstrapping and refitting from the start."""

import functools

import numpy as np
import pandas as pd

import jaxswap as js
from tests.market import peer
from tests.support import close

DAY = "2024-02-21"
RATES = {"1Y": 0.036, "2Y": 0.0315, "5Y": 0.0278, "12Y": 0.0275}
LEVELS = {("1Y", "2Y"): 96, ("1Y", "5Y"): 93, ("5Y", "2Y"): 86, ("5Y", "5Y"): 85}
SMILE = {("5Y", "5Y", -100): 83.5, ("5Y", "5Y", 100): 91, ("5Y", "5Y", 200): 98}
COLUMNS = ["id", "style", "type", "expiry", "tenor", "strike", "notional"]
EUROPEANS = [
    ("atm", "european", "payer", "5Y", "5Y", "ATM", 1e7),
    ("between", "european", "receiver", "2Y", "3Y", "2.4%", -2e7),
]
OTHERS = [
    ("par", "swap", "payer", "spot", "5Y", "ATM", 1e6),
    ("cap", "cap", "cap", "1Y", "2Y", "3%", 1e7),
]
BERMUDAN = [("call", "bermudan", "receiver", "1Y", "4Y", "2.6%", 1e7)]


@functools.cache
def market():
    quotes = {**{(*node, 0): vol for node, vol in LEVELS.items()}, **SMILE}
    rows = [(*point, vol) for point, vol in quotes.items()]
    table = pd.DataFrame(rows, columns=["expiry", "tenor", "offset (bp)", "vol"])
    return peer.load(DAY, "EUR-EURIBOR-6M", peer.table(RATES), vols=[{"file": table, "unit": "bp"}])


def book(rows):
    return js.load_trades(pd.DataFrame(rows, columns=COLUMNS), market())


def bumps(value, step=1e-6):
    """Central differences of `value(rates, vols)` for 1 bp, with a row for each quote."""
    rates, vols = np.asarray(market().curve_rates), np.asarray(market().quotes.values)
    moves = [np.split(unit, [len(rates)]) for unit in step * np.eye(len(rates) + len(vols))]
    rows = [
        np.asarray(value(rates + dr, vols + dv)) - np.asarray(value(rates - dr, vols - dv))
        for dr, dv in moves
    ]
    return np.split(np.array(rows) * 1e-4 / (2 * step), [len(rates)])


def assert_agrees(risk, delta, vega):
    assert risk.status == js.Status.OK
    for result, expected in ((risk.delta, delta), (risk.vega, vega)):
        close(np.asarray(result), expected, atol=1e-5 * np.abs(expected).max() + 1e-9)


def assert_agrees_along(risk, value, step=1e-6):
    """For a slow `value`: along one uneven move of all the rates, and one of all the vols."""
    assert risk.status == js.Status.OK
    quotes = np.asarray(market().curve_rates), np.asarray(market().quotes.values)
    for k, ladder in enumerate(map(np.asarray, (risk.delta, risk.vega))):
        direction = np.cos(1 + np.arange(len(ladder)))
        up, down = (
            value(*(x + h * direction if j == k else x for j, x in enumerate(quotes)))
            for h in (step, -step)
        )
        close(ladder @ direction, (up - down) * 1e-4 / (2 * step), atol=1e-5 * np.abs(ladder).max())
