"""Linear algebra on many small matrices at once.

A vector is a Python list of arrays and a matrix a list of vectors; the arrays run over the batch.
Every step is then elementwise, which XLA fuses and vectorises. Stacked arrays are several times
slower on the CPU, where concatenations and reductions over a short axis run as scalar code.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array

Vector: TypeAlias = list[Array]
Matrix: TypeAlias = list[list[Array]]


def add_up(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def dot(a: Vector, b: Vector) -> Array:
    return add_up(x * y for x, y in zip(a, b, strict=True))


def apply(matrix: Matrix, vector: Vector) -> Vector:
    return [dot(row, vector) for row in matrix]


def quadratic(matrix: Matrix, vector: Vector) -> Array:
    return dot(vector, apply(matrix, vector))


def symmetric(size: int, entry: Callable[[int, int], Array]) -> Matrix:
    """The symmetric matrix with the given entries, each computed once."""
    lower = [[entry(i, j) for j in range(i + 1)] for i in range(size)]
    return [[lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]


def solve_unpivoted(matrix: Matrix, rhs: Vector) -> Vector:
    """matrix⁻¹ rhs by Gaussian elimination, for matrices that need no pivoting."""
    (pivot, *top), inverse = matrix[0], 1 / matrix[0][0]
    if not top:
        return [rhs[0] / pivot]
    ratios = [row[0] * inverse for row in matrix[1:]]
    rest = solve_unpivoted(
        [
            [x - ratio * y for x, y in zip(row[1:], top, strict=True)]
            for row, ratio in zip(matrix[1:], ratios, strict=True)
        ],
        [b - ratio * rhs[0] for b, ratio in zip(rhs[1:], ratios, strict=True)],
    )
    return [(rhs[0] - dot(top, rest)) * inverse, *rest]


def cholesky(matrix: Matrix, adjust: Callable[[Array], Array]) -> Matrix:
    """The columns of the lower Cholesky factor, with `adjust` applied to each pivot."""
    root = jnp.sqrt(adjust(matrix[0][0]))
    below = [row[0] / root for row in matrix[1:]]
    if not below:
        return [[root]]
    rest = symmetric(len(below), lambda i, j: matrix[i + 1][j + 1] - below[i] * below[j])
    return [[root, *below], *([jnp.zeros_like(root), *column] for column in cholesky(rest, adjust))]


def small_systems(function: Callable[[Vector], Vector], x: Vector, rhs: Vector, _: Any) -> Vector:
    """For `implicit`: a batch of small systems whose Jacobians are near the identity."""
    units = [[jnp.full_like(part, i == j) for j, part in enumerate(x)] for i in range(len(x))]
    linear = jax.linearize(function, x)[1]
    return solve_unpivoted([list(row) for row in zip(*map(linear, units), strict=True)], rhs)


def plane_axes(covariance: Matrix, across: Vector, normal: Vector) -> list[Vector]:
    """Vectors in the plane wᵀx = 0 whose outer products add up to Π − ΠwwᵀΠ."""
    size, present = len(normal), dot(normal, normal) > 0
    normal = [jnp.where(present, part, 1) for part in normal]
    # A Householder reflection takes w to the first axis, and the other axes into the plane.
    length = jnp.sqrt(dot(normal, normal))
    reflector = [normal[0] + jnp.where(normal[0] >= 0, length, -length), *normal[1:]]
    scale = 2 / dot(reflector, reflector)
    basis = [
        [float(i == j) - scale * reflector[i] * reflector[j] for j in range(size)]
        for i in range(1, size)
    ]
    trace = jnp.where(present, add_up(covariance[i][i] for i in range(size)), 1)
    rest = symmetric(size, lambda i, j: (covariance[i][j] - across[i] * across[j]) / trace)
    images = [apply(rest, vector) for vector in basis]
    block = symmetric(size - 1, lambda i, j: jnp.where(present, dot(basis[i], images[j]), 0))

    # A square root has no derivative at a zero pivot. Pivots are rounded off as √(p² + ε²), which
    # costs nothing that shows: beyond the tangent plane, the price is of second order in them.
    floor = 0.2 * float(jnp.finfo(trace.dtype).eps) ** (1 / 3)
    columns = cholesky(block, lambda pivot: jnp.sqrt(pivot * pivot + floor**2))
    embedding = [list(row) for row in zip(*basis, strict=True)]
    return [[jnp.sqrt(trace) * part for part in apply(embedding, column)] for column in columns]
