"""One small problem for all the tests of the driver, so that they share compiled programs."""

import numpy as np

import jaxswap as js

CURVE = js.Curve.flat(0.03)
GRID = js.swaptions([[1.0], [3.0], [8.0]], [1, 5, 10], offset=[-0.005, 0.0, 0.01])
TRUTH, START = js.HullWhite(0.04, 0.009), js.HullWhite(0.1, 0.015)
NOISE = 1e-4 * np.cos(np.arange(9.0)).reshape(3, 3)


def vols_of(model, curve=CURVE):
    return np.array(js.implied_vol(js.price(model, curve, GRID), curve, GRID))


def fit(vols, model=START, curve=CURVE, weights=1.0, **options):
    return js.calibrate(model, curve, js.Quotes(GRID, vols, weights=weights), **options)
