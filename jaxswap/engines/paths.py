"""Paths for users, and the mean of a payoff of their own."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from jaxswap.core.arrays import (
    Numbers,
    common_shape,
    concrete,
    float_dtype,
    numbers,
    require,
    require_increasing,
    require_non_negative,
    same_dtype,
)
from jaxswap.core.errors import InputError
from jaxswap.core.tiles import check_mesh
from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.engines.dynamics import CurveModel, RateModel
from jaxswap.engines.kinks import differentiable_once
from jaxswap.engines.monte_carlo import MonteCarlo
from jaxswap.engines.stepping import state_size, states_at, steps_between, with_breaks
from jaxswap.numerics.estimates import Control, Estimate, Outcome, average, scaled
from jaxswap.numerics.sampling import Sampler

Payoff = Callable[[Any], Any]


class _Simulation(NamedTuple):
    """`draw` takes a chunk's normals to its paths, which lie along the last axis of each array."""

    sampler: Sampler
    draw: Callable[[Array], Any]
    valid: Array


def simulate(model: Any, curve: AnyCurve | Numbers, times: Numbers, *, method: MonteCarlo) -> Any:
    """The model's paths at `times`: a named tuple of arrays with shape (paths, times, ...).

    A short-rate model gives `short_rate`, `discount` = exp(−∫r dt) and `state`, under the
    risk-neutral measure, and a market model `forwards` and `discount`. A model of one rate takes
    its forward in place of `curve`. Antithetic paths are neighbours. `times` cannot be traced.

    >>> method = js.MonteCarlo(jax.random.key(0), paths=4096)
    >>> paths = js.simulate(js.HullWhite(0.05, 0.01), js.Curve.flat(0.03), [1, 5], method=method)
    >>> print(paths.short_rate.shape, f"{paths.discount[:, 1].mean():.3f}")
    (4096, 2) 0.861
    """
    return _simulate(method, *_checked(model, curve, times, method))


@jax.jit(static_argnums=3)
def _simulate(method: MonteCarlo, model: Any, today: Any, dates: tuple[float, ...]) -> Any:
    sampler, draw, valid = _lay_out(method, model, today, dates)
    chunk = jax.checkpoint(lambda number: _masked(draw(sampler.normals(number)), valid))

    def by_path(x: Array) -> Array:
        pairs = x.reshape(*x.shape[:-1], sampler.sides, sampler.chunk)[
            ..., np.argsort(sampler.order)
        ]
        ordered = jnp.moveaxis(pairs, (-1, -2), (1, 2))
        return ordered.reshape(sampler.chunks * x.shape[-1], *x.shape[1:-1])[: sampler.paths]

    return jax.tree.map(by_path, jax.lax.map(chunk, jnp.arange(sampler.chunks, dtype=jnp.int32)))


def expectation(
    payoff: Payoff,
    model: Any,
    curve: AnyCurve | Numbers,
    times: Numbers,
    *,
    method: MonteCarlo,
    controls: Sequence[tuple[Payoff, Numbers]] = (),
    smooth: bool = False,
    mesh: Mesh | None = None,
) -> Estimate:
    """The mean of `payoff(path)` over the paths of `simulate`, which are never all held at once.

    `payoff` takes one path, whose arrays run over `times`, and returns a number or an array; it
    does its own discounting. `controls` lists pairs of such a function and its exact mean.

    Derivatives are taken path by path, in the model, the curve and whatever `payoff` closes over.
    They are right if the payoff is continuous. Second derivatives are refused unless you declare
    it `smooth`: free of kinks. Each call compiles anew, so put repeated ones under `jax.jit`.
    `mesh` shares the paths among its devices.

    >>> method = js.MonteCarlo(jax.random.key(0), paths=4096)
    >>> model, curve = js.HullWhite(0.05, 0.01), js.Curve.flat(0.03)
    >>> asian = lambda path: path.discount[-1] * jnp.maximum(path.short_rate.mean() - 0.03, 0)
    >>> print(f"{js.expectation(asian, model, curve, [1, 2, 3], method=method).value:.3f}")
    0.004
    """
    model, today, dates = _checked(model, curve, times, method)
    check_mesh(mesh)
    dtype = float_dtype(model, today)
    if not callable(payoff):
        raise TypeError(f"payoff is a {type(payoff).__name__}; it must be a function of one path")
    known = [_control(f"controls[{k}]", pair, dtype) for k, pair in enumerate(controls)]

    # A new function each time: a cached one would miss changes to what the payoff closes over.
    @jax.jit
    def run(method: MonteCarlo, model: Any, today: Any) -> Estimate:
        sampler, draw, valid = _lay_out(method, model, today, dates)

        def outcome(normals: Array) -> Outcome:
            # Only the payoff knows which of its results depend on which of several rates.
            paths = _masked(draw(normals), valid) if valid.ndim else draw(normals)
            values = _on_each("payoff", payoff, paths, dtype)
            extra = [Control(_on_each(n, f, paths, dtype), jnp.asarray(m)) for n, f, m in known]
            for (name, *_), (value, mean) in zip(known, extra, strict=True):
                common_shape(payoff=values[..., 0], **{name: value[..., 0], "its mean": mean})
            return values, extra

        return scaled(average(sampler, outcome), jnp.ones((), dtype), valid | (valid.ndim > 0))

    result = run(method._on(mesh), model, today)
    return result if smooth else jax.tree.map(differentiable_once, result)


