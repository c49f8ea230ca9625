"""SABR fitted to many smiles at once."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxswap.calibration import search
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.parameters import Layout, arrange
from jaxswap.errors import InputError
from jaxswap.formulas import bachelier, hagan, payoff
from jaxswap.formulas.sabr import check_parameter, largest_vol
from jaxswap.methods.density_pde import DensityPDE
from jaxswap.models.sabr import SABR, smile_vol
from jaxswap.numerics.arrays import (
    Numbers,
    check_unit,
    common_shape,
    float_dtype,
    numbers,
    require_choice,
    screened,
)
from jaxswap.numerics.elementary import log_ratio
from jaxswap.numerics.least_squares import levenberg_marquardt
from jaxswap.numerics.small_matrices import solve_unpivoted, symmetric
from jaxswap.numerics.status import Status

# The first guess is close, so the first steps need little damping.
_OPTIMIZER = levenberg_marquardt(damping=1e-5)
# A Black vol is about this many times the normal one.
_BLACK_PER_NORMAL = 30
# The density equation's prices jump at β = 0, where it loses its floor, so a search stays above.
_LEAST_BETA = 1e-3
# How many standard deviations out its grid still gives a vol.
_GRID_REACH = 5.0


class _Quoted(NamedTuple):
    """One smile, or with leading axes many. `atm_vol` is None if no smile has one to match."""

    forward: Array
    expiry: Array
    beta: Array
    shift: Array
    atm_vol: Any
    strikes: Array
    vols: Array
    weights: Array


def calibrate_smiles(
    forward: Numbers,
    strikes: Numbers,
    expiry: Numbers,
    vols: Numbers,
    *,
    beta: Numbers | None = None,
    fit_beta: bool = False,
    shift: Numbers = 0.0,
    atm_vol: Numbers | None = None,
    weights: Numbers = 1.0,
    formula: str = "normal",
    method: DensityPDE | None = None,
    loss: str = "squared",
    loss_scale: Numbers = search.BASIS_POINT,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    tolerance: float = 1e-9,
) -> Fit:
    """Fit `SABR` to each smile on its own: `calibrate`'s search under `vmap`, from a first guess.

    `strikes`, `vols` and `weights` have the strikes on their last axis. `forward`, `expiry`,
    `beta`, `shift` and `atm_vol` broadcast against the axes before it, and the `Fit`'s parameters,
    RMSE and status have that shape. A bad smile gets a status, and changes no other.

    Args:
        vols: Shifted-Black vols if `formula` is `"black"`, and otherwise normal ones. NaN marks a
            missing quote. A smile with fewer strikes than unknowns is `INVALID_INPUT`.
        beta: Its value, by default 0; or if `fit_beta` where its search starts, by default 0.5.
        atm_vol: A vol that each smile must have exactly at the money, or NaN to leave one free.
        method: `DensityPDE()` fits that method's normal vols in place of Hagan's.

    >>> strikes = [0.01, 0.02, 0.03, 0.04, 0.05]
    >>> vols = js.sabr_normal_vol(0.03, strikes, 5.0, alpha=0.008, beta=0, rho=[[0.2], [0]], nu=0.3)
    >>> fit = js.calibrate_smiles(0.03, strikes, 5.0, vols)
    >>> print(fit.message, fit.model.nu.round(7))
    ['converged', 'converged'] [0.3 0.3]
    """
    require_choice("formula", formula, hagan.FORMULAS)
    if method is not None and not isinstance(method, DensityPDE):
        raise TypeError(f"method is {method!r}; it must be None or js.DensityPDE()")
    if method is not None and (atm_vol is not None or formula != "normal"):
        raise InputError("DensityPDE fits normal vols, with no formula and no atm_vol; use weights")
    beta = 0.5 * bool(fit_beta) if beta is None else beta
    given = _Quoted(forward, expiry, beta, shift, atm_vol, strikes, vols, weights)  # type: ignore[arg-type]
    dtype = float_dtype(given)
    quoted = _checked(given._asdict(), dtype, formula)
    if optimizer is None:
        optimizer, max_steps = _OPTIMIZER, 200 if max_steps is None else max_steps
    settings = search.settings_of(_layout(bool(fit_beta)), optimizer, loss, max_steps, tolerance)
    if formula == "black":
        settings = settings._replace(unit=_BLACK_PER_NORMAL * settings.unit)
    return _fit_all(settings, formula, method, quoted, search.penalties_of(0.0, loss_scale, dtype))


def _checked(given: Mapping[str, Any], dtype: Any, formula: str) -> _Quoted:
    arrays: dict[str, Any] = {
        name: x if x is None else numbers(name, x, dtype) for name, x in given.items()
    }
    for name in ("forward", "expiry", "beta", "shift"):
        if name in ("beta", "shift") or payoff.plain(arrays[name]):
            check_parameter(name, arrays[name])
    quotes = common_shape(**{name: arrays[name] for name in _Quoted._fields[5:]})
    if not quotes or not quotes[-1]:
        raise InputError("strikes and vols must have the strikes of a smile on their last axis")
    smiles = {name: arrays[name] for name in _Quoted._fields[:5]}
    common_shape(**smiles, **{"vols less their last axis": np.empty(quotes[:-1], bool)})
    for name in ("vols", "atm_vol", "strikes", "forward"):
        if arrays[name] is not None:
            check_unit(name, arrays[name], largest_vol(formula) if "vol" in name else 1.0)
    return _Quoted(**arrays)


@functools.cache
def _layout(fit_beta: bool) -> Layout:
    return arrange(SABR(0.01, 0.0, 0.0, 0.3), [] if fit_beta else ["beta"], (), {})[0]


def _first_guess(quoted: _Quoted, formula: str) -> SABR:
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
    level, slope, bend = solve_unpivoted(
        symmetric(3, lambda i, j: moments[i + j] + 1e-6 * (i == j > 0)),
        [(weights * square * u**k).sum() for k in range(3)],
    )
    level = jnp.where(level > 0.1, level, 1)
    slope, bend, atm = slope / (level * width), bend / (level * width**2), mean * jnp.sqrt(level)
    tilt = slope - beta / f
    convexity = 6 * (bend - slope * slope / 4) + beta * (2 - beta) / (2 * f * f)
    steepness = jnp.sqrt(jnp.maximum(0.5 * (convexity + 3 * tilt * tilt), tilt * tilt))
    rho = jnp.clip(jnp.nan_to_num(tilt / steepness), -0.8, 0.8)
    nu = jnp.clip(jnp.nan_to_num(steepness * atm), 0.02, 3 / jnp.sqrt(jnp.maximum(expiry, 0.01)))
    growth = (2 - 3 * rho * rho) * expiry / 24
    alpha = atm * jnp.exp(-beta * log_ratio(f, jnp.ones_like(f)))
    shrink = 1 / (1 + growth * (nu / (1 + growth * nu * nu)) ** 2)
    return SABR(alpha * shrink, beta, rho, nu * shrink, shift=shift, formula=formula)


def _matched(model: SABR, quoted: _Quoted) -> SABR:
    """The model with the α that gives `atm_vol`, if there is one to match."""
    if quoted.atm_vol is None:
        return model
    free = jnp.isnan(quoted.atm_vol)
    smile = model._at(quoted.forward, quoted.expiry)
    alpha = hagan.alpha_from(smile._replace(alpha=quoted.atm_vol), model.formula)
    return eqx.tree_at(lambda m: m.alpha, model, jnp.where(free, model.alpha, alpha))


def _with_vols_everywhere(start: SABR, quoted: _Quoted, lowest: Array) -> SABR:
    """`start`, unless its expansion is negative at the lowest strike or cannot reach `atm_vol`.

    With β > 0 the normal expansion falls as α²T grows. It then starts with no ρ, and enough ν to
    make up for that.
    """
    smile = _matched(start, quoted)._at(quoted.forward, quoted.expiry)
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


def _count_distinct(strikes: Array, chosen: Array) -> Array:
    earlier = np.tri(len(strikes), k=-1, dtype=bool)
    return (chosen & ~(earlier & chosen[None] & (strikes[:, None] == strikes[None])).any(1)).sum()


def _vols_of(model: SABR, context: tuple[_Quoted, DensityPDE | None]) -> Array:
    quoted, method = context
    smile = _matched(model, quoted)._at(quoted.forward, quoted.expiry)
    if method is None:
        return smile_vol(smile, quoted.strikes, model.formula)
    side = jnp.where(quoted.strikes >= quoted.forward, 1, -1).astype(quoted.strikes.dtype)
    prices = method._value(smile, quoted.strikes, side)
    return bachelier.implied_vol(prices, quoted.forward, quoted.strikes, quoted.expiry, side)


def _fit_one(
    settings: search.Settings,
    formula: str,
    method: DensityPDE | None,
    quoted: _Quoted,
    penalties: search.Penalties,
) -> Fit:
    forward, expiry, beta, shift, atm_vol, strikes, vols, weights = quoted
    wanted = ~jnp.isnan(vols) & (weights != 0)
    sound = jnp.isfinite(vols + weights + strikes) & (vols > 0) & (weights >= 0)
    sound &= screened(quoted[:4])[1] & (expiry > 0)
    if atm_vol is not None:
        sound &= jnp.isnan(atm_vol) | (atm_vol > 0)
    fit_beta = any(block.name == "beta" for block in settings.layout.blocks)
    infeasible = ((beta > 0) | (formula != "normal") | fit_beta) & (strikes + shift <= 0)
    bounds = {}
    if method is not None:
        infeasible |= (strikes - forward) ** 2 > (_GRID_REACH * vols) ** 2 * expiry
        bounds = {"beta": (jnp.full_like(beta, _LEAST_BETA), jnp.ones_like(beta))}
    goal = search.goal_of(jnp.where(sound, vols, 0), weights, wanted, sound, infeasible)
    used = goal.weights > 0
    clean = screened(quoted._replace(strikes=jnp.where(used, strikes, forward), vols=goal.vols))[0]
    clean = jax.lax.stop_gradient(clean._replace(atm_vol=atm_vol, weights=goal.weights))
    start = _with_vols_everywhere(_first_guess(clean, formula), clean, clean.strikes.min())
    start = eqx.tree_at(lambda m: (m.beta, m.shift), start, (beta, shift))
    model, fitted, status, steps = search.fit_vols(
        settings, _vols_of, (quoted, method), goal, [start], bounds, penalties
    )
    known = _count_distinct(strikes, used)
    if atm_vol is not None:
        known += (~jnp.isnan(atm_vol) & ~(used & (strikes == forward)).any()).astype(known.dtype)
    status = jnp.where(known < len(settings.layout.blocks), int(Status.INVALID_INPUT), status)
    # A smile that could not be fitted must not pass for one that was.
    model, fitted = jax.tree.map(
        lambda x: jnp.where(status == int(Status.INVALID_INPUT), jnp.nan, x),
        (_matched(model, quoted), fitted),
    )
    return Fit(model, *search.compare(fitted, vols, wanted), status, steps)


@jax.jit(static_argnums=(0, 1))
def _fit_all(
    settings: search.Settings,
    formula: str,
    method: DensityPDE | None,
    quoted: _Quoted,
    penalties: search.Penalties,
) -> Fit:
    *_, count = quotes = common_shape(strikes=quoted.strikes, vols=quoted.vols, w=quoted.weights)
    shape = np.broadcast_shapes(quotes[:-1], *(np.shape(x) for x in quoted[:5]))

    def flat(x: Array, last: tuple[int, ...]) -> Array:
        return jnp.broadcast_to(x, (*shape, *last)).reshape(math.prod(shape), *last)

    smiles = _Quoted(
        *jax.tree.map(lambda x: flat(x, ()), quoted[:5]), *(flat(x, (count,)) for x in quoted[5:])
    )
    fits = jax.vmap(lambda one: _fit_one(settings, formula, method, one, penalties))(smiles)
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[1:])), fits)
