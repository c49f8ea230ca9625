"""Every pricer, implied vol and fit, as a function of one number that moves all its inputs.

Results are in bp of normal vol, for out-of-the-money options up to two standard deviations from
the money. Run as a script, this prints what `evaluate` finds for the named programs, as JSON.
"""

import functools
import json
import re
import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxswap as js
from tests.support import perturbed

RATE, VOL, SHIFT, BP = 0.03, 0.008, 0.05, 1e-4
EXPIRY, TENOR, DISTANCE = (
    axis.ravel() for axis in np.meshgrid([0.5, 3.0, 10.0], [1, 10], [-2.0, -1.0, 0.0, 1.0, 2.0])
)
STRIKE, PAYER = RATE + DISTANCE * VOL * np.sqrt(EXPIRY), DISTANCE >= 0
UNIT_VEGA = BP * np.sqrt(EXPIRY / (2 * np.pi)) * np.exp(-0.5 * DISTANCE**2)
VEGA = UNIT_VEGA * np.exp(-RATE * EXPIRY) * -np.expm1(-RATE * TENOR) / np.expm1(RATE)
BLACK_VOL = VOL / (RATE + SHIFT)
SMILE = {"alpha": 0.028, "beta": 0.5, "rho": -0.2, "nu": 0.2, "shift": SHIFT}


def own(values):
    """In the process's float type."""
    return jnp.asarray(np.asarray(values, jax.dtypes.canonicalize_dtype(float)))


def curve(t=0.0):
    return perturbed(js.Curve([1.0, 4.2, 30.0], [0.029, 0.03, 0.0297]), t)


def model(name):
    lmm_times = [0, 0.8, 2.6, 4.5, 6.5, 9.5, 14.5, 20.5]
    return {
        "Bachelier": lambda: js.Bachelier(VOL),
        "Black": lambda: js.Black(BLACK_VOL, shift=SHIFT),
        "BachelierCube": lambda: js.BachelierCube(
            [1, 9], [1, 12], [-0.2, 0.2], VOL + 1e-4 * np.arange(8).reshape(2, 2, 2)
        ),
        "SABR": lambda: js.SABR(**SMILE),
        "SABRCube": lambda: js.SABRCube(
            [1, 9], [1, 12], [[VOL, 0.009], [0.007, VOL]], beta=0.3, rho=0.1, nu=0.2, shift=SHIFT
        ),
        "HullWhite": lambda: js.HullWhite(0.02, js.Piecewise([1.5], [0.009, VOL])),
        "Gaussian": lambda: js.Gaussian([0.02, 0.4], [0.01, 0.008], -0.6),
        "Vasicek": lambda: js.Vasicek(RATE, 0.02, 0.06, VOL),
        "Cheyette": lambda: js.Cheyette(0.02, 0.009, 0.05),
        "StochasticCheyette": lambda: js.StochasticCheyette(0.02, 0.009, 0.05, 0.3, 0.6),
        "BlackKarasinski": lambda: js.BlackKarasinski(0.02, 0.11, SHIFT),
        "ExponentialVasicek": lambda: js.ExponentialVasicek(RATE, 0.02, RATE, 0.25),
        "DisplacedLMM": lambda: js.DisplacedLMM(lmm_times, BLACK_VOL, 0.9, shift=SHIFT),
    }[name]()


def paths(controlled=False):
    return js.MonteCarlo(jax.random.key(0), paths=2048, steps=4, control_variates=controlled)


def moved(name, t):
    chosen = perturbed(model(name), t)
    return chosen, getattr(chosen, "curve", None) or curve(t)


def europeans(name, method, t):
    grid = js.swaptions(EXPIRY, TENOR, STRIKE, payer=PAYER)
    return js.price(*moved(name, t), grid, method=method and method()) / own(VEGA)


def bermudans(name, method, t):
    trades = js.bermudan([3.0, 4.0, 5.0], 3.0, 6.0, [0.02, 0.03, 0.04], payer=[False, True, True])
    return js.price(*moved(name, t), trades, method=method and method()) / (1.5 * BP)


def caps(t):
    return js.price(*moved("HullWhite", t), js.caps(1.0, 5, [0.03, 0.04])) / (2.5 * BP)


