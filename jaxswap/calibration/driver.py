"""The one driver that fits every model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.calibration import search
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.joint import JointQuotes, aim_at_all, gathered
from jaxswap.calibration.losses import Loss, OwnLoss, checked_loss
from jaxswap.calibration.parameters import Bounds, Layout, arrange
from jaxswap.calibration.quotes import Quotes, flat_quotes
from jaxswap.calibration.targets import Targets, aim_at
from jaxswap.core.arrays import Numbers, cast, float_dtype, is_traced, on_host, require
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.core.records import changed
from jaxswap.curves.curve import AnyCurve, check_curve, padded_curve
from jaxswap.engines.method import Method, tile_size
from jaxswap.engines.model import AnyModel, curve_for, makes_curve, varies_by_option
from jaxswap.numerics.minimise import Curvature, Minimum, Problem, curvature_at, implicit_minimum
from jaxswap.pricing.registry import choose_method
from jaxswap.products.batch import unpadded

if TYPE_CHECKING:
    import optax


def calibrate(
    model: AnyModel,
    curve: AnyCurve,
    quotes: Quotes | Sequence[Quotes],
    *,
    fixed: Iterable[str] | Mapping[str, Numbers] = (),
    tied: Iterable[str] = (),
    bounds: Mapping[str, tuple[Numbers | None, Numbers | None]] | None = None,
    smoothing: Numbers = 0.0,
    loss: Loss = "squared",
    loss_scale: Numbers = search.BASIS_POINT,
    starts: int | Sequence[Any] = 1,
    method: Method | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    max_steps: int | None = None,
    tolerance: float = 1e-9,
) -> Fit:
    """Fit `model`'s parameters to `quotes`, starting from their present values.

    It minimises the weighted mean of the squared errors in normal vol, in bp². It runs under `jit`
    and `vmap`, and a converged fit is differentiable, implicitly, in the curve, the quotes, their
    weights, the bounds and the fixed parameters. `quotes` may be a list, such as one of swaptions
    and one of caps; the residuals are then one list too.

    Args:
        fixed: Names of parameters to leave alone, or a mask for each name, as in
            `{"mean_reversion": [True, False]}`.
        tied: Parameters whose factors move together through time: vols in constant ratios to the
            first factor's, mean reversions at constant gaps. A factor's mask fixes its own.
        bounds: `(lower, upper)` by name, with None for no limit.
        smoothing: Adds this times the sum of squared jumps in piecewise parameters (of ln vol).
        loss: `"squared"`, or `"soft_l1"` or `"cauchy"` to discount errors beyond `loss_scale`.
            Or a function from the errors, model less market in units of `loss_scale` and in the
            quotes' shape, to the loss of each. That is never negative, and is 0 for no error.
        starts: How many starting points to try at once, scattered around the model; or a list of
            further models to start from. The best fit is returned.
        method: The pricing method; by default the model's own.
        optimizer: Any optax optimiser; by default `levenberg_marquardt()`.
        max_steps: By default 500, or 5,000 with an `optimizer`.
        tolerance: Stop once the errors are this near orthogonal to each parameter's effect on them.

    >>> curve, grid = js.Curve.flat(0.03), js.swaptions([[1.0], [5.0]], [2, 10], offset=0.0)
    >>> quotes = js.Quotes.from_prices(grid, js.price(js.HullWhite(0.04, 0.009), curve, grid))
    >>> fit = js.calibrate(js.HullWhite(0.2, 0.02), curve, quotes)
    >>> print(fit.message, f"{fit.model.mean_reversion:.9f} {fit.model.vol:.9f}")
    converged 0.040000000 0.009000000
    """
    check_curve(curve)
    problem, places = gathered(quotes, model, method)
    method = choose_method(model, method)
    if makes_curve(model):
        raise InputError(
            f"{type(model).__name__} cannot be fitted to swaptions, since its curve would move: "
            "use fit_to_curve, or calibrate a model that takes the curve as given"
        )
    curve = curve_for(model, curve)
    dtype = float_dtype(model, curve, problem)
    model = jax.tree.map(lambda x: dtype.type(x) if isinstance(x, float | int) else x, model)
    layout, limits = arrange(model, fixed, tied, bounds or {})
    shape = quotes.values.shape if isinstance(quotes, Quotes) else (len(places),)
    rows = places if isinstance(problem, JointQuotes) else range(problem.values.size)
    checked = checked_loss(loss, shape, rows, dtype)
    settings = search.settings_of(layout, optimizer, checked, max_steps, tolerance)
    penalties = search.penalties_of(smoothing, loss_scale, dtype)
    quoted = (problem.values, problem.weights)
    if not is_traced(quoted) and not (~np.isnan(quoted[0]) & (np.asarray(quoted[1]) > 0)).any():
        raise InputError("every quote is missing or has weight 0, so there is nothing to fit")
    scattered, others = _starts(model, starts)
    # Padded, the same program serves a day with other quotes.
    if tile_size(method) and not varies_by_option(model):
        curve = padded_curve(curve)
        problem = flat_quotes(problem) if isinstance(problem, Quotes) else problem
    models, curve, problem, limits = cast(([model, *others], curve, problem, limits), dtype)
    inputs = (curve, problem, limits)
    fit, minimum = _fit(settings._replace(scattered=scattered), method, models, *inputs, penalties)
    origin = ModelOrigin(layout, checked, method, *inputs, penalties, fit.model, minimum)
    residuals = (
        on_host(fit.residuals)[places] if isinstance(problem, JointQuotes) else fit.residuals
    )
    residuals = unpadded(residuals, shape)
    return changed(fit, residuals=residuals, _origin=origin)


class ModelOrigin(eqx.Module):
    """The `Origin` of a fit by `calibrate`."""

    layout: Layout = eqx.field(static=True)
    loss: str | OwnLoss = eqx.field(static=True)
    method: Method
    curve: AnyCurve
    quotes: Quotes | JointQuotes
    bounds: Bounds
    penalties: search.Penalties
    model: AnyModel
    minimum: Minimum
    curvature: Curvature | None = None

    @property
    def _settings(self) -> search.Settings:
        return search.settings_of(self.layout, None, self.loss, None, 1e-11)

    def _problem(self, curve: AnyCurve, vols: Array) -> Problem:
        targets, goal = _aim(changed(self.quotes, values=vols), self.method, self.model, curve)
        context, terms = (targets, self.method, curve), (self.model, self.bounds, self.penalties)
        return search.problem_of(self._settings, _vols_of, context, goal, *terms)

    def follow(self, curve: AnyCurve, vols: Array, perturbation: Array | float = 0.0) -> AnyModel:
        """`perturbation` is added to the coordinates, to show how a value depends on each."""
        inverse = self.curvature and self.curvature.inverse
        x = implicit_minimum(self._problem(curve, vols), self.minimum, inverse)
        x += jnp.where(self.minimum.held, 0, perturbation)
        return self.layout.decode(x, self.model, self.bounds)[0]

    def refit(self, curve: AnyCurve, vols: Array) -> tuple[AnyModel, Array]:
        inputs = (curve, changed(self.quotes, values=vols), self.bounds, self.penalties)
        fit = _fit(self._settings, self.method, [self.model], *inputs)[0]
        return fit.model, fit.converged


@program()
def curvature_of(origin: ModelOrigin) -> Curvature:
    return curvature_at(origin._problem(origin.curve, origin.quotes.values), origin.minimum)


def _starts(model: AnyModel, starts: int | Sequence[Any]) -> tuple[int, list[Any]]:
    if isinstance(starts, int | np.integer):
        require("starts", starts, lambda n: n >= 1, "at least 1")
        return int(starts) - 1, []
    for k, other in enumerate(starts):
        shapes = [[np.shape(leaf) for leaf in jax.tree.leaves(m)] for m in (model, other)]
        if len({jax.tree.structure(m) for m in (model, other)}) > 1 or shapes[0] != shapes[1]:
            raise InputError(f"starts[{k}] must have the model's type and parameter shapes")
    return 0, list(starts)


def _aim(quotes: Any, method: Method, model: AnyModel, curve: AnyCurve) -> tuple[Any, search.Goal]:
    return (aim_at_all if isinstance(quotes, JointQuotes) else aim_at)(quotes, method, model, curve)


def _vols_of(model: AnyModel, context: tuple[Targets, Method, AnyCurve]) -> Array:
    targets, method, curve = context
    return targets.model_vols(method, model, curve)


@program("settings")
def _fit(
    settings: search.Settings,
    method: Method,
    models: list[Any],
    curve: AnyCurve,
    quotes: Quotes | JointQuotes,
    bounds: Bounds,
    penalties: search.Penalties,
) -> tuple[Fit, Minimum]:
    targets, goal = _aim(quotes, method, models[0], curve)
    model, fitted, status, minimum = search.fit_vols(
        settings, _vols_of, (targets, method, curve), goal, models, bounds, penalties
    )
    scale: Any = 1
    if quotes.kind == "price" and isinstance(quotes, JointQuotes):
        fitted, scale = targets.prices(fitted)
    elif quotes.kind == "price":
        assert isinstance(quotes, Quotes)
        fitted, scale = targets.price(fitted, quotes.swaptions.payer), quotes.swaptions.notional
    errors = search.compare(fitted, quotes.values, goal.wanted, scale)
    return Fit(model, *errors, status, minimum.steps), minimum
