"""Hagan's vols beside PyFENG, and smile fits beside QuantLib."""

from typing import Any

import jax.numpy as jnp
import mpmath
import numpy as np
import pyfeng
import QuantLib as ql

import jaxswap as js
from benchmarks.timing import Workload

COUNT = 1_000_000
CHECKED = 200
SMILES = 200
OFFSETS = 1e-4 * np.array([-200, -100, -75, -50, -25, 0, 25, 50, 75, 100, 200])


def _exact(*arguments: float) -> float:
    f, k, t, alpha, beta, rho, nu = map(mpmath.mpf, arguments)
    m, distance = (f * k) ** ((1 - beta) / 2), mpmath.log(f / k)
    z, u = nu * m * distance / alpha, (1 - beta) * distance
    x = mpmath.log((mpmath.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))
    c = ((1 - beta) * alpha / m) ** 2 + 6 * rho * beta * nu * alpha / m + (2 - 3 * rho**2) * nu**2
    return float(alpha / m / (1 + u**2 / 24 + u**4 / 1920) * z / x * (1 + c * t / 24))


def vols() -> Workload:
    strikes = np.random.default_rng(0).uniform(0.005, 0.08, COUNT)
    strike, smile = jnp.asarray(strikes), {"alpha": 0.04, "beta": 0.5, "rho": -0.3, "nu": 0.4}
    peer = pyfeng.SabrHagan2002(smile["alpha"], vov=smile["nu"], rho=smile["rho"], beta=0.5)
    with mpmath.workdps(40):
        exact = np.array([_exact(0.03, k, 5.0, *smile.values()) for k in strikes[:CHECKED]])
    return Workload(
        "Hagan vols",
        "PyFENG SabrHagan2002",
        COUNT,
        10,
        lambda: js.sabr_black_vol(0.03, strike, 5.0, **smile),
        lambda: peer.vol_for_price(strikes, 0.03, 5.0),
        lambda *sides: tuple(
            f"{np.abs(np.asarray(side)[:CHECKED] / exact - 1).max():.0e}" for side in sides
        ),
        f"Errors are the largest relative ones among {CHECKED} checked by mpmath.",
    )


def smiles() -> Workload:
    generator, beta, shift = np.random.default_rng(0), 0.5, 0.03
    forward, expiry, alpha, rho, nu = (
        generator.uniform(low, high, (SMILES, 1))
        for low, high in ((0.02, 0.04), (1, 20), (0.025, 0.04), (-0.4, 0.3), (0.2, 0.5))
    )
    strikes, truth = forward + OFFSETS, {"alpha": alpha, "beta": beta, "rho": rho, "nu": nu}
    quoted = np.array(js.sabr_normal_vol(forward, strikes, expiry, **truth, shift=shift))
    quoted += 1e-5 * generator.normal(size=quoted.shape)
    forward, expiry = forward.ravel(), expiry.ravel()

    def ours() -> js.Fit:
        options = {"beta": beta, "shift": shift, "formula": "quantlib-normal"}
        return js.calibrate_smiles(forward, strikes, expiry, quoted, **options)

    # β fixed, equal weights, one start at the α that the middle quote suggests.
    flags = (False, True, False, False, False)
    search = (ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8), ql.LevenbergMarquardt(), 1.0, False, 1)
    inputs = [
        (ql.Array(list(k)), ql.Array(list(v)), t, f, v[5] / (f + shift) ** beta, beta, 0.3, 0.0)
        for k, v, t, f in zip(strikes, quoted, expiry, forward, strict=True)
    ]

    def theirs() -> list[Any]:
        fits = [ql.SABRInterpolation(*one, *flags, *search, shift, ql.Normal) for one in inputs]
        return [(fit, fit.alpha()) for fit in fits]

    def errors(fit: js.Fit, fits: list[Any]) -> tuple[str, str]:
        pairs = zip(fits, strikes, strict=True)
        misses = np.array([[smile(k, True) for k in row] for (smile, _), row in pairs]) - quoted
        both = (np.asarray(fit.residuals), misses)
        return tuple(f"RMSE {1e4 * np.sqrt(np.mean(x**2)):.4f} bp" for x in both)

    note = "Both fit QuantLib's normal formula, at β = 0.5, to quotes with 0.1 bp of noise."
    peer = "QuantLib SABRInterpolation"
    return Workload("SABR smile fits", peer, SMILES, 10, ours, theirs, errors, note)
