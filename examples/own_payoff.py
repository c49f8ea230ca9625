"""Simulate a payoff of your own, with its Greeks: a caplet on the average of the one-year rate."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxswap as js

STRIKE, NOTIONAL = 0.03, 1e7


def main(paths: int = 2**16, fixings: int = 5) -> tuple[js.Estimate, js.HullWhite, js.Curve]:
    """The rate fixes at 1, 2, ... years, and the option pays a year after the last fixing."""
    times = np.arange(1.0, fixings + 1)
    method = js.MonteCarlo(jax.random.key(0), paths=paths, sobol=True)

    def value(model: js.HullWhite, curve: js.Curve) -> tuple[jax.Array, js.Estimate]:
        def payoff(path: Any) -> jax.Array:
            bonds = model.bond_price(curve, times, times + 1, path.state)
            excess = jnp.maximum(jnp.mean(1 / bonds - 1) - STRIKE, 0)
            return NOTIONAL * excess * path.discount[-1] * bonds[-1]

        found = js.expectation(payoff, model, curve, times, method=method)
        return found.value, found

    greeks = jax.jit(jax.grad(value, argnums=(0, 1), has_aux=True))
    (by_model, by_curve), found = greeks(js.HullWhite(0.03, 0.01), js.Curve.flat(0.03))
    print(f"Value {found.value:,.0f} ± {found.std_error:,.0f}")
    print(f"For 1 bp of the short rate's vol {by_model.vol / 1e4:,.0f}")
    print(f"For 1 bp of every zero rate {by_curve.zero_rates.sum() / 1e4:,.0f}")
    return found, by_model, by_curve


if __name__ == "__main__":
    main()
