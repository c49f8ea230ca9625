"""The law of a swap rate that a model's prices imply, and where it is no law at all."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.core.arrays import require_type, same_dtype
from jaxswap.core.display import with_values
from jaxswap.core.errors import InputError
from jaxswap.core.programs import program
from jaxswap.curves.curve import AnyCurve
from jaxswap.engines.method import Method
from jaxswap.engines.model import AnyModel, curve_for
from jaxswap.pricing.registry import choose_method
from jaxswap.products.batch import flat, padded_like, with_terms
from jaxswap.products.european import Swaptions
from jaxswap.products.valuation import quoting


class Distribution(NamedTuple):
    """The density of each swap rate at its option's strike, and the chance of ending below it."""

    strike: Float[Array, "..."]
    density: Float[Array, "..."]
    cumulative: Float[Array, "..."]

    def __repr__(self) -> str:
        return with_values(self)


class Arbitrage(NamedTuple):
    """A run of neighbouring strikes that fail one test, in the row of the batch indexed by `smile`.

    `test` is `"density"` (it is negative), `"cumulative"` (it is outside 0 to 1) or `"price"`
    (there is none). `worst` is the value of the density or the cumulative that is furthest out.
    """

    smile: tuple[int, ...]
    test: str
    lowest_strike: float
    highest_strike: float
    worst: float


def implied_distribution(
    model: AnyModel, curve: AnyCurve, swaptions: Swaptions, *, method: Method | None = None
) -> Distribution:
    """Each swap rate's law under its annuity measure, from the price's derivatives in strike.

    After Breeden and Litzenberger (1978). It takes any model, and is NaN where the price is.

    >>> law = js.implied_distribution(js.Bachelier(0.01), js.Curve.flat(0.03), js.swaptions(1.0, 5))
    >>> print(f"{law.density:.4f} {law.cumulative:.4f}")
    39.8942 0.5000
    """
    require_type(swaptions, Swaptions, "swaptions")
    return _distribution(choose_method(model, method), model, curve_for(model, curve), swaptions)


@program()
def _distribution(
    method: Method, model: AnyModel, curve: AnyCurve, options: Swaptions
) -> Distribution:
    model, curve, options = same_dtype(model, curve, options)
    terms, ones = quoting(curve, options), jnp.ones_like(flat(options).level)
    # Only the option that is out of the money keeps the digits of a tail.
    payer = terms.strike >= terms.forward
    side = padded_like(jnp.where(payer, 1, -1).astype(ones.dtype), options, fill=1.0)

    def price(level: Array) -> Array:
        return method.price(
            model, curve, with_terms(options, level=level, payer=side, notional=ones)
        )

    def with_slope(level: Array) -> tuple[Array, Array]:
        return jax.jvp(price, (level,), (ones,))

    (value, slope), (_, convexity) = jax.jvp(with_slope, (flat(options).level,), (ones,))
    value, strike, annuity, payer = jnp.broadcast_arrays(value, terms.strike, terms.annuity, payer)
    law = (convexity / annuity, slope / annuity + payer.astype(ones.dtype))
    return Distribution(strike, *(jnp.where(jnp.isnan(value), jnp.nan, x) for x in law))


def find_arbitrage(
    model: AnyModel, curve: AnyCurve, swaptions: Swaptions, *, method: Method | None = None
) -> list[Arbitrage]:
    """Where smiles fail, among the strikes on the batch's last axis. It does not run under `jit`.

    A negative density prices a butterfly below 0, and a cumulative outside 0 to 1 a spread. Either
    can fail without the other.

    >>> smile = js.swaptions(20.0, 10, jnp.linspace(0.001, 0.06, 60))
    >>> for found in js.find_arbitrage(js.SABR(0.05, 0.5, -0.3, 0.4), js.Curve.flat(0.03), smile):
    ...     print(f"{found.test} from {found.lowest_strike:.3f} to {found.highest_strike:.3f}")
    density from 0.001 to 0.012
    cumulative from 0.001 to 0.001
    """
    law = implied_distribution(model, curve, swaptions, method=method)
    strike, density, cumulative = (np.atleast_1d(x) for x in law)
    if (np.diff(strike) <= 0).any():
        raise InputError("the strikes on the last axis of swaptions must increase")
    rounding = 1e3 * np.finfo(strike.dtype).eps
    height = np.nan_to_num(np.abs(density)).max(axis=-1, keepdims=True, initial=0)
    tests = {
        "density": (density, -density - rounding * height),
        "cumulative": (cumulative, np.maximum(-cumulative, cumulative - 1) - rounding),
        "price": (density, np.isnan(density).astype(float)),
    }
    breaches = []
    for index in np.ndindex(strike.shape[:-1]):
        for test, (values, excess) in tests.items():
            edges = np.flatnonzero(np.diff(excess[index] > 0, prepend=False, append=False))
            for first, after in edges.reshape(-1, 2):
                worst = values[index][first + np.argmax(excess[index][first:after])]
                low, high = strike[index][[first, after - 1]].tolist()
                breaches.append(Arbitrage(index, test, low, high, float(worst)))
    return breaches
