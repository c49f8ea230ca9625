"""The one driver that fits every model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import optax
from jaxtyping import Array

from jaxswap.calibration import search
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.parameters import Bounds, Layout, arrange
from jaxswap.calibration.quotes import Quotes
from jaxswap.calibration.targets import Targets, aim_at
from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.errors import InputError
from jaxswap.methods.method import Method, require_given_curve
from jaxswap.numerics.arrays import Numbers, cast, float_dtype, is_traced, require
from jaxswap.numerics.minimise import Problem
from jaxswap.numerics.programs import program
from jaxswap.pricing import choose_method, curve_for
from jaxswap.products.batch import changed
from jaxswap.products.valuation import check_product


def calibrate(
    model: Any,
    curve: AnyCurve,
    quotes: Quotes,
    *,
    fixed: Iterable[str] | Mapping[str, Numbers] = (),
    tied: Iterable[str] = (),
    bounds: Mapping[str, tuple[Numbers | None, Numbers | None]] | None = None,
    smoothing: Numbers = 0.0,
    loss: str = "squared",
    loss_scale: Numbers = search.BASIS_POINT,
    starts: int | Sequence[Any] = 1,
    method: Method | None = None,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    tolerance: float = 1e-9,
) -> Fit:
    """Fit `model`'s parameters to `quotes`, starting from their present values.

    It minimises the weighted mean of the squared errors in normal vol, in bp². It runs under `jit`
    and `vmap`, and a converged fit is differentiable, implicitly, in the curve, the quotes, their
    weights, the bounds and the fixed parameters.

    Args:
        fixed: Names of parameters to leave alone, or a mask for each name, as in
            `{"mean_reversion": [True, False]}`.
        tied: Parameters whose factors move together through time: vols in constant ratios to the
            first factor's, mean reversions at constant gaps. A factor's mask fixes its own.
        bounds: `(lower, upper)` by name, with None for no limit.
        smoothing: Adds this times the sum of squared jumps in piecewise parameters (of ln vol).
        loss: `"squared"`, or `"soft_l1"` or `"cauchy"` to discount errors beyond `loss_scale`.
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
    check_product(quotes, Quotes, "Quotes")
    method = choose_method(model, method)
    require_given_curve(model)
    curve = curve_for(model, curve)
    dtype = float_dtype(model, curve, quotes)
    model = jax.tree.map(lambda x: dtype.type(x) if isinstance(x, float | int) else x, model)
    layout, limits = arrange(model, fixed, tied, bounds or {})
    settings = search.settings_of(layout, optimizer, loss, max_steps, tolerance)
    penalties = search.penalties_of(smoothing, loss_scale, dtype)
    given = (quotes.values, quotes.weights)
    if not is_traced(given) and not (~np.isnan(given[0]) & (np.asarray(given[1]) > 0)).any():
        raise InputError("every quote is missing or has weight 0, so there is nothing to fit")
    scattered, others = _starts(model, starts)
    arguments = cast(([model, *others], curve, quotes, limits), dtype)
    fit = _fit(settings._replace(scattered=scattered), method, *arguments, penalties)
    origin = Origin(layout, loss, method, *arguments[1:], penalties)
    return changed(fit, _origin=origin)


class Origin(eqx.Module):
    """The problem that a `Fit` solves, so that it can be posed on another curve and other vols."""

    layout: Layout = eqx.field(static=True)
    loss: str = eqx.field(static=True)
    method: Method
    curve: AnyCurve
    quotes: Quotes
    bounds: Bounds
    penalties: search.Penalties

    def _posed(self, vols: Array) -> tuple[search.Settings, Quotes]:
        quotes = Quotes(self.quotes.swaptions, vols, weights=self.quotes.weights)
        return search.settings_of(self.layout, None, self.loss, None, 1e-11), quotes

    def problem(self, model: Any, curve: AnyCurve, vols: Array) -> Problem:
        settings, quotes = self._posed(vols)
        targets, goal = aim_at(quotes, self.method, model, curve)
        context = (targets, self.method, curve)
        return search.problem_of(
            settings, _vols_of, context, goal, model, self.bounds, self.penalties
        )

    def refit(self, model: Any, curve: AnyCurve, vols: Array) -> Fit:
        settings, quotes = self._posed(vols)
        return _fit(settings, self.method, [model], curve, quotes, self.bounds, self.penalties)


def _starts(model: Any, starts: int | Sequence[Any]) -> tuple[int, list[Any]]:
    if isinstance(starts, int | np.integer):
        require("starts", starts, lambda n: n >= 1, "at least 1")
        return int(starts) - 1, []
    for k, other in enumerate(starts):
        shapes = [[np.shape(leaf) for leaf in jax.tree.leaves(m)] for m in (model, other)]
        if len({jax.tree.structure(m) for m in (model, other)}) > 1 or shapes[0] != shapes[1]:
            raise InputError(f"starts[{k}] must have the model's type and parameter shapes")
    return 0, list(starts)


def _vols_of(model: Any, context: tuple[Targets, Method, AnyCurve]) -> Array:
    targets, method, curve = context
    return targets.model_vols(method, model, curve)


@program("settings")
def _fit(
    settings: search.Settings,
    method: Method,
    models: list[Any],
    curve: AnyCurve,
    quotes: Quotes,
    bounds: Bounds,
    penalties: search.Penalties,
) -> Fit:
    targets, goal = aim_at(quotes, method, models[0], curve)
    model, fitted, status, steps = search.fit_vols(
        settings, _vols_of, (targets, method, curve), goal, models, bounds, penalties
    )
    scale: Any = 1
    if quotes.kind == "price":
        fitted, scale = targets.price(fitted, quotes.swaptions.payer), quotes.swaptions.notional
    return Fit(model, *search.compare(fitted, quotes.values, goal.wanted, scale), status, steps)