def cms(name, t):
    caplets = js.cms_coupons([1.0, 5.0], 10, [2.0, 6.0], 0.035)
    return js.price(*moved(name, t), caplets) / (0.3 * BP)


def spreads(name, method, t):
    caplets = js.cms_spread_options([1.0, 5.0], 10, 2, [2.0, 6.0], 0.0)
    return js.price(*moved(name, t), caplets, method=method and method()) / (0.3 * BP)


def bachelier_vols(t):
    terms = own(RATE), own(STRIKE), own(EXPIRY)
    prices = js.bachelier_price(*terms, VOL * (1 + t), payer=PAYER)
    return js.bachelier_implied_vol(prices, *terms, payer=PAYER) / BP


def black_vols(t):
    terms, options = (own(RATE), own(STRIKE), own(EXPIRY)), {"shift": SHIFT, "payer": PAYER}
    prices = js.black_price(*terms, BLACK_VOL * (1 + t), **options)
    return js.black_implied_vol(prices, *terms, **options) * (RATE + SHIFT) / BP


def swaption_vols(t):
    grid = js.swaptions(EXPIRY, TENOR, STRIKE, payer=PAYER)
    return js.implied_vol(own(80 * VEGA) * (1 + t), curve(t), grid) / BP


def hagan_vols(t):
    terms = RATE * (1 + t), own(STRIKE), own(EXPIRY)
    black = js.sabr_black_vol(*terms, **SMILE) * (RATE + SHIFT)
    return jnp.stack([black, js.sabr_normal_vol(*terms, **SMILE)]) / BP


def if_converged(fit, values):
    return jnp.where(jnp.all(fit.converged), values / BP, jnp.nan)


def fit(name, fixed, t):
    grid = js.swaptions([[1.0], [3.0], [10.0]], [2, 5, 10], offset=0.0)
    vols = BP * own([[88, 85, 79], [86, 83, 78], [79, 77, 72]])
    found = js.calibrate(model(name), curve(t), js.Quotes(grid, vols * (1 + t)), fixed=fixed)
    return if_converged(found, found.residuals + vols * t)


def smile_fit(t):
    vols = BP * own([[84, 80, 79, 82, 88], [75, 76, 79, 84, 90]])
    strikes = own([0.01, 0.02, 0.03, 0.04, 0.05])
    found = js.calibrate_smiles(RATE, strikes, 5.0, vols * (1 + t), beta=0.5, shift=SHIFT)
    return if_converged(found, found.residuals + vols * t)


def curve_fit(t):
    target = js.Curve([1.0, 3.0, 7.0, 20.0], own([0.02, 0.024, 0.028, 0.031]) * (1 + t))
    found = js.fit_to_curve(js.Vasicek(RATE, 0.2, RATE, VOL), target, fixed=["vol"])
    return if_converged(found, found.residuals + target.zero_rates * t)


def bootstrap(t):
    found = js.bootstrap(js.swaps(0.0, [1, 2, 5, 30]), own([0.036, 0.0315, 0.0278, 0.025]) + t / 99)
    return if_converged(found, found.curve.zero_rates)


def own_payoff(t):
    def asian(path):
        return path.discount[-1] * jnp.maximum(path.short_rate.mean() - RATE, 0)

    found = js.expectation(asian, *moved("HullWhite", t), [1.0, 2.0, 3.0], method=paths())
    return found.value / (0.5 * BP)


def sample():
    return _sample(jax.config.values["jax_enable_x64"])


@functools.cache
def _sample(_):
    with jax.ensure_compile_time_eval():
        return js.load_market(js.sample_path("market.toml"))


def cube_fit(t):
    vols = sample().quotes.values
    found = js.calibrate_cube(sample(), vols=vols * (1 + t))
    return if_converged(found, (found.residuals + vols * t)[~sample().suspect])


def revaluation(t):
    market = sample()
    with jax.ensure_compile_time_eval():
        trades = market.swaptions(["1Y", "10Y"], "10Y", strike=0.027)
        revalue = js.Revaluation(market.cube(), market, trades)
    return revalue(market.curve_rates * (1 + t), market.quotes.values * (1 + t)) / (3 * BP)


