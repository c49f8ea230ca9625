"""A `SABRCube` from a market's quotes."""

from collections import defaultdict
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.calibration.fit import Fit, with_origin
from jaxswap.calibration.quotes import Quotes, flat_quotes
from jaxswap.calibration.search import BASIS_POINT, compare, penalties_of
from jaxswap.calibration.smile_start import QuotedSmile
from jaxswap.calibration.smiles import fit_smiles, smile_settings
from jaxswap.core.arrays import (
    Numbers,
    cast,
    float_dtype,
    is_traced,
    numbers,
    on_host,
    require_type,
    single,
)
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.core.records import changed
from jaxswap.core.status import Status, first_of
from jaxswap.core.tiles import standard_size
from jaxswap.curves.curve import AnyCurve, check_curve, padded_curve
from jaxswap.engines.analytic import Option, option_of
from jaxswap.formulas import hagan
from jaxswap.formulas.sabr import check_parameter
from jaxswap.market.filling import Surface, trimmed
from jaxswap.market.market import Market, used_quotes
from jaxswap.models.sabr.model import SABRCube, at_zero_beta, is_zero, smile_at, smile_of, smile_vol
from jaxswap.numerics.minimise import Minimum
from jaxswap.products.batch import flat, padded_like, unpadded
from jaxswap.products.schedules import filled
from jaxswap.products.valuation import quoting


class CubeFit(Fit):
    """A fitted `SABRCube`, with residuals in the order of the market's `vol_labels`.

    `smiles` is the fit of each smile, in the order of `smile_labels` (expiry and tenor). `status`
    is that of the first smile that failed, if any did, and `steps` the most that any took.
    """

    smiles: Fit
    smile_labels: tuple[tuple[str, str], ...] = eqx.field(static=True)


def is_usable(fit: Fit) -> bool:
    """Whether a fit has converged or, if it is a cube's, every smile that failed has a stand-in."""
    if isinstance(fit, CubeFit):
        return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(fit.model))
    return not int(fit.status)


class _Plan(NamedTuple):
    """Quotes by their place in the market, with −1 for none. The first smile is also the padding.

    `members` are each smile's quotes and `centres` its at-the-money one. The `matrix` is filled
    from the quotes and then, for smiles that have no centre, from each smile's own level.
    """

    members: np.ndarray
    centres: np.ndarray
    positions: np.ndarray
    matrix: Surface
    smiles: Surface


