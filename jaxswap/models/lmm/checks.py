"""Checks of a market model's parameters. Bad ones raise if concrete, and are masked if traced."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxswap.core.arrays import (
    cast,
    check_unit,
    is_traced,
    numbers,
    on_device,
    require,
    require_increasing,
    require_non_negative,
    screened,
)
from jaxswap.core.errors import InputError
from jaxswap.curves.curve import AnyCurve, discounting
from jaxswap.models.gaussian.factors import correlation_slack
from jaxswap.models.gaussian.model import check_correlation
from jaxswap.models.lmm.correlations import CorrelationForm, reduced, require_reducible
from jaxswap.models.lmm.grid import Diffusion, Today
from jaxswap.models.lmm.vols import Form, VolForm
from jaxswap.numerics.piecewise import Piecewise
from jaxswap.numerics.spectral import rounding

_LARGEST_VOL = 5.0


def _slack(count: int, dtype: Any) -> float:
    return correlation_slack(dtype) + rounding(count, dtype)


def _shaped(name: str, value: Any, shapes: list[tuple[int, ...]], others: str = "") -> Any:
    if isinstance(value, Form | Piecewise):
        actual = f"is a {type(value).__name__}"
    elif (array := numbers(name, value)).shape in shapes:
        return array
    else:
        actual = f"has shape {array.shape}"
    allowed = " or ".join(map(str, shapes[1:]))
    raise InputError(
        f"{name} {actual}; with {shapes[1][0]} forwards it must be a number or have shape "
        f"{allowed}{others}"
    )


def checked_times(times: Any) -> Any:
    grid = numbers("times", times)
    if grid.ndim != 1 or grid.size < 2:
        raise InputError(f"times has shape {grid.shape}; it must list 0 and each period's end")
    require("times", grid[:1], lambda t: t == 0, "0")
    require_increasing("times", grid)
    return grid


def checked_vol(vol: Any, count: int, dtype: Any) -> Any:
    if isinstance(vol, VolForm):
        vol._require_size(count)
        if not is_traced(vol):
            check_unit("the level of vol", vol._level(), _LARGEST_VOL)
        return cast(vol, dtype)
    levels = _shaped(
        "vol", vol, [(), (count,), (count, count)], ", or be a SeparableVol or AbcdVol"
    )
    require_non_negative("vol", levels)
    check_unit("vol", levels, _LARGEST_VOL)
    return on_device(levels, dtype)


def checked_shift(shift: Any, times: Any, dtype: Any) -> Array:
    levels = _shaped("shift", shift, [(), (len(times) - 1,)])
    require("shift", levels)
    if not is_traced(times):
        accrual = np.diff(times) if levels.ndim else np.diff(times).max()
        allowed = "a decimal of at most 1 over its period's length, or bonds could turn negative"
        require("shift", levels, lambda d: d * accrual <= 1, allowed)
    return on_device(levels, dtype)


def checked_correlation(correlation: Any, times: Any, rank: Any, dtype: Any) -> Any:
    count = len(times) - 1
    is_integer = isinstance(rank, int | np.integer) and not isinstance(rank, bool)
    if rank is not None and not (is_integer and 1 <= rank <= count):
        raise InputError(f"rank is {rank!r:.60}; it must be a whole number from 1 to {count}")
    if isinstance(correlation, CorrelationForm):
        correlation._require_size(count)
        kept: Any = cast(correlation, dtype)
        if is_traced(correlation, times):
            return kept
        matrix = jax.tree.map(np.asarray, correlation)._table(times)
    else:
        forms = ", or be an ExponentialCorrelation or SchoenmakersCoffey"
        shaped = _shaped("correlation", correlation, [(), (count, count)], forms)
        kept = on_device(shaped, dtype)
        if is_traced(shaped):
            return kept
        if shaped.ndim == 0:
            require("correlation", shaped, lambda r: abs(r) <= 1, "between -1 and 1")
        matrix = shaped if shaped.ndim else np.where(np.eye(count, dtype=bool), 1, shaped)
        check_correlation(matrix, _slack(count, dtype))
    if rank is not None and rank < count:
        require_reducible(matrix.astype(dtype), rank)
    return kept


def _in_range(times: Array, vol: Any, correlation: Any) -> Array:
    everything = jnp.concatenate([x.ravel() for x in jax.tree.leaves((times, vol, correlation))])
    valid = jnp.isfinite(everything).all() & (times[0] == 0) & (jnp.diff(times) > 0).all()
    valid &= vol._in_range() if isinstance(vol, Form) else (vol >= 0).all()
    if isinstance(correlation, Form):
        return valid & correlation._in_range()
    slack = _slack(len(times) - 1, times.dtype) * jnp.eye(len(times) - 1, dtype=times.dtype)
    return valid & jnp.isfinite(jnp.linalg.cholesky(_table(correlation, times) + slack)).all()


def _table(correlation: Any, times: Array) -> Array:
    if isinstance(correlation, Form):
        return correlation._table(times)
    return jnp.where(np.eye(len(times) - 1, dtype=bool), 1, 0.5 * (correlation + correlation.T))


def diffusion_of(
    times: Array, vol: Any, correlation: Any, rank: int | None
) -> tuple[Diffusion, Bool[Array, ""]]:
    """The tables of vols and correlations, and whether they are valid; if not, dummies."""
    valid, count = _in_range(*jax.lax.stop_gradient((times, vol, correlation))), len(times) - 1
    times = jnp.where(valid, jax.lax.stop_gradient(times), np.arange(count + 1, dtype=times.dtype))
    vol, correlation = jax.tree.map(lambda x: jnp.where(valid, x, 0.5), (vol, correlation))
    table = vol._table(times) if isinstance(vol, Form) else jnp.broadcast_to(vol, (count, count))
    matrix = _table(correlation, times)
    if rank is not None and rank < count:
        matrix, is_reducible = reduced(matrix, rank)
        valid &= is_reducible
    return Diffusion(times, jnp.triu(table), matrix), valid


def today_of(times: Array, shift: Array, curve: AnyCurve) -> tuple[Today, Bool[Array, ""]]:
    """Today's forwards, and whether each is above minus its shift; if not, dummies."""
    (curve, shift), valid = screened((discounting(curve), shift))
    discount, accrual = curve.discount(times), jnp.diff(times)
    valid &= (discount > 0).all()
    discount = jnp.where(valid, discount, 1)
    growth = discount[:-1] / discount[1:]
    forwards = (growth - 1) / accrual
    valid &= ((forwards + shift > 0) & (shift * accrual <= 1 + rounding(1, times.dtype))).all()
    elasticity = jnp.where(valid, accrual * (forwards + shift) / growth, 0.01)
    return Today(discount, forwards, elasticity * growth / accrual, elasticity), valid


def require_above_floor(times: Any, shift: Any, curve: AnyCurve) -> None:
    """Refuse concrete inputs on which a shifted forward is not positive."""
    curve = discounting(curve)
    if is_traced(times, shift, curve):
        return
    times = np.asarray(times)
    if not (np.isfinite(times).all() and times[0] == 0 and (np.diff(times) > 0).all()):
        return
    with jax.ensure_compile_time_eval():
        discount = np.asarray(curve.discount(times))
    with np.errstate(all="ignore"):
        forwards = (discount[:-1] / discount[1:] - 1) / np.diff(times)
    floor = -np.broadcast_to(np.asarray(shift), forwards.shape)
    if (forwards <= floor).any():
        k = int(np.nanargmin(forwards - floor))
        raise InputError(
            f"forward {k}, from {times[k]:g} to {times[k + 1]:g} years, is {forwards[k]:.6g} and "
            f"its shift is {-floor[k]:.6g}; the shift must be above {-forwards[k] + 0:.6g}"
        )
