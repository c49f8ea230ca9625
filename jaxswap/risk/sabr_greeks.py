"""The Greeks that desks read off SABR."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import require_type, same_dtype
from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.engines.analytic import option_of
from jaxswap.engines.model import for_options
from jaxswap.formulas import hagan
from jaxswap.models.sabr.model import HaganModel, price_at, smile_of, smile_vol
from jaxswap.products.european import Swaptions
from jaxswap.products.trades import Trades, holdings, merged
from jaxswap.products.valuation import quoting


class SABRGreeks(NamedTuple):
    """Derivatives of each present value V, with the annuity and the strike held still.

    F is the forward, and σ the at-the-money vol in the model's own kind (normal, or Black), moved
    through α. Each is per unit: multiply a delta or a normal vega by 1e-4 for one basis point.

    Attributes:
        sticky_delta: ∂V/∂F with the option's implied vol held.
        hagan_delta: ∂V/∂F with α held, so that the smile moves as the model says.
        bartlett_delta: The same, with α moved by its mean given the move in F (Bartlett, 2006).
        gamma: ∂²V/∂F² with α held.
        vega: ∂V/∂σ.
        vanna: The change in `hagan_delta` for a move in σ.
        volga: ∂²V/∂σ².
        theta: The change in V a year as expiry nears, with F and the parameters held.
        rho: ∂V/∂ρ with α held.
        nu: ∂V/∂ν with α held.
    """

    value: Float[Array, "..."]
    sticky_delta: Float[Array, "..."]
    hagan_delta: Float[Array, "..."]
    bartlett_delta: Float[Array, "..."]
    gamma: Float[Array, "..."]
    vega: Float[Array, "..."]
    vanna: Float[Array, "..."]
    volga: Float[Array, "..."]
    theta: Float[Array, "..."]
    rho: Float[Array, "..."]
    nu: Float[Array, "..."]


def sabr_greeks(model: HaganModel, curve: AnyCurve, swaptions: Swaptions | Trades) -> SABRGreeks:
    """The Greeks of each swaption under a `SABR`, or under its own smile of a `SABRCube`.

    All are NaN where the price is, and for a book's other kinds of trade.

    >>> model, option = js.SABR(0.04, 0.5, -0.3, 0.4), js.swaptions(5.0, 10, 0.03)
    >>> greeks = js.sabr_greeks(model, js.Curve.flat(0.03), option)
    >>> print(f"{greeks.sticky_delta:.4f} {greeks.hagan_delta:.4f} {greeks.bartlett_delta:.4f}")
    3.7449 4.5684 3.7890
    """
    if isinstance(swaptions, Trades):
        trades, options = swaptions, swaptions.swaptions
        if options is None:
            raise TypeError("the book has no European swaption")
        if len(parts := holdings(trades)) == 1:
            return sabr_greeks(model, curve, options)
        result = sabr_greeks(for_options(model, (len(trades),), parts[0].rows), curve, options)
        others = [np.full(len(part.rows), np.nan, options.expiry.dtype) for part in parts[1:]]
        return jax.tree.map(lambda greek: merged(trades, [greek, *others]), result)
    require_type(model, HaganModel, "a SABR or a SABRCube")
    check_curve(curve)
    require_type(swaptions, Swaptions, "swaptions")
    return _greeks(model, curve, swaptions)


@jax.jit
def _greeks(model: HaganModel, curve: AnyCurve, swaptions: Swaptions) -> SABRGreeks:
    model, curve, swaptions = same_dtype(model, curve, swaptions)
    terms, formula = quoting(curve, swaptions), model.formula
    option = option_of(terms, swaptions)
    strike, sign, scale, valid, *fields = jnp.broadcast_arrays(
        option.strike,
        option.sign,
        swaptions.notional * terms.annuity,
        terms.valid,
        *smile_of(model, option),
    )
    smile, in_range = hagan.Smile(*fields).checked()
    vol, one = smile_vol(smile, strike, formula), jnp.ones_like(strike)

    def value(smile: hagan.Smile) -> Array:
        return price_at(smile_vol(smile, strike, formula), smile, strike, sign, formula).sum()

    def sticky(forward: Array) -> Array:
        return price_at(vol, smile._replace(forward=forward), strike, sign, formula).sum()

    def level(alpha: Array) -> Array:
        return hagan.vol(smile._replace(alpha=alpha), smile.forward, formula).sum()

    # Each option depends only on its own element, so gradients of sums are elementwise.
    first, along = jax.linearize(jax.grad(value), smile)
    still = jax.tree.map(jnp.zeros_like, smile)
    by_forward, by_alpha = along(still._replace(forward=one)), along(still._replace(alpha=one))
    slope, convexity = jax.jvp(jax.grad(level), (smile.alpha,), (one,))
    per_vol = jnp.where(slope == 0, jnp.nan, 1 / jnp.where(slope == 0, 1, slope))
    vega = first.alpha * per_vol
    backbone = jnp.where(smile.forward + smile.shift > 0, smile.forward + smile.shift, 1)
    price = price_at(vol, smile, strike, sign, formula)
    greeks = SABRGreeks(
        value=price,
        sticky_delta=jax.grad(sticky)(smile.forward),
        hagan_delta=first.forward,
        bartlett_delta=first.forward + first.alpha * smile.rho * smile.nu / backbone**smile.beta,
        gamma=by_forward.forward,
        vega=vega,
        vanna=by_forward.alpha * per_vol,
        volga=(by_alpha.alpha - vega * convexity) * per_vol**2,
        theta=-first.expiry,
        rho=first.rho,
        nu=first.nu,
    )
    valid &= in_range & ~jnp.isnan(price)
    return SABRGreeks(*(jnp.where(valid, scale * jnp.where(valid, x, 0), jnp.nan) for x in greeks))
