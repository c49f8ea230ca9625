"""The derivatives of a book through the bootstrap and the fit, by the implicit function theorem.

A point p lists the pillars' zero rates z, the quoted vols v and the fit's coordinates x. With c the
fit's cost, ∂c/∂x = 0 gives dx = −H⁻¹ (c_xz dz + c_xv dv), where H = c_xx. So one reverse pass over
the book and one solve with H give every first derivative. Second ones are those of the Lagrangian
V − λ·∂c/∂x, with λ = H⁻¹ ∂V/∂x, along the same directions.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.market import bootstrap
from jaxswap.numerics.programs import program
from jaxswap.risk.book import Book
from jaxswap.risk.sources import Fitted

# How many directions are carried through a book at once, which bounds memory.
_AT_ONCE = 16


class Point(NamedTuple):
    zero_rates: Any
    vols: Any
    x: Any


def _values(book: Book, point: Point, days: Array | None) -> Array:
    curve = book.curve(point.zero_rates)
    model = book.source.model(point.x, curve, point.vols)
    return jnp.concatenate(book.values(model, curve, point.vols, days))


def _total(book: Book, weights: Array, point: Point, days: Array | None) -> tuple[Array, Array]:
    values = _values(book, point, days)
    return jnp.where(jnp.isnan(values), 0, values) @ weights, values


def _cost(source: Fitted, system: bootstrap.System, point: Point) -> Array:
    return source.cost(point.x, system.curve(point.zero_rates, system.projection), point.vols)


@program()
def gradient(book: Book, weights: Array, point: Point, days: Array) -> tuple[Point, Array]:
    """∂(weights · values)/∂p, and the padded values."""
    return jax.grad(_total, argnums=2, has_aux=True)(book, weights, point, days)


@program()
def slopes(book: Book, point: Point, directions: Point) -> Array:
    """The padded values' derivatives along each direction."""
    along = jax.linearize(lambda p: _values(book, p, None), point)[1]
    return jax.lax.map(along, directions, batch_size=_AT_ONCE)


@program()
def bends(book: Book, weights: Array, point: Point, multipliers: Array, directions: Point) -> Point:
    """The Lagrangian's Hessian times each direction."""

    def lagrangian(p: Point) -> Array:
        total, source = _total(book, weights, p, None)[0], book.source
        if not isinstance(source, Fitted):
            return total
        cost = lambda x: _cost(source, book.system, p._replace(x=x))  # noqa: E731
        return total - jax.jvp(cost, (p.x,), (multipliers,))[1]

    return jax.lax.map(jax.linearize(jax.grad(lagrangian), point)[1], directions)


def _zero_rates(system: bootstrap.System, rates: Array) -> Array:
    return bootstrap.solve(system, rates)._zero_rates


@program()
def pillars(system: bootstrap.System, rates: Array) -> tuple[Array, Array]:
    """dz/d(rates), and z."""
    return jax.jacfwd(lambda r: (_zero_rates(system, r),) * 2, has_aux=True)(rates)


@program()
def pillar_bends(system: bootstrap.System, rates: Array, weights: Array) -> Array:
    """The Hessian of weights · z in the rates."""
    return jax.hessian(lambda r: weights @ _zero_rates(system, r))(rates)


@program()
def _curvature(source: Fitted, system: bootstrap.System, z: Array, vols: Array) -> tuple[Any, ...]:
    x, free = source.coordinates()
    slope = jax.grad(_cost, argnums=2)
    along = jax.linearize(lambda y: slope(source, system, Point(z, vols, y)), x)[1]
    return x, free, jax.vmap(along)(jnp.eye(len(x), dtype=x.dtype))


class Chain:
    """How the point moves with the quotes. Gradients may have leading axes."""

    def __init__(self, book: Book, rates: Array, vols: Array) -> None:
        jacobian, z = pillars(book.system, rates)
        x, free = np.zeros(0, vols.dtype), np.zeros(0, bool)
        rows = Point(np.zeros((0, len(z))), np.zeros((0, len(vols))), np.zeros((0, 0)))
        if isinstance(book.source, Fitted):
            x, free, rows = jax.device_get(_curvature(book.source, book.system, z, vols))
        self.point, self._pillars, self._rows = Point(z, vols, x), np.asarray(jacobian), rows
        self._eps = float(np.finfo(vols.dtype).eps)
        # Each parameter is measured by its own effect, so that units decide nothing.
        hessian = np.where(np.outer(free, free), 0.5 * (rows.x + rows.x.T), 0).astype(float)
        self.finite = all(np.isfinite(part).all() for part in (hessian, *rows[:2]))
        diagonal = np.abs(np.diag(hessian))
        self._scale = free / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        balanced = np.nan_to_num(hessian * np.outer(self._scale, self._scale)) + np.diag(~free)
        sizes, axes = np.linalg.eigh(balanced)
        firm = np.abs(sizes) > max(1e-9, 30 * self._eps)
        self._loose, axes = axes[:, ~firm], axes[:, firm] * self._scale[:, None]
        self._inverse = (axes / sizes[firm]) @ axes.T

    def multipliers(self, gradient: Point) -> np.ndarray:
        return np.asarray(gradient.x) @ self._inverse

    def settled(self, gradient: Point) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives in the zero rates and the vols, once the fit has followed them."""
        weights = self.multipliers(gradient)
        in_rates, in_vols = (np.asarray(gradient[k]) - weights @ self._rows[k] for k in (0, 1))
        return in_rates, in_vols

    def pulled(self, gradient: Point) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives in the curve quotes and in the vols."""
        in_rates, in_vols = self.settled(gradient)
        return in_rates @ self._pillars, in_vols

    def undetermined(self, gradient: Point) -> np.ndarray:
        """The entries of x by which the value can change at no cost to the fit."""
        balanced = np.asarray(gradient.x) * self._scale
        loose = (balanced @ self._loose) @ self._loose.T
        size = np.linalg.norm(balanced, axis=-1, keepdims=True)
        return np.abs(loose) > max(1e-6, 10 * self._eps**0.5) * size

    def along_rates(self) -> Point:
        """dp/d(rates), a row for each curve quote."""
        z = self._pillars.T
        moves = Point(
            z, np.zeros((len(z), len(self.point.vols))), -z @ self._rows[0].T @ self._inverse
        )
        return Point(*(part.astype(self._pillars.dtype) for part in moves))
