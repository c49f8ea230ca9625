"""Exact risk-neutral steps for the Gaussian models, however long and across any knots.

Let u be the factors less their means, du = −λu dt + σ dW, and J = ∫ Σⱼ uⱼ dt. Over any step (u, J)
is multiplied by a matrix and gains a normal vector (Glasserman, 2003). Then

    x = u + Cov(u, J),      r = f(0, t) + Σⱼ xⱼ,      exp(−∫r dt) = P(0, t) exp(−J − ½ Var J).
"""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxswap.curves.curve import Curve
from jaxswap.engines.dynamics import CurveDynamics, ShortRatePaths, flow_totals
from jaxswap.engines.zero_vol import perturbed_vol
from jaxswap.models.gaussian.factors import Factors
from jaxswap.numerics.elementary import negligible
from jaxswap.numerics.estimates import Control, Outcome
from jaxswap.numerics.piecewise import locate
from jaxswap.numerics.small_matrices import Vector, add_up, quadratic, symmetric
from jaxswap.products.schedules import Entries
from jaxswap.products.valuation import Underlying

# A piece is halved this often, after which a short series is exact up to λh = 1,000.
_HALVINGS, _TERMS = 16, 8
Transition = tuple[Float[Array, "... n n"], Float[Array, "... n n"]]


def _product(a: Array, b: Array) -> Array:
    return (a[..., :, :, None] * b[..., None, :, :]).sum(axis=-2)


def _then(first: Transition, second: Transition) -> Transition:
    """Two transitions in turn. Each is (A − I, covariance): A itself would round to I."""
    (early, before), (late, added) = first, second
    moved = before + _product(late, before)
    return early + late + _product(late, early), moved + _product(moved, late.mT) + added


def transition(factors: Factors, start: Array, end: Array) -> Transition:
    """The matrix A that multiplies (u, J) from `start` to `end`, and the covariance added.

    Scaling and squaring has no special case at zero or equal mean reversions, where the closed
    forms cancel.
    """
    knots = jnp.sort(
        jnp.concatenate([factors.reversion_knots, factors.vol_knots, factors.correlation_knots])
    )
    lower, upper = jnp.pad(knots, (1, 0)), jnp.pad(knots, (0, 1), constant_values=jnp.inf)
    reversion = factors.reversion[locate(factors.reversion_knots, lower)]
    vol = jnp.pad(factors.vol[locate(factors.vol_knots, lower)], ((0, 0), (0, 1)))
    border = ((0, 0), (0, 1), (0, 1))
    correlation = jnp.pad(factors.correlation[locate(factors.correlation_knots, lower)], border)
    size = reversion.shape[1]
    identity = np.eye(size + 1, dtype=vol.dtype)
    drift = jnp.pad(-reversion[:, None] * identity[None, :-1, :-1], border).at[:, -1, :-1].set(1)
    # Not `clip`, which at a tie would halve the derivative.
    early, late = (
        jnp.where(t > upper, upper, jnp.where(t > lower, t, lower)) for t in (start, end)
    )
    span = (late - early)[:, None, None] * 2.0**-_HALVINGS
    drift, flow = drift * span, correlation * vol[:, :, None] * vol[:, None, :] * span

    def horner(sums: Transition, order: Array) -> tuple[Transition, None]:
        change, spread = _product(drift, sums[0]), _product(drift, sums[1])
        return ((drift + change) / order, (flow + spread + spread.mT) / order), None

    blank = (jnp.zeros_like(flow),) * 2
    pieces, _ = jax.lax.scan(horner, blank, jnp.arange(_TERMS, 0, -1, vol.dtype))
    pieces, _ = jax.lax.scan(lambda p, _: (_then(p, p), None), pieces, length=_HALVINGS)
    whole = pieces[0][0], pieces[1][0]
    if knots.size:
        rest = pieces[0][1:], pieces[1][1:]
        whole, _ = jax.lax.scan(lambda p, q: (_then(p, q), None), whole, rest)
    return whole[0] + identity, whole[1]


