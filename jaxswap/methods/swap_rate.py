"""Cheyette swaptions from an approximate law of the swap rate.

Under the annuity's measure dS = q s dW, with q = ∂S/∂x and s the local vol. The state is frozen on
the path where y is Hull-White's and S is today's forward. With p = qs there and v(t) = ∫₀ᵗ p²,

    dS ≈ p [1 + k (S − S₀)] dW,      k = skew/p + q′/q²,      k̄ = ∫₀ᵀ k p² v dt / ∫₀ᵀ p² v dt.

Write m = exp(−∫ₜᵀ χ) and G = G(t, T). Then S depends on (t, x, y) only through X = m (x + Gy) and
Y = m²y, just as it depends on (x, y) at expiry. So the frozen state is solved for at a few values
of Y and interpolated, whatever the number of knots. Time is integrated in the variable G, in which
m is linear and Y quadratic between knots, so that fast mean reversion needs no more nodes.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from jaxswap.curves.curve import AnyCurve
from jaxswap.methods.boundary import bounded_exp, tangent_plane
from jaxswap.methods.displaced import displaced_price
from jaxswap.methods.gaussian import Exposure, bond_ceiling
from jaxswap.methods.lmm import lmm_price
from jaxswap.methods.method import Method
from jaxswap.models.cheyette import Cheyette
from jaxswap.models.cheyette_paths import LocalVol
from jaxswap.models.lmm.model import DisplacedLMM
from jaxswap.numerics.elementary import decay_integral, negligible, polynomial, safe_sqrt
from jaxswap.products.batch import unpadded
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import Underlying, settlement_annuity, strikes, underlying

# Chebyshev points in Y, as shares of its value at expiry, and from values there to a polynomial.
_SHARES = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 6))
_TO_POWERS = np.linalg.inv(np.vander(_SHARES, increasing=True))
# Past this deviation of a bond's logarithm, freezing the state is no approximation at all.
_LARGEST_BOND_VOL = 5.0


def _time_rule(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1], and weights for the integral up to each node."""
    nodes, weights = legendre.leggauss(count)
    basis = np.linalg.inv(legendre.legvander(nodes, count - 1))
    partial = legendre.legval(nodes, legendre.legint(basis, lbnd=-1)).T
    return 0.5 + 0.5 * nodes, 0.5 * weights, 0.5 * partial


def _frozen_states(swap: Underlying, g: Array, last: Array) -> tuple[Array, Array]:
    """X, ∂S/∂X and q′/q² as polynomials in Y/`last`, and whether they were all found."""
    layout, eps = swap.layout, float(jnp.finfo(last.dtype).eps)
    amount = swap.floating - layout.spread(swap.forward) * swap.fixed

    def at(share: Array) -> tuple[Array, Array]:
        y = share * last
        plane = tangent_plane(Exposure(layout, amount, [g], [[y]], jnp.zeros_like(y)))
        x = plane.distance * y * plane.normal[0]
        growth = bounded_exp(-g * layout.spread(x) - plane.convexity)
        annuity = jnp.where(swap.valid, layout.total(swap.fixed * growth), 1)
        miss, slope, bend, duration = (
            layout.total(flows * growth) / annuity
            for flows in (amount, -g * amount, g * g * amount, g * swap.fixed)
        )
        found = plane.converged & (jnp.abs(miss) <= eps**0.5) & (slope != 0)
        slope = jnp.where(found, slope, 1)
        return jnp.stack([x, slope, (bend + 2 * slope * duration) / slope**2]), found

    values, found = jax.vmap(at)(jnp.asarray(_SHARES, last.dtype))
    values = jnp.where(found[:, None], values, 0)
    return jnp.einsum("pn,nks->kps", _TO_POWERS.astype(last.dtype), values), found.all(axis=0)


