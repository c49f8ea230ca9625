"""Prices and risk of every model and product, which no change of structure may move.

`python -m tests.recorded.cases NAME...` records those cases anew, for a result that was corrected.
"""

import functools
import json
import sys
import warnings

import jax
import numpy as np
from typer.testing import CliRunner

import jaxswap as js
from jaxswap.cli.app import app
from tests.support import DATA

FOLDER = DATA / "recorded"
TRADES = FOLDER / "trades.csv"
MARKETS = {"sample": js.sample_path(), "sofr": FOLDER / "sofr", "euribor": FOLDER / "euribor"}
MEASURES = ("npv", "theta", "delta", "vega")

STEPS = js.Piecewise([1.5], [0.009, 0.008])
MODELS = {
    "Bachelier": js.Bachelier(0.008),
    "Black": js.Black(0.16, shift=0.02),
    "SABR": js.SABR(0.028, 0.5, -0.2, 0.2, shift=0.05),
    "SABRCube": js.SABRCube(
        [1, 9], [1, 12], [[0.008, 0.009], [0.007, 0.008]], beta=0.3, rho=0.1, nu=0.2, shift=0.05
    ),
    "HullWhite": js.HullWhite(0.02, STEPS),
    "Gaussian": js.Gaussian([0.02, 0.4], [0.01, 0.008], -0.6),
    "Vasicek": js.Vasicek(0.03, 0.05, 0.05, 0.008),
    "Cheyette": js.Cheyette(0.02, STEPS, 0.05),
    "BlackKarasinski": js.BlackKarasinski(0.02, 0.11, 0.05),
    "ExponentialVasicek": js.ExponentialVasicek(0.03, 0.02, 0.03, 0.25),
    "DisplacedLMM": js.DisplacedLMM([0, 0.8, 2.6, 4.5, 6.5, 9.5, 14.5, 21], 0.1, 0.9, shift=0.05),
}
PATHS = js.MonteCarlo(jax.random.key(0), paths=1024, steps=4)
# Controls are regressed within chunks of paths, whose size follows the padding of the cash flows.
PLAIN_PATHS = js.MonteCarlo(jax.random.key(0), paths=1024, steps=4, control_variates=False)
METHODS = {
    "Gaussian": (js.Quadrature(), js.FrozenWeights(), PATHS),
    "SABR": (js.DensityPDE(nodes=40, steps=10), PATHS),
    "Cheyette": (js.GaussianSwapRate(), PATHS),
    "BlackKarasinski": (js.BoundaryExpansion(), js.FiniteDifferences(), PLAIN_PATHS),
    "DisplacedLMM": (js.FrozenWeights(), PLAIN_PATHS),
}


@functools.cache
def loaded(name):
    market = js.load_market(MARKETS[name])
    return market, js.load_trades(TRADES, market)


def command(market, model, *flags):
    """What `jaxswap price` prints."""
    trades = js.sample_path("trades.csv") if market == "sample" else TRADES
    arguments = ["price", MARKETS[market], trades, "--model", model, "--format", "json", *flags]
    run = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert run.exit_code == 0, run.stderr
    result = json.loads(run.stdout)
    columns = ("npv", "forward", "strike", "annuity")
    numbers = {f"trades' {key}": [row[key] for row in result["trades"]] for key in columns}
    risk = result.get("risk") or {}

    def values(rows):
        return [row["value"] for row in rows] if isinstance(rows, list) else [rows]

    for key in set(MEASURES) & set(risk):
        numbers[key] = values(risk[key])
        if "trades" in risk:
            numbers[f"each {key}"] = [values(trade[key]) for trade in risk["trades"]]
    return numbers


def prices(name):
    market, trades = loaded("sofr")
    model = MODELS[name]
    curve = getattr(model, "curve", market.curve)
    numbers = {"book": js.price(model, curve, trades)}
    for method in METHODS.get(name, ()):
        numbers[type(method).__name__] = js.price(model, curve, trades.swaptions, method=method)
    return numbers


def held(name, market, **options):
    risk = js.sensitivities(MODELS[name], *loaded(market), **options)
    return {key: getattr(risk, key) for key in MEASURES if getattr(risk, key) is not None}


def bonds():
    market = loaded("euribor")[0]
    batches = (js.fixed_bonds([2, 7.5], 0.03), js.floating_bonds(5, 0.002), js.zero_coupon_bonds(9))
    risks = [js.sensitivities(MODELS["Bachelier"], market, batch) for batch in batches]
    return {key: [np.asarray(getattr(risk, key)) for risk in risks] for key in MEASURES[:3]}


def scenario():
    market, trades = loaded("sofr")
    revalue = js.Revaluation(js.calibrate_cube(market), market, trades)
    rates, vols = np.asarray(market.curve_rates), np.asarray(market.quotes.values)
    return {"values": revalue(rates + 0.002, 1.1 * vols, days=3)}


RECIPES = ["bachelier", "sabr", "hull-white", "g2", "cheyette", "g3", "black-karasinski", "lmm"]
CASES = {
    **{f"{m} on sample": functools.partial(command, "sample", m, "--risk") for m in RECIPES[:3]},
    **{f"{m} on sofr": functools.partial(command, "sofr", m, "--per-trade") for m in RECIPES[:3]},
    # These fits' risk is slow to compile, and other tests check it against bumps.
    **{f"{m} on sofr": functools.partial(command, "sofr", m) for m in RECIPES[3:]},
    "sabr on euribor": functools.partial(
        command, "euribor", "sabr", "--beta", 0.5, "--shift", 0.03
    ),
    **{f"{name} prices": functools.partial(prices, name) for name in MODELS},
    "HullWhite held": functools.partial(held, "HullWhite", "euribor"),
    "SABR held": functools.partial(held, "SABR", "sofr", bermudans="quotes", mean_reversion=0.05),
    "bonds": bonds,
    "scenario": scenario,
}


def path_of(name):
    return FOLDER / "results" / f"{name.replace(' ', '_')}.json"


def evaluate(name):
    with warnings.catch_warnings(action="ignore", category=js.ApproximationWarning):
        return {key: np.ravel(np.asarray(x, float)) for key, x in sorted(CASES[name]().items())}


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        lines = [
            f"{json.dumps(key)}: {json.dumps([float(f'{x:.13g}') for x in values])}"
            for key, values in evaluate(case).items()
        ]
        path_of(case).write_text("{" + ",\n".join(lines) + "}\n")
        print(case, flush=True)
