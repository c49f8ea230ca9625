"""Finite differences for a Gaussian Markov process X, discounted at a lognormal rate.

The grid is even in z = X/√Var X, so it widens with the process. Over a step whose ends have
correlation e^(−τ), z is an Ornstein-Uhlenbeck process run for a time τ, whatever the parameters. So
one matrix of central differences serves every step, and its eigenvectors make the step exact in
time. Densities are held over √φ and values times √φ, which makes that matrix symmetric.

Each time step discounts at its midpoint, which is Strang's (1968) splitting. A fine time grid and
one with a third as many steps are solved side by side, and Richardson's extrapolation makes their
error of fourth order.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.numerics.elementary import negligible, safe_sqrt

MAX_DEVIATIONS = 7.0
_HALF_ORDER = 8
# A time after which z has forgotten where it was.
_FOREVER = 50.0
_LEAST_INTEGRAL, _LARGEST_SCALE = 1e-12, math.exp(50)


class Grid(NamedTuple):
    """`root_pdf` is √φ: the density that no step changes, and the value that is 1 everywhere."""

    z: np.ndarray
    root_pdf: np.ndarray
    eigenvectors: np.ndarray
    eigenvalues: np.ndarray

    def diffuse(self, x: Float[Array, " nodes"], time: Array) -> Float[Array, " nodes"]:
        """A density a step later, or a value a step earlier."""
        # Only the change passes through the eigenvectors, so their rounding does not pile up.
        change = x @ self.eigenvectors * jnp.expm1(-time * self.eigenvalues)
        return x + change @ self.eigenvectors.T


@functools.cache
def standard_grid(nodes: int, dtype: Any) -> Grid:
    z, spacing = np.linspace(-MAX_DEVIATIONS, MAX_DEVIATIONS, nodes, retstep=True)
    n = _HALF_ORDER
    off_diagonal = [
        2 * (-1) ** (k + 1) * math.comb(2 * n, n - k) / (k * k * math.comb(2 * n, n))
        for k in range(1, n + 1)
    ]
    second = np.pad([-2 * sum(off_diagonal), *off_diagonal], (0, nodes))
    distance = np.abs(np.subtract.outer(np.arange(nodes), np.arange(nodes)))
    eigenvalues, eigenvectors = np.linalg.eigh(np.diag(z * z / 4) - second[distance] / spacing**2)
    eigenvectors[:, 0] = np.abs(eigenvectors[:, 0])
    parts = z, eigenvectors[:, 0], eigenvectors, eigenvalues - eigenvalues[0]
    return Grid(*(x.astype(dtype) for x in parts))


def richardson_edges(steps: int, dtype: Any) -> Float[Array, "2 edges"]:
    """Edges on [0, 1] of 3 · `steps` steps, and of `steps` steps, each between two empty ones."""
    edges = np.arange(3 * steps + 1)
    return jnp.asarray(np.stack([edges, (edges + 1) // 3 * 3]) / (3 * steps), dtype)


def extrapolated(by_grid: Array) -> Array:
    return by_grid[0] + (by_grid[0] - by_grid[1]) / 8


class TimeSteps(NamedTuple):
    """For each step: ∫ rate dt, the deviation of X at its midpoint, and τ from the one before."""

    rate_integral: Float[Array, " steps"]
    deviation: Float[Array, " steps"]
    elapsed: Float[Array, " steps"]


def time_steps(rate_integral: Array, variance: Array, decay: Array) -> TimeSteps:
    """The steps of a process for which Cov(X(s), X(t)) = Var X(s) · e^(decay(s) − decay(t))."""
    random = variance > negligible(variance.dtype)
    log_clock = 0.5 * jnp.log(jnp.where(random, variance, 1)) + decay
    elapsed = jnp.where(random[1:] & random[:-1], jnp.diff(log_clock), _FOREVER)
    elapsed = jnp.pad(jnp.where(elapsed > 0, elapsed, 0), (1, 0))
    return TimeSteps(rate_integral, safe_sqrt(jnp.where(random, variance, 0)), elapsed)


class Induction(NamedTuple):
    """For each step: the density after it, and discount factors over their mean, less 1.

    `logarithm` is ln s if the drift is fitted, and otherwise −ln of that mean.
    """

    density: Float[Array, "steps nodes"]
    excess: Float[Array, "steps nodes"]
    logarithm: Float[Array, " steps"]


def _given_discounts(probability: Array, rate: Array, integral: Array) -> tuple[Array, Array]:
    """exp(−integral · rate) over its mean, less 1, and −ln of that mean."""
    change = jnp.expm1(-integral * rate)
    mean = jnp.maximum(probability @ change / probability.sum(), -0.999)
    return (change - mean) / (1 + mean), -jnp.log1p(mean)


def _fitted_discounts(
    probability: Array, rate: Array, integral: Array, iterations: int
) -> tuple[Array, Array]:
    """exp(−s · integral · rate) over its mean, less 1, and ln s, for a mean of e^(−integral).

    Newton's iterations are written out, since a loop inside each time step costs more than they do.
    All but the last take ln(1 − the mean) against ln s, which is nearly a straight line. The last
    moves the discount factors along their tangent, which makes the mean exact.
    """
    # An empty step has no equation of its own, but the limit of one.
    proportion = jnp.where(integral > _LEAST_INTEGRAL, 1, integral / _LEAST_INTEGRAL)
    integral = jnp.where(integral > _LEAST_INTEGRAL, integral, _LEAST_INTEGRAL)
    scale, target = 1 / (jnp.abs(probability) @ rate), jnp.expm1(-integral)
    for step in range(iterations):
        exponent = -integral * scale * rate
        change = jnp.expm1(exponent)
        tangent = exponent * (1 + change)
        slope = probability @ tangent
        if step < iterations - 1:
            mean = probability @ change
            scale *= jnp.exp(-jnp.log(jnp.abs(mean / target)) * (mean / slope))
            scale = jnp.clip(scale, 1 / _LARGEST_SCALE, _LARGEST_SCALE)
    # With the target outside the sum, rounding in the total probability would grow as 1/P(t).
    move = jnp.clip(probability @ (target - change) / slope, -0.5, 0.5)
    excess = (change + move * tangent - target) * (proportion / jnp.maximum(1 + target, 0.001))
    return excess, jnp.log(scale * (1 + move))


def forward_induction(
    grid: Grid,
    steps: TimeSteps,
    *,
    fit: bool,
    start: Array | None = None,
    count: Array | None = None,
    iterations: int = 3,
) -> Induction:
    """The density under the forward measure of each step's end, from `start` or else X = 0.

    A step discounts by exp(−s · rate_integral · e^(X − ½ Var X)). With `fit`, s makes that factor's
    mean e^(−rate_integral), so the drift fits a curve; otherwise s is 1. Steps after the first
    `count` are skipped, and have a `logarithm` of 0.
    """

    def step(density: Array, row: TimeSteps) -> tuple[Array, tuple[Array, Array]]:
        density = grid.diffuse(density, row.elapsed)
        rate = jnp.exp(row.deviation * (grid.z - 0.5 * row.deviation))
        terms = density * grid.root_pdf, rate, row.rate_integral
        excess, log = _fitted_discounts(*terms, iterations) if fit else _given_discounts(*terms)
        return density + excess * density, (excess, log)

    def skip(density: Array, row: TimeSteps) -> tuple[Array, tuple[Array, Array]]:
        return density, (jnp.zeros_like(density), jnp.zeros_like(row.rate_integral))

    # Reverse mode keeps only the densities. Through a `cond` it would keep the matrices each time.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def advance(density: Array, inputs: tuple[TimeSteps, Array | None]) -> tuple[Array, Induction]:
        row, wanted = inputs
        if wanted is None:
            density, rest = step(density, row)
        else:
            density, rest = jax.lax.cond(wanted, step, skip, density, row)
        return density, Induction(density, *rest)

    wanted = None if count is None else jnp.arange(len(steps.elapsed), dtype=count.dtype) < count
    first = jnp.asarray(grid.root_pdf) if start is None else start
    return jax.lax.scan(advance, first, (steps, wanted))[1]
