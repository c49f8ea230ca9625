"""The standard normal distribution, with full relative accuracy in its tails.

The tails rest on the mean excess c(z) = E[Z − z | Z > z] = φ(z)/Φ(−z) − z. From it the Mills ratio
R(z) = Φ(−z)/φ(z) is 1/(z + c), and 1 − zR(z) is cR, with nothing to cancel in either.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.core.derivatives import custom_jvp
from jaxswap.numerics.elementary import polynomial

ROOT_TWO_PI = math.sqrt(2 * math.pi)

# The density underflows well before this many standard deviations, even in float64.
FAR = 60.0

# c(z) on [−1, ∞) to 3e-17, from tools/fit_rationals.py.
_NUMERATOR = (
    0.7978845608028654, 1.1602081793682752, 0.8564617094570949, 0.41441090191778807,
    0.14429985618768526, 0.03769621941485698, 0.0075080407712173, 0.001138025773805664,
    0.00012865206422695566, 1.0349877815938135e-05, 5.353455556984408e-07, 1.3575920639106083e-08,
)  # fmt: skip
_DENOMINATOR = (
    1.0, 1.9095348899439717, 1.8064544624276795, 1.1051935639132482, 0.48340433132494715,
    0.15856650703120373, 0.03991074196831132, 0.007762132824560303, 0.0011586440739387374,
    0.00012972275533813804, 1.0377029657217316e-05, 5.35345555698439e-07, 1.3575920639106085e-08,
)  # fmt: skip


def pdf(z: Array) -> Array:
    return jnp.exp(-0.5 * z * z) * (1 / ROOT_TWO_PI)


@custom_jvp
def cdf(z: Array) -> Array:
    """Φ(z). On the CPU this is up to three times as fast as `erfc`, which has several branches."""
    mills, _, divisor = tail_ratios(jnp.minimum(jnp.abs(z), FAR))
    tail = mills / divisor * pdf(z)
    return jnp.where(z > 0, 1 - tail, jnp.where(z == 0, 0.5, tail))


cdf.defjvps(lambda dz, _, z: pdf(z) * dz)


def tail_ratios(z: Array) -> tuple[Array, Array, Array]:
    """(r, l, q) such that R(z) = r/q and 1 − zR(z) = l/q, for −1 ≤ z ≤ 2·FAR.

    The division is left to the caller, who can often fold it into another.
    """
    top, bottom = polynomial(_NUMERATOR, z), polynomial(_DENOMINATOR, z)
    return bottom, top, z * bottom + top


def _with_slope(coefficients: tuple[float, ...], a: Array, b: Array) -> tuple[Array, Array]:
    """p(a) and the divided difference (p(b) − p(a))/(b − a), by Horner's rule."""
    slope: Array | float = coefficients[-1]
    value = coefficients[-1] * a + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        slope = slope * b + value
        value = value * a + coefficient
    return value, jnp.asarray(slope)


def mills_pair(z: Array, gap: Array, subtract: Array) -> tuple[Array, Array]:
    """R(z) − R(z + gap) where `subtract`, else their sum, as a numerator and a denominator.

    The difference goes through divided differences, so it is accurate however small the gap.
    Needs z ≥ −1, gap ≥ 0 and z + gap ≤ 2·FAR.
    """
    far = z + gap
    top, top_slope = _with_slope(_NUMERATOR, z, far)
    bottom, bottom_slope = _with_slope(_DENOMINATOR, z, far)
    far_top, far_bottom = top + gap * top_slope, bottom + gap * bottom_slope
    inverse, far_inverse = z * bottom + top, far * far_bottom + far_top
    difference = gap * (bottom * far_bottom + top_slope * bottom - top * bottom_slope)
    total = bottom * far_inverse + far_bottom * inverse
    return jnp.where(subtract, difference, total), inverse * far_inverse
