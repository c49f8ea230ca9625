"""Finite differences for a Gaussian Markov process X, discounted at a lognormal rate.

The grid is even in z = X/√Var X, so it widens with the process. Over a step whose ends have
correlation e^(−τ), z is an Ornstein-Uhlenbeck process run for a time τ, whatever the parameters. So
one matrix of central differences serves every step, and its eigenvectors make the step exact in
time. Densities are held over √φ and values times √φ, which makes that matrix symmetric.

Time is cut into cells, each discounting at its middle (Strang, 1968). Two lanes run side by side,
one with a third as many cells, and Richardson's extrapolation makes their error of fourth order.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.numerics.elementary import negligible, safe_sqrt

REACH = 7.0
_HALF_ORDER = 8
# A time after which z has forgotten where it was.
_LONG = 50.0
_LEAST_MASS = 1e-12


class Grid(NamedTuple):
    """`one` is √φ: the density that no step changes, and the value that is 1 everywhere."""

    z: np.ndarray
    one: np.ndarray
    vectors: np.ndarray
    rates: np.ndarray

    def diffuse(self, x: Float[Array, " nodes"], time: Array) -> Float[Array, " nodes"]:
        """A density a step later, or a value a step earlier."""
        # Only the change passes through the eigenvectors, so their rounding does not pile up.
        return x + (x @ self.vectors * jnp.expm1(-time * self.rates)) @ self.vectors.T


@functools.cache
def standard_grid(nodes: int, dtype: Any) -> Grid:
    z, spacing = np.linspace(-REACH, REACH, nodes, retstep=True)
    n = _HALF_ORDER
    sides = [
        2 * (-1) ** (k + 1) * math.comb(2 * n, n - k) / (k * k * math.comb(2 * n, n))
        for k in range(1, n + 1)
    ]
    second = np.pad([-2 * sum(sides), *sides], (0, nodes))
    distance = np.abs(np.subtract.outer(np.arange(nodes), np.arange(nodes)))
    rates, vectors = np.linalg.eigh(np.diag(z * z / 4) - second[distance] / spacing**2)
    vectors[:, 0] = np.abs(vectors[:, 0])
    return Grid(*(x.astype(dtype) for x in (z, vectors[:, 0], vectors, rates - rates[0])))


def lanes(cells: int, dtype: Any) -> Float[Array, "2 edges"]:
    """Edges on [0, 1] of 3 · `cells` cells, and of `cells` cells, each between two empty ones."""
    edges = np.arange(3 * cells + 1)
    return jnp.asarray(np.stack([edges, (edges + 1) // 3 * 3]) / (3 * cells), dtype)


def extrapolated(by_lane: Array) -> Array:
    return by_lane[0] + (by_lane[0] - by_lane[1]) / 8


class Cells(NamedTuple):
    """For each cell: ∫ rate dt, the deviation of X at its middle, and τ from the middle before."""

    mass: Float[Array, " cells"]
    deviation: Float[Array, " cells"]
    elapsed: Float[Array, " cells"]


def cells_of(mass: Array, variance: Array, fading: Array) -> Cells:
    """The cells of a process for which Cov(X(s), X(t)) = Var X(s) · e^(fading(s) − fading(t))."""
    spread = variance > negligible(variance.dtype)
    clock = 0.5 * jnp.log(jnp.where(spread, variance, 1)) + fading
    elapsed = jnp.where(spread[1:] & spread[:-1], jnp.diff(clock), _LONG)
    elapsed = jnp.pad(jnp.where(elapsed > 0, elapsed, 0), (1, 0))
    return Cells(mass, safe_sqrt(jnp.where(spread, variance, 0)), elapsed)


class Walk(NamedTuple):
    """For each cell: the density after it, discount factors over their mean less 1, `found`."""

    density: Float[Array, "cells nodes"]
    excess: Float[Array, "cells nodes"]
    found: Float[Array, " cells"]


def _given_discounts(chance: Array, rate: Array, mass: Array) -> tuple[Array, Array]:
    """exp(−mass · rate) over its mean, less 1, and −ln of that mean."""
    loss = jnp.expm1(-mass * rate)
    mean = jnp.maximum(chance @ loss / chance.sum(), -0.999)
    return (loss - mean) / (1 + mean), -jnp.log1p(mean)


def _fitted_discounts(chance: Array, rate: Array, mass: Array, steps: int) -> tuple[Array, Array]:
    """exp(−s · mass · rate) over its mean, less 1, and ln s, where s makes that mean e^(−mass).

    Newton's steps are written out, since a loop inside each time step costs more than they do.
    All but the last take ln(1 − the mean) against ln s, which is nearly a straight line. The last
    moves the discount factors along their tangent, which makes the mean exact.
    """
    # An empty cell has no equation of its own, but the limit of one.
    filled = jnp.where(mass > _LEAST_MASS, 1, mass / _LEAST_MASS)
    mass = jnp.where(mass > _LEAST_MASS, mass, _LEAST_MASS)
    scale, target = 1 / (jnp.abs(chance) @ rate), jnp.expm1(-mass)
    for step in range(steps):
        exponent = -mass * scale * rate
        loss = jnp.expm1(exponent)
        tangent = exponent * (1 + loss)
        slope = chance @ tangent
        if step < steps - 1:
            mean = chance @ loss
            scale *= jnp.exp(-jnp.log(jnp.abs(mean / target)) * (mean / slope))
            scale = jnp.clip(scale, math.exp(-_LONG), math.exp(_LONG))
    # With the target outside the sum, rounding in the total chance would grow as 1/P(t).
    change = jnp.clip(chance @ (target - loss) / slope, -0.5, 0.5)
    excess = (loss + change * tangent - target) * (filled / jnp.maximum(1 + target, 0.001))
    return excess, jnp.log(scale * (1 + change))


def walk(
    grid: Grid,
    cells: Cells,
    *,
    fit: bool,
    start: Array | None = None,
    count: Array | None = None,
    newton_steps: int = 3,
) -> Walk:
    """The density under the forward measure of each cell's end, from `start` or else X = 0.

    A cell discounts by exp(−mass · e^(X − ½ Var X)), and `found` is −ln of that factor's mean. With
    `fit` the mass is scaled by e^found, so that the mean is e^(−mass): the drift fits a curve.
    Cells after the first `count` are skipped, and have a `found` of 0.
    """

    def step(density: Array, cell: Cells) -> tuple[Array, tuple[Array, Array]]:
        density = grid.diffuse(density, cell.elapsed)
        rate = jnp.exp(cell.deviation * (grid.z - 0.5 * cell.deviation))
        terms = density * grid.one, rate, cell.mass
        excess, found = _fitted_discounts(*terms, newton_steps) if fit else _given_discounts(*terms)
        return density + excess * density, (excess, found)

    def skip(density: Array, cell: Cells) -> tuple[Array, tuple[Array, Array]]:
        return density, (jnp.zeros_like(density), jnp.zeros_like(cell.mass))

    # Reverse mode keeps only the densities. Through a `cond` it would keep the matrices each time.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def advance(density: Array, row: tuple[Cells, Array | None]) -> tuple[Array, Walk]:
        cell, wanted = row
        if wanted is None:
            density, rest = step(density, cell)
        else:
            density, rest = jax.lax.cond(wanted, step, skip, density, cell)
        return density, Walk(density, *rest)

    wanted = None if count is None else jnp.arange(len(cells.mass), dtype=count.dtype) < count
    first = jnp.asarray(grid.one) if start is None else start
    return jax.lax.scan(advance, first, (cells, wanted))[1]
