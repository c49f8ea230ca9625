"""The tangent hyperplane method of Choi and Shin (2016)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.methods.boundary import tangent_plane
from jaxswap.methods.gaussian import Exposure, GaussianMethod
from jaxswap.numerics import normal
from jaxswap.numerics.small_matrices import apply, dot
from jaxswap.products.valuation import Underlying


class Hyperplane(GaussianMethod):
    """Exercise on one side of the plane that touches the true boundary at its likeliest point.

    The price Σ Dₖ Φ(−gₖᵀΠw − d) is a lower bound, and exact for one factor, where it is
    Jamshidian's. It is the default for `HullWhite` and `Gaussian`. After Choi and Shin (2016).

    >>> model = js.Gaussian(mean_reversion=[0.05, 0.5], vol=[0.011, 0.008], correlation=-0.7)
    >>> curve, option = js.Curve.flat(0.03), js.swaptions(5.0, 10, 0.03)
    >>> print(f"{js.price(model, curve, option, method=js.Hyperplane()):.10f}")
    0.0
    """

    def _time_value(self, exposure: Exposure, swap: Underlying) -> Float[Array, " size"]:
        return plane_value(exposure, exposure.side)


def plane_value(exposure: Exposure, side: Array) -> Float[Array, " size"]:
    """E[side · V] over the half-space where the tangent plane puts side · V above zero."""
    layout, amount, loadings, covariance, value = exposure
    plane = tangent_plane(exposure)
    direction = side[None] * apply(covariance, plane.normal)
    excess = dot(loadings, layout.spread(direction)) + layout.spread(side * plane.distance)
    option = side * layout.total(amount * normal.cdf(-excess))
    option = jnp.where(plane.exists, option, jnp.where(side * value > 0, side * value, 0))
    return jnp.where(plane.converged, jnp.where(option < 0, 0, option), jnp.nan)
