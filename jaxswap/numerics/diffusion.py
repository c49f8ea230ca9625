"""The law at time 1 of a driftless diffusion that starts at 0 and is absorbed at two ends.

The law is a mass at each end and a mix of hat densities, one on each inner knot and its neighbours.
Mass moves between the hats' means as a Markov chain that is a martingale, so the total and the mean
are kept to rounding. Option values are then convex, with a continuous second derivative.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def centres(knots: Float[Array, " n"]) -> Float[Array, " n"]:
    """The two ends, and between them each hat's mean."""
    return jnp.concatenate([knots[:1], (knots[:-2] + knots[1:-1] + knots[2:]) / 3, knots[-1:]])


def _implicit_step(mass: Array, up: Array, down: Array) -> Array:
    """The masses p that solve p = mass + what flows in at rates `up` and `down` − what flows out.

    This is Thomas's elimination with each pivot written as a sum, as Grassmann, Taksar and Heyman
    (1985) do. Nothing is subtracted, so even the least mass keeps its sign and its digits.
    """

    def eliminate(carry: tuple[Array, ...], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (retained, inflow), (entry, rising, falling) = carry, row
        partial_pivot = 1 + falling * retained
        inverse, right_side = 1 / (partial_pivot + rising), entry + inflow
        return (partial_pivot * inverse, right_side * rising * inverse), (right_side, inverse)

    def substitute(backflow: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        right_side, inverse, falling = row
        solved = (right_side + backflow) * inverse
        return solved * falling, solved

    zero = jnp.zeros_like(mass[0])
    rows = jax.lax.scan(eliminate, (zero, zero), (mass, up, down))[1]
    return jax.lax.scan(substitute, zero, (*rows, down), reverse=True)[1]


def masses(
    knots: Float[Array, " n"], variance: Float[Array, " n-2"], growth: Array, steps: int
) -> Float[Array, " n"]:
    """The mass at each of `centres`, for local variances `variance · e^(growth t)` inside.

    The middle knot must be 0. Time steps are the modified Patankar ones of Burchard, Deleersnijder
    and Meister (2003), which are of second order and keep every mass positive.
    """
    x, middle = centres(knots), len(knots) // 2
    gaps = jnp.diff(x)
    up, down = (
        jnp.pad(variance / (gap * (gaps[1:] + gaps[:-1])), 1) for gap in (gaps[1:], gaps[:-1])
    )
    growth, floor = jnp.pad(growth, 1), float(jnp.finfo(x.dtype).tiny) ** 0.2

    # The middle hat's mean is slightly off 0, so a little of the mass starts beside it.
    near = x[middle - 1 : middle + 2]
    left = jnp.where(near[1] > 0, near[1] / gaps[middle - 1], 0)
    right = jnp.where(near[1] > 0, 0, -near[1] / gaps[middle])
    start = jnp.pad(jnp.stack([left, 1 - left - right, right]), (middle - 1, len(x) - middle - 2))

    # Steps grow with time, as the law's width does.
    times = jnp.linspace(0, 1, steps + 1, dtype=x.dtype) ** 2

    @jax.checkpoint
    def step(mass: Array, span: tuple[Array, Array]) -> tuple[Array, None]:
        before, after = ((span[1] - span[0]) * jnp.exp(growth * time) for time in span)
        guess = _implicit_step(mass, before * up, before * down)
        weight = 0.5 * (before * (mass + floor) / (guess + floor) + after)
        return _implicit_step(mass, weight * up, weight * down), None

    return jax.lax.scan(step, start, (times[:-1], times[1:]))[0]


def option_value(knots: Array, mass: Array, strike: Array, side: Array) -> Array:
    """E[(side · (X − strike))⁺]."""
    low, peak, high = knots[:-2], knots[1:-1], knots[2:]
    above = strike >= peak
    distance = jnp.maximum(jnp.where(above, high - strike, strike - low), 0)
    tail = distance**3 / (3 * (high - low) * jnp.where(above, high - peak, peak - low))
    payoff = side * (centres(knots) - strike)
    inner = tail + jnp.where(above == (side > 0), 0, payoff[1:-1])
    ends = jnp.maximum(payoff[:: len(knots) - 1], 0) * mass[:: len(knots) - 1]
    return (mass[1:-1] * inner).sum() + ends.sum()
