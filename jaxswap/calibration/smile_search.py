"""The default search for many smiles: Hagan's vols, squared errors and Levenberg-Marquardt.

It finds the minima that `search.fit_vols` would under `vmap`, in a smaller and faster program.
Smiles lie along the last axis, where loops vectorise. Inputs are checked once, and with β fixed no
logarithm or power of a strike is taken again. Derivatives are left to `search.fit_vols`.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.calibration import search
from jaxswap.calibration.smile_start import QuotedSmile, match_atm_vol
from jaxswap.core.arrays import stored
from jaxswap.formulas import hagan
from jaxswap.models.sabr.model import SABR, smile_at
from jaxswap.numerics import minimise
from jaxswap.numerics.least_squares import LevenbergMarquardt


def fits_beta(settings: search.Settings) -> bool:
    return any(block.name == "beta" for block in settings.layout.blocks)


def _strike_terms(smile: hagan.Smile, strikes: Array, formula: str) -> hagan.StrikeTerms:
    """With a level of 0 or NaN where `smile_vol` is that, whatever α, ρ and ν are."""
    smile, valid = smile.checked()
    terms = hagan.strike_terms(smile, strikes, formula)
    floored = ((smile.beta > 0) | (formula == "black")) & (strikes + smile.shift <= 0)
    floored &= smile.forward + smile.shift > 0
    level = jnp.where(floored, 0, jnp.where(terms.defined, terms.level, jnp.nan))
    return terms._replace(level=stored(jnp.where(valid & jnp.isfinite(strikes), level, jnp.nan)))


def search_smiles(
    settings: search.Settings,
    smiles: QuotedSmile,
    goals: search.Goal,
    starts: SABR,
    penalties: search.Penalties,
) -> minimise.Minimum:
    """The arguments and the result have the smiles along their first axis."""
    layout, formula = settings.layout, starts.formula
    smiles, goals, starts = jax.lax.stop_gradient((smiles, goals, starts))
    strikes, targets = stored(smiles.strikes.T), stored(goals.vols.T)
    scales = stored(jnp.sqrt(goals.weights.T) / settings.unit)

    def smile_of(model: SABR) -> hagan.Smile:
        return jax.tree.map(lambda x: x[None], smile_at(model, smiles.forward, smiles.expiry))

    fixed_terms = None if fits_beta(settings) else _strike_terms(smile_of(starts), strikes, formula)

    def residuals(x: Array, _: Any) -> tuple[Array, Array]:
        model = jax.vmap(lambda y, start: layout.decode(y, start, {})[0], (1, 0))(x, starts)
        smile = smile_of(match_atm_vol(model, smiles))
        terms = fixed_terms or _strike_terms(smile, strikes, formula)
        vols = hagan.from_terms(smile, terms, formula)
        vols = jnp.where(vols < 0, jnp.nan, vols)
        errors = jnp.where(scales > 0, scales * (vols - targets), 0)
        if settings.barrier:
            errors = jnp.concatenate([errors, settings.barrier(model, (smiles, None))[None]])
        return errors, vols

    # Every smile has the bounds and the tolerances of any one.
    one = jax.tree.map(lambda x: jnp.zeros((), x.dtype), starts)
    problem = search.problem_of(settings, lambda *_: targets, None, goals, one, {}, penalties)
    problem = problem._replace(
        residuals=residuals, args=None, lower=problem.lower[:, None], upper=problem.upper[:, None]
    )
    start = jax.vmap(layout.encode, out_axes=1)(starts)
    limits = (settings.max_steps, settings.tolerance)
    minima = minimise.search(problem, start, LevenbergMarquardt(settings.damping), *limits, False)
    return jax.tree.map(jnp.transpose, minima)
