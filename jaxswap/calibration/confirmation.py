"""Checking by simulation the approximate prices that a model was fitted with."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.calibration.quotes import Quotes
from jaxswap.calibration.targets import aim_at
from jaxswap.curves.curve import AnyCurve
from jaxswap.methods.method import Method
from jaxswap.methods.monte_carlo import MonteCarlo
from jaxswap.pricing import choose_method, implied_vol


class Confirmation(NamedTuple):
    """Each quote's simulated normal vol less the default method's, and its standard error."""

    gap: Float[Array, "..."]
    std_error: Float[Array, "..."]


def confirm_by_simulation(model: Any, curve: AnyCurve, quotes: Quotes) -> Confirmation:
    """Reprice the quoted swaptions on 65,536 Sobol paths, which are always the same ones."""
    simulation = MonteCarlo(jax.random.key(0), sobol=True)
    return _confirm(choose_method(model, None), simulation, model, curve, quotes)


@jax.jit
def _confirm(
    method: Method, simulation: MonteCarlo, model: Any, curve: AnyCurve, quotes: Quotes
) -> Confirmation:
    targets = aim_at(quotes, method, model, curve)
    options, vols = targets.options, targets.model_vols(method, model, curve)
    found = simulation._estimate(model, curve, options)
    simulated, upper = implied_vol(
        jnp.stack([found.value, found.value + found.std_error]), curve, options
    )
    return Confirmation(simulated - vols, upper - simulated)