DEFAULTS = "Bachelier Black BachelierCube SABR SABRCube HullWhite Gaussian Vasicek Cheyette"
DEFAULTS += " StochasticCheyette BlackKarasinski ExponentialVasicek DisplacedLMM"
METHODS = {
    "Gaussian-Quadrature": js.Quadrature,
    "Gaussian-FrozenWeights": js.FrozenWeights,
    "SABR-DensityPDE": js.DensityPDE,
    "Cheyette-GaussianSwapRate": js.GaussianSwapRate,
    "BlackKarasinski-BoundaryExpansion": js.BoundaryExpansion,
    "BlackKarasinski-FiniteDifferences": js.FiniteDifferences,
    "DisplacedLMM-FrozenWeights": js.FrozenWeights,
    **{
        f"{name}-MonteCarlo": paths
        for name in ("Gaussian", "SABR", "Cheyette", "BlackKarasinski", "DisplacedLMM")
    },
}
# These have the control variates too, of which float32 can tell fewer apart than float64.
CONTROLLED = {
    f"{name}-controlled": functools.partial(europeans, name, functools.partial(paths, True))
    for name in ("Gaussian", "SABR", "Cheyette", "BlackKarasinski", "DisplacedLMM")
}
FIXED = {"HullWhite": [], "Gaussian": ["mean_reversion"], "Cheyette": ["skew"]}
FIXED |= {"BlackKarasinski": [], "DisplacedLMM": ["correlation", "shift"]}
PROGRAMS = {
    **{f.__name__: f for f in (bachelier_vols, black_vols, swaption_vols, hagan_vols, caps)},
    **{name: functools.partial(europeans, name, None) for name in DEFAULTS.split()},
    **{key: functools.partial(europeans, key.split("-")[0], how) for key, how in METHODS.items()},
    **CONTROLLED,
    "HullWhite-bermudans": functools.partial(bermudans, "HullWhite", None),
    "Coterminal-bermudans": functools.partial(bermudans, "Bachelier", js.Coterminal),
    "BlackKarasinski-bermudans": functools.partial(bermudans, "BlackKarasinski", None),
    "Gaussian-bermudans": functools.partial(bermudans, "Gaussian", None),
    "Cheyette-bermudans": functools.partial(bermudans, "Cheyette", None),
    "SABR-cms": functools.partial(cms, "SABR"),
    "SABR-spreads": functools.partial(spreads, "SABR", functools.partial(js.GaussianCopula, 0.8)),
    "Gaussian-spreads": functools.partial(spreads, "Gaussian", None),
    **{f"{name}-fit": functools.partial(fit, name, fixed) for name, fixed in FIXED.items()},
    **{f.__name__: f for f in (smile_fit, cube_fit, curve_fit, bootstrap, own_payoff, revaluation)},
}
# Each gradient takes minutes to compile, and joins a pricer and a fit that other programs have.
VALUES_ONLY = ("Cheyette-fit", "BlackKarasinski-fit")


def with_gradient(name):
    """A compiled function of t that gives the program's values, and the slope of their mean."""

    def mean(t):
        values = PROGRAMS[name](t)
        return values.mean(), values

    if name in VALUES_ONLY:
        return jax.jit(lambda t: (0 * t, PROGRAMS[name](t)))
    return jax.jit(jax.grad(mean, has_aux=True))


def check_lowering(function):
    """It lowers in the process's float type: for CUDA, and in float32 for TPU too."""
    wide = jax.config.values["jax_enable_x64"]
    platforms = ("cuda",) if wide else ("cuda", "tpu")
    exported = jax.export.export(function, platforms=platforms)(own(0.0))
    assert exported.platforms == platforms
    assert not exported.ordered_effects + exported.unordered_effects
    text = exported.mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert not [name for name in calls if "callback" in name or "lapack" in name]
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    assert bool(re.search(r"[<x]f64>", text)) == wide


def evaluate(name):
    """One trace serves both the accelerators' lowering and the run on the CPU."""
    check_lowering(function := with_gradient(name))
    slope, values = function(own(0.0))
    return {"dtype": str(values.dtype), "values": np.ravel(values).tolist(), "slope": float(slope)}


if __name__ == "__main__":
    print(json.dumps({name: evaluate(name) for name in sys.argv[1:]}))
