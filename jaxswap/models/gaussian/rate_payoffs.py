"""Exact Gaussian values of payoffs in swap rates: CMS coupons, their spreads, and par-yield cash.

Under the measure of the payment's bond the state is normal, with mean −Πg. Its first axis follows
the gradient of the rate, and has an even grid that copes with a kink at any number of roots. The
others have Gauss-Hermite nodes.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import screened
from jaxswap.curves.curve import AnyCurve, discounting, flow_discount
from jaxswap.engines.zero_vol import Probe
from jaxswap.models.gaussian.factors import Factors
from jaxswap.numerics.even_grids import positive_part
from jaxswap.numerics.quadrature import gauss_hermite
from jaxswap.numerics.small_matrices import (
    Matrix,
    Vector,
    add_up,
    apply,
    dot,
    plane_axes,
    quadratic,
    symmetric,
)
from jaxswap.products.cms import FlatCms
from jaxswap.products.european import FlatSwaptions
from jaxswap.products.valuation import Underlying, par_annuity, strikes, underlying

_LINE = np.linspace(-9, 9, 61)
_LINE_WEIGHTS = np.exp(-0.5 * _LINE**2) / np.exp(-0.5 * _LINE**2).sum()
# A bond whose logarithm has a larger deviation puts its weight beyond the line's end.
_WIDEST = 3.5


def _direction(covariance: Matrix, gradients: list[Vector]) -> Vector:
    """w with wᵀΠw = 1, along the gradient of the first rate less any second."""
    first, *other = jax.lax.stop_gradient(gradients)
    if other:
        spread = [a - b for a, b in zip(first, other[0], strict=True)]
        moves = quadratic(covariance, spread) > 1e-6 * quadratic(covariance, first)
        first = [jnp.where(moves, x, y) for x, y in zip(spread, first, strict=True)]
    variance = quadratic(covariance, first)
    moves = variance > float(jnp.finfo(variance.dtype).eps) ** 2
    return [jnp.where(moves, x * jax.lax.rsqrt(jnp.where(moves, variance, 1)), 0) for x in first]


def _mean_payoff(
    factors: Factors,
    swaps: Sequence[Underlying],
    times: tuple[Array, Array],
    strike: Array,
    side: Array,
    scale: Callable[[Array], Any],
    nodes: int,
) -> tuple[Array, Array]:
    """E[scale(R) · (side · (R − strike))⁺], or with a `side` of 0 the mean rate; and its validity.

    R is the first swap's rate less that of any second. `times` are the expiry and the payment.
    """
    probe, (expiry, payment) = Probe.of(factors.vol), times
    covariance, size = factors._replace(vol=probe.vol).covariance(expiry), factors.vol.shape[1]
    loadings, valid = [], jnp.ones(expiry.shape, bool)
    for swap in swaps:
        live, spread = (swap.fixed != 0) | (swap.floating != 0), swap.layout.spread
        clamped = swap._replace(time=jnp.where(live, swap.time, spread(expiry)))
        loadings.append(
            [jnp.where(live, g, 0) for g in factors.flow_loadings(spread(expiry), clamped)]
        )
        variance = quadratic(jax.tree.map(spread, covariance), loadings[-1])
        valid &= swap.valid & (swap.layout.largest(variance) < _WIDEST**2)
    covariance = symmetric(size, lambda i, j: jnp.where(valid, covariance[i][j], 0))
    gradients = [
        [-swap.layout.total(swap.payer_flows(swap.forward) * x) / swap.annuity for x in g]
        for swap, g in zip(swaps, loadings, strict=True)
    ]
    normal = _direction(covariance, gradients)
    axes = [across := apply(covariance, normal)]
    for axis in plane_axes(covariance, across, normal) if size > 1 else []:
        axes.append([jnp.where(dot(normal, normal) > 0, x, 0) for x in axis])
    shift, dtype = apply(covariance, factors.loadings(expiry, payment)), expiry.dtype

    def rate_on_line(swap: Underlying, g: Vector) -> Callable[[Array], Array]:
        layout = swap.layout
        first, *others, lift = (dot(g, list(map(layout.spread, x))) for x in (*axes, shift))
        convexity = 0.5 * dot([first, *others], [first, *others])
        growth = jnp.exp(
            (lift - convexity)[None] - _LINE.astype(dtype)[:, None, None] * first[None]
        )

        def rate(point: Array) -> Array:
            moved = jnp.exp(-dot(others, list(point))) if others else 1
            floating, fixed = (
                jax.vmap(layout.total)((x * moved)[None] * growth)
                for x in (swap.floating, swap.fixed)
            )
            return floating / jnp.where(valid[None], fixed, 1)

        return rate

    rates = list(map(rate_on_line, swaps, loadings))

    @jax.checkpoint
    def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        rate = add_up(sign * at(node[0]) for sign, at in zip((1, -1), rates, strict=False))
        option = positive_part(side[None] * (rate - strike[None]), 0)
        payoff = scale(rate) * jnp.where(side[None] == 0, rate, option)
        return total + node[1] * (_LINE_WEIGHTS.astype(dtype) @ payoff), None

    rule = tuple(jnp.asarray(x, dtype) for x in gauss_hermite(nodes, size - 1))
    mean = jax.lax.scan(add, jnp.zeros_like(expiry), rule)[0]
    mean = jnp.where((side != 0) & (mean < 0), 0, mean)

    # With no vol, an option at the money is linear in it, and the rest have their intrinsic value.
    forward = add_up(sign * x.forward for sign, x in zip((1, -1), swaps, strict=False))
    gain = side * (forward - strike)
    at_the_money = (side != 0) & (jnp.abs(gain) <= 8 * float(jnp.finfo(dtype).eps))
    certain = jnp.where(
        side == 0, forward, jnp.where(at_the_money, 0.5 * gain, jnp.where(gain > 0, gain, 0))
    )
    limit = (scale(forward[None]) * certain[None])[0] + jnp.where(
        at_the_money, probe.scale * mean, 0
    )
    return jnp.where(probe.used, limit, mean), valid


def coupon_values(
    factors: Factors, curve: AnyCurve, coupons: FlatCms, nodes: int
) -> tuple[Array, Array]:
    """Per unit of notional, and whether each means anything."""
    swaps, times = [underlying(curve, x) for x in coupons.rates], (coupons.expiry, coupons.payment)
    mean, valid = _mean_payoff(
        factors, swaps, times, coupons.strike, coupons.side, lambda _: 1, nodes
    )
    return flow_discount(discounting(screened(curve)[0]), coupons.payment) * mean, valid


def par_yield_values(
    factors: Factors, curve: AnyCurve, options: FlatSwaptions, nodes: int
) -> tuple[Float[Array, " size"], Array]:
    """The same for swaptions that pay c(S) (ω (S − K))⁺ on the day that their swap would start."""
    swap, start = underlying(curve, options), options.schedules.start
    times, annuity = (options.expiry, start), jax.vmap(partial(par_annuity, options.schedules))
    mean, valid = _mean_payoff(
        factors, [swap], times, strikes(swap, options)[0], options.payer, annuity, nodes
    )
    return flow_discount(discounting(screened(curve)[0]), start) * mean, valid
