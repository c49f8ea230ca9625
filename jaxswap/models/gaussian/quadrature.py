"""Exact Gaussian prices: a closed form across the boundary, and quadrature along it."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.errors import InputError
from jaxswap.models.gaussian.boundary import tangent_plane
from jaxswap.models.gaussian.exposure import Exposure, GaussianMethod
from jaxswap.models.gaussian.hyperplane import plane_value
from jaxswap.numerics.quadrature import gauss_hermite
from jaxswap.numerics.small_matrices import Matrix, Vector, add_up, apply, cholesky, dot, symmetric
from jaxswap.products.batch import TILE_SIZE

_DEFAULT_NODES = {2: 16, 3: 8, 4: 5, 5: 4}
_MOST_POINTS = 1_000_000


class Quadrature(GaussianMethod):
    """The exact price: Gauss-Hermite along the tangent plane, and a closed form across it.

    With n factors it solves `nodes`ⁿ⁻¹ one-factor problems. By default `nodes` is 16 for two
    factors, then 8, 5, 4 and 3. After Choi and Shin (2016).

    >>> model = js.Gaussian(mean_reversion=[0.05, 0.5], vol=[0.011, 0.008], correlation=-0.7)
    >>> curve, option = js.Curve.flat(0.03), js.swaptions(5.0, 10, 0.03)
    >>> print(f"{js.price(model, curve, option, method=js.Quadrature()):.10f}")
    0.0509904065
    """

    nodes: int | None = eqx.field(static=True, default=None, kw_only=True)

    _tile_size: ClassVar[int | None] = TILE_SIZE // 4

    def __check_init__(self) -> None:
        if self.nodes is not None and self.nodes not in range(1, 201):
            raise InputError(f"nodes is {self.nodes!r}; it must be a whole number from 1 to 200")

    def _time_value(self, exposure: Exposure) -> Float[Array, " size"]:
        layout, amount, _, covariance, _ = exposure
        size, side = len(covariance), exposure.side
        if size == 1:
            return plane_value(exposure, side)
        nodes = int(self.nodes or _DEFAULT_NODES.get(size, 3))
        if nodes ** (size - 1) > _MOST_POINTS:
            raise InputError(
                f"{nodes} nodes on {size - 1} axes are over {_MOST_POINTS:,} points; "
                "use fewer nodes, or Hyperplane()"
            )
        plane = tangent_plane(exposure)
        across = apply(covariance, plane.normal)
        axes = _axes(covariance, across, plane.normal)
        along = [exposure.loading_on(axis) for axis in axes]
        # The search judges rounding by the state's scale, so each line keeps that of the factors.
        trace = jax.lax.stop_gradient(add_up(covariance[i][i] for i in range(size)))
        trace = jnp.where(plane.exists, trace, 1)
        steep = [exposure.loading_on([part / jnp.sqrt(trace) for part in across])]
        convexity = 0.5 * dot(along, along)

        @jax.checkpoint
        def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
            point, weight = node
            flows = amount * jnp.exp(-dot(along, list(point)) - convexity)
            line = Exposure(layout, flows, steep, [[trace]], layout.total(flows))
            return total + weight * plane_value(line, side), None

        rule = tuple(jnp.asarray(x, amount.dtype) for x in gauss_hermite(nodes, size - 1))
        total, _ = jax.lax.scan(add, jnp.zeros_like(side), rule)
        return jnp.where(plane.converged, jnp.where(plane.exists, total, 0), jnp.nan)


def _axes(covariance: Matrix, across: Vector, normal: Vector) -> list[Vector]:
    """Vectors in the plane wᵀx = 0 whose outer products add up to Π − ΠwwᵀΠ."""
    size, present = len(normal), dot(normal, normal) > 0
    normal = [jnp.where(present, part, 1) for part in normal]
    # A Householder reflection takes w to the first axis, and the other axes into the plane.
    length = jnp.sqrt(dot(normal, normal))
    mirror = [normal[0] + jnp.where(normal[0] >= 0, length, -length), *normal[1:]]
    scale = 2 / dot(mirror, mirror)
    basis = [
        [float(i == j) - scale * mirror[i] * mirror[j] for j in range(size)] for i in range(1, size)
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
