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
from jaxswap.numerics.programs import program
from jaxswap.pricing import choose_method, implied_vol


class Confirmation(NamedTuple):
    """Each quote's simulated normal vol less the default method's, and its standard error.

    Both are NaN where too few paths end in the money to tell the price from zero.
    """

    gap: Float[Array, "..."]
    std_error: Float[Array, "..."]


def confirm_by_simulation(
    model: Any, curve: AnyCurve, quotes: Quotes, *, paths: int = 65536
) -> Confirmation:
    """Reprice the quoted swaptions on Sobol paths, which are always the same ones."""
    simulation = MonteCarlo(jax.random.key(0), paths=paths, sobol=True)
    return _confirm(choose_method(model, None), simulation, model, curve, quotes)


@program()
def _confirm(
    method: Method, simulation: MonteCarlo, model: Any, curve: AnyCurve, quotes: Quotes
) -> Confirmation:
    targets, _ = aim_at(quotes, method, model, curve)
    options, vols = targets.options, targets.model_vols(method, model, curve)
    found = simulation._estimate(model, curve, options)
    simulated, upper = implied_vol(
        jnp.stack([found.value, found.value + found.std_error]), curve, options
    )
    known = found.value > 3 * found.std_error
    return Confirmation(
        *(jnp.where(known, x, jnp.nan) for x in (simulated - vols, upper - simulated))
    )
