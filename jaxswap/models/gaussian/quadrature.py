"""Exact Gaussian prices: a closed form across the boundary, and quadrature along it."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxswap.core.arrays import same_dtype
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import Valuation
from jaxswap.models.gaussian.boundary import tangent_plane
from jaxswap.models.gaussian.exposure import Exposure, GaussianMethod
from jaxswap.models.gaussian.hyperplane import plane_value
from jaxswap.models.gaussian.model import GaussianModel, factor_count, factors_of
from jaxswap.models.gaussian.rate_payoffs import coupon_values
from jaxswap.numerics.quadrature import gauss_hermite
from jaxswap.numerics.small_matrices import add_up, apply, dot, plane_axes
from jaxswap.products.batch import TILE_SIZE, flat, unpadded
from jaxswap.products.cms import CmsCoupons, CmsSpreadOptions, FlatCms
from jaxswap.products.european import Swaptions

_MOST_POINTS = 1_000_000


class Quadrature(GaussianMethod):
    """The exact price: Gauss-Hermite along the tangent plane, and a closed form across it.

    With n factors it solves `nodes`ⁿ⁻¹ one-factor problems. By default `nodes` is 16 for two
    factors, then 8, 5, 4 and 3. After Choi and Shin (2016). It is also the default for CMS coupons
    and spread options.

    >>> model = js.Gaussian(mean_reversion=[0.05, 0.5], vol=[0.011, 0.008], correlation=-0.7)
    >>> curve, option = js.Curve.flat(0.03), js.swaptions(5.0, 10, 0.03)
    >>> print(f"{js.price(model, curve, option, method=js.Quadrature()):.10f}")
    0.0509904065
    """

    nodes: int | None = eqx.field(static=True, default=None, kw_only=True)

    _products: ClassVar[Any] = (Swaptions, CmsCoupons, CmsSpreadOptions)
    _tile_size: ClassVar[int | None] = TILE_SIZE // 4

    def __check_init__(self) -> None:
        if self.nodes is not None and self.nodes not in range(1, 201):
            raise InputError(f"nodes is {self.nodes!r}; it must be a whole number from 1 to 200")

    def _node_count(self, size: int) -> int:
        nodes = int(self.nodes or super()._node_count(size))
        if nodes ** (size - 1) > _MOST_POINTS:
            raise InputError(
                f"{nodes} nodes on {size - 1} axes are over {_MOST_POINTS:,} points; "
                "use fewer nodes, or method=js.Hyperplane(), a closed form that is a lower bound"
            )
        return nodes

    def _value(self, model: Any, curve: AnyCurve, batch: Any, mesh: Mesh | None) -> Valuation:
        if isinstance(batch, Swaptions):
            return super()._value(model, curve, batch, mesh)
        if mesh is not None:
            raise InputError("CMS coupons cannot be shared among devices; map with js.spread")
        return Valuation(unpadded(_coupons(self, model, curve, flat(batch)), batch.shape))

    def _time_value(self, exposure: Exposure) -> Float[Array, " size"]:
        layout, amount, _, covariance, _ = exposure
        size, side = len(covariance), exposure.side
        if size == 1:
            return plane_value(exposure, side)
        nodes, plane = self._node_count(size), tangent_plane(exposure)
        across = apply(covariance, plane.normal)
        axes = plane_axes(covariance, across, plane.normal)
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


@program()
def _coupons(method: Quadrature, model: GaussianModel, curve: AnyCurve, coupons: FlatCms) -> Array:
    model, curve, coupons = same_dtype(model, curve, coupons)
    factors, usable = factors_of(model).checked()
    value, valid = coupon_values(factors, curve, coupons, method._node_count(factor_count(model)))
    return jnp.where(usable & valid, coupons.notional * value, jnp.nan)
