"""Cheyette paths a second, beside the same schemes in vectorised NumPy."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxswap as js
from benchmarks.timing import Workload

RATE, REVERSION, VOL, SKEW = 0.03, 0.03, 0.008, 0.1
EXPIRY, TENOR, STRIKE = 5.0, 5, np.expm1(RATE)
# From a two-dimensional PDE.
EXACT = 0.024798370874746872
PATHS, STEPS = 2**18, 64
# The peer is fastest on about this many paths at a time, which stay in the cache.
BLOCK = 2**13
LENGTH = EXPIRY / STEPS

State = tuple[np.ndarray, np.ndarray, np.ndarray]


def _loading(time: Any) -> Any:
    return -np.expm1(-REVERSION * time) / REVERSION


DECAY, LOADING = np.exp(-REVERSION * LENGTH / 2), _loading(LENGTH / 2)
CONVEXITY = ((LENGTH / 2 - LOADING) / REVERSION - LOADING**2 / 2) / (2 * REVERSION)
DEVIATION = np.sqrt(np.sinh(REVERSION * LENGTH) / REVERSION)


def _euler(x: np.ndarray, y: np.ndarray, integral: np.ndarray, z: np.ndarray) -> State:
    local = VOL * np.sqrt(LENGTH) + SKEW * np.sqrt(LENGTH) * x
    return (
        (1 - REVERSION * LENGTH) * x + LENGTH * y + local * z,
        (1 - 2 * REVERSION * LENGTH) * y + local * local,
        integral + LENGTH * x,
    )


def _drift(x: np.ndarray, y: np.ndarray, integral: np.ndarray) -> State:
    coasted = DECAY * (x + LOADING * y)
    variance = (VOL + 0.5 * SKEW * (x + coasted)) ** 2
    return (
        coasted + LOADING**2 / 2 * variance,
        DECAY**2 * y + LOADING * (1 + DECAY) / 2 * variance,
        integral + LOADING * x + LOADING**2 / 2 * y + CONVEXITY * variance,
    )


def _second_order(x: np.ndarray, y: np.ndarray, integral: np.ndarray, z: np.ndarray) -> State:
    x, y, integral = _drift(x, y, integral)
    second, third = SKEW * DEVIATION**2 / 2, SKEW**2 * DEVIATION**3 / 6
    shock = ((third * z + second) * z + (DEVIATION - 3 * third)) * z - second
    return _drift(x + (VOL + SKEW * x) * shock, y, integral)


def _peer(step: Callable[..., State]) -> tuple[float, float]:
    generator, pairs = np.random.Generator(np.random.SFC64(0)), []
    years = np.arange(1, TENOR + 1)[:, None]
    flows, g = (STRIKE + (years == TENOR)) * np.exp(-RATE * years), _loading(years)
    z, half = np.empty(BLOCK), BLOCK // 2
    for _ in range(PATHS // BLOCK):
        x = y = integral = np.zeros(BLOCK)
        for _ in range(STEPS):
            generator.standard_normal(out=z[:half])
            np.negative(z[:half], out=z[half:])
            x, y, integral = step(x, y, integral, z)
        swap = 1 - (flows * np.exp(-g * x - 0.5 * g * g * y)).sum(axis=0)
        payoff = np.exp(-RATE * EXPIRY - integral) * np.maximum(swap, 0)
        pairs.append(0.5 * (payoff[:half] + payoff[half:]))
    return float(np.mean(pairs)), float(np.std(pairs) / np.sqrt(PATHS / 2))


def _workload(scheme: str, step: Callable[..., State], target: float) -> Workload:
    model, curve = js.Cheyette(REVERSION, VOL, SKEW), js.Curve.flat(RATE)
    option = js.swaptions(EXPIRY, TENOR, STRIKE)
    method = js.MonteCarlo(
        jax.random.key(0), paths=PATHS, steps=STEPS, scheme=scheme, control_variates=False
    )

    def errors(ours: Any, theirs: tuple[float, float]) -> tuple[str, str]:
        both = ((float(ours.value), float(ours.std_error)), theirs)
        return tuple(
            f"{1e4 * (value - EXACT):+.1f} ± {1e4 * error:.1f} bp" for value, error in both
        )

    return Workload(
        f"Cheyette paths, {scheme}",
        "Vectorised NumPy",
        PATHS,
        target,
        lambda: js.estimate(model, curve, option, method=method),
        lambda: _peer(step),
        errors,
        f"A 5y×5y swaption on antithetic paths of {STEPS} steps, with no control variates.",
    )


def euler() -> Workload:
    return _workload("euler", _euler, 3)


def second_order() -> Workload:
    return _workload("second-order", _second_order, 4)
