"""A market-model swaption to a standard error of 0.05%, beside plain log-Euler in NumPy."""

import functools
from typing import Any

import jax
import numpy as np

import jaxswap as js
from benchmarks.timing import Workload

# Large rates, high vols and low correlation: of the reference cases, the one that is hardest.
FORWARDS, LAG_VOLS = np.linspace(0.035, 0.055, 20), np.linspace(0.30, 0.25, 39)
SHIFT, DECAY, FLOOR = 0.005, 0.6, 0.4
TO_EXPIRY, STRIKE = 1 / 1.05, 0.044605612124
# From half a million Sobol paths of 40 steps, good to 0.004%.
EXACT = 0.04198610692643358
TARGET = 5e-4
PATHS, STEPS = 2**14, 2
# The peer takes a step each quarter. It cannot take fewer: its bias is then already −0.15%, where
# ours is under 0.02%. It is timed on few paths, a block at a time.
PEER_PATHS, BLOCK = 2**16, 2**10


def _peer() -> tuple[float, float]:
    """Only the swap's own 20 forwards, under the measure of the expiry, on antithetic paths."""
    generator, index, pairs = np.random.Generator(np.random.SFC64(0)), np.arange(20), []
    correlation = FLOOR + (1 - FLOOR) * np.exp(-DECAY / 4 * np.abs(index[:, None] - index))
    root, steps = np.linalg.cholesky(correlation), []
    for quarter in range(20):
        deviation = 0.5 * LAG_VOLS[19 + index - quarter][:, None]
        pull = np.tril(deviation * correlation * deviation.T)
        steps.append((deviation * root, pull, 0.5 * deviation**2))
    half = BLOCK // 2
    for _ in range(PEER_PATHS // BLOCK):
        x = np.repeat((FORWARDS + SHIFT)[:, None], BLOCK, axis=1)
        for loading, pull, convexity in steps:
            shock = loading @ generator.standard_normal((20, half))
            move = pull @ (x / (x + (4 - SHIFT)))
            move -= convexity
            move[:, :half] += shock
            move[:, half:] -= shock
            x *= np.exp(move, out=move)
        bonds = np.cumprod(4 / (x + (4 - SHIFT)), axis=0)
        payoff = TO_EXPIRY * np.maximum(1 - bonds[-1] - STRIKE / 4 * bonds.sum(axis=0), 0)
        pairs.append(0.5 * (payoff[:half] + payoff[half:]))
    return float(np.mean(pairs)), float(np.std(pairs) / np.sqrt(PEER_PATHS / 2))


def swaption() -> Workload:
    times = np.arange(41) / 4
    vol, correlation = js.SeparableVol(by_lag=LAG_VOLS), js.ExponentialCorrelation(DECAY, FLOOR)
    model = js.DisplacedLMM(times, vol, correlation, SHIFT)
    bonds = TO_EXPIRY / np.cumprod([1, *(1 + FORWARDS / 4)])
    curve = js.Curve.from_discount_factors(times[20:], bonds)
    option = js.swaptions(5.0, 5, STRIKE, frequency=4)
    method = js.MonteCarlo(
        jax.random.key(0), paths=PATHS, steps=STEPS, measure="forward", sobol=True
    )
    scale = (_peer()[1] / (TARGET * EXACT)) ** 2

    def errors(ours: Any, theirs: tuple[float, float]) -> tuple[str, str]:
        if ours.std_error > TARGET * EXACT:
            raise RuntimeError(f"{PATHS} paths no longer reach a standard error of {TARGET:.2%}")
        both = ((float(ours.value), float(ours.std_error)), theirs)
        return tuple(f"{value / EXACT - 1:+.3%} ± {error / EXACT:.3%}" for value, error in both)

    return Workload(
        "LMM 5y×5y to a standard error of 0.05%",
        "Vectorised NumPy, log-Euler",
        1,
        1500,
        functools.partial(js.estimate, model, curve, option, method=method),
        _peer,
        errors,
        f"Ours takes {PATHS:,} Sobol paths of {STEPS} predictor-corrector steps, with controls. "
        f"The peer's error is that of {PEER_PATHS:,} antithetic paths of 20 steps; its time is "
        f"theirs times {scale:.0f}, which their variance says it would need.",
        peer_share=1 / scale,
    )
