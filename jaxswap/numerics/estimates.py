"""Means over simulated paths, with control variates and standard errors."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.arrays import concrete, require
from jaxswap.core.display import Printed
from jaxswap.core.errors import InputError
from jaxswap.core.tiles import map_range
from jaxswap.numerics.elementary import negligible, safe_sqrt
from jaxswap.numerics.sampling import REPLICATES, Sampler
from jaxswap.numerics.small_matrices import Matrix, Vector, symmetric


class Estimate(Printed):
    """A Monte Carlo `value` and its `std_error`, which leaves out any bias from the time steps.

    >>> method = js.MonteCarlo(jax.random.key(0), paths=4096)
    >>> model, curve, option = js.HullWhite(0.05, 0.01), js.Curve.flat(0.03), js.swaptions(5.0, 5)
    >>> low, high = js.estimate(model, curve, option, method=method).interval(0.99)
    >>> bool(low < js.price(model, curve, option) < high)
    True
    """

    value: Float[Array, "..."]
    std_error: Float[Array, "..."]
    _freedom: int = eqx.field(static=True, repr=False)

    def interval(self, level: float = 0.95) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
        """The ends of the confidence interval, by Student's t."""
        from scipy.special import stdtrit

        share = concrete("level", level)
        if share.ndim:
            raise InputError(f"level has shape {share.shape}; it must be a single number")
        require("level", share, lambda p: (p > 0) & (p < 1), "between 0 and 1 (95% is 0.95)")
        half = float(stdtrit(self._freedom, 0.5 + 0.5 * share)) * self.std_error
        return self.value - half, self.value + half


class Control(NamedTuple):
    """A control variate: its value on each path, and its exact mean over the simulated law."""

    value: Float[Array, "... paths"]
    mean: Float[Array, "..."]


Outcome = tuple[Float[Array, "... paths"], Sequence[Control]]


class _Sums(NamedTuple):
    """Sums over points of the payoff and of each control's error, and of their centred products.

    `squares` are the controls' own, by which their rounding is judged. `faults` counts the points
    at which something was not finite.
    """

    totals: Vector
    products: Matrix
    squares: Vector
    faults: Array


def _chunk_sums(sampler: Sampler, outcome: Outcome, number: Array) -> _Sums:
    payoff, controls = outcome
    errors = [jnp.subtract(*jnp.broadcast_arrays(c.value, c.mean[..., None])) for c in controls]
    series, size = list(jnp.broadcast_arrays(payoff, *errors)), sampler.chunk
    if sampler.antithetic:
        series = [0.5 * (x[..., :size] + x[..., size:]) for x in series]
    left = jnp.minimum(sampler.points - number * size, size)
    wanted = jnp.broadcast_to(sampler.order < left, series[0].shape)
    finite = jnp.isfinite(sum(series))
    series = [jnp.where(wanted & finite, x, 0) for x in series]
    totals = [x.sum(axis=-1) for x in series]
    centred = [
        jnp.where(wanted, x - (total / left.astype(x.dtype))[..., None], 0)
        for x, total in zip(series, totals, strict=True)
    ]
    return _Sums(
        totals,
        symmetric(
            0 if sampler.sobol else len(series), lambda i, j: (centred[i] * centred[j]).sum(-1)
        ),
        [jax.lax.stop_gradient(c.value**2).mean(axis=-1) for c in controls],
        (wanted & ~finite).sum(axis=-1, dtype=payoff.dtype),
    )


def average(sampler: Sampler, outcome: Callable[[Array], Outcome]) -> Estimate:
    """The mean of a payoff, given the function from a chunk's normals to it and its controls.

    Only sums pass from chunk to chunk, and reverse mode simulates each chunk again, so memory does
    not grow with the paths. The independent samples are points, whose variance is pooled within
    chunks, or else the means of Sobol replicates.
    """
    groups = REPLICATES if sampler.sobol else 1 if sampler.mesh is None else sampler.mesh.size
    each = -(-sampler.chunks // groups)

    @jax.checkpoint
    @jax.jit
    def sums_of(number: Array) -> _Sums:
        # A chunk's normals depend on its number alone, and so not on the device that draws them.
        drawn = jnp.minimum(number, sampler.chunks - 1)
        sums = _chunk_sums(sampler, outcome(sampler.normals(drawn)), drawn)
        even = each * groups == sampler.chunks
        return sums if even else jax.tree.map(lambda x: jnp.where(number == drawn, x, 0), sums)

    def add(sums: _Sums, number: Array) -> tuple[_Sums, None]:
        return jax.tree.map(jnp.add, sums, sums_of(number)), None

    def group(k: Array) -> _Sums:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(sums_of, k))
        return jax.lax.scan(add, blank, k * each + jnp.arange(each, dtype=k.dtype))[0]

    by_group = map_range(group, groups, sampler.mesh)
    sums = jax.tree.map(lambda x: x.sum(axis=0), by_group)
    means = [total / sampler.points for total in sums.totals]
    samples, freedom, products = sampler.points, sampler.points - sampler.chunks, sums.products
    if sampler.sobol:
        samples, freedom = groups, groups - 1
        gaps = [
            totals * (groups / sampler.points) - mean[None]
            for totals, mean in zip(by_group.totals, means, strict=True)
        ]
        products = symmetric(len(gaps), lambda i, j: (gaps[i] * gaps[j]).sum(axis=0))
    if freedom <= len(sums.squares):
        raise InputError(f"{len(sums.squares)} controls are too many for {samples} samples")
    squares = [jnp.broadcast_to(x / sampler.chunks, means[0].shape) for x in sums.squares]
    estimate = _regress(means, products, squares, samples, freedom)
    return scaled(estimate, jnp.ones_like(estimate.value), sums.faults == 0)


def _regress(
    means: Vector, products: Matrix, squares: Vector, samples: int, freedom: int
) -> Estimate:
    """The intercept of the payoff's regression on the controls, swept out one by one.

    A control is passed over if the others explain it, or if its error is no more than rounding.
    """
    dtype = means[0].dtype
    eps, original = float(jnp.finfo(dtype).eps), products
    leverage: Any = 1 / samples
    for k in range(len(means) - 1, 0, -1):
        rounding = (10 * eps) ** 2 * samples * freedom * squares[k - 1] + negligible(dtype)
        usable = products[k][k] > 1e3 * eps * original[k][k] + rounding
        inverse = jnp.where(usable, 1 / jnp.where(usable, products[k][k], 1), 0)
        slopes = [products[i][k] * inverse for i in range(k)]
        leverage += means[k] ** 2 * inverse
        means = [means[i] - slopes[i] * means[k] for i in range(k)]
        products = [
            [products[i][j] - slopes[i] * products[k][j] for j in range(k)] for i in range(k)
        ]
    freedom -= len(squares)
    return Estimate(means[0], safe_sqrt(products[0][0] * leverage / freedom), freedom)


def scaled(estimate: Estimate, scale: Array, valid: Array) -> Estimate:
    """The estimate times `scale`, and NaN where it is not `valid`."""
    value, error, scale, valid = jnp.broadcast_arrays(
        estimate.value, estimate.std_error, scale, valid
    )
    valid &= ~jnp.isnan(value)
    value, error = (
        jnp.where(valid, factor * jnp.where(valid, x, 0), jnp.nan)
        for factor, x in ((scale, value), (jnp.abs(scale), error))
    )
    return Estimate(value, error, estimate._freedom)
