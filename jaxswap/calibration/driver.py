"""The one driver that fits every model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxswap.calibration.fit import Fit
from jaxswap.calibration.parameters import Bounds, Layout, arrange
from jaxswap.calibration.quotes import Quotes
from jaxswap.calibration.targets import aim_at
from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.errors import InputError
from jaxswap.methods.method import Method
from jaxswap.numerics import minimise
from jaxswap.numerics.arrays import (
    Numbers,
    cast,
    float_dtype,
    is_traced,
    numbers,
    require,
    require_choice,
    require_non_negative,
)
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.numerics.least_squares import levenberg_marquardt
from jaxswap.numerics.status import Status, first_of
from jaxswap.pricing import choose_method
from jaxswap.products.valuation import check_product

_BASIS_POINT = 1e-4
# A tied factor's bounds are not a box for the optimiser, so a penalty this steep keeps them.
_WALL = 1e4
_DEFAULT_OPTIMIZER = levenberg_marquardt()


def _cauchy(z: Array) -> Array:
    small = z < 1e-4
    wide = jnp.where(small, 1, z)
    return jnp.where(small, 1 - z / 2 + z * z / 3 - z**3 / 4, jnp.log1p(wide) / wide)


# Each loss as a share of the squared error, for z = (error/scale)².
_LOSSES: dict[str, Callable[[Array], Array]] = {
    "squared": jnp.ones_like,
    "soft_l1": lambda z: 2 / (1 + jnp.sqrt(1 + z)),
    "cauchy": _cauchy,
}


class _Settings(NamedTuple):
    layout: Layout
    optimizer: Any
    loss: str
    scattered: int
    max_steps: int
    tolerance: float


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
    loss_scale: Numbers = _BASIS_POINT,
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
    dtype = float_dtype(model, curve, quotes)
    model = jax.tree.map(lambda x: dtype.type(x) if isinstance(x, float | int) else x, model)
    layout, limits = arrange(model, fixed, tied, bounds or {})
    knobs = {"smoothing": smoothing, "loss_scale": loss_scale}
    levels = {name: numbers(name, value, dtype) for name, value in knobs.items()}
    _check(quotes, levels, loss, max_steps, tolerance)
    scattered, others = _starts(model, starts)
    if max_steps is None:
        max_steps = 500 if optimizer is None else 5000
    optimizer = _DEFAULT_OPTIMIZER if optimizer is None else optimizer
    settings = _Settings(layout, optimizer, loss, scattered, int(max_steps), float(tolerance))
    return _fit(settings, method, *cast((model, others, curve, quotes, limits), dtype), **levels)


def _check(
    quotes: Quotes, levels: dict[str, Any], loss: str, max_steps: int | None, tolerance: float
) -> None:
    require_choice("loss", loss, list(_LOSSES))
    for name, level in levels.items():
        if level.ndim:
            raise InputError(f"{name} has shape {level.shape}; it must be a single number")
    require_non_negative("smoothing", levels["smoothing"])
    require("loss_scale", levels["loss_scale"], lambda s: s > 0, "finite and above 0")
    require_non_negative("max_steps", max_steps or 0)
    require_non_negative("tolerance", tolerance)
    given = (quotes.values, quotes.weights)
    if not is_traced(given) and not (~np.isnan(given[0]) & (np.asarray(given[1]) > 0)).any():
        raise InputError("every quote is missing or has weight 0, so there is nothing to fit")


def _starts(model: Any, starts: int | Sequence[Any]) -> tuple[int, list[Any]]:
    if isinstance(starts, int | np.integer):
        require("starts", starts, lambda n: n >= 1, "at least 1")
        return int(starts) - 1, []
    for k, other in enumerate(starts):
        shapes = [[np.shape(leaf) for leaf in jax.tree.leaves(m)] for m in (model, other)]
        if len({jax.tree.structure(m) for m in (model, other)}) > 1 or shapes[0] != shapes[1]:
            raise InputError(f"starts[{k}] must have the model's type and parameter shapes")
    return 0, list(starts)


def _best(problem: minimise.Problem, starts: list[Array], settings: _Settings) -> minimise.Minimum:
    def search(start: Array) -> minimise.Minimum:
        return minimise.search(
            problem, start, settings.optimizer, settings.max_steps, settings.tolerance
        )

    if len(starts) == 1:
        return search(starts[0])
    found = jax.vmap(search)(jnp.stack(starts))
    # A search that converged wins a tie with one that came as low but cannot vouch for it.
    rank = jnp.where(found.status == int(Status.OK), found.cost, found.cost * 1.001 + 1e-8)
    choice = jnp.argmin(jnp.where(found.status == int(Status.INVALID_INPUT), jnp.inf, rank))
    return jax.tree.map(lambda x: x[choice], found)


@jax.jit(static_argnums=0)
def _fit(
    settings: _Settings,
    method: Method,
    model: Any,
    others: list[Any],
    curve: AnyCurve,
    quotes: Quotes,
    bounds: Bounds,
    smoothing: Array,
    loss_scale: Array,
) -> Fit:
    layout, targets = settings.layout, aim_at(quotes, method, model, curve)

    def residuals(x: Array, args: Any) -> tuple[Array, Array]:
        method, model, curve, targets, bounds, smoothing, loss_scale = args
        trial, jumps, excess = layout.decode(x, model, bounds)
        vols = targets.model_vols(method, trial, curve)
        priced = ~jnp.isnan(vols)
        error = jnp.where(priced & (targets.weights > 0), jnp.nan_to_num(vols) - targets.vols, 0)
        share = targets.weights * _LOSSES[settings.loss]((error / loss_scale) ** 2)
        misfit = safe_sqrt(share) * error / _BASIS_POINT
        misfit = jnp.where(priced | (targets.weights == 0), misfit, jnp.nan)
        return jnp.concatenate([misfit.ravel(), safe_sqrt(smoothing) * jumps, _WALL * excess]), vols

    eps = float(jnp.finfo(quotes.values.dtype).eps)
    args = (method, model, curve, targets, bounds, smoothing, loss_scale)
    problem = minimise.Problem(
        residuals, args, *layout.box(model, bounds), rounding=2e4 * eps, enough=1e-4 + 2e5 * eps
    )
    starts = [layout.encode(model, seed) for seed in range(settings.scattered + 1)]
    minimum = _best(problem, starts + [layout.encode(other) for other in others], settings)
    x, vols = minimise.differentiable(problem, minimum)

    fitted = vols
    if quotes.kind == "price":
        fitted = targets.price(vols, quotes.swaptions.payer)
    known = jnp.isfinite(fitted + quotes.values)
    scale = quotes.swaptions.notional if quotes.kind == "price" else 1
    errors = jnp.where(known, scale * jnp.nan_to_num(fitted) - quotes.values, 0)
    count = targets.wanted.sum(dtype=errors.dtype)
    rmse = safe_sqrt(jnp.where(targets.wanted, errors**2, 0).sum() / jnp.maximum(count, 1))
    unusable = targets.invalid.any() | (count == 0) | ~(smoothing >= 0)
    unusable |= (problem.lower > problem.upper).any()
    # A price that has underflowed to zero has no vol, and no gradient to lead the search back.
    lost = ((targets.weights > 0) & (vols == 0) & (targets.vols > 0)).any()
    status = first_of(
        (unusable, Status.INVALID_INPUT),
        (targets.infeasible.any(), Status.INFEASIBLE),
        (lost & (minimum.status == int(Status.OK)), Status.STALLED),
    )
    return Fit(
        model=layout.decode(x, model, bounds)[0],
        residuals=jnp.where(known, errors, jnp.nan),
        rmse=jnp.where((count > 0) & (known | ~targets.wanted).all(), rmse, jnp.nan),
        status=jnp.where(status == int(Status.OK), minimum.status, status),
        steps=minimum.steps,
    )