def _plan(
    market: Market, used: np.ndarray, unknowns: int
) -> tuple[_Plan, list[list[int]], dict[str, Any]]:
    """The plan, each smile's quotes, and the shape of each of the cube's fields with no padding."""
    groups, centre, points = defaultdict(list), {}, market._points
    for k in np.flatnonzero(used).tolist():
        groups[points[k][:2]].append(k)
        if not points[k].offset_bp:
            centre[points[k][:2]] = k
    smiles = {node: places for node, places in groups.items() if len(places) >= unknowns}
    if not smiles:
        raise InputError(
            f"SABR needs a smile: {unknowns} or more strikes at one expiry and tenor; there is none"
        )
    width = -(-max(map(len, smiles.values())) // 4) * 4
    members = np.array([places + [-1] * (width - len(places)) for places in smiles.values()])
    centres, heads = np.array([centre.get(node, -1) for node in smiles]), members[:, 0]
    uncentred, count = np.flatnonzero(centres < 0), flat(market.quotes.swaptions).size
    matrix, shaped = (market._nodes.take(x) for x in ([*centre.values(), *heads[uncentred]], heads))
    rows = filled(np.arange(len(smiles)), standard_size(len(smiles), 16))
    plan = _Plan(
        members[rows],
        centres[rows],
        np.log([points[k].position[:2] for k in heads])[rows],
        matrix.surface(np.array([*centre.values(), *(count + uncentred)])),
        shaped.surface(np.arange(len(smiles))),
    )
    axes = ("expiries", "tenors", "smile_expiries", "smile_tenors")
    shapes: dict[str, Any] = {
        name: (n,) for name, n in zip(axes, matrix.shape + shaped.shape, strict=True)
    }
    shapes |= {"atm_vol": matrix.shape, **dict.fromkeys(("beta", "rho", "nu"), shaped.shape)}
    return plan, list(smiles.values()), shapes


def _in_use(market: Market, vols: Any, weights: Any) -> np.ndarray:
    """Which quotes the grids are laid out for. The wings' fit leaves out its own."""
    absent = np.zeros(len(market._points), bool)
    if not is_traced(weights):
        absent |= numbers("weights", weights) == 0
    if vols is not None and not is_traced(vols):
        absent |= np.isnan(numbers("vols", vols))
    return used_quotes(market) & ~(absent & [not point.offset_bp for point in market._points])


def calibrate_cube(
    market: Market,
    *,
    beta: Numbers | None = None,
    fit_beta: bool = False,
    shift: Numbers = 0.0,
    vols: Numbers | None = None,
    curve: AnyCurve | None = None,
    weights: Numbers = 1.0,
) -> CubeFit:
    """Fit a `SABRCube` to a market: each smile by `calibrate_smiles`, through its at-the-money vol.

    A converged fit reprices every at-the-money quote. A smile that fails takes the shape of the
    nearest that did not, and the fit is then not `converged`. Nor is it if the cube has no α at
    some quote, whose residual is then NaN.

    Args:
        beta: As in `calibrate_smiles`, with `fit_beta` and `shift`, but one number for all.
        vols: Normal vols in place of `market.quotes.values`. The fit is differentiable in them.
        curve: A curve in place of the market's, such as one from `market.bootstrap`.
        weights: For each quote within its smile. A weight of 0 or a NaN vol leaves a quote out,
            though an at-the-money one only if that argument is not traced.

    >>> fit = js.calibrate_cube(js.load_market(js.sample_path("market.toml")))
    >>> print(fit.message, fit.smile_labels[5], f"{fit.smiles.model.nu[5]:.3f}")
    converged ('10Y', '10Y') 0.235
    """
    require_type(market, Market, "a Market")
    curve = market.curve if curve is None else curve
    check_curve(curve)
    quoted = market.quotes
    quotes = Quotes(quoted.swaptions, quoted.values if vols is None else vols, weights=weights)
    levels: Any = {"beta": 0.5 * bool(fit_beta) if beta is None else beta, "shift": shift}
    for name, value in levels.items():
        levels[name] = single(name, value, float_dtype(quotes))
        check_parameter(name, levels[name])
    used = _in_use(market, vols, weights)
    plan, members, shapes = _plan(market, used, 3 + bool(fit_beta))
    inputs = (padded_curve(curve), flat_quotes(quotes), padded_like(used, quotes.swaptions))
    formula = hagan.ZERO_BETA if is_zero(levels["beta"]) and not fit_beta else "normal"
    origin = CubeOrigin(plan, *inputs, **levels, fit_beta=bool(fit_beta), formula=formula)
    fit, smiles, minima = _fit(origin)
    width = max(map(len, members))
    smiles = jax.tree.map(
        lambda x: x[: len(members), :width] if x.ndim > 1 else x[: len(members)], on_host(smiles)
    )
    result = CubeFit(
        trimmed(fit.model, **shapes),
        unpadded(fit.residuals, quotes.values.shape),
        fit.rmse,
        fit.status,
        fit.steps,
        smiles=jax.device_put(smiles),
        smile_labels=tuple(market._labels[places[0]][:2] for places in members),
    )
    return with_origin(result, changed(origin, minima=minima, status=fit.status))


class CubeOrigin(eqx.Module):
    """The `Origin` of a fit by `calibrate_cube`. Its models are padded."""

    plan: _Plan
    curve: AnyCurve
    quotes: Quotes
    used: np.ndarray
    beta: Array
    shift: Array
    fit_beta: bool = eqx.field(static=True)
    formula: str = eqx.field(static=True)
    minima: Minimum | None = None
    status: Any = None

    def _posed(self, curve: AnyCurve, vols: Array) -> "CubeOrigin":
        return changed(self, curve=curve, quotes=changed(self.quotes, values=vols), status=None)

    def for_pricing(self, cube: SABRCube) -> SABRCube:
        return at_zero_beta(cube) if self.formula == hagan.ZERO_BETA else cube

    def follow(self, curve: AnyCurve, vols: Array) -> SABRCube:
        return _cube(self._posed(curve, vols))[0]

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[SABRCube, Array]:
        """If a smile has a stand-in already, the refit may have one too."""
        fit = _fit(changed(self._posed(curve, vols), minima=None))[0]
        return self.for_pricing(fit.model), fit.converged | (self.status != int(Status.OK))


def _cube(origin: CubeOrigin) -> tuple[SABRCube, Fit, Minimum, Option, Array]:
    """With its smiles' fits and minima, the quoted options, and which lie under the floor."""
    origin = cast(origin, float_dtype(origin.curve, origin.quotes))
    plan, quotes, beta, shift = origin.plan, origin.quotes, origin.beta, origin.shift
    option = option_of(quoting(origin.curve, quotes.swaptions), quotes.swaptions)
    vols, heads = quotes.values, plan.members[:, 0]
    forward, expiry = option.forward[heads], option.expiry[heads]
    floored = ((beta > 0) | origin.fit_beta) & (option.strike + shift <= 0) & (quotes.weights > 0)
    quoted = QuotedSmile(
        forward,
        expiry,
        beta,
        shift,
        atm_vol=jnp.where(plan.centres < 0, jnp.nan, vols[plan.centres]),
        strikes=option.strike[plan.members],
        vols=jnp.where(plan.members < 0, jnp.nan, vols[plan.members]),
        weights=jnp.where(floored, 0, quotes.weights)[plan.members],
    )
    settings = smile_settings(origin.fit_beta)
    penalties = penalties_of(0.0, BASIS_POINT, vols.dtype)
    smiles, minima = fit_smiles(settings, origin.formula, None, quoted, penalties, origin.minima)
    # A smile with a strike under the floor is infeasible, yet its fit to the others is of use.
    sound, cut = smiles.converged, (floored[plan.members] & (plan.members >= 0)).any(axis=1)
    status = jnp.where(sound & cut, int(Status.INFEASIBLE), smiles.status)
    smiles = changed(smiles, model=changed(smiles.model, formula="normal"), status=status)
    distance = jnp.abs(plan.positions[:, None] - plan.positions[None]).sum(axis=2)
    nearest = jnp.argmin(jnp.where(sound[None], distance, jnp.inf), axis=1)
    levels = hagan.atm_normal_vol(smile_at(smiles.model, forward, expiry))[nearest]
    fitted = jnp.stack([smiles.model.beta, smiles.model.rho, smiles.model.nu], axis=1)
    grids = jnp.unstack(plan.smiles.of(jnp.where(sound.any(), fitted[nearest], jnp.nan)), axis=2)
    cube = SABRCube(
        plan.matrix.expiries,
        plan.matrix.tenors,
        plan.matrix.of(jnp.concatenate([vols, levels])),
        shift=shift,
        smile_expiries=plan.smiles.expiries,
        smile_tenors=plan.smiles.tenors,
        **dict(zip(("beta", "rho", "nu"), grids, strict=True)),
    )
    return cube, smiles, minima, option, floored


@program(once=True)
def _fit(origin: CubeOrigin) -> tuple[Fit, Fit, Minimum]:
    cube, smiles, minima, option, floored = _cube(origin)
    quotes = cast(origin.quotes, cube.atm_vol.dtype)
    vols = quotes.values
    wanted = origin.used & (quotes.weights > 0) & ~jnp.isnan(vols) & ~floored
    smile = smile_of(origin.for_pricing(cube), option)
    residuals, rmse = compare(smile_vol(smile, option.strike, origin.formula), vols, wanted)
    status = smiles.status[jnp.argmin(smiles.converged)]
    sound_input = jnp.isfinite(cube.atm_vol).all() & (cube.atm_vol >= 0).all()
    rest = first_of((~sound_input, Status.INVALID_INPUT), (jnp.isnan(rmse), Status.INFEASIBLE))
    status = jnp.where(smiles.converged.all(), rest, status)
    return Fit(cube, residuals, rmse, status, smiles.steps.max()), smiles, minima