def _root(covariance: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """A Cholesky factor that allows zero pivots.

    Factors with no variance go last, where their covariance with the rest keeps its derivative.
    """
    floor = negligible(covariance.dtype) ** 2
    variances = jax.lax.stop_gradient(jnp.diag(covariance))
    least = 16 * float(jnp.finfo(covariance.dtype).eps) * variances + floor

    def column(rest: Array, k: Array) -> tuple[Array, Array]:
        present = rest[k, k] > least[k]
        loading = jnp.where(present, rest[k] * jax.lax.rsqrt(jnp.where(present, rest[k, k], 1)), 0)
        return rest - loading[:, None] * loading[None], loading

    return jax.lax.scan(column, covariance, jnp.argsort(variances <= floor, stable=True))[1].T


class GaussianDynamics(CurveDynamics):
    """The state is the list (u₁, …, uₙ, J)."""

    parameters: Factors
    curve: Curve

    default_steps: ClassVar[int] = 1

    @property
    def factors(self) -> int:
        return self.parameters.vol.shape[1] + 1

    def start(self) -> Vector:
        return [jnp.zeros(1, self.parameters.vol.dtype)] * self.factors

    def step(self, start: Array, end: Array) -> Transition:
        matrix, covariance = transition(self.parameters, start, end)
        return matrix, _root(covariance)

    def advance(self, state: Vector, step: Transition, normals: Array) -> Vector:
        (matrix, root), every = step, range(self.factors)
        kept = [matrix[i, i] * state[i] for i in every[:-1]]
        kept.append(add_up(matrix[-1, j] * state[j] for j in every))
        return [kept[i] + add_up(root[i, j] * normals[j] for j in every) for i in every]

    def perturbed(self) -> "GaussianDynamics":
        parameters = self.parameters._replace(vol=perturbed_vol(self.parameters.vol))
        return GaussianDynamics(self.valid, parameters, self.curve)

    def _covariances(self, times: Array) -> Float[Array, "times n n"]:
        return jax.vmap(lambda t: transition(self.parameters, jnp.zeros_like(t), t)[1])(times)

    def observer(self, times: Array) -> Callable[[Vector], ShortRatePaths]:
        with_integral = self._covariances(times)[:, -1, :, None]
        forward = self.curve.instantaneous_forward(times)[:, None]
        discount = self.curve.discount(times)[:, None]

        def observe(state: Vector) -> ShortRatePaths:
            x = [u + with_integral[:, j] for j, u in enumerate(state[:-1])]
            deflator = jnp.exp(-state[-1] - 0.5 * with_integral[:, -1])
            return ShortRatePaths(forward + add_up(x), discount * deflator, jnp.stack(x, axis=1))

        return observe

    def _exposures(self, swap: Underlying, expiry: Array) -> tuple[Vector, Entries]:
        """Each flow's loadings, and the variance of its logarithm once it is deflated."""
        layout, covariance = swap.layout, self._covariances(expiry)
        loadings = self.parameters.flow_loadings(layout.spread(expiry), swap)
        by_flow = symmetric(self.factors, lambda i, j: layout.spread(covariance[:, i, j]))
        return loadings, quadratic(by_flow, [*loadings, jnp.ones_like(swap.time)])

    def log_variance(self, swap: Underlying, expiry: Array) -> Array:
        return swap.layout.largest(jnp.where(swap.fixed != 0, self._exposures(swap, expiry)[1], 0))

    def valuer(self, swap: Underlying, amount: Entries, expiry: Array) -> Callable[..., Outcome]:
        layout, (loadings, variance) = swap.layout, self._exposures(swap, expiry)
        weight = amount * jnp.exp(-0.5 * variance)
        today = layout.total(amount)

        def value(state: Vector) -> Outcome:
            swap_value = flow_totals(layout, weight, loadings, state[:-1], state[-1])
            # The swap is its own control. Its rounding is that of the notional, hence the 1.
            return swap_value, [Control(1 + swap_value, 1 + today)]

        return value
