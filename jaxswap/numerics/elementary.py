"""Elementary functions, in forms that vectorise and whose derivatives have no holes."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxswap.core.arrays import stored
from jaxswap.core.derivatives import custom_jvp

_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(1, 11))
_LOG_SERIES = tuple((-1) ** k / (k + 1) for k in range(9))
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_TWO_TO_52_BITS = 0x4330000000000000


def polynomial(coefficients: Sequence[float | Array], x: Array) -> Array:
    """Σ coefficients[k] xᵏ by Estrin's scheme, whose products need not wait for one another."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _split(x: Array) -> tuple[Array, Array]:
    """(m, e + 1023 + 2⁵²) with x = m 2ᵉ and m in [√½, √2), by integer steps that vectorise."""
    bits = lax.bitcast_convert_type(x, jnp.int64) + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = lax.shift_right_logical(bits, jnp.int64(52)) | _TWO_TO_52_BITS
    mantissa = (bits & (2**52 - 1)) + _ROOT_HALF_BITS
    return lax.bitcast_convert_type(mantissa, x.dtype), lax.bitcast_convert_type(exponent, x.dtype)


def _log_ratio(a: Array, b: Array, difference: Array) -> Array:
    """ln(a/b), given a − b to full accuracy."""
    if a.dtype != jnp.float64:
        close = (a < 2 * b) & (b < 2 * a)
        return jnp.where(close, jnp.log1p(difference / b), jnp.log(a) - jnp.log(b))
    (top, top_exponent), (bottom, bottom_exponent) = _split(a), _split(b)
    exponent = top_exponent - bottom_exponent
    high, low = top > math.sqrt(2) * bottom, bottom > math.sqrt(2) * top
    bottom = jnp.where(high, 2 * bottom, jnp.where(low, 0.5 * bottom, bottom))
    exponent = jnp.where(high, exponent + 1, jnp.where(low, exponent - 1, exponent))
    close = exponent == 0
    s = jnp.where(close, difference, top - bottom) / jnp.where(close, a + b, top + bottom)
    return exponent * math.log(2) + (2 * s + s * (s * s) * polynomial(_ATANH_SERIES, s * s))


@custom_jvp
def log_ratio(a: Array, b: Array) -> Array:
    """ln(a/b) for positive, finite a and b, even where a/b overflows or is next to 1.

    XLA's float64 `log` is a scalar library call on the CPU before jax 0.12, several times slower.
    """
    return _log_ratio(a, b, a - b)


log_ratio.defjvps(lambda da, _, a, b: da / a, lambda db, _, a, b: -db / b)


@custom_jvp
def log1p_ratio(a: Array, b: Array) -> Array:
    """ln(1 + a/b) for a ≥ 0 and b > 0, with full relative accuracy as a/b goes to 0."""
    return _log_ratio(a + b, b, a)


log1p_ratio.defjvps(lambda da, _, a, b: da / (a + b), lambda db, _, a, b: -db * (a / (a + b) / b))


def log1p_over(x: Array) -> Array:
    """ln(1 + x)/x for x above −1, smooth through 0."""
    near = jnp.abs(x) < 0.01
    far = jnp.where(near, 1, x)
    return jnp.where(near, polynomial(_LOG_SERIES, jnp.where(near, x, 0)), jnp.log1p(far) / far)


def safe_sqrt(x: Array) -> Array:
    """√x, with value and derivatives of zero where x ≤ 0."""
    positive = x > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1)), 0)


def negligible(dtype: jnp.dtype) -> float:
    """A size under which a divisor counts as zero: its second derivatives would overflow."""
    return float(jnp.finfo(dtype).tiny) ** 0.25


@partial(custom_jvp, nondiff_argnums=(1,))
def _decay_moment(x: Array, order: int) -> Array:
    """∫₀¹ sⁿ e^(−xs) ds. The family is closed under d/dx, so no series is ever differentiated."""
    near = jnp.abs(x) < 0.5
    series = [(-1) ** k / (math.factorial(k) * (k + order + 1)) for k in range(15)]
    decay, inverse = jnp.exp(-x), 1 / jnp.where(near, 1, x)
    closed = (1 - decay) * inverse
    for n in range(1, order + 1):
        closed = (n * closed - decay) * inverse
    return jnp.where(near, polynomial(series, x), closed)


@_decay_moment.defjvp
def _decay_moment_jvp(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    (x,), (dx,) = primals, tangents
    return _decay_moment(x, order), -stored(_decay_moment(x, order + 1)) * dx


def decay_integral(rate: Array, span: Array) -> Array:
    """(1 − e^(−rate·span))/rate, smooth through a rate of zero."""
    return span * _decay_moment(rate * span, 0)


_SERIES = [(-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in range(20)]


def squared_decay_integral(rate: Array, span: Array) -> Array:
    """∫ B(s)² ds from 0 to `span`, where B(s) = (1 − e^(−rate·s))/rate."""
    x = rate * span
    near = jnp.abs(x) < 0.5
    far = jnp.where(near, 1, x)
    lost = -jnp.expm1(-far)
    closed = (far - lost - 0.5 * lost * lost) / far**3
    return span**3 * jnp.where(near, polynomial(_SERIES, jnp.where(near, x, 0)), closed)


def smooth_step(x: Array) -> Array:
    """0 up to x = 0 and 1 from x = 1, with two continuous derivatives."""
    x = jnp.clip(x, 0, 1)
    return x**3 * (10 + x * (6 * x - 15))
