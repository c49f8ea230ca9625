"""A `SABRCube` from a market's quotes."""

import dataclasses
from collections import defaultdict
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.calibration.fit import Fit
from jaxswap.calibration.quotes import Quotes
from jaxswap.calibration.search import compare
from jaxswap.calibration.smiles import calibrate_smiles
from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.display import Sheet
from jaxswap.errors import InputError
from jaxswap.formulas import hagan
from jaxswap.formulas.sabr import check_parameter
from jaxswap.market.filling import Filling, filling_of, tenor_columns
from jaxswap.market.market import Market
from jaxswap.methods.analytic import option_of
from jaxswap.models.sabr import SABRCube, smile_vol
from jaxswap.numerics.arrays import Numbers, float_dtype, is_traced, numbers
from jaxswap.numerics.programs import program
from jaxswap.numerics.status import Status, first_of
from jaxswap.products.valuation import check_product, quoting


class CubeFit(Fit):
    """A fitted `SABRCube`, with residuals in the order of the market's `vol_labels`.

    `smiles` is the fit of each smile, in the order of `smile_labels` (expiry and tenor). `status`
    is that of the first smile that failed, if any did, and `steps` the most that any took.
    """

    smiles: Fit
    smile_labels: tuple[tuple[str, str], ...] = eqx.field(static=True)

    @property
    def _usable(self) -> bool:
        """Whether every smile that failed has a stand-in."""
        return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(self.model))

    def _sheets(self) -> list[Sheet]:
        if not self._concrete or self.status.ndim:
            return super()._sheets()
        smiles, forms = self.smiles, {"alpha": ".6f", "beta": ".2f", "rho": "+.4f", "nu": ".4f"}
        columns = {"smile": list(map(" x ".join, self.smile_labels))}
        for name, form in forms.items():
            columns[name] = [format(x, form) for x in np.asarray(getattr(smiles.model, name))]
        columns["RMSE (bp)"] = [f"{1e4 * x:.3f}" for x in np.asarray(smiles.rmse)]
        if np.asarray(smiles.status).any():
            columns["status"] = [text.split(";")[0].split(":")[0] for text in smiles.message]
        title = f"Each smile, with a shift of {float(self.model.shift):g}"
        return [Sheet(title, list(columns), list(zip(*columns.values(), strict=True)))]


class _Grid(NamedTuple):
    """A grid's axes, and how to fill it from a list of values."""

    expiries: np.ndarray
    tenors: np.ndarray
    filling: Filling
    columns: np.ndarray

    def of(self, values: Array) -> Array:
        return self.filling.apply(values)[:, self.columns]


class _Plan(NamedTuple):
    """Quotes by their place in the market, with −1 for none.

    `members` are each smile's quotes and `centres` its at-the-money one. `levels` lists those of
    the matrix, where it also draws on each smile that is `uncentred`.
    """

    members: np.ndarray
    centres: np.ndarray
    levels: np.ndarray
    uncentred: np.ndarray
    positions: np.ndarray
    matrix: _Grid
    smiles: _Grid


def _grid(market: Market, places: list[int]) -> _Grid:
    rows, lengths = market._positions([market._points[k] for k in places])
    expiries, tenors = (np.unique(x) for x in rows.T[:2])
    lengths, columns = tenor_columns(tenors, rows, lengths)
    return _Grid(expiries, lengths, filling_of(rows[:, :2], (expiries, tenors)), columns)


def _plan(market: Market, used: np.ndarray, unknowns: int) -> tuple[_Plan, list[tuple[str, str]]]:
    nodes, centre = defaultdict(list), {}
    for k, point in enumerate(market._points):
        if used[k]:
            nodes[point[:2]].append(k)
            if not point.offset_bp:
                centre[point[:2]] = k
    smiles = {node: places for node, places in nodes.items() if len(places) >= unknowns}
    if not smiles:
        raise InputError(
            f"SABR needs a smile: {unknowns} or more strikes at one expiry and tenor; there is none"
        )
    width = max(map(len, smiles.values()))
    members = np.array([places + [-1] * (width - len(places)) for places in smiles.values()])
    centres = np.array([centre.get(node, -1) for node in smiles])
    levels, uncentred, heads = list(centre.values()), np.flatnonzero(centres < 0), members[:, 0]
    plan = _Plan(
        members,
        centres,
        np.array(levels, int),
        uncentred,
        np.log([market._points[k].position[:2] for k in heads]),
        _grid(market, [*levels, *heads[uncentred]]),
        _grid(market, list(heads)),
    )
    return plan, [(str(expiry), str(tenor)) for expiry, tenor in smiles]


