"""Fitting a model that makes its own curve to a given one."""

from collections.abc import Iterable, Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.calibration import search
from jaxswap.calibration.fit import Fit
from jaxswap.calibration.parameters import Bounds, arrange
from jaxswap.core.arrays import Numbers, cast, float_dtype, numbers, require_non_negative
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.curves.curve import AnyCurve, Curve, check_curve, discounting
from jaxswap.engines.model import AnyModel, makes_curve

_STARTS, _MAX_STEPS, _TOLERANCE = 16, 1000, 1e-9


def fit_to_curve(
    model: AnyModel,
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
    if not makes_curve(model):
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
    require_non_negative("times", dates)
    settings = search.settings_of(layout, None, "squared", _MAX_STEPS, _TOLERANCE)
    arguments = cast((model, target, limits), dtype)
    penalties = search.penalties_of(0.0, search.BASIS_POINT, dtype)
    return _fit(settings._replace(scattered=_STARTS - 1), *arguments, dates, penalties)


@program("settings")
def _fit(
    settings: search.Settings,
    model: AnyModel,
    curve: Curve,
    bounds: Bounds,
    times: Array,
    penalties: search.Penalties,
) -> Fit:
    times = jax.lax.stop_gradient(times)
    rates, every = curve.zero_rate(times), jnp.ones(times.shape, bool)
    usable = jnp.isfinite(rates)
    goal = search.goal_of(jnp.where(usable, rates, 0), jnp.ones_like(rates), every, usable, ~every)
    model, fitted, status, minimum = search.fit_vols(
        settings, lambda trial, t: trial.curve.zero_rate(t), times, goal, [model], bounds, penalties
    )
    return Fit(model, *search.compare(fitted, rates, every), status, minimum.steps)
