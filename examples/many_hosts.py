"""One book, two sets of scenarios and one simulation, shared among the devices of several hosts.

Start it once on each host, with the first one's address, the number of hosts and its own number:

    python examples/many_hosts.py 127.0.0.1:8476 2 0 &
    python examples/many_hosts.py 127.0.0.1:8476 2 1

With no arguments it uses this host's devices. Every process runs the same code and gets every
result.
"""

import sys

import jax
import numpy as np

import jaxswap as js


def main(count: int = 1001, paths: int = 50_000) -> dict[str, float]:
    mesh = jax.make_mesh((jax.device_count(),), ("devices",))
    model, curve = js.HullWhite(mean_reversion=0.03, vol=0.01), js.Curve.flat(0.03)
    book, option = js.swaptions(np.linspace(1, 10, count), 10, 0.03), js.swaptions(5.0, 5)

    def value(model: js.HullWhite) -> jax.Array:
        return js.price(model, curve, book, mesh=mesh).sum()

    def shocked(rate: jax.Array) -> jax.Array:
        return js.price(model, js.Curve.flat(rate), option)

    total, slopes = jax.jit(jax.value_and_grad(value))(model)
    scenarios = js.spread(shocked, mesh=mesh)(np.linspace(0.02, 0.04, 21))
    method = js.MonteCarlo(jax.random.key(0), paths=paths)
    simulated = js.estimate(model, curve, option, method=method, mesh=mesh)
    trade = {"type": "payer", "expiry": "5Y", "tenor": "5Y", "strike": "ATM", "notional": 1e6}
    ladder = {"ladder": {"rates": range(-50, 51, 10), "vols": [-5, 0, 5]}}
    desk = js.scenarios(js.sample_path(), [trade], "bachelier", shocks=ladder, mesh=mesh)
    results = {
        "devices": mesh.size,
        "book": total,
        "book's vega": slopes.vol,
        "best scenario": np.max(np.asarray(scenarios)),
        "ladder's VaR": desk.var,
        "ladder's mean": desk.pnl.mean(),
        "simulated": simulated.value,
        "standard error": simulated.std_error,
    }
    return {name: float(number) for name, number in results.items()}


if __name__ == "__main__":
    if sys.argv[1:]:
        address, hosts, number = sys.argv[1:]
        # This comes before any other use of JAX.
        jax.distributed.initialize(
            address, int(hosts), int(number), coordinator_bind_address=address
        )
    for name, number in main().items():
        print(f"{name}: {number:.15g}")
