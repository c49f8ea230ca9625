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
from jaxswap.numerics.roots import newton

REACH = 7.0
_HALF_ORDER = 8
# A time after which z has forgotten where it was.
_LONG = 50.0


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
    """For each cell: the density after it, discount factors over their mean, less 1, and `found`."""

    density: Float[Array, "cells nodes"]
    excess: Float[Array, "cells nodes"]
    found: Float[Array, " cells"]


def _shortfall(level: Array, args: tuple[Array, Array, Array]) -> Array:
    chance, rate, mass = args
    lost = -chance @ jnp.expm1(-mass * jnp.exp(level) * rate)
    return jnp.log(jnp.abs(lost / jnp.expm1(-mass)))


def walk(grid: Grid, cells: Cells, *, fit: bool, start: Array | None = None) -> Walk:
    """The density under the forward measure of each cell's end, from `start` or else X = 0.

    A cell discounts by exp(−mass · e^(X − ½ Var X)), and `found` is −ln of that factor's mean. With
    `fit` the mass is scaled by e^found, so that the mean is e^(−mass): the drift fits a curve.
    """

    def step(density: Array, cell: Cells) -> tuple[Array, Walk]:
        density = grid.diffuse(density, cell.elapsed)
        chance, mass = density * grid.one, cell.mass
        rate = jnp.exp(cell.deviation * (grid.z - 0.5 * cell.deviation))
        if fit:
            # An empty cell has no equation of its own, but the limit of one.
            some = jnp.where(mass > 1e-12, mass, 1e-12)
            guess = -jnp.log(jnp.abs(chance) @ rate)
            level = newton(_shortfall, guess, (chance, rate, some), steps=3)
            mass *= jnp.exp(jnp.clip(level, -_LONG, _LONG))
        loss = jnp.expm1(-mass * rate)
        change = jnp.maximum(chance @ loss, -0.999)
        excess = (loss - change) / (1 + change)
        density += excess * density
        return density, Walk(density, excess, level if fit else -jnp.log1p(change))

    return jax.lax.scan(step, jnp.asarray(grid.one) if start is None else start, cells)[1]
