"""CMS spread options, by a Gaussian copula of two smiles.

Under the payment's measure a rate has F(k) = α(k) O′(k, −1) − α′ O(k, −1), with α(S₀) = 1. Then
with z = Φ⁻¹(F), the payoff (ω (S₁ − S₂ − K))⁺ has the mean ∫ Φ₂(−ω z₁(s), ω z₂(s − K); −ρ) ds.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from jaxswap.core.arrays import Numbers, require, single
from jaxswap.core.status import Status, first_of
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.analytic import VanillaModel
from jaxswap.engines.replication import BOUNDS, TerminalSwapRate
from jaxswap.engines.smile import Smile
from jaxswap.numerics import bivariate, normal
from jaxswap.numerics.quadrature import legendre_panels
from jaxswap.products.batch import TILE_SIZE
from jaxswap.products.cms import CmsSpreadOptions, lack_correlation

_OUTER_PANELS, _INNER_PANELS = 10, 5
# A distribution that falls by less than this in all cannot move a price by 0.01 bp.
_LEAST_FALL = 1e-6


def _scores(smile: Smile, slope: Array, strikes: Array) -> tuple[Array, Array, Array]:
    """At each strike, for the rate cut off at its bounds: z, F, and whether it has a price.

    Each tail is taken from the options out of the money, so that neither is lost to rounding.
    """
    forward, lowest, highest = (
        x[None] for x in (smile.atm_option.forward, smile.lowest, smile.highest)
    )
    inside = (strikes > lowest) & (strikes < highest)
    k = jnp.where(inside, strikes, forward)
    otm_side = jnp.where(strikes >= forward, 1, -1).astype(k.dtype)
    tail, known = jax.vmap(smile.tail, (0, 0, None))(k, otm_side, slope)
    tail = jnp.where(inside, tail, 0)
    eps = float(jnp.finfo(k.dtype).eps)
    score = -otm_side * ndtri(jnp.where(tail > eps, jnp.where(tail < 1 - eps, tail, 1 - eps), eps))
    return score, jnp.where(otm_side > 0, 1 - tail, tail), known


def _with_edge(edges: Array, edge: Array) -> Array:
    """Rising `edges`, and one more that lies among them."""
    return jnp.vstack([edges[:1], jnp.clip(edge[None], edges[:-1], edges[1:]), edges[-1:]])


def _quadrature_nodes(first: Smile, second: Smile, strike: Array) -> tuple[Array, Array]:
    """Rising levels of the first rate, and their weights in an integral.

    Panels widen away from each law's centre, on the scale of the narrower law, however far apart
    the strike puts the two. One ends at each bound, where a distribution jumps.
    """
    (lowest, low), (below, above), (high, highest) = (
        (jnp.minimum(x, y + strike), jnp.maximum(x, y + strike))
        for x, y in (
            (first.lowest, second.lowest),
            (first.atm_option.forward, second.atm_option.forward),
            (first.highest, second.highest),
        )
    )
    narrow = first._replace(width=first.width * second.width / jnp.hypot(first.width, second.width))

    def spread(centre: Array, end: Array, panels: int) -> Array:
        shares = jnp.asarray(np.arange(1, panels)[:, None] / panels, strike.dtype)
        return narrow.nodes(centre, end, shares)[0]

    middle = 0.5 * (below + above)
    rows = [lowest, spread(below, lowest, _OUTER_PANELS)[::-1], below]
    rows += [
        spread(below, middle, _INNER_PANELS),
        middle,
        spread(above, middle, _INNER_PANELS)[::-1],
    ]
    rows += [above, spread(above, highest, _OUTER_PANELS), highest]
    edges = _with_edge(_with_edge(jnp.vstack(rows), low), high)
    shares, weights = (x.astype(strike.dtype)[:, :, None] for x in legendre_panels(1))
    lengths = jnp.diff(edges, axis=0)[:, None]
    levels = edges[:-1, None] + shares * lengths
    return levels.reshape(-1, len(strike)), (weights * lengths).reshape(-1, len(strike))


class GaussianCopula(TerminalSwapRate):
    """CMS spread options on a smile or a cube, with this `correlation` between the two rates.

    Each rate has the law that `Replication` gives it, and is cut off at the `bounds`. A warning
    names each option for which a law falls somewhere, as at the corners of a cube of quotes. With
    None, each trade of a table has its own `cms_correlation`.

    >>> cube = js.BachelierCube([5.0], [2.0, 10.0], [0.0], [[[0.010], [0.009]]])
    >>> caplet, method = js.cms_spread_options(5.0, 10, 2, 6.0, 0.0), js.GaussianCopula(0.85)
    >>> print(f"{js.price(cube, js.Curve.flat(0.03), caplet, method=method):.7f}")
    0.0045833
    """

    correlation: Float[Array, ""] | None

    _products: ClassVar[Any] = CmsSpreadOptions
    _tile_size: ClassVar[int | None] = TILE_SIZE // 16

    def __init__(
        self,
        correlation: Numbers | None,
        *,
        mean_reversion: Numbers = 0.03,
        bounds: Numbers = BOUNDS,
    ) -> None:
        super().__init__(mean_reversion=mean_reversion, bounds=bounds)
        rho = None if correlation is None else single("correlation", correlation)
        if rho is not None:
            require("correlation", rho, lambda r: abs(r) <= 1, "between -1 and 1")
        self.correlation = rho

    def _refusal(self, batch: Any) -> tuple[Any, str]:
        return lack_correlation(batch) & (self.correlation is None), (
            "on a smile a spread option needs a correlation; give a cms_correlation or "
            "method=js.GaussianCopula(correlation), or use a Gaussian model"
        )

    def _means(self, model: VanillaModel, curve: AnyCurve, product: Any) -> tuple[Array, ...]:
        (first, _), (second, _) = maps = [
            self._linear_map(model, curve, product, x) for x in product.rates
        ]
        strike, side = product.strike, jnp.where(product.side < 0, -1, 1).astype(product.side.dtype)
        s, weight = _quadrature_nodes(first, second, strike)
        (z1, *long), (z2, *short) = (
            _scores(*x, k) for x, k in zip(maps, (s, s - strike[None]), strict=True)
        )
        rho = product.correlation if self.correlation is None else self.correlation
        usable = jnp.abs(rho) <= 1
        rho = jnp.where(usable, rho, 0)[None] if rho.ndim else jnp.where(usable, rho, 0)
        mean = (weight * bivariate.cdf(-side[None] * z1, side[None] * z2, -rho)).sum(axis=0)
        mean = jnp.where(
            product.side == 0, (weight * (normal.cdf(z2) - normal.cdf(z1))).sum(axis=0), mean
        )
        falls = sum(jnp.maximum(-jnp.diff(law, axis=0), 0).sum(axis=0) for law, _ in (long, short))
        status = first_of(
            *(x.excludes(x.atm_option.forward) for x in (first, second)),
            (jnp.greater(falls, _LEAST_FALL), Status.NOT_RISING),
        )
        valid = usable & first.valid & second.valid & (long[1] & short[1]).all(axis=0)
        valid &= status != int(Status.OUT_OF_BOUNDS)
        return jnp.where(valid, mean, jnp.nan), product.payment, status
