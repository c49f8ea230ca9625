"""Checking by simulation the approximate prices that a model was fitted with."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.calibration.quotes import Quotes
from jaxswap.calibration.targets import aim_at
from jaxswap.core.programs import program
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import Method
from jaxswap.engines.model import AnyModel
from jaxswap.engines.monte_carlo import MonteCarlo, estimate_on
from jaxswap.pricing.implied import implied_vol
from jaxswap.pricing.registry import choose_method


class Confirmation(NamedTuple):
    """Each quote's simulated normal vol less the default method's, and its standard error.

    Both are NaN where too few paths end in the money to tell the price from zero.
    """

    gap: Float[Array, "..."]
    std_error: Float[Array, "..."]


def confirm_by_simulation(
    model: AnyModel, curve: AnyCurve, quotes: Quotes, *, paths: int = 65536
) -> Confirmation:
    """Reprice the quoted swaptions on Sobol paths, which are always the same ones."""
    simulation = MonteCarlo(jax.random.key(0), paths=paths, sobol=True)
    return _confirm(choose_method(model, None), simulation, model, curve, quotes)


@program()
def _confirm(
    method: Method, simulation: MonteCarlo, model: AnyModel, curve: AnyCurve, quotes: Quotes
) -> Confirmation:
    targets, _ = aim_at(quotes, method, model, curve)
    options, vols = targets.options, targets.model_vols(method, model, curve)
    estimate = estimate_on(simulation, model, curve, options, None)
    simulated, upper = implied_vol(
        jnp.stack([estimate.value, estimate.value + estimate.std_error]), curve, options
    )
    known = estimate.value > 3 * estimate.std_error
    return Confirmation(
        *(jnp.where(known, x, jnp.nan) for x in (simulated - vols, upper - simulated))
    )