def _law(model: LocalVol, swap: Underlying, expiry: Array) -> tuple[Array, Array, Array]:
    """√v(T), k̄ √v(T), and whether they were found. Arrays run over (node, interval, swaption)."""
    dtype, knots = expiry.dtype, jnp.sort(model.knots)
    lower = jnp.pad(knots, (1, 0))[:, None]
    upper = jnp.pad(knots, (0, 1), constant_values=jnp.inf)[:, None]
    reversion, vol, skew = model.at(lower)
    # Not `clip`, which at a tie would halve the derivative.
    time = expiry[None]
    span = jnp.where(time > upper, upper, jnp.where(time > lower, time, lower)) - lower
    later = np.triu(np.ones((len(span),) * 2, dtype), 1)
    end = jnp.exp(-later @ (reversion * span))
    start, width = end * jnp.exp(-reversion * span), end * decay_integral(reversion, span)
    added = vol**2 * width * 0.5 * (start + end)
    last = added.sum(axis=0)

    nodes, weights, partial = (x.astype(dtype) for x in _time_rule(8))
    node, tiny = nodes[:, None, None], negligible(dtype)
    m = start[None] * (1 - node) + end[None] * node
    loading = (later @ width)[None] + width[None] * (1 - node)
    y = (later.T @ added)[None] + (vol**2 * width)[None] * node * 0.5 * (start[None] + m)
    (g,) = model.factors.flow_loadings(swap.layout.spread(expiry), swap)
    tables, found = _frozen_states(swap, g, last)
    share = y / jnp.where(last > tiny**2, last, 1)[None, None]
    x, slope, bend = (polynomial(list(table[:, None, None]), share) for table in tables)
    inverse = 1 / jnp.where(m > tiny, m, tiny)
    # This is p/m, and dt is dG/m.
    speed = slope * (vol[None] + skew[None] * (x - loading * y * inverse) * inverse)
    variance_rate = speed**2 * m * width[None]
    skew_rate = skew[None] * speed * width[None] + bend * variance_rate

    by_interval = jnp.tensordot(weights, variance_rate, 1)
    so_far = (later.T @ by_interval)[None] + jnp.tensordot(partial, variance_rate, 1)
    variance = by_interval.sum(axis=0)
    moves = variance > tiny**2
    scale = jax.lax.rsqrt(jnp.where(moves, variance, 1))
    tilt = jnp.tensordot(weights, skew_rate * (so_far * scale[None, None] ** 2), 1).sum(axis=0)
    return safe_sqrt(jnp.where(moves, variance, 0)), 2 * tilt * scale, found


def _bond_variance(model: LocalVol, swap: Underlying, expiry: Array) -> Array:
    """That of the logarithm of each swap's longest bond at expiry, with no skew."""
    (g,) = model.factors.flow_loadings(swap.layout.spread(expiry), swap)
    longest = swap.layout.largest(jnp.where(swap.fixed != 0, g, 0))
    return longest**2 * model.factors.covariance(expiry)[0][0]


class _SwapRate(Method):
    _models: ClassVar[type] = Cheyette
    _takes_padding: ClassVar[bool] = True
    _prices_par_yield: ClassVar[bool] = False
    _skewed: ClassVar[bool] = True

    def price(self, model: Cheyette, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        (parameters, valid), swap = model._local_vol(), underlying(curve, swaptions)
        variance = _bond_variance(*jax.lax.stop_gradient((parameters, swap, swaptions._expiry)))
        near = variance < _LARGEST_BOND_VOL**2
        expiry = jnp.where(near, swaptions._expiry, 0)
        deviation, skew, found = _law(parameters.stirred(), swap, expiry)
        skew = skew if self._skewed else jnp.zeros_like(skew)
        value = displaced_price(strikes(swap, swaptions)[1], deviation, skew, swaptions._payer)
        scale = swaptions._notional * settlement_annuity(curve, swap, swaptions)
        return unpadded(
            jnp.where(valid & swap.valid & found & near, scale * value, jnp.nan), swaptions.shape
        )

    def _ceiling(self, model: Cheyette, curve: AnyCurve, swaptions: Swaptions) -> Array:
        return bond_ceiling(curve, swaptions)


class DisplacedSwapRate(_SwapRate):
    """A displaced lognormal swap rate, dS = p(t) [1 + k̄ (S − S₀)] dW.

    The skew k̄ is an average over time, after Piterbarg (2005). It may have either sign. This is the
    default for `Cheyette` and `DisplacedLMM`.

    >>> model, option = js.Cheyette(0.03, 0.008, 0.1), js.swaptions(5.0, 5, offset=0.01)
    >>> print(f"{js.price(model, js.Curve.flat(0.03), option, method=js.DisplacedSwapRate()):.8f}")
    0.01141698
    """

    _models: ClassVar[Any] = Cheyette | DisplacedLMM

    def price(self, model: Any, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        if isinstance(model, DisplacedLMM):
            return lmm_price(model, curve, swaptions, frozen=False)
        return super().price(model, curve, swaptions)


class GaussianSwapRate(_SwapRate):
    """A normal swap rate, dS = p(t) dW, for `Cheyette`. It has no skew: use it at the money.

    p is the swap rate's vol in the state where it equals today's forward (Andersen and Piterbarg,
    2010).

    >>> model, option = js.Cheyette(0.03, 0.008, 0.1), js.swaptions(5.0, 5, offset=0.0)
    >>> print(f"{js.price(model, js.Curve.flat(0.03), option, method=js.GaussianSwapRate()):.8f}")
    0.02484932
    """

    _skewed: ClassVar[bool] = False