def _control(name: str, pair: Any, dtype: Any) -> tuple[str, Payoff, Any]:
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and callable(pair[0])):
        raise InputError(f"{name} must be a pair: a function of one path, and its mean")
    mean = numbers(f"the mean of {name}", pair[1], dtype)
    require(f"the mean of {name}", mean)
    return name, pair[0], mean


def _on_each(name: str, function: Payoff, paths: Any, dtype: Any) -> Array:
    def on_one(path: Any) -> Array:
        return jnp.asarray(numbers(f"the result of {name}", function(path), dtype))

    return jax.vmap(on_one, in_axes=-1, out_axes=-1)(paths)


def _masked(paths: Any, valid: Array) -> Any:
    return jax.tree.map(lambda x: jnp.where(valid[..., None], x, jnp.nan), paths)


def _checked(model: Any, today: Any, times: Numbers, method: Any) -> tuple[Any, Any, Any]:
    if not isinstance(method, MonteCarlo):
        raise TypeError(f"method is {method!r}; it must be js.MonteCarlo(key)")
    if not isinstance(model, CurveModel | RateModel):
        raise TypeError(f"{type(model).__name__} has no paths to simulate")
    if isinstance(model, RateModel):
        today = numbers("forward", today, float_dtype(model, today))
        require("forward", today)
    else:
        check_curve(today)
        today = model._checked_curve(today)
    dates = concrete("times", times)
    if dates.ndim != 1 or dates.size == 0:
        raise InputError(f"times has shape {dates.shape}; it must be a list, not empty")
    require_non_negative("times", dates)
    require_increasing("times", dates)
    model._require_in_range("times", dates)
    return model, today, tuple(dates.tolist())


def _lay_out(method: MonteCarlo, model: Any, today: Any, dates: tuple[float, ...]) -> _Simulation:
    """Cut each gap between dates into equal steps, none longer than the method's own."""
    dtype = float_dtype(model, today)
    dynamics = method._dynamics(*same_dtype(model, today))
    dynamics = dynamics.under(method.measure, jnp.asarray(dates[-1], dtype))
    longest = (dates[-1] or 1) / (method.steps or dynamics.default_steps)
    cuts = [
        np.linspace(start, end, max(1, int(np.ceil((end - start) / longest - 1e-9))) + 1)[1:]
        for start, end in zip((0.0, *dates), dates, strict=False)
    ]
    times = with_breaks(dynamics, jnp.asarray(np.concatenate([[0.0], *cuts]), dtype))
    wanted = jnp.asarray(dates, dtype)
    steps, observe = steps_between(dynamics, times), dynamics.observer(wanted)
    index = jnp.searchsorted(times, wanted, method="compare_all")

    def draw(normals: Array) -> Any:
        return observe(states_at(dynamics, steps, normals, index))

    width = len(dates) * state_size(dynamics)
    return _Simulation(method._sampler(dynamics, times, width), draw, dynamics.valid)
