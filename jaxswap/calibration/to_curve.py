"""Fitting a model that makes its own curve to a given one."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.calibration.fit import Fit
from jaxswap.calibration.parameters import Bounds, Layout, arrange
from jaxswap.curves.curve import AnyCurve, Curve, check_curve, discounting
from jaxswap.errors import InputError
from jaxswap.numerics import minimise
from jaxswap.numerics.arrays import Numbers, cast, float_dtype, numbers, require
from jaxswap.numerics.elementary import safe_sqrt
from jaxswap.numerics.least_squares import levenberg_marquardt
from jaxswap.numerics.status import Status

_BASIS_POINT = 1e-4
_STARTS, _MAX_STEPS, _TOLERANCE = 16, 1000, 1e-9


def fit_to_curve(
    model: Any,
    curve: AnyCurve,
    *,
    times: Numbers | None = None,
    fixed: Iterable[str] = (),
    bounds: Mapping[str, tuple[Numbers | None, Numbers | None]] | None = None,
) -> Fit:
    """Fit `model.curve` to the zero rates of `curve` at `times`, by default its pillars.

    It is least squares, from the model's parameters and from others scattered around them, since
    there are several minima. `fixed`, `bounds` and the result are as in `calibrate`, with residuals
    in zero rate. A curve says little about vol, so it is best fixed.

    >>> target = js.Vasicek(0.02, 0.3, 0.04, 0.01).curve
    >>> start = js.Vasicek(0.03, 0.1, 0.03, 0.01)
    >>> fit = js.fit_to_curve(start, target, times=[1, 2, 5, 10, 30], fixed=["vol"])
    >>> print(fit.message, f"{fit.model.mean_reversion:.6f} {fit.model.long_rate:.6f}")
    converged 0.300000 0.040000
    """
    if not getattr(model, "_makes_curve", False):
        raise TypeError(f"{type(model).__name__} makes no curve of its own to fit")
    check_curve(curve)
    target, dtype = discounting(curve), float_dtype(model, curve, times)
    dates = numbers("times", target.times if times is None else times, dtype)
    layout, limits = arrange(model, fixed, (), bounds or {})
    free = sum(len(block.free) for block in layout.blocks)
    if dates.ndim != 1 or dates.size < free:
        raise InputError(
            f"times has shape {dates.shape}; pass a list of at least {free}, one a free parameter"
        )
    require("times", dates, lambda t: t >= 0, "finite and at least 0")
    return _fit(layout, *cast((model, target, limits), dtype), dates)


@jax.jit(static_argnums=0)
def _fit(layout: Layout, model: Any, curve: Curve, bounds: Bounds, times: Array) -> Fit:
    def residuals(x: Array, args: Any) -> tuple[Array, Array]:
        model, bounds, times, rates = args
        errors = layout.decode(x, model, bounds)[0].curve.zero_rate(times) - rates
        return errors * (len(times) ** -0.5 / _BASIS_POINT), errors

    times, eps = jax.lax.stop_gradient(times), float(jnp.finfo(times.dtype).eps)
    problem = minimise.Problem(
        residuals,
        (model, bounds, times, curve.zero_rate(times)),
        *layout.box(model, bounds),
        rounding=2e3 * eps,
        enough=1e-4 + 2e4 * eps,
    )
    found = jax.vmap(
        lambda start: minimise.search(problem, start, levenberg_marquardt(), _MAX_STEPS, _TOLERANCE)
    )(jnp.stack([layout.encode(model, seed) for seed in range(_STARTS)]))
    # A search that converged wins a tie with one that came as low but cannot vouch for it.
    rank = jnp.where(found.status == int(Status.OK), found.cost, found.cost * 1.001 + 1e-8)
    choice = jnp.argmin(jnp.where(jnp.isnan(rank), jnp.inf, rank))
    best = jax.tree.map(lambda x: x[choice], found)
    x, errors = minimise.differentiable(problem, best)
    square = (errors**2).mean()
    return Fit(
        model=layout.decode(x, model, bounds)[0],
        residuals=errors,
        rmse=jnp.where(jnp.isnan(square), jnp.nan, safe_sqrt(square)),
        status=best.status,
        steps=best.steps,
    )
