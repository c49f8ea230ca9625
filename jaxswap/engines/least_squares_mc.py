"""Bermudans by simulation, in any model that has paths of the whole curve."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Int, PRNGKeyArray, UInt32

from jaxswap.core.arrays import as_indices, is_traced, same_dtype
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.core.records import changed
from jaxswap.core.status import Status, describe, first_of
from jaxswap.core.tiles import map_range
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.dated_paths import ByPath, DatedPaths
from jaxswap.engines.dynamics import CurveModel
from jaxswap.engines.exercise_rule import Rule, fit_rule, follow
from jaxswap.engines.kinks import differentiable_once
from jaxswap.engines.method import BermudanMethod, Valuation
from jaxswap.engines.monte_carlo import checked_count, checked_flag, checked_key
from jaxswap.numerics.estimates import Estimate, scaled
from jaxswap.products.batch import flat, unpadded
from jaxswap.products.bermudan import Bermudans, FlatBermudans

_CHUNK = 512
# The upper bound's outer paths, and the inner ones from each date of each.
_OUTER, _INNER = 1024, 64
# The fit holds about thirty numbers for each date of each of its paths.
_MOST_PATH_DATES = 2**22
# How much more the rule may earn on its own paths than on fresh ones, beyond their noise.
_LARGEST_OVERFIT = 5e-5
# How many times as noisy it may be there.
_MOST_NOISE = 5


class BermudanEstimate(Estimate):
    """From `estimate` with `LeastSquaresMC`. `value` is what its rule earns, so a lower bound.

    `upper` is the dual upper bound, if that was asked for. `status` is `Status.OK` or `OVERFITTED`.
    """

    status: Int[Array, "..."]
    upper: Estimate | None

    @property
    def message(self) -> Any:
        return describe(self.status)


class LeastSquaresMC(BermudanMethod):
    """An exercise rule that is fitted to some paths, and followed on fresh ones with a hedge.

    Derivatives are taken path by path with the rule held, and only once.

    Args:
        key: A key from `jax.random.key`. The same key gives the same paths.
        paths: How many fresh ones, rounded up to a multiple of 512; so too `regression_paths`.
        steps: Time steps a year, where they are not exact. No gap has more than eight years' worth.
        upper_bound: Also give `estimate` the dual bound of Andersen and Broadie (2004).

    >>> model, curve = js.DisplacedLMM(range(5), vol=0.2, correlation=0.8), js.Curve.flat(0.03)
    >>> method = js.LeastSquaresMC(jax.random.key(0), paths=8192, regression_paths=4096)
    >>> result = js.estimate(model, curve, js.bermudan([1, 2, 3], 1, 4, 0.03), method=method)
    >>> print(f"{result.value:.3f}")
    0.009
    """

    _seeds: UInt32[Array, "4 2"]
    paths: int = eqx.field(static=True)
    regression_paths: int = eqx.field(static=True)
    steps: int = eqx.field(static=True)
    upper_bound: bool = eqx.field(static=True)

    _models: ClassVar[Any] = CurveModel
    _tile_size: ClassVar[int | None] = 16

    def __init__(
        self,
        key: PRNGKeyArray,
        *,
        paths: int = 131072,
        regression_paths: int = 16384,
        steps: int = 4,
        upper_bound: bool = False,
    ) -> None:
        self._seeds = jax.random.bits(checked_key(key), (4, 2), jnp.uint32)
        counts = {"paths": paths, "regression_paths": regression_paths}
        self.paths, self.regression_paths = (
            -(-checked_count(name, x, 1, 2**30) // _CHUNK) * _CHUNK for name, x in counts.items()
        )
        self.steps = checked_count("steps", steps, 1, 64)
        self.upper_bound = checked_flag("upper_bound", upper_bound)

    def _check(self, model: Any, batch: Any) -> None:
        if not is_traced(ends := flat(batch).schedules.end):
            last = np.asarray(ends)[: math.prod(batch.shape)].reshape(batch.shape)
            model._require_in_range("the last payment of Bermudan", last)

    def _value(self, model: Any, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        result = bounds_of(changed(self, upper_bound=False), model, curve, batch, mesh)
        return Valuation(result.value, result.status, result.std_error)


def bounds_of(
    method: LeastSquaresMC, model: Any, curve: AnyCurve, batch: Bermudans, mesh: Mesh | None
) -> BermudanEstimate:
    if (dates := flat(batch).options.size) * method.regression_paths > _MOST_PATH_DATES:
        raise InputError(
            f"{method.regression_paths:,} regression_paths for {dates:,} exercise dates need too "
            "much memory; take fewer, or give the trades as Trades, which go a few at a time"
        )
    result = _bounds(method, model, curve, flat(batch), mesh)
    return jax.tree.map(lambda x: unpadded(x, batch.shape), result)  # type: ignore[no-any-return]


def _estimate(sample: Callable[[Array], ByPath], chunks: int, mesh: Mesh | None) -> Estimate:
    """The mean over chunks of paths, whose variance is pooled within each."""

    @jax.checkpoint
    def moments(chunk: Array) -> tuple[Array, Array]:
        values = sample(chunk)
        return values.mean(axis=1), jax.lax.stop_gradient(values).var(
            axis=1, ddof=1
        ) / values.shape[1]

    means, variances = map_range(moments, chunks, mesh)
    return Estimate(means.mean(axis=0), jnp.sqrt(variances.mean(axis=0) / chunks), chunks * 255)


def _duality_gaps(paths: DatedPaths, rule: Rule, seeds: Array, chunk: Array) -> ByPath:
    """Andersen and Broadie's duality gap from each date on, along a chunk of outer paths."""
    states, shocks = paths.walk(seeds[0], chunk, _CHUNK)
    observed, each = paths.observe(states, shocks), _CHUNK // _INNER
    outer, ranks = follow(rule, paths, observed), paths.rank.max()

    def continuation_values(group: Array) -> ByPath:
        def copies(x: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(x, group * each, each, -1).repeat(_INNER, axis=-1)

        def from_rank(rank: Array, values: Array) -> Array:
            number = (chunk * _INNER + group) * ranks + rank
            inner = paths.walk(seeds[1], number, _CHUNK, (jax.tree.map(copies, states), rank))
            continuation = follow(rule, paths, paths.observe(*inner)).continuation.reshape(
                -1, each, _INNER
            )
            return jnp.where((paths.rank == rank)[:, None], continuation.mean(axis=2), values)

        return jax.lax.fori_loop(
            jnp.int32(0), ranks, from_rank, jnp.zeros_like(observed.swap[:, :each])
        )

    continuation = (
        map_range(continuation_values, _INNER, None).swapaxes(0, 1).reshape(observed.swap.shape)
    )
    gain = jnp.where(paths.last[:, None], 0, observed.swap - continuation)

    def step(later: Array, date: tuple[Array, ...]) -> tuple[Array, Array]:
        gain, allowed, exercised, last = date
        wrong_to_wait = jnp.where(allowed, jnp.maximum(gain, later), later)
        gap = jnp.where(last, 0, jnp.where(exercised, jnp.maximum(later - gain, 0), wrong_to_wait))
        return gap, gap

    dates = (gain, outer.allowed, outer.exercised, paths.last)
    return jax.lax.scan(step, jnp.zeros_like(gain[0]), dates, reverse=True)[1]


def _holds_out_of_sample(
    method: LeastSquaresMC, lower: Estimate, gains: Estimate, mean: Array, deviation: Array
) -> Array:
    """Whether the rule does on fresh paths as on its own, where it has this mean and deviation.

    It must earn as much, with about as much noise, and its hedge must gain nothing on average.
    """
    noise = jnp.hypot(lower.std_error, deviation / method.regression_paths**0.5)
    expected = _MOST_NOISE * deviation / method.paths**0.5
    return (
        (mean - lower.value <= _LARGEST_OVERFIT + 4 * noise)
        & (lower.std_error <= _LARGEST_OVERFIT + expected)
        & (jnp.abs(gains.value) <= _LARGEST_OVERFIT + 6 * gains.std_error)
    )


@program("mesh")
def _bounds(
    method: LeastSquaresMC, model: Any, curve: AnyCurve, bermudans: FlatBermudans, mesh: Mesh | None
) -> BermudanEstimate:
    model, curve, bermudans = same_dtype(model, curve, bermudans)
    dynamics = model._dynamics(curve, model._schemes[0]).perturbed()
    paths, seeds = DatedPaths.of(dynamics, curve, bermudans, method.steps), method._seeds
    frozen, count = jax.lax.stop_gradient(paths), method.regression_paths
    chunks = map_range(
        lambda k: frozen.observe(*frozen.walk(seeds[0], k, _CHUNK)), count // _CHUNK, mesh
    )
    observed = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], count), chunks)
    rule, in_sample = fit_rule(frozen, observed)

    def fresh(chunk: Array) -> ByPath:
        """What the rule earns with its hedge, over what that hedge gains."""
        result = follow(rule, paths, paths.observe(*paths.walk(seeds[1], chunk, _CHUNK)))
        return jnp.vstack([result.hedged, jax.lax.stop_gradient(result.paid - result.hedged)])

    owner, real = as_indices(bermudans.owner), bermudans.options.valid > 0

    def by_trade(x: Array, chosen: Array = real & (paths.rank == 0)) -> Array:
        return jnp.zeros(bermudans.size, x.dtype).at[owner].add(jnp.where(chosen, x, 0))

    both = _estimate(fresh, method.paths // _CHUNK, mesh)
    lower = jax.tree.map(lambda x: by_trade(x[: len(owner)]), both)
    gains = jax.tree.map(lambda x: by_trade(x[len(owner) :]), both)
    fitted = by_trade(in_sample.mean(axis=1)), by_trade(in_sample.std(axis=1))
    failed = ~_holds_out_of_sample(method, lower, gains, *fitted)
    valid = (bermudans.valid > 0) & (by_trade((~paths.valid).astype(gains.value.dtype), real) == 0)
    lower, upper = changed(lower, value=differentiable_once(lower.value)), None
    if method.upper_bound:
        gaps = _estimate(
            lambda k: _duality_gaps(frozen, rule, seeds[2:], k), _OUTER // _CHUNK, mesh
        )
        gap, error = by_trade(gaps.value), jnp.hypot(lower.std_error, by_trade(gaps.std_error))
        upper = scaled(
            changed(gaps, value=lower.value + gap, std_error=error), bermudans.notional, valid
        )
    status = first_of((failed & valid, Status.OVERFITTED))
    return BermudanEstimate(
        **vars(scaled(lower, bermudans.notional, valid)), status=status, upper=upper
    )
