"""Arbitrage-free SABR, by the density equation of Hagan, Kumar, Lesniewski and Woodward (2014).

    ∂Q/∂t = ½ ∂²/∂F² [(α² + 2ραν y + ν²y²) exp(ρανΓt) C² Q],    C = (F + shift)^β,

where y = ∫ dF/C from today's forward, and Γ is the slope of C's chord from there. The grid is
regular in z = ∫ dy/√(α² + 2ραν y + ν²y²), after Le Floc'h and Kennedy (2014).

Here rates are measured from the forward in units of α C √T, and time in units of T. The equation
then has no singularity at zero vol or zero expiry.
"""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import (
    Numbers,
    aligned,
    cast,
    operands,
    require,
    require_non_negative,
    require_type,
)
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.analytic import price_each
from jaxswap.engines.method import Method
from jaxswap.formulas import hagan
from jaxswap.models.sabr.model import SABR
from jaxswap.numerics import diffusion
from jaxswap.numerics.elementary import decay_integral, log_ratio, negligible, polynomial, safe_sqrt
from jaxswap.products.batch import TILE_SIZE
from jaxswap.products.european import Swaptions

_WIDTH = 6.0


class _Shape(NamedTuple):
    """`spread` is the lognormal deviation α C √T/(F + shift), or 0 if β is. `vol_of_vol` is ν√T."""

    spread: Array
    beta: Array
    rho: Array
    vol_of_vol: Array


def _expm1_ratio(x: Array) -> Array:
    return decay_integral(-x, jnp.ones_like(x))


def _log1p_ratio(x: Array) -> Array:
    near = jnp.abs(x) < 0.05
    far = jnp.where(near, 1, x)
    series = polynomial([(-1) ** k / (k + 1) for k in range(14)], jnp.where(near, x, 0))
    return jnp.where(near, series, jnp.log1p(far) / far)


def _extent(shape: _Shape, side: int) -> Array:
    """How far z goes on one side: `_WIDTH` standard deviations, or until the shifted rate or its
    vol has moved by a factor of about a million (400 in float32).
    """
    spread, beta, rho, vol_of_vol = shape
    limit = -0.38 * side * np.log(float(jnp.finfo(spread.dtype).eps)).item()
    inverse_y = spread / (limit * _expm1_ratio((1 - beta) * limit))
    bounded = jnp.abs(inverse_y) > 1e-9
    factor = jnp.divide(*hagan.smile_factor(-vol_of_vol / jnp.where(bounded, inverse_y, 1), rho))
    inverse = jnp.where(bounded, jnp.abs(inverse_y) * factor, 0)
    room = jnp.maximum(1 / _WIDTH, vol_of_vol / abs(limit))
    return 1 / jnp.maximum(inverse, room)


def _knots(shape: _Shape, count: int) -> Array:
    """Rates from the lower end to the upper, with today's forward in the middle."""
    spread, beta, rho, vol_of_vol = shape
    below, above = _extent(shape, -1), _extent(shape, 1)
    u, skew = jnp.linspace(-1, 1, count + 1, dtype=spread.dtype), log_ratio(above, below)
    z = above * u * _expm1_ratio(skew * u) / _expm1_ratio(skew)
    y = (
        0.5
        * z
        * ((1 + rho) * _expm1_ratio(vol_of_vol * z) + (1 - rho) * _expm1_ratio(-vol_of_vol * z))
    )
    logarithm = y * _log1p_ratio((1 - beta) * spread * y)
    return logarithm * _expm1_ratio(spread * logarithm)


def _solve(shape: _Shape, nodes: int, steps: int) -> tuple[Array, Array]:
    spread, beta, rho, vol_of_vol = shape
    knots = _knots(shape, nodes)
    x = diffusion.centres(knots)[1:-1]
    logarithm = x * _log1p_ratio(spread * x)
    u = spread * logarithm
    y = logarithm * _expm1_ratio((1 - beta) * u)
    variance = ((vol_of_vol * y + rho) ** 2 + (1 - rho) * (1 + rho)) * jnp.exp(2 * beta * u)
    growth = rho * vol_of_vol * spread * beta * _expm1_ratio(beta * u) / _expm1_ratio(u)
    return knots, diffusion.masses(knots, variance, growth, steps)


