"""What each exercise date of a Bermudan pays, in a Gaussian model of one factor."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.polynomial.chebyshev import chebvander

from jaxswap.curves.curve import AnyCurve
from jaxswap.models.gaussian.factors import Factors
from jaxswap.products.european import FlatSwaptions
from jaxswap.products.valuation import Underlying, underlying


class ExerciseValues(NamedTuple):
    """Payer swaps at their exercise dates: V(x) = Σ amount · exp(−g x − ½ g²Π), with x ~ N(0, Π).

    However many flows a swap has, a few bonds stand in for them: their loadings g are Chebyshev
    points of the flows' own range, and their amounts interpolate exp(−g x − ½ g²Π) in g. None of
    this depends on the vol. `pivot` is the loading at which the flows change sign: the start's,
    or for a negative strike the end's.
    """

    amount: Float[Array, "bonds dates"]
    loading: Float[Array, "bonds dates"]
    pivot: Float[Array, " dates"]
    valid: Bool[Array, " dates"]
    swap: Underlying
    flow_loadings: Float[Array, "height columns"]


def exercise_values(
    factors: Factors, curve: AnyCurve, options: FlatSwaptions, bonds: int
) -> ExerciseValues:
    swap, expiry = underlying(curve, options), options.expiry
    spread = swap.layout.spread
    # Padding lies in the past, where a loading can overflow.
    past = swap.time < spread(expiry) * (1 - 1e-5)
    clamped = swap._replace(time=jnp.where(past, spread(expiry), swap.time))
    (flow_loadings,) = factors.flow_loadings(spread(expiry), clamped)

    # Any range that holds the flows will do, so it need not move with the inputs.
    widest = swap.layout.largest(flow_loadings)
    half = 0.5 * widest + 1e-6
    place = flow_loadings / spread(half) - 1
    amount = swap.payer_flows(options.level)
    points = np.cos(np.pi * (np.arange(bonds) + 0.5) / bonds)

    def next_moment(terms: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        """Chebyshev's recurrence gives each Σ amount · Tₖ(place) from the two before."""
        return (terms[1], 2 * place * terms[1] - terms[0]), swap.layout.total(terms[0])

    moments = jax.lax.scan(next_moment, (amount, amount * place), length=bonds)[1]
    dtype = expiry.dtype
    amounts = np.linalg.inv(chebvander(points, bonds - 1)).T.astype(dtype) @ moments
    loading = (1 + points).astype(dtype)[:, None] * half[None]
    (first,) = jax.lax.stop_gradient(factors.loadings(expiry, options.schedules.start))
    pivot = jnp.where(options.level < 0, widest, first)
    return ExerciseValues(amounts, loading, pivot, swap.valid, swap, flow_loadings)
