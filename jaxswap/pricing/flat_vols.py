"""Flat vols: the one vol that, put into every caplet of a cap, gives its price.

All sums are of time values, on each caplet's out-of-the-money side, which keep their digits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.core.arrays import array_module, as_indices
from jaxswap.core.status import Status, first_of
from jaxswap.curves.curve import AnyCurve
from jaxswap.formulas import bachelier, black
from jaxswap.numerics.roots import find_root
from jaxswap.products.batch import components_of, flat, flattened, padded_like, totals, with_terms
from jaxswap.products.caps import Caps
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import Quoting, quoting

# By the kind of vol: where a search starts, and the most that it finds.
_SEARCHES = {"normal": (0.01, 10.0), "black": (0.3, 100.0)}


def has_time_value(value: Array) -> Array:
    """Whether it is large enough to be divided by, twice."""
    return value > float(jnp.finfo(value.dtype).tiny) ** 0.5


def vol_for(
    time_value: Callable[[Array], Array], target: Array, wanted: Array, kind: str = "normal"
) -> Array:
    """The vols at which a rising `time_value` meets each `target`, with implicit derivatives.

    It is NaN where there is none, and 0 where none is `wanted` or the target has no time value.
    """
    (guess, most), live = _SEARCHES[kind], wanted & has_time_value(target)
    target = jnp.where(live, target, 1)
    scale = jax.lax.stop_gradient(1 / target)

    # Far from the money, a time value's logarithm is much the straighter.
    def log_error(vol: Array) -> Array:
        ratio = jnp.where(live, scale * time_value(vol), vol / guess)
        return jnp.log(ratio) - jnp.log(scale * target)

    zeros, tolerance = jnp.zeros_like(target), guess * float(jnp.finfo(target.dtype).eps) ** 0.75
    root = find_root(log_error, zeros, zeros + most, guess=zeros + guess, tolerance=tolerance)
    return jnp.where(live, root.value, 0)


class Strips(NamedTuple):
    """Caps as a padded list of their caplets, with the `owner` of each.

    The other fields have a row for each cap, padding included. The strike of one that is
    `at_the_money` follows its forward.
    """

    caplets: Swaptions
    owner: Any
    notional: Any
    at_the_money: Any

    @classmethod
    def of(cls, caps: Caps, at_the_money: Any = False) -> "Strips":
        caplets, notional = caps.caplets, flat(caps).notional
        owner = array_module(caps).asarray(components_of(caps)[0].owner, notional.dtype)
        follows = padded_like(np.asarray(at_the_money, notional.dtype), caps)
        return cls(flattened(caplets), padded_like(owner, caplets), notional, follows)

    def on(self, curve: AnyCurve) -> "StripTerms":
        terms, owner = quoting(curve, self.caplets), as_indices(self.owner)
        annuity, zeros = jnp.where(terms.valid, terms.annuity, 0), jnp.zeros_like(self.notional)
        level, floating = (zeros.at[owner].add(annuity * x) for x in (1, terms.forward))
        atm_strike = floating / jnp.where(level > 0, level, 1)
        strike = jnp.where(
            jnp.asarray(self.at_the_money)[owner] > 0, atm_strike[owner], terms.strike
        )
        side = jnp.where(strike >= terms.forward, 1, -1).astype(strike.dtype)
        payoff = jnp.where(side == self.caplets.payer, 0, side * (strike - terms.forward))
        options = with_terms(self.caplets, level=strike, payer=side, notional=jnp.ones_like(side))
        waits = zeros.at[owner].add(jnp.where(options.expiry > 0, annuity, 0)) > 0
        terms = terms._replace(strike=strike, annuity=annuity)
        return StripTerms(options, terms, owner, zeros.at[owner].add(annuity * payoff), waits)


class StripTerms(NamedTuple):
    """`Strips` on a curve, per unit of notional. `options` are on their out-of-the-money side.

    A cap is `valid` if some of its rates are still to be set.
    """

    options: Swaptions
    terms: Quoting
    owner: Array
    intrinsic: Array
    valid: Array

    def total(self, values: Array) -> Array:
        """Each cap's sum of its caplets' `values`. A NaN reaches no other's sum or gradient."""
        return totals(jnp.where(self.terms.valid, values, 0), self.owner, len(self.valid))

    def time_value(self, vols: Array, shift: Array | None = None) -> Array:
        """At these flat vols, which are Black's if there is a `shift`."""
        terms, options = self.terms, self.options
        market = (terms.forward, terms.strike, options.expiry, vols[self.owner])
        if shift is None:
            value = bachelier.price(*market, options.payer)
        else:
            value = black.price(*market, shift[self.owner], options.payer)
        known = ~jnp.isnan(value)
        return self.total(jnp.where(known, terms.annuity * jnp.where(known, value, 0), jnp.nan))

    def flat_vols(self, time_values: Array, shift: Array | None = None) -> Array:
        usable, kind = self.valid & (time_values >= 0), "normal" if shift is None else "black"
        vols = vol_for(lambda x: self.time_value(x, shift), time_values, usable, kind)
        return jnp.where(usable, vols, jnp.nan)

    def implied(self, values: Array, shift: Array | None = None) -> tuple[Array, Array]:
        """The flat vols of these prices, and the `Status` of each."""
        known = self.valid & jnp.isfinite(values)
        extra = jnp.where(known, values, 0) - self.intrinsic
        # As for one option, the payoffs are good only to the rounding of the rates in them.
        rates = self.terms.annuity * (jnp.abs(self.terms.forward) + jnp.abs(self.terms.strike))
        slack = 4 * float(jnp.finfo(extra.dtype).eps) * self.total(rates)
        below = extra < jnp.where(self.intrinsic > 0, -slack, 0)
        vols = self.flat_vols(jnp.where(known & (extra > 0), extra, 0), shift)
        known &= ~jnp.isnan(self.time_value(jnp.ones_like(extra), shift))
        status = first_of(
            (~known, Status.INVALID_INPUT),
            (below, Status.BELOW_INTRINSIC),
            (jnp.isnan(vols), Status.ABOVE_MAXIMUM),
        )
        return jnp.where(known & ~below, vols, jnp.nan), status
