"""What a first call spends before it runs: tracing, lowering and compiling."""

import time
from typing import Any

import jax
import numpy as np

import jaxswap as js


def _programs() -> dict[str, tuple[Any, ...]]:
    curve, grid = js.Curve.flat(0.03), js.swaptions(np.linspace(1, 10, 100), 10, 0.03)
    one, two = js.HullWhite(0.03, 0.01), js.Gaussian([0.05, 0.5], [0.011, 0.008], -0.7)
    quotes, bermudan = js.Quotes(grid, 0.008), js.bermudan([1.0, 2.0, 3.0], 1.0, 4.0, 0.03)
    return {
        "Black implied vols": (js.black_implied_vol, np.full(100, 0.002), 0.03, 0.03, 1.0),
        "Two-factor prices": (js.price, two, curve, grid),
        "Their gradient": (jax.grad(lambda *x: js.price(*x).sum(), (0, 1)), two, curve, grid),
        "A Hull-White fit": (js.calibrate, one, curve, quotes),
        "A Bermudan": (js.price, one, curve, bermudan),
    }


def report() -> None:
    print("First calls, in seconds of tracing + lowering + compiling")
    for title, (function, *arguments) in _programs().items():
        jax.clear_caches()
        marks = [time.perf_counter()]
        traced = jax.jit(function).trace(*arguments)
        marks.append(time.perf_counter())
        lowered = traced.lower()
        marks.append(time.perf_counter())
        lowered.compile()
        stages = np.diff([*marks, time.perf_counter()])
        print(f"  {title}: {' + '.join(f'{seconds:.2f}' for seconds in stages)}")
    print(flush=True)
