"""Cheyette's Bermudans, by the steps of its second-order scheme taken backwards on a grid.

A step is half the drift, the noise, and the other half. Its grid lies just after the noise, and is
even in a = ln(1 + λx)/λ and in ln(1 + y/ȳ), where λ is skew over vol and ȳ is y with no skew. The
noise is then normal in a and leaves y alone, and the drift only says where to take its mean.
"""

import functools
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import as_indices
from jaxswap.core.errors import InputError
from jaxswap.core.records import changed
from jaxswap.engines.grid_induction import WIDEST, Dates, GridMethod, Problem, swap_values
from jaxswap.engines.zero_vol import Probe
from jaxswap.models.cheyette.model import Cheyette, local_vol_of
from jaxswap.models.cheyette.paths import LocalVol, State, Step, half_drift, step_of
from jaxswap.numerics.elementary import decay_integral, log1p_over
from jaxswap.numerics.even_grids import cubic_weights, normal_weights, weighted_mean
from jaxswap.numerics.quadrature import gauss_hermite
from jaxswap.numerics.small_matrices import add_up

_DEVIATIONS = 5.0
# The local vol is followed up and down by factors of at most e to this power.
_LARGEST_LOG = 3.5
# A step's axis is laid out for at least this share of the mean vol so far.
_LEAST_VOL_SHARE = 0.5
# No gap between dates has more steps than these many years would.
_LONGEST_GAP = 6


def _to_axis(tilt: Array, x: Array) -> Array:
    """ln(1 + λx)/λ. A state past the point where the vol is zero lies beyond the grid's end."""
    return x * log1p_over(jnp.where(tilt * x > -0.999, tilt * x, -0.999))


def _from_axis(tilt: Array, a: Array) -> Array:
    return decay_integral(-tilt, a)


class _Grid(NamedTuple):
    """A step and its grid. Each axis has a first node and a spacing."""

    step: Step
    tilt: Array
    y_scale: Array
    first: tuple[Array, Array]
    spacing: tuple[Array, Array]

    def at_end(self, nodes: tuple[int, int]) -> State:
        """Where each node is when the step ends."""
        a, b = (
            first + spacing * np.arange(n, dtype=first.dtype)
            for first, spacing, n in zip(self.first, self.spacing, nodes, strict=True)
        )
        x, y = jnp.meshgrid(_from_axis(self.tilt, a), self.y_scale * jnp.expm1(b), indexing="ij")
        return half_drift(State(x.ravel(), y.ravel(), *[jnp.zeros(x.size, x.dtype)] * 2), self.step)

    def continuation(self, values: Array, start: State) -> Array:
        """From the values on this grid to those of the states at the step's `start`."""
        step, state = self.step, half_drift(start, self.step)
        points, weights = (x.ravel().astype(values.dtype) for x in gauss_hermite(3, 1))
        exponent = step.deviation * (points - 0.5 * step.skew * step.deviation)
        shock = _from_axis(step.skew, exponent)[:, None] * (step.vol + step.skew * state.x)[None]
        a = (_to_axis(self.tilt, state.x[None] + shock) - self.first[0]) / self.spacing[0]
        centre = add_up(w * x for w, x in zip(weights, a, strict=True))
        variance = add_up(w * (x - centre) ** 2 for w, x in zip(weights, a, strict=True))
        place = (jnp.log1p(state.y / self.y_scale) - self.first[1]) / self.spacing[1]
        down, across = (
            normal_weights(centre, variance, len(values)),
            cubic_weights(place, len(values.T)),
        )
        return jnp.exp(-state.integral) * weighted_mean(values, down, across)


def _grid(
    model: LocalVol, start: Array, end: Array, longest: Array, nodes: tuple[int, int]
) -> _Grid:
    """`longest` is the loading of the last bond. A step that spans a knot has mean parameters."""
    knots, tiny = jnp.sort(model.knots), float(jnp.finfo(end.dtype).eps) ** 2
    lower, upper = jnp.pad(knots, (1, 0)), jnp.pad(knots, (0, 1), constant_values=jnp.inf)
    reversion, vol, skew = model.at(lower)
    before, after = (
        jnp.where(t > upper, upper, jnp.where(t > lower, t, lower)) - lower for t in (start, end)
    )
    share = (after - before) / jnp.where(end > start, end - start, 1)
    level, slope = jnp.sqrt(share @ vol**2 + tiny), share @ skew
    step = step_of(share @ reversion, level, slope, end - start)

    [[variance]], [[y_scale]] = (model.factors.covariance(t) for t in (end, 0.5 * (start + end)))
    half_width = _DEVIATIONS * jnp.sqrt(variance + tiny) + longest * variance
    # The state's range follows from the skew that it has met so far.
    past = after @ (skew * vol) / (after @ vol**2 + tiny)
    half_width *= _LARGEST_LOG / ((past * half_width) ** 8 + _LARGEST_LOG**8) ** 0.125
    lowest, highest = _from_axis(past, -half_width), _from_axis(past, half_width)
    # With next to no vol in this step, the least skew would bend the axis all the way.
    least = _LEAST_VOL_SHARE * jnp.sqrt(after @ vol**2 / jnp.where(end > 0, end, 1) + tiny)
    tilt = jnp.clip(slope / jnp.maximum(level, least), -0.99 / highest, -0.99 / lowest)
    spread = jnp.minimum(jnp.sqrt(36 * (after @ skew**2) + 0.01), 2 * _LARGEST_LOG)
    ends = [
        (_to_axis(tilt, x), jnp.log1p(jnp.exp(y)))
        for x, y in [(lowest, -spread), (highest, spread)]
    ]
    a, b = ((last - first) / (n - 1) for first, last, n in zip(*ends, nodes, strict=True))
    return _Grid(step, tilt, y_scale + tiny, ends[0], (a, b))


