"""Options on a displaced lognormal rate, smooth as its skew passes through zero."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxswap.numerics import normal
from jaxswap.numerics.elementary import polynomial

_LOG_SERIES = [(-1) ** k / (k + 1) for k in range(14)]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def displaced_price(moneyness: Array, deviation: Array, skew: Array, sign: Array) -> Array:
    """E[(sign · (moneyness + deviation · (exp(ηZ − ½η²) − 1)/η))⁺], where η is `skew`.

    With z = −moneyness/deviation and d± = −ln(1 + ηz)/η ± ½η, the side ω that is out of the money
    is worth deviation · [(Φ(d₊) − Φ(d₋))/η − ωz Φ(ωd₋)]. The quotient is the mean of φ between d₋
    and d₊, and for a small η is found as that. All four arguments are flat arrays.
    """
    side = jnp.where(moneyness <= 0, 1, -1).astype(moneyness.dtype)
    has_variance = deviation > 0
    z = -moneyness / jnp.where(has_variance, deviation, 1)
    attainable = has_variance & (skew * z > -1)
    z = jnp.where(attainable, z, 0)
    near = jnp.abs(skew * z) < 0.05
    small, large = jnp.where(near, skew * z, 0), jnp.where(near, 1, skew * z)
    middle = -z * jnp.where(near, polynomial(_LOG_SERIES, small), jnp.log1p(large) / large)
    attainable &= jnp.abs(middle) < normal.FAR + jnp.abs(skew)
    z, middle = jnp.where(attainable, z, 0), jnp.where(attainable, middle, 0)

    upper, lower = (normal.cdf(side * (middle + half * skew)) for half in (0.5, -0.5))
    nodes, weights = ((0.5 * x).astype(z.dtype) for x in (_NODES, _WEIGHTS))
    narrow = jnp.abs(skew) < 0.1
    density = jnp.where(
        narrow,
        weights @ normal.pdf(middle[None] + nodes[:, None] * skew[None]),
        side * (upper - lower) / jnp.where(narrow, 1, skew),
    )
    option = deviation * (density - side * z * lower)
    option = jnp.where(attainable & (option > 0), option, 0)
    # With no variance, the slope at the payoff's kink is the mean of those on either side.
    kink = ~has_variance & (jnp.abs(moneyness) <= float(jnp.finfo(z.dtype).eps))
    return option + jnp.where(kink, 0.5, (sign != side).astype(z.dtype)) * sign * moneyness