class DensityPDE(Method):
    """Prices `SABR` from a density that is never negative, and keeps its mass and its forward.

    The rate is absorbed at minus the shift if β > 0, and is free if β = 0. The model's `formula` is
    not used. Errors fall as the squares of `nodes` and `steps`. After Hagan et al. (2014).

    >>> model = js.SABR(alpha=0.05, beta=0.5, rho=-0.3, nu=0.4)
    >>> curve, option = js.Curve.flat(0.03), js.swaptions(10.0, 10, 0.005, payer=False)
    >>> print(f"{js.price(model, curve, option, method=js.DensityPDE()):.6f}")
    0.008188
    """

    nodes: int = eqx.field(static=True, default=200, kw_only=True)
    steps: int = eqx.field(static=True, default=60, kw_only=True)

    _models: ClassVar[Any] = SABR
    _tile_size: ClassVar[int | None] = TILE_SIZE // 16

    def __check_init__(self) -> None:
        allowed = "an even whole number from 10 to 10,000"
        for name, count in (("nodes", self.nodes), ("steps", self.steps)):
            whole = isinstance(count, int | np.integer)
            require(name, count, lambda n: whole & (n % 2 == 0) & (n >= 10) & (n <= 1e4), allowed)  # noqa: B023

    def price(self, model: SABR, curve: AnyCurve, swaptions: Swaptions) -> Float[Array, "..."]:
        return price_each(
            lambda option: density_price(self, model._smile(option), option.strike, option.sign),
            curve,
            swaptions,
        )

    def distribution(
        self, model: SABR, forward: Numbers, expiry: Numbers
    ) -> tuple[Float[Array, "... nodes+1"], Float[Array, "... nodes+1"]]:
        """The grid's rates and the probability of each. The first and last have been absorbed.

        >>> rates, chances = js.DensityPDE().distribution(js.SABR(0.05, 0.5, -0.3, 0.4), 0.03, 10.0)
        >>> print(f"{chances.sum():.12f} {chances @ rates:.12f} {chances[0]:.3f}")
        1.000000000000 0.030000000000 0.253
        """
        require_type(model, SABR, "a SABR model")
        rate, time, _ = operands(forward=forward, expiry=expiry, alpha=model.alpha)
        require("forward", rate)
        require_non_negative("expiry", time)
        return self._distribution(cast(model, rate.dtype)._at(rate, time))

    @jax.jit
    def _distribution(self, smile: hagan.Smile) -> tuple[Array, Array]:
        smile, scale, valid, knots, masses = self._laws(smile)
        points = jnp.vectorize(diffusion.centres, signature="(n)->(n)")(knots)
        rates = smile.forward[..., None] + scale[..., None] * points
        rates, masses = (jnp.where(valid[..., None], x, jnp.nan) for x in (rates, masses))
        return rates, masses

    def _laws(self, smile: hagan.Smile) -> tuple[hagan.Smile, Array, Array, Array, Array]:
        smile, valid = smile.checked()
        forward, expiry, alpha, beta, rho, nu, shift = smile
        has_floor = (beta > 0) & (forward + shift > negligible(forward.dtype))
        valid &= has_floor | (beta == 0)
        f = jnp.where(has_floor, forward + shift, 1)
        beta = jnp.where(has_floor, beta, 0)
        root = safe_sqrt(expiry)
        scale = alpha * root * jnp.exp(beta * jnp.log(f))
        shape = _Shape(jnp.where(has_floor, scale / f, 0), beta, rho, nu * root)
        solve = jnp.vectorize(
            lambda *fields: _solve(_Shape(*fields), self.nodes, self.steps),
            signature="(),(),(),()->(n),(n)",
        )
        knots, masses = solve(*shape)
        return smile, scale, valid, knots, masses


def density_price(method: DensityPDE, smile: hagan.Smile, strike: Array, sign: Array) -> Array:
    """The price per unit of annuity. Strikes that share a smile share its solve."""
    strike, sign, *fields = aligned(strike, sign, *smile)
    smile, scale, valid, knots, masses = method._laws(hagan.Smile(*fields))
    valid &= jnp.isfinite(strike)
    distance = jnp.where(valid, strike - smile.forward, 0)
    moving = scale > negligible(scale.dtype)
    level = jnp.where(moving, distance / jnp.where(moving, scale, 1), jnp.sign(distance) * 1e9)
    side = jnp.where(distance >= 0, 1, -1).astype(scale.dtype)
    option = jnp.vectorize(diffusion.option_value, signature="(n),(n),(),()->()")
    intrinsic = jnp.where(sign == side, 0, -sign * distance)
    intrinsic = jnp.where(moving, intrinsic, jnp.maximum(-sign * distance, 0))
    return jnp.where(valid, intrinsic + scale * option(knots, masses, level, side), jnp.nan)
