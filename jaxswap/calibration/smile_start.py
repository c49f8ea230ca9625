"""Where a smile's fit starts."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.core.records import changed
from jaxswap.formulas import hagan
from jaxswap.models.sabr.model import SABR, smile_at
from jaxswap.numerics.elementary import log_ratio
from jaxswap.numerics.small_matrices import solve_unpivoted, symmetric


class QuotedSmile(NamedTuple):
    """One smile, or with leading axes many. `atm_vol` is None if no smile has one to match."""

    forward: Array
    expiry: Array
    beta: Array
    shift: Array
    atm_vol: Any
    strikes: Array
    vols: Array
    weights: Array


def _first_guess(quoted: QuotedSmile, formula: str) -> SABR:
    """From the level, slope and curvature of σ², much as Le Floc'h and Kennedy (2014) do for σ.

    With x = K − F and λ = ν/σ₀, a normal smile is σ₀ [1 + ½(β/f + ρλ)x + (2 − 3ρ²)λ²x²/12].
    """
    forward, expiry, beta, shift, _, strikes, vols, weights = quoted
    positive = forward + shift > 0
    f, x = jnp.where(positive, forward + shift, 1), strikes - forward
    if formula == "black":
        ratio = jnp.where(positive & (x > -f) & (jnp.abs(x) > 1e-6 * f), 1 + x / f, 1 + 1e-6)
        vols *= f * (ratio - 1) / jnp.log(ratio)
    mean = jnp.maximum((weights * vols).sum(), 1e-6)
    width = jnp.maximum(jnp.sqrt((weights * x * x).sum()), 1e-6)
    u, square = x / width, (vols / mean) ** 2
    # The expansion holds near the money.
    weights /= 1 + u * u
    moments = [(weights * u**k).sum() for k in range(5)]
    level, slope, curvature = solve_unpivoted(
        symmetric(3, lambda i, j: moments[i + j] + 1e-6 * (i == j > 0)),
        [(weights * square * u**k).sum() for k in range(3)],
    )
    level = jnp.where(level > 0.1, level, 1)
    slope, curvature = slope / (level * width), curvature / (level * width**2)
    atm = mean * jnp.sqrt(level)
    tilt = slope - beta / f
    convexity = 6 * (curvature - slope * slope / 4) + beta * (2 - beta) / (2 * f * f)
    steepness = jnp.sqrt(jnp.maximum(0.5 * (convexity + 3 * tilt * tilt), tilt * tilt))
    rho = jnp.clip(jnp.nan_to_num(tilt / steepness), -0.8, 0.8)
    nu = jnp.clip(jnp.nan_to_num(steepness * atm), 0.02, 3 / jnp.sqrt(jnp.maximum(expiry, 0.01)))
    growth = (2 - 3 * rho * rho) * expiry / 24
    alpha = atm * jnp.exp(-beta * log_ratio(f, jnp.ones_like(f)))
    shrink = 1 / (1 + growth * (nu / (1 + growth * nu * nu)) ** 2)
    return changed(SABR(alpha * shrink, beta, rho, nu * shrink, shift=shift), formula=formula)


def matched(model: SABR, quoted: QuotedSmile) -> SABR:
    """The model with the α that gives `atm_vol`, if there is one to match."""
    if quoted.atm_vol is None:
        return model
    free = jnp.isnan(quoted.atm_vol)
    smile = smile_at(model, quoted.forward, quoted.expiry)
    alpha = hagan.alpha_from(smile._replace(alpha=quoted.atm_vol), model.formula)
    return eqx.tree_at(lambda m: m.alpha, model, jnp.where(free, model.alpha, alpha))


def _with_vols_everywhere(start: SABR, quoted: QuotedSmile, lowest: Array) -> SABR:
    """`start`, unless its expansion is negative at the lowest strike or cannot reach `atm_vol`.

    With β > 0 the normal expansion falls as α²T grows. It then starts with no ρ, and enough ν to
    make up for that.
    """
    smile = smile_at(matched(start, quoted), quoted.forward, quoted.expiry)
    f, k = (jnp.maximum(rate + smile.shift, 1e-6) for rate in (smile.forward, lowest))
    at_the_money, reach = f ** (smile.beta - 1), (f * k) ** (0.5 * (smile.beta - 1))
    a, b, c = hagan.time_terms(smile, start.formula)
    x = smile.alpha * jnp.maximum(reach, at_the_money)
    sound = a + x * (b + x * c) > 0.05
    level, fall = start.alpha * a * at_the_money, jnp.maximum(-c, 0)
    needed = 2 * jnp.cbrt(fall * (level * jnp.maximum(reach / at_the_money, 2)) ** 2)
    growth = jnp.maximum(needed, 1 + smile.nu**2 * smile.expiry / 12)
    nu = jnp.sqrt(12 * (growth - 1) / jnp.maximum(smile.expiry, 1e-6))
    safer = (jnp.abs(level) / (at_the_money * growth), jnp.zeros_like(nu), nu)
    chosen = map(functools.partial(jnp.where, sound), (start.alpha, start.rho, start.nu), safer)
    return eqx.tree_at(lambda m: (m.alpha, m.rho, m.nu), start, tuple(chosen))


def start_for(quoted: QuotedSmile, formula: str) -> SABR:
    """For one smile whose weights add up to 1, and whose unused strikes are the forward."""
    return _with_vols_everywhere(_first_guess(quoted, formula), quoted, quoted.strikes.min())
