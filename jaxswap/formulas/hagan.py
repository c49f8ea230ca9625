"""The SABR implied vols of Hagan, Kumar, Lesniewski and Woodward (2002).

With f and k the shifted forward and strike, L = ln(f/k), m = (fk)^((1−β)/2) and p = (fk)^(β/2):

    black            σ = α / (m E((1−β)L)) · Z(νmL/α) · (1 + cT)                      (2.17)
    normal           σ = αp · shc(L/2) / shc((1−β)L/2) · Z(ν(f−k)/(αp)) · (1 + cT)    (B.67)
    quantlib-normal  σ = αp · E(L) / E((1−β)L) · Z(νmL/α) · (1 + cT)                  (B.69)

E(u) = 1 + u²/24 + u⁴/1920, shc(u) = sinh(u)/u, and c is a quadratic in α/m: see `time_terms`.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxswap.core.arrays import aligned, stored
from jaxswap.core.derivatives import custom_jvp, elementwise, implicit, pointwise
from jaxswap.core.status import Status, first_of
from jaxswap.core.tiles import map_elements
from jaxswap.numerics.elementary import log1p_ratio, log_ratio, negligible, polynomial, safe_sqrt

FORMULAS = ("normal", "quantlib-normal", "black")
# The normal formula for a β that is known to be 0 and is not differentiated: σ = α Z (1 + cT).
# Its programs are a third of the size.
ZERO_BETA = "normal at zero beta"

# (atanh t − t)/t³ and sinh(u)/u, in the squares of their arguments.
_ATANH_SERIES = tuple(1 / (2 * k + 3) for k in range(11))
_SINH_SERIES = tuple(1 / math.factorial(2 * k + 1) for k in range(9))


class Smile(NamedTuple):
    """Arrays that broadcast against one another."""

    forward: Array
    expiry: Array
    alpha: Array
    beta: Array
    rho: Array
    nu: Array
    shift: Array

    def checked(self) -> tuple["Smile", Array]:
        """Stand-ins for the values that are out of range, and where all are in range.

        Each keeps its own shape, so that what depends only on single numbers is computed once.
        """
        smile = Smile(*aligned(*self))
        ranges = {"expiry": (0, None), "alpha": (0, None), "beta": (0, 1), "rho": (-1, 1)}
        ranges["nu"] = (0, None)
        safe, valid = [], jnp.array(True)
        for name, value in zip(smile._fields, smile, strict=True):
            low, high = ranges.get(name, (None, None))
            good = jnp.isfinite(value)
            good &= True if low is None else value >= low
            good &= True if high is None else value <= high
            safe.append(jnp.where(good, value, 0))
            valid &= good
        return Smile(*safe), valid


def _root(z: Array, rho: Array) -> Array:
    """R = √(1 − 2ρz + z²)."""
    return safe_sqrt((z - rho) ** 2 + (1 - rho) * (1 + rho))


@custom_jvp
def smile_factor(z: Array, rho: Array) -> tuple[Array, Array]:
    """Z = z/x(z) as a fraction, where x = ∫₀ᶻ ds/R(s) = 2 atanh(z/(1 + R)).

    With perfect correlation the rate cannot pass |z| = 1 on one side, and Z there is 0.
    """
    size, root = jnp.abs(z), _root(z, rho)
    # e^|x| − 1 as a fraction. Past |z| = 1 it is rewritten so that nothing cancels.
    top = jnp.where(size > 1, root + size - 1, 2 * size)
    bottom = jnp.where(size > 1, 1 - jnp.where(z < 0, -rho, rho), root + 1 - size)
    centre = size < negligible(z.dtype)
    return (
        jnp.where(centre, 1, jnp.where(bottom > 0, size, 0)),
        jnp.where(centre | (bottom <= 0), 1, log1p_ratio(top, bottom)),
    )


@smile_factor.defjvp
def _smile_factor_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    """Z's derivatives in terms of Z itself, so that they hold to any order. With t = z/(1 + R),

    ∂Z/∂z = Z (R − Z)/(zR) = Z² (z − 2ρ + 2R (atanh t − t)/t²)/(R (1 + R)²),
    ∂Z/∂ρ = −Z² z/(R (R + 1 − ρz)) = −Z² (R − 1 + ρz)/(Rz (1 − ρ²)).

    Of each pair, the form in which nothing cancels is taken.
    """
    (z, rho), (dz, drho) = primals, tangents
    factor = stored(jnp.divide(*smile_factor(z, rho)))
    z = jnp.where(factor > 0, z, 0)
    root = _root(z, rho)
    near, beyond = jnp.abs(z) < 0.17 * (1 + root), rho * z > 1
    t = jnp.where(near, z, 0) / (1 + root)
    series = factor * (z - 2 * rho + 2 * root * t * polynomial(_ATANH_SERIES, t * t))
    by_z = jnp.where(near, series, root - factor) / jnp.where(near, (1 + root) ** 2, z)
    by_rho = (factor * jnp.where(beyond, 1 - root - rho * z, -z)) / jnp.where(
        beyond, z * (1 - rho) * (1 + rho), root + 1 - rho * z
    )
    change = factor / root * (by_z * dz + by_rho * drho)
    return (factor, jnp.ones_like(factor)), (change, jnp.zeros_like(factor))


def _shc(u: Array) -> tuple[Array, Array]:
    """sinh(u)/u, as a numerator and a denominator."""
    near, growth = jnp.abs(u) < 0.5, jnp.exp(u)
    return (
        jnp.where(near, polynomial(_SINH_SERIES, u * u), growth * growth - 1),
        jnp.where(near, 1, 2 * u * growth),
    )


def _truncated_shc(u: Array) -> Array:
    return polynomial((1, 1 / 24, 1 / 1920), u * u)


def time_terms(smile: Smile, formula: str) -> tuple[Array, Array, Array]:
    """The coefficients of 1 + cT as a polynomial in α/m."""
    _, expiry, _, beta, rho, nu, _ = smile
    beta_term = (1 - beta) ** 2 if formula == "black" else -beta * (2 - beta)
    return (
        1 + expiry * (2 - 3 * rho * rho) * nu * nu / 24,
        expiry * rho * beta * nu / 4,
        expiry * beta_term / 24,
    )


def _positive(rate: Array) -> tuple[Array, Array]:
    good = rate > negligible(rate.dtype)
    return good, jnp.where(good, rate, 1)


class StrikeTerms(NamedTuple):
    """What is free of α, ρ and ν in σ = α · level · Z(ν · distance/α) · (1 + cT)."""

    level: Array
    distance: Array
    inverse_m: Array
    defined: Array


def strike_terms(smile: Smile, strike: Array, formula: str) -> StrikeTerms:
    """For a `checked` smile and finite strikes, of one rank."""
    forward, _, _, beta, _, _, shift = smile
    if formula == ZERO_BETA:
        one = jnp.ones((), strike.dtype)
        return StrikeTerms(one, forward - strike, one, one > 0)
    (has_f, f), (has_k, k) = _positive(forward + shift), _positive(strike + shift)
    defined = has_f & has_k
    # At β = 0 the normal formula is free of f and k, so their stand-ins serve for any sign of rate.
    if formula == "normal":
        defined, beta = defined | (beta == 0), jnp.where(defined, beta, 0)
    log_moneyness = stored(log_ratio(*jnp.broadcast_arrays(f, k)))
    log_middle = log_ratio(f, jnp.ones_like(f)) - 0.5 * log_moneyness
    m, p = jnp.exp((1 - beta) * log_middle), jnp.exp(beta * log_middle)
    if formula == "normal":
        (a, b), (c, d) = _shc(0.5 * log_moneyness), _shc(0.5 * (1 - beta) * log_moneyness)
        inverse_m = jnp.where(has_f & has_k, 1 / m, 0)
        return StrikeTerms(p * (a * d) / (b * c), (forward - strike) / p, inverse_m, defined)
    # XLA would take 1/m as another exponential.
    series = _truncated_shc((1 - beta) * log_moneyness)
    black = 1 / (m * series)
    level = black if formula == "black" else black * m * p * _truncated_shc(log_moneyness)
    return StrikeTerms(level, log_moneyness * m, black * series, defined)


def from_terms(smile: Smile, terms: StrikeTerms, formula: str) -> Array:
    """The formula with no checks, even if negative."""
    nu_over_alpha = smile.nu / jnp.where(smile.alpha > 0, smile.alpha, 1)
    top, bottom = smile_factor(nu_over_alpha * terms.distance, smile.rho)
    a, b, c = time_terms(smile, formula)
    x = smile.alpha * terms.inverse_m
    correction = a if formula == ZERO_BETA else a + x * (b + x * c)
    return smile.alpha * correction * terms.level * top / bottom


def expansion(smile: Smile, strike: Array, formula: str) -> tuple[Array, Array]:
    """The formula as it stands, even if negative, and whether it is defined."""
    strike, *fields = aligned(strike, *smile)
    smile, valid = Smile(*fields).checked()
    terms = strike_terms(smile, jnp.where(jnp.isfinite(strike), strike, 0), formula)
    return from_terms(smile, terms, formula), valid & jnp.isfinite(strike) & terms.defined


def _masked(value: Array) -> Array:
    """No cotangent passes through a NaN."""
    return jnp.where(jnp.isnan(value), jnp.nan, value)


@jax.jit(static_argnames="formula")
def vol(smile: Smile, strike: Array, formula: str) -> Array:
    """NaN where the formula is not defined, or is negative."""

    def each(strike: Array, *fields: Array) -> Array:
        value, valid = expansion(Smile(*fields), strike, formula)
        return jnp.where(valid & ~jnp.signbit(value), value, jnp.nan)

    return map_elements(lambda *x: _masked(pointwise(each)(*x)), (strike, *smile))


@jax.jit(static_argnames="formula")
def status(smile: Smile, strike: Array, formula: str) -> Array:
    value, valid = expansion(smile, strike, formula)
    return first_of(
        (~valid, Status.INVALID_INPUT), (jnp.signbit(value) | jnp.isnan(value), Status.NEGATIVE_VOL)
    )


def atm_normal_vol(smile: Smile) -> Array:
    """`vol` of the normal formula at the money, where it is a cubic in α."""
    smile, valid = smile.checked()
    has_f, f = _positive(smile.forward + smile.shift)
    level = smile.alpha * jnp.exp(smile.beta * log_ratio(f, jnp.ones_like(f)))
    value = level * polynomial(time_terms(smile, "normal"), level / f)
    return jnp.where(valid & (has_f | (smile.beta == 0)) & (value >= 0), value, jnp.nan)


def _cubic(x: Array, terms: list[Array]) -> Array:
    return x * (terms[1] + x * (terms[2] + x * terms[3])) - terms[0]


def _least_root(terms: list[Array]) -> tuple[Array, Array]:
    """The least x > 0 with ax + bx² + cx³ = 1 for terms (1, a, b, c), and whether there is one.

    In w = 1/x this is the largest root of w³ − aw² − bw − c. Newton's method converges to it from
    above if the cubic is convex there, and otherwise from below, starting at 0.
    """
    _, a, b, c = terms

    def cubic(w: Array) -> Array:
        return ((w - a) * w - b) * w - c

    local_minimum = (a + safe_sqrt(a * a + 3 * b)) / 3
    upper_bound = jnp.maximum(a, 0) + safe_sqrt(b) + jnp.cbrt(jnp.maximum(c, 0))
    convex = cubic(jnp.maximum(local_minimum, 0)) <= 0
    exists = (convex & (upper_bound > 0)) | (c > 0)
    eps = float(jnp.finfo(a.dtype).eps)

    def advance(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        w, moving, count = carry
        slope = (3 * w - 2 * a) * w - b
        step = jnp.where(moving & (slope > 0), cubic(w) / jnp.where(slope > 0, slope, 1), 0)
        return w - step, jnp.where(convex, step, -step) > 4 * eps * w, count + 1

    start = (jnp.where(convex, upper_bound, 0), exists, jnp.int32(0))
    w = jax.lax.while_loop(lambda s: s[1].any() & (s[2] < 100), advance, start)[0]
    exists &= w > 0
    return 1 / jnp.where(exists, w, 1), exists


@jax.jit(static_argnames="formula")
def alpha_from(smile: Smile, formula: str) -> Array:
    """The least α whose at-the-money vol is `smile.alpha`, or NaN if there is none."""
    return _masked(pointwise(lambda *fields: _alpha(Smile(*fields), formula))(*smile))


def _alpha(smile: Smile, formula: str) -> Array:
    smile, valid = smile.checked()
    target, beta, (a, b, c) = smile.alpha, smile.beta, time_terms(smile, formula)
    if formula == ZERO_BETA:
        return jnp.where(valid & (a > 0), target / jnp.where(a > 0, a, 1), jnp.nan)
    has_f, f = _positive(smile.forward + smile.shift)
    valid &= has_f | ((beta == 0) & (formula == "normal"))
    power = jnp.exp(beta * log_ratio(f, jnp.ones_like(f)))
    # To leading order α is `leading`, and α/m is `level`.
    leading, level = (
        (target * f / power, target) if formula == "black" else (target / power, target / f)
    )
    terms = list(jnp.broadcast_arrays(jnp.ones_like(a), a, b * level, c * level * level))
    root, exists = _least_root(jax.lax.stop_gradient(terms))
    return jnp.where(valid & exists, leading * implicit(_cubic, root, terms, elementwise), jnp.nan)