class CheyetteRollback(GridMethod):
    """Backward induction on a grid of Cheyette's two states, the default for its Bermudans.

    The grid has `nodes` in x and in y. There are `steps` a year, but no more between two dates
    than six years would have. It refines all three by half for a trade that needs it,
    and a warning names any for which that is not enough.

    >>> model, option = js.Cheyette(0.03, 0.008, 0.1), js.bermudan(range(1, 10), 1, 10, 0.04)
    >>> print(f"{1e4 * js.price(model, js.Curve.flat(0.03), option):.1f}")
    183.4
    """

    steps: int = eqx.field(static=True)

    _models: ClassVar[Any] = Cheyette
    _scales: ClassVar[tuple[float, ...]] = (0.7, 1, 1.5)
    _gaps: ClassVar[tuple[float, ...]] = (3e-5, 6e-5)

    def __init__(self, *, nodes: tuple[int, int] = (72, 24), steps: int = 4) -> None:
        if type(steps) is not int or not 2 <= steps <= 64:
            raise InputError(f"steps is {steps!r}; it must be a whole number from 2 to 64")
        self.nodes, self.steps = nodes, steps

    def _scaled(self, scale: float) -> GridMethod:
        return changed(super()._scaled(scale), steps=max(int(scale * self.steps), 1))

    def _probed(self, model: Cheyette) -> tuple[LocalVol, Probe, Array]:
        parameters, valid = local_vol_of(model)
        probe = Probe.of(parameters.factors.vol)
        return parameters._replace(factors=parameters.factors._replace(vol=probe.vol)), probe, valid

    def _problem(self, model: LocalVol, dates: Dates) -> Problem:
        layout, nodes, most = dates.swap.layout, self.nodes, _LONGEST_GAP * self.steps
        (g,) = model.factors.flow_loadings(layout.spread(dates.time), dates.swap)
        longest = layout.largest(jnp.where(dates.amount != 0, g, 0))
        valid = longest**2 * model.factors.covariance(dates.time)[0][0] < WIDEST**2
        end = jnp.where(valid, dates.time, 0)
        gap = end - jnp.where(valid, dates.earlier(end), 0)
        # Business days stretch a year by up to four.
        count = jnp.clip(jnp.ceil(self.steps * jax.lax.stop_gradient(gap) - 0.1), 1, most)
        left = jnp.minimum(np.arange(most + 1, dtype=end.dtype)[None], count[:, None])
        times = end[:, None] - left * (gap / count)[:, None]
        # Each date's steps, from its last to its first.
        grids = jax.vmap(jax.vmap(functools.partial(_grid, model, nodes=nodes), (0, 0, None)))(
            times[:, 1:], times[:, :-1], longest
        )
        owner, g = as_indices(layout.owner), jnp.where(dates.amount != 0, g, 0)
        steps = count.astype(jnp.int32)

        def columns(index: Any) -> Array:
            x, y, *_ = jax.vmap(lambda grid: grid.at_end(nodes))(_at(grids, owner[index], 0))
            flows = zip(dates.amount[:, index, None], g[:, index, None], strict=True)
            values = add_up(amount * jnp.exp(-b * (x + 0.5 * b * y)) for amount, b in flows)
            return values.reshape(-1, *nodes)

        def one_step(values: Array, date: Array, k: Array) -> Array:
            inner = k + 1 < steps[date]
            earlier = jnp.where(inner, date, dates.before[date]), jnp.where(inner, k + 1, 0)
            is_today, state = ~inner & dates.first[date], _at(grids, *earlier).at_end(nodes)
            state = jax.tree.map(lambda x: jnp.where(is_today, 0, x), state)
            state = state._replace(integral=jnp.where(inner, state.integral, 0))
            return _at(grids, date, k).continuation(values, state).reshape(nodes)

        def step_back(values: Array, date: Array) -> Array:
            @jax.checkpoint
            def step(values: Array, k: Array) -> tuple[Array, None]:
                is_due = k < steps[date]
                return jax.lax.cond(is_due, one_step, lambda x, *_: x, values, date, k), None

            discount = jnp.exp(-_at(grids, date, 0).at_end(nodes).integral).reshape(nodes)
            return jax.lax.scan(step, values * discount, jnp.arange(most, dtype=jnp.int32))[0]

        return Problem(swap_values(layout, nodes, columns), valid, step_back)


def _at(grids: _Grid, date: Any, step: Any) -> _Grid:
    return jax.tree.map(lambda x: x[date, step], grids)  # type: ignore[no-any-return]
