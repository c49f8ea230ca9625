"""SABR fitted to many smiles at once."""

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.calibration import search
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.parameters import Layout, arrange
from jaxswap.calibration.smile_search import fits_beta, search_smiles
from jaxswap.calibration.smile_start import QuotedSmile, match_atm_vol, start_for
from jaxswap.core.arrays import (
    Numbers,
    check_unit,
    common_shape,
    float_dtype,
    numbers,
    require_choice,
    screened,
)
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.core.records import changed
from jaxswap.core.status import Status
from jaxswap.formulas import bachelier, hagan, payoff
from jaxswap.formulas.sabr import check_parameter, largest_vol
from jaxswap.models.sabr.density_pde import DensityPDE, density_price
from jaxswap.models.sabr.model import SABR, smile_at, smile_vol
from jaxswap.numerics.minimise import Minimum

if TYPE_CHECKING:
    import optax

# The first guess is close, so the first steps need little damping.
_DAMPING = 1e-5
# A Black vol is about this many times the normal one.
_BLACK_PER_NORMAL = 30
# The density equation's prices jump at β = 0, where it loses its floor, so a search stays above.
_LEAST_BETA = 1e-3
# How many standard deviations out its grid still gives a vol.
_GRID_REACH = 5.0
# The barrier is this many units of vol where the elasticity has fallen to half its least.
_LEAST_ELASTICITY, _BARRIER = 0.1, 1.0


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
    optimizer: "optax.GradientTransformation | None" = None,
    max_steps: int | None = None,
    tolerance: float = 1e-9,
) -> Fit:
    """Fit `SABR` to each smile on its own: `calibrate`'s search, from a first guess.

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
    inputs = QuotedSmile(forward, expiry, beta, shift, atm_vol, strikes, vols, weights)  # type: ignore[arg-type]
    dtype = float_dtype(inputs)
    quoted = _checked(inputs._asdict(), dtype, formula)
    settings = smile_settings(bool(fit_beta), optimizer, loss, max_steps, tolerance)
    if formula == "black":
        settings = settings._replace(unit=_BLACK_PER_NORMAL * settings.unit)
    penalties = search.penalties_of(0.0, loss_scale, dtype)
    return fit_smiles(settings, formula, method, quoted, penalties)[0]


def smile_settings(
    fit_beta: bool,
    optimizer: Any = None,
    loss: str = "squared",
    max_steps: int | None = None,
    tolerance: float = 1e-9,
) -> search.Settings:
    max_steps = 200 if max_steps is None and optimizer is None else max_steps
    settings = search.settings_of(_layout(fit_beta), optimizer, loss, max_steps, tolerance)
    return settings._replace(damping=_DAMPING)


def _checked(arguments: Mapping[str, Any], dtype: Any, formula: str) -> QuotedSmile:
    arrays: dict[str, Any] = {
        name: x if x is None else numbers(name, x, dtype) for name, x in arguments.items()
    }
    for name in ("forward", "expiry", "beta", "shift"):
        if name in ("beta", "shift") or payoff.plain(arrays[name]):
            check_parameter(name, arrays[name])
    quotes = common_shape(**{name: arrays[name] for name in QuotedSmile._fields[5:]})
    if not quotes or not quotes[-1]:
        raise InputError("strikes and vols must have the strikes of a smile on their last axis")
    smiles = {name: arrays[name] for name in QuotedSmile._fields[:5]}
    common_shape(**smiles, **{"vols less their last axis": np.empty(quotes[:-1], bool)})
    for name in ("vols", "atm_vol", "strikes", "forward"):
        if arrays[name] is not None:
            check_unit(name, arrays[name], largest_vol(formula) if "vol" in name else 1.0)
    return QuotedSmile(**arrays)


@functools.cache
def _layout(fit_beta: bool) -> Layout:
    return arrange(SABR(0.01, 0.0, 0.0, 0.3), [] if fit_beta else ["beta"], (), {})[0]


def _has_distinct(strikes: Array, count: int) -> Array:
    """Whether there are `count` different strikes, NaNs apart."""
    lowest = jnp.array(-jnp.inf, strikes.dtype)
    for _ in range(count):
        lowest = jnp.where(strikes > lowest, strikes, jnp.inf).min()
    return lowest < jnp.inf


def _vols_of(model: SABR, context: tuple[QuotedSmile, DensityPDE | None]) -> Array:
    quoted, method = context
    smile = smile_at(match_atm_vol(model, quoted), quoted.forward, quoted.expiry)
    if method is None:
        return smile_vol(smile, quoted.strikes, model.formula)
    side = jnp.where(quoted.strikes >= quoted.forward, 1, -1).astype(quoted.strikes.dtype)
    prices = density_price(method, smile, quoted.strikes, side)
    return bachelier.implied_vol(prices, quoted.forward, quoted.strikes, quoted.expiry, side)


def _barrier(model: SABR, context: tuple[QuotedSmile, DensityPDE | None]) -> Array:
    """With β > 0 the at-the-money vol has a maximum in α, past which no α matches it.

    A best fit that lies beyond would stall on that edge, where α's derivatives are infinite. This
    is zero until the vol's elasticity in α is under `_LEAST_ELASTICITY`, and then rises.
    """
    quoted = context[0]
    smile = smile_at(match_atm_vol(model, quoted), quoted.forward, quoted.expiry)
    a, b, c = hagan.time_terms(smile, model.formula)
    level = quoted.forward + smile.shift
    x = smile.alpha * jnp.where(level > 0, level, 1) ** (smile.beta - 1)
    elasticity = (a + x * (2 * b + 3 * c * x)) / (a + x * (b + c * x))
    near = (elasticity < _LEAST_ELASTICITY) & ~jnp.isnan(quoted.atm_vol)
    return _BARRIER * (_LEAST_ELASTICITY / jnp.where(near, elasticity, _LEAST_ELASTICITY) - 1) ** 2


def _goal_of(
    settings: search.Settings, formula: str, method: DensityPDE | None, quoted: QuotedSmile
) -> search.Goal:
    forward, expiry, beta, shift, atm_vol, strikes, vols, weights = quoted
    wanted = ~jnp.isnan(vols) & (weights != 0)
    valid = jnp.isfinite(vols + weights + strikes) & (vols > 0) & (weights >= 0)
    valid &= screened(quoted[:4])[1] & (expiry > 0)
    if atm_vol is not None:
        valid &= jnp.isnan(atm_vol) | (atm_vol > 0)
    has_floor = (beta > 0) | (formula not in ("normal", hagan.ZERO_BETA)) | fits_beta(settings)
    infeasible = has_floor & (strikes + shift <= 0)
    if method is not None:
        infeasible |= (strikes - forward) ** 2 > (_GRID_REACH * vols) ** 2 * expiry
    return search.goal_of(jnp.where(valid, vols, 0), weights, wanted, valid, infeasible)


def _starts(formula: str, smiles: QuotedSmile, goals: search.Goal) -> SABR:
    strikes = jnp.where(goals.weights > 0, smiles.strikes, smiles.forward[:, None])
    clean = screened(QuotedSmile(*smiles[:4], None, strikes.T, goals.vols.T, goals.weights.T))[0]
    start = start_for(jax.lax.stop_gradient(clean._replace(atm_vol=smiles.atm_vol)), formula)
    return changed(start, beta=smiles.beta, shift=smiles.shift)


def _fit_one(
    settings: search.Settings,
    method: DensityPDE | None,
    penalties: search.Penalties,
    quoted: QuotedSmile,
    goal: search.Goal,
    start: SABR,
    minimum: Minimum | None,
) -> tuple[Fit, Minimum]:
    forward, _, beta, _, atm_vol, strikes, vols, _ = quoted
    bounds = {}
    if method is not None:
        bounds = {"beta": (jnp.full_like(beta, _LEAST_BETA), jnp.ones_like(beta))}
    model, fitted, status, minimum = search.fit_vols(
        settings, _vols_of, (quoted, method), goal, [start], bounds, penalties, minimum
    )
    known = jnp.where(goal.weights > 0, strikes, jnp.nan)
    if atm_vol is not None:
        known = jnp.append(known, jnp.where(jnp.isnan(atm_vol), jnp.nan, forward))
    determined = _has_distinct(jax.lax.stop_gradient(known), len(settings.layout.blocks))
    status = jnp.where(determined, status, int(Status.INVALID_INPUT))
    # A smile that could not be fitted must not pass for one that was.
    model, fitted = jax.tree.map(
        lambda x: jnp.where(status == int(Status.INVALID_INPUT), jnp.nan, x),
        (match_atm_vol(model, quoted), fitted),
    )
    return Fit(model, *search.compare(fitted, vols, goal.wanted), status, minimum.steps), minimum


@program("settings", "formula")
def fit_smiles(
    settings: search.Settings,
    formula: str,
    method: DensityPDE | None,
    quoted: QuotedSmile,
    penalties: search.Penalties,
    minima: Minimum | None = None,
) -> tuple[Fit, Minimum]:
    """The fits, and a list of their minima. Given those, it only attaches the derivatives."""
    *_, count = quotes = common_shape(strikes=quoted.strikes, vols=quoted.vols, w=quoted.weights)
    shape = np.broadcast_shapes(quotes[:-1], *(np.shape(x) for x in quoted[:5]))

    def flat(x: Array, last: tuple[int, ...]) -> Array:
        return jnp.broadcast_to(x, (*shape, *last)).reshape(math.prod(shape), *last)

    smiles = QuotedSmile._make(
        [*jax.tree.map(lambda x: flat(x, ()), quoted[:5]), *(flat(x, (count,)) for x in quoted[5:])]
    )
    if smiles.atm_vol is not None and formula != hagan.ZERO_BETA:
        settings = settings._replace(barrier=_barrier)
    goals = jax.vmap(functools.partial(_goal_of, settings, formula, method))(smiles)
    starts = _starts(formula, smiles, goals)
    by_default = method is None and settings.optimizer is None and settings.loss == "squared"
    if minima is None and by_default:
        minima = search_smiles(settings, smiles, goals, starts, penalties)
    fit_one = functools.partial(_fit_one, settings, method, penalties)
    fits, minima = jax.vmap(fit_one)(smiles, goals, starts, minima)
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[1:])), fits), minima
