"""A million implied vols, beside Let's Be Rational and PyFENG."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import lbriv
import mpmath
import numpy as np
import pyfeng

import jaxswap as js
from benchmarks.timing import Workload

COUNT = 1_000_000
CHECKED = 2_000
FORWARD = 0.03
NOTE = (
    "Payers 0 to 6 standard deviations out of the money. Errors are the largest relative ones "
    f"among the {CHECKED:,} whose prices come from mpmath."
)


def _draw(low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    generator = np.random.default_rng(0)
    return generator.uniform(low, high, COUNT), generator.uniform(0, 6, COUNT)


def _prices(ours: Callable, exact: Callable, strikes: np.ndarray, vols: np.ndarray) -> np.ndarray:
    prices = np.array(ours(FORWARD, strikes, 1.0, vols))
    with mpmath.workdps(40):
        for k in range(CHECKED):
            prices[k] = exact(*map(mpmath.mpf, (FORWARD, strikes[k], vols[k])))
    return prices


def _errors(vols: np.ndarray) -> Callable[[Any, Any], tuple[str, str]]:
    return lambda *sides: tuple(
        f"{np.abs(np.asarray(side) / vols - 1)[:CHECKED].max():.0e}" for side in sides
    )


def black() -> Workload:
    def exact(f: Any, k: Any, s: Any) -> Any:
        d = mpmath.log(f / k) / s + s / 2
        return f * mpmath.ncdf(d) - k * mpmath.ncdf(d - s)

    vols, distances = _draw(0.02, 1.5)
    strikes = FORWARD * np.exp(distances * vols)
    prices = _prices(js.black_price, exact, strikes, vols)
    price, strike = jnp.asarray(prices), jnp.asarray(strikes)
    return Workload(
        "Black implied vols",
        "lbriv (Let's Be Rational)",
        COUNT,
        20,
        lambda: js.black_implied_vol(price, FORWARD, strike, 1.0),
        lambda: lbriv.vectorized_implied_vol_strikes(prices, FORWARD, strikes, 1),
        _errors(vols),
        NOTE,
    )


def bachelier() -> Workload:
    def exact(f: Any, k: Any, s: Any) -> Any:
        return (f - k) * mpmath.ncdf((f - k) / s) + s * mpmath.npdf((f - k) / s)

    vols, distances = _draw(0.001, 0.05)
    strikes = FORWARD + distances * vols
    prices = _prices(js.bachelier_price, exact, strikes, vols)
    price, strike, peer = jnp.asarray(prices), jnp.asarray(strikes), pyfeng.Norm(0.01)
    return Workload(
        "Bachelier implied vols",
        "PyFENG Norm.impvol",
        COUNT,
        6,
        lambda: js.bachelier_implied_vol(price, FORWARD, strike, 1.0),
        lambda: peer.impvol(prices, strikes, FORWARD, 1.0),
        _errors(vols),
        NOTE,
    )
