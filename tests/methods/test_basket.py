"""The vols that a cube gives to amortising and mid-curve swaptions."""

import jax
import numpy as np
import pytest

import jaxswap as js
from tests.support import close

CURVE = js.Curve([1.0, 5.0, 20.0], [0.02, 0.03, 0.035])
TENORS, VOLS = [1.0, 2.0, 3.0, 5.0, 10.0], np.array([0.012, 0.011, 0.0105, 0.009, 0.008])
CUBES = {
    "bachelier": lambda vols: js.BachelierCube([2.0], TENORS, [0.0], vols[None, :, None]),
    "sabr": lambda vols: js.SABRCube([2.0], TENORS, vols[None], beta=0.0, rho=0.2, nu=0.3),
}
# Each swap, and the plain ones of `TENORS` that add up to it.
LEGS = [
    js.Leg([2, 3, 4, 5], notional=[1.0, 0.7, 0.2]),
    js.Leg([2, 3, 4], notional=[0.5, 1.0]),
    js.Leg(range(4, 13)),
    js.Leg(range(2, 8)),
]
WEIGHTS = np.array([[0.3, 0.5, 0.2, 0, 0], [-0.5, 1, 0, 0, 0], [0, -1, 0, 0, 1], [0, 0, 0, 1, 0]])


@pytest.mark.parametrize("cube", CUBES.values(), ids=CUBES)
def test_the_vol_is_that_of_the_plain_swaps_and_so_is_the_vega(cube):
    options = js.swaptions_on(2.0, LEGS, offset=0.0)

    def vols_of(quotes):
        return js.implied_vol(js.price(cube(quotes), CURVE, options), CURVE, options)

    shares = WEIGHTS * np.asarray(js.annuity(CURVE, js.swaptions(2.0, TENORS)))[None]
    shares /= shares.sum(axis=1, keepdims=True)
    # Annuities are integrals here, which differ from sums by the curvature of a discount factor.
    close(vols_of(VOLS), shares @ VOLS, rtol=1e-4)
    close(jax.jacfwd(vols_of)(VOLS), shares, atol=1e-3)
    close(vols_of(VOLS)[3], VOLS[3], rtol=1e-12)
    close(vols_of(np.full(5, 0.009)), 0.009, rtol=1e-12)
