"""Where the fits of smiles start. Strikes run along the first axis, and smiles along the last."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.core.arrays import stored
from jaxswap.core.records import changed
from jaxswap.formulas import hagan
from jaxswap.models.sabr.model import SABR, smile_at
from jaxswap.numerics import dense
from jaxswap.numerics.elementary import log_ratio


class QuotedSmile(NamedTuple):
    """One smile, or many. `atm_vol` is None if no smile has one to match."""

    forward: Array
    expiry: Array
    beta: Array
    shift: Array
    atm_vol: Any
    strikes: Array
    vols: Array
    weights: Array


def _initial_guess(quoted: QuotedSmile, formula: str) -> SABR:
    """From the level, slope and curvature of σ², much as Le Floc'h and Kennedy (2014) do for σ.

    With x = K − F and λ = ν/σ₀, a normal smile is σ₀ [1 + ½(β/f + ρλ)x + (2 − 3ρ²)λ²x²/12].
    """
    forward, expiry, beta, shift, _, strikes, vols, weights = quoted
    positive = forward + shift > 0
    f, x = jnp.where(positive, forward + shift, 1), strikes - forward[None]
    if formula == "black":
        move = x / f[None]
        move = jnp.where(positive[None] & (move > -1) & (jnp.abs(move) > 1e-6), move, 1e-6)
        vols *= f[None] * move / jnp.log1p(move)
    mean = jnp.maximum(dense.dot(weights, vols), 1e-6)
    width = jnp.maximum(jnp.sqrt(dense.dot(weights, x * x)), 1e-6)
    u, square = x / width[None], (vols / mean[None]) ** 2
    # A quadratic by least squares, with most weight near the money, where the expansion holds.
    rows = jnp.stack([jnp.ones_like(u), u, u * u, square]) * jnp.sqrt(weights / (1 + u * u))[None]
    products = stored(dense.gram(stored(rows)))
    ridge = dense.diagonal_matrix(jnp.array([[0], [1e-6], [1e-6]], u.dtype))
    level, slope, curvature = dense.solve_definite(products[:3, :3] + ridge, products[3, :3])
    level = jnp.where(level > 0.1, level, 1)
    slope, curvature = slope / (level * width), curvature / (level * width**2)
    atm = mean * jnp.sqrt(level)
    skew = slope - beta / f
    convexity = 6 * (curvature - slope * slope / 4) + beta * (2 - beta) / (2 * f * f)
    nu_over_vol = jnp.sqrt(jnp.maximum(0.5 * (convexity + 3 * skew * skew), skew * skew))
    rho = stored(jnp.clip(jnp.nan_to_num(skew / nu_over_vol), -0.8, 0.8))
    nu = jnp.clip(jnp.nan_to_num(nu_over_vol * atm), 0.02, 3 / jnp.sqrt(jnp.maximum(expiry, 0.01)))
    nu, growth = stored(nu), (2 - 3 * rho * rho) * expiry / 24
    alpha = atm if formula == hagan.ZERO_BETA else atm * jnp.exp(-beta * stored(jnp.log(f)))
    correction = 1 + growth * (nu / (1 + growth * nu * nu)) ** 2
    model = SABR(alpha / correction, beta, rho, nu / correction, shift=shift)
    return changed(model, formula=formula)


def match_atm_vol(model: SABR, quoted: QuotedSmile) -> SABR:
    """The model with the α that gives `atm_vol`, if there is one to match."""
    if quoted.atm_vol is None:
        return model
    free = jnp.isnan(quoted.atm_vol)
    smile = smile_at(model, quoted.forward, quoted.expiry)
    alpha = hagan.alpha_from(smile._replace(alpha=quoted.atm_vol), model.formula)
    return eqx.tree_at(lambda m: m.alpha, model, jnp.where(free, model.alpha, alpha))


def _with_positive_vols(start: SABR, quoted: QuotedSmile, lowest: Array) -> SABR:
    """`start`, unless its expansion is negative at the lowest strike or cannot reach `atm_vol`.

    With β > 0 the normal expansion falls as α²T grows. It then starts with no ρ, and enough ν to
    make up for that.
    """
    smile = smile_at(match_atm_vol(start, quoted), quoted.forward, quoted.expiry)
    f, k = (jnp.maximum(rate + smile.shift, 1e-6) for rate in (smile.forward, lowest))
    # Hagan's 1/m, at the money and at the lowest strike.
    products = jnp.stack([f * f, f * k])
    logs = log_ratio(products, jnp.ones_like(products))
    at_the_money, at_lowest = stored(jnp.exp(0.5 * (smile.beta[None] - 1) * logs))
    a, b, c = hagan.time_terms(smile, start.formula)
    x = smile.alpha * jnp.maximum(at_lowest, at_the_money)
    positive = a + x * (b + x * c) > 0.05
    level, fall = start.alpha * a * at_the_money, jnp.maximum(-c, 0)
    needed = 2 * jnp.cbrt(stored(fall * (level * jnp.maximum(at_lowest / at_the_money, 2)) ** 2))
    growth = jnp.maximum(needed, 1 + smile.nu**2 * smile.expiry / 12)
    nu = jnp.sqrt(12 * (growth - 1) / jnp.maximum(smile.expiry, 1e-6))
    fallback = (jnp.abs(level) / (at_the_money * growth), jnp.zeros_like(nu), nu)
    pairs = zip((start.alpha, start.rho, start.nu), fallback, strict=True)
    chosen = tuple(stored(jnp.where(positive, guess, safe)) for guess, safe in pairs)
    return eqx.tree_at(lambda m: (m.alpha, m.rho, m.nu), start, chosen)


def start_for(quoted: QuotedSmile, formula: str) -> SABR:
    """For smiles whose weights add up to 1, and whose unused strikes are the forward."""
    guess = _initial_guess(quoted, formula)
    if formula == hagan.ZERO_BETA:
        # The guess has 3ρ² < 2, so its expansion is positive.
        return guess
    return _with_positive_vols(guess, quoted, quoted.strikes.min(axis=0))
