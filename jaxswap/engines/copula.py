"""CMS spread options, by a Gaussian copula of two smiles.

Under the payment's measure a rate has F(k) = α(k) O′(k, −1) − α′ O(k, −1), with α(S₀) = 1. Then
with z = Φ⁻¹(F), the payoff (ω (S₁ − S₂ − K))⁺ has the mean ∫ Φ₂(−ω z₁(s), ω z₂(s − K); −ρ) ds.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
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
from jaxswap.products.cms import CmsSpreadOptions, lack_correlation

_PANELS = 10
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
    price, price_slope = jax.jvp(
        lambda x: jax.vmap(smile.price)(x, otm_side), (k,), (jnp.ones_like(k),)
    )
    known = ~jnp.isnan(price + price_slope)
    price, price_slope = (jnp.where(known & inside, x, 0) for x in (price, price_slope))
    tail = -otm_side * ((1 + slope[None] * (k - forward)) * price_slope - slope[None] * price)
    eps = float(jnp.finfo(k.dtype).eps)
    score = -otm_side * ndtri(jnp.where(tail > eps, jnp.where(tail < 1 - eps, tail, 1 - eps), eps))
    return score, jnp.where(otm_side > 0, 1 - tail, tail), known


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
        cuts = (first.lowest, second.lowest + strike, first.highest, second.highest + strike)
        ends = [f(*pair) for pair in (cuts[:2], cuts[2:]) for f in (jnp.minimum, jnp.maximum)]
        centres = (first.atm_option.forward, second.atm_option.forward + strike)
        inner = [jnp.clip(f(*centres), ends[1], ends[2]) for f in (jnp.minimum, jnp.maximum)]
        middle = 0.5 * (inner[0] + inner[1])
        # The nodes crowd about each rate's forward, on the scale of the narrower law.
        narrow = first._replace(
            width=first.width * second.width / jnp.hypot(first.width, second.width)
        )
        stretches = [
            (ends[1], ends[0], 2, -1),
            (inner[0], ends[1], _PANELS, -1),
            (inner[0], middle, 3, 1),
        ]
        stretches += [
            (inner[1], middle, 3, -1),
            (inner[1], ends[2], _PANELS, 1),
            (ends[2], ends[3], 2, 1),
        ]
        nodes, weights = [], []
        for start, end, panels, direction in stretches:
            shares, rule = (
                jnp.asarray(x.ravel()[::direction], strike.dtype) for x in legendre_panels(panels)
            )
            strikes, lengths = narrow.nodes(start, end, shares[:, None])
            nodes.append(strikes)
            weights.append(direction * rule[:, None] * lengths)
        s, weight = jnp.vstack(nodes), jnp.vstack(weights)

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
        valid = usable & first.valid & second.valid & (long[1] & short[1]).all(axis=0)
        status = first_of(
            *(x.excludes(x.atm_option.forward) for x in (first, second)),
            (jnp.greater(falls, _LEAST_FALL), Status.NOT_RISING),
        )
        return jnp.where(valid, mean, jnp.nan), product.payment, status
