"""The Greeks that desks read off SABR."""

from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import require_choice, require_type, same_dtype
from jaxswap.core.display import has_values, with_values
from jaxswap.core.text import Shown, counted
from jaxswap.curves.curve import AnyCurve, check_curve
from jaxswap.engines.analytic import option_of
from jaxswap.engines.model import for_options
from jaxswap.formulas import hagan
from jaxswap.models.sabr.model import HaganModel, price_at, smile_of, smile_vol
from jaxswap.products.european import Swaptions
from jaxswap.products.trades import Trades, holdings, merged
from jaxswap.products.valuation import quoting

_BASIS_POINT, _POINT, _DAY = 1e-4, 0.01, 1 / 365


class _Fields(NamedTuple):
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


class SABRGreeks(Shown, _Fields):
    """Derivatives of each present value V, with the annuity and the strike held still.

    F is the forward, and σ the at-the-money vol, moved through α. All are in the notional's
    currency, for these moves:

    | `units` | F | σ | Time | ρ and ν |
    |---|---|---|---|---|
    | `"decimal"` | 1 | 1, normal or Black as the model's `formula` is | A year | 1, with α held |
    | `"desk"` | 1 bp | 1 bp of normal vol | A calendar day | 0.01, with σ held |

    Attributes:
        sticky_delta: ∂V/∂F with the option's implied vol held.
        hagan_delta: ∂V/∂F with α held, so that the smile moves as the model says.
        bartlett_delta: The same, with α moved by its mean given the move in F (Bartlett, 2006).
        gamma: ∂²V/∂F² with α held.
        vega: ∂V/∂σ.
        vanna: The change in `hagan_delta` for a move in σ.
        volga: ∂²V/∂σ².
        theta: The change in V as expiry nears, with F and the parameters held.
        rho: ∂V/∂ρ.
        nu: ∂V/∂ν.
    """

    # The moves in F, σ and time, and in ρ or ν.
    _moves: ClassVar[tuple[str, ...]] = ("+1", "+1 in the ATM vol", "a year", "+1, alpha held")

    def __repr__(self) -> str:
        if not all(map(has_values, self)):
            return with_values(self)
        totals = (f"{name} {np.asarray(x).sum():z,.7g}" for name, x in self._asdict().items())
        return f"SABRGreeks({counted(self.value.size, 'option')}, {', '.join(totals)})"


class _DeskGreeks(SABRGreeks):
    """The units are in the type, so that they pass through `jit` and `vmap` with no new leaf."""

    _moves = ("+1 bp", "+1 bp in the ATM normal vol", "one calendar day", "+0.01, ATM vol held")


def greek_units(greeks: SABRGreeks) -> list[str]:
    """Each field's, in words."""
    rate, vol, time, shape = greeks._moves
    forward = f"for {rate} in the forward"
    return [
        "present value",
        *[forward] * 3,
        f"change in hagan_delta {forward}",
        *(f"{change}for {vol}" for change in ("", "change in hagan_delta ", "change in vega ")),
        f"for {time}",
        *[f"for {shape}"] * 2,
    ]


def sabr_greeks(
    model: HaganModel, curve: AnyCurve, swaptions: Swaptions | Trades, *, units: str = "decimal"
) -> SABRGreeks:
    """The Greeks of each swaption under a `SABR`, or under its own smile of a `SABRCube`.

    With `units="desk"` they are in the units of `sensitivities`: for a basis point, for a day, and
    for 0.01 of ρ or ν with the at-the-money vol held. Otherwise they are plain derivatives. All are
    NaN where the price is, and for a book's other kinds of trade.

    >>> model, option = js.SABR(0.04, 0.5, -0.3, 0.4), js.swaptions(5.0, 10, 0.03)
    >>> greeks = js.sabr_greeks(model, js.Curve.flat(0.03), option)
    >>> print(f"{greeks.sticky_delta:.4f} {greeks.hagan_delta:.4f} {greeks.bartlett_delta:.4f}")
    3.7449 4.5684 3.7890
    """
    require_choice("units", units, ("decimal", "desk"))
    if isinstance(swaptions, Trades):
        trades, options = swaptions, swaptions.swaptions
        if options is None:
            raise TypeError("the book has no European swaption")
        if len(parts := holdings(trades)) == 1:
            return sabr_greeks(model, curve, options, units=units)
        model = for_options(model, (len(trades),), parts[0].rows)
        result = sabr_greeks(model, curve, options, units=units)
        others = [np.full(len(part.rows), np.nan, options.expiry.dtype) for part in parts[1:]]
        return jax.tree.map(lambda greek: merged(trades, [greek, *others]), result)
    require_type(model, HaganModel, "a SABR or a SABRCube")
    check_curve(curve)
    require_type(swaptions, Swaptions, "swaptions")
    return _greeks(model, curve, swaptions, units == "desk")


@partial(jax.jit, static_argnames="desk")
def _greeks(model: HaganModel, curve: AnyCurve, swaptions: Swaptions, desk: bool) -> SABRGreeks:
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
    zeros = jax.tree.map(jnp.zeros_like, smile)
    by_forward, by_alpha = along(zeros._replace(forward=one)), along(zeros._replace(alpha=one))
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
    if desk:
        greeks = _in_desk_units(greeks, smile, formula)
    valid &= in_range & ~jnp.isnan(price)
    return jax.tree.map(lambda x: jnp.where(valid, scale * jnp.where(valid, x, 0), jnp.nan), greeks)


def _in_desk_units(greeks: SABRGreeks, smile: hagan.Smile, formula: str) -> SABRGreeks:
    """The normal vol N with the at-the-money price of a Black vol σ has dN/dσ = F exp(−σ²T/8)."""
    level, pull_back = jax.vjp(lambda x: hagan.vol(x, x.forward, formula), smile)
    (level_by,) = pull_back(jnp.ones_like(level))
    vol_move, volga = jnp.full_like(level, _BASIS_POINT), greeks.volga
    if formula == "black":
        shifted = smile.forward + smile.shift
        vol_move *= jnp.exp(level**2 * smile.expiry / 8) / jnp.where(shifted > 0, shifted, 1)
        volga += greeks.vega * level * smile.expiry / 4
    return _DeskGreeks(
        value=greeks.value,
        sticky_delta=greeks.sticky_delta * _BASIS_POINT,
        hagan_delta=greeks.hagan_delta * _BASIS_POINT,
        bartlett_delta=greeks.bartlett_delta * _BASIS_POINT,
        gamma=greeks.gamma * _BASIS_POINT**2,
        vega=greeks.vega * vol_move,
        vanna=greeks.vanna * _BASIS_POINT * vol_move,
        volga=volga * vol_move**2,
        theta=greeks.theta * _DAY,
        rho=(greeks.rho - greeks.vega * level_by.rho) * _POINT,
        nu=(greeks.nu - greeks.vega * level_by.nu) * _POINT,
    )
