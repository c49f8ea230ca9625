"""SABR fitted to many smiles at once."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxswap.calibration import search
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.parameters import Layout, arrange
from jaxswap.calibration.smile_start import Quoted, matched, start_for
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
from jaxswap.numerics.least_squares import levenberg_marquardt
from jaxswap.numerics.programs import program
from jaxswap.numerics.status import Status

# The first guess is close, so the first steps need little damping.
_OPTIMIZER = levenberg_marquardt(damping=1e-5)
# A Black vol is about this many times the normal one.
_BLACK_PER_NORMAL = 30
# The density equation's prices jump at β = 0, where it loses its floor, so a search stays above.
_LEAST_BETA = 1e-3
# How many standard deviations out its grid still gives a vol.
_GRID_REACH = 5.0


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
    given = Quoted(forward, expiry, beta, shift, atm_vol, strikes, vols, weights)  # type: ignore[arg-type]
    dtype = float_dtype(given)
    quoted = _checked(given._asdict(), dtype, formula)
    if optimizer is None:
        optimizer, max_steps = _OPTIMIZER, 200 if max_steps is None else max_steps
    settings = search.settings_of(_layout(bool(fit_beta)), optimizer, loss, max_steps, tolerance)
    if formula == "black":
        settings = settings._replace(unit=_BLACK_PER_NORMAL * settings.unit)
    return _fit_all(settings, formula, method, quoted, search.penalties_of(0.0, loss_scale, dtype))


def _checked(given: Mapping[str, Any], dtype: Any, formula: str) -> Quoted:
    arrays: dict[str, Any] = {
        name: x if x is None else numbers(name, x, dtype) for name, x in given.items()
    }
    for name in ("forward", "expiry", "beta", "shift"):
        if name in ("beta", "shift") or payoff.plain(arrays[name]):
            check_parameter(name, arrays[name])
    quotes = common_shape(**{name: arrays[name] for name in Quoted._fields[5:]})
    if not quotes or not quotes[-1]:
        raise InputError("strikes and vols must have the strikes of a smile on their last axis")
    smiles = {name: arrays[name] for name in Quoted._fields[:5]}
    common_shape(**smiles, **{"vols less their last axis": np.empty(quotes[:-1], bool)})
    for name in ("vols", "atm_vol", "strikes", "forward"):
        if arrays[name] is not None:
            check_unit(name, arrays[name], largest_vol(formula) if "vol" in name else 1.0)
    return Quoted(**arrays)


@functools.cache
def _layout(fit_beta: bool) -> Layout:
    return arrange(SABR(0.01, 0.0, 0.0, 0.3), [] if fit_beta else ["beta"], (), {})[0]


def _count_distinct(strikes: Array, chosen: Array) -> Array:
    earlier = np.tri(len(strikes), k=-1, dtype=bool)
    return (chosen & ~(earlier & chosen[None] & (strikes[:, None] == strikes[None])).any(1)).sum()


def _vols_of(model: SABR, context: tuple[Quoted, DensityPDE | None]) -> Array:
    quoted, method = context
    smile = matched(model, quoted)._at(quoted.forward, quoted.expiry)
    if method is None:
        return smile_vol(smile, quoted.strikes, model.formula)
    side = jnp.where(quoted.strikes >= quoted.forward, 1, -1).astype(quoted.strikes.dtype)
    prices = method._value(smile, quoted.strikes, side)
    return bachelier.implied_vol(prices, quoted.forward, quoted.strikes, quoted.expiry, side)


def _fit_one(
    settings: search.Settings,
    formula: str,
    method: DensityPDE | None,
    quoted: Quoted,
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
    start = start_for(clean, formula)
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
        (matched(model, quoted), fitted),
    )
    return Fit(model, *search.compare(fitted, vols, wanted), status, steps)


@program("settings", "formula")
def _fit_all(
    settings: search.Settings,
    formula: str,
    method: DensityPDE | None,
    quoted: Quoted,
    penalties: search.Penalties,
) -> Fit:
    *_, count = quotes = common_shape(strikes=quoted.strikes, vols=quoted.vols, w=quoted.weights)
    shape = np.broadcast_shapes(quotes[:-1], *(np.shape(x) for x in quoted[:5]))

    def flat(x: Array, last: tuple[int, ...]) -> Array:
        return jnp.broadcast_to(x, (*shape, *last)).reshape(math.prod(shape), *last)

    # Loops over the strikes are twice as fast if they fill whole vectors. The extra have no weight.
    extra = ((0, 0), (0, -count % 4))
    strikes, vols, weights = (flat(x, (count,)) for x in quoted[5:])
    padded = jnp.pad(strikes, extra, "edge"), jnp.pad(vols, extra, "edge"), jnp.pad(weights, extra)
    smiles = Quoted._make([*jax.tree.map(lambda x: flat(x, ()), quoted[:5]), *padded])
    fits = jax.vmap(lambda one: _fit_one(settings, formula, method, one, penalties))(smiles)
    fits = eqx.tree_at(lambda fit: fit.residuals, fits, fits.residuals[:, :count])
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[1:])), fits)
