"""Daniluk and Muchorski's (2013) closed form for Black-Karasinski swaptions.

Around the state x* at which the swap is worth nothing, the logarithm of the conditional bond is
taken to second order in x, and the swap to second order in the rate, eˣ. What is left is Gaussian.
"""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxswap.core.derivatives import elementwise, implicit
from jaxswap.core.ragged import Ragged
from jaxswap.curves.curve import Curve
from jaxswap.models.black_karasinski.base import LognormalModel
from jaxswap.models.black_karasinski.bonds import Expansion, Spans, expand
from jaxswap.models.black_karasinski.drift import integrated_forward
from jaxswap.models.black_karasinski.flows import Flows
from jaxswap.models.black_karasinski.method import LognormalMethod
from jaxswap.models.black_karasinski.process import Process
from jaxswap.numerics import normal

_TIMES = 16
# The boundary is sought in 16 strides over this many deviations, and then by bisection.
_MAX_DEVIATIONS, _BISECTIONS = 8.0, 52


def _taylor(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """An elementwise function and its first two derivatives."""
    ones = jnp.ones_like(x)
    (value, slope), (_, curvature) = jax.jvp(
        lambda y: jax.jvp(function, (y,), (ones,)), (x,), (ones,)
    )
    return value, slope, curvature


def _swap(x: Array, args: tuple[Ragged, Array, Expansion]) -> Array:
    layout, amount, bonds = args
    state = jnp.broadcast_to(layout.spread(x), amount.shape).reshape(-1, 1)
    # At very high rates the closed form turns upward, as no bond does.
    logarithm = jnp.minimum(bonds.logarithm(state).reshape(amount.shape), 1)
    return layout.total(amount * jnp.exp(logarithm))


def _boundary(args: tuple[Ragged, Array, Expansion], deviation: Array) -> tuple[Array, Array]:
    """The first root on the way out from x = 0, and whether there is one."""
    frozen, far = jax.lax.stop_gradient((args, _MAX_DEVIATIONS * deviation))
    zero = jnp.zeros_like(far)
    outward = jnp.where(_swap(zero, frozen) < 0, 1, -1).astype(far.dtype)

    def step(_: Array, search: tuple[Array, Array]) -> tuple[Array, Array]:
        near, stride = search
        crossed = outward * _swap(outward * (near + stride), frozen) >= 0
        beyond = near + stride > far
        return jnp.where(crossed | beyond, near, near + stride), jnp.where(crossed, 0.5, 1) * stride

    near, stride = jax.lax.fori_loop(0, 16 + 2 * _BISECTIONS, step, (zero, far / 16))
    return outward * near, stride < far / 16


class BoundaryExpansion(LognormalMethod):
    """The closed form of Daniluk and Muchorski (2013), expanded at the exercise boundary.

    It is there for study: it is no faster than `StateQuadrature`, and far less accurate. Its bonds
    are not quite the curve's, so payers and receivers keep parity only roughly. It is NaN where the
    expansion has no finite integral, or gives a negative price.
    """

    _fits_curve: ClassVar[bool] = False

    def _option(
        self, model: LognormalModel, process: Process, curve: Curve, flows: Flows, side: Array
    ) -> Float[Array, " size"]:
        rate = model._mean_rate(process, curve, flows.last_payment, precise=True)
        layout, size = flows.layout, len(side)
        expiry = jnp.broadcast_to(layout.spread(flows.expiry), flows.time_ahead.shape)
        spans = Spans(
            jnp.concatenate([jnp.zeros_like(side), expiry.ravel()]),
            jnp.concatenate([flows.expiry, flows.time_ahead.ravel()]),
            jnp.arange(size + expiry.size) < size,
        )
        both = expand(process, rate, spans, 1, _TIMES)
        discount, bonds = (
            jax.tree.map(lambda x, part=part: x[..., part], both)
            for part in (slice(size), slice(size, None))
        )
        payment = expiry + flows.time_ahead
        face = flows.amount * jnp.exp(integrated_forward(curve, process.shift, payment))
        args, deviation = (layout, face, bonds), discount.deviation
        x, crosses = _boundary(args, deviation)
        crosses &= deviation > 0
        x = implicit(_swap, jnp.where(crosses, x, 0), args, elementwise)
        x, s = jnp.where(crosses, x, 0), jnp.where(crosses, deviation, 1)

        _, slope, second = _taylor(lambda y: _swap(y, args), x)
        level, gradient, curvature = _taylor(lambda y: discount.logarithm(y[:, None])[:, 0], x)
        # In ρ = e^(x − x*) the swap is slope · (ρ − 1) + ½ (second − slope)(ρ − 1)².
        half, power = 0.5 * (second - slope), jnp.arange(3, dtype=x.dtype)[:, None]
        terms = jnp.stack([half - slope, slope - 2 * half, half])
        square = 1 - curvature * s * s
        root = jnp.sqrt(jnp.where(square > 0, square, 1))
        centre = ((gradient - curvature * x)[None] + power) * (s / root)[None]
        exponent = (level - x * (gradient - 0.5 * curvature * x))[None] - power * x[None]
        tails = normal.cdf(side[None] * (centre - (root * x / s)[None]))
        option = side / root * (terms * jnp.exp(exponent + 0.5 * centre**2) * tails).sum(axis=0)
        usable = (square > 0) & (option > -100 * float(jnp.finfo(x.dtype).eps))
        intrinsic = jnp.maximum(side * layout.total(flows.amount), 0)
        return jnp.where(crosses, jnp.where(usable, jnp.maximum(option, 0), jnp.nan), intrinsic)
