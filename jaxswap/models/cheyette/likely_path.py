"""Cheyette swaptions as Hull-White's, at the local vol along the most likely path to the strike.

Under the measure of the expiry's bond, X = m (x + Gy) has no drift and Y = m²y is its variation.
Given that it ends on the exercise boundary x*, its mean is X(t) = x* Y(t)/Y(T), while

    dY = m² (vol + skew · x)² dt.

The two are solved together, by iteration. The price is exact with no skew, and to first order in
the skew even if bonds vary widely, which is where a law of the swap rate fails.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.engines.swap_rate import Law
from jaxswap.models.cheyette.paths import LocalVol
from jaxswap.models.cheyette.swap_rate import bond_variance
from jaxswap.models.cheyette.time_grid import TimeGrid, cumulative_integral, integral, time_grid
from jaxswap.models.gaussian.boundary import tangent_plane
from jaxswap.models.gaussian.exposure import Exposure
from jaxswap.models.gaussian.hyperplane import plane_value
from jaxswap.numerics.elementary import negligible, smooth_step
from jaxswap.products.european import FlatSwaptions
from jaxswap.products.valuation import Underlying, strikes

# The share of each iteration's correction that is taken: under 1, since a large skew overshoots.
_DAMPING = (1.0, 0.6, 0.6, 0.6, 0.6, 0.6)
# The gap that the law's price may keep, as a share of the value at the money: with no skew, and
# with a large one. It is replaced in full at one and a half times that.
_LEAST_GAP, _LARGEST_GAP = 2e-4, 0.017
# A sweep finds errors under 3% up to these: skew² T, its product with the share of variance that a
# negative skew adds, and the last iteration's change in the variance.
_LARGEST_SKEW_VARIANCE, _LARGEST_FEEDBACK, _LARGEST_CHANGE = 0.45, 0.05, 0.005
# Past the first deviation of a bond's logarithm, the boundary's derivatives can overflow. Past the
# second, nothing is tried.
_LARGEST_ON_PATH, _LARGEST_BOND_VOL = 15.0, 300.0


def _variance_on_path(
    grid: TimeGrid, exposure: Exposure, most: Array
) -> tuple[Array, Array, Array]:
    """Y(T), its last relative change, and skew² T averaged as it bears on the price.

    The boundary is sought at a variance of `most` at the most.
    """
    weight, tiny = grid.decay * grid.width, negligible(grid.last.dtype)

    def improve(vol: Array, damping: Array) -> tuple[Array, Array]:
        rate = vol**2 * weight
        plane = tangent_plane(exposure._replace(covariance=[[jnp.minimum(integral(rate), most)]]))
        variance = cumulative_integral(rate)
        local = grid.local_vol((plane.distance * plane.normal[0])[None, None] * variance, variance)
        # The state cannot pass the point where its vol is zero, and past a vol of 1 it explodes.
        local = jnp.where(local > 0, jnp.minimum(local, 1 + grid.vol), 0)
        return vol + damping * (local - vol), integral(rate)

    start = jnp.broadcast_to(grid.vol, weight.shape)
    vol, history = jax.lax.scan(improve, start, jnp.array(_DAMPING, weight.dtype))
    last = integral(vol**2 * weight)
    inverse = 1 / jnp.where(last > tiny, last, 1)
    share = cumulative_integral(vol**2 * weight) * inverse[None, None]
    skew_variance = 3 * integral((grid.skew * share) ** 2 * grid.width * grid.inverse_decay)
    return last, jnp.abs(history[-1] - last) * inverse, skew_variance


def checked_price(
    model: LocalVol, swap: Underlying, options: FlatSwaptions, law: Law, price: Array
) -> tuple[Array, Array]:
    """The `law`'s price where this method agrees, and otherwise this one's; and the doubt."""
    spread = bond_variance(*jax.lax.stop_gradient((model, swap, options.expiry)))
    valid = swap.valid & (spread < _LARGEST_BOND_VOL**2)
    (strike, moneyness), expiry = strikes(swap, options), jnp.where(valid, options.expiry, 0)
    flows, grid = swap.payer_flows(strike), time_grid(model, expiry)
    loadings = model.factors.flow_loadings(swap.layout.spread(expiry), swap)
    exposure = Exposure(swap.layout, flows, loadings, [[grid.last]], moneyness * swap.annuity)
    longest = jax.lax.stop_gradient(swap.layout.largest(jnp.where(flows != 0, loadings[0], 0)))
    most = (_LARGEST_ON_PATH / jnp.maximum(longest, 1e-3)) ** 2
    variance, change, skew_variance = _variance_on_path(grid, exposure, most)
    # A lognormal's normal vol is less than its local vol by a share skew² T/24.
    exposure = exposure._replace(covariance=[[variance / (1 + skew_variance / 12)]])
    option = plane_value(exposure, exposure.side)
    solved, known = valid & ~jnp.isnan(option), ~jnp.isnan(price)
    intrinsic = jnp.where(options.payer == exposure.side, 0, options.payer * moneyness)
    on_path = jnp.where(solved, option, 0) / swap.annuity + intrinsic

    price = jnp.where(known, price, 0)
    allowed = jnp.sqrt(_LEAST_GAP**2 + _LARGEST_GAP**2 * skew_variance / (skew_variance + 0.1))
    rounding = 256 * float(jnp.finfo(price.dtype).eps) * swap.layout.total(jnp.abs(flows))
    allowed = allowed * 0.4 * law.deviation + jax.lax.stop_gradient(rounding / swap.annuity)
    gap = jnp.where(solved, on_path - price, 0)
    far = jnp.abs(gap) > allowed
    weight = jnp.where(
        known, smooth_step(2 * jnp.abs(gap) / jnp.where(far, allowed, jnp.inf) - 2), 1
    )
    feedback = skew_variance * (variance - grid.last) > _LARGEST_FEEDBACK * grid.last
    doubt = (skew_variance > _LARGEST_SKEW_VARIANCE) | (change > _LARGEST_CHANGE)
    doubt |= (feedback & (model.skew < 0).any()) | ((variance > most) & (skew_variance > 0))
    return jnp.where(solved | known, price + weight * gap, jnp.nan), doubt