def _in_use(market: Market, vols: Any, weights: Any) -> np.ndarray:
    """Which quotes the grids are laid out for. The wings' fit leaves out its own."""
    absent = np.zeros(len(market._points), bool)
    if not is_traced(weights):
        absent |= numbers("weights", weights) == 0
    if vols is not None and not is_traced(vols):
        absent |= np.isnan(numbers("vols", vols))
    return market._used & ~(absent & [not point.offset_bp for point in market._points])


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
    check_product(market, Market, "a Market")
    curve = market.curve if curve is None else curve
    check_curve(curve)
    given = market.quotes
    quotes = Quotes(given.swaptions, given.values if vols is None else vols, weights=weights)
    levels: Any = {"beta": 0.5 * bool(fit_beta) if beta is None else beta, "shift": shift}
    for name, value in levels.items():
        levels[name] = level = numbers(name, value, float_dtype(quotes))
        if level.ndim:
            raise InputError(f"{name} has shape {level.shape}; it must be a single number")
        check_parameter(name, level)
    used = _in_use(market, vols, weights)
    plan, labels = _plan(market, used, 3 + bool(fit_beta))
    origin = CubeOrigin(plan, curve, quotes, used, **levels, fit_beta=bool(fit_beta))
    fit, smiles = _fit(plan, curve, quotes, used, fit_beta=bool(fit_beta), **levels)
    fields = (fit.model, fit.residuals, fit.rmse, fit.status, fit.steps)
    return CubeFit(*fields, smiles=smiles, smile_labels=tuple(labels), _origin=origin)


class CubeOrigin(eqx.Module):
    """The problem that a `CubeFit` solves, so that it can be posed on another curve and vols."""

    plan: _Plan
    curve: AnyCurve
    quotes: Quotes
    used: np.ndarray
    beta: Array
    shift: Array
    fit_beta: bool = eqx.field(static=True)

    def refit(self, curve: AnyCurve, vols: Array) -> Fit:
        quotes = Quotes(self.quotes.swaptions, vols, weights=self.quotes.weights)
        return _fit(self.plan, curve, quotes, self.used, self.beta, self.shift, self.fit_beta)[0]


@program("fit_beta")
def _fit(
    plan: Any,
    curve: AnyCurve,
    quotes: Quotes,
    used: Array,
    beta: Array,
    shift: Array,
    fit_beta: bool,
) -> tuple[Fit, Fit]:
    option = option_of(quoting(curve, quotes.swaptions), quotes.swaptions)
    vols, heads = quotes.values, plan.members[:, 0]
    forward, expiry = option.forward[heads], option.expiry[heads]
    floored = ((beta > 0) | fit_beta) & (option.strike + shift <= 0) & (quotes.weights > 0)
    smiles = calibrate_smiles(
        forward,
        option.strike[plan.members],
        expiry,
        jnp.where(plan.members < 0, jnp.nan, vols[plan.members]),
        beta=beta,
        fit_beta=fit_beta,
        shift=shift,
        atm_vol=jnp.where(plan.centres < 0, jnp.nan, vols[plan.centres]),
        weights=jnp.where(floored, 0, quotes.weights)[plan.members],
    )
    # A smile with a strike under the floor is infeasible, yet its fit to the others is of use.
    sound, cut = smiles.converged, (floored[plan.members] & (plan.members >= 0)).any(axis=1)
    status = jnp.where(sound & cut, int(Status.INFEASIBLE), smiles.status)
    smiles = dataclasses.replace(smiles, status=status)
    distance = jnp.abs(plan.positions[:, None] - plan.positions[None]).sum(axis=2)
    nearest = jnp.argmin(jnp.where(sound[None], distance, jnp.inf), axis=1)
    own_level = hagan.vol(smiles.model._at(forward, expiry), forward, "normal")[nearest]
    shapes = {
        name: plan.smiles.of(jnp.where(sound.any(), getattr(smiles.model, name)[nearest], jnp.nan))
        for name in ("beta", "rho", "nu")
    }
    cube = SABRCube(
        plan.matrix.expiries,
        plan.matrix.tenors,
        plan.matrix.of(jnp.concatenate([vols[plan.levels], own_level[plan.uncentred]])),
        shift=shift,
        smile_expiries=plan.smiles.expiries,
        smile_tenors=plan.smiles.tenors,
        **shapes,
    )
    wanted = used & (quotes.weights > 0) & ~jnp.isnan(vols) & ~floored
    residuals, rmse = compare(smile_vol(cube._smile(option), option.strike, "normal"), vols, wanted)
    status = smiles.status[jnp.argmin(smiles.converged)]
    sound_input = jnp.isfinite(cube.atm_vol).all() & (cube.atm_vol >= 0).all()
    rest = first_of((~sound_input, Status.INVALID_INPUT), (jnp.isnan(rmse), Status.INFEASIBLE))
    status = jnp.where(smiles.converged.all(), rest, status)
    return Fit(cube, residuals, rmse, status, smiles.steps.max()), smiles
