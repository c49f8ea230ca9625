"""Time and peak memory against the size of the work, each size in a process of its own."""

import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxswap as js
from benchmarks.waiting import process


def swaptions(count: int) -> Callable[[], Any]:
    generator = np.random.default_rng(0)
    tenors = generator.choice([1, 2, 3, 5, 7, 10, 15, 20, 25, 30], count)
    book = js.swaptions(generator.uniform(1, 20, count), tenors, 0.03)
    model, curve = js.Gaussian([0.05, 0.5], [0.011, 0.008], -0.7), js.Curve.flat(0.03)
    return lambda: js.price(model, curve, book)


def paths(count: int) -> Callable[[], Any]:
    method, option = js.MonteCarlo(jax.random.key(0), paths=count, steps=16), js.swaptions(5.0, 5)
    model, curve = js.Cheyette(0.03, 0.01, 0.1), js.Curve.flat(0.03)
    greeks = jax.jit(jax.value_and_grad(lambda *x: js.price(*x, option, method=method), (0, 1)))
    return lambda: greeks(model, curve)


SIZES = {
    "swaptions": ("Two-factor swaptions", (10**3, 10**4, 10**5, 10**6)),
    "paths": ("Cheyette paths of 16 steps, with gradients", (10**4, 10**5, 10**6, 10**7)),
}


def report() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, (title, counts) in SIZES.items():
            print(f"{title} (target: linear time, and a million under 2,000 MB)")
            for count in counts:
                _, megabytes, output = process(["-m", __name__, name, str(count)], folder)
                seconds, cores = map(float, output[-1].split())
                each = f"{1e6 * seconds / count:.2f} us each on {cores:.1f} cores"
                print(f"  {count:>10,}: {seconds:.3g} s, {each}, peak {megabytes:,.0f} MB")
    print(flush=True)


def _time(run: Callable[[], Any]) -> tuple[float, float]:
    """The median of a second's runs, once compiled, and how many cores they keep busy."""
    jax.block_until_ready(run())
    times: list[float] = []
    processor = time.process_time()
    while sum(times) < 1:
        start = time.perf_counter()
        jax.block_until_ready(run())
        times.append(time.perf_counter() - start)
    return float(np.median(times)), (time.process_time() - processor) / sum(times)


if __name__ == "__main__":
    print(*_time(globals()[sys.argv[1]](int(sys.argv[2]))))
