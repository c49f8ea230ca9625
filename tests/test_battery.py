"""What every model must do, under each of its methods. A new model is one more row of `ROWS`."""

from typing import NamedTuple

import jax
import numpy as np
import pytest

import jaxswap as js
from jaxswap.workflows.battery import CHECKS


class Row(NamedTuple):
    model: object
    method: object = None
    # How far from monotonic and convex the method may be, within 300 bp of the money.
    slack: float = 1e-15
    # How far a float32 price may be from the float64 one.
    float32_gap: float = 5e-7


TWO_FACTORS = js.Gaussian([0.02, 0.4], [0.012, 0.015], -0.8)
ROWS = {
    "Bachelier": Row(js.Bachelier(0.009)),
    "Black": Row(js.Black(0.2, shift=0.02)),
    "BachelierCube": Row(
        js.BachelierCube([1, 9], [1, 12], [-0.2, 0.2], 0.008 + 2e-4 * np.arange(8).reshape(2, 2, 2))
    ),
    # Hagan's expansion keeps its density positive over these strikes, as it does not everywhere.
    "SABR": Row(js.SABR(0.03, 0.5, -0.3, 0.3, shift=0.05)),
    "SABRCube": Row(
        js.SABRCube(
            [1, 9],
            [1, 12],
            [[0.008, 0.009], [0.007, 0.0075]],
            beta=0.3,
            rho=0.1,
            nu=0.3,
            shift=0.05,
        )
    ),
    # In float32 the grid ends sooner, so this coarse one has another discretisation error.
    "SABRDensity": Row(
        js.SABR(0.04, 0.5, -0.3, 0.4, shift=0.01),
        js.DensityPDE(nodes=20, steps=10),
        float32_gap=2e-5,
    ),
    "HullWhite": Row(
        js.HullWhite(js.Piecewise([6.5], [0.05, -0.01]), js.Piecewise([1.5], [0.011, 0.009]))
    ),
    "Cheyette": Row(
        js.Cheyette(
            js.Piecewise([6.5], [0.05, -0.01]),
            js.Piecewise([1.5], [0.011, 0.009]),
            js.Piecewise([3.0], [0.1, -0.05]),
        )
    ),
    "StochasticCheyette": Row(js.StochasticCheyette(0.03, 0.009, 0.05, 0.2, 0.7), slack=1e-9),
    "BlackKarasinski": Row(
        js.BlackKarasinski(0.05, js.Piecewise([1.5], [0.2, 0.17]), 0.02), slack=1e-10
    ),
    # Prices have a kink in the expiry at each grid date, so none is near the book's dates.
    "DisplacedLMM": Row(
        js.DisplacedLMM(
            [0, 0.8, 2.6, 4.5, 6.5, 9.5, 12.5], np.linspace(0.2, 0.15, 6), 0.8, shift=0.02
        )
    ),
    "GaussianHyperplane": Row(TWO_FACTORS),
    "GaussianQuadrature": Row(TWO_FACTORS, js.Quadrature(nodes=6)),
    "GaussianFrozenWeights": Row(TWO_FACTORS, js.FrozenWeights()),
}
# The library's own models are held to tighter gaps than a user's is by default.
TOLERANCES = {"parity": 1e-15, "two_curves": 2e-15, "expiry": 1e-15}
TOLERANCES |= dict.fromkeys(("bad_elements", "gradients"), 1e-14)
TOLERANCES |= {f"{x}_mode{y}": 1e-8 for x in ("forward", "reverse") for y in ("", "_twice")}
TOLERANCES |= {"bad_elements_gradient": 1e-8}
# `make test` leaves these to `make test-slow` in all but the rows of `FULL`.
SLOW_CHECKS = ("forward_mode", "reverse_mode", "bad_elements", "gradients", "bonds")
FULL = ("Bachelier", "Black")


def cases():
    for name in ROWS:
        for check in CHECKS:
            has_bonds = hasattr(ROWS[name].model, "bond_price") and ROWS[name].method is None
            # A quadrature on each path takes minutes. That model's own tests check its bonds.
            has_bonds &= name != "BlackKarasinski"
            marks = [pytest.mark.slow] * (check in SLOW_CHECKS and name not in FULL)
            if check != "bonds" or has_bonds:
                yield pytest.param(ROWS[name], check, id=f"{name}-{check}", marks=marks)


@pytest.mark.parametrize(("row", "check"), list(cases()))
def test_every_model(row, check):
    tolerances = TOLERANCES | {"convexity": row.slack, "float32": row.float32_gap}
    table = js.check_model(row.model, method=row.method, checks=[check], tolerances=tolerances)
    assert set(table.columns["passed"]) == {True}, table.to_records()


class Careless(js.SmileModel):
    """It overprices payers, and hides its vol from derivatives."""

    vol: float

    def option_price(self, forward, strike, expiry, tenor, payer):
        vol = jax.lax.stop_gradient(self.vol) * (1 + 0.01 * payer)
        return js.bachelier_price(forward, strike, expiry, vol, payer=payer)


def test_a_faulty_model_fails():
    table = js.check_model(Careless(0.01), checks=["parity", "expiry", "forward_mode"])
    failed = [row["check"] for row in table.to_records() if not row["passed"]]
    assert failed == ["parity", "forward_mode", "forward_mode_twice"]
